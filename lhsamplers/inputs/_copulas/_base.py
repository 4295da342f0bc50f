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

_VALUES_PER_CHUNK = 2**15  # so that the many temporary arrays stay in the cache
_MIN_ROWS_PER_CHUNK = 2**12
_TINY = float(np.finfo(np.float64).tiny)


class Copula(ReadOnlyArrays, ABC):
    """Base of the families. Their private methods take and return points in shape (d, n)."""

    #: The labels of the matrix or the data that the copula was made from.
    _labels: Labels | None = None

    @property
    @abstractmethod
    def d(self) -> int:
        """The number of inputs."""

    @abstractmethod
    def _inverse_rosenblatt(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _rosenblatt(self, u: Floats) -> Floats: ...

    @abstractmethod
    def _log_density(self, u: Floats) -> Floats: ...

    def _reordered(self, order: list[int]) -> Self:
        """Return the copula of the inputs in this order. An exchangeable one stays the same."""
        return self

    @property
    def _is_singular(self) -> bool:
        """Whether some input is a function of the others."""
        return False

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
        return self._in_chunks(self._inverse_rosenblatt, z, "z").clip(_TINY, BELOW_ONE)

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
        return self._in_chunks(self._rosenblatt, u, "u").clip(_TINY, BELOW_ONE)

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
        return self._in_chunks(self._log_density, u, "u")

    def _with_labels(self, labels: Labels | None) -> Self:
        """Set the labels of a newly made copula in place, and return it."""
        self._labels = labels
        return self

    def _in_chunks(self, method: Callable[[Floats], Floats], table: ArrayLike, name: str) -> Floats:
        """Check the argument `name`, and apply a private method to it, in chunks of rows."""
        ordered = by_label(table, self._labels or None, name, "copula's inputs")
        points = check_points(ordered, name, self.d)
        length = max(_VALUES_PER_CHUNK // self.d, _MIN_ROWS_PER_CHUNK)
        # In logarithms, infinities stand for probabilities of 0 and 1.
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            chunks = [
                method(open_cube(np.ascontiguousarray(points[start : start + length].T))).T
                for start in range(0, max(len(points), 1), length)
            ]
        return np.ascontiguousarray(np.concatenate(chunks))

    def _refuse_if_singular(self, consequence: str) -> None:
        if self._is_singular:
            raise ValueError(
                f"{self!r} is singular: some input is a function of the others, so {consequence}."
            )
