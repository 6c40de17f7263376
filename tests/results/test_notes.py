"""The calculation note of every class."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._results.note import images
from tests.cheap_models import as_function
from tests.fields import any_negative
from tests.studies import CLASSES, DS, Guided, Phi, run

AWKWARD = ["<script>alert(1)</script>", 'load "Q" & $x$ (kN/m²)']
OUTPUT = "</table><img src=x onerror=1>"


class Note(HTMLParser):
    """It has the page's ``text``, its ``tags`` with their attributes, and its ``tables``."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.tables = "", [], []
        self._in_cell = False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
        self._in_cell = tag in ("td", "th")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += f" {data}"
        if self._in_cell:
            self.tables[-1][-1][-1] += data

    def table(self, first):
        return next(table for table in self.tables if table[0][0] == first)

    @property
    def verdict(self):
        return re.search(r"Target: ([a-z ]+?) The", self.text)[1].strip()

    def redone(self):
        weight, predicted, failed = np.array([row[-3:] for row in self.table("check")[1:]], float).T
        return float(self.table("term")[1][1]) + weight @ (failed - predicted)


@pytest.fixture
def written(tmp_path):
    def write(result, *arguments, **keywords):
        result.writeReport(tmp_path / "note.html", *arguments, **keywords)
        return Note(tmp_path / "note.html")

    return write


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(images, "find_spec", lambda name: None)


def output():
    law = ot.JointDistribution([ot.Normal(), ot.GumbelMuSigma(2.0, 0.3).getDistribution()])
    law.setDescription(AWKWARD)
    model = ot.SymbolicFunction(["a", "b", "c"], ["c - a - b + 0.05 * a^2"])
    model.setOutputDescription([OUTPUT])
    model = ot.ParametricFunction(model, [2], [5.0])
    return ot.CompositeRandomVector(model, ot.RandomVector(law))


def event():
    return ot.ThresholdEvent(output(), ot.Less(), 0.0)


def given_data():
    algorithm = otd.ConditionalProbability(event())
    inputs = algorithm.getEvent().getAntecedent()
    algorithm.addMeasurement(inputs.getMarginal(1), 2.2, ot.Normal(0.0, 0.2))
    return run(algorithm), lambda result: result.getProbabilityEstimate()


def design():
    cost = ot.SymbolicFunction("c", "c")
    algorithm = otd.DesignOptimization(cost, output(), ot.Interval([4.0], [7.0]))
    algorithm.addConstraint(0, ot.Less(), 0.0, 1e-3)
    return run(algorithm), lambda result: result.getConstraintResults()[0].getProbabilityEstimate()


def lifetime():
    algorithm = otd.LifetimeProbability(event(), 0, np.linspace(5.0, 6.0, 5))
    algorithm.setVarying(0)
    return run(algorithm), lambda result: result.getProbabilityEstimate()


STUDIES = {name: lambda kind=kind: (run(kind(event())), None) for name, kind in CLASSES.items()} | {
    "Guided": lambda: (run(Guided(event())), lambda result: result.getProbabilityEstimate()),
    "curve": lambda: (
        run(otd.ExceedanceCurve(output(), ot.Less(), 1e-3)),
        lambda result: result.getProbabilityRange().getLowerBound()[0],
    ),
    "fragility": lambda: (run(otd.FragilityCurve(event(), 0, 4.0, 5.0)), None),
    "given data": given_data,
    "design": design,
    "lifetime": lifetime,
}


@pytest.mark.parametrize("name", STUDIES)
def test_every_class_writes_a_note_in_which_names_stay_text(name, written):
    result, estimate_of = STUDIES[name]()
    note = written(pickle.loads(pickle.dumps(result)), 2.0)
    assert OUTPUT in note.text and [row[0] for row in note.table("input")[1:]] == AWKWARD
    assert note.table("input")[2][3:] == ["2", "0.3"]
    sources = [attributes.get("src", attributes.get("href")) for _, attributes in note.tags]
    assert any(sources) and all(one.startswith("data:image/png") for one in filter(None, sources))
    assert "script" not in [tag for tag, _ in note.tags]
    assert re.search(r"\((\w+, )*.*\d{4}\)", note.text) and otd.__version__ in note.text
    if name == "fragility":
        assert note.redone() == pytest.approx(result.computeProbability(5.0), rel=0.1)
    elif estimate_of:
        assert note.redone() == pytest.approx(estimate_of(result), rel=1e-5)


@pytest.fixture(scope="module")
def guided():
    ot.RandomGenerator.SetSeed(0)
    return run(Guided(event()))


def test_the_verdict_goes_by_the_interval(guided, written, no_pictures):
    index = guided.getGeneralisedReliabilityIndex()
    verdicts = [written(guided, index + gap).verdict for gap in (-0.3, -0.01, 0.01, 0.3)]
    assert verdicts == ["met", "undecided", "undecided", "not met"]
    assert "parameters are c = 5." in written(guided).text
    assert "Target" not in written(guided).text and "matplotlib" in written(guided).text


def test_an_unreliable_result_is_never_met(written, no_pictures):
    for cap in (0, 300):
        result = run(DS(event()), MaximumCallsNumber=cap or 1)
        note = written(result, 0.5)
        assert note.verdict == "undecided" and result.getWarnings()[0] in note.text


def test_a_constraint_that_is_far_inside_its_limit_meets_no_stricter_target():
    algorithm = otd.DesignOptimization(
        ot.SymbolicFunction("c", "c"), output(), ot.Interval(9.0, 10.0)
    )
    algorithm.addConstraint(0, ot.Less(), 0.0, 1e-2)
    assert [one.upper for one in run(algorithm)._subject().judged] == [1e-4]


def test_other_methods_are_compared(guided, written, no_pictures):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0, 2.0])
    others = [run(kind(solver, event())) for kind in (ot.FORM, ot.SORM)]
    probability = guided.getProbabilityEstimate()
    for factor in (1.05, 3.0, 0.0):
        variance = (0.1 * factor * probability) ** 2
        others.append(ot.ProbabilitySimulationResult(event(), factor * probability, variance, 9, 1))
    note = written(guided, others=others)
    assert [row[-1] for row in note.table("method")[3:]] == ["yes", "yes", "no", "yes"]
    assert "3 times this probability" in note.text
    assert written(guided, others={OUTPUT: guided}).table("method")[2][0] == OUTPUT


@pytest.mark.parametrize(
    "arguments", [(1e-4,), (np.nan,), ("high",), (3.0, [0.1]), (3.0, "FORM"), (3.0, ["other"])]
)
def test_bad_arguments_leave_an_existing_note_as_it_was(guided, tmp_path, arguments):
    path = tmp_path / "note.html"
    path.write_text("signed")
    if arguments[1:] == (["other"],):
        elsewhere = any_negative(as_function(lambda u: 2 - u, 3, 3), ot.RandomVector(ot.Normal(3)))
        arguments = 3.0, [ot.ProbabilitySimulationResult(elsewhere, Phi(-2), 1e-6, 1, 1)]
    with pytest.raises((TypeError, ValueError)):
        guided.writeReport(path, *arguments)
    assert path.read_text() == "signed"


def test_a_print_is_one_screen_and_the_note_is_short_however_many_parts(written, no_pictures):
    model = as_function(lambda u: 3.5 + 0.02 * np.arange(30) - u, 30, 30)
    result = run(Guided(any_negative(model, ot.RandomVector(ot.Normal(30)))))
    assert len(str(result).splitlines()) <= 40 < len(result.getFullText().splitlines())
    assert "y5 < 0 or any of 24 more such" in written(result).text
