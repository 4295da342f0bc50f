import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

from_pearson = lhs.GaussianCopula.from_pearson
FULL = [[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]
CONTRADICTORY = [[1, 0.9, 0.7], [0.9, 1, 0.3], [0.7, 0.3, 1]]


@pytest.mark.parametrize("r", [-0.4, 0.1, 0.8])
def test_pearson_agrees_with_closed_forms(r):
    lognormal = np.log1p(r * np.sqrt(np.expm1(0.25) * np.expm1(1))) / 0.5
    for marginals, truth in [
        ([stats.lognorm(0.5), stats.lognorm(1, scale=7)], lognormal),
        ([(0, 1), (5, 9)], 2 * np.sin(np.pi * r / 6)),
        ([stats.bernoulli(0.5), lhs.Choice([3, 8])], np.sin(np.pi * r / 2)),
    ]:
        assert from_pearson(r, marginals).corr[0, 1] == pytest.approx(truth, abs=1e-3)


def test_the_inputs_get_a_labelled_correlation_in_any_order():
    marginals = {"a": stats.expon(), "t": (0, 1), "b": stats.poisson(2), "c": stats.beta(0.5, 3)}
    target = pd.DataFrame(FULL, list("cab"), list("cab"))
    inputs = lhs.Inputs(marginals, {("a", "b", "c"): from_pearson(target, marginals)})
    x = inputs.transform(qmc.Sobol(4, rng=0).random(2**15))
    assert_allclose(np.corrcoef(x[:, [3, 0, 2]].T), FULL, atol=0.003)  # the scores' own: 0.07 off


@pytest.mark.parametrize(
    ("marginals", "message"),
    [
        ([stats.lognorm(1)] * 2, r"from -0\.368 to 1\.000"),
        ([stats.t(2), stats.norm()], "variance is infinite"),
        ([["x", "y"], stats.norm()], "no number"),
        ([stats.norm()] * 3, "for 2 inputs, but there are 3"),
    ],
)
def test_unattainable_correlations(marginals, message):
    with pytest.raises(ValueError, match=message):
        from_pearson(-0.5, marginals)


@pytest.mark.parametrize(
    "make",
    [
        lhs.GaussianCopula,
        lambda corr, **options: lhs.StudentCopula(corr, 4, **options),
        lambda corr, **options: from_pearson(corr, [stats.norm()] * 3, **options),
    ],
)
def test_nearest_wherever_a_matrix_is_taken(make):
    with pytest.raises(ValueError, match=r"`nearest=True`.*more than 0\.00"):
        make(CONTRADICTORY)
    nearest_corr = make(CONTRADICTORY, nearest=True).corr
    assert np.linalg.eigvalsh(nearest_corr)[0] > 0
    assert_allclose(nearest_corr, CONTRADICTORY, atol=0.01)


@pytest.mark.parametrize(
    "triangle",
    [
        np.tril(FULL),
        np.triu(FULL),
        np.where(np.tri(3), FULL, np.nan),
        [[1], [0.5, 1], [-0.2, 0, 1]],
        [[1, 0.5, -0.2], [1, 0], [1]],
        [[1, None, None], [0.5, 1, None], [-0.2, 0, 1]],
        pd.DataFrame([[1, "", ""], [0.5, 1, " "], [-0.2, 0, 1]], list("abc"), list("abc")),
        pd.DataFrame(np.where(np.tri(3), FULL, np.nan), list("abc"), list("abc")).iloc[::-1],
    ],
)
def test_one_triangle_may_be_blank(triangle):
    assert lhs.GaussianCopula(triangle).corr.tolist() == FULL
    assert_allclose(lhs.GaussianCopula.from_kendall(triangle).kendall, FULL)


def test_a_pair_that_is_blank_on_both_sides_is_not_guessed():
    with pytest.raises(ValueError, match="with 0 for no correlation"):
        lhs.GaussianCopula([[1, None, None], [0.5, 1, None], [None, 0.1, 1]])
