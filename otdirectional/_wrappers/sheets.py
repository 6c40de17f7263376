"""Writes a queue's points as CSV, and reads its results as people and their programs save them."""

import csv
import io
import math
import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import charset_normalizer
import numpy as np

from .queue_file import Names, QueueFile, Result, asks_for_gradient, holds_identifier
from .sheet import ID, NoHeader, Sheet
from .wrapping import Array

# This size holds about a million rows of 25 numbers.
_MOST_BYTES = 500_000_000
_NOT_TEXT = b"PK\3\4", b"\xd0\xcf\x11\xe0", b"SQLite format", b"\x1f\x8b"
# A header has too little text to tell more encodings than these apart.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# A spreadsheet takes a cell that begins so for a formula.
_FORMULA = "=", "+", "-", "@"
# A repeated input may have gone through single precision.
_SINGLE = 1e-6
# The last zeros of a repeated input may be rounding, up to this share of it.
_LAST_ZEROS = 0.01
_EMPTY = "If an empty cell stands for NaN, write that: with pandas, by na_rep='NaN'."


def points_text(names: Sequence[str], identifiers: Sequence[str], points: Array) -> str:
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    # Quoted, a name also stays in one cell where the spreadsheet splits at semicolons.
    header = ("'" * name.startswith(_FORMULA) + name for name in (ID, *names))
    file.write(",".join(_quoted(name) for name in header) + "\n")
    writer.writerows([one, *row] for one, row in zip(identifiers, points.tolist(), strict=True))
    return file.getvalue()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"]', name) else name


def read_results(path: Path, names: Names) -> list[Result]:
    """Return the results of the rows that have every output, or every derivative."""
    text = _text(path)
    if not text.strip():
        _warn(f"{path} is empty, and counts as not done.")
        return []
    sheet = Sheet(path, text, names)
    results, partly, empty = _results(sheet, names)
    if partly:
        _warn(
            f"{sheet.place(partly[0])} has only some of its outputs, and counts as not done. "
            f"There are {len(partly)} such rows. {_EMPTY}"
        )
    elif empty:
        _warn(f"{sheet.place(empty[0])} is not done. There are {len(empty)} such rows. {_EMPTY}")
    if sheet.held_back:
        _warn(
            f"{sheet.held_back} seems to be cut short, and counts as not done. If it is whole, "
            "end the line."
        )
    unread = [name for name in names.inputs if not (name.isascii() or sheet.has(name))]
    if unread and any("?" in cell or not cell.isascii() for cell in sheet.unmatched):
        _warn(
            f"{path} has columns whose names cannot be read, so its rows are not checked against "
            f"{', '.join(unread)}. Save it as UTF-8."
        )
    return results


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=4)


def _results(sheet: Sheet, names: Names) -> tuple[list[Result], list[int], list[int]]:
    """Return the results, the rows that have only some outputs, and those that have none."""
    outputs, derivatives = (
        {name: sheet.numbers(name) for name in some} if sheet.has(some[0]) else {}
        for some in (names.outputs, names.derivatives)
    )
    repeated = [
        (at, name, sheet.numbers(name)) for at, name in enumerate(names.inputs) if sheet.has(name)
    ]
    results = []
    partly = list[int]()
    empty = list[int]()
    identifiers = sheet.cells(ID)
    for row, identifier in enumerate(identifiers):
        of_gradient = asks_for_gradient(identifier) if outputs and derivatives else not outputs
        columns = derivatives if of_gradient else outputs
        cells = [column[row] for column in columns.values()]
        if all(cells):
            check = partial(_check_inputs, sheet.place(row), identifier, repeated, row)
            may_be_cut = row == len(identifiers) - 1 and sheet.open_in in columns
            own = check if repeated else None, of_gradient, cells, may_be_cut
            results.append(Result(sheet.place(row), identifier, list(map(float, cells)), *own))
        elif any(cells) or identifier:
            (partly if any(cells) else empty).append(row)
    return results, partly, empty


def require_no_results(path: Path, file: QueueFile) -> None:
    """Raise unless replacing this file would lose no result."""
    names = file.names
    remedy = "It is not replaced: import it first, or use another path."
    try:
        text = _text(path)
        is_export = text.startswith(points_text(names.inputs, [], np.empty((0, 0))))
        if is_export and all(
            len(row) <= len(names.inputs) + 1 for row in csv.reader(io.StringIO(text))
        ):
            return
        sheet = Sheet(path, text, names)
        results, partly, _ = _results(sheet, names)
    except ValueError as error:
        if isinstance(error, NoHeader) and not holds_identifier(text):
            return
        raise ValueError(f"{path} may hold results. {remedy} {error}") from error
    if partly or sheet.held_back or not file.knows(results):
        raise ValueError(f"{path} holds results that have not been imported. {remedy}")


def _check_inputs(
    place: str, identifier: str, repeated: list[tuple[int, str, list[str]]], row: int, point: Array
) -> None:
    asked = point.tolist()
    for at, name, column in repeated:
        gap = abs(float(column[row] or asked[at]) - asked[at])
        if not (gap <= _SINGLE * abs(asked[at]) or gap <= _rounding(column[row])):
            raise ValueError(
                f"{place}: {name} is {column[row]}, but {identifier} asks for {asked[at]!r}. The "
                "rows may be mixed up, or in other units. Nothing was changed."
            )


def _rounding(number: str) -> float:
    """Return one unit of the last digit that was written."""
    if not math.isfinite(float(number)):
        return 0.0
    mantissa, _, exponent = number.partition("e")
    digits = mantissa.replace(".", "")
    power = int(exponent or 0) - len(mantissa.partition(".")[2])
    zeros = len(digits) - len(digits.rstrip("0"))
    return max(
        float(f"1e{power}"), min(float(f"1e{power + zeros}"), _LAST_ZEROS * abs(float(number)))
    )


def _text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} has more than {_MOST_BYTES // 10**6} MB. Import it in parts.")
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES)
    if data.startswith(_NOT_TEXT):
        raise ValueError(f"{path} is a workbook, an archive or a database. Save the table as CSV.")
    # A table of numbers looks like no language, so no reading is ruled out for that.
    text = charset_normalizer.from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS).best()
    if text is None:
        raise ValueError(f"{path} is no text in UTF-8, UTF-16 or Windows-1252. Save it as CSV.")
    return str(text)
