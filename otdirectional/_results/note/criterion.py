"""An event in words."""

import openturns as ot

from otdirectional._core.logic import Logic
from otdirectional._model.events.margins import EventMargin, simple_events
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import evaluation_kind

# A union or an intersection is spelled out up to so many terms, and formulas up to so many.
_MOST_TERMS = 6


def criterion(event: ot.RandomVector, margin: EventMargin | None = None) -> list[str]:
    """Return a sentence that says when the event occurs, and any formulas of its outputs."""
    margin = margin or EventMargin(event, apply_outer)
    name = "Failure" if event.getName() == "Unnamed" else f"Failure ({event.getName()})"
    formulas = [text for one in simple_events(event)[:_MOST_TERMS] for text in _formulas(one)]
    return [f"{name} is that {_words(margin.combine, margin)}.", *dict.fromkeys(formulas)]


def _words(logic: Logic, margin: EventMargin) -> str:
    count = len(logic.columns) + len(logic.gates)
    terms = [margin.part_text(column) for column in logic.columns[:_MOST_TERMS]]
    terms += [f"({_words(gate, margin)})" for gate in logic.gates[: _MOST_TERMS - len(terms)]]
    if count > len(terms):
        terms.append(f"{'any' if logic.is_union else 'all'} of {count - len(terms):,} more such")
    return (" or " if logic.is_union else " and ").join(terms)


def _formulas(event: ot.RandomVector) -> list[str]:
    evaluation = event.getFunction().getEvaluation()
    if evaluation_kind(evaluation) != "SymbolicEvaluation":
        return []
    pairs = zip(
        evaluation.getOutputDescription(),
        evaluation.getImplementation().getFormulas(),
        strict=False,
    )
    return [f"{name} = {formula}" for name, formula in pairs][:_MOST_TERMS]
