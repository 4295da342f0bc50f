import os
import re
import runpy
import shutil
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import lhsamplers as lhs
from lhsamplers.cli import main
from lhsamplers.problems import flood

from .sampling import run_python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
#: A block whose first line is a comment with its file's name.
FILE = re.compile(r"```\w+\n([#*] (\w+\.\w+)\b.*?)```", re.DOTALL)
COMMAND = re.compile(r"^\$ lhsamplers (.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)
DECIMAL = re.compile(r"(\d+\.\d+(?:e[+-]\d+)?)")


def printed_interval(script):
    output = run_python(str(ROOT / "examples" / script))
    return [float(bound) for bound in re.search(r"95% interval \((.*?), (.*?)\)", output).groups()]


def test_the_flood_example_prints_an_interval_around_the_mean():
    low, high = printed_interval("flood.py")
    assert low < flood.mean < high < low + 0.05


def test_the_round_trip_example_prints_an_interval_around_the_mean():
    low, high = printed_interval("model_elsewhere.py")
    assert low < 50 * (4**4 - 3**4) / 4 * (1 / 210 + 1 / 70) / 2 / 48 < high


def test_the_external_program_example_resumes_to_the_same_interval(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = str(ROOT / "examples" / "external_program.py")
    first = runpy.run_path(script)["result"]
    monkeypatch.setattr("subprocess.Popen", None)
    low, high = runpy.run_path(script)["result"]["sag"].interval
    assert (low, high) == first["sag"].interval
    assert low < 50 * (4**4 - 3**4) / 4 * (1 / 210 + 1 / 70) / 2 / 48 < high


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspice_finds_the_corner_frequency_of_the_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = runpy.run_path(str(ROOT / "examples" / "filter" / "corner_frequency.py"))
    runs = namespace["runs"]
    formula = 1 / (2 * np.pi * runs.design.x.prod(axis=1))
    np.testing.assert_allclose(runs.to_frame()["corner"], formula, rtol=1e-4)
    for name in ("mean", "variance"):
        low, high = namespace[name].interval
        assert low < namespace[f"exact_{name}"] < high < 2 * low


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.slow
def test_a_short_soak():
    assert "0 left behind" in run_python(str(ROOT / "examples" / "benchmarks" / "soak.py"), "2")


def test_the_qualitative_example_prints_an_interval_around_the_mean():
    low, high = printed_interval("qualitative_factor.py")
    assert low < 50 * (4**4 - 3**4) / 4 * (0.5 / 210 + 0.2 / 110 + 0.3 / 70) / 48 < high


def test_the_cross_validation_example_has_folds_more_alike_than_random_ones():
    output = run_python(str(ROOT / "examples" / "cross_validation.py"))
    errors, sliced, random = ([*map(float, row.split())] for row in re.findall(r"\[(.*)]", output))
    assert len(errors) == 5
    assert max(sliced) - min(sliced) < max(random) - min(random)


def test_the_weighted_fit_needs_its_weights():
    output = run_python(str(ROOT / "examples" / "weighted_fit.py"))
    weighted, unweighted = map(float, re.findall(r"\d+\.\d+", output))
    assert abs(weighted - 4) < 0.2 < 2 < unweighted - 4


@pytest.mark.slow
def test_the_manuals_pictures_can_be_drawn(tmp_path):
    run_python(str(ROOT / "examples" / "manual_pictures.py"), str(tmp_path))
    others = {image.name for image in (ROOT / "docs" / "images").iterdir()} - set(
        os.listdir(tmp_path)
    )
    assert others == {"error-by-runs.png", "optimization.png", "report.png"}


@pytest.mark.slow
def test_mckays_study_finds_the_hypercube_most_precise():
    output = run_python(str(ROOT / "examples" / "papers" / "mckay.py"), "200")
    stratified, latin = (
        [
            np.array(re.findall(r"(\S+) \(", row), dtype=float)
            for row in re.findall(f"{name} .*", output)
        ]
        for name in ("\\| stratified", "\\| Latin")
    )
    assert len(latin) == 3
    assert all(
        ours.mean() < theirs.mean() < 1 for ours, theirs in zip(latin, stratified, strict=True)
    )


def check_shown(printed, shown):
    """The last digits of a fit may differ between machines, and with them its error bars.

    So a line's numbers may move by the width of an interval on it, and a fit's misfit is skipped.
    """
    printed, shown = (re.sub(r"miss \S+%", "miss", text).strip() for text in (printed, shown))
    ours, theirs = (DECIMAL.split(" ".join(text.split())) for text in (printed, shown))
    assert ours[::2] == theirs[::2]
    leeways = []
    for line in shown.splitlines():
        limits = re.findall(r"\((-?\d+\.\d+), (-?\d+\.\d+)\)", line)
        width = max((float(high) - float(low) for low, high in limits), default=0)
        leeways += [width * ("urrogate" in shown)] * len(DECIMAL.findall(line))
    for printed_number, expected, leeway in zip(ours[1::2], theirs[1::2], leeways, strict=True):
        unit = 10.0 ** Decimal(expected).as_tuple().exponent
        assert float(printed_number) == pytest.approx(
            float(expected), rel=1e-3, abs=1.5 * unit + leeway
        )


PAGES_WITH_MANY_FITS = (
    "flood",
    "scikit-learn",
    "screening",
    "adaptive",
    "rare-events",
    "calibration",
)


def with_marks(page):
    """A page whose Python code starts ngspice is slow too, and cannot begin without it."""
    needs_it = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
    starts_it = 'Command(["ngspice"' in page.read_text(encoding="utf-8")
    is_slow = starts_it or page.stem in PAGES_WITH_MANY_FITS
    return pytest.param(page, marks=[pytest.mark.slow] * is_slow + [needs_it] * starts_it)


@pytest.mark.parametrize(
    "page", list(map(with_marks, PAGES)), ids=lambda page: str(page.relative_to(ROOT))
)
def test_a_page_runs_prints_what_it_shows_and_links_to_real_files(
    page, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    for code, shown in BLOCK.findall(text):
        exec(code, namespace)
        check_shown(capsys.readouterr().out, shown)
    if '"ngspice"' in text and not shutil.which("ngspice"):
        pytest.skip("needs ngspice")
    for content, name in FILE.findall(text):
        Path(name).write_text(content)
    for line, shown in COMMAND.findall(text):
        assert main(line.split()) == 0
        check_shown(capsys.readouterr().out, shown)


@pytest.mark.slow
def test_the_readmes_other_questions_have_working_answers():
    text, namespace = PAGES[0].read_text(encoding="utf-8"), {}
    exec(BLOCK.search(text)[1], namespace)
    lines = re.findall(r"(?m)^\| \[.*\?\].* \| `(.*)` \|$", text)
    failure, calibration, more_runs, prediction = (eval(line, namespace) for line in lines)
    level = namespace["water_level"]
    assert 0 < failure.interval[0] < failure.interval[1] < 1e-3
    assert level(calibration.samples)["level"].mean() == pytest.approx(54.1, abs=0.03)
    assert len(more_runs) == 56
    assert prediction.item() == pytest.approx(level(np.array([1500, 28, 50]))["level"], abs=0.01)


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "reference" / "api.rst").read_text(encoding="utf-8").split())
    modules = ("distributions", "metrics", "plot")
    names = {f"{module}.{name}" for module in modules for name in getattr(lhs, module).__all__}
    assert (names | set(lhs.__all__)) - listed - {"problems"} == {*modules, "qmc"}


def test_the_study_file_of_the_reference_can_be_drawn(tmp_path):
    text = (ROOT / "docs" / "reference" / "study-file.md").read_text(encoding="utf-8")
    entries = enumerate(re.findall(r"(?m)^\| `({.*}|9.81)` \|", text))
    more = "".join(f"x{k} = {entry}\n" for k, entry in entries)
    study = re.search(r"(?s)```toml\n(.*?)```", text)[1].replace("[inputs]\n", f"[inputs]\n{more}")
    (tmp_path / "study.toml").write_text(study)
    assert main(["design", str(tmp_path)]) == 0
    assert len(lhs.Design.load(tmp_path / "study.design.npz").names) == 11


def test_the_packages_page_has_no_relative_link():
    convert = runpy.run_path(str(ROOT / ".ci" / "readme.py"))["for_the_package"]
    readme = PAGES[0].read_text(encoding="utf-8")
    assert "](docs/" not in convert(readme, None, "") + convert(readme, "a/b", "c")
    assert "](https://github.com/a/b/raw/c/docs/images/" in convert(readme, "a/b", "c")
