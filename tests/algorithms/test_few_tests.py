"""Laws that come from a few tests."""

import numpy as np
import openturns as ot
import pytest

from tests.scenarios import joint
from tests.studies import DIS, Guided, Phi, assert_near, formula, formula_event, run


def posterior():
    """A prior N(10, 0.5) and one datum of 10.4 with an error of 0.5."""
    compound = getattr(ot, "CompoundDistribution", None) or ot.DeconditionedDistribution
    datum = compound(ot.Normal(), ot.Normal(10, 0.5), formula(["x0", "0.5"], 1))
    return ot.PosteriorDistribution(datum, [[10.4]])


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(ot, "PosteriorDistribution"), reason="OpenTURNS lacks it")
@pytest.mark.parametrize("cls", [Guided, DIS])
def test_a_posterior_is_an_input_like_any_other(cls):
    def law(load):
        return joint(posterior(), ot.Normal(0, 0.5), ot.Normal(load, 0.8))

    deviation = np.sqrt(0.125 + 0.25 + 0.64)
    result = run(cls(formula_event("x0 + x1 - x2", law(6.0))))
    assert_near(result, Phi(-4.2 / deviation))
    assert_near(result.computeProbabilityUnder(law(6.1)), Phi(-4.1 / deviation))
    assert [len(point) for point in result.getEventProbabilitySensitivity()] == [0, 2, 2, 0]
    assert result.asDict()["inputs"][0]["parameters"] == {}
