"""Reads how a law is put together: independent blocks, reorderings, marginals over a core."""

import numpy as np
import openturns as ot

from otdirectional._model.openturns.kinds import kind_of

Block = tuple[list[int], ot.Distribution]


def is_independent(law: ot.Distribution) -> bool:
    return bool(law.getDimension() == 1 or law.hasIndependentCopula())


def marginals_of(law: ot.Distribution) -> list[ot.Distribution]:
    # Each getMarginal of a joint law takes time in proportion to the number of inputs.
    if kind_of(law) == "JointDistribution" and core_of(law).isCopula():
        return declared_marginals(law)
    return [_unwrapped(law.getMarginal(index)) for index in range(law.getDimension())]


def _unwrapped(marginal: ot.Distribution) -> ot.Distribution:
    """OpenTURNS may wrap a marginal in a class that hides what it is made of."""
    if kind_of(marginal) == "JointDistribution" and core_of(marginal).isCopula():
        return declared_marginals(marginal)[0]
    return marginal


def core_of(joint: ot.Distribution) -> ot.Distribution:
    return joint.getImplementation().getCore()


def declared_marginals(joint: ot.Distribution) -> list[ot.Distribution]:
    """Return the marginals given to a joint law. They are its own only over a copula."""
    return [_unwrapped(law) for law in joint.getImplementation().getDistributionCollection()]


def blocks_of(law: ot.Distribution) -> list[Block]:
    """The law as independent parts, each with the inputs that it gives; [] if it is all one."""
    kind = kind_of(law)
    if kind == "MarginalDistribution":
        selection = law.getImplementation()
        return _select(selection.getDistribution(), list(selection.getIndices()))
    if kind == "BlockIndependentCopula":
        parts = list(law.getImplementation().getCopulaCollection())
    elif kind == "BlockIndependentDistribution":
        parts = list(law.getImplementation().getDistributionCollection())
    else:
        return []
    ends = np.cumsum([part.getDimension() for part in parts]).tolist()
    return [(list(range(e - p.getDimension(), e)), p) for e, p in zip(ends, parts, strict=True)]


def _select(law: ot.Distribution, chosen: list[int]) -> list[Block]:
    """The blocks of some inputs of a law. OpenTURNS would integrate over all the others."""
    blocks = blocks_of(law)
    if not blocks:
        marginal = law.getMarginal(chosen)
        if kind_of(marginal) != "MarginalDistribution":
            return [(list(range(len(chosen))), marginal)]
        if len(chosen) == law.getDimension():
            return [(np.argsort(chosen).tolist(), law)]
        return []
    place = {index: at for at, index in enumerate(chosen)}
    selected = []
    for inputs, block in blocks:
        kept = [at for at, index in enumerate(inputs) if index in place]
        if kept:
            part = block if len(kept) == len(inputs) else block.getMarginal(kept)
            selected.append(([place[inputs[at]] for at in kept], part))
    return selected
