"""The pool of a probability given data, whose weights hold a predicted likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine.pool import Pool
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.proposals.cases import CaseDensity
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.questions.noisy_pool import NoisyPool
from otdirectional._core.surrogates.predictor import Predictor

# This bound on a weight's logarithm keeps its square finite.
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class UpdatedDensity(CaseDensity):
    """The proposals of the two integrals: that of the data, and that of the data with the event.

    Attributes
    ----------
    measured
        A density that suits the measurements alone.
    log_evidence, mean
        A rough log of the first integral, which scales the weights, and the inputs' posterior mean.
    widening, bias
        Any factors on the measurements' errors, and the relative bias that they give the estimate.
    is_too_sharp
        Whether a measurement is too precise to sample, and widening its error would bias too much.
    """

    measured: Proposal
    log_evidence: float
    mean: Array
    widening: Array | None = None
    bias: float = 0.0
    is_too_sharp: bool = False


@dataclass(frozen=True, kw_only=True)
class LikelihoodPool(NoisyPool):
    """The pool of the two integrals, whose first ``exact_cases`` need no model call.

    The measurements' errors are multiplied by any ``widening``.
    """

    exact_cases: int
    widening: Array | None

    @staticmethod
    def given(
        data: Data,
        predictor: Predictor,
        density: UpdatedDensity,
        size: int,
        rng: np.random.Generator,
    ) -> "LikelihoodPool":
        pool = Pool.drawn(predictor, density, size, rng)
        data = data.widened(density.widening)
        logs, guesses, noises = log_weights(data, pool)
        weights = np.exp(np.minimum(logs - density.log_evidence, _LARGEST_LOG))
        return LikelihoodPool(
            **vars(replace(pool, weights=weights)),
            log_guesses=guesses,
            noises=noises,
            exact_cases=int(not (data.size or data.observed)),
            widening=density.widening,
        )

    def are_checked(self, levels: int) -> Array:
        return np.arange(levels) >= self.exact_cases


def log_weights(data: Data, pool: Pool) -> tuple[Array, Array, Array]:
    """Return the log of each weight times its predicted likelihood, and ``Data.guess``'s results.

    All three have the shape (pool,).
    """
    guesses, noises = data.guess(*pool.predictor.measured_outputs(pool.points))
    exact = data.log_likelihood(data.exact(pool.points), is_exact=True)
    return np.log(pool.weights + TINY) + exact + guesses, guesses, noises
