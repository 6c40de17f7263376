"""The error of T_k, the level of its noise, and what it can rank."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from tests.studies import ADS, formula_event, run

THREE_OF_SIX = "3 - (x1 - x3 + x4) / sqrt(3)"
QUICK = {"MaximumOuterSampling": 250, "MaximumCoefficientOfVariation": 0.0}


@pytest.mark.slow
@pytest.mark.parametrize("margin", [THREE_OF_SIX, "3 - 0.9 * x0 - 0.4 * x1 - 0.1 * x2"])
def test_the_deviation_is_the_scatter_and_idle_inputs_stay_below_their_noise(margin):
    results = [run(ADS(formula_event(margin, 6)), **QUICK) for _ in range(60)]
    statistics, deviations, noises = (
        np.array([getattr(result, f"getTStatistic{name}")() for result in results])
        for name in ("", "StandardDeviation", "NoiseLevel")
    )
    ratios = np.sqrt((deviations**2).mean(axis=0)) / statistics.std(axis=0, ddof=1)
    # The scatter of 60 runs is known to about 12 %, and its mean over the inputs to about 8 %.
    assert ratios.mean() == pytest.approx(1.0, abs=0.3)
    assert (statistics[:, 5] > noises[:, 5]).sum() <= stats.binom.isf(1e-3, 60, 0.05)


def test_a_saturated_statistic_says_so_and_the_tail_factors_choose():
    event = formula_event("6 - 0.35 * x0 - 0.35 * x1 - 0.6 * x2 - 0.63 * x3", 4)
    settings = {"PartialStratification": True, "MaximumStratificationDimension": 2}
    result = run(ADS(event), **settings, MaximumOuterSampling=2000)
    assert list(result.getTStatisticRanks()) == [1] * 4
    assert "T_k cannot rank" in str(result)
    assert list(result.getStratifiedInputs()) == [2, 3]


def test_inputs_that_differ_get_ranks_of_their_own():
    result = run(ADS(formula_event("3 - x1", 3)))
    assert list(result.getTStatisticRanks()) == [2, 1, 2]
    assert "cannot rank" not in str(result)


def test_rotated_axes_do_not_bear_the_inputs_names():
    result = run(ADS(formula_event("3 - x0", 3)), QuadrantOrientation=[3.0, 0.0, 0.0])
    axes = np.array(result.getQuadrantAxes())
    assert list(result.getTStatistic().getDescription()) == ["axis 0", "axis 1", "axis 2"]
    assert axes @ axes.T == pytest.approx(np.eye(3))
    assert axes.sum(axis=0) / np.sqrt(3) == pytest.approx([1, 0, 0])
    assert "rotated axes" in str(result)


def test_the_table_and_the_picture_show_the_error_and_the_noise():
    algorithm = ADS(formula_event(THREE_OF_SIX, 6))
    result = run(algorithm, **QUICK)
    deviation = algorithm.getTStatisticStandardDeviation()
    assert isinstance(deviation, ot.PointWithDescription)
    assert f"{deviation[1]:.3g}" in str(result)
    assert f"{result.getTStatisticNoiseLevel()[1]:.3g}" in str(result)
    assert "reached by noise alone" in result.drawTStatistic().getLegends()
