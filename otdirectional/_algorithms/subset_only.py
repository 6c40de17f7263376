"""The accessors of ``ot.SubsetSampling`` that mean nothing for SDIS. Each says what to use."""

from collections.abc import Callable
from typing import Any, NoReturn

_LEVELS = "Its levels follow the spread of the weights: see setWeightsCoefficientOfVariation."
_MOVES = "Its moves tune their own step: see setChainLength and getAcceptanceRatePerStep."
_FIRST = "Its first level draws magnified points: see setInitialMagnification."
_GAMMA = "The result's getCoefficientOfVariation includes the correlation of the chains."


def _refusal(setting: str, advice: str) -> Callable[..., NoReturn]:
    def refuse(self: Any, *arguments: Any) -> NoReturn:
        raise NotImplementedError(f"SDIS has no {setting}. {advice}")

    refuse.__doc__ = f"Refuse: SDIS has no {setting}.\n\n{advice}"
    return refuse


class SubsetOnly:
    """Refusals, in place of an AttributeError that would say nothing."""

    getConditionalProbability = setConditionalProbability = _refusal(
        "conditional probability", _LEVELS
    )
    getProposalRange = setProposalRange = _refusal("proposal range", _MOVES)
    getInitialExperiment = setInitialExperiment = _refusal("initial experiment", _FIRST)
    getGammaPerStep = _refusal("correlation factor for each step", _GAMMA)
