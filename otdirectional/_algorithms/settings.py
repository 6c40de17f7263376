"""The settings that the algorithms share."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.tracer import Tracer
from otdirectional._model.calls.limit_state import NAN_POLICIES, Guards
from otdirectional._model.events.margins import as_event, input_space
from otdirectional._model.events.stored_sharing import restore_sharing, sharing_of
from otdirectional._model.openturns.defaults import default
from otdirectional._model.openturns.strategies import as_root_strategy, grid_tracer, needs_every_bit
from otdirectional._model.openturns.studies import StudyGuard
from otdirectional._run.attempt import Targets
from otdirectional._run.driver import Driver
from otdirectional._run.method import Method, Setup
from otdirectional._run.monitor import progress_bar_class
from otdirectional._storage import Storable

from .leftovers import refuse_leftovers

# These settings live in the OpenTURNS base class, and are named as its accessors are.
_INHERITED = (
    "MaximumOuterSampling",
    "BlockSize",
    "MaximumCoefficientOfVariation",
    "MaximumStandardDeviation",
    "MaximumTimeDuration",
    "ConvergenceStrategy",
    "Name",
)
UNLIMITED = 2**63 - 1
# No run can meet a tighter target, or miss a looser one, and their squares could overflow.
_TIGHTEST = 1e-40
_LOOSEST = 1e6


class SimulationSettings(StudyGuard, Storable, ot.EventSimulation):
    """This class checks the settings. Each subclass lists its own settings and their defaults."""

    _DEFAULTS: ClassVar[dict[str, Any]] = {
        "root_strategy": None,
        "most_calls": UNLIMITED,
        "batch_size": UNLIMITED,
        "nan_policy": "error",
        "progress_bar": False,
        "on_progress": None,
        "should_stop": None,
        "keep_evaluations": False,
        "recheck": True,
    }
    _METHOD: ClassVar[type[Method]] = Method

    def __init__(self, event: Any, rootStrategy: Any = None, *leftovers: Any) -> None:
        refuse_leftovers(type(self).__name__, event, [rootStrategy], leftovers)
        self._adopt(as_event(event), {})
        self.setRootStrategy(rootStrategy)

    def _adopt(self, event: ot.RandomVector, settings: dict[str, Any]) -> None:
        ot.EventSimulation.__init__(self, event)
        self._event = event
        self._seal()
        self._dimension = input_space(event).dimension
        self._settings = copy.deepcopy(self._DEFAULTS) | settings
        self._driver = Driver(self._METHOD.MEMORY)

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getEvent(self) -> ot.RandomVector:
        """Return the event."""
        return ot.RandomVector(self._event)

    def setEvent(self, event: Any) -> None:
        """Set the event.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            An event with as many inputs as the present one, for which the settings were made.
        """
        event = as_event(event)
        if input_space(event).dimension != self._dimension:
            raise ValueError(f"The new event must have {self._dimension} inputs, like the old one.")
        if hasattr(ot.EventSimulation, "setEvent"):
            ot.EventSimulation.setEvent(self, event)
        self._event = event
        self._seal()
        self._driver.forget()

    def setMaximumOuterSampling(self, maximumOuterSampling: int) -> None:
        """Set the number of blocks. The class says what blocks times block size means.

        Parameters
        ----------
        maximumOuterSampling : int
            At least 1.
        """
        blocks = _checks.count("maximum outer sampling", maximumOuterSampling)
        ot.EventSimulation.setMaximumOuterSampling(self, blocks)

    def setBlockSize(self, blockSize: int) -> None:
        """Set the block size. It does not limit the points that the model receives at once.

        Parameters
        ----------
        blockSize : int
            At least 1.
        """
        ot.EventSimulation.setBlockSize(self, _checks.count("block size", blockSize))

    def setMaximumCoefficientOfVariation(self, maximumCoefficientOfVariation: float) -> None:
        """Set the relative error at which the run stops.

        Parameters
        ----------
        maximumCoefficientOfVariation : float
            0 or -1 for no such target.
        """
        target = _checks.limit("maximum coefficient of variation", maximumCoefficientOfVariation)
        ot.EventSimulation.setMaximumCoefficientOfVariation(self, target)

    def setMaximumStandardDeviation(self, maximumStandardDeviation: float) -> None:
        """Set the absolute error at which the run stops.

        Parameters
        ----------
        maximumStandardDeviation : float
            0 or -1 for no such target.
        """
        target = _checks.limit("maximum standard deviation", maximumStandardDeviation)
        ot.EventSimulation.setMaximumStandardDeviation(self, target)

    def setMaximumTimeDuration(self, maximumTimeDuration: float) -> None:
        """Set the time after which no new model call starts.

        Parameters
        ----------
        maximumTimeDuration : float
            In seconds; 0 or -1 for no limit.
        """
        seconds = _checks.limit("maximum time duration", maximumTimeDuration)
        ot.EventSimulation.setMaximumTimeDuration(self, seconds)

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on model calls."""
        return int(self._settings["most_calls"])

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the cap on model calls, which is never exceeded.

        Parameters
        ----------
        maximumCallsNumber : int
            Points sent to the model, all stages included. A recheck is not counted: see
            :meth:`setRecheck`.
        """
        self._settings["most_calls"] = _checks.count("maximum calls number", maximumCallsNumber)

    def getMaximumBatchSize(self) -> int:
        """Return the cap on the points of one model call."""
        return int(self._settings["batch_size"])

    def setMaximumBatchSize(self, maximumBatchSize: int) -> None:
        """Set the cap on the points of one model call. It does not change the estimate.

        Parameters
        ----------
        maximumBatchSize : int
            By default the model receives all the points that are ready.
        """
        self._settings["batch_size"] = _checks.count("maximum batch size", maximumBatchSize)

    def getNaNPolicy(self) -> str:
        """Return what a NaN from the model means."""
        return str(self._settings["nan_policy"])

    def setNaNPolicy(self, policy: str) -> None:
        """Set what a NaN from the model means.

        Parameters
        ----------
        policy : {"error", "failed", "safe", "unknown"}
            By default the run stops with an error that shows the point. ``"failed"`` suits a solver
            that diverges past collapse. ``"unknown"`` suits crashes that have nothing to do with
            failure: see the result's ``getProbabilityBounds``. The result counts such points.
        """
        before = self.getNaNPolicy()
        self._settings["nan_policy"] = _checks.choice("NaN policy", policy, NAN_POLICIES)
        # Under "error" no NaN entered any estimate, so what was learned holds for any policy.
        if before not in ("error", policy):
            self._driver.forget()

    def getRootStrategy(self) -> ot.RootStrategy:
        """Return the root strategy that was set, or else OpenTURNS' default as one to edit."""
        strategy = self._settings["root_strategy"]
        return ot.RootStrategy(ot.SafeAndSlow() if strategy is None else strategy)

    def setRootStrategy(self, rootStrategy: Any) -> None:
        """Set how rays are searched.

        Parameters
        ----------
        rootStrategy : :class:`openturns.RootStrategy` or None
            With None, the range and accuracy follow the running estimate.
        """
        strategy = None if rootStrategy is None else as_root_strategy(rootStrategy)
        self._settings["root_strategy"] = strategy
        self._driver.forget()

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """Set a function to call as the run advances.

        Parameters
        ----------
        callback : callable or None
            Receives a percentage that never decreases.
        """
        self._settings["on_progress"] = _checks.function("progress callback", callback)

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """Set a function to ask, before each model call, whether to stop.

        Parameters
        ----------
        callback : callable or None
            Takes no argument, and returns True to stop.
        """
        self._settings["should_stop"] = _checks.function("stop callback", callback)

    def getProgressBar(self) -> bool:
        """Return whether runs show a progress bar."""
        return bool(self._settings["progress_bar"])

    def setProgressBar(self, progressBar: bool) -> None:
        """Show the calls, estimate and error during runs, in a terminal or a notebook.

        Parameters
        ----------
        progressBar : bool
            Off by default. It needs tqdm.
        """
        if _checks.flag("progress bar setting", progressBar):
            progress_bar_class()
        self._settings["progress_bar"] = bool(progressBar)

    def setKeepSample(self, keepSample: bool) -> None:
        """Choose whether runs keep the points that they evaluate, and the outputs there.

        Parameters
        ----------
        keepSample : bool
            False by default.
        """
        self._settings["keep_evaluations"] = _checks.flag("keep sample setting", keepSample)

    def getRecheck(self) -> bool:
        """Return whether a run solves a stored point again before it relies on stored values."""
        return bool(self._settings["recheck"])

    def setRecheck(self, recheck: bool) -> None:
        """Choose whether a run solves a stored point again before it relies on stored values.

        It does so after an exception or Ctrl-C, and on a journal that holds values. If the model
        is off by over 1 % of its outputs' spread, the run stops with a ``ValueError``.

        Parameters
        ----------
        recheck : bool
            True by default. That one call is not in the result's count, nor under the cap.
        """
        self._settings["recheck"] = _checks.flag("recheck setting", recheck)

    def _use_defaults(self, outer_key: str, outer: int, variation: float) -> None:
        """Use these defaults, unless the user has changed OpenTURNS' own in its ResourceMap."""
        self.setMaximumOuterSampling(default(f"{outer_key}-DefaultMaximumOuterSampling", outer))
        key = "SimulationAlgorithm-DefaultMaximumCoefficientOfVariation"
        self.setMaximumCoefficientOfVariation(default(key, variation))

    @property
    def _size(self) -> int:
        return int(self.getMaximumOuterSampling() * self.getBlockSize())

    @property
    def _goal(self) -> Goal:
        targets = self.getMaximumCoefficientOfVariation(), self.getMaximumStandardDeviation()
        return Goal(*(min(max(one, _TIGHTEST), _LOOSEST) if one > 0 else 0.0 for one in targets))

    @property
    def _events(self) -> list[ot.RandomVector]:
        """Return all the events whose models a run may call."""
        return [self._event]

    @property
    def _guards(self) -> Guards:
        limits = self.getMaximumCallsNumber(), self.getMaximumBatchSize()
        return Guards(*limits, self.getNaNPolicy(), self._settings["keep_evaluations"])

    @property
    def _targets(self) -> Targets:
        goal = self._goal
        return Targets(goal.variation, goal.deviation, self._size, self.getMaximumCallsNumber())

    @property
    def _setup(self) -> Setup:
        return Setup(
            name=self.getClassName(),
            event=self._event,
            events=self._events,
            dimension=self._dimension,
            guards=self._guards,
            seconds=self.getMaximumTimeDuration(),
            should_stop=self._settings["should_stop"],
            on_progress=self._settings["on_progress"],
            shows_progress_bar=self.getProgressBar(),
            rechecks=self.getRecheck(),
            needs_every_bit=needs_every_bit(self._settings["root_strategy"]),
        )

    def _tracer(self, automatic: Callable[[], Tracer] = AdaptiveTracer) -> Tracer:
        strategy = self._settings["root_strategy"]
        return automatic() if strategy is None else grid_tracer(strategy)

    def _state(self) -> dict[str, Any]:
        inherited = {name: getattr(self, f"get{name}")() for name in _INHERITED}
        return {
            "event": self._event,
            "sharing": sharing_of(self._events),
            "inherited": inherited,
            "settings": self._settings,
            **self._driver.state(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        self._adopt(state["event"], state["settings"])
        restore_sharing(self._events, state.get("sharing", []))
        for name, value in state["inherited"].items():
            getattr(self, f"set{name}")(value)
        self._driver.load(state)
