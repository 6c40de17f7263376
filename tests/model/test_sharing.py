"""Two models are called as one when that is certain, and only then."""

import copy
import cProfile
import functools
import itertools
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._model.events import margins
from otdirectional._model.identity import comparison, fingerprints
from otdirectional._model.openturns.formulas import apply_outer, is_formula
from otdirectional._wrappers import workers
from tests.model.test_events import BOTH, above, below, output
from tests.model.test_parts import BOX, assert_read, read
from tests.problems import Counter, counted_function
from tests.studies import DS, Guided, Phi, assert_estimates, formula, run

POINT = np.array([[1.0, 2.0]])
CALLS = []
SOLVERS = {}


def solve(x, gain=1.0):
    CALLS.append(1)
    return [gain * x[0], gain * x[1]]


def closure(gain):
    gains = np.array([gain])
    return lambda x: solve(x, gains[0])


class Solver:
    def __init__(self, gain):
        self.data = {"gains": np.array([gain]), "point": ot.Point([gain]), "scale": np.float64(1)}

    def __call__(self, x):
        return solve(x, self.data["gains"][0])

    def run(self, x):
        return self(x)


class Slotted:
    __slots__ = ("gain",)

    def __init__(self, gain):
        self.gain = gain

    def __call__(self, x):
        return solve(x, self.gain)


class Forgetful(Solver):
    def __getstate__(self):
        return {}

    def __deepcopy__(self, memo):
        return self


class Registered:
    """Holds nothing: its solver is filed under its address."""

    def __init__(self, gain):
        SOLVERS[id(self)] = gain

    def __call__(self, x):
        return solve(x, SOLVERS[id(self)])


class RegisteredCopies(Registered):
    def __deepcopy__(self, memo):
        return type(self)(SOLVERS[id(self)])


class Holder:
    def __init__(self, inner):
        self.inner = inner

    def __call__(self, x):
        return self.inner(x)


class Subclass(ot.OpenTURNSPythonFunction):
    def __init__(self, gain):
        super().__init__(2, 2)
        self.setOutputDescription(["a", "b"])
        self.gain = gain

    def _exec(self, x):
        return solve(x, self.gain)


class Delegating(Subclass):
    base = Subclass(0.0)

    def __init__(self, gain):
        super().__init__(gain)
        self.getInputDimension = self.base.getInputDimension


def python(model):
    return ot.PythonFunction(2, 2, model)


def marginals(*functions):
    return ot.UnionEvent([above(f.getMarginal(i), 0) for f in functions for i in (0, 1)])


def calls_per_point(event):
    CALLS.clear()
    margins.EventMargin(ot.RandomVector(event), None)
    assert not CALLS, "deciding called the model"
    read(event, POINT)
    return len(CALLS)


def repickled(value):
    pytest.importorskip("dill")
    return pickle.loads(pickle.dumps(value))


@pytest.fixture(scope="module")
def executor():
    with ThreadPoolExecutor(1) as pool:
        yield pool


MODELS = {
    "closure": lambda gain: python(closure(gain)),
    "default": lambda gain: python(lambda x, gain=gain: solve(x, gain)),
    "globals": lambda gain: python(eval("lambda x: solve(x, g)", {"solve": solve, "g": gain})),
    "partial": lambda gain: python(functools.partial(solve, gain=gain)),
    "instance": lambda gain: python(Solver(gain)),
    "method": lambda gain: python(Solver(gain).run),
    "slots": lambda gain: python(Slotted(gain)),
    "hook": lambda gain: python(Forgetful(gain)),
    "deep hook": lambda gain: python(Holder(Holder(Forgetful(gain)))),
    "subclass": lambda gain: ot.Function(Subclass(gain)),
    "memoize": lambda gain: ot.MemoizeFunction(python(closure(gain))),
    "parameter": lambda gain: ot.ParametricFunction(PARAMETRIC, [2], [gain]),
    "inner step": lambda gain: ot.ComposedFunction(python(closure(gain)), formula(BOTH)),
}
PARAMETRIC = ot.PythonFunction(3, 2, lambda x: solve(x, x[2]))
OTHERS = {
    "registered copies": lambda gain: python(Holder(RegisteredCopies(gain))),
    "linear": lambda gain: ot.LinearFunction([0, 0], [0, 0], ot.Matrix(gain * np.eye(2))),
}
# They differ in the last bit.
GAINS = (1.0, float(np.nextafter(1.0, 2.0)))


@pytest.mark.parametrize("name", MODELS)
def test_marginals_share_their_model(name):
    assert calls_per_point(marginals(MODELS[name](1.0))) == 1


@pytest.mark.parametrize("name", MODELS | OTHERS)
def test_marginals_of_two_models_keep_their_values(name):
    event = marginals(*map((MODELS | OTHERS)[name], GAINS))
    assert read(event, POINT)[1].tolist() == [[-gain * x for gain in GAINS for x in POINT[0]]]


WHOLE = MODELS | {
    "registered": lambda gain: python(Registered(gain)),
    "registered method": lambda gain: python(Registered(gain).__call__),
    "delegating": lambda gain: ot.Function(Delegating(gain)),
}


