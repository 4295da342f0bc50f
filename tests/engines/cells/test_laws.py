"""Cells and modes for laws of every kind, out to their far tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import lhsamplers as lhs

from ...sampling import agrees, anchored_estimates


class OnlyQuantiles:
    """A law without a density or an ``isf``, whose far upper tail is rounding noise."""

    def __init__(self, ppf):
        self.ppf = ppf


def cells_of(law, n, **options):
    return lhs.LatinHyperRectangle(inputs=[law], **options).cells(n)


def above(p):
    """The probability above each edge, summed from the small end."""
    return np.append(p[::-1].cumsum()[::-1], 0)


def lognormal_moment(s):
    return lambda k, tail: np.exp((k * s) ** 2 / 2) * special.ndtr(k * s + special.ndtri(tail))


@pytest.mark.parametrize(
    ("law", "moment_above"),
    [
        (stats.expon(), lambda k, tail: k * special.gammaincc(k + 1, -np.log(tail))),
        (stats.lognorm(3), lognormal_moment(3)),
        (stats.pareto(2.1), lambda k, tail: tail ** (1 - k / 2.1) / (1 - k / 2.1)),
    ],
    ids=["exponential", "lognormal", "Pareto"],
)
@pytest.mark.parametrize("power", [1, 2])
def test_the_far_tail_solves_the_papers_equations(law, moment_above, power):
    """Equations (7) and (9) from closed-form moments, in the last 50 of 10,000 cells."""
    cells = cells_of(law, 10_000, criterion=f"l{power}")
    assert cells.probabilities.sum() == pytest.approx(1, abs=1e-12)
    p, x = cells.probabilities[0, -50:], cells.boundaries[0, -50:-1]
    with np.errstate(divide="ignore"):
        first, second = (-np.diff(moment_above(k, above(p))) for k in (1, 2))

    def distance(side):
        if power == 1:
            return abs(first[side] - x * p[side])
        return second[side] - 2 * x * first[side] + x**2 * p[side]

    assert_allclose(distance(slice(-1)), distance(slice(1, None)), rtol=1e-6)
    assert_allclose(law.sf(x), above(p)[1:-1], rtol=1e-10)


def test_points_beyond_the_last_float_below_one_stay_in_their_cells():
    sampler = lhs.LatinHyperRectangle(inputs=[stats.lognorm(4)], rng=0)
    cells, design = sampler.cells(10_000), sampler.design(10_000)
    assert cells.probabilities.min() < 1e-19
    assert_array_equal(
        np.searchsorted(cells.boundaries[0], np.sort(design.x[:, 0])), range(1, 10_001)
    )
    assert design.weights @ design.x[:, 0] == pytest.approx(np.exp(8), rel=1e-5)
    assert design.u.max() < 1
    assert_allclose(sampler.weights(design.u), design.weights, rtol=1e-12, atol=1e-15)


def test_a_symmetric_law_has_symmetric_cells():
    p = cells_of(stats.t(3), 10_000).probabilities[0]
    assert_allclose(p, p[::-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (stats.Normal(mu=3, sigma=2), stats.norm()),
        (stats.norm(1e9, 1), stats.norm()),
        (stats.truncate(stats.Normal(), -1, 4), stats.truncnorm(-1, 4)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (OnlyQuantiles(stats.pareto(3).ppf), stats.pareto(3)),
    ],
)
def test_one_law_in_another_form_gets_the_same_cells(law, same):
    assert_allclose(cells_of(law, 20).probabilities, cells_of(same, 20).probabilities, rtol=1e-4)


@pytest.mark.parametrize("n", [7, 1001])
def test_an_edge_falls_on_a_gap_in_the_support(n):
    law = stats.rv_histogram(([0.37, 0, 0.63], [0, 1, 5, 6]), density=False)
    cells = cells_of(law, n)
    assert abs(cells.edges - 0.37).min() < 1e-9
    # Within each uniform part the cells are equal, so only their numbers can be chosen.
    left = np.arange(1, n)
    best = np.min(0.37**2 / left**3 + 0.63**2 / (n - left) ** 3) / 12
    widths = np.diff(np.interp(cells.edges[0], [0, 0.37, 1], [0, 1, 2]))
    assert cells.probabilities[0] ** 2 @ widths**2 / 12 == pytest.approx(best, rel=1e-4)


def test_an_atom_needs_only_one_cell():
    zero_inflated = OnlyQuantiles(lambda u: stats.expon.ppf(np.maximum(u - 0.6, 0) / 0.4))
    p = cells_of(zero_inflated, 10).probabilities[0]
    assert p[0] > 0.6


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.norm(3, 2), 3),
        (stats.expon(5), 5),
        (stats.weibull_min(0.5), 0),
        (stats.weibull_max(0.5), 0),
        (stats.gamma(3), 2),
        (stats.lognorm(2), np.exp(-4)),
        (stats.triang(0.2, scale=10), 2),
        (stats.exp(stats.Normal()), np.exp(-1)),
        (stats.arcsine(), 0.5),
        (stats.trapezoid(0.1, 0.9), 0.5),
        ((2, 4), 3),
        (OnlyQuantiles(stats.expon().ppf), np.log(2)),
        (lhs.Choice(["rare", "middle", "usual"], [0.3, 0.25, 0.45]), "usual"),
        (range(5), 2),
        (stats.poisson(2.5), 2),
        (7.5, 7.5),
    ],
)
def test_the_anchor_is_the_mode_or_else_the_median(law, expected):
    design = lhs.LatinHyperRectangle(inputs=[law, stats.expon(), stats.expon()]).design(4)
    assert list(design.anchor) == pytest.approx([expected, 0, 0], abs=2e-6)
    assert design.anchor.dtype == design.x.dtype


@pytest.mark.parametrize(
    "law", [stats.pareto(1.5), stats.pareto(2), stats.t(2), OnlyQuantiles(stats.t(1.7).ppf)]
)
def test_infinite_variance_is_pointed_to_l1_or_truncation(law):
    with pytest.raises(ValueError, match=r"'loss'.*no finite variance.*\"l1\".*truncate"):
        lhs.LatinHyperRectangle(inputs={"fine": stats.norm(), "loss": law})
    assert cells_of(law, 20, criterion="L1").efficiency > 1.5


@pytest.mark.parametrize("law", [stats.cauchy(), stats.levy(), stats.levy_l(), stats.pareto(0.8)])
@pytest.mark.parametrize("criterion", ["l1", "l2"])
def test_an_infinite_mean_is_pointed_to_truncation_alone(law, criterion):
    with pytest.raises(ValueError, match=r"no finite variance or mean.*Truncate") as raised:
        cells_of(law, 20, criterion=criterion)
    assert '"l1"' not in str(raised.value)


def test_a_truncated_heavy_tail_is_welcome():
    law = stats.truncpareto(0.8, 1e7)
    sampler = lhs.LatinHyperRectangle(inputs=[law], rng=0)
    assert agrees(anchored_estimates(sampler, lambda x: x[:, 0], 20, 500), law.mean())
    assert sampler.cells(20).efficiency > 1000


def test_a_law_that_fails_is_named():
    broken = OnlyQuantiles(lambda u: np.where(u < 0.9, u, np.nan))
    with pytest.raises(ValueError, match=r"Input 'x0'.*quantile at 0.9.* is not finite"):
        cells_of(broken, 20)


@pytest.mark.parametrize("shape", [1e-3, 1e-5])
def test_a_law_whose_quartiles_underflow(shape):
    sampler = lhs.LatinHyperRectangle(inputs=[stats.gamma(shape)], rng=0)
    assert agrees(anchored_estimates(sampler, lambda x: x[:, 0], 20, 500), shape)
    assert sampler.cells(20).efficiency > 1000
