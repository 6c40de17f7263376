"""The result that every algorithm returns."""

from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.protocols import Array
from otdirectional._model.calls.threads import one_thread
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import keeping_random_state

from .mode import FailureMode
from .modes import Modes
from .printing import Report, Table, span
from .reweighting import reweighted
from .tables import as_plain_data

_PRINTED_INPUTS = 12
_PRINTED_COORDINATES = 6
_OPPOSED_REGIONS = (
    "Failure regions lie on opposite sides of the origin, so their mean point says little, and "
    "so does getImportanceFactors. Use getTailImportanceFactors."
)


class DirectionalResult(Modes):
    """The estimate of a directional method, with its diagnosis and its failing rays.

    Algorithms build it: get one from ``getResult()``. It has every method of
    :class:`openturns.ProbabilitySimulationResult`, and none of its own calls the model.
    """

    def computeProbabilityUnder(self, distribution: Any) -> "DirectionalResult":
        """Reweight the run to another law of the inputs, with no model call.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            A law of the same inputs, not far from the run's.

        Returns
        -------
        result : :class:`DirectionalResult`
            With its own interval. It warns if few rays carry it, and if the new law reaches where
            the run did not look. Its ``getEvent`` is still the run's.
        """
        if not isinstance(distribution, ot.Distribution | ot.DistributionImplementation):
            kind = type(distribution).__name__
            raise TypeError(f"The new law must be an OpenTURNS Distribution, not {kind}.")
        old, new = self._law, ot.Distribution(distribution)
        if new.getDimension() != old.getDimension():
            raise ValueError(
                f"The new law has dimension {new.getDimension()}, but the event has "
                f"{old.getDimension()} inputs."
            )
        with keeping_random_state():
            InputSpace(new).verify()
            InputSpace(new).require_density()
            found = reweighted(self._record, self._evidence, self._space, old, new)
        sizes = self.getOuterSampling(), self.getBlockSize()
        if found.record.warnings:
            ot.Log.Warn(f"{found.record.method}: {' '.join(found.record.warnings)}")
        event = self.getEvent()
        return DirectionalResult(event, found.probability, found.variance, *sizes, found.record)

    def asDict(self) -> dict[str, Any]:
        """Return the result as plain data, for a JSON file or for data frames.

        Returns
        -------
        record : dict
            ``"inputs"``, ``"parts"``, ``"regions"``, ``"design points"`` and ``"derivatives"`` are
            lists of rows. With them come the ``"summary"``, ``"warnings"``, ``"notes"``,
            ``"dependence"``, ``"settings"``, ``"seeds"`` and ``"versions"``. What is unknown or not
            finite is None.
        """
        with one_thread():
            return as_plain_data(self)

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()} probabilityEstimate={self.getProbabilityEstimate():.6e} "
            f"varianceEstimate={self.getVarianceEstimate():.6e} "
            f"coefficientOfVariation={self.getCoefficientOfVariation():.3g} "
            f"calls={self.getCallsNumber()} status={self.getStatus()!r} "
            f"warnings={self.getWarnings()}"
        )

    def _report(self) -> Report:
        tables = [Table(["quantity", "value"], self._summary())]
        notes = self._notes()
        if self._record.rays.share.any():
            tables += [self._input_table(), *self._part_tables(), *self._design_tables()]
            tables += self._extra_tables()
            sources = dict.fromkeys(mode.getDesignPointSource() for mode in self._printed_regions)
            notes = [f"Each design point is {' or else '.join(sources)}."] * bool(sources) + notes
            notes += [_OPPOSED_REGIONS] * self._regions_cancel
        return Report(self._record.method, self._record.warnings, tables, notes)

    def _summary(self) -> list[list[str]]:
        lower, upper = self._interval(0.95)
        derived = {
            "95 % interval": span(lower, upper, ".3e"),
            "coefficient of variation": f"{self.getCoefficientOfVariation():.3g}",
            "reliability index": f"{self.getGeneralisedReliabilityIndex():.3f}",
            "its 95 % interval": span(-special.ndtri(upper), -special.ndtri(lower), ".3f"),
        }
        probability = self.getProbabilityEstimate()
        return [
            ["probability estimate", f"{probability:.4e}"],
            *([name, text if probability else "unknown"] for name, text in derived.items()),
            *self._run_rows(),
        ]

    def _input_columns(self) -> dict[str, Array]:
        by_region = {f"factor in {name}": one for name, one in self._factors_by_region.items()}
        factors = {"tail importance factor": self._tail_factors} | by_region
        return factors | {"mean given failure": self._mean_point}

    def _input_table(self) -> Table:
        columns, names = self._input_columns(), self._space.names
        shown = np.sort(np.argsort(-self._tail_factors, kind="stable")[:_PRINTED_INPUTS])
        rows = [[names[i], *(f"{values[i]:.4g}" for values in columns.values())] for i in shown]
        if len(shown) < len(names):
            rows.append([f"and {len(names) - len(shown)} more", *[""] * len(columns)])
        return Table(["input", *columns], rows)

    def _part_tables(self) -> list[Table]:
        if (self._record.findings.get(WeightedPoints) or self._record.rays).members is None:
            return []
        shares, names = np.array(self.getPartShares()), self._member_names
        shown = np.sort(np.argsort(-shares, kind="stable")[:_PRINTED_INPUTS])
        rows = [[names[at], f"{shares[at]:.1%}", *self._parts[at]._row()] for at in shown]
        if len(shown) < len(names):
            rows.append([f"and {len(names) - len(shown)} more", *[""] * 4])
        is_own = all(self._parts[at].isSufficient() for at in shown)
        header = ["part", "fails, given the event", "probability" if is_own else "with the event"]
        return [Table([*header, "95 % interval", "index"], rows)]

    @property
    def _printed_regions(self) -> list[FailureMode]:
        return [mode for mode in self._region_modes[:_PRINTED_INPUTS] if mode.isSampled()]

    def _design_tables(self) -> list[Table]:
        modes = self._printed_regions
        if not modes:
            return []
        standard = np.abs([mode._design[0] for mode in modes]).max(axis=0)
        shown = np.sort(np.argsort(-standard[: self._space.inputs])[:_PRINTED_COORDINATES])
        rows = [
            [mode.getName() + ("" if mode.isDesignPointKnown() else " (little known)")]
            + [f"{self._regions[mode._index].share:.1%}"]
            + [f"{x:.4g}" for x in np.array(mode._figures_of_design[0])[shown]]
            for mode in modes
        ]
        return [Table(["design point of", "share", *(self._space.names[i] for i in shown)], rows)]

    def _extra_tables(self) -> list[Table]:
        return []

    def _state(self) -> dict[str, Any]:
        return {
            "record": self._record,
            "event": self.getEvent(),
            "probability": self.getProbabilityEstimate(),
            "variance": self.getVarianceEstimate(),
            "outer": self.getOuterSampling(),
            "block": self.getBlockSize(),
            "duration": self.getTimeDuration(),
            "name": self.getName(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        record = state["record"]
        head = (state[key] for key in ("event", "probability", "variance", "outer", "block"))
        event, probability, variance, outer, block = head
        DirectionalResult.__init__(self, event, probability, variance, outer, block, record)
        self.setTimeDuration(state["duration"])
        self.setName(state["name"])
