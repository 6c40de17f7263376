"""Calls one model so that nothing finished is lost, and a second attempt pays for none of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.python_objects import works_point_by_point

from .errors import as_raised
from .rechecks import Witness, latest_witness, solve_with_witness

# A log keeps at most so many values. A model that has given more is cheap enough to ask again.
_MOST_LOGGED = 20_000_000
# Points whose checksums are this close are the same.
_SAME = 1e-11
# This many points go to the model one at a time.
_SINGLE_POINTS = 20_000
# After that, a fast model gets as many as it does in these seconds.
_SECONDS_AT_ONCE = 0.02


@dataclass
class Log:
    """A log holds one model's outputs in the order of a run, each after its point's checksum."""

    rows: list[Array] = field(default_factory=list)
    values: int = 0

    @property
    def is_whole(self) -> bool:
        return self.values <= _MOST_LOGGED

    def add(self, checksums: Array, outputs: Array) -> None:
        self.values += len(checksums) + outputs.size
        if self.is_whole and len(checksums):
            self.rows.append(np.column_stack([checksums, outputs]))


class Caller:
    """A caller calls one model, and replays the log of an ``earlier`` attempt while that fits.

    A NaN in it is asked for again, unless the run ``accepts_nan``. While the model ``is_in_doubt``,
    its next call solves the ``witness`` again.
    """

    def __init__(
        self, model: Any, earlier: Array | None, accepts_nan: bool, is_pointwise: bool = False
    ) -> None:
        self.model = model
        self.log = Log()
        self._earlier = np.empty((0, 1)) if earlier is None else earlier
        self._accepts_nan = accepts_nan
        self._is_pointwise = is_pointwise or (
            isinstance(model, ot.Evaluation) and works_point_by_point(model)
        )
        self._points = 0
        self._seconds = 0.0
        self.witness: Witness | None = None
        self.is_in_doubt = False

    @property
    def is_replaying(self) -> bool:
        return len(self._earlier) > 0

    def whole_log(self) -> Array:
        """Return the log, followed by the earlier rows that this attempt has not come to."""
        known = [rows for rows in (*self.log.rows, self._earlier) if len(rows)]
        return np.vstack(known) if known else np.empty((0, 1))

    def outputs(
        self, physical: Array, names: list[str], call: Callable[[Any, Array], Array]
    ) -> Array:
        """Return outputs of shape (points, outputs). ``call`` takes the model and some points."""
        checksums = _checksums(physical)
        outputs, known = self._replayed(checksums)
        missing = np.flatnonzero(~known)
        done = 0
        try:
            if self._is_pointwise and len(missing):
                self.recheck(names, call)
            while done < len(missing):
                rows = missing[done : done + self._at_once(len(missing))]
                start = time.monotonic()
                again, values = self._called(physical[rows], names, call)
                # The values of a model that has changed are of no use, even if it is restored.
                if not any(self.witness and self.witness.is_contradicted_by(row) for row in again):
                    outputs[rows] = values
                    known[rows] = True
                done += len(rows)
                self._points += len(rows)
                self._seconds += time.monotonic() - start
                self._confirm(again)
        finally:
            count = np.flatnonzero(known).max(initial=-1) + 1
            self.log.add(checksums[:count], outputs[:count])
            if not self.is_in_doubt:
                self.witness = latest_witness(physical, outputs, self.witness)
        return outputs

    def recheck(self, names: list[str], call: Callable[[Any, Array], Array]) -> None:
        """Solve the witness in a call of its own, if the model is in doubt."""
        if self.is_in_doubt:
            self._confirm(self._called(np.empty((0, len(names))), names, call)[0])

    def _called(
        self, points: Array, names: list[str], call: Callable[[Any, Array], Array]
    ) -> tuple[Array, Array]:
        """Solve the points, after the witness if the model is in doubt."""

        def solve(batch: Array) -> Array:
            with as_raised(batch[0].tolist() if len(batch) == 1 else None, names):
                return call(self.model, batch)

        return solve_with_witness(self.witness if self.is_in_doubt else None, points, solve)

    def _confirm(self, again: Array) -> None:
        if self.witness and self.is_in_doubt:
            self.witness.confirm(again[0])
            self.is_in_doubt = False

    def _at_once(self, waiting: int) -> int:
        if not self._is_pointwise:
            return waiting
        if self._points < _SINGLE_POINTS:
            return 1
        return max(int(_SECONDS_AT_ONCE * self._points / max(self._seconds, 1e-9)), 1)

    def _replayed(self, checksums: Array) -> tuple[Array, Array]:
        outputs = np.full((len(checksums), self.model.getOutputDimension()), np.nan)
        known = np.zeros(len(checksums), dtype=bool)
        head = self._earlier[: len(checksums)]
        fits = np.abs(head[:, 0] - checksums[: len(head)]) <= _SAME * (1 + np.abs(head[:, 0]))
        count = np.count_nonzero(np.logical_and.accumulate(fits))
        if count:
            outputs[:count] = head[:count, 1:]
            known[:count] = self._accepts_nan | ~np.isnan(outputs[:count]).any(axis=1)
        # Version 0.2 had no plain points at the end of a batch, so the next batch may fit again.
        if len(head) and not count:
            ot.Log.Warn(
                f"The run now asks for other points than it did before it was cut, so "
                f"{len(self._earlier)} calls of that attempt are not used."
            )
        self._earlier = self._earlier[count:] if count else self._earlier[:0]
        return outputs, known


def _checksums(points: Array) -> Array:
    """Sum each point's mantissas and exponents, so that inputs count alike in any unit."""
    mantissas, exponents = np.frexp(points)
    return np.asarray((mantissas + np.pi * exponents) @ np.sqrt(2.0 + np.arange(points.shape[1])))
