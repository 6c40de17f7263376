"""A gradient is a paid call: the workers share it, and the journal and the queue keep it."""

import csv
import threading

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional.__main__ import main
from tests.problems import Counter, counted_function, curved_planes, threshold_event
from tests.studies import Guided, assert_near, figures, formula, run, seeded

from .mornings import solve

PROBLEM = curved_planes(20).with_adjoint()


def study(function):
    algorithm = Guided(threshold_event(function, PROBLEM.distribution))
    algorithm.setUseGradient(True)
    return algorithm


def parallel(threads, gradient):
    def model(x):
        return PROBLEM.margin(np.array([x]))

    return otd.ParallelFunction(20, 1, model, threads, gradient=lambda x: gradient(np.array(x)))


@pytest.mark.parametrize("outer", [None, "2 * x0"])
def test_the_first_gradients_run_at_once(outer, threads):
    barrier, count = threading.Barrier(3, timeout=20), iter(range(1000))

    def gradient(x):
        if next(count) < 3:
            barrier.wait()
        return PROBLEM.gradient(x)

    function = parallel(threads, gradient)
    result = run(study(ot.ComposedFunction(formula(outer, 1), function) if outer else function))
    assert (result.isReliable(), result.getGradientCallsNumber()) == (True, next(count))


def test_openturns_gets_the_gradient_in_its_own_layout(threads):
    matrix = [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]
    function = otd.ParallelFunction(2, 3, lambda x: [0, 0, 0], threads, gradient=lambda x: matrix)
    assert np.array(function.gradient([0.0, 0.0])).tolist() == matrix


def test_a_gradient_of_the_wrong_shape_is_named(threads):
    with pytest.raises(ValueError, match=r"20 row\(s\), one for each input"):
        run(study(parallel(threads, lambda x: [1.0, 2.0])))
    with pytest.raises(TypeError, match="gradient must be callable"):
        otd.ParallelFunction(1, 1, abs, threads, gradient=[1.0])


@pytest.mark.parametrize("is_parallel", [False, True])
def test_a_restart_pays_for_no_gradient_again(is_parallel, threads, tmp_path):
    counter = Counter()

    def gradient(x):
        counter.gradients += 1
        return PROBLEM.gradient(x)

    plain = counted_function(PROBLEM.margin, 20, Counter(), gradient=gradient)
    inner = parallel(threads, gradient) if is_parallel else plain
    journals = [otd.JournaledFunction(inner, tmp_path / "journal", "v1") for _ in range(2)]
    first = seeded(1, algorithm := study(journals[0]))
    paid = counter.gradients
    assert paid == algorithm.getResult().getGradientCallsNumber() > 0
    assert (seeded(1, study(journals[1])), counter.gradients) == (first, paid)
    assert len(journals[1].getInputSample()) == first[2]


def test_a_journal_keeps_each_gradient_with_its_parameter(tmp_path):
    counter = Counter()
    product = counted_function(lambda x: x.prod(axis=1), 2, counter, gradient=lambda x: x[::-1])
    function = otd.JournaledFunction(
        ot.ParametricFunction(product, [0], [2.0]), tmp_path / "j", "v1"
    )
    for value in (2.0, 5.0, 2.0):
        function.setParameter([value])
        assert function.gradient([3.0])[0, 0] == value
    assert (counter.gradients, counter.calls) == (2, 0)


def queue(folder):
    names = [f"x{at}" for at in range(20)]
    return otd.QueuedFunction(names, ["g"], folder / "queue", "v1", gradient=True)


def test_a_queue_asks_for_gradients_in_the_round_of_their_points(tmp_path):
    model, rounds = queue(tmp_path), []
    while (result := run(study(queue(tmp_path)))).isWaiting() and len(rounds) < 20:
        ids, points = model.getPendingGradients()
        model.addGradients(ids, [PROBLEM.gradient(x) for x in np.array(points)])
        rounds.append((len(solve(model, PROBLEM.margin)), len(ids)))
    assert all(rounds[0])
    totals = [result.getCallsNumber(), result.getGradientCallsNumber()]
    assert (np.sum(rounds, axis=0).tolist(), result.isReliable()) == (totals, True)
    assert_near(result, PROBLEM.probability)
    assert figures(run(study(queue(tmp_path)))) == figures(result)


def test_gradients_go_out_and_come_in_as_tables(tmp_path):
    model, todo, done = queue(tmp_path), tmp_path / "todo.csv", tmp_path / "done.csv"
    run(study(model))
    model.exportPendingPoints(todo)
    rows = list(csv.reader(todo.read_text().splitlines()))[1:]
    first, *others = [row for row in rows if row[0].startswith("g")]
    columns, slopes = ",".join(f"dg/dx{at}" for at in range(20)), ",".join(map(str, range(20)))
    done.write_text(f"id,g\n{first[0]},1.0\n")
    with pytest.raises(ValueError, match=r"row 2: .* asks for a gradient, with dg/dx0"):
        model.importResults(done)
    done.write_text(f"id,{columns}\n{first[0]},{slopes}\n")
    assert main(["import", str(tmp_path / "queue"), str(done)]) == 0
    done.write_text(f"id,g,{columns}\n{rows[0][0]},7.5\n{others[0][0]},,{slopes}\n")
    assert model.importResults(done) == 2
    assert np.ravel(model.gradient(list(map(float, first[1:])))).tolist() == list(range(20))
    assert np.array(model.getOutputSample()).tolist() == [[7.5]]
    model.giveUpPoints([others[1][0]])
    assert not model.getPendingGradients()[0]
