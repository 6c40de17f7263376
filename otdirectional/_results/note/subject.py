"""What a result tells its note, beyond the tables of its print."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import openturns as ot

from otdirectional._model.laws.inputs import InputSpace


class Judged(NamedTuple):
    """A probability that a target applies to, with its 95 % interval."""

    name: str
    probability: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Subject:
    """What a study is about.

    Attributes
    ----------
    criterion
        Sentences that say what counts as failure.
    event, space
        An event of the random inputs, and their space. An old stored curve has neither.
    judged
        The probabilities that must all be below a target.
    pictures
        Functions that each return a graph, or raise a RuntimeError if the run gave none.
    checked
        Which probability the listed checks are of.
    at_target
        Returns a sentence on what a curve gives at a target probability.
    check_inputs
        Returns the checks with their inputs, if the result has those.
    is_one_probability
        Whether its first table alone is the answer. The rest then say where and why it fails.
    """

    criterion: Sequence[str]
    event: ot.RandomVector | None
    space: InputSpace | None
    judged: Sequence[Judged]
    pictures: Sequence[Callable[[], Any]]
    checked: str = "the probability"
    at_target: Callable[[float], str] | None = None
    check_inputs: Callable[[], ot.Sample] | None = None
    is_one_probability: bool = False
