import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lhsamplers as lhs

from ..sampling import agrees, anchored_estimates

DATA = np.random.default_rng(0).lognormal(size=40).round(1)


def test_a_hypercube_of_as_many_runs_gives_the_data_back():
    design = lhs.LatinHypercube(inputs=lhs.Empirical(pd.Series(DATA)), rng=0).design(40)
    assert_array_equal(np.sort(design.x[:, 0]), np.sort(DATA))
    assert_array_equal(design.x[:, 0], lhs.Empirical(DATA).ppf(design.u[:, 0]))


def test_counts_stay_integers():
    frame = lhs.LatinHypercube(inputs={"k": lhs.Empirical([1, 4, 4])}).design(6).to_frame()
    assert (frame.k.dtype, sorted(frame.k)) == (np.int64, [1, 1, 4, 4, 4, 4])


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30), st.booleans())
def test_the_law_has_the_mean_of_the_data(data, interpolate):
    centres = lhs.LatinHypercube(
        inputs=lhs.Empirical(data, interpolate=interpolate), scramble=False
    )
    assert centres.design(2 * len(data)).x.mean() == pytest.approx(np.mean(data), abs=1e-9)


def test_interpolation_is_hazens():
    q = np.linspace(0, 1, 57)
    law = lhs.Empirical(DATA, interpolate=True)
    assert_allclose(law.ppf(q), np.quantile(DATA, q, method="hazen"))


@pytest.mark.parametrize("interpolate", [False, True])
def test_hyper_rectangles_take_it(interpolate):
    law = lhs.Empirical(DATA, interpolate=interpolate)
    sampler = lhs.LatinHyperRectangle(inputs=[law, law], rng=0)
    assert agrees(anchored_estimates(sampler, lambda x: x.prod(axis=1), 15, 2000), DATA.mean() ** 2)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([], ValueError, "empty"),
        ([[1, 2]], ValueError, "one column"),
        ([1, np.nan, np.inf], ValueError, "missing or infinite values, in rows 1, 2"),
        ([1, None], ValueError, "missing"),
        (pd.Series([1, None], dtype="Int64"), ValueError, "missing"),
        (np.ma.masked_equal([1, -999], -999), ValueError, "missing"),
        (["1.5", "2"], TypeError, "must hold numbers"),
    ],
)
def test_bad_data(data, error, message):
    with pytest.raises(error, match=message):
        lhs.Empirical(data)


def test_a_bare_column_is_pointed_to_it():
    with pytest.raises(TypeError, match=r"Empirical\(data\)"):
        lhs.Inputs({"depth": pd.Series(DATA)})
