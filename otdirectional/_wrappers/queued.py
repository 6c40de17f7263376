"""A model that Python cannot call: its points go out, and their results come back later."""

import os
import zlib
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._model.calls.archives import Recollection
from otdirectional._model.calls.queues import Queue, Study, Waiting, current_pending_batch
from otdirectional._model.openturns.python_objects import python_model
from otdirectional._model.openturns.seeding import is_unset

from . import sheets
from .journal_file import GRADIENT, location_of
from .queue_file import Names, QueueFile, Result, asks_for_gradient
from .wrapping import Array, BatchEvaluation, WrapperFunction, as_sample, jacobian_entries

_Path = str | os.PathLike[str]


class QueuedFunction(WrapperFunction):
    """A function whose values come from a batch queue, another machine or a colleague.

    When a run of this module needs points that have no result, they become *pending*, and
    ``run()`` returns a result whose ``isWaiting()`` is true. Give their results, and run the same
    script again, in any process and with any seed: it goes on from the file.

    Parameters
    ----------
    inputNames, outputNames : sequence of str
        They head the columns of the files, so they must all differ, and none may be ``id``.
    path : str or os.PathLike
        The SQLite file of the points, the results and the runs. It is created if need be.
    label : str
        Your name for this version of the model. Change it and the path when the model changes.
    locking : bool
        False for a file system that has no locks. Only one program may then use the file at a time.
    gradient : bool
        True if the solver can give gradients. A run with ``setUseGradient(True)`` then asks for
        some, under ids that begin with ``g``.

    Raises
    ------
    ValueError
        If the file is damaged, is not a queue, or has another label, other names or a newer format.
        It is left as it was.

    See Also
    --------
    JournaledFunction : For a model that Python can call.

    Notes
    -----
    Outside a run of this module, a point with no result raises an error, and is not made pending.
    """

    def __init__(
        self,
        inputNames: Sequence[str],
        outputNames: Sequence[str],
        path: _Path,
        label: str,
        *,
        locking: bool = True,
        gradient: bool = False,
    ) -> None:
        names = Names(_names("input", inputNames), _names("output", outputNames))
        every = [sheets.ID, *names.inputs, *names.outputs]
        if len(set(every)) < len(every) or sheets.ID in map(str.lower, every[1:]):
            raise ValueError(f"The names must all differ, and none may be 'id': {every[1:]}.")
        location = location_of(path, label)
        locks = _checks.flag("locking setting", locking)
        has_gradient = _checks.flag("gradient setting", gradient)
        super().__init__(QueuedEvaluation(QueueFile(location, label, names, locks), has_gradient))

    def exportPendingPoints(self, path: _Path) -> int:
        """Write the points that have no result to a CSV file: their ids, and then the inputs.

        Parameters
        ----------
        path : str or os.PathLike
            A file that is there is replaced, unless it may hold results that are not imported.

        Returns
        -------
        count : int
            The number of points.
        """
        return export_points(self._file(), Path(path).expanduser())

    def importResults(self, path: _Path, restore: bool = False) -> int:
        """Read results from a CSV file, all of them or none.

        Parameters
        ----------
        path : str or os.PathLike
            With a column ``id``, and one for each output. An empty cell is not done yet, and NaN
            means that the solver has no value. Any columns of inputs are checked against the ids.
            A gradient's row has columns such as ``dmargin/dload``, one for each output and input.
        restore : bool
            True to take even a value that was withdrawn, once it has proved right after all.

        Returns
        -------
        count : int
            The number of results that are new.

        Raises
        ------
        ValueError
            With the row, for an unknown id, a second different value, other inputs or no number.
        """
        file = self._file()
        results = sheets.read_results(Path(path).expanduser(), file.names)
        return file.add(results, _checks.flag("restore setting", restore))

    def getPendingPoints(self) -> tuple[list[str], ot.Sample]:
        """Return the ids of the points that have no result, and those points."""
        return self._pending(of_gradients=False)

    def getPendingGradients(self) -> tuple[list[str], ot.Sample]:
        """Return the ids of the gradients that have no result, and their points."""
        return self._pending(of_gradients=True)

    def addGradients(self, ids: Sequence[str], gradients: Any) -> int:
        """Give gradients as :meth:`importResults` does, from memory.

        Parameters
        ----------
        ids : sequence of str
            As :meth:`getPendingGradients` gives them, in any order.
        gradients : sequence of :class:`openturns.Matrix`
            One for each id, with a row for each input and a column for each output.

        Returns
        -------
        count : int
            The number of gradients that are new.
        """
        identifiers = _texts("ids", ids)
        matrices = list(gradients)
        if len(matrices) != len(identifiers):
            raise ValueError(f"There are {len(identifiers)} ids, but {len(matrices)} gradients.")
        results = []
        shape = (self.getInputDimension(), self.getOutputDimension())
        for at, (identifier, matrix) in enumerate(zip(identifiers, matrices, strict=True)):
            entries = jacobian_entries(matrix, *shape, f"for {identifier}").tolist()
            results.append(Result(f"Gradient {at}", identifier, entries, of_gradient=True))
        return self._file().add(results, restore=True)

    def addResults(self, ids: Sequence[str], outputs: Any) -> int:
        """Give results as :meth:`importResults` does, from memory.

        Parameters
        ----------
        ids : sequence of str
            As :meth:`getPendingPoints` gives them, in any order.
        outputs : :class:`openturns.Sample`
            One row for each id.

        Returns
        -------
        count : int
            The number of results that are new.
        """
        identifiers = _texts("ids", ids)
        rows = _checks.table("output sample", outputs, self.getOutputDimension()).tolist()
        if np.isnan(rows).any() and any(
            one is None for one in np.array(outputs, dtype=object).flat
        ):
            raise TypeError(
                "An output is None. Leave its point out if it is not done, and give NaN if the "
                "solver has no value."
            )
        if len(rows) != len(identifiers):
            raise ValueError(f"There are {len(identifiers)} ids, but {len(rows)} rows of outputs.")
        pairs = enumerate(zip(identifiers, rows, strict=True))
        return self._file().add([Result(f"Row {at}", *pair) for at, pair in pairs], restore=True)

    def withdrawResults(self, ids: Sequence[str]) -> None:
        """Make points pending again, whose results were wrong or that were given up.

        A run that has used a withdrawn result starts anew, and learns from all the others.

        Parameters
        ----------
        ids : sequence of str
            Those of the points.
        """
        self._file().withdraw(_texts("ids", ids))

    def giveUpPoints(self, ids: Sequence[str]) -> None:
        """Go on without the results of lost jobs.

        They are taken as missing at random, whatever the NaN policy. So do not give up a point
        because its solver diverged or ran long: give NaN for it.

        Parameters
        ----------
        ids : sequence of str
            Those of the points. One that has a result keeps it.
        """
        self._file().give_up(_texts("ids", ids))

    def getInputSample(self) -> ot.Sample:
        """Return the points that have a result, in the order in which those came."""
        points = self._file().content(self.getInputDimension())[0]
        return as_sample(points, self.getInputDescription())

    def getOutputSample(self) -> ot.Sample:
        """Return the results at the points of :meth:`getInputSample`."""
        values = self._file().content(self.getInputDimension())[1]
        return as_sample(values, self.getOutputDescription())

    def _pending(self, of_gradients: bool) -> tuple[list[str], ot.Sample]:
        identifiers, points = self._file().pending()
        rows = [at for at, one in enumerate(identifiers) if asks_for_gradient(one) == of_gradients]
        return [identifiers[at] for at in rows], as_sample(points[rows], self.getInputDescription())

    def _file(self) -> QueueFile:
        # A copy has only what OpenTURNS holds, so the file is found through that.
        evaluation = python_model(self.getEvaluation())
        if not isinstance(evaluation, QueuedEvaluation):
            raise RuntimeError("This function's evaluation is no longer its queue's.")
        return evaluation.file


