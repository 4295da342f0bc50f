"""Choosing the first design of a study, and enlarging it until a tolerance is met.

The first size does not depend on the limit on runs unless it must, so that a study that is given a
higher limit repeats its earlier points.
"""

import math
import warnings
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from .._checks import check_count
from ..design import Design, Independent, append_replicates, sample_of, select_replicates
from ._base import Engine, check_same_inputs, why_no_engine_extends

# These set the cost of a study, and are stated in the manual. Coverage does not depend on them.
_REPLICATES = 8  # Student's t quantile is then within a fifth of the normal one
_RUNS_PER_REPLICATE = 16
_MIN_FIRST_RUNS = 32
_RUNS_PER_INPUT = 4  # so that the additive fit has two terms for each
_MAX_SEARCHED_SIZE = 2**16
_MIN_GROWTH = 1.25  # smaller steps mean more checks, and each check is a chance to stop by luck
_MARGIN = 1.1  # without it, half of the steps would end just short of the tolerance


def first_design(
    engine: Engine, replicates: int, size: int | None, max_runs: int, by_slice: bool
) -> Design:
    """Return a design of at most `max_runs` runs, whose error bar can decide when to stop.

    `size` is the user's `first_runs`. If the design is analysed `by_slice`, no slice is empty.
    """
    if size is not None and check_count(size, "first_runs", 2) > max_runs:
        raise ValueError(f"`first_runs` is {size}, which is more than `max_runs`, {max_runs}.")
    growth = engine._growth
    if replicates == 1:
        target_size = min(size or max(_MIN_FIRST_RUNS, _RUNS_PER_INPUT * engine.d), max_runs)
        if not growth.needs_replicates and not engine._why_not_size(target_size):
            return engine.design(target_size)
        replicates = _REPLICATES
    if not engine.scramble:
        raise ValueError(
            "This sampler needs replicates to decide when to stop, and with scramble=False those "
            "repeat each other's points. Leave `scramble` out."
        )
    if size is not None:
        design = engine.design(size, replicates)
        if len(design) == max_runs and design.anchor is not None:
            raise ValueError(f"`max_runs`, {max_runs}, leaves no run for the design's anchor.")
        return design
    max_size = max_runs // replicates
    min_size = growth.slices if by_slice else 1
    sizes = (
        n
        for n in _candidate_sizes(min(_RUNS_PER_REPLICATE, max_size), max_size)
        if n >= min_size and n * replicates + growth.extra_runs <= max_runs
    )
    message = (
        f"`max_runs` leaves {max_size} runs for each of {replicates} replicates, and this "
        f"{type(engine).__name__} has no design that fits. Raise it, or lower `replicates`."
    )
    return _design_of_first_valid_size(engine, sizes, replicates, message)


def design_near_size(
    engine: Engine, size: int, replicates: int, max_runs: int, min_runs: int = 1
) -> Design:
    """Return a design of `size` runs, or of a near size within the limits that suits `engine`."""
    target_size = -(-size // replicates)
    sizes = _candidate_sizes(target_size, max_runs // replicates)
    if not engine._growth.needs_replicates:  # such an engine gains nothing from a power of two
        sizes = chain([target_size], sizes)
    sizes = (n for n in sizes if min_runs <= n * replicates <= max_runs)
    message = f"This {type(engine).__name__} has no design of {min_runs} to {max_runs} runs."
    return _design_of_first_valid_size(engine, sizes, replicates, message)


def _design_of_first_valid_size(
    engine: Engine, sizes: Iterable[int], replicates: int, message: str
) -> Design:
    """Draw replicates of the first of `sizes` that `engine` accepts, or raise `message`."""
    first_reason = ""
    for n in sizes:
        reason = engine._why_not_size(n)
        if not reason:
            return engine.design(n * replicates, replicates)
        first_reason = first_reason or f" {reason}"
    raise ValueError(message + first_reason)


def _candidate_sizes(target_size: int, max_size: int) -> Iterator[int]:
    """Yield sizes from the power of two at or below `target_size`: first upwards, then down."""
    if target_size > 0:
        start = 1 << (target_size.bit_length() - 1)
        yield from range(start, min(max_size, _MAX_SEARCHED_SIZE) + 1)
        yield from range(start - 1, 0, -1)


def seed_from_engine(engine: Engine) -> int:
    """Return a seed that follows from the engine's next points, whatever library it is from."""
    sizes = _candidate_sizes(_RUNS_PER_REPLICATE, _MAX_SEARCHED_SIZE)
    with warnings.catch_warnings(action="ignore"):  # nothing is estimated from these points
        design = engine.design(next((n for n in sizes if not engine._why_not_size(n)), 1))
    return zlib.crc32(design.z.tobytes())


def check_can_grow(engine: Engine, design: Design) -> Design:
    """Return the finished `design`, or refuse it if `engine` cannot make it larger."""
    if design.replicates is not None and not isinstance(sample_of(design).kind, Independent):
        check_same_inputs(design, engine.d, engine.inputs)
    elif reason := engine._why_not_extend(engine._check_extendable(design)):
        raise ValueError(reason)
    return design


def next_design(
    engine: Engine, design: Design, error_ratio: float, max_new_rows: int
) -> Design | None:
    """Return `design` with more rows, or ``None`` if it need not or cannot grow.

    `error_ratio` is its error over the tolerance. Errors are taken to fall like ``1 / sqrt(n)``,
    and a design at most doubles in one step.
    """
    if error_ratio <= 1 or max_new_rows <= 0:
        return None
    n, sample = len(design), sample_of(design)
    factor = min(max(_MARGIN * min(error_ratio, 2) ** 2, _MIN_GROWTH), 2)
    rows_needed = math.ceil(n * factor) - n
    replicates = len(sample.replicate_rows())
    if isinstance(sample.kind, Independent):  # any number of points can be added
        k = min(math.ceil(rows_needed / replicates), max_new_rows // replicates) * replicates
        return engine.extend(design, k) if k else None
    if replicates == 1 or not (why_no_engine_extends(sample) or engine._why_not_extend(design)):
        return engine.extend(design, n) if n <= max_new_rows else None  # it must double
    size = n // replicates
    count = min(math.ceil(rows_needed / size), max_new_rows // size)
    return _add_replicates(engine, design, size, count) if count else None


def _add_replicates(engine: Engine, design: Design, size: int, count: int) -> Design:
    """Return `design` with `count` more replicates of `size` rows, which repeat no old point."""
    old_points = set(map(np.ndarray.tobytes, design.z))
    n_drawn = max(count, 2)  # a single one would continue a sequence, and not be independent
    # An engine that restarts from the seed of finished runs first draws their replicates again.
    for _ in range(2 * len(design) // size):
        new = engine.design(size * n_drawn, n_drawn)
        if old_points.isdisjoint(map(np.ndarray.tobytes, new.z)):
            return append_replicates(design, select_replicates(new, 0, count))
    raise ValueError("The sampler keeps drawing points that have been run. Give it another seed.")
