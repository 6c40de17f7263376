"""Points out and results in: tables as people save them, the command line, and kills."""

import csv
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pytest

import otdirectional as otd
from otdirectional.__main__ import main
from otdirectional._wrappers import sheets
from otdirectional._wrappers.journal_file import address_of

from .kills import forked, killed_study
from .mornings import queue

POINTS = np.array([[0.1 + 0.2, -29012345.678], [1e-300, 5.0], [312.4567, 1 / 3]])
VALUES = [[1500.0, -0.25], [1.5e-120, 2.0], [np.nan, np.inf]]
CLEAN = "id,g,höhe\n{0},1500.0,-0.25\n{1},1.5e-120,2\n{2},nan,inf\n"
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="It forks")


def asked(model, points):
    model._file().post(map(bytes, np.array(points, dtype=float)), 1, None)
    return model.getPendingPoints()[0]


@pytest.fixture
def model(tmp_path):
    model = otd.QueuedFunction(["E", "e"], ["g", "höhe"], tmp_path / "queue", "solver 1")
    asked(model, POINTS)
    return model


@pytest.fixture
def saved(model, tmp_path):
    ids = model.getPendingPoints()[0]

    def save(text, encoding="utf-8"):
        (path := tmp_path / "done.csv").write_bytes(text.format(*ids).encode(encoding))
        return path

    return save


def test_exported_points_read_back_exactly(model, tmp_path):
    path = tmp_path / "todo.csv"
    assert model.exportPendingPoints(path) == 3
    header, *rows = csv.reader((first := path.read_text()).splitlines())
    assert header == ["id", "E", "e"] and [row[0] for row in rows] == model.getPendingPoints()[0]
    assert [list(map(float, row[1:])) for row in rows] == POINTS.tolist()
    assert all(row[0].isidentifier() and len(row[0]) < 12 for row in rows)
    model.exportPendingPoints(path)
    assert path.read_text() == first
    with pytest.raises(ValueError, match="database"):
        model.exportPendingPoints(tmp_path / "queue")


def test_names_stay_text(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", 'd;"e",f', "λ", "'); DROP TABLE point; --"]
    model = otd.QueuedFunction(names, ["=g"], tmp_path / "queue", "'label")
    asked(model, [np.arange(7)])
    model.exportPendingPoints(path := tmp_path / "todo.csv")
    header, row = path.read_text("utf-8-sig").splitlines()
    assert next(csv.reader([header]))[1:] == [f"'{name}" for name in names[:4]] + names[4:]
    path.write_text(f"{header},'=g\n{row},7", "utf-8")
    assert model.importResults(path) == 1


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *((CLEAN.replace("\n", end), "utf-8") for end in ("\r\n", "\r", "\n\n,,\n")),
        *((CLEAN.replace(",", mark), "utf-8") for mark in (";", "\t", " , ")),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.replace(",", "\t").replace(".", ","), "utf-16"),
        (CLEAN.replace("1500.0", '"1500,0"').replace("-0.25", "\N{MINUS SIGN}.25"), "utf-8"),
        (CLEAN.replace("1500.0", "1.5D+03").replace("e-120", "-120"), "utf-8"),
        ('sep=,\nNight 2, "run; 7\n\n' + CLEAN.replace("id,g,höhe", " ID ,G,HO\u0308HE"), "utf-8"),
        (CLEAN + "\ufeff" + CLEAN, "utf-8"),
        *((CLEAN.replace(",", mark), "utf-8") for mark in (" ", "     ", " \t")),
        ("# " + CLEAN, "utf-8"),
        ("# id,g,höhe\n" + CLEAN.partition("\n")[2].replace(",", " "), "utf-8"),
        (CLEAN.replace("\n", "\n,MPa,[mm]\n", 1), "utf-8"),
        (CLEAN.replace("\n", "\n-,kN,m\n", 1), "utf-8"),
        *((CLEAN.replace("nan", x), "utf-8") for x in ("-nan(ind)", "1.#QNAN", "-1.#IND00")),
        (CLEAN.replace("inf", "1.#INF"), "utf-8"),
        *((CLEAN, name) for name in ("utf-16-le", "utf-32")),
        ('note,höhe,id,g\n"a,\nb",-0.25,{0},1500\n,2,{1},1.5E-120,\nx,Infinity,{2},-NaN', "utf-8"),
    ],
)
def test_files_as_people_save_them(text, encoding, model, saved):
    assert model.importResults(saved(text, encoding)) == 3
    np.testing.assert_array_equal(model.getOutputSample(), VALUES)
    assert model.importResults(saved(CLEAN)) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "p00001_0000,1,2", "row 5: 'p00001_0000' is not the id"),
        (CLEAN + ",1,2", "row 5: '' is not the id"),
        (CLEAN + "{1},1.5e-120,2.001", "row 5: .* already has"),
        (CLEAN.replace("1500.0", "1500,0"), "row 2: .* decimal commas"),
        (CLEAN.replace("1500.0", '"1,500"'), "row 2: .* thousands"),
        ("id;g;höhe\n{0};1.500;1\n{1};2,5;1", "row 2: .* thousands"),
        ("id;g;höhe\n{0};1.500;1\n{1};2;1,5", "row 2: .* thousands"),
        ("id;g;höhe\n{0};1,234;0.5\n{1};987;0.25", "row 2: .* thousands"),
        ("id;g;höhe\n{0};1.234;1\n{1};12.500;2", "row 2: .* thousands"),
        *((CLEAN.replace("1500.0", x), "row 2: g is") for x in ("#NUM!", "****", "1_0", "3 MPa")),
        (CLEAN.replace("höhe", "h"), "no column 'höhe'"),
        (CLEAN.replace("höhe", "höhe,G"), "2 columns named 'g'"),
        (CLEAN.replace("nan", '"nan'), "quote"),
        ("Night 2", "no column 'id'"),
        ("id;g;höhe\n{0};1,238;1\n{1};790;2\n", "row 2: g is 1,238.* thousands"),
        (CLEAN.replace("1500.0", "*****"), "row 2: .* Fortran .* too large"),
        ("id E g höhe\n{0} 0.3 1500.0\n", "row 2: it lacks a cell"),
        ("PK\3\4", "as CSV"),
        ("id,g,höhe,E\n{0},1,1,312.46\n{2},1,1,0.3", "row 2: E is 312.46.* mixed up"),
        ("id,g,höhe,e\n{2},1,1,0.335", "row 2: e is"),
    ],
)
def test_what_is_refused_changes_nothing(text, message, model, saved):
    with pytest.raises(ValueError, match=message):
        model.importResults(saved(text))
    assert len(model.getPendingPoints()[0]) == 3


