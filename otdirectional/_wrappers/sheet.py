"""Finds the columns of a results table in its text, and the numbers in their cells."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from .queue_file import Names, is_identifier

ID = "id"
# The header is looked for in this many lines.
_TITLE_LINES = 200
# Spaces come last, since a title has them too.
_DELIMITERS = ",;\t", " "
# Fortran writes D for E, and no letter at all before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([+-]?\d{1,4})|([+-]\d{3}))?", re.ASCII
)
_PLAIN = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d{1,3})?", re.ASCII)
# These match NaN and infinity as Python, C and Fortran write them, on Windows too.
_NAN = re.compile(r"[+-]?([qs]?nan[qs]?(\(\w*\))?|1[.,]#([qs]nan|ind)0*(e\+0+)?)")
_INFINITY = re.compile(r"([+-]?)(inf|infinity|1[.,]#inf0*(e\+0+)?)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[+-]?[1-9]\d{0,2}")
# This matches a number that was cut before its first digit, or before that of its exponent.
_BEGUN = re.compile(r"[+-]?[.,]?|[+-]?[\d.,]+[edq][+-]?|[+-]?(na?|in?)")
# Numbers with this many digits each are a program's, which writes them alike.
_PRINTED_DIGITS = 5
# Unless a program pads its numbers, it leaves out up to so many last zeros.
_DROPPED_ZEROS = 4


class NoHeader(ValueError):
    """The text names no column of ids."""


class Sheet:
    """A sheet holds the rows below a header, by column.

    A last line with no line end may still be being written. If it looks so, it is left out, and
    ``held_back`` is its place. If not, the sheet is ``open_in`` the column of its last cell.
    """

    def __init__(self, path: Path, text: str, names: Names) -> None:
        self._path = path
        self._kinds = (names.outputs, names.derivatives)
        lines = io.StringIO(text, newline=None).readlines()
        start, self._delimiter, header = self._header(lines)
        found = set(map(_folded, header))
        kinds = [some for some in self._kinds if not found.isdisjoint(map(_folded, some))]
        self._columns = self._matched(header, [ID, *itertools.chain(*kinds)], names.inputs)
        self.unmatched = [
            cell for at, cell in enumerate(header) if at not in self._columns.values()
        ]
        # Joined files repeat the header.
        records = [one for one in self._records(lines, start) if any(one[1]) and one[1] != header]
        records = records[bool(records) and self._has_units(records[0][1]) :]
        self._lines, self._rows = [one[0] for one in records], [one[1] for one in records]
        self.held_back: str | None = None
        self.open_in: str | None = None
        if self._lines[-1:] == [len(lines)] and not lines[-1][-1].isspace():
            self._judge_the_last_line(len(header))
        for row in range(len(self._rows)):
            self._fill(row, len(header))

    def place(self, row: int) -> str:
        return f"{self._path}, row {self._lines[row]}"

    def has(self, name: str) -> bool:
        return name in self._columns

    def cells(self, name: str) -> list[str]:
        return [row[self._columns[name]] for row in self._rows]

    def numbers(self, name: str) -> list[str]:
        """Return a column's numbers as Python spells them, with their own digits, or empty."""
        cells = [cell.lower().replace("\N{MINUS SIGN}", "-") for cell in self.cells(name)]
        self._refuse_thousands(name, cells)
        if all(map(_PLAIN.fullmatch, cells)):
            return cells
        numbers = list(map(_in_python, cells))
        for row, (cell, number) in enumerate(zip(self.cells(name), numbers, strict=True)):
            if set(cell) == {"*"}:
                self._refuse(
                    row,
                    f"{name} is {cell}, which Fortran writes for a number that is too large for "
                    "its format. Widen the format: the solver may well have a value",
                )
            if cell and not number:
                self._refuse(
                    row,
                    f"{name} is {cell!r}, which is no plain number. Leave it empty if it is not "
                    "done, and write NaN if the solver has no value",
                )
        return numbers

    def _has_units(self, cells: list[str]) -> bool:
        """Tell whether a row has no id, and words where the numbers go."""
        own = [cells[at].lower() for at in self._columns.values() if at < len(cells)]
        return not any(is_identifier(cell) or _in_python(cell) for cell in own)

    def _judge_the_last_line(self, width: int) -> None:
        *others, last = self._rows
        at = len(last) - 1
        names = {at: name for name, at in self._columns.items() if name != ID}
        column = [row[at].lower() for row in others if at < len(row)]
        is_short = self._delimiter == " " and len(last) < width
        if is_short or (at in names and last[at] and _is_cut(last[at].lower(), column)):
            self.held_back = self.place(-1)
            del self._lines[-1], self._rows[-1]
        else:
            self.open_in = names.get(at)

    def _fill(self, row: int, width: int) -> None:
        cells = self._rows[row]
        if any(cells[width:]):
            self._refuse(
                row,
                "it has more cells than the header. With decimal commas, separate the cells by "
                "semicolons",
            )
        first = min(
            at for name, at in self._columns.items() if name in itertools.chain(*self._kinds)
        )
        if self._delimiter == " " and first < len(list(filter(None, cells))) < width:
            self._refuse(row, "it lacks a cell, and between spaces there is no telling which")
        cells += [""] * (width - len(cells))

    def _refuse_thousands(self, name: str, cells: list[str]) -> None:
        """The mark of 1,234 or 1.234 is a decimal one only if the file shows that it is."""
        marks = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
        for mark, other in (",.", ".,"):
            if not (doubtful := list(filter(_THOUSANDS.fullmatch, marks[mark]))):
                continue
            is_usual = (self._delimiter == ";") == (mark == ",") and other not in self._marks
            # Beside 790, the comma of 1,238 is as likely to be for thousands.
            is_usual &= mark == "." or not any(map(_HUNDREDS.fullmatch, cells))
            is_shown = len(doubtful) < len(marks[mark]) or self._marks == {mark} or is_usual
            if marks[other] or not is_shown:
                self._refuse(
                    cells.index(doubtful[0]),
                    f"{name} is {doubtful[0]}, whose mark may be for decimals or for thousands. "
                    "Save the numbers with one decimal mark and no other",
                )

    @cached_property
    def _marks(self) -> set[str]:
        """Return the marks that some number shows to be decimal marks."""
        cells = (row[at] for row in self._rows for at in self._columns.values())
        plain = "".join(cell for cell in cells if not _THOUSANDS.fullmatch(cell))
        return {mark for mark in ",." if mark in plain}

    def _header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """Return the header's place among the lines, the delimiter, and the header's cells."""
        nearest: list[str] = []
        wanted = (ID, *self._kinds[0])
        derivative = _folded(self._kinds[1][0])
        for delimiters, (at, line) in itertools.product(
            _DELIMITERS, enumerate(lines[:_TITLE_LINES])
        ):
            for delimiter in delimiters:
                try:
                    cells = _cells(next(_reader([line], delimiter), []))
                except csv.Error:
                    continue
                found = {_folded(cell) for cell in cells}
                missing = [name for name in wanted if _folded(name) not in found]
                if not missing or {ID, derivative} <= found:
                    return at, _delimiter_below(lines[at : at + 2], delimiter), cells
                nearest = missing if ID in found and not nearest else nearest
        raise (ValueError if nearest else NoHeader)(
            f"{self._path} has no column {', '.join(map(repr, nearest or wanted))}. Its "
            f"header must name {', '.join(wanted)}, between commas, semicolons, tabs or spaces."
        )

    def _matched(
        self, header: list[str], wanted: list[str], others: Sequence[str]
    ) -> dict[str, int]:
        """Letter case and spaces count only where they tell two of the model's names apart."""
        names = [*wanted, *others]
        columns = dict[str, int]()
        alike = defaultdict(list)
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
        reader = _reader(lines[start + 1 :], self._delimiter, strict=True)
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


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> Any:
    """NumPy writes a header, and each one of joined files, after "# "."""
    lines = [line.removeprefix("# ") for line in lines]
    lines = [line.expandtabs().strip() for line in lines] if delimiter == " " else lines
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter_below(lines: list[str], of_header: str) -> str:
    """NumPy writes a header as it is given, whatever it puts between the numbers."""
    if len(lines) < 2 or not lines[0].startswith("#"):
        return of_header
    below = lines[1].strip()
    return next((one for one in (of_header, *"".join(_DELIMITERS)) if one in below), of_header)


