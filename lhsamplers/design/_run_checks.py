"""What can be wrong with the outputs of finished runs."""

import numpy as np

from .._checks import listing
from .._exceptions import NonFiniteOutputError
from ._design import Design
from ._parts import is_finite_row
from ._runs import Runs

_FAR_OUT = 10  # times the range of the other outputs


def anchor_is_far_out(runs: Runs) -> bool:
    """Whether the anchor's output is so extreme that it adds more noise than it takes away."""
    if runs.y_anchor is None:
        return False
    low, high = np.fmin.reduce(runs.y), np.fmax.reduce(runs.y)
    with np.errstate(all="ignore"):
        distance = np.maximum(low - runs.y_anchor, runs.y_anchor - high)
        return bool(((distance > _FAR_OUT * (high - low)) & (high > low)).any())


def check_finite(runs: Runs) -> None:
    """Refuse runs with NaN or infinite outputs, handing them back in the error."""
    rows = np.flatnonzero(~is_finite_row(runs.y))
    if rows.size:
        anchor = "" if runs.y_anchor is None else ", error.runs.y_anchor"
        repaired = f"Runs(error.runs.design, y{anchor})"
        if runs._slice_anchors is not None:
            repaired = "Runs.join(error.runs.design, [error.runs, Runs(error.runs.design, y)])"
        raise NonFiniteOutputError(
            f"{rows.size} of {len(runs)} runs gave NaN or infinite outputs, in rows "
            f"{listing(rows)}. Row {rows[0]} has {describe_point(runs.design, rows[0])}. Leaving "
            "them out would bias the result. All runs are kept in this error's `runs`: repair a "
            f"copy of `error.runs.y` and pass `{repaired}` to `from_runs`. To accept the bias, use "
            "`from_runs(error.runs, drop_failed=True)`.",
            runs=runs,
            rows=rows,
        )
    if runs.y_anchor is not None and not np.isfinite(runs.y_anchor).all():
        raise NonFiniteOutputError(
            f"The output at the anchor, run {runs.design._ids(True)[-1]}, is NaN or infinite. The "
            "output at any other point that is fixed beforehand, such as the inputs' medians, "
            "serves as `y_anchor` too. Without one, `Runs(error.runs.design, error.runs.y)` has a "
            "small bias.",
            runs=runs,
            rows=np.array([len(runs)]),
        )


def describe_point(design: Design, row: int) -> str:
    """One row's inputs, by name."""
    return listing([f"{name}={x}" for name, x in zip(design.names, design.x[row], strict=True)])