class QueuedEvaluation(BatchEvaluation, Queue):
    def __init__(self, file: QueueFile, has_gradient: bool) -> None:
        super().__init__(*map(len, file.names))
        self.setInputDescription(list(file.names.inputs))
        self.setOutputDescription(list(file.names.outputs))
        self.file = file
        self.has_gradient = has_gradient

    def wrapped(self) -> tuple[Hashable, object]:
        return self.identity, None

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.file.identity

    @property
    def parameter_size(self) -> int:
        return 0

    def evaluate(self, points: Array) -> Array:
        return self._looked_up(points, self.getOutputDimension(), b"")

    def jacobians(self, points: Array) -> Array:
        values = self._looked_up(points, self.getOutputDimension() * points.shape[1], GRADIENT)
        return values.reshape(len(points), -1, points.shape[1])

    def _looked_up(self, points: Array, size: int, mark: bytes) -> Array:
        pending_batch = current_pending_batch()
        values = np.full((len(points), size), np.nan)
        # A NaN comes from a function before this one, and is passed on.
        rows = np.flatnonzero(~np.isnan(points).any(axis=1))
        keys = [key + mark for key in self.file.as_asked(points[rows])]
        known = self.file.read(keys)
        is_lost = np.zeros(len(points), dtype=bool)
        given_up = self.file.given_up() if pending_batch else set()
        for row, key in zip(rows, keys, strict=True):
            if key in known:
                values[row] = known[key]
            elif key in given_up:
                is_lost[row] = True
            elif pending_batch is None:
                raise LookupError(
                    f"The queue has no result at {points[row].tolist()}. Only a run of "
                    "otdirectional can ask for one, and no Python code may lie between the two."
                )
            else:
                pending_batch.missing.setdefault(self.identity, {})[key] = None
        if pending_batch and self.identity in pending_batch.missing:
            raise Waiting
        if pending_batch:
            pending_batch.lost.append(is_lost)
        return values

    def recall(self, run: bytes, seed: int, parameter: Array) -> Recollection:
        return Recollection(*self.file.content(self.getInputDimension()), seed, 0)

    def seed(self, offered: list[int]) -> list[int]:
        """A script that sets no seed always offers the same, so the file's path varies that."""
        own = [zlib.crc32(os.fsencode(self.identity[0]))] if is_unset(offered) else []
        return self.file.seed(offered + own)

    def has_asked_for(self, keys: Iterable[bytes]) -> bool:
        return self.file.has_asked_for(keys)

    def studies(self, key: bytes) -> list[Study]:
        return self.file.studies(key)

    def digest(self, last_row: int | None = None) -> tuple[int, int]:
        return self.file.digest(last_row)

    def post(self, keys: list[bytes], round_number: int, study: Study | None) -> None:
        self.file.post(keys, round_number, study)


