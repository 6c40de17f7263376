"""Pickles of every format, made with the oldest supported OpenTURNS, still open and work."""

import gzip
import io
import json
import pickle
import shutil
import sys
from dataclasses import fields, is_dataclass
from itertools import product

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otdirectional as otd
from otdirectional._core.guides.kriging import notes
from otdirectional._core.surrogates import covariance
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._storage import FORMAT_VERSION, Storable
from otdirectional._storage.codec import SCHEMAS, decoded, encoded
from tests.data.make_pickles import FOLDER, describe
from tests.data.make_questions import journal
from tests.data.make_unfinished import LABEL
from tests.problems import Counter, normals
from tests.studies import (
    CLASSES,
    DIS,
    Phi,
    assert_agree,
    assert_estimates,
    assert_near,
    formula,
    formula_event,
    python_event,
    run,
)

# The samples were written by NumPy 2, which has moved the modules that its pickles name.
if np.__version__ < "1.26":
    for module in ("", ".multiarray", ".numeric"):
        sys.modules[f"numpy._core{module}"] = sys.modules[f"numpy.core{module}"]

versions = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
# The guided engine came with format 2, and its other questions with format 3.
GUIDED = range(2, FORMAT_VERSION + 1)
guided_versions = pytest.mark.parametrize("version", GUIDED)


def load(version):
    return pickle.loads(gzip.decompress((FOLDER / f"pickle_format_{version}.pkl.gz").read_bytes()))


@versions
def test_stored_figures(version):
    expected = json.loads((FOLDER / f"pickle_format_{version}.json").read_text())
    assert {name: describe(value) for name, value in load(version).items()} == expected


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, name) for name in ("DS", "ADS", "SDIS", "DIS")] + [*product(GUIDED, CLASSES)],
)
def test_stored_objects_work(version, name):
    samples = load(version)
    algorithm, result = samples[name], samples[f"{name} result"]
    assert str(algorithm.getResult()) == str(result)
    assert result.getEventSample(50).computeMean()[0] > 2.5
    curve = algorithm.drawProbabilityConvergence().getDrawable(0).getData()
    assert curve[-1, 1] == pytest.approx(result.getProbabilityEstimate())
    results = [run(algorithm, MaximumCoefficientOfVariation=0.04) for _ in range(4)]
    assert_agree(results, Phi(-2.5))


@versions
def test_stored_density_guides_a_run(version):
    density = load(version)["density"]
    assert_estimates(DIS, formula_event("3 - x0", 3), Phi(-3), Density=density)


@guided_versions
def test_a_stored_guided_result_has_its_surrogate(version):
    result = load(version)["Guided result"]
    assert result.getMetaModel()([1.0, 0.0, 0.0])[0] == pytest.approx(1.5, abs=0.01)
    assert result.computeDetectionProbability() > 0.9
    assert result.drawValidation().getDrawables()


@guided_versions
def test_a_stored_results_answers_do_not_change_with_a_tuning_grid(version, monkeypatch):
    def answers():
        result = load(version)["Guided result"]
        return str(result), list(result.getMetaModel()([[1.0, 2.0, 3.0], [7.0, -6.0, 5.0]]))

    before = answers()
    other = tuple(tuple(0.5 + 3 * value for value in axis[::-1]) for axis in covariance.GRID)
    monkeypatch.setattr(covariance, "GRID", other)
    assert answers() == before


@guided_versions
def test_a_stored_curve_answers(version):
    samples = load(version)
    for result in (samples["curve result"], run(samples["curve"])):
        assert result.computeProbability(3.0) == pytest.approx(Phi(-3), rel=0.3)


@versions
@pytest.mark.parametrize("name", ["DS", "ADS", "SDIS", "DIS"])
def test_stored_results_answer_further_questions(version, name):
    result = load(version)[f"{name} result"]
    slope = result.getEventProbabilitySensitivity()[0][0]
    error = result.getEventProbabilitySensitivityError()[0][0]
    assert abs(slope - stats.norm.pdf(2.5)) < 4 * error < 4 * slope
    moved = result.computeProbabilityUnder(normals([0.3, 0, 0], [1, 1, 1]))
    assert abs(moved.getProbabilityEstimate() - Phi(-2.2)) < 4 * moved.getStandardDeviation()
    assert list(result.getPartShares()) == pytest.approx([1])


