"""Every picture shows the result's own figures, and renders."""

import io

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._results import graphs
from tests.problems import normals
from tests.studies import ADS, DIS, DS, SDIS, Guided, formula_event, run


def data(graph, index=0):
    return np.array(graph.getDrawable(index).getData())


def pictures(algorithm):
    result = algorithm.getResult()
    arguments = {"drawPartMap": [np.arange(len(result.getPartShares()))]}
    names = [name for name in dir(result) if name.startswith("draw")]
    if not result.getStateResults():
        names.remove("drawStateShares")
    drawn = [getattr(result, name)(*arguments.get(name, [])) for name in names]
    return [algorithm.drawProbabilityConvergence(), *drawn]


@pytest.mark.slow
def test_every_picture_renders(cls):
    pytest.importorskip("matplotlib").use("Agg")
    from openturns.viewer import View

    inputs = ot.Normal(2)
    inputs.setDescription([r"$\bad{$", "_cost in $"])
    algorithm = cls(formula_event("2.5 - x0", inputs))
    run(algorithm)
    for graph in pictures(algorithm):
        view, file = View(graph), io.BytesIO()
        view.getFigure().savefig(file, format="png", dpi=30)
        view.close()
        assert file.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize(("margin", "dimension"), [("2 - x0", 1), ("2 - x0", 20), ("x0 - 99", 2)])
def test_unusual_runs_have_pictures(cls, margin, dimension):
    algorithm = cls(formula_event(margin, dimension))
    run(algorithm, MaximumCallsNumber=5000)
    for graph in pictures(algorithm):
        box = graph.getBoundingBox()
        assert np.isfinite([box.getLowerBound(), box.getUpperBound()]).all()


def test_drawing_leaves_the_random_numbers_alone(cls, seed):
    algorithm = cls(formula_event("2.5 - x0"))
    run(algorithm)
    ot.RandomGenerator.SetSeed(seed)
    pictures(algorithm)
    after = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(seed)
    assert after == ot.RandomGenerator.Generate()


def test_convergence_ends_on_the_result(cls):
    algorithm = cls(formula_event("3 - x0", 3))
    result = run(algorithm)
    graph = result.drawConvergence(0.9)
    assert list(data(graph)[-1]) == [result.getCallsNumber(), result.getProbabilityEstimate()]
    length = data(graph, 2)[-1, 1] - data(graph, 1)[-1, 1]
    assert length == pytest.approx(result.getConfidenceLength(0.9))
    lower = data(algorithm.drawProbabilityConvergence(), 1)
    assert (lower[:, 1] > 0).all()
    assert (np.diff(lower[:, 0]) > 0).all()


def test_roots_lie_on_the_limit_state(cls):
    result = run(cls(formula_event("16 - x1", normals([0, 10], [1, 2]))))
    graph = result.drawRoots("X1", 0)
    assert (graph.getXTitle(), graph.getYTitle()) == ("X1", "X0")
    assert np.median(data(graph)[:, 0]) == pytest.approx(16, abs=0.1)


def test_bars_have_the_lengths_and_names_of_the_figures():
    result = run(ADS(formula_event("3 - 0.3 * x0 - x1")))
    for graph, series in (
        (result.drawImportanceFactors(), [result.getTailImportanceFactors()]),
        (result.drawTStatistic(), [result.getTStatistic(), result.getTStatisticNoiseLevel()]),
    ):
        lengths = [values[at] for values in series for at in (1, 0)]
        assert [data(graph, bar)[:, 0].max() for bar in range(len(lengths))] == lengths
        assert list(graph.getDrawable(len(lengths)).getTextAnnotations()) == ["X1", "X0"]


def test_levels_show_the_running_probability():
    algorithm = SDIS(formula_event("4 - x0", 4))
    curve = data(run(algorithm).drawLevels())
    assert list(curve[:, 1]) == list(algorithm.getProbabilityEstimatePerStep())


def test_the_density_points_at_the_region():
    graph = run(DIS(formula_event("3 + x1"))).drawDensity()
    assert np.median(data(graph)[:, 1]) < -2


def test_no_estimate_gives_an_empty_convergence_graph():
    result = run(DS(formula_event("1")), MaximumCallsNumber=100)
    assert len(result.drawConvergence().getDrawables()) == 0


