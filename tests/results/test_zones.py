"""Zones of parts that fail together, and the map of the parts."""

import json
import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import special

from otdirectional import DirectionalImportanceSampling as DIS
from otdirectional import GuidedDirectionalSampling as Guided
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._results.parts import Parts
from otdirectional._results.zoning import find_zones
from tests import fields
from tests.problems import Problem
from tests.studies import run

SPOTS = np.array([3.0, 3.15, 3.3])
SPOT_PROBABILITIES = special.ndtr(-SPOTS)


def hot_spots(width=7, spots=SPOTS):
    """Each spot has its own input, and ``width`` elements of which the middle one fails first."""
    offsets = np.abs(np.linspace(-0.3, 0.3, width))

    def margin(u):
        return ((spots - u)[:, :, None] + offsets).reshape(len(u), -1)

    size = width * len(spots)
    return Problem("spots", margin, len(spots), np.nan, size, fields.any_negative).event()


@pytest.fixture(scope="module")
def result(request):
    ot.RandomGenerator.SetSeed(request.config.getoption("--seed", 0))
    return run(DIS(hot_spots()), MaximumCoefficientOfVariation=0.03)


def zones_of(counts):
    """Find the zones, from the number of points at which each set of parts fails."""
    size = 1 + max(map(max, counts))
    rows = [np.isin(np.arange(size), failing) for failing in counts]
    members = np.repeat(rows, list(counts.values()), axis=0)
    points = len(members)
    sample = WeightedPoints(np.zeros((points, 1)), np.ones(points), np.arange(points), members)
    return [zone.tolist() for zone in find_zones(Parts(size, sample))]


def test_a_part_joins_the_zone_with_which_it_mostly_fails():
    assert zones_of({(0,): 90, (0, 2): 6, (2,): 4}) == [[0, 2]]


def test_minor_parts_join_if_each_makes_the_other_likelier_than_the_event_does():
    assert zones_of({(0,): 800, (1,): 80, (2,): 60, (1, 2): 30}) == [[0], [1, 2]]


def test_separate_modes_stay_apart_though_they_sometimes_fail_at_once():
    assert zones_of({(0,): 400, (1,): 500, (0, 1): 100}) == [[1], [0]]


def test_one_stray_point_joins_nothing():
    assert zones_of({(0,): 900, (1,): 20, (2,): 10, (1, 2): 1}) == [[0], [1], [2]]


def test_zones_grow_until_nothing_joins():
    """Part 1 has no link to part 0 until the smaller part 2 has joined that one."""
    counts = {(0,): 100, (0, 2): 12, (0, 3): 12, (1, 2): 10, (1, 3): 10, (1,): 5}
    assert zones_of(counts) == [[0, 1, 2, 3]]


def test_there_is_no_zone_if_corrections_cancel_every_part():
    members = np.array([[1, 0], [0, 1], [1, 1]], dtype=bool)
    sample = WeightedPoints(np.zeros((3, 1)), np.array([1.0, 1, -1]), np.arange(3), members)
    assert find_zones(Parts(2, sample)) == []


