"""Lifetime probabilities, beside FORM's crossing rates and subset simulation on whole lives."""

import time
from itertools import pairwise

import numpy as np
import openturns as ot
from scipy import special

from tests.lifetimes import (
    correlation_root,
    corroded_beam,
    girder,
    girder_inspected,
    hazard,
    inspect_girder,
    lives,
)
from tests.problems import Counter, counted_function, standard_normal, threshold_event
from tests.studies import run

from .cells import Cell
from .methods import METHODS
from .tables import rounded

_RUNS = 50
_TIMED_RUNS = 2
# Coverage is measured at this many instants, spread evenly over the life.
_COVERED_TIMES = 11
# A curve is verified down to this share of its end value.
_VERIFIED_SHARE = 0.01


def lifetimes():
    method = "LifetimeProbability"
    for name in lives():
        yield Cell({"problem": name}, method, (_accuracy, name), _RUNS)
    yield Cell({"problem": "girder, inspection added"}, method, (_added_inspection,), _RUNS)


def lifetime_instants():
    for count in (30, 300, 3000):
        row = {"problem": "corroded beam", "instants": str(count)}
        jobs = {"LifetimeProbability": (_cost, _guided, "", count)}
        if count <= 300:
            jobs["reference"] = _reference, count
            jobs["PHI2"] = _cost, _crossing_rates, "PHI2: ", count
            jobs["Subset"] = _cost, _subset, "Subset: ", count
        for method, job in jobs.items():
            yield Cell(row, method, job, _TIMED_RUNS, is_timed=True)


def _accuracy(name, seeds):
    life = lives()[name]
    runs = []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        counter = Counter()
        runs.append(_counted_run(life.algorithm(counter), counter))
    return _columns(life, runs)


def _added_inspection(seeds):
    """The costs are those of the second run alone."""
    runs = []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        counter = Counter()
        algorithm = girder().algorithm(counter)
        algorithm.run()
        inspect_girder(algorithm)
        runs.append(_counted_run(algorithm, counter))
    return _columns(girder_inspected(), runs)


def _counted_run(algorithm, counter):
    """The result, and the calls, rounds and seconds that this run adds."""
    earlier = len(counter.batches)
    start = time.process_time()
    result = run(algorithm)
    batches = counter.batches[earlier:]
    return result, (sum(batches), len(batches), time.process_time() - start)


def _columns(life, runs):
    results, costs = zip(*runs, strict=True)
    curve = life.reference()
    hazards = hazard(curve)
    curves = np.array([[each.computeProbability(t) for t in life.instants] for each in results])
    rates = np.array([[each.computeHazard(t) for t in life.instants] for each in results])
    is_verified = curve > _VERIFIED_SHARE * curve[-1]
    is_rising = is_verified & (hazards > 0)
    ratios = curves[:, -1] / curve[-1]
    calls, rounds, seconds = np.mean(costs, axis=0)
    return {
        "mean": f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / np.sqrt(len(runs)):.3f}",
        "error": _worst_error(curves, curve, [-1]),
        "curve: worst error": _worst_error(curves, curve, is_verified),
        "hazard: worst error": _worst_error(rates, hazards, is_rising),
        "least coverage": f"{_least_coverage(life, results):.2f}",
        "calls": rounded(calls),
        "rounds": f"{rounds:.1f}",
        "seconds": f"{seconds:.1f}",
    }


def _worst_error(estimates, truth, chosen):
    """The largest error among the chosen instants, for estimates of shape (runs, instants)."""
    ratios = estimates[:, chosen] / truth[chosen]
    return f"{np.sqrt(np.mean((ratios - 1) ** 2, axis=0)).max():.3f}"


def _least_coverage(life, results):
    def coverage(index):
        truth = [life.reference()[index]]
        instant = life.instants[index]
        intervals = [each.computeProbabilityInterval(instant, 0.95) for each in results]
        return np.mean([interval.contains(truth) for interval in intervals])

    indices = np.linspace(0, len(life.instants) - 1, _COVERED_TIMES).round().astype(int)
    return min(map(coverage, indices))


