"""A design together with the model's outputs on it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays
from .._checks import brief, listing
from .._exceptions import NonFiniteOutputError, OutputError
from ._design import Design
from ._frames import in_run_order, is_pandas, make_frame
from ._outputs import as_numbers, has_row_per_run, reshaping_hint

if TYPE_CHECKING:
    import pandas as pd

_FAR_OUT = 10  # times the range of the other outputs


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Runs(ReadOnlyArrays):
    """A design and the model's outputs on it: all that an estimator needs.

    Runs are immutable. They can hold NaN, so that a study with failed runs can be kept and
    repaired, but estimators refuse it.

    Parameters
    ----------
    design : Design
    y : array_like, shape (n,) or (n, k)
        The outputs, in the design's order. A pandas Series or frame may be in any order: it is
        matched by its ``run`` column or else its index, as `Design.to_frame` numbers the runs.
    y_anchor : array_like, optional
        The output at ``design.anchor``, for a design that has one. In a pandas `y` it may instead
        come as run n, as in the design's frame. Without it the weights are normalised, which has a
        small bias.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(2, rng=0).design(20)
    >>> lhs.Runs(design, design.x.sum(axis=1))
    Runs(1 output on Design(20 points, Latin hypercube; inputs: x0, x1))
    """

    design: Design
    y: Floats
    y_anchor: Floats | None
    _anchor_runs: int

    def __init__(self, design: Design, y: ArrayLike, y_anchor: ArrayLike | None = None) -> None:
        check_design(design)
        n = len(design)
        anchored = design.anchor is not None
        outputs = _read(in_run_order(y, n, anchored), "y", design)
        if anchored and has_row_per_run(outputs, n + 1):
            # Were both lengths taken, an array that had lost a row would pass, out of step.
            if y_anchor is not None or not is_pandas(y):
                raise OutputError(
                    f"`y` has {n + 1} rows for {n} points. If its last is the anchor's, pass "
                    "`Runs(design, y[:-1], y[-1])`; pandas rows with run ids need no `y_anchor`.",
                    output=y,
                    design=design,
                )
            outputs, y_anchor = outputs[:n].copy(), outputs[n]
        if not has_row_per_run(outputs, n):
            raise OutputError(
                f"`y` must have shape ({n},) or ({n}, k), one row for each of the design's "
                f"points, not {outputs.shape}.{reshaping_hint(outputs.shape, n)}",
                output=y,
                design=design,
            )
        if y_anchor is not None and not anchored:
            raise ValueError("`y_anchor` was given, but this design has no anchor. Leave it out.")
        at_anchor = None if y_anchor is None else _read_anchor(y_anchor, outputs, design)
        vars(self).update(
            design=design, y=outputs, y_anchor=at_anchor, _anchor_runs=int(at_anchor is not None)
        )
        self.__post_init__()

    def to_frame(self) -> "pd.DataFrame":
        """The design's frame with the outputs added, as ``y`` or as ``y0``, ``y1`` and so on.

        An output's name gains a trailing underscore where an input has that name. The anchor is
        the last row if its output is known.
        """
        columns, y = self.design._columns(self.y_anchor is not None), self._all_outputs()
        outputs = {"y": y} if y.ndim == 1 else {f"y{k}": column for k, column in enumerate(y.T)}
        for name, values in outputs.items():
            while name in columns:
                name += "_"
            columns[name] = values.copy()
        return make_frame(columns, len(y))

    def _all_outputs(self) -> Floats:
        return self.y if self.y_anchor is None else np.concatenate([self.y, self.y_anchor[None]])

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        k = 1 if self.y.ndim == 1 else self.y.shape[1]
        return f"Runs({k} output{'s' * (k > 1)} on {self.design!r})"


def with_anchor(runs: Runs, design: Design, y_anchor: Floats | None, spent: int) -> Runs:
    """`runs` with the output at the anchor of `design`, on which `spent` runs went in all."""
    anchored = Runs(design, runs.y, y_anchor)
    vars(anchored).update(_anchor_runs=spent)
    return anchored


def anchor_is_far_out(runs: Runs) -> bool:
    """Whether the anchor's output is so extreme that it adds more noise than it takes away."""
    if runs.y_anchor is None:
        return False
    low, high = np.fmin.reduce(runs.y), np.fmax.reduce(runs.y)
    with np.errstate(all="ignore"):
        distance = np.maximum(low - runs.y_anchor, runs.y_anchor - high)
        return bool(((distance > _FAR_OUT * (high - low)) & (high > low)).any())


def check_design(design: Any) -> None:
    """Refuse anything but a `Design`."""
    if not isinstance(design, Design):
        raise TypeError(
            f"`design` must be a Design, not {brief(design)}. Get one from `sampler.design(n)`, "
            "or from `Design.from_array(u)` for points in the unit cube."
        )


def check_finite(runs: Runs) -> None:
    """Refuse runs with NaN or infinite outputs, handing them back in the error."""
    finite = np.isfinite(runs.y)
    rows = np.flatnonzero(~(finite if finite.ndim == 1 else finite.all(axis=1)))
    if rows.size:
        anchor = "" if runs.y_anchor is None else ", error.runs.y_anchor"
        raise NonFiniteOutputError(
            f"{rows.size} of {len(runs)} runs gave NaN or infinite outputs, in rows "
            f"{listing(rows)}. Row {rows[0]} has {describe_point(runs.design, rows[0])}. Leaving "
            "them out would bias the result. All runs are kept in this error's `runs`: repair a "
            f"copy of `error.runs.y` and pass `Runs(error.runs.design, y{anchor})` to `from_runs`.",
            runs=runs,
            rows=rows,
        )
    if runs.y_anchor is not None and not np.isfinite(runs.y_anchor).all():
        raise NonFiniteOutputError(
            f"The output at the anchor, run {len(runs)}, is NaN or infinite. The output at any "
            "other point that is fixed beforehand, such as the inputs' medians, serves as "
            "`y_anchor` too. Without one, `Runs(error.runs.design, error.runs.y)` has a small "
            "bias.",
            runs=runs,
            rows=np.array([len(runs)]),
        )


def describe_point(design: Design, row: int) -> str:
    """One row's inputs, by name."""
    return listing([f"{name}={x}" for name, x in zip(design.names, design.x[row], strict=True)])


def _read_anchor(y_anchor: Any, y: Floats, design: Design) -> Floats:
    output = _read(y_anchor, "y_anchor", design)
    if output.size != math.prod(y.shape[1:]) or output.squeeze().ndim > 1:
        raise OutputError(
            f"`y_anchor` must be one run's output, shape {y.shape[1:]} like a row of `y`, not "
            f"{output.shape}.",
            output=y_anchor,
            design=design,
        )
    return output.reshape(y.shape[1:])


def _read(output: Any, name: str, design: Design) -> Floats:
    try:
        return as_numbers(output)
    except ValueError as error:
        raise OutputError(
            f"`{name}` must hold real numbers, but got {error}.", output=output, design=design
        ) from None
