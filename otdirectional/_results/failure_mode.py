"""The public view of one way to fail, whatever its kind."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import Array
from otdirectional._storage import Storable

from .analysis import TOO_LITTLE_KNOWN
from .interval import confidence_level
from .modes.mode import RARE, Mode
from .modes.part import PartMode
from .modes.region import RegionMode
from .modes.state import StateMode
from .modes.zone import ZoneMode
from .outcome import Outcome, described
from .printing import Printed, Report, Table
from .tables import ZONE_TITLES, probability_cells, zone_cells

# A characteristic value below this share of its input's spread is zero but for rounding.
_ZERO = 1e-9
_JOINT = "It can fail without the event, so this is the probability that both do."


class FailureMode(Printed, Storable):
    """The probability, design point and partial factors of one part, zone, region or state.

    Get them from :meth:`DirectionalResult.getPartResults`,
    :meth:`DirectionalResult.getZoneResults`, :meth:`DirectionalResult.getRegionResults` and
    :meth:`DirectionalResult.getStateResults`. A zone's design point is that of its worst part. A
    state's probability, index and design point are those given that state. Nothing here calls the
    model.
    """

    def __init__(self, result: Outcome, mode: Mode) -> None:
        self._result = result
        self._mode = mode
        self._analysis = mode.analysis

    def getName(self) -> str:
        """Return a part's or zone's name, a region's number with its part, or a state's values."""
        return self._mode.name

    def isSampled(self) -> bool:
        """Return False if it is too rare for the run to have an estimate or a design point."""
        return self._mode.is_sampled

    def isSufficient(self) -> bool:
        """Return whether the event occurs whenever this mode does.

        If not, as for a part of an intersection, its figures are those of both occurring.
        """
        return self._mode.is_sufficient

    def getProbabilityEstimate(self) -> float:
        """Return its probability; NaN unless :meth:`isSampled`."""
        return self._mode.probability

    def getProbabilityInterval(self, level: float | None = None) -> ot.Interval:
        """Return a confidence interval of its probability, from 0 unless :meth:`isSampled`.

        Parameters
        ----------
        level : float, optional
            Confidence level, 0.95 by default.
        """
        return ot.Interval(*self._mode.interval(confidence_level(level)))

    def getShare(self) -> float:
        """Return the probability of this mode, given that the event occurs."""
        return self._mode.share

    def getShareInterval(self, level: float | None = None) -> ot.Interval:
        """Return a confidence interval of its share.

        Parameters
        ----------
        level : float, optional
            Confidence level, 0.95 by default.
        """
        return ot.Interval(*self._mode.share_interval(confidence_level(level)))

    def getParts(self) -> ot.Indices:
        """Return the indices of a zone's parts, or of a part itself, in the event's order."""
        return ot.Indices(self._part_indices().tolist())

    def getWorstPart(self) -> int:
        """Return the index of the one of :meth:`getParts` that fails most often."""
        return self._analysis.parts.worst(self._part_indices())

    def getState(self) -> ot.PointWithDescription:
        """Return a state's value of each discrete input: NaN for a mixture's continuous part."""
        values = self._as_state().values
        return described(np.array(list(values.values())), list(values))

    def getStateProbability(self) -> float:
        """Return the exact probability of a state itself, whether or not the event occurs."""
        return self._as_state().weight

    def getGeneralisedReliabilityIndex(self) -> float:
        """Return the index beta for which Phi(-beta) is its probability."""
        return float(-special.ndtri(self.getProbabilityEstimate()))

    def getStandardSpaceDesignPoint(self) -> ot.PointWithDescription:
        """Return its most likely failing point in standard space: that of its largest region."""
        self._warn_if_unknown()
        return described(self._mode.design.point, self._analysis.space.names)

    def getPhysicalSpaceDesignPoint(self) -> ot.PointWithDescription:
        """Return the inputs at that point."""
        self._warn_if_unknown()
        return self._physical(self._mode.design.point)

    def getDesignPointSource(self) -> str:
        """Return, in words, where that point comes from. The model was not called there."""
        return self._mode.design.source

    def isDesignPointKnown(self) -> bool:
        """Return False if it has none, or is a minor mode whose limit state is too little known.

        The point, and all that follows from it, then comes with a warning.
        """
        return self._mode.is_design_known

    def getInfluenceFactors(self) -> ot.PointWithDescription:
        """Return EN 1990's factors alpha: positive for a resistance, and negative for an action."""
        self._warn_if_unknown()
        return described(-self._mode.direction, self._analysis.space.names)

    def computeDesignValues(self, reliabilityIndex: float | None = None) -> ot.PointWithDescription:
        """Return the inputs at the standard point -alpha beta.

        Parameters
        ----------
        reliabilityIndex : float, optional
            A target beta, such as 3.8. By default the values are those of the design point.
        """
        self._analysis.require_own_law("A design value, or a partial factor,")
        if reliabilityIndex is None:
            return self.getPhysicalSpaceDesignPoint()
        index = _checks.positive("reliability index", reliabilityIndex)
        if index > self._analysis.space.clip:
            raise ValueError(f"The reliability index {index} is beyond the reach of the inputs.")
        self._warn_if_unknown()
        return self._physical(self._mode.at_index(index))

    def computePartialFactors(
        self, quantiles: Any, reliabilityIndex: float | None = None, actions: Any = ()
    ) -> ot.PointWithDescription:
        """Return the factors between the characteristic values and the design values.

        Parameters
        ----------
        quantiles : dict or sequence of float
            The probability below each input's characteristic value, under that input's law. An
            input that a dict does not name has 0.5. A load's law, its quantile and the index must
            be of one reference period: a yearly 0.98 is ``0.98 ** 50`` of the 50-year maximum.
        reliabilityIndex : float, optional
            As for :meth:`computeDesignValues`.
        actions : sequence of str or int, optional
            Inputs that are actions even if they are favourable, as a weight against uplift is.
            Any other input is a resistance if a smaller size of it leads to failure.

        Returns
        -------
        factors : :class:`openturns.PointWithDescription`
            By input name: characteristic over design value for a resistance, and the inverse for
            an action. An input whose characteristic value is zero has none, and is left out.
        """
        space = self._analysis.own_space
        levels = self._levels(quantiles)
        design = np.array(self.computeDesignValues(reliabilityIndex))
        typical = space.marginal_quantiles(special.ndtri(levels))
        low, median, high = (space.marginal_quantiles(0 * levels + score) for score in (-1, 0, 1))
        # The input's own value decides, since alpha is another variable's if inputs are dependent.
        resists = np.sign(typical) * (design - median) < 0
        named = [actions] if isinstance(actions, str) else actions
        resists[[self._analysis.input_index(key) for key in named]] = False
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = np.where(resists, typical / design, design / typical)
        kept = np.flatnonzero(np.abs(typical) > _ZERO * (high - low))
        return described(factors[kept], [self._analysis.input_names[at] for at in kept])

    def __repr__(self) -> str:
        estimate = self.getProbabilityEstimate()
        return f"class=FailureMode name={self.getName()!r} probabilityEstimate={estimate:.6e}"

    def _part_indices(self) -> Array:
        if not isinstance(self._mode, ZoneMode | PartMode):
            raise TypeError(f"{self.getName()!r} is no zone: see the result's getZoneResults.")
        return self._mode.indices

    def _as_state(self) -> StateMode:
        if not isinstance(self._mode, StateMode):
            raise TypeError(f"{self.getName()!r} is no state: see the result's getStateResults.")
        return self._mode

    def _warn_if_unknown(self) -> None:
        if self._mode.design.source == TOO_LITTLE_KNOWN:
            warnings.warn(
                f"The design point of {self.getName()!r} is {TOO_LITTLE_KNOWN}.", stacklevel=3
            )

    def _physical(self, point: Array) -> ot.PointWithDescription:
        return described(self._mode.physical(point), self._analysis.input_names)

    def _levels(self, quantiles: Any) -> Array:
        if isinstance(quantiles, Mapping):
            given = {self._analysis.input_index(key): value for key, value in quantiles.items()}
            quantiles = [given.get(index, 0.5) for index in range(len(self._analysis.input_names))]
        levels = _checks.vector("quantiles", quantiles, len(self._analysis.input_names))
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"The quantiles must lie between 0 and 1, not {levels.tolist()}.")
        return levels

    def _report(self) -> Report:
        mode = self._mode
        titles = "probability", "95 % interval", "reliability index"
        rows = list(zip(titles, probability_cells(mode), strict=True))
        if isinstance(mode, ZoneMode):
            rows += zip(ZONE_TITLES, zone_cells(mode), strict=True)
        tables = [Table(["quantity", "value"], rows)]
        notes = [] if mode.is_sufficient else [_JOINT]
        if mode.is_sampled:
            lines = [[name, f"{x:.4g}", f"{alpha:.3f}"] for name, x, alpha in mode.design_rows()]
            tables.append(Table(["input", "design point", "influence factor"], lines))
        notes.append(f"The design point is {mode.design.source}." if mode.is_sampled else RARE)
        return Report(mode.name, self._result.getWarnings(), tables, notes)

    def _state(self) -> dict[str, Any]:
        return {"result": self._result} | self._mode.stored()

    def _load(self, state: dict[str, Any]) -> None:
        result = state["result"]
        own = result._analysis, state["index"]
        if "levels" in state:
            mode: Mode = StateMode(*own, state["levels"])
        elif "parts" in state:
            mode = ZoneMode(*own, state["name"], state["parts"])
        else:
            mode = PartMode(*own) if state["is_part"] else RegionMode(*own)
        FailureMode.__init__(self, result, mode)
