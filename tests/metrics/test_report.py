import pickle

import pytest
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers import metrics

from .samples import uniform


def test_holds_what_the_functions_return():
    points = uniform(32, 3)
    report = metrics.report(points)
    names = set(metrics.__all__) - {"report", "is_binning_optimal", "kl_divergence"}
    assert dict(report) == {name: getattr(metrics, name)(points) for name in names}
    assert report.left_out == {}
    assert pickle.loads(pickle.dumps(report)) == report


@pytest.mark.parametrize(
    ("n", "d", "left_out"),
    [
        (1, 2, {"min_distance", "maxpro"}),
        (256, 8, {"coverage"}),
        (100, 40, {"coverage", "t_value"}),
        (2**16, 2, {"discrepancy", "maxpro"}),
        (2**15, 20, {"discrepancy", "maxpro", "min_distance", "coverage"}),
    ],
)
def test_says_what_it_left_out_and_why(n, d, left_out):
    report = metrics.report(uniform(n, d))
    assert set(report.left_out) == left_out
    assert str(report).count("left out") == len(left_out)
    for name, reason in report.left_out.items():
        assert reason in str(report)
        with pytest.raises(KeyError, match=reason):
            report[name]


def test_gives_no_t_value_that_it_has_not_proved():
    report = metrics.report(qmc.Sobol(50, rng=0).random(2**15))
    assert report.left_out["t_value"].startswith("at least")


def test_suggests_a_name():
    with pytest.raises(KeyError, match="Did you mean 'maxpro'"):
        metrics.report([[0.5]])["MaxPro"]


def test_a_discrepancy_that_overflows_is_left_out():
    quality = metrics.report(lhs.MonteCarlo(4000, rng=0).random(8))
    assert quality.left_out["discrepancy"] == "beyond the range of floats"


def test_a_design_is_measured_in_the_unit_cube():
    design = lhs.BOSLHS(inputs=[(0, 0.5), (3, 4)], rng=0).design(16)
    assert dict(metrics.report(design)) == dict(metrics.report(design.z))
    assert metrics.is_latin(design)
    assert metrics.is_symmetric(design)
    assert metrics.binning(design) == (0, 1)
