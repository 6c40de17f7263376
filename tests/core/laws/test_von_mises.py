"""The von Mises-Fisher laws from which importance sampling draws its directions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from otdirectional._core.laws.von_mises import Mixture, log_normaliser
from tests.core.helpers import assert_follows, assert_mean, directions

ANGLES = np.linspace(0, np.pi, 20_001)[1:-1]


def log_angle_density(dimension, kappa):
    """Of the angle to the mean direction, up to a constant."""
    return kappa * np.cos(ANGLES) + (dimension - 2) * np.log(np.sin(ANGLES))


def test_the_normaliser_matches_closed_forms():
    kappa = np.array([1e-6, 0.5, 30.0, 1e6])
    log_cosh = np.logaddexp(kappa, -kappa) - np.log(2)
    log_sinh_over_kappa = kappa + np.log(-np.expm1(-2 * kappa) / (2 * kappa))
    assert_allclose(log_normaliser(1, kappa), log_cosh, rtol=1e-12, atol=1e-12)
    assert_allclose(log_normaliser(3, kappa), log_sinh_over_kappa, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("dimension", [4, 100, 1000])
def test_the_normaliser_matches_quadrature(dimension):
    kappas = np.array([0.0, 1e-3, 2.0, 60.0, 150.0, 5000.0])
    areas = np.array([special.logsumexp(log_angle_density(dimension, k)) for k in kappas])
    assert_allclose(log_normaliser(dimension, kappas), areas - areas[0], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("dimension", "kappa"), [(2, 3.0), (3, 0.0), (3, 1e4), (10, 25.0), (300, 80.0)]
)
def test_samples_follow_the_law(dimension, kappa, rng):
    mean, across = np.linalg.qr(rng.standard_normal((dimension, 2)))[0].T
    drawn = Mixture(np.ones(1), mean[None], np.array([kappa])).sample(4000, rng)
    assert_allclose(np.linalg.norm(drawn, axis=1), 1.0)
    density = special.softmax(log_angle_density(dimension, kappa))
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    angles = np.arccos(np.clip(drawn @ mean, -1, 1))
    assert_follows(angles, lambda angle: np.interp(angle, ANGLES, cdf))
    sideways = drawn @ across / np.sin(angles)
    assert_mean(sideways, 0.0)
    assert_mean(sideways**2, 1 / (dimension - 1), slack=1e-6)


def test_the_density_is_relative_to_the_uniform_law(rng):
    means, rays = directions(2, 4, rng), directions(10, 4, rng)
    mixture = Mixture(np.array([0.8, 0.2]), means, np.array([12.0, 1.5]))
    density = 0.8 * stats.vonmises_fisher(means[0], 12.0).pdf(rays)
    density += 0.2 * stats.vonmises_fisher(means[1], 1.5).pdf(rays)
    sphere_area = 2 * np.pi**2
    assert_allclose(np.exp(mixture.log_ratio(rays)), density * sphere_area)


@pytest.mark.parametrize("dimension", [1, 2, 6])
def test_weighted_samples_of_a_mixture_are_uniform(dimension, rng):
    focus = Mixture(np.array([0.7, 0.3]), directions(2, dimension, rng), np.array([9.0, 0.7]))
    mixture = Mixture.blend([(0.8, focus), (0.2, Mixture.uniform(dimension))])
    drawn = mixture.sample(20_000, rng)
    weights = np.exp(-mixture.log_ratio(drawn))
    assert_mean(weights, 1.0)
    assert_mean(weights[:, None] * drawn, 0.0)
    assert_mean(weights[:, None] * drawn**2, 1 / dimension)
