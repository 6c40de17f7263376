"""Gathers the parts of an event into zones: by what fails together, or as the user says."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from otdirectional import _checks
from otdirectional._core.protocols import TINY, Array

from .parts import Parts

# A zone that fails with another more often than without it is no separate way to fail.
_MOSTLY = 0.5


def find_zones(parts: Parts) -> list[Array]:
    """Return the indices of the parts of each zone, by falling share of the event.

    A zone fails where any of its parts does. Each leading part starts as a zone. A zone joins a
    larger one if its own failure makes that one's likelier than not, or likelier than the event
    alone makes it. Separate ways to fail do the opposite: given the event, each makes the others
    less likely. Parts that have no share are in no zone.
    """
    if not len(parts.leading):
        return []
    sample = parts.sample
    # A negative weight only takes back a prediction, so it says nothing of what fails together.
    weights = sample.weights.clip(0)
    weights = weights / weights.sum()
    zones = list(parts.leading[:, None])
    count = None
    while len(zones) != count:
        count = len(zones)
        zones = _merged(parts, weights, zones)
    masses = np.array([sample.weights @ parts.failing_any(sample, zone) for zone in zones])
    zone_of_leader = np.full(parts.count, -1)
    for rank, at in enumerate(np.argsort(-masses, kind="stable")):
        zone_of_leader[zones[at]] = rank
    placed = np.flatnonzero(parts.leaders >= 0)
    labels = zone_of_leader[parts.leaders[placed]]
    return np.split(placed[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])


def _merged(parts: Parts, weights: Array, zones: list[Array]) -> list[Array]:
    """Take the zones from the largest down, and add each to an earlier one if it fails with it."""
    shares = np.array([weights @ parts.failing_any(parts.sample, zone) for zone in zones])
    kept: list[list[Array]] = []
    # Row k says where the kept zone k fails. The rows are doubled whenever they run out.
    failing = np.zeros((1, len(weights)), dtype=np.float32)
    kept_shares = np.zeros(len(zones))
    for at in np.argsort(-shares, kind="stable"):
        own = parts.failing_any(parts.sample, zones[at])
        rows = np.flatnonzero(own)
        both = np.minimum(failing[: len(kept), rows], own[rows])
        host = _host(both, weights[rows] / (shares[at] + TINY), kept_shares[: len(kept)])
        if host is None:
            host = len(kept)
            kept.append([])
        if host == len(failing):
            failing = np.vstack([failing, np.zeros_like(failing)])
        kept[host].append(zones[at])
        failing[host, rows] = np.maximum(failing[host, rows], own[rows])
        kept_shares[host] = weights @ failing[host]
    return [np.concatenate(pieces) for pieces in kept]


def _host(both: Array, weights: Array, shares: Array) -> int | None:
    """Return which of k larger zones, with these ``shares`` of the event, a zone joins, if any.

    The zone fails at n points, whose ``weights`` are given its failure. ``both`` has shape (k, n),
    and says where each larger zone fails too.
    """
    chances = both @ weights
    # Less its standard error, a chance that rests on one point is zero, so a stray joins nothing.
    errors = np.sqrt(both**2 @ weights**2)
    is_linked = (chances > _MOSTLY) | (chances - errors > shares)
    return int(np.argmax(chances * is_linked)) if is_linked.any() else None


def read_groups(groups: Any, names: list[str]) -> list[tuple[str, Array]]:
    """Return the name of each of a user's groups, with the sorted indices of its parts."""
    if isinstance(groups, Mapping):
        named = [(str(name), group) for name, group in groups.items()]
    elif _is_sequence(groups):
        named = [(f"group {at}", group) for at, group in enumerate(groups)]
    else:
        raise TypeError(f"The groups must be a dict or a sequence, not {type(groups).__name__}.")
    index_of = {name: at for at, name in enumerate(names)}
    return [(name, _indices(name, group, index_of)) for name, group in named]


def _indices(name: str, group: Any, index_of: dict[str, int]) -> Array:
    if not _is_sequence(group):
        raise TypeError(f"The group {name!r} must be a sequence of the parts' names or indices.")
    indices = []
    for key in group:
        if isinstance(key, bool | np.bool_):
            raise TypeError(f"The group {name!r} is a mask: give numpy.flatnonzero of it.")
        if not isinstance(key, str):
            indices.append(_checks.index("part index", key, len(index_of)))
        elif key in index_of:
            indices.append(index_of[key])
        else:
            raise ValueError(f"No part is named {key!r}. The first is {next(iter(index_of))!r}.")
    if not indices:
        raise ValueError(f"The group {name!r} has no part.")
    return np.unique(indices)


def _is_sequence(value: Any) -> bool:
    """OpenTURNS' collections can be indexed, but need not have an iterator."""
    is_collection = isinstance(value, Iterable) or hasattr(value, "getSize")
    return is_collection and not isinstance(value, str)
