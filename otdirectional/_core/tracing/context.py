"""What every step of a method works with."""

from dataclasses import dataclass, field

import numpy as np

from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import Model
from otdirectional._core.tracing.tracer import Tracer


@dataclass(frozen=True)
class Context:
    """All that a step may use besides its state. Only the first three change in place."""

    model: Model
    tracer: Tracer
    rng: np.random.Generator
    scenarios: Scenarios = field(default_factory=Scenarios)
