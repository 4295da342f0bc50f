"""Plain and equally sliced Latin hypercubes, and the choice of the compiled path for large ones."""

from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np

from ..._arrays import Floats, Integers
from ..._exceptions import warn
from ..._unit_cube import edge_margin, place_in_cells

# Below these sizes the compiled path would never earn back the time that Numba takes to load.
_COMPILED_MIN_ROWS = 20_000
_COMPILED_MIN_VALUES = 1_000_000
_COMPILED_MAX_ROWS = 2**31 - 1


def cell_offsets(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """Return where each coordinate lies in its cell, as a share of the cell from the top."""
    return rng.random((n, d)) if scramble else np.full((n, d), 0.5)


def latin_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """Return a Latin hypercube (McKay, Beckman and Conover 1979, sections 2 and 8.3).

    The points are ``(cells - offsets) / n``, where each column of cells is a random permutation of
    1 to n: equation (1) of Qian (2012). The random numbers are drawn in the same order as SciPy's.
    """
    kernels = _verified_kernels() if is_large(n, d) else None
    draw = kernels.latin_points if kernels else _plain_latin_points
    return draw(rng, n, d, scramble)


def sliced_points(rng: np.random.Generator, n: int, d: int, scramble: bool, t: int) -> Floats:
    """Return a Latin hypercube of `t` equal slices: equations (3) and (4) of Qian (2012)."""
    kernels = _verified_kernels() if is_large(n, d) else None
    draw = kernels.sliced_points if kernels else _plain_sliced_points
    return draw(rng, n, d, scramble, t)


def _plain_latin_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    offsets = cell_offsets(rng, n, d, scramble)
    cells = np.empty((d, n), dtype=np.int64)
    cells[:] = np.arange(1, n + 1)
    rng.permuted(cells, axis=1, out=cells)
    return place_in_cells(cells.T, offsets, n)


def _plain_sliced_points(
    rng: np.random.Generator, n: int, d: int, scramble: bool, t: int
) -> Floats:
    # The margin keeps rounding from moving a point out of its slice's cell.
    offsets = cell_offsets(rng, n, d, scramble).clip(edge_margin(n), 1 - edge_margin(n))
    cells = deal_to_slices(rng, np.tile(np.arange(1, n + 1), (d, 1)), t)
    return place_in_cells(cells.T, offsets, n)


def deal_to_slices(rng: np.random.Generator, cells: Integers, t: int) -> Integers:
    """Reorder each row of ascending `cells` into `t` slices, by section 2 of Qian (2012)."""
    blocks = cells.reshape(len(cells), -1, t)  # equation (2)
    blocks = rng.permuted(blocks, axis=2)  # step 1 gives each slice one cell of each block
    slices = rng.permuted(np.ascontiguousarray(blocks.swapaxes(1, 2)), axis=2)  # step 2
    return slices.reshape(cells.shape)


def is_large(n: int, d: int) -> bool:
    return _COMPILED_MIN_ROWS <= n <= _COMPILED_MAX_ROWS and n * d >= _COMPILED_MIN_VALUES


@cache
def _verified_kernels() -> ModuleType | None:
    """Return the compiled kernels, if they load and give the plain code's bits in a trial.

    They rely on Numba's code generator, and on how NumPy makes uniforms and shuffles. A release
    that changes either must cost only speed.
    """

    def trial(latin: Callable[..., Floats], sliced: Callable[..., Floats]) -> bytes:
        rng = np.random.default_rng(0)
        return latin(rng, 3000, 2, True).tobytes() + sliced(rng, 3000, 2, True, 3).tobytes()

    try:
        from ..._compiled import JIT_ENABLED

        if not JIT_ENABLED:
            return None
        from . import _latin_kernels as kernels

        expected = trial(_plain_latin_points, _plain_sliced_points)
        if trial(kernels.latin_points, kernels.sliced_points) == expected:
            return kernels
        problem = "does not reproduce NumPy's random numbers"
    except Exception as error:  # a changed compiler can raise anything
        problem = f"fails with {error!r}"
    warn(
        "With these releases of Numba and NumPy, the compiled code for large Latin hypercubes "
        f"{problem}. Plain NumPy is used instead, which is slower and gives the same points.",
        RuntimeWarning,
    )
    return None
