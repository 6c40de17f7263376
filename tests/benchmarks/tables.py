"""Tables of figures."""

import csv
from dataclasses import dataclass, field


@dataclass
class Table:
    name: str
    rows: list[dict[str, str]] = field(default_factory=list)

    def add(self, row):
        self.rows.append(row)

    def text(self):
        lines = [list(self.rows[0]), *(list(row.values()) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([f"== {self.name}", *body, ""])

    def save(self, directory):
        with open(directory / f"{self.name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(self.rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows)


def rounded(value):
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if value < 1e7 else f"{value:.0e}"


def percent(share):
    return f"{100 * share:.3g}"


def mean(figures):
    """The mean over the reference, with its standard error."""
    if figures.thrown > 0.5:
        return "throws"
    if not 0.01 < figures.mean < 100:
        return f"{figures.mean:.0e}" if figures.mean else "0"
    return f"{figures.mean:.3f} ± {figures.standard_error:.3f}"


def n10(figures):
    """N10 means nothing for a method whose mean is off by a factor of about two."""
    if figures.thrown > 0.5:
        return "throws"
    return rounded(figures.n10) if 0.55 < figures.mean < 1.8 else "wrong"


def coverage(figures):
    return f"{figures.coverage:.2f}"


def accuracy(figures):
    return {
        "mean": mean(figures),
        "error": f"{figures.error:.3f}",
        "coverage": coverage(figures),
        "calls": rounded(figures.calls),
    }
