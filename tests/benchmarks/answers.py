"""The answers beyond one probability, against exact ones."""

import time
from dataclasses import replace

import numpy as np
import openturns as ot

import otdirectional as otd
from tests import questions
from tests.problems import linear
from tests.studies import CLASSES, DIS, covers, run

from .tables import Table, percent, rounded

_METHODS = "Guided", "DIS", "SDIS"
_RUNS, _DIS_RUNS = 100, 10
TAILS = "linear-10", "truss", "exponential-sum-10", "series-20", "daniels-6"
# By family, the parameters that are changed: a mean, and a spread where there is one to spare.
_CHANGED = {"resistance and load": (0, 4), "dependent normals": (2, 3), "two modes": (1,)}
_PROCESS_PROBABILITY = 1.22e-4


def answers(cells):
    seeds = cells.seeds(_RUNS)
    derivatives, other_laws, shares = (
        Table("derivatives"),
        Table("other_laws"),
        Table("part_shares"),
    )
    cases = [(method, at) for at in range(len(questions.families())) for method in _METHODS]
    for first, second in cells.map(_from_one_family, [(*case, seeds) for case in cases]):
        derivatives.add(first)
        other_laws.add(second)
    shares.rows = cells.map(_part_shares, [(method, seeds) for method in _METHODS])
    yield from (derivatives, other_laws, shares)
    yield Table("process", cells.map(_process, [(method, seeds) for method in ("DIS", "SDIS")]))
    yield Table("answers_time", [_seconds(method) for method in _METHODS])


def curves(cells):
    cases = [(name, cells.seeds(_RUNS), cells.seeds(_DIS_RUNS)) for name in TAILS]
    yield Table("curves", cells.map(_curve, cases))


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


def _seconds(method):
    """For the derivatives among 100 inputs."""
    row, problem = {"method": method}, linear(100, 4.0)
    laws = {"200 parameters, s": problem.distribution, "5,150 parameters, s": ot.Normal(100)}
    for column, law in laws.items():
        result = run(CLASSES[method](replace(problem, inputs=law).event()))
        start = time.perf_counter()
        result.getEventProbabilitySensitivity()
        row[column] = f"{time.perf_counter() - start:.2f}"
    return row


def _curve(name, seeds, dis_seeds):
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
    events = [ot.ThresholdEvent(tail.output(), ot.Less(), level) for _, level in pairs]
    calls = [r.getCallsNumber() for e in events for r in _results(lambda e=e: DIS(e), dis_seeds)]
    return {
        "problem": name,
        "guided %": percent(np.mean([result.isGuided() for result in results])),
        "largest error": f"{np.sqrt((errors**2).mean(axis=0)).max():.3f}",
        "least coverage": f"{probabilities.mean(axis=0).min():.2f}",
        "of thresholds": f"{thresholds.mean(axis=0).min():.2f}",
        "calls": rounded(np.mean([result.getCallsNumber() for result in results])),
        "DIS once a decade": rounded(np.sum(calls) / len(dis_seeds)),
    }
