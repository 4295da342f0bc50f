"""A design together with the model's outputs on it, and the joining of runs on its parts."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays, Values, read_only
from .._checks import brief, listing
from .._exceptions import NonFiniteOutputError, OutputError, warn
from .._labels import Labels, match_labels
from .._tables import RUN_ID, ShownAsTables, Table, make_frame, preview
from ._anchor import Anchor, AnchorRuns, join_anchors
from ._design import (
    Batch,
    Design,
    batch_of,
    check_design,
    contents_of,
    replace_contents,
    rows_of_part,
    sample_of,
    select_rows,
    select_survivors,
)
from ._frames import read_frame
from ._kinds import ObservedBias
from ._outputs import (
    OutputNames,
    are_output_names,
    axis_of,
    columns_by_name,
    find_output,
    has_row_per_run,
    is_finite_row,
    merge_more_finite_rows,
    reorder_columns,
    reshaping_hint,
)
from ._returned_table import read_anchor, read_rows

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
        The points.
    y : array_like, shape (n,) or (n, k), or named outputs
        The outputs, in the design's order. They take their names from a table's columns, from a
        dict of arrays with a row for each run, or from a list of dicts. A pandas Series, or a
        pandas, Polars or Arrow table, may be in any order: it is matched by its ``run`` column or
        else its index, as `Design.to_frame` numbers the runs. Where a table has inputs' columns
        too, they are checked against the design and dropped.
    y_anchor : array_like, optional
        The output at ``design.anchor``, for a design that has one. In a `y` with run ids it may
        instead come as the last run, as in the design's frame. Without it the weights are
        normalised, which has a small bias. A Series is matched to the columns of `y` by label.

    See Also
    --------
    Integrand.evaluate : Runs a model on a design.
    read_results : Reads the outputs from a CSV or Excel file.
    summarize : Gives the main figures of every output.

    Notes
    -----
    A table's run ids must each occur once, and only the anchor's may be missing. An empty output is
    a failed run, and text among the ids or outputs is an error. The inputs' columns must agree with
    the design to 1% of their range.

    A table without an index or column named ``run`` gets a `RunIdWarning`, since its index may only
    count the rows of a file. Pass ``y.rename_axis("run")`` if it holds the ids, or ``y.to_numpy()``
    if the rows are in order.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(2, rng=0).design(20)
    >>> lhs.Runs(design, design.x.sum(axis=1))
    Runs(1 output on Design(20 points, Latin hypercube; inputs: x0, x1))
    """

    design: Design
    y: Floats
    _at_anchor: AnchorRuns
    #: The labels of the columns of `y`, by which other runs are matched to it. A flat `y` may have
    #: one label, which is only its name.
    _output_labels: Labels | None

    def __init__(self, design: Design, y: ArrayLike, y_anchor: ArrayLike | None = None) -> None:
        check_design(design)
        n, has_anchor = len(design), design.anchor is not None
        outputs, labels, has_ids = read_rows(y, design)
        if has_anchor and has_row_per_run(outputs, n + 1):
            # Only ids may tell the anchor's row, or an array that lost a row would pass unnoticed.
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
        if y_anchor is not None and not has_anchor:
            raise ValueError("`y_anchor` was given, but this design has no anchor. Leave it out.")
        at_anchor = None if y_anchor is None else read_anchor(y_anchor, outputs, labels, design)
        self._set_fields(design, outputs, AnchorRuns(at_anchor, int(at_anchor is not None)), labels)

    def _set_fields(
        self, design: Design, y: Floats, at_anchor: AnchorRuns, labels: Labels | None
    ) -> None:
        if not labels or len(labels) != math.prod(y.shape[1:]):
            labels = None
        elif y.ndim == 1 and str(labels[0]) in design.names:
            labels = None  # a Series that was computed from an input often keeps its name
        fields = vars(self)  # the class is frozen, so they cannot be assigned
        fields.update(design=design, y=read_only(y), _at_anchor=at_anchor, _output_labels=labels)

    @staticmethod
    def from_frame(frame: Any, outputs: str | Sequence[str], inputs: Any = None) -> "Runs":
        """Adopt equally weighted runs that were made elsewhere, in the inputs' own units.

        Parameters
        ----------
        frame : pandas, Polars or Arrow table, or dict of columns
            One run a row. An empty or NaN output marks a failed run.
        outputs : str or list of str
            The columns that hold outputs. ``"curve"`` also stands for ``curve[0]``, ``curve[1]``
            and so on. A single column gives a `y` of shape (n,).
        inputs : Inputs or marginals, optional
            The distribution that the runs were drawn from. Its names pick the columns, and the
            others are ignored. Rows that form a Latin hypercube get its error bar, and engines
            with these inputs can extend the design. Without it, every other column but ``run`` is
            an input with the data's own distribution, and the rows count as independent draws.

        Returns
        -------
        Runs
            They are numbered from 0, in the order of the rows.

        Raises
        ------
        ValueError
            If a column is missing or duplicated, has text among its numbers, or lies outside the
            support of its input.

        Warns
        -----
        BiasWarning
            If the rows plainly do not follow `inputs`. Also if they repeat their points, as with
            several seeds, since each row counts as a draw of its own.

        Notes
        -----
        With `inputs`, 128 rows are enough to notice a shift of about 0.4 standard deviations, or a
        spread that is off by 30%. A bound that was rounded to four digits is accepted.

        Estimators make a finer check of rows that form no hypercube. They widen an interval for
        what uneven or autocorrelated rows do to that estimate, and warn if it is beyond chance.
        Keep the rows in the order in which they were made, or autocorrelation cannot be seen.

        Without `inputs`, plainly dependent columns form one group for `sobol_indices`. The test
        compares ranks, their squares, categories, partial correlations and rare values, so it also
        joins one-hot columns. At 128 rows it finds a correlation of 0.5, but seldom one of 0.25.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> table = {"span": [3.2, 3.9, 3.3, 3.6], "sag": [0.33, 0.59, 0.36, 0.47]}
        >>> lhs.Runs.from_frame(table, "sag", inputs={"span": (3, 4)})
        Runs(1 output (sag) on Design(4 points, Latin hypercube; inputs: span))
        """
        return make_runs(*read_frame(frame, outputs, inputs))

    @property
    def y_anchor(self) -> Floats | None:
        return self._at_anchor.y

    @property
    def output_names(self) -> tuple[str, ...]:
        """The outputs' names: the model's own, or else ``y``, or ``y0``, ``y1`` and so on.

        An output that is an array has one name, and a column of `y` for each of its elements.
        """
        return tuple(columns_by_name(column_names(self)))

    def output_axis(self, output: str) -> Floats:
        """The axis of an output that is a curve, such as its times.

        Parameters
        ----------
        output : str
            The name of a curve that a `Command` read with an ``index``.

        Returns
        -------
        ndarray
            A value for each step of the curve.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> design = lhs.LatinHypercube(1, rng=0).design(2)
        >>> runs = lhs.Runs(design, {"T[time=0]": [90, 80], "T[time=2.5]": [60, 55]})
        >>> runs.output_axis("T")
        array([0. , 2.5])
        """
        labels = column_names(self)
        axis = axis_of([labels[column] for column in output_columns(self, output).flat])
        if axis is None:
            raise ValueError(
                f"The output {output!r} has no axis. A Command keeps one for a curve that it "
                "reads with an `index`."
            )
        return np.array(axis.values)

    def to_frame(self) -> "pd.DataFrame":
        """The design's frame, with a column added for each of the outputs, under their names.

        An array ``curve`` has the columns ``curve[0]``, ``curve[1]`` and so on. A single Series
        stays ``y``. An output's name gains a trailing underscore where an input has that name. The
        anchor is the last row if its output is known; where each slice ran it for a model of its
        own, only the frames of `select_slice` hold them all.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``run``.

        Notes
        -----
        Release 0.1 called all outputs ``y``, or ``y0``, ``y1`` and so on. ``frame["y0"]`` still
        finds such a column, but its heading is the output's name, which matters to methods such as
        ``sort_values``. For the old headings, make the runs from an array.
        """
        columns, ids = columns_and_ids(self)
        names = _output_headings(column_names(self), self.design)
        defaults = _output_headings(_default_names(self.y), self.design)
        # Whichever of an output's two names is not its heading becomes an alias of the other.
        pairs = [*zip(names, defaults, strict=True), *zip(defaults, names, strict=True)]
        aliases = {alias: heading for alias, heading in pairs if alias not in columns}
        return make_frame(columns, ids, aliases)

    def _display(self) -> list[Table | str]:
        return [repr(self), preview(*columns_and_ids(self))]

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
        from ..storage import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Runs":
        """Read the runs in a file that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Runs
            The design with its outputs.

        Raises
        ------
        StorageError
            If the file is damaged, of another kind, or in a later release's format.
        """
        from ..storage import load_runs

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
            The design with its outputs.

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
        new_rows = np.setdiff1d(np.arange(len(design)), rows_of_part(self.design, design))
        k, new_points = len(new_rows), select_rows(design, new_rows)
        new, labels, _ = read_rows(y, new_points)
        if new.shape == (k, 1) and self.y.ndim == 1 and labels and labels == self._output_labels:
            new = new[:, 0]
        if new.shape != (k, *self.y.shape[1:]):
            raise OutputError(
                f"`y` must have shape {(k, *self.y.shape[1:])}, the outputs at the {k} new points "
                f"alone, not {new.shape}.",
                output=y,
                design=new_points,
            )
        if labels is not None and new.ndim > 1:
            new = new[:, match_labels(labels, self._output_labels, "y", "earlier outputs")]
        return Runs.join(design, [self, make_runs(new_points, new, self._output_labels)])

    @staticmethod
    def join(design: Design, parts: Iterable["Runs"]) -> "Runs":
        """Put together the runs on the slices of a design, or on any other parts of it.

        Parameters
        ----------
        design : Design
            The points.
        parts : iterable of Runs
            In any order, and together covering every row. A row that failed in one part may be
            made good in another. Outputs that came with labels are matched by those, in the order
            of the part that has the first run.

        Returns
        -------
        Runs
            The design with its outputs.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> design = lhs.SlicedLHS(2, slices=3, rng=0).design(30)
        >>> days = [design.select_slice(c) for c in range(3)]
        >>> lhs.Runs.join(design, [lhs.Runs(day, day.x.sum(axis=1)) for day in days])
        Runs(1 output on Design(30 points, Latin hypercube, 3 slices; inputs: x0, x1))
        """
        runs, covered = merge_parts(design, align_outputs(as_list_of_runs(parts, "parts"), "parts"))
        if not covered.all():
            labels = design.slices
            where = "" if labels is None else f", in slices {listing(np.unique(labels[~covered]))}"
            lacking = listing(batch_of(design).ids[~covered])
            raise ValueError(f"`parts` lack the runs {lacking}{where}.")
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
            The design with its outputs.
        """
        part, y = self.design.select_slice(index), self.y[self.design.slices == index]
        anchor, at_anchor = self._at_anchor.of_slice(index, contents_of(part).anchor)
        return make_runs(replace_contents(part, anchor=anchor), y, self._output_labels, at_anchor)

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        names = self.output_names
        count = f"{len(names)} outputs" if len(names) > 1 else f"{len(names)} output"
        shown = f" ({listing(names)})" if has_output_names(self) else ""
        return f"Runs({count}{shown} on {self.design!r})"


def check_runs(runs: Any, name: str) -> None:
    if not isinstance(runs, Runs):
        raise TypeError(
            f"`{name}` must be Runs, not {brief(runs)}. Pass `Runs(design, y)`, or the `runs` of "
            "an earlier estimate."
        )


def make_runs(
    design: Design, y: Floats, labels: Labels | None = None, at_anchor: AnchorRuns | None = None
) -> Runs:
    """Return runs from outputs that have been read and checked already. They take over `y`."""
    runs = object.__new__(Runs)
    runs._set_fields(design, np.ascontiguousarray(y), at_anchor or AnchorRuns(), labels)
    return runs


def column_labels_of(runs: Runs) -> Labels | None:
    """Return the labels of the columns of `y`, if it has columns and they came with labels."""
    return runs._output_labels if runs.y.ndim > 1 else None


def labels_or_name_of(runs: Runs) -> Labels | None:
    """Return the labels that `y` came with, or the name of a flat `y`."""
    return runs._output_labels


def has_output_names(runs: Runs) -> bool:
    return are_output_names(runs._output_labels)


def column_names(runs: Runs) -> tuple[str, ...]:
    """Return a name for each column of `y`: the model's, or else ``y0``, ``y1``, ..., or ``y``."""
    return (
        cast(OutputNames, runs._output_labels) if has_output_names(runs) else _default_names(runs.y)
    )


