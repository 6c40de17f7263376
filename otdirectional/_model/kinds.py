"""The concrete class behind an OpenTURNS interface object.

Some concrete classes have no Python counterpart. ``getImplementation`` then returns an opaque
pointer, which leaks and says so on the terminal, so the common ones are recognised otherwise.
"""

import re
from collections.abc import Iterator
from typing import Any

import openturns as ot


def kind_of(interface: Any) -> str:
    """The class name, or "" for a class that Python does not know."""
    return str(getattr(interface.getImplementation(), "getClassName", str)())


def evaluation_kind(evaluation: ot.Evaluation) -> str:
    match = re.match(r"(?:class=)?(\w+)", repr(evaluation))
    return match.group(1) if match else ""


def event_kind(event: ot.RandomVector) -> str:
    try:
        event.getOperator()
    except RuntimeError:
        return kind_of(event)
    return "ThresholdEvent"


def descendants(cls: type[Any]) -> Iterator[type[ot.OpenTURNSPythonFunction]]:
    for child in cls.__subclasses__():
        yield child
        yield from descendants(child)
