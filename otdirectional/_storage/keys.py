"""The key under which a queue keeps a study. Its text is fixed, whatever our classes are called."""

import hashlib
from typing import Any

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array


def study_key(
    identity: tuple[str, dict[str, Any]], logic: Logic, helps: tuple[object, ...], probes: Array
) -> bytes:
    """Hash a question's identity, the event's logic, any help, and a few physical points."""
    name, values = identity
    question = f"{name}({', '.join(f'{key}={_text(value)}' for key, value in values.items())})"
    numbers = [f"{number:.3e}" for number in probes.ravel()]
    text = f"({question}, {_text(logic)}, {_text(helps)}, {_text(numbers)})"
    return hashlib.sha256(text.encode()).digest()


def _text(value: Any) -> str:
    if isinstance(value, Logic):
        gates, members = _text(value.gates), _text(value.members)
        own = f"is_union={value.is_union}, columns={value.columns}"
        return f"Logic({own}, gates={gates}, members={members})"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_text, value))}{',' * (len(value) == 1)})"
    return repr(value)
