"""What the solver wrote is read whole, or the user is told."""

import re
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lhsamplers as lhs
from lhsamplers.evaluation._command import _text_files
from lhsamplers.evaluation._command._outputs import as_output_sources, read_sources

from .studies import PYTHON, lines

C = r"c = (\S+)"
DESIGN = lhs.LatinHypercube(inputs={"a": (1, 2)}, rng=0).design(3)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(entry, content):
    """The output, and any warnings."""
    with tempfile.TemporaryDirectory() as folder:
        data = content if isinstance(content, bytes) else content.encode()
        Path(folder, "stdout.txt").write_bytes(data)
        outputs, messages = read_sources(as_output_sources({"y": entry}), Path(folder))
    return outputs["y"], messages


def script(source, outputs):
    return lhs.Command([*PYTHON, "-c", source], outputs=outputs)


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        (r"= (\S+)", "y = 1.0D+03", 1000),
        (r"= (\S+)", "y = -.5d-1", -0.05),
        (r"= (\S+)", "y = 0.25-100", 0.25e-100),
        (r"= (\S+)", "y = 1.234-3", 1.234e-3),
        (r"= (\S+)", "y = 7.+3", 7000),
        (r"= ([-+0-9.eE]+)", "y = 1.5D+03 m", 1500),
        (r"^y=(.*)$", "y=1\ny=  2. \nxy=3", 2),
        (r"(\d+(\.\d+)?) kg", "mass-12.5 kg", 12.5),
        (r"is (\d+)", "it is 12. Next", 12),
        (r"= ([\d.]+)", "y = 1.5-100", 1.5e-100),
        (r"= ([\d.]+),", "y = 1.5,2", 1.5),
        (r"= ([\d.]+)", "y = 1.5-2.5", 1.5),
        (r"from ([\d.]+)-\d", "from 1.5-2", 1.5),
        (r"= ([\d.]+)mm", "y = 1.5mm", 1.5),
        (r"(?<=c = )\S+", "c = 4\n", 4),
        (r"(?<=c = )(\S+)", "c = 4\n", 4),
        (r"(?x) c \s = \s (\S+)  # the (last) one", "c = 1\nc = 2\n", 2),
        (r"(?i)(?:sag|drop) *[:=] *(\S+)", "SAG: 1\nDrop = 2\n", 2),
        (r"(?s)Step 2.*?c = (\S+)", "Step 1\nc = 1\nStep 2\n\nc = 2\nc = 3\n", 2),
        (r"c =\s*(\S+)", "c = 1.0000E+00\nc =-1.2500E+01\n", -12.5),
        # Other lines that only resemble the label are no cause for a warning.
        (C, "c = 1\nabc =-5\nc2 = 3\ncalls: 4\n", 1),
        (r"stress (\S+)", "stress 4\nstresses 7\nwrote the stress\n", 4),
        (r"= (\S+)", "y = 4\n=========\nx=2\n", 4),
        (r"y\D*([\d.]+)", "y = 4\nyes\n", 4),
    ],
)
def test_a_number_is_read_whole(pattern, text, value):
    assert read(pattern, text) == (value, [])


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (r"= ([\d.]+)", "y = 12,5"),
        (r"([\d.]+E[+-]\d+)$", "1.0E+00-2.5E+00"),
        (r"y\D*([\d.]+)", "y = \N{MINUS SIGN}3.5"),
        (r"= (\d+)", "y = 12.5"),
        (r"y.*(\d+)", "y = 125"),
        (r"y.*(\d+)", "y = 1e-5"),
        (r"y.*?([\d.]+)", "y = -1.5"),
        (r"= (\S+)", "y = 1,5"),
        (r"= (\S+)", "y = 1_000"),
        (r"= (\S+)", "y = 10-20"),
        (r"= ([-+0-9.eE]+)", "y = 1.#INF"),
        (r"= (-?\d+)", "y = -1.#IND00"),
        (r"= (-?[\d.]+)", "y = 1.234-3"),
        (r"= (-?[\d.]+)", "y = 1.234+12 N"),
        (r"= ([\d.]+)", "y = 1.5E+"),
        (r"= (\d+)", "y = 1.e5"),
        (r"= ([\d.]+)", "y = 1.5 x 10^3"),
    ],
)
def test_a_number_that_is_cut_short_is_refused(pattern, text):
    with pytest.raises(ValueError, match=r"not a finite number|only a part"):
        read(pattern, text)


