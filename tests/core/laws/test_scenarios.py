"""The levels of a discrete input, and the density of states."""

import numpy as np
import openturns as ot
import pytest
from scipy import special

from otdirectional._core.proposals.state_density import StateDensity
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.scenarios import ScenarioSpace, scenarios_of
from tests.core.helpers import assert_mean
from tests.scenarios import joint, table

MIXED = ot.Mixture([ot.Dirac(0.5), ot.Uniform(0.0, 1.0), ot.Dirac(3.0)], [0.9, 0.1 - 1e-6, 1e-6])
LAW = joint(ot.Normal(), table([1, 2, 7], [0.2, 1e-9, 0.8 - 1e-9]), MIXED, ot.Poisson(1.0))


def test_the_levels_have_the_laws_own_weights():
    categories, mixed, count = scenarios_of(InputSpace(LAW)).discrete
    assert categories.weights == pytest.approx([0.2, 1e-9, 0.8], rel=1e-5)
    assert mixed.weights == pytest.approx([0.9, 1e-6, 0.1 - 1e-6], rel=1e-9)
    assert count.weights[:13] == pytest.approx(np.exp(-1) / special.factorial(range(13)), rel=1e-6)


def test_a_mixtures_continuous_part_has_its_own_quantiles():
    space = ScenarioSpace(InputSpace(MIXED), scenarios_of(InputSpace(MIXED)))
    places = np.array([-4.0, -1.0, 0.3, 2.0, 4.0])
    points = np.column_stack([places, space.scenarios.codes(np.full((5, 1), 2))])
    values = space.to_physical(points)
    assert values[:, 0] == pytest.approx(special.ndtr(places), rel=1e-6)
    assert np.array([space.to_standard(one) for one in values]) == pytest.approx(points, abs=1e-4)


def test_a_density_of_states_weighs_each_state_and_input_exactly(rng):
    scenarios = scenarios_of(InputSpace(LAW))
    hints = np.hstack([2 * rng.standard_normal((6, 2)), scenarios.searched(6, rng)])
    points, weights = StateDensity.around(scenarios, hints, np.full(6, 1 / 6)).sample(100_000, rng)
    levels = scenarios.levels_at(points)
    values = [levels[:, 0] == 1, levels[:, 1] == 1, (levels[:, 2] == 4) & (points[:, 0] > 1)]
    exact = [1e-9, 1e-6, np.exp(-1) / 24 * special.ndtr(-1)]
    assert_mean(weights[:, None] * np.transpose(values) / exact, 1.0)


def test_the_weight_beside_some_states_has_no_rounding_error():
    scenarios = scenarios_of(
        InputSpace(joint(ot.Bernoulli(1e-10), ot.Bernoulli(1e-10), ot.Normal()))
    )
    states = np.array([[0, 0], [0, 1], [1, 0]])
    assert scenarios.weight_beside(states) == pytest.approx(1e-20, rel=1e-4, abs=0)
