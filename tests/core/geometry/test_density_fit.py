"""The mixture that is fitted to failing rays."""

import numpy as np
import pytest

from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.laws.von_mises import Mixture, concentration, plane_spread
from tests.core.helpers import directions


def around(normal, size, rng, distance=4.0):
    plane = Mixture.around_planes(np.array([normal], float), np.array([distance]), np.ones(1))
    return plane.sample(size, rng)


def fitted(rays, basis, rng, shares=None, families=None):
    shares = np.ones(len(rays)) if shares is None else shares
    training = TrainingRays.counting_as(len(rays), rays, shares, families)
    return fit_mixture(training, basis, 4.0, rng)


def weight_towards(mixture, normal):
    return mixture.weights @ (mixture.means @ normal > 0.7)


def test_one_heavy_ray_does_not_take_over(rng):
    rays = np.vstack([[0, 0, 1], around([1, 0, 0], 100, rng)])
    mixture = fitted(rays, np.eye(3), rng, np.append(400.0, np.ones(100)))
    assert weight_towards(mixture, [1, 0, 0]) > 0.6


def test_rays_that_coincide_give_a_component_of_some_width(rng):
    mixture = fitted(np.tile([1.0, 0, 0], (5, 1)), np.eye(3), rng)
    assert mixture.concentrations.max() < 5 * concentration(3, plane_spread(3, 4.0))


def test_a_region_with_few_rays_gets_more_than_its_share(rng):
    rays = np.vstack([around([1, 0, 0], 196, rng), np.tile([-1.0, 0, 0], (4, 1))])
    assert weight_towards(fitted(rays, np.eye(3), rng), [-1, 0, 0]) > 0.03


@pytest.mark.parametrize("copies", [1, 5])
def test_among_many_inputs_the_noise_of_a_mean_is_not_believed(copies, rng):
    normal = np.eye(1, 1000)
    rays = around(normal[0], 40, rng).repeat(copies, axis=0)
    mixture = fitted(rays, normal, rng, families=np.arange(40).repeat(copies))
    assert mixture.weights @ mixture.means[:, 0] > 0.9


def test_rays_with_no_common_direction_give_a_nearly_uniform_law(rng):
    mixture = fitted(np.eye(20), np.empty((0, 20)), rng)
    assert np.abs(mixture.log_ratio(directions(50, 20, rng))).max() < 0.1
