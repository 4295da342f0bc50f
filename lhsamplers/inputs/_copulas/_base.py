"""What all copula families share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, ReadOnlyArrays
from ..._checks import check_points
from ..._labels import Labels, by_label
from ..._unit_cube import BELOW_ONE, open_cube

_VALUES_PER_BLOCK = 2**15  # so that the many temporary arrays stay in the cache
_FEWEST_ROWS_PER_BLOCK = 2**12
_TINY = float(np.finfo(np.float64).tiny)


class Copula(ReadOnlyArrays, ABC):
    """Base of the families. Their hooks take and give points as columns, in shape (d, n)."""

    #: Those of the matrix or the data that it was made from.
    _labels: Labels | None = None

    @property
    @abstractmethod
    def d(self) -> int:
        """The number of inputs."""

    @property
    @abstractmethod
    def kendall(self) -> Floats:
        """Kendall's tau for each pair of inputs, as a matrix."""

    @abstractmethod
    def _couple(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _uncouple(self, u: Floats) -> Floats: ...

    @abstractmethod
    def _log_density(self, u: Floats) -> Floats: ...

    @abstractmethod
    def _reordered(self, order: list[int]) -> Self:
        """The copula of the same inputs, taken in this order."""

    @property
    @abstractmethod
    def _singular(self) -> bool:
        """Whether some input is a function of the others."""

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Give independent uniform columns this dependence.

        Column k of the result is the quantile ``z[:, k]`` of its distribution given the columns
        before it.

        Parameters
        ----------
        z : array_like, shape (n, d)
            Points in the unit cube, with independent columns.

        Returns
        -------
        u : ndarray, shape (n, d)
            Strictly inside the unit cube.
        """
        return self._in_blocks(self._couple, z, "z").clip(_TINY, BELOW_ONE)

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Undo `inverse_rosenblatt`.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube, with this dependence.

        Returns
        -------
        z : ndarray, shape (n, d)
            Strictly inside the unit cube.
        """
        self._refuse_if_singular("`u` does not determine `z`")
        return self._in_blocks(self._uncouple, u, "u").clip(_TINY, BELOW_ONE)

    def logpdf(self, u: ArrayLike) -> Floats:
        """The logarithm of the density.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube, with this dependence.

        Returns
        -------
        ndarray, shape (n,)
            One value for each point.
        """
        self._refuse_if_singular("there is no density")
        return self._in_blocks(self._log_density, u, "u")

    def _labelled(self, labels: Labels | None) -> Self:
        """Label a new copula."""
        self._labels = labels
        return self

    def _in_blocks(self, hook: Callable[[Floats], Floats], table: ArrayLike, name: str) -> Floats:
        columns = by_label(table, self._labels or None, name, "copula's inputs")
        points = check_points(columns, name, self.d)
        length = max(_VALUES_PER_BLOCK // self.d, _FEWEST_ROWS_PER_BLOCK)
        # In logarithms, infinities stand for probabilities of 0 and 1.
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            blocks = [
                hook(open_cube(np.ascontiguousarray(points[start : start + length].T))).T
                for start in range(0, max(len(points), 1), length)
            ]
        return np.ascontiguousarray(np.concatenate(blocks))

    def _refuse_if_singular(self, consequence: str) -> None:
        if self._singular:
            raise ValueError(
                f"{self!r} is singular: some input is a function of the others, so {consequence}."
            )
