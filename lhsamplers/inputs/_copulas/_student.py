"""Student's copula.

Uncorrelated t variables, each given those before it, are t again: with one more degree of freedom,
and scaled by the product of the hyperbolic cosines of the earlier ones' angles. Values are measured
against the first input's cosine, which alone can overflow for a small `df`.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._checks import brief, is_number
from ._correlation import read_matrix
from ._elliptical import EllipticalCopula, correlation_from_kendall
from ._logarithms import arcsinh_of_exp, log1p_exp, log_cosh, log_sinh
from ._student_angles import angles_of, log_normaliser, probabilities_of

_LARGEST_LOG = 680.0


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
    GaussianCopula : Correlation without a tie between extremes.
    ClaytonCopula : Small values come together.
    GumbelCopula : Large values come together.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.StudentCopula(0, df=2)
    >>> copula.inverse_rosenblatt([[0.5, 0.9], [0.999, 0.9]]).round(3)
    array([[0.5  , 0.844],
           [0.999, 0.999]])
    """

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
        return cls(correlation_from_kendall(tau, nearest), df)._labelled(labels)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._df

    def _couple(self, z: Floats) -> Floats:
        free = np.flatnonzero(self._factor.diagonal())
        angles = np.array(
            [angles_of(z[j], self.df + n_earlier) for n_earlier, j in enumerate(free)]
        )
        log_cosines = log_cosh(angles)
        radii = np.ones_like(angles)
        radii[1:] = np.exp(np.minimum(log_cosines[1:].cumsum(axis=0), _LARGEST_LOG))
        values = self._factor[1:, free] @ (radii * np.tanh(angles))
        sizes = arcsinh_of_exp(np.log(abs(values)) + log_cosines[0])
        z[1:] = probabilities_of(np.copysign(sizes, values), self.df)
        return z

    def _uncouple(self, u: Floats) -> Floats:
        angles = angles_of(u, self.df)
        logs = np.minimum(log_sinh(angles) - log_cosh(angles[0]), _LARGEST_LOG)
        values = self._whitened(np.copysign(np.exp(logs), angles))
        radius = np.ones_like(values[0])
        for n_earlier in range(1, self.d):
            u[n_earlier] = probabilities_of(
                np.arcsinh(values[n_earlier] / radius), self.df + n_earlier
            )
            radius = np.hypot(radius, values[n_earlier])
        return u

    def _log_density(self, u: Floats) -> Floats:
        df, angles = self.df, angles_of(u, self.df)
        log_cosines = log_cosh(angles)
        unit = log_cosines.max(axis=0)
        values = self._whitened(np.copysign(np.exp(log_sinh(angles) - unit), angles))
        log_radius = log1p_exp(2 * unit + np.log((values**2).sum(axis=0))) / 2
        constant = log_constant(df, self.d) - self._log_root_determinant()
        return constant + (df + 1) * log_cosines.sum(axis=0) - (df + self.d) * log_radius

    def __repr__(self) -> str:
        return f"StudentCopula({self._matrix_text()}, df={self.df!r})"


def log_constant(df: float, d: int) -> float:
    """The log density at the centre of the cube, for uncorrelated inputs."""
    return float((log_normaliser(df + np.arange(d, dtype=np.float64)) - log_normaliser(df)).sum())
