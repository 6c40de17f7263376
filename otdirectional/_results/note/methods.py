"""Each method in a paragraph, with its authors."""

_CHECKED = (
    "The {guide} is then frozen, and the real model is called at random checks. The estimate "
    "is the {guide}'s probability plus the checks' weighted corrections, which is unbiased "
    "however wrong the {guide} is. This is the metamodel-based importance sampling of "
    "Dubourg, Sudret and Deheeger (2013), written as a difference."
)
_GUIDES = {
    "surrogate": "A Gaussian process is fitted to the model's calls, as a surrogate.",
    "cheap model": (
        "A cheap model is calibrated on some calls of the real one, and sampled by subset "
        "simulation (Au and Beck, 2001)."
    ),
}
_DIS = (
    "Directional importance sampling (Bjerager, 1988) traces rays from the origin of the "
    "standard space, drawn from a density that an exploration has fitted to the failure "
    "regions. Where no such density will do, it falls back on sequential passes or on subset "
    "simulation (Au and Beck, 2001)."
)
_BY_CLASS = {
    "DirectionalSampling": (
        "Directional sampling (Bjerager, 1988) traces rays in random directions of the standard "
        "space, and takes the mean of their exact probabilities of failure."
    ),
    "AdaptiveDirectionalStratification": (
        "Adaptive directional stratification (Munoz Zuniga, Garnier, Remy and de Rocquigny, 2012) "
        "divides the directions into quadrants. A first stage learns where failure lies, and a "
        "second shares its rays among the quadrants accordingly."
    ),
    "SequentialDirectionalImportanceSampling": (
        "Sequential directional importance sampling (Cheng, Papaioannou, Lu, Zhang and Wang, "
        "2023) starts with the inputs' scatter magnified, where failure is common. It shrinks "
        "that step by step, and multiplies the ratios that directional samples give."
    ),
    "DirectionalImportanceSampling": _DIS,
}
_QUESTIONS = {
    "ExceedanceCurve": "The same checks give an estimate at every threshold.",
    "FragilityCurve": (
        "Each band of the parameter has checks of its own. Within a band, the curve has the "
        "guide's shape."
    ),
    "DesignOptimization": (
        "The design is optimised on the surrogate, and each constraint is checked there."
    ),
    "ConditionalProbability": (
        "Given data, the probability is a ratio of two integrals of their likelihood (Straub, "
        "2011), each with checks of its own."
    ),
    "LifetimeProbability": (
        "A check is a whole life, whose instants are solved in order of doubt to a random depth. "
        "Between the checked times, and for the hazard, the shape is the surrogate's."
    ),
}
_INTERVAL = "The interval takes the estimate as log-normal, with Student's widening."


def method_text(method: str, guide: str | None) -> str:
    """Describe a class's run. ``guide`` is None if rays gave the estimate."""
    name = method.partition(",")[0]
    if guide is None:
        handed_over = f"No surrogate would do, so the run was handed over. {_DIS}"
        return f"{_BY_CLASS.get(name, handed_over)} {_INTERVAL}"
    texts = _GUIDES[guide], _CHECKED.format(guide=guide), _QUESTIONS.get(name), _INTERVAL
    return " ".join(filter(None, texts))
