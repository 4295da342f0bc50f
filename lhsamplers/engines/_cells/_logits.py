"""Probabilities held as logits, which are as precise next to 1 as next to 0."""

import numpy as np
from scipy.special import expit

from ..._arrays import Floats


def mass_between(low: Floats, high: Floats) -> Floats:
    """The probability between two logits, without cancellation."""
    return expit(high) * expit(-low) * -np.expm1(low - high)


def mass_per_logit(t: Floats) -> Floats:
    decay = np.exp(-abs(t))
    return decay / (1 + decay) ** 2


def with_ends(inner_edges: Floats) -> Floats:
    return np.concatenate([[-np.inf], inner_edges, [np.inf]])


def inner_edges_of(probabilities: Floats) -> Floats:
    below, above = probabilities.cumsum(), probabilities[::-1].cumsum()[::-1]
    return np.log(below[:-1]) - np.log(above[1:])
