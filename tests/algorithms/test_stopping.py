"""Stopping rules, batches, callbacks and what a run says about itself."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest

from otdirectional._run import monitor
from tests.problems import Counter, linear
from tests.studies import DIS, DS, PLANE, SDIS, Guided, Phi, configured, formula_event, run, seeded

CAPS = [1, 2, 3, 5, 9, 17, 33, 50, 64, 101, 150, 257, 400, 700, 1100]


def endless(algorithm):
    """Only the rule under test can end it soon."""
    if not isinstance(algorithm, SDIS):
        algorithm.setMaximumOuterSampling(10**7)
    return configured(algorithm, MaximumCoefficientOfVariation=1e-4)


@pytest.mark.parametrize(
    ("dimension", "strategy"), [(1, None), (3, None), (12, None), (3, ot.MediumSafe())]
)
def test_the_call_cap_is_never_exceeded(cls, dimension, strategy):
    for cap in CAPS:
        counter = Counter()
        algorithm = configured(cls(linear(dimension, 2.5).event(counter)), RootStrategy=strategy)
        result = run(algorithm, MaximumCallsNumber=cap)
        assert result.getCallsNumber() == counter.calls <= cap
        assert 0 not in counter.batches
        if result.getStatus() in ("maximum calls", "no failure found"):
            assert not result.isReliable()
            assert "setMaximumCallsNumber" in str(result)
        else:
            assert result.getProbabilityEstimate() > 0


def test_most_of_a_call_budget_is_used(cls):
    result = run(endless(cls(PLANE.event())), MaximumCallsNumber=8000)
    assert result.getStatus() == "maximum calls"
    assert 6000 < result.getCallsNumber() <= 8000
    assert result.getProbabilityEstimate() > 0


def test_target_coefficient_of_variation(cls):
    result = run(endless(cls(PLANE.event())), MaximumCoefficientOfVariation=0.05)
    assert result.getStatus() == "accuracy reached"
    assert 0.02 < result.getCoefficientOfVariation() <= 0.05


def test_target_standard_deviation(cls):
    target = 0.05 * PLANE.probability
    algorithm = configured(endless(cls(PLANE.event())), MaximumCoefficientOfVariation=-1)
    result = run(algorithm, MaximumStandardDeviation=target)
    assert result.getStatus() == "accuracy reached"
    assert 0.4 * target < result.getStandardDeviation() <= target


def test_number_of_draws(cls):
    settings = {"MaximumOuterSampling": 30, "BlockSize": 7, "MaximumCoefficientOfVariation": 0}
    result = run(cls(PLANE.event()), **settings)
    assert result.getStatus() == ("completed" if cls is SDIS else "maximum draws")
    assert (result.getOuterSampling(), result.getBlockSize()) == (30, 7)


def test_time_limit(cls, monkeypatch):
    counter = Counter()
    # Each model call takes one second of this clock.
    clock = SimpleNamespace(perf_counter=lambda: float(len(counter.batches)))
    monkeypatch.setattr(monitor, "time", clock)
    result = run(endless(cls(PLANE.event(counter))), MaximumTimeDuration=4.5)
    assert (result.getStatus(), result.isReliable()) == ("time limit", False)
    assert result.getTimeDuration() == len(counter.batches) == 5


@pytest.mark.parametrize("batches", [0, 1, 9])
def test_stop_callback(cls, batches):
    counter = Counter()
    algorithm = endless(cls(PLANE.event(counter)))
    result = run(algorithm, StopCallback=lambda: len(counter.batches) >= batches)
    assert (result.getStatus(), result.isReliable()) == ("stopped", False)
    assert len(counter.batches) == batches
    assert "cut short" in str(result)


def test_rays_that_all_miss_or_agree_do_not_end_the_run():
    # The first rays all see the circle alone, and the narrow wedge holds most of the mass.
    event = formula_event("min(5 - sqrt(x0^2 + x1^2), max(1 - x0, abs(x1) - 0.04 * x0))")
    results = [run(DS(event)) for _ in range(5)]
    assert min(result.getProbabilityEstimate() for result in results) > 100 * np.exp(-12.5)


@pytest.mark.parametrize("size", [1, 13])
def test_batch_size_caps_the_batches_and_changes_nothing_else(cls, size, seed):
    counter = Counter()
    capped = seeded(seed, cls(PLANE.event(counter)), MaximumBatchSize=size)
    assert max(counter.batches) == size
    assert capped == seeded(seed, cls(PLANE.event()))


def test_the_model_gets_whole_batches_whatever_the_block_size(cls):
    counter = Counter()
    run(cls(PLANE.event(counter)), BlockSize=1)
    assert counter.calls > 10 * len(counter.batches)


def test_the_seed_fixes_a_run_and_runs_differ_otherwise(cls, seed):
    algorithm = cls(PLANE.event())
    first = seeded(seed, algorithm)
    assert run(algorithm).getProbabilityEstimate() != first[0]
    assert seeded(seed, algorithm) == first


def test_progress_callback(cls, seed):
    seen = []
    watched = seeded(seed, cls(PLANE.event()), ProgressCallback=seen.append)
    assert watched == seeded(seed, cls(PLANE.event()))
    assert len(seen) > 1
    assert all(0 <= a <= b for a, b in itertools.pairwise(seen))
    assert seen[-1] == 100


def test_progress_bar(cls, capsys):
    pytest.importorskip("tqdm")
    result = run(cls(PLANE.event()), ProgressBar=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert f"{result.getCallsNumber()} calls" in last
    assert f"estimate {result.getProbabilityEstimate():.3e}, error" in last


def test_progress_bar_without_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="progress"):
        DS(PLANE.event()).setProgressBar(True)


def test_a_good_run_is_silent(cls, capfd):
    result = run(cls(formula_event("2 - x0")))
    assert (result.isReliable(), result.getWarnings()) == (True, [])
    assert capfd.readouterr() == ("", "")


def test_a_warning_shows_once_in_the_log_and_in_every_printed_form(cls, capfd):
    result = run(cls(formula_event("1")), MaximumCallsNumber=500)
    forms = str(result), repr(result), result._repr_html_(), result.__repr_markdown__()
    assert [form.count("No failure found") for form in forms] == [1] * 4
    assert "".join(capfd.readouterr()).count("No failure found") == 1


def test_few_rays_are_flagged():
    result = run(DS(linear(10).event()), MaximumOuterSampling=30)
    assert not result.isReliable()


@pytest.mark.parametrize("distance", [2.0, 3.2])
def test_a_range_that_cuts_off_mass_is_flagged_or_harmless(cls, distance):
    strategy = ot.SafeAndSlow(ot.Brent(), distance, 1.0)
    algorithm = configured(cls(formula_event("3 - x0")), RootStrategy=strategy)
    result = run(algorithm, MaximumCallsNumber=20_000)
    error = abs(result.getProbabilityEstimate() - Phi(-3))
    flagged = any("radial range" in warning for warning in result.getWarnings())
    assert flagged or (cls in (SDIS, DIS, Guided) and error < 5 * result.getStandardDeviation())


def test_a_solver_out_of_calls_is_flagged():
    solver = ot.Bisection()
    solver.setMaximumCallsNumber(1)
    result = run(DS(PLANE.event(), ot.RiskyAndFast(solver)))
    assert any("solver" in warning for warning in result.getWarnings())
