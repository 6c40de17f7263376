"""The parts' gradients at standard points, through any function and any law."""

import numpy as np
import openturns as ot
import pytest

from otdirectional._model.calls.limit_state import Guards, LimitState
from tests.problems import Counter, counted_function, standard_normal
from tests.studies import formula

POINTS = np.array([[0.3, -0.7, 1.2], [-1.5, 2.0, 8.0]])


def model(counter):
    def outputs(x):
        return np.column_stack([x[:, 0] * x[:, 1], x[:, 1] + x[:, 2] ** 2])

    def gradient(x):
        return [[x[1], 0.0], [x[0], 1.0], [0.0, 2 * x[2]]]

    return counted_function(outputs, 3, counter, 2, gradient)


def above(function, inputs):
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Greater(), 1.0)


def within(domain):
    return lambda f, x: ot.DomainEvent(ot.CompositeRandomVector(f, x), domain)


def after(text):
    return lambda f, x: above(ot.ComposedFunction(formula(text), f), x)


EVENTS = {
    "marginal": lambda f, x: above(f.getMarginal(1), x),
    "marginals": lambda f, x: ot.UnionEvent([above(f.getMarginal(i), x) for i in (0, 1)]),
    "composed": after("x0 * x1"),
    "two composed": lambda f, x: ot.IntersectionEvent([after(t)(f, x) for t in ("x0 * x1", "x1")]),
    "inside another": lambda f, x: above(
        ot.ComposedFunction(f, formula(["x1", "2 * x0", "x2 + x0"], 3)).getMarginal(0), x
    ),
    "parametric": lambda f, x: above(
        ot.ComposedFunction(
            ot.ParametricFunction(f, [1], [2.0]), formula(["x2", "x0"], 3)
        ).getMarginal(1),
        x,
    ),
    "product": lambda f, x: above(f.getMarginal(0) * formula("x2", 3), x),
    "memoized": lambda f, x: above(
        ot.MemoizeFunction(ot.ComposedFunction(formula("x0 * x1"), f)), x
    ),
    "box": within(ot.Interval([0.0, 1.0], [2.0, 5.0])),
    "interval": lambda f, x: ot.ThresholdEvent(
        ot.CompositeRandomVector(f, x), ot.Interval([0.0, 1.0], [2.0, 5.0])
    ),
    "level set": within(ot.LevelSet(formula("x0^2 + x1"), ot.Less(), 1.0)),
}
LAWS = {
    "independent": ot.JointDistribution([ot.LogNormal(), ot.Uniform(1, 2), ot.Normal(1, 3)]),
    "copula": ot.JointDistribution(
        [ot.Gumbel(), ot.LogNormal(), ot.Normal()],
        ot.NormalCopula(ot.CorrelationMatrix([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])),
    ),
}


def state_of(event):
    return LimitState(ot.RandomVector(event), Guards(uses_gradient=True))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("kind", EVENTS)
def test_gradients_match_differences_and_each_is_paid_once(kind, law):
    counter = Counter()
    state = state_of(EVENTS[kind](model(counter), ot.RandomVector(LAWS[law])))
    vectors = state.evaluate_with_gradients(POINTS, POINTS)[1]
    assert (state.calls, state.gradients) == (counter.calls, counter.gradients)
    assert counter.gradients == len(POINTS)
    state.grid = 0.0
    for point, own in zip(POINTS, vectors, strict=True):
        moved = state.evaluate(np.vstack([point, point - 1e-5 * np.eye(3)]))
        assert own == pytest.approx((moved[0] - moved[1:]).T / 1e-5, rel=2e-3, abs=1e-4)


def test_a_gradient_that_was_set_is_the_one_used():
    function = counted_function(lambda x: x[:, 0], 3, Counter())
    inputs = ot.RandomVector(standard_normal(3))
    assert state_of(above(function, inputs)).adjoint is None
    function.setGradient(formula("5 * x1", 3).getGradient())
    vectors = state_of(above(function, inputs)).evaluate_with_gradients(POINTS, POINTS)[1]
    assert vectors[:, 0] == pytest.approx(np.array([[0, -5, 0]] * 2))


def test_a_formula_with_no_derivative_at_a_point():
    state = state_of(above(formula("sqrt(abs(x0))", 3), ot.RandomVector(standard_normal(3))))
    vectors = state.evaluate_with_gradients(POINTS, np.array([[0.0, 0, 0], [4, 0, 0]]))[1]
    assert vectors[1, 0] == pytest.approx([-0.25, 0, 0])
    assert not np.nan_to_num(vectors[0]).any()
