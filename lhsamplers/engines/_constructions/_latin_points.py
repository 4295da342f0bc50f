"""McKay's Latin hypercube, from the same random numbers as SciPy's."""

import numpy as np

from ..._arrays import Floats
from ..._unit_cube import place_in_cells

# Below these sizes the compiled path would never earn back the time that Numba takes to load.
_COMPILED_MIN_ROWS = 20_000
_COMPILED_MIN_VALUES = 1_000_000
_COMPILED_MAX_ROWS = 2**31 - 1


def is_large(n: int, d: int) -> bool:
    """Whether a design is one for the compiled path."""
    if not (_COMPILED_MIN_ROWS <= n <= _COMPILED_MAX_ROWS and n * d >= _COMPILED_MIN_VALUES):
        return False
    from ..._compiled import JIT_ENABLED

    return JIT_ENABLED


def cell_offsets(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """Where in its cell each coordinate lies, as a share of the cell from the top."""
    return rng.random((n, d)) if scramble else np.full((n, d), 0.5)


def latin_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """One point in each of `n` cells of every column, with the columns paired at random."""
    if is_large(n, d):
        from ._latin_kernels import compiled_latin_points

        return compiled_latin_points(rng, n, d, scramble)
    offsets = cell_offsets(rng, n, d, scramble)
    cells = np.empty((d, n), dtype=np.int64)
    cells[:] = np.arange(1, n + 1)
    rng.permuted(cells, axis=1, out=cells)
    return place_in_cells(cells.T, offsets, n)
