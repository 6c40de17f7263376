"""What the scanner learns about rays that do not simply fail from one root outwards."""

import numpy as np
import pytest

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.complement import Complement
from otdirectional._core.tracing.noise import Noise
from otdirectional._core.tracing.scanning import Scanner
from otdirectional._core.tracing.spot_checks import SpotChecker
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision
from tests.core.helpers import Recorder, assert_mean, chi_mass, directions, scan, shells, stretches

LAW = RadialLaw(3)
COARSE = AdaptiveTracer(1).calls_per_ray


def pass_or_fail(margin):
    return lambda u: np.sign(margin(u))


def test_a_thin_stretch_that_the_margin_points_at_is_counted_from_the_first_batch(rng):
    model, exact = Recorder(shells((3.0, 3.035)), 3), chi_mass(3.0, 3.035, 3)
    tracer = AdaptiveTracer(1)
    scan(model, directions(20, 3, rng), exact, rng, tracer)
    assert model.calls > 10 * 20
    assert tracer.calls_per_ray > COARSE


def test_a_stretch_behind_a_gap_is_noticed_inside_the_roots(rng):
    def margin(u):
        # The outer root is found at once, and no margin points at the inner stretch.
        return np.where((u[:, 0] > 3.45) & (u[:, 0] < 3.8), -1.0, 4 - u[:, 0])

    rays = directions(50, 3, rng) + np.array([8.0, 0, 0])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    _, masses = scan(Recorder(margin, 3), rays, 0.005, rng, AdaptiveTracer(0.001))
    assert masses.mean() > 2 * chi_mass(4.0, np.inf, 3)


def test_thin_stretches_get_a_finer_grid_in_the_next_batch(rng):
    model, tracer = Recorder(pass_or_fail(shells((3.0, 3.6))), 3), AdaptiveTracer()
    first, second = (scan(model, directions(200, 3, rng), 0.02, rng, tracer)[1] for _ in range(2))
    assert np.mean(first > 0) < 0.5 < np.mean(second > 0)


@pytest.mark.parametrize(("upper", "careful"), [(np.inf, False), (12.0, False), (5.0, True)])
def test_an_exploration_that_left_failure_makes_the_first_scan_careful(upper, careful):
    scanner = Scanner(1, Noise())
    scanner.prepare_for(stretches([3.0] * 4, upper), LAW, np.array([0.0] * 4), False, False)
    assert (scanner.calls_per_ray > COARSE) == scanner.spot_checks.thorough == careful


def test_a_ray_of_tiny_weight_is_still_searched_where_its_mass_is(rng):
    model = Recorder(shells((2.0, np.inf)), 3)
    table, precision = RayTable(model, np.eye(3)), Precision(0.1, np.array([1.0, 1.0, 1e-9]))
    assert Scanner(2, Noise()).search(table, LAW, precision, rng).stretches.ray.tolist() == [
        0,
        1,
        2,
    ]


def test_the_range_is_set_by_the_safe_set_when_that_is_the_rare_one(rng):
    exact = chi_mass(5.5, np.inf, 3)
    _, masses = scan(Recorder(shells((-np.inf, 5.5)), 3), directions(20, 3, rng), 1 - exact, rng)
    assert 1 - masses.mean() == pytest.approx(exact, rel=0.03)


def test_a_first_batch_that_nearly_all_fails_is_traced_on_the_safe_side(rng):
    exact = chi_mass(3.5, 3.7, 3)
    model = Recorder(pass_or_fail(shells((-np.inf, 3.5), (3.7, np.inf))), 3)
    assert_mean(1 - scan(model, directions(2000, 3, rng), 0.0, rng)[1], exact, slack=0.01 * exact)


def test_a_margin_of_zero_is_safe_in_the_complement():
    assert Complement(Recorder(lambda u: u[:, 0], 1)).parts(np.zeros((1, 1))) > 0


def test_gaps_that_the_spot_checks_miss_on_broken_rays_leave_no_bias(rng, monkeypatch):
    edges = np.array([(3.0, 3.1), (3.2, 3.3), (3.4, np.inf)])
    model, exact = Recorder(pass_or_fail(shells(*edges)), 3), chi_mass(*edges.T, 3).sum()
    tracer = AdaptiveTracer()
    scan(model, directions(100, 3, rng), exact, rng, tracer)
    monkeypatch.setattr(
        SpotChecker, "verified", lambda self, table, locate, *rest, **more: locate()
    )
    assert_mean(scan(model, directions(6000, 3, rng), exact, rng, tracer)[1], exact)
