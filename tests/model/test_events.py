"""Every kind of event gives its probability, on every class."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.problems import Counter, counted_function, standard_normal
from tests.studies import DS, Phi, assert_estimates, formula, formula_event, run, seeded

X = ot.RandomVector(standard_normal(2))


def output(function):
    is_function = not isinstance(function, str | list)
    return ot.CompositeRandomVector(function if is_function else formula(function), X)


def above(function, threshold):
    return ot.ThresholdEvent(output(function), ot.Greater(), threshold)


def below(function, threshold):
    return ot.ThresholdEvent(output(function), ot.Less(), threshold)


def half_box(lower):
    return ot.Interval(lower, [0.0] * len(lower), [True] * len(lower), [False] * len(lower))


BOTH = ["x0", "x1"]
BAND = Phi(-2) - Phi(-2.5)
EVENTS = {
    "union": (lambda: ot.UnionEvent([above("x0", 3), below("x1", -3)]), 1 - Phi(3) ** 2),
    "intersection": (
        lambda: ot.IntersectionEvent([above("x0", 2), above("x1", 1)]),
        Phi(-2) * Phi(-1),
    ),
    "nested": (
        lambda: ot.UnionEvent(
            [ot.IntersectionEvent([above("x0", 2), above("x1", 1)]), below("x0", -2.7)]
        ),
        Phi(-2) * Phi(-1) + Phi(-2.7),
    ),
    "parts in other units": (
        lambda: ot.UnionEvent([above("1e9 * x0", 3e9), above("1e-9 * x1", 3e-9)]),
        1 - Phi(3) ** 2,
    ),
    "interval": (lambda: ot.ThresholdEvent(output("x0"), ot.Interval(2.0, 2.5)), BAND),
    "half interval": (lambda: ot.ThresholdEvent(output("x0"), half_box([3.0])), Phi(-3)),
    "vector interval": (
        lambda: ot.ThresholdEvent(output(BOTH), ot.Interval([2, -1], [2.5, 1])),
        BAND * (2 * Phi(1) - 1),
    ),
    "box": (
        lambda: ot.DomainEvent(output(BOTH), ot.Interval([2, -1], [2.5, 1])),
        BAND * (2 * Phi(1) - 1),
    ),
    "half box": (lambda: ot.DomainEvent(output(BOTH), half_box([2, 1])), Phi(-2) * Phi(-1)),
    "level set": (
        lambda: ot.DomainEvent(output(BOTH), ot.LevelSet(formula("x0^2 + x1^2"), ot.Greater(), 16)),
        np.exp(-8),
    ),
    "complement": (
        lambda: ot.DomainEvent(output(BOTH), ot.DomainComplement(ot.Interval([-3, -3], [3, 3]))),
        1 - (2 * Phi(3) - 1) ** 2,
    ),
    "union of domains": (
        lambda: ot.DomainEvent(
            output("x0"), ot.DomainUnion([ot.Interval(2.0, 2.5), ot.Interval(-9.0, -3.0)])
        ),
        BAND + Phi(-3),
    ),
    "mesh": (
        lambda: ot.DomainEvent(
            output(BOTH),
            ot.MeshDomain(ot.IntervalMesher([1, 1]).build(ot.Interval([1, -1], [3, 1]))),
        ),
        (Phi(3) - Phi(1)) * (2 * Phi(1) - 1),
    ),
}


@pytest.mark.parametrize("name", EVENTS)
def test_kinds_of_event(cls, name):
    build, truth = EVENTS[name]
    assert_estimates(cls, build(), truth)


@pytest.mark.parametrize(
    ("operator", "truth"),
    [
        (ot.Less(), Phi(-2)),
        (ot.LessOrEqual(), Phi(-1)),
        (ot.Greater(), Phi(1)),
        (ot.GreaterOrEqual(), Phi(2)),
        (ot.Equal(), Phi(-1) - Phi(-2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_operators_differ_on_a_plateau_at_the_threshold(cls, operator, truth):
    assert_estimates(cls, formula_event("floor(x0) + 9", 2, operator, 7.0), truth)


def test_thin_band_as_an_intersection_costs_what_one_function_does(cls):
    truth = Phi(-3) - Phi(-3.1)
    parts = assert_estimates(cls, ot.IntersectionEvent([above("x0", 3), below("x0", 3.1)]), truth)
    whole = assert_estimates(cls, formula_event("max(3 - x0, x0 - 3.1)"), truth)
    calls = [np.mean([result.getCallsNumber() for result in runs]) for runs in (parts, whole)]
    assert calls[0] < 3 * calls[1]


@pytest.mark.parametrize(
    "event",
    [
        lambda: ot.ThresholdEvent(output("x0"), ot.Interval(3.01, 3.1)),
        lambda: ot.DomainEvent(output("x0"), ot.Interval(3.01, 3.1)),
    ],
    ids=["threshold", "domain"],
)
def test_thin_interval_is_the_intersection_of_its_two_sides(cls, event, seed):
    expected = seeded(seed, cls(ot.IntersectionEvent([above("x0", 3.01), below("x0", 3.1)])))
    assert seeded(seed, cls(event())) == pytest.approx(expected)


def test_shared_model_is_called_once_per_point(cls):
    counter = Counter()
    model = counted_function(lambda u: u[:, 0], 2, counter)
    event = ot.UnionEvent(
        [ot.IntersectionEvent([above(model, 2), below(model, 3)]), below(model, -3)]
    )
    assert run(cls(event)).getCallsNumber() == counter.calls


def test_marginals_of_one_model_share_its_calls(cls):
    counter = Counter()

    def both(sample):
        counter.count(len(sample))
        return np.asarray(sample) * [1, 2]

    model = ot.PythonFunction(2, 2, func_sample=both)
    event = ot.UnionEvent([above(model.getMarginal(0), 3), above(model.getMarginal(1), 5)])
    results = assert_estimates(cls, event, 1 - Phi(3) * Phi(2.5))
    assert sum(result.getCallsNumber() for result in results) == counter.calls


def test_marginals_of_a_parallel_model_share_its_calls():
    points = []
    with ThreadPoolExecutor(2) as executor:
        model = otd.ParallelFunction(2, 2, lambda x: points.append(x) or list(x), executor)
        event = ot.UnionEvent([above(model.getMarginal(0), 2), above(model.getMarginal(1), 2)])
        assert run(DS(event), MaximumOuterSampling=10).getCallsNumber() == len(points)


def coordinate(index):
    return lambda x: [x[index]]


class Opaque(ot.OpenTURNSPythonFunction):
    """Like a model behind a handle: what tells it from another is not in its pickle."""

    def __init__(self, index):
        super().__init__(2, 1)
        self.handle = index

    def _exec(self, x):
        return [x[self.handle]]

    def __getstate__(self):
        return {}

    def __deepcopy__(self, memo):
        return self


@pytest.mark.parametrize(
    "model",
    [
        lambda i: ot.PythonFunction(2, 1, coordinate(i)),
        lambda i: ot.PythonFunction(2, 2, lambda x: [x[i], x[1 - i]]).getMarginal(0),
        lambda i: ot.ParametricFunction(formula("x2 * x0 + (1 - x2) * x1", 3), [2], [i]),
        lambda i: ot.LinearFunction([0, 0], [0], ot.Matrix([[i, 1 - i]])),
        lambda i: ot.MemoizeFunction(ot.PythonFunction(2, 1, coordinate(i))),
        lambda i: ot.Function(Opaque(i)),
    ],
    ids=["closure", "marginal", "parameter", "linear", "memoize", "opaque"],
)
def test_models_that_only_look_alike_are_not_merged(model):
    event = ot.IntersectionEvent([above(model(0), 1), above(model(1), 1)])
    assert_estimates(DS, event, Phi(-1) ** 2)


def test_parallel_models_are_not_merged():
    with ThreadPoolExecutor(2) as executor:
        models = [otd.ParallelFunction(2, 1, coordinate(i), executor) for i in (0, 1)]
        event = ot.IntersectionEvent([above(model, 0) for model in models])
        assert_estimates(DS, event, 0.25, MaximumOuterSampling=40)


def test_batch_size_does_not_change_a_system_event(cls, seed):
    event = ot.UnionEvent([above("x0^3", 20), above("exp(x1)", 15)])
    assert seeded(seed, cls(event), MaximumBatchSize=7) == seeded(seed, cls(event))


def test_event_is_given_back_and_can_be_changed(cls):
    algorithm = cls(above("x0", 3))
    assert algorithm.getEvent().getThreshold() == 3
    algorithm.setEvent(above("x0", -3))
    result = run(algorithm)
    assert result.getEvent().getThreshold() == -3
    assert result.getProbabilityEstimate() > 0.7
