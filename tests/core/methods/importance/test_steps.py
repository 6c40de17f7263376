"""The steps of DIS, each from a state that is built for it."""

from dataclasses import replace

import numpy as np
import pytest

from otdirectional._core.estimates.estimate import Doubt, Goal
from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.methods.importance import density, sampling
from otdirectional._core.methods.importance.decisions import Step, has_enough_rays, next_step
from otdirectional._core.methods.importance.exploration import Exploration
from otdirectional._core.methods.importance.exploring import Guess, explore, first_exploration
from otdirectional._core.methods.importance.fallback import choose_estimator
from otdirectional._core.methods.importance.reporting import report
from otdirectional._core.methods.importance.state import Estimator, Settings, State
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._core.tracing.context import Context
from tests.core.helpers import Recorder
from tests.studies import Phi

AXES, TRUTH = np.eye(10), Phi(-4)
SETTINGS = Settings(Goal(0.5, 0.0), 50, 10**6, 1)


def context_of(margin, rng, dimension=10):
    return Context(Recorder(margin, dimension), ExploringTracer(), rng)


def plane(u):
    return 4 - u[:, 0]


def towards(direction, distance=4.0):
    return Mixture.around_planes(direction[None], np.array([distance]), np.ones(1))


def state_of(fitted=AXES[0], planes=AXES[:0], probability=TRUTH, **known):
    estimates = ((probability, (0.1 * probability) ** 2),) if probability else ()
    exploration = Exploration(TangentPlanes.through(4 * planes), estimates=estimates, **known)
    return replace(State.after(exploration), fitted=towards(fitted))


def after_a_batch(state, rng, size=200, margin=plane):
    return sampling.draw_batch(context_of(margin, rng), SETTINGS.goal, state, size)


def step_after(state, calls_left=np.inf, settings=SETTINGS):
    model = Recorder(plane, 10)
    model.remaining = calls_left
    return next_step(model, settings, state)


def test_no_direction_has_a_large_weight():
    state = state_of(first_level=towards(AXES[0]))
    assert np.exp(-density.sampling_density(state).log_ratio(-AXES[:1])) < 30


def test_a_fit_that_is_too_narrow_still_reaches_its_region(rng):
    state = replace(state_of(), fitted=towards(AXES[0], 9.0))
    failing = towards(AXES[0]).sample(2000, rng)
    log_weights = towards(AXES[0]).log_ratio(failing)
    log_weights -= density.sampling_density(state).log_ratio(failing)
    assert np.exp(log_weights).mean() < 15


def test_a_region_that_only_the_first_level_saw_is_still_drawn(rng):
    state = state_of(first_level=towards(AXES[1]))
    assert np.mean(density.sampling_density(state).sample(4000, rng)[:, 1] > 0.7) > 0.03


def test_nearly_certain_failure_is_sampled_uniformly():
    assert not density.sampling_density(state_of(probability=0.99)).concentrations.any()


def test_a_right_plane_gains_on_a_wrong_fit(rng):
    assert after_a_batch(state_of(fitted=AXES[1], planes=AXES[:1]), rng).plane_share > 0.5


def test_a_batch_that_one_ray_dwarfs_still_counts_in_the_fit(rng):
    state = after_a_batch(state_of(), rng)
    rays = state.batch.rays
    heavy = rays.scaled(np.where(np.arange(len(rays)) == rays.share.argmax(), 1e6, 1.0))
    state = replace(state, batch=replace(state.batch, rays=heavy))
    assert density.sampled_training_rays(state)[0].weights.sum() > 10


def test_a_few_rays_do_not_end_a_run_however_loose_its_target(rng):
    state = after_a_batch(state_of(), rng, 90)
    assert SETTINGS.aim.met(replace(state.estimate, doubts=frozenset()))
    state = replace(state, estimate=replace(state.estimate, doubts=frozenset()))
    assert not has_enough_rays(SETTINGS, state)


def test_a_run_goes_on_in_larger_batches_until_a_known_region_is_met(rng):
    state = after_a_batch(state_of(), rng)
    assert has_enough_rays(SETTINGS, state)
    state = replace(state, exploration=replace(state.exploration, overlooked=(-3 * AXES[0],)))
    assert not has_enough_rays(SETTINGS, state)
    assert sampling.next_batch_size(context_of(plane, rng), SETTINGS, state) >= 200
    assert Doubt.OVERLOOKED in report(SETTINGS, state).doubts


def test_a_known_region_with_no_ray_is_aimed_at_and_searched_finely(rng):
    context = context_of(lambda u: 1 + 0 * u[:, 0], rng)
    state = replace(state_of(planes=AXES[1:2], overlooked=(3 * AXES[1],)), plane_share=0.08)
    sampling.draw_batch(context, SETTINGS.goal, state, 200)
    points = context.model.points
    assert np.mean(points[:, 1] > 0.6 * np.linalg.norm(points, axis=1)) > 0.25
    assert len(points) >= 8 * 200


