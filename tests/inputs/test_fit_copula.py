import itertools

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lhsamplers as lhs
from lhsamplers.inputs._fit_copula import Candidate, best_first

from ..sampling import agrees
from .copulas.test_families import FROM_KENDALL
from .copulas.test_gaussian import CORR


def sample(copula, n, seed=0):
    return lhs.MonteCarlo(inputs=copula, rng=seed).random(n)


def pseudo_observations(data):
    return stats.rankdata(data, axis=0) / (len(data) + 1)


@pytest.mark.parametrize("family", FROM_KENDALL)
def test_finds_the_maximum_that_pyvinecopulib_finds(family):
    data = sample(FROM_KENDALL[family](0.5), 400)
    theirs = pv.Bicop(family=getattr(pv.BicopFamily, family))
    theirs.fit(pseudo_observations(data))
    ours = lhs.fit_copula(stats.expon.ppf(data), families=family).candidates[family]
    assert ours.log_likelihood == pytest.approx(theirs.loglik(), abs=1e-3)
    assert ours.aic == pytest.approx(theirs.aic(), abs=2e-3)


def test_a_matrix_is_the_one_that_a_general_search_finds():
    data = sample(lhs.StudentCopula(CORR, 4), 300)
    u = pseudo_observations(data)

    def loss(p):
        corr = [[1, p[0], p[1]], [p[0], 1, p[2]], [p[1], p[2], 1]]
        return -lhs.StudentCopula(corr, p[3]).logpdf(u).sum()

    best = optimize.minimize(loss, [0.6, -0.3, 0.2, 4], method="Nelder-Mead")
    copula = lhs.fit_copula(data, families="student").copula
    assert_allclose([*copula.corr[np.triu_indices(3, 1)], copula.df], best.x, rtol=2e-3)


@pytest.mark.parametrize("family", FROM_KENDALL)
@pytest.mark.slow
def test_picks_the_true_family(family):
    copula = FROM_KENDALL[family](0.5, 3)
    chosen = [lhs.fit_copula(sample(copula, 600, seed)).family for seed in range(5)]
    assert chosen.count(family) >= 3  # at a rate of 95%, this fails once in 800 times


@pytest.mark.parametrize("family", ["gaussian", "student", "clayton", "frank"])
def test_negative_dependence(family):
    fit = lhs.fit_copula(sample(FROM_KENDALL[family](-0.25), 1000), families=[family, "gumbel"])
    assert fit.copula.kendall[0, 1] == pytest.approx(-0.25, abs=4 * np.sqrt(4 / 9 / 1000))
    assert fit.candidates["gumbel"].copula.theta == pytest.approx(1)


def test_the_distance_is_that_to_the_empirical_copula():
    data = sample(lhs.ClaytonCopula(2), 300)
    fit = lhs.fit_copula(data, criterion="distance")
    u, theta = stats.rankdata(data, axis=0) / 300, fit.copula.theta
    differences = ((u**-theta).sum(axis=1) - 1) ** (-1 / theta) - (u[:, None] >= u).all(2).mean(1)
    distances = [candidate.distance for candidate in fit.candidates.values()]
    assert (fit.family, distances[0]) == ("clayton", min(distances))
    assert distances[0] == pytest.approx(np.sqrt(np.mean(differences**2)), rel=0.02)


@pytest.mark.parametrize("family", ["gaussian", "clayton"])
@pytest.mark.parametrize("levels", [(4, 3), (2, 10**9)])
def test_ties_do_not_weaken_the_dependence(family, levels):
    tables = [np.floor(sample(FROM_KENDALL[family](0.6), 300, seed) * levels) for seed in range(12)]
    fitted = [lhs.fit_copula(table, families=family).copula.kendall[0, 1] for table in tables]
    assert agrees(fitted, 0.6)
    rng = np.random.default_rng(0)
    jittered = [stats.kendalltau(*(table + rng.random(table.shape)).T)[0] for table in tables]
    assert not agrees(jittered, 0.6)


@pytest.mark.parametrize("rate", [0.01, 0.3])
def test_two_events_give_the_tetrachoric_correlation_either_way_up(rate):
    events = sample(lhs.GaussianCopula(0.6), 5000) < rate
    limits, both = stats.norm.ppf(events.mean(axis=0)), events.all(axis=1).mean()

    def miss(corr):
        def joint(x):
            return stats.norm.pdf(x) * stats.norm.cdf(limits[1], corr * x, np.sqrt(1 - corr**2))

        return integrate.quad(joint, -np.inf, limits[0])[0] - both

    for data in (events, ~events):
        fitted = lhs.fit_copula(data, families="gaussian").copula.corr[0, 1]
        assert fitted == pytest.approx(optimize.brentq(miss, 0, 0.99), abs=1e-3)


