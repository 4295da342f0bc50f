import pytest
from scipy.stats import qmc as scipy_qmc

import lhsamplers as lhs
from lhsamplers import qmc

from .sampling import run_python


def test_every_public_name_exists_and_has_a_docstring():
    assert all(getattr(lhs, name).__doc__ for name in lhs.__all__)
    assert set(lhs.__all__) <= set(dir(lhs))
    with pytest.raises(AttributeError, match="LatinHyperCube"):
        lhs.LatinHyperCube  # noqa: B018


def test_qmc_has_all_of_scipys_names_and_our_engines():
    classes = {
        name: exported for name in lhs.__all__ if isinstance(exported := getattr(lhs, name), type)
    }
    engines = [name for name, cls in classes.items() if issubclass(cls, scipy_qmc.QMCEngine)]
    assert set(qmc.__all__) == {*scipy_qmc.__all__, *engines}
    assert qmc.discrepancy is lhs.metrics.discrepancy
    for name in set(qmc.__all__) - {"discrepancy"}:
        assert getattr(qmc, name) is getattr(lhs if name in lhs.__all__ else scipy_qmc, name)


def test_small_designs_load_no_heavy_library():
    script = """
import sys, lhsamplers as lhs
lhs.LatinHypercube(10).design(10_000)
lhs.LatinHypercube(3, strength=2).random(49)
lhs.SlicedLHS(10, slices=3).random(500)
lhs.Integrand(sum, vectorized=False).evaluate(lhs.MonteCarlo(2).design(5))
heavy = ("numba", "sklearn", "pandas", "joblib", "cloudpickle", "tqdm", "dask")
print([name for name in heavy if name in sys.modules])
"""
    assert run_python("-c", script).strip() == "[]"


def test_kernels_work_where_no_cache_can_be_written():
    """Numba finds no place to cache a function without a source file, as on a read-only disk."""
    script = "from lhsamplers._compiled import compiled; print(compiled(lambda x: x + 1)(1))"
    assert run_python("-c", script) == "2\n"
