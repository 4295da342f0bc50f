import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import lhsamplers as lhs

UNIT, NORMAL = (0, 1), stats.norm()
FAR = stats.norm.isf(1e-6)


def ordered(x):
    return x[:, 0] < x[:, 1]


def moments(x):
    return np.column_stack([x[:, 0], x[:, 0] * x[:, 1]])


PAIR = lhs.Inputs([UNIT] * 3, constraints=ordered)
TRIANGLE = lhs.Inputs([UNIT] * 2, constraints=LinearConstraint([1, 1], ub=1))
#: With the means of x0 and of x0 * x1.
CLOSED_FORMS = {
    "pair": (PAIR, [1 / 3, 1 / 4]),
    "triangle": (TRIANGLE, [1 / 3, 1 / 12]),
    "disc": (lhs.Inputs([(0, 2)] * 2, constraints=lambda x: ((x - 1) ** 2).sum(1) < 1), [1, 1]),
    "ten in order": (
        lhs.Inputs([UNIT] * 10, constraints=LinearConstraint(np.diff(np.eye(10), axis=0), lb=0)),
        [1 / 11, 3 / 132],
    ),
    "equality": (
        lhs.Inputs([UNIT] * 3, constraints=LinearConstraint([1, 1, 1], 1, 1)),
        [1 / 3, 1 / 12],
    ),
    "far tail": (
        lhs.Inputs([NORMAL] * 2, constraints=LinearConstraint([1, 1], lb=FAR * 2**0.5)),
        [NORMAL.pdf(FAR) * 1e6 / 2**0.5, FAR * NORMAL.pdf(FAR) * 1e6 / 2],
    ),
    "correlated far tail": (
        lhs.Inputs(
            [NORMAL] * 2, lhs.GaussianCopula(0.6), constraints=LinearConstraint([1, 0], FAR)
        ),
        [NORMAL.pdf(FAR) * 1e6, 0.6 * (1 + FAR * NORMAL.pdf(FAR) * 1e6)],
    ),
    "corner of a simplex": (
        lhs.Inputs(lhs.Simplex(4), constraints=LinearConstraint([1, 1, 1, 0], ub=0.01)),
        [0.01 / 4, 1e-4 / 20],
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_means_agree_with_closed_forms(name):
    inputs, truth = CLOSED_FORMS[name]
    y = moments(lhs.MonteCarlo(inputs=inputs, rng=0).design(8000).x)
    assert (abs(y.mean(axis=0) - truth) < 3.5 * stats.sem(y)).all()
    estimate = lhs.MeanEstimator(lhs.LatinHypercube(inputs=inputs, rng=0), moments).estimate(32)
    assert (abs(estimate.value - truth) < 3.5 * estimate.standard_error).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pair", "equality"])
def test_means_are_unbiased_covered_and_better_than_random(name):
    (inputs, truth), repeats = CLOSED_FORMS[name], 100
    estimator = lhs.MeanEstimator(lhs.LatinHypercube(inputs=inputs, rng=0), moments)
    estimates = [estimator.estimate(32) for _ in range(repeats)]
    value, low, high = np.transpose(
        [[estimate.value, *estimate.interval] for estimate in estimates], (1, 0, 2)
    )
    assert (abs(value.mean(axis=0) - truth) < 3 * stats.sem(value)).all()
    covered = ((low < truth) & (truth < high)).mean(axis=0)
    assert (covered > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / repeats)).all()
    random = np.mean([estimate.runs.y.var(axis=0) for estimate in estimates], axis=0) / 32
    assert (value.var(axis=0) < random / 4).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("marginals", "constraint", "threshold", "chance"),
    [
        (
            [stats.rv_histogram(([0.9, 0, 0.1], [0, 1, 9, 10]), density=False), (0, 10)],
            LinearConstraint([1, 1], 10, 10),
            5,
            0.1,
        ),
        (
            [stats.gamma(0.2), stats.gamma(0.2), stats.gamma(2)],
            LinearConstraint([1, 1, 1], 1, 1),
            1e-6,
            stats.beta(0.2, 2.2).sf(1e-6),
        ),
        ([stats.lognorm(1)] * 5, LinearConstraint(np.ones(5), lb=150), 75, 0.2),
        (
            [
                lhs.Empirical(
                    np.r_[np.linspace(1, 2, 800), np.linspace(8, 9, 200)], interpolate=True
                ),
                (0, 10),
            ],
            LinearConstraint([1, 1], 10, 10),
            5,
            0.2,
        ),
        ([stats.expon()] * 2, LinearConstraint([1, 1], 18, 18), 17, 1 / 18),
    ],
)
def test_chains_reach_far_modes_poles_and_tails(marginals, constraint, threshold, chance):
    x = lhs.MonteCarlo(inputs=lhs.Inputs(marginals, constraints=constraint), rng=0).design(4000).x
    assert stats.binomtest((x[:, 0] > threshold).sum(), len(x), chance).pvalue > 0.001


