"""Writes a queue's points as CSV, and reads its results as people and their programs save them."""

import codecs
import csv
import io
import itertools
import math
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NoReturn

from .queue_file import Names, Result, asks_for_gradient
from .wrapping import Array

ID = "id"
# About a million rows of 25 numbers.
_MOST_BYTES = 500_000_000
# The header is looked for in this many lines.
_TITLE_LINES = 200
_DELIMITERS = ",;\t"
# The longer marks come first, since one begins with another.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet takes a cell that begins so for a formula.
_FORMULA = "=", "+", "-", "@"
# Fortran writes D for E, and no letter at all before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([+-]?\d{1,4})|([+-]\d{3}))?", re.ASCII
)
_PLAIN = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d{1,3})?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A repeated input may have gone through single precision.
_SINGLE = 1e-6
# Its last zeros may be rounding, up to this share of it.
_LAST_ZEROS = 0.01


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
    """Those of the rows that have every output, or every derivative if they are a gradient's."""
    sheet = _Sheet(path, names)
    outputs, derivatives = (
        [sheet.numbers(name) for name in some] if sheet.has(some[0]) else []
        for some in (names.outputs, names.derivatives)
    )
    repeated = [
        (at, name, sheet.numbers(name)) for at, name in enumerate(names.inputs) if sheet.has(name)
    ]
    results, unfinished = [], []
    for row, identifier in enumerate(sheet.cells(ID)):
        of_gradient = asks_for_gradient(identifier) if outputs and derivatives else not outputs
        cells = [column[row] for column in (derivatives if of_gradient else outputs)]
        if all(cells):
            check = partial(_check_inputs, sheet.place(row), identifier, repeated, row)
            values = list(map(float, cells))
            results.append(
                Result(
                    sheet.place(row), identifier, values, check if repeated else None, of_gradient
                )
            )
        elif any(cells):
            unfinished.append(row)
    if unfinished:
        warnings.warn(
            f"{sheet.place(unfinished[0])} has only some of its outputs, and counts as not done. "
            f"There are {len(unfinished)} such rows.",
            stacklevel=3,
        )
    return results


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
    """A unit of the last digit that was written."""
    if not math.isfinite(float(number)):
        return 0.0
    mantissa, _, exponent = number.partition("e")
    digits, power = mantissa.replace(".", ""), int(exponent or 0) - len(mantissa.partition(".")[2])
    zeros = len(digits) - len(digits.rstrip("0"))
    return max(
        float(f"1e{power}"), min(float(f"1e{power + zeros}"), _LAST_ZEROS * abs(float(number)))
    )


