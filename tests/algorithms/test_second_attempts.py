"""No paid call is lost when a run is cut, and the same points come back on another processor."""

import os
import pickle
import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.problems import standard_normal, threshold_event
from tests.studies import (
    ADS,
    DIS,
    DS,
    SDIS,
    Guided,
    Phi,
    assert_estimates,
    configured,
    figures,
    formula,
    formula_event,
    run,
    seeded,
)
from tests.wrappers.expensive import python


class Solver:
    """Fails once, at its ``fatal`` call, and lists the points that it has finished."""

    def __init__(self, fatal=0, outcome=None):
        self.fatal, self.outcome, self.calls, self.finished = fatal, outcome, 0, []
        self.capacity = 2.5

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.fatal:
            self.point = list(x)
            if self.outcome is None:
                raise OSError("licence")
            return [self.outcome]
        self.finished.append(tuple(x))
        return [self.capacity - x[0] - 0.1 * x[1] * x[1]]

    def __deepcopy__(self, memo):
        return self


@pytest.fixture(params=["plain", "journal", "parallel", "both"])
def wrapped(request, tmp_path):
    with ThreadPoolExecutor(1) as executor:

        def wrap(solver):
            function = ot.PythonFunction(2, 1, solver)
            if request.param in ("parallel", "both"):
                function = otd.ParallelFunction(2, 1, solver, executor)
            if request.param in ("journal", "both"):
                function = otd.JournaledFunction(function, tmp_path / str(id(solver)), "solver")
            return threshold_event(function, standard_normal(2))

        yield wrap


def assert_one_recheck(broken, whole):
    assert set(broken.finished) == set(whole.finished)
    assert len(broken.finished) == len(whole.finished) + 1


def small(algorithm):
    algorithm.setMaximumOuterSampling(20)
    return algorithm


def test_a_run_after_an_exception_is_the_uninterrupted_run(cls, wrapped, seed):
    whole, broken = Solver(), Solver(fatal=60)
    expected = seeded(seed, small(cls(wrapped(whole))))
    algorithm = small(cls(wrapped(broken)))
    with pytest.raises(OSError, match="licence") as caught:
        seeded(seed, algorithm)
    assert [repr(x) in caught.value.__notes__[0] for x in broken.point] == [True, True]
    assert algorithm.getResult().getStatus() == "interrupted"
    assert figures(run(algorithm)) == expected
    assert_one_recheck(broken, whole)
    assert figures(run(algorithm)) != expected


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: ot.ComposedFunction(model, formula(["x0", "x1"])),
        lambda model: ot.ParametricFunction(
            ot.ComposedFunction(model, formula(["x0", "x1"], 3)), [2], [0.0]
        ),
        lambda model: ot.AggregatedFunction([model, formula("x0")]).getMarginal(0) + formula("0"),
    ],
    ids=["composed", "parametric", "sum"],
)
def test_a_model_inside_other_functions_loses_no_call(wrap, seed):
    whole, broken = Solver(), Solver(fatal=40)
    algorithms = [
        small(DS(threshold_event(wrap(ot.PythonFunction(2, 1, s)), standard_normal(2))))
        for s in (whole, broken)
    ]
    with pytest.raises(OSError, match="licence") as caught:
        seeded(seed, algorithms[1])
    assert repr(broken.point[0]) in caught.value.__notes__[0]
    assert figures(run(algorithms[1])) == seeded(seed, algorithms[0])
    assert_one_recheck(broken, whole)


def test_inputs_that_are_held_elsewhere_are_not_given_the_old_values(seed, capfd):
    def study(solver, value):
        algorithm = ADS(threshold_event(ot.PythonFunction(2, 1, solver), standard_normal(2)))
        return configured(
            algorithm, MaximumStratificationDimension=1, ConservativeValues=[0, value]
        )

    whole = Solver()
    seeded(seed, study(whole, 0.0))
    algorithm = study(Solver(fatal=whole.calls), 0.0)
    with pytest.raises(OSError, match="licence"):
        seeded(seed, algorithm)
    assert figures(run(algorithm, ConservativeValues=[0, 3.0])) == seeded(
        seed, study(Solver(), 3.0)
    )
    assert "calls of that attempt are not used" in "".join(capfd.readouterr())


