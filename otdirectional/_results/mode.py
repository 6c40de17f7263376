"""One way to fail: a part of the event, or a failure region."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.verify.interval import bounds
from otdirectional._storage import Storable

from .interval import confidence_level
from .located import described
from .printing import Printed, Report, Table, span

if TYPE_CHECKING:
    from .modes import Modes

# With fewer effective points than this in it, a mode has no mean and no variance worth the name.
_FEW_POINTS = 4.0
# A characteristic value below this share of its input's spread is zero but for rounding.
_ZERO = 1e-9
TOO_LITTLE_KNOWN = (
    "the surrogate's, and too little known for design values or partial factors: the run made few "
    "calls near it. Run that part alone"
)
_RARE = "It is too rare for the run to have sampled it, so only its upper bound is known."
_JOINT = "It can fail without the event, so this is the probability that both do."


class FailureMode(Printed, Storable):
    """The probability, design point and partial factors of one part of an event, or one region.

    Get them from :meth:`DirectionalResult.getPartResults` and
    :meth:`DirectionalResult.getRegionResults`. Nothing here calls the model.
    """

    def __init__(self, result: "Modes", is_part: bool, index: int) -> None:
        self._result, self._is_part, self._index = result, is_part, index

    def getName(self) -> str:
        """Return the part's name, or the region's number with that of its part."""
        names = self._result._member_names
        if self._is_part:
            return names[self._index]
        member = self._result._regions[self._index].member
        return f"region {self._index}" + ("" if member is None else f", of {names[member]}")

    def isSampled(self) -> bool:
        """Return False if it is too rare for the run to have an estimate or a design point."""
        probability, points = self._figures[[0, 3]]
        is_major = probability > self._result.getProbabilityEstimate() / 2
        return bool(is_major or (points >= _FEW_POINTS and probability > 0))

    def isSufficient(self) -> bool:
        """Return whether the event occurs whenever this mode does.

        If not, as for a part of an intersection, its figures are those of both occurring.
        """
        return not self._is_part or self._result._is_sufficient(self._index)

    def getProbabilityEstimate(self) -> float:
        """Return its probability; NaN unless :meth:`isSampled`."""
        return float(self._figures[0]) if self.isSampled() else np.nan

    def getProbabilityInterval(self, level: float | None = None) -> ot.Interval:
        """Return a confidence interval of its probability, from 0 unless :meth:`isSampled`.

        Parameters
        ----------
        level : float, optional
            Confidence level, 0.95 by default.
        """
        return ot.Interval(*self._interval(confidence_level(level)))

    def getGeneralisedReliabilityIndex(self) -> float:
        """Return the index beta for which Phi(-beta) is its probability."""
        return float(-special.ndtri(self.getProbabilityEstimate()))

    def getStandardSpaceDesignPoint(self) -> ot.PointWithDescription:
        """Return its most likely failing point in standard space: that of its largest region."""
        self._warn_if_unknown()
        return described(self._design[0], self._result._space.names)

    def getPhysicalSpaceDesignPoint(self) -> ot.PointWithDescription:
        """Return the inputs at that point."""
        self._warn_if_unknown()
        return self._physical(self._design[0])

    def getDesignPointSource(self) -> str:
        """Return, in words, where that point comes from. The model was not called there."""
        return self._design[1]

    def isDesignPointKnown(self) -> bool:
        """Return False if it has none, or is a minor mode whose limit state is too little known.

        The point, and all that follows from it, then comes with a warning.
        """
        return self.isSampled() and self._design[1] != TOO_LITTLE_KNOWN

    def getInfluenceFactors(self) -> ot.PointWithDescription:
        """Return EN 1990's factors alpha: positive for a resistance, and negative for an action."""
        self._warn_if_unknown()
        return described(-self._direction, self._result._space.names)

    def computeDesignValues(self, reliabilityIndex: float | None = None) -> ot.PointWithDescription:
        """Return the inputs at the standard point -alpha beta.

        Parameters
        ----------
        reliabilityIndex : float, optional
            A target beta, such as 3.8. By default the values are those of the design point.
        """
        self._result._require_own_law("A design value, or a partial factor,")
        if reliabilityIndex is None:
            return self.getPhysicalSpaceDesignPoint()
        index = _checks.positive("reliability index", reliabilityIndex)
        if index > self._result._space.clip:
            raise ValueError(f"The reliability index {index} is beyond the reach of the inputs.")
        self._warn_if_unknown()
        return self._physical(index * self._direction)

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
        space, levels = self._result._own_space, self._levels(quantiles)
        design = np.array(self.computeDesignValues(reliabilityIndex))
        typical = space.marginal_quantiles(special.ndtri(levels))
        low, median, high = (space.marginal_quantiles(0 * levels + score) for score in (-1, 0, 1))
        # By the input's own value, since among dependent inputs alpha is of another variable.
        resists = np.sign(typical) * (design - median) < 0
        named = [actions] if isinstance(actions, str) else actions
        resists[[self._result._input_index(key) for key in named]] = False
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = np.where(resists, typical / design, design / typical)
        kept = np.flatnonzero(np.abs(typical) > _ZERO * (high - low))
        return described(factors[kept], [self._names[at] for at in kept])

    def __repr__(self) -> str:
        estimate = self.getProbabilityEstimate()
        return f"class=FailureMode name={self.getName()!r} probabilityEstimate={estimate:.6e}"

    @property
    def _names(self) -> list[str]:
        return self._result._space.names[: self._result._space.inputs]

    @property
    def _figures(self) -> Array:
        """Its estimate, the variance and its freedom, and the effective number of its points."""
        figures = self._result._part_figures if self._is_part else self._result._region_figures
        return np.asarray(figures[self._index])

    @cached_property
    def _design(self) -> tuple[Array, str]:
        if not self.isSampled():
            raise RuntimeError(f"{self.getName()!r} has no design point. {_RARE}")
        return self._result._design_point(self._is_part, self._index, self._figures[0])

    @property
    def _figures_of_design(self) -> tuple[ot.PointWithDescription, Array]:
        """The physical design point and the influence factors, with no warning."""
        return self._physical(self._design[0]), -self._direction

    def _warn_if_unknown(self) -> None:
        if self._design[1] == TOO_LITTLE_KNOWN:
            warnings.warn(
                f"The design point of {self.getName()!r} is {TOO_LITTLE_KNOWN}.", stacklevel=3
            )

    @property
    def _direction(self) -> Array:
        point = self._result._standardised(self._design[0])
        return np.asarray(point / (np.linalg.norm(point) + TINY))

    def _physical(self, point: Array) -> ot.PointWithDescription:
        values = self._result._own_space.to_physical(point[None])[0]
        return described(values[: len(self._names)], self._names)

    def _levels(self, quantiles: Any) -> Array:
        if isinstance(quantiles, Mapping):
            given = {self._result._input_index(key): value for key, value in quantiles.items()}
            quantiles = [given.get(index, 0.5) for index in range(len(self._names))]
        levels = _checks.vector("quantiles", quantiles, len(self._names))
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"The quantiles must lie between 0 and 1, not {levels.tolist()}.")
        return levels

    def _interval(self, level: float) -> tuple[float, float]:
        (probability, variance, _, _), whole = self._figures, self._result._interval(level)[1]
        if self.isSampled():
            figures = self._figures[:, None]
            lower, upper = bounds(figures[0], figures[1], figures[2], level)[0]
            return float(lower), float(min(upper, whole))
        # The rule of three, for a share of the event that none of its points has shown.
        unseen = -np.log((1 - level) / 2) * whole / max(self._result._effective_points, 1.0)
        return 0.0, float(min(max(probability, 0.0) + 2 * np.sqrt(variance) + unseen, whole))

    def _row(self) -> list[str]:
        """Its probability, interval and index."""
        lower, upper = self._interval(0.95)
        if not self.isSampled():
            return ["not sampled", f"below {upper:.1e}", f"above {-special.ndtri(upper):.2f}"]
        estimate, index = self.getProbabilityEstimate(), self.getGeneralisedReliabilityIndex()
        return [f"{estimate:.2e}", span(lower, upper, ".2e"), f"{index:.2f}"]

    def _report(self) -> Report:
        rows = zip(["probability", "95 % interval", "reliability index"], self._row(), strict=True)
        tables, notes = (
            [Table(["quantity", "value"], list(rows))],
            [_JOINT] * (not self.isSufficient()),
        )
        if self.isSampled():
            columns = self._names, *self._figures_of_design
            lines = [[name, f"{x:.4g}", f"{a:.3f}"] for name, x, a in zip(*columns, strict=False)]
            tables.append(Table(["input", "design point", "influence factor"], lines))
        notes.append(f"The design point is {self._design[1]}." if self.isSampled() else _RARE)
        return Report(self.getName(), self._result.getWarnings(), tables, notes)

    def _state(self) -> dict[str, Any]:
        return {"result": self._result, "is_part": self._is_part, "index": self._index}

    def _load(self, state: dict[str, Any]) -> None:
        FailureMode.__init__(self, state["result"], state["is_part"], state["index"])
