"""Whether a result meets a target reliability index."""

from scipy import special

from .subject import Judged, Subject


def verdict(subject: Subject, is_reliable: bool, target_index: float) -> tuple[str, str]:
    """Return "met", "not met", "undecided" or "no verdict", and the reason."""
    target = float(special.ndtr(-target_index))
    text = (
        f"The target is a reliability index of {target_index:g}, or a probability of {target:.2e}."
    )
    if not is_reliable:
        return "undecided", f"{text} The run has warnings, so its interval cannot be relied on."
    reading = f" {subject.at_target(target)}" if subject.at_target else ""
    if not subject.judged:
        return "no verdict", text + reading
    surest = max(subject.judged, key=lambda one: one.lower)
    if surest.lower > target:
        return (
            "not met",
            f"{text} {_figures(surest)} None of that interval meets the target.{reading}",
        )
    worst = max(subject.judged, key=lambda one: one.upper)
    if worst.upper <= target:
        return "met", f"{text} {_figures(worst)} All of that interval meets the target.{reading}"
    advice = "That straddles the target: lower the coefficient of variation, and run again."
    return "undecided", f"{text} {_figures(worst)} {advice}{reading}"


def _figures(one: Judged) -> str:
    index, highest, lowest = -special.ndtri([one.probability, one.lower, one.upper])
    return f"{one.name} is {index:.2f}, with a 95 % interval from {lowest:.2f} to {highest:.2f}."
