import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc

import lhsamplers as lhs

from ..sampling import latin_by_counting, mean_by_rule
from .contract import EngineContract


class OwnEngine(qmc.QMCEngine):
    def __init__(self, d, scramble=True):
        super().__init__(d, rng=0)
        self.scramble = scramble

    def _random(self, n=1, *, workers=1):
        if self.scramble:
            return self.rng.random((n, self.d))
        return np.tile(np.arange(n)[:, None] / n, self.d)


class WrappedContract(EngineContract):
    def make(self, d=None, *, scramble=True, **options):
        d = lhs.MonteCarlo(inputs=options["inputs"]).d if d is None else d
        return lhs.WrappedEngine(self.wrapped(d, scramble=scramble), **options)


class TestSobol(WrappedContract):
    wrapped = qmc.Sobol
    rows_come_shuffled = False


class TestHalton(WrappedContract):
    wrapped = qmc.Halton
    rows_come_shuffled = False


class TestOurOwn(WrappedContract):
    wrapped = lhs.LatinHypercube


class TestUsersEngine(WrappedContract):
    def wrapped(self, d, scramble):
        engine = OwnEngine(d, scramble)
        engine.rng = np.random.default_rng()
        return engine


def test_columns_paired_as_for_independent_inputs_cannot_take_a_copula():
    inputs = lhs.Inputs([stats.norm()] * 2, lhs.GaussianCopula(0.8))
    unpaired = lhs.DependentLHS(2, method="iman-conover", rng=0)
    for engine in unpaired, lhs.WrappedEngine(unpaired):
        with pytest.raises(ValueError, match="Give `inputs` to the DependentLHS"):
            lhs.WrappedEngine(engine, inputs=inputs)
    for engine in (
        lhs.WrappedEngine(lhs.DependentLHS(inputs=inputs, method="iman-conover", rng=0)),
        lhs.WrappedEngine(lhs.DependentLHS(2, method="rank", rng=0), inputs=inputs),
    ):
        correlation = np.corrcoef(engine.design(1000).x.T)[0, 1]
        assert correlation == pytest.approx(0.8, abs=4 * (1 - 0.8**2) / 1000**0.5)


def test_an_engine_of_antithetic_pairs_gets_their_rule():
    class Antithetic(qmc.QMCEngine):
        def __init__(self):
            super().__init__(d=2, rng=0)

        def _random(self, n=1, *, workers=1):
            half = self.rng.random((n // 2, 2))
            return np.vstack([half, 1 - half])

    result = mean_by_rule(Antithetic(), lambda x: ((x - 0.5) ** 2).sum(axis=1)).estimate(64)
    assert result.standard_error >= stats.sem(result.runs.y[:32]) > stats.sem(result.runs.y)


def test_continues_and_advances_the_engine():
    sobol = qmc.Sobol(3, rng=0)
    points = [lhs.WrappedEngine(sobol).design(8).u, sobol.random(8)]
    assert_array_equal(np.vstack(points), qmc.Sobol(3, rng=0).random(16))


def test_moves_the_origin_inside_the_cube():
    engine = lhs.WrappedEngine(qmc.Sobol(1, scramble=False), inputs=[stats.norm()])
    assert np.isfinite(engine.design(4).x).all()


def test_each_replicate_is_a_whole_net():
    design = lhs.WrappedEngine(qmc.Sobol(2, rng=0)).design(48, replicates=3)
    assert all(latin_by_counting(design.z[design.replicates == r]) for r in range(3))


def test_sample_rebuilds_the_wrapped_class():
    sample = stats.Uniform(a=0, b=1).sample(64, rng=lhs.WrappedEngine(qmc.Sobol(1, rng=0)))
    assert latin_by_counting(sample[:, None])


def test_reset_replays_an_optimised_engine():
    engine = lhs.WrappedEngine(qmc.LatinHypercube(2, optimization="random-cd", rng=0))
    assert_array_equal(engine.random(10), engine.reset().random(10))


def test_keeps_the_weights_and_inputs_of_one_of_ours():
    def stratified():
        return lhs.Stratified(inputs={"a": (2, 3)}, bins=2, allocation=[1, 3], rng=0)

    design, direct = lhs.WrappedEngine(stratified()).design(8), stratified().design(8)
    assert_array_equal([design.weights, design.x[:, 0]], [direct.weights, direct.x[:, 0]])
    with pytest.raises(ValueError, match="inputs of its own"):
        lhs.WrappedEngine(stratified(), inputs=[(0, 1)])


@pytest.mark.parametrize("engine", [qmc.Sobol(2, scramble=False), OwnEngine(2, scramble=False)])
def test_refuses_replicates_that_are_all_the_same(engine):
    with pytest.raises(ValueError, match="all the same points"):
        lhs.WrappedEngine(engine).design(16, replicates=2)


def test_qmc_quad_gets_no_zero_error_from_a_fixed_engine():
    def quad(engine):
        return integrate.qmc_quad(lambda x: x[0], [0], [1], qrng=lhs.WrappedEngine(engine))

    assert quad(qmc.Sobol(1, scramble=False)).standard_error > 0
    with pytest.raises(ValueError, match="all the same points"):
        quad(OwnEngine(1, scramble=False))
    for centred in lhs.Stratified(1, scramble=False), lhs.LatinHypercube(1, scramble=False):
        assert quad(centred).standard_error > 0
    with pytest.raises(ValueError, match="all the same points"):
        quad(lhs.LatinHyperRectangle(1, base=qmc.Sobol(1, rng=0)))


@pytest.mark.parametrize(
    ("engine", "reason"),
    [
        (qmc.Halton(2, optimization="lloyd", rng=0), "optimised"),
        (lhs.WrappedEngine(lhs.LatinHypercube(2, optimization="lloyd", rng=0)), "optimised"),
        (qmc.PoissonDisk(2, rng=0), "not uniform"),
    ],
)
def test_biased_engines_are_marked(engine, reason):
    with pytest.warns(lhs.BiasWarning, match=reason):
        lhs.MeanEstimator(engine, lambda x: x[:, 0]).estimate(16)


@pytest.mark.parametrize(
    ("engine", "message"),
    [
        (qmc.PoissonDisk(2, radius=0.5, rng=0), "needs all 50"),
        (qmc.PoissonDisk(2, l_bounds=[2, 2], u_bounds=[3, 3], rng=0), "unit cube"),
    ],
)
def test_refuses_points_that_make_no_design(engine, message):
    with pytest.raises(ValueError, match=message):
        lhs.WrappedEngine(engine).design(50)


@pytest.mark.parametrize("options", [{"d": 3}, {"scramble": False}, {"optimization": "lloyd"}])
def test_options_belong_to_the_wrapped_engine(options):
    with pytest.raises(ValueError, match="belong to the wrapped engine"):
        lhs.WrappedEngine(qmc.Sobol(2), **options)


@pytest.mark.parametrize("engine", [None, 2, qmc.Sobol])
def test_needs_an_engine(engine):
    with pytest.raises(TypeError, match="`engine` must be an engine"):
        lhs.WrappedEngine(engine)


def test_a_wrapper_without_a_seed_shares_the_generator_of_its_engine():
    engine = qmc.LatinHypercube(2, rng=0)
    assert lhs.WrappedEngine(engine).rng is engine.rng
