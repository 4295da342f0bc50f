import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lhsamplers as lhs

from ...sampling import agrees, anchored_estimates

INPUTS = lhs.Inputs({"a": stats.expon(), "b": (0, 1), "c": range(3)})
P, Q, EQUAL = [0.4, 0.3, 0.2, 0.1], [0.2, 0.2, 0.3, 0.3], [0.25] * 4


@pytest.mark.parametrize(
    ("probabilities", "expected"),
    [
        (P, [P, P, EQUAL]),
        (np.array(P), [P, P, EQUAL]),
        ([P, Q, EQUAL], [P, Q, EQUAL]),
        (np.array([P, Q, EQUAL]), [P, Q, EQUAL]),
        ([None, Q, None], [EQUAL, Q, EQUAL]),
        ({"b": Q}, [EQUAL, Q, EQUAL]),
        (pd.DataFrame({"b": Q, "a": P}), [P, Q, EQUAL]),
        (pd.DataFrame([Q, P], index=["b", "a"]), [P, Q, EQUAL]),
    ],
)
def test_every_form(probabilities, expected):
    sampler = lhs.LatinHyperRectangle(inputs=INPUTS, probabilities=probabilities)
    assert_allclose(sampler.cells(4).probabilities, expected)


def test_they_are_unbiased_without_inputs_and_for_laws_without_a_mean():
    cube = lhs.LatinHyperRectangle(3, probabilities=P, rng=0)
    assert agrees(anchored_estimates(cube, lambda x: x.prod(axis=1), 4, 3000), 1 / 8)
    assert not agrees(cube.design(4 * 3000, 3000).x.prod(axis=1), 1 / 8)
    assert_allclose(cube.design(4).anchor, 0.5)
    cauchy = lhs.LatinHyperRectangle(inputs=[stats.cauchy()] * 2, probabilities=P, rng=0)
    assert agrees(anchored_estimates(cauchy, lambda x: 1.0 * (x.sum(axis=1) > 2), 4, 3000), 1 / 4)
    assert np.isnan(cauchy.cells(4).efficiency)


def test_equal_ones_are_a_latin_hypercube():
    design = lhs.LatinHyperRectangle(inputs=INPUTS, probabilities=[0.1] * 10).design(10)
    assert "Latin hypercube" in repr(design)


@pytest.mark.parametrize(
    ("probabilities", "error", "message"),
    [
        ([0.6, 0.5, -0.1], ValueError, "must be positive.*cells 2"),
        ([0.5, 0, 0.5], ValueError, "must be positive.*cells 1"),
        ([0.5, np.nan], ValueError, "must be positive"),
        ([0.5, 0.4], ValueError, "sum to one, not 0.9"),
        ([np.inf, 1], ValueError, "sum to one"),
        ([], ValueError, "one number for each cell"),
        (0.25, ValueError, "one number for each cell"),
        ("equal", TypeError, "real numbers"),
        ([P, Q], ValueError, "2 rows, but there are 3 inputs"),
        (np.transpose([P, Q, EQUAL]), ValueError, r"4 rows.*shape \(d, n\)"),
        ({"a": P, "b": [0.5, 0.5]}, ValueError, r"same number.*\[2, 4\]"),
        ({}, ValueError, "some continuous input"),
        ({"A": P}, ValueError, "unknown input 'A'.*Did you mean 'a'"),
        ({"a": [1, 2]}, ValueError, "of 'a' must sum to one"),
        ({"c": P}, ValueError, "'c'.*keep equal cells"),
    ],
)
def test_bad_ones_are_refused(probabilities, error, message):
    with pytest.raises(error, match=message):
        lhs.LatinHyperRectangle(inputs=INPUTS, probabilities=probabilities)


@pytest.mark.parametrize("method", ["random", "design", "cells", "fast_forward"])
def test_they_fix_the_size(method):
    with pytest.raises(ValueError, match=r"4 cells.*does not match n = 5"):
        getattr(lhs.LatinHyperRectangle(2, probabilities=P), method)(5)


def test_weights_that_degenerate_are_warned_of_and_then_refused():
    with pytest.warns(lhs.WeightWarning, match="weights degenerate") as caught:
        lhs.LatinHyperRectangle(10, probabilities=P)
    assert caught[0].filename == __file__
    for d in (100, 10_000):
        with pytest.raises(ValueError, match=f"on {d} inputs the weights degenerate"):
            lhs.LatinHyperRectangle(d, probabilities=P)
