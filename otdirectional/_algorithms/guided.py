"""Sampling that a surrogate guides."""

from otdirectional._core.engine.question import Question
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.questions.probability import OneEvent
from otdirectional._results.guided import GuidedResult
from otdirectional._run.engine import Fallback, ImportanceFallback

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

    @property
    def _fallback(self) -> Fallback | None:
        sizes = self._settings["exploration_size"], self._size, self.getBlockSize()
        return ImportanceFallback(dis.Settings(self._goal, *sizes), self._tracer)
