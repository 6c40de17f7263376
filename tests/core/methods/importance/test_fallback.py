"""When DIS foresees that it should fall back, on what, and how its subset passes advance."""

from dataclasses import replace

import numpy as np
import pytest

from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.estimates.sequential import pool
from otdirectional._core.geometry.plane_search import Prober, distances_to_failure
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.methods.importance.coverage import check_planes
from otdirectional._core.methods.importance.exploration import Exploration
from otdirectional._core.methods.importance.fallback import (
    add_passes,
    choose_estimator,
    has_enough_passes,
)
from otdirectional._core.methods.importance.foresight import is_dearer_than_fallback
from otdirectional._core.methods.importance.state import Estimator, Fallback, Settings, State
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._core.tracing.context import Context
from tests.core.helpers import Recorder, assert_mean
from tests.studies import Phi

INPUTS = 200
AXES = np.eye(INPUTS)
GOAL = Goal(0.1, 0.0)
SETTINGS = Settings(GOAL, 50, 10**6, 1)
TEN_LINKS = TangentPlanes.through(5 * AXES[:10])


def chain(links):
    return Recorder(lambda u: 5 - u[:, :links].max(axis=1), INPUTS)


def is_dearer(model, rng, planes=TEN_LINKS, probability=3e-5, unexplained=0.6, goal=GOAL):
    known = Exploration(planes, estimates=((probability, 0.0),), unexplained=unexplained)
    return is_dearer_than_fallback(Prober(model, known.distance(), 0.0, rng), goal, known)


@pytest.mark.parametrize(("links", "expected"), [(20, False), (100, True)])
def test_the_rough_regions_that_are_left_are_counted_in_a_few_batches(links, expected, rng):
    model = chain(links)
    assert is_dearer(model, rng) is expected
    assert len(model.batches) <= 4
    assert model.calls < 1000


def test_one_exact_plane_among_a_few_rough_ones_does_not_stop_the_count(rng):
    planes = replace(TEN_LINKS[:4], exact=np.arange(4) < 1)
    assert is_dearer(chain(200), rng, planes, unexplained=0.9)


def test_two_planes_that_face_different_ways_are_enough_for_a_count(rng):
    assert is_dearer(chain(200), rng, TEN_LINKS[:2], unexplained=0.9)


def test_a_tight_goal_is_worth_finding_every_region(rng):
    assert not is_dearer(chain(100), rng, goal=Goal(0.02, 0.0))


def test_planes_that_fall_short_of_failure_do_not_lower_the_count(rng):
    planes = TangentPlanes.through(3 * AXES[:10])
    assert is_dearer(chain(200), rng, planes, goal=Goal(0.045, 0.0))


def test_a_normal_that_never_fails_does_not_lower_the_count(rng):
    assert is_dearer(chain(100), rng, TEN_LINKS.merged(TangentPlanes.through(-3 * AXES[-1:])))


def test_an_exploration_that_is_far_too_low_does_not_make_the_fallback_look_dear(rng):
    assert is_dearer(chain(70), rng, probability=1e-11)


def test_regions_are_cheap_if_half_their_planes_are_exact(rng):
    assert not is_dearer(chain(70), rng, replace(TEN_LINKS, exact=np.arange(10) < 5))


@pytest.mark.parametrize(
    "known",
    [
        {"planes": replace(TEN_LINKS, exact=np.ones(10, dtype=bool))},
        {"planes": TEN_LINKS[:1], "unexplained": 1.0},
        {"unexplained": 0.1},
    ],
    ids=["exact planes", "one concave region", "few points left"],
)
def test_no_call_goes_to_a_count_that_is_not_needed(known, rng):
    model = chain(100)
    assert not is_dearer(model, rng, **known)
    assert not model.calls


def test_with_no_room_to_fall_back_the_search_goes_on(rng):
    model = chain(100)
    model.remaining = 20_000
    assert not is_dearer(model, rng)


def test_failure_is_found_beyond_a_rough_plane():
    planes = TangentPlanes.through(np.array([3.3 * AXES[0], 5.5 * AXES[1], -4 * AXES[0]]))
    assert distances_to_failure(chain(2), planes) == pytest.approx([5, 5.5, np.inf])


@pytest.mark.parametrize(
    "points",
    [[AXES[0], 1.6 * AXES[1]], [5 * AXES[0], -5 * AXES[1]]],
    ids=["short planes", "no failure"],
)
def test_a_stray_plane_is_not_taken_for_a_mode_that_lags(points):
    assert choose_estimator(chain(2), TangentPlanes.through(np.array(points))) is Estimator.SUBSET


