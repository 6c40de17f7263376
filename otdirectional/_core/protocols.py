"""What the core asks of the layer above it."""

from collections.abc import Callable
from typing import Any, Protocol

from numpy.typing import NDArray

from .logic import Logic

Array = NDArray[Any]
Margin = Callable[[Array], Array]

# A batch of points holds this many coordinates at once, which bounds the memory in any dimension.
BATCH_VALUES = 1_000_000
# Up to this many inputs, a few dozen rays outline the whole limit state.
FEW_INPUTS = 3
# Up to this many inputs, a fit in all of them is about as good as one in the few that matter.
FEW_DIRECTIONS = 12
# Each standard coordinate is clipped here, where models and transformations still work.
USUAL_CLIP = 8.0
# A design parameter's range maps to coordinates from minus this to this, about where inputs fail.
REACH = 3.0
# A smaller share of the estimate may be cut off, or lie in doubtful stretches, with no warning.
NEGLIGIBLE_SHARE = 0.05
# This stands for zero in a divisor or a logarithm.
TINY = 1e-300


class System(Protocol):
    """An event made of parts, often of just one. Its margin is ``logic`` of theirs."""

    @property
    def logic(self) -> Logic: ...

    @property
    def origin_parts(self) -> Array:
        """The parts' margins at the origin. They are free once any batch has been evaluated."""

    def parts(self, points: Array) -> Array:
        """Return one row per point and one column per part, never NaN."""


class Model(System, Protocol):
    """A limit state in the standard Gaussian space. Failure is ``margin <= 0``.

    Any call may end the run by raising, so estimators yield what they know as they go.
    """

    dimension: int

    @property
    def calls(self) -> int:
        """Points evaluated so far."""

    @property
    def remaining(self) -> float:
        """Points that the call cap still allows."""

    @property
    def origin(self) -> float:
        """The event's margin at the origin."""

    def __call__(self, points: Array) -> Array:
        """Return one margin per row, never NaN."""

    def require(self, probability: float) -> None:
        """Make sure that the inputs can go far enough to show an event this rare."""

    def resolve(self, length: float) -> None:
        """Make sure that points this close to one another are told apart."""
