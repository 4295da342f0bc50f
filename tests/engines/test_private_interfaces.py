"""Releases of SciPy, Numba or NumPy without something undocumented, as mocks of them.

Each may cost speed or a convenience, with a clear message, and never gives a wrong number.
"""

import copy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.engines import _constrained, _constructions
from lhsamplers.engines._constructions import _latin_kernels, _latin_points

from .contract import DEPENDENT
from .test_wrapped import OwnEngine


def hide(monkeypatch, name):
    """Let the constructors of SciPy's engines leave no attribute of this name."""
    for cls in qmc.Sobol, qmc.Halton, qmc.LatinHypercube, qmc.PoissonDisk:

        def without(self, *arguments, _init=cls.__init__, **keywords):
            _init(self, *arguments, **keywords)
            vars(self).pop(name, None)

        without.__wrapped__ = cls.__init__  # for its signature
        monkeypatch.setattr(cls, "__init__", without)


@pytest.mark.parametrize(
    ("cls", "options"), [(qmc.Sobol, {}), (qmc.Sobol, {"bits": 20}), (qmc.Halton, {})]
)
def test_sequences_have_the_same_replicates_without_scipys_recipe(monkeypatch, cls, options):
    def points():
        engine = lhs.WrappedEngine(cls(2, **options), rng=1)
        return engine.extend(engine.design(32, replicates=2), 32).z

    expected = points()
    hide(monkeypatch, "_init_quad")
    assert not hasattr(cls(2), "_init_quad")
    assert_array_equal(points(), expected)


@pytest.mark.parametrize(
    ("cls", "options", "hidden"),
    [
        (qmc.LatinHypercube, {"strength": 2}, "strength"),
        (qmc.Halton, {"optimization": "lloyd"}, "optimization"),
        (qmc.PoissonDisk, {}, "hypersphere"),
    ],
)
def test_an_argument_that_scipy_hides_is_never_guessed(monkeypatch, cls, options, hidden):
    expected = lhs.WrappedEngine(cls(2, rng=0, **options)).design(9)
    hide(monkeypatch, "_init_quad")
    engine = lhs.WrappedEngine(cls(2, rng=0, **options))
    design = engine.design(9)
    assert_array_equal(design.z, expected.z)
    assert repr(design) == repr(expected)
    with pytest.raises(ValueError, match=f"release of SciPy does not show its argument `{hidden}`"):
        engine.design(18, replicates=2)


def test_a_hidden_optimisation_gets_a_warning(monkeypatch):
    hide(monkeypatch, "optimization_method")
    with pytest.warns(lhs.BiasWarning, match="does not show whether the Halton is optimised"):
        lhs.WrappedEngine(qmc.Halton(2, optimization="lloyd"))
    lhs.WrappedEngine(lhs.LatinHypercube(2))


def test_a_seed_is_refused_if_scipys_reset_would_ignore_it(monkeypatch):
    expected = lhs.WrappedEngine(lhs.LatinHypercube(2), rng=1).random(8)
    monkeypatch.setattr(qmc.QMCEngine, "reset", lambda self: self)
    with pytest.raises(ValueError, match=r"OwnEngine cannot be restarted.*Seed it in"):
        lhs.WrappedEngine(OwnEngine(2), rng=1)
    assert len(lhs.WrappedEngine(OwnEngine(2)).design(8)) == 8
    assert_array_equal(lhs.WrappedEngine(lhs.LatinHypercube(2), rng=1).random(8), expected)


def future_qmc_quad(engine):
    """A ``qmc_quad`` that draws through a helper, and reads no private attribute."""
    scope = {"__name__": "scipy.integrate._future", "copy": copy}
    exec("def draw(e): return copy.copy(e).random(9)\ndef qmc_quad(e): return draw(e)", scope)
    return scope["qmc_quad"](engine)


class Subclass(lhs.LatinHypercube):
    def random(self, n=1, *, workers=1):
        return super().random(n, workers=workers)


