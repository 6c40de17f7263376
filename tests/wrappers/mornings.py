"""A queued study's script, and the solver of its points. As a program, it is one morning."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.problems import paper_problems, threshold_event

PROBLEMS = {problem.name: problem for problem in paper_problems()}


def queue(path, inputs=2, outputs=("g",)):
    return otd.QueuedFunction([f"x{at}" for at in range(inputs)], outputs, path, "solver 1")


def solve(model, margin, digits=17):
    """Returns the points."""
    ids, points = model.getPendingPoints()
    if ids:
        values = np.reshape(margin(np.array(points)), (len(ids), -1))
        model.addResults(ids, [[float(f"{y:.{digits}g}") for y in row] for row in values])
    return np.array(points)


def to_the_end(algorithm, *queues, most=150):
    """Each morning has a new ``algorithm()`` and another seed. ``queues`` have their margins."""
    rounds = []
    for _ in range(most):
        ot.RandomGenerator.SetSeed(ot.RandomGenerator.IntegerGenerate(1, 10**6)[0])
        (one := algorithm()).run()
        if not one.getResult().isWaiting():
            return one.getResult(), rounds
        rounds.append(sum(len(solve(*pair)) for pair in queues))
    raise AssertionError(f"It still waits after rounds of {rounds}.")


def morning(path, name, is_curve=False):
    problem = PROBLEMS[name]
    model = queue(path, problem.dimension)
    if is_curve:
        output = ot.CompositeRandomVector(model, ot.RandomVector(problem.distribution))
        return otd.ExceedanceCurve(output, ot.Less(), 1e-6)
    return otd.GuidedDirectionalSampling(threshold_event(model, problem.distribution))


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(time.time_ns() % 10**9)
    algorithm = morning(Path(sys.argv[1]), sys.argv[2], "curve" in sys.argv[3:])
    algorithm.run()
    result = algorithm.getResult()
    print(json.dumps([result.isWaiting(), result.getCallsNumber()]))
