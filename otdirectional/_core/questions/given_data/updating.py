"""Importance densities for the two integrals of a probability given data, at no model call."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from otdirectional._core.engine.pool import Pool, chances_of_error, chances_of_failure
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import Array
from otdirectional._core.questions.paths import Path
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.weights import normalise

from .pool import UpdatedDensity, log_weights


def updated_density(
    data: Data,
    predictor: Predictor,
    cases: tuple[Case, ...],
    prior_density: Callable[[Case], Proposal],
    rng: np.random.Generator,
) -> UpdatedDensity:
    """Return the densities of both cases. ``prior_density`` gives a case's without measurements."""
    path = Path(
        lambda points: data.blurred(points, *predictor.measured_outputs(points)),
        predictor.means,
        lambda points, logic: predictor.at(np.empty(0), logic).scores(points),
        predictor.scenarios,
        predictor.dimension,
        rng,
    )
    measured = path.measured()
    densities = []
    for case in cases:
        density = measured
        if case.logic.size:
            density = path.failing(measured, prior_density(case), case.logic)
        densities.append(_settled(path, data, predictor, density, case))
    (evidence, log_evidence, mean), (failing, _, _) = densities
    return UpdatedDensity(cases, (evidence, failing), measured, log_evidence, mean)


def _settled(
    path: Path, data: Data, predictor: Predictor, density: Any, case: Case
) -> tuple[Any, float, Array]:
    """Return the density after a last fit, the log of the case's integral, and its mean."""
    draw = path.drawn(density, 2)
    pool = Pool.at(predictor, draw.points, np.exp(draw.log_weights), (case,))
    logs = log_weights(data, pool)[0]
    scores = pool.scores(np.zeros(1))[0]
    chances = chances_of_failure(scores)
    logs = np.where(chances > 0, logs, -np.inf)
    if not np.isfinite(logs).any():
        return density, 0.0, draw.points.mean(axis=0)
    masses = normalise(logs) * (chances + chances_of_error(scores))
    fitted = path.fitted(draw, masses)
    log_integral = float(special.logsumexp(logs, b=chances / len(pool)))
    return (
        density.blend([fitted, density]),
        log_integral,
        masses @ draw.points / masses.sum(),
    )