def test_several_columns_that_are_mostly_zero():
    fits = [
        lhs.fit_copula(
            np.maximum(sample(lhs.GaussianCopula(CORR), 600, seed) - 0.7, 0), families="gaussian"
        )
        for seed in range(12)
    ]
    assert agrees([fit.copula.corr[np.triu_indices(3, 1)] for fit in fits], [0.6, -0.3, 0.2])
    assert "sums over all pairs" in str(fits[0])


def test_says_when_independence_fits_better():
    grid = np.indices((6, 6)).reshape(2, -1).T
    assert "independence" in str(lhs.fit_copula(grid))


def test_labels_that_are_numbers_become_positions():
    assert lhs.fit_copula(pd.DataFrame(ROWS, columns=[1, 0]), families="frank").names == (0, 1)


@pytest.mark.parametrize(("lead", "first"), [(1.9, "gaussian"), (2.1, "student")])
def test_student_must_beat_the_gaussian_clearly(lead, first):
    aics = {"student": -lead, "frank": -1, "gaussian": 0}
    assert best_first({k: Candidate(None, 0, aic, 0) for k, aic in aics.items()}, "aic")[0] == first


def test_the_order_of_rows_does_not_matter():
    data = sample(lhs.FrankCopula(4), 1500).round(2)
    assert str(lhs.fit_copula(data)) == str(lhs.fit_copula(data[::-1]))


@pytest.mark.parametrize(("n", "tau"), list(itertools.product([6, 200], [0, 0.6])))
def test_small_and_independent_data_can_be_fitted(n, tau):
    fit = lhs.fit_copula(np.random.default_rng(1).random((n, 3)) + tau * np.arange(n)[:, None] / n)
    assert np.isfinite([candidate[1:] for candidate in fit.candidates.values()]).all()


def test_a_frame_gives_names_and_the_fit_stands_for_its_copula():
    frame = pd.DataFrame(sample(lhs.GaussianCopula(CORR), 300), columns=["rain", "wind", "tide"])
    fit = lhs.fit_copula(frame, families=["Gaussian", "frank"])
    assert fit.names == ("rain", "wind", "tide")
    assert [line.split()[0] for line in str(fit).splitlines()[2:]] == ["gaussian", "frank"]
    assert lhs.LatinHypercube(inputs=fit).design(2).names == fit.names
    marginals = {name: lhs.Empirical(frame[name]) for name in ("tide", "rain", "wind")}
    for copula in (fit, {fit.names: fit}):
        x = lhs.DependentLHS(inputs=lhs.Inputs(marginals, copula), rng=0).design(5000).x
        assert_allclose(np.corrcoef(x[:, [1, 2, 0]].T), frame.corr(), atol=4 / np.sqrt(300))


ROWS = np.random.default_rng(0).random((20, 2))


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (np.where(ROWS > 0.92, np.nan, ROWS), {}, ValueError, "Column 0 .* missing .* rows 13"),
        ({"a": ROWS[:, 0], "b": [3] * 20}, {}, ValueError, "Column 'b' .* constant"),
        ({"a": ROWS[:, 0], "b": -ROWS[:, 0]}, {}, ValueError, "'a' and 'b' .* opposite ranks"),
        (pd.DataFrame({"a": ROWS[:, 0], "b": "x"}), {}, TypeError, "'b' .* must hold numbers"),
        (pd.DataFrame(ROWS, columns=["a", "a"]), {}, ValueError, "repeats"),
        ({"a": [1, 2], "b": [1]}, {}, ValueError, "one length"),
        (ROWS[:, 0], {}, ValueError, r"shape \(n, d\)"),
        (ROWS[:, :1], {}, ValueError, "at least two columns"),
        (ROWS.T, {}, ValueError, "2 rows, and 20 columns"),
        (ROWS, {"families": "gumble"}, ValueError, "Did you mean 'gumbel'"),
        (ROWS, {"families": []}, ValueError, "at least one"),
        (ROWS, {"criterion": "bic"}, ValueError, "'aic' or 'distance'"),
    ],
)
def test_bad_input(data, options, error, message):
    with pytest.raises(error, match=message):
        lhs.fit_copula(data, **options)
