"""The lock-step solvers, and the way that any other solver is driven."""

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose

from otdirectional._core.tracing.solvers import Tolerances, bisection, brent, secant
from otdirectional._core.tracing.table import Brackets
from otdirectional._model.openturns.strategies import solve_one_by_one

ROOTS = np.array([0.3, 1.7, 2.9, 3.95])
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
SHAPES = {
    "convex": np.expm1,
    "levelling": lambda x: np.arctan(20 * x),
    "triple root": lambda x: x**3,
    "step": np.sign,
    "infinite": lambda x: np.where(x > 0, np.inf, -np.inf),
}
every_solver = pytest.mark.parametrize("solver", [bisection, secant, brent])


class Lines:
    """One ray per root, each bracketed by 0 and 4, with a record of where it is evaluated."""

    def __init__(self, shape, roots=ROOTS, signs=SIGNS):
        self.margin = lambda rays, radii: signs[rays] * shape(radii - roots[rays])
        rays, lower, upper = np.arange(len(roots)), np.zeros(len(roots)), np.full(len(roots), 4.0)
        ends = self.margin(rays, lower), self.margin(rays, upper)
        self.brackets = Brackets(rays, lower, upper, *ends)
        self.visits, self.batches = [[] for _ in roots], 0

    def __call__(self, rays, radii):
        self.batches += 1
        for ray, radius in zip(rays, radii, strict=True):
            self.visits[ray].append(radius)
        return self.margin(rays, radii)

    def solve(self, solver, absolute=0.0, relative=0.0, residual=0.0, calls=500):
        return solver(self, self.brackets, Tolerances(absolute, relative, residual, calls))


@every_solver
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("absolute", "relative"), [(1e-3, 0.0), (1e-10, 0.0), (0.0, 1e-6)])
def test_roots_meet_the_tolerance_in_lock_step(solver, shape, absolute, relative):
    lines = Lines(SHAPES[shape])
    roots, converged = lines.solve(solver, absolute, relative)
    assert converged.all()
    assert_allclose(roots, ROOTS, atol=absolute, rtol=relative)
    assert lines.batches == max(len(visits) for visits in lines.visits)
    for visits in lines.visits:
        assert len(set(visits)) == len(visits)
        assert all(0 < radius < 4 for radius in visits)


@every_solver
def test_a_small_residual_ends_a_ray(solver):
    lines = Lines(np.expm1)
    roots, converged = lines.solve(solver, residual=0.01)
    assert converged.all()
    for root, exact, visits in zip(roots, ROOTS, lines.visits, strict=True):
        small = np.abs(np.expm1(np.array(visits) - exact)) <= 0.01
        assert small.tolist() == [False] * (len(visits) - 1) + [True]
        assert root == visits[-1]


@every_solver
@pytest.mark.parametrize("calls", [0, 1, 3])
def test_the_call_cap_holds_and_is_reported(solver, calls):
    lines = Lines(np.expm1)
    roots, converged = lines.solve(solver, 1e-12, calls=calls)
    assert [len(visits) for visits in lines.visits] == [calls] * 4
    assert not converged.any()
    assert np.all((roots >= 0) & (roots <= 4))


@every_solver
def test_a_plateau_at_zero_is_not_taken_for_the_root(solver):
    roots, _ = Lines(lambda x: np.maximum(-x, 0.0), signs=np.ones(4)).solve(solver, 1e-6)
    assert_allclose(roots, ROOTS, atol=1e-6)


def test_bisection_halves_the_bracket():
    lines = Lines(np.expm1)
    lines.solve(bisection, absolute=0.2)
    assert lines.visits[1] == [2.0, 1.0, 1.5, 1.75, 1.625]


@pytest.mark.parametrize(("solver", "points"), [(secant, 2), (brent, 3)])
def test_the_second_step_interpolates_through_two_points_or_three(solver, points):
    def curve(x):
        return x + 0.05 * x**2

    lines = Lines(curve, np.array([1.0]), np.ones(1))
    lines.solve(solver, 1e-9)
    radii = [4.0, 0.0]
    for used in (2, points):
        last = np.array(radii[-used:])
        radii.append(np.polyfit(curve(last - 1), last, used - 1)[-1])
    assert_allclose(lines.visits[0][:2], radii[2:], rtol=1e-10)


@pytest.mark.parametrize("shape", ["convex", "infinite"])
def test_another_solver_is_driven_through_its_own_solve(shape):
    lines = Lines(SHAPES[shape])
    roots, converged = solve_one_by_one(ot.Bisection(1e-8, 0.0, 0.0, 100), lines, lines.brackets)
    assert converged.all()
    assert_allclose(roots, ROOTS, atol=1e-7)
    assert lines.visits[1][:3] == [2.0, 1.0, 1.5]


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_crosses_another_solver_intact(kind):
    asked = []

    def broken(rays, radii):
        asked.append(radii)
        raise kind("from the model")

    with pytest.raises(kind, match="from the model"):
        solve_one_by_one(ot.Brent(), broken, Lines(np.expm1).brackets)
    assert len(asked) == 1
