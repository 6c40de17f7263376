"""The chi law of the radius, from its bulk to tails that underflow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from otdirectional._core.laws.radial import RadialLaw
from tests.core.helpers import assert_follows, chi_mass

# Dimension, lower and upper radius. Several of these masses are below the smallest float.
TAILS = [
    (1, 9.0, np.inf),
    (1, 45.0, np.inf),
    (3, 40.0, 40.01),
    (7, 60.0, np.inf),
    (100, 1.0, 2.0),
    (1000, 31.0, 33.0),
    (1000, 40.0, np.inf),
    (1000, 70.0, np.inf),
    (1000, 0.0, 5.0),
    (1000, 4.99, 5.0),
]


def log_mass_by_quadrature(dimension, lower, upper):
    """The density is divided by its peak, so the integral is of order one."""
    peak = np.clip(np.sqrt(dimension - 1), lower, upper)

    def relative(r):
        return np.exp((dimension - 1) * np.log(r / peak) - (r**2 - peak**2) / 2)

    area = integrate.quad(relative, lower, min(upper, peak + 8), epsabs=0, epsrel=1e-11)[0]
    return np.log(area) + stats.chi.logpdf(peak, dimension)


@pytest.mark.parametrize("dimension", [1, 2, 5, 1000])
@pytest.mark.parametrize("sigma", [0.4, 1.0, 3.0])
def test_masses_are_those_of_the_scaled_chi_law(dimension, sigma):
    edges = stats.chi.ppf([0, 0.01, 0.3, 0.6, 0.999, 1], dimension, scale=sigma)
    masses = RadialLaw(dimension, sigma).mass(edges[:-1], edges[1:])
    assert_allclose(masses, [0.01, 0.29, 0.3, 0.399, 0.001], rtol=1e-9)


def test_far_tails_match_closed_forms():
    radii = np.array([0.5, 9.0, 35.0, 37.0, 100.0, 1e4])
    assert_allclose(RadialLaw(1).log_sf(radii), np.log(2) + special.log_ndtr(-radii), rtol=1e-12)
    assert_allclose(RadialLaw(2).log_sf(radii), -(radii**2) / 2, rtol=1e-12)
    assert_allclose(RadialLaw(4).log_sf(radii), np.log1p(radii**2 / 2) - radii**2 / 2, rtol=1e-12)


@pytest.mark.parametrize(("dimension", "lower", "upper"), TAILS)
def test_tail_masses_match_quadrature(dimension, lower, upper):
    found = RadialLaw(dimension).log_mass(np.array([lower]), np.array([upper]))
    assert_allclose(found, log_mass_by_quadrature(dimension, lower, upper), rtol=0, atol=1e-8)


def test_an_empty_interval_has_no_mass():
    ends = np.array([0.0, 1.0, 50.0, np.inf])
    assert RadialLaw(3).mass(ends, ends).tolist() == [0.0] * 4


@pytest.mark.parametrize(("dimension", "lower", "upper"), TAILS)
def test_a_quantile_has_its_share_of_the_mass_below_it(dimension, lower, upper):
    levels, sigma = np.array([0.001, 0.3, 0.95]), 2.5
    ends = np.full(3, sigma * lower), np.full(3, sigma * upper)
    radii = RadialLaw(dimension, sigma).quantile(levels, *ends) / sigma
    below = np.array([log_mass_by_quadrature(dimension, lower, radius) for radius in radii])
    shares = np.exp(below - log_mass_by_quadrature(dimension, lower, upper))
    assert_allclose(shares, levels, rtol=1e-6)


def test_inverses_reach_masses_that_underflow():
    law, log_masses = RadialLaw(2), np.array([-1.0, -50.0, -660.0, -1e5, -np.inf])
    assert_allclose(law.inverse_log_sf(log_masses), np.sqrt(-2 * log_masses), rtol=1e-10)
    small = np.array([-50.0, -660.0, -np.inf])
    assert_allclose(law.inverse_log_cdf(small), np.sqrt(2) * np.exp(small / 2), rtol=1e-10)


@pytest.mark.parametrize("dimension", [1, 10, 1000])
def test_a_stretch_that_starts_very_far_out_has_its_median_at_its_start(dimension):
    lower = np.geomspace(1e6, 1e100, 200)
    medians = RadialLaw(dimension).quantile(np.full(200, 0.5), lower, np.full(200, np.inf))
    assert_allclose(medians, lower, rtol=1e-11)


@pytest.mark.parametrize(
    ("dimension", "sigma", "lower", "upper"),
    [(3, 1.0, 0.2, 1.1), (3, 3.0, 4.0, 9.0), (10, 1.0, 12.0, np.inf), (1000, 2.0, 75.0, np.inf)],
)
def test_truncated_samples_follow_their_law(dimension, sigma, lower, upper, rng):
    radii = RadialLaw(dimension, sigma).sample(np.full(3000, lower), np.full(3000, upper), rng)
    total = chi_mass(lower, upper, dimension, sigma)
    assert np.all((lower <= radii) & (radii <= upper))
    assert_follows(radii, lambda r: chi_mass(lower, r, dimension, sigma) / total)


def test_each_sample_has_its_own_truncation_even_beyond_underflow(rng):
    lower = rng.uniform(1, 80, 3000)
    radii = RadialLaw(2).sample(lower, np.full(3000, np.inf), rng)
    # In the plane, half the squared radius is exponential, hence without memory.
    assert_follows((radii**2 - lower**2) / 2, stats.expon.cdf)
