"""What a notebook shows, which is each object's `_repr_html_`."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs

INPUTS = {"<load>": stats.lognorm(1), "metal": ["tin & lead", "iron"]}
DESIGN = lhs.LatinHyperRectangle(base=lhs.SlicedLHS(inputs=INPUTS, rng=0)).design(40)
RUNS = lhs.Runs(DESIGN, np.outer(DESIGN.z[:, 0], np.arange(1, 30)))


def rows_of(result):
    """Parsing fails on any text that was not escaped."""
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [[cell.text for cell in row] for row in page.find("table").iter("tr")]


def test_a_design_shows_its_first_and_last_runs():
    head, *rows = rows_of(DESIGN)
    assert head == ["run", "<load>", "metal", "(weight)", "(slice)"]
    assert [row[0] for row in rows] == [*"01234", "...", "35", "36", "37", "38", "39"]
    assert float(rows[-1][1]) == pytest.approx(DESIGN.x[-1, 0], rel=1e-5)
    assert rows_of(lhs.MonteCarlo(1).design(0)) == [["run", "x0"]]


def test_runs_show_their_first_and_last_outputs():
    head, first, *_ = rows_of(RUNS)
    assert (len(head), head[9], head[-1]) == (18, "...", "y28")
    assert float(first[-1]) == pytest.approx(RUNS.y[0, -1], rel=1e-5)


def test_an_estimate_shows_what_it_prints():
    result = lhs.EnsembleEstimator().from_runs(lhs.Runs(DESIGN, RUNS.y[:, 0]))
    _, *rows = rows_of(result)
    assert [row[0] for row in rows] == [None, "slice 0", "slice 1"]
    _, value, error, low, high = rows[0]
    assert str(result).startswith(f"{value}, 95% interval ({low}, {high}), standard error {error}")
    assert result.method.replace("'", "&#x27;") in result._repr_html_()


@pytest.mark.parametrize(
    ("make", "first_cells"),
    [
        (lambda: lhs.main_effects(RUNS), ["output 0", "<load>", "metal"]),
        (lambda: lhs.compare([lhs.MonteCarlo(1)], np.sin, 4), ["output 0", "MonteCarlo"]),
        (lambda: lhs.fit_copula(DESIGN.z, families="frank"), ["family", "frank"]),
        (lambda: lhs.metrics.report(DESIGN), ["metric", "is_latin"]),
    ],
)
def test_other_results_show_as_tables(make, first_cells):
    assert [row[0] for row in rows_of(make())][: len(first_cells)] == first_cells
