"""The solver is given the numbers of the design, or the user is told before the first run."""

import json
import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lhsamplers as lhs
from lhsamplers.evaluation._command._placeholders import as_fixed_field, as_free_field

from .studies import PYTHON

FLOATS = st.floats(-1e300, 1e300) | st.builds(
    lambda mantissa, exponent: mantissa * 10.0**exponent, st.floats(-10, 10), st.integers(-12, 12)
)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def command(**options):
    return lhs.Command([*PYTHON, "-c", "print(1)"], outputs={"y": ".+"}, keep="all", **options)


def folder_of_a_run(inputs, **options):
    """The files that the solver found, by their paths."""
    command(**options)(**inputs)
    (folder,) = Path("runs").iterdir()
    paths = [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".txt"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def check_only(deck, inputs, n=32, **options):
    write({"deck.in": deck})
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(n)
    lhs.Integrand(command(**{"templates": "deck.in"} | options)).evaluate(design, only=[])


@given(FLOATS)
@example(8.038868837629485e-09)
@example(-1.2345678901234567e-100)
def test_a_plain_number_has_at_most_20_characters_and_13_digits(value):
    text = as_free_field(value)
    assert len(text) <= 20
    assert json.loads(text) == pytest.approx(value, rel=5e-13, abs=0)
    assert text == repr(value) or len(repr(value)) > 20


@given(FLOATS, st.integers(8, 24))
def test_no_usual_format_is_more_precise_than_a_fixed_field(value, width):
    text = as_fixed_field(value, width)
    assert len(text) <= width
    assert "." in text
    rivals = [f"{value:#.{digits}{kind}}" for kind in "ef" for digits in range(width)]
    errors = [abs(Decimal(rival) - Decimal(repr(value))) for rival in rivals if len(rival) <= width]
    assert abs(Decimal(text) - Decimal(repr(value))) <= min(errors)


@pytest.mark.parametrize(
    ("value", "field"),
    [
        (1.29, "    1.29"),
        (110000.123456, "110000.1"),
        (0.123456789, ".1234568"),
        (7.851234e-9, "7.851e-9"),
        (-1.23456e-10, "-.123e-9"),
        (1234567.89, "1234568."),
        (2.0e11, " 2.0e+11"),
        (99999999.9, "  1.0e+8"),
        (0.0, "     0.0"),
        (42, "      42"),
        ("oak", "oak     "),
    ],
)
def test_a_fixed_field_is_padded_to_its_width(value, field):
    write({"deck.in": "{{x|8}};"})
    assert folder_of_a_run({"x": value}, templates="deck.in") == {"deck.in": f"{field};".encode()}


def test_a_name_may_hold_a_bar_and_long_text_and_integers_stay_whole():
    write({"deck.in": "{{a|b}} {{a|b|4}} {{seed}} {{mesh}} {{a|b:|>4}}"})
    inputs = {"a|b": 1.5, "seed": 2**70, "mesh": "m" * 30}
    expected = f"1.5  1.5 {2**70} {'m' * 30} |1.5"
    assert folder_of_a_run(inputs, templates="deck.in") == {"deck.in": expected.encode()}


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_fortran_reads_fixed_fields_as_the_design_has_them():
    source = """
open(1, file='deck.in')
read(1, '(2F10.0, F10.3, I5)') e, t, rho, n
print *, 'e =', e, ' t =', t, ' rho =', rho, ' n =', n
end
"""
    write({"solver.f90": source, "deck.in": "{{E|10}}{{t|10}}{{rho|10}}{{n|5}}\n"})
    subprocess.run(["gfortran", "solver.f90", "-o", "solver"], check=True)
    inputs = {"E": (9e4, 11e4), "t": (-2, 2), "rho": (7e-9, 8e-9), "n": range(500)}
    outputs = {name: rf"\b{name.lower()} = *(\S+)" for name in inputs}
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(16)
    runs = lhs.Integrand(lhs.Command(["./solver"], templates="deck.in", outputs=outputs)).evaluate(
        design
    )
    assert_allclose(runs.y, design.x, rtol=1e-6)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (
            "{{E:10.4f}}{{t:10.7f}}",
            r"{{E:10.4f}} in .*deck.in .* 16 of 32 runs.*next field.*{{E\|10}}",
        ),
        ("{{t}} {{E:<10.4f}}1.2900", "runs into the next field"),
        ("{{t}} {{E:10.4f}}-.5", "runs into the next field"),
        ("{{t}} {{E|3}}", "more than its 3 characters.*Widen the field"),
        ("{{t}} {{E|ten}}", "needs a number of characters"),
        ("{{t}} {{E|10:.3f}}", "needs a number of characters"),
    ],
)
def test_an_overflow_into_the_next_field_is_refused(deck, message):
    with pytest.raises(ValueError, match=message):
        check_only(deck, {"E": (9e4, 11e4), "t": (1, 2)})
    with pytest.raises(ValueError, match="The placeholder"):
        command(templates="deck.in")(E=105000.0, t=1.29)
    assert not os.path.exists("runs")


