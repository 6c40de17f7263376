"""The SQLite file behind a JournaledFunction."""

import atexit
import contextlib
import errno
import os
import sqlite3
import sys
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeVar

import numpy as np

from otdirectional._model.calls.rechecks import USUAL_ROWS, Witness, latest_witness
from otdirectional._model.calls.running import current_watch
from otdirectional._wrappers.wrapping import Array

# Format 2 may have a parameter after a point. A file keeps format 1 until it holds such a row.
FORMAT_VERSION = 2
# Format 2 may also have this byte after a point, whose row then holds the gradient there.
GRADIENT = b"g"
_SQLITE_MAGIC = b"SQLite format 3\0"
_HEADER_SIZE = 100
# Another program's lock is waited out in attempts this short, which Ctrl-C can end.
_BUSY_SECONDS = 1.0
# A wait for a lock that is longer than this is logged.
_QUIET_SECONDS = 30.0
# A wait for a lock is given up after a week.
_PATIENCE_SECONDS = 7 * 86400.0
DOUBLE = np.dtype("<f8")
_SCHEMA = (
    "PRAGMA user_version = 1",
    "CREATE TABLE model (label TEXT NOT NULL, "
    "input_dimension INTEGER NOT NULL, output_dimension INTEGER NOT NULL)",
    # Values are blobs, because SQLite's REAL turns NaN into NULL and takes -0.0 for 0.0.
    "CREATE TABLE evaluation (input BLOB NOT NULL UNIQUE, "
    "output BLOB NOT NULL, checksum INTEGER NOT NULL)",
)
_RUNS = (
    "CREATE TABLE IF NOT EXISTS run (key BLOB NOT NULL UNIQUE, "
    "last_row INTEGER NOT NULL, search_seed INTEGER NOT NULL)"
)

# Closing any handle on a file drops the process's POSIX locks on it, so reading the header must
# not overlap another thread's transaction.
_lock = threading.RLock()
# This holds each journal's paid values that are not yet on disk, and an object to write them.
_unsaved: dict[tuple[Any, ...], tuple["JournalFile", dict[bytes, bytes]]] = {}

_Value = TypeVar("_Value")


class Start(NamedTuple):
    """This says where the file ended when a guided run first began, and that run's search seed."""

    last_row: int
    search_seed: int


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


