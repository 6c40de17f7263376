"""What every result says of its run, and how it is printed."""

from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.engine.audit import Audit
from otdirectional._core.engine.guidance import Guidance
from otdirectional._core.protocols import Array
from otdirectional._model.calls.threads import one_thread
from otdirectional._storage import Storable

from .diagnosis import WAITING
from .note.page import page
from .note.subject import Subject
from .printing import Printed
from .record import Record


class Outcome(Printed, Storable):
    """The calls, the status and the warnings of a run."""

    _record: Record

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getCallsNumber(self) -> int:
        """Return the number of points sent to the model, all stages included."""
        return self._record.calls

    def getGradientCallsNumber(self) -> int:
        """Return the number of points sent to the model's gradient, apart from its calls."""
        return self._record.gradients

    def getCheapCallsNumber(self) -> int:
        """Return the number of points sent to a cheap model, apart from the real one's calls."""
        return self._record.cheap_calls

    def getNaNCallsNumber(self) -> int:
        """Return the number of points at which the model returned NaN."""
        return self._record.nan_points

    def getStatus(self) -> str:
        """Return why the run ended.

        Returns
        -------
        status : str
            ``"accuracy reached"``, ``"completed"`` or ``"maximum draws"`` for a normal end;
            ``"maximum calls"``, ``"time limit"``, ``"stopped"``, ``"interrupted"``,
            ``"minimum probability"``, ``"not handed over"`` or ``"not learned"`` for a run cut
            short; ``"waiting"``; or ``"no failure found"``.
        """
        return self._record.status

    def isWaiting(self) -> bool:
        """Return whether the run needs results of a :class:`QueuedFunction` to go on."""
        return self._record.status == WAITING

    def isReliable(self) -> bool:
        """Return whether the run ended without any warning."""
        return not self._record.warnings

    def getWarnings(self) -> list[str]:
        """Return each reason not to trust the estimate, with what to try next."""
        return list(self._record.warnings)

    def getFullText(self) -> str:
        """Return all the tables of the result as text. A print shows only what fits on a screen."""
        with one_thread():
            return self._report().text()

    def writeReport(self, path: Any, targetIndex: float | None = None, others: Any = None) -> None:
        """Write a calculation note, as one HTML file that loads nothing and prints on A4.

        Parameters
        ----------
        path : str or :class:`pathlib.Path`
            The file, which is replaced if it exists.
        targetIndex : float, optional
            A reliability index. The note then opens with whether the 95 % interval meets it. A
            result that has warnings never does.
        others : sequence or dict, optional
            For a single probability: results of FORM, SORM or any sampling method on the same
            event, to compare it with. A dict names them.
        """
        if targetIndex is not None:
            targetIndex = _checks.number("target index", targetIndex)
            if not 0.1 < targetIndex < 30:
                raise ValueError(
                    f"The target is a reliability index, such as 3.8, and cannot be {targetIndex}."
                )
        with one_thread():
            text = page(self, targetIndex, others)
        Path(path).write_text(text, encoding="utf-8", errors="xmlcharrefreplace")

    def _subject(self) -> Subject:
        """Return what a note says of the study, beyond the tables of the report."""
        raise NotImplementedError

    @property
    def _guide_of_the_estimate(self) -> str | None:
        """What guided the checks that gave the estimate, or None if rays gave it."""
        guidance = self._record.findings.get(Guidance)
        if guidance is None:
            return "surrogate" if self._record.method.startswith("DesignOptimization") else None
        is_checked = not guidance.is_handed_over or self._record.findings.get(Audit) is not None
        return guidance.guide if is_checked else None

    def _marked(self, graph: ot.Graph) -> ot.Graph:
        """Mark the title of an unreliable result's graph, which is seen without the warnings."""
        if not self.isReliable():
            graph.setTitle(f"UNRELIABLE: {graph.getTitle()}")
        return graph

    def _notes(self) -> list[str]:
        return []

    def _run_rows(self) -> list[list[str]]:
        rows = [
            ["model calls", str(self.getCallsNumber())],
            ["status", self.getStatus()],
            ["reliable", "yes" if self.isReliable() else "no"],
        ]
        if self.getGradientCallsNumber():
            rows.insert(1, ["gradient calls", str(self.getGradientCallsNumber())])
        if self.getCheapCallsNumber():
            rows.insert(1, ["cheap model calls", str(self.getCheapCallsNumber())])
        if self.getNaNCallsNumber():
            rows.append(["calls that returned NaN", str(self.getNaNCallsNumber())])
        return rows


def described(values: Array, names: list[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values))
    point.setDescription(names)
    return point


def between(ends: Any) -> ot.Interval:
    """Return the interval between two numbers, either of which may be infinite."""
    return ot.Interval(ends[:1], ends[1:], *([bool(np.isfinite(end))] for end in ends))