@pytest.mark.slow
def test_chains_find_which_of_two_heavy_tails_is_huge():
    first, second = marginals = stats.lognorm(1), stats.lognorm(0.9)
    # One of them is below 50, and is integrated over.
    below = qmc.Sobol(1, rng=0).random(2**16)
    by_first, by_second = (
        marginal.sf(100 - other.ppf(below * other.cdf(50))).mean()
        for marginal, other in (marginals, (second, first))
    )
    inputs = lhs.Inputs(marginals, constraints=LinearConstraint([1, 1], lb=100))
    x = lhs.MonteCarlo(inputs=inputs, rng=0).design(4000).x
    chance = by_first / (by_first + by_second)
    assert stats.binomtest((x[:, 0] > 50).sum(), len(x), chance).pvalue > 0.001


def test_equalities_hold_at_any_offset_and_on_a_bound():
    times = lhs.Inputs([(1.7e9, 1.7e9 + 600)] * 2, constraints=LinearConstraint([-1, 1], 60, 60))
    assert_allclose(np.diff(lhs.MonteCarlo(inputs=times, rng=0).design(50).x), 60, atol=1e-5)
    absent = lhs.Inputs(lhs.Simplex(3), constraints=LinearConstraint([1, 0, 0], 0, 0))
    x = lhs.MonteCarlo(inputs=absent, rng=0).design(500).x
    assert_allclose(x[:, 0], 0, atol=1e-12)
    assert stats.kstest(x[:, 1], "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("marginals", "constraint", "message"),
    [
        ([NORMAL] * 2, LinearConstraint([1, 1], 12, 12), "beyond a probability of 1e-9"),
        (stats.dirichlet([0.1, 2, 2]), LinearConstraint([0, 0, 1], 0.2, 0.2), "steep pole"),
        ([UNIT] * 2, LinearConstraint([1, 0], 0.5, 0.5), "as constants"),
    ],
)
def test_what_chains_cannot_sample_is_refused(marginals, constraint, message):
    with pytest.raises(ValueError, match=message):
        lhs.MonteCarlo(inputs=lhs.Inputs(marginals, constraints=constraint)).design(4)


def test_the_smallest_designs_are_unbiased_too():
    sampler = lhs.LatinHypercube(inputs=TRIANGLE, rng=0)
    x = np.vstack([sampler.random(1) for _ in range(200)])
    assert stats.kstest(x[:, 0], stats.beta(1, 2).cdf).pvalue > 0.001
    assert stats.kstest(x[:, 0], "uniform").pvalue < 1e-6


def test_any_marginals_agree_with_rejection():
    def holds(x):
        return (x[:, 0] * x[:, 1] < 3) | (x[:, 2] == "oak")

    marginals = [stats.lognorm(0.5), range(1, 5), lhs.Choice(["oak", "elm"], [0.2, 0.8]), NORMAL]
    copula = {(0, 3): lhs.ClaytonCopula(2)}
    free = lhs.MonteCarlo(inputs=lhs.Inputs(marginals, copula), rng=1).design(10**5).x
    inputs = lhs.Inputs(marginals, copula, constraints=holds)
    x = lhs.LatinHypercube(inputs=inputs, rng=0).design(2000).x
    assert holds(x).all()
    ours, truth, control = (
        np.column_stack([sample[:, [0, 1, 3]], sample[:, 2] == "oak"]).astype(float)
        for sample in (x, free[holds(free)], free)
    )
    assert (abs(ours.mean(axis=0) - truth.mean(axis=0)) < stats.sem(ours)).all()
    assert (abs(control.mean(axis=0) - truth.mean(axis=0)) > 4 * stats.sem(ours)).all()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 20), st.integers(2, 6), st.floats(0.02, 3), st.sampled_from([None, "maximin"])
)
def test_there_are_exactly_n_feasible_points(n, d, limit, optimization):
    inputs = lhs.Inputs([UNIT] * d, constraints=LinearConstraint(np.ones(d), ub=limit))
    sampler = lhs.LatinHypercube(inputs=inputs, optimization=optimization, rng=0)
    x = sampler.design(n).x
    assert len(np.unique(x, axis=0)) == n
    assert (x.sum(axis=1) <= limit).all()
    assert_array_equal(pickle.loads(pickle.dumps(sampler)).reset().random(n), x)