def _reference(count, seeds):
    return {"reference": f"{corroded_beam(count).reference()[-1]:.2e}"}


def _cost(method, prefix, count, seeds):
    """The beam's margin is a formula, so nearly all the seconds are spent outside the model."""
    life = corroded_beam(count)
    rows = []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        start = time.process_time()
        estimate, calls = method(life)
        rows.append((estimate, calls, time.process_time() - start))
    estimate, calls, seconds = np.mean(rows, axis=0)
    return {
        f"{prefix}estimate": f"{estimate:.2e}",
        f"{prefix}calls": rounded(calls),
        f"{prefix}seconds": f"{seconds:.1f}",
    }


def _guided(life):
    counter = Counter()
    return run(life.algorithm(counter)).getProbabilityEstimate(), counter.calls


def _crossing_rates(life):
    """PHI2 on the life's own instants: a first failure, plus every crossing from safe to failed.

    FORM runs once an instant, from the last design point. Two neighbouring margins are then
    Gaussian, and the chance of a crossing is a bivariate normal integral.
    """
    counter = Counter()
    ((load, covariance),) = life.varying.items()
    points = [np.zeros(life.law.getDimension())]
    for instant in life.instants:
        points.append(_design_point(life, instant, points[-1], counter))
    persistence = np.ones(life.law.getDimension())
    persistence[load] = covariance([life.instants[1] - life.instants[0]])[0, 0]
    total = special.ndtr(-np.linalg.norm(points[1]))
    for before, after in pairwise(points[1:]):
        first, second = np.linalg.norm([before, after], axis=1)
        correlation = (before * persistence) @ after / (first * second)
        total += ot.DistFunc.pNormal2D(first, -second, -correlation)
    return total, counter.calls


def _design_point(life, instant, start, counter):
    """FORM's design point at one instant, in standard space, by forward differences."""
    size = life.law.getDimension()
    physical = life.law.getInverseIsoProbabilisticTransformation()
    scale = life.margin(*life.law.getMean(), instant)

    def margin(u):
        return life.margin(*np.array(physical(u)).T, instant) / scale

    model = ot.MemoizeFunction(counted_function(margin, size, counter))
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, model.getEvaluation()))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    # A thousandth of a standard deviation moves the probability by less than 1 %.
    solver.setMaximumAbsoluteError(1e-3)
    solver.setMaximumRelativeError(1e-3)
    solver.setMaximumResidualError(1e-3)
    solver.setMaximumConstraintError(1e-3)
    form = run(ot.FORM(solver, threshold_event(model, standard_normal(size))))
    return np.array(form.getStandardSpaceDesignPoint())


def _subset(life):
    """Subset simulation on the least margin of a life, each of whose instants counts as a call."""
    counter = Counter()
    ((load, covariance),) = life.varying.items()
    root = correlation_root(covariance, life.instants)
    size = life.law.getDimension()
    lasting = [index for index in range(size) if index != load]
    physical = life.law.getMarginal(lasting).getInverseIsoProbabilisticTransformation()
    mean = life.law.getMean()[load]
    deviation = life.law.getStandardDeviation()[load]

    def least_margin(u):
        inputs = list(np.array(physical(u[:, : size - 1])).T[..., None])
        inputs.insert(load, mean + deviation * u[:, size - 1 :] @ root.T)
        return life.margin(*inputs, life.instants).min(axis=1)

    dimension = size - 1 + root.shape[1]
    model = counted_function(least_margin, dimension, counter)
    result = METHODS["Subset"](threshold_event(model, standard_normal(dimension)))
    return result.getProbabilityEstimate(), counter.calls * len(life.instants)


TABLES = lifetimes, lifetime_instants
