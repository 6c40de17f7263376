"""How lives are drawn, scored and checked."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg

from otdirectional._core.logic import Logic
from otdirectional._core.proposals.shaped_density import Component, ShapedDensity
from otdirectional._core.questions.lifetime.curve import grid_error, smoothed
from otdirectional._core.questions.lifetime.dated import DatedPoints
from otdirectional._core.questions.lifetime.density import LifeDensity
from otdirectional._core.questions.lifetime.lives import LifeLaw, Varying
from otdirectional._core.questions.lifetime.pool import (
    failures_by,
    first_failures,
    on_coarser_grids,
    solving_order,
)
from otdirectional._core.questions.lifetime.scores import instant_scores
from otdirectional._core.surrogates.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class Peak(Predictor):
    """An exact predictor of two inputs and the time, which is weakest for a short while."""

    width = 3

    def parts(self, points):
        return 2 - points[:, :1] - 1.5 * np.exp(-(((points[:, 2:] - 4.53) / 0.3) ** 2))


PEAK = Peak(logic=Logic.part(0))


def shifted(*centre):
    return ShapedDensity(
        (Component(np.array(centre), np.empty((0, len(centre))), np.empty(0)),), np.ones(1)
    )


@pytest.mark.parametrize("is_fresh", [True, False])
def test_weighted_lives_follow_their_law_whatever_is_drawn_at_the_dates(is_fresh, rng):
    places = np.arange(6.0)
    correlation = np.eye(6) if is_fresh else np.exp(-np.abs(places - places[:, None]) / 3)
    law = LifeLaw(places, (Varying(1, None if is_fresh else correlation),))
    densities = shifted(0.3, 0.8, -0.6, 0.5), shifted(0.0, 1.0)
    anchors, owners = np.array([0, 3, 4, 5]), np.array([0, 0, 0, 1])
    density = LifeDensity(
        (), densities, anchors, owners, np.array([0.3, 0.3, 0.3, 0.1]), anchors, 1
    )
    lives, weights = density.lives(DatedPoints.of(law, PEAK, np.array([1, 4])), 100_000, rng)
    paths = np.column_stack([lives.paths[0], np.ones(len(lives))])
    terms = weights[:, None, None] * paths[:, :, None] * paths[:, None]
    errors = terms.mean(axis=0) - linalg.block_diag(correlation, 1.0)
    assert (np.abs(errors) < 4.5 * terms.std(axis=0) / np.sqrt(len(lives))).all()


def test_lines_between_nodes_leave_each_first_failure_at_its_own_instant(rng):
    law = LifeLaw(np.linspace(0, 10, 3000), ())
    points = rng.normal(1.0, 0.3, (200, 2))
    lives = law.through(PEAK.scenarios, points, np.zeros(200, dtype=int), rng)
    every = lives.at(np.arange(200).repeat(3000), np.tile(np.arange(3000), 200))
    fails = PEAK.fails(every).reshape(200, 3000)
    assert law.nodes is not None and fails.any(axis=1).mean() > 0.5
    assert ((instant_scores(PEAK, law, lives, -1) < 0).argmax(axis=1) == fails.argmax(axis=1)).all()


def test_a_life_that_is_worst_at_its_end_loses_nothing_on_a_coarser_grid():
    assert on_coarser_grids(8.5 - np.arange(10)[None], np.ones(1), -1) == pytest.approx(1.0)


@pytest.mark.parametrize("seed", range(10))
def test_a_check_to_a_random_depth_is_exactly_unbiased_at_every_horizon(seed):
    rng = np.random.default_rng(seed)
    cuts, fails = np.array([3, 10, 29]), rng.random(30) < 0.1
    instants, reaches = solving_order(rng.normal(2, 3, 30), cuts)
    chances = -np.diff(np.append(reaches, 0.0))
    estimates = [
        failures_by(cuts, instants[:depth], reaches[:depth], fails[instants[:depth]])
        for depth in range(1, 31)
    ]
    assert (chances >= 0).all()
    assert chances @ estimates == pytest.approx([float(fails[: cut + 1].any()) for cut in cuts])


def test_a_check_of_a_doubtful_life_is_no_deeper_on_a_finer_grid():
    def depth(count):
        scores = 3 + 4 * np.linspace(-1, 1, count) ** 2
        return solving_order(scores, np.array([count - 1]))[1].sum()

    assert depth(3000) < 1.1 * depth(300)


@pytest.mark.parametrize(("power", "is_smooth"), [(2, True), (1, False)])
def test_few_nodes_follow_a_smooth_process_on_a_fine_grid(power, is_smooth, rng):
    places = np.linspace(0, 10, 1000)
    varying = Varying(0, np.exp(-(np.abs(places - places[:, None]) ** power)))
    nodes = LifeLaw(places, (varying,)).nodes
    assert (nodes is not None) == is_smooth
    if is_smooth:
        paths = varying.paths(np.zeros(200, dtype=int), rng.standard_normal(200), 1000, rng)
        errors = nodes.between(paths[:, nodes.instants], slice(None)) - paths
        assert errors.std(axis=0).max() < 0.007
        assert len(nodes.instants) < 300


def test_a_life_that_fails_at_a_doubtful_instant_is_still_one_life():
    masses, variances = first_failures(np.linspace(5, -5, 100)[None], np.array([0.3]), 1.0)
    assert masses.sum() == pytest.approx(0.3) and variances.sum() == pytest.approx(0.3**2)


def test_smoothing_keeps_a_step_of_the_hazard():
    masses = np.repeat([1.0, 0.0], 50)
    assert smoothed(masses, 0.02 * masses)[0][[20, 53]] == pytest.approx([1.0, 0.0])


def test_the_grid_error_is_exact_for_an_error_in_the_square_of_the_step():
    assert grid_error(1 - 0.01 * np.array([1, 4, 16])) == pytest.approx(0.01 / 0.99)
