"""The copulas with a correlation matrix: the Gaussian and Student's."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from ..._arrays import Floats, read_only
from ..._checks import brief, is_number
from ..._labels import are_default_labels
from ._base import Copula
from ._correlation import check_correlation, cholesky_factor, read_matrix
from ._logarithms import arcsinh_of_exp, log1p_exp, log_cosh, log_sinh
from ._pearson import marginals_for, score_correlations
from ._student_angles import angles_of, log_copula_constant, probabilities_of

_MAX_EXPONENT = 680.0  # a little below the point at which exp overflows


class EllipticalCopula(Copula):
    """Base of the Gaussian and Student families."""

    def __init__(self, corr: ArrayLike, *, nearest: bool = False) -> None:
        matrix, self._labels = read_matrix(corr, "corr")
        self._set_matrix(check_correlation(matrix, "corr", nearest))

    @property
    def corr(self) -> Floats:
        """The correlation matrix."""
        return self._corr

    @property
    def d(self) -> int:
        """The number of inputs."""
        return len(self._corr)

    @property
    def kendall(self) -> Floats:
        """Kendall's tau for each pair of inputs, as a matrix."""
        return np.arcsin(self._corr) / (np.pi / 2)

    @property
    def _is_singular(self) -> bool:
        return not self._cholesky.diagonal().all()

    def _set_matrix(self, corr: Floats) -> None:
        self._corr, self._cholesky = read_only(corr), cholesky_factor(corr)

    def _reordered(self, order: list[int]) -> Self:
        labels = self._labels and tuple(self._labels[j] for j in order)
        reordered = copy.copy(self)._with_labels(labels)
        reordered._set_matrix(self._corr[np.ix_(order, order)])
        return reordered

    def _whiten(self, scores: Floats) -> Floats:
        return solve_triangular(self._cholesky, scores, lower=True, check_finite=False)

    def _half_log_determinant(self) -> float:
        return float(np.log(self._cholesky.diagonal()).sum())

    def _matrix_text(self) -> str:
        if self.d == 2:
            return str(self._corr[0, 1])
        return str(self._corr.tolist()) if self.d <= 4 else f"<{self.d} by {self.d} matrix>"


def _corr_from_kendall(tau: Floats) -> Floats:
    return np.sin(np.pi / 2 * tau)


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
    StudentCopula, ClaytonCopula, GumbelCopula : Other kinds of dependence.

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
        return cls(check_correlation(tau, "tau", nearest, _corr_from_kendall))._with_labels(labels)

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
        corr = check_correlation(rho, "rho", nearest, lambda r: 2 * np.sin(np.pi / 6 * r))
        return cls(corr)._with_labels(labels)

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
        pearson, labels = read_matrix(corr, "corr")
        by_name = marginals_for(marginals, labels)
        corr = check_correlation(pearson, "corr", nearest, lambda r: score_correlations(r, by_name))
        names = tuple(by_name)
        return cls(corr)._with_labels(None if are_default_labels(names) and not labels else names)

    def _inverse_rosenblatt(self, z: Floats) -> Floats:
        return self._from_scores(self._cholesky @ ndtri(z), z)

    def _rosenblatt(self, u: Floats) -> Floats:
        return self._from_scores(self._whiten(ndtri(u)), u)

    def _log_density(self, u: Floats) -> Floats:
        scores = ndtri(u)
        excess = (self._whiten(scores) ** 2 - scores**2).sum(axis=0)
        return -excess / 2 - self._half_log_determinant()

    def _from_scores(self, scores: Floats, points: Floats) -> Floats:
        """Overwrite `points` with the probabilities of the normal `scores`."""
        # An input that depends on no earlier one is kept, as rounding could move it to a new cell.
        is_conditional = np.tril(self._cholesky, -1).any(axis=1)
        points[is_conditional] = ndtr(scores[is_conditional])
        return points

    def __repr__(self) -> str:
        return f"GaussianCopula({self._matrix_text()})"


