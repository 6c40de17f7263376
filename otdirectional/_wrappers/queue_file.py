"""The SQLite file behind a QueuedFunction: a journal, with the points asked for and the runs."""

import json
import re
import sqlite3
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otdirectional._model.calls.queues import Study

from .journal_file import DOUBLE, JournalFile, encode, is_gradient
from .wrapping import Array

_TABLES = (
    "CREATE TABLE names (inputs TEXT NOT NULL, outputs TEXT NOT NULL)",
    "CREATE TABLE point (number INTEGER PRIMARY KEY, input BLOB NOT NULL UNIQUE, "
    "checksum INTEGER NOT NULL, round INTEGER NOT NULL, is_given_up INTEGER NOT NULL DEFAULT 0)",
    "CREATE TABLE seed (numbers TEXT NOT NULL)",
    "CREATE TABLE study (key BLOB NOT NULL, state BLOB NOT NULL)",
)
# A file of format 1 gets these when it first needs them.
_NOTES = (
    "CREATE TABLE IF NOT EXISTS withdrawn (input BLOB NOT NULL, output BLOB NOT NULL)",
    "CREATE TABLE IF NOT EXISTS unended (input BLOB NOT NULL UNIQUE, cells TEXT NOT NULL)",
)
_UNSOLVED = "input NOT IN (SELECT input FROM evaluation)"
# An id is never taken for a number or a date, and its end shows a slip or another queue's point.
_ID = re.compile(r"[pg](\d{5,15})_[0-9a-f]{4}", re.ASCII)
# A spreadsheet keeps 15 digits, so a value that comes back this close is the same.
_SAME_VALUE = 1e-13
# So is a point within this share of each input's spread and size. Another processor's last bits
# are far smaller, and the steps between a run's own points larger.
_SAME_POINT = 1e-7


