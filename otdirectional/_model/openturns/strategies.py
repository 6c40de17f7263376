"""Translates OpenTURNS' root strategies, solvers and sampling strategies for the core."""

import re
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._core.protocols import Array
from otdirectional._core.tracing import solvers
from otdirectional._core.tracing.grid_tracer import GridTracer
from otdirectional._core.tracing.table import Brackets
from otdirectional._model.calls.rounding import FEWEST_STEPS, GRID

_LOCK_STEP = {"Bisection": solvers.bisection, "Secant": solvers.secant, "Brent": solvers.brent}
_MOST_GRID_POINTS = 1e6
# Rounding moves a root by about one step of the grid, which must be well within the tolerance.
_STEPS_PER_TOLERANCE = 8


def as_root_strategy(strategy: Any) -> ot.RootStrategy:
    """A checked private copy, in the interface class."""
    if not isinstance(strategy, ot.RootStrategy | ot.RootStrategyImplementation):
        raise TypeError(
            "The root strategy must be ot.RiskyAndFast, ot.MediumSafe or ot.SafeAndSlow, "
            f"not {type(strategy).__name__}."
        )
    copy = ot.RootStrategy(strategy)
    grid_tracer(copy)
    return copy


def grid_tracer(strategy: ot.RootStrategy) -> GridTracer:
    """Translate a root strategy, without its cached origin value, which may be another event's."""
    kind = strategy.getImplementation().getClassName()
    if kind not in ("RiskyAndFast", "MediumSafe", "SafeAndSlow"):
        raise ValueError(f"The root strategy {kind} is not supported.")
    distance = strategy.getMaximumDistance()
    step = distance if kind == "RiskyAndFast" else strategy.getStepSize()
    if not (0 < distance < np.inf and step > 0 and distance / step <= _MOST_GRID_POINTS):
        raise ValueError(
            "The root strategy needs a positive, finite maximum distance and a positive step "
            f"size of at least a millionth of it, not {distance} and {step}."
        )
    return GridTracer(distance, step, _solver(strategy.getSolver()), kind == "MediumSafe")


def _solver(solver: ot.Solver) -> solvers.Solver:
    method = _LOCK_STEP.get(solver.getImplementation().getClassName())
    if method is None:
        return partial(solve_one_by_one, solver)
    errors = solver.getAbsoluteError(), solver.getRelativeError(), solver.getResidualError()
    if not all(error >= 0 for error in errors):
        raise ValueError(f"The solver's errors must not be negative or NaN: {errors}.")
    return partial(method, limits=solvers.Tolerances(*errors, solver.getMaximumCallsNumber()))


def solve_one_by_one(
    solver: ot.Solver, margin: solvers.RayMargin, brackets: Brackets
) -> tuple[Array, Array]:
    """Any other solver can only be driven one bracket at a time, through its own ``solve``."""
    roots = np.empty(len(brackets.ray))
    raised: list[BaseException] = []

    def along(ray: int, radius: ot.Point) -> Array:
        # Exceptions do not cross the solver intact: hold them, and end it with a false root.
        if not raised:
            try:
                return np.nan_to_num(margin(np.array([ray]), np.array(radius)))
            except BaseException as error:
                raised.append(error)
        return np.zeros(1)

    ends = brackets.lower, brackets.upper, brackets.lower_margin, brackets.upper_margin
    for row, end in enumerate(np.nan_to_num(np.column_stack(ends)).tolist()):
        function = ot.PythonFunction(1, 1, partial(along, brackets.ray[row]))
        roots[row] = solver.solve(function, 0.0, *end)
        if raised:
            raise raised[0]
    return roots, np.ones(len(roots), dtype=bool)


def read_scheme(strategy: Any, dimension: int) -> DirectionScheme:
    if not isinstance(strategy, ot.SamplingStrategy | ot.SamplingStrategyImplementation):
        raise TypeError(
            "The sampling strategy must be ot.RandomDirection or ot.OrthogonalDirection, "
            f"not {type(strategy).__name__}."
        )
    concrete = ot.SamplingStrategy(strategy).getImplementation()
    if concrete.getClassName() == "RandomDirection":
        return DirectionScheme()
    # OrthogonalDirection shows its k only in its repr.
    match = re.search(r" size=(\d+)", repr(concrete))
    if concrete.getClassName() != "OrthogonalDirection" or match is None:
        raise ValueError(f"The sampling strategy {concrete.getClassName()} is not supported.")
    order = int(match.group(1))
    if not 1 <= order <= dimension:
        raise ValueError(
            f"OrthogonalDirection's size must be from 1 to the {dimension} inputs, not {order}."
        )
    return DirectionScheme(order)


def write_scheme(scheme: DirectionScheme, dimension: int) -> ot.SamplingStrategy:
    if scheme.order is None:
        return ot.SamplingStrategy(ot.RandomDirection(dimension))
    return ot.SamplingStrategy(ot.OrthogonalDirection(dimension, scheme.order))


def needs_every_bit(strategy: ot.RootStrategy | None) -> bool:
    """Whether it asks for roots or steps that the usual rounding of points would blur."""
    if strategy is None:
        return False
    solver = strategy.getSolver()
    step = grid_tracer(strategy).step
    tolerance = solver.getAbsoluteError() + solver.getRelativeError()
    return bool(tolerance < _STEPS_PER_TOLERANCE * GRID or step < FEWEST_STEPS * GRID)
