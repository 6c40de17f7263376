"""Find out whether a function gains anything from receiving whole batches."""

import warnings
from xml.etree import ElementTree

import openturns as ot

from otdirectional._model.kinds import descendants
from otdirectional._wrappers.parallel import ParallelEvaluation


def is_vectorized(function: ot.Function) -> bool:
    """Return False if the function holds Python code, all of which works point by point.

    OpenTURNS has no accessor for this, but writes it in a function's saved state.
    """
    try:
        study = ElementTree.fromstring(function.getEvaluation().__getstate__()["xmldata"])
        models = [node.attrib for node in study.findall(".//*[@class='PythonEvaluation']")]
        takes_samples = [_takes_samples(model) for model in models]
    except Exception as error:  # Saving pickles the user's model, which can raise anything.
        warnings.warn(
            f"Cannot tell whether the function is vectorised ({error}), so it will receive one "
            "point at a time. Pass vectorized=True or vectorized=False to choose.",
            stacklevel=3,
        )
        return False
    if any(model.get("name") == ParallelEvaluation.__name__ for model in models):
        warnings.warn(
            "The ParallelFunction is inside another function, so its points are journaled only "
            "when a whole batch has finished. Apply JournaledFunction to it directly.",
            stacklevel=3,
        )
    return not models or any(takes_samples)


def _takes_samples(model: dict[str, str]) -> bool:
    if model["pyObj_has_exec_"] == "true":
        return model["pyObj_has_exec_sample_"] == "true"
    # Only `ot.PythonFunction` sets those flags. A user's subclass is known by its name.
    base = ot.OpenTURNSPythonFunction
    overrides = {
        cls._exec_sample is not base._exec_sample
        for cls in descendants(base)
        if cls.__name__ == model["name"]
    }
    if len(overrides) != 1:
        raise LookupError(f"no single class is named {model['name']}")
    return overrides.pop()
