"""The search for failure that the known planes do not account for."""

import numpy as np
import pytest

from otdirectional._core.geometry.plane_search import Prober
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage, pulled_back, search_unseen_regions
from tests.core.helpers import Recorder, directions


def searched(margin, dimension, index, rng, budget=1e5, first=5.0):
    """From one known plane, on the first axis."""
    model, planes = Recorder(margin, dimension), TangentPlanes.through(first * np.eye(1, dimension))
    return *search_unseen_regions(Prober(model, index, 0.0, rng), planes, 50, 0, budget), model


def chain(u):
    return 5 - u.max(axis=1)


def test_points_are_pulled_from_behind_every_plane_and_no_further(rng):
    planes = TangentPlanes.through(4 * directions(30, 10, rng))
    points = 3 * rng.standard_normal((200, 10))
    pulled, clear = pulled_back(points, planes), ~planes.explains(points)
    assert not planes.explains(pulled).any()
    assert (pulled[clear] == points[clear]).all()


def test_a_lone_plane_costs_one_round(rng):
    planes, coverage, model = searched(lambda u: 5 - u[:, 0], 100, 5.0, rng)
    assert (len(planes), coverage, model.calls) == (1, Coverage.COMPLETE, 50)


def test_every_link_of_a_chain_is_found_in_few_batches(rng):
    runs = [searched(chain, 100, 4.0, rng) for _ in range(6)]
    assert {coverage for _, coverage, _ in runs} == {Coverage.COMPLETE}
    assert np.mean([len(planes) for planes, _, _ in runs]) > 98
    assert max(len(model.batches) for _, _, model in runs) < 350


def test_modes_that_are_too_far_to_matter_are_not_all_probed(rng):
    distances = np.append(4.0, np.full(199, 7.5))
    planes, coverage, _ = searched(lambda u: (distances - u).min(axis=1), 200, 4.0, rng, first=4)
    assert coverage is Coverage.COMPLETE
    assert len(planes) < 30


def test_a_ring_is_not_dismissed_because_each_of_its_planes_is_far(rng):
    def margin(u):
        return np.minimum(4.1 - u[:, 0], 7 - np.linalg.norm(u[:, 1:16], axis=1))

    _, coverage, model = searched(margin, 100, 4.0, rng, first=4.1)
    assert coverage is Coverage.TOO_MANY
    assert model.calls < 10_000


def test_too_many_modes_are_noticed_long_before_the_budget_is_spent(rng):
    _, coverage, model = searched(chain, 500, 3.6, rng)
    assert coverage is Coverage.TOO_MANY
    assert model.calls < 30_000


def test_a_search_that_the_cap_ends_is_not_complete(rng):
    model = Recorder(chain, 100)
    model.remaining = 2000
    prober, planes = Prober(model, 4.0, 0.0, rng), TangentPlanes.none(100)
    assert search_unseen_regions(prober, planes, 50, 0, 1e5)[1] is Coverage.TOO_MANY
    assert model.calls < 2000


def test_a_region_wider_than_its_plane_does_not_hide_another(rng):
    def margin(u):
        wide = 4 - u[:, 0] - 0.02 * (u[:, 2:] ** 2).sum(axis=1)
        return np.minimum(wide, 4 - u[:, 1])

    runs = [searched(margin, 20, 3.5, rng, first=4) for _ in range(10)]
    found = [planes.normals[:, 1].max() == pytest.approx(1) for planes, _, _ in runs]
    assert sum(found) >= 7
    assert sum(coverage is Coverage.COMPLETE for _, coverage, _ in runs) >= 7


def test_failure_that_gives_no_plane_leaves_the_coverage_unclear(rng):
    def specks(u):
        return np.where((np.sin(1e4 * u[:, 1]) > 0.999) | (u[:, 0] > 5), -1.0, 1.0)

    model, planes = Recorder(specks, 6), TangentPlanes.through(5 * np.eye(1, 6))
    prober = Prober(model, 4.0, 0.0, rng)
    assert search_unseen_regions(prober, planes, 2000, 0, 1e5)[1] is Coverage.UNCLEAR
