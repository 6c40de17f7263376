"""Densities of lives that agree with a history, fitted at no model call."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from otdirectional._core.logic import Logic
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.state_density import own_law
from otdirectional._core.protocols import Array
from otdirectional._core.questions.paths import Guesses, Path
from otdirectional._core.surrogates.predictor import Predictor

from .dated import DatedPoints
from .density import LifeDensity
from .history import History
from .lives import LifeLaw

# These shares of the lives fail and agree with the history, only agree with it, or follow the
# inputs' own law. The rest fail, and ignore it.
_FAILING_SHARE, _AGREEING_SHARE, _PRIOR_SHARE = 0.65, 0.2, 0.05
# Data are impossible if the lives that suit them best fall this far short of the log likelihood's
# peak, as they do when a measurement is eight of its errors off.
_LARGEST_MISFIT = 32.0
# So many points show whether data depend on the varying inputs.
_COMPARED_POINTS = 200


def given_history(
    plain: LifeDensity,
    history: History,
    law: LifeLaw,
    predictor: Predictor,
    rng: np.random.Generator,
) -> LifeDensity:
    """Put densities that follow the history before the ``plain`` ones, which ignore it.

    Each band has one for its failing lives. Then comes one for all the lives that agree with the
    history, and the inputs' own law, which bounds their weights.
    """
    bands = len(plain.densities)
    space = DatedPoints.of(law, predictor, _dates_to_read(history, law, predictor, rng))
    paths = [
        _path(history, space, predictor, plain.anchors[plain.owners == band], rng)
        for band in range(bands)
    ]
    agreeing = paths[0].measured()
    failing = [
        _failing(path, agreeing, _Dated(one, space), predictor.logic)
        for path, one in zip(paths, plain.densities, strict=True)
    ]
    usual_shares = [_AGREEING_SHARE, _PRIOR_SHARE]
    plain_share = 1 - _FAILING_SHARE - sum(usual_shares)
    return replace(
        plain,
        densities=(*failing, agreeing, own_law(space.scenarios, space.dimension), *plain.densities),
        anchors=np.concatenate([plain.anchors, plain.anchors[[0, 0]], plain.anchors]),
        owners=np.concatenate([plain.owners, [bands, bands + 1], plain.owners + bands + 2]),
        shares=np.hstack([_FAILING_SHARE * plain.shares, usual_shares, plain_share * plain.shares]),
        given_history=bands + 2,
        dates=tuple(space.dates.tolist()),
        log_evidence=_log_evidence(history, paths[0].drawn(agreeing)) if history.data else 0.0,
    )


def _dates_to_read(
    history: History, law: LifeLaw, predictor: Predictor, rng: np.random.Generator
) -> Array:
    """Return the dates at which the history depends on a continuous varying input.

    A reading at any other would only make each anchor there fail in a direction of its own.
    """
    scenarios = predictor.scenarios
    first = own_law(scenarios, predictor.dimension - 1).sample(_COMPARED_POINTS, rng)[0]
    second = first.copy()
    columns = list(law.continuous(scenarios))
    second[:, columns] = rng.standard_normal((len(second), len(columns)))

    def at_date(points: Array, date: int) -> Array:
        return np.column_stack([points, np.full(len(points), law.places[date])])

    return history.dates_that_tell_apart(
        predictor, partial(at_date, first), partial(at_date, second)
    )


def _log_evidence(history: History, draw: Guesses) -> float:
    """Return about the history's log likelihood, or infinity if the data are impossible."""
    misfit = history.log_peak - draw.masses(1.0) @ draw.log_guesses
    if misfit > _LARGEST_MISFIT + draw.outputs.shape[1]:
        return np.inf
    return float(special.logsumexp(draw.log_weights + draw.log_guesses, b=1 / len(draw.points)))


@dataclass(frozen=True)
class _Dated(Proposal):
    """Draws dated points whose readings follow their own law, and the rest the ``density``."""

    density: Proposal
    space: DatedPoints

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points, weights = self.density.sample(size, rng)
        inputs, codes = self.space.scenarios.split(points)
        readings = rng.standard_normal((size, self.space.dimension - points.shape[1]))
        return np.hstack([inputs, readings, codes]), weights


def _path(
    history: History,
    space: DatedPoints,
    predictor: Predictor,
    anchors: Array,
    rng: np.random.Generator,
) -> Path:
    """Return the path to failure at these ``anchors``, which a sample's rows take in turn."""

    def at_anchors(dated: Array) -> Array:
        return space.at(dated, np.resize(anchors, len(dated)))

    return Path(
        lambda dated: history.blurred(predictor, partial(space.at_date, dated, rng=rng)),
        lambda dated: predictor.means(at_anchors(dated)),
        lambda dated, logic: replace(predictor, logic=logic).scores(at_anchors(dated)),
        space.scenarios,
        space.dimension,
        rng,
    )


def _failing(path: Path, agreeing: Any, plain: Proposal, logic: Logic) -> Any:
    """Return the path's end, with a last fit that gives its two orders their right shares."""
    density = path.failing(agreeing, plain, logic)
    draw = path.drawn(density, 2)
    logs = draw.log_weights + special.log_ndtr(-path.scores(draw.points, logic))
    fitted = path.fitted(draw, draw._replace(log_weights=logs).masses(1.0))
    return density.blend([fitted.with_shapes_of(agreeing), fitted, density])
