"""Notices that ``ot.Study.fillObject`` has replaced the OpenTURNS half of one of our objects."""

from typing import Any

import openturns as ot


class Unfillable:
    """Raises on any use after that. A subclass calls ``_seal`` whenever it sets its event."""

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
        return super().__getattribute__(name)


def _identity(whole: Any) -> tuple[int, int]:
    base = (
        ot.EventSimulation
        if isinstance(whole, ot.EventSimulation)
        else ot.ProbabilitySimulationResult
    )
    return base.getEvent(whole).getId(), base.getId(whole) if hasattr(base, "getId") else 0
