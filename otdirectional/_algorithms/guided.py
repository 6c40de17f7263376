"""Sampling that a surrogate guides."""

from collections.abc import Iterator

import numpy as np

from otdirectional._core.engine.question import Question
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.questions.probability import OneEvent, as_hint
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._results.guided import GuidedResult

from .engine import EngineSimulation


class GuidedDirectionalSampling(EngineSimulation[GuidedResult]):
    """A surrogate learns the model and is frozen. Random checks on the real model then correct it.

    Given the frozen surrogate, the estimate is unbiased. When no surrogate will do, the run warns
    and is handed over to :class:`DirectionalImportanceSampling`. It needs no tuning.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched after a hand-over.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the largest number of checks, or of directions once the
    run has handed over: one million by default, like the call cap. The default target is a
    coefficient of variation of 0.1. The run plans for a call cap or a time limit, so that it ends
    with a checked estimate.

    A second :meth:`run` goes on from the first when it asks for more, as that of
    :class:`DirectionalImportanceSampling` does, or for a larger search.
    """

    _RESULT = GuidedResult

    @property
    def _question(self) -> Question:
        return OneEvent()

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        hint = as_hint(self._task(model), self._engine) if self._engine else None
        return self._importance_estimates(model, rng, hint)
