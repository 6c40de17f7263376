"""Whole studies on laws whose transformation needs mending, or overflows far out."""

import numpy as np
import openturns as ot
import pytest

from tests.studies import DIS, SDIS, Phi, assert_agree, formula_event, run


def mixed_load(unit):
    low = np.log(unit)
    load = ot.Mixture([ot.LogNormal(low, 0.2), ot.LogNormal(0.5 + low, 0.3)], [0.7, 0.3])
    inputs = ot.JointDistribution([load, ot.LogNormal(np.log(6 * unit), 0.15)])
    return formula_event("x1 - x0", inputs), 1.7625e-5


def reordered_blocks():
    blocks = [ot.NormalCopula(ot.CorrelationMatrix(2, [1, r, r, 1])) for r in (0.8, 0.1)]
    copula = ot.MarginalDistribution(ot.BlockIndependentCopula(blocks), [0, 2, 1, 3])
    inputs = ot.JointDistribution([ot.Normal()] * 4, copula)
    return formula_event("6.5 - x0 - x2", inputs), Phi(-6.5 / np.sqrt(3.6))


STUDIES = {
    "mixture in tiny units": lambda: mixed_load(1e-12),
    "mixture in huge units": lambda: mixed_load(1e18),
    "reordered blocks": reordered_blocks,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_right_with_no_warning(cls, name):
    event, truth = STUDIES[name]()
    # Uniform rays among four inputs need more than the default number.
    settings = {} if cls in (DIS, SDIS) else {"MaximumOuterSampling": 5000}
    results = [run(cls(event), **settings) for _ in range(4)]
    assert_agree(results, truth)
    assert sum(result.isReliable() for result in results) >= 3