def test_the_design_says_what_it_lost_and_other_inputs_stay_latin():
    design = lhs.DependentLHS(inputs=PAIR, rng=0).design(20)
    assert "constrained, evenly spread, not Latin" in repr(design)
    assert lhs.metrics.is_latin(design.x[:, 2:])
    assert "0.333" in str(PAIR)


def test_maximin_spreads_the_points_and_their_extension():
    inputs = lhs.Inputs([UNIT] * 4, constraints=lambda x: x.sum(axis=1) < 2)
    sampler = lhs.LatinHypercube(inputs=inputs, optimization="maximin", rng=0)
    design, plain = sampler.design(50), qmc.LatinHypercube(4, rng=0).random(100)
    filtered = pdist(plain[plain.sum(axis=1) < 2]).min()
    assert pdist(design.x).min() > pdist(sampler.extend(design, 25).x).min() > 1.3 * filtered
    with pytest.warns(lhs.BiasWarning, match="optimised"):
        lhs.MeanEstimator().from_runs(lhs.Runs(design, design.x[:, 0]))


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.MonteCarlo])
def test_extending_a_saved_design(engine, tmp_path):
    sampler = engine(inputs=TRIANGLE, rng=0)
    sampler.design(20, replicates=2).save(tmp_path / "design")
    old = lhs.Design.load(tmp_path / "design")
    new = sampler.reset().extend(old, 14)
    assert_array_equal(new.x[:20], old.x)
    assert len(np.unique(new.x, axis=0)) == 34
    assert (new.x.sum(axis=1) <= 1).all()
    for constraints in (None, LinearConstraint([1, 1], ub=1.3)):
        with pytest.raises(ValueError, match="constraints"):
            engine(inputs=lhs.Inputs([UNIT] * 2, constraints=constraints)).extend(old, 2)


def test_surrogates_integrate_over_the_region(tmp_path):
    sampler = lhs.LatinHypercube(inputs=PAIR, rng=0)
    runs = lhs.Integrand(lambda x: x[:, 0] + x[:, 2]).evaluate(sampler.design(32))
    mean = lhs.SurrogateMeanEstimator().from_runs(runs)
    assert 0.83 < mean.interval[0] < 5 / 6 < mean.interval[1] < 0.836  # over the cube, 1
    indices = lhs.sobol_indices(runs)
    assert indices.names == ("x0+x1", "x2")
    assert_allclose(indices.first_order, [0.4, 0.6], atol=0.02)
    with pytest.raises(ValueError, match="tie these inputs together"):
        lhs.main_effects(runs)
    runs.save(tmp_path / "runs")
    loaded = lhs.Runs.load(tmp_path / "runs")
    assert lhs.summarize(loaded).mean.interval == lhs.MeanEstimator().from_runs(runs).interval
    with pytest.raises(ValueError, match="a constraint that is a function"):
        lhs.SurrogateMeanEstimator().from_runs(loaded)
    assert lhs.SurrogateMeanEstimator(sampler).from_runs(loaded).value == mean.value


def test_tables_and_arrays_are_checked_against_the_region():
    design = lhs.MonteCarlo(inputs=PAIR, rng=0).design(200)
    table = lhs.Runs(design, design.x[:, 0]).to_frame()
    assert_allclose(lhs.Runs.from_frame(table, "y", PAIR).design.z, design.z)
    with pytest.raises(ValueError, match="of `u` break the inputs' constraints"):
        lhs.Design.from_array(design.u[:, ::-1], PAIR)
    with pytest.warns(lhs.BiasWarning, match="do not follow"):
        lhs.Runs.from_frame(table.assign(x0=table["x0"] / 3), "y", PAIR)


