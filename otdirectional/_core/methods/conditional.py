"""A probability given data from the engine's state, with the updated law of the inputs."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine.audit import Audit
from otdirectional._core.engine.cases import UpdatedDensity
from otdirectional._core.engine.guidance import doubts_of, is_finished, reported_doubts
from otdirectional._core.engine.pool import SURE, Pool
from otdirectional._core.engine.state import Guide, State, Task, Verification
from otdirectional._core.engine.table import reachable
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import normalise, resample

# Points of the surrogate, which give moments to about 1 % of a standard deviation.
_POINTS = 20_000
# A result keeps at most so many of them.
_KEPT_POINTS = 5000
# Data are hard to explain if they lie in a tail of less than this, 3.5 deviations out.
_SURPRISING = 2e-4
# An error is judged where it is more plausible than at this share of the updated inputs.
_PLAUSIBLE = 0.9


@dataclass(frozen=True)
class Update:
    """Standard points given the data, and the evidence with its coefficient of variation.

    They are for errors that were made up to ``widening`` times as large.
    """

    points: Array
    weights: Array
    log_evidence: float
    variation: float
    widening: float = 1.0


def conditional_estimate(task: Task, state: State, verification: Verification) -> Estimate:
    """There is none if either integral is discredited, since a ratio of bounds is no bound."""
    tally, predicted = verification.tally, verification.predicted
    reported = tally.reported(task.question.scales)
    doubts = doubts_of(task, state, verification) | reported_doubts(reported)
    evidence, joint = reported.probabilities
    is_given_up = state.obstacle and not is_finished(task, state)
    if is_given_up or Doubt.DISCREDITED in doubts or min(evidence, joint) <= TINY:
        return Estimate.unknown(task.dimension)
    probability = float(min(joint / evidence, 1.0))
    density = verification.guide.density
    assert isinstance(density, UpdatedDensity)
    terms = probability**2 * tally.relative_terms_of_ratio
    variance = float(terms.sum() + (probability * density.bias) ** 2)
    sample = WeightedPoints.join(verification.samples).scaled(1 / (tally.checks * evidence))
    rays = Rays.from_points(predicted.points, probability)
    members = verification.samples[-1].members
    rays = replace(
        rays.scaled(predicted.weights / predicted.weights.mean()),
        clusters=np.arange(len(rays)),
        members=None if members is None else members[: len(rays)],
    )
    relative = replace(verification, extremes=verification.extremes / evidence)
    bounds = bounds_of(task, state, relative, probability)
    audit = Audit.of(tally, verification.tables, terms, evidence)
    findings = Findings.of(sample, _update(task, state, verification), bounds, audit)
    return Estimate(probability, variance, rays, state.checks, tally.checks, 0.0, doubts, findings)


def surprises(data: Data, guide: Guide) -> list[str]:
    """The names of the data that the model, as the surrogate knows it, can hardly explain.

    A value may lie beyond what the inputs' law gives, or leave a large error in conflict with
    the others. An event is judged given the measurements.
    """
    assert isinstance(guide.density, UpdatedDensity)
    surrogate, rng = guide.surrogate, np.random.default_rng(0)
    data = data.widened(guide.density.widening)
    size = min(_POINTS, 2 * BATCH_VALUES // surrogate.dimension)
    before = rng.standard_normal((size, surrogate.dimension))
    after, weights = guide.density.measured.sample(size, rng)
    logs = data.blurred(after := reachable(after), *surrogate.measured_outputs(after))[0]
    after, names = after[resample(normalise(np.log(weights + TINY) + logs), size, rng)], list[str]()
    exact_after = data.exact(after)
    exact = data.exact(before), exact_after, 0 * exact_after
    guessed = surrogate.measured_outputs(before)[0], *surrogate.measured_outputs(after)
    for is_exact, tables in ((True, exact), (False, guessed)):
        for one, (prior, means, deviations) in data.by_measurement(is_exact, *tables):
            # What the surrogate is unsure of is no error of the measurement.
            updated = np.clip(
                one.value - one.centre, means - SURE * deviations, means + SURE * deviations
            )
            below = (prior + one.errors[:size] <= one.value).mean(axis=0)
            usual = np.quantile(one.log_density(one.errors), _SURPRISING, method="lower")
            is_off = (one.log_likelihood(updated) < usual - 1e-9).mean() > _PLAUSIBLE
            names += [one.name] * bool(is_off or np.minimum(below, 1 - below).min() < _SURPRISING)
    parts = surrogate.parts(after)
    return names + [
        name for name, logic in data.observed if (logic(parts) <= 0).mean() < _SURPRISING
    ]


def _update(task: Task, state: State, verification: Verification) -> Update:
    guide, tally, rng = verification.guide, verification.tally, np.random.default_rng(state.seed)
    assert isinstance(guide.density, UpdatedDensity)
    size = min(_POINTS, 2 * BATCH_VALUES // task.dimension)
    alone = replace(guide.density, cases=guide.cases[:1], densities=guide.density.densities[:1])
    pool = Pool.drawn(guide.surrogate, alone, size, rng, task.question.data)
    masses = pool.weights * pool.predictions(pool.scores(np.zeros(1)))[0]
    rows, copies = np.unique(resample(masses + TINY, _KEPT_POINTS, rng), return_counts=True)
    log_evidence = guide.density.log_evidence + np.log(tally.probabilities[0])
    variation = np.sqrt(tally.variances[0]) / tally.probabilities[0]
    widening = 1.0 if pool.widening is None else pool.widening.max()
    return Update(
        pool.points[rows], copies / _KEPT_POINTS, *map(float, (log_evidence, variation, widening))
    )
