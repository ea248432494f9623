"""The table on disk: as it was written, torn, or saved again by a spreadsheet."""

import contextlib
import csv
import io
import re
import signal
import unicodedata
from pathlib import Path

import pytest

from fastevo import benchmark
from fastevo.benchmark import TableError
from fastevo.benchmark.reading import parse
from fastevo.benchmark.rows import REAL_COLUMNS
from fastevo.benchmark.writing import TableFile

VERSION_1 = Path(__file__).parent / "data" / "version-1.csv"
ORIGINAL = VERSION_1.read_text(encoding="utf-8")


def run(path, name="Größe", seeds=2):
    options = {"max_evals": 40, "polish": False, "workers": 1}
    return benchmark.run({name: "ircga"}, {name: "shubert"}, seeds=seeds, output=path, **options)


def read(tmp_path, data):
    path = tmp_path / "runs.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return benchmark.read(path)


def resave(text, delimiter=",", decimal=".", edit=lambda cells: cells, **dialect):
    """The table as a spreadsheet would write it."""
    rows = list(csv.DictReader(io.StringIO(text)))
    for cells in rows:
        for column in REAL_COLUMNS:
            cells[column] = cells[column].removesuffix(".0").upper().replace(".", decimal)
    rows, out = [edit(cells) for cells in rows], io.StringIO()
    writer = csv.DictWriter(out, rows[0], delimiter=delimiter, **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def changed(**cells):
    """The table with other text in some cells of line 2."""
    changes = iter([cells])
    return resave(ORIGINAL, edit=lambda row: row | next(changes, {}))


def test_format_1_still_opens():
    table = benchmark.read(VERSION_1)
    assert len(table) == 18 and {row.version for row in table} == {"0.1.0"}
    assert table[0].key == ("=Größe, 007", "1e5", 2, 0)
    assert table[0].curve == ((8, 0.0148547442163), (34, 0.00856590946533), (60, 0.000359528905035))
    assert (table[0].best, table[0].error, table[0].seconds) == (
        0.0003595289050345373,
        None,
        0.002331,
    )
    assert (table[6].violation, table[6].target) == (1.1222843643950244, 7049.348020528669)
    assert [row.evaluations_to_target for row in table if row.evaluations_to_target] == [42]
    failures = [row.failure for row in table if row.stop == "failed"]
    assert failures == ['RuntimeError: mesh "A" did not converge; retry'] * 3


RESAVES = {
    "byte-order mark": lambda text: resave(text).encode("utf-8-sig"),
    "semicolons and decimal commas": lambda text: resave(text, ";", ",").encode("utf-8-sig"),
    "semicolons": lambda text: resave(text, ";").encode(),
    "quoted decimal commas": lambda text: resave(text, ",", ",", quoting=csv.QUOTE_ALL).encode(),
    "UTF-16 and tabs": lambda text: resave(text, "\t", ",").encode("utf-16"),
    "blank rows": lambda text: resave(text, ";", ",").replace("\r\n", "\n;;;;\n\n").encode(),
    "no last line break": lambda text: resave(text).rstrip().encode(),
    "carriage returns": lambda text: resave(text, lineterminator="\r").encode(),
    "a title": lambda text: f"sep=;\nMy runs;;\n\n{resave(text, ';')}".encode(),
    "more columns": lambda text: resave(
        text, edit=lambda row: {"": 1, **row, "note": "x"}
    ).encode(),
    "other order": lambda text: resave(text, edit=lambda row: dict(reversed(row.items()))).encode(),
    "capitals": lambda text: resave(text, edit=lambda r: {k.title(): r[k] for k in r}).encode(),
    "a second header": lambda text: (text + text.splitlines(keepends=True)[0]).encode(),
}


@pytest.mark.parametrize("how", RESAVES)
def test_a_resaved_table_reads_the_same_and_resumes(how, tmp_path):
    assert list(read(tmp_path, RESAVES[how](ORIGINAL))) == list(benchmark.read(VERSION_1))

    path = tmp_path / "resumed.csv"
    first = run(path)
    resaved = RESAVES[how](path.read_text(encoding="utf-8"))
    path.write_bytes(resaved)
    table = run(path, seeds=4)
    assert list(table[:2]) == list(first) and path.read_bytes().startswith(resaved)
    assert list(benchmark.read(path)) == list(table)


@pytest.mark.parametrize("text", ["12000", "12,000", "12\xa0000", "12000.0", "1.2E+04"])
def test_whole_numbers_may_be_formatted(text, tmp_path):
    assert 12000 in [row.evaluations for row in read(tmp_path, changed(evaluations=text))]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"a,b\n1,2\n", "not a table of runs"),
        (b"PK\x03\x04...", "workbook"),
        (ORIGINAL.encode("cp1252"), "line 5: the encoding is not UTF-8"),
        (ORIGINAL.encode("ascii", "ignore").decode().encode("utf-16-le"), "UTF-16 without"),
        (ORIGINAL.replace(",seed,", ",run,"), "the header lacks seed"),
        (ORIGINAL.replace(",format", ",format,best"), "two columns are named best"),
        (f'"{ORIGINAL.splitlines()[0]}"\n', "each row in one cell"),
        (ORIGINAL + ORIGINAL.splitlines()[1], "lines 2 and 20: both are seed 0"),
        (ORIGINAL + "Total,,,,12.5\n", "line 20: this is not a whole row"),
        (ORIGINAL.replace(",fastevo-1\n", "\n", 1), "line 2: this is not a whole row"),
        (changed(format="fastevo-2"), "line 2: .* later release"),
        (changed(best="#DIV/0!"), "line 2: best is '#DIV/0!', which is not a number"),
        (changed(best=""), "line 2: best is empty"),
        (changed(best="3.141.592"), "line 2: .* thousands separators"),
        (changed(best="1,234"), "line 2: .* ambiguous"),
        (changed(error="0.00"), "line 2: error is 0, but the curve ends at"),
        (changed(seed="1.5"), "line 2: seed .* not a whole number"),
        (changed(dim="0"), "line 2: dim .* at least 1"),
        (changed(curve="1:2"), "line 2: curve"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_a_damaged_or_ambiguous_table_gets_its_cause_and_is_left_alone(data, cause, tmp_path):
    with pytest.raises(TableError, match=rf"runs\.csv.*{cause}"):
        read(tmp_path, data)
    path = tmp_path / "runs.csv"
    if before := path.read_bytes():
        with pytest.raises(TableError):
            run(path)
        assert path.read_bytes() == before


def test_a_file_cut_at_any_byte_has_its_whole_rows(tmp_path):
    path = tmp_path / "runs.csv"
    rows, data = list(run(path)), path.read_bytes()
    for size in range(data.index(b"\n"), len(data)):
        assert parse(data[:size], "cut").rows == rows[: data[:size].count(b"fastevo-1")]


def test_a_torn_row_is_made_again(tmp_path):
    path = tmp_path / "runs.csv"
    expected, data = [row.best for row in run(path)], path.read_bytes()
    inside_a_letter = data.rindex("ö".encode()) + 1
    for size in 0, 9, data.index(b"\n"), inside_a_letter, -200, -11, -2, -1:
        path.write_bytes(data[:size])
        run(path)
        assert [row.best for row in benchmark.read(path)] == expected


def test_a_full_disk_keeps_the_rows(tmp_path):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "runs.csv", resource.getrlimit(resource.RLIMIT_FSIZE)
    first = list(run(path))
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 100, limits[1]))
    try:
        with pytest.raises(TableError, match="rows are safe"):
            run(path, seeds=3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert list(benchmark.read(path)) == first
    assert list(run(path, seeds=3)) == list(benchmark.read(path))


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    for path in tmp_path, tmp_path / "missing" / "runs.csv":
        with pytest.raises(TableError, match=re.escape(f"cannot write the table {path}")):
            run(path)


@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-2", "@SUM(A1)", "007", "1e5", "1,5", "3/4", "MAR1", "TRUE", "NA", "'a"]
)
def test_a_name_that_a_spreadsheet_would_interpret_is_marked_as_text(name, tmp_path):
    path = tmp_path / "runs.csv"
    run(path, name, seeds=1)
    (cells,) = csv.DictReader(io.StringIO(path.read_text()))
    assert cells["method"] == cells["problem"] == "'" + name
    assert [row.key[:2] for row in run(path, name)] == [(name, name)] * 2
    assert len(benchmark.read(path)) == 2


