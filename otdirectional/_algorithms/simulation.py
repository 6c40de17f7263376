"""What the algorithms share: a call of the driver, and the result that is made of its run."""

from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
import openturns as ot

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.unknown import Bounds, Retries, do_gather
from otdirectional._core.protocols import Array
from otdirectional._core.verify.interval import bounds
from otdirectional._model.calls.limit_state import (
    CLIP_SHARE,
    LimitState,
)
from otdirectional._model.openturns.defaults import openturns_version, versions
from otdirectional._results import diagnosis, graphs
from otdirectional._results.interval import confidence_level
from otdirectional._results.outcome import Outcome
from otdirectional._results.printing import Printed, Report, Table
from otdirectional._results.record import Record
from otdirectional._results.result import DirectionalResult
from otdirectional._run.method import Method, Run
from otdirectional._run.monitor import Monitor
from otdirectional._run.samples import BOTH, EVENT0, EVENT1, Evaluations

from .settings import UNLIMITED, SimulationSettings

_Result = TypeVar("_Result", bound=Outcome)
# With fewer degrees of freedom, Student's law has no variance.
_LEAST_FREEDOM = 3.0
# A result records these settings, by their getters, if its algorithm has them.
_RECORDED = (
    *("MaximumOuterSampling", "BlockSize", "MaximumCoefficientOfVariation", "MaximumCallsNumber"),
    *("NaNPolicy", "UseGradient"),
    *("MaximumStandardDeviation", "MaximumTimeDuration", "SearchSize", "HandOver", "WorkersNumber"),
    *("ExplorationSize", "InitialMagnification", "ChainLength", "Move", "PartialStratification"),
    *(
        "WeightsCoefficientOfVariation",
        "MaximumStratificationDimension",
        "RemainingInputsTreatment",
    ),
)


