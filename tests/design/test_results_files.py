import csv
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lhsamplers as lhs
from lhsamplers.storage._spreadsheets import _sheets

INPUTS = {"span": (3, 4), "Güte": ["chêne", "steel"]}
DESIGN = lhs.LatinHypercube(inputs=INPUTS, rng=0).design(4)
Y = np.array([[0.25, -1234.5], [1.125, 20.0], [3e-5, 1_000_000.75], [47.0, 999.0]])
CLEAN = [["run", "span", "Güte", "sag", "cost"]] + [
    [k, *DESIGN.x[k], *Y[k].tolist()] for k in range(4)
]


def text(rows=CLEAN, separator=",", number=str):
    def cell(value):
        written = number(value) if isinstance(value, float) else str(value)
        return f'"{written}"' if separator in written else written

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def german(value):
    return f"{value:,.16f}".rstrip("0").rstrip(".").translate(str.maketrans(",.", ".,"))


@pytest.fixture
def save(tmp_path):
    def saved(content, name="results.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return saved


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def check_as_clean(path):
    runs = lhs.read_results(path, DESIGN)
    assert [name.lower() for name in runs.output_names] == ["sag", "cost"]
    np.testing.assert_array_equal(runs.y, Y)
    adopted = lhs.read_results(path, outputs=["sag", "cost"], inputs=INPUTS)
    np.testing.assert_array_equal(adopted.y, Y)
    np.testing.assert_allclose(adopted.design["span"], DESIGN["span"])


LAYOUTS = {
    "clean": CLEAN,
    "title": [["Beam trials 2"], ["Run", "Tuesday"], ["Version", 3], [], *CLEAN],
    "units": [CLEAN[0], ["-", "m", "", "mm", "EUR"], *CLEAN[1:]],
    "headers": [[" Run ID ", "Span [m]", "GÜTE", " Sag", "COST "], *CLEAN[1:]],
    "gaps": [CLEAN[0], [], *CLEAN[1:3], [""] * 5, [" "], *CLEAN[3:], [], []],
    "offset": [["", *row] for row in [[], *CLEAN]],
    "remarks": [
        [*row, cell]
        for row, cell in zip(CLEAN, ["who", "Al, twice", "", "see run 3", "ok"], strict=True)
    ],
    "numeric remark": [
        [*row, cell] for row, cell in zip(CLEAN, ["Notes", "", 2, "", ""], strict=True)
    ],
    "prefix": [CLEAN[0], *([f"job7_Run-{k:03}", *rest] for k, *rest in CLEAN[1:])],
    "suffix": [CLEAN[0], *([f"case{k}_v2.h5", *rest] for k, *rest in CLEAN[1:])],
    "preamble": [["Case", "Beam A", "", "x", "y", "z"], ["Runs", 4], [], *CLEAN],
    "float ids": [CLEAN[0], *([float(k), *rest] for k, *rest in CLEAN[1:])],
    "shuffled": [CLEAN[k] for k in (0, 3, 1, 4, 2)],
    "joined files": [*CLEAN[:3], CLEAN[0], *CLEAN[3:]],
    "footer": [*CLEAN, [], ["Page 1"]],
    "saved index": [[cell, *row] for cell, row in zip(["", 0, 1, 2, 3], CLEAN, strict=True)],
}


@pytest.mark.parametrize("rows", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(rows, save, tmp_path):
    for separator, number in ((",", str), (";", german), ("\t", str), ("|", german)):
        check_as_clean(save(text(rows, separator, number)))
    check_as_clean(workbook(tmp_path / "book.xlsx", cover=[["Results of", "May"]], runs=rows))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]
)
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, ending, save):
    path = save(text().replace("\n", ending), encoding=encoding)
    np.testing.assert_array_equal(lhs.read_results(path, DESIGN).y, Y)


def test_a_code_page_that_nothing_tells_is_a_warning_or_an_option(save):
    path = save("run,ugięcie\n0,1\n1,2\n2,3\n3,4\n", encoding="cp1250")
    with pytest.warns(lhs.StorageWarning, match="read as cp1252"):
        assert lhs.read_results(path, DESIGN).y.tolist() == [1, 2, 3, 4]
    assert lhs.read_results(path, DESIGN, encoding="cp1250").output_names == ("ugięcie",)


def test_other_programs_text(save, tmp_path):
    check_as_clean(save("sep=;\n" + text(separator=";")))
    check_as_clean(save(text(separator=",  ")))
    check_as_clean(save(text(separator="   "), "results.dat"))
    np.savetxt(tmp_path / "saved.txt", np.column_stack([range(4), Y]), header="run sag cost")
    np.testing.assert_array_equal(lhs.read_results(tmp_path / "saved.txt", DESIGN).y, Y)


