"""The process that stands in for the margins."""

import numpy as np
import pytest

from otdirectional._core.surrogates.covariance import Kernel, likelier_metric
from otdirectional._core.surrogates.gaussian_process import (
    GaussianProcess,
    fit_process,
    likeliest_process,
)
from otdirectional._core.surrogates.warps import candidate_warps
from otdirectional._storage.codec import decoded, encoded


def fitted(margin, points):
    return fit_process(points, margin(points)[:, None], np.zeros(len(points), dtype=int), None)


def ridge(u):
    return 3 - np.abs(u.sum(axis=1)) / np.sqrt(u.shape[1])


def test_every_warp_keeps_zero_and_has_its_inverse(rng):
    margins = rng.standard_normal((30, 2))
    for warp in candidate_warps(margins):
        assert (np.sign(warp(margins)) == np.sign(margins)).all()
        assert warp.inverse(warp(margins)) == pytest.approx(margins)


def test_a_plane_is_learned_from_little_more_than_a_point_per_input(rng):
    process = fitted(lambda u: 3 - u[:, 0] + u[:, 5], 3 * rng.standard_normal((40, 20)))
    new = rng.standard_normal((50, 20))
    predicted = process.warp.inverse(process.predict(new)[0])[:, 0]
    assert predicted == pytest.approx(3 - new[:, 0] + new[:, 5], abs=0.01)


def test_a_point_left_out_is_predicted_as_by_a_fit_without_it(rng):
    process = fitted(ridge, 3 * rng.standard_normal((40, 3)))
    points, kernel = process.points, process.kernel
    others = likeliest_process(
        points[1:], process.margins[1:], [process.warp], kernel.metric, [kernel.choice], moves=0
    )
    assert process.left_out()[0] == pytest.approx(others.predict(points[:1])[0][0], abs=1e-3)


def test_the_deviation_is_widened_beside_a_jump_and_not_far_from_it(rng, monkeypatch):
    process = fitted(lambda u: 3 - u[:, 0] + (u[:, 1] > 1), rng.uniform(-4, 4, (150, 2)))
    along = np.linspace(-3, 3, 200)
    beside, far = (np.column_stack([along, np.full(200, place)]) for place in (1.0, -3.0))
    widened = [process.predict(points)[1] for points in (beside, far)]
    monkeypatch.setattr(GaussianProcess, "_widenings", lambda _, gaps: np.ones((len(gaps), 1)))
    assert (widened[0] / process.predict(beside)[1]).max() > 1.3
    assert np.median(widened[1] / process.predict(far)[1]) == 1


def test_slopes_are_those_of_the_mean(rng):
    process = fitted(lambda u: 3 - u[:, 0] + np.sin(u[:, 1]), 2 * rng.standard_normal((40, 3)))
    point, steps = rng.standard_normal((1, 3)), 1e-3 * np.eye(3)
    gradient = (process.predict(point + steps)[0] - process.predict(point - steps)[0])[:, 0]
    expected = gradient / np.linalg.norm(gradient)
    assert process.slopes(point, np.zeros(1, dtype=int))[0] == pytest.approx(expected, abs=1e-3)


def test_a_stored_process_predicts_the_same(rng):
    process, new = fitted(ridge, 3 * rng.standard_normal((40, 3))), rng.standard_normal((5, 3))
    again = decoded(encoded(process))
    assert np.array(again.predict(new)).tolist() == np.array(process.predict(new)).tolist()


def test_a_narrow_dip_is_not_taken_for_noise(rng):
    def margin(u):
        return 3.5 - u[:, 0] - 6 * np.exp(-((u[:, 1] - 2) ** 2) / 0.005)

    processes = [fitted(margin, points) for points in rng.uniform(-4, 4, (5, 520, 2))]
    assert sum(one.means(np.array([[0.0, 2.0]]))[0, 0] < 0 for one in processes) >= 3


def test_the_optimised_metric_does_not_feel_the_last_bits(rng):
    points, kernel = rng.normal(size=(40, 2)), Kernel.on_grid(np.eye(2), (2, 3, 0, 0))
    values = np.sin(points[:, :1]) + points[:, 1:]
    first, second = (likelier_metric(kernel, points, values + shift) for shift in (0, 1e-13))
    assert first.tolist() == second.tolist()


def test_an_additive_part_learns_a_sum_of_curves(rng):
    points, new = 2 * rng.normal(size=(2, 120, 8))
    values, truth = (np.logaddexp(0, 2 * u).sum(axis=1, keepdims=True) - 20 for u in (points, new))
    processes = [fit_process(points, values, np.zeros(120, int), None, on) for on in (False, True)]
    plain, additive = (np.std(one.warp.inverse(one.predict(new)[0]) - truth) for one in processes)
    assert additive < plain / 3
