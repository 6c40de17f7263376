"""Turns records into plain data and back, by their ``schemas``.

A record becomes a dictionary of its fields, with its stored name under ``KIND``. Its cached fields
go under one key, with the version that wrote them. They may hold any record of the core, with no
schema. Another version leaves them at their defaults, and the run works them out again.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum, EnumMeta
from typing import Any, TypeVar

import numpy as np

from .schemas import ANSWERS, FACTS, OF_HIGHER_LAYERS

KIND = "@"
_CACHE = "@cache"
_CORE = "otdirectional._core."

_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Schema:
    """A class's stored ``name``, its ``attributes`` by stored field, and the ``cached`` ones."""

    kind: Any
    name: str
    attributes: dict[str, str]
    cached: tuple[str, ...] = ()

    @classmethod
    def parsed(cls, kind: type, text: str) -> "Schema":
        name, _, rest = text.partition(":")
        kept, _, cached = rest.partition("|")
        pairs = (word.split("=") for word in kept.split())
        return cls(kind, name, {pair[0]: pair[-1] for pair in pairs}, tuple(cached.split()))

    @classmethod
    def of_cached(cls, kind: Any) -> "Schema":
        """Return the schema of a record as this version has it."""
        names = [field.name for field in fields(kind)] if is_dataclass(kind) else []
        return cls(kind, f"{kind.__module__}.{kind.__name__}", {name: name for name in names})


SCHEMAS = {kind: Schema.parsed(kind, text) for kind, text in (FACTS | ANSWERS).items()}


class _Outdated(Exception):
    """A cache holds a record that this version does not have."""


def stored(kind: _Class) -> _Class:
    """Give a record of a higher layer its schema."""
    SCHEMAS[kind] = Schema.parsed(kind, OF_HIGHER_LAYERS[kind.__name__])
    return kind


def encoded(state: Any, of_array: Callable[[Any], Any] = lambda array: array) -> Any:
    """Return plain data, in which a record that appears several times is stored once.

    Each array is replaced by its value under ``of_array``.
    """
    done: dict[int, Any] = {}

    def encode(value: Any, is_cached: bool = False) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in done:
                done[id(value)] = of_array(value)
            return done[id(value)]
        schema = SCHEMAS.get(type(value))
        if schema is None and is_cached and type(value).__module__.startswith(_CORE):
            schema = Schema.of_cached(type(value))
        if isinstance(value, frozenset):
            return {KIND: "set", "items": [encode(item) for item in sorted(value, key=str)]}
        if schema is None:
            return mapped(lambda item: encode(item, is_cached), value)
        if isinstance(value, Enum):
            return {KIND: schema.name, "name": value.name}
        if id(value) not in done:
            data: dict[str, Any] = {KIND: schema.name}
            for field, attribute in schema.attributes.items():
                data[field] = encode(getattr(value, attribute), is_cached)
            if schema.cached:
                cache = {name: encode(getattr(value, name), True) for name in schema.cached}
                data[_CACHE] = _version(), cache
            done[id(value)] = data
        return done[id(value)]

    return encode(state)


def decoded(state: Any) -> Any:
    schemas = {schema.name: schema for schema in SCHEMAS.values()}
    done: dict[int, Any] = {}

    def decode(value: Any) -> Any:
        if not (isinstance(value, dict) and KIND in value):
            return mapped(decode, value)
        if id(value) not in done:
            done[id(value)] = built(value)
        return done[id(value)]

    def built(record: dict[str, Any]) -> Any:
        if record[KIND] == "set":
            return frozenset(decode(record["items"]))
        schema = schemas.get(record[KIND]) or _schema_in_cache(record)
        if isinstance(schema.kind, EnumMeta):
            return schema.kind[record["name"]]
        names = [field for field in record if field not in (KIND, _CACHE)]
        data = {schema.attributes[field]: decode(record[field]) for field in names}
        version, cache = record.get(_CACHE, (None, {}))
        try:
            is_usable = version == _version() and tuple(cache) == schema.cached
            return schema.kind(**data, **(decode(cache) if is_usable else {}))
        except _Outdated:
            return schema.kind(**data)

    return decode(state)


def mapped(function: Any, value: Any) -> Any:
    """Apply the function to the items of a built-in container. Return anything else as it is."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value


def _schema_in_cache(record: dict[str, Any]) -> Schema:
    """Only a record of the core is looked up, so that a stored name can run no other code."""
    module, _, name = record[KIND].rpartition(".")
    kind = getattr(sys.modules.get(module), name, None)
    if not (isinstance(kind, type) and kind.__module__.startswith(_CORE)):
        raise _Outdated(record[KIND])
    schema = Schema.of_cached(kind)
    if isinstance(kind, EnumMeta):
        is_same = record["name"] in kind.__members__
    else:
        is_same = is_dataclass(kind) and set(record) == {KIND, *schema.attributes}
    if not is_same:
        raise _Outdated(record[KIND])
    return schema


def _version() -> str:
    return str(sys.modules["otdirectional"].__version__)
