"""What every engine promises. An engine's tests inherit `EngineContract` and define `make`."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc, sampling

import lhsamplers as lhs

from ..sampling import agrees, is_uniform

DEPENDENT = lhs.Inputs({"a": stats.norm(), "b": stats.norm()}, lhs.GaussianCopula(0.6))


def both_below_1(a, b):
    return (a < 1) & (b < 1)


SKEWED, P = [stats.expon()] * 2, 1 - np.exp(-1)
STUDENT = stats.multivariate_t([1, 1], [[1, 0.5], [0.5, 1]], df=5)
#: Inputs, a function of the two, and its mean from the law's closed form.
JOINT_LAWS = {
    "gaussian": (DEPENDENT, np.multiply, 0.6),
    "student": (lhs.Inputs(STUDENT), both_below_1, 1 / 3),
    "clayton": (lhs.Inputs(SKEWED, lhs.ClaytonCopula(2)), both_below_1, (2 / P**2 - 1) ** -0.5),
    "gumbel": (lhs.Inputs(SKEWED, lhs.GumbelCopula(2), order=[1]), both_below_1, P ** np.sqrt(2)),
    "frank": (
        lhs.Inputs(SKEWED, lhs.FrankCopula(-5)),
        both_below_1,
        np.log1p(np.expm1(5 * P) ** 2 / np.expm1(5)) / 5,
    ),
    "conditionals": (
        lhs.Conditionals([stats.expon(), lambda z, before: 2 * z * before[:, 0]]),
        np.multiply,
        2,
    ),
}


class EngineContract:
    #: A size that the engine can make in one and two dimensions.
    n = 16
    #: Whether it has cells, to put points at the centres of.
    can_centre = True
    #: Whether separate draws can be paired row by row, which those of a sequence cannot.
    rows_come_shuffled = True
    #: Whether it places ``z`` without regard to the inputs' laws.
    ignores_marginals = True

    def make(self, d=None, **options):
        raise NotImplementedError

    def test_draws_points_strictly_inside_the_cube(self):
        engine = self.make(2, rng=0)
        points = engine.random(self.n)
        assert isinstance(engine, qmc.QMCEngine)
        assert (points.shape, points.dtype) == ((self.n, 2), np.float64)
        assert ((points > 0) & (points < 1)).all()
        assert points.flags.writeable

    @pytest.mark.parametrize(("d", "n"), [(0, 0), (0, None), (2, 0), (2, 1), (1, 1), (1, None)])
    def test_smallest_sizes_have_scipys_shapes(self, d, n):
        n = self.n if n is None else n
        engine = self.make(d, rng=0)
        assert engine.random(n).shape == qmc.LatinHypercube(d).random(n).shape
        assert engine.num_generated == n
        design = engine.reset().design(n)
        assert (len(design), design.x.shape, design.weights.shape) == (n, (n, d), (n,))

    def test_draws_one_point_by_default(self):
        assert self.make(2, rng=0).random().shape == (1, 2)

    @pytest.mark.parametrize("keyword", ["rng", "seed"])
    @pytest.mark.parametrize("source", [int, np.random.default_rng, np.random.RandomState])
    def test_the_seed_decides_the_points(self, keyword, source):
        first, again, other = (self.make(2, **{keyword: source(s)}) for s in (1, 1, 2))
        points = first.random(self.n)
        assert_array_equal(points, again.random(self.n))
        assert not np.array_equal(points, other.random(self.n))
        assert not np.array_equal(points, first.random(self.n))
        assert_array_equal(points, first.reset().random(self.n))

    def test_leaves_the_global_random_state_alone(self):
        before = pickle.dumps(np.random.get_state())  # noqa: NPY002
        first, second = (self.make(2).random(self.n) for _ in range(2))
        assert not np.array_equal(first, second)
        assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002

    def test_reset_replays_every_call(self):
        def calls(engine):
            return [engine.random(self.n), engine.design(2 * self.n, 2).z, engine.random(self.n)]

        engine = self.make(2, rng=0)
        first = calls(engine)
        assert engine.num_generated == 4 * self.n
        for _ in range(2):
            assert engine.reset() is engine
            assert engine.num_generated == 0
            assert_array_equal(np.vstack(calls(engine)), np.vstack(first))

    def test_fast_forward_leaves_the_engine_as_random_would(self):
        drawn, skipped = self.make(2, rng=0), self.make(2, rng=0)
        drawn.random(self.n)
        assert skipped.fast_forward(0).fast_forward(self.n) is skipped
        assert skipped.num_generated == self.n
        assert_array_equal(skipped.random(self.n), drawn.random(self.n))

    @pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))])
    def test_a_copy_continues_and_resets_like_the_original(self, duplicate):
        engine = self.make(inputs=DEPENDENT, rng=0)
        first = engine.random(self.n)
        twin = duplicate(engine)
        assert_array_equal(twin.random(self.n), engine.random(self.n))
        assert_array_equal(twin.design(2 * self.n, 2).x, engine.design(2 * self.n, 2).x)
        assert_array_equal(twin.reset().random(self.n), first)

    def test_repr_shows_the_arguments(self):
        engine = self.make(inputs={"depth": (1, 2)}, rng=7)
        assert repr(engine).startswith(type(engine).__name__ + "(")
        for part in ("d=1", "'depth': (1.0, 2.0)", "rng=7"):
            assert part in repr(engine)

    def test_integers_and_workers_are_scipys(self):
        points = self.make(2, rng=0).random(self.n, workers=2)
        integers = self.make(2, rng=0).integers(2, u_bounds=6, n=self.n)
        assert_array_equal(integers, np.floor(2 + 4 * points))

    def test_design_is_the_same_draw_as_random(self):
        design = self.make(inputs=DEPENDENT, rng=0).design(self.n)
        assert_array_equal(design.u, self.make(inputs=DEPENDENT, rng=0).random(self.n))
        same_z = np.array_equal(design.z, self.make(2, rng=0).random(self.n))
        assert same_z == self.ignores_marginals
        assert_array_equal(design.x, DEPENDENT.transform(design.z))
        assert_allclose(design.x, stats.norm.ppf(design.u))
        assert (design.names, design.replicates) == (("a", "b"), None)

    def test_replicates_share_the_rows(self):
        design = self.make(2, rng=0).design(3 * self.n, replicates=3)
        assert_array_equal(design.replicates, np.repeat([0, 1, 2], self.n))
        assert len(np.unique(design.z, axis=0)) == 3 * self.n
        assert_allclose(np.bincount(design.replicates, design.weights), 1 / 3)

    def test_a_row_is_uniform(self):
        rows = np.array([self.make(2, rng=seed).random(self.n)[0] for seed in range(400)])
        assert is_uniform(rows)
        assert not is_uniform(rows**1.5)

    @pytest.mark.parametrize(("inputs", "func", "mean"), JOINT_LAWS.values(), ids=JOINT_LAWS)
    def test_means_are_unbiased_for_dependent_inputs(self, inputs, func, mean):
        design = self.make(inputs=inputs, rng=0).design(300 * self.n, replicates=300)

        def means(x):
            return 300 * np.bincount(design.replicates, design.weights * func(*x.T))

        assert agrees(means(design.x), mean)
        independent = np.column_stack([design.x[:, 0], np.roll(design.x[:, 1], self.n)])
        assert not agrees(means(independent), mean)

    def test_centred_points_are_marked_as_biased(self):
        if not self.can_centre:
            with pytest.raises(ValueError, match="scramble"):
                self.make(2, scramble=False)
            return
        estimator = lhs.MeanEstimator(self.make(2, scramble=False), lambda x: x.prod(axis=1))
        with pytest.warns(lhs.BiasWarning, match="scramble=False"):
            assert "biased" in estimator.estimate(self.n).method

    def test_qmc_quad_integrates(self):
        result = integrate.qmc_quad(
            lambda x: x[0] * x[1], [0, 0], [1, 2], n_estimates=30, n_points=self.n,
            qrng=self.make(2, rng=0),
        )  # fmt: skip
        assert 0 < result.standard_error < 0.06
        assert abs(result.integral - 1) < 4 * result.standard_error

    def test_qmc_quad_refuses_dependent_inputs_before_the_runs(self):
        sizes = []

        def func(x):
            sizes.append(np.size(x))
            return x[0]

        with pytest.raises(ValueError, match=r"dependent.*MeanEstimator"):
            integrate.qmc_quad(func, [0, 0], [1, 1], qrng=self.make(inputs=DEPENDENT))
        assert max(sizes) <= 4  # SciPy's own probes

    def test_drives_multivariate_normal_qmc(self):
        normal = qmc.MultivariateNormalQMC([1, 2], np.diag([4, 9]), engine=self.make(2, rng=0))
        expected = stats.norm([1, 2], [2, 3]).ppf(self.make(2, rng=0).random(self.n))
        assert_allclose(normal.random(self.n), expected, atol=1e-6)

    def test_drives_sample_of_new_distributions(self):
        sample = stats.Normal().sample((1024, 2), rng=self.make(1, rng=0))
        u = stats.norm.cdf(sample)
        assert is_uniform(u if self.rows_come_shuffled else u.reshape(-1, 1))
        assert_array_equal(sample, stats.Normal().sample((1024, 2), rng=self.make(1, rng=0)))

    def test_drives_qrvs(self):
        inverse = sampling.NumericalInversePolynomial(stats.norm())
        sample = inverse.qrvs(self.n, qmc_engine=self.make(1, rng=0))
        assert_allclose(stats.norm.cdf(sample), self.make(1, rng=0).random(self.n)[:, 0], atol=1e-8)

    @pytest.mark.parametrize("method", ["random", "design", "fast_forward"])
    @pytest.mark.parametrize(
        ("n", "error"),
        [
            (-1, ValueError),
            (2.5, ValueError),
            (np.nan, ValueError),
            ("4", TypeError),
            (True, TypeError),
        ],
    )
    def test_refuses_a_bad_n_and_stays_where_it_was(self, method, n, error):
        engine = self.make(2, rng=0)
        with pytest.raises(error, match="`n` must be a non-negative integer"):
            getattr(engine, method)(n)
        assert_array_equal(engine.random(self.n), self.make(2, rng=0).random(self.n))

    def test_refuses_replicates_that_do_not_divide_n(self):
        with pytest.raises(ValueError, match=r"3 replicates.*15 and 18"):
            self.make(2).design(16, replicates=3)
        with pytest.raises(ValueError, match="`replicates` must be an integer of at least 1"):
            self.make(2).design(16, replicates=0)

    @pytest.mark.parametrize(
        ("options", "error", "message"),
        [
            ({"inputs": [(0, 1)] * 3}, ValueError, "`d` is 2, but `inputs` describes 3"),
            ({"rng": 0, "seed": 0}, TypeError, "not both"),
            ({"rng": -1}, ValueError, "`rng` must be"),
            ({"seed": "a"}, TypeError, "`seed` must be"),
            ({"optimisation": None}, TypeError, "optimisation"),
        ],
    )
    def test_refuses_bad_arguments(self, options, error, message):
        with pytest.raises(error, match=message):
            self.make(2, **options)
