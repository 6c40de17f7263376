"""An event is read as elementary parts, whose logic gives OpenTURNS' own verdict."""

import itertools

import numpy as np
import openturns as ot
import pytest

from otdirectional._core.logic import Logic
from otdirectional._model.events.margins import EventMargin
from otdirectional._model.openturns.formulas import apply_outer
from tests.model.test_events import BOTH, above, below, half_box, output
from tests.studies import formula

THIRD = 1 / 3
VALUES = [-2, -1, 0, 0.3, 0.333333, np.nextafter(THIRD, 0), THIRD, np.nextafter(THIRD, 1), 1, 2, 3]
POINTS = np.array(list(itertools.product(VALUES, repeat=2)))
OPERATORS = [ot.Less(), ot.LessOrEqual(), ot.Greater(), ot.GreaterOrEqual(), ot.Equal()]


def read(event, points=POINTS):
    margin = EventMargin(ot.RandomVector(event), apply_outer)
    return margin, margin.parts([np.asarray(model(points)) for model in margin.models])


def verdict(event, points=POINTS):
    if isinstance(event, ot.UnionEvent | ot.IntersectionEvent):
        return np.array(event.getFrozenSample(points)).ravel() == 1
    values = event.getFunction()(points)
    if isinstance(event, ot.DomainEvent):
        return np.array(event.getDomain().contains(values)) == 1
    return np.array([event.getOperator()(value[0], event.getThreshold()) for value in values])


def assert_read(event, columns=None, points=POINTS):
    margin, parts = read(event, points)
    assert isinstance(margin.combine, Logic)
    for margins in (parts, margin.rescaled(parts)):
        assert np.array_equal(margin.combine(margins) <= 0, verdict(event, points))
    assert columns in (None, parts.shape[1])


