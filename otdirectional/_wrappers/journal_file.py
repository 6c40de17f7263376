"""The SQLite file behind a JournaledFunction."""

import atexit
import contextlib
import os
import sqlite3
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from otdirectional._model.calls.running import current_watch
from otdirectional._wrappers.wrapping import Array

# Format 2 may have a parameter after a point. A file keeps format 1 until it holds such a row.
FORMAT_VERSION = 2
_APPLICATION_ID = b"OTDJ"
_SQLITE_MAGIC = b"SQLite format 3\0"
_HEADER_SIZE = 100
# Another program's lock is waited out in short attempts, which Ctrl-C can end, for a week at most.
_BUSY_SECONDS, _QUIET_SECONDS, _PATIENCE_SECONDS = 1.0, 30.0, 7 * 86400.0
_DOUBLE = np.dtype("<f8")
_SCHEMA = (
    f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID, 'big')}",
    "PRAGMA user_version = 1",
    "CREATE TABLE model (label TEXT NOT NULL, "
    "input_dimension INTEGER NOT NULL, output_dimension INTEGER NOT NULL)",
    # Blobs, because SQLite's REAL turns NaN into NULL and takes -0.0 for 0.0.
    "CREATE TABLE evaluation (input BLOB NOT NULL UNIQUE, "
    "output BLOB NOT NULL, checksum INTEGER NOT NULL)",
)

# Closing any handle on a file drops the process's POSIX locks on it, so reading the header must
# not overlap another thread's transaction.
_lock = threading.RLock()
# By journal, values that are paid for and not yet on its disk, and an object that can write them.
_unsaved: dict[tuple[Any, ...], tuple["JournalFile", dict[bytes, bytes]]] = {}

_Value = TypeVar("_Value")


class _Locked(OSError):
    """Another program is using the file."""


@atexit.register
def _save_at_exit() -> None:
    for file, _ in list(_unsaved.values()):
        with contextlib.suppress(OSError, ValueError):
            file.save(patiently=False)


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    # A worker forked during a write would inherit the lock held.
    os.register_at_fork(after_in_child=_renew_lock)


def encode(row: Array) -> bytes:
    return row.astype(_DOUBLE).tobytes()


