"""The two tail probabilities of a scalar law: the reference for its quantiles.

OpenTURNS' CDFs hold absolute tolerances, which blur atoms and small units. So a law that is made of
others is taken apart, and put together here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of

from . import compound
from .discrete import atoms_of, has_steps

Tail = Callable[[Array], Array]

# A sum's CDF is a Fourier series over this many deviations; OpenTURNS 1.25 stops at 8.5, where an
# exponential tail still holds 1e-6. The gap between the two series shows their error.
_SERIES_WIDTHS = 48.0, 64.0
_SERIES_PROBES = np.array([-24.0, -12, -8, -6, -4, -2, 0, 2, 4, 6, 8, 12, 24])
# OpenTURNS keeps 1e-12 inside the range of a function's argument, which shows below this width.
_NARROW_RANGE = 1e-3
# OpenTURNS leaves this probability outside a law's range, on each side.
_RANGE_TAIL = 1e-14
# In this many calls, Brent's method reaches the last digit.
_SOLVER_CALLS = 200


@dataclass(frozen=True)
class Tails:
    """P(X <= x) and P(X > x), each accurate where it is small.

    ``span`` holds nearly all the mass, and ``bounded`` tells which of its ends are true bounds.
    ``error`` is the probability that the tails are known to misplace. ``has_density`` says
    that OpenTURNS' density of the law belongs with them.
    """

    below: Tail
    above: Tail
    span: tuple[float, float]
    bounded: tuple[bool, bool]
    atoms: Array = field(default_factory=lambda: np.empty(0))
    error: float = 0.0
    has_density: bool = True

    def beyond(self, values: Array, upper: Array) -> Array:
        """The upper tail where ``upper`` is set, and the lower one elsewhere."""
        mass = np.empty(len(values))
        for rows, tail in ((upper > 0, self.above), (upper <= 0, self.below)):
            if rows.any():
                mass[rows] = tail(values[rows])
        return np.clip(mass, 0, 1)

    def scores(self, values: Array) -> Array:
        """The standard Gaussian values with the same tails."""
        below, above = np.clip(self.below(values), 0, 1), np.clip(self.above(values), 0, 1)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def masses(self) -> Array:
        """The probability of each atom."""
        before, at = np.nextafter(self.atoms, -np.inf), self.atoms
        lower = self.below(at) < self.above(before)
        return np.where(
            lower, self.below(at) - self.below(before), self.above(before) - self.above(at)
        )


def tails_of(law: ot.Distribution) -> Tails:
    builder = _BUILDERS.get(kind_of(law))
    return builder(law.getImplementation()) if builder else _whole(law)


def is_compound(law: ot.Distribution) -> bool:
    return kind_of(law) in _BUILDERS


def _whole(law: ot.Distribution) -> Tails:
    if has_steps(law):
        return _table(*atoms_of(law))
    box = law.getRange()
    span = box.getLowerBound()[0], box.getUpperBound()[0]
    bounded = bool(box.getFiniteLowerBound()[0]), bool(box.getFiniteUpperBound()[0])
    if span[0] > span[1]:
        # OpenTURNS 1.25 leaves the range of some extreme value laws empty.
        span = law.computeQuantile(_RANGE_TAIL)[0], law.computeQuantile(_RANGE_TAIL, True)[0]
        bounded = False, False
    # A law written in Python may have no value outside its bounds.
    least, most = np.where(bounded, span, (-np.inf, np.inf))

    def tail(compute: Callable[[ot.Sample], ot.Sample]) -> Tail:
        return lambda x: np.array(compute(ot.Sample(np.clip(x, least, most)[:, None])))[:, 0]

    return Tails(tail(law.computeCDF), tail(law.computeComplementaryCDF), span, bounded)


def _table(atoms: Array, masses: Array) -> Tails:
    below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    return Tails(
        lambda x: below[np.searchsorted(atoms, x, "right")],
        lambda x: above[np.searchsorted(atoms, x, "right")],
        (atoms[0], atoms[-1]),
        (True, True),
        atoms,
    )


def _mixture(law: ot.Distribution) -> Tails:
    parts = [tails_of(part) for part in law.getDistributionCollection()]
    weights = np.array(law.getWeights()) / sum(law.getWeights())
    pairs = list(zip(weights, parts, strict=True))
    return Tails(
        lambda x: sum((weight * part.below(x) for weight, part in pairs), np.zeros(len(x))),
        lambda x: sum((weight * part.above(x) for weight, part in pairs), np.zeros(len(x))),
        (min(part.span[0] for part in parts), max(part.span[1] for part in parts)),
        (all(part.bounded[0] for part in parts), all(part.bounded[1] for part in parts)),
        np.unique(np.concatenate([part.atoms for part in parts])),
        sum(weight * part.error for weight, part in pairs),
        all(part.has_density for part in parts),
    )


def _truncated(law: ot.Distribution) -> Tails:
    inner = tails_of(law.getDistribution())
    box = law.getBounds()
    cut = bool(box.getFiniteLowerBound()[0]), bool(box.getFiniteUpperBound()[0])
    least = box.getLowerBound()[0] if cut[0] else -np.inf
    most = box.getUpperBound()[0] if cut[1] else np.inf
    # As in OpenTURNS' support, an atom on either bound is kept.
    start = np.nextafter(least, -np.inf) if least in inner.atoms else least
    ends = np.array([start, most])
    under = [inner.below(ends[i : i + 1])[0] if cut[i] else float(i) for i in (0, 1)]
    over = [inner.above(ends[i : i + 1])[0] if cut[i] else 1.0 - i for i in (0, 1)]
    kept = under[1] - under[0] if under[0] < over[1] else over[0] - over[1]

    def below(values: Array) -> Array:
        x = np.clip(values, start, most)
        return (inner.below(x) - under[0] if under[0] < 0.5 else over[0] - inner.above(x)) / kept

    def above(values: Array) -> Array:
        x = np.clip(values, start, most)
        return (inner.above(x) - over[1] if over[1] < 0.5 else under[1] - inner.below(x)) / kept

    width = inner.span[1] - inner.span[0]
    bounded = cut[0] or inner.bounded[0], cut[1] or inner.bounded[1]
    low = least if cut[0] else min(inner.span[0], most - width)
    high = most if cut[1] else max(inner.span[1], least + width)
    span = (
        max(low, inner.span[0]) if inner.bounded[0] else low,
        min(high, inner.span[1]) if inner.bounded[1] else high,
    )
    atoms = inner.atoms[(least <= inner.atoms) & (inner.atoms <= most)]
    return Tails(below, above, span, bounded, atoms, inner.error / kept, inner.has_density)


def _affine(inner: Tails, shift: float, scale: float) -> Tails:
    """The tails of ``shift + scale * X``."""
    images = shift + scale * inner.atoms

    def back(values: Array) -> Array:
        """Rounding must not carry a value across an atom."""
        passed = np.searchsorted(np.sort(images), values, "right")
        count = passed if scale > 0 else len(images) - passed
        fences = np.concatenate([[-np.inf], inner.atoms, [np.inf]])
        last = np.nextafter(fences[count + 1], -np.inf)
        return np.clip((values - shift) / scale, fences[count], last)

    below, above = (inner.below, inner.above) if scale > 0 else (inner.above, inner.below)
    low, high = sorted(shift + scale * end for end in inner.span)
    return Tails(
        lambda x: below(back(x)),
        lambda x: above(back(x)),
        (low, high),
        inner.bounded if scale > 0 else (inner.bounded[1], inner.bounded[0]),
        np.sort(images),
        inner.error,
        inner.has_density,
    )


def _sum(law: ot.Distribution) -> Tails:
    """A sum is worked out at mean 0 and deviation 1, since an offset blurs its series."""
    terms = list(law.getDistributionCollection())
    weights = np.array(law.getWeights())[0]
    if len(terms) == 1:
        return _affine(tails_of(terms[0]), law.getConstant()[0], weights[0])
    if not law.isContinuous():
        return _whole(ot.Distribution(law))
    centred = [_centred(term) for term in terms]
    shift = law.getConstant()[0] + weights @ [offset for _, offset in centred]
    scale = law.getStandardDeviation()[0]
    series = []
    for width in _SERIES_WIDTHS:
        standard = type(law)([term for term, _ in centred], weights / scale)
        standard.setBeta(width)
        series.append(_whole(ot.Distribution(standard)))
    probes = standard.getMean()[0] + _SERIES_PROBES
    error = np.abs(series[0].below(probes) - series[1].below(probes)).max()
    return _affine(replace(series[0], error=error), shift, scale)


def _centred(term: ot.Distribution) -> tuple[ot.Distribution, float]:
    """The law moved near 0, if its parameters allow it, and by how much."""
    places = _LOCATIONS.get(kind_of(term))
    if places is None:
        return term, 0.0
    moved = ot.Distribution(term)
    parameters = np.array(term.getParameter())
    offset = parameters[places[0]]
    parameters[list(places)] -= offset
    moved.setParameter(parameters)
    return moved, offset


def _smoothed_uniform(law: ot.Distribution) -> Tails:
    """Use a closed form, since OpenTURNS' tails are noise below 1e-12, or sooner if offset."""
    start, end, deviation = law.getParameter()
    width = (end - start) / deviation

    def ramp(x: Array) -> Array:
        return x * special.ndtr(x) + np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    def tail(distances: Array) -> Array:
        x = distances / deviation
        return (ramp(x) - ramp(x - width)) / width

    whole = _whole(ot.Distribution(law))
    return replace(whole, below=lambda x: tail(x - start), above=lambda x: tail(end - x))


