"""Lays a calculation note out as one HTML page, which loads nothing and prints on A4."""

import html
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

from otdirectional._core.engine.audit import Audit
from otdirectional._results.printing import Table

from . import sections
from .comparison import comparison
from .images import Image, images
from .methods import method_text
from .verdict import verdict

if TYPE_CHECKING:
    from otdirectional._results.outcome import Outcome

Block = Table | Image | str

_STYLE = """
@page { size: A4; margin: 18mm }
body { font: 10pt/1.45 sans-serif; max-width: 174mm; margin: 8mm auto; color: #111 }
h1 { font-size: 16pt; margin: 0 }
h2 { font-size: 12pt; margin: 1.4em 0 .4em; border-bottom: 1px solid #888; break-after: avoid }
p, td, th { overflow-wrap: break-word }
table { border-collapse: collapse; margin: .7em 0; font-size: 8.5pt }
th, td { text-align: left; padding: 1px 10px 1px 0; vertical-align: top; max-width: 70mm }
th { border-bottom: 1px solid #111 }
td { border-bottom: 1px solid #ddd; font-variant-numeric: tabular-nums }
tr, img, .verdict { break-inside: avoid }
img { max-width: 49.5%; vertical-align: top; margin: .5em 0 }
.verdict { border: 2px solid #a60; padding: 0 1em; margin: 1em 0 }
.verdict strong { font-size: 13pt }
.met { border-color: #172 }
.not-met { border-color: #b11 }
.signatures td { width: 58mm; height: 14mm }
@media print { body { margin: 0 } }
"""
_MISSED = "What the run could have missed"
_NO_PICTURES = "This note has no pictures, since matplotlib is not installed."
_UNSEEN = (
    "The interval covers the randomness of the sampling alone. It does not cover a failure region "
    "that no call has met, nor any error in the model or in the inputs' laws."
)
_REPEAT = (
    "To repeat the run, use the same script, versions and settings, with the same "
    "ot.RandomGenerator.SetSeed. The seed that the run drew shows whether it is the same run."
)


def page(result: "Outcome", target_index: float | None, others: Any) -> str:
    """Return the whole note. Its answer has the very tables of the result's full text."""
    compared: list[Block] = []
    if others is not None:
        table, texts = comparison(result, others)
        compared = [table, *texts]
    record = result._record
    subject = result._subject()
    report = result._report()
    drawn = images(subject.pictures)
    pictures: list[Block] = [_NO_PICTURES] if drawn is None else [*drawn]
    is_probability = subject.is_one_probability
    answer, detail = (
        (report.tables[:1], report.tables[1:]) if is_probability else (report.tables, ())
    )
    of_the_run = result._notes()
    notes = [note for note in report.notes if note in of_the_run]
    remarks = [note for note in report.notes if note not in notes]
    notes = [note.replace(f"{_MISSED}: had", "Had") for note in notes]
    contents: dict[str, Sequence[Block]] = {
        "Warnings": record.warnings,
        "Criterion": subject.criterion,
        "Inputs": [*sections.input_blocks(subject), *sections.history_texts(record.provenance)],
        "Answer": [*answer, *([] if is_probability else [*remarks, *pictures])],
        "Where and why it fails": [*detail, *remarks, *pictures] if is_probability else [],
        "Other methods": compared,
        _MISSED: [*notes, _UNSEEN],
        "Method": [method_text(record.method, result._guide_of_the_estimate)],
        "Checks": sections.check_blocks(subject, record.findings.get(Audit)),
        "Repeating the run": [_REPEAT, sections.setting_table(record.provenance)],
    }
    title = html.escape(f"Calculation note: {record.method}")
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1><p>{date.today().isoformat()}</p>",
    ]
    if target_index is not None:
        word, reason = verdict(subject, result.isReliable(), target_index)
        lines.append(f'<div class="verdict {word.replace(" ", "-")}">')
        lines.append(f"<p><strong>Target: {word}</strong></p>{_html(reason)}</div>")
    for heading, blocks in contents.items():
        lines += [f"<h2>{heading}</h2>", "".join(map(_html, blocks))] * bool(blocks)
    lines.append('<table class="signatures"><tr><td>Prepared by<td>Checked by<td>Date</table>')
    return "\n".join([*lines, "</body></html>"])


def _html(block: Block) -> str:
    if isinstance(block, Table):
        return block.html()
    if isinstance(block, Image):
        source = f"data:image/png;base64,{block.png_in_base64}"
        return f'<img alt="{html.escape(block.title)}" src="{source}">'
    return f"<p>{html.escape(block)}</p>"
