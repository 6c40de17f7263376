"""Records which Python models of an event are the same, so that this survives a pickle.

OpenTURNS pickles the model of each marginal apart, so a closure comes back as several.
"""

import openturns as ot

from otdirectional._model.identity.comparison import PythonModels, declare_twin, definition
from otdirectional._model.openturns.python_objects import PythonModel

from .margins import simple_events

_Numbered = list[tuple[PythonModel, int]]


def sharing_of(events: list[ot.RandomVector]) -> list[list[int]]:
    """For each simple event, the numbers of its Python models."""
    return [[number for _, number in models] for models in _numbered_models(events)]


def restore_sharing(events: list[ot.RandomVector], sharing: list[list[int]]) -> None:
    if not any(sharing):
        return
    found = _numbered_models(events)
    if [len(models) for models in found] != [len(numbers) for numbers in sharing]:
        return
    firsts: dict[int, tuple[PythonModel, int]] = {}
    for models, numbers in zip(found, sharing, strict=True):
        for (model, now), before in zip(models, numbers, strict=True):
            first, number_of_first = firsts.setdefault(before, (model, now))
            if now != number_of_first:
                declare_twin(model, first)


def _numbered_models(events: list[ot.RandomVector]) -> list[_Numbered]:
    """Stored pickles rely on this order: that of the event, then that of ``definition``."""
    numbering = PythonModels()

    def models_in(evaluation: ot.Evaluation) -> _Numbered:
        models: _Numbered = []
        definition(evaluation, lambda m, is_copy: models.append((m, numbering.number(m, is_copy))))
        return models

    parts = [part for event in events for part in simple_events(event)]
    evaluations = [part.getFunction().getEvaluation() for part in parts]
    distinct = {evaluation.getId(): evaluation for evaluation in evaluations}
    found = {identifier: models_in(evaluation) for identifier, evaluation in distinct.items()}
    return [found[evaluation.getId()] for evaluation in evaluations]
