"""Taking replicates out of a design, and adding more to it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._design import Design

_BY_ROW = ("x", "u", "z", "strata", "slices")


def select_replicates(design: Design, start: int, stop: int) -> Design:
    """Those from `start` up to `stop`, as a design of their own."""
    assert design.replicates is not None
    part = design._rows(np.flatnonzero((design.replicates >= start) & (design.replicates < stop)))
    assert part.replicates is not None
    sequences = design._structure.sequences
    return replace(
        part,
        replicates=part.replicates - start if stop - start > 1 else None,
        _run_ids=None,
        _structure=replace(
            design._structure, sequences=None if sequences is None else sequences[start:stop]
        ),
    )


def with_more_replicates(old: Design, new: Design, count: int) -> Design:
    """The rows of `old`, then the first `count` replicates of `new`, which are like its own."""
    assert old.replicates is not None
    before, new = int(old.replicates.max()) + 1, select_replicates(new, 0, count)
    if old.names != new.names or old._structure.describe() != new._structure.describe():
        raise ValueError(
            f"The finished runs are on {old!r}, but the sampler draws {new!r}. Use the sampler "
            "that drew them."
        )
    biases = dict.fromkeys(old._structure.biases + new._structure.biases)
    labels = np.zeros(len(new), dtype=np.int64) if new.replicates is None else new.replicates
    rows: dict[str, Any] = {
        name: np.concatenate([getattr(old, name), getattr(new, name)])
        for name in _BY_ROW
        if getattr(old, name) is not None
    }
    return replace(
        old,
        weights=np.append(old.weights * before, new.weights * count) / (before + count),
        replicates=np.append(old.replicates, before + labels),
        _structure=replace(old._structure, sequences=None, biases=tuple(biases)),
        _dtypes=old._dtypes_with(new),
        **rows,
    )