def columns_and_ids(runs: Runs) -> tuple[dict[str, Values], Integers]:
    """Return the columns of inputs and outputs, with any anchor's row last, and the run ids."""
    batch = batch_of(runs.design, with_anchor=runs.y_anchor is not None)
    y = runs.y if runs.y_anchor is None else np.concatenate([runs.y, runs.y_anchor[None]])
    # Programs rely on "y" for the outputs in a Series, whatever its name.
    is_series = runs.y.ndim == 1 and not isinstance(runs._output_labels, OutputNames)
    names = _output_headings(("y",) if is_series else column_names(runs), runs.design)
    outputs = y.reshape(len(y), len(names)).T.copy()
    return batch.columns() | dict(zip(names, outputs, strict=True)), batch.ids


def _default_names(y: Floats) -> tuple[str, ...]:
    return ("y",) if y.ndim == 1 else tuple(f"y{k}" for k in range(y.shape[1]))


def _output_headings(names: Iterable[str], design: Design) -> list[str]:
    """Append underscores to `names` until they differ from the inputs' and from each other."""
    used, headings = {*design.names, RUN_ID}, []
    for name in names:
        while name in used:
            name += "_"
        used.add(name)
        headings.append(name)
    return headings


def output_columns(runs: Runs, output: Any, argument: str = "`output`") -> Integers:
    """Return the columns of the output with this name or position, in that output's shape."""
    return find_output(output, column_names(runs), argument)


