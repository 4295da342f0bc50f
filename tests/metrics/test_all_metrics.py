import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhsamplers import metrics

from ..sampling import run_python
from .samples import rearranged, seeds, uniform


@pytest.mark.parametrize("name", sorted(set(metrics.__all__) - {"kl_divergence"}))
@pytest.mark.parametrize("sample", [[[0.5], [1.2]], [[0.5], [-1e-9]], [[0], [np.nan]], [0.2, 0.7]])
def test_refuses_what_is_no_sample(name, sample):
    with pytest.raises(ValueError, match="`sample` must"):
        getattr(metrics, name)(sample)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("min_distance", (1, 2)),
        ("maxpro", (1, 2)),
        ("t_value", (0, 2)),
        ("condition_number", (0, 2)),
        ("discrepancy", (0, 2)),
        ("report", (0, 2)),
        ("binning", (2, 0)),
        ("coverage", (2, 0)),
    ],
)
def test_refuses_a_sample_too_small_to_measure(name, shape):
    with pytest.raises(ValueError, match="`sample` must have at least"):
        getattr(metrics, name)(uniform(*shape))


@given(st.sampled_from([4, 8, 32]), st.integers(1, 3), seeds)
def test_the_order_and_direction_of_axes_do_not_matter(n, d, seed):
    points = uniform(n, d, seed)
    before = dict(metrics.report(points))
    assert np.array_equal(points, uniform(n, d, seed))
    after = dict(metrics.report(rearranged(points, seed)))
    assert after.pop("binning") == before.pop("binning")
    assert after == pytest.approx(before)


def test_small_samples_do_not_load_numba():
    script = """
import sys, lhsamplers as lhs
lhs.metrics.report(lhs.LatinHypercube(4).random(1024))
print("numba" in sys.modules)
"""
    assert run_python("-c", script) == "False\n"
