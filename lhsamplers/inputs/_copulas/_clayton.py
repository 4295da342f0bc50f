"""Clayton's copula.

All is written in ``log(1 + t)``, which each input raises by a step of its own.
"""

import math

import numpy as np

from ..._arrays import Floats
from ._archimedean import ArchimedeanCopula
from ._logarithms import log1p_exp, log_expm1


class ClaytonCopula(ArchimedeanCopula):
    """Dependence that is strongest in the lower tail: inputs are small together.

    The copula is ``(sum(u**-theta) - d + 1) ** (-1 / theta)``, and Kendall's tau is
    ``theta / (theta + 2)``.

    Parameters
    ----------
    theta : float
        At least ``-1 / (d - 1)``; 0 is independence. A negative one leaves the lower corner of the
        cube empty, and the lowest makes the last input a function of the others.
    d : int
        The number of inputs.

    See Also
    --------
    Inputs : Joins marginals by a copula.
    GaussianCopula : Correlation without a tie between extremes.
    StudentCopula : Extremes come together in both tails.
    GumbelCopula : Large values come together.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> copula = lhs.ClaytonCopula.from_kendall(0.5)
    >>> copula
    ClaytonCopula(2.0)
    >>> copula.inverse_rosenblatt([[0.01, 0.5], [0.99, 0.5]]).round(3)
    array([[0.01 , 0.013],
           [0.99 , 0.791]])
    """

    @staticmethod
    def _lowest_theta(d: int) -> float:
        return -1 / (d - 1)

    @staticmethod
    def _tau_of(theta: float) -> float:
        return theta / (theta + 2)

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 2 * tau / (1 - tau)

    @property
    def _singular(self) -> bool:
        return self._rate(self.d - 1) == -math.inf

    def _rate(self, n_earlier: int) -> float:
        """The step of an input with `given` before it, for each unit of ``-log(z)``."""
        divisor = 1 + n_earlier * self.theta
        return self.theta / divisor if divisor > 1e-15 else -math.inf

    def _later_quantiles(self, z: Floats) -> list[Floats]:
        level, quantiles = -self.theta * np.log(z[0]), []
        for n_earlier, column in enumerate(z[1:], 1):
            step = -self._rate(n_earlier) * np.log(column)
            if self.theta > 0:
                power = log1p_exp(level + log_expm1(step))
            else:
                change = np.exp(level) * np.expm1(step)
                from_zero = np.log(np.exp(level + step) - np.expm1(level))
                power = np.where(change > -0.5, np.log1p(change), from_zero)
            quantiles.append(np.exp(power / -self.theta))
            level = level + step
        return quantiles

    def _later_probabilities(self, u: Floats) -> list[Floats]:
        steps = self._steps(u)
        return [np.exp(-steps[n_earlier] / self._rate(n_earlier)) for n_earlier in range(1, self.d)]

    def _dependent_log_density(self, u: Floats) -> Floats:
        theta, level = self.theta, self._steps(u).sum(axis=0)
        inside = level > -np.inf
        constant = np.log1p(theta * np.arange(self.d)).sum()
        joint = (1 / theta + self.d) * np.where(inside, level, 0)
        return np.where(inside, constant - (1 + theta) * np.log(u).sum(axis=0) - joint, -np.inf)

    def _steps(self, u: Floats) -> Floats:
        """Minus infinity where a point lies in the empty corner."""
        steps = -self.theta * np.log(u)
        level = steps[0].copy()
        for step in steps[1:]:
            if self.theta > 0:
                step[:] = log1p_exp(log_expm1(step) - level)
            else:
                change = np.expm1(step) * np.exp(-level)
                # Of the two terms, the one that is nearer to 1 gives up its 1 exactly.
                left = np.exp(np.minimum(step, level)) + np.expm1(np.maximum(step, level))
                from_zero = np.log(np.maximum(left, 0)) - np.maximum(level, -1e300)
                step[:] = np.where(change > -0.5, np.log1p(np.maximum(change, -1)), from_zero)
            level += step
        return steps
