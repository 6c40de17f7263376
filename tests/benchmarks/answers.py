"""The answers beyond one probability, against exact ones."""

from operator import itemgetter

import numpy as np
import openturns as ot

import otdirectional as otd
from tests import questions
from tests.studies import CLASSES, DIS, covers, run

from .cells import Cell
from .tables import percent, rounded

_METHODS = "Guided", "DIS", "SDIS"
_RUNS, _CURVE_RUNS, _DIS_RUNS = 100, 20, 10
TAILS = "linear-10", "truss", "exponential-sum-10", "series-20", "daniels-6"
# By family, the parameters that are changed: a mean, and a spread where there is one to spare.
_CHANGED = {"resistance and load": (0, 4), "dependent normals": (2, 3), "two modes": (1,)}
_PROCESS_PROBABILITY = 1.22e-4


def derivatives():
    return _by_family(0)


def other_laws():
    return _by_family(1)


def _by_family(table):
    for at, family in enumerate(questions.families()):
        for method in _METHODS:
            row, job = {"problem": family.name, "method": method}, (_from_one_family, method, at)
            yield Cell(row, method, job, _RUNS, itemgetter(table))


def part_shares():
    for method in _METHODS:
        yield Cell({"method": method}, method, (_part_shares, method), _RUNS)


def process():
    for method in ("DIS", "SDIS"):
        yield Cell({"method": method}, method, (_process, method), _RUNS)


def curves():
    for name in TAILS:
        yield Cell({"problem": name}, "Guided", (_curve, name), _CURVE_RUNS)
        yield Cell({"problem": name}, "DIS", (_dis_once_a_decade, name), _DIS_RUNS)


def _results(algorithm, seeds):
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        yield run(algorithm())


def _flat(collection):
    return np.concatenate([np.array(block) for block in collection])


def _from_one_family(method, at, seeds):
    family = questions.families()[at]
    problem, truth = family.problem(), family.derivatives()
    results = list(_results(lambda: CLASSES[method](problem.event()), seeds))
    values = np.array([_flat(result.getEventProbabilitySensitivity()) for result in results])
    errors = np.array([_flat(result.getEventProbabilitySensitivityError()) for result in results])
    means, spreads = (values / truth).mean(axis=0), (values / truth).std(axis=0, ddof=1)
    worst = np.abs(means - 1).argmax()
    head = {"problem": family.name, "method": method}
    derivatives = head | {
        "furthest mean": f"{means[worst]:.3f} ± {spreads[worst] / np.sqrt(len(seeds)):.3f}",
        "median error": f"{np.median(spreads):.2f}",
        "least coverage": f"{(np.abs(values - truth) <= 2 * errors).mean(axis=0).min():.2f}",
    }
    other_laws = dict(head)
    for factor in (3, 1000):
        changes = [(i, f) for i in _CHANGED[family.name] for f in (factor, 1 / factor)]
        rows = [
            [(covers(new, f * problem.probability), new.isReliable()) for new in reweighted]
            for f, law in _laws(family, changes)
            for reweighted in [[result.computeProbabilityUnder(law) for result in results]]
        ]
        covered, reliable = np.moveaxis(np.array(rows), 2, 0)
        if factor == 3:
            other_laws["3 times: least coverage"] = f"{covered.mean(axis=1).min():.2f}"
        else:
            wrong = (reliable & ~covered).mean(axis=1).max()
            other_laws["1,000 times: most unwarned misses %"] = percent(wrong)
        other_laws[f"{factor:,} times: warned %"] = f"{100 * (1 - reliable.mean()):.0f}"
    return derivatives, other_laws


def _laws(family, changes):
    for index, factor in changes:
        try:
            yield factor, family.law_with(index, factor)
        except ValueError:  # This parameter cannot move the probability so far.
            continue


def _part_shares(method, seeds):
    problem, truth = questions.three_modes()
    results = _results(lambda: CLASSES[method](problem.event()), seeds)
    gaps = np.array([result.getPartShares() for result in results]) - truth
    return {
        "method": method,
        "largest error of the mean": f"{np.abs(gaps.mean(axis=0)).max():.3f}",
        "mean error of one run": f"{np.abs(gaps).mean():.3f}",
    }


def _process(method, seeds):
    results = list(_results(lambda: CLASSES[method](questions.exceeding_process()), seeds))
    ratios = np.array([r.getProbabilityEstimate() for r in results]) / _PROCESS_PROBABILITY
    return {
        "method": method,
        "mean": f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / np.sqrt(len(seeds)):.3f}",
        "error": f"{np.sqrt(np.mean((ratios - 1) ** 2)):.3f}",
        "coverage": f"{np.mean([covers(r, _PROCESS_PROBABILITY) for r in results]):.2f}",
        "fields": rounded(np.mean([r.getCallsNumber() for r in results])),
        "seconds": f"{np.mean([r.getTimeDuration() for r in results]):.1f}",
    }


def _curve(name, seeds):
    tail = questions.tail(name)
    pairs = [(probability, tail.level(probability)) for probability in questions.DECADES]
    results = list(_results(lambda: otd.ExceedanceCurve(tail.output(), ot.Less(), 1e-6), seeds))
    rows = [
        [
            (
                result.computeProbability(level) / probability - 1,
                result.computeProbabilityInterval(level).contains([probability]),
                result.computeThresholdInterval(probability).contains([level]),
            )
            for probability, level in pairs
        ]
        for result in results
    ]
    errors, probabilities, thresholds = np.moveaxis(np.array(rows), 2, 0)
    return {
        "problem": name,
        "guided %": percent(np.mean([result.isGuided() for result in results])),
        "largest error": f"{np.sqrt((errors**2).mean(axis=0)).max():.3f}",
        "least coverage": f"{probabilities.mean(axis=0).min():.2f}",
        "of thresholds": f"{thresholds.mean(axis=0).min():.2f}",
        "calls": rounded(np.mean([result.getCallsNumber() for result in results])),
    }


def _dis_once_a_decade(name, seeds):
    tail = questions.tail(name)
    events = [ot.ThresholdEvent(tail.output(), ot.Less(), tail.level(p)) for p in questions.DECADES]
    calls = [r.getCallsNumber() for e in events for r in _results(lambda e=e: DIS(e), seeds)]
    return {"DIS once a decade": rounded(np.sum(calls) / len(seeds))}


TABLES = curves, derivatives, other_laws, part_shares, process
