"""SDIS on the problems of its paper."""

from . import tables
from .cells import PAPER
from .tables import Table, rounded

# From the coefficients of variation and the calls that Cheng and co-authors publish.
PAPER_N10 = dict(
    zip(PAPER, [1970, 14600, 20500, 24200, 31400, 68000, 111000, 88300, 166000], strict=True)
)


def sdis(cells):
    figures, table = cells(["SDIS", "Subset"], PAPER), Table("sdis")
    for name in PAPER:
        ours = figures["SDIS", name]
        ratio = ours.reported_ratio
        table.add(
            {
                "problem": name,
                "mean": tables.mean(ours),
                "calls": rounded(ours.calls),
                "N10": rounded(ours.n10),
                "paper's N10": rounded(PAPER_N10[name]),
                "Subset's N10": tables.n10(figures["Subset", name]),
                "reported / true": f"{ratio:.2f}",
                "coverage": tables.coverage(ours),
                "batches": str(ours.batches),
                "warned %": tables.percent(ours.unreliable),
            }
        )
    yield table

    table = Table("sdis_independent")
    for (_, name), ours in cells(["SDIS, independent sampler"], PAPER[:3]).items():
        table.add(
            {
                "problem": name,
                "mean": tables.mean(ours),
                "N10": rounded(ours.n10),
                "coverage": tables.coverage(ours),
            }
        )
    yield table
