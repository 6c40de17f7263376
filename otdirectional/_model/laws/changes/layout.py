"""The parameters of a law, grouped and named as in FORM's results."""

from typing import Any

import openturns as ot

from otdirectional._model.laws.maps.base import noting_failure
from otdirectional._model.laws.maps.discrete import is_table
from otdirectional._model.laws.maps.structure import blocks_of, core_of, marginals_of
from otdirectional._model.openturns.kinds import kind_of

from .weights import weights_of


def parameters_of(law: ot.Distribution) -> Any:
    """Return a point for each marginal, whose weights come last, and then any for the copula."""
    if kind_of(law) == "BlockIndependentDistribution" and not law.isContinuous():
        return _collection([one for _, block in blocks_of(law) for one in parameters_of(block)])
    points = listed_parameters(law)
    for at, marginal in enumerate(weighted_marginals(law)):
        if weights := weights_of(marginal):
            own = points[at]
            labels = [f"{label}_marginal_{at}" for label in weights]
            points[at] = _point([*own, *weights.values()], [*own.getDescription(), *labels])
            points[at].setName(own.getName())
    return _collection(points)


def weighted_marginals(law: ot.Distribution) -> list[ot.Distribution]:
    """Return the marginals if the law is given by them, so that their weights are its own."""
    if kind_of(law) == "JointDistribution":
        return marginals_of(law) if core_of(law).isCopula() else []
    return [law] if law.getDimension() == 1 else []


def listed_parameters(law: ot.Distribution) -> list[ot.PointWithDescription]:
    """Return the parameters without any weights. A marginal that cannot list its own has none."""
    with noting_failure():
        points = [ot.PointWithDescription(point) for point in law.getParametersCollection()]
        return points[:1] if is_table(law) and law.getDimension() == 1 else points
    if kind_of(law) != "JointDistribution":
        return [_point([], []) for _ in range(law.getDimension())]
    points = [(listed_parameters(one) or [_point([], [])])[0] for one in marginals_of(law)]
    core = core_of(law)
    return [*points, _point(list(core.getParameter()), list(core.getParameterDescription()))]


def _point(values: list[float], labels: list[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values))
    point.setDescription(labels)
    return point


def _collection(points: list[ot.PointWithDescription]) -> Any:
    # FORM returns this type of collection, which has no public name.
    collection = ot.Normal().getParametersCollection()
    collection.clear()
    for point in points:
        collection.add(point)
    return collection
