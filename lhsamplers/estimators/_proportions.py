"""The fraction of the outputs at or below a threshold, and its effective sample size.

Binomial confidence limits at that size (as in Korn and Graubard's intervals for surveys) carry the
design's precision over, and stay inside [0, 1].
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from .._arrays import Floats
from .._checks import brief, check_floats
from ..design import Design, sample_of
from . import _wording as wording
from ._estimate import Outputs, student_multiple
from ._unseen import Missed, can_miss, design_notes, missed_note, weight_of_a_run
from ._variance_rules import error_of_mean


class Proportions(NamedTuple):
    """Each array has a row for each threshold and a column for each output."""

    value: Floats
    standard_error: Floats
    effective_size: Floats
    low: Floats
    high: Floats
    basis: tuple[str, ...]
    notes: list[str]


def proportions_below(
    design: Design, y: Floats, thresholds: Floats, confidence: float
) -> Proportions:
    """For `y` of shape (n, k) and `thresholds` of shape (m, k)."""
    sample, n, shape = sample_of(design), len(y), thresholds.shape
    weights = sample.weights / sample.weights.sum()
    below = (y[:, None] <= thresholds).reshape(n, -1)
    error = error_of_mean(sample, Outputs(sample, below.astype(np.float64)).centred().deviations)
    inside, outside = weights @ below, weights @ ~below
    mixed = below.any(axis=0) & ~below.all(axis=0)
    # A count moves in whole runs, so strata and replicates can all agree by chance.
    one_run = np.minimum(
        weights**2 @ below / (inside + ~mixed), weights**2 @ ~below / (outside + ~mixed)
    )
    variance = np.maximum(error.variance, one_run**2)
    discount = (
        student_multiple(n - 1.0, confidence) / student_multiple(error.dof, confidence)
    ) ** 2
    # What no run has met may lie where the runs are thinnest; an antithetic partner may add
    # nothing.
    unseen = 1 / weights.max() / (1 + (sample.kind.pairs is not None))
    size = inside * outside / np.where(mixed, variance, 1) * n / (n - 1)
    # Doubt of the variance costs no more than the design's gain over independent points.
    size = np.maximum(size * np.minimum(discount, 1), np.minimum(size, unseen))
    size = np.where(mixed, size, unseen)
    value, rest = inside / (inside + outside), outside / (inside + outside)
    missed = Missed(*np.zeros((2, len(value))))
    if can_miss(sample):
        missed = Missed(weight_of_a_run(sample, below), weight_of_a_run(sample, ~below))
    tail, seen = (1 - confidence) / 2, np.sqrt(variance)
    low = betaincinv(*_with_one_more(rest, value, size, missed.down)[::-1], tail)
    high = betaincinv(*_with_one_more(value, rest, size, missed.up), 1 - tail)
    parts = (
        value,
        np.where(mixed, np.hypot(seen, missed.larger), 1 / unseen),
        size,
        np.where(value > 0, low, 0),
        np.where(rest > 0, high, 1),
    )
    normalised = wording.NORMALISED * (design.anchor is not None)
    notes = [*design_notes(sample), normalised, missed_note(sample, missed, seen)]
    return Proportions._make([*(part.reshape(shape) for part in parts), error.basis, notes])


def _with_one_more(fraction: Floats, rest: Floats, size: Floats, weight: Floats) -> Floats:
    """The beta distribution of `fraction`, had one more run of at least this `weight` added to it.

    Its mean and variance are matched. For a weight of ``1 / size`` it is Clopper and Pearson's.
    """
    weight = np.maximum(weight, 1 / size)
    parts = np.array([fraction + weight, rest])
    scale = (parts[1] * (fraction / size + weight**2) / parts[0] + parts[0] / size) / (1 + weight)
    return np.asarray(parts / scale)


def check_listed(argument: ArrayLike | None, name: str, meaning: str) -> Floats:
    """Read an argument that is one number or a list of them."""
    if argument is None:
        raise ValueError(f"`{name}` is missing. Give {meaning}, or a list of them.")
    if np.asarray(argument, dtype=object).ndim < 2 and any(map(_is_text, np.ravel(argument))):
        raise TypeError(f"`{name}` must be a number or a list of numbers, not {brief(argument)}.")
    values = check_floats(argument, name)
    if values.ndim > 1 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError(
            f"`{name}` must be a finite number or a flat list of them, not {brief(argument)}."
        )
    return values


def _is_text(value: Any) -> bool:
    return isinstance(value, (str, bytes))
