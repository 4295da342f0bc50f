"""Output values that may be a solver's codes for a failed run, such as -9999.

Such a value repeats exactly, and an empty gap separates it from the results. An output that is
clipped repeats a value too, but has others right next to it.
"""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Integers
from .._exceptions import BiasWarning, warn
from ..design import Runs, column_names
from . import _wording as wording

# The most codes at each end of the range, and the number of distinct values next to a gap with
# whose span it is compared. No benchmark varies them, so they count as not tuned.
_MAX_CODES, _NEIGHBOURS = 3, 10


def warn_of_failure_codes(runs: Runs) -> str:
    """Warn if any output seems to hold failure codes, and return the message."""
    if note := failure_code_note(runs):
        warn(note, BiasWarning)
    return note


def failure_code_note(runs: Runs) -> str:
    """Return a note on the suspected codes of all outputs, if there are any."""
    y = runs.y.reshape(len(runs), -1)
    is_compared = np.isfinite(y)
    if (slices := runs.design.slices) is not None:
        # Each slice may have a separate model, and a constant model gives no codes.
        for label in np.unique(slices):
            rows = np.flatnonzero(slices == label)
            is_compared[rows] &= (y[rows] != y[rows[0]]).any(axis=0) | (len(rows) == 1)
    codes = [failure_codes(y[rows, k]) for k, rows in enumerate(is_compared.T)]
    columns = [k for k, values in enumerate(codes) if values.size]
    if not columns:
        return ""
    count = np.any([np.isin(y[:, k], codes[k]) for k in columns], axis=0).sum()
    distinct = [f"{code:.15g}" for code in np.unique(np.concatenate(codes))]
    shown = distinct if len(distinct) <= 4 else [*distinct[:4], "the like"]
    return wording.for_outputs(
        [column_names(runs)[k] for k in columns] if len(codes) > 1 else [],
        f"{count} of the {len(y)} runs gave exactly {' or '.join(shown)}, far from the other "
        "values. That was taken for a result. If it is a code for a failed run, the estimates are "
        "wrong: replace it with NaN, and then repeat those runs or leave them out (in Python, by "
        "`drop_failed=True`).",
    )


def failure_codes(y: Floats) -> Floats:
    """Return the values of one output that repeat exactly and lie far from the rest, sorted."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == len(y):
        return values[:0]
    low_count = max(_count_below_gap(values, counts), _count_negative_codes(values))
    high_count = _count_below_gap(-values[low_count:][::-1], counts[low_count:][::-1])
    ranks = np.arange(len(values))
    return values[(counts > 1) & ((ranks < low_count) | (ranks >= len(values) - high_count))]


def _count_below_gap(values: Floats, counts: Integers) -> int:
    """Return how many of the sorted distinct `values` lie below a gap too wide for chance."""
    # Several values are set apart only from many others, or two clusters would pass for codes.
    most_codes = int(np.clip(len(values) - _NEIGHBOURS, 1, _MAX_CODES)) if len(values) > 2 else 0
    for cut in range(most_codes, 0, -1):
        rest, rest_counts = values[cut:] / 2, counts[cut:]  # halved, so no difference overflows
        gap, neighbours = rest[0] - values[cut - 1] / 2, min(_NEIGHBOURS, len(rest) - 1)
        # Among evenly scattered values, a gap exceeds c times the span of the next m spacings with
        # the probability (1 + c)^-m.
        ratio_by_chance = tuned.GAP_CHANCE ** (-1 / neighbours) - 1
        # Where the neighbours repeat too, as counts do, a repeat is no evidence of a code.
        is_discrete = rest_counts[: neighbours + 1].mean() >= 2
        least_ratio = tuned.MIN_GAP_AMONG_REPEATS if is_discrete else tuned.MIN_GAP
        is_far = gap / max(ratio_by_chance, least_ratio) > rest[neighbours] - rest[0]
        if is_far and values[cut - 1] == 0:
            # Zero is often a true result, such as no loss. It must be beyond Tukey's outer fence.
            low_quartile, high_quartile = np.quantile(rest.repeat(rest_counts), [0.25, 0.75])
            is_far = low_quartile / 3 > high_quartile - low_quartile
        if is_far:
            return cut
    return 0


def _count_negative_codes(values: Floats) -> int:
    """Return the number of negative `values`, if they are a few whole numbers among many others.

    Beside results that are never negative, -1 is suspect, however small the gap is.
    """
    count = int((values < 0).sum())
    is_few = count <= _MAX_CODES and len(values) > tuned.VALUES_PER_CODE * count
    # Consecutive whole numbers that pass below zero, as differences of counts do, are results.
    is_consecutive = count > 1 and (np.diff(values[: count + 1]) == 1).all()
    return count if is_few and not is_consecutive and (values[:count] % 1 == 0).all() else 0
