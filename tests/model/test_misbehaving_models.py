"""Models that return NaN or infinity, raise, or are interrupted."""

import os
import re

import numpy as np
import openturns as ot
import pytest

from tests.problems import Counter, counted_function, standard_normal, threshold_event
from tests.studies import (
    CLASSES,
    DS,
    Phi,
    assert_agree,
    assert_estimates,
    formula,
    python_event,
    run,
)
from tests.wrappers.expensive import python

ROOT = "if(x1 < -2, sqrt(x1), 2.5 - x0)"


def holed(u):
    return np.where(u[:, 1] < -2, np.nan, 2.5 - u[:, 0])


def event_of(function):
    return threshold_event(function, standard_normal(2))


HOLED = {
    "python": lambda: python_event(holed),
    "symbolic": lambda: event_of(formula(ROOT)),
    "parametric": lambda: event_of(ot.ParametricFunction(formula(ROOT, 3), [2], [0.0])),
}


@pytest.mark.parametrize("kind", HOLED)
def test_nan_stops_the_run_and_shows_the_point(cls, kind):
    algorithm = cls(HOLED[kind]())
    with pytest.raises(ValueError, match=r"NaN.*setNaNPolicy") as caught:
        algorithm.run()
    assert float(re.search(r"X1 = ([^)]+)\)", str(caught.value)).group(1)) < -2
    assert algorithm.getResult().getStatus() == "interrupted"
    assert run(algorithm, NaNPolicy="safe").getStatus() != "interrupted"


@pytest.mark.parametrize("kind", HOLED)
@pytest.mark.parametrize(("policy", "extra"), [("safe", 0.0), ("failed", Phi(-2))])
def test_nan_counts_as_the_user_says(cls, kind, policy, extra):
    truth = Phi(-2.5) * Phi(2) + extra
    for result in assert_estimates(cls, HOLED[kind](), truth, NaNPolicy=policy):
        assert 0 < result.getNaNCallsNumber() < result.getCallsNumber()
    assert re.search(rf"NaN.* {result.getNaNCallsNumber()}\n", str(result))


def test_nan_points_are_counted_exactly(cls):
    holes = []
    event = python_event(lambda u: holes.append((u[:, 1] < -2).sum()) or holed(u))
    assert run(cls(event), NaNPolicy="safe").getNaNCallsNumber() == sum(holes)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: ot.ThresholdEvent(y, ot.Interval(-1.0, 0.0)),
        lambda y: ot.ThresholdEvent(y, ot.Greater(), 5.0),
        lambda y: ot.DomainEvent(y, ot.Interval(-1.0, 0.0)),
        lambda y: ot.DomainEvent(y, ot.DomainComplement(ot.Interval(0.0, 99.0))),
        lambda y: ot.DomainEvent(y, ot.LevelSet(formula("x0", 1), ot.Less(), 0.0)),
        lambda y: ot.UnionEvent([ot.ThresholdEvent(y, ot.Less(), t) for t in (0.0, -1.0)]),
    ],
    ids=["interval", "greater", "box", "complement", "level set", "union"],
)
def test_no_kind_of_event_swallows_a_nan(wrap):
    model = counted_function(holed, 2, Counter())
    with pytest.raises(ValueError, match="NaN"):
        run(DS(wrap(ot.CompositeRandomVector(model, ot.RandomVector(standard_normal(2))))))


@pytest.mark.slow
def test_nan_at_the_origin_alone(cls):
    event = python_event(lambda u: np.where(u.any(axis=1), 2.5 - u[:, 0], np.nan))
    for policy in ("safe", "failed"):
        assert_estimates(cls, event, Phi(-2.5), 2, NaNPolicy=policy)


def test_a_formula_around_a_python_model_counts_every_call(cls):
    counter = Counter()
    inner = counted_function(lambda u: u[:, 0], 2, counter)
    event = event_of(ot.ComposedFunction(formula("2 - sqrt(x0 + 2)", 1), inner))
    result = run(cls(event), NaNPolicy="safe", MaximumCallsNumber=1500)
    assert result.getCallsNumber() == counter.calls <= 1500


