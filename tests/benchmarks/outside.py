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

# OpenTURNS 1.28 cannot parse these two problems' formulas, so they are restated here.
RESTATED = {
    "RP77": lambda x: np.where(x[:, 2] <= 5, x[:, 0] - x[:, 1] - x[:, 2], x[:, 2] - x[:, 1]),
    "RP110": lambda x: np.minimum(
        np.where(x[:, 0] <= 3.5, 0.85 - 0.1 * x[:, 0], 4 - x[:, 0]),
        np.where(x[:, 1] <= 2, 2.3 - x[:, 1], 0.5 - 0.1 * x[:, 1]),
    ),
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
        RESTATED.get(name, lambda x: sign * (np.asarray(function(x))[:, 0] - threshold)),
        event.getAntecedent().getDistribution(),
        CORRECTED.get(name, problem.getProbability()),
    )
