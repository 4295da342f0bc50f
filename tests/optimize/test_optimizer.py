"""The argument, and what optimising does to an engine's other promises."""

import io
import pickle
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import integrate, stats

import lhsamplers as lhs
from lhsamplers import _progress
from lhsamplers.optimize import _annealing, _jit, _search

from ..sampling import agrees, latin_by_counting, run_python
from .criteria import CRITERIA

ENGINES = [lhs.LatinHypercube, lhs.DependentLHS, lhs.SlicedLHS, lhs.BOSLHS]


@pytest.mark.parametrize("optimization", ["MaxiMin", "LLOYD", lhs.Optimizer("Random-CD", 0.5)])
@pytest.mark.parametrize("engine", ENGINES)
def test_replays_skips_and_pickles(engine, optimization):
    sampler = engine(3, optimization=optimization, seed=np.random.RandomState(0))
    first, twin = sampler.random(16), pickle.loads(pickle.dumps(sampler))
    second = sampler.random(16)
    assert latin_by_counting(first)
    assert not np.array_equal(first, second)
    assert_array_equal(twin.random(16), second)
    assert_array_equal(sampler.reset().design(16).z, first)
    assert_array_equal(sampler.reset().fast_forward(16).random(16), second)


def test_a_name_means_the_usual_effort_and_both_show_in_the_repr():
    named, explicit = (
        lhs.LatinHypercube(3, optimization=o, rng=0) for o in ("MAXPRO", lhs.Optimizer("maxpro", 1))
    )
    assert_array_equal(named.random(12), explicit.random(12))
    assert repr(named) == "LatinHypercube(d=3, optimization='maxpro', rng=0)"
    assert "optimization=Optimizer(criterion='maxpro', effort=1.0)" in repr(explicit)


@pytest.mark.parametrize(
    ("optimizer", "n"), [(lhs.Optimizer("maximin", 10), 9), (lhs.Optimizer("lloyd", 0.03), 700)]
)
def test_workers_do_not_change_the_result(optimizer, n):
    one, *others = (
        lhs.LatinHypercube(6, optimization=optimizer, rng=0).random(n, workers=workers)
        for workers in (1, 3, -1)
    )
    assert_array_equal(others, [one, one])


def test_sizes_with_nothing_to_improve_return_as_drawn_without_numba():
    script = f"""
import sys, lhsamplers as lhs
from lhsamplers.design import sample_of
for name in {list(CRITERIA)}:
    for n, d in [(0, 3), (1, 3), (2, 3), (50, 1), (4, 0)]:
        found, plain = (lhs.LatinHypercube(d, optimization=o, rng=0) for o in (name, None))
        design = found.design(n)
        assert (design.z == plain.random(n)).all() and not sample_of(design).biases
print("numba" in sys.modules)
"""
    assert run_python("-c", script) == "False\n"


@pytest.mark.parametrize("engine", ENGINES)
def test_estimates_warn_of_their_bias(engine):
    sampler = engine(2, optimization="random-cd", rng=0)
    with pytest.warns(lhs.BiasWarning, match="optimised"):
        lhs.MeanEstimator(sampler, lambda x: x.prod(axis=1)).estimate(16)
    with pytest.warns(lhs.BiasWarning, match="qmc_quad.*optimised"):
        integrate.qmc_quad(lambda x: x[0] * x[1], [0, 0], [1, 1], n_points=8, qrng=sampler)


def test_a_wrapper_passes_the_bias_on():
    engine = lhs.WrappedEngine(lhs.LatinHypercube(2, optimization="maximin", rng=0))
    design = engine.extend(lhs.LatinHypercube(2, rng=1).design(10), 10)
    with pytest.warns(lhs.BiasWarning, match="optimised"):
        lhs.MeanEstimator().from_runs(lhs.Runs(design, design.x.prod(axis=1)))
    with pytest.warns(lhs.BiasWarning, match="qmc_quad.*optimised"):
        integrate.qmc_quad(lambda x: x[0] * x[1], [0, 0], [1, 1], n_points=8, qrng=engine)


