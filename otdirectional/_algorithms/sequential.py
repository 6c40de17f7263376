"""Sequential directional importance sampling."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.sequential import Factor, Passes, with_passes
from otdirectional._core.methods.sequential import levels as sdis
from otdirectional._core.methods.sequential.pooling import sequential_sampling
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.context import Context
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.events.margins import simple_events
from otdirectional._model.openturns.kinds import event_kind
from otdirectional._results import diagnosis
from otdirectional._results.sequential import SequentialResult
from otdirectional._run.method import Method, Stateless
from otdirectional._run.monitor import Monitor, RunStopped
from otdirectional._run.samples import BOTH

from .simulation import DirectionalSimulation

_MOVES = ("conditional", "independent")
_LEAST_DIRECTIONS = 4
# A usual pass takes 30 to 100 calls for each direction of a level, and a hard one this many.
_CALLS_PER_DIRECTION = 300
_FEWER = (
    "SDIS uses {:,} directions per level, not the {:,} of maximumOuterSampling x blockSize, so "
    "that the run fits under its cap of {:,} calls. It needs far fewer than SubsetSampling."
)
_LEVELS = "Its levels follow the spread of the weights: see setWeightsCoefficientOfVariation."
_STEP = "Its moves tune their own step: see setChainLength and getAcceptanceRatePerStep."
_FIRST = "Its first level draws magnified points: see setInitialMagnification."
_GAMMA = "The result's getCoefficientOfVariation includes the correlation of the chains."


def _refusal(setting: str, advice: str) -> Callable[..., NoReturn]:
    def refuse(self: Any, *arguments: Any) -> NoReturn:
        raise NotImplementedError(f"SDIS has no {setting}. {advice}")

    refuse.__doc__ = f"Refuse: SDIS has no {setting}.\n\n{advice}"
    return refuse


class SequentialDirectionalImportanceSampling(DirectionalSimulation[SequentialResult]):
    """SDIS, in place of :class:`openturns.SubsetSampling`.

    It magnifies the inputs' spread until failure is common, then shrinks it back level by level,
    carrying a population of failing directions along. The method is due to Cheng, Papaioannou,
    Lu, Zhang and Wang.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched; its distance and step are magnified with the inputs. By default a
        ray is taken to fail from its root outwards until a spot check shows otherwise.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the number of directions per level, 100 by default.
    There is no default accuracy target, so a run is one pass. With a target, independent passes
    are pooled until it is met, and the steps are those of the last pass. The default call cap is
    one million. A level has at most one direction for every 300 calls of the cap, or 100 if that is
    more, and the run says so if that is fewer than were asked for.
    """

    _RESULT = SequentialResult
    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {
        "most_calls": 1_000_000,
        "sigma": sdis.Settings.sigma,
        "chain_length": None,
        "weight_variation": sdis.Settings.weight_variation,
        "move": "conditional",
        "components": 2,
        "least_probability": 0.0,
    }

    # These accessors of ot.SubsetSampling mean nothing for SDIS, so each says what to use.
    getConditionalProbability = setConditionalProbability = _refusal(
        "conditional probability", _LEVELS
    )
    getProposalRange = setProposalRange = _refusal("proposal range", _STEP)
    getInitialExperiment = setInitialExperiment = _refusal("initial experiment", _FIRST)
    getGammaPerStep = _refusal("correlation factor for each step", _GAMMA)

    def __init__(self, event: Any, rootStrategy: Any = None, *leftovers: Any) -> None:
        super().__init__(event, rootStrategy, *leftovers)
        self._use_defaults("SubsetSampling", sdis.Settings.size, 0.0)

    def getInitialMagnification(self) -> float:
        """Return the magnification sigma_1 that is tried first."""
        return float(self._settings["sigma"])

    def setInitialMagnification(self, initialMagnification: float) -> None:
        """Set the magnification sigma_1 that is tried first.

        Parameters
        ----------
        initialMagnification : float
            3 by default, and it may be below 1. If about 1 % of the points or fewer fail there,
            pilot batches choose another, and subset steps help if need be.
        """
        self._settings["sigma"] = _checks.positive("initial magnification", initialMagnification)

    def getChainLength(self) -> int:
        """Return the number of Markov steps per level."""
        return int(self._settings["chain_length"] or sdis.Settings.chain_length)

    def setChainLength(self, chainLength: int) -> None:
        """Set the number of Markov steps per level.

        Parameters
        ----------
        chainLength : int
            If this is never set, chains take 5 steps, and up to 20 where the failure set is so
            narrow that each step is short.
        """
        self._settings["chain_length"] = _checks.count("chain length", chainLength)

    def getWeightsCoefficientOfVariation(self) -> float:
        """Return the spread of the weights that sets each next magnification."""
        return float(self._settings["weight_variation"])

    def setWeightsCoefficientOfVariation(self, target: float) -> None:
        """Set the spread of the weights that sets each next magnification.

        Parameters
        ----------
        target : float
            1.5 by default. A smaller one gives more levels.
        """
        name = "weights' coefficient of variation"
        self._settings["weight_variation"] = _checks.positive(name, target)

    def getMove(self) -> str:
        """Return the name of the Markov move."""
        return str(self._settings["move"])

    def setMove(self, move: str) -> None:
        """Choose the Markov move.

        Parameters
        ----------
        move : {"conditional", "independent"}
            Conditional sampling, the default, works in any dimension. The independent sampler
            proposes from a fitted Gaussian mixture, and suits up to about ten inputs.
        """
        self._settings["move"] = _checks.choice("move", move, _MOVES)

    def getMixtureComponentsNumber(self) -> int:
        """Return the number of Gaussian components of the independent sampler."""
        return int(self._settings["components"])

    def setMixtureComponentsNumber(self, components: int) -> None:
        """Set the number of Gaussian components of the independent sampler.

        Parameters
        ----------
        components : int
            2 by default; about one per failure region.
        """
        self._settings["components"] = _checks.count("number of components", components)

    def getMinimumProbability(self) -> float:
        """Return the probability below which a run stops."""
        return float(self._settings["least_probability"])

    def setMinimumProbability(self, minimumProbability: float) -> None:
        """Stop a run, with a warning, once a step shows that the event is rarer than this.

        Parameters
        ----------
        minimumProbability : float
            0 by default.
        """
        least = _checks.number("minimum probability", minimumProbability)
        if not 0 <= least < 1:
            raise ValueError(f"The minimum probability must be from 0 to below 1, not {least}.")
        self._settings["least_probability"] = least

    def getStepsNumber(self) -> int:
        """Return the number of steps, each of which is one factor of the estimate."""
        return len(self.getResult()._levels)

    def getMagnificationPerStep(self) -> ot.Point:
        """Return sigma at each step."""
        return ot.Point(self.getResult()._per_step("sigma"))

    def getThresholdPerStep(self) -> ot.Point:
        """Return the output's threshold at each step: the event's own, except during subset steps.

        For an event that is no ``ThresholdEvent``, it is the margin to failure that a step allows.
        """
        margins = self.getResult()._per_step("threshold")
        event = self._event
        if event_kind(event) != "ThresholdEvent":
            return ot.Point(margins)
        is_below = event.getOperator()(0.0, 1.0)
        return ot.Point(event.getThreshold() + (margins if is_below else -margins))

    def getRatioPerStep(self) -> ot.Point:
        """Return each step's factor: the first level's probability, then the ratios S_i."""
        return ot.Point(self.getResult()._per_step("ratio"))

    def getProbabilityEstimatePerStep(self) -> ot.Point:
        """Return the running product of the factors. The last step has the result's estimate."""
        return ot.Point(self.getResult()._running_figures()[0])

    def getCoefficientOfVariationPerStep(self) -> ot.Point:
        """Return the coefficient of variation of that product. The last step has the result's.

        Those before it take the samples as independent.
        """
        return ot.Point(self.getResult()._running_figures()[1])

    def getAcceptanceRatePerStep(self) -> ot.Point:
        """Return the share of accepted moves at each step; NaN where no chain ran."""
        return ot.Point(self.getResult()._per_step("acceptance"))

    def getCallsNumberPerStep(self) -> ot.Indices:
        """Return the calls that each step spent on drawing its sample and tracing its rays."""
        return ot.Indices(self.getResult()._per_step("calls").astype(int).tolist())

    def getInputSample(self, step: int, select: int = BOTH) -> ot.Sample:  # type: ignore[override]
        """Return the physical points that were evaluated to reach one step.

        It needs :meth:`setKeepSample`. The points are drawn with magnified inputs, or lie on rays,
        so they are no sample of the inputs' law.

        Parameters
        ----------
        step : int
            Index of the step.
        select : int
            ``EVENT1`` for those that pass the step's threshold, ``EVENT0`` for the others, or
            ``BOTH``.
        """
        return self._step_sample(False, step, select)

    def getOutputSample(self, step: int, select: int = BOTH) -> ot.Sample:  # type: ignore[override]
        """Return the model's outputs at the points of one step, if :meth:`setKeepSample` was on.

        Parameters
        ----------
        step : int
            Index of the step.
        select : int
            As for :meth:`getInputSample`.
        """
        return self._step_sample(True, step, select)

    def _level(self, step: int) -> Factor:
        return self.getResult()._levels[_checks.index("step", step, self.getStepsNumber())]

    def _step_sample(self, of_outputs: bool, step: int, select: int) -> ot.Sample:
        kept = self._kept()
        level = self._level(step)
        return kept.sample(of_outputs, select, level.span, level.threshold)

    def _directions(self, cap: float) -> int:
        """Return the directions per level: those asked for, if this call cap can pay for them."""
        affordable = int(cap // _CALLS_PER_DIRECTION)
        return min(self._size, max(affordable, sdis.Settings.size))

    def _check_settings(self) -> None:
        if self._size < _LEAST_DIRECTIONS:
            raise ValueError(
                f"SDIS needs at least {_LEAST_DIRECTIONS} directions per level "
                f"(maximumOuterSampling x blockSize), not {self._size}."
            )
        directions = self._directions(self.getMaximumCallsNumber())
        outputs = sum(one.getFunction().getOutputDimension() for one in simple_events(self._event))
        values = directions * (30 * max(self._dimension, outputs) + self.getChainLength())
        _checks.fits_in_memory("This number of directions per level", max(values, self._size))

    def _method(self) -> Method:
        return Stateless(self._estimates)

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        notes = []
        directions = self._directions(model.planned_runs)
        if directions < self._size:
            notes.append(_FEWER.format(directions, self._size, self.getMaximumCallsNumber()))
            warnings.warn(notes[0], stacklevel=6)
        settings = sdis.Settings(
            directions,
            self.getInitialMagnification(),
            self.getChainLength(),
            self.getWeightsCoefficientOfVariation(),
            self.getMixtureComponentsNumber() if self.getMove() == "independent" else None,
            lengthen=self._settings["chain_length"] is None,
        )
        context = Context(model, self._tracer(), rng)
        for estimate in sequential_sampling(context, settings, self._goal):
            factors = estimate.findings[Passes].factors
            yield with_passes(estimate, notes=tuple(notes))
            reached = np.prod([factor.ratio for factor in factors])
            if factors[-1].sigma > 1 and reached < self.getMinimumProbability():
                raise RunStopped(diagnosis.MINIMUM_PROBABILITY)

    def _history(self, monitor: Monitor) -> Array:
        """Every level has the same number of blocks, so the rows are numbered instead."""
        rows = np.array(monitor.history, dtype=float).reshape(-1, 4)[:, 1:3]
        return np.column_stack([rows, self._outer_iterations(len(rows), len(rows))])

    def _outer_iterations(self, rows: int, blocks: int) -> Array:
        return np.arange(1.0, rows + 1)

    def _normal_status(self, estimate: Estimate) -> str:
        status = super()._normal_status(estimate)
        return diagnosis.COMPLETED if status == diagnosis.MAXIMUM_DRAWS else status
