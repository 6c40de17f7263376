"""The pickle format: a class name, a format version and a state of plain data.

Stored pickles name ``restore`` in this module, so neither may move. A stored state holds only
built-in containers, NumPy arrays and OpenTURNS objects: ``codec`` turns our records into those.
"""

import copy
import importlib
import pickle
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from .codec import KIND, decoded, encoded
from .compression import compressed
from .migrations import migrated

FORMAT_VERSION = 4

_Self = TypeVar("_Self", bound="Storable")
_CLASSES: dict[str, type["Storable"]] = {}


class Storable:
    """Gives pickle, copy and deepcopy, which OpenTURNS' own would strip of Python attributes."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("otdirectional."):
            _CLASSES[cls.__name__] = cls

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def _load(self, state: dict[str, Any]) -> None:
        """Initialise a blank instance."""
        raise NotImplementedError

    def _added(self) -> dict[str, Any]:
        """The public attributes that a user or a subclass has added."""
        added = {key: value for key, value in vars(self).items() if key[0] != "_" and key != "this"}
        return {"attributes": added}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        cls = type(self)
        # A user's subclass is stored by reference, as pickle usually does.
        kind = cls.__name__ if _CLASSES.get(cls.__name__) is cls else cls
        state = encoded(self._state(), compressed) | self._added()
        return restore, (kind, FORMAT_VERSION, _portable(state))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__reduce_ex__(None)

    def __copy__(self: _Self) -> _Self:
        return _build(type(self), _copied(self._state() | self._added()))

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        return self.__copy__()


def restore(kind: str | type[Storable], version: int, state: dict[str, Any]) -> Storable:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format {version}, and this otdirectional reads formats up to "
            f"{FORMAT_VERSION}. Upgrade otdirectional to open it."
        )
    state = migrated(state, version)
    state |= decoded({key: value for key, value in state.items() if key != "attributes"})
    return _build(_CLASSES[kind] if isinstance(kind, str) else kind, state)


def _build(cls: type[_Self], state: dict[str, Any]) -> _Self:
    instance = cls.__new__(cls)
    instance._load(state)
    vars(instance).update(state.get("attributes", {}))
    return instance


class _ByValue:
    """Pickles a lambda or a closure with dill, as OpenTURNS does for a Python model."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        dill = importlib.import_module("dill")
        return dill.loads, (dill.dumps(self._function),)


def _portable(value: Any) -> Any:
    # A record holds no function, and may be shared.
    if isinstance(value, dict) and KIND not in value:
        return {key: _portable(item) for key, item in value.items()}
    if isinstance(value, FunctionType):
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError):
            return _ByValue(value)
    return value


def _copied(value: Any) -> Any:
    """Shares records, which are frozen, OpenTURNS objects, which copy on write, and callbacks."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return copy.copy(value) if isinstance(value, np.ndarray | Storable) else value
