"""A report as text, Markdown or HTML. Users' text is escaped here, and only here."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

from otdirectional._model.calls.threads import one_thread


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def html(self) -> str:
        body = "".join(_html_row("td", row) for row in self.rows)
        return f"<table><thead>{_html_row('th', self.header)}</thead><tbody>{body}</tbody></table>"


class Printed:
    """An object of this class shows its report in a terminal or a notebook."""

    def __str__(self, offset: str = "") -> str:
        return self._made().text()

    def __repr_markdown__(self) -> str:
        return self._made().markdown()

    _repr_markdown_ = __repr_markdown__

    def _repr_html_(self) -> str:
        return self._made().html()

    def _made(self) -> "Report":
        with one_thread():
            return self._brief_report()

    def _brief_report(self) -> "Report":
        """Return what fits on one screen, which by default is everything."""
        return self._report()

    def _report(self) -> "Report":
        raise NotImplementedError


def shortened(header: list[str], rows: list[list[str]], total: int) -> Table:
    """Return a table whose last row counts those left out, if it has fewer than ``total``."""
    if len(rows) < total:
        rows = [*rows, [f"and {total - len(rows)} more", *[""] * (len(header) - 1)]]
    return Table(header, rows)


def span(lower: float, upper: float, style: str) -> str:
    return f"{lower:{style}} to {upper:{style}}"


@dataclass(frozen=True)
class Report:
    title: str
    warnings: Sequence[str]
    tables: Sequence[Table]
    notes: Sequence[str] = ()

    def text(self) -> str:
        blocks = [self.title + "".join(f"\nWARNING: {warning}" for warning in self.warnings)]
        for table in self.tables:
            lines = [list(map(_one_line, line)) for line in (table.header, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            lines.insert(1, ["-" * width for width in widths])
            blocks.append(
                "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
            )
        return "\n\n".join([*blocks, *self.notes])

    def markdown(self) -> str:
        blocks = [f"**{_escape_markdown(self.title)}**"]
        blocks += [f"> **Warning:** {_escape_markdown(warning)}" for warning in self.warnings]
        for table in self.tables:
            lines = [list(map(_escape_markdown, line)) for line in (table.header, *table.rows)]
            lines.insert(1, ["---"] * len(table.header))
            blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
        return "\n\n".join([*blocks, *map(_escape_markdown, self.notes)])

    def html(self) -> str:
        blocks = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        blocks += [f"<p><strong>Warning:</strong> {html.escape(w)}</p>" for w in self.warnings]
        blocks += [table.html() for table in self.tables]
        blocks += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join(["<div>", *blocks, "</div>"])


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


def _escape_markdown(text: str) -> str:
    # An underscore inside a word, as in x_1, is already plain text.
    special = r"[\\`*|\[\]$~]|(?<![^\W_])_|_(?![^\W_])"
    escaped = re.sub(special, r"\\\g<0>", _one_line(text))
    return html.escape(escaped, quote=False)
