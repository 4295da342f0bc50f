"""A SciPy without one of its private names costs a convenience at most, and never a number."""

import copy
import pickle
import re
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.inputs import Distribution, Transform, _marginals

Z = np.array([[0.1], [0.4], [0.9]])
HIDDEN = r"cannot describe the input 'a'\. SciPy \S+ does not show .* use a frozen family"


def normal():
    return stats.Normal(mu=1.0, sigma=2.0)


def histogram():
    return stats.rv_histogram(([1, 3], [0, 1, 5]), density=False)


def hide(monkeypatch, owner, name, replacement=None):
    """Let `lhsamplers` find no such attribute, or a `replacement`, while SciPy still has it."""
    original = owner.__getattribute__

    def getattribute(self, attribute):
        if attribute == name and sys._getframe(1).f_globals["__name__"].startswith("lhsamplers"):
            if replacement is None:
                raise AttributeError(name)
            return replacement
        return original(self, attribute)

    monkeypatch.setattr(owner, "__getattribute__", getattribute)


@pytest.mark.parametrize(
    ("make", "name", "replacement"),
    [
        (histogram, "_hbins", None),
        (lambda: stats.exp(normal()), "_g", None),
        (lambda: stats.exp(normal()), "_g", np.abs),
        (lambda: stats.exp(normal()), "_dist", None),
        (lambda: stats.abs(normal()), "_dist", None),
        (lambda: 2 * normal(), "_dist", None),
        (lambda: 2 * normal(), "_dist", stats.Normal()),
        (lambda: stats.truncate(normal(), 0), "_dist", None),
        (lambda: stats.truncate(normal(), 0), "lb", None),
        (lambda: stats.order_statistic(normal(), r=1, n=3), "_dist", None),
        (lambda: stats.make_distribution(stats.gamma)(a=3), "_original_parameters", {"a": 4}),
    ],
)
def test_a_missing_or_changed_attribute_only_prevents_a_record(
    make, name, replacement, monkeypatch
):
    dist = make()
    before = lhs.Inputs({"a": dist})
    before.to_dict()
    expected = before.transform(Z)
    hide(monkeypatch, type(dist), name, replacement)
    inputs = lhs.Inputs({"a": dist})
    assert_array_equal(inputs.transform(Z), expected)
    with pytest.raises(ValueError, match=HIDDEN):
        inputs.to_dict()


def test_a_histogram_whose_edges_are_misread_is_not_recorded(monkeypatch):
    hide(monkeypatch, stats.rv_histogram, "_hbins", np.array([0, 2, 5]))
    with pytest.raises(ValueError, match="cannot describe the input 'a'"):
        lhs.Inputs({"a": histogram()}).to_dict()


def test_a_design_is_still_saved_with_its_points(monkeypatch, tmp_path):
    hide(monkeypatch, stats.rv_histogram, "_hbins")
    design = lhs.LatinHypercube(inputs={"a": histogram()}, rng=0).design(8)
    design.save(tmp_path / "design")
    loaded = lhs.Design.load(tmp_path / "design")
    assert_array_equal(loaded.x, design.x)
    assert loaded.inputs is None
    assert re.search(HIDDEN, loaded._transform.why_inputs_lost)


def test_the_public_parameters_replace_the_original_ones(monkeypatch):
    dist = stats.make_distribution(stats.beta)(b=2, a=3)
    expected = {"distribution": "beta", "a": 3, "b": 2}
    assert lhs.Inputs([dist]).to_dict()["marginals"]["x0"] == expected
    hide(monkeypatch, type(dist), "_original_parameters")
    assert lhs.Inputs([dist]).to_dict()["marginals"]["x0"] == expected


def test_the_names_of_private_classes_do_not_matter():
    dists = [stats.Normal(), 2 * normal(), stats.abs(normal()), stats.truncate(normal(), 0)]
    dists += [stats.order_statistic(normal(), r=1, n=3), stats.poisson(3)]
    dists += [stats.Binomial(n=3, p=0.5)] if hasattr(stats, "Binomial") else []
    joint = stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]])

    def describe():
        continuous = [Distribution(dist).continuous for dist in dists]
        return continuous, lhs.Inputs(dists).to_dict(), lhs.Inputs(joint).to_dict()

    expected = describe()
    assert expected[0] == [True] * 5 + [False] * (len(dists) - 5)
    private_names = {
        base: base.__name__
        for dist in (*dists, joint)
        for base in type(dist).__mro__
        if base.__module__.startswith("scipy.") and not hasattr(stats, base.__name__)
    }
    try:
        for base in private_names:
            base.__name__ = "Renamed"
        assert describe() == expected
    finally:
        for base, name in private_names.items():
            base.__name__ = name


def test_without_the_generic_quantile_method_a_search_still_counts_as_slow(monkeypatch):
    class Searching(stats.rv_continuous):
        def _cdf(self, x):
            return x

    transform = Transform(lhs.Inputs([Searching(a=0, b=1)()]), 1)
    for base in stats.rv_continuous.__mro__:
        if "_ppf" in vars(base):
            monkeypatch.delattr(base, "_ppf")
    assert not transform.has_fast_quantiles


def test_a_truncated_distribution_overrides_only_documented_methods():
    frozen = lhs.distributions.truncated(stats.norm(), 0, 2)
    overridden = vars(type(frozen.dist)).keys() & set(dir(stats.rv_continuous))
    private = {name for name in overridden if re.match("_[^_]", name)}
    assert private == {"_pdf", "_cdf", "_sf", "_ppf", "_isf", "_stats"}
    for twin in (pickle.loads(pickle.dumps(frozen)), copy.deepcopy(frozen), frozen.dist()):
        assert_allclose(twin.ppf(Z), stats.truncnorm(0, 2).ppf(Z))


def test_a_copy_that_scipy_has_changed_is_refused(monkeypatch):
    if copy.deepcopy(normal()).median() == 1:
        pytest.skip("This SciPy copies a Normal correctly.")
    monkeypatch.setattr(_marginals, "_normals_within", lambda dist: [])
    with pytest.raises(pickle.UnpicklingError, match="changed a distribution while copying"):
        pickle.loads(pickle.dumps(lhs.Inputs([stats.truncate(normal(), 0)])))