def test_no_mode_lags_behind_one_that_is_far_away():
    def margin(u):
        return np.minimum(1 - (u[:, 0] / 4) ** 2, np.cbrt(1 - u[:, 1] / 8) ** 9)

    planes = TangentPlanes.through(4 * AXES[:2])
    assert choose_estimator(Recorder(margin, INPUTS), planes) is Estimator.SUBSET


@pytest.mark.parametrize(
    ("plane_at", "steepness", "expected"),
    [(5.0, 1.8, Estimator.SDIS), (3.0, 1.8, Estimator.SUBSET), (3.0, 2.2, Estimator.SDIS)],
)
def test_normals_that_miss_their_design_points_must_show_a_clearer_lag(
    plane_at, steepness, expected
):
    model = Recorder(lambda u: np.minimum(5 - u[:, 0], steepness * (5 - u[:, 1])), INPUTS)
    assert choose_estimator(model, TangentPlanes.through(plane_at * AXES[:2])) is expected


def searched(links, planes, unexplained, rng):
    """Each link is bent, so that none of its planes is exact."""

    def margin(u):
        return 5 - u[:, :links].max(axis=1) + 0.2 * np.tanh((u[:, -20:] ** 2).sum(axis=1))

    model = Recorder(margin, INPUTS)
    known = Exploration(planes, estimates=((links * Phi(-5.2), 0.0),), unexplained=unexplained)
    known = check_planes(Context(model, ExploringTracer(), rng), GOAL, known, 50)
    return known.coverage, model.calls


@pytest.mark.parametrize(("planes", "unexplained"), [(TEN_LINKS[:1], 0.95), (TEN_LINKS, 0.2)])
def test_regions_that_seemed_few_are_counted_once_their_search_proves_long(
    planes, unexplained, rng
):
    coverage, calls = searched(100, planes, unexplained, rng)
    assert coverage is Coverage.TOO_MANY and calls < 20_000


def test_a_long_search_goes_on_if_the_count_shows_it_to_be_cheaper(rng, monkeypatch):
    monkeypatch.setattr("otdirectional._core.methods.importance.coverage._SHORT_SEARCH", 0.02)
    assert searched(20, TEN_LINKS[:1], 0.95, rng)[0] is Coverage.COMPLETE


def plane(dimension=1):
    return Recorder(lambda u: 3.8 - u[:, 0], dimension)


def with_more_passes(model, rng, state=None, settings=SETTINGS):
    if state is None:
        start = State.after(Exploration.none(model.dimension))
        state = replace(start, fallback=Fallback(Estimator.SUBSET, 150))
    return add_passes(Context(model, ExploringTracer(), rng), settings, state, state.fallback)


def test_the_pooled_passes_are_right_and_cheap_and_take_few_batches(rng):
    runs = []
    for _ in range(100):
        model = plane()
        state = with_more_passes(model, rng)
        while not has_enough_passes(SETTINGS, state, state.fallback):
            state = with_more_passes(model, rng, state)
        estimate = state.estimate
        runs.append((estimate.probability, estimate.variance, model.calls, len(model.batches)))
    probabilities, variances, calls, batches = np.array(runs).T
    assert_mean(probabilities, Phi(-3.8))
    assert np.mean((probabilities - Phi(-3.8)) ** 2 < 4 * variances) > 0.85
    assert calls.mean() < 60_000
    assert batches.mean() < 90


def test_passes_that_advance_together_fit_under_the_call_cap(rng):
    model = plane()
    model.remaining = 16_000
    with_more_passes(model, rng)
    assert model.calls < 16_000


def test_passes_that_advance_together_obey_the_most_draws(rng):
    state = with_more_passes(plane(), rng, settings=replace(SETTINGS, most_rays=300))
    assert state.estimate.draws == 300


def test_passes_that_advance_together_fit_in_memory(rng):
    model = Recorder(lambda u: 0.5 - u[:, 0], 6000)
    assert len(with_more_passes(model, rng).fallback.passes) == 1


def test_a_wide_spread_of_a_few_passes_does_not_multiply_them(rng):
    state = with_more_passes(plane(), rng)
    rays = state.estimate.rays
    passes = tuple(Estimate(1e-4 * ratio, 1e-10, rays, 150) for ratio in (0.5, 0.5, 0.5, 2.5))
    state = replace(state, estimate=pool(passes), fallback=replace(state.fallback, passes=passes))
    assert len(with_more_passes(plane(), rng, state).fallback.passes) == 6
