"""Mondal and Mandal's tables, through the script that prints them."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from lhsamplers import problems

from ..sampling import SIGMAS

SCRIPT = Path(__file__).parents[2] / "examples" / "papers" / "mondal_mandal.py"
paper = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
PRINTED = paper.printed_tables()
each_method = pytest.mark.parametrize(("column", "method"), list(enumerate(paper.METHODS)))


@each_method
def test_table_3_has_the_variances(column, method):
    sampler = paper.samplers(problems.logistic)[method]
    variance = paper.errors_of_mean(problems.logistic, sampler, 30, 2000)["variance"]
    # Both are variances of nearly normal estimates, from 2,000 repeats and from 10,000.
    error = np.sqrt(2 / 2000 + 2 / 10_000)
    assert variance == pytest.approx(PRINTED[3, 30, "variance"][column], rel=SIGMAS * error)


@each_method
def test_table_4_has_the_divergences_once_the_entropy_is_added(column, method):
    x = paper.samples(paper.samplers(problems.logistic)[method], 30, 300)
    divergences = paper.divergences(paper.logistic_log_density, x)
    error = np.sqrt(divergences["variance"] * (1 / 300 + 1 / 10_000))
    assert divergences["mean"] == pytest.approx(PRINTED[4, 30, "mean"][column], abs=SIGMAS * error)
    assert abs(divergences["true mean"]) < 0.3


@each_method
def test_table_7_has_the_errors_of_a_correlation(column, method):
    x = paper.samples(paper.samplers(problems.flood)[method], 30, 2000)
    correlation_errors = paper.errors_of_correlations(x)
    error = np.sqrt(0.036 * (1 / 2000 + 1 / 10_000))
    assert correlation_errors["bias L B"] == pytest.approx(
        PRINTED[7, 30, "bias L B"][column], abs=SIGMAS * error
    )
    assert correlation_errors["MSE L B"] == pytest.approx(
        PRINTED[7, 30, "MSE L B"][column], rel=SIGMAS * 0.035
    )
