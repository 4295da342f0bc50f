"""How a sampler's design starts and grows until a tolerance is met.

What an engine can do is found by trying it on a copy. The first size does not depend on the limit
on runs unless it must, so that a study that is given a higher limit repeats its earlier points.
"""

import copy
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._checks import check_count
from ..design._design import Design
from ..design._replicates import with_more_replicates
from ..engines._base import Engine
from ..engines._extension import check_same_inputs, replicate_rows
from ..optimize._optimizer import Optimizer

_REPLICATES = 8
_RUNS_PER_REPLICATE = 16
_FEWEST_FIRST_RUNS = 32
_RUNS_PER_INPUT = 4
_LARGEST_SEARCHED = 2**16
_SMALLEST_GROWTH = 1.25
_MARGIN = 1.1
_BARELY_OPTIMISED = Optimizer("correlation", effort=1e-3)  # a trial shows only the structure


def first_design(
    engine: Engine, replicates: int, size: int | None, most: int, check: Callable[[Design], None]
) -> Design:
    """A design of at most `most` rows, with an error bar that is fit to stop by."""
    if size is not None and check_count(size, "first_runs", 2) > most:
        raise ValueError(f"`first_runs` is {size}, which is more than `max_runs`, {most}.")
    if replicates == 1:
        wanted = size or max(_FEWEST_FIRST_RUNS, _RUNS_PER_INPUT * engine.d)
        if _grows_as_one(engine, min(wanted, most)):
            return engine.design(min(wanted, most))
        replicates = _REPLICATES
    if not engine.scramble:
        raise ValueError(
            "This sampler needs replicates to stop by, and with scramble=False those repeat each "
            "other's points. Leave `scramble` out."
        )
    if size is not None:
        return _within(most, engine.design(size, replicates))
    fitting, reason = most // replicates, ""
    for count in _sizes(min(_RUNS_PER_REPLICATE, fitting), min(fitting, _LARGEST_SEARCHED)):
        try:
            engine._check_size(count)
            with _trying(engine) as twin:
                check(_within(most, twin.design(count * replicates, replicates)))
        except ValueError as error:
            reason = reason or f" {error}"
        else:
            return engine.design(count * replicates, replicates)
    raise ValueError(
        f"`max_runs` leaves {fitting} runs for each of {replicates} replicates, and this "
        f"{type(engine).__name__} has no design that fits. Raise it, or lower `replicates`.{reason}"
    )


def check_drawn_by(engine: Engine, design: Design) -> Design:
    """Refuse a finished design that `engine` cannot make larger."""
    if design.replicates is None or design._structure.kind == "independent":
        with _trying(engine) as twin:
            twin.extend(design, len(design))
    else:
        check_same_inputs(design, engine.d, engine.inputs)
    return design


def next_design(engine: Engine, design: Design, excess: float, room: int) -> Design | None:
    """`design` with at most `room` more rows, where its error is `excess` times too large."""
    if excess <= 1 or room <= 0:
        return None
    n = len(design)
    needed = math.ceil(n * min(max(_MARGIN * min(excess, 2) ** 2, _SMALLEST_GROWTH), 2)) - n
    count = len(replicate_rows(design))
    if design._structure.kind == "independent":
        more = min(-(-needed // count), room // count) * count
        return engine.extend(design, more) if more else None
    if design.replicates is None or _can_double(engine, design):
        return engine.extend(design, n) if n <= room else None
    size = n // count
    more = min(-(-needed // size), room // size)
    if more == 0:
        return None
    return with_more_replicates(design, _new_replicates(engine, design, count, more), more)


def _new_replicates(engine: Engine, design: Design, count: int, more: int) -> Design:
    """An engine that restarts from the seed of finished runs draws their replicates first."""
    known = set(map(np.ndarray.tobytes, design.z))
    more = max(more, 2)  # one alone would be a plain design, which for a sequence is no new one
    for _ in range(2 * count):
        new = engine.design(len(design) // count * more, more)
        if known.isdisjoint(map(np.ndarray.tobytes, new.z)):
            return new
    raise ValueError("The sampler keeps drawing points that have been run. Give it another seed.")


def _within(most: int, design: Design) -> Design:
    if len(design) == most and design.anchor is not None:
        raise ValueError(f"`max_runs`, {most}, leaves no run for the design's anchor.")
    return design


def _sizes(wanted: int, most: int) -> Iterator[int]:
    """Sizes for a replicate, best first."""
    if wanted > 0:
        start = 1 << wanted.bit_length() - 1
        yield from range(start, most + 1)
        yield from range(start - 1, 0, -1)


def _grows_as_one(engine: Engine, n: int) -> bool:
    """Whether one design has a sharp error bar, and keeps it when extended."""
    try:
        with _trying(engine) as twin:
            design = twin.design(n)
    except ValueError:
        return False
    return design._structure.kind in ("latin", "independent") and _can_double(engine, design)


def _can_double(engine: Engine, design: Design) -> bool:
    try:
        with _trying(engine) as twin:
            twin.extend(design, len(design))
    except ValueError:
        return False
    return True


@contextmanager
def _trying(engine: Engine) -> Iterator[Engine]:
    """A copy of `engine`, whose warnings the real draw will give again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The inputs are shared: they do not change, and a user's own may refuse to be copied.
        twin = copy.deepcopy(engine, {id(engine.inputs): engine.inputs})
        if twin.optimization is not None:
            twin.optimization = _BARELY_OPTIMISED
        yield twin
