"""Events over Gaussian processes."""

import pickle

import numpy as np
import openturns as ot
import pytest

from tests.questions import exceeding_process
from tests.studies import DIS, Phi, assert_estimates, run

MESH = ot.RegularGrid(0.0, 1.0, 3)


def above(level):
    return ot.Interval([level], [level + 1], [True], [False])


def independent(formula="0", mesh=MESH):
    """Its vertices are too far apart to be correlated."""
    names = ["t", "s"][: mesh.getDimension()]
    trend = ot.TrendTransform(ot.SymbolicFunction(names, [formula]), mesh)
    return ot.GaussianProcess(trend, ot.AbsoluteExponential([1e-3] * len(names), [2.0]), mesh)


def test_a_trend_says_when_failure_happens(cls):
    alone = Phi((np.arange(3.0) - 7) / 2)
    probability = 1 - (1 - alone).prod()
    results = assert_estimates(cls, ot.ProcessEvent(independent("t"), above(7.0)), probability)
    shares = np.mean([result.getPartShares() for result in results], axis=0)
    assert shares == pytest.approx(alone / probability, abs=0.15)
    assert list(results[0].getPartShares().getDescription()) == ["t = 0", "t = 1", "t = 2"]


@pytest.mark.parametrize("size", [3, 4])
def test_a_trend_that_was_made_for_another_mesh(size):
    process = independent("t")
    process.setMesh(ot.RegularGrid(0.0, 2.0, size))
    probability = 1 - Phi((10 - 2 * np.arange(size)) / 2).prod()
    assert_estimates(DIS, ot.ProcessEvent(process, above(10.0)), probability)


def test_a_composite_of_a_composite():
    squared = ot.CompositeProcess(
        ot.ValueFunction(ot.SymbolicFunction("x", "x^2"), MESH), independent()
    )
    process = ot.CompositeProcess(
        ot.ValueFunction(ot.SymbolicFunction("x", "x + 1"), MESH), squared
    )
    assert_estimates(DIS, ot.ProcessEvent(process, above(37.0)), 1 - (1 - 2 * Phi(-3)) ** 3)


def test_several_outputs_at_each_vertex():
    covariance = ot.TensorizedCovarianceModel(
        [ot.AbsoluteExponential([1e-3], [a]) for a in (1.0, 2.0)]
    )
    corner = ot.Interval([2.0, 2.0], [3.0, 3.0], [True, True], [False, False])
    event = ot.ProcessEvent(ot.GaussianProcess(covariance, MESH), corner)
    assert_estimates(DIS, event, 1 - (1 - Phi(-2) * Phi(-1)) ** 3)


def test_a_field_so_smooth_that_its_covariance_is_singular():
    process = ot.GaussianProcess(ot.SquaredExponential([1e4], [1.0]), ot.RegularGrid(0, 0.1, 30))
    outside = ot.DomainComplement(ot.Interval(-3.0, 3.0))
    assert_estimates(DIS, ot.ProcessEvent(process, outside), 2 * Phi(-3))


def test_a_field_over_a_plane_is_drawn_where_it_fails():
    mesh = ot.IntervalMesher([1, 1]).build(ot.Interval(2))
    result = run(DIS(ot.ProcessEvent(independent("3 * t * s", mesh), above(9.0))))
    assert (
        result.getPartShares().getDescription()[int(np.argmax(result.getPartShares()))]
        == "at (1, 1)"
    )
    assert list(result.drawPartShares().getDrawables()[-1].getData()[0]) == [1, 1]


def test_a_hundred_vertices():
    result = assert_estimates(DIS, exceeding_process(), 1.22e-4)[0]
    assert result.getEventSample(20).getDimension() == 100
    assert np.array(result.getEventSample(20)).max(axis=1).min() > 4.45
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(TypeError, match="process event"):
        result.getEventProbabilitySensitivity()


def test_a_pickled_algorithm_runs():
    algorithm = pickle.loads(pickle.dumps(DIS(ot.ProcessEvent(independent(), above(6.0)))))
    assert run(algorithm).getProbabilityEstimate() == pytest.approx(3 * Phi(-3), rel=0.5)


def test_another_process_is_refused_by_name():
    walk = ot.RandomWalk([0.0], ot.Normal(), MESH)
    composite = ot.CompositeProcess(ot.ValueFunction(ot.SymbolicFunction("x", "x"), MESH), walk)
    with pytest.raises(TypeError, match="not a RandomWalk"):
        DIS(ot.ProcessEvent(composite, above(3.0)))


def test_a_mesh_past_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"100000 values .* limit is 5000"):
        DIS(exceeding_process(100_000))
