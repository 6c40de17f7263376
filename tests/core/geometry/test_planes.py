"""Tangent planes: how they are found, and what is made of them."""

import numpy as np
import pytest

from otdirectional._core.geometry.linearisation import finite_difference_planes, separating_plane
from otdirectional._core.geometry.plane_search import Prober, find_planes
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.logic import Logic
from tests.core.helpers import Recorder, directions
from tests.engineering import solver_noise

AXES = np.eye(6)
ROOT = np.array([4.0, 1.0, -1.0, 0.5, 0.0, 1.0])


def planes_of(margin, roots, rng, known=None):
    model, known = Recorder(margin, 6), known or TangentPlanes.none(6)
    return find_planes(Prober(model, 4.0, 0.0, rng), known, np.atleast_2d(roots), 1000)


@pytest.mark.parametrize(
    "margin",
    [
        lambda u: np.minimum(100 * (4 - u[:, 0]), 5 - u[:, 1]),
        lambda u: np.maximum(4 - u[:, 0], 0.0),
    ],
    ids=["a flatter mode on the safe side", "flat in failure"],
)
def test_a_plane_is_found_exactly_from_the_side_that_shows_it(margin, rng):
    planes = planes_of(margin, ROOT, rng)
    assert planes.exact.tolist() == [True]
    assert planes.normals[0] * planes.distances == pytest.approx(4 * AXES[0])


def test_a_curved_margin_is_followed_towards_its_design_point(rng):
    planes = planes_of(lambda u: 4 - u[:, 0] + 0.1 * u[:, 1] ** 2, [4.9, 3, 0, 0, 0, 0], rng)
    assert planes.normals[0, 0] > 0.97


@pytest.mark.parametrize(
    "margin",
    [lambda u: np.sign(4 - u[:, 0]), lambda u: np.sign(4 - u[:, 0]) + 0.5 * (u[:, 1] > 0.85)],
    ids=["pass or fail", "a step caught by chance"],
)
def test_a_margin_with_no_slope_still_gives_its_plane(margin, rng):
    assert planes_of(margin, ROOT, rng).normals[0, 0] > 0.7


def test_a_cliff_is_not_taken_for_the_mode_that_slopes_in_front_of_it(rng):
    planes = planes_of(lambda u: np.where(u[:, 0] > 4, -1.0, 4 - u[:, 1]), ROOT, rng)
    assert planes.normals[0, 0] > 0.9


def test_a_second_cloud_gives_a_margin_with_no_slope_a_close_normal_and_distance(rng):
    found = [planes_of(lambda u: np.sign(5 - u[:, 0]), 1.25 * ROOT, rng) for _ in range(20)]
    assert np.median([planes.normals[0, 0] for planes in found]) > 0.993
    assert np.median([planes.distances[0] for planes in found]) == pytest.approx(5, abs=0.2)


def test_differences_step_over_a_solvers_noise(rng):
    model = Recorder(lambda u: 4 - u[:, 0] + 0.1 * solver_noise(u), 6)
    [plane] = finite_difference_planes(model, ROOT[None] + rng.random(6), noise=0.1)
    assert plane.normal[0] > 0.85


def test_differences_stay_on_one_face_of_a_wedge():
    def faces(u):
        return np.column_stack([4 - u[:, 0], u[:, 0] - 0.01 * u[:, 1] - 4])

    model = Recorder(faces, 6, Logic(False, (0, 1)))
    [plane] = finite_difference_planes(model, np.array([[4.006, 1, 0, 0, 0, 0]]))
    assert plane.normal[0] > 0.999
    assert plane.offset == pytest.approx(4, abs=1e-3)


def test_a_plane_that_was_taken_too_far_gives_way_to_the_exact_one(rng):
    planes = planes_of(lambda u: 4 - u[:, 0], ROOT, rng, TangentPlanes.through(9 * AXES[:1]))
    assert planes.distances == pytest.approx([4.0])


def test_exact_planes_at_a_small_angle_are_both_kept(rng):
    normals = np.array([AXES[0], 0.9 * AXES[0] + np.sqrt(0.19) * AXES[1]])
    roots = [[4.0, -3, 0, 0, 0, 0], [3.0, 1.3 / np.sqrt(0.19), 0, 0, 0, 0]]
    planes = planes_of(lambda u: 4 - (u @ normals.T).max(axis=1), roots, rng)
    assert planes.normals == pytest.approx(normals)


def test_slopes_that_reverse_leave_a_unit_normal(rng):
    def margin(u):
        return np.where(u[:, 1] > 0.5, 4 - u[:, 0], 5 + u[:, 0])

    planes = planes_of(margin, [4.0, 1, 0, 0, 0, 0], rng)
    assert np.linalg.norm(planes.normals, axis=1) == pytest.approx([1.0])


def test_the_far_face_of_a_slab_points_away_from_the_origin():
    model = Recorder(lambda u: np.abs(u[:, 0] - 4) - 0.1, 6)
    [plane] = finite_difference_planes(model, 4.3 * AXES[:1])
    assert plane.offset == pytest.approx(4.1)
    assert plane.normal == pytest.approx(AXES[0])


def test_slopes_are_right_at_the_edge_of_the_inputs_range():
    model = Recorder(lambda u: 9 - np.clip(u, -8, 8)[:, 0] + np.clip(u, -8, 8)[:, 1], 6)
    [plane] = finite_difference_planes(model, 8 * (AXES[:1] - AXES[1]))
    assert plane.normal == pytest.approx((AXES[0] - AXES[1]) / np.sqrt(2))


def test_a_cloud_on_one_side_gives_no_plane(rng):
    assert separating_plane(Recorder(lambda u: np.sign(9 - u[:, 0]), 6), ROOT, rng) is None


def test_a_plane_that_seems_far_keeps_weight_and_width():
    mixture = TangentPlanes.through(np.array([4 * AXES[0], 30 * AXES[1]])).mixture(4.0)
    assert mixture.weights[1] > 0.01
    assert mixture.concentrations[1] < 2 * mixture.concentrations[0]


def test_a_plane_next_to_the_origin_explains_few_directions(rng):
    planes = TangentPlanes.through(1e-3 * AXES[:1])
    assert planes.explains(3 * directions(1000, 6, rng)).mean() < 0.25


def test_gradients_that_agree_span_one_direction(rng):
    points = 4 * AXES[0] + 0.01 * rng.standard_normal((5, 6))
    assert len(TangentPlanes.through(points).basis()) == 1


def test_a_failure_set_around_the_origin_gives_the_plane_by_which_rays_leave_it(rng):
    planes = planes_of(
        lambda u: 0.1 * (u[:, 1:] ** 2).sum(axis=1) - 1 - u[:, 0], [0, 3, 1, 0, 0, 0], rng
    )
    assert planes.normals[0, 0] > 0.9
