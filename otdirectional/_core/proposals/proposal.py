"""What the engine asks of the law from which it draws a pool."""

from typing import ClassVar

import numpy as np

from otdirectional._core.protocols import Array


class Proposal:
    """Draws weighted points. A subclass must give ``sample`` and ``humps``."""

    # Whether its points end with design parameters of its own choosing.
    draws_designs: ClassVar[bool] = False

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points of shape (size, dimension), and their exact importance weights.

        For any function, the mean of weight times value must be unbiased for its integral.
        """
        raise NotImplementedError

    def weights_at(self, points: Array) -> Array:
        """Return the inputs' law over this one at any points, if it has a density to give."""
        raise NotImplementedError

    def groups(self, size: int) -> Array | None:
        """Return the independent group of each row of a sample, or None if every row is one."""
        return None

    @property
    def humps(self) -> Array:
        """The centres around which it draws, of shape (humps, inputs). It need name none."""
        raise NotImplementedError
