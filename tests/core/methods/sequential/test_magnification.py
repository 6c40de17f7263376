"""The weights between two widths, and the choice of the next one (Cheng and co-authors, 2023)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from otdirectional._core.estimates.level_weights import log_mass_ratio, selection_bias
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.sequential.steps import next_magnification
from tests.core.helpers import chi_mass, stretches


def paper_weights(roots, dimension, sigma, following):
    """Eqs. 21 and 22, from the roots of the limit state that is not magnified."""
    current = roots / sigma
    moved = current * sigma / following
    return stats.chi2.sf(moved**2, dimension) / stats.chi2.sf(current**2, dimension)


@pytest.mark.parametrize(("dimension", "nearest"), [(2, 4.0), (10, 6.0), (1000, 95.0)])
def test_weights_are_the_papers(dimension, nearest):
    roots = nearest + np.array([0.0, 0.3, 2.0, 7.0])
    found = log_mass_ratio(stretches(roots), RadialLaw(dimension, 3.0), 2.2)
    assert_allclose(np.exp(found), paper_weights(roots, dimension, 3.0, 2.2), rtol=1e-9)


def test_stretches_of_one_ray_share_its_mass():
    lower, upper = np.array([2.0, 6.0, 0.0]), np.array([3.0, np.inf, 1.5])
    found = log_mass_ratio(stretches(lower, upper, [0, 0, 1]), RadialLaw(3, 3.0), 1.5)
    a, b, c = chi_mass(lower, upper, 3, 3.0)
    assert_allclose(np.exp(found), chi_mass(lower, upper, 3, 1.5) / [a + b, a + b, c])


def test_a_single_point_weighs_the_ratio_of_the_densities():
    found = log_mass_ratio(stretches([4.0], 4.0), RadialLaw(3, 3.0), 1.5)
    expected = stats.chi.pdf(4, 3, scale=1.5) / stats.chi.pdf(4, 3, scale=3)
    assert_allclose(np.exp(found), expected, rtol=1e-5)


@pytest.mark.parametrize(("dimension", "nearest"), [(2, 6.0), (10, 8.0), (1000, 90.0)])
@pytest.mark.parametrize("target", [0.5, 1.5])
def test_the_next_width_gives_the_target_variation(dimension, nearest, target):
    roots = nearest + np.linspace(0, 8, 100)
    expected = optimize.brentq(
        lambda s: stats.variation(paper_weights(roots, dimension, 3.0, s)) - target,
        2.0 if dimension == 1000 else 1.0,
        3.0,
    )
    found = next_magnification(stretches(roots), RadialLaw(dimension, 3.0), target)
    assert found == pytest.approx(expected, rel=2e-3)


def test_the_width_goes_to_one_when_the_weights_allow():
    roots = np.linspace(4.0, 4.5, 50)
    assert stats.variation(paper_weights(roots, 2, 3.0, 1.0)) < 1.5
    assert next_magnification(stretches(roots), RadialLaw(2, 3.0), 1.5) == 1.0


def test_a_width_below_one_grows():
    upper = np.linspace(0.3, 2.0, 60)

    def excess(sigma):
        weights = stats.chi.cdf(upper, 4, scale=sigma) / stats.chi.cdf(upper, 4, scale=0.2)
        return stats.variation(weights) - 0.5

    found = next_magnification(stretches(0.0, upper), RadialLaw(4, 0.2), 0.5)
    assert found == pytest.approx(optimize.brentq(excess, 0.2, 1.0), rel=2e-3)


def test_the_selection_bias_is_the_one_that_a_jackknife_measures():
    roots = 6 + stats.expon.ppf((np.arange(300) + 0.5) / 300, scale=3)

    def weights(rays, sigma):
        return np.exp(rays**2 / 18 - rays**2 / (2 * sigma**2))

    def chosen(rays):
        def excess(sigma):
            values = weights(rays, sigma)
            return values.std() / values.mean() - 1.0

        return optimize.brentq(excess, 1.0, 3.0)

    def relative_error(rays):
        sigma = chosen(rays)
        return weights(rays, sigma).mean() / weights(roots, sigma).mean() - 1

    expected = 299 * np.mean([relative_error(np.delete(roots, ray)) for ray in range(300)])
    found = selection_bias(stretches(roots), RadialLaw(2, 3.0), chosen(roots))
    # The two agree to first order in one over the number of rays.
    assert found == pytest.approx(expected, rel=0.05)
