"""Probabilities given data, beside Straub and Papaioannou's BUS with subset simulation."""

import time
from dataclasses import replace

import numpy as np
import openturns as ot
from scipy import special

from tests.measurements import problems
from tests.problems import Counter, counted_function, threshold_event
from tests.studies import covers, run

from .cells import Cell
from .methods import METHODS
from .tables import rounded

_BUS_RUNS = 10
# Beyond this error, the peer's estimates are of no use.
_USELESS = 100


def measurements():
    for name in problems():
        yield Cell({"problem": name}, "ConditionalProbability", (_ours, name), 100)
        yield Cell({"problem": name}, "BUS", (_bus, name), _BUS_RUNS)


def second_measurement():
    yield Cell({"problem": "three sums"}, "ConditionalProbability", (_in_two_steps,), 20)


def _ours(name, seeds):
    problem, rows = problems()[name], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        counter, start = Counter(), time.process_time()
        result = run(problem.algorithm(counter))
        ratio = result.getProbabilityEstimate() / problem.probability
        cost = counter.calls, len(counter.batches), time.process_time() - start
        rows.append((ratio, covers(result, problem.probability), *cost))
    ratios, (_, coverage, calls, rounds, seconds) = np.array(rows)[:, 0], np.mean(rows, axis=0)
    return {
        "mean": f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / np.sqrt(len(seeds)):.3f}",
        "error": f"{_error(ratios):.3f}",
        "coverage": f"{coverage:.2f}",
        "calls": rounded(calls),
        "rounds": f"{rounds:.1f}",
        "seconds": f"{seconds:.1f}",
    }


def _bus(name, seeds):
    """One more normal input decides whether the data accept a point."""
    problem, ratios, counter = problems()[name], [], Counter()
    size = problem.law.getDimension()
    law = ot.JointDistribution([*map(problem.law.getMarginal, range(size)), ot.Normal()])

    def margins(points):
        outputs = problem.outputs(points[:, :size])
        rejection = special.log_ndtr(points[:, size]) if problem.measured else -np.inf
        for columns, value, error in problem.measured:
            own = points[:, :1] if columns == -1 else outputs[:, np.atleast_1d(columns)]
            peak = error.computeLogPDF(error.getMean())
            rejection += np.minimum(peak - np.ravel(error.computeLogPDF(value - own)), 1e6)
        for column, bound in problem.seen:
            rejection = np.maximum(rejection, bound - outputs[:, column])
        return np.array([rejection, np.maximum(rejection, outputs[:, 0])])

    start = time.process_time()
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        models = (
            counted_function(lambda x, at=at: margins(x)[at], size + 1, counter) for at in (0, 1)
        )
        try:
            results = [METHODS["Subset"](threshold_event(model, law)) for model in models]
            evidence, joint = (result.getProbabilityEstimate() for result in results)
        except (RuntimeError, TypeError):
            evidence, joint = 1.0, 0.0
        ratios.append(joint / (evidence or 1.0) / problem.probability)
    return {
        "BUS: error": f"{_error(ratios):.2f}" if _error(ratios) < _USELESS else "wrong",
        "BUS: calls": rounded(counter.calls / len(seeds)),
        "BUS: seconds": f"{(time.process_time() - start) / len(seeds):.1f}",
    }


def _in_two_steps(seeds):
    problem, rows = problems()["three sums"], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        vector = problem.vectors()
        fresh = run(problem.algorithm())
        run(algorithm := replace(problem, measured=problem.measured[:-1]).algorithm(vector=vector))
        output, value, error = problem.measured[-1]
        algorithm.addMeasurement(vector(output), value, error)
        second = run(algorithm)
        ratio = second.getProbabilityEstimate() / problem.probability
        rows.append((fresh.getCallsNumber(), second.getCallsNumber(), ratio))
    fresh, second, ratios = np.transpose(rows)
    calls = {"calls, afresh": rounded(fresh.mean()), "calls, added": rounded(second.mean())}
    return calls | {"error": f"{_error(ratios):.3f}"}


def _error(ratios):
    return np.sqrt(np.mean((np.array(ratios) - 1) ** 2))


TABLES = measurements, second_measurement