def _in_python(cell: str) -> str:
    """Return a cell's number in lower case, as Python spells it, or "" if it holds none."""
    if match := _NUMBER.fullmatch(cell):
        exponent = match[2] or match[3]
        return match[1].replace(",", ".") + (f"e{exponent}" if exponent else "")
    if match := _INFINITY.fullmatch(cell):
        return f"{match[1]}inf"
    return "nan" if _NAN.fullmatch(cell) else ""


def _cells(cells: list[str]) -> list[str]:
    return [cell.strip().strip("\ufeff\x1a") for cell in cells]


def _bare(name: str) -> str:
    return unicodedata.normalize("NFKC", name.strip().removeprefix("'"))


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", _bare(name)).casefold()


def _is_cut(last: str, others: list[str]) -> bool:
    """Tell whether a number lacks an end that all the others of its column have."""
    if _BEGUN.fullmatch(last):
        return True
    own = _NUMBER.fullmatch(last)
    matches = list(filter(None, map(_NUMBER.fullmatch, others)))
    if not (own and matches):
        return False
    (digits, decimals, exponent) = _shape(own)
    shapes = [_shape(one) for one in matches]
    if min(shape[0] for shape in shapes) < _PRINTED_DIGITS:
        return False
    exponents = [shape[2] for shape in shapes if shape[2]]
    if exponents and (exponent or len(exponents) == len(shapes)):
        return exponent < min(exponents)
    if len({shape[1] for shape in shapes}) == 1 and len(shapes) > 1:
        return not exponent and decimals < shapes[0][1]
    return not exponent and digits < min(shape[0] for shape in shapes) - _DROPPED_ZEROS


def _shape(number: re.Match[str]) -> tuple[int, int, int]:
    """Count a number's digits: before any exponent, after its mark, and in the exponent."""
    whole, _, decimals = number[1].lstrip("+-").replace(",", ".").partition(".")
    exponent = (number[2] or number[3] or "").lstrip("+-")
    return len(whole + decimals), len(decimals), len(exponent)
