"""The default root search, from brackets that are laid out for it."""

import numpy as np
import pytest
from scipy import stats

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.tracing.roots import guess_stretches, locate_stretches
from otdirectional._core.tracing.table import RayTable
from tests.core.helpers import Recorder, chi_mass

LAW = RadialLaw(3)


def table_of(profile, radii, rays=1):
    """Rays along which the margin is ``profile`` of the radius, evaluated at these radii."""
    model = Recorder(lambda u: profile(np.linalg.norm(u, axis=1)), 3)
    table = RayTable(model, np.eye(3)[:rays])
    table.evaluate(np.arange(rays).repeat(len(radii)), np.tile(radii, rays), anchor=True)
    table.record_starts()
    return table, model


def located(profile, radii, tolerance=0.02):
    table, model = table_of(profile, radii)
    return locate_stretches(table, LAW, np.zeros(1), tolerance), model


HARD_PROFILES = {
    "jump": lambda r: np.where(r < 3.3, 4.3 - r, 1e-3 * (3.3 - r)),
    "stairs": lambda r: np.ceil(4 * (3.3 - r)),
    "flat in failure": lambda r: np.maximum(3.3 - r, 0.0),
    "infinite when safe": lambda r: np.where(r < 3.3, np.inf, 3.3 - r),
}


@pytest.mark.parametrize("name", HARD_PROFILES)
def test_a_root_that_interpolation_cannot_reach_is_found_in_few_steps(name):
    found, model = located(HARD_PROFILES[name], [2.0, 4.1, 6.0])
    assert chi_mass(found.lower, np.inf, 3) == pytest.approx([stats.chi.sf(3.3, 3)], rel=0.02)
    assert len(model.batches) <= 25


def test_a_search_ends_at_the_limit_of_rounding():
    found, model = located(lambda r: np.sign(3.3 - r), [2.0, 4.1], tolerance=1e-300)
    assert found.lower == pytest.approx([3.3], rel=1e-11)
    assert len(np.unique(model.points, axis=0)) == len(model.points) < 50


def test_a_ray_that_fails_nearly_whole_has_its_safe_mass_right():
    found, _ = located(lambda r: np.sign(0.3 - r), [2.0])
    assert stats.chi.cdf(found.lower, 3) == pytest.approx([stats.chi.cdf(0.3, 3)], rel=0.02)


def test_an_infinite_margin_is_not_interpolated():
    table, _ = table_of(HARD_PROFILES["infinite when safe"], [4.0])
    assert guess_stretches(table).lower == pytest.approx([2.0])


def test_a_kink_on_one_side_does_not_stop_interpolation():
    table, _ = table_of(lambda r: np.minimum(3.3 - r, 0.31), [3.0, 4.0, 5.0])
    assert guess_stretches(table).lower == pytest.approx([3.3])


def test_a_margin_that_levels_off_in_failure_is_not_taken_at_its_word():
    found, _ = located(lambda r: np.expm1(3.3 - r) * np.where(r > 3.3, 1e-4, 1), [3.0, 3.1, 3.6])
    assert found.lower == pytest.approx([3.3], abs=0.01)


def test_equal_margins_on_symmetric_rays_are_no_plateau():
    table, _ = table_of(lambda r: 4 - r, [4.2], rays=3)
    assert guess_stretches(table).lower == pytest.approx([4.0] * 3)


def test_only_a_failing_origin_starts_a_stretch_at_zero():
    table, _ = table_of(lambda r: 1e-300 - r, [2.0])
    assert table.stretches(np.zeros(1))[0].lower > 0
