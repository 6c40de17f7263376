"""Tables of figures."""

import csv


class Table:
    """It has the ``rows`` that these columns name, with their figures from any ``earlier`` file."""

    def __init__(self, rows, earlier=None):
        self._names = list(rows[0])
        self._rows = {self._key(row): dict(row) for row in rows}
        if earlier and earlier.exists():
            with open(earlier, newline="", encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    self._rows.get(self._key(row), {}).update(row)

    def update(self, row, columns):
        self._rows[self._key(row)].update(columns)

    def text(self):
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def save(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(self._lines())

    def _key(self, row):
        return tuple(row.get(name) for name in self._names)

    def _lines(self):
        rows = [row for row in self._rows.values() if len(row) > len(self._names)]
        header = list(dict.fromkeys(column for row in rows for column in row))
        return [header, *([row.get(column, "") for column in header] for row in rows)]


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
