"""Compresses, inside a pickle, the large arrays that say which parts of an event fail.

They have a column for each element of a mesh, and are nearly all zeros. The pickle opens them with
the standard library alone, so the stored state is the same as without compression.
"""

import pickle
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdirectional._core.protocols import Array

# Masks and shares of stretches have these types. Other arrays hold digits that do not compress.
_TYPES = np.bool_, np.float16
# A smaller array adds little to the pickle of the event itself.
_LEAST_BYTES = 2**16


@dataclass(frozen=True)
class _Call:
    """A pickle of this opens as the function's value at the argument."""

    function: Callable[[Any], Any]
    argument: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, (self.argument,)


def compressed(array: Array) -> Any:
    """Return the array, or a smaller object whose pickle opens as the array."""
    if array.dtype not in _TYPES or array.nbytes < _LEAST_BYTES:
        return array
    packed = zlib.compress(pickle.dumps(array, protocol=4))
    return _Call(pickle.loads, _Call(zlib.decompress, packed))
