"""Scrambled Sobol' points under the inputs' distribution, on which a model is integrated."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Values
from .._unit_cube import open_cube
from ..design import Sample

#: Independent sets of points, whose spread gives the integration's error.
SCRAMBLES = 8


class Points:
    """In levels, each of which doubles the points so far.

    The seed and the order of the columns follow the `sample`'s points, so that results do not
    depend on the order of the inputs, or on any constant ones.

    Parameters
    ----------
    transform
        From independent uniform columns ``z`` to the inputs.
    first
        The points of each scramble at level 0.
    sides
        2 gives pairs of independent points.
    importance
        Of each input. The most important get the first columns of the sequence, which are the best.
    """

    def __init__(
        self,
        sample: Sample,
        transform: Callable[[Floats], Values],
        first: int = 2**10,
        sides: int = 1,
        importance: Any = None,
    ) -> None:
        self.transform, self.first, self._sides, self._d = (
            transform,
            first,
            sides,
            len(sample.names),
        )
        self.columns = sorted(sample.varying or [0], key=lambda j: sample.z[0, j])
        self.seed = zlib.crc32(sample.z[:, self.columns].tobytes())
        if importance is not None:
            self.columns.sort(key=lambda j: -importance[j])
        self._sequences: list[qmc.Sobol] = []
        self._levels: list[tuple[Floats, Values]] = []

    def level(self, level: int) -> tuple[Floats, Values]:
        """The ``z`` and ``x`` that are new at that level, by side, scramble, point and input."""
        if not self._sequences:
            rng, d = np.random.default_rng(self.seed), self._sides * len(self.columns)
            self._sequences = [qmc.Sobol(d, rng=rng) for _ in range(SCRAMBLES)]
        while len(self._levels) <= level:
            count = self._sequences[0].num_generated or self.first
            draws = np.array([sequence.random(count) for sequence in self._sequences])
            z = self.placed(np.moveaxis(draws.reshape(SCRAMBLES, count, -1, self._sides), 3, 0))
            self._levels.append((z, self.mapped(z)))
        return self._levels[level]

    def placed(self, draws: Floats) -> Floats:
        """``z`` from draws with an entry for each of `columns` on their last axis."""
        z = np.full((*draws.shape[:-1], self._d), 0.5)
        z[..., self.columns] = open_cube(draws)
        return z

    def mapped(self, z: Floats) -> Values:
        return self.transform(z.reshape(-1, self._d)).reshape(z.shape)
