"""Many inputs at the cost of a few: with an adjoint, with a bad one, and with none."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests import engineering, problems
from tests.problems import Counter, Problem, counted_function, diagonal, linear, standard_normal
from tests.studies import Guided, Phi, assert_agree, assert_near, figures, formula, run, seeded

AXES = engineering.rotation(60)
PLANE = linear(60)


def two_modes(steepness):
    def margin(u):
        return np.minimum(4 - u @ AXES[0], steepness * (4 - u @ AXES[1]))

    return Problem("two modes", margin, 60, 1 - Phi(4) ** 2)


def runs(problem, count=3, **settings):
    """With the mean calls and gradients, as the model has counted them."""
    counter = Counter()
    settings = {"UseGradient": bool(problem.gradient), "HandOver": False} | settings
    results = [run(Guided(problem.event(counter)), **settings) for _ in range(count)]
    assert sum(one.getCallsNumber() for one in results) == counter.calls
    assert sum(one.getGradientCallsNumber() for one in results) == counter.gradients
    assert_agree(results, problem.probability)
    return results, counter.calls / count, counter.gradients / count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "most_calls", "most_gradients"),
    [
        (linear(1000), 180, 10),
        (problems.two_planes(100).rotated(), 200, 15),
        (problems.quadratic(100), 300, 30),
        (two_modes(10.0), 200, 15),
        (engineering.unequal_series(20), 600, 60),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_an_adjoint_spares_a_call_for_each_input(problem, most_calls, most_gradients):
    results, calls, gradients = runs(problem.with_adjoint())
    assert (calls < most_calls, gradients < most_gradients) == (True, True)
    assert all(one.isReliable() and one.computeDetectionProbability() > 0.9 for one in results)


@pytest.mark.slow
def test_slight_curvatures_outside_the_span_add_up():
    runs(problems.exponential_sum(100).with_adjoint(), 2)


@pytest.mark.slow
def test_one_gradient_serves_many_outputs():
    axes = AXES[:30]
    event_of = engineering.leaves_the_box(4.5)
    box = Problem("box", lambda u: u @ axes.T, 60, 1 - (1 - 2 * Phi(-4.5)) ** 30, 30, event_of)
    assert runs(box.with_adjoint(), 2)[2] < 10


@pytest.mark.parametrize(
    "vector",
    [
        -np.cos(0.87) / 60**0.5 + np.sin(0.87) * np.append([0.5**0.5, -(0.5**0.5)], [0] * 58),
        0,
        np.nan,
    ],
    ids=["50 degrees off", "zero", "NaN"],
)
def test_a_bad_gradient_costs_calls_and_earns_a_warning(vector):
    results, calls, _ = runs(replace(PLANE, gradient=lambda x: 0 * x + vector))
    assert all("gradient disagrees with the model's values" in r.getWarnings()[0] for r in results)
    assert calls < 200


def test_a_bad_gradient_is_known_after_the_first_round():
    counter = Counter()
    event = replace(PLANE, gradient=lambda x: 0 * x + np.eye(60)[0]).event(counter)
    algorithm = Guided(event)
    result = run(
        algorithm,
        UseGradient=True,
        StopCallback=lambda: (
            algorithm._driver.memory.engine is not None
            and algorithm._driver.memory.engine.rounds > 0
        ),
    )
    assert counter.calls < 60
    assert "gradient disagrees with the model's values" in " ".join(result.getWarnings())


@pytest.mark.slow
def test_a_gradient_that_is_blind_to_a_mode():
    runs(replace(two_modes(1.0), gradient=lambda x: -AXES[0]))


@pytest.mark.slow
def test_a_cliff_that_no_gradient_shows():
    problem = engineering.cliff(20).with_adjoint()
    runs(problem, HandOver=True)


@pytest.mark.slow
def test_with_no_adjoint_differences_are_bought_whole():
    counter = Counter()
    results = [run(Guided(problems.two_planes(100).event(counter))) for _ in range(3)]
    assert_agree(results, 2 * Phi(-4))
    assert (counter.calls < 3 * 550, 100 in counter.batches) == (True, True)


def test_few_active_inputs_among_many_take_fewer_calls_than_inputs():
    def margin(u):
        return problems.FOUR_BRANCH.margin(u[:, [7, 222]])

    assert runs(replace(problems.FOUR_BRANCH, margin=margin, inputs=400), 2)[1] < 250


@pytest.mark.slow
def test_a_dense_mode_beside_an_active_input():
    def margin(u):
        return np.minimum(4 - u[:, 0], 3 * (4 - diagonal(u[:, 1:])))

    runs(Problem("sparse and dense", margin, 60, 1 - Phi(4) ** 2))


def test_finite_differences_of_openturns_are_not_used_and_their_price_is_given(capfd):
    counter = Counter()
    ot.Log.Show(ot.Log.WARN)
    result = run(Guided(linear(10).event(counter)), UseGradient=True)
    assert (result.getGradientCallsNumber(), result.getCallsNumber()) == (0, counter.calls)
    assert "each gradient costs 10 model calls" in str(result)
    assert "each gradient costs 10 model calls" in "".join(capfd.readouterr())


def test_it_is_off_by_default():
    counter = Counter()
    algorithm = Guided(linear(4).with_adjoint().event(counter))
    assert (algorithm.getUseGradient(), run(algorithm).getGradientCallsNumber()) == (False, 0)
    assert not counter.gradients
    with pytest.raises(TypeError, match="True or False"):
        algorithm.setUseGradient("yes")


@pytest.mark.parametrize("cap", [50, 70, 100])
def test_gradients_count_against_the_cap(cap):
    counter = Counter()
    event = problems.quadratic(100).with_adjoint().event(counter)
    result = run(Guided(event), UseGradient=True, MaximumCallsNumber=cap)
    assert counter.calls + counter.gradients <= cap
    assert result.getVerificationsNumber()


def test_a_run_that_a_gradient_interrupts_pays_for_none_again():
    counter, problem = Counter(), problems.curved_planes(30).with_adjoint()

    def failing(point):
        if counter.gradients == 2:
            raise OSError("no licence")
        return problem.gradient(point)

    whole = seeded(3, Guided(problem.event()), UseGradient=True)
    algorithm = Guided(replace(problem, gradient=failing).event(counter))
    with pytest.raises(OSError, match="no licence"):
        seeded(3, algorithm, UseGradient=True)
    result = run(algorithm)
    assert figures(result) == whole
    assert (counter.calls, counter.gradients) == (whole[2] + 1, result.getGradientCallsNumber() + 1)


def test_a_pickled_run_goes_on_with_its_gradients():
    inputs = standard_normal(30)
    event = problems.threshold_event(formula("4 - abs(x0 + x1) / sqrt(2)", 30), inputs)
    first = run(algorithm := Guided(event), UseGradient=True)
    second = run(pickle.loads(pickle.dumps(algorithm)), MaximumCoefficientOfVariation=0.05)
    assert second.getGradientCallsNumber() >= first.getGradientCallsNumber() > 0
    assert_near(second, 2 * Phi(-4))


def parametric(counter):
    """d - S in 60 inputs."""
    slopes = np.append(np.full(60, -(60**-0.5)), 1.0)
    whole = counted_function(lambda x: x @ slopes, 61, counter, gradient=lambda _: slopes)
    function = ot.ParametricFunction(whole, [60], [3.0])
    return ot.CompositeRandomVector(function, ot.RandomVector(standard_normal(60)))


def test_a_curve_with_an_adjoint():
    result = run(otd.ExceedanceCurve(parametric(Counter()), ot.Less(), 1e-4), UseGradient=True)
    assert result.computeProbability(0.0) == pytest.approx(Phi(-3), rel=0.3)
    assert (result.isReliable(), result.getGradientCallsNumber() > 0) == (True, True)


def test_a_fragility_curve_with_an_adjoint():
    event = ot.ThresholdEvent(parametric(Counter()), ot.Less(), 0.0)
    result = run(otd.FragilityCurve(event, 0, 2.0, 4.0), UseGradient=True)
    assert result.computeProbability(3.0) == pytest.approx(Phi(-3), rel=0.3)
    assert (result.isReliable(), result.getGradientCallsNumber() > 0) == (True, True)


def test_a_design_with_an_adjoint():
    counter = Counter()
    algorithm = otd.DesignOptimization(formula("x0", 1), parametric(counter), ot.Interval(1.0, 6.0))
    algorithm.addConstraint(0, ot.Less(), 0.0, Phi(-3.5))
    result = run(algorithm, UseGradient=True)
    assert result.isVerified()
    assert result.getOptimalValue()[0] == pytest.approx(3.52, abs=0.1)
    assert (result.getCallsNumber(), result.getGradientCallsNumber()) == (
        counter.calls,
        counter.gradients,
    )
    assert counter.gradients


def test_the_directions_are_those_of_the_modes():
    result = run(Guided(two_modes(1.0).with_adjoint().event()), UseGradient=True)
    directions = np.array(result.getStandardSpaceDirections())
    assert np.linalg.norm(directions @ AXES[:2].T, axis=1) == pytest.approx([1, 1], abs=0.01)
    assert list(result.getDirectionShares()) == pytest.approx([0.5, 0.5], abs=0.15)
    assert "spread over inputs" in result.getFullText()
    assert len(result.drawDirections().getDrawables()) == 2


@pytest.mark.parametrize("is_guided", [True, False])
def test_a_direction_points_to_failure_in_the_inputs_units(is_guided):
    def margin(x):
        return x[:, 0] - x[:, 1] if is_guided else np.sign(x[:, 0] - x[:, 1])

    problem = Problem("R - S", margin, problems.normals([300, 150], [30, 40]), Phi(-3))
    result = run(Guided(problem.event()))
    assert result.isGuided() == is_guided
    assert list(result.getPhysicalSpaceDirections()[0]) == pytest.approx([-18, 32], rel=0.15)
    assert result.drawDirections().getDrawables()


def test_the_directions_of_a_process_lie_along_its_mesh():
    mesh = ot.RegularGrid(2.0, 0.5, 15)
    process = ot.GaussianProcess(ot.AbsoluteExponential([2.0], [1.0]), mesh)
    trend = ot.TrendTransform(ot.SymbolicFunction("t", "-3 * abs(t - 5)"), mesh)
    process = ot.GaussianProcess(trend, process.getCovarianceModel(), mesh)
    result = run(Guided(ot.ProcessEvent(process, ot.Interval([3.5], [0.0], [True], [False]))))
    places, field = np.array(result.drawDirections().getDrawable(0).getData()).T
    assert places.tolist() == np.array(mesh.getVertices()).ravel().tolist()
    assert field == pytest.approx(np.exp(-np.abs(places - 5) / 2), abs=0.05)
