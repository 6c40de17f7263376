"""The law that describes an estimate's uncertainty."""

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import TINY, Array
from otdirectional._model.openturns.defaults import default

# With no estimate, any order of magnitude that the methods can reach is possible.
_LOG_SMALLEST = -50.0
# OpenTURNS' quantiles resolve this width, and would stumble on an atom.
_JUST_BELOW = 1e-9


def confidence_level(level: float | None) -> float:
    """Checked, and by default OpenTURNS'."""
    key = "ProbabilitySimulationResult-DefaultConfidenceLevel"
    return _checks.level(default(key) if level is None else level)


def unknown_law() -> ot.Distribution:
    return ot.Distribution(ot.LogUniform(_LOG_SMALLEST, 0.0))


def student_widening(freedom: Array | float) -> Array:
    """The factor that turns a normal 95 % interval into Student's."""
    return np.asarray(special.stdtrit(np.minimum(freedom, 1e9), 0.975) / special.ndtri(0.975))


def log_width(probability: Array | float, variance: Array | float, freedom: Array | float) -> Array:
    """Standard deviation of the logarithm, widened so that its 95 % interval is Student's."""
    return student_widening(freedom) * np.sqrt(np.log1p((np.sqrt(variance) / probability) ** 2))


def bounds(probabilities: Array, variances: Array, freedom: Array, level: float) -> Array:
    """The central interval of each ``estimate_law``, as two columns."""
    widths = np.maximum(log_width(probabilities, variances, freedom), TINY)[:, None]
    scores = special.ndtri([(1 - level) / 2, (1 + level) / 2])
    return np.asarray(np.minimum(probabilities[:, None] * np.exp(widths * scores), 1.0))


def estimate_law(probability: float, variance: float, freedom: float) -> ot.Distribution:
    """A log-normal law with the estimate as its median, since rare-event errors are factors.

    What lies beyond 1 is put just below it. Cut off, it would leave 1 outside every interval.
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