def texts(graph):
    drawables = [
        one for one in graph.getDrawables() if one.getImplementation().getClassName() == "Text"
    ]
    return [text for one in drawables for text in one.getTextAnnotations()]


def test_regions_that_face_each_other_have_factors_of_their_own(cls):
    result = run(cls(formula_event("3 - abs(x2)", 4)), MaximumCoefficientOfVariation=0.05)
    factors = np.array(result.getRegionImportanceFactors())
    assert len(factors) >= 2
    assert (factors[:2, 2] > 0.9).all()
    assert "factor in region 1" in result.getFullText()
    assert any("region 1" in legend for legend in result.drawImportanceFactors().getLegends())


def test_a_scatter_shows_the_two_inputs_that_matter():
    result = run(DIS(formula_event("4 - abs(x5 + 0.7 * x2)", 8)))
    for graph in (result.drawRoots(), result.drawDensity()):
        assert (graph.getXTitle(), graph.getYTitle()) == ("X2", "X5")
    assert result.drawRoots("X0").getYTitle() == "X5"
    assert [text.strip() for text in texts(result.drawDensity())] == ["0", "1"]


def test_bars_show_their_values():
    result = run(DIS(formula_event("3 - 0.6 * x0 - 0.8 * x1")))
    assert f"{result.getTailImportanceFactors()[0]:.3f}" in texts(result.drawImportanceFactors())


def test_every_picture_of_an_unreliable_result_is_marked(cls):
    algorithm = cls(formula_event("2.5 - x0"))
    run(algorithm)
    assert not any("UNRELIABLE" in graph.getTitle() for graph in pictures(algorithm))
    run(
        algorithm,
        MaximumCoefficientOfVariation=1e-4,
        MaximumCallsNumber=400 if cls is Guided else 3000,
    )
    assert all(graph.getTitle().startswith("UNRELIABLE") for graph in pictures(algorithm))


def test_the_convergence_fills_its_frame(cls):
    algorithm = cls(formula_event("3 - x0", 3))
    for graph in (run(algorithm).drawConvergence(), algorithm.drawProbabilityConvergence()):
        box, band = graph.getBoundingBox(), np.vstack([data(graph, 1), data(graph, 2)])
        sides = np.array(box.getUpperBound()) - box.getLowerBound()
        assert (np.ptp(band, axis=0) > 0.5 * sides).all()


def shaded(*constraints):
    """Return the polygons that shade where these functions are positive in the unit square."""
    x, y = np.meshgrid(*[np.linspace(0, 1, 30)] * 2)
    slacks = np.dstack([constraint(x, y) for constraint in constraints])
    graph = graphs.feasible_set("xy", np.dstack([x, y]), slacks, np.zeros((1, 2)), np.zeros(2))
    return [data(graph, at) for at in range(len(graph.getDrawables()) - 2)]


def area(polygons):
    return sum(x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, polygons)) / 2


def test_the_feasible_set_follows_a_curved_boundary_between_the_nodes():
    polygons = shaded(lambda x, y: np.hypot(x - 0.5, y - 0.5) - 0.3)
    assert np.hypot(*(np.vstack(polygons) - 0.5).T).min() == pytest.approx(0.3, abs=1e-3)
    assert area(polygons) == pytest.approx(1 - np.pi * 0.3**2, abs=2e-3)


def test_constraints_in_any_units_meet_at_a_sharp_corner():
    assert area(shaded(lambda x, y: 1e6 * (x - 0.4), lambda x, y: y - 0.3)) == pytest.approx(0.42)
    assert shaded(lambda x, y: x - 2) == []


def test_a_few_bars_lie_in_the_middle_of_their_frame():
    graph = graphs.bars("", "", ["a", "b"], {"share": np.array([0.7, 0.3])})
    box = graph.getBoundingBox()
    heights = np.vstack([data(graph, at) for at in range(3)])[:, 1]
    above = box.getUpperBound()[1] - heights.max()
    assert heights.min() - box.getLowerBound()[1] == pytest.approx(above, abs=0.5)


