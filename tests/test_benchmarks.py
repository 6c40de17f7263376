"""One cell of the benchmarks can be measured alone, and merged into its table."""

import csv
from pathlib import Path

import pytest

from tests.benchmarks.tables import Table

ROWS = [{"problem": "a"}, {"problem": "b"}, {"problem": "c"}]


def test_new_figures_replace_their_own_columns_and_leave_the_rest(tmp_path):
    path = Path(tmp_path, "table.csv")
    path.write_text("problem,ours,peer\nb,1,2\ngone,3,4\na,5,6\n")
    table = Table(ROWS, path)
    table.update({"problem": "b"}, {"ours": "7"})
    table.save(path)
    lines = list(csv.reader(path.read_text().splitlines()))
    assert lines == [["problem", "ours", "peer"], ["a", "5", "6"], ["b", "7", "2"]]


def test_a_row_that_the_table_lacks_is_refused():
    with pytest.raises(KeyError):
        Table(ROWS).update({"problem": "d"}, {"ours": "7"})
