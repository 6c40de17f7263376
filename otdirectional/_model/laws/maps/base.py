"""What every map offers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import openturns as ot

from otdirectional._core.protocols import Array

# This clip is for probabilities so small that the usual one would show.
WIDE_CLIP = 10.5


@dataclass(frozen=True)
class Fault:
    """Why some inputs, given by index, cannot be mapped."""

    inputs: Sequence[int]
    cause: str


class Map:
    """From standard Gaussian points to a law. One with faults serves only to show old results."""

    faults: Sequence[Fault] = ()
    # These are the degrees of freedom of OpenTURNS' standard space for this law, if it is Student.
    freedom: float | None = None
    # This says whether the map is OpenTURNS' own, with nothing to mend.
    is_native = True
    # This many standard coordinates follow the inputs in each physical point. No model sees them.
    hidden = 0
    # This says whether OpenTURNS' density of the law is right, and quick enough to use.
    has_density = True
    # This says whether each input is a function of its own standard coordinate alone.
    is_separable = False

    def to_physical(self, points: Array, clip: float) -> Array:
        raise NotImplementedError

    def to_standard(self, physical: Array) -> Array:
        """The standard point of one physical point."""
        raise NotImplementedError

    def laws_with_atoms(self) -> dict[int, ot.Distribution]:
        """Return, by index, the marginals that are discrete or have some atoms."""
        return {}

    def scores(self, points: Array, clip: float) -> Array:
        """Return the Gaussian score of each marginal. Only those that have atoms need be right."""
        return points

    @property
    def unresolved(self) -> float:
        """The probability in far tails that the law itself does not resolve."""
        return 0.0


class Unmappable(Map):
    """Stands for a law that has no map at all."""

    is_native = False

    def __init__(self, dimension: int, cause: str) -> None:
        self.faults = [Fault(range(dimension), cause)]

    def to_physical(self, points: Array, clip: float) -> Array:
        raise ValueError(f"The inputs cannot be mapped: {self.faults[0].cause}.")

    def to_standard(self, physical: Array) -> Array:
        return self.to_physical(physical, WIDE_CLIP)


@contextmanager
def noting_failure() -> Iterator[list[str]]:
    """Yields a list that receives the message of an error from OpenTURNS. Ctrl-C passes."""
    messages: list[str] = []
    try:
        yield messages
    except (RuntimeError, TypeError, ValueError, IndexError, ArithmeticError) as error:
        if "Interruption" in str(error):
            raise
        messages.append(str(error).strip())


@contextmanager
def keeping_random_state() -> Iterator[None]:
    """Restore OpenTURNS' random state and log level afterwards.

    Some laws work out a range or a probability by sampling, and on 1.25 some silence the log.
    """
    state = ot.RandomGenerator.GetState()
    shown = ot.Log.Flags()
    try:
        yield
    finally:
        ot.RandomGenerator.SetState(state)
        ot.Log.Show(shown)
