"""The default tracer, on rays whose roots are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.sequential.steps import next_magnification
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.table import RayTable
from tests.core.helpers import Recorder, assert_mean, chi_mass, directions, scan, shells

# Margins that change sign where their argument does.
SHAPES = {
    "linear": lambda x: x,
    "convex": np.expm1,
    "levelling": np.arctan,
    "flat at the root": lambda x: x**3,
    "tiny": lambda x: 1e-30 * x,
    "step": np.sign,
    "flat in failure": lambda x: np.maximum(x, 0.0),
    "infinite": lambda x: np.where(x > 0, np.inf, -np.inf),
}


def aimed_rays(cosines, dimension):
    rays = np.zeros((len(cosines), dimension))
    rays[:, 0], rays[:, 1] = cosines, np.sqrt(1 - cosines**2)
    return rays


def plane_rays(shape, dimension=3, nearest=3.0, size=60):
    """A plane at distance 3, rays that meet it, and the exact mass of each."""
    roots = nearest + np.linspace(0, 1, size)
    model = Recorder(lambda u: SHAPES[shape](3 - u[:, 0]), dimension)
    return model, aimed_rays(3 / roots, dimension), stats.chi.sf(roots, dimension)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tolerance", [0.02, 1e-4])
def test_one_root_is_found_to_the_tolerance(shape, tolerance, rng):
    model, rays, exact = plane_rays(shape)
    found, masses = scan(model, rays, exact.mean(), rng, tolerance=tolerance)
    assert np.isposinf(found.upper).all()
    assert np.abs(masses - exact).sum() <= tolerance * exact.sum()


@pytest.mark.parametrize(("dimension", "nearest"), [(2, 9.0), (100, 13.0), (1000, 35.0)])
def test_the_range_follows_the_dimension_and_the_tail(dimension, nearest, rng):
    model, rays, exact = plane_rays("linear", dimension, nearest)
    _, masses = scan(model, rays, exact.mean(), rng)
    assert np.abs(masses - exact).sum() <= 0.02 * exact.sum()


def test_calls_are_few_batched_and_never_repeated(rng):
    model, rays, exact = plane_rays("linear", size=400)
    scan(model, rays, exact.mean(), rng)
    points = model.points
    assert len(np.unique(points, axis=0)) == len(points)
    # 3.5 points of grid, and at most two to find and confirm a linear root.
    assert len(points) <= 6 * len(rays)
    assert len(model.batches) <= 6


def test_safe_rays_cost_only_the_grid_and_stay_where_the_mass_is(rng):
    model = Recorder(lambda u: 3 - u[:, 0], 3)
    found, _ = scan(model, aimed_rays(np.linspace(-1, -0.01, 50), 3), 1e-3, rng, AdaptiveTracer(4))
    assert len(found.ray) == 0
    assert len(model.batches[0]) == len(model.points) == 5 * 50
    assert 1e-7 < stats.chi.sf(np.linalg.norm(model.points, axis=1).max(), 3) < 1e-5


@pytest.mark.parametrize(
    "edges",
    [
        [(2.0, 3.0)],
        [(1.0, 1.8), (2.6, 3.4), (4.2, np.inf)],
        [(-np.inf, 1.2)],
        [(-np.inf, 0.9), (2.5, np.inf)],
    ],
    ids=["bounded", "five roots", "failing origin", "failing origin and tail"],
)
def test_a_fine_grid_finds_every_root(edges, rng):
    model, rays = Recorder(shells(*edges), 3), directions(20, 3, rng)
    found, _ = scan(model, rays, 0.1, rng, AdaptiveTracer(16), tolerance=1e-5)
    lower, upper = np.tile(np.maximum(edges, 0.0), (20, 1)).T
    assert found.ray.tolist() == np.arange(20).repeat(len(edges)).tolist()
    assert_allclose([found.lower, found.upper], [lower, upper], atol=2e-3)
    assert np.all(found.factor == 1)


@pytest.mark.parametrize(("dimension", "inner", "outer"), [(3, 3, 3.2), (2, 1, 1.6), (50, 9, 9.3)])
def test_a_stretch_thinner_than_the_grid_is_weighed_without_bias(dimension, inner, outer, rng):
    exact, model = chi_mass(inner, outer, dimension), Recorder(shells((inner, outer)), dimension)
    _, masses = scan(model, directions(4000, dimension, rng), exact, rng)
    assert np.mean(masses > 0) < 0.8
    assert_mean(masses, exact, slack=0.01 * exact)


def test_a_stretch_that_touches_a_safe_origin_is_weighed_without_bias(rng):
    def margin(u):
        # A strict comparison turns a margin of zero into the smallest positive one.
        values = np.linalg.norm(u - [1.0, 0.0, 0.0], axis=1) - 1
        return np.where(values == 0, np.finfo(float).tiny, values)

    cosines = rng.uniform(0.0, 1.0, 2000)
    exact = stats.chi.cdf(2 * cosines, 3)
    _, masses = scan(Recorder(margin, 3), aimed_rays(cosines, 3), exact.mean(), rng)
    assert_mean(masses - exact, 0.0, slack=0.01 * exact.mean())


def test_a_thin_gap_in_a_stretch_leaves_no_bias(rng):
    edges = np.array([(3.0, 3.1), (3.11, np.inf)])
    exact, model = chi_mass(*edges.T, 3).sum(), Recorder(shells(*edges), 3)
    # One tracer, as in a run: it must first notice that rays are broken up.
    tracer = AdaptiveTracer()
    means = [scan(model, directions(200, 3, rng), exact, rng, tracer)[1].mean() for _ in range(60)]
    assert_mean(means, exact, slack=0.01 * exact)


def test_a_thin_safe_stretch_is_weighed_without_bias(rng):
    exact = chi_mass(3.5, 3.7, 3)
    model = Recorder(shells((-np.inf, 3.5), (3.7, np.inf)), 3)
    _, masses = scan(model, directions(2000, 3, rng), 1 - exact, rng)
    assert_mean(1 - masses, exact, slack=0.01 * exact)


@pytest.mark.parametrize("outer", [np.inf, 6.0])
def test_the_stretch_around_a_failing_point_serves_both_widths(outer, rng):
    model, table_rays = Recorder(shells((4.0, outer)), 3), directions(50, 3, rng)
    table = RayTable(model, table_rays)
    table.evaluate(np.arange(50), rng.uniform(4.0, 6.0, 50), anchor=True)
    found = AdaptiveTracer().trace_anchored(
        model, table, RadialLaw(3, 3.0), lambda _: RadialLaw(3), rng
    )
    assert found.ray.tolist() == list(range(50))
    for sigma in (1.0, 3.0):
        masses = chi_mass(found.lower, found.upper, 3, sigma)
        assert np.abs(masses / chi_mass(4.0, outer, 3, sigma) - 1).mean() < 0.02


def test_a_root_at_the_origin_is_not_chased(rng):
    model, cosines = Recorder(lambda u: np.finfo(float).tiny - u[:, 0], 3), np.linspace(-1, 1, 100)
    _, masses = scan(model, aimed_rays(cosines, 3), 0.5, rng)
    assert_allclose(masses, cosines > 0, atol=0.01)
    assert len(model.points) < 8 * len(cosines)


AWKWARD = {
    "steep mode": lambda u: np.minimum(4 + u[:, 1], 30 * (3.5 - u[:, 0])),
    "flat mode": lambda u: np.minimum(0.002 * (30 + u[:, 1]), 3.5 - u[:, 0]),
    "saturating": lambda u: stats.norm.sf(u[:, 0]) - stats.norm.sf(3.5),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("sigma", [1.05, 3.0])
def test_a_misleading_first_guess_does_not_spoil_the_ratio_of_masses(name, sigma, rng):
    roots = 3.5 + 2 * rng.random(100) ** 2
    model, law = Recorder(AWKWARD[name], 3), RadialLaw(3, sigma)
    table = RayTable(model, aimed_rays(3.5 / roots, 3))
    table.evaluate(np.arange(100), law.sample(roots, np.full(100, np.inf), rng), anchor=True)

    def next_law(found):
        return RadialLaw(3, next_magnification(found, law, 0.5))

    found = AdaptiveTracer().trace_anchored(model, table, law, next_law, rng)
    widths = next_law(found).sigma, sigma
    ours = np.divide(*(chi_mass(found.lower, found.upper, 3, width) for width in widths))
    exact = np.divide(*(chi_mass(roots, np.inf, 3, width) for width in widths))
    assert ours.sum() == pytest.approx(exact.sum(), rel=0.02)
