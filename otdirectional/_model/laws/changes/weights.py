"""The weights of a table's values or of a mixture's components, as parameters.

OpenTURNS does not list them among a joint law's parameters. When one weight rises, the others fall
in proportion, so its derivative is P(failure | that state) - P(failure | any other).
"""

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._model.laws.maps.discrete import is_table
from otdirectional._model.laws.maps.tails import tails_of
from otdirectional._model.openturns.kinds import kind_of
from otdirectional._model.openturns.samples import log_density

from .differences import NoScore

# A table of more values than this is a sample, whose weights nobody chose.
_MOST_WEIGHTS = 100
_NO_OTHER_STATE = "its state has a probability of 0 or 1, so the run has nothing to compare it with"


def weights_of(law: ot.Distribution) -> dict[str, float]:
    """Return a marginal's weights by name, or none if it is neither a table nor a mixture."""
    if is_table(law):
        name, weights = "probabilities", np.array(law.getProbabilities())
    elif kind_of(law) == "Mixture":
        name, weights = "w", np.array(law.getImplementation().getWeights())
    else:
        return {}
    if len(weights) > _MOST_WEIGHTS:
        return {}
    return {f"{name}_{at}": weight for at, weight in enumerate(weights / weights.sum())}


def weight_scores(law: ot.Distribution, values: Array) -> list[Array | NoScore]:
    """Return the score of each weight at ``values`` (points,), with shape (points, 1)."""
    weights = list(weights_of(law).values())
    if not weights:
        return []
    if is_table(law):
        memberships = np.array(law.getImplementation().getX()) == values
    else:
        logs = _component_logs(law, values, np.isin(values, tails_of(law).atoms))
        with np.errstate(invalid="ignore"):
            memberships = np.nan_to_num(special.softmax(logs, axis=0))
    return [
        (own[:, None] - weight) / (weight * (1 - weight))
        if 0 < weight < 1
        else NoScore(_NO_OTHER_STATE)
        for own, weight in zip(memberships, weights, strict=True)
    ]


def is_mixed(law: ot.Distribution) -> bool:
    """Return whether the law is a mixture of continuous and discrete laws, with some of each."""
    if kind_of(law) != "Mixture" or law.isContinuous() or law.isDiscrete():
        return False
    parts = law.getImplementation().getDistributionCollection()
    return all(part.isContinuous() or part.isDiscrete() or is_mixed(part) for part in parts)


def log_mass_or_density(law: ot.Distribution, values: Array, is_atom: Array) -> Array:
    """Return a marginal's log probability where ``is_atom``, and its log density elsewhere."""
    if is_mixed(law):
        return np.asarray(np.logaddexp.reduce(_component_logs(law, values, is_atom), axis=0))
    return np.where(is_atom == law.isDiscrete(), log_density(law, values), -np.inf)


def _component_logs(mixture: ot.Distribution, values: Array, is_atom: Array) -> Array:
    """Return the log of each component's term, with shape (components, points)."""
    made = mixture.getImplementation()
    weights = np.array(made.getWeights())
    logs = [log_mass_or_density(part, values, is_atom) for part in made.getDistributionCollection()]
    return np.asarray(np.log(weights / weights.sum())[:, None] + logs)
