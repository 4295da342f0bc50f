"""Runs that were made elsewhere, from a table of their inputs and outputs in their own units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import brief, listing, suggestion
from .._exceptions import BiasWarning, warn
from .._labels import as_typed, counts_up, find, match, read_labelled
from .._tables import RUN_ID
from .._unit_cube import open_cube, place_in_cells
from ..inputs import (
    Inputs,
    Located,
    Transform,
    as_inputs,
    is_constant,
    locate,
    side_by_side,
    takes_numbers,
)
from ._adoption import adopted_sample_with_inputs
from ._design import Contents, Design
from ._kinds import Finding, Unknown
from ._named_outputs import Names, columns_by_name
from ._repeats import repeated_points
from ._sample import Sample

# Rounding may have moved a Latin point this part of a cell out of it. From this many rows on, one
# random column in a million passes for Latin even so.
_ROUNDING_TOLERANCE, _MIN_ROWS_FOR_TOLERANCE = 0.1, 20
# A column with more distinct values than this part of its rows holds no categories.
_MAX_CATEGORY_SHARE = 0.25
_MIN_ROWS_TO_JUDGE = 8


def read_frame(frame: Any, outputs: Any, inputs: Any) -> tuple[Design, Floats, Names]:
    """The design, the outputs, and their labels."""
    columns = _named_columns(frame)
    labels = _output_labels(outputs, list(columns))
    y = np.column_stack([_numeric_column(label, columns[label]) for label in labels]).astype(
        np.float64
    )
    other_columns = {label: column for label, column in columns.items() if label not in labels}
    if inputs is None:
        design = _empirical_design(other_columns)
    else:
        inputs = as_inputs(inputs)
        if both := [name for name in inputs.names if name in labels]:
            raise ValueError(f"`outputs` names {listing(both)}, which `inputs` names too.")
        design = _design_with_inputs(inputs, other_columns)
    return design, y[:, 0] if len(labels) == 1 else y, Names(labels)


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


def _output_labels(outputs: Any, labels: list[str]) -> list[str]:
    """The name of an array stands for all its columns."""
    names = [outputs] if isinstance(outputs, (str, int)) else outputs
    if not np.iterable(names) or not all(
        isinstance(name_or_number, (str, int)) for name_or_number in names
    ):
        raise TypeError(
            f"`outputs` must be the name of a column of `frame`, or a list of them, not "
            f"{brief(outputs)}."
        )
    arrays, selected = columns_by_name(tuple(labels)), []
    for name in map(str, names):
        (position,) = find((name,), tuple(labels))
        if position is None and name not in arrays:
            raise ValueError(
                f"The output {name!r} is missing from `frame`, whose columns are "
                f"{listing(labels)}.{suggestion(name, labels)}"
            )
        selected += [labels[j] for j in (arrays[name].flat if position is None else [position])]
    if not selected or len(set(selected)) < len(selected):
        raise ValueError(
            f"`outputs` must name at least one column, and none twice, not {brief(outputs)}."
        )
    return selected


def _as_number(value: Any) -> float | None:
    try:
        return np.nan if isinstance(value, str) and not value.strip() else float(value)
    except (TypeError, ValueError):
        return None


def _numeric_column(label: str, column: Values) -> Values:
    """Numbers that are written as text will do, and an empty cell is NaN."""
    if column.dtype.kind in "biuf":
        return column
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {label!r} of `frame` holds {column.dtype}, not real numbers. Convert it to "
            "numbers, or drop it."
        )
    numbers = list(map(_as_number, column.tolist()))
    if rows := [row for row, number in enumerate(numbers) if number is None]:
        raise ValueError(
            f"Column {label!r} of `frame` should hold numbers, but has text in rows "
            f"{listing(rows)}: row {rows[0]} has {brief(column.tolist()[rows[0]])}. Correct those "
            "cells. The output of a failed run should be empty or NaN."
        )
    return np.array(numbers)


def _input_column(label: str, column: Values, numeric: bool) -> Values:
    column = _numeric_column(label, column) if numeric else column
    missing = ~np.isfinite(column) if column.dtype.kind == "f" else column != column
    if (rows := np.flatnonzero(missing)).size:
        raise ValueError(
            f"The input {label!r} is missing or infinite in rows {listing(rows)} of `frame`. Fill "
            "those cells, or drop the rows if they are no runs."
        )
    return column


def _design_with_inputs(inputs: Inputs, columns: dict[str, Values]) -> Design:
    transform, rng = Transform(inputs, inputs.d), np.random.default_rng(0)
    input_columns = zip(
        inputs.names, _columns_of_inputs(transform, columns), takes_numbers(inputs), strict=True
    )
    located = locate(inputs, [_input_column(*column) for column in input_columns], "frame")
    low, high = (np.column_stack([column[side] for column in located]) for side in (1, 2))
    u = open_cube(low + rng.random(low.shape) * (high - low))
    transform.check_feasible(side_by_side([column.x for column in located], len(u)), "frame")
    z = transform.decoupled(u)
    coupled_columns = [j for block in transform.blocks for j in block.columns]
    discrete_blocks = [
        column for column in transform.blocks if (high - low > 1e-9)[:, column.columns].any()
    ]
    low[:, coupled_columns] = high[:, coupled_columns] = z[:, coupled_columns]
    constants = [j for j, steps in enumerate(transform.steps()) if is_constant(steps)]
    low[:, constants], high[:, constants] = 0, 1
    if transform.region is None and (latin := _latin_points_between(low, high, rng)) is not None:
        z, u = latin, transform.coupled(latin)
    # Within a step of a discrete input, the data do not tell where the copula was.
    untestable = [j for block in discrete_blocks for j in block.columns]
    sample = adopted_sample_with_inputs(z, u, transform, untestable)
    return _assemble_from_columns(
        sample, located, u if transform.has_marginals else None, transform
    )


def _columns_of_inputs(transform: Transform, columns: dict[str, Values]) -> list[Values]:
    """The column of each input. Others are ignored, and a constant needs none."""
    names, labels, arrays = transform.names, tuple(columns), list(columns.values())
    positions = find(labels, names)
    if counts_up(names) and set(positions) != {*range(len(names)), *set(positions) & {None}}:
        without_ids = [j for j, label in enumerate(labels) if as_typed(label) != RUN_ID]
        if len(without_ids) == len(names):
            return [
                arrays[without_ids[j]]
                for j in match([labels[j] for j in without_ids], names, "frame")
            ]
    if repeated := [
        names[j] for j, count in Counter(positions).items() if count > 1 and j is not None
    ]:
        raise ValueError(f"`frame` has duplicated columns for the inputs {listing(repeated)}.")
    by_input = dict(zip(positions, arrays, strict=True))
    for j, marginal in enumerate(transform.typical_marginals()):
        if j not in by_input and is_constant(marginal.steps) and arrays:
            by_input[j] = marginal.quantile(np.full(len(arrays[0]), 0.5))
    if missing := [name for j, name in enumerate(names) if j not in by_input]:
        raise ValueError(
            f"The inputs {listing(missing)} are missing from `frame`, whose other columns are "
            f"{listing(labels) or 'none'}.{suggestion(missing[0], labels)}"
        )
    return [by_input[j] for j in range(len(names))]


def _ranks(low: Floats, rng: np.random.Generator) -> Values:
    """Within each column, with ties in a random order."""
    return np.lexsort([rng.random(low.shape), low], axis=0).argsort(axis=0)


def _latin_points_between(low: Floats, high: Floats, rng: np.random.Generator) -> Floats | None:
    """Latin points between these limits, if there are any."""
    n, cells = len(low), _ranks(low, rng)
    start, end = n * low - cells, n * high - cells
    tolerance = np.where(
        end - start < 1e-6, _ROUNDING_TOLERANCE * (n >= _MIN_ROWS_FOR_TOLERANCE) + 1e-9, -1e-9
    )
    if ((start > 1 + tolerance) | (end < -tolerance)).any():
        return None
    start, end = start.clip(0, 1), end.clip(0, 1)
    return place_in_cells(cells + 1, 1 - start - rng.random(low.shape) * (end - start), n)


def _empirical_design(columns: dict[str, Values]) -> Design:
    """All other columns are inputs, and ``z`` holds their ranks."""
    names = tuple(label for label in columns if as_typed(label) != RUN_ID)
    if not names:
        raise ValueError("`frame` has no columns but the outputs, so there are no inputs.")
    located = [_locate_empirically(name, columns[name]) for name in names]
    low = np.column_stack([values.low for values in located])
    n, rng = len(low), np.random.default_rng(0)
    z = place_in_cells(_ranks(low, rng) + 1, rng.random(low.shape), n)
    edges = [np.unique(values)[1:] for values in low.T]
    steps = tuple(
        values if len(values) < _MAX_CATEGORY_SHARE * n or column.x.dtype == object else None
        for values, column in zip(edges, located, strict=True)
    )
    weights = np.ones(n) / n
    sample = Sample(
        z=z, weights=weights, names=names, steps=steps, kind=Unknown(), adopted=True, empirical=True
    )
    return _assemble_from_columns(sample, located, z, Transform(None, len(names)))


def _locate_empirically(name: str, column: Values) -> Located:
    """A column is numeric if most of its distinct entries are, as "1, 2, 3, more" are not."""
    n, numeric = len(column), column.dtype.kind not in "OUST"
    if not numeric:
        texts = set(map(str, column.tolist()))
        count = len(set(map(_as_number, texts)) - {None})  # the codes "01" and "1" are two
        numeric = count == len(texts) or count > max(len(texts) / 2, _MIN_ROWS_TO_JUDGE)
    x = _input_column(name, column, numeric)
    x = x if numeric else x.astype(object)
    _, codes, counts = np.unique(x if numeric else x.astype(str), False, True, True)
    if n >= _MIN_ROWS_TO_JUDGE and not numeric and len(counts) > n / 2:
        raise ValueError(
            f"Column {name!r} of `frame` has {len(counts)} different texts in {n} rows, such as "
            f"{brief(x[0])}, which are too many for categories. If they are numbers, convert them. "
            "If they are ids or remarks, drop the column, or name the inputs with `inputs`."
        )
    if n >= _MIN_ROWS_TO_JUDGE and x.dtype.kind in "iu" and (np.diff(x) == 1).all():
        warn(
            f"Column {name!r} of `frame` only counts the rows, but is taken for an input. If it is "
            "none, drop it."
        )
    edges = np.append(0, counts.cumsum()) / n
    return Located(x, edges[codes], edges[codes + 1])


def _assemble_from_columns(
    sample: Sample, located: Sequence[Located], u: Floats | None, transform: Transform
) -> Design:
    x = side_by_side([column.x for column in located], len(sample))
    if (points := repeated_points([column.x for column in located])) is not None:
        finding = f"its {len(x)} rows hold only {points.max() + 1} distinct points"
        warn(
            f"The intervals from `frame` may be too short: {finding}, but each row counts as a "
            "draw of its own. Keep one row for each point, with the mean output if they differ.",
            BiasWarning,
        )
        sample = replace(sample, biases=(*sample.biases, Finding(finding)))
    return Design(
        Contents(sample, x, u, tuple(column.x.dtype.name for column in located)), transform
    )
