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
            return self._report()

    def _report(self) -> "Report":
        raise NotImplementedError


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
        for table in self.tables:
            body = "".join(_html_row("td", row) for row in table.rows)
            head = _html_row("th", table.header)
            blocks.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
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
