"""Tables that programs wrote: bookkeeping, no header, Fortran's numbers, formulas, giant lines."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import lhsamplers as lhs
from lhsamplers.storage._spreadsheets import _sheets
from lhsamplers.storage._spreadsheets._cells import read_cell

DESIGN = lhs.LatinHypercube(2, rng=0).design(4)
DATA = np.random.default_rng(0).random((10, 3))
ORDER = [3, 1, 2, 5, 4, 8, 6, 7, 10, 9]
NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"Fire.nlogo"\n"min-pxcor","max-pxcor"\n"-9","9"\n'
    '"[run number]","a","b","[step]","y"'
)


@pytest.fixture
def table(tmp_path):
    def write(header, row="", ids=ORDER):
        rows = [row.format(*values, k=k) for k, values in zip(ids, DATA, strict=True)]
        (tmp_path / "table.txt").write_text("\n".join(filter(None, [header, *rows])))
        return tmp_path / "table.txt"

    return write


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("%eval_id interface     a     b     y ", "{k}   NO_ID  {0}  {1}  {2} "),
        (NETLOGO, '"{k}","{0}","{1}","{k}7","{2}"'),
        (",number,y,datetime_start,duration,a,b,state", "{k},{k},{2},10:{k},{k}s,{0},{1},COMPLETE"),
    ],
)
def test_the_bookkeeping_of_known_tools_is_no_input(header, row, table):
    runs = lhs.read_results(table(header, row), outputs="y")
    assert runs.design.names == ("a", "b")
    np.testing.assert_array_equal(np.column_stack([runs.design.x, runs.y]), DATA)


def test_steps_are_not_silently_taken_for_runs(table):
    path = table(NETLOGO, "{k},{0},{1},0,{2}", ids=[1, 2] * 5)
    with pytest.warns(lhs.StorageWarning, match="10 rows, but only 2 different"):
        lhs.read_results(path, outputs="y")


@pytest.mark.parametrize(("name", "cell"), [("Versuch", "{k}"), ("Random seed", "{k}917")])
def test_what_may_be_bookkeeping_stays_and_is_named(name, cell, table):
    path = table(f"{name},a,y", cell + ",{0},{2}")
    with pytest.warns(lhs.StorageWarning, match=f"{name!r}.*`ignore`"):
        assert lhs.read_results(path, outputs="y").design.names == (name, "a")
    assert lhs.read_results(path, outputs="y", ignore=name).design.names == ("a",)


def test_such_names_alone_are_inputs(table):
    path = table("interface,duration,y", "{0},{1},{2}")
    assert lhs.read_results(path, outputs="y").design.names == ("interface", "duration")


@pytest.mark.parametrize("row", ["{k},{0},{1}", "{0:e} {1:e}", "run{k};oak;{0};NaN"])
@pytest.mark.parametrize("design", [DESIGN, None])
def test_a_missing_header_is_named(row, design, table):
    with pytest.raises(lhs.StorageError, match="seems to have no header"):
        lhs.read_results(table("", row), design, outputs="y")


def test_a_header_alone_is_refused(table):
    with pytest.raises(lhs.StorageError, match="no rows below its header"):
        lhs.read_results(table("a,y"), outputs="y")


def test_numbers_may_be_headings(table):
    with pytest.warns(lhs.StorageWarning, match="may have no header"):
        assert len(lhs.read_results(table("", "{0},{1}"), outputs=str(DATA[0, 1]))) == 9
    for header in ("0,1", "a,0.5", "5%,95%"):
        assert len(lhs.read_results(table(header, "{0},{1}"), outputs=header.split(",")[1])) == 10


def test_fortrans_numbers(table):
    path = table("run y\n0 0.5771964-104\n1 -.125+101\n2 1.5Q+03\n3 0.25D-01")
    assert lhs.read_results(path, DESIGN).y.tolist() == [0.5771964e-104, -0.125e101, 1500, 0.025]
    assert not any(map(read_cell, ["2024Q1", "10-100", "120.5-130", "2024.01-05"]))
    with pytest.raises(lhs.StorageError, match="may be a range, or have an exponent"):
        lhs.read_results(table("run,y\n0,1.5-3\n1,2\n2,3\n3,4"), DESIGN)


@given(st.floats(1e100, 1e300), st.sampled_from([1, -1]), st.sampled_from([1, -1]))
def test_an_exponent_of_three_digits_needs_no_letter(size, sign, power):
    text = f"{sign * size**power / 10 ** (power < 0):.7E}"
    assert read_cell(text.replace("E", ""))[0] == float(text)


def written_by_xlsxwriter(path, values=(0, 0, 0, 0), as_array=False, beside=None):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("empty")
        sheet = book.add_worksheet()
        sheet.write_row("B3", ["run", "y", "z" if beside else None])
        sheet.write_column("B4", range(4))
        sheet.write_column("D4", beside or [])
        if as_array:
            sheet.write_array_formula("C4:C7", "{=B4:B7*2}")
        for k, value in enumerate(() if as_array else values):
            sheet.write_formula(3 + k, 2, f"=B{4 + k}*2", None, value)
    return path


def with_openpyxl_formulas(path, first="=B2*2"):
    lhs.write_table(DESIGN, path)
    book = openpyxl.load_workbook(path)
    for row, cell in enumerate(["y", first, "=B3*2", "=B4*2", "=B5*2"], 1):
        book.active.cell(row, 4, cell)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "write",
    [
        written_by_xlsxwriter,
        lambda path: written_by_xlsxwriter(path, as_array=True),
        with_openpyxl_formulas,
        lambda path: with_openpyxl_formulas(path, first=1.5),
    ],
)
def test_formulas_without_values_are_neither_read_nor_overwritten(write, tmp_path):
    path = write(tmp_path / "book.xlsx")
    for design, outputs in ((DESIGN, None), (DESIGN, "y"), (None, "y")):
        with pytest.raises(lhs.StorageError, match=r"column 'y'.* never calculated"):
            lhs.read_results(path, design, outputs=outputs)
    contents = path.read_bytes()
    with pytest.raises(lhs.StorageError, match="has formulas"):
        lhs.write_table(lhs.Runs(DESIGN, [1, 2, 3, 4]), path)
    assert path.read_bytes() == contents


def test_formulas_that_are_not_needed_do_no_harm(tmp_path):
    path = written_by_xlsxwriter(tmp_path / "book.xlsx", beside=[5, 6, 7, 8])
    assert lhs.read_results(path, DESIGN, outputs="z").y.tolist() == [5, 6, 7, 8]
    with pytest.warns(lhs.StorageWarning, match="'y' is left out, since its formulas"):
        assert lhs.read_results(path, DESIGN).output_names == ("z",)


def as_saved_by_a_spreadsheet(path):
    """It takes away the mark that the workbook awaits calculation."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(rb' fullCalcOnLoad="1"', b"", xml))
    return path


