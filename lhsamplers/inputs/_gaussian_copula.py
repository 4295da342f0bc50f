"""The Gaussian copula."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from .._arrays import Floats, ReadOnlyArrays, read_only
from .._checks import check_points
from .._unit_cube import open_cube
from ._correlation import check_correlation, lower_factor


class GaussianCopula(ReadOnlyArrays):
    """The dependence of a multivariate normal distribution, for any marginals.

    Parameters
    ----------
    corr : float or array_like, shape (d, d)
        The correlation matrix of the inputs' normal scores; a number means two inputs. It is the
        Pearson correlation of the inputs themselves only where they are normal. It may be
        singular.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.GaussianCopula(0.8)
    >>> copula.inverse_rosenblatt([[0.9, 0.5]]).round(3)
    array([[0.9  , 0.847]])
    """

    def __init__(self, corr: ArrayLike) -> None:
        self._corr = read_only(check_correlation(corr))
        self._labels = tuple(getattr(corr, "columns", ()))  # of a data frame
        self._factor = lower_factor(self._corr)

    @property
    def corr(self) -> Floats:
        """The correlation matrix."""
        return self._corr

    @property
    def d(self) -> int:
        """The number of inputs."""
        return len(self._corr)

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Give independent uniform columns this dependence.

        Column k of the result is the quantile ``z[:, k]`` of its law given the columns before it.

        Parameters
        ----------
        z : array_like, shape (n, d)

        Returns
        -------
        u : ndarray, shape (n, d)
        """
        points = check_points(z, "z", self.d)
        return self._from_scores(ndtri(open_cube(points)) @ self._factor.T, points)

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Undo `inverse_rosenblatt`.

        Parameters
        ----------
        u : array_like, shape (n, d)

        Returns
        -------
        z : ndarray, shape (n, d)
        """
        points = check_points(u, "u", self.d)
        if not self._factor.diagonal().all():
            raise ValueError(
                "`corr` is singular: some input is a function of the others, so `u` does not "
                "determine `z`."
            )
        scores = solve_triangular(self._factor, ndtri(open_cube(points)).T, lower=True).T
        return self._from_scores(scores, points)

    def _from_scores(self, scores: Floats, original: Floats) -> Floats:
        # A column that depends on no earlier one is copied: a round trip could leave its cell.
        unconditional = ~np.tril(self._factor, -1).any(axis=1)
        return open_cube(np.where(unconditional, original, ndtr(scores)))

    def __repr__(self) -> str:
        if self.d == 2:
            return f"GaussianCopula({self._corr[0, 1]})"
        matrix = self._corr.tolist() if self.d <= 4 else f"<{self.d} by {self.d} matrix>"
        return f"GaussianCopula({matrix})"
