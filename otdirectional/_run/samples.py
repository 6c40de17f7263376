"""The points that a run has evaluated, when it was asked to keep them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.protocols import Array
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._storage.codec import stored

EVENT0 = ot.SubsetSampling.EVENT0
EVENT1 = ot.SubsetSampling.EVENT1
BOTH = ot.SubsetSampling.BOTH


@stored
@dataclass(frozen=True)
class Evaluations:
    """These are a run's physical points in order, each with the ``calls`` made before its batch.

    The inputs and outputs have a row for each point, and the margins and calls one value.
    """

    inputs: Array
    outputs: Array
    margins: Array
    calls: Array
    input_names: list[str]
    output_names: list[str]

    @classmethod
    def of(cls, model: LimitState, earlier: "Evaluations | None") -> "Evaluations":
        """Gather the model's kept batches, after those of an ``earlier`` run."""
        names = [name for one in model.margin.models for name in one.getOutputDescription()]
        batches = [(np.empty((0, len(model.names))), np.empty((0, len(names))), *np.empty((2, 0)))]
        if earlier is not None:
            batches.append((earlier.inputs, earlier.outputs, earlier.margins, earlier.calls))
        inputs, outputs, margins, calls = map(
            np.concatenate, zip(*batches, *model.kept, strict=True)
        )
        return cls(inputs, outputs, margins, calls, model.names, names)

    def sample(
        self,
        of_outputs: bool,
        select: Any,
        calls: tuple[float, float] = (0, np.inf),
        level: float = 0.0,
    ) -> ot.Sample:
        """Return the rows within this span of ``calls``. A margin up to ``level`` fails."""
        rows = (calls[0] <= self.calls) & (self.calls < calls[1])
        if checked_selection(select) != BOTH:
            rows &= (self.margins <= level) == (select == EVENT1)
        values = (self.outputs if of_outputs else self.inputs)[rows]
        sample = ot.Sample(values) if len(values) else ot.Sample(0, values.shape[1])
        sample.setDescription(self.output_names if of_outputs else self.input_names)
        return sample


def checked_selection(select: Any) -> int:
    if _checks.count("selection", select, least=0) not in (EVENT0, EVENT1, BOTH):
        raise ValueError(f"The selection must be EVENT0, EVENT1 or BOTH, not {select}.")
    return int(select)
