"""The estimate and variance of SDIS (Cheng, Papaioannou, Lu, Zhang and Wang, 2023).

With P_1 the probability at the first magnification, and rays that fail at sigma_i,

    P = P_1 prod S_i,    S_i = E[m(A, sigma_i+1) / m(A, sigma_i)].

``level_weights`` has the ratio inside the mean, and ``genealogy`` the variance of the product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.table import Stretches
from otdirectional._core.tracing.tracer import ERROR_PER_TOLERANCE, TOLERANCE
from otdirectional._core.weights import effective_size

from .estimate import FEW_RAYS, Doubt, Estimate
from .findings import Findings
from .genealogy import Genealogy
from .independent_rays import root_variance
from .level_weights import log_mass_ratio, selection_bias

# With fewer first-level ancestors than this, in effect, the variance has nothing to rest on.
_FEW_FAMILIES = 2.0
# Fewer passes than this say too little of their own spread.
PASSES_FOR_A_SPREAD = 4
# With this many effective rays over all passes, no single pass's few rays matter.
_MANY_RAYS = 10 * FEW_RAYS
# These are the measured calls for a relative error of 1, per squared decade of the probability.
SUBSET_UNIT_CALLS, SDIS_UNIT_CALLS = 34.0, 200.0


def first_probability(failures: int, draws: int) -> tuple[float, float]:
    """P_1 and its relative variance, when the last of ``draws`` points is the last failure.

    Haldane's (1945) estimate is unbiased under this stopping rule; failures / draws is not.
    """
    probability = (failures - 1) / (draws - 1)
    return probability, (1 - probability) / max(failures - 2, 1)


def level_ratio(found: Stretches, law: RadialLaw, sigma: float, rays: int) -> float:
    """S_i, from the stretches of ``rays`` rays that were drawn under ``law``."""
    mean = float(np.exp(log_mass_ratio(found, law, sigma)).sum() / rays)
    return mean / (1 + selection_bias(found, law, sigma))


def shares_at_width_one(found: Stretches, law: RadialLaw, probability: float, rays: int) -> Array:
    """Each stretch's part of P, given the ``probability`` of failure under ``law``."""
    return probability * np.exp(log_mass_ratio(found, law, 1.0)) / rays


@dataclass(frozen=True)
class Factor:
    """A level as results show it. ``span`` has the run's call counts at its start and end."""

    sigma: float
    threshold: float
    ratio: float
    variance: float
    acceptance: float
    calls: int
    span: tuple[float, float] = (0, np.inf)


@dataclass(frozen=True)
class Passes:
    """What SDIS reports of its passes.

    ``independent_variance`` is the paper's, which takes all samples as independent. ``factors`` are
    the last pass's.
    """

    count: int
    independent_variance: float
    factors: tuple[Factor, ...] = ()
    notes: tuple[str, ...] = ()


def with_passes(estimate: Estimate, **changes: Any) -> Estimate:
    return replace(estimate, findings=Findings.of(replace(estimate.findings[Passes], **changes)))


def pass_estimate(rays: Rays, genealogy: Genealogy, final: bool) -> Estimate:
    """The sum of the shares. Before the ``final`` level, its error is taken as 100 % or more."""
    total = min(float(rays.share.sum()), 1.0)
    few = effective_size(rays.share) < FEW_RAYS or genealogy.survivors < _FEW_FAMILIES
    variance = genealogy.variance if final else max(genealogy.variance, 1.0)
    return Estimate(
        total,
        variance * total**2 + root_variance(ERROR_PER_TOLERANCE * TOLERANCE, total),
        rays,
        freedom=genealogy.freedom,
        doubts=frozenset({Doubt.FEW_RAYS} if few else ()),
        findings=Findings.of(Passes(1, genealogy.independent_variance * total**2)),
    )


def pool(passes: Sequence[Estimate]) -> Estimate:
    """The mean of independent passes, with the levels of the last one."""
    count = len(passes)
    if count == 1:
        return passes[0]
    values = np.array([one.probability for one in passes])
    within = sum(one.variance for one in passes) / count**2
    between = float(values.var(ddof=1)) / count
    rays = Rays.join([one.rays for one in passes]).scaled(1 / count)
    # A weakness of one pass in many is averaged out; one that most passes share is not.
    doubts = {doubt for doubt in Doubt if 2 * sum(doubt in one.doubts for one in passes) > count}
    if effective_size(rays.share) >= _MANY_RAYS:
        doubts.discard(Doubt.FEW_RAYS)
    if count >= PASSES_FOR_A_SPREAD:
        doubts.discard(Doubt.SHORT_STEPS)
    own = [one.findings.get(Passes) or Passes(1, 0.0) for one in passes]
    independent = sum(one.independent_variance for one in own) / count**2
    return Estimate(
        float(values.mean()),
        max(within, between) if count >= PASSES_FOR_A_SPREAD else within,
        rays,
        draws=sum(one.draws for one in passes),
        freedom=sum(one.freedom for one in passes),
        doubts=frozenset(doubts),
        findings=Findings.of(Passes(count, independent, own[-1].factors)),
    )
