"""What holds for every family."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

from ...sampling import agrees, is_uniform

ARCHIMEDEAN = [lhs.ClaytonCopula, lhs.GumbelCopula, lhs.FrankCopula]


def elliptical(from_kendall, tau, d=2):
    return from_kendall(np.where(np.eye(d), 1, tau))


FROM_KENDALL = {
    "gaussian": partial(elliptical, lhs.GaussianCopula.from_kendall),
    "student": partial(elliptical, partial(lhs.StudentCopula.from_kendall, df=3.5)),
    "clayton": lhs.ClaytonCopula.from_kendall,
    "gumbel": lhs.GumbelCopula.from_kendall,
    "frank": lhs.FrankCopula.from_kendall,
}
each_family = pytest.mark.parametrize("make", FROM_KENDALL.values(), ids=FROM_KENDALL)
Z = np.random.default_rng(0).random((20_000, 4))


def taus(u, pair=(0, 1)):
    """Independent estimates of Kendall's tau."""
    return [stats.kendalltau(*part[:, pair].T).statistic for part in np.split(u, 20)]


@each_family
@pytest.mark.parametrize("tau", [1e-9, 0.02, 0.3, 0.7, 0.9, 0.99])
def test_samples_have_the_tau_that_was_asked_for(make, tau):
    copula = make(tau, 4)
    assert_allclose(copula.kendall, np.where(np.eye(4), 1, tau), rtol=1e-12, atol=1e-15)
    u = copula.inverse_rosenblatt(Z)
    for pair in [(0, 1), (1, 3), (2, 3)]:
        assert agrees(taus(u, pair), tau)
        assert not agrees(taus(u, pair), tau - 0.1 * (1 - tau))
    assert is_uniform(u[:, 3:], bins=20)
    assert_array_equal(u[:, 0], Z[:, 0])


@pytest.mark.parametrize(
    ("family", "tau", "d"),
    [
        *(
            (family, tau, 2)
            for family in ("gaussian", "student", "clayton", "frank")
            for tau in (-0.3, -0.99)
        ),
        ("clayton", -0.3, 3),
        ("clayton", -1 / 3, 3),
        ("clayton", -0.2, 4),
        ("student", -0.3, 3),
    ],
)
def test_negative_dependence(family, tau, d):
    u = FROM_KENDALL[family](tau, d).inverse_rosenblatt(Z[:, :d])
    assert agrees(taus(u, (0, d - 1)), tau)
    assert is_uniform(u[:, -1:], bins=20)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_a_tau_of_zero_is_independence(family):
    copula = family.from_kendall(0, 4)
    assert_array_equal(copula.inverse_rosenblatt(Z), Z)
    assert_array_equal(copula.rosenblatt(Z), Z)
    assert not copula.logpdf(Z).any()


@each_family
@given(tau=st.floats(0, 0.995), d=st.integers(2, 7), seed=st.integers(0, 2**32))
def test_the_maps_undo_each_other_and_rise(make, tau, d, seed):
    copula, z = make(tau, d), np.random.default_rng(seed).random((20, d))
    u = copula.inverse_rosenblatt(z)
    assert_allclose(copula.rosenblatt(u), z, atol=1e-8)
    z[:, -1] = np.sqrt(z[:, -1])
    assert (copula.inverse_rosenblatt(z)[:, -1] > u[:, -1]).all()


@each_family
def test_the_density_is_the_slope_of_the_map(make):
    copula, step = make(0.6, 4), 1e-6
    u = copula.inverse_rosenblatt(Z[:30] * 0.9 + 0.05)
    slopes = [
        (copula.rosenblatt(u + shift) - copula.rosenblatt(u - shift))[:, j] / (2 * step)
        for j, shift in enumerate(step * np.eye(4))
    ]
    assert_allclose(copula.logpdf(u), np.log(slopes).sum(axis=0), atol=1e-6)


@each_family
@pytest.mark.parametrize("tau", [1e-12, 0.5, 0.99999])
def test_corners_and_far_tails_give_numbers(make, tau):
    levels = [0, 5e-324, 1e-300, 1e-100, 1e-17, 0.5, 1 - 1e-15, 1]
    grid = np.stack(np.meshgrid(*[levels] * 3), axis=-1).reshape(-1, 3)
    copula = make(tau, 3)
    for mapped in (copula.inverse_rosenblatt(grid), copula.rosenblatt(grid)):
        assert ((mapped > 0) & (mapped < 1)).all()
    assert np.isfinite(copula.logpdf(grid)).all()


@each_family
def test_many_inputs(make):
    copula, z = make(0.5, 120), np.random.default_rng(0).random((200, 120))
    u = copula.inverse_rosenblatt(z)
    assert_allclose(copula.rosenblatt(u), z, atol=1e-8)
    assert agrees(taus(u, (118, 119)), 0.5)
    assert np.isfinite(copula.logpdf(u)).all()


@each_family
def test_a_row_does_not_depend_on_the_others(make):
    copula, before = make(0.5, 4), Z.copy()
    for method in (copula.inverse_rosenblatt, copula.rosenblatt, copula.logpdf):
        assert_allclose(method(Z)[-3:], method(Z[-3:]), rtol=1e-11)
        assert method(Z[:0]).shape[0] == 0
    assert_array_equal(Z, before)
    assert_array_equal(copula.inverse_rosenblatt(Z[:1]), copula.inverse_rosenblatt(Z[:1].tolist()))


@each_family
def test_copies_and_repr(make):
    copula = make(0.5, 3)
    twins = [copy.deepcopy(copula), pickle.loads(pickle.dumps(copula)), eval(f"lhs.{copula!r}")]
    for twin in twins:
        assert_array_equal(twin.logpdf(Z[:5, :3]), copula.logpdf(Z[:5, :3]))


@each_family
@pytest.mark.parametrize("method", ["inverse_rosenblatt", "rosenblatt", "logpdf"])
@pytest.mark.parametrize(("points", "message"), [(Z, r"\(n, 2\)"), ([[0.5, 1.5]], "unit cube")])
def test_refuses_bad_points(make, method, points, message):
    with pytest.raises(ValueError, match=message):
        getattr(make(0.5), method)(points)


@pytest.mark.parametrize(
    "copula",
    [lhs.GaussianCopula(-1), lhs.StudentCopula(-1, 3), lhs.ClaytonCopula(-1)],
    ids=repr,
)
def test_singular_copulas_can_only_be_sampled(copula):
    assert_allclose(copula.inverse_rosenblatt(Z[:, :2]).sum(axis=1), 1)
    for method in (copula.rosenblatt, copula.logpdf):
        with pytest.raises(ValueError, match="singular"):
            method(Z[:, :2])
