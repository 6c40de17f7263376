"""Tables of figures, in which a star marks each one that misses its bar."""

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


def judged(text, meets_its_bar):
    return text if meets_its_bar else f"{text}*"


def rounded(value):
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if value < 1e7 else f"{value:.0e}"


def percent(share):
    return f"{100 * share:.3g}"


def mean(figures, allowance=None):
    """The mean over the reference, with its standard error."""
    if figures.thrown > 0.5:
        return "throws"
    if not 0.01 < figures.mean < 100:
        return f"{figures.mean:.0e}" if figures.mean else "0"
    text = f"{figures.mean:.3f} ± {figures.standard_error:.3f}"
    return judged(text, allowance is None or figures.unbiased(allowance))


def n10(figures):
    """N10 means nothing for a method whose mean is off by a factor of about two."""
    if figures.thrown > 0.5:
        return "throws"
    return rounded(figures.n10) if 0.55 < figures.mean < 1.8 else "wrong"


def coverage(figures, least=0.0):
    return judged(f"{figures.coverage:.2f}", figures.coverage >= least)