def test_stored_values_are_read_and_zeros_that_may_be_placeholders_are_named(tmp_path):
    path = tmp_path / "book.xlsx"
    for values, is_saved, is_suspect in (
        ([1, 2, 4, 6], False, False),
        ([0, 2, 4, 6], False, True),
        ([0, 2, 4, 6], True, False),
        ([0, 0, 0, 0], True, True),
    ):
        written_by_xlsxwriter(path, values)
        if is_saved:
            as_saved_by_a_spreadsheet(path)
        if is_suspect:
            with pytest.warns(lhs.StorageWarning, match="also store 0"):
                assert lhs.read_results(path, DESIGN).y.tolist() == values
        else:
            assert lhs.read_results(path, DESIGN).y.tolist() == values


@pytest.mark.parametrize(
    ("unit", "count", "message"),
    [
        ("7", 10**6, "line 3 is too long, with more than 0.5 MB"),
        ("1,", 2000, "line 3 is too long, with more than 1,000 cells"),
        ("7", 200_000, "line 3 has a cell that is longer"),
    ],
)
def test_a_giant_line_is_refused_for_its_length(unit, count, message, table, monkeypatch):
    monkeypatch.setattr(_sheets, "MAX_LINE_BYTES", 500_000)
    monkeypatch.setattr(_sheets, "MAX_COLUMNS", 1000)
    with pytest.raises(lhs.StorageError, match=message):
        lhs.read_results(table("run,y\r\n0,1\r\n1," + unit * count), DESIGN)
