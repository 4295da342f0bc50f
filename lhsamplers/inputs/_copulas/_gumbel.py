"""Gumbel's copula.

With ``x = t**(1 / theta)``, the m-th derivative of the generator is ``exp(-x) * P(x) / t**m`` but
for its sign, where P has degree m. Each input shifts ``log(x)`` up.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._arrays import Floats
from ._archimedean import ArchimedeanCopula
from ._exponential_sums import Decay, log_terms, solve_rising
from ._logarithms import log1p_exp, log_expm1, log_sum_exp


class GumbelCopula(ArchimedeanCopula):
    """Dependence that is strongest in the upper tail: inputs are large together.

    The copula is ``exp(-sum((-log(u))**theta) ** (1 / theta))``, and Kendall's tau is
    ``1 - 1 / theta``.

    Parameters
    ----------
    theta : float
        At least 1, which is independence. The family has no negative dependence.
    d : int
        The number of inputs.

    See Also
    --------
    Inputs : Joins marginals by a copula.
    GaussianCopula : Correlation without a tie between extremes.
    StudentCopula : Extremes come together in both tails.
    ClaytonCopula : Small values come together.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.GumbelCopula.from_kendall(0.5)
    >>> copula
    GumbelCopula(2.0)
    >>> copula.inverse_rosenblatt([[0.01, 0.5], [0.99, 0.5]]).round(3)
    array([[0.01 , 0.093],
           [0.99 , 0.983]])
    """

    _independent_theta = 1.0

    @staticmethod
    def _lowest_theta(d: int) -> float:
        return 1.0

    @staticmethod
    def _tau_of(theta: float) -> float:
        return (theta - 1) / theta

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 1 / (1 - tau)

    def _later_quantiles(self, z: Floats) -> list[Floats]:
        theta, x, quantiles = self.theta, -np.log(z[0]), []
        for column, polynomial in zip(z[1:], self._polynomials(), strict=False):
            target = -np.log(column)
            high = np.minimum(np.log1p(target / x), target / (x + len(polynomial) * (theta - 1)))
            shift = solve_rising(self._surprise(polynomial, x), target, high, high)
            quantiles.append(np.exp(-x * np.exp(log_expm1(theta * shift) / theta)))
            x = x * np.exp(shift)
        return quantiles

    def _later_probabilities(self, u: Floats) -> list[Floats]:
        theta, x, probabilities = self.theta, -np.log(u[0]), []
        for column, polynomial in zip(u[1:], self._polynomials(), strict=False):
            shift = log1p_exp(theta * np.log(-np.log(column) / x)) / theta
            probabilities.append(np.exp(-self._surprise(polynomial, x)(shift)[0]))
            x = x * np.exp(shift)
        return probabilities

    def _dependent_log_density(self, u: Floats) -> Floats:
        theta, minus_log_u = self.theta, -np.log(u)
        largest = minus_log_u.max(axis=0)
        powers = theta * np.log(minus_log_u / largest)
        log_t = log_sum_exp(powers)  # over that of the largest alone
        log_x = np.log(largest) + log_t / theta
        *_, polynomial = self._polynomials()
        marginal = (powers - log_t + minus_log_u + np.log(theta / minus_log_u)).sum(axis=0)
        return log_sum_exp(log_terms(polynomial, log_x)) - np.exp(log_x) + marginal

    def _polynomials(self) -> Iterator[Floats]:
        """The logarithms of the coefficients of P, for m from 1 to d."""
        log_theta = np.log(self.theta)
        coefficients = np.array([-log_theta])
        for m in range(1, self.d + 1):
            yield coefficients
            kept = coefficients + np.log(m * (self.theta - 1) + np.arange(m)[::-1])
            raised = np.append(-np.inf, coefficients)
            coefficients = np.logaddexp(np.append(kept, -np.inf), raised) - log_theta

    def _surprise(self, polynomial: Floats, x: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """``-log(z)`` and its slope, as a function of the shift."""
        m = len(polynomial)
        rate = m * (self.theta - 1)
        decay = Decay(log_terms(polynomial, np.log(x)), np.arange(m)[::-1]) if m > 1 else None

        def function(shift: Floats) -> tuple[Floats, Floats]:
            growth = x * np.expm1(shift)
            value, slope = (0.0, 0.0) if decay is None else decay(shift)
            return growth + rate * shift + value, growth + x + (rate + slope)

        return function
