"""The concrete class behind an OpenTURNS interface object.

Some concrete classes have no Python counterpart. ``getImplementation`` then returns an opaque
pointer, which leaks and says so on the terminal, so the common ones are recognised otherwise.
"""

from typing import Any

import openturns as ot


def kind_of(interface: Any) -> str:
    """The class name, or "" for a class that Python does not know."""
    return str(getattr(interface.getImplementation(), "getClassName", str)())


def evaluation_kind(evaluation: ot.Evaluation) -> str:
    """Return the class name, read through a study since a repr spells out every number."""
    study = ot.Study()
    study.add("evaluation", evaluation)
    return str(study.getObject("evaluation").getClassName())


def event_kind(event: ot.RandomVector) -> str:
    try:
        event.getOperator()
    except RuntimeError:
        return kind_of(event)
    return "ThresholdEvent"
