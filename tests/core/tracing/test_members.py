"""The parts' margins between the points of a ray."""

import numpy as np
import pytest

from otdirectional._core.logic import Logic
from otdirectional._core.tracing.members import _failing_parts, interpolated


def on_one_ray(radii, margin, wanted):
    radii = np.array(radii, dtype=float)[:, None]
    return interpolated(radii, margin(radii)[:, :, None], np.array([wanted]))[0, 0]


@pytest.mark.parametrize("rate", [-2.0, 0.5, 3.0])
@pytest.mark.parametrize(
    ("radii", "wanted"), [([3, 5, 2.5], 3.4), ([0, 1, 4], 0.3), ([0, 4, 3.5], 4.5)]
)
def test_an_exponential_is_followed(rate, radii, wanted):
    value = on_one_ray(radii, lambda r: 7 - np.exp(rate * r), wanted)
    assert 7 - value == pytest.approx(np.exp(rate * wanted), rel=0.01)


@pytest.mark.parametrize("third", [-3, 1, 2])
def test_points_that_show_no_steady_bend_give_a_line(third):
    assert on_one_ray([1, 2, third], np.square, 1.5) == 2.5


def test_a_single_point_gives_its_own_margin():
    assert on_one_ray([2, 2, 2], np.square, 3.0) == 4


@pytest.mark.parametrize("is_union", [True, False])
def test_parts_that_are_not_interpolated_fail_as_if_they_were(is_union, rng):
    logic = Logic(is_union, tuple(range(8)))
    radii = np.sort(rng.uniform(0, 6, 300))
    parts = rng.normal(1.0, 1.0, (300, 8))
    rows = np.arange(200) + np.array([[50], [100], [0]])
    wanted = radii[rows[0]] + rng.uniform(-0.5, 1.5, 200)
    margins = interpolated(radii[rows], parts[rows], wanted)
    expected = margins <= np.maximum(logic(margins), 0.0)[:, None]
    assert (_failing_parts(logic, radii, parts, rows, wanted) == expected).all()
