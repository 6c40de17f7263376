"""Reads a process event. Its inputs are the values of a Gaussian field at the mesh's vertices."""

from functools import cached_property

import numpy as np
import openturns as ot
from scipy import linalg

from otdirectional._core.protocols import Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import Map
from otdirectional._model.laws.maps.elliptical import Affine
from otdirectional._model.openturns.formulas import is_undefined_formula
from otdirectional._model.openturns.kinds import kind_of

# The covariance of more values than this takes minutes to factor, and gigabytes to work with.
MOST_VALUES = 5000
# A smooth field's covariance is singular to rounding. These shares of each variance are tried.
_JITTERS = 0.0, 1e-12, 1e-10, 1e-8, 1e-6


class FieldModel:
    """From the Gaussian field's values to those of the event's process, both vertex by vertex."""

    def __init__(self, event: ot.RandomVector) -> None:
        self.process = self.gaussian = event.getImplementation().getProcess()
        self._functions: list[ot.FieldFunction] = []
        while kind_of(self.gaussian) == "CompositeProcess":
            composite = self.gaussian.getImplementation()
            self._functions.insert(0, composite.getFunction())
            self.gaussian = composite.getAntecedent()
        if kind_of(self.gaussian) != "GaussianProcess":
            name = repr(self.gaussian.getImplementation()).removeprefix("class=").split()[0]
            raise TypeError(
                "A process event needs an ot.GaussianProcess, or an ot.CompositeProcess of one, "
                f"not a {kind_of(self.gaussian) or name}."
            )
        for process in (self.gaussian, self.process):
            if not 0 < _size(process) <= MOST_VALUES:
                raise ValueError(
                    f"The mesh is too large, or empty: its field has {_size(process)} values "
                    f"(vertices times outputs), and the limit is {MOST_VALUES}. Use a coarser mesh."
                )

    def getOutputDimension(self) -> int:
        return _size(self.process)

    def getOutputDescription(self) -> list[str]:
        return _value_names(self.process)

    def __call__(self, sample: ot.Sample) -> Array:
        fields = np.asarray(sample)
        return np.array([self._image(field) for field in fields]) if self._functions else fields

    def _image(self, field: Array) -> Array:
        values = ot.Sample(field.reshape(-1, self.gaussian.getOutputDimension()))
        try:
            for function in self._functions:
                values = function(values)
        except RuntimeError as error:
            if not is_undefined_formula(error):
                raise
            return np.full(self.getOutputDimension(), np.nan)
        return np.array(values).ravel()


class FieldSpace(InputSpace):
    """The inputs of a process event, mapped by the Cholesky factor of the field's covariance."""

    _is_continuous = True
    support = (-np.inf, np.inf)

    def __init__(self, event: ot.RandomVector, clip: float, pinned: dict[int, float]) -> None:
        self._process = FieldModel(event).gaussian
        self._start(_size(self._process), clip, pinned)
        self.dimension = self.inputs

    @property
    def distribution(self) -> ot.Distribution:
        raise TypeError(
            "The inputs of a process event are a field, not a distribution with parameters. "
            "Change the process and run again."
        )

    @cached_property
    def names(self) -> list[str]:
        return _value_names(self._process)

    @property
    def vertices(self) -> Array:
        return np.array(self._process.getMesh().getVertices())

    @property
    def independent(self) -> bool:
        return False

    @cached_property
    def _map(self) -> Map:
        process = self._process.getImplementation()
        mesh = process.getMesh()
        # The trend has a mesh of its own, which may be another one.
        mean = process.getTrend().getTrendFunction()(mesh.getVertices())
        covariance = np.array(process.getCovarianceModel().discretize(mesh))
        return Affine(np.array(mean).ravel(), _cholesky(covariance))


def vertex_names(process: ot.Process) -> list[str]:
    vertices = np.array(process.getMesh().getVertices())
    for digits in (6, 10, 17):
        places = [", ".join(f"{x:.{digits}g}" for x in vertex) for vertex in vertices]
        if len(set(places)) == len(places):
            break
    return [f"t = {place}" if vertices.shape[1] == 1 else f"at ({place})" for place in places]


def _value_names(process: ot.Process) -> list[str]:
    places = vertex_names(process)
    outputs = process.getOutputDimension()
    if outputs == 1:
        return places
    return [f"output {output}, {place}" for place in places for output in range(outputs)]


def _size(process: ot.Process) -> int:
    return int(process.getMesh().getVerticesNumber() * process.getOutputDimension())


def _cholesky(covariance: Array) -> Array:
    # A value that does not vary, such as a Brownian motion's first, gets the least variance.
    variances = np.maximum(np.diag(covariance), 1e-30 * covariance.max())
    for jitter in _JITTERS:
        np.fill_diagonal(covariance, (1 + jitter) * variances)
        try:
            return np.asarray(linalg.cholesky(covariance, lower=True))
        except (linalg.LinAlgError, ValueError):
            continue
    raise ValueError("The process's covariance on its mesh is not finite and positive.")
