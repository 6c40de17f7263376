"""A prediction corrected by random checks."""

import numpy as np
import pytest
from scipy import special

from otdirectional._core.estimates.corrected import Round, corrected_round, mean_of_rounds
from tests.core.helpers import assert_mean

PREDICTIONS = {
    "right": lambda x: special.ndtr((x - 3) / 0.05),
    "shifted": lambda x: special.ndtr((x - 3.4) / 0.05),
    "nonsense": lambda x: 1.0 * (np.sin(40 * x) > 0) * (x > 2.7),
}


@pytest.mark.parametrize("name", PREDICTIONS)
def test_any_prediction_gives_the_right_mean_and_no_smaller_a_variance(name, rng):
    rounds = []
    for _ in range(1000):
        x = 3 + rng.standard_normal(300)
        weights, picks = np.exp(4.5 - 3 * x), np.full(300, 1 / 300)
        picked = rng.choice(300, 40, p=picks)
        rounds.append(corrected_round(weights, PREDICTIONS[name](x), picks, picked, x[picked] > 3))
    estimates = np.array([one.probability for one in rounds])
    assert_mean(estimates, special.ndtr(-3))
    assert np.mean([one.variance for one in rounds]) > 0.75 * estimates.var()


def test_checks_that_all_agree_still_leave_a_variance():
    ones = np.ones(10)
    assert corrected_round(ones, ones, ones / 10, np.arange(5), ones[:5] > 0).variance > 0


def test_rounds_count_by_their_weights_and_a_poor_one_adds_no_checks():
    rounds = [Round(1.0, 0.5, 10, 0.1), Round(2.0, 0.25, 10, 0.9)]
    assert mean_of_rounds(rounds) == pytest.approx((1.9, 0.01 * 0.5 + 0.81 * 0.25, 10))
