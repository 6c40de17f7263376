"""Lets Python models pass through a saved study as they are, without being pickled."""

import contextlib
import copyreg
import threading
from collections.abc import Iterator
from typing import Any

from .python_objects import PythonModel

_LENT: dict[int, PythonModel] = {}
_LOCK = threading.Lock()
# The bytes that may come before the first name in a pickle.
_HEADER = 16


@contextlib.contextmanager
def lending(models: list[PythonModel]) -> Iterator[None]:
    """In this block and this thread, a pickle of one of the models is only a reference to it."""
    lender = threading.get_ident()
    table: dict[type, Any] = copyreg.dispatch_table

    def reduce(model: PythonModel) -> Any:
        if threading.get_ident() == lender and id(model) in _LENT:
            return _lent_model, (id(model),)
        return model.__reduce_ex__(4)

    with _LOCK:
        kinds = {type(model) for model in models} - table.keys()
        _LENT.update({id(model): model for model in models})
        table.update(dict.fromkeys(kinds, reduce))
        try:
            yield
        finally:
            _LENT.clear()
            for kind in kinds:
                del table[kind]


def is_loan(pickled: bytes) -> bool:
    """Whether the pickle starts with a reference, and so is nothing else."""
    return 0 <= pickled.find(__name__.encode()) < _HEADER


def _lent_model(address: int) -> PythonModel:
    return _LENT[address]
