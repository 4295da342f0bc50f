"""Results do not depend on Numba's compiler, nor on its cache."""

import importlib.util
import os
import pickle
import subprocess
import sys

import numba
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lhsamplers._compiled import JIT_ENABLED, compiled

pytestmark = pytest.mark.skipif(not JIT_ENABLED, reason="compares with compiled code")

EVERY_KERNEL = """
import numpy as np, lhsamplers as lhs
from lhsamplers import metrics
from lhsamplers.optimize._optimizer import CRITERIA

designs = [
    lhs.LatinHypercube(10, rng=0).random(100_000),
    lhs.SlicedLHS(10, slices=4, rng=0).random(100_000),
    lhs.SlicedLHS(2, slices=[3000, 2001, 777], rng=0).random(5778),
]
for criterion in CRITERIA:
    options = {"optimization": lhs.Optimizer(criterion, 0.02), "rng": 0}
    designs += [
        lhs.LatinHypercube(3, **options).random(30, workers=2),
        lhs.SlicedLHS(2, slices=3, **options).random(18),
        lhs.BOSLHS(2, **options).random(16),
    ]
u = np.random.default_rng(0).random((1100, 10))
scores = [metrics.discrepancy(u, method=method) for method in ("CD", "WD", "MD", "L2-star")]
scores += [metrics.min_distance(u), metrics.maxpro(u)]
"""


def test_results_are_the_same_without_the_compiler():
    script = EVERY_KERNEL + "import pickle, sys; pickle.dump((designs, scores), sys.stdout.buffer)"
    output = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    (designs, scores), here = pickle.loads(output), {}
    exec(EVERY_KERNEL, here)
    for plain, expected in zip(designs, here["designs"], strict=True):
        assert_array_equal(plain, expected)
    assert_allclose(scores, here["scores"], rtol=1e-11)


WITHOUT_PRIVATE_PARTS = """
import pickle, sys, numba.core.caching, numba.core.cpu
del numba.core.caching.CompileResultCacheImpl, numba.core.cpu.CPUTargetOptions
"""
TWO_KERNELS = """
import lhsamplers as lhs
designs = [
    lhs.LatinHypercube(10, rng=0).random(100_000),
    lhs.LatinHypercube(6, optimization="correlation", rng=0).random(30),
]
"""


def test_results_are_the_same_without_numbas_private_parts():
    script = WITHOUT_PRIVATE_PARTS + TWO_KERNELS + "pickle.dump(designs, sys.stdout.buffer)"
    output, here = subprocess.check_output([sys.executable, "-W", "error", "-c", script]), {}
    exec(TWO_KERNELS, here)
    for design, expected in zip(pickle.loads(output), here["designs"], strict=True):
        assert_array_equal(design, expected)


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes a kernel anew, as a new process would, with its cache under `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = tmp_path / "kernel.py"

    def make(step=1):
        text = f"def shift(x):\n    return x + {step}\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        spec = importlib.util.spec_from_file_location("kernel", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        return compiled(module.shift)

    return make


def with_a_flipped_bit(content):
    middle = len(content) // 8
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:-20], with_a_flipped_bit])
def test_a_damaged_cache_is_renewed(fresh_kernel, tmp_path, suffix, damage):
    fresh_kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    for hits in (0, 1):
        kernel = fresh_kernel()
        assert (kernel(1), kernel.stats.cache_hits.total()) == (2, hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_cannot_be_written(fresh_kernel, tmp_path, suffix):
    fresh_kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert [fresh_kernel()(1), fresh_kernel()(1)] == [2, 2]


def test_a_full_disk_does_not_bring_back_older_code(fresh_kernel, monkeypatch):
    assert fresh_kernel(step=1)(1) == 2
    replace = os.replace

    def with_room_for_the_index_only(source, target):
        if target.endswith(".nbc"):
            raise OSError("No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", with_room_for_the_index_only)
    assert [fresh_kernel(step=10)(1), fresh_kernel(step=10)(1)] == [11, 11]
