"""What every result says of its run, and how it is printed."""

import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._storage import Storable

from .diagnosis import WAITING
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
