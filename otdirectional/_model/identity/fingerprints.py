"""A digest of all that a live object holds.

What cannot be read, such as a handle or an object with pickling hooks, counts by its identity.
"""

import collections
import copyreg
import functools
import hashlib
import pathlib
import pickle
from collections.abc import Hashable
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np
import openturns as ot

# With any of these, an object may hold, or its copy be given, more than its attributes show.
_HOOKS = frozenset(
    f"__{name}__"
    for name in (
        *("new", "deepcopy", "reduce", "reduce_ex", "getstate", "setstate"),
        *("getnewargs", "getnewargs_ex", "getattr", "getattribute"),
    )
)
# The pickles of these types are known to be complete.
_PLAIN_DATA = frozenset(
    {
        *(complex, range, slice, functools.partial, SimpleNamespace, type(pathlib.Path())),
        *(collections.OrderedDict, collections.defaultdict, collections.deque),
        *(np.ndarray, *np.sctypeDict.values()),
    }
)


def identity(value: object) -> Hashable:
    """Return a key that is equal for two live values only if they are one thing."""
    if type(value) is MethodType:
        return identity(value.__func__), id(value.__self__)
    if type(value) is FunctionType and not (
        value.__closure__ or value.__defaults__ or value.__kwdefaults__ or vars(value)
    ):
        # Such a function is its code and its module, so two unpickled lambdas can be one.
        return value.__code__, id(value.__globals__)
    return id(value)


class Fingerprints:
    """Digests that can be compared with one another."""

    def __init__(self) -> None:
        self._serials: dict[Hashable, tuple[int, object]] = {}

    def of(self, value: object) -> Hashable:
        digest = hashlib.sha256()
        try:
            _Walker(SimpleNamespace(write=digest.update), self).dump(value)
        except RecursionError:
            return id(value)
        return digest.digest()

    def serial(self, value: Any) -> int:
        # Copies of an OpenTURNS interface share its implementation until one of them is changed.
        is_interface = type(value) in (ot.Function, ot.Distribution, ot.Sample, ot.Matrix)
        key: Any = (type(value), value.getId()) if is_interface else identity(value)
        # The value is kept, so that no other takes its address.
        return self._serials.setdefault(key, (len(self._serials), value))[0]


class _Walker(pickle.Pickler):
    """Pickle only serves as a fast walk through containers. It never runs a hook of the user's."""

    def __init__(self, file: Any, fingerprints: Fingerprints) -> None:
        super().__init__(file, protocol=5)
        self._fingerprints = fingerprints

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if value is tuple or kind in _PLAIN_DATA or issubclass(kind, np.dtype):
            return NotImplemented
        if kind is MethodType:
            return tuple, ("method", value.__func__, value.__self__)
        if kind is ot.Point:
            return tuple, ("point", list(value))
        if _shows_all_it_holds(value):
            return NotImplemented
        return tuple, (self._fingerprints.serial(value),)


def _shows_all_it_holds(value: object) -> bool:
    """Say whether the attributes are the whole state, which is never so for a class in C."""
    bases = type(value).__mro__[:-1]
    return (
        bool(bases)
        and type(value) not in copyreg.dispatch_table
        and all(_HOOKS.isdisjoint(vars(base)) and base.__module__ != "builtins" for base in bases)
        and _HOOKS.isdisjoint(getattr(value, "__dict__", ()))
    )
