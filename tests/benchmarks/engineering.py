"""All four classes on problems shaped like engineering studies, beside subset simulation."""

from . import tables
from .cells import ENGINEERING, find
from .robustness import RUNS, silent_and_warned
from .tables import Table, percent, rounded


def engineering(cells):
    figures = cells(["DIS", "SDIS", "Subset"], ENGINEERING, RUNS)
    # Among many inputs these two only ever warn, and take long to.
    figures |= cells(["DS", "ADS"], ENGINEERING, lambda n: RUNS if find(n).dimension < 50 else 40)
    own, misses = Table("engineering"), Table("engineering_misses")
    for name in ENGINEERING:
        ours = figures["DIS", name]
        own.add(
            {
                "problem": name,
                "mean": tables.mean(ours),
                "error": f"{ours.error:.3f}",
                "coverage": f"{ours.coverage:.2f}",
                "warned %": percent(ours.unreliable),
                "calls": rounded(ours.calls),
                "seconds": f"{ours.seconds:.1f}",
                "N10": rounded(ours.n10),
                "Subset's N10": tables.n10(figures["Subset", name]),
            }
        )
        misses.add(
            {"problem": name}
            | {m: silent_and_warned(figures[m, name]) for m in ("DIS", "SDIS", "DS", "ADS")}
            | {"Subset": percent(figures["Subset", name].silent)}
        )
    yield own
    yield misses
