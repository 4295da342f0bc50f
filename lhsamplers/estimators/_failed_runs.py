"""Leaving failed runs out, for a user who has asked for that."""

from dataclasses import replace

import numpy as np

from .._arrays import Integers
from ..design._parts import is_finite_row
from ..design._runs import Runs, labelled
from ..design._structure import Structure


def without_failed(runs: Runs) -> Runs:
    """The other runs, with weights that sum to one and no claim to the design's structure."""
    rows = np.flatnonzero(is_finite_row(runs.y))
    if len(rows) == len(runs):
        return runs
    slices = runs.design.slices
    if not rows.size or (slices is not None and set(slices[rows]) != set(slices)):
        whole = "All runs" if not rows.size else "All runs of a slice"
        raise ValueError(f"{whole} failed, so none of them are left to estimate from.")
    old, kept = runs.design._structure, runs.design._rows(rows)
    bias = (
        f"{len(runs) - len(rows)} of its {len(runs)} runs failed and were dropped, which may be "
        "those with extreme outputs"
    )
    structure = Structure(
        "unknown" if old.pairs is None else "paired",
        pairs=None if old.pairs is None else _pairs_among(runs, rows),
        slice_sizes=old.slice_sizes,
        biases=(*old.biases, bias),
    )
    design = replace(
        kept,
        weights=kept.weights / kept.weights.sum(),
        replicates=None,
        strata=None,
        anchor=None,
        _spare_anchors=None,
        _structure=structure,
        _steps=(None,) * len(kept.names),
    )
    return labelled(Runs(design, runs.y[rows]), runs._labels)


def _pairs_among(runs: Runs, rows: Integers) -> Integers:
    """Labels from 0 for the mirror-image pairs that `rows` are in, across all replicates."""
    pairs, replicates = runs.design._structure.pairs, runs.design.replicates
    assert pairs is not None
    labels = pairs
    if replicates is not None:
        labels = np.empty(len(runs), dtype=np.int64)
        for replicate in np.unique(replicates):
            labels[replicates == replicate] = pairs + replicate * len(pairs)
    return np.unique(labels[rows], return_inverse=True)[1]
