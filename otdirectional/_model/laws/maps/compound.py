"""The tails of a law whose parameters are random, as a mixture over a grid of them.

OpenTURNS' own grid is fixed, and too coarse for a law that is narrow beside their spread. So grids
are refined until one confirms OpenTURNS, or the grid before it.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import openturns as ot
from scipy import interpolate, special

from otdirectional._core.protocols import TINY, Array

from .discrete import atoms_of, has_steps
from .structure import is_independent, marginals_of

KINDS = "CompoundDistribution", "DeconditionedDistribution", "ConditionalDistribution"
INSTEAD = (
    "Make the random parameters inputs of the model, with ot.JointByConditioningDistribution, or "
    "write the input as a function of them and of a standard variable"
)
# Grids reach this normal score of each parameter, a little less than OpenTURNS' ranges do.
_REACH = 7.5
# The first grid has this many nodes for each parameter, and each next one twice as many.
_FIRST_NODES = 16
# A larger grid would take many seconds.
_MOST_NODES = 5000
# Two grids agree if their tails do, to this share, at these scores of OpenTURNS' law.
_AGREEMENT = 0.005
_PROBES = np.linspace(-6.1, 6.1, 18)
# The table of a mixture's scores has steps of at most this, after this many refinements.
_SCORE_STEP = 0.1
_MOST_REFINEMENTS = 40


@dataclass(frozen=True)
class Grid:
    """The conditioned ``laws`` at the nodes, and their weights."""

    laws: list[ot.Distribution]
    weights: Array

    def mean_of(self, method: str, values: Array) -> Array:
        sample = ot.Sample(values[:, None])
        return self.weights @ [np.asarray(getattr(law, method)(sample))[:, 0] for law in self.laws]

    def scores(self, values: Array) -> Array:
        below, above = (self.mean_of(f"compute{tail}CDF", values) for tail in ("", "Complementary"))
        scores = special.ndtri(np.clip(np.minimum(below, above), 0.0, 1.0))
        return np.asarray(np.clip(np.where(below < above, scores, -scores), -_REACH, _REACH))

    def table(self) -> interpolate.PchipInterpolator:
        """From values to their scores, where those are within reach."""
        boxes = [law.getRange() for law in self.laws]
        ends = min(b.getLowerBound()[0] for b in boxes), max(b.getUpperBound()[0] for b in boxes)
        values = np.empty(0)
        scores = np.empty(0)
        new = np.linspace(*ends, _FIRST_NODES)
        for _ in range(_MOST_REFINEMENTS):
            values, order = np.unique(np.append(values, new), return_index=True)
            scores = np.append(scores, self.scores(new))[order]
            wide = np.flatnonzero(np.diff(scores) > _SCORE_STEP)
            new = np.setdiff1d(np.linspace(values[wide], values[wide + 1], 4), values)
            if not len(new):
                break
        scores = np.maximum.accumulate(scores)
        kept = slice(np.flatnonzero(scores == scores[0])[-1], np.argmax(scores) + 1)
        return interpolate.PchipInterpolator(values[kept], scores[kept])


def finer_grid(law: ot.Distribution, index: int = 0) -> Grid | None:
    """Return a grid that gives one input's tails, or None if OpenTURNS' own are right.

    Raises if no grid is fine enough.
    """
    own = Grid([law.getMarginal(index) if law.getDimension() > 1 else law], np.ones(1))
    probes = _quantiles(own.laws[0], _PROBES)
    parameters = marginals_of(law.getConditioningDistribution())
    continuous = sum(not has_steps(parameter) for parameter in parameters)
    if not continuous:
        return None
    known = [_tails(own, probes)]
    nodes = min(_FIRST_NODES, int(_MOST_NODES ** (1 / continuous)))
    while nodes**continuous <= _MOST_NODES:
        grid = _grid(law, index, nodes)
        tails = _tails(grid, probes)
        # OpenTURNS is given more room, as it was never exact.
        if np.allclose(tails, known[0], rtol=4 * _AGREEMENT, atol=0.0):
            return None
        if np.allclose(tails, known[-1], rtol=_AGREEMENT, atol=0.0):
            return grid
        known = [*known, tails]
        nodes = 2 * nodes
    raise ValueError(f"its tails cannot be integrated over its random parameters. {INSTEAD}")


def _tails(grid: Grid, probes: Array) -> Array:
    return np.asarray(special.ndtr(-np.abs(grid.scores(probes))))


def _grid(law: ot.Distribution, index: int, nodes: int) -> Grid:
    conditioning, conditioned = law.getConditioningDistribution(), law.getConditionedDistribution()
    axes = [_axis(parameter, nodes) for parameter in marginals_of(conditioning)]
    points = np.stack(np.meshgrid(*(a[0] for a in axes), indexing="ij"), -1).reshape(-1, len(axes))
    weights = reduce(np.multiply.outer, (axis[1] for axis in axes)).ravel()
    if not is_independent(conditioning):
        pairs = zip(marginals_of(conditioning), points.T, strict=True)
        alone = np.prod([np.asarray(m.computePDF(x[:, None]))[:, 0] for m, x in pairs], axis=0)
        weights = weights * np.asarray(conditioning.computePDF(points))[:, 0] / (alone + TINY)
    laws = []
    for parameter in law.getLinkFunction()(points):
        laws.append(ot.Distribution(conditioned))
        laws[-1].setParameter(parameter)
    laws = [one.getMarginal(index) for one in laws] if law.getDimension() > 1 else laws
    return Grid(laws, weights / weights.sum())


def _axis(parameter: ot.Distribution, nodes: int) -> tuple[Array, Array]:
    """Return nodes and weights at even normal scores, the best rule for a smooth integrand."""
    if has_steps(parameter):
        return atoms_of(parameter)
    scores = np.linspace(-_REACH, _REACH, nodes)
    return _quantiles(parameter, scores), np.exp(-(scores**2) / 2)


def _quantiles(law: ot.Distribution, scores: Array) -> Array:
    pairs = zip(special.ndtr(-np.abs(scores)).tolist(), (scores > 0).tolist(), strict=True)
    return np.array([law.computeQuantile(tail, is_upper)[0] for tail, is_upper in pairs])
