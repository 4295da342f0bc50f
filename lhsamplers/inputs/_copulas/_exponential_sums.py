"""The sums of exponentials to which Gumbel's and Frank's conditional distributions reduce.

The derivatives of both generators are polynomials with positive coefficients in a suitable
variable. Scaling that variable turns the ratio of two of them into a mean of exponentials, in which
nothing cancels, whatever the dimension.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Integers
from ._logarithms import log_sum_exp

_MOST_STEPS = 200
_LAST_STEP = 1e-8  # Newton's next would be below rounding


def log_terms(log_coefficients: Floats, log_x: Floats) -> Floats:
    """Of the polynomial with these coefficients from degree 1 up: a row a term, a column an x."""
    return log_coefficients[:, None] + np.arange(1, len(log_coefficients) + 1)[:, None] * log_x


class Decay:
    """``-log(sum(weights * exp(-rates * shift)))``, for weights in proportion to exp(`terms`)."""

    def __init__(self, terms: Floats, rates: Integers) -> None:
        self._log_weights = terms - log_sum_exp(terms)
        self._weights = np.exp(self._log_weights)
        self._rates = rates.astype(np.float64)

    def __call__(self, shift: Floats) -> tuple[Floats, Floats]:
        """Its value and slope."""
        exponents = -self._rates[:, None] * shift
        changes = self._weights * np.expm1(exponents)
        change = np.maximum(changes.sum(axis=0), -0.9)
        value, slope = -np.log1p(change), self._rates @ (changes + self._weights) / (1 + change)
        if (far := change == -0.9).any():
            terms = self._log_weights[:, far] + exponents[:, far]
            value[far] = -log_sum_exp(terms)
            slope[far] = self._rates @ np.exp(terms + value[far])
        return value, slope


def solve_rising(
    function: Callable[[Floats], tuple[Floats, Floats]],
    target: Floats,
    start: Floats,
    high: Floats,
) -> Floats:
    """Where `function`, which gives value and slope, reaches `target`, between 0 and `high`."""
    x, low, high = start, np.zeros_like(start), high * (1 + _LAST_STEP)
    for _ in range(_MOST_STEPS):
        value, slope = function(x)
        step = (target - value) / slope
        settled = abs(step) <= _LAST_STEP * x
        if settled.all():
            return x + step
        low, high = np.where(step > 0, x, low), np.where(step < 0, x, high)
        x = x + step
        x = np.where(settled | ((x > low) & (x < high)), x, (low + high) / 2)
    raise FloatingPointError("The search for a copula's conditional quantile did not converge.")
