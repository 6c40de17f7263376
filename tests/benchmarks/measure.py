"""Repeats an algorithm over seeds, and sums the runs up against the known answer."""

import time
from dataclasses import dataclass

import numpy as np
import openturns as ot

import otdirectional as otd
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
    missed: float
    handed_over: float
    detection: float
    verifications: float
    forecast: float
    gradients: float


def run_once(method, problem, seed):
    """``method`` takes an event, runs, and returns a result."""
    counter = Counter()
    event = problem.event(counter)
    ot.RandomGenerator.SetSeed(seed)
    start = time.perf_counter()
    try:
        result = method(event)
    except (RuntimeError, TypeError, ValueError):
        result = None
    cost = counter.calls, len(counter.batches), time.perf_counter() - start
    if result is None:
        return 0.0, 0.0, 0.0, 0.0, False, *cost, True, *_guidance(result)
    # OpenTURNS' results have no diagnosis: a script takes any of them as reliable.
    reliable = getattr(result, "isReliable", lambda: True)()
    estimate = result.getProbabilityEstimate()
    figures = estimate, result.getVarianceEstimate(), *_interval(result), reliable
    return *figures, *cost, False, *_guidance(result)


def _guidance(result):
    if not isinstance(result, otd.GuidedResult):
        return False, 0.0, 0, np.nan, 0
    detection = result.computeDetectionProbability() if result.getProbabilityEstimate() else 0.0
    forecast = getattr(result, "forecast", np.nan)
    own = result.getVerificationsNumber(), forecast, result.getGradientCallsNumber()
    return not result.isGuided(), detection, *own


def _interval(result):
    if hasattr(result, "getProbabilityConfidenceInterval"):
        bounds = result.getProbabilityConfidenceInterval()
        return bounds.getLowerBound()[0], bounds.getUpperBound()[0]
    try:
        law = result.getProbabilityDistribution()
        return law.computeQuantile(0.025)[0], law.computeQuantile(0.975)[0]
    except (RuntimeError, TypeError):
        return (result.getProbabilityEstimate(),) * 2


def measure(method, problem, seeds):
    columns = np.array([run_once(method, problem, seed) for seed in seeds], dtype=float).T
    estimate, variance, lower, upper, reliable, calls, batches, seconds, thrown = columns[:9]
    handed_over, detection, verifications, forecast, gradients = columns[9:]
    truth = problem.probability
    ratio = np.nan_to_num(estimate / truth)
    error = np.sqrt(np.mean((ratio - 1) ** 2))
    covered = (lower <= truth) & (truth <= upper)
    with np.errstate(all="ignore"):
        reported = np.sqrt(np.mean((variance / estimate**2)[estimate > 0].tolist() or [np.nan]))
        return Figures(
            mean=ratio.mean(),
            standard_error=ratio.std(ddof=1) / np.sqrt(len(seeds)),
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
            missed=np.mean((reliable > 0) & ~covered & (ratio < 0.7)),
            handed_over=handed_over.mean(),
            detection=detection.mean(),
            verifications=verifications.mean(),
            forecast=np.median(forecast[forecast > 0].tolist() or [np.nan]),
            gradients=gradients.mean(),
        )
