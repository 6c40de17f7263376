"""Checks of users' arguments. Each returns the value as a plain Python or NumPy one."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._memory import usable_bytes

_LARGEST_COUNT = 2**63 - 1


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"The {name} must be a number, not {type(value).__name__}.")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise ValueError(f"The {name} is too large to be a float.")
    if math.isnan(value):
        raise ValueError(f"The {name} must not be NaN.")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    checked = number(name, value)
    if not (least <= checked <= float(_LARGEST_COUNT) and checked.is_integer()):
        raise ValueError(f"The {name} must be a whole number from {least} to 2^63, not {value}.")
    return min(int(value), _LARGEST_COUNT)


def positive(name: str, value: Any) -> float:
    if not 0 < number(name, value) < math.inf:
        raise ValueError(f"The {name} must be positive and finite, not {value}.")
    return float(value)


def limit(name: str, value: Any) -> float:
    """Check a limit that OpenTURNS scripts turn off with 0 or -1."""
    if number(name, value) < 0 and value != -1:
        raise ValueError(f"The {name} must not be negative (0 or -1 turns it off), not {value}.")
    return float(value)


def level(value: Any) -> float:
    if not 0 < number("confidence level", value) < 1:
        raise ValueError(f"The confidence level must be between 0 and 1, not {value}.")
    return float(value)


def index(name: str, value: Any, size: int) -> int:
    if count(name, value, least=0) >= size:
        raise ValueError(f"The {name} must be below {size}, not {value}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"The {name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"The {name} must be one of {list(options)}, not {value!r}.")
    return value


def function(name: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise TypeError(f"The {name} must be callable, not {type(value).__name__}.")
    return value


def vector(name: str, value: Any, size: int | None = None) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The {name} must be a sequence of numbers.") from error
    if array.ndim != 1 or (size is not None and len(array) != size):
        expected = "a flat sequence" if size is None else f"{size} values, one per input"
        raise ValueError(f"The {name} must be {expected}, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"The {name} must be finite, with no NaN: {array.tolist()}.")
    return array


def table(name: str, value: Any, columns: int) -> Array:
    """Check an array of shape (rows, columns). A flat sequence is taken as one column."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The {name} must be a Sample, or rows of numbers.") from error
    array = array[:, None] if array.ndim == 1 and columns == 1 else array
    if array.shape == (0,):
        return np.empty((0, columns))
    if array.ndim != 2 or array.shape[1] != columns:
        raise ValueError(f"The {name} must have dimension {columns}, not shape {array.shape}.")
    return array


def fits_in_memory(what: str, values: int) -> None:
    """Refuse at once what would otherwise fail after hours of model calls."""
    available = usable_bytes()
    if 8 * values > available:
        needed = 8 * min(values, 10**300) / 2**30
        raise ValueError(
            f"{what} would need about {needed:.3g} GiB of memory, and this process may use "
            f"{available / 2**30:.3g} GiB. Choose a smaller size."
        )