def _product(law: ot.Distribution) -> Tails:
    """A product is integrated to an absolute tolerance, so narrow factors are widened first."""
    factors = law.getLeft(), law.getRight()
    widths = [factor.getRange().getVolume() for factor in factors]
    if not law.isContinuous() or not 0 < min(widths) < _NARROW_RANGE:
        return _whole(ot.Distribution(law))
    widened = ot.ProductDistribution(factors[0] / widths[0], factors[1] / widths[1])
    return _affine(_whole(ot.Distribution(widened)), 0.0, widths[0] * widths[1])


def _composite(law: ot.Distribution) -> Tails:
    """A function of a law, with a root solver that has no absolute tolerance."""
    function, argument = law.getFunction(), law.getAntecedent()
    if not argument.isContinuous():
        return _whole(ot.Distribution(law))
    box = argument.getRange()
    width = box.getUpperBound()[0] - box.getLowerBound()[0]
    if width < _NARROW_RANGE:
        shrink = ot.LinearFunction([0.0], [0.0], ot.Matrix([[width]]))
        law = ot.CompositeDistribution(ot.ComposedFunction(function, shrink), argument / width)
    else:
        law = ot.CompositeDistribution(law)
    law.setSolver(ot.Brent(0.0, np.finfo(float).eps, 0.0, _SOLVER_CALLS))
    # The function is known only over the argument's range.
    inner = tails_of(argument)
    cut = inner.beyond(np.array(inner.span), np.array([0, 1])).sum()
    return replace(_whole(ot.Distribution(law)), error=inner.error + cut)