def select_outputs(runs: Runs, columns: Integers) -> Runs:
    """Return the runs with only these columns of `y`. A scalar `columns` gives a flat `y`."""
    if runs.y.ndim == 1:
        return runs
    index, labels = columns.ravel() if columns.ndim else columns, runs._output_labels
    label_type: Any = OutputNames if has_output_names(runs) else tuple
    labels = labels and label_type(labels[j] for j in columns.flat)
    at_anchor = runs._at_anchor.map_outputs(lambda y: np.array(y[..., index]))
    return make_runs(runs.design, runs.y[:, index], labels, at_anchor)


def anchor_runs_of(runs: Runs) -> AnchorRuns:
    return runs._at_anchor


def reorder_outputs(order: Labels | None, runs: Runs) -> Runs:
    """Return `runs` with their outputs in this `order`, if they have as many labels."""
    labels = runs._output_labels
    if order is None or labels in (None, order) or runs.y.shape[1:] != (len(order),):
        return runs

    def reorder(y: Floats) -> Floats:
        return np.ascontiguousarray(reorder_columns(order, y, labels))

    return make_runs(runs.design, reorder(runs.y), order, runs._at_anchor.map_outputs(reorder))


def run_anchor_or_spares(runs: Runs, output_at: Callable[[Batch], Floats | None]) -> Iterator[Runs]:
    """Run the anchor, and then its spares, until one gives an output that is no outlier.

    The runs are yielded after each try, so that an interruption loses none. `output_at` returns
    the outputs at a batch of one point, in the order of `runs`, or ``None`` if that run failed.
    """
    anchor = contents_of(runs.design).anchor
    if anchor is None or runs.y_anchor is not None:
        return
    batch = batch_of(runs.design, with_anchor=True).take(np.array([-1]))
    design, at_anchor = runs.design, runs._at_anchor
    for k, point in enumerate([anchor.point, *anchor.spares]):
        at_anchor = replace(at_anchor, spent=at_anchor.spent + 1)
        if (y := output_at(batch._replace(x=point[None]))) is not None:
            design = (
                replace_contents(design, anchor=Anchor(point, anchor.spares[k:])) if k else design
            )
            at_anchor = replace(at_anchor, y=np.array(y))
        yield make_runs(design, runs.y, runs._output_labels, at_anchor)
        if at_anchor.y is not None and not at_anchor.is_outlier(runs.y):
            return


