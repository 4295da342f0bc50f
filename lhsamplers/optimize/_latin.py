"""SciPy's optimisers, applied so that a Latin hypercube stays Latin."""

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats

OPTIMIZATIONS = ("random-cd", "lloyd")


class _GivenPoints(qmc.QMCEngine):
    """An engine is the only public way to SciPy's optimisers."""

    def __init__(self, points: Floats, optimization: str, seed: int) -> None:
        super().__init__(points.shape[1], optimization=optimization, rng=seed)
        self.points = points

    def _random(self, n: int = 1, *, workers: int = 1) -> Floats:
        return self.points.copy()


def optimize_latin(z: Floats, optimization: str, rng: np.random.Generator) -> Floats:
    """Reorder the values within each column of `z`, for a better spread of the rows."""
    n, d = z.shape
    # Lloyd's method needs a Voronoi diagram, and that needs more points than a simplex has.
    if d < 2 or n < (d + 2 if optimization == "lloyd" else 3):
        return z
    moved = _GivenPoints(z, optimization, int(rng.integers(2**63))).random(n)
    # Lloyd's method moves points out of their cells, so only its ranks are kept.
    reordered = np.empty_like(z)
    np.put_along_axis(reordered, moved.argsort(axis=0), np.sort(z, axis=0), axis=0)
    return reordered
