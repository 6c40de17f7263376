"""What a run leaves in its result."""

from dataclasses import dataclass, field
from typing import Any

import openturns as ot

from otdirectional._core.estimates.findings import Findings
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._storage.codec import stored


@stored
@dataclass(frozen=True)
class Record:
    """What a run leaves besides OpenTURNS' own fields.

    Rows of ``history`` are (calls, estimate, variance, degrees of freedom). ``law`` is the one to
    which the run has been reweighted. ``provenance`` has its settings, seeds and versions.
    """

    method: str
    status: str
    warnings: list[str]
    calls: int
    nan_points: int
    freedom: float
    rays: Rays
    clip: float
    pinned: dict[int, float]
    history: Array
    findings: Findings
    grid: float | None = None
    law: ot.Distribution | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    gradients: int = 0
    cheap_calls: int = 0