@pytest.mark.parametrize(
    "engine",
    [
        lhs.LatinHypercube(inputs=DEPENDENT),
        Subclass(inputs=DEPENDENT),
        lhs.Stratified(1, bins=2, allocation=[1, 2]),
        lhs.WrappedEngine(lhs.LatinHyperRectangle(inputs=stats.expon())),
    ],
)
def test_qmc_quad_is_refused_whatever_it_reads(engine):
    with pytest.raises(ValueError, match=r"qmc_quad.*would be biased"):
        future_qmc_quad(engine)


def test_qmc_quad_warns_of_an_optimised_engine_whatever_it_reads():
    assert future_qmc_quad(lhs.LatinHypercube(2)).shape == (9, 2)
    with pytest.warns(lhs.BiasWarning, match="qmc_quad.*optimised"):
        future_qmc_quad(lhs.LatinHypercube(2, optimization="lloyd"))


def test_an_integrand_of_qmc_quad_may_draw_from_any_engine():
    def func(x):
        return x[0] + 0 * lhs.LatinHypercube(inputs=DEPENDENT).random(4).mean()

    result = integrate.qmc_quad(func, [0], [1], n_points=64, qrng=lhs.LatinHypercube(1, rng=0))
    assert result.integral == pytest.approx(0.5, abs=0.01)


def test_a_constrained_design_is_the_same_without_the_trees_order(monkeypatch):
    inputs = lhs.Inputs([(0, 1)] * 2, constraints=lambda x: x.sum(axis=1) < 1)
    expected = lhs.LatinHypercube(inputs=inputs, rng=0).random(6)
    monkeypatch.setattr(_constrained, "KDTree", lambda points, leafsize: SimpleNamespace())
    with pytest.warns(RuntimeWarning, match="KDTree.indices.*take longer"):
        assert_array_equal(lhs.LatinHypercube(inputs=inputs, rng=0).random(6), expected)


def without_module(name):
    def change(monkeypatch):
        monkeypatch.delattr(_constructions, "_latin_kernels")
        monkeypatch.delitem(sys.modules, _latin_kernels.__name__)
        monkeypatch.setitem(sys.modules, name, None)

    return change


def failing_compiler(monkeypatch):
    def fail(*arguments):
        raise NotImplementedError("no such instruction")

    monkeypatch.setattr(_latin_kernels, "_fill_words", fail)


def other_uniforms(monkeypatch):
    monkeypatch.setattr(_latin_kernels, "_fill_uniforms", lambda state, out: out.fill(0.25))


def other_shuffle(monkeypatch):
    monkeypatch.setattr(_latin_kernels, "_shuffle_rows", lambda rng, rows: None)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (without_module("llvmlite"), "fails with ModuleNotFoundError"),
        (without_module("numba.extending"), "fails with ModuleNotFoundError"),
        (failing_compiler, "fails with NotImplementedError"),
        (other_uniforms, "does not reproduce"),
        (other_shuffle, "does not reproduce"),
    ],
)
def test_large_hypercubes_are_the_same_if_the_kernels_fail(monkeypatch, request, change, problem):
    def designs():
        return [engine(2, rng=0).random(4000) for engine in (lhs.LatinHypercube, lhs.SlicedLHS)]

    expected = designs()
    assert _latin_points._verified_kernels() is _latin_kernels
    _latin_points._verified_kernels.cache_clear()
    request.addfinalizer(_latin_points._verified_kernels.cache_clear)
    monkeypatch.setattr(_latin_points, "is_large", lambda n, d: True)
    change(monkeypatch)
    with pytest.warns(RuntimeWarning, match=f"{problem}.*slower and gives the same") as record:
        assert_array_equal(designs(), expected)
    assert len(record) == 1


def test_a_random_state_still_gives_its_own_stream():
    points = lhs.MonteCarlo(2, rng=np.random.RandomState(0)).random(3)
    assert_array_equal(points, np.random.RandomState(0).random((3, 2)))
