"""Guesses, regions and second runs of directional importance sampling."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest

from tests.problems import Counter, normals
from tests.studies import (
    DIS,
    DS,
    PLANE,
    SDIS,
    Phi,
    assert_agree,
    assert_estimates,
    figures,
    formula_event,
    python_event,
    run,
    seeded,
)

TWO_SIDES = "min(3 - x0, 3.2 + x0 + 0 * x1)"
TRUTH = Phi(-3) + Phi(-3.2)


def form(name, event, start):
    solver = ot.AbdoRackwitz()
    if ot.__version__.startswith("1.25"):
        algorithm = name(solver, event, start)
    else:
        solver.setStartingPoint(start)
        algorithm = name(solver, event)
    algorithm.run()
    return algorithm.getResult()


def multi_form(event):
    """Its own search divides by zero on planes, so it is given a slightly curved twin."""
    return form(ot.MultiFORM, formula_event("9.6 - (x0 + 0.1)^2 + 0.1 * x1", 3), [1.0, 0.1, 0.1])


GUESSES = {
    "FORM, one region of two": lambda event: form(ot.FORM, event, [1.0, 0, 0]),
    "MultiFORM": multi_form,
    "list of FORM": lambda event: [form(ot.FORM, event, [x, 0, 0]) for x in (1.0, -1.0)],
    "points": lambda event: [[3, 0, 0], [-3.2, 0, 0]],
    "Sample": lambda event: ot.Sample([[3, 0, 0], [-3.2, 0, 0]]),
    "Point": lambda event: ot.Point([3, 0, 0]),
    "array": lambda event: np.array([[-3.2, 0, 0]]),
    "SDIS": lambda event: run(SDIS(event)),
    "directional sampling": lambda event: run(DS(event)),
    "earlier result": lambda event: run(DIS(event)),
    "earlier density": lambda event: run(DIS(event)).getDensity(),
    "poor": lambda event: [[2, 2, 0]],
    "wrong": lambda event: [[0, 0, 5]],
    "far": lambda event: [[300, 0, 0]],
    "near": lambda event: [[1e-3, 0, 0]],
    "origin": lambda event: [[0, 0, 0]],
    "density of another event": lambda event: run(DIS(formula_event("3 - x1", 3))).getDensity(),
    "SDIS of half the event": lambda event: run(SDIS(formula_event("3 - x0", 3))),
}


@pytest.mark.parametrize("name", GUESSES)
def test_any_guess_gives_the_right_answer(name):
    event = formula_event(TWO_SIDES, 3)
    assert_estimates(DIS, event, TRUTH, runs=6, Density=GUESSES[name](event))


@pytest.mark.slow
def test_an_incomplete_guess_among_many_inputs():
    assert_estimates(DIS, formula_event(TWO_SIDES, 20), TRUTH, runs=6, Density=[3] + [0] * 19)


def test_a_sweep_explores_once():
    density = run(DIS(formula_event("4 - x0", 6))).getDensity()
    event = formula_event("4.2 - x0", 6)
    guided = assert_estimates(DIS, event, Phi(-4.2), runs=6, Density=density)
    blind = assert_estimates(DIS, event, Phi(-4.2), runs=6)
    assert sum(r.getCallsNumber() for r in guided) < sum(r.getCallsNumber() for r in blind)


def test_a_result_with_no_failure_is_no_guess():
    for algorithm in (SDIS, DIS):
        empty = run(algorithm(formula_event("1", 3)), MaximumCallsNumber=300)
        with pytest.raises((RuntimeError, ValueError), match="no failure found"):
            DIS(PLANE.event(), empty)


def test_regions_have_shares_and_physical_design_points():
    event = formula_event("min(16 - x0, x0 - 3.6)", normals([10, 5], [2, 1]))
    result = run(DIS(event), MaximumCoefficientOfVariation=0.02)
    assert result.getRegionsNumber() == 2
    share = Phi(-3) / TRUTH
    assert list(result.getRegionShares()) == pytest.approx([share, 1 - share], abs=0.08)
    points = np.array(result.getRegionDesignPoints())
    assert points == pytest.approx(np.array([[16, 5], [3.6, 5]]), abs=0.4)
    assert TRUTH / 5 < result.getExplorationEstimate() < 5 * TRUTH


def test_the_density_is_a_mixture_on_the_sphere():
    density = run(DIS(formula_event("3 - x0", 3))).getDensity()
    assert sum(density.getWeights()) == pytest.approx(1)
    assert len(density.getMeanDirections()) == len(density.getConcentrations())
    directions = np.array(density.getSample(500))
    assert np.linalg.norm(directions, axis=1) == pytest.approx(1)
    assert directions[:, 0].mean() > 0.5


def test_a_tighter_target_goes_on():
    results = []
    for _ in range(4):
        counter = Counter()
        algorithm = DIS(PLANE.event(counter))
        first = run(algorithm)
        before = figures(first)
        results.append(run(algorithm, MaximumCoefficientOfVariation=0.02))
        assert results[-1].getCallsNumber() == counter.calls
        assert results[-1].getCoefficientOfVariation() <= 0.02
        assert results[-1].getExplorationEstimate() == first.getExplorationEstimate()
        assert figures(first) == before
    assert_agree(results, PLANE.probability)


@pytest.mark.parametrize("dimension", [3, 20])
def test_a_target_already_met_draws_no_new_direction(dimension):
    algorithm = DIS(formula_event("2.5 - x0", dimension))
    first = run(algorithm, MaximumCoefficientOfVariation=0.5)
    second = run(algorithm, MaximumCoefficientOfVariation=0.45)
    assert figures(second)[:2] == figures(first)[:2]
    # Among many inputs the regions' centres are traced again.
    assert second.getCallsNumber() < 1.1 * first.getCallsNumber()
    assert second.getStatus() == "accuracy reached"
    assert second.getRegionsNumber() > 0


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))]
)
def test_a_copy_goes_on_like_the_original(clone, seed):
    algorithm = DIS(formula_event("2.5 - x0", 3))
    run(algorithm)
    tighter = {"MaximumCoefficientOfVariation": 0.02}
    assert seeded(seed, clone(algorithm), **tighter) == seeded(seed, algorithm, **tighter)


def test_going_on_under_the_same_seed_draws_new_directions(seed):
    seen = []
    algorithm = DIS(python_event(lambda u: seen.append(u.copy()) or 2.5 - u[:, 0], 3))
    for rays in (100, 101):
        seeded(seed, algorithm, MaximumOuterSampling=rays, MaximumCoefficientOfVariation=0)
    first = len(seen)
    for rays in range(102, 110):
        seeded(seed, algorithm, MaximumOuterSampling=rays)
    points = np.vstack(seen[first:])
    points = points[points.any(axis=1)]
    directions = points / np.linalg.norm(points, axis=1)[:, None]
    assert len(np.unique(directions.round(9), axis=0)) >= 8
    assert directions.std(axis=0).max() > 0.05


def test_an_interrupted_run_goes_on():
    counter, fatal = Counter(), [3000]

    def margin(u):
        if counter.calls > fatal[0]:
            fatal[0] = np.inf
            raise OSError("licence")
        return 2.5 - u[:, 0]

    algorithm = DIS(python_event(margin, 3, counter))
    with pytest.raises(OSError, match="licence"):
        run(algorithm, MaximumCoefficientOfVariation=0.01)
    assert algorithm.getResult().getProbabilityEstimate() > 0
    result = run(algorithm)
    assert result.getStatus() == "accuracy reached"
    assert counter.calls - result.getCallsNumber() in counter.batches


def test_the_cap_counts_both_runs():
    counter = Counter()
    algorithm = DIS(PLANE.event(counter))
    for cap in (2000, 3000):
        result = run(algorithm, MaximumCallsNumber=cap, MaximumCoefficientOfVariation=1e-3)
        assert result.getStatus() == "maximum calls"
        assert cap - 1000 < result.getCallsNumber() == counter.calls <= cap


def test_a_new_event_starts_afresh():
    algorithm = DIS(PLANE.event())
    run(algorithm)
    result = run(algorithm, Event=formula_event("4 + x0", 3), MaximumCoefficientOfVariation=0.05)
    assert result.getProbabilityEstimate() == pytest.approx(Phi(-4), rel=0.3)


@pytest.mark.parametrize(
    ("margin", "shares"),
    [
        ("3 - x0", [1.0]),
        ("abs(sqrt(x0^2 + x1^2) - 4) - 0.5", [1.0]),
        ("min(3 - x0, 3.9 - x1)", [0.9656, 0.0344]),
    ],
)
def test_regions_among_few_inputs_are_neither_split_nor_merged(margin, shares):
    result = run(DIS(formula_event(margin)), MaximumCoefficientOfVariation=0.01)
    assert list(result.getRegionShares()) == pytest.approx(shares, abs=0.015)