def as_list_of_runs(value: Any, name: str) -> list[Runs]:
    """Return the argument `name`, which holds one `Runs` or several, as a list."""
    parts = list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(part, Runs) for part in parts):
        raise TypeError(f"`{name}` must be Runs, or a list of them, not {brief(value)}.")
    return parts


def align_outputs(
    parts: Sequence[Runs], name: str, report: Callable[[str], object] = warn
) -> list[Runs]:
    """Return `parts` with their labelled outputs in the order of the part that has the first run.

    Labels that contradict that order are refused, and `report` is told of unrelated ones. A part in
    which every run failed loses its labels.
    """
    labelled = [part for part in parts if column_labels_of(part) and not np.isnan(part.y).all()]
    if not labelled:
        return list(parts)
    order = min(labelled, key=lambda part: batch_of(part.design).ids[0])._output_labels or ()
    for labels in dict.fromkeys(part._output_labels or () for part in labelled):
        if len(labels) == len(order):
            strict = OutputNames in (type(labels), type(order))
            match_labels(
                labels, order, name, "outputs of the first runs", strict=strict, report=report
            )
    aligned = []
    for part in parts:
        if part in labelled:
            aligned.append(reorder_outputs(order, part))
        else:
            aligned.append(make_runs(part.design, part.y, None, part._at_anchor))
    return aligned


