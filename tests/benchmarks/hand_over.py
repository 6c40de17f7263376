"""Whole guided runs that hand over on a rough model of 200 inputs, beside subset simulation."""

from dataclasses import replace

from . import tables
from .cells import measured

_PROBLEMS = "plastic", "duffing", "bouc-wen", "plastic-history", "passage-200", "series-200"
_RUNS = 30
# The peer's runs are small, so its error needs many of them.
_PEER_RUNS = 300


def hand_over():
    for name in _PROBLEMS:
        yield measured("Guided", name, _own_columns, _RUNS)
        # SubsetSampling refuses a history's domain, so it gets the same event as one output.
        peer = measured("Subset", name.removesuffix("-history"), _peer_columns, _PEER_RUNS)
        yield replace(peer, row={"problem": name})


def _own_columns(figures):
    return tables.accuracy(figures) | {
        "reported error": f"{figures.reported_ratio * figures.error:.3f}",
        "batches": tables.rounded(figures.rounds),
        "N10": tables.n10(figures),
        "N10 as reported": tables.rounded(figures.n10 * figures.reported_ratio**2),
    }


def _peer_columns(figures):
    return {"Subset's N10": tables.n10(figures)}


TABLES = (hand_over,)