@pytest.mark.parametrize("name", WHOLE)
def test_two_whole_models_keep_their_values(name):
    first = formula("x0")
    parts = [above(ot.ComposedFunction(first, WHOLE[name](gain)), 0) for gain in GAINS]
    assert read(ot.UnionEvent(parts), POINT)[1].tolist() == [[-gain for gain in GAINS]]


def test_a_model_changed_between_two_marginals_is_two_models():
    solver = Solver(1.0)
    model = python(solver)
    before = model.getMarginal(0)
    solver.data["gains"][0] = 2.0
    event = ot.UnionEvent([above(before, 0), above(model.getMarginal(0), 0)])
    assert read(event, POINT)[1].tolist() == [[-1, -2]]


class Component:
    def __init__(self, solver):
        self.solver = solver

    def __call__(self, x):
        return [self.solver(x)]

    def __getstate__(self):
        return {}


def test_union_of_two_components_whose_pickles_are_alike():
    margins = (lambda x: 4.5 - x[0], lambda x: 3 - x[1])
    parts = [below(ot.PythonFunction(2, 1, Component(margin)), 0) for margin in margins]
    assert_estimates(DS, ot.UnionEvent(parts), 1 - Phi(4.5) * Phi(3))


@pytest.mark.parametrize("name", ["closure", "instance", "method", "hook", "memoize"])
def test_a_model_its_marginals_and_its_compositions_are_one(name):
    model = MODELS[name](1.0)
    parts = [
        above(model.getMarginal(0), 0),
        ot.DomainEvent(output(model), BOX),
        above(ot.ComposedFunction(formula("x0 * x1"), model), 0),
        ot.ThresholdEvent(output(model.getMarginal(1)), ot.Interval(0.0, 1.0)),
    ]
    assert calls_per_point(ot.UnionEvent(parts)) == 1
    assert len(read(ot.UnionEvent(parts[::-1]), POINT)[0].models) == 1


@pytest.mark.parametrize("clone", [repickled, copy.deepcopy])
@pytest.mark.parametrize("name", ["closure", "default", "instance", "subclass", "memoize"])
def test_a_cloned_algorithm_shares_what_it_did(name, clone):
    algorithm = clone(clone(DS(marginals(*map(MODELS[name], GAINS)))))
    margin, parts = read(algorithm.getEvent(), POINT)
    assert len(margin.models) == 2
    assert parts.tolist() == [[-gain * x for gain in GAINS for x in POINT[0]]]


@pytest.mark.parametrize("clone", [repickled, copy.deepcopy])
def test_a_cloned_event_still_shares(clone, executor, tmp_path):
    parallel = otd.ParallelFunction(2, 2, Solver(1.0), executor)
    models = [python(solve), python(lambda x: solve(x)), python(Solver(1.0)), parallel]
    models += [otd.JournaledFunction(m, tmp_path / f"{i}", "a") for i, m in enumerate(models[::3])]
    for model in models:
        assert len(read(clone(marginals(model)), POINT)[0].models) == 1


def test_a_parallel_model_is_still_one_without_its_executor(executor, monkeypatch):
    stored = pickle.dumps(marginals(otd.ParallelFunction(2, 2, solve, executor)))
    monkeypatch.setattr(workers, "_ALIVE", {})
    with pytest.warns(UserWarning, match="without its executor"):
        assert calls_per_point(pickle.loads(stored)) == 1


def test_wrappers_of_two_models_are_two(executor, tmp_path):
    parallel = [otd.ParallelFunction(2, 2, Registered(gain), executor) for gain in GAINS]
    journaled = [otd.JournaledFunction(model, tmp_path / "one", "a") for model in parallel]
    for models in (parallel, journaled):
        assert len(read(marginals(*models), POINT)[0].models) == 2


def test_a_model_too_deep_to_read_counts_by_its_identity():
    nested = functools.reduce(lambda inner, _: Holder(inner), range(20_000), None)
    assert fingerprints.Fingerprints().of(nested) == id(nested)


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or original(*args))
    return calls


def test_cut_sets_look_at_each_model_once_and_read_none(monkeypatch):
    models = [ot.PythonFunction(2, 1, Holder(lambda x, k=k: [x[0] + k])) for k in range(8)]
    cuts = itertools.combinations(models, 3)
    event = ot.UnionEvent([ot.IntersectionEvent([above(m, 5) for m in cut]) for cut in cuts])
    looks = counting(monkeypatch, comparison, "python_model")
    reads = counting(monkeypatch, fingerprints.Fingerprints, "of")
    saves = counting(monkeypatch, ot.Study, "save")
    margin, parts = read(event)
    assert (len(margin.models), parts.shape[1]) == (8, 8)
    assert (len(looks), len(reads), len(saves)) == (8, 0, 0)


def test_many_marginals_are_each_read_once_and_copied_once_in_all(monkeypatch):
    model = ot.PythonFunction(2, 50, Holder(lambda x: [x[0]] * 50))
    event = ot.UnionEvent([above(model.getMarginal(i), 0) for i in range(50)])
    reads = counting(monkeypatch, fingerprints.Fingerprints, "of")
    copies = counting(monkeypatch, copy, "_reconstruct")
    assert len(read(event)[0].models) == 1
    # One copy is of the shell and of the holder.
    assert (len(reads), len(copies)) == (50, 2)


