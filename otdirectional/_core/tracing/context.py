"""What every step of a method works with."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import Model
from otdirectional._core.tracing.tracer import Tracer


@dataclass(frozen=True)
class Context:
    """All that a step may use besides its state. Only these three change in place."""

    model: Model
    tracer: Tracer
    rng: np.random.Generator
