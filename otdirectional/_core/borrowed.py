"""Lends the user's functions to the records of a run.

A stored record holds plain data alone. So one that needs a function of the user's, such as the map
of a copula, calls it by name, and whoever works with the record lends it meanwhile.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar

from .protocols import Array

Function = Callable[[Array], Array]

_LENT: ContextVar[Mapping[str, Function]] = ContextVar("lent")


@contextlib.contextmanager
def lending(**functions: Function) -> Iterator[None]:
    token = _LENT.set({**_LENT.get({}), **functions})
    try:
        yield
    finally:
        _LENT.reset(token)


def borrowed(name: str) -> Function:
    return _LENT.get()[name]
