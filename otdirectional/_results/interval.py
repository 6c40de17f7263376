"""The law that describes an estimate's uncertainty."""

import numpy as np
import openturns as ot
from scipy import special

# With no estimate, any order of magnitude that the methods can reach is possible.
_LOG_SMALLEST = -50.0


def unknown_law() -> ot.Distribution:
    return ot.Distribution(ot.LogUniform(_LOG_SMALLEST, 0.0))


def log_width(probability: float, variance: float, freedom: float) -> float:
    """Standard deviation of the logarithm, widened so that its 95 % interval is Student's."""
    widening = special.stdtrit(min(freedom, 1e9), 0.975) / special.ndtri(0.975)
    return float(widening * np.sqrt(np.log1p((np.sqrt(variance) / probability) ** 2)))


def estimate_law(probability: float, variance: float, freedom: float) -> ot.Distribution:
    """A log-normal law with the estimate as its median, since rare-event errors are factors."""
    if probability <= 0:
        return unknown_law()
    width = log_width(probability, variance, freedom)
    if width < 1e-12:
        return ot.Distribution(ot.Dirac(probability))
    law = ot.LogNormal(float(np.log(probability)), width)
    if np.log(probability) + 6 * width > 0:
        law = ot.TruncatedDistribution(law, 1.0, ot.TruncatedDistribution.UPPER)
    return ot.Distribution(law)
