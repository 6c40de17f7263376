"""All four classes on problems that break the papers' assumptions, and on an outside test set."""

from . import tables
from .cells import HARD, find, outside
from .tables import Table, percent

OURS = ["SDIS", "DIS", "DS", "ADS"]
PEERS = ["Subset", "NAIS"]
RUNS = 100


def robustness(cells):
    names = HARD + list(outside())
    figures = cells([*OURS, "Subset"], names, RUNS)
    # NAIS takes seconds a run in dimension 100.
    figures |= cells(["NAIS"], names, lambda name: RUNS if find(name).dimension < 100 else 20)
    means, misses = Table("hard_means"), Table("hard_misses")
    for name in names:
        ours = figures["SDIS", name]
        row = {
            "problem": name,
            "SDIS mean": tables.mean(ours),
            "SDIS coverage": tables.coverage(ours),
        }
        for peer in PEERS:
            row[f"{peer} mean"] = tables.mean(figures[peer, name])
            row[f"{peer} coverage"] = tables.coverage(figures[peer, name])
        means.add(row)
        misses.add(
            {"problem": name}
            | {method: silent_and_warned(figures[method, name]) for method in OURS}
            | {peer: percent(figures[peer, name].silent) for peer in PEERS}
        )
    yield means
    yield misses


def silent_and_warned(figures):
    silent = percent(figures.silent)
    return f"{silent} ({percent(figures.unreliable)})" if figures.unreliable else silent
