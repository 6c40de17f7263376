"""What a run leaves in its result."""

from dataclasses import dataclass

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
    which the run has been reweighted.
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
