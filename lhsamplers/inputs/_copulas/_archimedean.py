"""The Archimedean copulas: Clayton's, Gumbel's and Frank's.

Such a copula is ``psi(sum(phi(u)))``, where `psi` is the generator and `phi` its inverse. Given m
inputs whose `phi` sum to t, the next has the distribution function ``D(t + phi(u)) / D(t)``, where
D is the m-th derivative of `psi`. All is computed in logarithms, to keep the digits of far tails.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import bernoulli, factorial, spence

from ..._arrays import Floats, Integers
from ..._checks import brief, check_count, is_number
from ..._unit_cube import open_cube
from ._base import Copula
from ._logarithms import log1p_exp, log_expm1, log_sum_exp

_NEGLIGIBLE_THETA = 1e-30  # so near to independence, no digit of any point changes
_MAX_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-8  # after a relative step of this size, the next would be below rounding
_TOO_NEGATIVE = "GaussianCopula and StudentCopula allow more negative dependence."
_TOO_STRONG = "For perfect dependence use a GaussianCopula with a correlation of 1 or -1."

#: A function that returns its value and its derivative.
WithSlope = Callable[[Floats], tuple[Floats, Floats]]


class ArchimedeanCopula(Copula):
    """Base of the families with one parameter, in which all pairs of inputs are alike."""

    _independent_theta: ClassVar[float] = 0.0

    def __init__(self, theta: float, d: int = 2) -> None:
        self._d = check_count(d, "d", 2)
        self._theta = _check_number(theta, "theta")
        lowest = self._lowest_theta(self._d)
        if not math.isfinite(self._theta) or self._theta < lowest:
            bound = f" and at least {lowest:.6g}" if math.isfinite(lowest) else ""
            raise ValueError(
                f"`theta` of a {type(self).__name__} of {d} inputs must be finite{bound}, not "
                f"{theta}. {_TOO_NEGATIVE if self._theta < lowest else _TOO_STRONG}"
            )

    @classmethod
    def from_kendall(cls, tau: float, d: int = 2) -> Self:
        """The copula in which every pair of inputs has Kendall's rank correlation `tau`.

        Parameters
        ----------
        tau : float
            Kendall's tau, between -1 and 1.
        d : int
            The number of inputs.

        Returns
        -------
        copula
            A copula of this family.
        """
        tau, d = _check_number(tau, "tau"), check_count(d, "d", 2)
        lowest_theta = cls._lowest_theta(d)
        lowest_tau = cls._tau_of(lowest_theta)
        is_attained = math.isfinite(lowest_theta)
        is_high_enough = tau >= lowest_tau - 1e-15 if is_attained else tau > lowest_tau
        if not (is_high_enough and tau < 1):
            raise ValueError(
                f"`tau` of a {cls.__name__} of {d} inputs must be "
                f"{'at least' if is_attained else 'above'} {lowest_tau:.6g} and below 1, not "
                f"{tau}. {_TOO_NEGATIVE if -1 < tau < lowest_tau else _TOO_STRONG}"
            )
        return cls(max(cls._theta_of(tau), lowest_theta), d)

    @property
    def theta(self) -> float:
        """The parameter."""
        return self._theta

    @property
    def d(self) -> int:
        """The number of inputs."""
        return self._d

    @property
    def kendall(self) -> Floats:
        """Kendall's tau for each pair of inputs, as a matrix."""
        return np.where(np.eye(self.d), 1.0, self._tau_of(self.theta))

    @staticmethod
    @abstractmethod
    def _lowest_theta(d: int) -> float: ...

    @staticmethod
    @abstractmethod
    def _tau_of(theta: float) -> float: ...

    @staticmethod
    @abstractmethod
    def _theta_of(tau: float) -> float: ...

    @abstractmethod
    def _conditional_quantiles(self, z: Floats) -> Iterator[Floats]:
        """Yield the quantile of each input but the first, given those before it."""

    @abstractmethod
    def _conditional_cdfs(self, u: Floats) -> Iterator[Floats]:
        """Yield the distribution function of each input but the first, given those before it."""

    @abstractmethod
    def _dependent_log_density(self, u: Floats) -> Floats: ...

    @property
    def _is_independent(self) -> bool:
        return abs(self.theta - self._independent_theta) < _NEGLIGIBLE_THETA

    def _inverse_rosenblatt(self, z: Floats) -> Floats:
        return z if self._is_independent else np.array([z[0], *self._conditional_quantiles(z)])

    def _rosenblatt(self, u: Floats) -> Floats:
        return u if self._is_independent else np.array([u[0], *self._conditional_cdfs(u)])

    def _log_density(self, u: Floats) -> Floats:
        return np.zeros(u.shape[1]) if self._is_independent else self._dependent_log_density(u)

    def __repr__(self) -> str:
        dimension = "" if self.d == 2 else f", d={self.d}"
        return f"{type(self).__name__}({self.theta!r}{dimension})"