def unfinished(version, name, stem="unfinished"):
    packed = (FOLDER / f"{stem}_format_{version}.pkl.gz").read_bytes()
    return pickle.loads(pickle.loads(gzip.decompress(packed))[name])


@versions
@pytest.mark.parametrize("name", ["DIS, exploring", "DIS, sampling"])
def test_a_run_that_was_cut_short_goes_on(version, name):
    results = []
    for _ in range(4):
        algorithm = unfinished(version, name)
        first = algorithm.getResult()
        assert first.getStatus() == "maximum calls"
        results.append(run(algorithm, MaximumCallsNumber=100_000))
        assert results[-1].getStatus() == "accuracy reached"
        kept = results[-1].getExplorationEstimate() == first.getExplorationEstimate()
        assert kept == (name == "DIS, sampling")
    assert_agree(results, Phi(-3) + Phi(-3.2))


@pytest.fixture
def counter(monkeypatch):
    """Of the points that reach any model, a stored formula too."""
    counter, call = Counter(), LimitState._call

    def counted(self, model, physical):
        counter.count(len(physical))
        return call(self, model, physical)

    monkeypatch.setattr(LimitState, "_call", counted)
    return counter


@guided_versions
@pytest.mark.parametrize(
    "name", ["first design", "later round", "capped", "cheap model", "handed over"]
)
def test_a_guided_run_that_was_cut_short_goes_on_from_its_paid_calls(version, name, counter):
    algorithm = unfinished(version, name, "unfinished_guided")
    paid = algorithm.getResult().getCallsNumber()
    result = run(algorithm, MaximumCallsNumber=100_000, Recheck=False)
    assert (result.getStatus(), result.isGuided()) == ("accuracy reached", name != "handed over")
    assert result.getCallsNumber() == paid + counter.calls
    assert_near(result, Phi(-3) + Phi(-3.2))


def test_each_field_of_a_record_is_stored_or_cached():
    for kind, schema in SCHEMAS.items():
        names = [field.name for field in fields(kind)] if is_dataclass(kind) else []
        assert sorted([*schema.attributes.values(), *schema.cached]) == sorted(names), kind


@pytest.mark.parametrize("change", ["none", "version", "record"])
def test_pending_checks_count_whether_or_not_the_cache_is_kept(change, monkeypatch):
    def margin(u):
        if len(counter.batches) == 2:
            raise RuntimeError("The licence has expired.")
        return 3 - u[:, 0]

    counter = Counter()
    algorithm = CLASSES["Guided"](python_event(margin, 2, counter))
    with pytest.raises(RuntimeError, match="licence"):
        algorithm.run()
    stored = encoded(algorithm._state())
    if change == "version":
        monkeypatch.setattr(otd, "__version__", "99.0")
    if change == "record":
        monkeypatch.delattr(notes, "Notes")
    state = decoded(stored)
    monkeypatch.undo()
    engine = state["engine"]
    assert engine.has_cache == (change == "none")
    algorithm._load(state)
    result = run(algorithm, Recheck=False)
    assert result.getCallsNumber() == len(engine.table) + len(engine.pending.points)
    assert len(result.getChecks()) == len(engine.pending.draw.rows)
    assert_near(result, Phi(-3))


def test_checks_that_version_0_3_made_are_not_left_out_of_a_list():
    with pytest.raises(RuntimeError, match="lists no checks"):
        load(3)["Guided result"].getChecks()
    result = run(unfinished(3, "capped", "unfinished_guided"), MaximumCallsNumber=100_000)
    if result.getVerificationsNumber() == 1:
        with pytest.raises(RuntimeError, match="listed none"):
            result.getChecks()
    assert sum(result.getVarianceShares()) == pytest.approx(1)


@guided_versions
@pytest.mark.parametrize("name", ["curve", "curve, kept"])
def test_a_curve_that_was_cut_short_goes_on_from_its_paid_calls(version, name, counter):
    algorithm = unfinished(version, name, "unfinished_guided")
    paid, result = algorithm.getResult().getCallsNumber(), run(algorithm)
    assert result.computeProbability(0.0) == pytest.approx(Phi(-3) + Phi(-3.2), rel=0.4)
    # Of points that come as an initial design, a few are evaluated again.
    assert len(algorithm._driver.memory.engine.table) >= paid - 5 + counter.calls