@pytest.mark.parametrize(
    ("deck", "marginal", "message"),
    [
        ("{{k:10.4f}}\n", (9e4, 11e4), r"more than its 10 characters.*fixed columns.*{{k\|10}}"),
        ("{{k:10.4f}}, 1.0", (9e4, 11e4), "more than its 10 characters"),
        ("{{k:2d}}.dat", range(200), "more than its 2 characters"),
        (
            "{{k:.10f}}",
            (1e-12, 4e-11),
            r"deck.in rounds away .* 'k'.* as 0.0000000000.*Write {{k}}",
        ),
        ("{{k:.1f}}", (0, 1), "rounds away"),
        ("{{k:.3e}}", (1e6, 1e6 + 100), "rounds away"),
        ("{{k:_>9,.0%}}", (0.10, 0.12), "rounds away"),
        ("{{k|6}}", (1000, 1000.2), "rounds away.*Widen the field"),
        ("{{k:.9f}}", stats.loguniform(1e-12, 1e-6), "14 of its 32 values are written as 0.0"),
        ("{{k:.4f}}", 1e-6, "1e-06 is written as 0.0000"),
        ("{{k:.5}}", ["steel A", "steel B"], "2 of its 2 values are written as steel"),
        ("{k}", (0, 1), r"'k' never reaches the solver.*deck.in. Write {{k}}"),
    ],
)
def test_what_may_mislead_the_solver_is_named_once_with_its_cure(deck, marginal, message):
    with pytest.warns(lhs.SolverWarning, match=message) as caught:
        check_only(deck, {"k": marginal})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("deck", "marginal"),
    [
        ("{{k:.2f}}", (0, 1)),
        ("{{k:.4e}}", stats.loguniform(1e-12, 1e-6)),
        ("{{k:+12,.1f}}{{k:12.5e}}", (1e5, 2e5)),
        ("{{k|8}}{{k|8}}", stats.norm()),
        ("{{k:#06x}} {{k:.0f}} {{run:04d}}", range(200)),
        ("{{k:.3f}}", 9.80665),
        ("{{k:>8}}", ["oak", 2.5, "larch"]),
    ],
)
def test_a_sound_deck_gets_no_warning(deck, marginal, recwarn):
    check_only(deck, {"k": marginal}, n=500)
    assert not recwarn.list


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_placeholder_in_a_copied_file_is_named(encoding):
    write({"case/props": "{{ k|8 }} {{title}}".encode(encoding), "case/mesh": b"\0\1\0\0{{k}}"})
    with pytest.warns(
        lhs.SolverWarning, match=r"props is copied as it is, so {{ k\|8 }} in"
    ) as got:
        check_only("{{k}}", {"k": (0, 1)}, files="case")
    assert len(got) == 1


CASE = {
    "0/U": "U {{x}};",
    "constant/U": "nu {{x}};",
    "constant/mesh/points": b"\0\1\0\0{{x}}",
    "system/code": "int a[2][2] = {{1, 2}};",
}
FILLED = {
    "0/U": b"U 1.5;",
    "constant/U": b"nu 1.5;",
    "constant/mesh/points": CASE["constant/mesh/points"],
    "system/code": CASE["system/code"].encode(),
}


@pytest.mark.parametrize(
    "options",
    [
        {"templates": ["0", "constant", "system"]},
        {"templates": ["0/U", "constant/U"], "files": ["0", "constant", "system"]},
        {"templates": ["0/U", "constant/U"], "files": ["constant/mesh", "system/code"]},
        {"templates": ["0", "constant/U"], "files": ["constant", "system"]},
    ],
)
def test_a_case_keeps_its_folders(options):
    write(CASE)
    files = folder_of_a_run({"x": 1.5}, **options)
    assert {name: data for name, data in files.items() if name != "U"} == FILLED


def test_a_nested_case_is_copied_whole_and_a_listed_file_in_it_as_it_is():
    write({f"case/{name}": text for name, text in (CASE | {"page.j2": "{{ title }}"}).items()})
    Path("case/empty").mkdir()
    with pytest.raises(ValueError, match=r"page.j2 names no input.*list that file in `files`"):
        command(templates="case")(x=1.5)
    files = folder_of_a_run({"x": 1.5}, templates="case", files="case/page.j2")
    assert files == {f"case/{k}": v for k, v in (FILLED | {"page.j2": b"{{ title }}"}).items()}
    assert len(list(Path("runs").glob("*/case/empty"))) == 1


def test_a_template_in_a_copied_folder_is_filled_there_and_still_under_its_name():
    write({"constant/props": "{{x}}"})
    files = folder_of_a_run({"x": 1.5}, templates=["constant/props"], files=["constant"])
    assert files == {"constant/props": b"1.5", "props": b"1.5"}


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-8-sig", "cp1252"])
def test_a_template_keeps_its_encoding(encoding):
    write({"case/net.asc": "Version 4\r\nµ {{x}}".encode(encoding)})
    expected = "Version 4\r\nµ 1.5".encode(encoding)
    assert folder_of_a_run({"x": 1.5}, templates="case") == {"case/net.asc": expected}


@pytest.mark.parametrize("edited", ["case/0/U", "case/constant/mesh/points"])
def test_a_checkpoint_knows_every_file_of_a_case(edited):
    write({f"case/{name}": text for name, text in CASE.items()})
    design = lhs.LatinHypercube(inputs={"x": (0, 1)}, rng=0).design(2)
    model = lhs.Integrand(command(templates="case"), checkpoint="case/study.db")
    for _ in range(2):
        assert np.isfinite(model.evaluate(design).y).all()
    assert len(os.listdir("runs")) == 2
    write({edited: Path(edited).read_bytes() + b" "})
    with pytest.raises(lhs.StorageError, match=r"templates\['case'\]"):
        model.evaluate(design)
