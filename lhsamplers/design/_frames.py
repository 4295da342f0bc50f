"""`Runs.from_frame`: runs that were made elsewhere, from a table of their inputs and outputs.

A table gives ``x``, from which ``u`` and ``z`` are recovered. A discrete value stands for a whole
interval of ``u``, in which a point is placed at random, with a fixed seed.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import brief, listing, suggestion
from .._exceptions import BiasWarning, warn
from .._labels import (
    are_default_labels,
    locate_labels,
    match_labels,
    normalised_label,
    read_labelled,
)
from .._tables import RUN_ID
from .._unit_cube import open_cube, place_in_cells
from ..inputs import (
    Inputs,
    Transform,
    as_inputs,
    is_constant,
    locate,
    numeric_inputs,
    stack_columns,
)
from ._adoption import adopted_sample_with_inputs, codes_and_counts, repeated_points, unknown_sample
from ._design import Contents, Design
from ._kinds import ObservedBias
from ._outputs import OutputNames, columns_by_name
from ._returned_table import parse_float
from ._sample import Sample

# Rounding may have moved a Latin point out of its cell by this fraction of the cell. That is
# allowed from 20 rows on, where only one random column in a million then passes for Latin.
_ROUNDING_TOLERANCE, _MIN_ROWS_FOR_TOLERANCE = 0.1, 20
# A column of numbers counts as discrete if its distinct values are under this share of its rows.
_MAX_CATEGORY_SHARE = 0.25
_MIN_ROWS_TO_JUDGE = 8


def read_frame(frame: Any, outputs: Any, inputs: Any) -> tuple[Design, Floats, OutputNames]:
    """Return the design, the outputs and their labels, from the arguments of `Runs.from_frame`."""
    columns = _named_columns(frame)
    labels = _output_labels(outputs, tuple(columns))
    y = np.column_stack([_as_numeric(label, columns.pop(label)) for label in labels]).astype(float)
    if inputs is None:
        design = _empirical_design(columns)
    else:
        inputs = as_inputs(inputs)
        if both := [name for name in inputs.names if name in labels]:
            raise ValueError(f"`outputs` names {listing(both)}, which `inputs` names too.")
        design = _design_with_inputs(inputs, columns)
    return design, y[:, 0] if len(labels) == 1 else y, OutputNames(labels)


def _named_columns(frame: Any) -> dict[str, Values]:
    table = read_labelled(frame, "frame")
    if table is None or table.columns is None:
        raise TypeError(
            "`frame` must be a pandas, Polars or Arrow table, or a dict of columns, not "
            f"{brief(frame)}."
        )
    labels = list(map(str, table.labels))
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(
            f"`frame` has duplicated columns: {listing(repeated)}. Drop or rename the repeats."
        )
    if not labels or len(table.data[0]) == 0:
        raise ValueError("`frame` is empty: it has no rows, or no columns.")
    return dict(zip(labels, table.data, strict=True))


def _output_labels(outputs: Any, labels: tuple[str, ...]) -> list[str]:
    """Return the labels that `outputs` names. The name of an array stands for all its columns."""
    names = [outputs] if isinstance(outputs, (str, int)) else outputs
    if not np.iterable(names) or not all(isinstance(name, (str, int)) for name in names):
        raise TypeError(
            f"`outputs` must be the name of a column of `frame`, or a list of them, not "
            f"{brief(outputs)}."
        )
    arrays, selected = columns_by_name(labels), []
    for name in map(str, names):
        (position,) = locate_labels((name,), labels)
        if position is not None:
            selected.append(labels[position])
        elif name in arrays:
            selected += [labels[j] for j in arrays[name].flat]
        else:
            raise ValueError(
                f"The output {name!r} is missing from `frame`, whose columns are "
                f"{listing(labels)}.{suggestion(name, labels)}"
            )
    if not selected or len(set(selected)) < len(selected):
        raise ValueError(
            f"`outputs` must name at least one column, and none twice, not {brief(outputs)}."
        )
    return selected


def _cell_as_number(cell: Any) -> float | None:
    return np.nan if isinstance(cell, str) and not cell.strip() else parse_float(cell)


def _as_numeric(label: str, column: Values) -> Values:
    """Return `column` as numbers. They may be written as text, and an empty cell is NaN."""
    if column.dtype.kind in "biuf":
        return column
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {label!r} of `frame` holds {column.dtype}, not real numbers. Convert it to "
            "numbers, or drop it."
        )
    numbers = list(map(_cell_as_number, column.tolist()))
    if rows := [row for row, number in enumerate(numbers) if number is None]:
        raise ValueError(
            f"Column {label!r} of `frame` should hold numbers, but has text in rows "
            f"{listing(rows)}: row {rows[0]} has {brief(column.tolist()[rows[0]])}. Correct those "
            "cells. The output of a failed run should be empty or NaN."
        )
    return np.array(numbers)


def _check_input_column(label: str, column: Values, is_numeric: bool) -> Values:
    column = _as_numeric(label, column) if is_numeric else column
    missing = ~np.isfinite(column) if column.dtype.kind == "f" else column != column
    if (rows := np.flatnonzero(missing)).size:
        raise ValueError(
            f"The input {label!r} is missing or infinite in rows {listing(rows)} of `frame`. Fill "
            "those cells, or drop the rows if they are no runs."
        )
    return column


def _design_with_inputs(inputs: Inputs, columns: dict[str, Values]) -> Design:
    """Return the design of a table whose rows were drawn from `inputs`."""
    transform, rng = Transform(inputs, inputs.d), np.random.default_rng(0)
    raw = _columns_of_inputs(transform, columns)
    checked = list(map(_check_input_column, inputs.names, raw, numeric_inputs(inputs)))
    located = locate(inputs, checked, "frame")
    x_columns = [column.x for column in located]
    transform.check_feasible(stack_columns(x_columns, len(raw[0])), "frame")

    # Each value has an interval of u, from `low` to `high`. For continuous inputs it is a point.
    low = np.column_stack([column.low for column in located])
    high = np.column_stack([column.high for column in located])
    u = open_cube(low + rng.random(low.shape) * (high - low))
    z = transform.to_independent(u)

    # Turn these into intervals of z: the same for an independent input, a point under a copula, and
    # all of (0, 1) for a constant. Look for a Latin hypercube within them, since the random u of a
    # discrete input would hide that the rows are one.
    uncertain_columns: list[int] = []
    for block in transform.blocks:
        if (high - low > 1e-9)[:, block.columns].any():  # the random u of a discrete input enters z
            uncertain_columns += list(block.columns)
        low[:, block.columns] = high[:, block.columns] = z[:, block.columns]
    constants = [j for j, steps in enumerate(transform.steps()) if is_constant(steps)]
    low[:, constants], high[:, constants] = 0, 1
    if transform.region is None and (latin := _latin_points_between(low, high, rng)) is not None:
        z, u = latin, transform.apply_copulas(latin)
    sample = adopted_sample_with_inputs(z, u, transform, uncertain_columns)
    return _assemble(sample, x_columns, u if transform.has_marginals else None, transform)


def _columns_of_inputs(transform: Transform, columns: dict[str, Values]) -> list[Values]:
    """Return the column of each input. Other columns are ignored, and a constant needs none."""
    names, labels = transform.names, tuple(columns)
    positions = locate_labels(labels, names)
    if are_default_labels(names) and set(positions) - {None} != set(range(len(names))):
        # Inputs without names take the table's columns in order, if there are just enough.
        others = [label for label in labels if normalised_label(label) != RUN_ID]
        if len(others) == len(names):
            return [columns[others[j]] for j in match_labels(others, names, "frame")]
    counts = Counter(j for j in positions if j is not None)
    if repeated := [names[j] for j, count in counts.items() if count > 1]:
        raise ValueError(f"`frame` has duplicated columns for the inputs {listing(repeated)}.")
    by_input = dict(zip(positions, columns.values(), strict=True))
    for j, marginal in enumerate(transform.typical_marginals()):
        if j not in by_input and is_constant(marginal.steps) and columns:
            by_input[j] = marginal.quantile(np.full(len(columns[labels[0]]), 0.5))
    if missing := [name for j, name in enumerate(names) if j not in by_input]:
        raise ValueError(
            f"The inputs {listing(missing)} are missing from `frame`, whose other columns are "
            f"{listing(labels) or 'none'}.{suggestion(missing[0], labels)}"
        )
    return [by_input[j] for j in range(len(names))]


def _ranks(values: Floats, rng: np.random.Generator) -> Values:
    """Return the ranks within each column, from 0, with ties in a random order."""
    return np.lexsort([rng.random(values.shape), values], axis=0).argsort(axis=0)


def _latin_points_between(low: Floats, high: Floats, rng: np.random.Generator) -> Floats | None:
    """Return a Latin hypercube with each value between its `low` and `high`, if there is one."""
    n, cells = len(low), _ranks(low, rng)
    # On this scale, the cell that a value must lie in by its rank goes from 0 to 1.
    start, end = n * low - cells, n * high - cells
    # A single point may miss its cell by rounding. An interval must do more than touch it.
    rounding = _ROUNDING_TOLERANCE if n >= _MIN_ROWS_FOR_TOLERANCE else 0
    tolerance = np.where(end - start < 1e-6, rounding + 1e-9, -1e-9)
    if ((start > 1 + tolerance) | (end < -tolerance)).any():
        return None
    start, end = start.clip(0, 1), end.clip(0, 1)
    return place_in_cells(cells + 1, 1 - start - rng.random(low.shape) * (end - start), n)


def _empirical_design(columns: dict[str, Values]) -> Design:
    """Return the design in which every column but the run ids is an input, with ranks for ``z``."""
    names = tuple(label for label in columns if normalised_label(label) != RUN_ID)
    if not names:
        raise ValueError("`frame` has no columns but the outputs, so there are no inputs.")
    x_columns = [_empirical_column(name, columns[name]) for name in names]
    n, rng = len(x_columns[0]), np.random.default_rng(0)
    codes, steps = np.empty((n, len(names))), []
    for j, x in enumerate(x_columns):
        codes[:, j], counts = codes_and_counts(x)
        edges = counts.cumsum()[:-1] / n
        steps.append(edges if len(edges) < _MAX_CATEGORY_SHARE * n or x.dtype == object else None)
    z = place_in_cells(_ranks(codes, rng) + 1, rng.random(codes.shape), n)
    sample = replace(unknown_sample(z, names, tuple(steps)), empirical=True)
    return _assemble(sample, x_columns, z, Transform(None, len(names)))


def _empirical_column(name: str, column: Values) -> Values:
    """Return the column of an input whose distribution is not stated, as numbers or categories.

    Text is read as numbers if all its distinct entries are different numbers, or many and most of
    them are. So "1, 2, 3, more" are categories, and so are the codes "01" and "1".
    """
    n, is_numeric = len(column), column.dtype.kind not in "OUST"
    if not is_numeric:
        texts = set(map(str, column.tolist()))
        count = len(set(map(_cell_as_number, texts)) - {None})
        is_numeric = count == len(texts) or count > max(len(texts) / 2, _MIN_ROWS_TO_JUDGE)
    x = _check_input_column(name, column, is_numeric)
    if not is_numeric:
        x = x.astype(object)
        text_count = len(codes_and_counts(x)[1])
        if n >= _MIN_ROWS_TO_JUDGE and text_count > n / 2:
            raise ValueError(
                f"Column {name!r} of `frame` has {text_count} different texts in {n} rows, such as "
                f"{brief(x[0])}, which are too many for categories. If they are numbers, convert "
                "them. If they are ids or remarks, drop the column, or name the inputs with "
                "`inputs`."
            )
    elif n >= _MIN_ROWS_TO_JUDGE and x.dtype.kind in "iu" and (np.diff(x) == 1).all():
        warn(
            f"Column {name!r} of `frame` only counts the rows, but is taken for an input. If it is "
            "none, drop it."
        )
    return x


def _assemble(
    sample: Sample, columns: list[Values], u: Floats | None, transform: Transform
) -> Design:
    """Return the design that has these `columns` for ``x``, and warn if its points repeat."""
    x = stack_columns(columns, len(sample))
    if (points := repeated_points(columns)) is not None:
        finding = f"its {len(x)} rows hold only {points.max() + 1} distinct points"
        warn(
            f"The intervals from `frame` may be too short: {finding}, but each row counts as a "
            "draw of its own. Keep one row for each point, with the mean output if they differ.",
            BiasWarning,
        )
        sample = replace(sample, biases=(*sample.biases, ObservedBias(finding)))
    return Design(Contents(sample, x, u, tuple(column.dtype.name for column in columns)), transform)
