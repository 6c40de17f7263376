"""What scripts that were written for OpenTURNS' own classes expect."""

import pickle
import re
import textwrap
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._model.openturns import defaults
from tests.studies import (
    ADS,
    DIS,
    DS,
    SDIS,
    Phi,
    assert_agree,
    formula_event,
    run,
    seeded,
)
from tests.wrappers.expensive import python

MANUAL = Path(__file__).parents[2] / "doc" / "migrating.rst"


def test_kept_samples_are_the_evaluations(cls, seed):
    algorithm = cls(formula_event("x0 + x1", operator=ot.Greater(), threshold=4.0))
    plain = seeded(seed, algorithm)
    assert seeded(seed, algorithm, KeepSample=True) == plain
    algorithm = pickle.loads(pickle.dumps(algorithm))
    total = 0
    for step in [[at] for at in range(algorithm.getStepsNumber())] if cls is SDIS else [[]]:
        safe, failing, both = (
            np.array(algorithm.getOutputSample(*step, select))[:, 0]
            for select in (algorithm.EVENT0, algorithm.EVENT1, algorithm.BOTH)
        )
        assert safe.max() <= 4 < failing.min()
        assert sorted([*safe, *failing]) == sorted(both)
        assert np.array(algorithm.getInputSample(*step)).sum(axis=1) == pytest.approx(both)
        assert len(algorithm.getInputSample(*step, algorithm.EVENT1)) == len(failing)
        total += len(both)
    assert total == plain[2]


def test_samples_that_were_not_kept_say_how(cls):
    algorithm = cls(formula_event("3 - x0"))
    run(algorithm)
    for accessor in (algorithm.getInputSample, algorithm.getOutputSample):
        with pytest.raises(RuntimeError, match=r"setKeepSample\(True\)"):
            accessor(0)


def test_a_run_that_goes_on_keeps_both_runs_samples():
    algorithm = DIS(formula_event("3 - x0"))
    run(algorithm, KeepSample=True)
    result = run(algorithm, MaximumCoefficientOfVariation=0.02)
    assert len(algorithm.getInputSample()) == result.getCallsNumber()
    with pytest.raises(ValueError, match="EVENT0"):
        algorithm.getInputSample(7)


def test_the_sizes_of_subset_sampling_fit_under_the_cap():
    with pytest.warns(UserWarning, match="3,333 directions per level, not the 100,000"):
        result = run(SDIS(formula_event("4.5 - x0", 5)), MaximumOuterSampling=1000, BlockSize=100)
    assert (result.getStatus(), result.isReliable()) == ("completed", True)
    assert (
        abs(result.getProbabilityEstimate() / Phi(-4.5) - 1)
        < 5 * result.getCoefficientOfVariation()
        < 0.5
    )
    assert "3,333 directions" in str(result)


def test_sdis_has_every_accessor_of_subset_sampling():
    algorithm = SDIS(formula_event("3 - x0"))
    accessors = [name for name in dir(ot.SubsetSampling) if name.startswith(("get", "set"))]
    assert [name for name in accessors if not hasattr(algorithm, name)] == []
    with pytest.raises(NotImplementedError, match="setWeightsCoefficientOfVariation"):
        algorithm.setConditionalProbability(0.1)


def test_the_minimum_probability_stops_sdis():
    result = run(SDIS(formula_event("7 - x0", 10)), MinimumProbability=1e-3)
    assert (result.getStatus(), result.isReliable()) == ("minimum probability", False)
    assert run(SDIS(formula_event("3 - x0")), MinimumProbability=1e-6).getStatus() == "completed"


def conversions():
    """The manual's differences that make a whole algorithm."""
    text = MANUAL.read_text(encoding="utf-8") if MANUAL.exists() else ""
    blocks = re.findall(r"code-block:: diff\n\n((?: {4}.*\n)+)", text)
    return [textwrap.dedent(block).splitlines() for block in blocks if "algo.run()" in block]


@pytest.mark.skipif(not MANUAL.exists(), reason="The manual is not installed")
def test_the_manuals_scripts_run_before_and_after():
    assert len(conversions()) == 4
    for lines in conversions():
        for dropped in "+-":
            script = "\n".join(line[2:] for line in lines if not line.startswith(dropped))
            if ot.__version__.startswith("1.25"):
                script = script.replace("(solver, event)", "(solver, event, [0.0, 0.0])")
            results = []
            for _ in range(3):
                names = {
                    "ot": ot,
                    "otd": otd,
                    "event": formula_event("2.5 - x0"),
                    "inputs": ot.Normal(2),
                }
                exec(script, names)
                results.append(names["algo"].getResult())
            assert min(result.getProbabilityEstimate() for result in results) > 0
        assert_agree(results, Phi(-2.5))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (lambda: [ot.MonteCarloExperiment()], "leave the experiment out"),
        (lambda: [ot.ImportanceSamplingExperiment(ot.Normal(2))], "formResult"),
        (lambda: [0.25], "quantile level"),
        (lambda: [2.0, 0.1], "proposal range"),
        (lambda: [ot.Normal(2), [0, 1], [0.0, 1.0], ot.Interval(2), 0.3], "auxiliary"),
        (lambda: [None] * 4, "too many"),
    ],
)
def test_a_leftover_argument_says_what_to_do(cls, arguments, advice):
    with pytest.raises(TypeError, match=advice):
        cls(formula_event("3 - x0"), *arguments())


