import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs
from lhsamplers.metrics import kl_divergence

from ..sampling import agrees

COV = np.array([[1, 0.6], [0.6, 1]])
TARGET = stats.multivariate_normal([0, 0], COV)
POINTS = np.random.default_rng(0).normal(size=(20, 2000, 2))


@pytest.mark.parametrize("k", [1, 3])
def test_agrees_with_the_closed_form_for_normal_laws(k):
    expected = (np.trace(np.linalg.inv(COV)) - 2 + np.log(np.linalg.det(COV))) / 2
    estimates = [kl_divergence(points, TARGET, k=k) for points in POINTS]
    assert agrees(estimates, expected)
    assert not agrees(estimates, 0)
    assert agrees([kl_divergence(points[:, 0], stats.norm(), k=k) for points in POINTS], 0)


def test_units_do_not_matter():
    units = np.array([1e-6, 1e6])
    scaled = kl_divergence(POINTS[0] * units, lambda x: TARGET.logpdf(x / units))
    assert scaled == pytest.approx(kl_divergence(POINTS[0], TARGET))


def test_takes_designs_and_copulas():
    design = lhs.DependentLHS(inputs=TARGET, rng=0).design(100)
    assert kl_divergence(design, TARGET) == kl_divergence(design.x, TARGET)
    assert kl_divergence(design.z, lhs.GaussianCopula(0.9)) > 1
    assert kl_divergence(design.z, lhs.ClaytonCopula(-0.6)) == np.inf


@pytest.mark.parametrize(
    ("sample", "target", "error", "message"),
    [
        (POINTS[0, :10], TARGET, ValueError, "more than k = 10"),
        (POINTS[:2], TARGET, ValueError, r"shape \(n, d\)"),
        (POINTS[0] * [1, np.nan], TARGET, ValueError, "finite"),
        (POINTS[0] * [1, 0], TARGET, ValueError, "columns 1 are constant"),
        (POINTS[0].round(), TARGET, ValueError, "repeats the rows"),
        (POINTS[0], stats.norm(), ValueError, "one joint log density"),
        (POINTS[0], lambda x: x[:, 0] * np.nan, ValueError, "NaN"),
        (POINTS[0], POINTS[1], TypeError, "`logpdf`"),
        (lhs.LatinHyperRectangle(inputs=stats.expon()).design(9), None, ValueError, "weights"),
    ],
)
def test_bad_input(sample, target, error, message):
    with pytest.raises(error, match=message):
        kl_divergence(sample, target)
