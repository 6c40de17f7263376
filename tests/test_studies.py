"""The check that most tests rest on can fail."""

from types import SimpleNamespace

import pytest

from tests.studies import assert_agree


def results(ratios, error=0.1):
    return [
        SimpleNamespace(
            getProbabilityEstimate=lambda r=r: r, getVarianceEstimate=lambda r=r: (error * r) ** 2
        )
        for r in ratios
    ]


@pytest.mark.parametrize("ratios", [(0.5, 0.5, 0.5, 1.0), (0.5, 0.5, 1.0, 1.0), (0.6,) * 4])
def test_runs_that_miss_a_region_do_not_agree(ratios):
    with pytest.raises(AssertionError):
        assert_agree(results(ratios), 1.0)


def test_runs_within_their_errors_agree():
    assert_agree(results((0.85, 1.0, 1.1, 1.15)), 1.0)
