"""What the engine asks of the law from which it draws a pool."""

from typing import Protocol

import numpy as np

from otdirectional._core.protocols import Array


class Proposal(Protocol):
    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points of shape (size, dimension), and their exact importance weights.

        For any function, the mean of weight times value must be unbiased for its integral.
        """

    @property
    def humps(self) -> Array:
        """The centres around which it draws, of shape (humps, dimension). It need name none."""