def test_linear_constraints_are_plain_data():
    inputs = lhs.Inputs.from_dict(data := CLOSED_FORMS["corner of a simplex"][0].to_dict())
    assert data["constraints"][0]["coefficients"] == {"x0": 1, "x1": 1, "x2": 1}
    assert inputs.to_dict() == data
    data["constraints"][0]["coefficients"]["x9"] = 1
    with pytest.raises(ValueError, match="no input 'x9'"):
        lhs.Inputs.from_dict(data)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: x.sum(axis=1) == 1, "An equality that is written as a function"),
        (lambda x: x[:, 0] > 2, "region is empty"),
        (LinearConstraint([1, 1], lb=3), "region is empty"),
        ([LinearConstraint([1, 1], lb=1), LinearConstraint([1, 1], ub=1)], "without volume"),
        (LinearConstraint([1, 1, 1], ub=1), "each of the 2 inputs"),
        (lambda x: x[:, 0] - x[:, 1], "Compare its value with a limit"),
        (lambda x: x[0] < x[1], r"a boolean for each of the \d+ rows"),
        ("x0 < x1", "must be a function of x"),
    ],
)
def test_bad_constraints(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lhs.LatinHypercube(inputs=lhs.Inputs([UNIT] * 2, constraints=constraints)).design(10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lhs.BOSLHS(inputs=PAIR),
        lambda: lhs.SlicedLHS(inputs=PAIR, slices=2),
        lambda: lhs.Stratified(inputs=PAIR),
        lambda: lhs.ScrambledNet(inputs=PAIR),
        lambda: lhs.LatinHyperRectangle(inputs=PAIR),
        lambda: lhs.WrappedEngine(qmc.Sobol(3), inputs=PAIR),
        lambda: lhs.DependentLHS(inputs=PAIR, method="rank"),
        lambda: lhs.LatinHypercube(inputs=PAIR, strength=2),
        lambda: lhs.LatinHypercube(inputs=PAIR, scramble=False),
        lambda: lhs.LatinHypercube(inputs=PAIR, optimization="random-cd"),
    ],
)
def test_what_cannot_serve_says_why(make):
    with pytest.raises(ValueError, match="constraints"):
        make()


def test_scipys_integration_over_the_cube_is_refused():
    with pytest.raises(ValueError, match="would be biased"):
        integrate.qmc_quad(lambda x: x[0], [0] * 3, [1] * 3, qrng=lhs.LatinHypercube(inputs=PAIR))


@pytest.mark.parametrize(
    ("slack", "repeats"), [(0, 1), pytest.param(0.01, 10, marks=pytest.mark.slow)]
)
def test_collinear_inputs_do_not_inflate_the_error_bar(slack, repeats, monkeypatch):
    # Given a + b = 3, a is normal with the mean 0.6 and the variance 0.8.
    constraint = LinearConstraint([1, 1, 0], 3 - slack, 3 + slack)
    inputs = lhs.Inputs([NORMAL, stats.norm(0, 2), UNIT], constraints=constraint)
    sampler, estimator = lhs.LatinHypercube(inputs=inputs, rng=2), lhs.MeanEstimator()
    designs = [sampler.design(48) for _ in range(repeats)]

    def estimates():
        for design in designs:
            a, _, c = design.x.T
            yield estimator.from_runs(lhs.Runs(design, np.column_stack([a + c, a * c])))

    of_independent_points = np.sqrt(np.array([0.8 + 1 / 12, 1.16 / 3 - 0.09]) / 48)
    for estimate in estimates():
        assert (estimate.standard_error < of_independent_points).all()
        assert (abs(estimate.value - [1.1, 0.3]) < 3.5 * estimate.standard_error).all()
    penalty = "lhsamplers.surrogates._additive_model._NestedFits._collinearity_penalty"
    monkeypatch.setattr(penalty, lambda self, gram: 0)
    assert any((estimate.standard_error > of_independent_points).any() for estimate in estimates())