def column(save, cells, separator=";", **options):
    rows = [["run", "y"], *enumerate(cells)]
    return lhs.read_results(save(text(rows, separator)), DESIGN, **options).y.tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5", "7", "-,5"], [1.234, 0.5, 7, -0.5]),
        (["1,234", "0.5", "1,234,567", "12,34,567.5"], [1234, 0.5, 1234567, 1234567.5]),
        (["1.234", "1.234,5", "1 234", "1'234,5"], [1234, 1234.5, 1234, 1234.5]),
        (["0,123", "1,234", "1234,567", "2"], [0.123, 1.234, 1234.567, 2]),
        (["\u22121.5", "1.5-", "(1.5)", "+1.5"], [-1.5, -1.5, -1.5, 1.5]),
        (["1.5D+02", "1.5E-02", "1e0", "\uff11"], [150, 0.015, 1, 1]),
        (["12.5%", "3%", "0", "100%"], [0.125, 0.03, 0, 1]),
        (["TRUE", "false", "True", "FALSE"], [1, 0, 1, 0]),
        (["$1,200.50", "-$3", "($4.25)", "0"], [1200.5, -3, -4.25, 0]),
        (["1.5 mm", "2 mm", "3mm", "1e1 mm"], [1.5, 2, 3, 10]),
    ],
)
def test_numbers(cells, expected, save):
    assert column(save, cells) == expected


@pytest.mark.parametrize(
    "cell", ["", "#DIV/0!", "#N/A", "Err:502", "NaN", "-inf", "-", "****", "no mesh", "FALSE"]
)
def test_an_empty_or_error_cell_is_a_failed_run(cell, save, tmp_path):
    np.testing.assert_array_equal(column(save, [1, cell, 3, 4]), [1, np.nan, 3, 4])
    book = workbook(tmp_path / "book.xlsx", runs=[["run", "y"], *enumerate([1, cell, 3, 4])])
    np.testing.assert_array_equal(lhs.read_results(book, DESIGN).y, [1, np.nan, 3, 4])


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        (",", ["1,234", "2,500", "3", "4"]),
        (";", ["1,234", "2,500", "3,000", "4,000"]),
        (";", ["1.234", "2.500", "3.000", "4.000"]),
        ("\t", ["1.234", "950", "3", "4"]),
    ],
)
def test_an_ambiguous_number_is_refused_until_the_mark_is_named(separator, cells, save):
    with pytest.raises(lhs.StorageError, match=r"row 2, column 'y': '1.234'.* is ambiguous"):
        column(save, cells, separator)
    readings = {column(save, cells, separator, decimal=mark)[0] for mark in ".,"}
    assert readings == {1.234, 1234}


def test_another_programs_column_is_not_scaled_by_a_thousand(save):
    rows = [["run", "span", "y"], *([k, DESIGN["span"][k], f"1,23{k}"] for k in range(4))]
    with pytest.raises(lhs.StorageError, match="ambiguous"):
        lhs.read_results(save(text(rows, ";")), DESIGN)
    assert lhs.read_results(save(text(rows, ",")), DESIGN).y[0] == 1230


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("run,y\n0,1,5\n1,2,5\n", "decimal commas"),
        ("run,y\n0,1.2.3\n1,2\n2,3\n", "row 2, column 'y': '1.2.3' is no number"),
        ("run,y\n0,01-May\n1,2\n2,3\n", "made a date"),
        ("run,y\n0,1.2k\n1,950\n2,900\n", "another unit"),
        ("run,y\n1,1\n2,2\n3,3\n4,4\n", "count from 1"),
        ("run,y\n0,1\n0,2\n", "for run 0, and elsewhere"),
        ("run,y,y\n0,1,2\n", "several columns for 'y'"),
        ("run,span,y\n0,3.999,1\n", "not the design's input in run 0"),
        ("run,Güte,y\n0,pine,1\n", "not the design's input in run 0"),
        ("run,a,b\n0,1,2\nrun,b,a\n1,2,1\n", "another header in row 3"),
        ('run,y,note\n0,1,"odd\n1,2,\n', "not closed"),
        ('run,y,note\n0,1,"\n1,2,"\n2,3,\n', "not closed"),
        ("run,y,notes\n0,1,\n1,1,234.5,\n2,3,\n", "4 cells in row 3"),
        ("run sag mass\n0 1.5 201\n1     202\n", "Write NaN"),
        ("run;y\n0;0.912345\n1;1.034.567\n2;0.95\n", "'1.034.567' has another decimal mark"),
        ("run,y\n0,91%\n1,92\n2,93%\n", "another unit"),
        ("run,y [mm]\n0,310\nrun,y [m]\n1,0.32\n", "other columns or units"),
        ("sag,cost\n1,2\n3,4\n", "no column 'run'"),
        (text([row[:3] for row in CLEAN]), "no outputs"),
        ("", "no table"),
        ("PK\x03\x04 cut short", "cannot be read as a workbook"),
    ],
)
def test_what_cannot_be_trusted_is_refused_with_its_cause(content, message, save):
    with pytest.raises(lhs.StorageError, match=message):
        lhs.read_results(save(content), DESIGN)


