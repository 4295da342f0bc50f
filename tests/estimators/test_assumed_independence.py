"""Tables without stated inputs, whose rows cannot settle whether the columns are independent."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import lhsamplers as lhs
from lhsamplers.estimators._sensitivity import assumed_independence

ASSUMPTION = "take the table's columns to be independent"


def table(rho, rng, n=60):
    a, other, c = np.random.default_rng(rng).standard_normal((3, n))
    b = rho * a + np.sqrt(1 - rho**2) * other
    return lhs.Runs.from_frame({"a": a, "b": b, "c": c, "y": a - b + c}, "y")


def rank_correlation(runs):
    return stats.spearmanr(*runs.design.x.T[:2]).statistic


def doubtful_table():
    """A correlation that is significant at 1%, but too weak to join the columns."""
    tables = (table(0.4, rng) for rng in range(40))
    return next(runs for runs in tables if 0.38 < rank_correlation(runs) < 0.45)


def sobol(runs, **options):
    return lhs.sobol_indices(runs, surrogate=LinearRegression(), **options)


@pytest.mark.parametrize("analysis", [sobol, lhs.main_effects])
def test_the_assumption_stands_beside_the_result(analysis):
    result = analysis(table(0, 0))
    (sentence,) = [caveat for caveat in result.caveats if ASSUMPTION in caveat]
    assert "60 rows cannot confirm" in sentence
    assert sentence in str(result)
    stated = lhs.Runs.from_frame(table(0, 0).to_frame(), "y", dict.fromkeys("abc", stats.norm()))
    assert analysis(stated).caveats == ()


@pytest.mark.parametrize("analysis", [sobol, lhs.main_effects])
def test_a_likely_correlation_is_warned_of_by_name(analysis):
    runs = doubtful_table()
    message = f"a and b have a rank correlation of {rank_correlation(runs):.2f}.*shapley_effects"
    with pytest.warns(lhs.BiasWarning, match=message):
        analysis(runs)


def test_a_group_needs_no_independence_within_it():
    assert "groups of columns" in str(sobol(doubtful_table(), groups=[["a", "b"]]))
    assert "independent" not in str(sobol(doubtful_table(), groups=[["a", "b", "c"]]))


def test_a_summary_says_it_once_and_adds_shapley_effects_if_in_doubt():
    sound, doubtful = (
        lhs.summarize(runs, surrogate=LinearRegression())
        for runs in (table(0, 0), doubtful_table())
    )
    assert str(sound).count(ASSUMPTION) == str(doubtful).count(ASSUMPTION) == 1
    assert sound.shapley_effects is None
    assert doubtful.shapley_effects.names == ("a", "b", "c")


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d"), [(20, 2), (60, 3), (128, 12)])
def test_sound_tables_are_seldom_warned_of(n, d):
    """The level is 2.5%, and 5% is over three standard errors above that."""
    rng, warned = np.random.default_rng(0), []
    for _ in range(500):
        columns = {f"x{j}": rng.lognormal(size=n) for j in range(1, d)}
        columns |= {"kind": rng.choice(list("pqr"), n), "y": rng.random(n)}
        design = lhs.Runs.from_frame(columns, "y").design
        warned.append(assumed_independence(design, [[j] for j in range(d)], "").is_contradicted)
    assert np.mean(warned) < 0.05


@pytest.mark.slow
def test_an_unseen_correlation_never_goes_without_a_word():
    warned = 0
    for rng in range(40):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = sobol(table(0.4, rng))
        assert "to be independent" in str(result)
        warned += bool(caught) or "a+b" in result.names
    assert warned > 20  # Fisher's z gives a power of 0.7, with a standard error of 3 in 40
