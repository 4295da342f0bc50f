"""Discrete inputs take exactly their own values, with their own probabilities."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.design import batch_of
from lhsamplers.inputs import Transform

BIG = 2**60 + 1


class Unrounded:
    """As chaospy's discrete distributions: each integer is spread over a unit around it."""

    interpret_as_integer = True

    def __init__(self, law, cdf_shift=0.5):
        values = np.arange(law.support()[0] - 1, law.support()[1] + 1)
        self.edges, self.reached, self.cdf_shift = values + 0.5, law.cdf(values), cdf_shift

    def ppf(self, u):
        return np.interp(u, self.reached, self.edges)

    def cdf(self, x):
        return np.interp(x + self.cdf_shift, self.edges, self.reached)


@pytest.mark.parametrize("law", [stats.randint(1, 5), stats.randint(-3, 0), stats.binom(5, 0.3)])
@pytest.mark.parametrize("cdf_shift", [0, 0.5])
def test_unrounded_quantiles_give_the_integers_that_scipy_would(law, cdf_shift):
    ours, scipys = lhs.Inputs([Unrounded(law, cdf_shift)]), lhs.Inputs([law])
    z = np.append([0, 1], np.random.default_rng(0).random(500))[:, None]
    assert_array_equal(ours.transform(z), scipys.transform(z))
    assert_allclose(Transform(ours, 1).steps()[0], Transform(scipys, 1).steps()[0])
    assert lhs.LatinHypercube(inputs=ours).design(4).to_frame()["x0"].dtype == np.int64


@pytest.mark.parametrize(
    "marks",
    [
        {"pmf": None},
        {"is_discrete": True},
        {"isDiscrete": lambda: True},
        {"interpret_as_integer": False, "_parameters": {"left": Unrounded(stats.randint(1, 5))}},
    ],
)
def test_a_discrete_distribution_that_does_not_say_how_to_round_is_refused(marks):
    with pytest.raises(ValueError, match=r"Input 'k'.*between its values.*range"):
        lhs.Inputs({"k": SimpleNamespace(ppf=lambda u: 4 * u, **marks)})
    halves = SimpleNamespace(ppf=lambda u: np.ceil(4 * u) / 2, **marks)
    assert lhs.Inputs([halves]).transform([[0.1]]) == 0.5


@pytest.mark.parametrize(
    "law",
    [
        stats.randint(0, 2**63 - 1),
        stats.randint(low=0, high=2**64),
        stats.randint(0, 1e18),
        stats.poisson(3, loc=BIG),
        stats.geom(1e-18),
        stats.rv_discrete(values=([1, BIG], [0.9, 0.1])),
        SimpleNamespace(ppf=lambda u: BIG + np.int64(10 * u)),
    ],
)
def test_integers_that_floats_would_round_are_refused(law):
    with pytest.raises(ValueError, match=r"Input 'seed'.*2\*\*53.*range"):
        lhs.Inputs({"seed": law})


def test_a_tail_beyond_exact_floats_is_refused_when_drawn():
    inputs = lhs.Inputs([stats.geom(1e-15)])
    with pytest.raises(ValueError, match="range"):
        inputs.transform([[1 - 1e-9]])


def test_large_floats_in_a_table_lose_nothing():
    law = stats.rv_discrete(values=([1e3, 1e20], [0.5, 0.5]))
    assert lhs.Inputs([law]).transform([[0.9]]) == 1e20


@given(st.integers(30, 62), st.sampled_from([-1, 1]), st.integers(-5, 5))
def test_a_short_randint_is_balanced_at_any_offset(power, sign, shift):
    low = sign * 2**power + shift
    for law in (stats.randint(low, low + 4), stats.randint(0, 4, loc=low)):
        drawn = batch_of(lhs.LatinHypercube(inputs={"k": law}, rng=0).design(40)).columns()["k"]
        assert Counter(drawn.tolist()) == dict.fromkeys(range(low, low + 4), 10)


@given(st.integers(-(2**70), 2**70), st.integers(50, 80), st.integers(-1, 1), st.integers(1, 3))
def test_a_range_of_any_length_is_stratified_and_exact(start, power, more, step):
    count = 2**power + more
    values = range(start, start + step * count, step)
    z = np.append([0, 1], (np.arange(8) + 0.3) / 8)[:, None]
    first, last, *drawn = map(int, lhs.Inputs([values]).transform(z)[:, 0])
    assert (first, last) == (values[0], values[-1])
    assert [values.index(value) * 8 // count for value in drawn] == list(range(8))


@pytest.mark.parametrize(
    "marginal",
    [
        range(BIG, BIG + 4),
        range(2**64 - 4, 2**64),
        stats.randint(BIG, BIG + 4),
        lhs.Choice(np.arange(4) + BIG),
        lhs.Empirical(np.arange(4) + BIG),
        lambda z, before: BIG + (4 * z).astype(np.int64),
    ],
)
def test_large_integers_stay_exact_next_to_floats(marginal, tmp_path):
    kind = lhs.Conditionals if callable(marginal) else lhs.Inputs
    design = lhs.LatinHypercube(inputs=kind({"a": (0, 1), "k": marginal}), rng=0).design(4)
    seeds = design.x[:, 1].tolist()
    low = min(seeds)
    assert low in (BIG, 2**64 - 4)
    assert sorted(seeds) == list(range(low, low + 4))
    design.save(tmp_path / "design.npz")
    loaded = lhs.Design.load(tmp_path / "design.npz")
    assert loaded.x[:, 1].tolist() == loaded.to_frame()["k"].tolist() == seeds
    assert all(str(seed) in loaded.to_frame().to_csv() for seed in seeds)
    for vectorized in (True, False):
        model = lhs.Integrand(lambda a, k: k - low, by_name=True, vectorized=vectorized)
        assert model.evaluate(loaded).y.tolist() == [seed - low for seed in seeds]


def test_a_large_constant_stays_exact():
    assert lhs.Inputs({"a": (0, 1), "k": BIG}).transform([[0.5, 0.5]]).tolist() == [[0.5, BIG]]
