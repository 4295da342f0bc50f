import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

BOUNDS = [(0.05, 0.4), (0.1, 0.5), (0, 0.3), (0.05, 0.6), (0, 0.25)]
MIX = lhs.Inputs({"t": (0, 1), ("a", "b", "c"): lhs.Simplex([(10, 60), (0, 100), (0, 30)], 100)})


def evenly(distribution, n=2**14):
    inputs = lhs.Inputs(distribution)
    return inputs.transform(qmc.Sobol(inputs.d, rng=0).random(n))


def rejected(bounds):
    x, (low, high) = (
        np.random.default_rng(0).dirichlet([1] * len(bounds), 10**6),
        np.array(bounds).T,
    )
    return x[((x > low) & (x < high)).all(axis=1)]


def model(x):
    return x[:, 0] * x[:, 1] * 4 + np.exp(x[:, 2]) - x[:, 3] + 2 * x[:, 4] ** 2


@pytest.mark.parametrize("bounds", [BOUNDS, [(0, 0.4)] * 3, [(0, 1), (0, 0.02), (0.3, 0.9)]])
def test_bounded_shares_agree_with_rejection(bounds):
    shares, truth = evenly(lhs.Simplex(bounds)), rejected(bounds)
    for weights in [*np.eye(len(bounds)), np.arange(len(bounds))]:
        assert stats.ks_2samp(shares @ weights, truth @ weights, method="asymp").pvalue > 0.001
    scaled = (u := evenly(bounds)) / u.sum(axis=1, keepdims=True)  # the usual shortcut
    assert stats.ks_2samp(scaled[:, 0], truth[:, 0], method="asymp").pvalue < 1e-9


def test_no_share_is_favoured():
    x = evenly(lhs.Simplex([(0.01, 0.08)] * 20))
    assert (abs(x.mean(axis=0) - 0.05) < 2 * stats.sem(x)).all()
    assert_allclose(x.std(axis=0), x[:, 0].std(), rtol=0.01)


@pytest.mark.parametrize("alpha", [[1, 1, 1], [0.2, 5, 2, 0.7]])
def test_dirichlet_has_its_moments(alpha):
    x = evenly(truth := stats.dirichlet(alpha))
    assert_allclose(x.mean(axis=0), truth.mean(), atol=1e-4)
    assert_allclose(np.cov(x.T), truth.cov(), atol=1e-4)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.001, 5), min_size=2, max_size=12), st.floats(0.001, 0.999))
def test_shares_keep_their_bounds_and_their_sum_and_the_map_is_undone(widths, place):
    lows = np.linspace(-1, 1, len(widths))
    simplex = lhs.Simplex([*zip(lows, lows + widths, strict=True), (2, 2)], 2 + place * sum(widths))
    x = evenly(simplex, 64)
    assert_allclose(x.sum(axis=1), simplex.total, rtol=1e-12)
    assert ((x[:, :-1] >= lows) & (x[:, :-1] <= lows + widths)).all()
    u = simplex.inverse_rosenblatt(np.random.default_rng(0).random(x.shape))
    assert_allclose(simplex.inverse_rosenblatt(simplex.rosenblatt(u)), u, atol=1e-6)


@pytest.mark.parametrize(("engine", "gain"), [(lhs.LatinHypercube, 3), (lhs.BOSLHS, 6)])
def test_engines_keep_their_gain_and_cover(engine, gain):
    y, sampler = model(rejected(BOUNDS)), engine(inputs=lhs.Simplex(BOUNDS), rng=0)
    truth = model(evenly(lhs.Simplex(BOUNDS), 2**17)).mean()
    assert abs(truth - y.mean()) < 3 * stats.sem(y)
    estimates = [
        lhs.MeanEstimator(sampler, model, calibrate=False).estimate(128) for _ in range(100)
    ]
    assert (
        gain * np.sqrt(np.mean([(estimate.value - truth) ** 2 for estimate in estimates]))
        < y.std() / 128**0.5
    )
    covered = np.mean(
        [estimate.interval[0] < truth < estimate.interval[1] for estimate in estimates]
    )
    assert covered > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / 100)


def test_a_surrogate_indices_files_and_tables(tmp_path):
    design = lhs.LatinHypercube(inputs=MIX, rng=0).design(48)
    lhs.Runs(design, 50 * design["t"] + design["b"]).save(tmp_path / "runs")
    runs = lhs.Runs.load(tmp_path / "runs")
    assert lhs.SurrogateMeanEstimator().from_runs(runs).value == pytest.approx(75, abs=0.01)
    assert_allclose(lhs.sobol_indices(runs).first_order, np.array([25, 34]) / 59, atol=0.01)
    with pytest.raises(ValueError, match="sum of some shares"):
        lhs.main_effects(runs)
    table = runs.to_frame()
    assert "Latin hypercube" in repr(lhs.Runs.from_frame(table, "y", MIX).design)
    with pytest.raises(ValueError, match="a, b, c must sum to 100"):
        lhs.Runs.from_frame(table.assign(b=table["b"] / 2), "y", MIX)
    with pytest.raises(ValueError, match="The inputs b are missing"):
        lhs.Runs.from_frame(table.drop(columns="b"), "y", MIX)
    assert_allclose(MIX.independent().transform(design.z), design.x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lhs.Simplex([(10, 60), (0, 90)]), "total=100"),
        (lambda: lhs.Simplex([(0, 0.5), (0, 0.5)]), "no room"),
        (lambda: lhs.Simplex([(0, 1), (0.6, 0.2)]), "Share 1 has its bounds swapped"),
        (lambda: lhs.Simplex([0, 1]), "a pair of finite numbers"),
        (lambda: lhs.Inputs({("a", "b"): lhs.Simplex(3)}), "3 inputs"),
        (lambda: lhs.Inputs([(0, 2)] * 3, lhs.Simplex(3)), "no copula"),
        (lambda: lhs.DependentLHS(inputs=MIX, method="rank"), "shares"),
    ],
)
def test_bad_shares(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
