"""The Gaussian copula."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._labels import counts_up
from .._pearson import marginals_for, score_correlations
from ._correlation import from_rank_correlation, read_matrix
from ._elliptical import EllipticalCopula, correlation_from_kendall


class GaussianCopula(EllipticalCopula):
    """The dependence of a multivariate normal distribution, for any marginals.

    Parameters
    ----------
    corr : float or array_like, shape (d, d)
        The correlation matrix of the inputs' normal scores; a number means two inputs. It is the
        Pearson correlation of the inputs themselves only where they are normal. It may be
        singular, and one triangle may be blank. The labels of a frame are matched to the inputs'
        names.
    nearest : bool
        If the entries contradict each other, True takes the nearest valid matrix instead of
        raising.

    See Also
    --------
    Inputs : Joins marginals by a copula.
    StudentCopula : Extremes come together in both tails.
    ClaytonCopula : Small values come together.
    GumbelCopula : Large values come together.

    Notes
    -----
    Kendall's tau is ``2 / pi * arcsin(corr)``. The nearest valid matrix is found by Higham's
    alternating projections. A singular matrix makes some input a function of the others; such a
    copula can be sampled, but has no `rosenblatt` and no density.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.GaussianCopula(0.8)
    >>> copula.inverse_rosenblatt([[0.9, 0.5]]).round(3)
    array([[0.9  , 0.847]])
    """

    @classmethod
    def from_kendall(cls, tau: ArrayLike, *, nearest: bool = False) -> Self:
        """The copula with Kendall's rank correlations `tau`.

        Parameters
        ----------
        tau : float or array_like, shape (d, d)
            Kendall's tau, between -1 and 1.
        nearest : bool
            If no such copula exists, True takes the nearest valid correlation matrix instead of
            raising.

        Returns
        -------
        copula
            A copula of this family.
        """
        tau, labels = read_matrix(tau, "tau")
        return cls(correlation_from_kendall(tau, nearest))._labelled(labels)

    @classmethod
    def from_spearman(cls, rho: ArrayLike, *, nearest: bool = False) -> Self:
        """The copula with Spearman's rank correlations `rho`.

        Parameters
        ----------
        rho : float or array_like, shape (d, d)
            Spearman's rho, between -1 and 1.
        nearest : bool
            As for `from_kendall`.

        Returns
        -------
        copula
            A copula of this family.
        """
        rho, labels = read_matrix(rho, "rho")
        corr = from_rank_correlation(rho, "rho", lambda r: 2 * np.sin(np.pi / 6 * r), nearest)
        return cls(corr)._labelled(labels)

    @classmethod
    def from_pearson(cls, corr: ArrayLike, marginals: Any, *, nearest: bool = False) -> Self:
        """The copula under which the inputs themselves have Pearson's correlations `corr`.

        Parameters
        ----------
        corr : float or array_like, shape (d, d)
            Pearson's correlations, between -1 and 1.
        marginals : list, dict by name, or Inputs
            Those that the copula will join. A labelled `corr` picks its own from among them.
        nearest : bool
            As for `from_kendall`.

        Returns
        -------
        copula
            A copula of this family.

        Raises
        ------
        ValueError
            If two marginals cannot attain their correlation. It names the range that they can.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy import stats
        >>> copula = lhs.GaussianCopula.from_pearson(0.5, [stats.lognorm(1), stats.lognorm(1)])
        >>> print(copula.corr[0, 1].round(3))
        0.62
        """
        corr, labels = read_matrix(corr, "corr")
        joined = marginals_for(marginals, labels)
        scores = from_rank_correlation(
            corr, "corr", lambda r: score_correlations(r, joined), nearest
        )
        return cls(scores)._labelled(
            None if counts_up(tuple(joined)) and not labels else tuple(joined)
        )

    def _couple(self, z: Floats) -> Floats:
        return self._from_scores(self._factor @ ndtri(z), z)

    def _uncouple(self, u: Floats) -> Floats:
        return self._from_scores(self._whitened(ndtri(u)), u)

    def _log_density(self, u: Floats) -> Floats:
        scores = ndtri(u)
        excess = (self._whitened(scores) ** 2 - scores**2).sum(axis=0)
        return -excess / 2 - self._log_root_determinant()

    def _from_scores(self, scores: Floats, original: Floats) -> Floats:
        # An input that depends on no earlier one is copied: a round trip could leave its cell.
        conditional = np.tril(self._factor, -1).any(axis=1)
        original[conditional] = ndtr(scores[conditional])
        return original

    def __repr__(self) -> str:
        return f"GaussianCopula({self._matrix_text()})"