def test_repeated_inputs_may_be_rounded(model, saved):
    text = "id,e,E,g,höhe\n{0},-29012000,0.3,1,1\n{1},5,0.000,1,1\n{2},3.3D-1,312,1,1"
    assert model.importResults(saved(text)) == 3


def test_an_empty_cell_is_not_done(model, saved):
    with pytest.warns(UserWarning, match="row 3 has only some"):
        assert model.importResults(saved("id,g,höhe\n{0},,\n{1},1\n{2},1,2")) == 1
    assert len(model.getPendingPoints()[0]) == 2


def test_a_nan_that_pandas_left_empty_gets_a_hint(model, saved):
    with pytest.warns(UserWarning, match="row 3 is not done.*na_rep"):
        assert model.importResults(saved("id,g,höhe\n{0},1,2\n{1},,\n")) == 1


def test_one_empty_file_blocks_no_import(model, saved, tmp_path, capsys):
    (empty := tmp_path / "empty.csv").touch()
    assert not main(["import", str(tmp_path / "queue"), str(empty), str(saved(CLEAN))])
    assert "is empty" in capsys.readouterr().err and not model.getPendingPoints()[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("style", ["{:.5e}", "{:.8f}", "{!r}", "{:g}"])
def test_a_file_that_is_read_while_it_is_written_ends_right(style, tmp_path):
    values = [1.23456e-02, -4.56789e-01, 9.87654e-03]
    values = [value * 1.0000001234 for value in values] if style == "{!r}" else values
    lines = ["id,g\n", *("{}," + style.format(value) + "\n" for value in values)]
    for cut in range(1, len(lines[-1].format(""))):
        model, path = queue(tmp_path / f"queue {cut}", 1), tmp_path / "done.csv"
        text = "".join(lines).format(*asked(model, [[0], [1], [2]]))
        path.write_text(text[:-cut])
        model.importResults(path)
        if style in ("{:.5e}", "{:.8f}"):
            assert len(model.getOutputSample()) == 2 + (cut == 1)
        path.write_text(text)
        model.importResults(path)
        written = [float(style.format(value)) for value in values]
        np.testing.assert_allclose(np.ravel(model.getOutputSample()), written, rtol=1e-13)


def test_a_typed_last_line_needs_no_end(model, saved):
    assert model.importResults(saved("id,g,höhe\n{0},1.25,310.5\n{1},2,12.75\n{2},3,4")) == 3


def test_an_old_file_does_not_undo_a_withdrawal(model, saved):
    ids, path = model.getPendingPoints()[0], saved(CLEAN)
    model.importResults(path)
    model.withdrawResults(ids[:1])
    with pytest.warns(UserWarning, match="withdrawn, and stays pending"):
        assert model.importResults(saved(CLEAN)) == 0
    assert model.importResults(path, restore=True) == 1
    model.withdrawResults(ids[:1])
    assert model.addResults(ids[:1], [[1.0, 2.0]]) == 1
    assert model.importResults(path) == 0 and list(model.getOutputSample()[-1]) == [1, 2]


def test_names_that_cannot_be_read_are_not_passed_over(tmp_path):
    model = otd.QueuedFunction(["λ"], ["g"], tmp_path / "queue", "solver 1")
    (path := tmp_path / "done.csv").write_bytes(
        f"id,λ,g\n{asked(model, [[1.0]])[0]},1,2\n".encode("cp1252", "replace")
    )
    with pytest.warns(UserWarning, match="not checked against λ"):
        assert model.importResults(path) == 1


@pytest.mark.parametrize(
    "text", [CLEAN, "id,E,e,g,höhe\n{0},0.3,-29012345.678,1,\n", "PK\3\4", "{0},1,2"]
)
def test_an_export_overwrites_no_result(text, model, saved):
    before = (path := saved(text)).read_bytes()
    with pytest.raises(ValueError, match="not replaced"):
        model.exportPendingPoints(path)
    assert path.read_bytes() == before
    model.importResults(saved(CLEAN))
    assert model.exportPendingPoints(path) == 0


def test_the_results_of_another_label_are_refused(saved, tmp_path):
    other = otd.QueuedFunction(["E", "e"], ["g", "höhe"], tmp_path / "other", "solver 2")
    asked(other, POINTS)
    with pytest.raises(ValueError, match="not the id"):
        other.importResults(saved(CLEAN))


def test_a_windows_share_has_an_address_that_sqlite_takes():
    address = address_of(PureWindowsPath(r"\\server\share\a b.sqlite"))
    assert address == "file:////server/share/a%20b.sqlite"
    assert address_of(PureWindowsPath(r"C:\a.sqlite")) == "file:///C:/a.sqlite"


def test_a_huge_file_is_refused_unread(model, saved, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_BYTES", 10)
    with pytest.raises(ValueError, match="in parts"):
        model.importResults(saved(CLEAN))


def test_results_from_memory(model):
    ids = model.getPendingPoints()[0]
    assert model.addResults(ids[::-1], VALUES[::-1]) == 3 and model.addResults([], []) == 0
    for arguments, message in [
        ((ids[0], VALUES[:1]), "sequence of strings"),
        ((ids, VALUES[:1]), "3 ids"),
        ((ids[:1], [[1.0]]), "dimension 2"),
        ((ids[:1], [[1.0, 1.0]]), "withdraw"),
        ((ids[:1], [[1.0, None]]), "is None"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            model.addResults(*arguments)
    model.withdrawResults(ids[:1])
    assert model.addResults(ids[:1], [[1.0, 1.0]]) == 1


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 3", "Upgrade"),
        ("UPDATE point SET input = zeroblob(16) WHERE number = 1", "damaged"),
        ("UPDATE names SET inputs = '['", "damaged"),
        ("DROP TABLE point", "damaged"),
    ],
)
def test_a_newer_or_damaged_file(statement, message, model, tmp_path):
    with closing(sqlite3.connect(tmp_path / "queue", isolation_level=None)) as connection:
        connection.execute(statement)
    with pytest.raises(ValueError, match=message):
        model.getPendingPoints()


def test_the_command_line(model, saved, tmp_path, capsys):
    def command(*words):
        return main([words[0], str(tmp_path / "queue"), *map(str, words[1:])]), *capsys.readouterr()

    ids = model.getPendingPoints()[0]
    assert command("status", "--check")[0] == 3 and "pending: 3\n" in command("status")[1]
    assert command("export", tmp_path / "todo.csv")[0] == 0
    assert command("export")[1] == (tmp_path / "todo.csv").read_text()
    assert command("give-up", ids[0])[0] == 0 and "given up: 1\n" in command("status")[1]
    assert command("import", saved(CLEAN))[:2] == (0, "3 new results, and 0 points pending\n")
    assert command("status", "--check")[0] == 0
    assert command("withdraw", ids[1])[0] == 0 and model.getPendingPoints()[0] == ids[1:2]
    for words in [("import", tmp_path), ("import", tmp_path / "none"), ("withdraw", "p1")]:
        status, _, error = command(*words)
        assert status == 1 and error.startswith("error: ")
    assert main(["status", str(tmp_path / "none")]) == 1 and not (tmp_path / "none").exists()
    assert main(["status", str(tmp_path / "todo.csv")]) == 1


@pytest.mark.slow
def test_it_runs_as_a_module():
    command = [sys.executable, "-m", "otdirectional"]
    assert b"Exit codes" in subprocess.run([*command, "--help"], capture_output=True).stdout
    assert subprocess.run(command, capture_output=True).returncode == 2


@needs_fork
def test_sixteen_processes_add_at_once(tmp_path):
    model = queue(tmp_path / "queue", 1)
    ids = asked(model, np.arange(96)[:, None])
    jobs = [
        forked(lambda job=job: [model.addResults([ids[at]], [at]) for at in range(job, 96, 16)])
        for job in range(16)
    ]
    assert [job.join(100) or job.exitcode for job in jobs] == [0] * 16
    assert sorted(np.ravel(model.getOutputSample())) == list(range(96))
    assert np.array_equal(model.getInputSample(), model.getOutputSample())


@needs_fork
@pytest.mark.slow
def test_kills_lose_no_result_and_orphan_no_point(tmp_path, rng):
    assert killed_study(tmp_path / "queue", rng) > 5
