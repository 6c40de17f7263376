"""Directional importance sampling beside OpenTURNS' rare-event methods."""

from . import tables
from .cells import HARD, PAPER, ROTATED, outside
from .robustness import RUNS
from .tables import Table, percent, rounded

_TURNED = ["four-branch", "two-regions", "two-planes-10", "linear-100", "narrow-paraboloid"]


def importance(cells):
    yield from _paper(cells)
    yield _hard(cells)
    yield _rotation(cells)


def _paper(cells):
    peers = ["Subset", "NAIS", "cross-entropy", "FORM + IS"]
    # In dimension 1000 the other peers are too slow to repeat.
    figures = cells(["DIS", "Subset"], PAPER) | cells(peers, PAPER[:7])
    own, compared = Table("dis"), Table("dis_peers")
    for name in PAPER:
        ours = figures["DIS", name]
        own.add(
            {"problem": name}
            | tables.accuracy(ours)
            | {
                "batches": str(ours.batches),
            }
        )
        compared.add(
            {"problem": name}
            | {
                method: tables.n10(figures[method, name]) if (method, name) in figures else ""
                for method in ["DIS", *peers]
            }
        )
    yield own
    yield compared


def _hard(cells):
    names = HARD + list(outside())
    figures, table = cells(["DIS", "Subset"], names, RUNS), Table("dis_hard")
    for name in names:
        ours, peer = figures["DIS", name], figures["Subset", name]
        table.add(
            {"problem": name}
            | tables.accuracy(ours)
            | {
                "N10": rounded(ours.n10),
                "Subset's N10": tables.n10(peer),
            }
        )
    return table


def _rotation(cells):
    names = [name + suffix for name in _TURNED for suffix in ("", ROTATED)]
    table = Table("dis_rotated")
    for (_, name), ours in cells(["DIS"], names).items():
        table.add(
            {"problem": name} | tables.accuracy(ours) | {"warned %": percent(ours.unreliable)}
        )
    return table
