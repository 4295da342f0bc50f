"""Dalbey and Karystinos's Tables 1 to 12, for the designs that they compare with their own."""

import numpy as np
import pytest

import lhsamplers as lhs
from lhsamplers import metrics

from ..sampling import SIGMAS
from .samples import grid

PAPERS_REPEATS = 40
MEASURES = {
    "CD": lambda points: metrics.discrepancy(points) ** 0.5,
    "WD": lambda points: metrics.discrepancy(points, method="WD") ** 0.5,
    "coverage": metrics.coverage,
    "condition": metrics.condition_number,
    "g": lambda points: metrics.binning(points).g,
    "s": lambda points: metrics.binning(points).s,
    "t": metrics.t_value,
}


def agrees_with_paper(engine, n, measure, printed, repeats=60):
    values = [MEASURES[measure](engine.random(n)) for _ in range(repeats)]
    error = np.std(values, ddof=1) * np.sqrt(1 / repeats + 1 / PAPERS_REPEATS)
    return abs(np.mean(values) - printed) <= SIGMAS * error


@pytest.mark.parametrize(
    ("d", "n", "measure", "latin", "monte_carlo"),
    [
        (4, 64, "CD", 0.058953, 0.129307),
        (4, 64, "WD", 0.0737442, 0.173591),
        (4, 64, "coverage", 0.372359, 0.361626),
        (4, 64, "condition", 1.76306, 1.82367),
        (4, 512, "g", 3, 3),
        (4, 256, "s", 4.65, 4.725),
        (4, 256, "t", 7, 8),
        (8, 64, "CD", 0.167027, 0.254876),
        (8, 64, "WD", 0.303077, 0.502062),
        (8, 16, "coverage", 0.000132215, 0.000103482),
        (8, 64, "condition", 2.96554, 2.82453),
        (8, 32, "g", 0.775, 0.975),
        (8, 32, "s", 1.8, 2.025),
        (8, 64, "t", 5, 6),
    ],
)
def test_random_designs(d, n, measure, latin, monte_carlo):
    assert agrees_with_paper(lhs.LatinHypercube(d, scramble=False, rng=0), n, measure, latin)
    assert agrees_with_paper(lhs.MonteCarlo(d, rng=0), n, measure, monte_carlo)


@pytest.mark.parametrize(
    ("measure", "jittered", "latin"),
    [("CD", 0.0348634, 0.029254), ("condition", 1.10916, 1.32572), ("s", 1, 4.65), ("t", 6, 7)],
)
def test_jittered_designs_match_their_own_column_and_not_the_next(measure, jittered, latin):
    engine = lhs.Stratified(4, bins=4, rng=0)
    assert agrees_with_paper(engine, 256, measure, jittered)
    assert not agrees_with_paper(engine, 256, measure, latin)


@pytest.mark.parametrize(
    ("side", "d", "printed"),
    [
        (2, 4, {"CD": 0.341986, "WD": 0.643404, "coverage": 0.0625, "t": 3}),
        (8, 4, {"CD": 0.0816321, "WD": 0.157365, "coverage": 0.586182, "t": 9}),
        (2, 8, {"CD": 0.60562, "WD": 1.66975, "t": 7}),
    ],
)
def test_tensor_grids(side, d, printed):
    printed = {**printed, "condition": 1, "g": 0, "s": 1}
    measured = {measure: MEASURES[measure](grid(side, d)) for measure in printed}
    assert measured == pytest.approx(printed, rel=1e-5)