def test_files_and_sheets_may_split_rows_and_outputs_and_make_runs_good(save, tmp_path):
    first = save("run,sag\n0,0.25\n1,#N/A\n", "first.csv")
    second = save("Run;SAG\n3;47\n1;1,125\n2;0,00003\n0;0,25\n", "second.csv")
    book = workbook(
        tmp_path / "book.xlsx",
        design=[row[:3] for row in CLEAN],
        early=[[row[0], row[4]] for row in CLEAN[:3]],
        late=[[row[0], row[4]] for row in (CLEAN[0], *CLEAN[3:])],
    )
    np.testing.assert_array_equal(lhs.read_results([first, second, book], DESIGN).y, Y)
    with pytest.warns(lhs.StorageWarning, match="no row for the runs 2, 3"):
        runs = lhs.read_results(book, DESIGN, sheet="Early")
    with pytest.raises(lhs.NonFiniteOutputError):
        lhs.MeanEstimator().from_runs(runs)


def test_a_table_without_a_design_keeps_its_failed_runs_and_drops_its_totals(save):
    rows = [["grade", "y"], ["", "mm"], ["a", 1], ["b", "#N/A"], ["b", 3], ["a", 4], ["Total", 8]]
    with pytest.warns(lhs.StorageWarning, match="rows 7 seem to hold totals"):
        runs = lhs.read_results(save(text(rows)), outputs="y")
    np.testing.assert_array_equal(runs.y, [1, np.nan, 3, 4])


def test_what_is_too_large_is_refused_before_it_is_read(save, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(lhs.StorageError, match="column XFD and row 1048576"):
        lhs.read_results(tmp_path / "far.xlsx", DESIGN)
    monkeypatch.setattr(_sheets, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    for path in (tmp_path / "packed.xlsx", save(" " * 2 * 10**6)):
        with pytest.raises(lhs.StorageError, match="2 MB, and the limit for one table is 1 MB"):
            lhs.read_results(path, DESIGN)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_written_runs_read_back_with_their_anchor_slices_and_arrays(suffix, tmp_path):
    inputs = {"a": stats.expon(), "b": stats.lognorm(0.5)}
    design = lhs.LatinHyperRectangle(inputs=inputs, base=lhs.SlicedLHS(2), rng=0).design(8)
    runs = lhs.Integrand(lambda x: {"sum": x.sum(axis=1), "curve": x**2}).evaluate(design)
    lhs.write_table(runs, path := tmp_path / f"runs.{suffix}")
    loaded = lhs.read_results(path, design)
    assert loaded.output_names == ("sum", "curve")
    for ours, theirs in ((loaded.y, runs.y), (loaded.y_anchor, runs.y_anchor)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-15 * (suffix == "xlsx"))
    assert lhs.read_results(path, design, outputs="curve").y.shape == (8, 2)
    with pytest.raises(lhs.StorageError, match="may be results"):
        lhs.write_table(design, path)


RISKY = [
    "=1+1",
    "+A1",
    "-x",
    "@SUM(A1)",
    "007",
    "1e5",
    "1-2",
    "3/4",
    "MARCH1",
    "TRUE",
    "#N/A",
    "'a",
]
HARMLESS = ["316L", "a,b;c", 'say "a"', "NA", "two\nlines", "μ"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_names_and_categories_stay_text_and_read_back_equal(suffix, tmp_path):
    inputs = {"=cmd": RISKY + HARMLESS, "-x": (0, 1)}
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(4 * len(inputs["=cmd"]))
    lhs.write_table(lhs.Runs(design, {"@y": design["-x"]}), path := tmp_path / f"runs.{suffix}")
    if suffix == "csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        assert header == ["run", "'=cmd", "'-x", "'@y"]
        assert {row[1] for row in rows} == {*(f"'{text}" for text in RISKY), *HARMLESS}
    else:
        sheet = openpyxl.load_workbook(path).active
        assert {cell.data_type for cell in (*sheet[1], *sheet["B"])} == {"s"}
        assert {cell.value for cell in sheet["B"][1:]} == {*RISKY, *HARMLESS}
    assert lhs.read_results(path, design).output_names == ("@y",)
    for stated in (inputs, None):
        loaded = lhs.read_results(path, outputs="@y", inputs=stated).design
        assert loaded["=cmd"].tolist() == design["=cmd"].tolist()


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=4),
    st.sampled_from(["csv", "tsv"]),
)
def test_any_floats_come_back_exactly(tmp_path_factory, y, suffix):
    path = tmp_path_factory.mktemp("floats") / f"runs.{suffix}"
    lhs.write_table(lhs.Runs(DESIGN, y), path)
    assert lhs.read_results(path, DESIGN).y.tolist() == y


def test_units_in_a_header_between_spaces_shift_no_column(save):
    path = save("run  mass [kg]  sag [mm]\n" + "".join(f"{k} 10 0.{k}\n" for k in range(4)))
    assert lhs.read_results(path, DESIGN, outputs="sag").y.tolist() == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("form", ["run,y [{0}]\n{1},1", "run,y\n,{0}\n{1},1", "run,y\n{1},1 {0}"])
def test_files_in_different_units_are_refused(form, save):
    paths = [save(form.format(unit, k), f"{k}.csv") for k, unit in enumerate(["mm", "m"])]
    for design in (DESIGN, None):
        with pytest.raises(lhs.StorageError, match=r"'y' in m, but .* in mm"):
            lhs.read_results(paths, design, outputs="y", inputs=None if design else {"c": 1})


def test_a_named_decimal_mark_does_not_overrule_a_column_that_shows_its_own(save):
    path = save("run;a;b\n" + "".join(f"{k};1,23{k};{k}.125\n" for k in range(4)))
    assert lhs.read_results(path, DESIGN, decimal=",").y[1].tolist() == [1.231, 1.125]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("run,y\n0,1\n1,9\n2,3\n3,4\n1 (rerun),2\n", r"'1 \(rerun\)' is not written as"),
        ("run,y,z\n0,1,#REF!\n1,9,#REF!\n2,3,#REF!\n3,4,#REF!\n", "'z' is left out"),
        ("run,y,notes\n0,1,5\n1,9,5\n2,3,5\n3,4,5\n", "'notes' is left out"),
    ],
)
def test_what_is_left_out_and_may_matter_is_named(content, message, save):
    with pytest.warns(lhs.StorageWarning, match=message):
        assert lhs.read_results(save(content), DESIGN).y.tolist() == [1, 9, 3, 4]


