"""What a result of the guided engine says of its search, and of a hand-over."""

from functools import cached_property
from typing import Any

from otdirectional import _checks
from otdirectional._core.engine.guidance import Guidance
from otdirectional._core.engine.search import RELEVANT_SHARE
from otdirectional._model.calls.threads import one_thread

from .detection import detection, detection_notes
from .outcome import Outcome
from .plain_data import plain

RECALLED = (
    "The surrogate also learns from {} points of other runs in the journal. The checks are new, "
    "and the search is that of the journal's first guided run, if it has one."
)
NO_ADJOINT = (
    "The model, or a function around it, has no gradient but OpenTURNS' finite differences. So "
    "each gradient costs {} model calls. The run makes those itself, in one batch, and only where "
    "they save others."
)


class GuidedOutcome(Outcome):
    """The search and any hand-over of a run that a surrogate guided, at least at first."""

    def isGuided(self) -> bool:
        """Return False if no surrogate would do, and the run was handed over to DIS."""
        return not (self._guidance and self._guidance.is_handed_over)

    def getGuide(self) -> str:
        """Return what guided the run last: ``"surrogate"`` or ``"cheap model"``."""
        return self._guidance.guide if self._guidance else "surrogate"

    def getHandOverReason(self) -> str:
        """Return why no surrogate would do, whether or not the run was handed over; else ``""``."""
        return self._guidance.obstacle.value if self._guidance and self._guidance.obstacle else ""

    def getVerificationsNumber(self) -> int:
        """Return the number of surrogates that were frozen and checked.

        The estimate rests on the checks of the last one alone. It is 0 for a result of version 0.2.
        """
        return self._guidance.verifications if self._guidance else 0

    def computeDetectionProbability(self, probability: float | None = None) -> float:
        """Return the chance that the run would have met a failure region that nothing points at.

        The region is taken as a half-space of the standard space, in a uniformly random direction.
        It is met if an evaluated point lies in it. After a hand-over, DIS's points do not count.
        With discrete inputs, it lies in one visited state: that in which it is least often met.

        Parameters
        ----------
        probability : float, optional
            The region's own probability. By default a tenth of the estimate, or of a curve's
            smallest probability.
        """
        if self._guidance is None or self._guidance.points is None:
            raise RuntimeError(f"The result holds no evaluated point (status: {self.getStatus()}).")
        if probability is None and not self._smallest_probability:
            raise RuntimeError("There is no estimate, so give the probability of the region.")
        if probability is None:
            probability = RELEVANT_SHARE * self._smallest_probability
        if not 0 < _checks.number("region's probability", probability) < 1:
            raise ValueError(f"The region's probability must be within 0 and 1, not {probability}.")
        return detection(self._guidance, float(probability))

    @property
    def _smallest_probability(self) -> float:
        """Return the smallest probability that the result states, or 0 if it states none."""
        raise NotImplementedError

    @cached_property
    def _guidance(self) -> Guidance | None:
        return self._record.findings.get(Guidance)

    def _run_rows(self) -> list[list[str]]:
        had_a_choice = self.getCheapCallsNumber() and self.isGuided()
        return [["guided by", self.getGuide()]] * bool(had_a_choice) + super()._run_rows()

    def _notes(self) -> list[str]:
        guidance = self._guidance
        notes = super()._notes()
        if guidance and guidance.recalled:
            notes.append(RECALLED.format(guidance.recalled))
        if guidance and guidance.lacks_adjoint and guidance.points is not None:
            notes.append(NO_ADJOINT.format(guidance.points.shape[1]))
        if guidance and guidance.is_handed_over:
            notes.append(f"The run was handed over to DIS, because {self.getHandOverReason()}.")
        elif guidance and guidance.points is not None and self._smallest_probability:
            notes += detection_notes(guidance, RELEVANT_SHARE * self._smallest_probability)
        return notes


class StandaloneResult(GuidedOutcome):
    """A curve or a design, which inherits from no OpenTURNS result and keeps its own duration."""

    _duration = 0.0

    def asDict(self) -> dict[str, Any]:
        """Return the result as plain data, for a JSON file or for data frames.

        Returns
        -------
        record : dict
            Its own figures, with the ``"summary"``, ``"warnings"``, ``"notes"``, ``"settings"``,
            ``"seeds"`` and ``"versions"``. What is unknown or not finite is None.
        """
        summary = {"method": self._record.method, "status": self.getStatus()}
        counts = {"calls": self.getCallsNumber(), "gradients": self.getGradientCallsNumber()}
        counts |= {"cheap calls": self.getCheapCallsNumber()}
        data = {"summary": summary | counts | {"reliable": self.isReliable(), "level": 0.95}}
        texts = {"warnings": self.getWarnings(), "notes": self._notes()}
        with one_thread():
            figures = self._figures() if self._smallest_probability else {}
        return dict(plain(data | texts | figures | self._record.provenance))

    def _figures(self) -> dict[str, Any]:
        """Return the entries of :meth:`asDict` that only this kind of result has."""
        raise NotImplementedError

    def getTimeDuration(self) -> float:
        """Return the seconds that the run took."""
        return self._duration

    def setTimeDuration(self, timeDuration: float) -> None:
        """Set the seconds that the run took.

        Parameters
        ----------
        timeDuration : float
            The algorithm sets it.
        """
        self._duration = _checks.number("time duration", timeDuration)

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()} calls={self.getCallsNumber()} "
            f"status={self.getStatus()!r} warnings={self.getWarnings()}"
        )