def export_points(file: QueueFile, path: Path) -> int:
    """A job that reads the path meanwhile sees the old table or the new one."""
    if path.is_file():
        sheets.require_no_results(path, file)
    if path.is_dir() or not path.parent.is_dir():
        raise FileNotFoundError(f"{path} must be a file in a directory that exists")
    identifiers, points = file.pending()
    text = sheets.points_text(file.names.inputs, identifiers, points)
    # With no mark, a spreadsheet would misread other letters. With one, a shell would stumble.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    path = path.resolve()
    if path.exists() and not path.is_file():
        path.write_bytes(data)
    else:
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        draft.write_bytes(data)
        draft.replace(path)
    return len(identifiers)


def _texts(what: str, values: Any) -> list[str]:
    is_sequence = isinstance(values, Iterable | ot.Description) and not isinstance(values, str)
    texts = list(values) if is_sequence else [None]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError(f"The {what} must be a sequence of strings, not {values!r:.60}.")
    return list(map(str, texts))


def _names(kind: str, values: Any) -> tuple[str, ...]:
    names = tuple(_texts(f"{kind} names", values))
    if not names or not all(name and name == name.strip() and name.isprintable() for name in names):
        raise ValueError(
            f"Give {kind} names, each on one line with no space at its ends: {list(names)}."
        )
    return names
