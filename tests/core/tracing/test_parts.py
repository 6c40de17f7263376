"""Rays of an event whose parts are traced each on its own."""

import numpy as np
import pytest
from scipy import stats

from otdirectional._core.logic import Logic
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from tests.core.helpers import Recorder, assert_mean, chi_mass, directions, scan

BOTH, EITHER = Logic(False, (0, 1)), Logic(True, (0, 1))


def radial(parts, logic):
    return Recorder(lambda u: np.column_stack(parts(np.linalg.norm(u, axis=1))), 3, logic)


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: np.expm1(3 * x), np.sign])
@pytest.mark.parametrize("width", [0.01, 1e-4])
def test_a_wedge_far_thinner_than_the_grid_is_found_on_every_ray(shape, width, rng):
    model = radial(lambda r: [shape(3 - r), shape(r - 3 - width)], BOTH)
    exact = chi_mass(3, 3 + width, 3)
    found, masses = scan(model, directions(30, 3, rng), exact, rng)
    assert (found.factor == 1).all()
    assert masses == pytest.approx(exact, rel=0.04)


def test_a_wedge_between_two_steep_parts_is_found_although_interpolation_creeps(rng):
    model = radial(lambda r: [-np.expm1(9 * (r - 3)), np.expm1(9 * (r - 3.01))], BOTH)
    exact = chi_mass(3, 3.01, 3)
    assert scan(model, directions(30, 3, rng), exact, rng)[1] == pytest.approx(exact, rel=0.04)


def test_a_gap_between_two_parts_is_found_on_every_ray(rng):
    model = radial(lambda r: [r - 1, 1.01 - r], EITHER)
    found, _ = scan(model, directions(30, 3, rng), 0.5, rng)
    assert np.bincount(found.ray).tolist() == [2] * 30


def test_a_wedge_in_front_of_a_plane_is_not_lost_in_its_bracket(rng):
    model = radial(lambda r: [2 - r, r - 2.01, 4 - r], Logic(True, (2,), (BOTH,)))
    exact, tracer = chi_mass(2, 2.01, 3) + stats.chi.sf(4, 3), AdaptiveTracer(1)
    _, masses = scan(model, directions(100, 3, rng), exact, rng, tracer)
    assert masses == pytest.approx(exact, rel=0.04)
    # Two stretches that the parts account for are no sign of a broken ray.
    assert tracer.calls_per_ray == AdaptiveTracer(1).calls_per_ray


def test_parts_that_touch_without_overlapping_are_soon_left(rng):
    model = radial(lambda r: [np.where(r > 3, 3 - r, 3 - r + 1e-300), r - 3], BOTH)
    _, masses = scan(model, directions(30, 3, rng), 1e-3, rng)
    assert masses.max() < 1e-6
    assert len(model.batches) < 30


def test_a_part_with_a_thin_stretch_of_its_own_is_still_weighed_by_its_chance(rng):
    model = radial(lambda r: [np.sign(np.abs(r - 3.1) - 0.1), 20 - r], EITHER)
    exact = chi_mass(3.0, 3.2, 3)
    assert_mean(scan(model, directions(4000, 3, rng), exact, rng)[1], exact, slack=0.01 * exact)


def test_the_kink_between_two_parts_costs_no_calls(rng):
    def parts(r):
        return [0.01 * (30 - r), 3 - r]

    apart, whole = radial(parts, EITHER), radial(lambda r: [np.minimum(*parts(r))], None)
    for model in (apart, whole):
        scan(model, directions(200, 3, rng), stats.chi.sf(3, 3), rng)
    assert apart.calls < 0.85 * whole.calls
