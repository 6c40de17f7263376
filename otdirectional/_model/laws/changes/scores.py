"""The score of every parameter of a law, in the order of ``parameters_of``.

A marginal's parameter changes that marginal and leaves the copula as it is, as in FORM.
"""

from collections.abc import Collection, Iterator

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.laws.maps.discrete import is_table
from otdirectional._model.laws.maps.structure import blocks_of, is_independent, marginals_of
from otdirectional._model.openturns.kinds import kind_of
from otdirectional._model.openturns.samples import log_density

from .copulas import NormalDependence, OtherDependence, copula_of
from .differences import NoScore, Nudged, checked_nudges, normal_scores
from .layout import listed_parameters, parameters_of, weighted_marginals
from .weights import weight_scores, weights_of

_UNPLACED = (
    "it belongs to neither a marginal nor the copula. Describe the law as a JointDistribution"
)
_MOVES_AN_ATOM = "it moves a value of a discrete law, and the run has no point at the new value"
_TIED_WEIGHT = "it is a weight of an input in a dependent law. Use computeProbabilityUnder"
_DISCRETE = "the law is both dependent and discrete"

# The scores of one or more parameters as columns, or the reason why one parameter has none.
Scores = Array | NoScore


def scores_of(law: ot.Distribution, values: Array, fixed: Collection[int] = ()) -> Iterator[Scores]:
    """Yield the scores at physical ``values`` (points, inputs). ``fixed`` inputs score zero."""
    layout = [np.array(block) for block in listed_parameters(law)]
    count = sum(map(len, parameters_of(law)))
    dimension = law.getDimension()
    if kind_of(law) == "BlockIndependentDistribution":
        blocks = blocks_of(law)
        inner = [part for _, block in blocks for part in parameters_of(block)]
        if _same(np.concatenate(inner), np.concatenate(list(parameters_of(law)))):
            for inputs, block in blocks:
                held = [at for at, index in enumerate(inputs) if index in fixed]
                yield from scores_of(block, values[:, inputs], held)
            return
    if dimension > 1 and not is_independent(law) and not law.isContinuous():
        yield from [NoScore(_DISCRETE)] * count
        return
    marginals = (
        [law] if dimension == 1 and kind_of(law) != "JointDistribution" else marginals_of(law)
    )
    if dimension > 1 and law.isCopula():
        layout = [np.empty(0)] * dimension + layout
    own = layout[:dimension]
    rest = np.concatenate([np.empty(0), *layout[dimension:]])
    if len(own) < dimension or (kind_of(law) == "JointDistribution" and not _has_copula(law)):
        yield from [NoScore(_UNPLACED)] * count
        return
    dependence = _dependence(law, marginals, values, rest)
    coupling = None if is_independent(law) else dependence
    known = {}
    has_weights = bool(weighted_marginals(law))
    for column, (marginal, block) in enumerate(zip(marginals, own, strict=True)):
        if column in fixed or not len(block):
            yield np.zeros((len(values), len(block)))
        elif is_table(marginal):
            yield from [NoScore(_MOVES_AN_ATOM)] * len(block)
        elif not _same(block, np.array(marginal.getParameter())):
            yield from [NoScore(_UNPLACED)] * len(block)
        else:
            key = repr(marginal.getImplementation()), block.tobytes()
            if key not in known:
                known[key] = checked_nudges(marginal)
            yield from (_marginal_score(one, values, column, coupling) for one in known[key])
        if has_weights:
            yield from _weight_scores(marginal, values[:, column], column in fixed, bool(coupling))
    if len(rest):
        placed = dependence is not None and not fixed and _same(rest, _copula_parameters(law))
        yield from (
            dependence.scores() if dependence and placed else [NoScore(_UNPLACED)] * len(rest)
        )


def _weight_scores(
    marginal: ot.Distribution, values: Array, is_fixed: bool, is_dependent: bool
) -> list[Scores]:
    count = len(weights_of(marginal))
    if is_fixed:
        return [np.zeros((len(values), 1))] * count
    return [NoScore(_TIED_WEIGHT)] * count if is_dependent else weight_scores(marginal, values)


def _dependence(
    law: ot.Distribution, marginals: list[ot.Distribution], values: Array, parameters: Array
) -> NormalDependence | OtherDependence | None:
    if (is_independent(law) and not len(parameters)) or not law.isContinuous():
        return None
    scores = np.column_stack(list(map(normal_scores, marginals, values.T)))
    if kind_of(law) == "Normal" or kind_of(copula_of(law)) == "NormalCopula":
        return NormalDependence(parameters, scores)
    return OtherDependence(copula_of(law), scores)


def _marginal_score(
    nudged: Nudged | NoScore,
    values: Array,
    column: int,
    coupling: NormalDependence | OtherDependence | None,
) -> Scores:
    if isinstance(nudged, NoScore):
        return nudged
    score = nudged.slope(log_density, values[:, column])
    try:
        if coupling is not None:
            score = score + coupling.slope(column) * nudged.slope(normal_scores, values[:, column])
    except NoScore as refusal:
        return refusal
    return score[:, None]


def _copula_parameters(law: ot.Distribution) -> Array:
    if kind_of(law) == "Normal":
        # Its copula would take a minute to build among a thousand inputs.
        return np.array(law.getParameter())[2 * law.getDimension() :]
    return np.array(copula_of(law).getParameter())


def _has_copula(joint: ot.Distribution) -> bool:
    return bool(joint.getImplementation().getCore().isCopula())


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=1e-9, atol=0.0))