def _check_number(value: float, name: str) -> float:
    if not is_number(value):
        raise TypeError(
            f"`{name}` must be one number, for all pairs of inputs, not {brief(value)}. For a "
            "matrix, use GaussianCopula or StudentCopula."
        )
    return float(value)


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
    GaussianCopula, StudentCopula, GumbelCopula : Other kinds of dependence.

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

    # The generator is (1 + t) ** (-1 / theta). All is written in `level` = log(1 + t), to which
    # each input adds a `step`. The conditional distribution function is then exp(-step / rate).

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
    def _is_singular(self) -> bool:
        return self._rate(self.d - 1) == -math.inf

    def _rate(self, n_earlier: int) -> float:
        """Return ``theta / (1 + n_earlier * theta)``, an input's step per unit of ``-log(z)``."""
        divisor = 1 + n_earlier * self.theta
        return self.theta / divisor if divisor > 1e-15 else -math.inf

    def _conditional_quantiles(self, z: Floats) -> Iterator[Floats]:
        level = -self.theta * np.log(z[0])
        for n_earlier, column in enumerate(z[1:], 1):
            step = -self._rate(n_earlier) * np.log(column)
            # u ** -theta = 1 + phi, where phi = exp(level) * expm1(step).
            if self.theta > 0:
                log_power = log1p_exp(level + log_expm1(step))
            else:
                phi = np.exp(level) * np.expm1(step)
                near_zero = np.log(np.exp(level + step) - np.expm1(level))
                log_power = np.where(phi > -0.5, np.log1p(phi), near_zero)
            yield np.exp(log_power / -self.theta)
            level = level + step

    def _conditional_cdfs(self, u: Floats) -> Iterator[Floats]:
        for n_earlier, step in enumerate(self._steps(u)[1:], 1):
            yield np.exp(-step / self._rate(n_earlier))

    def _dependent_log_density(self, u: Floats) -> Floats:
        theta, level = self.theta, self._steps(u).sum(axis=0)
        inside = level > -np.inf
        constant = np.log1p(theta * np.arange(self.d)).sum()
        joint = (1 / theta + self.d) * np.where(inside, level, 0)
        return np.where(inside, constant - (1 + theta) * np.log(u).sum(axis=0) - joint, -np.inf)

    def _steps(self, u: Floats) -> Floats:
        """Return each input's step, ``log1p(phi(u) / exp(level))``, or -inf in the empty corner."""
        steps = -self.theta * np.log(u)  # log(1 + phi), which the loop replaces row by row
        level = steps[0].copy()
        for step in steps[1:]:
            if self.theta > 0:
                step[:] = log1p_exp(log_expm1(step) - level)
            else:
                ratio = np.expm1(step) * np.exp(-level)
                # In exp(step) + exp(level) - 1, the 1 is subtracted from the term nearer to 1.
                total = np.exp(np.minimum(step, level)) + np.expm1(np.maximum(step, level))
                near_zero = np.log(np.maximum(total, 0)) - np.maximum(level, -1e300)
                step[:] = np.where(ratio > -0.5, np.log1p(np.maximum(ratio, -1)), near_zero)
            level += step
        return steps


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
    GaussianCopula, StudentCopula, ClaytonCopula : Other kinds of dependence.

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

    # With x = t ** (1 / theta), the generator's m-th derivative is exp(-x) * P(x) / t**m but for
    # its sign, where P is a polynomial of degree m. Each input adds a `shift` to log(x).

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

    def _conditional_quantiles(self, z: Floats) -> Iterator[Floats]:
        theta, x = self.theta, -np.log(z[0])
        for column, polynomial in zip(z[1:], self._polynomials(), strict=False):
            target = -np.log(column)
            high = np.minimum(np.log1p(target / x), target / (x + len(polynomial) * (theta - 1)))
            shift = _solve_increasing(self._minus_log_cdf(polynomial, x), target, high, high)
            yield np.exp(-x * np.exp(log_expm1(theta * shift) / theta))
            x = x * np.exp(shift)

    def _conditional_cdfs(self, u: Floats) -> Iterator[Floats]:
        theta, x = self.theta, -np.log(u[0])
        for column, polynomial in zip(u[1:], self._polynomials(), strict=False):
            shift = log1p_exp(theta * np.log(-np.log(column) / x)) / theta
            yield np.exp(-self._minus_log_cdf(polynomial, x)(shift)[0])
            x = x * np.exp(shift)

    def _dependent_log_density(self, u: Floats) -> Floats:
        theta, minus_log_u = self.theta, -np.log(u)
        largest = minus_log_u.max(axis=0)
        log_phis = theta * np.log(minus_log_u / largest)  # relative to the largest phi, as is t
        log_t = log_sum_exp(log_phis)
        log_x = np.log(largest) + log_t / theta
        *_, polynomial = self._polynomials()
        log_jacobian = (log_phis - log_t + minus_log_u + np.log(theta / minus_log_u)).sum(axis=0)
        return log_sum_exp(_log_terms(polynomial, log_x)) - np.exp(log_x) + log_jacobian

    def _polynomials(self) -> Iterator[Floats]:
        """Yield the logarithms of P's coefficients from degree 1 up, for m from 1 to d."""
        log_theta = np.log(self.theta)
        coefficients = np.array([-log_theta])
        for m in range(1, self.d + 1):
            yield coefficients
            same_degree = coefficients + np.log(m * (self.theta - 1) + np.arange(m)[::-1])
            next_degree = np.append(-np.inf, coefficients)
            coefficients = np.logaddexp(np.append(same_degree, -np.inf), next_degree) - log_theta

    def _minus_log_cdf(self, polynomial: Floats, x: Floats) -> WithSlope:
        """Return ``-log(z)`` of the next input, as a function of its shift."""
        m = len(polynomial)
        rate = m * (self.theta - 1)
        ratio = _polynomial_ratio(polynomial, np.log(x), np.arange(m)[::-1]) if m > 1 else None

        def value_and_slope(shift: Floats) -> tuple[Floats, Floats]:
            growth = x * np.expm1(shift)
            value, slope = (0.0, 0.0) if ratio is None else ratio(shift)
            return growth + rate * shift + value, growth + x + (rate + slope)

        return value_and_slope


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
    GaussianCopula, StudentCopula, ClaytonCopula, GumbelCopula : Other kinds of dependence.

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

    # With C the copula of the inputs so far and y = expm1(theta * C), the generator's m-th
    # derivative is proportional to a polynomial of degree m in y. Each input subtracts a `shift`
    # from log(y). A negative theta is the positive one with the first input mirrored.

    @staticmethod
    def _lowest_theta(d: int) -> float:
        return -math.inf if d == 2 else 0.0

    @staticmethod
    def _tau_of(theta: float) -> float:
        """Return ``1 - 4 * (1 - D(theta)) / theta``, where D is the first Debye function."""
        size = abs(theta)
        if size < 1:  # the closed form cancels here, so the Taylor series is used
            k = np.arange(2, 24, 2)
            return float(4 * (bernoulli(22)[k] / factorial(k + 1)) @ theta ** (k - 1.0))
        if size == math.inf:
            return math.copysign(1, theta)
        complement = -math.expm1(-size)
        debye = (math.pi**2 / 6 + size * math.log(complement) - spence(complement)) / size
        return math.copysign(1 - 4 * (1 - debye) / size, theta)

    @staticmethod
    def _theta_of(tau: float) -> float:
        size = abs(tau)
        if size < 1e-9:
            return 9 * tau
        low, high = 8 * size, min(20 * size, 8) / (1 - size)
        theta = brentq(lambda t: FrankCopula._tau_of(t) - size, low, high, xtol=1e-300)
        return math.copysign(theta, tau)

    def _conditional_quantiles(self, z: Floats) -> Iterator[Floats]:
        theta, log_y = abs(self.theta), self._log_y(self._mirror_if_negative(z[0]))
        for column, polynomial in zip(z[1:], self._polynomials(), strict=False):
            shift = target = -np.log(column)
            if len(polynomial) > 1:
                minus_log_cdf = self._minus_log_cdf(polynomial, log_y)
                shift = _solve_increasing(minus_log_cdf, target, np.zeros_like(target), target)
            # Solve the formula for the shift in `_shifts` for u.
            log_odds = log_expm1(shift) - log1p_exp(log_y)
            log_sum = np.maximum(log_odds, -theta) + log1p_exp(-abs(log_odds + theta))
            yield log1p_exp(math.log(-math.expm1(-theta)) - log_sum) / theta
            log_y = log_y - shift

    def _conditional_cdfs(self, u: Floats) -> Iterator[Floats]:
        shifts = self._shifts(u, self._single_log_ys(u))
        for (log_y, shift), polynomial in zip(shifts, self._polynomials(), strict=False):
            yield np.exp(-self._minus_log_cdf(polynomial, log_y)(shift)[0])

    def _dependent_log_density(self, u: Floats) -> Floats:
        single_log_ys = self._single_log_ys(u)
        *_, (log_y, shift) = self._shifts(u, single_log_ys)
        *_, polynomial = self._polynomials()
        joint = log_sum_exp(_log_terms(polynomial, log_y - shift))
        return joint - single_log_ys.sum(axis=0) + (self.d - 1) * math.log(abs(self.theta))

    def _mirror_if_negative(self, first: Floats) -> Floats:
        return first if self.theta > 0 else open_cube(1 - first)

    def _log_y(self, u: Floats) -> Floats:
        bounded = np.maximum(u, 1e-200)  # below that, the product might underflow
        return log_expm1(abs(self.theta) * bounded) + np.log(u / bounded)

    def _single_log_ys(self, u: Floats) -> Floats:
        """Return ``log(y)`` of each input taken alone."""
        return self._log_y(np.array([self._mirror_if_negative(u[0]), *u[1:]]))

    def _shifts(self, u: Floats, single_log_ys: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each input but the first, yield ``log(y)`` of the earlier inputs, and its shift."""
        log_y = single_log_ys[0]
        for column, single_log_y in zip(u[1:], single_log_ys[1:], strict=True):
            log_odds = np.log(-np.expm1(-abs(self.theta) * (1 - column))) - single_log_y
            shift = log1p_exp(log_odds + log1p_exp(log_y))
            yield log_y, shift
            log_y = log_y - shift

    def _polynomials(self) -> Iterator[Floats]:
        """Yield the logarithms of the coefficients from degree 1 up, for m from 1 to d."""
        coefficients = np.zeros(1)
        for m in range(1, self.d + 1):
            yield coefficients
            derived = coefficients + np.log(np.arange(1, m + 1))
            coefficients = np.logaddexp(np.append(derived, -np.inf), np.append(-np.inf, derived))

    @staticmethod
    def _minus_log_cdf(polynomial: Floats, log_y: Floats) -> WithSlope:
        """Return ``-log(z)`` of the next input, as a function of its shift."""
        return _polynomial_ratio(polynomial, log_y, np.arange(1, len(polynomial) + 1))


ARCHIMEDEAN: dict[str, type[ArchimedeanCopula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}


def _log_terms(log_coefficients: Floats, log_x: Floats) -> Floats:
    """Return the logarithms of a polynomial's terms from degree 1 up, with a column for each x."""
    return log_coefficients[:, None] + np.arange(1, len(log_coefficients) + 1)[:, None] * log_x


def _polynomial_ratio(log_coefficients: Floats, log_x: Floats, powers: Integers) -> WithSlope:
    """Return ``-log(sum(weights * exp(-powers * shift)))`` as a function of the shift.

    The weights are the shares that the polynomial's terms have of its value at x. So this is the
    ratio of the polynomial's values after and before a shift, in a form in which nothing cancels.
    """
    log_terms = _log_terms(log_coefficients, log_x)
    log_weights = log_terms - log_sum_exp(log_terms)
    weights, rates = np.exp(log_weights), powers.astype(np.float64)

    def value_and_slope(shift: Floats) -> tuple[Floats, Floats]:
        exponents = -rates[:, None] * shift
        changes = weights * np.expm1(exponents)
        change = np.maximum(changes.sum(axis=0), -0.9)
        value, slope = -np.log1p(change), rates @ (changes + weights) / (1 + change)
        if (is_far := change == -0.9).any():  # 1 + change would lose digits
            shifted_terms = log_weights[:, is_far] + exponents[:, is_far]
            value[is_far] = -log_sum_exp(shifted_terms)
            slope[is_far] = rates @ np.exp(shifted_terms + value[is_far])
        return value, slope

    return value_and_slope


def _solve_increasing(function: WithSlope, target: Floats, start: Floats, high: Floats) -> Floats:
    """Return where `function` reaches `target` in (0, `high`), by Newton's method and bisection."""
    x, low, high = start, np.zeros_like(start), high * (1 + _NEWTON_TOLERANCE)
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope = function(x)
        step = (target - value) / slope
        has_converged = abs(step) <= _NEWTON_TOLERANCE * x
        if has_converged.all():
            return x + step
        low, high = np.where(step > 0, x, low), np.where(step < 0, x, high)
        x = x + step
        x = np.where(has_converged | ((x > low) & (x < high)), x, (low + high) / 2)
    raise FloatingPointError("The search for a copula's conditional quantile did not converge.")