@pytest.mark.parametrize("cls", [DS, Guided])
@pytest.mark.parametrize("fatal", [10, 49, 60])
def test_a_model_that_is_edited_after_an_exception_is_not_mixed_with_the_old(cls, fatal, wrapped):
    solver = Solver(fatal)
    algorithm = small(cls(wrapped(solver)))
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    solver.capacity = 3.0
    with pytest.raises(ValueError, match="no longer gives"):
        algorithm.run()
    assert not algorithm.getResult().isReliable()


def test_a_changed_model_is_refused_until_the_recheck_is_turned_off(wrapped):
    solver = Solver(60)
    algorithm = Guided(wrapped(solver))
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    # It fails again just after a recheck, and is edited only then.
    solver.fatal = solver.calls + 2
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    solver.capacity = 3.0
    for _ in range(2):
        with pytest.raises(ValueError, match="no longer gives"):
            algorithm.run()
    assert run(algorithm, Recheck=False).getStatus() != "interrupted"


def test_a_model_that_is_restored_keeps_no_value_of_its_edit(wrapped, seed):
    solver, expected = Solver(60), seeded(seed, Guided(wrapped(whole := Solver())))
    algorithm = Guided(wrapped(solver))
    with pytest.raises(OSError, match="licence"):
        seeded(seed, algorithm)
    solver.capacity = 3.0
    with pytest.raises(ValueError, match="no longer gives"):
        algorithm.run()
    solver.capacity = whole.capacity
    assert figures(run(algorithm)) == expected


def test_a_recheck_with_no_value_is_no_agreement(wrapped):
    solver = Solver(60)
    algorithm = configured(Guided(wrapped(solver)), NaNPolicy="failed")
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    solver.fatal, solver.outcome = solver.calls + 1, np.nan
    with pytest.raises(ValueError, match="now has no value"):
        algorithm.run()
    assert run(algorithm).isReliable()


def test_a_new_algorithm_solves_again_what_an_edited_model_has_left(seed):
    with ThreadPoolExecutor(1) as executor:
        solver, edited = Solver(20), Solver()
        events = [
            threshold_event(otd.ParallelFunction(2, 1, one, executor), standard_normal(2))
            for one in (solver, edited)
        ]
        with pytest.raises(OSError, match="licence"):
            seeded(seed, Guided(events[0]))
        solver.capacity = edited.capacity = 3.0
        assert seeded(seed, Guided(events[0])) == seeded(seed, Guided(events[1]))


def test_data_that_are_added_after_an_exception_do_not_hide_an_edit():
    solver = Solver(60)
    event = threshold_event(ot.PythonFunction(2, 1, solver), standard_normal(2))
    algorithm = otd.ConditionalProbability(event)
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    solver.capacity = 3.0
    algorithm.addMeasurement(event.getAntecedent(), [0.0, 0.0], ot.Normal(2))
    with pytest.raises(ValueError, match="no longer gives"):
        algorithm.run()