def test_a_poor_guess_is_given_up_after_one_batch(rng):
    state = after_a_batch(state_of(fitted=AXES[1], probability=0.0), rng)
    assert step_after(state) is Step.EXPLORE


@pytest.mark.parametrize(("factor", "again"), [(1, False), (10, True), (0.1, True)])
def test_an_exploration_that_the_rays_contradict_is_repeated(factor, again, rng):
    state = after_a_batch(state_of(probability=factor * TRUTH), rng)
    assert step_after(state) is (Step.EXPLORE if again else Step.STOP)


def test_a_guess_that_leaves_a_region_out_gets_a_whole_exploration(rng):
    training = TrainingRays.counting_as(30, towards(AXES[0]).sample(50, rng), np.ones(50))
    guess = Guess(TangentPlanes.through(4 * AXES[:1]), training, explored=False)
    context = context_of(lambda u: 4 - np.abs(u[:, 0]), rng)
    # With no call to spare for planes, the other side stays unexplained.
    context.model.remaining = 0
    assert first_exploration(context, SETTINGS, guess)[0].estimates


def test_one_stray_pass_does_not_contradict_the_rays(rng):
    state = after_a_batch(state_of(), rng)
    passes = (*state.exploration.estimates, (30 * TRUTH, TRUTH**2))
    assert replace(state.exploration, estimates=passes).disagreement(state.estimate) == 0


@pytest.mark.parametrize(
    ("doubt", "first", "second"),
    [
        ({"unreached": 0.5}, Step.EXPLORE, Step.FALL_BACK),
        ({"coverage": Coverage.UNCLEAR}, Step.EXPLORE, Step.DRAW),
        ({"coverage": Coverage.TOO_MANY}, Step.FALL_BACK, Step.FALL_BACK),
    ],
)
def test_a_doubt_on_the_density_is_met_before_any_ray_is_drawn(doubt, first, second):
    state = state_of(**doubt)
    assert (step_after(state), step_after(replace(state, extra_passes=1))) == (first, second)


def test_with_no_room_to_fall_back_the_rays_are_drawn_and_doubted(rng):
    state = state_of(coverage=Coverage.TOO_MANY)
    assert step_after(state, calls_left=5000) is Step.DRAW
    assert Doubt.UNCOVERED in report(SETTINGS, after_a_batch(state, rng)).doubts


@pytest.mark.parametrize(("error", "step"), [(0.12, Step.DRAW), (0.5, Step.FALL_BACK)])
def test_a_density_that_would_take_too_long_is_given_up(error, step, rng):
    state = after_a_batch(state_of(), rng)
    estimate = replace(state.estimate, draws=2000, variance=(error * TRUTH) ** 2)
    settings = replace(SETTINGS, goal=Goal(0.1, 0.0))
    assert step_after(replace(state, estimate=estimate, cost=10), settings=settings) is step


@pytest.mark.parametrize(
    ("margin", "estimator"),
    [
        (lambda u: 4 - u[:, :2].max(axis=1), Estimator.SUBSET),
        (lambda u: np.where(u[:, 1] > 4, -1.0, 4 - u[:, 0]), Estimator.SDIS),
        (lambda u: np.minimum(4 - u[:, 0], 100 * (4 - u[:, 1])), Estimator.SDIS),
        (lambda u: np.sign(4 - u[:, :2].max(axis=1)), Estimator.SDIS),
    ],
    ids=["alike", "cliff", "steep mode", "pass or fail"],
)
def test_subset_simulation_is_chosen_only_if_the_margin_leads_to_every_mode(margin, estimator):
    assert choose_estimator(Recorder(margin, 10), TangentPlanes.through(4 * AXES[:2])) is estimator


def test_failure_that_no_plane_or_fit_can_follow_is_seen_to_be_unreached(rng):
    # Each plane of the shell has next to no probability, so the one plane seems to be all.
    def margin(u):
        return np.minimum(4.8 - u[:, 0], 7 - np.linalg.norm(u[:, 1:16], axis=1))

    def share(margin):
        context, known = context_of(margin, rng, 200), Exploration.none(200)
        context.model.remaining = 1500
        return explore(context, SETTINGS.goal, known, 50)[0].unreached

    assert np.median([share(margin) for _ in range(5)]) > 0.15
    assert np.median([share(plane) for _ in range(5)]) < 0.15


def test_the_exploration_finds_a_small_near_region(rng):
    def margin(u):
        return np.minimum(4.5 + u[:, 0], np.linalg.norm(u - 3.5 * AXES[0], axis=1) - 0.6)

    known, _ = explore(context_of(margin, rng), SETTINGS.goal, Exploration.none(10), 50)
    assert known.planes.normals[:, 0].max() > 0.99
