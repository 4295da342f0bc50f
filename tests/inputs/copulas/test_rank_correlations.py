from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import lhsamplers as lhs
from lhsamplers.inputs._copulas._correlation import nearest_correlation

from ...sampling import agrees
from .test_gaussian import Z

CONVERTERS = [
    lhs.GaussianCopula.from_spearman,
    lhs.GaussianCopula.from_kendall,
    partial(lhs.StudentCopula.from_kendall, df=4),
]
VALID_UNTIL_CONVERTED = np.where(np.eye(3), 1, -0.49)


def test_samples_have_the_spearman_correlation_that_was_asked_for():
    z = lhs.BOSLHS(2, rng=0).design(20 * 1024, replicates=20).z

    def rhos(copula):
        return 12 * (copula.inverse_rosenblatt(z) - 0.5).prod(axis=1).reshape(20, -1).mean(axis=1)

    assert agrees(rhos(lhs.GaussianCopula.from_spearman(0.6)), 0.6)
    assert not agrees(rhos(lhs.GaussianCopula(0.6)), 0.6)


@pytest.mark.parametrize("convert", CONVERTERS)
def test_perfect_rank_correlation_stays_perfect(convert):
    assert convert(-1).corr[0, 1] == -1


@pytest.mark.parametrize("convert", CONVERTERS)
def test_a_matrix_that_conversion_spoils_is_explained_and_repaired_on_request(convert):
    with pytest.raises(ValueError, match=r"not positive definite.*on its own.*nearest=True.*0\.\d"):
        convert(VALID_UNTIL_CONVERTED)
    copula = convert(VALID_UNTIL_CONVERTED, nearest=True)
    assert_allclose(copula.corr, np.where(np.eye(3), 1, -0.5), atol=1e-6)
    assert np.isfinite(copula.logpdf(copula.inverse_rosenblatt(Z))).all()
    assert_allclose(convert(0.3, nearest=True).corr, convert(0.3).corr, rtol=0)


def test_contradictory_ranks_are_told_apart():
    with pytest.raises(ValueError, match=r"`rho`.*contradict each other"):
        lhs.GaussianCopula.from_spearman(np.where(np.eye(3), 1, -0.9))
    with pytest.raises(ValueError, match=r"`tau` holds 1\.5"):
        lhs.GaussianCopula.from_kendall(1.5)


def test_the_repair_is_the_nearest_that_a_general_search_finds():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.uniform(-1, 1, (5, 5)), 1)
    matrix = upper + upper.T + np.eye(5)

    def squares(rows):
        unit = rows.reshape(5, 5) / np.linalg.norm(rows.reshape(5, 5), axis=1, keepdims=True)
        return ((unit @ unit.T - matrix) ** 2).sum()

    least = optimize.minimize(squares, rng.normal(size=25)).fun
    assert least > 0.1
    assert ((nearest_correlation(matrix) - matrix) ** 2).sum() == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("convert", CONVERTERS)
def test_the_labels_of_a_frame_survive_conversion(convert):
    tau = pd.DataFrame(Z[:50], columns=list("acb")).corr("kendall")
    from_frame, wanted = (
        lhs.Inputs(dict.fromkeys("abc", (0, 1)), convert(matrix)).transform(Z[:50])
        for matrix in (tau, tau.loc[list("abc"), list("abc")].to_numpy())
    )
    assert_allclose(from_frame, wanted)