@pytest.mark.parametrize("label", ["run", "grade"])
@pytest.mark.parametrize(
    "more", ["Mean,3,25\nStd Dev,1.3,12.9", "Total (all runs),12,100", ",12,100", "a Total,4,30"]
)
def test_totals_are_no_runs(label, more, save):
    first = "0123" if label == "run" else "aabb"
    rows = "".join(f"{cell},{k + 1.5},{10 * k + 10}\n" for k, cell in enumerate(first))
    with pytest.warns(lhs.StorageWarning, match="the rows 6.* left out"):
        runs = lhs.read_results(save(f"{label},x,y\n{rows}{more}"), outputs="y")
    assert runs.y.tolist() == [10, 20, 30, 40]


def test_no_failed_run_vanishes_from_a_table_without_a_design(save):
    runs = lhs.read_results(save("grade,y\noak,1\npine,2\nglass,no mesh\nash,\n"), outputs="y")
    np.testing.assert_array_equal(runs.y, [1, 2, np.nan, np.nan])
    for content in ("x,y\n1,1\n#N/A,#N/A\n3,5\n", "run,x,y\nr0,1,1\nr1,,\nr2,3,5\n"):
        with pytest.raises(lhs.StorageError, match="row 3, column 'x'"):
            lhs.read_results(save(content), outputs="y")


def test_overlapping_tables_count_a_run_once_and_a_diameter_is_no_id(save):
    paths = [save("run,x,y\n0,1,1\n1,2,4\n", "a.csv"), save("run,x,y\n1,2,4\n2,3,9\n", "b.csv")]
    assert lhs.read_results(paths, outputs="y").y.tolist() == [1, 4, 9]
    path = save("OD,ID,y\n50,40.2,1\n51,41.7,2\n53,40.9,7\n")
    assert lhs.read_results(path, outputs="y").design.names == ("OD", "ID")


def test_no_other_data_are_overwritten(save, tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "b.xlsx", a=[r[:3] for r in CLEAN], b=CLEAN))
    book["b"].sheet_state = "hidden"
    book.save(tmp_path / "b.xlsx")
    for path in (tmp_path / "b.xlsx", save("span\n3.1\n3.2\n")):
        with pytest.raises(lhs.StorageError, match="may be results"):
            lhs.write_table(DESIGN, path)
