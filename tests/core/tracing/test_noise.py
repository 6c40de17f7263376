"""Rays of a noisy solver."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer, ExploringTracer
from otdirectional._core.tracing.table import RayTable
from tests.core.helpers import Recorder, assert_mean, chi_mass, directions, scan
from tests.engineering import solver_noise


def noisy_sphere(noise):
    return Recorder(lambda u: 4 - np.linalg.norm(u, axis=1) + noise * solver_noise(u), 3)


def exact_mass(noise, sigma=1.0):
    def failing(radius):
        return special.ndtr((radius - 4) / noise) * stats.chi.pdf(radius, 3, scale=sigma)

    return integrate.quad(failing, 0, 30, points=[3.9, 4, 4.1])[0]


def traced(model, rng, tracer, sigma=1.5, rays=1000):
    """Around anchors that follow the law of width ``sigma`` given failure."""
    law, lines = RadialLaw(3, sigma), directions(4 * rays, 3, rng)
    radii = law.sample(np.full(4 * rays, 3.0), np.full(4 * rays, np.inf), rng)
    margins = model(lines * radii[:, None])
    rows = np.flatnonzero(margins <= 0)
    table = RayTable(model, lines[rows])
    table.record(np.arange(len(rows)), radii[rows], margins[rows], anchor=True)
    return tracer.trace_anchored(model, table, law, lambda found: RadialLaw(3), rng)


@pytest.mark.parametrize("noise", [0.003, 0.1, 0.3])
def test_a_noisy_ray_has_no_bias_and_costs_few_calls(noise, rng):
    model, exact, tracer = noisy_sphere(noise), exact_mass(noise), AdaptiveTracer()
    _, masses = scan(model, directions(2000, 3, rng), exact, rng, tracer)
    assert_mean(masses, exact, slack=0.01 * exact)
    assert model.calls < (8 + 90 * noise) * 2000
    assert not tracer.unresolved
    assert noise / 2.5 < tracer.noise < 2.5 * noise


def test_light_noisy_rays_are_mostly_skipped_without_bias(rng):
    def margin(u):
        return 4 - u[:, 0] + 0.1 * solver_noise(u)

    model, exact = Recorder(margin, 3), special.ndtr(-4 / np.sqrt(1.01))
    assert_mean(scan(model, directions(20_000, 3, rng), exact, rng)[1], exact, slack=0.01 * exact)
    assert len(model.batches[-1]) < 30_000


def test_the_ratio_of_two_widths_is_right_on_noisy_rays(rng):
    found = traced(noisy_sphere(0.2), rng, AdaptiveTracer())
    masses = [np.bincount(found.ray, chi_mass(found.lower, found.upper, 3, s)) for s in (1, 1.5)]
    exact = exact_mass(0.2) / exact_mass(0.2, 1.5)
    assert_mean(masses[0] / masses[1], exact, slack=0.02 * exact)


def test_an_exploration_puts_noisy_roots_near_the_true_one(rng):
    model = noisy_sphere(0.1)
    found = traced(model, rng, ExploringTracer(), rays=100)
    assert np.abs(found.lower - 4).max() < 0.6
    assert len(model.batches) < 16


@pytest.mark.parametrize(
    "shape",
    [lambda x: np.expm1(20 * x), lambda x: -np.expm1(-9 * x), np.sign, lambda x: np.ceil(4 * x)],
    ids=["steep outside", "steep inside", "pass or fail", "stairs"],
)
def test_a_smooth_or_stepped_margin_is_not_taken_for_noise(shape, rng):
    for _ in range(10):
        tracer = AdaptiveTracer()
        model = Recorder(lambda u: shape(3 - np.linalg.norm(u, axis=1)), 3)
        scan(model, directions(5, 3, rng), 0.03, rng, tracer)
        assert not tracer.noise


def test_noise_that_only_shows_as_pass_or_fail_is_corrected_at_a_bounded_cost(rng):
    sphere, exact, tracer = noisy_sphere(0.1), exact_mass(0.1), AdaptiveTracer()
    model = Recorder(lambda u: np.sign(sphere(u)), 3)
    for _ in range(2):
        scan(model, directions(50, 3, rng), exact, rng, tracer)
    calls = model.calls
    assert_mean(scan(model, directions(1000, 3, rng), exact, rng, tracer)[1], exact)
    assert model.calls - calls < 50 * 1000
    assert not tracer.unresolved
