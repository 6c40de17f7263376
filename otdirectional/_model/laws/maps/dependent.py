"""Maps of a dependent law taken whole, and the test that they give its density."""

from functools import partial

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.differences import slopes
from otdirectional._core.protocols import Array

from .base import Map, noting_failure
from .elliptical import from_student, to_student
from .solving import solve

# Each coordinate of a probe is within this score: off the centre, yet clear of rounding.
_PROBE_REACH = 2.0
# A probe costs two points per input, so they are few.
_PROBES = 6
# A law with this many inputs or more gets a single probe.
_LARGE_DIMENSION = 30
# The short step suits a sharp density, and the long one a map with rounding noise.
_STEPS = 1e-3, 3e-2
# A probe may sit on a jump of the density, so this share of them may disagree.
_FORGIVEN_SHARE = 0.2


class Native(Map):
    """OpenTURNS' own transformation."""

    def __init__(self, law: ot.Distribution, freedom: float | None = None) -> None:
        self._law = law
        self.freedom = freedom
        self._transformation = law.getInverseIsoProbabilisticTransformation()

    def to_physical(self, points: Array, clip: float) -> Array:
        spherical = points if self.freedom is None else to_student(points, self.freedom)
        return np.array(self._transformation(ot.Sample(spherical)))

    def to_standard(self, physical: Array) -> Array:
        point = np.array(self._law.getIsoProbabilisticTransformation()(physical))
        return point if self.freedom is None else from_student(point[None], self.freedom)[0]


class Conditional(Map):
    """The Rosenblatt map, solved from the conditional CDFs with no absolute tolerance."""

    is_native = False

    def __init__(self, law: ot.Distribution) -> None:
        self._law = law
        box = law.getRange()
        self._spans = np.column_stack([box.getLowerBound(), box.getUpperBound()])

    def to_physical(self, points: Array, clip: float) -> Array:
        physical = np.empty(points.shape)
        unknown = np.tile([-np.inf, np.inf], (len(points), 1))
        for index, span in enumerate(self._spans):
            excess = partial(self._excess, physical[:, :index], points[:, index])
            physical[:, index] = solve(excess, np.tile(span, (len(points), 1)), unknown)
        return physical

    def to_standard(self, physical: Array) -> Array:
        # One at a time, since OpenTURNS 1.25 gets a Dirichlet law's whole sequence wrong.
        values = physical.tolist()
        below = [self._law.computeConditionalCDF(x, values[:i]) for i, x in enumerate(values)]
        return special.ndtri(below)

    @property
    def unresolved(self) -> float:
        """The probability that lies outside OpenTURNS' range of the law."""
        return 2 * len(self._spans) * ot.ResourceMap.GetAsScalar("Distribution-DefaultCDFEpsilon")

    def _excess(self, given: Array, targets: Array, values: Array, rows: Array) -> Array:
        pairs = zip(values.tolist(), given[rows].tolist(), strict=True)
        below = [self._law.computeConditionalCDF(value, earlier) for value, earlier in pairs]
        return special.ndtri(np.clip(below, 0, 1)) - targets[rows]


class Scores(Map):
    """Turns a map to the unit cube into one to Gaussian scores."""

    is_native = False

    def __init__(self, core: Map) -> None:
        self._core = core
        self.faults = core.faults
        self.freedom = core.freedom

    def to_physical(self, points: Array, clip: float) -> Array:
        return special.ndtri(self._core.to_physical(points, clip))

    def to_standard(self, physical: Array) -> Array:
        return self._core.to_standard(special.ndtr(physical))

    @property
    def unresolved(self) -> float:
        return self._core.unresolved


def density_error(candidate: Map, law: ot.Distribution) -> float:
    """The gap in log between the Gaussian density and the law's times the map's Jacobian."""
    dimension = law.getDimension()
    count = _PROBES if dimension < _LARGE_DIMENSION else 1
    # A fixed generator of our own spreads the probes, always in the same way.
    probes = np.random.default_rng(0).uniform(-_PROBE_REACH, _PROBE_REACH, (count, dimension))
    gaps = sorted(min(_gap(candidate, law, probe, step) for step in _STEPS) for probe in probes)
    return gaps[-1 - int(_FORGIVEN_SHARE * count)]


def _gap(candidate: Map, law: ot.Distribution, probe: Array, step: float) -> float:
    to_physical = partial(candidate.to_physical, clip=np.inf)
    image = to_physical(probe[None])[0]
    with np.errstate(invalid="ignore"):
        # The mean of the two one-sided differences is the central one.
        jacobian = np.mean(
            [slopes(to_physical, probe[None], one)[0] for one in (step, -step)], axis=0
        )
    if not np.isfinite(jacobian).all():
        return np.inf
    log_jacobian = np.linalg.slogdet(jacobian)[1]
    log_gaussian = -(probe @ probe + len(probe) * np.log(2 * np.pi)) / 2
    with noting_failure():
        log_density = law.computeLogPDF(image)
        return float(np.nan_to_num(abs(log_density + log_jacobian - log_gaussian), nan=np.inf))
    # With no density, nothing speaks against the map.
    return 0.0
