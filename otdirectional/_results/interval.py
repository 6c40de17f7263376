"""The law that describes an estimate's uncertainty."""

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.verify.interval import log_width
from otdirectional._model.openturns.defaults import default

# With no estimate, any order of magnitude that the methods can reach is possible.
_LOG_SMALLEST = -50.0
# OpenTURNS' quantiles resolve this width, and would stumble on an atom.
_JUST_BELOW = 1e-9


def confidence_level(level: float | None) -> float:
    """Return the level once it is checked, or OpenTURNS' default if there is none."""
    key = "ProbabilitySimulationResult-DefaultConfidenceLevel"
    return _checks.level(default(key) if level is None else level)


def unknown_law() -> ot.Distribution:
    return ot.Distribution(ot.LogUniform(_LOG_SMALLEST, 0.0))


def estimate_law(probability: float, variance: float, freedom: float) -> ot.Distribution:
    """Return a log-normal law whose median is the estimate, since rare-event errors are factors.

    The mass beyond 1 is put just below 1, since a truncation would leave 1 outside every interval.
    """
    if probability <= 0:
        return unknown_law()
    width = float(log_width(probability, variance, freedom))
    if width < 1e-12:
        return ot.Distribution(ot.Dirac(probability))
    law = ot.LogNormal(float(np.log(probability)), width)
    if np.log(probability) + 6 * width > 0:
        beyond = law.computeComplementaryCDF(1.0)
        below = ot.TruncatedDistribution(law, 1.0, ot.TruncatedDistribution.UPPER)
        law = ot.Mixture([below, ot.Uniform(1 - _JUST_BELOW, 1.0)], [1 - beyond, beyond])
    return ot.Distribution(law)


def central_interval(law: ot.Distribution, level: float) -> tuple[float, float]:
    return law.computeQuantile((1 - level) / 2)[0], law.computeQuantile((1 + level) / 2)[0]