def test_the_bias_is_real_but_spares_effects_of_single_inputs():
    def means(optimization):
        z = lhs.LatinHypercube(4, optimization=optimization, rng=0).design(12 * 100, 100).z
        squares = (z.reshape(100, 12, 4) - 0.5) ** 2
        return squares.sum(axis=2).mean(axis=1), (squares[..., 0] * squares[..., 1]).mean(axis=1)

    additive, interacting = means(lhs.Optimizer("maximin", 0.1))
    assert agrees(additive, 4 / 12)
    assert not agrees(interacting, 1 / 144)
    assert agrees(means(None)[1], 1 / 144)


def test_drives_sample_of_new_distributions():
    engine = lhs.LatinHypercube(1, optimization=lhs.Optimizer("maximin", 2), rng=0)
    assert latin_by_counting(stats.norm.cdf(stats.Normal().sample((20, 2), rng=engine)))


@pytest.mark.parametrize("criterion", ["maximin", "lloyd"])
def test_progress_shows_in_a_terminal_only(criterion, monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_SHOWING", 0)
    for watched in (True, False):
        stream = type("Stream", (io.StringIO,), {"isatty": lambda _, answer=watched: answer})()
        monkeypatch.setattr("sys.stderr", stream)
        lhs.LatinHypercube(2, optimization=criterion, rng=0).random(10)
        assert (f"Optimising ({criterion})" in stream.getvalue()) == watched


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_ends_every_run_of_an_endless_search(workers, monkeypatch):
    reports, once = [], threading.Lock()

    @contextmanager
    def interrupted_once(total, label, unit):
        def advance(count):
            reports.append(count)
            if count and once.acquire(blocking=False):
                raise KeyboardInterrupt

        yield advance

    monkeypatch.setattr(_search, "progress_bar", interrupted_once)
    engine = lhs.LatinHypercube(7, optimization=lhs.Optimizer("maximin", 1e9), rng=0)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        engine.random(50, workers=workers)
    assert max(reports) < 10**6
    assert (threading.active_count(), engine.num_generated) == (threads, 0)


def test_a_change_to_any_piece_renews_the_cached_kernels(tmp_path, monkeypatch):
    for kernel in _annealing.kernels_for(0):
        assert _jit.source_digest() in [cell.cell_contents for cell in kernel.py_func.__closure__]
    monkeypatch.setattr(_jit, "files", lambda package: tmp_path)
    digests = set()
    for text in ("x = 1", "x = 2"):
        (tmp_path / "piece.py").write_text(text)
        digests.add(_jit.source_digest())
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: lhs.Optimizer("maxmin"),
            ValueError,
            "`criterion`.*Did you mean 'maximin'",
        ),
        (lambda: lhs.Optimizer(None), TypeError, "`criterion` must be"),
        (lambda: lhs.Optimizer("maxpro", 0), ValueError, "`effort` must be positive"),
        (lambda: lhs.Optimizer("maxpro", np.inf), ValueError, "`effort` must be positive"),
        (lambda: lhs.Optimizer("maxpro", np.nan), ValueError, "`effort` must be positive"),
        (lambda: lhs.Optimizer("maxpro", "10"), TypeError, "`effort` must be positive"),
        (lambda: lhs.LatinHypercube(2, optimization=True), TypeError, "or an Optimizer"),
        (lambda: lhs.LatinHypercube(2, optimization=lhs.Optimizer), TypeError, "effort=10"),
        (
            lambda: lhs.LatinHypercube(2, optimization="maxpro").random(5, workers=0),
            ValueError,
            "`workers` must be at least 1",
        ),
        (
            lambda: lhs.DependentLHS(2, method="iman-conover", optimization="maxpro"),
            ValueError,
            "undo their dependence",
        ),
    ],
)
def test_refuses_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_constant_inputs_take_no_part():
    sampler = lhs.LatinHypercube(inputs=[(0, 1), 1.0, (0, 1), 2.0], optimization="maximin", rng=0)
    design = sampler.design(50, workers=2)
    assert lhs.metrics.min_distance(design.x[:, ::2]) > 0.11
    assert (sampler.reset().design(50).x == design.x).all()