@pytest.mark.parametrize("name", ['a "b", c; d', "a\\b", "算法", "method", "fastevo-1"])
def test_other_names_come_back_unchanged(name, tmp_path):
    run(tmp_path / "runs.csv", name)
    assert [row.key[:2] for row in benchmark.read(tmp_path / "runs.csv")] == [(name, name)] * 2


def test_a_table_has_one_writer_within_a_process_too(tmp_path):
    path = tmp_path / "runs.csv"
    run(path)
    with contextlib.closing(TableFile(path)):
        benchmark.read(path)  # closing another descriptor must not drop the lock
        with pytest.raises(TableError, match="another campaign is writing"):
            run(path, seeds=3)
    assert len(run(path, seeds=3)) == 3
    assert list(tmp_path.iterdir()) == [path]


def test_composed_and_decomposed_names_are_one(tmp_path):
    path, decomposed = tmp_path / "runs.csv", unicodedata.normalize("NFD", "Größe")
    first = run(path, decomposed)
    path.write_text(unicodedata.normalize("NFD", path.read_text("utf-8")), "utf-8")
    assert list(run(path, seeds=3)[:2]) == list(first)
    joined = benchmark.Table([*benchmark.read(path), first[0]._replace(method=decomposed, seed=9)])
    assert [(s.method, s.problem, s.runs) for s in joined.summary()] == [("Größe", "Größe", 4)]
    with pytest.raises(ValueError, match="2 of the methods are called"):
        benchmark.run({"Größe": "ircga", decomposed: "immune"}, "shubert")


def test_a_checkpoint_is_named_as_one(tmp_path):
    with pytest.raises(TableError, match="fastevo show"):
        read(tmp_path, b"SQLite format 3\0" + bytes(100))
