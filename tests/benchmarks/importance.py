"""Directional importance sampling beside OpenTURNS' rare-event methods."""

from . import tables
from .cells import HARD, PAPER, ROTATED, outside
from .robustness import RUNS
from .tables import Table, judged, percent, rounded

MOST_CALLS = dict(zip(PAPER, [900, 1400, 1800, 1600, 2400, 4000, 7000, 20000, 20000], strict=True))
_TURNED = ["four-branch", "two-regions", "two-planes-10", "linear-100", "narrow-paraboloid"]


def importance(cells):
    yield from _paper(cells)
    yield _hard(cells)
    yield _rotation(cells)


def _accuracy(figures, most_error, least_coverage):
    return {
        "mean": tables.mean(figures),
        "error": judged(f"{figures.error:.3f}", figures.error <= most_error),
        "coverage": tables.coverage(figures, least_coverage),
    }


def _paper(cells):
    peers = ["Subset", "NAIS", "cross-entropy", "FORM + IS"]
    # In dimension 1000 the other peers are too slow to repeat.
    figures = cells(["DIS", "Subset"], PAPER) | cells(peers, PAPER[:7])
    own, compared = Table("dis"), Table("dis_peers")
    for name in PAPER:
        ours = figures["DIS", name]
        own.add(
            {"problem": name}
            | _accuracy(ours, 0.115, 0.92)
            | {
                "calls": judged(rounded(ours.calls), ours.calls <= MOST_CALLS[name]),
                "bar on calls": rounded(MOST_CALLS[name]),
                "batches": judged(str(ours.batches), ours.batches <= 150),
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
        cheaper = ours.n10 < peer.n10 or tables.n10(peer) in ("wrong", "throws")
        table.add(
            {"problem": name}
            | _accuracy(ours, 0.15, 0.88)
            | {
                "calls": rounded(ours.calls),
                "N10": judged(rounded(ours.n10), cheaper),
                "Subset's N10": tables.n10(peer),
            }
        )
    return table


def _rotation(cells):
    names = [name + suffix for name in _TURNED for suffix in ("", ROTATED)]
    table = Table("dis_rotated")
    for (_, name), ours in cells(["DIS"], names).items():
        table.add(
            {"problem": name}
            | _accuracy(ours, 0.115, 0.92)
            | {"calls": rounded(ours.calls), "warned %": percent(ours.unreliable)}
        )
    return table
