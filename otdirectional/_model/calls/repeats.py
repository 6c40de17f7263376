"""Counts the runs of one model that a single point takes, where they cannot be shared."""

from collections import defaultdict
from collections.abc import Hashable

import openturns as ot

from otdirectional._model.identity.comparison import PythonModels
from otdirectional._model.openturns.python_objects import models_inside

from .archives import Archive


def runs_at_a_point(evaluations: list[ot.Evaluation]) -> int:
    """Of the Python model that most of these hold. A journal or a queue repeats no point."""
    if len(evaluations) < 2:
        return 1
    number = PythonModels().number
    uses: dict[int, set[Hashable]] = defaultdict(set)
    for at, evaluation in enumerate(evaluations):
        models = models_inside(evaluation) if isinstance(evaluation, ot.Evaluation) else []
        for model in models:
            is_stored = isinstance(model, Archive)
            use = tuple(evaluation.getParameter()) if is_stored else at
            uses[number(model, False)].add(use)
    return max(map(len, uses.values()), default=1)
