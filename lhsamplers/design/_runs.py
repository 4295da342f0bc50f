"""A design together with the model's outputs on it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays
from .._checks import brief, listing
from .._exceptions import NonFiniteOutputError, OutputError
from ._design import Design
from ._frames import in_run_order, make_frame
from ._outputs import as_numbers, has_row_per_run, reshaping_hint

if TYPE_CHECKING:
    import pandas as pd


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
        The output at ``design.anchor``, for a design that has one.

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

    def __init__(self, design: Design, y: ArrayLike, y_anchor: ArrayLike | None = None) -> None:
        check_design(design)
        n = len(design)
        outputs = _read(in_run_order(y, n), "y", design)
        if not has_row_per_run(outputs, n):
            raise OutputError(
                f"`y` must have shape ({n},) or ({n}, k), one row for each of the design's "
                f"points, not {outputs.shape}.{reshaping_hint(outputs.shape, n)}",
                output=y,
                design=design,
            )
        if y_anchor is not None and design.anchor is None:
            raise ValueError("`y_anchor` was given, but this design has no anchor. Leave it out.")
        at_anchor = None if y_anchor is None else _read(y_anchor, "y_anchor", design)
        vars(self).update(design=design, y=outputs, y_anchor=at_anchor)
        self.__post_init__()

    def to_frame(self) -> "pd.DataFrame":
        """The design's frame with the outputs added, as ``y`` or as ``y0``, ``y1`` and so on.

        An output's name gains a trailing underscore where an input has that name.
        """
        columns = self.design._columns()
        outputs = (
            {"y": self.y} if self.y.ndim == 1 else {f"y{k}": y for k, y in enumerate(self.y.T)}
        )
        for name, values in outputs.items():
            while name in columns:
                name += "_"
            columns[name] = values.copy()
        return make_frame(columns, len(self))

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        k = 1 if self.y.ndim == 1 else self.y.shape[1]
        return f"Runs({k} output{'s' * (k > 1)} on {self.design!r})"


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
        raise NonFiniteOutputError(
            f"{rows.size} of {len(runs)} runs gave NaN or infinite outputs, in rows "
            f"{listing(rows)}. Row {rows[0]} has {describe_point(runs.design, rows[0])}. Leaving "
            "them out would bias the result. All runs are kept in this error's `runs`: repair a "
            "copy of `error.runs.y` and pass `Runs(error.runs.design, y)` to `from_runs`.",
            runs=runs,
            rows=rows,
        )


def describe_point(design: Design, row: int) -> str:
    """One row's inputs, by name."""
    return listing([f"{name}={x}" for name, x in zip(design.names, design.x[row], strict=True)])


def _read(output: Any, name: str, design: Design) -> Floats:
    try:
        return as_numbers(output)
    except ValueError as error:
        raise OutputError(
            f"`{name}` must hold real numbers, but got {error}.", output=output, design=design
        ) from None