@pytest.mark.parametrize(
    ("pattern", "last_line"),
    [
        (C, "c =NaN\n"),
        (C, "c =*****\n"),
        (C, "c =   -Infinity\n"),
        (C, "c= nan(ind)\n"),
        (C, "c ="),
        (r"c = ([\d.]+)", "final c = -1.#IND\n"),
        (r"c = ([\d.]+)", "c = -12.5\n"),
        (r"c = (\S+) m", "c = NaN\n"),
        (r"c = (\S+) m", "c = 1.2"),
        (r"= (\S+)", "c =-12.5\n"),
        (r"c\D*([\d.]+)", "c = NaN\n"),
    ],
)
def test_a_broken_last_line_does_not_give_the_step_before(pattern, last_line):
    with pytest.raises(ValueError, match=r"not a finite number|starts like a match"):
        read(pattern, f"c = 1.0000 m\n{last_line}")


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (r"= ([\d.]+)", "step 9 = 2.5\nstep 10 = NaN\n"),
        (r"Energy (\S+)", "[1] Energy 5\n[2] Energy"),
    ],
)
def test_a_broken_line_is_recognised_although_its_step_number_differs(pattern, text):
    with pytest.raises(ValueError, match="starts like a match"):
        read(pattern, text)


@pytest.mark.parametrize(
    ("pattern", "last_line", "value", "warning"),
    [
        (C, "c =-1.2500E+01\n", -12.5, r"blanks are not those.*\\s\*"),
        (C, "c =   2.5\n", 2.5, "blanks are not those"),
        (r"c = (\S+) m", "c = 3 ft\n", 1, "'c = 3 ft' starts like a match"),
        (r"c = ([\d.]+)", "c = diverged\n", 1, "starts like a match"),
        (C, "c=7\n", 1, "starts like a match"),
        (C, "max_c = 7\n", 7, "end of a longer name"),
        (r"c = ([\d.]+)", "c = 2.2u\n", 2.2, "reads '2.2u' as 2.2"),
        (r"c = (\d+)", "c = 12:30\n", 12, "reads '12:30' as 12"),
    ],
)
def test_what_can_be_read_in_two_ways_gets_a_warning(pattern, last_line, value, warning):
    number, (message,) = read(pattern, f"c = 1.0000 m\n{last_line}")
    assert number == value
    assert re.search(f"Output 'y' may be wrong: .*{warning}", message)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_warning_is_told_once_after_the_runs_are_kept_and_again_by_their_checkpoint(workers):
    command = script("print('c = 1'); print('c =-{{a}}')", {"c": C})
    model = lhs.Integrand(command, checkpoint="study.db", n_jobs=workers)
    with warnings.catch_warnings(action="error"), pytest.raises(lhs.SolverWarning) as raised:
        model.evaluate(DESIGN)
    assert_array_equal(raised.value.runs.y, -DESIGN.x)
    for again in (lambda: model.evaluate(DESIGN), lambda: lhs.read_checkpoint("study.db")):
        with pytest.warns(lhs.SolverWarning, match="Output 'c' may be wrong") as caught:
            assert_array_equal(again().y, -DESIGN.x)
        assert len(caught) == 1


def test_an_expression_with_two_groups_is_named():
    with pytest.warns(lhs.SolverWarning, match=r"'c' has 2 groups.*\(\?:\.\.\.\)"):
        command = script("print('step 3 c = 1.5')", {"c": r"step (\d+) c = (\S+)"})
    assert command() == {"c": 3}


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"))
def test_any_float_is_read_back(value, letter):
    for text in (repr(value), f"{value:.17e}"):
        assert read(r"=(\S+)", "y=" + text.replace("e", letter)) == (value, [])


PIECES = ["c", " ", "=", r"\s*", r"(\S+)", "(?:a|b)", "|", "[(]", r"\(", "(?=c)", "(?P<n>x)?", ".*"]


@given(st.lists(st.sampled_from([*PIECES, "^", r"\b", "[]=]", "(a(b))", " {2}", "#"]), max_size=7))
def test_any_valid_expression_is_taken(pieces):
    try:
        pattern = re.compile("".join(pieces))
    except re.error:
        return
    reader = as_output_sources({"y": pattern})["y"].reader
    assert reader.number_groups[:1] == [1][: pattern.groups]


@pytest.mark.parametrize(
    "encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig", "cp1252"]
)
def test_any_encoding_and_line_end(encoding):
    assert read(r"^c = (\S+)$", "c = 1.5\r\n5 µF\r\n".encode(encoding)) == (1.5, [])
    column = {"column": "T"}
    assert read(column, "T,C/µF\r1,2\r3,4\r".encode(encoding))[0].tolist() == [1, 3]


