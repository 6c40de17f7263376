"""OpenTURNS' root strategies, traced by us and by themselves."""

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

from otdirectional._core.tracing.grid_tracer import GridTracer
from otdirectional._model.openturns.strategies import as_root_strategy, grid_tracer
from tests.core.helpers import Recorder, scan, shells

ANGLES = np.linspace(0.1, 6.1, 13)
RAYS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
DISTANCE, STEP = 7.0, 0.5


def wavy(u):
    """From no root to three on a ray."""
    return (2.3 - u[:, 0]) * (4.6 - u[:, 0] - 0.3 * u[:, 1]) * (3.1 - u[:, 1]) / 30


def strategy(kind, solver):
    return kind(solver, DISTANCE) if kind is ot.RiskyAndFast else kind(solver, DISTANCE, STEP)


def traced(root_strategy, margin, rng, rays=RAYS):
    model = Recorder(margin, 2)
    return scan(model, rays, 0.01, rng, grid_tracer(as_root_strategy(root_strategy)))[0], model


@pytest.mark.parametrize("kind", [ot.RiskyAndFast, ot.MediumSafe, ot.SafeAndSlow])
@pytest.mark.parametrize("solver", [ot.Bisection, ot.Secant, ot.Brent])
@pytest.mark.parametrize("sign", [1, -1], ids=["safe origin", "failing origin"])
def test_roots_are_those_of_the_built_in_strategy(kind, solver, sign, rng):
    def margin(u):
        return sign * wavy(u)

    found, _ = traced(strategy(kind, solver(1e-9, 1e-9, 0.0, 100)), margin, rng)
    counts = set()
    for index, ray in enumerate(RAYS):
        along = ot.PythonFunction(1, 1, lambda r, ray=ray: margin(r[0] * ray[None]))
        expected = sorted(strategy(kind, solver(1e-9, 1e-9, 0.0, 100)).solve(along, 0.0))
        ends = np.sort(np.append(found.lower[found.ray == index], found.upper[found.ray == index]))
        roots = ends[(ends > 0) & (ends < DISTANCE)]
        assert len(roots) == len(expected)
        counts.add(len(roots))
        if kind is ot.RiskyAndFast and len(strategy(ot.SafeAndSlow, solver()).solve(along, 0)) > 1:
            # Any of the three roots in the one bracket is a right answer.
            assert_allclose(margin(np.outer(roots, ray)), 0.0, atol=1e-6)
        else:
            assert_allclose(roots, expected, atol=1e-6)
    assert counts == ({0, 1, 2, 3} if kind is ot.SafeAndSlow else {0, 1})


@pytest.mark.parametrize(
    ("kind", "edges", "expected"),
    [
        (ot.RiskyAndFast, [(2.2, 9.0)], [(2.2, np.inf)]),
        (ot.RiskyAndFast, [(2.2, 3.3)], []),
        (ot.MediumSafe, [(2.2, 3.3), (5.1, 9.0)], [(2.2, DISTANCE)]),
        (ot.SafeAndSlow, [(2.2, 3.3), (5.1, 6.2)], [(2.2, 3.3), (5.1, 6.2)]),
        (ot.SafeAndSlow, [(2.1, 2.4), (7.1, 9.0)], []),
    ],
)
def test_each_strategy_counts_as_failing_what_its_manual_says(kind, edges, expected, rng):
    found, _ = traced(strategy(kind, ot.Brent()), shells(*edges), rng, RAYS[:1])
    ends = np.column_stack([found.lower, found.upper])
    assert_allclose(ends, np.reshape(expected, (-1, 2)), atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "grid"), [(ot.RiskyAndFast, 1), (ot.MediumSafe, 5), (ot.SafeAndSlow, 14)]
)
def test_a_ray_costs_its_grid_and_the_solvers_call_cap(kind, grid, rng):
    _, model = traced(strategy(kind, ot.Bisection(0.0, 0.0, 0.0, 4)), shells((2.2, 9.0)), rng)
    assert len(model.points) == (grid + 4) * len(RAYS)


def test_rounding_adds_no_point_to_the_grid():
    assert len(GridTracer(2.1, 0.3, None).grid) == 7