OVERFLOW = "if(x0 > 2.5, -exp(1000 + x1), if(x0 < -1, exp(1000 + x1), 2.5 - x0))"
INFINITE = {
    "python": lambda: python_event(lambda u: np.where(u[:, 0] > 2.5, -np.inf, np.inf)),
    "symbolic": lambda: event_of(formula(OVERFLOW)),
    "parametric": lambda: event_of(ot.ParametricFunction(formula(OVERFLOW, 3), [2], [0.0])),
}


@pytest.mark.parametrize("kind", INFINITE)
def test_infinity_is_a_sign(cls, kind):
    results = assert_estimates(cls, INFINITE[kind](), Phi(-2.5))
    assert not any(result.getNaNCallsNumber() for result in results)


@pytest.mark.parametrize("solver", [ot.Bisection(), ot.Secant(), ot.Brent()], ids=type)
def test_solvers_take_infinity_as_a_sign(solver):
    assert_estimates(DS, INFINITE["python"](), Phi(-2.5), RootStrategy=ot.SafeAndSlow(solver))


class Diverged(Exception):
    pass


@pytest.mark.parametrize("error", [Diverged, ZeroDivisionError, RuntimeError, KeyboardInterrupt])
def test_an_exception_passes_through_and_the_object_runs_again(cls, error):
    counter = Counter()

    def margin(u):
        if len(counter.batches) == 2:
            raise error("mesh")
        return 2.5 - u[:, 0]

    algorithm = cls(python_event(margin, 2, counter))
    with pytest.raises(error) as caught:
        algorithm.run()
    assert caught.value.args == ("mesh",)
    result = algorithm.getResult()
    assert (result.getStatus(), result.isReliable()) == ("interrupted", False)
    assert result.getCallsNumber() == counter.calls
    assert "interrupted" in str(result)
    results = [run(algorithm) for _ in range(4)]
    assert_agree(results, Phi(-2.5))


@pytest.mark.slow
def test_a_late_interruption_keeps_the_estimate(cls):
    results = []
    for _ in range(4):
        counter = Counter()

        def margin(u, counter=counter):
            if counter.calls > 4000:
                raise Diverged
            return 2.5 - u[:, 0]

        algorithm = cls(python_event(margin, 2, counter))
        with pytest.raises(Diverged):
            run(algorithm, MaximumCoefficientOfVariation=1e-3)
        results.append(algorithm.getResult())
    assert_agree(results, Phi(-2.5))


def test_an_exception_in_a_callback_passes_through(cls):
    algorithm = cls(python_event(lambda u: 2.5 - u[:, 0]))
    with pytest.raises(ZeroDivisionError):
        run(algorithm, ProgressCallback=lambda percent: 1 / 0)
    assert algorithm.getResult().getStatus() == "interrupted"


CTRL_C = """
import os, signal, time
from tests.problems import Counter
from tests.studies import CLASSES, python_event

signal.signal(signal.SIGINT, signal.default_int_handler)
for cls in CLASSES.values():
    counter = Counter()

    def margin(u):
        if len(counter.batches) in (2, 3):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(30)
        return 2.5 - u[:, 0]

    algorithm = cls(python_event(margin, 2, counter))
    for _ in range(3):
        try:
            algorithm.run()
            print(algorithm.getResult().getProbabilityEstimate() > 0)
        except KeyboardInterrupt:
            print(algorithm.getResult().getStatus())
# Any call into OpenTURNS 1.25 leaves its own handler behind. The signal must still be unblocked.
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(30)
except KeyboardInterrupt:
    print("handled")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_real_ctrl_c_works_every_time():
    process = python("-c", CTRL_C)
    expected = ["interrupted", "interrupted", "True"] * len(CLASSES) + ["handled"]
    assert process.stdout.split() == expected, process.stderr
