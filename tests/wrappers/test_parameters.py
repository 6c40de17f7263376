"""The wrappers round a function that has a parameter."""

import copy
import pickle
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.problems import Counter, counted_function

POINTS = [[300.0, 120.0], [280.0, 260.0], [310.0, 390.0], [250.0, 130.0], [290.0, 65.0]]


def plate(thickness, counter=None):
    whole = counted_function(lambda x: x[:, 1] - x[:, 2] / x[:, 0], 3, counter or Counter())
    whole.setInputDescription(["t", "R", "L"])
    return ot.ParametricFunction(whole, [0], [thickness])


def assert_is_plate(function, thickness):
    assert np.array_equal(function(POINTS), plate(thickness)(POINTS))


@pytest.fixture(params=["journal", "parallel", "both"])
def wrap(request, tmp_path):
    def wrapped(function):
        if request.param != "journal":
            function = otd.ParallelFunction(2, 1, function, executor)
        if request.param != "parallel":
            function = otd.JournaledFunction(function, tmp_path / "plate.sqlite", "plate")
        return function

    with ThreadPoolExecutor(1) as executor:
        yield wrapped


def test_the_parameter_can_be_set(wrap):
    function = wrap(plate(1.0))
    assert_is_plate(function, 1.0)
    plain, deep = ot.Function(function), copy.deepcopy(function)
    function.setParameter([1.3])
    plain.setParameter([2.0])
    for one, thickness in ((function, 1.3), (plain, 2.0), (deep, 1.0), (wrap(plate(1.6)), 1.6)):
        assert_is_plate(one, thickness)
    assert list(function.getInputDescription()) == ["R", "L"]
    assert np.ravel(function.gradient(POINTS[0])) == pytest.approx([1, -1 / 1.3], rel=1e-4)


def test_a_function_with_no_parameter_refuses_one(wrap):
    with pytest.raises(ValueError, match="ParametricFunction"):
        wrap(ot.SymbolicFunction(["r", "s"], ["r - s"])).setParameter([1.3])


def test_one_file_serves_a_sweep(tmp_path):
    counter, path = Counter(), tmp_path / "plate.sqlite"
    for thickness in (1.0, 1.3, 1.0, 1.3):
        function = otd.JournaledFunction(plate(thickness, counter), path, "plate")
        assert_is_plate(function, thickness)
    assert counter.calls == 2 * len(POINTS) + 3
    assert function.getOutputSample() == plate(1.3)(function.getInputSample())
    assert len(function.getInputSample()) == len(POINTS)
    with closing(sqlite3.connect(path)) as file:
        assert file.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_pickle_keeps_the_parameter(tmp_path):
    whole = ot.SymbolicFunction(["t", "R", "L"], ["R - L / t"])
    function = otd.JournaledFunction(ot.ParametricFunction(whole, [0], [1.0]), tmp_path / "j", "p")
    function.setParameter([1.3])
    assert_is_plate(pickle.loads(pickle.dumps(function)), 1.3)


@pytest.mark.parametrize(("thickness", "calls"), [(1.0, 3), (1.3, 5)])
def test_rows_of_format_1_serve_the_parameter_that_gives_them(tmp_path, thickness, calls):
    counter, path = Counter(), tmp_path / "plate.sqlite"
    otd.JournaledFunction(ot.PythonFunction(2, 1, plate(1.0)), path, "plate")(POINTS)
    assert len(otd.JournaledFunction(plate(thickness), path, "plate").getInputSample()) == 5
    for _ in range(2):
        function = otd.JournaledFunction(plate(thickness, counter), path, "plate", recheck=False)
        assert_is_plate(function, thickness)
    assert counter.calls == calls
    assert function.getOutputSample() == plate(thickness)(function.getInputSample())


def test_a_parameter_changed_behind_the_wrapper_is_followed_but_never_journaled(tmp_path):
    model = plate(1.0)
    with ThreadPoolExecutor(1) as executor:
        parallel = otd.ParallelFunction(2, 1, model, executor)
        model.setParameter([1.3])
        assert_is_plate(parallel, 1.3)
        with pytest.raises((ValueError, RuntimeError), match="outermost"):
            otd.JournaledFunction(parallel, tmp_path / "plate.sqlite", "plate")(POINTS)


def test_a_timeout_may_be_huge():
    with ThreadPoolExecutor(1) as executor:
        assert otd.ParallelFunction(2, 1, sum, executor, timeout=1e300)([1.0, 2.0])[0] == 3
