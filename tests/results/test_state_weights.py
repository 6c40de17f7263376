"""Derivatives by the probabilities of states, and the probability under other ones."""

import warnings

import numpy as np
import openturns as ot
import pytest

from otdirectional._model.laws.changes.differences import checked_nudges
from otdirectional._model.openturns.samples import log_density
from tests.scenarios import accident, impact, joint, lorries, soils, table
from tests.studies import DIS, Guided, Phi, assert_near, formula_event, run


def derivative(result, marginal, index):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = result.getEventProbabilitySensitivity()[marginal][index]
    return value, result.getEventProbabilitySensitivityError()[marginal][index]


def assert_derivative(result, marginal, index, truth):
    value, error = derivative(result, marginal, index)
    assert abs(value - truth) < 4 * error < 1.5 * abs(truth), (value, error, truth)


def slope(make, at):
    return (make(1.001 * at).probability - make(0.999 * at).probability) / (0.002 * at)


@pytest.mark.parametrize("chance", [0.3, 1e-3, 1e-4, 1e-5, 1e-9, 1 - 1e-6])
def test_the_score_of_a_rare_level_is_exact(chance):
    (nudged,) = checked_nudges(ot.Distribution(ot.Bernoulli(chance)))
    scores = nudged.slope(log_density, np.array([0.0, 1.0]))
    assert scores == pytest.approx([-1 / (1 - chance), 1 / chance], rel=0.01)


@pytest.mark.parametrize("cls", [Guided, DIS])
@pytest.mark.parametrize(
    ("make", "at", "place"),
    [
        (accident, 1e-3, (2, 0)),
        (accident, 1e-4, (2, 0)),
        (accident, 1e-5, (2, 0)),
        (lorries, 0.5, (0, 0)),
        (impact, 1e-4, (2, 4)),
    ],
)
def test_the_derivative_and_another_weight_are_right(cls, make, at, place):
    result = run(cls(make(at).event()))
    assert_derivative(result, *place, slope(make, at))
    other = make(1.2 * at)
    assert_near(result.computeProbabilityUnder(other.distribution), other.probability)


def test_a_table_has_derivatives_by_its_probabilities():
    problem = soils()
    result = run(Guided(problem.event()))
    with pytest.warns(UserWarning, match="moves a value") as caught:
        labels = result.getEventProbabilitySensitivity()[1].getDescription()
    assert "JointDistribution" not in "".join(str(one.message) for one in caught)
    assert labels[7].startswith("probabilities_2")
    assert_derivative(result, 1, 7, (Phi(-1) - problem.probability) / (1 - 1e-4))


def test_a_continuous_mixture_has_derivatives_by_its_weights():
    mixture = ot.Mixture([ot.Normal(0, 1), ot.Normal(2, 1)], [9.0, 1.0])
    result = run(Guided(formula_event("6 - x0 - x1", joint(mixture, ot.Normal()))))
    assert_derivative(result, 0, 5, Phi(-4 / 2**0.5) - Phi(-6 / 2**0.5))


def test_a_table_in_a_block_keeps_the_layout():
    law = ot.BlockIndependentDistribution([table([0, 1], [0.7, 0.3]), ot.Normal(2)])
    result = run(Guided(formula_event("4 - x0 - x1", law)))
    assert_derivative(result, 0, 3, Phi(-3) - Phi(-4))
    assert_derivative(
        result, 1, 0, ot.Normal().computePDF([[4.0], [3.0]]).asPoint().dot([0.7, 0.3])
    )


@pytest.mark.parametrize("cls", [Guided, DIS])
def test_a_level_with_no_failing_point_gives_no_confident_answer(cls):
    result = run(cls(accident(1e-12).event()))
    value, error = derivative(result, 2, 0)
    assert np.isnan(value) or abs(value - 0.76) < 3 * error
    assert np.isfinite(derivative(result, 0, 0)).all()
    moved = result.computeProbabilityUnder(accident(1e-4).distribution)
    assert not moved.isReliable()
