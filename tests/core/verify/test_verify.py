"""A frozen prediction, corrected by random checks."""

import numpy as np
import pytest
from scipy import special

from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.selection import (
    horvitz_thompson_weights,
    selected_rows,
    selection_probabilities,
)
from otdirectional._core.verify.tally import Tally
from otdirectional._core.verify.variance import checks_needed
from tests.core.helpers import assert_mean

PREDICTIONS = {
    "right": lambda x: special.ndtr((x - 3) / 0.05),
    "shifted": lambda x: special.ndtr((x - 3.4) / 0.05),
    "nonsense": lambda x: 1.0 * (np.sin(40 * x) > 0) * (x > 2.7),
}


def tally_of(weights, chances, picks, picked, fails):
    prediction = Prediction.of(weights, chances[None], chances[None], picks)
    own = horvitz_thompson_weights(weights, picks)[picked]
    return Tally.of(prediction, len(weights), own, fails[None, picked], chances[None, picked])


def with_corrections(prediction, corrections):
    return Tally.of(prediction, 100, np.ones(corrections.shape[1]), corrections, 0 * corrections)


@pytest.mark.parametrize("name", PREDICTIONS)
def test_any_prediction_gives_the_right_mean_and_no_smaller_a_variance(name, rng):
    tallies = []
    for _ in range(1000):
        x = 3 + rng.standard_normal(300)
        weights, chances = np.exp(4.5 - 3 * x), PREDICTIONS[name](x)
        picks = (0.2 + chances) / (0.2 + chances).sum()
        picked = selected_rows(picks, np.argsort(chances), 40, rng)
        tallies.append(tally_of(weights, chances, picks, picked, x > 3))
    estimates = np.array([one.probabilities[0] for one in tallies])
    assert_mean(estimates, special.ndtr(-3))
    assert np.mean([one.variances[0] for one in tallies]) > 0.75 * estimates.var()


def test_checks_that_all_agree_leave_room_for_three_that_would_not():
    ones = np.ones(100)
    tally = tally_of(1e-3 * ones, ones, ones / 100, np.arange(30), ones > 0)
    assert 1.96 * np.sqrt(tally.variances[0]) == pytest.approx(3 / 30 * 1e-3)


def test_a_few_checks_that_agree_by_luck_keep_the_variance_that_was_foreseen():
    ones, feared = np.ones(100), np.full((1, 100), 0.5)
    prediction = Prediction.of(ones, ones[None], feared, ones / 100)
    few, many = (with_corrections(prediction, np.zeros((1, size))) for size in (15, 6000))
    assert 0.35 < few.one_check[0] < 0.5
    assert many.one_check[0] < 0.01


@pytest.mark.parametrize(("limit", "warns"), [(0.0, True), (1.0, False)])
def test_a_refuted_prediction_stands_with_its_own_size_as_error(limit, warns):
    ones = np.ones((2, 100))
    prediction = Prediction.of(1e-3 * ones[0], ones, ones, ones[0] / 100)
    tally = with_corrections(prediction, np.outer([-2e-3, -5e-4], np.ones(30)))
    reported = tally.reported(lambda probabilities: np.maximum(probabilities, limit))
    assert reported.probabilities == pytest.approx([1e-3, 5e-4])
    assert reported.variances - tally.variances == pytest.approx([1e-6, 0.0])
    assert reported.must_warn == warns


def test_a_point_that_the_guide_rules_out_can_still_be_selected():
    selection = selection_probabilities(np.array([1.0, 0.0]))
    assert selection.sum() == pytest.approx(1) and selection.min() > 0


def test_batches_add_up_as_one(rng):
    weights, picks, fails = np.ones(50), np.full(50, 0.02), rng.random(50) < 0.5
    first, second, whole = (
        tally_of(weights, np.ones(50), picks, picked, fails)
        for picked in (np.arange(10), np.arange(10, 40), np.arange(40))
    )
    assert (first + second).probabilities == pytest.approx(whole.probabilities)
    assert (first + second).variances == pytest.approx(whole.variances, rel=0.15)


def test_the_checks_that_are_needed_meet_the_goal_exactly():
    checks = checks_needed(np.array([0.0, 40.0, 7.0]), np.array([225.0, 0.0, 300.0]))
    assert checks[:2] == pytest.approx([15, 40])
    assert 7 / checks[2] + 300 / checks[2] ** 2 == pytest.approx(1)


def test_each_row_is_picked_as_often_as_its_chance_says(rng):
    picks, order = np.array([0.5, 0.05, 0.15, 0.3]), np.array([2, 0, 3, 1])
    counts = [np.bincount(selected_rows(picks, order, 7, rng), None, 4) for _ in range(2000)]
    assert_mean(counts, 7 * picks)
