"""Faure's nets in a prime base, under Owen's nested scrambling."""

import itertools
import math
from typing import Any

import numpy as np

from .._arrays import Integers
from .._checks import check_count, nearest_sizes
from .._memory import check_memory
from .._unit_cube import least_exponent, place_in_cells
from ..design import FaureNet
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._constructions._latin_points import cell_offsets
from ._constructions._orthogonal_arrays import prime_power
from ._latin_hypercube import latin_draw
from ._seeding import Seed


class ScrambledNet(Engine):
    """A scrambled (0, m, d)-net: ``n = base**m`` points, balanced in all inputs together.

    Cut each input into ``base**k`` equal parts, with a k of its own, such that there are n boxes:
    every box holds one point. So a net is a Latin hypercube, and also an orthogonal array of
    strength ``min(m, d)``. Nested scrambling makes every point uniform, so means are unbiased [1]_.
    Each call draws a new, independent net.

    Parameters
    ----------
    d : int, optional
        The number of inputs, at most ``base + 1``. It may be left out when `inputs` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, for `design`. By default they are uniform on the unit cube.
    base : int
        A prime. n must be a power of it, except for a single input.
    scramble : bool
        False puts points at the centres of their cells, which biases estimates.
    optimization : None
        Must be None: optimising would undo the net.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    See Also
    --------
    BOSLHS : A net in base 2 for any number of inputs.
    LatinHypercube : Offers orthogonal arrays at more sizes.

    Notes
    -----
    The net is Faure's. The mean of one net has a calibrated confidence interval where a surrogate
    fits the model, and otherwise a conservative one. Replicates give a calibrated interval for
    every estimator. A net cannot be extended or optimised, and takes no constraints.

    References
    ----------
    .. [1] A. B. Owen, "Scrambled net variance for integrals of smooth functions", The Annals of
       Statistics 25(4), 1541-1562, 1997. https://doi.org/10.1214/aos/1031594731

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> import numpy as np
    >>> sample = lhs.ScrambledNet(d=3, base=3, rng=0).random(27)
    >>> counts, _ = np.histogramdd(sample, bins=(9, 1, 3), range=[(0, 1)] * 3)
    >>> bool((counts == 1).all())
    True
    """

    _extra_keywords = ("base",)
    _why_never_extend = "each net is scrambled for its own size, and is no sequence"
    _growth = Growth(is_latin=True)

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        base: int = 3,
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        self._refuse_optimization("it would undo the net's balance")
        self.base = check_count(base, "base", 2)
        check_memory(self.base, "base", 8)  # the smallest net has that many points
        smallest = _next_prime(max(self.base, self.d - 1))
        if _next_prime(self.base) != self.base:
            raise ValueError(
                f"`base` must be a prime, not {base}. The next that works is {smallest}."
            )
        if smallest != self.base:
            raise ValueError(
                f"A net in base {base} has room for {self.base + 1} inputs, not d = {self.d}. The "
                f"smallest `base` that works is {smallest}."
            )

    def _check_size(self, n: int) -> None:
        below = self.base ** max(least_exponent(self.base, n + 1) - 1, 0)
        if below != n and self.d > 1:
            raise ValueError(
                f"A net in base {self.base} needs n = {self.base}**m, and n = {n} is not. "
                + nearest_sizes(below, below * self.base)
            )

    def _draw(self, n: int) -> Draw:
        m = least_exponent(self.base, n)
        if self.d == 1 or m < 2:  # the net is then any Latin hypercube
            return latin_draw(self, n)
        offsets = cell_offsets(self.rng, n, self.d, self.scramble)
        row_order = self.rng.permutation(n)
        cells = np.empty((self.d, n), dtype=np.int64)
        for j in range(self.d):
            cells[j] = self._nested_scramble(m)[_faure_cells(self.base, m, j)[row_order]] + 1
        kind = FaureNet(strength=min(m, self.d), levels=self.base)
        return Draw(place_in_cells(cells.T, offsets, n), kind)

    def _nested_scramble(self, m: int) -> Integers:
        """Return the new position of each of ``base**m`` cells under Owen's nested scrambling.

        Each digit of a cell's number is permuted anew for each value of the digits before it.
        """
        positions = np.zeros(1, dtype=np.int64)
        for _ in range(m):
            digits = self.rng.permuted(np.tile(np.arange(self.base), (len(positions), 1)), axis=1)
            positions = (positions[:, None] * self.base + digits).ravel()
        return positions


def _faure_cells(base: int, m: int, column: int) -> Integers:
    """Return the cell of each point in one `column` of Faure's net, numbered from 0.

    The digits of the cell are those of the point's number, times Pascal's matrix to the power
    `column`, modulo `base`. That power has the entries ``comb(k, row) * column**(k - row)``.
    """
    if column == base:  # a finite net has room for one more column, the numbers themselves
        return np.arange(base**m)
    cells = np.zeros(base**m, dtype=np.int64)
    for row in range(m):
        digit = np.zeros(1, dtype=np.int64)  # for each value of the number's digits from `row`
        for k in range(row, m):
            coefficient = math.comb(k, row) * column ** (k - row) % base
            digit = np.add.outer(coefficient * np.arange(base), digit).ravel()
        cells = cells * base + (digit % base).repeat(base**row)
    return cells


def _next_prime(start: int) -> int:
    return next(q for q in itertools.count(start) if prime_power(q) == (q, 1))
