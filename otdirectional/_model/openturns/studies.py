"""Notices that OpenTURNS has replaced its half of one of our objects, or is copying it alone."""

import sys
from types import FrameType
from typing import Any

import openturns as ot

_NO_COPY = (
    "OpenTURNS cannot copy a {}: it would keep the settings, and lose the method and its result. "
    "Use the algorithm itself, or copy.copy."
)


class StudyGuard:
    """Raises on any use of an object that an ``ot.Study`` has filled, or that OpenTURNS copies.

    A subclass calls ``_seal`` whenever it sets its event.
    """

    def _seal(self) -> None:
        vars(self)["_identity"] = _identity(self)

    def __getattribute__(self, name: str) -> Any:
        if name[0] != "_" and not name.startswith("this"):
            sealed = vars(self).get("_identity")
            if sealed is not None and sealed != _identity(self):
                raise RuntimeError(
                    f"This {type(self).__name__} was filled from an ot.Study, which stores only "
                    "the part that OpenTURNS knows. Save and load it with pickle instead."
                )
        if name == "this" and _is_copied_by(sys._getframe(1), self):
            # OpenTURNS swallows the exception, and raises a TypeError of its own.
            ot.Log.Error(_NO_COPY.format(type(self).__name__))
            raise AttributeError(name)
        return super().__getattribute__(name)


def _is_copied_by(caller: FrameType, whole: object) -> bool:
    """Whether an OpenTURNS constructor is reading the algorithm's own half, which has no result."""
    return (
        caller.f_code.co_name == "__init__"
        and isinstance(whole, ot.EventSimulation)
        and caller.f_globals.get("__name__", "").startswith("openturns.")
        and caller.f_locals.get("self") is not whole
    )


def _identity(whole: Any) -> tuple[int, int]:
    base = (
        ot.EventSimulation
        if isinstance(whole, ot.EventSimulation)
        else ot.ProbabilitySimulationResult
    )
    return base.getEvent(whole).getId(), base.getId(whole) if hasattr(base, "getId") else 0