@pytest.mark.parametrize("cls", [DS, ADS, SDIS, DIS])
def test_a_cap_that_is_lowered_and_raised_again_loses_no_call(cls, seed):
    def study(solver):
        return cls(threshold_event(ot.PythonFunction(2, 1, solver), standard_normal(2)))

    expected = seeded(seed, study(whole := Solver()))
    broken = Solver(fatal=whole.calls // 3)
    algorithm, cap = study(broken), study(broken).getMaximumCallsNumber()
    with pytest.raises(OSError, match="licence"):
        seeded(seed, algorithm)
    assert run(algorithm, MaximumCallsNumber=whole.calls // 2).getCallsNumber() <= whole.calls // 2
    assert figures(run(algorithm, MaximumCallsNumber=cap)) == expected
    assert_one_recheck(broken, whole)


def test_a_solvers_noise_is_no_change(wrapped):
    solver = Solver(60)
    algorithm = Guided(wrapped(solver))
    with pytest.raises(OSError, match="licence"):
        algorithm.run()
    solver.capacity += 1e-4
    assert run(algorithm).isReliable()


def test_the_recheck_goes_with_the_first_new_batch(seed):
    def batches(fatal):
        def margins(sample):
            sizes.append(len(sample))
            if len(sizes) == fatal:
                raise OSError("licence")
            return 3 - np.array(sample)[:, :1]

        sizes, function = [], ot.PythonFunction(2, 1, func_sample=margins)
        algorithm = Guided(threshold_event(function, standard_normal(2)))
        try:
            seeded(seed, algorithm)
        except OSError:
            algorithm.run()
        return sizes

    first, second = batches(0)
    assert batches(2) == [first, second, second + 1]


def test_a_run_that_needs_no_new_call_is_rechecked_too():
    def interrupt(percent):
        if percent > 90:
            raise KeyboardInterrupt

    solver = Solver()
    algorithm = Guided(threshold_event(ot.PythonFunction(2, 1, solver), standard_normal(2)))
    with pytest.raises(KeyboardInterrupt):
        run(algorithm, ProgressCallback=interrupt)
    paid, solver.capacity = solver.calls, 3.0
    with pytest.raises(ValueError, match="no longer gives"):
        run(algorithm, ProgressCallback=None)
    assert solver.calls == paid + 1


def test_only_the_nan_is_asked_for_again(cls, seed):
    whole, broken = Solver(), Solver(fatal=60, outcome=np.nan)
    algorithms = [
        cls(threshold_event(ot.PythonFunction(2, 1, s), standard_normal(2)))
        for s in (whole, broken)
    ]
    with pytest.raises(ValueError, match="NaN"):
        seeded(seed, algorithms[1])
    assert figures(run(algorithms[1])) == seeded(seed, algorithms[0])
    assert_one_recheck(broken, whole)


@pytest.mark.parametrize("cls", [DIS, Guided])
def test_a_run_that_is_stopped_again_and_again_loses_nothing(cls, wrapped, seed):
    whole, cut = Solver(), Solver()
    expected = seeded(seed, small(cls(wrapped(whole))))
    ot.RandomGenerator.SetSeed(seed)
    algorithm = small(cls(wrapped(cut)))
    for limit in (10, 45, 60):
        result = run(algorithm, StopCallback=lambda limit=limit: cut.calls >= limit)
        assert (result.getStatus(), cut.calls) == ("stopped", limit)
    assert figures(run(algorithm, StopCallback=None)) == expected
    assert cut.calls == whole.calls


def test_a_pickle_of_an_interrupted_run_is_tried_again_too(cls, seed):
    def interrupt(percent):
        raise KeyboardInterrupt

    algorithm = cls(formula_event("3 - x0", 3))
    with pytest.raises(KeyboardInterrupt):
        seeded(seed, algorithm, ProgressCallback=interrupt)
    algorithm.setProgressCallback(None)
    twin = pickle.loads(pickle.dumps(algorithm))
    assert figures(run(twin)) == seeded(seed, cls(formula_event("3 - x0", 3)))


def test_another_event_is_not_given_the_old_values():
    algorithm = DS(threshold_event(ot.PythonFunction(2, 1, Solver(fatal=200)), standard_normal(2)))
    with pytest.raises(OSError, match="licence"):
        run(algorithm)
    algorithm.setEvent(formula_event("1"))
    assert run(algorithm).getProbabilityEstimate() == 0


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It turns off x86's vector instructions")
def test_another_processor_finds_its_points_in_the_journal(tmp_path, monkeypatch):
    def paid():
        lines = python("-m", "tests.wrappers.restart", tmp_path, 0, 1, 2).stdout.splitlines()
        assert len(lines) == 18
        return sum(int(line.split()[1]) for line in lines)

    first = paid()
    features = (np._core if hasattr(np, "_core") else np.core)._multiarray_umath.__cpu_dispatch__
    monkeypatch.setitem(os.environ, "OPENBLAS_CORETYPE", "Nehalem")
    monkeypatch.setitem(os.environ, "NPY_DISABLE_CPU_FEATURES", " ".join(features))
    assert paid() <= 0.02 * first


@pytest.mark.parametrize(("cls", "centre"), [(DS, 1.3), (SDIS, 1.3), (DIS, 1.3), (SDIS, 0.0)])
def test_a_slab_that_is_thinner_than_the_rounding(cls, centre):
    output = ot.CompositeRandomVector(formula("x0"), ot.RandomVector(standard_normal(2)))
    event = ot.DomainEvent(output, ot.Interval(centre - 1e-7, centre + 1e-7))
    assert_estimates(cls, event, Phi(centre + 1e-7) - Phi(centre - 1e-7), runs=8)


def test_a_solver_that_asks_for_more_than_the_rounding_gets_it():
    strategy = ot.SafeAndSlow(ot.Brent(1e-12, 1e-12, 0.0, 100))
    result = run(DS(formula_event("2.1234567 - x0", 1), strategy))
    assert result.getProbabilityEstimate() == pytest.approx(Phi(-2.1234567), rel=1e-10)
