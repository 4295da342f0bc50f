"""How a sampler's design starts and grows until a tolerance is met, by what its engine declares.

The first size does not depend on the limit on runs unless it must, so that a study that is given a
higher limit repeats its earlier points.
"""

import math
import warnings
import zlib
from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._checks import check_count
from ..design import Design, Independent, sample_of, select_replicates, with_more_replicates
from ._base import Engine, check_same_inputs, why_no_engine_extends

# These set the cost of a study, and are stated in the manual. Coverage does not rest on them.
_REPLICATES = 8  # Student's multiple is then within a fifth of the normal one
_RUNS_PER_REPLICATE = 16
_MIN_FIRST_RUNS = 32
_RUNS_PER_INPUT = 4  # so that the additive fit has two terms for each
_MAX_SEARCHED_SIZE = 2**16
_MIN_GROWTH = 1.25  # each step is an interim check, and each check a chance to stop by luck
_MARGIN = 1.1  # or half of the steps would end just short of the tolerance


def first_design(
    engine: Engine, replicates: int, size: int | None, max_runs: int, by_slice: bool
) -> Design:
    """A design of at most `most` runs, with an error that is fit to stop by.

    If it is analysed `by_slice`, no slice is left empty.
    """
    if size is not None and check_count(size, "first_runs", 2) > max_runs:
        raise ValueError(f"`first_runs` is {size}, which is more than `max_runs`, {max_runs}.")
    growth = engine._growth
    if replicates == 1:
        target_size = min(size or max(_MIN_FIRST_RUNS, _RUNS_PER_INPUT * engine.d), max_runs)
        if growth.as_one and not engine._why_not_size(target_size):
            return engine.design(target_size)
        replicates = _REPLICATES
    if not engine.scramble:
        raise ValueError(
            "This sampler needs replicates to stop by, and with scramble=False those repeat each "
            "other's points. Leave `scramble` out."
        )
    if size is not None:
        design = engine.design(size, replicates)
        if len(design) == max_runs and design.anchor is not None:
            raise ValueError(f"`max_runs`, {max_runs}, leaves no run for the design's anchor.")
        return design
    max_size, reason = max_runs // replicates, ""
    min_runs = growth.slices if by_slice else 1
    for count in _sizes(min(_RUNS_PER_REPLICATE, max_size), min(max_size, _MAX_SEARCHED_SIZE)):
        if count < min_runs or count * replicates + growth.extra_runs > max_runs:
            continue
        if not (obstacle := engine._why_not_size(count)):
            return engine.design(count * replicates, replicates)
        reason = reason or f" {obstacle}"
    raise ValueError(
        f"`max_runs` leaves {max_size} runs for each of {replicates} replicates, and this "
        f"{type(engine).__name__} has no design that fits. Raise it, or lower `replicates`.{reason}"
    )


def design_of_about(
    engine: Engine, size: int, replicates: int, max_runs: int, min_runs: int = 1
) -> Design:
    """A design of that `size`, or else of a near one that suits `engine`, within these limits."""
    target_size, max_size, reason = -(-size // replicates), max_runs // replicates, ""
    exact = [target_size] * engine._growth.as_one
    for count in chain(exact, _sizes(target_size, min(max_size, _MAX_SEARCHED_SIZE))):
        if not min_runs <= count * replicates <= max_runs:
            continue
        if not (obstacle := engine._why_not_size(count)):
            return engine.design(count * replicates, replicates)
        reason = reason or f" {obstacle}"
    raise ValueError(
        f"This {type(engine).__name__} has no design of {min_runs} to {max_runs} runs.{reason}"
    )


def seed_from(engine: Engine) -> int:
    """A number that follows from the engine's next points, whatever library it is from."""
    sizes = _sizes(_RUNS_PER_REPLICATE, _MAX_SEARCHED_SIZE)
    with warnings.catch_warnings(action="ignore"):  # nothing is estimated from these points
        design = engine.design(next((n for n in sizes if not engine._why_not_size(n)), 1))
    return zlib.crc32(design.z.tobytes())


def check_drawn_by(engine: Engine, design: Design) -> Design:
    """Refuse a finished design that `engine` cannot make larger."""
    if design.replicates is not None and not isinstance(sample_of(design).kind, Independent):
        check_same_inputs(design, engine.d, engine.inputs)
    elif reason := engine._why_not_extend(engine._check_extendable(design)):
        raise ValueError(reason)
    return design


def next_design(engine: Engine, design: Design, excess: float, room: int) -> Design | None:
    """`design` with at most `room` more rows, where its error is `excess` times too large."""
    if excess <= 1 or room <= 0:
        return None
    n, sample = len(design), sample_of(design)
    needed = math.ceil(n * min(max(_MARGIN * min(excess, 2) ** 2, _MIN_GROWTH), 2)) - n
    count = len(sample.replicate_rows())
    if isinstance(sample.kind, Independent):
        n_more = min(-(-needed // count), room // count) * count
        return engine.extend(design, n_more) if n_more else None
    if count == 1 or not (why_no_engine_extends(sample) or engine._why_not_extend(design)):
        return engine.extend(design, n) if n <= room else None
    size = n // count
    n_more = min(-(-needed // size), room // size)
    if n_more == 0:
        return None
    new = select_replicates(_new_replicates(engine, design, count, n_more), 0, n_more)
    return with_more_replicates(design, new)


def _new_replicates(engine: Engine, design: Design, count: int, n_more: int) -> Design:
    """An engine that restarts from the seed of finished runs draws their replicates first."""
    old_points = set(map(np.ndarray.tobytes, design.z))
    n_more = max(n_more, 2)  # one alone would be a plain design, which for a sequence is no new one
    for _ in range(2 * count):
        new = engine.design(len(design) // count * n_more, n_more)
        if old_points.isdisjoint(map(np.ndarray.tobytes, new.z)):
            return new
    raise ValueError("The sampler keeps drawing points that have been run. Give it another seed.")


def _sizes(target_size: int, max_runs: int) -> Iterator[int]:
    """Sizes for a replicate, best first."""
    if target_size > 0:
        start = 1 << target_size.bit_length() - 1
        yield from range(start, max_runs + 1)
        yield from range(start - 1, 0, -1)