@versions
def test_a_stored_parallel_function_works(version):
    function, algorithm = (unfinished(version, name) for name in ("parallel", "parallel study"))
    assert type(function) is otd.ParallelFunction
    with pytest.warns(UserWarning, match="without its executor"):
        assert function([1.0, 2.0])[0] == 3
        assert_agree([run(algorithm) for _ in range(4)], Phi(-3 / 2**0.5))


@versions
@pytest.mark.filterwarnings("ignore:This ParallelFunction was reopened")
@pytest.mark.parametrize(("name", "value"), [("journaled", 2), ("journaled parallel", 3)])
def test_a_stored_journaled_function_works(version, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = unfinished(version, name)
    assert type(function) is otd.JournaledFunction
    assert function([1.0, 2.0])[0] == value
    reader = otd.JournaledFunction(formula("0"), "journal.sqlite", LABEL, recheck=False)
    assert reader([1.0, 2.0])[0] == value


def keys(state, path=""):
    """The path of every key in a stored state. Objects other than plain data end a path."""
    if isinstance(state, Storable):
        return keys(encoded(state._state()) | state._added(), path)
    if isinstance(state, list | tuple):
        return {key for item in state for key in keys(item, path)}
    if not isinstance(state, dict):
        assert not type(state).__module__.startswith("otdirectional"), path
        return set()
    return {
        found for key in state for found in (f"{path}/{key}", *keys(state[key], f"{path}/{key}"))
    }


class StatesOnly(pickle.Unpickler):
    """Gives each of our objects as the state that was stored for it."""

    def find_class(self, module, name):
        if (module, name) == ("otdirectional._storage", "restore"):
            return lambda kind, version, state: state
        return super().find_class(module, name)


@pytest.mark.parametrize("name", CLASSES)
def test_new_pickles_keep_every_key_of_the_present_format(name):
    packed = (FOLDER / f"pickle_format_{FORMAT_VERSION}.pkl.gz").read_bytes()
    stored = StatesOnly(io.BytesIO(gzip.decompress(packed))).load()[name]
    algorithm = CLASSES[name](formula_event("2.5 - x0", 3))
    run(algorithm)
    assert keys(stored) <= keys(algorithm)


@pytest.mark.parametrize("version", GUIDED[1:])
def test_the_other_questions_open_and_go_on(version):
    packed = (FOLDER / f"questions_format_{version}.pkl.gz").read_bytes()
    samples = pickle.loads(gzip.decompress(packed))
    assert samples["design"].getOptimalValue()[0] == pytest.approx(3.1, abs=0.05)
    assert samples["fragility"].computeProbability(3.0) == pytest.approx(Phi(-3), rel=0.2)
    assert_near(run(samples["gradient"], MaximumCallsNumber=1000), Phi(-3))
    conditional = samples["conditional"]
    assert_near(conditional.getResult(), Phi(-2.5 * 2**0.5))
    conditional.addMeasurement(conditional.getEvent().getAntecedent(), 2.0, ot.Normal())
    assert_near(result := run(conditional), Phi(-2 * 3**0.5))
    assert result.getCallsNumber() < 48


@pytest.mark.parametrize("version", GUIDED[2:])
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("life", Phi(-3.9) + Phi(-3.8) + Phi(-3.7)),
        ("states", Phi(-3.5) + 5e-4),
        ("bundled", Phi(-3.0)),
        ("scored", Phi(-2.5)),
    ],
)
def test_lives_scenarios_bundles_and_scores_open_and_go_on(version, name, truth):
    packed = (FOLDER / f"guides_format_{version}.pkl.gz").read_bytes()
    algorithm = pickle.loads(gzip.decompress(packed))[name]
    stored = algorithm.getResult()
    assert str(stored.getCallsNumber()) in stored.getFullText()
    result = run(algorithm, MaximumCoefficientOfVariation=0.05)
    assert result.getProbabilityEstimate() == pytest.approx(truth, rel=0.2)
    assert result.getCallsNumber() > stored.getCallsNumber()
    assert result.getVerificationsNumber() == 1


def test_a_journal_with_a_parameter_and_a_gradient(tmp_path):
    counter = Counter()
    function = journal(shutil.copy(FOLDER / "journal_format_2.sqlite", tmp_path), counter)
    assert (function([3.0])[0], function.gradient([3.0])[0, 0]) == (6.0, 2.0)
    assert (counter.calls, counter.gradients) == (1, 0)