def test_the_dimension_is_not_looked_up_at_each_use(monkeypatch):
    algorithm = DS(marginals(formula(BOTH)))
    walks = counting(monkeypatch, margins, "members_of")
    algorithm.getSamplingStrategy()
    assert not walks


def test_deciding_leaves_the_users_profiler_running():
    with cProfile.Profile():
        before = sys.getprofile()
        assert calls_per_point(marginals(python(solve))) == 1
        assert sys.getprofile() is before


class Locked(Component):
    def __getstate__(self):
        return {"lock": threading.Lock()}


@pytest.mark.parametrize("kind", [Component, Locked])
def test_a_python_level_set_inside_another_domain_is_not_pickled(kind):
    disc = ot.LevelSet(ot.PythonFunction(2, 1, kind(lambda x: x[0] ** 2)), ot.Less(), 1.0)
    assert_read(ot.DomainEvent(output(BOTH), ot.DomainDifference(BOX, disc)), 5)


class Duck:
    """A model that is no OpenTURNSPythonFunction, and whose pickle forgets its bound."""

    bound = 0.0
    getInputDimension = staticmethod(lambda: 2)
    getOutputDimension = staticmethod(lambda: 1)
    getInputDescription = staticmethod(lambda: ["a", "b"])
    getOutputDescription = staticmethod(lambda: ["c"])

    def _exec(self, x):
        return [x[0] - self.bound]

    def _exec_sample(self, sample):
        return [self._exec(x) for x in sample]

    __call__ = _exec

    def __getstate__(self):
        return {}


def test_a_level_set_that_would_be_pickled_leaves_the_domain_a_sign():
    model = Duck()
    model.bound = 1.0
    domain = ot.DomainDifference(BOX, ot.LevelSet(ot.Function(model), ot.Less(), 0.0))
    assert_read(ot.DomainEvent(output(BOTH), domain), 1)


def test_a_model_after_a_formula_is_called_only_where_the_run_counts_it():
    counter = Counter()
    model = ot.ComposedFunction(
        counted_function(lambda x: 3 - x, 2, counter, 2), formula(["x0 + x1", "x0 - x1"])
    )
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    parts = [ot.ThresholdEvent(output.getMarginal(at), ot.Less(), 0.0) for at in (0, 1)]
    assert run(Guided(ot.UnionEvent(parts))).getCallsNumber() == counter.calls


def five_members(counter):
    """Its inputs are a thickness and two loads."""
    loads = np.array([np.cos(np.arange(5) / 4), np.sin(np.arange(5) / 4)])

    def margins(x):
        counter.calls += 1
        return list(3 * x[0] - np.array(x)[1:] @ loads)

    return ot.PythonFunction(3, 5, margins)


def union_of(functions):
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = (ot.CompositeRandomVector(function, inputs) for function in functions)
    return ot.UnionEvent([ot.ThresholdEvent(output, ot.Less(), 0.0) for output in outputs])


@pytest.mark.parametrize("outer", [None, "2 * x0"])
def test_a_parameter_round_each_marginal_shares_the_model(outer, seed):
    counter = Counter()
    whole = five_members(counter)
    parts = [whole.getMarginal(at) for at in range(5)]
    parts = [ot.ComposedFunction(formula(outer, 1), one) if outer else one for one in parts]
    result = run(Guided(union_of(ot.ParametricFunction(one, [0], [1.0]) for one in parts)))
    assert result.getCallsNumber() == counter.calls < 150
    shared = ot.ParametricFunction(whole, [0], [1.0])
    other = run(Guided(union_of(shared.getMarginal(at) for at in range(5))))
    assert result.getProbabilityEstimate() == pytest.approx(other.getProbabilityEstimate(), rel=0.3)


@pytest.mark.parametrize("is_journaled", [False, True])
@pytest.mark.parametrize("cap", [300, 10_000])
def test_runs_that_cannot_be_shared_are_counted(cap, is_journaled, tmp_path):
    counter = Counter()
    whole = five_members(counter)
    whole = otd.JournaledFunction(whole, tmp_path / "journal", "beam") if is_journaled else whole
    parts = (ot.ParametricFunction(whole.getMarginal(at), [0], [1 + at / 9]) for at in range(5))
    result = run(Guided(union_of(parts)), MaximumCallsNumber=cap)
    assert 200 < result.getCallsNumber() == counter.calls <= cap


def test_a_parameter_round_a_formula_before_the_model_leaves_it_the_model():
    counter = Counter()
    whole = ot.ComposedFunction(five_members(counter), formula(["x0", "x1", "x2"], 3))
    parts = [ot.ParametricFunction(whole, [0], [1.0]).getMarginal(at) for at in range(2)]
    parts.append(ot.ParametricFunction(whole.getMarginal(2), [0], [1.0]))
    margin = margins.EventMargin(ot.RandomVector(union_of(parts)), apply_outer)
    assert not any(map(is_formula, margin.models))