class Names(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def derivatives(self) -> tuple[str, ...]:
        return tuple(f"d{y}/d{x}" for y in self.outputs for x in self.inputs)


def asks_for_gradient(identifier: str) -> bool:
    return identifier[:1].lower() == "g"


def holds_identifier(text: str) -> bool:
    return bool(_ID.search(text.lower()))


def is_identifier(text: str) -> bool:
    return bool(_ID.fullmatch(text.lower()))


class Result(NamedTuple):
    """A result came from a ``place``. Its ``check`` raises if it is not for this point.

    One from a file has the ``cells`` of its outputs, of which one ``may_be_cut`` at the file's end.
    """

    place: str
    identifier: str
    outputs: Sequence[float]
    check: Callable[[Array], None] | None = None
    of_gradient: bool = False
    cells: Sequence[str] = ()
    may_be_cut: bool = False


class QueueFile(JournalFile):
    """A queue's file that is given no ``names`` must exist, and says what model it is for."""

    _NOUN = "queue"
    _USER = "QueuedFunction"
    _APPLICATION_ID = b"OTDQ"
    _FORMAT = 2
    # From format 2 on, ids depend on the label, so that they fit no other model's queue.
    _salt = b""

    def __init__(self, path: Path, label: str, names: Names | None, locking: bool) -> None:
        self._names = names
        inputs, outputs = names or ((), ())
        super().__init__(path, label, len(inputs), len(outputs), locking)
        if names is None and not (path.is_dir() or (path.exists() and path.stat().st_size)):
            raise FileNotFoundError(f"There is no queue at {path}. A QueuedFunction makes one")
        self.verify()

    @property
    def names(self) -> Names:
        assert self._names is not None
        return self._names

    def as_asked(self, points: Array) -> list[bytes]:
        """Return the points' keys. One that differs from a stored one by last bits has its key."""
        keys = list(map(encode, points))
        query = "SELECT 1 FROM point WHERE input = ?"
        new = self._patiently(
            lambda db: [
                at for at, key in enumerate(keys) if not db.execute(query, (key,)).fetchone()
            ]
        )
        stored = self._points("1")[1] if new else points[:0]
        for at, twin in zip(new, _twins(points[new], stored), strict=True):
            keys[at] = encode(twin)
        return keys

    def pending(self) -> tuple[list[str], Array]:
        return self._points(f"NOT is_given_up AND {_UNSOLVED}")

    def has_asked_for(self, keys: Iterable[bytes]) -> bool:
        query = "SELECT 1 FROM point WHERE input = ?"
        return self._patiently(lambda db: all(db.execute(query, (k,)).fetchone() for k in keys))

    def given_up(self) -> set[bytes]:
        query = f"SELECT input FROM point WHERE is_given_up AND {_UNSOLVED}"
        return {key for (key,) in self._fetch(query)}

    def summary(self) -> dict[str, Any]:
        values = self.content(self._dimensions[0])[1]
        query = "SELECT round FROM point ORDER BY number DESC LIMIT 1"
        return {
            "label": self._label,
            "round": (self._fetch(query) or [(0,)])[0][0],
            "pending": len(self.pending()[0]),
            "solved": len(values),
            "solved with NaN": int(np.isnan(values).any(axis=1).sum()),
            "given up": len(self.given_up()),
        }

    def add(self, results: Sequence[Result], restore: bool) -> int:
        """Store all the results or none, and return how many are new.

        A value that was withdrawn may come from an old table, so it is taken only to ``restore``.
        """

        def insert(db: sqlite3.Connection) -> tuple[int, list[str]]:
            _make_notes(db)
            notes: list[str] = []
            return sum(self._insert(db, result, restore, notes) for result in results), notes

        count, notes = self._changed(insert)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return count

    def knows(self, results: Sequence[Result]) -> bool:
        """Tell whether the file holds each of these results."""

        def has(db: sqlite3.Connection, result: Result) -> bool:
            stored = self._stored(db, self._key(db, result.identifier, result.place))
            return stored is not None and _are_same(result.outputs, stored)

        return self._patiently(lambda db: all(has(db, one) for one in results))

    def _checked_key(self, db: sqlite3.Connection, result: Result) -> bytes:
        key = self._key(db, result.identifier, result.place)
        if is_gradient(key) != result.of_gradient:
            gradient = f"a gradient, with {self.names.derivatives[0]} and so on"
            wanted = "the outputs" if result.of_gradient else gradient
            raise ValueError(
                f"{result.place}: {result.identifier} asks for {wanted}. Nothing was changed."
            )
        if result.check:
            result.check(np.frombuffer(key, DOUBLE, self._dimensions[0]))
        return key

    def _stored(self, db: sqlite3.Connection, key: bytes) -> Array | None:
        query = "SELECT input, output, checksum FROM evaluation WHERE input = ?"
        record = db.execute(query, (key,)).fetchone()
        return self._decode(*record) if record else None

    def _insert(
        self, db: sqlite3.Connection, result: Result, restore: bool, notes: list[str]
    ) -> bool:
        """Store one result, and tell whether it is new."""
        key = self._checked_key(db, result)
        where = f"{result.place}: {result.identifier}"
        value = encode(np.array(result.outputs))
        stored = self._stored(db, key)
        if stored is not None and (encode(stored) == value or _are_same(result.outputs, stored)):
            return False
        query = "SELECT output FROM withdrawn WHERE input = ?"
        withdrawn = (np.frombuffer(one, DOUBLE) for (one,) in db.execute(query, (key,)))
        if not restore and any(_are_same(result.outputs, one) for one in withdrawn):
            if stored is None:
                notes.append(
                    f"{where} has the result that was withdrawn, and stays pending. If that is "
                    "right after all, import it with restore=True, or --restore."
                )
            return False
        if stored is not None:
            cut = db.execute("SELECT cells FROM unended WHERE input = ?", (key,)).fetchone()
            pairs = zip(result.cells, cut[0].split() if cut else (), strict=False)
            if not (cut and result.cells and all(new.startswith(old) for new, old in pairs)):
                raise ValueError(
                    f"{where} already has the result {stored.tolist()}, not {list(result.outputs)}"
                    ". If the first is wrong, withdraw it. Nothing was changed."
                )
            notes.append(f"{where} mends {stored.tolist()}, which was read from a cut line.")
            db.execute("DELETE FROM evaluation WHERE input = ?", (key,))
            db.execute("DELETE FROM unended WHERE input = ?", (key,))
        db.execute("INSERT INTO evaluation VALUES (?, ?, ?)", (key, value, zlib.crc32(key + value)))
        if result.may_be_cut:
            db.execute("REPLACE INTO unended VALUES (?, ?)", (key, " ".join(result.cells)))
        return True

    def withdraw(self, identifiers: Sequence[str]) -> None:
        self._for_each(
            identifiers,
            "INSERT INTO withdrawn SELECT input, output FROM evaluation WHERE input = ?",
            "DELETE FROM unended WHERE input = ?",
            "DELETE FROM evaluation WHERE input = ?",
            "UPDATE point SET is_given_up = 0 WHERE input = ?",
        )

    def give_up(self, identifiers: Sequence[str]) -> None:
        self._for_each(identifiers, "UPDATE point SET is_given_up = 1 WHERE input = ?")

    def seed(self, offered: list[int]) -> list[int]:
        query = "INSERT INTO seed SELECT ? WHERE NOT EXISTS (SELECT 1 FROM seed)"
        if not self._fetch("SELECT 1 FROM seed"):
            self._changed(lambda db: db.execute(query, (json.dumps(offered),)))
        return self._parsed(self._fetch("SELECT numbers FROM seed")[0][0], int)

    def studies(self, key: bytes) -> list[Study]:
        query = "SELECT rowid, key, state FROM study WHERE key = ? ORDER BY rowid DESC"
        return [Study(*record) for record in self._fetch(query, key)]

    def digest(self, last_row: int | None) -> tuple[int, int]:
        query = "SELECT max(rowid), sum(checksum) FROM evaluation WHERE rowid <= coalesce(?, rowid)"
        last, total = self._fetch(query, last_row)[0]
        return last or 0, total or 0

    def post(self, keys: Iterable[bytes], round_number: int, study: Study | None) -> None:
        def insert(db: sqlite3.Connection) -> None:
            rows = [(key, zlib.crc32(key), round_number) for key in keys]
            db.executemany("INSERT OR IGNORE INTO point VALUES (NULL, ?, ?, ?, 0)", rows)
            if study:
                db.execute("REPLACE INTO study (rowid, key, state) VALUES (?, ?, ?)", study)

        self._changed(insert)

    def _points(self, condition: str) -> tuple[list[str], Array]:
        records = self._fetch(f"SELECT number, input, checksum FROM point WHERE {condition}")
        identifiers = [self._identifier(*record) for record in sorted(records)]
        size = DOUBLE.itemsize * self._dimensions[0]
        points = np.frombuffer(b"".join(record[1][:size] for record in sorted(records)), DOUBLE)
        return identifiers, points.reshape(-1, self._dimensions[0]).astype(float)

    def _identifier(self, number: int, key: object, checksum: object) -> str:
        if not isinstance(key, bytes) or zlib.crc32(key) != checksum:
            raise self._damaged("a point does not match its checksum")
        end = zlib.crc32(self._salt + key) & 0xFFFF
        return f"{'g' if is_gradient(key) else 'p'}{number:05d}_{end:04x}"

    def _key(self, db: sqlite3.Connection, identifier: str, place: str) -> bytes:
        match = _ID.fullmatch(identifier.lower())
        query = "SELECT number, input, checksum FROM point WHERE number = ?"
        record = match and db.execute(query, (int(match[1]),)).fetchone()
        if not record or self._identifier(*record) != identifier.lower():
            raise ValueError(
                f"{place}: {identifier!r} is not the id of a point of {self._path}. Nothing was "
                "changed."
            )
        return bytes(record[1])

    def _for_each(self, identifiers: Iterable[str], *statements: str) -> None:
        def change(db: sqlite3.Connection) -> None:
            keys = [(self._key(db, one, f"Id {at + 1}"),) for at, one in enumerate(identifiers)]
            _make_notes(db)
            for statement in statements:
                db.executemany(statement, keys)

        self._changed(change)

    def _fetch(self, query: str, *values: Any) -> list[Any]:
        return self._patiently(lambda db: db.execute(query, values).fetchall())

    def _create(self, connection: sqlite3.Connection) -> None:
        super()._create(connection)
        for statement in (*_TABLES, *_NOTES, f"PRAGMA user_version = {self._FORMAT}"):
            connection.execute(statement)
        connection.execute("INSERT INTO names VALUES (?, ?)", tuple(map(json.dumps, self.names)))

    def _check_model(self, connection: sqlite3.Connection) -> None:
        records = connection.execute("SELECT label, inputs, outputs FROM model, names").fetchall()
        if len(records) != 1:
            raise self._damaged("it does not name its model")
        label, *lists = records[0]
        names = Names(*(tuple(self._parsed(one, str)) for one in lists))
        if self._names is None:
            self._label = label
            self._names = names
            self._dimensions = len(names.inputs), len(names.outputs)
        super()._check_model(connection)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        self._salt = self._label.encode(errors="replace") * (version > 1)
        if names != self._names:
            raise self.refusal(
                f"has the inputs {list(names.inputs)} and the outputs {list(names.outputs)}",
                "Use those names in that order, or else another path",
            )

    def _parsed(self, text: Any, kind: type) -> list[Any]:
        try:
            items = json.loads(text)
        except (TypeError, ValueError):
            items = None
        if not (isinstance(items, list) and items and all(type(one) is kind for one in items)):
            raise self._damaged("its names or its seed cannot be read")
        return items


def _make_notes(db: sqlite3.Connection) -> None:
    for statement in _NOTES:
        db.execute(statement)


def _are_same(outputs: Sequence[float], stored: Array) -> bool:
    return bool(np.allclose(outputs, stored, _SAME_VALUE, 0.0, equal_nan=True))


def _twins(points: Array, stored: Array) -> Array:
    """Replace each point by any stored twin, which is its neighbour along any one direction."""
    if not len(stored):
        return points
    spreads = np.subtract(*np.percentile(stored, [75, 25], axis=0))
    way = np.cos(1 + np.arange(len(spreads))) / np.where(spreads > 0, spreads, np.inf)
    stored = stored[np.argsort(stored @ way)]
    allowed = _SAME_POINT * np.minimum(spreads, np.abs(points) + 1e-5 * spreads)
    allowed += 16 * np.spacing(np.abs(points))
    twins = points.copy()
    after = np.searchsorted(stored @ way, points @ way)
    for rows in (after - 1, after):
        near = stored[np.clip(rows, 0, len(stored) - 1)]
        is_same = (np.abs(near - points) <= allowed).all(axis=1)
        twins[is_same] = near[is_same]
    return twins
