"""What to tell a script that still passes the arguments of the class that ours replaces."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import openturns as ot

_ADVICE: list[tuple[Any, str]] = [
    (
        ot.AnalyticalResult,
        "To start from FORM, write otd.DirectionalImportanceSampling(event, formResult).",
    ),
    (
        ot.WeightedExperiment | ot.WeightedExperimentImplementation,
        "These methods draw their own points, so leave the experiment out. To start from a design "
        "point, write otd.DirectionalImportanceSampling(event, formResult).",
    ),
    (
        ot.Distribution | ot.DistributionImplementation,
        "These methods learn their own sampling law, so leave out the auxiliary distribution and "
        "the arguments after it.",
    ),
    (
        Real,
        "A quantile level, a proposal range or a conditional probability is not needed here, so "
        "leave it out.",
    ),
]


def refuse_leftovers(
    name: str, event: Any, others: Sequence[Any], extra: Sequence[Any] = ()
) -> None:
    """Raise with advice if an argument is one that only OpenTURNS' class takes.

    The ``others`` have a place in the constructor, and ``extra`` arguments have none.
    """
    misplaced = [event] if isinstance(event, ot.AnalyticalResult) else []
    for argument in (*misplaced, *others, *extra):
        for kind, advice in _ADVICE:
            if isinstance(argument, kind):
                raise TypeError(f"{name} cannot use this {type(argument).__name__} here. {advice}")
    if extra:
        raise TypeError(f"{name} has {len(extra)} argument(s) too many. It needs only the event.")