def test_a_form_result_in_place_of_the_event(cls):
    with pytest.raises(TypeError, match=r"\(event, formResult\)"):
        cls(ot.FORMResult([3.0, 0.0], formula_event("3 - x0"), False))


@pytest.fixture
def change():
    """Sets a key of the ResourceMap for one test."""
    before = {}

    def set_key(key, value):
        before.setdefault(key, ot.ResourceMap.Get(key))
        ot.ResourceMap.Set(key, str(value))

    yield set_key
    for key, value in before.items():
        ot.ResourceMap.Set(key, value)


def test_the_shipped_defaults_are_known():
    assert {key: defaults.default(key) for key in defaults.SHIPPED} == defaults.SHIPPED
    assert all(map(ot.ResourceMap.HasKey, defaults.SHIPPED))


def test_changed_defaults_are_obeyed(cls, change):
    change("SimulationAlgorithm-DefaultMaximumCoefficientOfVariation", 0.02)
    change("SimulationAlgorithm-DefaultMaximumOuterSampling", 77)
    change("SimulationAlgorithm-DefaultBlockSize", 3)
    change("SimulationAlgorithm-DefaultMaximumTimeDuration", 500)
    change("SubsetSampling-DefaultMaximumOuterSampling", 55)
    change("ProbabilitySimulationResult-DefaultConfidenceLevel", 0.5)
    algorithm = cls(formula_event("2 - x0"))
    assert algorithm.getMaximumCoefficientOfVariation() == 0.02
    assert algorithm.getMaximumOuterSampling() == (55 if cls is SDIS else 77)
    assert (algorithm.getBlockSize(), algorithm.getMaximumTimeDuration()) == (3, 500)
    result = run(algorithm)
    assert result.getConfidenceLength() == result.getConfidenceLength(0.5)


def test_changed_defaults_of_rays_and_stages_are_obeyed(change):
    change("RootStrategy-DefaultMaximumDistance", 2.5)
    change("AdaptiveDirectionalStratification-DefaultNumberOfSteps", 4)
    assert list(ADS(formula_event("3 - x0")).getGamma()) == [0.25] * 4
    for cls in (DS, ADS):
        assert run(cls(formula_event("3 - x0"))).getProbabilityEstimate() == 0


@pytest.mark.parametrize("of_result", [False, True])
def test_an_object_that_a_study_has_filled_fails_on_first_use(cls, of_result, tmp_path):
    saved, filled = (cls(formula_event(text)) for text in ("3 - x0", "2 - x0"))
    if of_result:
        saved, filled = run(saved), run(filled)
    studies = ot.Study(), ot.Study()
    for study in studies:
        study.setStorageManager(ot.XMLStorageManager(str(tmp_path / "study.xml")))
    studies[0].add("saved", saved)
    studies[0].save()
    studies[1].load()
    studies[1].fillObject("saved", filled)
    for use in (str, pickle.dumps, lambda one: one.getBlockSize()):
        with pytest.raises(RuntimeError, match="with pickle instead"):
            use(filled)
    assert saved.getBlockSize() == 1


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_both_convergence_graphs_end_on_the_results_interval(cls, level):
    algorithm = cls(formula_event("3 - x0", 4))
    result = run(algorithm)
    law = result.getProbabilityDistribution()
    interval = [law.computeQuantile((1 + side * level) / 2)[0] for side in (-1, 1)]
    for graph in (algorithm.drawProbabilityConvergence(level), result.drawConvergence(level)):
        assert [graph.getDrawable(at).getData()[-1, 1] for at in (1, 2)] == pytest.approx(interval)


@pytest.mark.slow
def test_a_later_version_of_openturns():
    script = "import openturns; openturns.__version__ = '2.0.1'; from tests.studies import *;"
    process = python("-c", script + "print(run(DS(formula_event('1 - x0'))).getStatus())")
    assert process.stdout.strip() == "accuracy reached", process.stderr


@pytest.mark.parametrize(
    "page", ["guided", "importance_sampling", "sdis", "stratification", "directional_sampling"]
)
@pytest.mark.skipif(not MANUAL.exists(), reason="The manual is not installed")
def test_the_first_script_of_each_class_gives_what_its_page_says(page):
    text = MANUAL.with_stem(page).read_text(encoding="utf-8")
    script = re.search(r"code-block:: python\n((?:\n| {4}.*\n)+)", text)[1]
    names = {}
    exec(textwrap.dedent(script), names)
    assert "about 1.7e-6" in text
    assert_agree([names["result"], run(names["algo"])], 1.7e-6)