BOX = ot.Interval([THIRD, -1], [2, 1])
OTHER = ot.Interval([0, 0], [1, 3])
EMPTY = ot.Interval([2, 0], [1, 1])
PLANE = ot.Interval([0, 0], [1, 1], [False] * 2, [False] * 2)
DISC = ot.LevelSet(formula("x0^2 + x1^2"), ot.Less(), 4.0)
MESH = ot.MeshDomain(ot.IntervalMesher([1, 1]).build(ot.Interval([0.1, -1.5], [2.5, 1.5])))
DOMAINS = {
    "box": (BOX, 4),
    "half box": (half_box([THIRD, 1]), 2),
    "infinite bounds": (ot.Interval([-np.inf, 0], [1, np.inf]), 2),
    "flat": (ot.Interval([1, 0], [1, 2]), 4),
    "empty": (EMPTY, 1),
    "plane": (PLANE, 1),
    "level set": (DISC, 1),
    "mesh": (MESH, 1),
    "union": (ot.DomainUnion([BOX, DISC]), 5),
    "with a mesh": (ot.DomainUnion([BOX, MESH]), 5),
    "with constants": (ot.DomainUnion([EMPTY, ot.DomainIntersection([PLANE, BOX])]), 4),
    "twice": (ot.DomainUnion([BOX, ot.DomainIntersection([BOX, DISC]), DISC]), 5),
    "intersection": (ot.DomainIntersection([BOX, OTHER]), 8),
    "difference": (ot.DomainDifference(BOX, OTHER), 8),
    "exactly one": (ot.DomainDisjunctiveUnion([BOX, OTHER, DISC]), 18),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_domain_and_its_complement(name):
    domain, columns = DOMAINS[name]
    for shape in (domain, ot.DomainComplement(domain)):
        assert_read(ot.DomainEvent(output(BOTH), shape), columns)


def random_domain(rng, depth):
    if depth == 0 and rng.random() < 0.3:
        operator = OPERATORS[rng.integers(len(OPERATORS))]
        return ot.LevelSet(formula(f"x{rng.integers(2)}"), operator, rng.choice(VALUES))
    if depth == 0:
        finite = (rng.random((2, 2)) < 0.7).tolist()
        return ot.Interval(rng.choice(VALUES[:8], 2), rng.choice(VALUES[3:], 2), *finite)
    members = [random_domain(rng, rng.integers(depth)) for _ in range(3)]
    return [
        ot.DomainComplement(members[0]),
        ot.DomainDifference(*members[:2]),
        ot.DomainUnion(members),
        ot.DomainIntersection(members),
        ot.DomainDisjunctiveUnion(members),
    ][rng.integers(5)]


@pytest.mark.parametrize("seed", range(30))
def test_domains_nested_in_any_way(seed):
    assert_read(ot.DomainEvent(output(BOTH), random_domain(np.random.default_rng(seed), 4)))


@pytest.mark.parametrize(
    ("function", "interval", "columns"),
    [
        ("x0", ot.Interval(0.3, 2.0), 2),
        ("x0", ot.Interval(1.0, 1.0), 2),
        ("x0", ot.Interval(2.0, 1.0), 2),
        ("x0", half_box([THIRD]), 1),
        (BOTH, BOX, 4),
        (BOTH, half_box([-1e-20, 1]), 2),
        (BOTH, ot.Interval([0, 0], [1, 1], [False, False], [False, True]), 1),
        (BOTH, PLANE, 1),
    ],
)
def test_a_threshold_event_on_an_interval(function, interval, columns):
    assert_read(ot.ThresholdEvent(output(function), interval), columns)


def test_bounds_in_a_formula_are_those_that_openturns_reads():
    bounds = [float(f"{value:.6g}") for value in np.geomspace(1e-25, 1e25, 40)]
    for bound in bounds:
        near = bound + np.spacing(bound) * np.arange(-4, 5)
        event = ot.ThresholdEvent(output("x0"), ot.Interval(bound, 1e30))
        assert_read(event, 2, np.column_stack([near, near]))


@pytest.mark.parametrize("threshold", [0.0, 1.0])
@pytest.mark.parametrize(
    "text",
    [
        "min(x1-(0),(2)-x0)",
        "min(x0-(0),(2)-x0) - 1",
        "min(x0-(0),(2)-x0) * min(x1-(0),(2)-x1)",
        "min(x0-(0),(2)-x1*x0)",
        "min(x0-(0),pi_-(3))",
    ],
)
def test_a_formula_that_looks_like_an_interval_keeps_its_meaning(text, threshold):
    function = ot.ComposedFunction(formula(text), formula(BOTH))
    for operator in OPERATORS:
        assert_read(ot.ThresholdEvent(output(function), operator, threshold))


def test_a_part_in_many_cut_sets_is_one_column():
    model = formula(BOTH)
    parts = [(i, level) for i in (0, 1) for level in (-1, 0, 1, 2)]
    cuts = [
        ot.IntersectionEvent([above(model.getMarginal(i), level) for i, level in cut])
        for cut in itertools.combinations(parts, 3)
    ]
    assert_read(ot.UnionEvent([*cuts, below("x0", -1)]), 9)


def test_margins_are_distances_and_nan_stays_in_its_own_parts():
    model = ot.PythonFunction(2, 2, lambda x: x)
    event = ot.DomainEvent(output(model), ot.DomainComplement(OTHER))
    _, parts = read(event, np.array([[0.25, np.nan], [np.inf, 1]]))
    np.testing.assert_array_equal(parts, [[0.25, 0.75, np.nan, np.nan], [np.inf, -np.inf, 1, 2]])


@pytest.mark.parametrize("domain", [MESH, DISC, EMPTY], ids=["mesh", "level set", "empty"])
def test_a_part_of_all_outputs_is_nan_with_them(domain):
    event = ot.DomainEvent(output(ot.PythonFunction(2, 2, lambda x: x)), domain)
    assert np.isnan(read(event, np.array([[np.nan, 0.0]]))[1]).all()
