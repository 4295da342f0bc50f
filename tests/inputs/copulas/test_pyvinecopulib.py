"""The real package, as an independent truth and as a source of copulas."""

import pickle

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.inputs import Transform

from ...sampling import agrees

Z = np.random.default_rng(0).random((2000, 3))


def pair(family, *parameters, rotation=0):
    column = np.array(parameters, dtype=float)[:, None]
    return pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=column)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        *(("Gaussian", [corr]) for corr in (-0.9, 0.1, 0.99)),
        *(("Student", both) for both in [(-0.7, 2.5), (0, 4), (0.95, 30)]),
        *(("Clayton", [theta]) for theta in (0.01, 2, 20)),
        *(("Gumbel", [theta]) for theta in (1.01, 2, 20)),
        *(("Frank", [theta]) for theta in (-15, 0.1, 15)),
    ],
)
def test_pairs_agree(family, parameters):
    ours, theirs = getattr(lhs, f"{family}Copula")(*parameters), pair(family.lower(), *parameters)
    u = ours.inverse_rosenblatt(Z[:, :2])
    assert_allclose(u[:, 1], theirs.hinv1(Z[:, :2]), rtol=0, atol=1e-7)
    assert_allclose(ours.rosenblatt(u)[:, 1], theirs.hfunc1(u), rtol=0, atol=1e-7)
    assert_allclose(ours.logpdf(u), np.log(theirs.pdf(u)), rtol=0, atol=1e-7)
    assert ours.kendall[0, 1] == pytest.approx(theirs.tau, abs=1e-7)


def gaussian_vine():
    """A chain whose middle is input 0, so that 1 and 2 have the correlation 0.8 * -0.5."""
    trees = [[pair("gaussian", 0.8), pair("gaussian", -0.5)], [pair("gaussian", 0)]]
    return pv.Vinecop.from_structure(structure=pv.DVineStructure([2, 1, 3]), pair_copulas=trees)


@pytest.mark.parametrize("engine", [lhs.DependentLHS, lhs.BOSLHS, lhs.SlicedLHS])
def test_a_vine_is_a_copula(engine):
    inputs = lhs.Inputs([stats.norm()] * 3, gaussian_vine())
    x = engine(inputs=inputs, rng=0).design(64 * 100, replicates=100).x
    products = (x * np.roll(x, -1, axis=1)).reshape(100, 64, 3).mean(axis=1)
    assert agrees(products, [0.8, -0.4, -0.5])
    assert not agrees(products, [0.8, 0, -0.5])


def test_a_vine_works_in_a_block_by_ranks_in_a_copy_and_backwards():
    inputs = lhs.Inputs(dict.fromkeys("abcd", (0, 1)), {tuple("dab"): gaussian_vine()})
    assert repr(inputs).endswith("copula={('d', 'a', 'b'): <Vinecop>})")
    ranked = lhs.DependentLHS(inputs=inputs, method="rank", rng=0)
    twin, u = pickle.loads(pickle.dumps(ranked)), ranked.random(500)
    assert_array_equal(twin.random(500), u)
    assert lhs.metrics.is_latin(u)
    assert np.corrcoef(u.T)[3, 0] > 0.7
    adopted = lhs.Design.from_array(lhs.LatinHypercube(inputs=inputs, rng=0).random(50), inputs)
    assert lhs.metrics.is_latin(adopted.z)
    with pytest.raises(ValueError, match="A vine follows its own structure"):
        lhs.Inputs([(0, 1)] * 3, gaussian_vine(), order=[2])


def test_a_single_pair_is_a_copula_too():
    inputs = lhs.Inputs([(0, 1)] * 2, pair("clayton", 2, rotation=180))
    expected = 1 - lhs.ClaytonCopula(2).inverse_rosenblatt(1 - Z[:, :2])
    assert_allclose(inputs.transform(Z[:, :2]), expected, atol=1e-7)
    assert_allclose(Transform(inputs, inputs.d).to_independent(expected), Z[:, :2], atol=1e-7)