def test_every_method_finds_the_hot_spots(cls):
    zones = run(cls(hot_spots()), MaximumCallsNumber=50_000).getZoneResults()
    assert sorted(zone.getWorstPart() // 7 for zone in zones) == [0, 1, 2]
    for zone in zones:
        spot = zone.getWorstPart() // 7
        assert {part // 7 for part in zone.getParts()} == {spot}
        assert zone.getProbabilityInterval(0.9999).contains([SPOT_PROBABILITIES[spot]])


def test_a_zone_has_the_design_point_of_its_worst_part(result):
    zone = result.getZoneResults()[0]
    assert zone.getWorstPart() == 3
    assert list(zone.getStandardSpaceDesignPoint()) == pytest.approx([3, 0, 0], abs=0.3)
    assert zone.isSufficient()


def test_groups_are_given_by_name_or_index_and_may_overlap(result):
    groups = {"last": ["y17", 16], "all": range(21), "first": ot.Indices([3])}
    last, whole, first = result.getZoneResults(groups)
    assert (last.getName(), list(last.getParts()), last.getWorstPart()) == ("last", [16, 17], 17)
    assert whole.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate(), 1e-3)
    assert first.getShare() == pytest.approx(result.getPartShares()[3])
    assert result.getZoneResults([np.arange(3)])[0].getName() == "group 0"


@pytest.mark.parametrize(
    ("groups", "error", "words"),
    [
        (3, TypeError, "dict or a sequence"),
        ([1, 2], TypeError, "must be a sequence"),
        ({"a": "y1"}, TypeError, "must be a sequence"),
        ({"a": []}, ValueError, "has no part"),
        ({"a": [21]}, ValueError, "below 21"),
        ({"a": ["weld"]}, ValueError, "No part is named"),
        ({"a": np.arange(21) < 7}, TypeError, "mask"),
    ],
)
def test_bad_groups_are_refused(result, groups, error, words):
    with pytest.raises(error, match=words):
        result.getZoneResults(groups)


def test_parts_that_never_fail_are_in_no_zone_and_their_group_has_a_bound():
    result = run(DIS(hot_spots(spots=np.array([3.0, 30.0]))))
    assert [list(zone.getParts()) for zone in result.getZoneResults()] == [list(range(7))]
    (safe,) = result.getZoneResults([range(7, 14)])
    assert not safe.isSampled()
    assert "not sampled" in str(safe)


def test_a_zone_can_be_stored(result):
    for zone in result.getZoneResults()[1], *result.getZoneResults({"weld": [2, 9]}):
        assert str(pickle.loads(pickle.dumps(zone))) == str(zone)


def test_a_region_has_no_parts(result):
    with pytest.raises(TypeError, match="is no zone"):
        result.getRegionResults()[0].getParts()


def test_many_parts_are_printed_and_drawn_by_zone(result):
    text = result.getFullText()
    assert text.count("zone 2") == 2 and str(result).count("zone 2") == 1
    assert "factor in region" not in text
    assert "Zones" in result.drawPartShares().getTitle()


def test_the_last_row_stands_for_the_zones_that_do_not_fit():
    result = run(DIS(hot_spots(1, np.full(15, 3.0))), MaximumCoefficientOfVariation=0.03)
    others = [part for zone in result.getZoneResults()[12:] for part in zone.getParts()]
    (row,) = (
        line for line in result.getFullText().splitlines() if line.startswith("and 3 more  3")
    )
    assert f"{result.getZoneResults([others])[0].getShare():.1%}" in row


def test_the_record_of_a_mesh_is_short():
    record = run(DIS(hot_spots(101))).asDict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert len(record["zones"]) == 3
    assert [row["name"] for row in record["parts"]] == [z["worst part"] for z in record["zones"]]


def test_a_curve_has_the_largest_probability_at_each_place(result):
    probabilities = result.getProbabilityEstimate() * np.array(result.getPartShares())
    places = ot.Sample(np.repeat([[2.0], [1.0], [0.0]], 7, axis=0))
    places.setDescription(["x"])
    graph = result.drawPartMap(places)
    drawn = np.array(graph.getDrawable(0).getData())
    assert drawn[:, 1] == pytest.approx(probabilities.reshape(3, 7).max(axis=1)[::-1])
    assert graph.getXTitle() == "x"


@pytest.mark.parametrize("cells", [[20], [21], [6, 2]])
def test_a_mesh_has_a_vertex_or_a_simplex_for_each_part(result, cells):
    mesh = ot.IntervalMesher(cells).build(ot.Interval(len(cells)))
    *shapes, _labels = result.drawPartMap(mesh).getDrawables()
    assert sum(shape.getData().getSize() for shape in shapes) == 21


def test_triangles_are_filled(result):
    vertices = [[at // 2, at % 2] for at in range(23)]
    mesh = ot.Mesh(vertices, [[at, at + 1, at + 2] for at in range(21)])
    shapes = result.drawPartMap(mesh).getDrawables()
    filled = [one for one in shapes if one.getImplementation().getClassName() == "PolygonArray"]
    assert sum(one.getData().getSize() for one in filled) == 3 * 21


@pytest.mark.parametrize(
    ("places", "error", "words"),
    [
        (np.zeros(20), ValueError, "21 parts, but 20"),
        (np.zeros((21, 3)), ValueError, "one or two"),
        (np.full(21, np.nan), ValueError, "finite"),
        ("mesh", TypeError, "must be a Mesh"),
        (ot.RegularGrid(0.0, 1.0, 5), ValueError, "5 vertices and 4 simplices"),
    ],
)
def test_bad_places_are_refused(result, places, error, words):
    with pytest.raises(error, match=words):
        result.drawPartMap(places)


@pytest.mark.slow
def test_the_web_fails_in_each_span_and_over_the_support():
    zones = run(Guided(fields.web().event())).getZoneResults()[:3]
    places = [fields.WEB_ZONES[zone.getWorstPart()] for zone in zones]
    assert sorted(places) == [0, 1, 2]
    for zone, place in zip(zones, places, strict=True):
        assert zone.getShareInterval(0.9999).contains([fields.WEB_ZONE_SHARES[place]])
