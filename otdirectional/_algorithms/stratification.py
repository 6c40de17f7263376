"""Adaptive directional stratification."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.geometry.allocation import apportion
from otdirectional._core.methods.stratified.algorithm import stratified_sampling
from otdirectional._core.methods.stratified.state import LEAST_UNITS_PER_STRATUM, Plan
from otdirectional._core.methods.stratified.steps import MOST_INPUTS_COVERED
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.context import Context
from otdirectional._model.calls.limit_state import CallCapReached, LimitState
from otdirectional._model.events.margins import input_space
from otdirectional._model.openturns.defaults import default
from otdirectional._results.stratification import StratificationResult

from .uniform import UniformSimulation

_TREATMENTS = ("directional", "conservative", "monte-carlo")
# Each stratified input doubles the strata. These give four million, and 30 million calls or more.
MOST_STRATIFIED = 22


class AdaptiveDirectionalStratification(UniformSimulation[StratificationResult]):
    """ADS, in place of :class:`openturns.AdaptiveDirectionalStratification`.

    A learning stage samples the quadrants of the standard space evenly and ranks the inputs by
    the statistic T_k. An estimation stage then spends its directions where the variance is. The
    method is due to Munoz Zuniga, Garnier, Remy and de Rocquigny.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched. By default the range and accuracy follow the running estimate.
    samplingStrategy : :class:`openturns.SamplingStrategy`, optional
        How directions are drawn; ``RandomDirection`` by default.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the largest number of draws of the sampling strategy,
    over all stages. The default target is OpenTURNS', a coefficient of variation of 0.1.
    """

    _RESULT = StratificationResult
    _DEFAULTS: ClassVar[dict[str, Any]] = UniformSimulation._DEFAULTS | {
        "gamma": [0.5, 0.5],
        "orientation": [],
        "partial": None,
        "most_stratified": 3,
        "f": None,
        "treatment": "directional",
        "conservative_values": [],
    }

    def __init__(
        self, event: Any, rootStrategy: Any = None, samplingStrategy: Any = None, *leftovers: Any
    ) -> None:
        super().__init__(event, rootStrategy, samplingStrategy, *leftovers)
        prefix = "AdaptiveDirectionalStratification-Default"
        self.setMaximumStratificationDimension(default(f"{prefix}MaximumStratificationDimension"))
        # OpenTURNS gives every stage the same default gamma, so only their number matters.
        self.setGamma([1.0] * max(default(f"{prefix}NumberOfSteps"), 2))

    def getGamma(self) -> ot.Point:
        """Return each stage's share of the draws."""
        return ot.Point(self._settings["gamma"])

    def setGamma(self, gamma: Any) -> None:
        """Set each stage's share of the draws.

        Parameters
        ----------
        gamma : sequence of float
            Two or more positive shares, learning stage first. They are scaled to sum to 1.
        """
        shares = _checks.vector("gamma", gamma)
        if len(shares) < 2 or (shares <= 0).any():
            raise ValueError(f"Gamma must be two or more positive shares, not {shares.tolist()}.")
        self._settings["gamma"] = (shares / shares.sum()).tolist()

    def getQuadrantOrientation(self) -> ot.Point:
        """Return the direction of one quadrant's bisector; empty if the axes are not rotated."""
        return ot.Point(self._settings["orientation"])

    def setQuadrantOrientation(self, quadrantOrientation: Any) -> None:
        """Rotate the quadrants.

        Parameters
        ----------
        quadrantOrientation : sequence of float
            A point of the standard space, usually a design point, to put on a quadrant's
            bisector. Empty for no rotation.
        """
        point = _checks.vector("quadrant orientation", quadrantOrientation)
        if len(point) and not _checks.vector("quadrant orientation", point, self._dimension).any():
            raise ValueError("The quadrant orientation must not be the origin.")
        self._settings["orientation"] = point.tolist()

    def getPartialStratification(self) -> bool:
        """Return whether partial stratification was asked for."""
        return bool(self._settings["partial"])

    def setPartialStratification(self, partialStratification: bool) -> None:
        """Stratify only the inputs with the largest T_k, or always all of them.

        Parameters
        ----------
        partialStratification : bool
            If this is never set, stratification is partial with more than 8 inputs, or when a
            stage has fewer than two draws per quadrant.
        """
        self._settings["partial"] = _checks.flag("partial stratification", partialStratification)

    def getMaximumStratificationDimension(self) -> int:
        """Return the number of inputs that partial stratification keeps."""
        return int(self._settings["most_stratified"])

    def setMaximumStratificationDimension(self, maximumStratificationDimension: int) -> None:
        """Set the number of inputs that partial stratification keeps.

        Parameters
        ----------
        maximumStratificationDimension : int
            3 by default. Fewer are kept if the draws cannot cover their quadrants.
        """
        self._settings["most_stratified"] = _checks.count(
            "maximum stratification dimension", maximumStratificationDimension
        )

    def getTStatisticFunction(self) -> Callable[..., Any] | None:
        """Return the function f of the statistic T_k; None is the identity."""
        f: Callable[..., Any] | None = self._settings["f"]
        return f

    def setTStatisticFunction(self, function: Callable[..., Any] | None) -> None:
        """Set the function f that T_k applies to the quadrants' probabilities.

        Parameters
        ----------
        function : callable, :class:`openturns.Function` or None
            From one float to one float, finite and increasing on [0, 1]. None is the identity.
        """
        trial = _apply(_checks.function("function f", function), np.append(0, np.logspace(-20, 0)))
        if not np.isfinite(trial).all() or (np.diff(trial) < 0).any() or trial[0] == trial[-1]:
            raise ValueError("The function f must be finite and increasing on [0, 1], 0 included.")
        self._settings["f"] = function

    def getRemainingInputsTreatment(self) -> str:
        """Return what the estimation stage does with the inputs that are not stratified."""
        return str(self._settings["treatment"])

    def setRemainingInputsTreatment(self, treatment: str) -> None:
        """Set what the estimation stage does with the inputs that are not stratified.

        Parameters
        ----------
        treatment : {"directional", "conservative", "monte-carlo"}
            By default they stay part of the directions. They can instead be fixed at the values
            of :meth:`setConservativeValues`, which makes the estimate conditional, or drawn once
            per ray. Both imply partial stratification.
        """
        self._settings["treatment"] = _checks.choice("treatment", treatment, _TREATMENTS)

    def getConservativeValues(self) -> ot.Point:
        """Return the physical values at which the remaining inputs may be fixed."""
        return ot.Point(self._settings["conservative_values"])

    def setConservativeValues(self, values: Any) -> None:
        """Fix the inputs that are not stratified: this selects the "conservative" treatment.

        Parameters
        ----------
        values : sequence of float
            A physical value for every input, since the run decides which ones are fixed.
        """
        checked = _checks.vector("conservative values", values, self._dimension)
        self._settings.update(conservative_values=checked.tolist(), treatment="conservative")

    def getTStatistic(self) -> ot.PointWithDescription:
        """Return T_k of the last run, by input name or by rotated axis."""
        return self.getResult().getTStatistic()

    def getTStatisticStandardDeviation(self) -> ot.PointWithDescription:
        """Return the standard deviation of each T_k of the last run."""
        return self.getResult().getTStatisticStandardDeviation()

    @property
    def _units(self) -> list[int]:
        draws = apportion(min(self._size, 2**50), np.array(self._settings["gamma"]))
        return [2 * int(stage) for stage in draws]

    def _stratified(self) -> int:
        """Return how many inputs to stratify, given the budget of the smallest stage."""
        dimension = self._dimension
        partial = self._settings["partial"]
        coverable = (min(self._units) // LEAST_UNITS_PER_STRATUM).bit_length() - 1
        if partial is None and self.getRemainingInputsTreatment() == "directional":
            partial = dimension >= coverable or dimension > MOST_INPUTS_COVERED
        wanted = dimension if partial is False else 1
        if coverable < wanted:
            share = min(self._settings["gamma"])
            needed = f"{np.ceil(2**wanted / share):.0f}" if wanted < 60 else f"over 2^{wanted}"
            raise ValueError(
                f"Stratifying {wanted} inputs needs a budget of {needed} draws "
                f"(maximumOuterSampling x blockSize), and there are {self._size}. Raise it"
                + (", or allow partial stratification." if partial is False else ".")
            )
        if partial is False:
            return dimension
        return min(self.getMaximumStratificationDimension(), dimension, coverable)

    def _check_settings(self) -> None:
        super()._check_settings()
        stratified = self._stratified()
        if stratified > MOST_STRATIFIED:
            raise ValueError(
                f"Stratifying {stratified} inputs makes 2^{stratified} strata, and the limit is "
                f"2^{MOST_STRATIFIED}. Use partial stratification, with fewer inputs."
            )
        rays = LEAST_UNITS_PER_STRATUM * 2**stratified * self._scheme.half_size(self._dimension)
        _checks.fits_in_memory("A first visit to every stratum", 4 * rays * self._dimension)
        treatment = self.getRemainingInputsTreatment()
        if treatment == "directional":
            return
        if self._settings["partial"] is False or self._settings["orientation"]:
            raise ValueError(
                f"The {treatment} treatment needs partial stratification, and no quadrant "
                "orientation."
            )
        if treatment == "conservative":
            if not self._settings["conservative_values"]:
                raise ValueError("The conservative treatment needs setConservativeValues.")
            if not input_space(self._event).independent:
                raise ValueError(
                    "Conservative values need independent inputs: fixing one input would change "
                    "the law of those that depend on it."
                )

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        settings = self._settings
        treatment = self.getRemainingInputsTreatment()

        def fix(inputs: Array) -> None:
            model.pin({index: settings["conservative_values"][index] for index in inputs.tolist()})

        def require_calls(calls: float) -> None:
            if calls > model.remaining:
                raise CallCapReached

        if model.space.pinned:
            model.pin({})
        plan = Plan(
            self._units,
            self._stratified(),
            self._scheme,
            lambda probabilities: _apply(settings["f"], probabilities),
            np.array(settings["orientation"]) if settings["orientation"] else None,
            treatment == "monte-carlo",
            fix if treatment == "conservative" else None,
            require_calls,
        )
        estimates = stratified_sampling(Context(model, self._tracer(), rng), plan, self._goal)
        return self._checked(model, estimates)


def _apply(f: Callable[..., Any] | None, probabilities: Array) -> Array:
    if f is None:
        return probabilities
    # An estimate from few rays can pass 1, where f need not be defined.
    probabilities = np.minimum(probabilities, 1.0)
    if isinstance(f, ot.Function):
        return np.array(f(probabilities.reshape(-1, 1))).reshape(probabilities.shape)
    with np.errstate(all="ignore"):
        return np.vectorize(f, otypes=[float])(probabilities)