def location_of(path: Any, label: Any) -> Path:
    """Check both arguments, and make the path absolute, since a solver may change directory."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, got {type(path).__name__}")
    if not isinstance(label, str):
        raise TypeError(f"label must be a string, got {type(label).__name__}")
    if not label.strip():
        raise ValueError("label must name the model, but it is empty")
    return Path(path).expanduser().resolve()


def address_of(path: PurePath) -> str:
    """SQLite takes no host in a URI, so that of a Windows share goes in its path."""
    address = path.as_uri()
    return address if address.startswith("file:///") else address.replace("//", "////", 1)


def encode(row: Array) -> bytes:
    return row.astype(DOUBLE).tobytes()


def is_gradient(key: bytes) -> bool:
    return len(key) % DOUBLE.itemsize == len(GRADIENT)


class JournalFile:
    """This keeps evaluations on disk. No connection stays open, so it can be pickled."""

    _NOUN = "journal"
    _USER = "JournaledFunction"
    _APPLICATION_ID = b"OTDJ"
    _FORMAT = FORMAT_VERSION
    # Older pickles lack this attribute.
    _locking = True

    def __init__(self, path: Path, label: str, inputs: int, outputs: int, locking: bool) -> None:
        self._path = path
        self._label = label
        self._dimensions = (inputs, outputs)
        self._locking = locking

    @property
    def identity(self) -> tuple[Any, ...]:
        return self._path, self._label, tuple(self._dimensions)

    def verify(self) -> None:
        """Create the file, or check all of it."""

        def check(connection: sqlite3.Connection) -> None:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise self._damaged(verdict)
            for record in connection.execute("SELECT input, output, checksum FROM evaluation"):
                self._decode(*record)

        self._patiently(check)
        self._require_locks()

    def require_writable(self) -> None:
        """Fail before a call is paid for, not after."""
        # SQLite keeps its rollback file beside the database.
        for path in (self._path, self._path.parent):
            if not os.access(path, os.W_OK):
                raise PermissionError(f"Cannot add to the {self._NOUN}: {path} is read-only")
        self.save()

    def read(self, keys: list[bytes]) -> dict[bytes, Array]:
        """Return the values of those encoded points that are in the file."""
        query = "SELECT input, output, checksum FROM evaluation WHERE input = ?"

        def look_up(connection: sqlite3.Connection) -> dict[bytes, Array]:
            records = (connection.execute(query, (key,)).fetchone() for key in keys)
            return {record[0]: self._decode(*record) for record in records if record}

        self.save()
        return self._patiently(look_up)

    def content(self, width: int, last_row: int | None = None) -> tuple[Array, Array]:
        """Return the points of ``width`` numbers, any parameter included, and their values."""
        return self._selected(width, "AND rowid <= coalesce(?, rowid) ORDER BY rowid", last_row)

    def witness(self, width: int) -> Witness | None:
        """Return the latest confirmed point of ``width`` numbers that has a value."""
        self.save()
        clause = f"AND rowid <= coalesce(?, rowid) ORDER BY rowid {{}} LIMIT {USUAL_ROWS}"
        last_row = self._last_confirmed_row()
        first = self._selected(width, clause.format("ASC"), last_row)
        points, values = self._selected(width, clause.format("DESC"), last_row)
        return latest_witness(points[::-1], values[::-1], latest_witness(*first))

    def doubt_later_rows(self) -> None:
        """Note that the rows from now on are unconfirmed, unless earlier ones already are."""
        statement = "CREATE TABLE IF NOT EXISTS confirmed AS SELECT max(rowid) AS last_row"
        self._changed(lambda connection: connection.execute(f"{statement} FROM evaluation"))

    def trust_all_rows(self) -> None:
        if self._last_confirmed_row() is not None and os.access(self._path, os.W_OK):
            self._changed(lambda connection: connection.execute("DROP TABLE IF EXISTS confirmed"))

    def remove(self, keys: list[bytes]) -> None:
        statement = "DELETE FROM evaluation WHERE input = ?"
        rows = [(key,) for key in keys]
        if rows:
            self._changed(lambda connection: connection.executemany(statement, rows))

    def _last_confirmed_row(self) -> int | None:
        """Return the last confirmed row, or None if all the rows are confirmed."""

        def look_up(db: sqlite3.Connection) -> int | None:
            if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'confirmed'").fetchone():
                return None
            return int(db.execute("SELECT coalesce(max(last_row), 0) FROM confirmed").fetchone()[0])

        return self._patiently(look_up)

    def _selected(self, width: int, clause: str, argument: int | None) -> tuple[Array, Array]:
        query = f"SELECT input, output, checksum FROM evaluation WHERE length(input) = ? {clause}"
        given = (DOUBLE.itemsize * width, argument)
        outputs = self._dimensions[1]
        records = self._patiently(lambda connection: connection.execute(query, given).fetchall())
        values = np.reshape([self._decode(*record) for record in records], (-1, outputs))
        points = np.frombuffer(b"".join(record[0] for record in records), DOUBLE)
        return points.reshape(-1, width).astype(float), values

    def write(self, points: Array, values: Array, mark: bytes = b"") -> None:
        """Store evaluations. If this raises, they stay in memory for the next write."""
        pairs = {encode(x) + mark: encode(y) for x, y in zip(points, values, strict=True)}
        with _lock:
            _unsaved.setdefault(self.identity, (self, {}))[1].update(pairs)
        self.save()

    def save(self, patiently: bool = True) -> None:
        """Write whatever is still in memory."""

        def insert(connection: sqlite3.Connection) -> None:
            pairs = _unsaved.get(self.identity, (self, {}))[1].items()
            records = [(key, value, zlib.crc32(key + value)) for key, value in pairs]
            connection.executemany("INSERT OR IGNORE INTO evaluation VALUES (?, ?, ?)", records)
            if any(len(key) > DOUBLE.itemsize * self._dimensions[0] for key, _ in pairs):
                connection.execute("PRAGMA user_version = 2")
            connection.execute("COMMIT")
            _unsaved.pop(self.identity, None)

        try:
            if self.identity in _unsaved:
                self._patiently(insert, "BEGIN IMMEDIATE", _PATIENCE_SECONDS * patiently)
        except OSError as error:
            raise OSError(
                f"{error}. No further call will start. The finished values are kept in memory, "
                "and are written when this Python process next uses the journal."
            ) from error

    def start_of(self, run: bytes, seed: int) -> tuple[Start, bool]:
        """Return the start of the run with this key, and whether it is new."""

        def look_up(connection: sqlite3.Connection) -> tuple[Start, bool]:
            runs = []
            if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'run'").fetchone():
                runs = connection.execute("SELECT * FROM run ORDER BY rowid").fetchall()
            starts = {key: Start(*numbers) for key, *numbers in runs}
            if not all(isinstance(n, int) and n >= 0 for one in starts.values() for n in one):
                raise self._damaged("the record of a run is not made of counts")
            (last_row,) = connection.execute("SELECT max(rowid) FROM evaluation").fetchone()
            first_seed = next((one.search_seed for one in starts.values()), seed)
            return starts.get(run, Start(last_row or 0, first_seed)), run not in starts

        self.save()
        return self._patiently(look_up)

    def add_run(self, run: bytes, start: Start) -> None:
        def insert(connection: sqlite3.Connection) -> None:
            connection.execute(_RUNS)
            connection.execute("INSERT OR IGNORE INTO run VALUES (?, ?, ?)", (run, *start))

        self._changed(insert)

    def remove_nan(self) -> int:
        def remove(connection: sqlite3.Connection) -> int:
            records = connection.execute(
                "SELECT input, output, checksum FROM evaluation"
            ).fetchall()
            keys = [record[:1] for record in records if np.isnan(self._decode(*record)).any()]
            connection.executemany("DELETE FROM evaluation WHERE input = ?", keys)
            return len(keys)

        return self._changed(remove)

    def _changed(self, change: Callable[[sqlite3.Connection], _Value]) -> _Value:
        """Make a change to the file, wholly or not at all."""

        def committed(connection: sqlite3.Connection) -> _Value:
            value = change(connection)
            connection.execute("COMMIT")
            return value

        self.require_writable()
        return self._patiently(committed, "BEGIN IMMEDIATE")

    def _patiently(
        self,
        action: Callable[[sqlite3.Connection], _Value],
        begin: str = "BEGIN",
        patience: float = _PATIENCE_SECONDS,
    ) -> _Value:
        start = time.monotonic()
        is_quiet = True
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
            address = address_of(self._path.absolute()) + ("" if self._locking else "?nolock=1")
            try:
                with contextlib.closing(
                    sqlite3.connect(address, timeout=_BUSY_SECONDS, isolation_level=None, uri=True)
                ) as connection:
                    connection.text_factory = lambda text: text.decode(errors="replace")
                    self._create_if_empty(connection)
                    connection.execute(begin)
                    self._check_model(connection)
                    yield connection
            except sqlite3.OperationalError as error:
                if str(error).startswith(("no such", "unsupported file format")):
                    raise self._damaged(str(error)) from error
                self._require_locks()
                kind = _Locked if "locked" in str(error) else OSError
                raise kind(f"Cannot use the {self._NOUN} {self._path}: {error}") from error
            except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
                raise self._damaged(str(error)) from error

    def _require_locks(self) -> None:
        """Raise if the file system has no locks, which SQLite takes for another kind of error."""
        if not self._locking or sys.platform == "win32":
            return
        import fcntl

        try:
            # SQLite's own locks are far from the first byte.
            with _lock, self._path.open("rb") as file:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise OSError(
                    f"The file system of {self._path} has no working locks ({error.strerror}). Put "
                    f"the {self._NOUN} on a local disk or, if only one script uses it at a time, "
                    f"give {self._USER} locking=False."
                ) from error

    def _check_header(self) -> None:
        # Read without SQLite, which may write to a database just by opening it.
        if not self._path.parent.is_dir():
            raise FileNotFoundError(
                f"The {self._NOUN}'s directory {self._path.parent} does not exist"
            )
        if self._path.is_dir():
            raise IsADirectoryError(
                f"The {self._NOUN} must be a file, but {self._path} is a directory"
            )
        try:
            with self._path.open("rb") as file:
                header = file.read(_HEADER_SIZE)
        except FileNotFoundError:
            return
        if not header:
            return
        if len(header) < _HEADER_SIZE or not header.startswith(_SQLITE_MAGIC):
            raise self.refusal(f"is damaged, or is not a {self._NOUN}: it has no SQLite header")
        if header[68:72] != self._APPLICATION_ID:
            raise self.refusal(f"is an SQLite database, but not a {self._NOUN} of otdirectional")
        version = int.from_bytes(header[60:64], "big")
        if version > self._FORMAT:
            raise self.refusal(
                f"has {self._NOUN} format {version}, and this release reads up to {self._FORMAT}",
                "Upgrade otdirectional",
            )
        if version < 1:
            raise self._damaged("it has no format version")

    def _create_if_empty(self, connection: sqlite3.Connection) -> None:
        if connection.execute("PRAGMA page_count").fetchone()[0]:
            return
        # It is one transaction, so a kill leaves a whole journal or an empty file.
        connection.execute("BEGIN IMMEDIATE")
        created_meanwhile = connection.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not created_meanwhile:
            self._create(connection)
        connection.execute("COMMIT")

    def _create(self, connection: sqlite3.Connection) -> None:
        connection.execute(f"PRAGMA application_id = {int.from_bytes(self._APPLICATION_ID, 'big')}")
        for statement in _SCHEMA:
            connection.execute(statement)
        connection.execute("INSERT INTO model VALUES (?, ?, ?)", (self._label, *self._dimensions))

    def _check_model(self, connection: sqlite3.Connection) -> None:
        query = "SELECT label, input_dimension, output_dimension FROM model"
        models = connection.execute(query).fetchall()
        if len(models) != 1:
            raise self._damaged("it does not name its model")
        label, inputs, outputs = models[0]
        if label != self._label:
            raise self.refusal(
                f"is the {self._NOUN} of the model labelled {label!r}, not {self._label!r}",
                "Use that label if the model is the same, or else another path",
            )
        if (inputs, outputs) != self._dimensions:
            raise self.refusal(
                f"has input and output dimensions {(inputs, outputs)}, "
                f"but the function has {self._dimensions}"
            )

    def _decode(self, key: object, value: object, checksum: object) -> Array:
        # SQLite checks its own structure, but not the bytes that it stores.
        if not (
            isinstance(key, bytes)
            and isinstance(value, bytes)
            and len(key) >= DOUBLE.itemsize * self._dimensions[0]
            and len(value) == DOUBLE.itemsize * self._size_at(key)
            and zlib.crc32(key + value) == checksum
        ):
            raise self._damaged("an evaluation does not match its checksum")
        return np.frombuffer(value, DOUBLE)

    def _size_at(self, key: bytes) -> int:
        return self._dimensions[1] * (len(key) // DOUBLE.itemsize if is_gradient(key) else 1)

    def _damaged(self, detail: str) -> ValueError:
        return self.refusal(f"is damaged ({detail})", "Restore a backup, or use another path")

    def refusal(self, problem: str, remedy: str = "Use another path") -> ValueError:
        return ValueError(f"{self._path} {problem}. {remedy}. The file was left as it was.")
