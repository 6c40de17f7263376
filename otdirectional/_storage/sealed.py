"""Records as bytes that are safe to open: they hold plain data and arrays, and can run no code."""

import io
import pickle
import zlib
from typing import Any, NoReturn

import numpy as np

from . import FORMAT_VERSION
from .codec import decoded, encoded
from .migrations import migrated


def sealed(state: dict[str, Any]) -> bytes:
    file = io.BytesIO()
    _Writer(file, protocol=4).dump((FORMAT_VERSION, encoded(state)))
    return zlib.compress(file.getvalue(), 1)


def unsealed(data: bytes) -> dict[str, Any]:
    try:
        version, state = _Reader(io.BytesIO(zlib.decompress(data))).load()
    except (zlib.error, pickle.UnpicklingError, EOFError, TypeError, ValueError) as error:
        raise ValueError(f"The stored state of a run is damaged: {error}.") from error
    if version > FORMAT_VERSION:
        raise ValueError("A newer otdirectional has stored this run. Upgrade to go on with it.")
    return dict(decoded(migrated(state, version)))


class _Writer(pickle.Pickler):
    """Arrays go in NumPy's own format, which every version of it reads."""

    def persistent_id(self, value: Any) -> bytes | None:
        if not isinstance(value, np.ndarray | np.generic):
            return None
        file = io.BytesIO()
        np.save(file, value, allow_pickle=False)
        return file.getvalue()


class _Reader(pickle.Unpickler):
    def persistent_load(self, data: bytes) -> Any:
        return np.load(io.BytesIO(data), allow_pickle=False)[()]

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"it names {module}.{name}, which is no plain data")