class DirectionalSimulation(Printed, SimulationSettings, Generic[_Result]):
    """A subclass gives a method, which the driver runs. Its last estimate becomes the result."""

    _RESULT: ClassVar[type[DirectionalResult]] = DirectionalResult

    EVENT0, EVENT1, BOTH = EVENT0, EVENT1, BOTH

    def run(self) -> None:
        """Estimate the probability.

        A model's exception and Ctrl-C pass through, and :meth:`getResult` then gives what was
        learned so far. The next run is then the same run again, and pays for no finished call.
        It solves one of them again, and stops if the model has changed: see :meth:`setRecheck`.

        With a :class:`QueuedFunction`, it goes on from that one's file, until it must wait.
        """
        self._check_settings()
        self._driver.run(self._setup, self._method(), self._normal_status, self._conclude)

    def getInputSample(self, select: int = BOTH) -> ot.Sample:
        """Return the points that the last run evaluated, if :meth:`setKeepSample` was on.

        They are where the method chose to look: far out, along rays and near the limit state. So
        they are no sample of the inputs' law, given failure or not. The result's
        ``getEventSample`` is one.

        Parameters
        ----------
        select : int
            ``EVENT1`` for those that fail, ``EVENT0`` for the others, or ``BOTH``.
        """
        return self._selected(False, select)

    def getOutputSample(self, select: int = BOTH) -> ot.Sample:
        """Return the model's outputs at those points. Several models' go side by side.

        Parameters
        ----------
        select : int
            As for :meth:`getInputSample`.
        """
        return self._selected(True, select)

    def getResult(self) -> _Result:
        """Return the result of the last run."""
        result = self._driver.memory.result
        if result is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return cast(_Result, result)

    def drawProbabilityConvergence(self, level: float | None = None) -> ot.Graph:
        """Draw the convergence history against the outer iterations, as OpenTURNS does.

        Parameters
        ----------
        level : float, optional
            Confidence level of the bounds, 0.95 by default. They are the result's interval.
        """
        level = confidence_level(level)
        result = cast(DirectionalResult, self.getResult())
        history = np.array(self.getConvergenceStrategy().getSample())
        blocks = result.getOuterSampling()
        if not history.size:
            history = np.empty((0, 3))
        # The history may come from a pickle made with another version of OpenTURNS.
        if history.shape[1] == 2:
            history = np.column_stack([history, self._outer_iterations(len(history), blocks)])
        record = result._record
        rows = history[history[:, 1] >= 0]
        last = [result.getProbabilityEstimate(), result.getVarianceEstimate()]
        if last[0] and rows[-1:, :2].tolist() != [last]:
            # A compact history can drop its last row.
            rows = np.vstack([rows, [*last, max(blocks, *rows[-1:, 2] + 1, 0)]])
        # A row inside a batch takes its share of the last one's degrees of freedom.
        known = {(estimate, variance): freedom for _, estimate, variance, freedom in record.history}
        shares = np.maximum(
            record.freedom * np.maximum(rows[:, 2], 1) / max(blocks, 1), _LEAST_FREEDOM
        )
        freedom = [
            known.get((row[0], row[1]), share) for row, share in zip(rows, shares, strict=True)
        ]
        band = bounds(rows[:, 0], rows[:, 1], np.array(freedom), level)
        title = f"{self.getClassName()}\nconvergence graph at level {level:g}"
        graph = graphs.convergence(title, "outer iteration", rows[:, 2], rows[:, 0], band)
        return result._marked(graph)

    def __repr__(self) -> str:
        settings = " ".join(f"{name}={value}" for name, value in self._described())
        return f"class={self.getClassName()} {settings}"

    def _method(self) -> Method:
        """Build the method for one run, from the present settings."""
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Refuse, before any model call, settings that do not work together."""

    def _kept(self) -> Evaluations:
        evaluations = self._driver.memory.evaluations
        if evaluations is None:
            raise RuntimeError("The samples were not kept: call setKeepSample(True) before run().")
        return evaluations

    def _selected(self, of_outputs: bool, select: int) -> ot.Sample:
        return self._kept().sample(of_outputs, select)

    def _normal_status(self, estimate: Estimate) -> str:
        if estimate.probability == 0:
            return diagnosis.NO_FAILURE
        return diagnosis.ACCURACY_REACHED if self._goal.met(estimate) else diagnosis.MAXIMUM_DRAWS

    def _conclude(self, run: Run, method: Method, status: str) -> Outcome:
        """Build the result of a run that has ended, store its history and log its warnings."""
        model = run.model
        monitor = run.monitor
        space = run.model.space
        estimate = _with_retries(monitor.latest, model)
        if 0 < CLIP_SHARE * self._least_relevant(estimate) < space.misplaced_mass():
            estimate = replace(estimate, doubts=estimate.doubts | {Doubt.CUT_OFF})
        if model.pending_batch and status == diagnosis.WAITING:
            calls = method.calls_to_come(run, estimate)
            warnings = diagnosis.while_waiting(
                estimate, model.pending_batch.waiting, method.waiting_round(run), calls
            )
        else:
            warnings = self._own_warnings(estimate, status) + method.warnings(run, estimate, status)
        record = Record(
            self.getClassName(),
            status,
            warnings,
            model.runs,
            model.nan_points,
            float(estimate.freedom),
            estimate.rays,
            space.clip,
            space.pinned,
            np.array(monitor.history, dtype=float).reshape(-1, 4),
            method.findings(run, estimate),
            model.grid,
            provenance=self._provenance(run),
            gradients=model.gradients,
            cheap_calls=model.cheap_calls,
        )
        result = self._result_of(estimate, record)
        result.setTimeDuration(monitor.elapsed)
        self._store_history(self._history(monitor))
        if record.warnings:
            ot.Log.Warn(f"{self.getClassName()}: {' '.join(record.warnings)}")
        return cast(Outcome, result)

    def _provenance(self, run: Run) -> dict[str, Any]:
        """Return the settings, seeds and versions as plain data. A run that goes on adds a seed."""
        getters = (name for name in _RECORDED if hasattr(self, f"get{name}"))
        settings = {name: getattr(self, f"get{name}")() for name in getters}
        helps = {
            "InitialDesign": "design_inputs",
            "CheapModel": "cheap_model",
            "Density": "density",
        }
        settings |= {
            name: True for name, key in helps.items() if self._settings.get(key) is not None
        }
        if run.memory.engine and run.memory.engine.cheap_cost is not None:
            settings["CheapModelRelativeCost"] = run.memory.engine.cheap_cost
        last = run.memory.result
        earlier = last._record.provenance if run.goes_on and last else {}
        seed = run.attempt.seed
        return {
            "settings": settings | {"RootStrategy": dict(self._described())["rootStrategy"]},
            "seeds": [*(one for one in earlier.get("seeds", []) if one != seed), seed],
            "versions": versions(),
        }

    def _least_relevant(self, estimate: Estimate) -> float:
        """Return the smallest probability that the answer must resolve."""
        return estimate.probability

    def _own_warnings(self, estimate: Estimate, status: str) -> list[str]:
        """Return the warnings of this class, which go before those of its method."""
        return []

    def _result_of(self, estimate: Estimate, record: Record) -> Any:
        block = self.getBlockSize()
        outer = -(-estimate.draws // block)
        return self._RESULT(
            self._event, estimate.probability, estimate.variance, outer, block, record
        )

    def _history(self, monitor: Monitor) -> Array:
        """Return the last (estimate, variance, outer iteration) of each iteration, as rows."""
        rows = np.array(monitor.history, dtype=float).reshape(-1, 4)[:, 1:3]
        outer = np.ceil(np.array(monitor.draws) / self.getBlockSize())
        least_later = np.minimum.accumulate(np.append(outer, np.inf)[::-1])[::-1][1:]
        return np.column_stack([rows, outer])[outer < least_later]

    def _outer_iterations(self, rows: int, blocks: int) -> Array:
        """Return evenly spaced outer iterations, for a history that does not hold them."""
        return np.linspace(0, blocks, rows + 1)[1:]

    def _store_history(self, rows: Array) -> None:
        # As in OpenTURNS, a variance of -1 marks a row that has no estimate yet.
        rows[rows[:, 0] == 0, 1] = -1.0
        strategy = self.getConvergenceStrategy()
        columns = 3 if openturns_version() >= (1, 27) else 2
        strategy.setDimension(columns)
        strategy.clear()
        if len(rows):
            strategy.store(ot.Sample(np.ascontiguousarray(rows[:, :columns])))
        self.setConvergenceStrategy(strategy)

    def _described(self) -> list[tuple[str, str]]:
        strategy = self._settings["root_strategy"]
        settings = {
            "inputs": self._dimension,
            "maximumOuterSampling": self.getMaximumOuterSampling(),
            "blockSize": self.getBlockSize(),
            "maximumCoefficientOfVariation": self.getMaximumCoefficientOfVariation(),
            "maximumStandardDeviation": self.getMaximumStandardDeviation(),
            "maximumCallsNumber": self.getMaximumCallsNumber(),
            "rootStrategy": (
                "automatic" if strategy is None else strategy.getImplementation().getClassName()
            ),
        }
        return [(name, "none" if v == UNLIMITED else str(v)) for name, v in settings.items()]

    def _report(self) -> Report:
        return Report(self.getClassName(), [], [Table(["setting", "value"], self._described())])


def _with_retries(estimate: Estimate, model: LimitState) -> Estimate:
    """Add the bounds and the doubt that follow from the neighbours of points with no value."""
    retries = model.retries
    probability = estimate.probability
    if retries == Retries():
        return estimate
    answered = retries.safe + retries.failed
    known = model.calls - model.nan_points
    gather = retries.unanswered or do_gather(retries.failed, model.failures, answered, known)
    lower = 0.0 if retries.unanswered else probability
    bounds = Bounds.around(probability, lower, probability, answered / max(known, 1))
    findings = estimate.findings.adding(replace(bounds, retries=retries))
    doubts = estimate.doubts | {Doubt.GATHERED} if gather else estimate.doubts
    return replace(estimate, findings=findings, doubts=doubts)
