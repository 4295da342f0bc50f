"""A design together with the model's outputs on it."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays, Values
from .._checks import brief, listing
from .._exceptions import OutputError
from .._labels import Labels, match, warn
from .._tables import ShownAsTables, Table
from ._design import Design
from ._frames import make_frame, preview
from ._outputs import (
    OutputOrder,
    has_row_per_run,
    in_order_of,
    read_outputs,
    reshaping_hint,
)
from ._parts import SliceAnchors, gathered_outputs, has_anchor_output, rows_of, slice_anchors
from ._returned_table import in_run_order

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Runs(ReadOnlyArrays, ShownAsTables):
    """A design and the model's outputs on it: all that an estimator needs.

    Runs are immutable. They can hold NaN, so that a study with failed runs can be kept and
    repaired, but estimators refuse it.

    Parameters
    ----------
    design : Design
    y : array_like, shape (n,) or (n, k)
        The outputs, in the design's order. A pandas Series, or a pandas, Polars or Arrow table, may
        be in any order: it is matched by its ``run`` column or else its index, as `Design.to_frame`
        numbers the runs. Where a table has inputs' columns too, they are checked against the
        design and dropped.
    y_anchor : array_like, optional
        The output at ``design.anchor``, for a design that has one. In a `y` with run ids it may
        instead come as the last run, as in the design's frame. Without it the weights are
        normalised, which has a small bias. A Series is matched to the columns of `y` by label.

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
    _slice_anchors: SliceAnchors | None = None
    #: Those of the columns of `y`, if it came with any, by which other runs are lined up with it.
    _labels: Labels | None = None

    def __init__(self, design: Design, y: ArrayLike, y_anchor: ArrayLike | None = None) -> None:
        check_design(design)
        n = len(design)
        anchored = design.anchor is not None
        outputs, labels, has_ids = _read_rows(y, design)
        if anchored and has_row_per_run(outputs, n + 1):
            # Were both lengths taken, an array that had lost a row would pass, out of step.
            if y_anchor is not None or not has_ids:
                raise OutputError(
                    f"`y` has {n + 1} rows for {n} points. If its last is the anchor's, pass "
                    "`Runs(design, y[:-1], y[-1])`; rows with run ids need no `y_anchor`.",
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
        at_anchor = None if y_anchor is None else _read_anchor(y_anchor, outputs, labels, design)
        vars(self).update(
            design=design, y=outputs, y_anchor=at_anchor, _anchor_runs=int(at_anchor is not None)
        )
        vars(self).update(_labels=labels)
        self.__post_init__()

    def to_frame(self) -> "pd.DataFrame":
        """The design's frame with the outputs added, as ``y`` or as ``y0``, ``y1`` and so on.

        An output's name gains a trailing underscore where an input has that name. The anchor is
        the last row if its output is known; where each slice ran it for a model of its own, only
        the frames of `select_slice` hold them all.
        """
        return make_frame(*self._columns_and_ids())

    def _display(self) -> list[Table | str]:
        return [repr(self), preview(*self._columns_and_ids())]

    def _columns_and_ids(self) -> tuple[dict[str, Values], Integers]:
        columns, y = self.design._columns(self.y_anchor is not None), self._all_outputs()
        outputs = {"y": y} if y.ndim == 1 else {f"y{k}": column for k, column in enumerate(y.T)}
        for name, values in outputs.items():
            while name in columns:
                name += "_"
            columns[name] = values.copy()
        return columns, self.design._ids(self.y_anchor is not None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs and their design to a file, as `Design.save` does.

        Parameters
        ----------
        path : str or path
            Used as it is; ``.npz`` is a fitting suffix. A checkpoint is never overwritten.

        Examples
        --------
        >>> import tempfile
        >>> import lhsamplers as lhs
        >>> design = lhs.LatinHypercube(2, rng=0).design(20)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lhs.Runs(design, design.x.sum(axis=1)).save(f"{folder}/runs.npz")
        ...     lhs.Runs.load(f"{folder}/runs.npz")
        Runs(1 output on Design(20 points, Latin hypercube; inputs: x0, x1))
        """
        from ._files._saving import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Runs":
        """Read the runs in a file that `save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Runs

        Raises
        ------
        StorageError
            If the file is damaged, of another kind, or in a later release's format.
        """
        from ._files._saving import load_runs

        return load_runs(path)

    def extend(self, design: Design, y: ArrayLike) -> "Runs":
        """Join these runs and those at the new points of an extended design.

        Parameters
        ----------
        design : Design
            From an engine's ``extend``: it starts with the points of these runs.
        y : array_like
            The outputs at the new points alone. A table's rows are matched by their run ids in
            `design`, and its columns by label to the earlier outputs.

        Returns
        -------
        Runs

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> sampler = lhs.LatinHypercube(2, rng=0)
        >>> design = sampler.design(20)
        >>> runs = lhs.Runs(design, design.x.sum(axis=1))
        >>> larger = sampler.extend(design, 40)
        >>> runs.extend(larger, larger.x[20:].sum(axis=1))
        Runs(1 output on Design(60 points, Latin hypercube; inputs: x0, x1))
        """
        check_design(design)
        new_rows = np.setdiff1d(np.arange(len(design)), rows_of(self.design, design))
        k, new_points = len(new_rows), design._some_points(new_rows)
        new, labels, _ = _read_rows(y, new_points)
        if new.shape != (k, *self.y.shape[1:]):
            raise OutputError(
                f"`y` must have shape {(k, *self.y.shape[1:])}, the outputs at the {k} new points "
                f"alone, not {new.shape}.",
                output=y,
                design=new_points,
            )
        if labels is not None:
            new = new[:, match(labels, self._labels, "y", "earlier outputs")]
        return Runs.join(design, [self, labelled(Runs(new_points, new), self._labels)])

    @staticmethod
    def join(design: Design, parts: Iterable["Runs"]) -> "Runs":
        """Put together the runs on the slices of a design, or on any other parts of it.

        Parameters
        ----------
        design : Design
        parts : iterable of Runs
            In any order, and together covering every row. A row that failed in one part may be
            made good in another. Outputs that came with labels are matched by those, in the order
            of the part that has the first run.

        Returns
        -------
        Runs

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> design = lhs.SlicedLHS(2, slices=3, rng=0).design(30)
        >>> days = [design.select_slice(c) for c in range(3)]
        >>> lhs.Runs.join(design, [lhs.Runs(day, day.x.sum(axis=1)) for day in days])
        Runs(1 output on Design(30 points, Latin hypercube, 3 slices; inputs: x0, x1))
        """
        runs, covered = gather(design, lined_up(as_parts(parts, "parts"), "parts"))
        if not covered.all():
            labels = design.slices
            where = "" if labels is None else f", in slices {listing(np.unique(labels[~covered]))}"
            raise ValueError(f"`parts` lack the runs {listing(design._ids()[~covered])}{where}.")
        return runs

    def select_slice(self, index: int) -> "Runs":
        """The runs of one slice, on `Design.select_slice`.

        Parameters
        ----------
        index : int
            The slice's label in ``design.slices``.

        Returns
        -------
        Runs
        """
        part = self.design.select_slice(index)
        runs = labelled(Runs(part, self.y[self.design.slices == index]), self._labels)
        own = self._slice_anchors
        if own is None:
            return with_anchor(runs, part, self.y_anchor, int(self.y_anchor is not None))
        output = own.y[index] if np.isfinite(own.y[index]).all() else None
        return with_anchor(runs, replace(part, anchor=own.x[index]), output, int(own.spent[index]))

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
    vars(anchored).update(_anchor_runs=spent, _slice_anchors=runs._slice_anchors)
    return labelled(anchored, runs._labels)


def labelled(runs: Runs, labels: Labels | None) -> Runs:
    """Give new `runs` the labels of their outputs."""
    vars(runs).update(_labels=labels if runs.y.shape[1:] == (len(labels or ()),) else None)
    return runs


def with_outputs_in(order: Labels | None, runs: Runs) -> Runs:
    """`runs` with their outputs in this order, if both have labels."""
    if order is None or runs._labels in (None, order) or runs.y.shape[1:] != (len(order),):
        return runs
    twin, own = copy.copy(runs), runs._slice_anchors

    def moved(y: Floats) -> Floats:
        return np.ascontiguousarray(in_order_of(order, y, runs._labels))

    vars(twin).update(
        y=moved(runs.y),
        y_anchor=None if runs.y_anchor is None else moved(runs.y_anchor),
        _slice_anchors=own and replace(own, y=moved(own.y)),
        _labels=order,
    )
    twin.__post_init__()
    return twin


def finished_runs(design: Design, y: Floats, order: OutputOrder) -> Runs:
    """The runs whose outputs `order` has taken."""
    return with_outputs_in(order.final(), labelled(Runs(design, y), order.first))


def lined_up(
    parts: Sequence[Runs], name: str, report: Callable[[str], object] = warn
) -> list[Runs]:
    """`parts` with their labelled outputs in the order of the one that has the first run."""
    known = [part for part in parts if part._labels and not np.isnan(part.y).all()]
    if not known:
        return list(parts)
    order = min(known, key=lambda part: part.design._ids()[0])._labels or ()
    for labels in dict.fromkeys(part._labels or () for part in known):
        if len(labels) == len(order):
            match(labels, order, name, "outputs of the first runs", report=report)
    return [
        with_outputs_in(order, part) if part in known else labelled(copy.copy(part), None)
        for part in parts
    ]


def as_parts(given: Any, name: str) -> list[Runs]:
    """Read an argument that holds one `Runs` or several."""
    parts = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(part, Runs) for part in parts):
        raise TypeError(f"`{name}` must be Runs, or a list of them, not {brief(given)}.")
    return parts


def gather(design: Design, parts: Sequence[Runs]) -> tuple[Runs, Flags]:
    """The runs of `parts` on the whole `design`, with NaN in other rows, and the rows they hold."""
    check_design(design)
    parts = lined_up(parts, "parts", report=str)
    y, covered = gathered_outputs(design, parts)
    labels = next((part._labels for part in parts if part._labels), None)
    runs, shape = labelled(Runs(design, y), labels), y.shape[1:]
    if design.anchor is None:
        return runs, covered
    first = next((part for part in parts if has_anchor_output(part, shape)), None)
    runs = with_anchor(
        runs,
        design if first is None else replace(design, anchor=first.design.anchor),
        None if first is None else first.y_anchor,
        sum(part._anchor_runs for part in parts),
    )
    vars(runs).update(_slice_anchors=slice_anchors(design, parts, shape))
    return runs, covered


def check_design(design: Any) -> None:
    """Refuse anything but a `Design`."""
    if not isinstance(design, Design):
        raise TypeError(
            f"`design` must be a Design, not {brief(design)}. Get one from `sampler.design(n)`, "
            "or from `Design.from_array(u)` for points in the unit cube."
        )


def _read_rows(y: Any, design: Design) -> tuple[Floats, Labels | None, bool]:
    """The outputs in the design's order, their labels, and whether their rows had ids."""
    table = in_run_order(y, design)
    if table is None:
        return *_read(y, "y", design), False
    outputs, _ = _read(table.array(), "y", design)
    return outputs, table.labels if table.columns else None, table.index is not None


def _read_anchor(y_anchor: Any, y: Floats, labels: Labels | None, design: Design) -> Floats:
    output, own = _read(y_anchor, "y_anchor", design, one_run=True)
    if output.size != math.prod(y.shape[1:]) or output.squeeze().ndim > 1:
        raise OutputError(
            f"`y_anchor` must be one run's output, shape {y.shape[1:]} like a row of `y`, not "
            f"{output.shape}.",
            output=y_anchor,
            design=design,
        )
    if own is not None and len(own) == output.size > 1:
        output = output.ravel()[match(own, labels, "y_anchor", "columns of `y`")]
    return output.reshape(y.shape[1:])


def _read(
    output: Any, name: str, design: Design, one_run: bool = False
) -> tuple[Floats, Labels | None]:
    try:
        return read_outputs(output, one_run)
    except ValueError as error:
        raise OutputError(
            f"`{name}` must hold real numbers, but got {error}.", output=output, design=design
        ) from None
