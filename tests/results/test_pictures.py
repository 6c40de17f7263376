"""Every picture shows the result's own figures, and renders."""

import io

import numpy as np
import openturns as ot
import pytest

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
    graphs = [getattr(result, name)(*arguments.get(name, [])) for name in names]
    return [algorithm.drawProbabilityConvergence(), *graphs]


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
    assert "factor in region 1" in str(result)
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
