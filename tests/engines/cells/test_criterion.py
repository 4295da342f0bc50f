"""The criterion against enumeration, and its minimum against a general optimiser."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lhsamplers as lhs
from lhsamplers.engines._cells import _optimum

#: Each law with its mode, or its median where it is flat.
LAWS = [(stats.truncexpon(6), 0), (stats.triang(0.2), 0.2), (stats.uniform(2, 3), 3.5)]


def covariances(law, anchor, p, power, nodes=600):
    """Of a random model that is 0 at the anchor: at one point of a cell, and at two points."""
    s = np.pi / 2 * (np.arange(nodes) + 0.5) / nodes
    weights = np.sin(2 * s) / np.sin(2 * s).sum()
    x = law.ppf((p.cumsum() - p)[:, None] + p[:, None] * np.sin(s) ** 2)
    one = abs(x - anchor) ** power @ weights
    apart = np.array([[weights @ abs(a[:, None] - b) ** power @ weights for a in x] for b in x])
    return one, (one[:, None] + one - apart) / 2


def enumerated(laws, cells, power):
    """The criterion, by going through every way of pairing the columns."""
    n, criterion = cells.shape[1], 0
    orders = list(itertools.permutations(range(n)))
    for j, (law, anchor) in enumerate(laws):
        one, two = covariances(law, anchor, cells[j], power)
        second_moments = two + np.diag(one - two.diagonal())
        others = np.delete(cells, j, axis=0)
        squares = []
        for pairing in itertools.product(orders, repeat=len(others)):
            factors = [n * p[list(order)] for p, order in zip(others, pairing, strict=True)]
            weights = cells[j] * np.prod(factors, axis=0)
            squares.append(weights @ second_moments @ weights)
        squared_mean = cells[j] @ two @ cells[j]
        criterion += (np.mean(squares) - squared_mean) / (cells[j] @ one - squared_mean)
    return criterion


def efficiency(inputs, probabilities, **options):
    sampler = lhs.LatinHyperRectangle(inputs=inputs, probabilities=probabilities, **options)
    return sampler.cells(np.shape(probabilities)[-1]).efficiency


@pytest.mark.parametrize(("n", "d"), [(3, 1), (2, 2), (5, 2), (3, 3), (4, 3)])
@pytest.mark.parametrize("power", [1, 2])
def test_the_criterion_is_that_of_all_permutations(n, d, power):
    cells = np.random.default_rng(n).dirichlet(np.full(n, 8), size=d)
    laws = LAWS[:d]
    expected = enumerated(laws, np.full((d, n), 1 / n), power) / enumerated(laws, cells, power)
    computed_efficiency = efficiency([law for law, _ in laws], cells, criterion=f"l{power}")
    assert computed_efficiency == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("criterion", ["l1", "l2"])
@pytest.mark.parametrize(
    "inputs",
    [
        [stats.lognorm(1)],
        [stats.expon(), stats.t(5)],
        [stats.weibull_min(0.7), (0, 1), stats.gumbel_l()],
    ],
    ids=len,
)
def test_a_general_optimiser_finds_the_same_cells(inputs, criterion):
    n, free = 4, [not isinstance(law, tuple) for law in inputs]
    inputs = lhs.Inputs(inputs)

    def cells_at(logs):
        cells = np.full((inputs.d, n), 1 / n)
        cells[free] = special.softmax(np.pad(logs.reshape(-1, n - 1), ((0, 0), (1, 0))), axis=1)
        return cells

    best = optimize.minimize(
        lambda logs: -np.log(efficiency(inputs, cells_at(logs), criterion=criterion)),
        np.zeros(sum(free) * (n - 1)),
        method="SLSQP",
        bounds=[(-5, 2)] * (sum(free) * (n - 1)) if inputs.d == 1 else None,
        tol=1e-12,
    )
    ours = lhs.LatinHyperRectangle(inputs=inputs, criterion=criterion).cells(n)
    assert ours.efficiency >= np.exp(-best.fun) * (1 - 1e-10)
    assert_allclose(ours.probabilities, cells_at(best.x), atol=1e-4)


def test_units_and_order_do_not_matter():
    laws = [stats.gamma(0.7), stats.lognorm(0.9)]
    moved = [stats.lognorm(0.9, scale=1e-12), stats.gamma(0.7, loc=-1e6, scale=1e3)]
    first, second = (lhs.LatinHyperRectangle(inputs=i).cells(15) for i in (laws, moved))
    assert_allclose(first.probabilities, second.probabilities[::-1], rtol=1e-5)


def test_a_mirrored_law_gets_mirrored_cells():
    cells = lhs.LatinHyperRectangle(inputs=[stats.gumbel_r(), stats.gumbel_l()]).cells(30)
    assert_allclose(cells.probabilities[0], cells.probabilities[1, ::-1], rtol=1e-6)


def test_constants_change_nothing_and_other_inputs_make_cells_more_equal():
    alone, with_constant, with_levels = (
        lhs.LatinHyperRectangle(inputs=[stats.expon(), *other]).cells(10).probabilities[0]
        for other in ([], [7], [range(3)])
    )
    assert_allclose(with_constant, alone)
    assert alone[-1] < with_levels[-1] / 2 < 0.05


@pytest.mark.parametrize("limit", ["_MAX_STEPS", "_MAX_ROUNDS"])
def test_a_search_that_is_cut_short_says_so(limit, monkeypatch):
    monkeypatch.setattr(_optimum, limit, 1)
    _optimum.optimal_cells.cache_clear()
    with pytest.warns(lhs.ConvergenceWarning, match="did not converge.*unbiased"):
        cells = lhs.LatinHyperRectangle(inputs=[stats.lognorm(1)] * 2).cells(20)
    _optimum.optimal_cells.cache_clear()
    assert cells.efficiency > 1
    assert_allclose(cells.probabilities.sum(axis=1), 1)
