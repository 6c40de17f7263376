"""Chooses the map of a law: OpenTURNS' own where it is right, and else one that mends it."""

import math
from collections.abc import Callable, Sequence

import openturns as ot

from otdirectional._model.openturns.defaults import openturns_version
from otdirectional._model.openturns.kinds import kind_of

from . import compound
from .base import Fault, Map, Unmappable, noting_failure
from .composed import Blocks, Coupled
from .constructed import Constructed, construction_of
from .dependent import Conditional, Native, Scores, density_error
from .elliptical import Affine, StudentScores
from .marginals import Marginals
from .structure import blocks_of, core_of, declared_marginals, is_independent, marginals_of
from .trial import TOO_SLOW, Paced, has_formulas, is_too_slow

# For these laws of matrices and on manifolds, OpenTURNS finds conditional laws by nested
# integration, which does not return and cannot be interrupted.
_ENDLESS = (
    *("Wishart", "InverseWishart", "MatrixFisher", "RiemannianGaussian", "WrappedNormal"),
    *("Bingham", "Kent", "VonMisesFisher", "ManifoldMappedDistribution"),
)
# These laws have maps in closed form, and with many inputs a test would cost more than a run.
_CLOSED_FORMS = ("NormalCopula", "Student")
# A right map gives the log density well within this error, by finite differences.
_DENSITY_TOLERANCE = 0.02
# A Bernstein copula's conditional laws and its density differ by some per cent in OpenTURNS.
_APPROXIMATE_DENSITY = 0.25
_SINGULAR = (
    "the law is dependent and discrete or singular, so it has no standard space. Describe it as "
    "a JointDistribution of marginals and a copula that has a density"
)


def map_of(law: ot.Distribution) -> Map:
    with noting_failure() as errors:
        return _choose(law)
    return Unmappable(law.getDimension(), f"OpenTURNS cannot transform the law ({errors[0]})")


def _choose(law: ot.Distribution) -> Map:
    kind = kind_of(law)
    dimension = law.getDimension()
    if kind == "JointDistribution" and not (core_of(law).isCopula() and is_independent(law)):
        return _joint(law)
    if construction := construction_of(law):
        variables, function = construction
        return Constructed(map_of(variables), variables.getDimension(), function, dimension)
    if dimension > 1 and (blocks := blocks_of(law)):
        parts = Blocks([(inputs, map_of(block)) for inputs, block in blocks])
        return parts if is_independent(law) else _native_if_equal(parts, law, law)
    if is_independent(law):
        return Marginals(marginals_of(law))
    if kind == "Normal":
        return Affine.of(law)
    if not law.isContinuous():
        return Unmappable(dimension, _SINGULAR)
    if kind in _ENDLESS:
        return Unmappable(dimension, f"OpenTURNS has no conditional laws for a {kind}")
    freedom = _freedom(law)
    if kind in _CLOSED_FORMS:
        return Native(law, freedom)
    if freedom is not None:
        return Coupled(StudentScores(law.getCopula(), freedom), Marginals(marginals_of(law)), None)
    chosen = _quick_and_right(law, law, [lambda: Native(law), lambda: Conditional(law)])
    if kind in compound.KINDS and not _is_confirmed(law):
        cause = f"OpenTURNS' tails of this {kind} are wrong. {compound.INSTEAD}"
        chosen.faults = [Fault(range(dimension), cause)]
    return chosen


def _is_confirmed(law: ot.Distribution) -> bool:
    with noting_failure():
        made = law.getImplementation()
        return not any(compound.finer_grid(made, index) for index in range(law.getDimension()))
    return False


def _joint(law: ot.Distribution) -> Map:
    core = core_of(law)
    marginals = Marginals(declared_marginals(law))
    scores = _scores_of(core)
    if not scores.is_native or scores.freedom is not None or scores.faults:
        return Coupled(scores, marginals, None)
    if marginals.replaced:
        laws = [ot.Normal() if i in marginals.replaced else m for i, m in enumerate(marginals.laws)]
        law = ot.JointDistribution(laws, core)
    return Coupled(scores, marginals, Native(law))


def _scores_of(core: ot.Distribution) -> Map:
    """The map of standard normal marginals over this core."""
    kind = kind_of(core)
    dimension = core.getDimension()
    normals = [ot.Distribution(ot.Normal())] * dimension
    if core.isCopula() and is_independent(core):
        return Marginals(normals)
    if not core.isContinuous():
        return Unmappable(dimension, _SINGULAR)
    law = ot.Distribution(ot.JointDistribution(normals, core))
    if blocks := blocks_of(core):
        parts = Blocks([(inputs, _scores_of(block)) for inputs, block in blocks])
        return _native_if_equal(parts, core, law)
    if is_independent(core) or kind in _ENDLESS or _crashes_under_marginals(core):
        return Scores(map_of(core))
    if (freedom := _freedom(law)) is not None:
        return StudentScores(core, freedom)
    if kind in _CLOSED_FORMS:
        return Native(law)
    return _quick_and_right(law, core, [lambda: Native(law), lambda: Scores(Conditional(core))])


def _native_if_equal(parts: Blocks, source: ot.Distribution, law: ot.Distribution) -> Map:
    """Blocks in their own order, with nothing to mend, keep OpenTURNS' map of the whole law."""
    in_order = kind_of(source) != "MarginalDistribution"
    if in_order and not parts.faults and all(block.is_native for _, block in parts.blocks):
        return Native(law)
    return parts


def _quick_and_right(
    law: ot.Distribution, dependence: ot.Distribution, candidates: Sequence[Callable[[], Map]]
) -> Map:
    if has_formulas(dependence):
        return _first_right(law, candidates, kind_of(dependence))
    if is_too_slow(law):
        return Unmappable(law.getDimension(), TOO_SLOW)
    return Paced(_first_right(law, candidates, kind_of(dependence)))


def _first_right(law: ot.Distribution, candidates: Sequence[Callable[[], Map]], kind: str) -> Map:
    errors = [math.inf] * len(candidates)
    for index, candidate in enumerate(candidates):
        with noting_failure():
            errors[index] = density_error(chosen := candidate(), law)
            if errors[index] < _DENSITY_TOLERANCE:
                return chosen
    native = candidates[0]()
    if errors[0] < _APPROXIMATE_DENSITY and kind == "EmpiricalBernsteinCopula":
        return native
    cause = f"the transformation of OpenTURNS {ot.__version__} does not give this {kind} law"
    native.faults = [Fault(range(law.getDimension()), cause)]
    return native


def _crashes_under_marginals(core: ot.Distribution) -> bool:
    """OpenTURNS before 1.28 may crash on a joint law over these, though not on them alone."""
    return openturns_version() < (1, 28) and kind_of(core) in ("Mixture", "SklarCopula")


def _freedom(law: ot.Distribution) -> float | None:
    """Degrees of freedom of a Student standard space; None for a Gaussian one."""
    standard = law.getStandardDistribution().getImplementation()
    name = standard.getClassName()
    if name not in ("Normal", "Student"):
        raise ValueError(f"a {name} standard space is not supported: only Normal and Student")
    return float(standard.getNu()) if name == "Student" else None
