"""The checks on stretches that are believed to fail."""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.tracing.roots import locate_stretches
from otdirectional._core.tracing.spot_checks import SpotChecker, failing_twice
from otdirectional._core.tracing.table import RayTable
from tests.core.helpers import Recorder, directions, shells, stretches

LAW, RAYS = RadialLaw(3), 100


def table_of(edges, radii, rng):
    model = Recorder(shells(*edges), 3)
    table = RayTable(model, directions(RAYS, 3, rng))
    table.evaluate(np.arange(RAYS).repeat(len(radii)), np.tile(radii, RAYS), anchor=True)
    table.record_starts()
    return table, model


def test_one_gap_leads_to_a_check_of_every_ray(rng):
    table, _ = table_of([(3.0, 3.1), (3.5, np.inf)], [2.95, 3.02, 6.0], rng)
    checker, even = SpotChecker(), np.zeros(RAYS)
    found = checker.verified(
        table, lambda: locate_stretches(table, LAW, even, 0.02), [LAW], even, rng
    )
    assert len(found.ray) > 1.9 * RAYS
    assert checker.unresolved < 0.02


def test_gaps_that_cannot_be_cut_out_are_checked_harder_and_reported(rng):
    table, model = table_of([(3.0, 3.1), (3.5, np.inf)], [3.02, 6.0], rng)
    checker, claim = SpotChecker(), stretches([3.0] * RAYS)
    checker.verified(table, lambda: claim, [LAW], np.zeros(RAYS), rng)
    assert checker.unresolved > 0.3
    assert len(model.batches[-1]) > 4 * RAYS


def test_a_point_just_short_of_a_root_is_no_gap(rng):
    checkers = [SpotChecker() for _ in range(60)]
    for checker in checkers:
        table, _ = table_of([(3.01, np.inf)], [6.0], rng)
        checker.verified(table, lambda: stretches([3.0] * RAYS), [LAW], np.zeros(RAYS), rng)
    assert sum(checker.thorough for checker in checkers) < 8


def test_a_second_stretch_with_no_mass_does_not_count(rng):
    for start, twice in ((3.4, RAYS), (7.0, 0)):
        edges = [(3.0, start), (start + 0.2, np.inf)]
        table, _ = table_of(edges, [3.1, start + 0.1, start + 1], rng)
        assert len(failing_twice(table, LAW)[0]) == twice