def output_shape(parts: Sequence[Runs]) -> tuple[int, ...]:
    """Return the shape of one run's outputs. A part in which every run failed does not count."""
    shapes = list(dict.fromkeys(part.y.shape[1:] for part in parts if not np.isnan(part.y).all()))
    if len(shapes) > 1:
        raise ValueError(
            f"Every run must give outputs of one shape, but there are {listing(shapes)}."
        )
    return shapes[0] if shapes else ()


def merge_parts(design: Design, parts: Sequence[Runs]) -> tuple[Runs, Flags]:
    """Return the runs of `parts` on the whole `design`, NaN elsewhere, and the rows covered."""
    check_design(design)
    parts = align_outputs(parts, "parts", report=lambda message: None)
    y = np.full((len(design), *output_shape(parts)), np.nan)
    covered = np.zeros(len(design), dtype=bool)
    for part in parts:
        rows = rows_of_part(part.design, design)
        covered[rows] = True
        if not np.isnan(part.y).all():
            _check_agreement(y[rows], part)
            merge_more_finite_rows(y, rows, part.y)
    labels = next(filter(None, map(labels_or_name_of, parts)), None)
    anchor, sample = contents_of(design).anchor, sample_of(design)
    if anchor is None:
        return make_runs(design, y, labels), covered
    anchored = [
        (part_anchor, part._at_anchor, sample_of(part.design).slice_index)
        for part in parts
        if (part_anchor := contents_of(part.design).anchor) is not None
    ]
    slice_count = len(sample.slice_sizes) if sample.has_all_slices else 0
    anchor, at_anchor = join_anchors(anchor, anchored, y.shape[1:], slice_count)
    return make_runs(replace_contents(design, anchor=anchor), y, labels, at_anchor), covered


def _check_agreement(earlier: Floats, part: Runs) -> None:
    differ = (earlier != part.y).reshape(len(part), -1).any(axis=1)
    if (conflicts := differ & is_finite_row(earlier) & is_finite_row(part.y)).any():
        ids = listing(batch_of(part.design).ids[conflicts])
        raise ValueError(f"Runs {ids} are given twice, with different outputs.")


def check_finite_outputs(runs: Runs, among: Flags | None = None) -> None:
    """Refuse NaN or infinite outputs, in all rows or `among` some. The error carries the runs."""
    has_failed = ~is_finite_row(runs.y)
    rows = np.flatnonzero(has_failed if among is None else has_failed & among)
    if rows.size:
        point = batch_of(runs.design).describe(rows[0])
        anchor = "" if runs.y_anchor is None else ", error.runs.y_anchor"
        repaired = f"Runs(error.runs.design, y{anchor})"
        if runs._at_anchor.by_slice is not None:
            repaired = "Runs.join(error.runs.design, [error.runs, Runs(error.runs.design, y)])"
        raise NonFiniteOutputError(
            f"{rows.size} of {len(runs)} runs gave NaN or infinite outputs, in rows "
            f"{listing(rows)}. Row {rows[0]} has {point}. Leaving them out would bias the result. "
            "All runs are kept in this error's `runs`: repair a copy of `error.runs.y` and pass "
            f"`{repaired}` to `from_runs`. To accept the bias, use "
            "`from_runs(error.runs, drop_failed=True)`.",
            runs=runs,
            rows=rows,
        )
    if runs.y_anchor is not None and not np.isfinite(runs.y_anchor).all():
        run = batch_of(runs.design, with_anchor=True).ids[-1]
        raise NonFiniteOutputError(
            f"The output at the anchor, run {run}, is NaN or infinite. The output at any other "
            "point that is fixed beforehand, such as the inputs' medians, serves as `y_anchor` "
            "too. Without one, `Runs(error.runs.design, error.runs.y)` has a small bias.",
            runs=runs,
            rows=np.array([len(runs)]),
        )


def without_failed(runs: Runs) -> Runs:
    """Return the runs that did not fail, reweighted to sum to one and marked as biased."""
    rows = np.flatnonzero(is_finite_row(runs.y))
    if len(rows) == len(runs):
        return runs
    slices = runs.design.slices
    if not rows.size or (slices is not None and set(slices[rows]) != set(slices)):
        whole = "All runs" if not rows.size else "All runs of a slice"
        raise ValueError(f"{whole} failed, so none of them are left to estimate from.")
    bias = ObservedBias(
        f"{len(runs) - len(rows)} of its {len(runs)} runs failed and were dropped, which may be "
        "those with extreme outputs"
    )
    return make_runs(select_survivors(runs.design, rows, bias), runs.y[rows], runs._output_labels)
