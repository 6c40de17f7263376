"""The deterministic pieces of integrals and curves, exactly."""

import numpy as np
import pytest

from otdirectional._core.estimates.exceedance import Curve, curve_of, quantiles
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints


def evidence(values, copies=1):
    """Of independent units with these values, each made of some identical points."""
    size = len(values)
    weights, units = (values / size / copies).repeat(copies), np.arange(size).repeat(copies)
    sample = WeightedPoints(np.empty((len(units), 0)), weights, units)
    return Evidence(sample, values.mean(), values.var() / size, size - 1)


def test_the_variance_is_that_of_the_units_products(rng):
    values, heights = rng.exponential(size=5000), rng.normal(2, 1, 5000)
    found = evidence(values).integrals(heights[:, None])
    assert found.values[0] == pytest.approx((values * heights).mean())
    assert found.variances[0] == pytest.approx((values * heights).var() / 5000, rel=0.01)


def test_free_points_do_not_shrink_the_error(rng):
    values, heights = rng.exponential(size=50), rng.normal(2, 1, (50, 1))
    once, often = (
        evidence(values).integrals(heights),
        evidence(values, 9).integrals(heights.repeat(9, axis=0)),
    )
    assert often.variances == pytest.approx(once.variances)


def test_quantiles_are_values_that_occur():
    found = quantiles(
        np.array([3.0, 1, 2]), np.array([0.5, 0.25, 0.25]), np.array([0.1, 0.5, 0.6, 2])
    )
    assert found.tolist() == [1, 2, 3, 3]


def test_a_curve_jumps_at_a_shared_value():
    curve, _ = curve_of(evidence(np.ones(4)), np.array([0.0, 1, 1, 2]), np.array([0.0, 1]))
    assert curve.levels.tolist() == [1, np.nextafter(1, 0), 0]
    assert curve.probabilities == pytest.approx([0.75, 0.25, 0.25])


def test_the_monotone_curve_pools_levels_by_their_precision():
    found = np.exp([-1.0, -4, -3, -5])
    curve = Curve(-np.arange(4.0), found, found**2 * [1, 1, 3, 1], np.full(4, 9))
    assert np.log(curve.monotone()) == pytest.approx([-1, -3.75, -3.75, -5])
