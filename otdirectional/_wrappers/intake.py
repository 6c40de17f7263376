"""Lets new values into a journal only once the model has given a stored one again."""

import threading

import numpy as np

from otdirectional._model.calls.rechecks import Witness

from .journal_file import JournalFile, encode
from .wrapping import Array


class ModelChanged(ValueError):
    """A journal holds a value that its model no longer gives."""


def confirm(file: JournalFile, witness: Witness, again: Array) -> None:
    if disagreement := witness.disagreement(again):
        refusal = file.refusal(
            f"holds values that the model no longer gives: {disagreement}",
            "Give a changed model another label and another path. If this is only the solver's "
            "noise, give the JournaledFunction recheck=False",
        )
        raise ModelChanged(*refusal.args)


class Intake:
    """The values of one batch, which may come from any thread. The ``mark`` ends their keys."""

    def __init__(self, file: JournalFile, mark: bytes, witness: Witness | None) -> None:
        self._file, self._mark, self.witness = file, mark, witness
        self._held: list[tuple[Array, Array]] = []
        self._lock = threading.Lock()

    def take(self, points: Array, values: Array) -> None:
        with self._lock:
            if witness := self.witness:
                is_it = np.array([encode(point) == encode(witness.point) for point in points], bool)
                self._held.append((points[~is_it], values[~is_it]))
                if not is_it.any():
                    return
                confirm(self._file, witness, values[is_it][0])
                points, values = map(np.vstack, zip(*self._held, strict=True))
                self.witness = None
        if len(points):
            self._file.write(points, values, self._mark)
