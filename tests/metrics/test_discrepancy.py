import inspect

import pytest
from scipy.stats import qmc

from lhsamplers.metrics import discrepancy

from .samples import grid, uniform

METHODS = ["CD", "WD", "MD", "L2-star"]


def test_has_scipys_signature():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (discrepancy, qmc.discrepancy)
    )
    assert ours == theirs


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (20, 3), (1025, 2), (1280, 5), (300, 400)])
def test_has_scipys_values(method, iterative, shape):
    points = uniform(*shape)
    points[0, 0], points[-1, -1] = 0, 1
    options = {"method": method, "iterative": iterative}
    expected = qmc.discrepancy(points, **options)
    assert discrepancy(points, **options) == pytest.approx(expected, rel=1e-8, abs=0)


def test_scipy_can_update_it():
    points = uniform(1100, 3)
    start = discrepancy(points[:-1], iterative=True)
    updated = qmc.update_discrepancy(points[-1], points[:-1], start)
    assert updated == pytest.approx(discrepancy(points), rel=1e-10, abs=0)


@pytest.mark.parametrize(("method", "divisor"), [("CD", 12), ("WD", 6), ("MD", 8), ("L2-star", 12)])
def test_keeps_its_digits_where_the_sums_cancel(method, divisor):
    n = 10_001
    square = discrepancy(grid(n, 1), method=method) ** (2 if method == "L2-star" else 1)
    assert square * divisor * n**2 == pytest.approx(1, rel=2e-7)


def test_threads_do_not_change_a_bit():
    points = uniform(2000, 3)
    assert len({discrepancy(points, workers=workers) for workers in (1, 2, 5, -1)}) == 1


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("method", ["WD", "MD", "L2-star"])
def test_refuses_a_square_beyond_the_range_of_floats(n, method):
    with pytest.raises(ValueError, match="range of floats"):
        discrepancy(uniform(n, 2000), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cd"}, "Did you mean 'CD'"),
        ({"method": ["CD"]}, "`method` must be"),
        ({"workers": 0}, "or -1"),
        ({"workers": 1.5}, "`workers` must be"),
        ({"iterative": "no"}, "`iterative` must be"),
    ],
)
def test_refuses_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        discrepancy([[0.5]], **options)
