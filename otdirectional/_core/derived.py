"""Models that are made from another."""

from .protocols import Array, Model


class Derived:
    """Passes everything on to ``model``. A subclass changes what it needs to."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.logic = model.logic
        self.dimension = model.dimension

    @property
    def calls(self) -> int:
        return self._model.calls

    @property
    def remaining(self) -> float:
        return self._model.remaining

    @property
    def origin_parts(self) -> Array:
        return self._model.origin_parts

    @property
    def origin(self) -> float:
        return float(self.logic(self.origin_parts[None])[0])

    def parts(self, points: Array) -> Array:
        return self._model.parts(points)

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def require(self, probability: float) -> None:
        self._model.require(probability)

    def resolve(self, length: float) -> None:
        self._model.resolve(length)


class Shifted(Derived):
    """Fails where the margin of ``model`` is ``level`` or less."""

    def __init__(self, model: Model, level: float) -> None:
        super().__init__(model)
        self._level = level

    @property
    def origin_parts(self) -> Array:
        return self._model.origin_parts - self._level

    def parts(self, points: Array) -> Array:
        return self._model.parts(points) - self._level
