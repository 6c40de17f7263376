"""Finds out whether OpenTURNS can transform a law in useful time.

It integrates the conditional laws that it has no formula for. One point can then take hours, and
nothing interrupts it. So such a law is first tried in a process of its own.
"""

import contextlib
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot

from otdirectional._core.clock import ask_for_time
from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of

from .base import Map

# A law is too slow if this many points take _SECONDS, since a printed result maps thousands.
_POINTS = 8
_SECONDS = 3
# A trial that takes more seconds than this shows an overloaded machine, and gives no verdict.
_PATIENCE = 60
_TRIAL = f"""
import faulthandler, pickle, sys
law = pickle.load(sys.stdin.buffer)
print("loaded", flush=True)
faulthandler.dump_traceback_later({_SECONDS}, exit=True)
try:
    transformation = law.getInverseIsoProbabilisticTransformation()
    for row in range({_POINTS}):
        transformation([row / {_POINTS} - 0.4] * law.getDimension())
except Exception:
    pass
print("done", flush=True)
"""
# A law with one of these holds others, whose conditional laws it may have to integrate.
_HOLDING = "getDistribution", "getDistributionCollection", "getConditionedDistribution"
TOO_SLOW = (
    "OpenTURNS integrates its conditional laws numerically, which takes too long. Describe it as a "
    "JointDistribution of marginals and a copula, or put its construction in the model"
)


def has_formulas(law: ot.Distribution) -> bool:
    """Whether its conditional laws are known to be quick."""
    made = law.getImplementation()
    if law.getDimension() == 1 or isinstance(made, ot.Normal | ot.Student):
        return True
    if kind_of(law) == "JointDistribution":
        return has_formulas(made.getCore())
    if kind_of(law) == "Mixture":
        return all(map(has_formulas, made.getDistributionCollection()))
    is_own = "computeConditionalCDF" in vars(type(made))
    is_pair = law.getDimension() == 2 and law.isCopula()
    return (is_own or is_pair) and not any(hasattr(made, name) for name in _HOLDING)


def is_too_slow(law: ot.Distribution) -> bool:
    """Try the law in another process.

    Returns False if there is no verdict: the law may not pickle, or this Python may be embedded.
    """
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return False
    script = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}{_TRIAL}"
    with contextlib.suppress(OSError, RuntimeError, TypeError, subprocess.SubprocessError):
        command = [sys.executable, "-c", script]
        given = pickle.dumps(law)
        said = subprocess.run(command, input=given, capture_output=True, timeout=_PATIENCE).stdout
        return b"loaded" in said and b"done" not in said
    return False


class Paced(Map):
    """A map that may be slow, taken a few points at a time so that a time limit reaches it."""

    is_native = False

    def __init__(self, inner: Map) -> None:
        self._inner = inner
        self.faults = inner.faults

    def to_physical(self, points: Array, clip: float) -> Array:
        physical = np.empty(points.shape)
        for start in range(0, len(points), _POINTS // 2):
            ask_for_time()
            rows = slice(start, start + _POINTS // 2)
            physical[rows] = self._inner.to_physical(points[rows], clip)
        return physical

    def to_standard(self, physical: Array) -> Array:
        return self._inner.to_standard(physical)

    @property
    def unresolved(self) -> float:
        return self._inner.unresolved