class _Sheet:
    """The rows below a header, by column."""

    def __init__(self, path: Path, names: Names) -> None:
        self._path, self._kinds = path, (names.outputs, names.derivatives)
        lines = io.StringIO(_text(path), newline=None).readlines()
        start, self._delimiter, header = self._header(lines)
        found = set(map(_folded, header))
        kinds = [some for some in self._kinds if not found.isdisjoint(map(_folded, some))]
        self._columns = self._matched(header, [ID, *itertools.chain(*kinds)], names.inputs)
        self._lines, self._rows = list[int](), list[list[str]]()
        for line, cells in self._records(lines, start):
            # Joined files repeat the header.
            if any(cells) and cells != header:
                self._lines.append(line)
                self._rows.append(cells + [""] * (len(header) - len(cells)))
                if any(cells[len(header) :]):
                    self._refuse(
                        -1,
                        "it has more cells than the header. With decimal commas, "
                        "separate the cells by semicolons",
                    )

    def place(self, row: int) -> str:
        return f"{self._path}, row {self._lines[row]}"

    def has(self, name: str) -> bool:
        return name in self._columns

    def cells(self, name: str) -> list[str]:
        return [row[self._columns[name]] for row in self._rows]

    def numbers(self, name: str) -> list[str]:
        """In Python's spelling, with the digits that they were written with. Or empty."""
        cells = [cell.lower().replace("\N{MINUS SIGN}", "-") for cell in self.cells(name)]
        self._refuse_thousands(name, cells)
        if all(map(_PLAIN.fullmatch, cells)):
            return cells
        for row, cell in enumerate(cells):
            if match := _NUMBER.fullmatch(cell):
                cells[row] = (
                    f"{match[1].replace(',', '.')}e{match[2] or match[3]}"
                    if match.lastindex != 1
                    else cell.replace(",", ".")
                )
            elif cell and not _NOT_FINITE.fullmatch(cell):
                self._refuse(
                    row,
                    f"{name} is {self.cells(name)[row]!r}, which is no plain number. Leave it "
                    "empty if it is not done, and write NaN if the solver has no value",
                )
        return cells

    def _refuse_thousands(self, name: str, cells: list[str]) -> None:
        """The mark of 1,234 or 1.234 is a decimal one only if the file shows that it is."""
        marks = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
        for mark, other in (",.", ".,"):
            if not (doubtful := list(filter(_THOUSANDS.fullmatch, marks[mark]))):
                continue
            is_usual = (self._delimiter == ";") == (mark == ",") and other not in self._marks
            is_shown = len(doubtful) < len(marks[mark]) or self._marks == {mark} or is_usual
            if marks[other] or not is_shown:
                self._refuse(
                    cells.index(doubtful[0]),
                    f"{name} is {doubtful[0]}, whose mark may be for decimals or for thousands. "
                    "Save the numbers with one decimal mark and no other",
                )

    @cached_property
    def _marks(self) -> set[str]:
        """Those that some number shows to be decimal ones."""
        cells = (row[at] for row in self._rows for at in self._columns.values())
        plain = "".join(cell for cell in cells if not _THOUSANDS.fullmatch(cell))
        return {mark for mark in ",." if mark in plain}

    def _header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """Its place among the lines, the delimiter, and its cells."""
        nearest: list[str] = []
        wanted, derivative = (ID, *self._kinds[0]), _folded(self._kinds[1][0])
        for at, line in enumerate(lines[:_TITLE_LINES]):
            for delimiter in _DELIMITERS:
                try:
                    cells = _cells(
                        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                    )
                except csv.Error:
                    continue
                found = {_folded(cell) for cell in cells}
                missing = [name for name in wanted if _folded(name) not in found]
                if not missing or {ID, derivative} <= found:
                    return at, delimiter, cells
                nearest = missing if ID in found and not nearest else nearest
        raise ValueError(
            f"{self._path} has no column {', '.join(map(repr, nearest or wanted))}. Its "
            f"header must name {', '.join(wanted)}, between commas, semicolons or tabs."
        )

    def _matched(
        self, header: list[str], wanted: list[str], others: Sequence[str]
    ) -> dict[str, int]:
        """Letter case and spaces count only where they tell two of the model's names apart."""
        names, columns, alike = [*wanted, *others], dict[str, int](), defaultdict(list)
        counts = Counter(map(_folded, names))
        for at, cell in enumerate(header):
            alike[_folded(cell)].append(at)
        for index, name in enumerate(names):
            key = _folded(name)
            places = [
                at for at in alike[key] if counts[key] == 1 or _bare(header[at]) == _bare(name)
            ]
            if len(places) > 1 or (index < len(wanted) and not places):
                raise ValueError(
                    f"{self._path} has {len(places)} columns named {name!r}, where one is needed."
                )
            columns |= {name: places[0]} if places else {}
        return columns

    def _records(self, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            lines[start + 1 :], delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        try:
            for cells in reader:
                yield start + 1 + reader.line_num, _cells(cells)
        except csv.Error as error:
            row = start + 1 + reader.line_num
            raise ValueError(
                f"{self._path}, row {row}: a quote is out of place ({error})."
            ) from error

    def _refuse(self, row: int, problem: str) -> NoReturn:
        raise ValueError(f"{self.place(row)}: {problem}. Nothing was changed.")


def _cells(cells: list[str]) -> list[str]:
    return [cell.strip().strip("\ufeff\x1a") for cell in cells]


def _bare(name: str) -> str:
    return unicodedata.normalize("NFKC", name.strip().removeprefix("'"))


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", _bare(name)).casefold()


def _text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} has more than {_MOST_BYTES // 10**6} MB. Import it in parts.")
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"SQLite format", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook, an archive or a database. Save the table as CSV.")
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            if "\0" not in (text := data.decode(encoding)):
                return text
        except UnicodeDecodeError:
            continue
    raise ValueError(f"{path} is no text in UTF-8, UTF-16 or Windows-1252. Save the table as CSV.")
