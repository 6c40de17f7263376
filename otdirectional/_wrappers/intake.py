"""Stores a batch's values in a journal, and takes them out again if the model has changed."""

import threading

import numpy as np

from otdirectional._model.calls.rechecks import ModelChanged, Witness

from .journal_file import JournalFile, encode
from .wrapping import Array


def confirm(file: JournalFile, witness: Witness, again: Array) -> None:
    if disagreement := witness.disagreement(again):
        refusal = file.refusal(
            f"holds values that the model no longer gives: {disagreement}",
            "Give a changed model another label and another path. If this is only the solver's "
            "noise, give the JournaledFunction recheck=False",
        )
        raise ModelChanged(*refusal.args)


class Intake:
    """An intake stores one batch's values, from any thread. The ``mark`` ends their keys.

    Those that come before the ``witness`` agrees are stored at once, so that a kill loses none. But
    the file notes them as unconfirmed, and never takes a later witness from among them.
    """

    def __init__(self, file: JournalFile, mark: bytes, witness: Witness | None) -> None:
        self._file = file
        self._mark = mark
        self._witness = witness
        self._unconfirmed: list[bytes] = []
        self._is_refused = False
        self._lock = threading.Lock()

    def take(self, points: Array, values: Array) -> None:
        with self._lock:
            if self._is_refused:
                return
            if witness := self._witness:
                is_it = np.array([encode(one) == encode(witness.point) for one in points], bool)
                for again in values[is_it]:
                    self._judge(witness, again)
                points, values = points[~is_it], values[~is_it]
            if self._witness and len(points):
                self._file.doubt_later_rows()
                self._unconfirmed += map(encode, points)
            if len(points):
                self._file.write(points, values, self._mark)

    def _judge(self, witness: Witness, again: Array) -> None:
        if witness.is_contradicted_by(again):
            self._is_refused = True
            self._file.remove(self._unconfirmed)
            confirm(self._file, witness, again)
        if witness.disagreement(again) is None:
            self._witness = None
            self._file.trust_all_rows()
