"""The estimate and variance of ADS (Munoz Zuniga, Garnier, Remy and de Rocquigny, 2011).

A stage has K strata of equal probability, and n_k units in stratum k. With s_k^2 their variance,

    P ~ sum_k mean_k / K,    Var ~ sum_k s_k^2 / (K^2 n_k).

Every stage samples every stratum, so each is unbiased whatever allocation the earlier ones chose.
So is their weighted mean, apart from the per cent or so that stopping on a target adds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import Array

from .batches import Batch
from .estimate import Estimate
from .independent_rays import weighted_mean


@dataclass(frozen=True)
class StratifiedSample:
    """The units of one stage, the stratum of each, and how much one counts among the stages."""

    batch: Batch
    strata: Array
    strata_count: int
    unit_weight: float


def stratified_mean(stages: Sequence[StratifiedSample]) -> Estimate:
    """Apply the module's formula to each stage, and take the weighted mean of the stages."""
    stage_weights = np.array([stage.unit_weight * len(stage.strata) for stage in stages])
    weights = []
    strata = []
    first_stratum = 0
    for stage, share in zip(stages, stage_weights / stage_weights.sum(), strict=True):
        weights.append(share / (stage.strata_count * np.bincount(stage.strata)[stage.strata]))
        strata.append(first_stratum + stage.strata)
        first_stratum += stage.strata_count
    batch = Batch.join([stage.batch for stage in stages])
    return weighted_mean(batch, np.concatenate(weights), np.concatenate(strata))
