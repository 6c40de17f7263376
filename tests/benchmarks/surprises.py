"""Problems in which a call shows the surrogate wrong, or an answer is easily got wrong."""

import numpy as np
import openturns as ot

from tests import surprises
from tests.measurements import precisely_measured
from tests.studies import Guided, covers, run

from .cells import Cell
from .tables import percent, rounded

_RUNS = 40
_VALUES = 101


def _crash_region():
    problem = surprises.crash_region()
    result = run(Guided(problem.event()), NaNPolicy="unknown")
    holds = result.getProbabilityBounds().contains([problem.probability])
    return result, holds and not result.isReliable()


def _crashing_design():
    result = run(surprises.CRASHING_DESIGN.algorithm(), NaNPolicy="unknown")
    return result, not result.isVerified()


def _omitted_term():
    problem = surprises.omitted_term()
    result = run(Guided(problem.event()), UseGradient=True)
    return result, covers(result, problem.probability)


def _cheapest(case):
    result = run(case.algorithm())
    return result, result.isVerified() and result.getOptimalValue()[0] < 1.05 * case.optimum


def _precise_measurement():
    problem = precisely_measured(ot.Normal(0.0, 1e-4))
    result = run(problem.algorithm())
    return result, result.isReliable() and covers(result, problem.probability)


def _minor_part():
    result = run(Guided(surprises.with_a_minor_part("exponential")))
    mode = result.getPartResults()[1]
    is_known = mode.isDesignPointKnown()
    return result, not is_known or (mode.getStandardSpaceDesignPoint() - [2.1, 2.8]).norm() < 0.1


def _time_limit():
    problem = surprises.accident()
    result = run(Guided(problem.event()), MaximumTimeDuration=8.0)
    return result, result.isReliable() and covers(result, problem.probability)


def _band(case):
    result, values = run(case.algorithm()), np.linspace(case.low, case.high, _VALUES)
    holds = [result.computeProbabilityInterval(x).contains([case.probability(x)]) for x in values]
    return result, np.array(holds) & result.isReliable()


_CASES = {
    "region of crashes": (_crash_region, "it warns, and its bounds hold"),
    "design beside crashes": (_crashing_design, "it is not verified"),
    "adjoint that omits a term": (_omitted_term, "its interval holds"),
    "curve with a step": (lambda: _band(surprises.STEP), "its band holds"),
    "curve with a narrow peak": (lambda: _band(surprises.NARROW_RESONANCE), "its band holds"),
    "window of cheap designs": (lambda: _cheapest(surprises.cheap_window()), "it is the cheapest"),
    "window half as wide": (lambda: _cheapest(surprises.cheap_window(0.3)), "it is the cheapest"),
    "precise measurement": (_precise_measurement, "its interval holds"),
    "minor part": (_minor_part, "its design point is within 0.1, or disowned"),
    "accident, within 8 s": (_time_limit, "its interval holds"),
}


def follow_ups():
    for name, (_, rule) in _CASES.items():
        yield Cell({"problem": name, "a run is right if": rule}, "Guided", (_judged, name), _RUNS)


def _judged(name, seeds):
    calls, verdicts = [], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        result, is_right = _CASES[name][0]()
        calls.append(result.getCallsNumber())
        verdicts.append(is_right)
    return {"right %": percent(np.mean(verdicts, axis=0).min()), "calls": rounded(np.mean(calls))}


TABLES = (follow_ups,)
