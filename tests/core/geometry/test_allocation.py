"""The share of the rays that each stratum gets."""

import numpy as np

from otdirectional._core.geometry.allocation import optimal_allocation


def test_a_stratum_with_no_failing_ray_is_still_sampled():
    allocation = optimal_allocation(np.zeros(10, dtype=int), np.ones(10), 100, 4)
    assert allocation[0] > 0.8
    assert allocation.min() > 0.01


def test_one_lucky_ray_does_not_starve_another_failing_stratum():
    shares = np.append(1000.0, np.ones(39))
    assert optimal_allocation(np.arange(40) // 20, shares, 200, 2)[1] > 0.25


def test_a_stratum_whose_rays_all_agree_is_not_taken_as_exact():
    strata = np.repeat([0, 1], [10, 5])
    assert optimal_allocation(strata, np.ones(15), 20, 2)[0] > 0.25