class StudentCopula(EllipticalCopula):
    """The dependence of a multivariate t distribution: inputs are extreme together, in both tails.

    Parameters
    ----------
    corr : float or array_like, shape (d, d)
        The correlation matrix; a number means two inputs. It may be singular. Even where it is
        zero, the inputs are not independent. The labels of a frame are matched to the inputs'
        names.
    df : float
        The degrees of freedom, above 0. The fewer, the stronger the tie between extremes; many
        give the `GaussianCopula`.
    nearest : bool
        If the entries contradict each other, True takes the nearest valid matrix instead of
        raising.

    See Also
    --------
    Inputs : Joins marginals by a copula.
    GaussianCopula, ClaytonCopula, GumbelCopula : Other kinds of dependence.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.StudentCopula(0, df=2)
    >>> copula.inverse_rosenblatt([[0.5, 0.9], [0.999, 0.9]]).round(3)
    array([[0.5  , 0.844],
           [0.999, 0.999]])
    """

    # A t variable is written as sqrt(df) * sinh(angle). Uncorrelated t variables, each given those
    # before it, are t again: with one more degree of freedom for each earlier variable, and scaled
    # by the product of the earlier cosh(angle). Values are divided by the first input's cosh, which
    # alone can overflow for a small `df`.

    def __init__(self, corr: ArrayLike, df: float, *, nearest: bool = False) -> None:
        super().__init__(corr, nearest=nearest)
        if not (is_number(df) and 0 < df < math.inf):
            error = ValueError if is_number(df) else TypeError
            advice = " For that limit use GaussianCopula." if is_number(df) and df > 0 else ""
            raise error(f"`df` must be a finite number above 0, not {brief(df)}.{advice}")
        self._df = float(df)

    @classmethod
    def from_kendall(cls, tau: ArrayLike, df: float, *, nearest: bool = False) -> Self:
        """The copula with Kendall's rank correlations `tau`.

        Parameters
        ----------
        tau : float or array_like, shape (d, d)
            Kendall's tau, between -1 and 1.
        df : float
            The degrees of freedom.
        nearest : bool
            If no such copula exists, True takes the nearest valid correlation matrix instead of
            raising.

        Returns
        -------
        copula
            A copula of this family.
        """
        tau, labels = read_matrix(tau, "tau")
        corr = check_correlation(tau, "tau", nearest, _corr_from_kendall)
        return cls(corr, df)._with_labels(labels)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._df

    def _inverse_rosenblatt(self, z: Floats) -> Floats:
        free = np.flatnonzero(self._cholesky.diagonal())  # the inputs that earlier ones do not fix
        angles = np.array([angles_of(z[j], self.df + k) for k, j in enumerate(free)])
        log_coshes = log_cosh(angles)
        radii = np.ones_like(angles)
        radii[1:] = np.exp(np.minimum(log_coshes[1:].cumsum(axis=0), _MAX_EXPONENT))
        correlated = self._cholesky[1:, free] @ (radii * np.tanh(angles))
        abs_angles = arcsinh_of_exp(np.log(abs(correlated)) + log_coshes[0])
        z[1:] = probabilities_of(np.copysign(abs_angles, correlated), self.df)
        return z

    def _rosenblatt(self, u: Floats) -> Floats:
        angles = angles_of(u, self.df)
        log_sizes = np.minimum(log_sinh(angles) - log_cosh(angles[0]), _MAX_EXPONENT)
        whitened = self._whiten(np.copysign(np.exp(log_sizes), angles))
        radius = np.ones_like(whitened[0])
        for j in range(1, self.d):
            u[j] = probabilities_of(np.arcsinh(whitened[j] / radius), self.df + j)
            radius = np.hypot(radius, whitened[j])
        return u

    def _log_density(self, u: Floats) -> Floats:
        df, angles = self.df, angles_of(u, self.df)
        log_coshes = log_cosh(angles)
        log_scale = log_coshes.max(axis=0)
        whitened = self._whiten(np.copysign(np.exp(log_sinh(angles) - log_scale), angles))
        log_radius = log1p_exp(2 * log_scale + np.log((whitened**2).sum(axis=0))) / 2
        constant = log_copula_constant(df, self.d) - self._half_log_determinant()
        return constant + (df + 1) * log_coshes.sum(axis=0) - (df + self.d) * log_radius

    def __repr__(self) -> str:
        return f"StudentCopula({self._matrix_text()}, df={self.df!r})"