def test_states_with_long_names_keep_them_and_their_probabilities():
    law = ot.JointDistribution([ot.Normal(), ot.Bernoulli(0.01), ot.Bernoulli(0.5)])
    law.setDescription(["load (kN)", "failed pumps (number)", "closed gates (number)"])
    graph = run(Guided(formula_event("3 - x0 - x1 - x2", law))).drawStateShares()
    assert "failed pumps (number) = 1, closed gates (number) = 0" in texts(graph)
    assert any(text.endswith("(state's probability 5.0e-03)") for text in texts(graph))


def reserve():
    """Return an output of two inputs and two parameters, each described with its units."""
    names = ["strength (kN)", "load (kN)", "age (years)", "width (m)", "reserve (kN)"]
    function = ot.SymbolicFunction(["r", "s", "t", "w"], ["r - s - t / 20 + w"])
    function.setDescription(names)
    law = normals([4, 0], [1, 1])
    law.setDescription(names[:2])
    fixed = ot.ParametricFunction(function, [2, 3], [1.0, 1.0])
    return ot.CompositeRandomVector(fixed, ot.RandomVector(law))


def axes(graph):
    return graph.getXTitle(), graph.getYTitle()


def test_the_descriptions_of_inputs_and_outputs_reach_the_axes():
    result = run(Guided(ot.ThresholdEvent(reserve(), ot.Less(), 0.0)))
    assert axes(result.drawRoots()) == ("strength (kN)", "load (kN)")
    assert axes(result.drawValidation()) == ("true reserve (kN)", "predicted reserve (kN)")
    curve = run(otd.ExceedanceCurve(reserve(), ot.Less(), 1e-3))
    assert curve.draw().getXTitle() == "threshold of reserve (kN)"
    assert run(Guided(formula_event("3 - x0"))).drawValidation().getXTitle() == "true output"


def test_the_description_of_the_time_reaches_the_axes():
    event = ot.ThresholdEvent(reserve(), ot.Less(), 0.0)
    result = run(otd.LifetimeProbability(event, 0, [1.0, 2.0, 3.0]))
    assert result.draw().getXTitle() == result.drawHazard().getXTitle() == "age (years)"


def test_the_descriptions_of_a_design_and_its_cost_reach_the_axes():
    cost = ot.SymbolicFunction(["t", "w"], ["w - t / 40"])
    cost.setOutputDescription(["mass (kg)"])
    algorithm = otd.DesignOptimization(cost, reserve(), ot.Interval([1.0, 0.1], [9.0, 2.0]))
    algorithm.addConstraint(0, ot.Less(), 0.0, 1e-3)
    result = run(algorithm)
    assert result.drawHistory().getYTitle() == "mass (kg)"
    assert axes(result.drawFeasibleSet()) == ("age (years)", "width (m)")


@pytest.mark.parametrize("names", [["chainage (m)"], ["east (m)", "north (m)"]])
def test_the_descriptions_of_a_mesh_and_its_field_reach_the_axes(names):
    mesh = ot.IntervalMesher([1] * len(names)).build(ot.Interval(len(names)))
    mesh.setDescription(names)
    process = ot.GaussianProcess(ot.AbsoluteExponential([2.0] * len(names), [1.0]), mesh)
    process.setDescription(["load (kN)"])
    result = run(Guided(ot.ProcessEvent(process, ot.Interval([3.5], [0.0], [True], [False]))))
    directions = result.drawDirections()
    for graph in (result.drawPartShares(), directions):
        assert list(axes(graph)[: len(names)]) == names
    assert "change of load (kN)" in directions.getYTitle() + directions.getTitle()


def test_the_legend_of_the_updated_inputs_hides_no_curve():
    pytest.importorskip("matplotlib").use("Agg")
    from openturns.viewer import View

    output = reserve()
    strength = ot.CompositeRandomVector(
        ot.SymbolicFunction(["r", "s"], ["r"]), output.getAntecedent()
    )
    algorithm = otd.ConditionalProbability(ot.ThresholdEvent(output, ot.Less(), 0.0))
    algorithm.addMeasurement(strength, 5.5, ot.Normal(0.0, 0.5))
    view = View(run(algorithm).drawUpdatedInputs(), figure_kw={"figsize": (7, 3)})
    view.getFigure().canvas.draw()
    panel = view.getFigure().axes[0]
    legend = panel.get_legend().get_window_extent()
    tops = [line.get_window_extent().y1 for line in panel.get_lines()]
    view.close()
    assert max(tops) < legend.y0
