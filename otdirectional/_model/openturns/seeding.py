"""Ties NumPy's random numbers to OpenTURNS' generator, so that SetSeed fixes a run."""

import openturns as ot


def draw_seed() -> list[int]:
    # A bound of 2**32 kills the process.
    return list(ot.RandomGenerator.IntegerGenerate(4, 2**31))


def is_unset(seed: list[int]) -> bool:
    """Say whether this is the first seed that a process draws if nobody calls SetSeed."""
    state = ot.RandomGenerator.GetState()
    ot.RandomGenerator.SetSeed(ot.ResourceMap.GetAsUnsignedInteger("RandomGenerator-InitialSeed"))
    first = draw_seed()
    ot.RandomGenerator.SetState(state)
    return seed == first
