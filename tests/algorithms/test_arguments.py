"""Wrong arguments get an error that names the cause, before any model call."""

import numpy as np
import openturns as ot
import pytest

from tests.problems import Counter
from tests.studies import ADS, DIS, DS, PLANE, SDIS, configured, formula, formula_event, run

X = ot.RandomVector(ot.Normal(2))
NUMBERS = {
    "MaximumOuterSampling": "outer sampling",
    "BlockSize": "block size",
    "MaximumCallsNumber": "calls number",
    "MaximumBatchSize": "batch size",
    "MaximumCoefficientOfVariation": "coefficient of variation",
    "MaximumStandardDeviation": "standard deviation",
    "MaximumTimeDuration": "time duration",
}


def process_event():
    process = ot.WhiteNoise(ot.Normal(), ot.RegularGrid(0.0, 1.0, 3))
    return ot.ProcessEvent(process, ot.Interval(2.0, 3.0))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: None, "event"),
        (lambda: formula("x0"), "event"),
        (lambda: ot.Normal(2), "event"),
        (lambda: X, "not an event"),
        (lambda: ot.CompositeRandomVector(formula(["x0", "x1"]), X), "dimension 2"),
        (process_event, "not a WhiteNoise"),
        (lambda: ot.UnionEvent(), "no events"),
        (lambda: ot.ThresholdEvent(), "event"),
        (lambda: formula_event("x0", threshold=np.nan), "NaN"),
    ],
)
def test_wrong_event(cls, build, cause):
    event = build()
    with pytest.raises((TypeError, ValueError), match=cause):
        cls(event)


def test_no_default_constructor(cls):
    with pytest.raises(TypeError, match="event"):
        cls()


@pytest.mark.parametrize("name", NUMBERS)
def test_wrong_numbers(cls, name):
    algorithm = cls(PLANE.event())
    before = getattr(algorithm, f"get{name}")()
    for value in (-2, np.nan, "3", None, True, -(10**400)):
        with pytest.raises((TypeError, ValueError), match=NUMBERS[name]):
            configured(algorithm, **{name: value})
    assert getattr(algorithm, f"get{name}")() == before


@pytest.mark.parametrize("name", list(NUMBERS)[:4])
def test_counts(cls, name):
    algorithm = cls(PLANE.event())
    for value in (0, 2.5, np.inf, 2**70):
        with pytest.raises(ValueError, match=NUMBERS[name]):
            configured(algorithm, **{name: value})
    for value in (np.int64(12), np.float32(13), 1e4):
        assert getattr(configured(algorithm, **{name: value}), f"get{name}")() == value


@pytest.mark.parametrize(
    ("algorithm", "name", "value", "cause"),
    [
        (DS, "NaNPolicy", "ignore", "NaN policy"),
        (DS, "RootStrategy", ot.Brent(), "root strategy"),
        (DS, "RootStrategy", ot.SafeAndSlow(ot.Brent(), 8.0, 1e-9), "step"),
        (DS, "SamplingStrategy", ot.SafeAndSlow(), "sampling strategy"),
        (DS, "SamplingStrategy", ot.OrthogonalDirection(5, 4), "size"),
        (DS, "StopCallback", 3, "callable"),
        (DS, "ProgressCallback", "bar", "callable"),
        (DS, "ProgressBar", "yes", "True or False"),
        (DS, "Event", formula_event("x0", 2), "3 inputs"),
        (ADS, "Gamma", [1.0], "two or more"),
        (ADS, "Gamma", [0.5, -0.5], "positive"),
        (ADS, "Gamma", [0.5, np.nan], "NaN"),
        (ADS, "QuadrantOrientation", [1.0, 1.0], "3 values"),
        (ADS, "QuadrantOrientation", [0.0] * 3, "origin"),
        (ADS, "MaximumStratificationDimension", 0, "stratification dimension"),
        (ADS, "TStatisticFunction", lambda p: -p, "increasing"),
        (ADS, "TStatisticFunction", np.log, "finite"),
        (ADS, "RemainingInputsTreatment", "drop", "treatment"),
        (ADS, "ConservativeValues", [1.0], "3 values"),
        (SDIS, "InitialMagnification", 0, "magnification"),
        (SDIS, "ChainLength", 0, "chain length"),
        (SDIS, "WeightsCoefficientOfVariation", np.inf, "weights"),
        (SDIS, "Move", "gibbs", "move"),
        (SDIS, "MixtureComponentsNumber", -1, "components"),
        (DIS, "ExplorationSize", 3, "exploration size"),
        (DIS, "Density", "FORM", "density"),
        (DIS, "Density", ot.Normal(3), "density"),
        (DIS, "Density", ot.SafeAndSlow(), "density"),
        (DIS, "Density", [], "at least one"),
        (DIS, "Density", [[1.0, 2.0]], "dimension 2"),
        (DIS, "Density", [[1.0, 2.0, np.nan]], "finite"),
    ],
)
def test_wrong_settings(algorithm, name, value, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        configured(algorithm(PLANE.event()), **{name: value})


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (DS, {"MaximumOuterSampling": 10**14, "MaximumCoefficientOfVariation": 0}),
        (ADS, {"MaximumOuterSampling": 10**14, "MaximumCoefficientOfVariation": 0}),
        (SDIS, {"MaximumOuterSampling": 10**14}),
        (SDIS, {"ChainLength": 10**14}),
        (DIS, {"ExplorationSize": 10**14}),
        *((algorithm, {"BlockSize": 10**14}) for algorithm in (DS, ADS, SDIS, DIS)),
    ],
)
def test_sizes_beyond_memory(algorithm, settings):
    counter = Counter()
    with pytest.raises(ValueError, match="memory"):
        run(algorithm(PLANE.event(counter)), **settings)
    assert counter.calls == 0


def test_a_draw_of_too_many_directions():
    with pytest.raises(ValueError, match="memory"):
        run(DS(formula_event("3 - x0", 60), None, ot.OrthogonalDirection(60, 30)))


def test_result_before_run(cls):
    algorithm = cls(PLANE.event())
    for method in (algorithm.getResult, algorithm.drawProbabilityConvergence):
        with pytest.raises(RuntimeError, match=r"run\(\)"):
            method()


def test_wrong_arguments_of_a_result():
    result = run(DS(PLANE.event()))
    for call, cause in [
        (lambda: result.getEventSample(-1), "sample size"),
        (lambda: result.getEventSample(10**15), "memory"),
        (lambda: result.getConfidenceLength(95), "level"),
        (lambda: result.drawRoots(0, 3), "input index"),
        (lambda: result.drawRoots("X0", "load"), "input name"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
