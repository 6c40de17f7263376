"""Why a run ended, and what its user must be told."""

from otdirectional._core.estimates.estimate import Doubt, Estimate

COMPLETED = "completed"
ACCURACY_REACHED = "accuracy reached"
MAXIMUM_DRAWS = "maximum draws"
MAXIMUM_CALLS = "maximum calls"
TIME_LIMIT = "time limit"
STOPPED = "stopped"
INTERRUPTED = "interrupted"
MINIMUM_PROBABILITY = "minimum probability"
NOT_HANDED_OVER = "not handed over"
NOT_LEARNED = "not learned"
WAITING = "waiting"
NO_FAILURE = "no failure found"

_CUT_SHORT = {
    MAXIMUM_CALLS: "the call cap was reached. Raise setMaximumCallsNumber",
    TIME_LIMIT: "the time limit was reached. Raise setMaximumTimeDuration",
    STOPPED: "the stop callback asked for it. Let it run longer",
    MINIMUM_PROBABILITY: "the event is rarer than the minimum. Lower setMinimumProbability",
    NOT_HANDED_OVER: "it may not hand over. To go on, call setHandOver(True) and run it again",
    NOT_LEARNED: "it cannot verify an answer, and no other method can take over",
    INTERRUPTED: "it was interrupted by an exception or Ctrl-C. Run it again",
}

_ADVICE = {
    Doubt.FEW_RAYS: (
        "A few rays carry the estimate, so its error bar cannot be trusted. {more}{dis}"
    ),
    Doubt.STALLED: (
        "The levels stalled: the chains hardly moved, or the magnification did not reach 1. Try "
        "more directions, longer chains, conditional sampling or another initial magnification."
    ),
    Doubt.SHORT_STEPS: (
        "The failure set is so thin that the chains hardly move, and one pass can be far off. Set "
        "a target with setMaximumCoefficientOfVariation, or use DirectionalImportanceSampling."
    ),
    Doubt.CUT_OFF: (
        "The radial range cut off mass that may matter. Raise the root strategy's maximum "
        "distance, or give no root strategy. Without one, the probability is below what the "
        "inputs' transformation can resolve."
    ),
    Doubt.UNRESOLVED: (
        "The rays are not resolved: stretches taken as failing hide safe gaps, or the solver ran "
        "out of calls. Try ot.SafeAndSlow with a small step, and a solver with more calls."
    ),
    Doubt.OVERLOOKED: (
        "There is a failure region close to the median inputs that no ray has crossed, so the "
        "estimate may be far too low. Compare with FORM and ot.SubsetSampling.{dis}"
    ),
    Doubt.UNCOVERED: (
        "The density does not cover the failure set, so the estimate may be far too low, and the "
        "call cap leaves no room for the estimator that needs no density. Raise "
        "setMaximumCallsNumber and run again."
    ),
    Doubt.DISAGREEMENT: (
        "The estimate disagrees with the exploration's, so a failure region may be missing. "
        "Raise setMaximumCallsNumber and setExplorationSize."
    ),
    Doubt.DISCREDITED: (
        "Some points contradict the surrogate that was checked, or have yet to be followed up, so "
        "the estimate may be far off, whatever its error bar. Allow more calls and run again."
    ),
    Doubt.GATHERED: (
        "The points with no value gather near failure or fill a region, so they are not missing at "
        "random. See getProbabilityBounds, or use setNaNPolicy('failed') if they mean collapse."
    ),
    Doubt.UNVISITED: (
        "The run has too few values of the model at some level of a discrete input whose "
        "probability could matter, so the estimate may be far too low. Use the guided class with "
        "enough calls, or run each level alone and add the results up by their probabilities."
    ),
    Doubt.SHORT_CURVE: (
        "The curve ends before the smallest probability: the run was cut short, or found no "
        "finite output further out. See getProbabilityRange."
    ),
}


_NO_ESTIMATE = "There is no estimate yet: the 0 only stands in for one."
_WAITING = (
    "The run is waiting for {} points of round {}. Write them out with exportPendingPoints, solve "
    "them, read the results in with importResults, and run the script again. {}"
)


def while_waiting(
    estimate: Estimate, points: int, round_number: int, calls: float | None
) -> list[str]:
    if calls is None:
        rest = "This method takes many rounds, and usually thousands of calls."
    elif calls < 1:
        rest = "If these checks agree with the surrogate, no more calls remain."
    else:
        rest = f"About {float(f'{calls:.2g}'):,.0f} more calls remain after these."
    waiting = _WAITING.format(points, round_number, rest)
    return [waiting] if estimate.probability else [waiting, _NO_ESTIMATE]


def warnings_for(
    estimate: Estimate, status: str, calls: int, failures: int, is_dis: bool = False
) -> list[str]:
    """Return each reason not to trust the estimate, with what to try next."""
    warnings = []
    is_cut = status in _CUT_SHORT
    more = "Let it make more calls." if is_cut else "Raise setMaximumOuterSampling."
    if is_cut:
        warnings.append(f"The run was cut short: {_CUT_SHORT[status]}.")
    if estimate.probability > 0:
        found = (advice for doubt, advice in _ADVICE.items() if doubt in estimate.doubts)
        dis = "" if is_dis else " Or use DirectionalImportanceSampling."
        return warnings + [advice.format(more=more, dis=dis) for advice in found]
    if (failures or not calls) and status != NO_FAILURE:
        return [*warnings, _NO_ESTIMATE]
    limits = "setMaximumOuterSampling or " * (not is_dis) + "setMaximumCallsNumber"
    warnings.append(
        f"No failure found in {calls} model calls: the 0 is not an estimate. Check the event's "
        f"operator and threshold, then raise {limits}."
    )
    return warnings + [_ADVICE[doubt] for doubt in estimate.doubts & {Doubt.CUT_OFF}]
