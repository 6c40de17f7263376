"""Fields of thousands of outputs, which the engine learns in bundles."""

import pickle

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._core.bundles import Bundles
from otdirectional._core.logic import Logic
from tests.cheap_models import as_function
from tests.fields import any_negative, web
from tests.problems import Counter
from tests.studies import Guided, Phi, figures, is_near, run

OUTPUTS = 1500
PLACES = np.linspace(0, 1, OUTPUTS)


def arc(u, radius=3.5):
    """Planes at one distance, whose normals turn through a right angle."""
    return radius - u[:, :1] * np.cos(PLACES * np.pi / 2) - u[:, 1:2] * np.sin(PLACES * np.pi / 2)


def arc_probability(radius=3.5):
    return Phi(-radius) + np.exp(-(radius**2) / 2) / 4


def arc_event(margins=arc, counter=None, inputs=None):
    function = as_function(margins, 3, OUTPUTS, counter)
    return any_negative(function, inputs or ot.RandomVector(ot.Normal(3)))


@pytest.mark.parametrize("seed", range(5))
def test_bundles_fail_exactly_where_the_event_does(seed):
    rng = np.random.default_rng(seed)
    one, other = tuple(range(1200)), tuple(range(1200, 2400))
    logic = Logic(False, (*other, 2400), (Logic(True, one),))
    bundles = Bundles.of(logic, [], 2).fitted(rng.standard_normal((seed * 10, 2401)))
    shifts = np.repeat([3.2, -3.2, -1.0], [1200, 1200, 1])
    parts = rng.standard_normal((300, 2401)) + shifts
    fails = logic(parts) <= 0
    assert 0 < fails.sum() < 300
    assert np.array_equal(bundles.reduced(logic)(bundles(parts)) <= 0, fails)
    assert bundles(parts).shape[1] < 400


def test_a_field_is_learned_in_few_columns_and_its_result_stays_small():
    algorithm = Guided(arc_event())
    result = run(algorithm)
    assert result.isReliable() and is_near(result, arc_probability())
    assert algorithm._driver.memory.engine.table.parts.shape[1] < 200
    assert len(pickle.dumps(result._record.findings)) < 2e6
    with pytest.raises(RuntimeError, match="bundles"):
        result.getMetaModel()


def test_the_batch_size_and_a_cut_change_nothing():
    ot.RandomGenerator.SetSeed(1)
    whole = run(Guided(arc_event()))
    ot.RandomGenerator.SetSeed(1)
    counter = Counter()
    algorithm = Guided(arc_event(counter=counter))
    algorithm.setStopCallback(lambda: counter.calls > 50)
    assert run(algorithm, MaximumBatchSize=7).getStatus() == "stopped"
    algorithm.setStopCallback(lambda: False)
    assert figures(run(pickle.loads(pickle.dumps(algorithm)))) == pytest.approx(figures(whole))


def test_one_weak_element_with_an_input_of_its_own_is_found():
    def margins(u):
        field = arc(u)
        field[:, 700] = 3.2 - u[:, 2]
        return field

    result = run(Guided(arc_event(margins)))
    assert is_near(result, arc_probability() + Phi(-3.2))
    zones = result.getZoneResults()
    weak = next(zone for zone in zones if list(zone.getParts()) == [700])
    assert weak.getProbabilityEstimate() == pytest.approx(Phi(-3.2), rel=0.3)
    assert np.array(weak.getStandardSpaceDesignPoint()) == pytest.approx([0, 0, 3.2], abs=0.2)
    others = np.delete(np.array(result.getPartShares()), 700) * result.getProbabilityEstimate()
    assert np.median(others) == pytest.approx(Phi(-3.5), rel=0.3)
    assert len(str(result).splitlines()) < 60 and result.drawPartMap(PLACES[:, None])


@pytest.mark.slow
def test_a_field_that_has_survived_a_proof_load():
    inputs = ot.RandomVector(ot.Normal(3))
    stresses = ot.CompositeRandomVector(as_function(lambda u: -arc(u, 0.0), 3, OUTPUTS), inputs)
    boxes = [ot.Interval([-50.0] * OUTPUTS, [limit] * OUTPUTS) for limit in (3.5, 3.7)]
    algorithm = otd.ConditionalProbability(ot.DomainEvent(stresses, ot.DomainComplement(boxes[0])))
    run(algorithm)
    algorithm.addObservedEvent(ot.DomainEvent(stresses, boxes[1]))
    assert is_near(run(algorithm), arc_probability() - arc_probability(3.7))


@pytest.mark.slow
def test_a_fragility_curve_and_a_design_of_a_field():
    whole = as_function(lambda u: -arc(u, 0.0) / u[:, -1:], 4, OUTPUTS)
    model = ot.ParametricFunction(whole, [3], [1.0])
    inputs = ot.RandomVector(ot.Normal(3))
    curve = run(otd.FragilityCurve(leaves_its_bounds(model, inputs), 0, 2.0, 4.0))
    part = curve.getPartResults()[700]
    for radius in (2.0, 3.0, 4.0):
        assert curve.computeProbability(radius) == pytest.approx(arc_probability(radius), rel=0.3)
        assert part.computeProbability(radius) == pytest.approx(Phi(-radius), rel=0.4)
    cost = ot.SymbolicFunction("r", "r")
    output = ot.CompositeRandomVector(model, inputs)
    algorithm = otd.DesignOptimization(cost, output, ot.Interval([2.0], [5.0]))
    algorithm.addConstraint(ot.DomainComplement(_box()), 1e-3)
    design = run(algorithm)
    assert design.isVerified() and 5e-4 < arc_probability(design.getOptimalPoint()[0]) < 1.1e-3
    assert design.computeSaferCost() > design.getOptimalValue()[0]


def _box():
    return ot.Interval([-50.0] * OUTPUTS, [1.0] * OUTPUTS)


def leaves_its_bounds(model, inputs):
    return ot.DomainEvent(ot.CompositeRandomVector(model, inputs), ot.DomainComplement(_box()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_gradients_that_no_fit_uses_are_not_bought_again_and_again(seed):
    ot.RandomGenerator.SetSeed(seed)
    result = run(Guided(web().event(Counter())), MaximumCallsNumber=1200)
    assert result.isReliable() and is_near(result, web().probability)
