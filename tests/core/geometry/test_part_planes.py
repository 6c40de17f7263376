"""The planes of all the parts of an event, from one finite difference."""

from itertools import combinations

import numpy as np
import pytest

from otdirectional._core.geometry.part_planes import planes_of_parts
from otdirectional._core.logic import Logic
from tests.core.helpers import Recorder


def design_points(parts, dimension, logic):
    model = Recorder(parts, dimension, logic)
    planes = planes_of_parts(model)
    return planes.normals * planes.distances[:, None], planes.exact, model


@pytest.mark.parametrize("shape", [lambda x: x, np.sinh, np.tanh], ids=["linear", "sinh", "tanh"])
def test_a_union_has_a_plane_for_each_part_whatever_its_scale_of_measure(shape):
    union = Logic(True, tuple(range(40)))
    points, exact, model = design_points(lambda u: shape(1.0) - shape(u / 4), 40, union)
    assert points == pytest.approx(4 * np.eye(40), abs=0.02)
    assert exact.all()
    assert model.calls < 12 * 40


def test_cut_sets_have_planes_through_their_corners():
    pairs = list(combinations(range(4), 2))
    logic = Logic(True, (), tuple(Logic(False, pair) for pair in pairs))
    points, exact, _ = design_points(lambda u: 3 - u, 4, logic)
    assert points == pytest.approx(3 * np.eye(4)[pairs].sum(axis=1))
    assert exact.all()


def test_an_intersection_of_unions_has_every_combination():
    logic = Logic(False, (), (Logic(True, (0, 1)), Logic(True, (2, 3))))
    points, _, _ = design_points(lambda u: 3 - u, 4, logic)
    assert {tuple(np.flatnonzero(p > 1)) for p in points} == {(0, 2), (0, 3), (1, 2), (1, 3)}


@pytest.mark.parametrize(("upper", "expected"), [(3.1, [[3, 0]]), (2.9, np.empty((0, 2)))])
def test_a_band_has_its_near_face_unless_it_is_empty(upper, expected):
    def faces(u):
        return np.column_stack([3 - u[:, 0], u[:, 0] - upper])

    assert design_points(faces, 2, Logic(False, (0, 1)))[0] == pytest.approx(np.array(expected))


def test_parts_with_no_slope_or_no_chance_get_no_plane():
    def parts(u):
        return np.column_stack([3 - u[:, 0], np.sign(3 - u[:, 1]), 9 + u[:, 0]])

    assert design_points(parts, 2, Logic(True, (0, 1, 2)))[0] == pytest.approx(np.array([[3, 0]]))


def test_a_corner_that_curved_parts_move_is_not_exact():
    def parts(u):
        return 3 - u + 0.1 * u[:, ::-1] ** 2

    assert not design_points(parts, 2, Logic(False, (0, 1)))[1].any()
