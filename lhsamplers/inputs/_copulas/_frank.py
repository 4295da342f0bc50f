"""Frank's copula.

With C the copula of the inputs so far and ``y = expm1(theta * C)``, the m-th derivative of the
generator is a polynomial of degree m in y, but for a factor. Each input shifts ``log(y)`` down. A
negative `theta` is the positive one with the first input mirrored.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import bernoulli, factorial, spence

from ..._arrays import Floats
from ..._unit_cube import open_cube
from ._archimedean import ArchimedeanCopula
from ._exponential_sums import Decay, log_terms, solve_rising
from ._logarithms import log1p_exp, log_expm1, log_sum_exp


class FrankCopula(ArchimedeanCopula):
    """Dependence that fades in both tails, and for two inputs is the same in both.

    The copula is ``-log1p(prod(expm1(-theta * u)) / expm1(-theta) ** (d - 1)) / theta``.

    Parameters
    ----------
    theta : float
        0 is independence. It may be negative for two inputs only.
    d : int
        The number of inputs.

    See Also
    --------
    Inputs : Joins marginals by a copula.
    GaussianCopula : Correlation without a tie between extremes.
    StudentCopula : Extremes come together in both tails.
    ClaytonCopula : Small values come together.
    GumbelCopula : Large values come together.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.FrankCopula.from_kendall(-0.5)
    >>> round(copula.theta, 3)
    -5.736
    >>> copula.inverse_rosenblatt([[0.01, 0.5], [0.99, 0.5]]).round(3)
    array([[0.01 , 0.875],
           [0.99 , 0.125]])
    """

    @staticmethod
    def _lowest_theta(d: int) -> float:
        return -math.inf if d == 2 else 0.0

    @staticmethod
    def _tau_of(theta: float) -> float:
        size = abs(theta)
        if size < 1:  # the closed form cancels
            k = np.arange(2, 24, 2)
            return float(4 * (bernoulli(22)[k] / factorial(k + 1)) @ theta ** (k - 1.0))
        if size == math.inf:
            return math.copysign(1, theta)
        rest = -math.expm1(-size)
        debye = (math.pi**2 / 6 + size * math.log(rest) - spence(rest)) / size
        return math.copysign(1 - 4 * (1 - debye) / size, theta)

    @staticmethod
    def _theta_of(tau: float) -> float:
        size = abs(tau)
        if size < 1e-9:
            return 9 * tau
        low, high = 8 * size, min(20 * size, 8) / (1 - size)
        theta = brentq(lambda t: FrankCopula._tau_of(t) - size, low, high, xtol=1e-300)
        return math.copysign(theta, tau)

    def _later_quantiles(self, z: Floats) -> list[Floats]:
        theta, quantiles = abs(self.theta), []
        log_y = self._log_y(self._mirrored(z[0]))
        for column, polynomial in zip(z[1:], self._polynomials(), strict=False):
            shift = target = -np.log(column)
            if len(polynomial) > 1:
                shift = solve_rising(_surprise(polynomial, log_y), target, 0 * target, target)
            log_odds = log_expm1(shift) - log1p_exp(log_y)
            log_sum = np.maximum(log_odds, -theta) + log1p_exp(-abs(log_odds + theta))
            quantiles.append(log1p_exp(math.log(-math.expm1(-theta)) - log_sum) / theta)
            log_y = log_y - shift
        return quantiles

    def _later_probabilities(self, u: Floats) -> list[Floats]:
        _, path = self._path(u)
        return [
            np.exp(-_surprise(polynomial, log_y)(shift)[0])
            for (log_y, shift), polynomial in zip(path, self._polynomials(), strict=False)
        ]

    def _dependent_log_density(self, u: Floats) -> Floats:
        single_log_y, (*_, (log_y, shift)) = self._path(u)
        *_, polynomial = self._polynomials()
        joint = log_sum_exp(log_terms(polynomial, log_y - shift))
        return joint - single_log_y.sum(axis=0) + (self.d - 1) * math.log(abs(self.theta))

    def _mirrored(self, first: Floats) -> Floats:
        return first if self.theta > 0 else open_cube(1 - first)

    def _log_y(self, u: Floats) -> Floats:
        bounded = np.maximum(u, 1e-200)  # below that, the product might underflow
        return log_expm1(abs(self.theta) * bounded) + np.log(u / bounded)

    def _path(self, u: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """``log(y)`` of each input alone; and for each later one, that before it and its shift."""
        theta = abs(self.theta)
        single_log_y = self._log_y(np.array([self._mirrored(u[0]), *u[1:]]))
        log_y, path = single_log_y[0], []
        for column, alone in zip(u[1:], single_log_y[1:], strict=True):
            log_odds = np.log(-np.expm1(-theta * (1 - column))) - alone
            shift = log1p_exp(log_odds + log1p_exp(log_y))
            path.append((log_y, shift))
            log_y = log_y - shift
        return single_log_y, path

    def _polynomials(self) -> Iterator[Floats]:
        """The logarithms of their coefficients, for m from 1 to d."""
        coefficients = np.zeros(1)
        for m in range(1, self.d + 1):
            yield coefficients
            derived = coefficients + np.log(np.arange(1, m + 1))
            coefficients = np.logaddexp(np.append(derived, -np.inf), np.append(-np.inf, derived))


def _surprise(polynomial: Floats, log_y: Floats) -> Decay:
    """``-log(z)`` and its slope, as a function of the shift."""
    return Decay(log_terms(polynomial, log_y), np.arange(1, len(polynomial) + 1))
