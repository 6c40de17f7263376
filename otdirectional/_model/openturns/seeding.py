"""Ties NumPy's random numbers to OpenTURNS' generator, so that SetSeed fixes a run."""

import openturns as ot


def draw_seed() -> list[int]:
    # A bound of 2**32 kills the process.
    return list(ot.RandomGenerator.IntegerGenerate(4, 2**31))
