"""OpenTURNS' version, and those of its ``ResourceMap`` defaults that the user has changed."""

import re
import sys
from platform import python_version
from typing import Any

import openturns as ot

# OpenTURNS ships with these values, so any other value is the user's choice.
SHIPPED: dict[str, float] = {
    "SimulationAlgorithm-DefaultBlockSize": 1,
    "SimulationAlgorithm-DefaultMaximumOuterSampling": 1000,
    "SimulationAlgorithm-DefaultMaximumCoefficientOfVariation": 0.1,
    "SubsetSampling-DefaultMaximumOuterSampling": 10000,
    "AdaptiveDirectionalStratification-DefaultMaximumStratificationDimension": 3,
    "AdaptiveDirectionalStratification-DefaultNumberOfSteps": 2,
    "ProbabilitySimulationResult-DefaultConfidenceLevel": 0.95,
    "RootStrategy-DefaultMaximumDistance": 8.0,
    "RootStrategy-DefaultStepSize": 1.0,
    "Solver-DefaultAbsoluteError": 1e-5,
    "Solver-DefaultRelativeError": 1e-5,
    "Solver-DefaultResidualError": 0.0,
    "Solver-DefaultMaximumFunctionEvaluation": 100,
}


def openturns_version() -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", ot.__version__)[:2])


def versions() -> dict[str, str]:
    """Return the versions of all that a result depends on."""
    names = "otdirectional", "openturns", "numpy", "scipy"
    return {name: sys.modules[name].__version__ for name in names} | {"python": python_version()}


def default(key: str, ours: float | None = None) -> Any:
    """The user's value if it is not the shipped one, and else ``ours``, if we have one."""
    shipped = value = SHIPPED[key]
    if ot.ResourceMap.HasKey(key):
        is_whole = isinstance(shipped, int)
        value = int(ot.ResourceMap.Get(key)) if is_whole else ot.ResourceMap.GetAsScalar(key)
    return ours if value == shipped and ours is not None else value


def default_root_strategy() -> ot.RootStrategy | None:
    """Return OpenTURNS' default strategy if the user has changed its settings, else None."""
    keys = [key for key in SHIPPED if key.startswith(("RootStrategy", "Solver"))]
    is_changed = any(default(key) != SHIPPED[key] for key in keys)
    return ot.RootStrategy(ot.SafeAndSlow()) if is_changed else None
