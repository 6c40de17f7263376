"""An event in words."""

import openturns as ot

from otdirectional._core.logic import Logic
from otdirectional._model.events.margins import EventMargin, simple_events
from otdirectional._model.events.parameters import parameter_names
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import evaluation_kind

# A union or an intersection is spelled out up to so many terms, and formulas up to so many.
_MOST_TERMS = 6
# A function with more parameters than this holds data in them, and not choices of the study.
_MOST_PARAMETERS = 30


def criterion(event: ot.RandomVector, margin: EventMargin | None = None) -> list[str]:
    """Return a sentence that says when the event occurs, and any formulas of its outputs."""
    margin = margin or EventMargin(event, apply_outer)
    name = "Failure" if event.getName() == "Unnamed" else f"Failure ({event.getName()})"
    formulas = [text for one in simple_events(event)[:_MOST_TERMS] for text in _formulas(one)]
    # The outputs of a process are named by their place, such as "t = 3".
    prefix = "" if simple_events(event) else "the value at "
    return [f"{name} is that {_words(margin.combine, margin, prefix)}.", *dict.fromkeys(formulas)]


def parameter_texts(event: ot.RandomVector) -> list[str]:
    """Return a sentence with the values of the model's parameters, if it has a few."""
    functions = [one.getFunction() for one in simple_events(event)[:_MOST_TERMS]]
    values = {
        name: value
        for one in functions
        if one.getParameterDimension() <= _MOST_PARAMETERS
        for name, value in zip(parameter_names(one), one.getParameter(), strict=True)
    }
    listed = ", ".join(f"{name} = {value:.10g}" for name, value in values.items())
    return [f"The model's parameters are {listed}."] * bool(values)


def _words(logic: Logic, margin: EventMargin, prefix: str) -> str:
    count = len(logic.columns) + len(logic.gates)
    terms = [prefix + margin.part_text(column) for column in logic.columns[:_MOST_TERMS]]
    terms += [
        f"({_words(gate, margin, prefix)})" for gate in logic.gates[: _MOST_TERMS - len(terms)]
    ]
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
