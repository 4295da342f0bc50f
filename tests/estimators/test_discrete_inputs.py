"""Error bars where the error is mostly whether a level got one run more or fewer."""

import numpy as np
import pytest
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.estimators import _variance_rules

from ..sampling import study


def switch(probability):
    return {"switch": lhs.Choice([0, 1], [1 - probability, probability]), "other": (0, 1)}


def model(x):
    return 10 * x[:, 0] + x[:, 1]


@pytest.mark.parametrize(
    ("sampler", "probability", "n", "replicates"),
    [
        (lhs.LatinHypercube(inputs=switch(0.1), rng=0), 0.1, 128, 1),
        (lhs.LatinHypercube(inputs=switch(0.31), rng=0), 0.31, 128, 4),
        (lhs.WrappedEngine(qmc.Sobol(2, rng=0), inputs=switch(0.31)), 0.31, 128, 4),
        (lhs.Stratified(inputs=switch(0.49), bins=(8, 2), rng=0), 0.49, 32, 1),
    ],
)
@pytest.mark.slow
def test_covers(sampler, probability, n, replicates):
    result = study(sampler, model, 10 * probability + 0.5, n, 300, replicates=replicates)
    assert result.covers_at_least(0.95, widest=4)


def test_the_spread_of_replicates_alone_would_not(monkeypatch):
    monkeypatch.setattr(_variance_rules, "_allow_for_imbalance", lambda design, y, error: error)
    sampler = lhs.LatinHypercube(inputs=switch(0.31), rng=0)
    assert not study(sampler, model, 3.6, 128, 300, replicates=4).covers_at_least(0.95)


def test_a_level_that_was_never_drawn_is_named():
    def method(probability):
        sampler = lhs.LatinHypercube(inputs=switch(probability), rng=0)
        return lhs.MeanEstimator(sampler, model).estimate(50).method

    assert "categories of switch were never drawn" in method(1e-6)
    assert "never drawn" not in method(0.1)


@pytest.mark.slow
def test_an_undrawn_level_cannot_blow_up_the_error_bar():
    table = np.random.default_rng(0).normal(size=20)
    sampler = lhs.LatinHypercube(inputs=[range(20), (0, 1)], rng=1)
    result = study(
        sampler,
        lambda x: table[x[:, 0].astype(int)] + x[:, 1],
        table.mean() + 0.5,
        128,
        500,
        replicates=8,
    )
    assert result.covers_at_least(0.95)
    assert result.standard_errors.max() < 10 * result.true_error


def test_balanced_levels_alone_leave_no_error():
    sampler = lhs.LatinHypercube(inputs=lhs.Choice([1, 5, 2], [0.1, 0.2, 0.7]), rng=0)
    with pytest.warns(lhs.ErrorBarWarning):
        result = lhs.MeanEstimator(sampler, lambda x: x[:, 0]).estimate(20)
    assert result.interval == pytest.approx((2.5, 2.5), abs=1e-13)
