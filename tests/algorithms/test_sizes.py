"""Sizes past the limits are refused before any call, and those below them fit in memory."""

import pickle
import tracemalloc

import numpy as np
import openturns as ot
import pytest

from otdirectional import _memory
from otdirectional._core.estimates import pacing
from otdirectional._core.tracing import members
from otdirectional._model.events import margins
from tests.problems import Counter, counted_function, linear
from tests.sizes import field_event, plane_event
from tests.studies import ADS, CLASSES, DS, SDIS, assert_near, configured, figures, run

MEGABYTE = 2**20


@pytest.mark.parametrize("algorithm", CLASSES.values())
def test_too_many_inputs_or_outputs(algorithm, monkeypatch):
    monkeypatch.setattr(margins, "MOST_INPUTS", 6)
    monkeypatch.setattr(margins, "MOST_OUTPUTS", 8)
    algorithm(field_event(8, inputs=6))
    with pytest.raises(ValueError, match="7 inputs, and the limit is 6"):
        algorithm(plane_event(7))
    with pytest.raises(ValueError, match="9 outputs, and the limit is 8"):
        algorithm(field_event(9))


def test_too_many_outputs_are_refused_before_the_event_is_read(monkeypatch):
    monkeypatch.setattr(margins, "Reader", None)
    with pytest.raises(ValueError, match="500,001 outputs, and the limit is 500,000"):
        DS(field_event(500_001))


def test_too_many_outputs_behind_one_threshold(monkeypatch):
    monkeypatch.setattr(margins, "MOST_OUTPUTS", 2)
    counter = Counter()
    function = counted_function(lambda x: x, 3, counter, outputs=3)
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(3)))
    with pytest.raises(ValueError, match="3 outputs"):
        run(DS(ot.ThresholdEvent(vector, ot.Interval(3))))
    assert counter.calls == 0


def all_stratified(inputs, counter, **settings):
    algorithm = ADS(linear(inputs, 2.5).event(counter))
    return configured(algorithm, PartialStratification=False, **settings)


def test_too_many_strata():
    counter = Counter()
    with pytest.raises(ValueError, match=r"2\^23 strata, and the limit is 2\^22"):
        run(all_stratified(23, counter, MaximumOuterSampling=10**8))
    assert counter.calls == 0


def test_a_million_strata_under_a_low_cap_take_no_call_and_little_memory():
    counter = Counter()
    algorithm = all_stratified(20, counter, MaximumOuterSampling=3e6, MaximumCallsNumber=10**6)
    tracemalloc.start()
    try:
        result = run(algorithm)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150 * MEGABYTE
    assert counter.calls == 0
    assert "call cap" in result.getWarnings()[0]


def test_a_first_visit_to_many_strata_is_traced_in_pieces(monkeypatch):
    monkeypatch.setattr(pacing, "BATCH_VALUES", 200)
    counter = Counter()
    result = run(all_stratified(8, counter, MaximumOuterSampling=1000))
    assert max(counter.batches) < 2 * 2**8
    assert_near(result, linear(8, 2.5).probability)


def test_sdis_holds_few_points_of_a_field_at_once_and_gives_the_same_answer(monkeypatch):
    def seeded():
        counter = Counter()
        ot.RandomGenerator.SetSeed(0)
        return figures(run(SDIS(field_event(4, counter)), MaximumOuterSampling=300)), counter

    whole, usual = seeded()
    monkeypatch.setattr(members, "_HELD_VALUES", 1)
    pieces, counter = seeded()
    assert pieces == pytest.approx(whole, rel=1e-9)
    assert len(counter.batches) > len(usual.batches)


def test_sdis_counts_the_outputs_in_its_memory(monkeypatch):
    monkeypatch.setattr(_memory, "_of_machine", lambda: 10 * MEGABYTE)
    counter = Counter()
    with pytest.raises(ValueError, match="memory"):
        run(SDIS(field_event(1000, counter)))
    assert counter.calls == 0


def test_a_stored_result_of_a_field_is_little_larger_than_its_event():
    event = field_event(2000)
    result = run(DS(event), MaximumOuterSampling=100)
    stored = pickle.dumps(result)
    shares = result._record.rays.members
    assert len(stored) - len(pickle.dumps(event)) < shares.nbytes / 5
    assert np.array_equal(pickle.loads(stored)._record.rays.members, shares)


def test_the_guard_heeds_the_limit_on_address_space(monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: 100 * MEGABYTE}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2
    )
    counter = Counter()
    with pytest.raises(ValueError, match="this process may use"):
        run(all_stratified(20, counter, MaximumOuterSampling=3e6, MaximumCallsNumber=10))
    assert counter.calls == 0


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/step/memory.max"),
        ("0::/job/step", "job/memory.max"),
        ("0::/", "memory.max"),
        ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_guard_heeds_the_limit_of_a_control_group(line, file, tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(_memory, "_CONTROL_GROUPS", tmp_path)
    (tmp_path / "cgroup").write_text(f"3:cpuset:/\n{line}\n")
    limit = tmp_path / file
    limit.parent.mkdir(parents=True, exist_ok=True)
    limit.write_text("max\n")
    assert _memory.usable_bytes() > MEGABYTE
    limit.write_text(f"{MEGABYTE}\n")
    assert _memory.usable_bytes() == MEGABYTE
