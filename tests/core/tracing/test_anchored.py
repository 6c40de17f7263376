"""The search around points that are known to fail."""

import numpy as np
import pytest

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.sequential.steps import next_magnification
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer, ExploringTracer
from otdirectional._core.tracing.table import RayTable
from tests.core.helpers import Recorder, chi_mass, directions, shells

RAYS = 100


def traced(margin, lower, upper, rng, sigma=3.0, tracer=None, rays=None, next_law=None):
    """The stretches of rays whose anchors are drawn between two radii."""
    model, law = Recorder(margin, 3), RadialLaw(3, sigma)
    table = RayTable(model, directions(RAYS, 3, rng) if rays is None else rays)
    radii = law.sample(np.broadcast_to(lower, RAYS), np.broadcast_to(upper, RAYS), rng)
    table.evaluate(np.arange(RAYS), radii, anchor=True)
    next_law = next_law or (lambda found: RadialLaw(3))
    return (tracer or AdaptiveTracer()).trace_anchored(model, table, law, next_law, rng), model


def test_rays_that_leave_failure_have_their_outer_roots_right(rng):
    found, model = traced(lambda u: np.sign(shells((3.0, 3.1))(u)), 3.0, 3.1, rng)
    masses = chi_mass(found.lower, found.upper, 3, 3.0)
    assert np.abs(masses / chi_mass(3.0, 3.1, 3, 3.0) - 1).mean() < 0.02
    assert len(model.batches) < 30


def test_an_outer_root_that_the_next_width_does_not_see_is_still_located(rng):
    found, _ = traced(lambda u: np.sign(shells((3.0, 6.5))(u)), 3.0, 6.5, rng)
    masses = chi_mass(found.lower, found.upper, 3, 3.0)
    assert np.abs(masses / chi_mass(3.0, 6.5, 3, 3.0) - 1).mean() < 0.02


def test_with_a_failing_origin_every_far_end_is_tried_at_once(rng):
    _, model = traced(shells((-np.inf, 1.0)), 0.0, 1.0, rng, sigma=0.5)
    assert len(model.batches[1]) == RAYS


def test_rays_of_a_narrow_law_are_followed_as_far_as_the_next_one_reaches(rng):
    found, _ = traced(shells((-np.inf, 4.0)), 0.0, 4.0, rng, sigma=0.3)
    assert np.isfinite(found.upper).all()


def test_a_stretch_inside_the_root_joins_the_anchors(rng):
    edges = (3.3, 3.6), (4.0, np.inf)
    found, _ = traced(lambda u: np.sign(shells(*edges)(u)), 4.0, 4.2, rng)
    assert np.count_nonzero(np.abs(found.lower - 3.3) < 0.05) > 0.9 * RAYS


def test_a_thin_stretch_that_the_margin_points_at_is_never_passed_over(rng):
    for _ in range(10):
        found, _ = traced(shells((5.6, 5.635), (6.0, np.inf)), 6.0, np.inf, rng)
        assert found.lower.min() < 5.65


def test_a_stretch_that_the_grid_misses_stands_alone_on_its_ray(rng):
    found, _ = traced(shells((3.0, 3.002), (3.2, np.inf)), 3.0, 3.002, rng, tracer=broken(rng))
    assert np.mean(np.bincount(found.ray) == 1) > 0.7


def broken(rng):
    """A tracer that has seen rays fail twice."""
    tracer = AdaptiveTracer()
    traced(shells((3.0, 3.3), (3.6, np.inf)), 3.0, 3.3, rng, tracer=tracer)
    return tracer


def test_roots_are_right_for_the_width_that_they_themselves_choose(rng):
    cosines, law = rng.uniform(0.75, 1, RAYS), RadialLaw(3, 3.0)
    rays, roots = np.column_stack([cosines, np.sqrt(1 - cosines**2), 0 * cosines]), 3 / cosines

    def next_law(found):
        return RadialLaw(3, next_magnification(found, law, 0.5))

    found, _ = traced(
        lambda u: np.expm1(3 - u[:, 0]), roots, np.inf, rng, rays=rays, next_law=next_law
    )
    ours, exact = (chi_mass(r, np.inf, 3, next_law(found).sigma) for r in (found.lower, roots))
    assert np.abs(ours - exact).sum() < 0.006 * exact.sum()


def test_an_exploration_spares_the_far_ends_when_few_rays_leave_failure(rng):
    def margin(u):
        radius = np.linalg.norm(u, axis=1)
        return np.where((radius > 9) & (u[:, 0] > 0.8 * radius), 1.0, 3 - radius)

    runs = [traced(margin, 3.0, 4.0, rng, tracer=ExploringTracer())[1] for _ in range(10)]
    assert np.median([np.sum(np.linalg.norm(m.points, axis=1) > 9) for m in runs]) < RAYS / 2


def test_a_stretch_of_no_length_does_not_take_all_the_accuracy(rng):
    def margin(u):
        radius = np.linalg.norm(u, axis=1)
        return np.where(u[:, 0] == radius, np.abs(radius - 3) - 1e-20, np.sign(3 - radius))

    rays = np.vstack([np.tile(np.eye(1, 3), (RAYS // 2, 1)), directions(RAYS // 2, 3, rng)])
    upper = np.repeat([3.0, np.inf], RAYS // 2)
    found, model = traced(margin, 3.0, upper, rng, rays=rays)
    assert found.lower == pytest.approx(3.0, abs=0.05)
    assert len(model.batches) < 40