class JournalFile:
    """Evaluations on disk. No connection stays open, so this object pickles and needs no close."""

    def __init__(self, path: Path, label: str, inputs: int, outputs: int) -> None:
        self._path = path
        self._label = label
        self._dimensions = (inputs, outputs)

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path, "_label": self._label, "_dimensions": self._dimensions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._path, self._label = state["_path"], state["_label"]
        self._dimensions = state["_dimensions"]

    def verify(self) -> None:
        """Create the file, or check all of it."""

        def check(connection: sqlite3.Connection) -> None:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise self._damaged(verdict)
            for record in connection.execute("SELECT input, output, checksum FROM evaluation"):
                self._decode(*record)

        self._patiently(check)

    def require_writable(self) -> None:
        """Fail before a call is paid for, not after."""
        # SQLite keeps its rollback file beside the database.
        for path in (self._path, self._path.parent):
            if not os.access(path, os.W_OK):
                raise PermissionError(f"Cannot add to the journal: {path} is read-only")
        self.save()

    def read(self, keys: list[bytes]) -> dict[bytes, Array]:
        """Return the values of those encoded points that are in the file."""
        query = "SELECT input, output, checksum FROM evaluation WHERE input = ?"

        def look_up(connection: sqlite3.Connection) -> dict[bytes, Array]:
            records = (connection.execute(query, (key,)).fetchone() for key in keys)
            return {record[0]: self._decode(*record) for record in records if record}

        self.save()
        return self._patiently(look_up)

    def content(self, parameter: Array | None = None) -> tuple[Array, Array]:
        """The points that were stored with this parameter or with none, and their values."""
        (inputs, outputs), end = self._dimensions, b"" if parameter is None else encode(parameter)
        size = _DOUBLE.itemsize * inputs
        query = (
            "SELECT input, output, checksum FROM evaluation WHERE substr(input, ?) = ? "
            "ORDER BY rowid"
        )
        records = self._patiently(lambda link: link.execute(query, (size + 1, end)).fetchall())
        values = np.reshape([self._decode(*record) for record in records], (-1, outputs))
        points = np.frombuffer(b"".join(record[0][:size] for record in records), _DOUBLE)
        return points.reshape(-1, inputs).astype(float), values

    def write(self, points: Array, values: Array) -> None:
        """Store evaluations. If this raises, they stay in memory for the next write."""
        pairs = dict(zip(map(encode, points), map(encode, values), strict=True))
        with _lock:
            _unsaved.setdefault(self._identity, (self, {}))[1].update(pairs)
        self.save()

    def save(self, patiently: bool = True) -> None:
        """Write whatever is still in memory."""

        def insert(connection: sqlite3.Connection) -> None:
            pairs = _unsaved.get(self._identity, (self, {}))[1].items()
            records = [(key, value, zlib.crc32(key + value)) for key, value in pairs]
            connection.executemany("INSERT OR IGNORE INTO evaluation VALUES (?, ?, ?)", records)
            if any(len(key) > _DOUBLE.itemsize * self._dimensions[0] for key, _ in pairs):
                connection.execute("PRAGMA user_version = 2")
            connection.execute("COMMIT")
            _unsaved.pop(self._identity, None)

        try:
            if self._identity in _unsaved:
                self._patiently(insert, "BEGIN IMMEDIATE", _PATIENCE_SECONDS * patiently)
        except OSError as error:
            raise OSError(
                f"{error}. No further call will start. The finished values are kept in memory, "
                "and are written when this Python process next uses the journal."
            ) from error

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self._path, self._label, tuple(self._dimensions)

    def _patiently(
        self,
        action: Callable[[sqlite3.Connection], _Value],
        begin: str = "BEGIN",
        patience: float = _PATIENCE_SECONDS,
    ) -> _Value:
        start, is_quiet = time.monotonic(), True
        while True:
            try:
                with self._connect(begin) as connection:
                    return action(connection)
            except _Locked:
                if time.monotonic() - start >= patience:
                    raise
            current_watch().checkpoint()
            if is_quiet and time.monotonic() - start > _QUIET_SECONDS:
                is_quiet = False
                warnings.warn(f"Waiting for another program to unlock {self._path}.", stacklevel=2)

    @contextlib.contextmanager
    def _connect(self, begin: str = "BEGIN") -> Iterator[sqlite3.Connection]:
        """Begin one transaction, on a file known to be this model's journal."""
        with _lock:
            self._check_header()
            try:
                with contextlib.closing(
                    sqlite3.connect(self._path, timeout=_BUSY_SECONDS, isolation_level=None)
                ) as connection:
                    connection.text_factory = lambda text: text.decode(errors="replace")
                    self._create_if_empty(connection)
                    connection.execute(begin)
                    self._check_model(connection)
                    yield connection
            except sqlite3.OperationalError as error:
                if str(error).startswith(("no such", "unsupported file format")):
                    raise self._damaged(str(error)) from error
                kind = _Locked if "locked" in str(error) else OSError
                raise kind(f"Cannot use the journal {self._path}: {error}") from error
            except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
                raise self._damaged(str(error)) from error

    def _check_header(self) -> None:
        # Read without SQLite, which may write to a database just by opening it.
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"The journal's directory {self._path.parent} does not exist")
        if self._path.is_dir():
            raise IsADirectoryError(f"The journal must be a file, but {self._path} is a directory")
        try:
            with self._path.open("rb") as file:
                header = file.read(_HEADER_SIZE)
        except FileNotFoundError:
            return
        if not header:
            return
        if len(header) < _HEADER_SIZE or not header.startswith(_SQLITE_MAGIC):
            raise self._refusal("is damaged, or is not a journal: it has no SQLite header")
        if header[68:72] != _APPLICATION_ID:
            raise self._refusal("is an SQLite database, but not a journal of otdirectional")
        version = int.from_bytes(header[60:64], "big")
        if version > FORMAT_VERSION:
            raise self._refusal(
                f"has journal format {version}, and this release reads up to {FORMAT_VERSION}",
                "Upgrade otdirectional",
            )
        if version < 1:
            raise self._damaged("it has no format version")

    def _create_if_empty(self, connection: sqlite3.Connection) -> None:
        if connection.execute("PRAGMA page_count").fetchone()[0]:
            return
        # One transaction: a kill leaves a whole journal or an empty file.
        connection.execute("BEGIN IMMEDIATE")
        created_meanwhile = connection.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not created_meanwhile:
            for statement in _SCHEMA:
                connection.execute(statement)
            model = (self._label, *self._dimensions)
            connection.execute("INSERT INTO model VALUES (?, ?, ?)", model)
        connection.execute("COMMIT")

    def _check_model(self, connection: sqlite3.Connection) -> None:
        query = "SELECT label, input_dimension, output_dimension FROM model"
        models = connection.execute(query).fetchall()
        if len(models) != 1:
            raise self._damaged("it does not name its model")
        label, inputs, outputs = models[0]
        if label != self._label:
            raise self._refusal(
                f"is the journal of the model labelled {label!r}, not {self._label!r}",
                "Use that label if the model is the same, or else another path",
            )
        if (inputs, outputs) != self._dimensions:
            raise self._refusal(
                f"has input and output dimensions {(inputs, outputs)}, "
                f"but the function has {self._dimensions}"
            )

    def _decode(self, key: object, value: object, checksum: object) -> Array:
        # SQLite checks its own structure, but not the bytes that it stores.
        if not (
            isinstance(key, bytes)
            and isinstance(value, bytes)
            and len(key) >= _DOUBLE.itemsize * self._dimensions[0]
            and len(value) == _DOUBLE.itemsize * self._dimensions[1]
            and zlib.crc32(key + value) == checksum
        ):
            raise self._damaged("an evaluation does not match its checksum")
        return np.frombuffer(value, _DOUBLE)

    def _damaged(self, detail: str) -> ValueError:
        return self._refusal(f"is damaged ({detail})", "Restore a backup, or use another path")

    def _refusal(self, problem: str, remedy: str = "Use another path") -> ValueError:
        return ValueError(f"{self._path} {problem}. {remedy}. The file was left as it was.")