@given(
    st.lists(st.sampled_from(["c = 12\n", "c = 3", "\n", "x", "  ", "c"]), max_size=60),
    st.sampled_from([r"c = (\d)", r"^c = \d+$", r"\Ac", r"c\Z", r"(?<=x)c", r"2\nc = (\d)"]),
    st.integers(0, 50),
)
def test_a_search_in_blocks_finds_what_one_of_the_whole_text_does(pieces, expression, start):
    text, pattern = "".join(pieces), re.compile(expression, re.MULTILINE)
    blocks = mock.patch.multiple(_text_files, BLOCK=16, OVERLAP=12)
    with tempfile.TemporaryDirectory() as folder, blocks:
        (path := Path(folder, "log")).write_bytes(text.encode())
        spans = [hit.span_in_file for hit in _text_files.search_file(path, pattern, start)]
    assert spans == [match.span() for match in pattern.finditer(text, start)]


@pytest.mark.parametrize("pattern", [r"(?s)START.*c = (\S+)", r"START\n(?:.*\n)*c = (\S+)"])
def test_an_expression_that_spans_a_long_log_still_finds_its_end(pattern, monkeypatch):
    monkeypatch.setattr(_text_files, "BLOCK", 64)
    monkeypatch.setattr(_text_files, "OVERLAP", 32)
    assert read(pattern, "START\nc = 1\n" + "step 5\n" * 99 + "c = 2\n") == (2, [])


def test_a_large_log_is_read_in_bounded_memory():
    with Path("stdout.txt").open("w") as log:
        for step in range(60):
            log.write(f"c = {step}\n" + ("." * 99 + "\n") * 10_000)
    tracemalloc.start()
    try:
        assert read_sources(as_output_sources({"c": C}), Path()) == ({"c": 59}, [])
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "table",
    [
        "time,T\n0,20\n0.5,2.5D+01\n",
        "time T\n0 20\n\nNext page\ntime T\n0.5 25\n\nTotal time = 0.01\n3 warnings given\n",
        "time,T,remark\n0,20,\n0.5,25,last\n",
        '"time", "p", "T",\n0, 1, 20,\n,,\n0.5, NaN, 25,',
        "T over time\n\nT;time\nK;s\n20;0\n25;.5\n",
        "# Probe 1\n# time  \tT\n0  \t20\n# restart\n0.5\t25\n",
        "Index  time  T\n------------\n0  0.0  20\n\f\nIndex  time  T\n-----\n1  0.5  25\n",
        "| time | T |\n|---|---|\n| 0 | 20 |\n| 0.5 | 25 |\n",
    ],
)
def test_a_column_is_found_by_its_heading(table):
    curve, messages = read({"column": "T", "index": "time"}, table)
    assert (curve.tolist(), curve.axis, messages) == ([20, 25], ("time", (0, 0.5)), [])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("time,t\n0,1\n", {}, "no line has the headings 'T' and 'time'; the first is 'time,t'"),
        ("time,T\n", {}, "no rows"),
        ("time,T\n0,1\n1\n", {}, "line 3 has 1 cells under 2"),
        ("time,T\n0,1,5\n", {}, "line 2 has 3 cells under 2"),
        ("time;T\n0,5;1,5\n1;2\n", {}, "line 2 has '1,5'.*no commas"),
        ("time,T\n#N/A,1\n1,2\n", {}, "line 2 has '#N/A'"),
        ("time T\nNaN NaN\n1 2\n", {}, "line 2 has 'NaN'"),
        ("time T\n0 1\n1 ******\n", {}, "line 3 has '\\*"),
        ("time T\n0 1\n**** ****\n2 2\n", {}, "line 3 has '\\*"),
        ("time T\n0 1\n\nremeshing now\n1 2\n", {}, "line 5 looks like a row"),
        ("time T\n0 1\nsolver diverged\n", {}, "line 3 has 'diverged'"),
        ("time,T,T\n0,1,2\n", {}, "several columns have the heading 'T'"),
        ("time,T\n0,1\ntime,T\n0,2\n", {}, "same value at several steps"),
        ("time,T\n0,1\n1,2\n", {"at": [0, 2]}, "runs from 0 to 1, but `at` from 0 to 2"),
        ("time,T\n0,1\n2,2\n1,2\n", {"at": [1]}, "both rises and falls"),
    ],
)
def test_a_table_that_is_not_whole_fails(table, options, message):
    with pytest.raises(ValueError, match=message):
        read({"column": "T", "index": "time"} | options, table)


