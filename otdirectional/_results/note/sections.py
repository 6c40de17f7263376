"""The tables of a note that no print has: the inputs' laws, the checks, and the settings."""

from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.engine.audit import Audit
from otdirectional._results.laws import dependence, law_columns
from otdirectional._results.printing import Table, shortened

from .subject import Subject

# So many inputs are listed, and a cell or a law's text has at most so many characters.
_MOST_INPUTS, _LONGEST_CELL, _LONGEST_TEXT = 200, 90, 3000
# The checks show their inputs if there are at most so many.
_MOST_CHECK_INPUTS = 6
# Of more checks than this, only those that correct the prediction are listed.
_MOST_CHECKS = 200


def input_blocks(subject: Subject) -> list[Table | str]:
    space = subject.space
    if space is None or subject.event is None:
        return ["The version that stored this result did not keep the inputs' law."]
    blocks: list[Table | str] = []
    if columns := law_columns(subject.event, space, _MOST_INPUTS):
        rows = [
            [name, law, _cut(_listed(parameters), _LONGEST_CELL), _number(mean), _number(deviation)]
            for name, law, parameters, mean, deviation in zip(
                space.names, *columns.values(), strict=False
            )
        ]
        header = ["input", "law", "its parameters", "mean", "standard deviation"]
        blocks.append(shortened(header, rows, space.inputs))
    text = dependence(subject.event, space)
    blocks.append(
        "The inputs are independent."
        if text == "independent"
        else f"They follow {_cut(text, _LONGEST_TEXT)}"
    )
    if space.pinned:
        held = {space.names[at]: value for at, value in space.pinned.items()}
        blocks.append(f"These were held fixed: {_cut(_listed(held), _LONGEST_TEXT)}.")
    return blocks


def check_blocks(subject: Subject, audit: Audit | None) -> list[Table | str]:
    if audit is None or audit.checks is None:
        return ["This result lists no checks. To redo it, run it again with the settings below."]
    checks = audit.checks
    corrections = checks.weights * (checks.outcomes - checks.chances)
    rows = np.flatnonzero((corrections != 0) | (len(corrections) <= _MOST_CHECKS))
    inputs = ot.Sample(len(corrections), 3)
    if subject.check_inputs and subject.space and subject.space.inputs <= _MOST_CHECK_INPUTS:
        inputs = subject.check_inputs()
    values = np.array(inputs)[:, :-3]
    columns = np.column_stack([checks.weights, checks.chances, checks.outcomes])
    cells = [
        [str(at + 1), *(f"{x:.4g}" for x in values[at]), *(f"{x:.7g}" for x in columns[at])]
        for at in rows.tolist()
    ]
    header = ["check", *list(inputs.getDescription())[:-3], "weight", "predicted", "failed"]
    left_out = len(corrections) - len(rows)
    return [
        f"Checks are drawn at random, and solved on the model. They give {subject.checked}: "
        "the predicted probability, plus the sum over the checks of weight \u00d7 "
        "(failed \u2212 predicted).",
        Table(
            ["term", "value"],
            [
                ["predicted probability", f"{audit.predicted:.7e}"],
                ["sum of the corrections", f"{corrections.sum():.7e}"],
                ["estimate", f"{audit.predicted + corrections.sum():.7e}"],
            ],
        ),
        Table(header, cells),
        *[f"The other {left_out} came out as predicted, and add nothing."] * bool(left_out),
    ]


def setting_table(provenance: dict[str, Any]) -> Table:
    rows = [[name, str(value)] for name, value in (provenance.get("versions") or {}).items()]
    for name, value in (provenance.get("settings") or {}).items():
        rows.append([name, "no limit" if isinstance(value, int) and value > 2**62 else str(value)])
    rows += [["seed that the run drew", str(seed)] for seed in provenance.get("seeds") or ()]
    return Table(["version or setting", "value"], rows)


def history_texts(provenance: dict[str, Any]) -> list[str]:
    """Return a sentence for each input that varies in time, and for each datum."""
    varying = provenance.get("varying", {}).items()
    texts = [f"{name} varies in time: {law}." for name, law in varying]
    for datum in provenance.get("data", ()):
        date = f", at {datum['date']:g}" if "date" in datum else ""
        error = f", with an error that follows {datum['error']}" if "error" in datum else ""
        texts.append(_cut(f"Given: {datum['name']}{date}{error}.", _LONGEST_TEXT))
    return texts


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _number(value: float) -> str:
    return f"{value:.6g}" if np.isfinite(value) else "none"


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."
