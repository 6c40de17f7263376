"""The steps of DIS, each from a state that is built for it."""

from dataclasses import replace

import numpy as np
import pytest

from otdirectional._core.estimates.estimate import Doubt, Goal
from otdirectional._core.guides.density_fit import TrainingRays
from otdirectional._core.guides.tangent_planes import TangentPlanes
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.importance import density, sampling
from otdirectional._core.methods.importance.exploration import Exploration
from otdirectional._core.methods.importance.exploring import Guess, explore, first_exploration
from otdirectional._core.methods.importance.reporting import report
from otdirectional._core.methods.importance.state import Settings, State
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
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
    assert not sampling.has_enough_rays(SETTINGS, state)


def test_a_run_goes_on_in_larger_batches_until_a_known_region_is_met(rng):
    state = after_a_batch(state_of(), rng)
    assert sampling.has_enough_rays(SETTINGS, state)
    state = replace(state, exploration=replace(state.exploration, overlooked=(-3 * AXES[0],)))
    assert not sampling.has_enough_rays(SETTINGS, state)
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
    assert sampling.has_enough_rays(SETTINGS, state)
    assert sampling.must_explore_again(SETTINGS, state)


@pytest.mark.parametrize(("factor", "again"), [(1, False), (10, True), (0.1, True)])
def test_an_exploration_that_the_rays_contradict_is_repeated(factor, again, rng):
    state = after_a_batch(state_of(probability=factor * TRUTH), rng)
    assert sampling.must_explore_again(SETTINGS, state) == again


def test_a_guess_that_leaves_a_region_out_gets_a_whole_exploration(rng):
    training = TrainingRays.counting_as(30, towards(AXES[0]).sample(50, rng), np.ones(50))
    guess = Guess(TangentPlanes.through(4 * AXES[:1]), training, explored=False)
    context = context_of(lambda u: 4 - np.abs(u[:, 0]), rng)
    # With no call to spare for planes, the other side stays unexplained.
    context.model.remaining = 0
    assert first_exploration(context, guess, 50)[0].estimates


def test_many_planes_for_few_rays_lead_to_a_search_for_more(rng):
    context = context_of(lambda u: 4.5 - u.max(axis=1), rng, 30)
    assert len(explore(context, Exploration.none(30), 25)[0].planes) >= 27


def test_the_exploration_finds_a_small_near_region(rng):
    def margin(u):
        return np.minimum(4.5 + u[:, 0], np.linalg.norm(u - 3.5 * AXES[0], axis=1) - 0.6)

    known, _ = explore(context_of(margin, rng), Exploration.none(10), 50)
    assert known.planes.normals[:, 0].max() > 0.99
