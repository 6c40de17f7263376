"""SDIS on the problems of its paper."""

from functools import partial

from . import tables
from .cells import PAPER, measured
from .tables import rounded

# From the coefficients of variation and the calls that Cheng and co-authors publish.
PAPER_N10 = dict(
    zip(PAPER, [1970, 14600, 20500, 24200, 31400, 68000, 111000, 88300, 166000], strict=True)
)


def sdis():
    for name in PAPER:
        yield measured("SDIS", name, partial(_columns, name))
        yield measured("Subset", name, lambda figures: {"Subset's N10": tables.n10(figures)})


def _columns(name, ours):
    return {
        "mean": tables.mean(ours),
        "calls": rounded(ours.calls),
        "reported / true": f"{ours.reported_ratio:.2f}",
        "coverage": tables.coverage(ours),
        "batches": str(ours.batches),
        "warned %": tables.percent(ours.unreliable),
        "N10": rounded(ours.n10),
        "paper's N10": rounded(PAPER_N10[name]),
    }


TABLES = (sdis,)
