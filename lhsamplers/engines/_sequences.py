"""Continuing the points of an engine that is a sequence, such as Sobol' or Halton."""

import copy
import warnings

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from .._unit_cube import open_cube


def continuation(engine: qmc.QMCEngine, old: Floats, k: int, start: int) -> Floats:
    """The `k` points that follow `old`: the engine's first points, those from `start`, or its last.

    The engine moves on past them, unless it is there already.
    """
    n = len(old)
    for first in dict.fromkeys([0, start, max(engine.num_generated - n, 0)]):
        with warnings.catch_warnings():  # of sizes that are only tried here
            warnings.simplefilter("ignore")
            found = np.allclose(_points(engine, first, n + k)[:n], old, rtol=0, atol=1e-6)
        if found:
            new = _points(engine, first, n + k)[n:]
            if (behind := first + n + k - engine.num_generated) > 0:
                engine.fast_forward(behind)
            return open_cube(new)
    raise ValueError(
        f"`design` is not the start of this {type(engine).__name__}'s sequence, nor its latest "
        "points, so the sequence cannot continue it. Use an unoptimised engine with the same seed, "
        "or LatinHypercube.extend, which takes any points."
    )


def _points(engine: qmc.QMCEngine, first: int, n: int) -> Floats:
    twin = copy.deepcopy(engine)
    twin.reset()
    if first:
        twin.fast_forward(first)
    return twin.random(n)