def test_every_match_gives_a_curve_in_which_no_step_is_passed_over():
    every = {"pattern": r"c = ([-\d.]+)", "all": True}
    assert read(every, "c = 1\nc =-2\nc = 3\n")[0].tolist() == [1, -2, 3]
    with pytest.raises(ValueError, match="no finite number"):
        read(every, "c = 1\nc= NaN\nc = 3\n")
    pattern = r"^Time = (?P<time>\S+)[\s\S]*?max = (\S+)"
    log = "Time = 1\nsolving\nmax = 5\nTime = 2\nmax = 7\n"
    curve, messages = read({"pattern": pattern, "all": True, "index": "time"}, log)
    assert (curve.tolist(), curve.axis, messages) == ([5, 7], ("time", (1, 2)), [])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"file": "out.csv", "colum": "T"}, "Did you mean 'column'"),
        ({"file": "out.csv"}, "either a `pattern` or a `column`"),
        ({"column": 2}, "must be a name.*use a `pattern`"),
        ({"pattern": C, "index": "t"}, "`all` must be true"),
        ({"pattern": C, "all": True, "index": "t"}, "names the group"),
        ({"pattern": C, "all": "yes"}, "True or False"),
        ({"column": "T", "at": [1]}, "needs an `index`"),
        ({"column": "T", "index": "t", "at": [1, 1]}, "distinct, finite"),
    ],
)
def test_a_slip_in_a_curve_is_named(entry, message):
    with pytest.raises((ValueError, TypeError), match=rf"`outputs\['T'\]`: .*{message}"):
        script("", {"T": entry})


COOLING = """
print("end = {{a}}")
with open("out.csv", "w") as table:
    print("time,T", *(f"{t},{ {{a}} * t }" for t in TIMES), sep="\\n", file=table)
"""
CURVE = {"file": "out.csv", "column": "T", "index": "time"}


def test_names_with_units_keep_their_axis_and_sums_of_a_curve_are_plain():
    command = script(
        "print('t [s],T [K]\\n0,{{a}}\\n1,2')", {"T [K]": {"column": "T [K]", "index": "t [s]"}}
    )
    assert lhs.Integrand(command).evaluate(DESIGN).output_axis("T [K]").tolist() == [0, 1]
    curve = command(a=1)["T [K]"]
    assert (type(curve.sum()), type(2 * curve)) == (np.float64, np.ndarray)


def test_the_axis_stays_with_the_runs_wherever_they_go():
    times = [0.0, 1e-7, 0.1 + 0.2, 20.0]
    command = script(COOLING.replace("TIMES", str(times)), {"T": CURVE, "end": r"end = (\S+)"})
    runs = lhs.Integrand(command, checkpoint="study.db").evaluate(DESIGN)
    runs.save("runs.npz")
    lhs.write_table(runs, "runs.csv")
    for kept in (
        runs,
        lhs.read_checkpoint("study.db"),
        lhs.Runs.load("runs.npz"),
        lhs.read_results("runs.csv", DESIGN, outputs=["T", "end"]),
        lhs.Runs.from_frame(runs.to_frame(), ["T", "end"]),
    ):
        assert kept.output_names == ("T", "end")
        assert_allclose(kept.output_axis("T"), times, rtol=1e-12)
        assert_array_equal(kept.y, DESIGN.x * [*times, 1])
    assert_array_equal(runs.to_frame()["T[time=20]"], 20 * DESIGN["a"])
    axes = lhs.plot.band(runs)
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[-1]) == ("time", 20)
    with pytest.raises(ValueError, match="'end' has no axis"):
        runs.output_axis("end")


def test_steps_that_differ_between_runs_stop_the_study_unless_they_are_interpolated():
    source = COOLING.replace("TIMES", "[0, {{a}}, 3]") + "open('../../log', 'a').write('ran\\n')"
    design = lhs.LatinHypercube(inputs={"a": (1, 2)}, rng=0).design(40)
    with pytest.raises(lhs.IntegrandError, match=r"no two of its first runs.*`index` and `at`"):
        lhs.Integrand(script(source, {"T": CURVE})).evaluate(design)
    assert len(lines("log")) == 9
    with ThreadPoolExecutor(2) as threads:
        command = script(source, {"T": CURVE | {"at": np.arange(4)}})
        runs = lhs.Integrand(command, executor=threads).evaluate(DESIGN)
    assert_allclose(runs.y, DESIGN.x * np.arange(4))
    assert_array_equal(runs.output_axis("T"), np.arange(4))
