"""Directional importance sampling beside OpenTURNS' rare-event methods, and what each misses."""

from . import tables
from .cells import ENGINEERING, HARD, PAPER, measured, outside
from .tables import percent

_HARD_RUNS = 100


def _n10(method):
    column = "N10" if method == "DIS" else f"{method}'s N10"
    return lambda figures: {column: tables.n10(figures)}


def dis():
    for name in PAPER:
        yield measured("DIS", name, lambda f: tables.accuracy(f) | {"batches": str(f.batches)})
        # In dimension 1000, FORM is too slow to repeat.
        for method in ("DIS", "Subset", "FORM + IS")[: 2 if name.endswith("-1000") else 3]:
            yield measured(method, name, _n10(method))


def dis_hard():
    for name in ENGINEERING + HARD + list(outside()):
        yield measured("DIS", name, tables.accuracy, _HARD_RUNS)
        for method in ("DIS", "Subset"):
            yield measured(method, name, _n10(method), _HARD_RUNS)
        for method in ("DIS", "SDIS", "Subset"):
            yield measured(method, name, _misses(method), _HARD_RUNS)


def _misses(method):
    def columns(figures):
        warned = f" ({percent(figures.unreliable)})" if figures.unreliable else ""
        return {f"{method} misses": percent(figures.silent) + warned * (method != "Subset")}

    return columns


TABLES = dis, dis_hard
