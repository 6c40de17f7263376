"""Repeats an algorithm over seeds, and sums the runs up against the known answer."""

import time
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from tests.problems import Counter


@dataclass(frozen=True)
class Figures:
    """Errors are relative to the reference. A run that throws counts as an estimate of 0."""

    mean: float
    standard_error: float
    error: float
    reported_ratio: float
    calls: float
    n10: float
    coverage: float
    silent: float
    unreliable: float
    batches: int
    rounds: float
    seconds: float
    thrown: float


def run_once(method, problem, seed, most_calls):
    """``method`` takes an event, runs, and returns a result. It throws past ``most_calls``."""
    counter = Counter()

    def capped(points):
        if counter.calls > most_calls:
            raise RuntimeError("too many calls")
        return problem.margin(points)

    event = replace(problem, margin=capped).event(counter)
    ot.RandomGenerator.SetSeed(seed)
    start = time.perf_counter()
    try:
        result = method(event)
    except (RuntimeError, TypeError, ValueError):
        result = None
    cost = counter.calls, len(counter.batches), time.perf_counter() - start
    if result is None:
        return 0.0, 0.0, 0.0, 0.0, False, *cost, True
    # OpenTURNS' results have no diagnosis: a script takes any of them as reliable.
    reliable = getattr(result, "isReliable", lambda: True)()
    estimate = result.getProbabilityEstimate()
    return estimate, result.getVarianceEstimate(), *_interval(result), reliable, *cost, False


def _interval(result):
    if hasattr(result, "getProbabilityConfidenceInterval"):
        bounds = result.getProbabilityConfidenceInterval()
        return bounds.getLowerBound()[0], bounds.getUpperBound()[0]
    try:
        law = result.getProbabilityDistribution()
        return law.computeQuantile(0.025)[0], law.computeQuantile(0.975)[0]
    except (RuntimeError, TypeError):
        return (result.getProbabilityEstimate(),) * 2


def measure(method, problem, runs, first_seed=0, most_calls=np.inf):
    rows = [run_once(method, problem, first_seed + seed, most_calls) for seed in range(runs)]
    estimate, variance, lower, upper, reliable, calls, batches, seconds, thrown = np.array(
        rows, dtype=float
    ).T
    truth = problem.probability
    ratio = np.nan_to_num(estimate / truth)
    error = np.sqrt(np.mean((ratio - 1) ** 2))
    covered = (lower <= truth) & (truth <= upper)
    with np.errstate(all="ignore"):
        reported = np.sqrt(np.mean((variance / estimate**2)[estimate > 0].tolist() or [np.nan]))
        return Figures(
            mean=ratio.mean(),
            standard_error=ratio.std(ddof=1) / np.sqrt(runs),
            error=error,
            reported_ratio=reported / error,
            calls=calls.mean(),
            n10=calls.mean() * error**2 / 0.01,
            coverage=covered.mean(),
            silent=np.mean((reliable > 0) & ~covered & ((ratio > 2) | (ratio < 0.5))),
            unreliable=1 - reliable.mean(),
            batches=int(batches.max()),
            rounds=batches.mean(),
            seconds=seconds.mean(),
            thrown=thrown.mean(),
        )