def _push_forward(law: ot.Distribution) -> Tails:
    function, argument = law.getFunction(), law.getAntecedent()
    if argument.getDimension() > 1:
        return _whole(ot.Distribution(law))
    return _composite(ot.CompositeDistribution(function, argument))


def _compound(law: ot.Distribution) -> Tails:
    whole = _whole(ot.Distribution(law))
    grid = compound.finer_grid(law)
    if grid is None:
        return whole
    if law.isDiscrete():
        return _table(whole.atoms, grid.mean_of("computePDF", whole.atoms))
    table = grid.table()
    span = table.x[0], table.x[-1]

    def scores(x: Array) -> Array:
        inside = table(np.clip(x, *span))
        return np.where(x < span[0], -np.inf, np.where(x > span[1], np.inf, inside))

    tails = (lambda x: special.ndtr(scores(x))), (lambda x: special.ndtr(-scores(x)))
    error = float(special.ndtr(-np.abs(table(span))).sum())
    return Tails(*tails, span, (True, True), error=error, has_density=False)


# These parameters move when the law is shifted, for the laws that are often given an offset.
_LOCATIONS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("Normal", "Logistic", "Laplace"), (0,)),
    **dict.fromkeys(("Gumbel", "Exponential", "Rayleigh", "Student"), (1,)),
    **dict.fromkeys(("Gamma", "LogNormal", "WeibullMin", "WeibullMax"), (2,)),
    **dict.fromkeys(("Uniform", "SmoothedUniform", "Arcsine"), (0, 1)),
    "Triangular": (0, 1, 2),
    "Trapezoidal": (0, 1, 2, 3),
    "Beta": (2, 3),
    "TruncatedNormal": (0, 2, 3),
}

_BUILDERS: dict[str, Callable[[ot.Distribution], Tails]] = {
    "Mixture": _mixture,
    "ProductDistribution": _product,
    "TruncatedDistribution": _truncated,
    "RandomMixture": _sum,
    "LinearCombinationDistribution": _sum,
    "SmoothedUniform": _smoothed_uniform,
    "CompositeDistribution": _composite,
    "PushForwardDistribution": _push_forward,
    **dict.fromkeys(compound.KINDS, _compound),
}
