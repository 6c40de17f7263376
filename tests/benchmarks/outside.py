"""The 26 reliability problems of otbenchmark, a test set that this project did not choose."""

import numpy as np
import openturns as ot

from tests.problems import Problem

# Exact values, quadratures and (RP60) Monte Carlo, where otbenchmark's own references are off.
CORRECTED = {
    "RP54": 9.9060e-4,
    "RP60": 0.0448,
    "RP77": 2.6908e-7,
    "RP107": 2.8665e-7,
    "RP111": 8.0351e-7,
}


def outside_problems():
    # otbenchmark 0.2.1 uses a name that OpenTURNS dropped in 1.27.
    ot.ComposedDistribution = ot.JointDistribution
    try:
        import otbenchmark
    except ImportError as error:
        raise SystemExit(
            "This table needs: pip install pandas tqdm matplotlib && "
            "pip install --no-deps otbenchmark==0.2.1"
        ) from error
    return [_convert(problem) for problem in otbenchmark.ReliabilityBenchmarkProblemList()]


def _convert(problem):
    event, name = problem.getEvent(), problem.getName()
    function, threshold = event.getFunction(), event.getThreshold()
    sign = 1.0 if event.getOperator()(0.0, 1.0) else -1.0
    return Problem(
        name,
        lambda x: sign * (np.asarray(function(x))[:, 0] - threshold),
        event.getAntecedent().getDistribution(),
        CORRECTED.get(name, problem.getProbability()),
    )
