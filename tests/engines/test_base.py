import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs

from .contract import DEPENDENT

ENGINES = [
    lhs.BOSLHS,
    lhs.LatinHypercube,
    lhs.LatinHyperRectangle,
    lhs.DependentLHS,
    lhs.MonteCarlo,
    lhs.ScrambledNet,
    lhs.SlicedLHS,
    lhs.Stratified,
]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "inputs", [DEPENDENT, {"a": (0, 1)}, [(0, 1)], stats.norm(), lhs.GaussianCopula(0.5)]
)
def test_inputs_in_the_place_of_d_are_pointed_to_their_keyword(engine, inputs):
    with pytest.raises(TypeError, match=r"first argument is `d`.*`inputs=...`"):
        engine(inputs)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "`d`.*`inputs=`"),
        ({"d": -1}, ValueError, "`d` must be a non-negative integer"),
        ({"d": 2.0}, ValueError, "Write 2."),
        ({"d": 2, "scramble": "False"}, TypeError, "True or False"),
        ({"d": 2, "optimization": "random_cd"}, ValueError, "Did you mean 'random-cd'"),
    ],
)
def test_bad_arguments(engine, options, error, message):
    with pytest.raises(error, match=message):
        engine(**options)


def test_numpy_integers_are_counts():
    assert lhs.LatinHypercube(np.int8(2)).design(np.uint8(200), np.int64(2)).x.shape == (200, 2)


def test_repr_leaves_out_defaults():
    assert repr(lhs.LatinHypercube(3)) == "LatinHypercube(d=3)"
    engine = lhs.LatinHypercube(3, strength=2, scramble=False, seed=np.random.RandomState(0))
    assert repr(engine) == "LatinHypercube(d=3, strength=2, scramble=False, seed=<RandomState>)"


@pytest.mark.parametrize(
    ("engine", "n", "expected"),
    [
        (lhs.LatinHypercube(2, rng=0), 5, 24.918603319428993),
        (lhs.LatinHypercube(3, strength=2, rng=0), 16, 544.5595754078608),
        (lhs.LatinHypercube(3, strength=2, rng=0), 32, 2299.2208602496867),
        (lhs.LatinHypercube(3, strength=2, rng=0), 162, 58351.87628931353),
        (lhs.LatinHypercube(4, strength=3, rng=0), 27, 3071.1100303547755),
        (lhs.DependentLHS(inputs=DEPENDENT, rng=0), 5, 24.961066889514377),
        (lhs.MonteCarlo(2, rng=0), 5, 26.40698340285505),
        (lhs.Stratified(2, rng=0), 9, 87.49720387937916),
        (lhs.Stratified(1, strata=[(0, 0.3), (0.3, 1)], rng=0), 7, 15.099686882724155),
        (lhs.SlicedLHS(2, slices=3, rng=0), 12, 146.8862239743684),
        (lhs.SlicedLHS(2, slices=[2, 3, 7], rng=0), 12, 152.91779118404318),
        (lhs.BOSLHS(4, rng=0), 64, 16415.99996924773),
        (lhs.BOSLHS(40, rng=0), 16, 102594.77435392157),
        (lhs.BOSLHS(8, method="reflect", rng=0), 64, 65669.89370570915),
        (lhs.ScrambledNet(4, rng=0), 27, 2903.9989192436647),
        (lhs.LatinHyperRectangle(2, probabilities=[0.5, 0.3, 0.2], rng=0), 3, 13.727340292256665),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_seed_gives_the_same_design_in_every_release(engine, n, expected):
    """These checksums are a promise to users. A change that moves one is a break."""
    u = engine.design(n).u.ravel()
    assert u @ np.arange(1, u.size + 1) == pytest.approx(expected, rel=1e-12)


def test_a_seed_gives_the_same_optimal_cells_to_the_accuracy_of_the_search():
    u = lhs.LatinHyperRectangle(inputs=[stats.expon(), stats.lognorm(1)], rng=0).design(6).u.ravel()
    assert u @ np.arange(1, u.size + 1) == pytest.approx(47.775192930252224, rel=1e-6)
