"""Numbers with only the digits that help a reader. An interval is always rounded outwards."""

import math
from collections.abc import Callable
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np

from ..estimators import Estimate, is_only_a_bound

_EXACT = Context(prec=MAX_PREC)


class Rounded(NamedTuple):
    """A value and its interval as text. A bound, such as "at least 5", has no interval."""

    value: str
    interval: str = ""

    def with_unit(self, unit: str = "") -> str:
        if not any(map(str.isdigit, self.value)):
            return self.value
        text = f"{self.value} {unit}" if unit else self.value
        return f"{text} ({self.interval})" if self.interval else text


def digit_exponent(x: float, digit: int) -> int:
    """Return the power of ten of that significant digit of `x`: for 123.4 and 2, it is 1."""
    return Decimal(repr(float(x))).adjusted() - digit + 1


def round_to(x: float, exponent: int, direction: str = ROUND_HALF_EVEN) -> str:
    """Return `x` as text, rounded to a multiple of ``10**exponent``."""
    if not math.isfinite(x):
        return "-∞" if x < 0 else "∞"
    multiple = Decimal(repr(float(x))).quantize(Decimal(1).scaleb(exponent), direction, _EXACT)
    if not multiple:
        return "0"
    return f"{multiple:f}" if -4 < multiple.adjusted() < 7 else f"{multiple:e}".replace("+", "")


def _outwards(text: Callable[[float, str], str], value: float, low: float, high: float) -> Rounded:
    """Apply ``text(x, direction)`` to a value and its limits, so that the interval only widens."""
    interval = f"{text(low, ROUND_FLOOR)} to {text(high, ROUND_CEILING)}"
    return Rounded(text(value, ROUND_HALF_EVEN), interval)


def round_quantity(value: float, low: float, high: float, spread: float) -> Rounded:
    """Round to two digits of the error, but to no more than three of the quantity's `spread`.

    For a value below the spread, such as a low quantile, its size takes the spread's place.
    """
    if math.isnan(value):
        return Rounded("unknown")
    if low == high:
        return Rounded(f"{value:.12g}")
    error = min((side for side in (value - low, high - value) if side > 0), default=math.inf)
    scale = min((size for size in (spread, abs(value)) if size > 0), default=min(error, 1))
    scale = max(scale, abs(value) * 1e-9)  # A smaller spread is only rounding error.
    if error < math.inf:
        exponent = max(digit_exponent(scale, 3), digit_exponent(error, 2))
    else:
        exponent = digit_exponent(scale, 2)
    return _outwards(lambda x, direction: round_to(x, exponent, direction), value, low, high)


def round_statistic(estimate: Estimate, index: int, spread: float, in_sentence: bool) -> Rounded:
    """Round one entry of the flattened estimate, as a quantity or else as a bound.

    A sentence states a value only if its interval has both limits.
    """
    value, low, high = value_and_limits(estimate, index)
    if not (is_only_a_bound(estimate, index) or (in_sentence and math.isinf(high - low))):
        return round_quantity(value, low, high, spread)
    if math.isinf(low) and math.isinf(high):
        return Rounded("unknown")
    is_lower = high == math.inf
    limit, direction = (low, ROUND_FLOOR) if is_lower else (high, ROUND_CEILING)
    exponent = digit_exponent(min(abs(limit), spread or math.inf), 2)
    return Rounded(f"at {'least' if is_lower else 'most'} {round_to(limit, exponent, direction)}")


def round_probability(value: float, low: float, high: float) -> Rounded:
    """Round each number to two digits of its distance from 0 or 1, whichever is nearer."""

    def text(p: float, direction: str) -> str:
        if p in (0, 1):
            return f"{p:.0f}"
        return round_to(p, digit_exponent(min(p, 1 - p), 2), direction)

    return Rounded("unknown") if math.isnan(value) else _outwards(text, value, low, high)


def round_share(value: float, low: float, high: float) -> Rounded:
    """Round a share of the variance to whole percentages."""

    def text(share: float, direction: str) -> str:
        percent = Decimal(repr(float(share))).scaleb(2)  # In binary, 100 * 0.07 exceeds 7.
        return round_to(float(percent), 0, direction) + "%"

    return _outwards(text, value, low, high)


def value_and_limits(estimate: Estimate, index: int) -> list[float]:
    return [float(np.ravel(array)[index]) for array in (estimate.value, *estimate.interval)]
