"""Functions that keep their digits, and stay finite, for arguments of any size."""

import numpy as np

from ..._arrays import Floats

_LOG_2 = float(np.log(2))


def log1p_exp(x: Floats) -> Floats:
    """Return ``log(1 + exp(x))``, several times as fast as `np.logaddexp`."""
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))


def log_expm1(x: Floats) -> Floats:
    """Return ``log(exp(x) - 1)``."""
    return x + np.log(-np.expm1(-x))


def log_sum_exp(terms: Floats) -> Floats:
    """Return ``log(sum(exp(terms)))`` over the first axis, along which some term must be finite."""
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))


def log_sinh(x: Floats) -> Floats:
    """Return ``log(abs(sinh(x)))``."""
    return log_expm1(2 * abs(x)) - abs(x) - _LOG_2


def log_cosh(x: Floats) -> Floats:
    """Return ``log(cosh(x))``."""
    return log1p_exp(2 * log_sinh(x)) / 2


def arcsinh_of_exp(x: Floats) -> Floats:
    """Return ``arcsinh(exp(x))``, the inverse of `log_sinh`."""
    return np.arcsinh(np.exp(np.minimum(x, 40))) + np.maximum(x - 40, 0)
