"""Reading the arguments `observed` and `noise`, and matching them to the outputs of the runs."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..._arrays import Flags, Floats, Integers
from ..._checks import brief, check_floats, listing, suggestion
from ..._labels import (
    Labels,
    are_default_labels,
    are_names,
    by_label,
    default_label_order,
    match_labels,
    read_labelled,
)
from ...design import (
    Runs,
    as_record,
    axis_of,
    column_names,
    columns_by_name,
    has_output_names,
    is_finite_row,
    iter_named_values,
    labels_or_name_of,
    output_columns,
)
from ...targets import Measurements

#: The name under which an array stands for all of a run's outputs.
_UNNAMED = ""


class _MeasuredOutput(NamedTuple):
    """The measurements of one output, with NaN for gaps, and the index of any Series."""

    values: Floats
    labels: Labels | None


class Observed:
    """The arguments `observed` and `noise`, checked as far as possible before the first run."""

    def __init__(self, observed: Any, noise: Any) -> None:
        named = _split_by_name(observed, "observed") or {_UNNAMED: observed}
        self._measured = {
            name: _read_output(value, _argument_name("observed", name))
            for name, value in named.items()
        }
        values = np.concatenate([output.values.ravel() for output in self._measured.values()])
        self._is_measured = ~np.isnan(values)
        if np.isinf(values).any() or not self._is_measured.any():
            raise ValueError(
                "`observed` must hold at least one finite number, and NaN for what was not "
                f"measured, not {brief(observed)}."
            )
        self._values = values[self._is_measured]
        self._noise = None if noise is None else self._read_noise(noise)
        self._factors = (
            None if self._noise is None else _factorise_noise(self._noise, self._is_measured)
        )

    @property
    def names(self) -> list[str]:
        return [name for name in self._measured if name != _UNNAMED]

    @property
    def digest(self) -> str:
        """A short hash of the measurements and their noise, by which a checkpoint knows them."""
        labels = [(name, output.labels) for name, output in self._measured.items()]
        digest = hashlib.sha256(repr(labels).encode())
        for numbers in self._is_measured, self._values, self._noise:
            digest.update(b"" if numbers is None else numbers.tobytes())
        return digest.hexdigest()[:12]

    def check_names(self, outputs: list[str]) -> None:
        """Refuse a name that is neither one of the `outputs` nor an element of one."""
        for name in self.names:
            if name not in outputs and name.partition("[")[0] not in outputs:
                raise ValueError(
                    f"`observed` names {name!r}, but the outputs are {listing(outputs)}."
                    + suggestion(name, outputs)
                )

    def matched(self, runs: Runs) -> tuple[Integers, Measurements]:
        """Return the column of `runs.y` that each measurement is of, and the measurements."""
        columns = np.concatenate([_match_columns(runs, *pair) for pair in self._measured.items()])
        columns, labels = columns[self._is_measured], column_names(runs)
        if (counts := np.bincount(columns)).max() > 1:
            raise ValueError(f"`observed` gives the output {labels[counts.argmax()]!r} twice.")
        by_name = columns_by_name(labels)
        if not (has_output_names(runs) or self.names):
            by_name = {"y": np.arange(len(labels))}
        places = {name: np.flatnonzero(np.isin(columns, part)) for name, part in by_name.items()}
        # In the order of a curve's steps, along which residuals are tested for a pattern.
        outputs = {
            name: part[columns[part].argsort()] for name, part in places.items() if part.size
        }
        if self._factors is None:
            y = runs.y.reshape(len(runs), -1)[np.ix_(is_finite_row(runs.y), columns)]
            return columns, Measurements.with_unknown_noise(self._values, outputs, y)
        return columns, Measurements(self._values, outputs, *self._factors)

    def _read_noise(self, noise: Any) -> Floats:
        """Return a standard deviation for each value of `observed`, or a covariance matrix."""
        size = len(self._is_measured)
        is_matrix = size > 1 and getattr(noise, "shape", None) == (size, size)
        if is_matrix or (named := _split_by_name(noise, "noise")) is None:
            output = self._measured.get(_UNNAMED) or self._joined_outputs()
            return _read_output_noise(output, noise, "noise")
        if unknown := [name for name in named if name not in self.names]:
            raise ValueError(
                f"`noise` names {unknown[0]!r}, but `observed` names "
                f"{listing(self.names) or 'no outputs'}.{suggestion(unknown[0], self.names)}"
            )
        parts = []
        for name, output in self._measured.items():
            if name not in named and not np.isnan(output.values).all():
                raise ValueError(
                    f"`noise` lacks the output {name!r}. Give the noise of every measured output, "
                    "or pass `noise=None` to infer all of it."
                )
            parts.append(
                _read_output_noise(output, named.get(name, np.nan), _argument_name("noise", name))
            )
        if all(part.ndim == 1 for part in parts):
            return np.concatenate(parts)
        # The sign is kept, so that a negative deviation is still refused.
        blocks = [part if part.ndim == 2 else np.diag(part * abs(part)) for part in parts]
        return block_diag(*blocks)

    def _joined_outputs(self) -> _MeasuredOutput:
        """Return a stand-in for all outputs together, for a `noise` that is not split by name."""
        first, *others = self._measured.values()
        if not others and first.values.ndim:
            return first
        labels = [
            f"{name}[{k}]" if output.values.ndim else name
            for name, output in self._measured.items()
            for k in range(output.values.size)
        ]
        return _MeasuredOutput(np.zeros(len(labels)), tuple(labels))


def _argument_name(argument: str, name: str) -> str:
    return argument if name == _UNNAMED else f"{argument}[{name!r}]"


def _split_by_name(value: Any, argument: str) -> dict[str, Any] | None:
    """Return a dict, a frame, a record or a Series of names as a dict, and else ``None``."""
    record = as_record(value, one_run=True)
    if record is None and (table := read_labelled(value, argument)) is not None:
        if table.columns is None and are_names(table.labels):
            record = dict(zip(table.labels, table.data[0], strict=True))
        elif table.columns is not None:
            record = dict(value.items())  # a frame of curves, whose index is their axis
    if isinstance(value, Mapping) and not value:
        raise ValueError(f"`{argument}` is empty. It needs an entry for each measured output.")
    if record is None:
        return None
    named: dict[str, Any] = {}
    for key, part in record.items():
        # Only nested dicts are flattened: `iter_named_values` would sort a Series, or take a
        # matrix apart.
        named |= (
            dict(iter_named_values({key: part}, True))
            if isinstance(part, Mapping)
            else {str(key): part}
        )
    return named


def _read_output(value: Any, argument: str) -> _MeasuredOutput:
    table = read_labelled(value, argument)
    if table is None:
        return _MeasuredOutput(_as_floats(value, argument), None)
    if table.columns is not None:
        raise TypeError(f"`{argument}` must be a number, an array or a Series, not a table.")
    return _MeasuredOutput(_as_floats(table.array(), argument), table.labels)


def _as_floats(value: Any, argument: str) -> Floats:
    numbers = check_floats(value, argument)
    if np.ma.is_masked(value):
        numbers[np.ma.getmaskarray(value)] = np.nan
    return numbers


def _read_output_noise(output: _MeasuredOutput, noise: Any, argument: str) -> Floats:
    """Return the standard deviations or the covariance matrix of one output, in its order."""
    size, noun = output.values.size, "labels of `observed`"
    if (table := read_labelled(noise, argument)) is not None:
        labels, is_frame = output.labels or range(size), table.columns is not None
        noise = by_label(noise, labels, argument, noun)
        if is_frame and table.index is not None and not are_default_labels(tuple(table.index)):
            noise = noise[match_labels(table.index, labels, f"{argument}.index", noun)]
        elif is_frame and len(noise) == size:  # its rows are in its columns' order
            noise = noise[match_labels(table.labels, labels, argument, noun, report=str)]
    numbers = _as_floats(noise, argument)
    if numbers.shape in ((), output.values.shape, (size,)):
        return np.broadcast_to(numbers.ravel(), size)
    if numbers.shape != (size, size):
        raise ValueError(
            f"`{argument}` must be one standard deviation, one for each of the {size} values of "
            f"`observed`, or a {size} by {size} covariance matrix, not shape {numbers.shape}."
        )
    return numbers


def _factorise_noise(noise: Floats, is_measured: Flags) -> tuple[Floats, Floats | None]:
    """Return the standard deviations of the measured values, and `Measurements.whitening`."""
    noise = noise[np.ix_(*[is_measured] * noise.ndim)]
    diagonal = noise if noise.ndim == 1 else noise.diagonal()
    if not (np.isfinite(noise).all() and (diagonal > 0).all()):
        raise ValueError(
            "`noise` must be finite and above 0 for every measured value. Even an exact "
            "measurement needs a tolerance, since no model matches it exactly."
        )
    if noise.ndim == 1:
        return noise, None
    deviations = np.sqrt(diagonal)
    correlations = noise / np.outer(deviations, deviations)
    is_asymmetric = abs(correlations - correlations.T).max() > 1e-6
    if is_asymmetric or np.linalg.eigvalsh(correlations)[0] < 1e-12:
        raise ValueError(
            "A covariance matrix in `noise` must be symmetric and positive definite. If it states "
            "only a smooth error, add the variance of the measurements to its diagonal."
        )
    cholesky = np.linalg.cholesky(correlations)
    return deviations, solve_triangular(cholesky, np.eye(len(cholesky)), lower=True)


def _match_columns(runs: Runs, name: str, output: _MeasuredOutput) -> Integers:
    """Return the column of `runs.y` for each value of the measured `output` with this `name`."""
    argument, labels = _argument_name("observed", name), column_names(runs)
    columns = np.arange(len(labels)) if name == _UNNAMED else output_columns(runs, name, argument)
    (values, index), axis = output, axis_of([labels[column] for column in columns.flat])
    # A Series is matched to a curve's axis, and may hold only some of its steps.
    if index is not None and axis is not None and not _is_default_index(index, axis.values):
        return columns[_match_steps(index, np.array(axis.values), argument)]
    steps = [] if axis is None else list(axis.values)
    if steps != sorted(steps) and set(index or ()) == set(steps):
        raise ValueError(
            f"The index of `{argument}` may count its rows, or name the curve's steps, which are "
            "in another order. Make it floats for the steps, or pass `.to_numpy()`."
        )
    if values.squeeze().shape != columns.squeeze().shape:
        raise ValueError(
            f"`{argument}` has shape {values.shape}, but one run gives shape "
            f"{columns.shape}. Put NaN where nothing was measured, or name only the measured "
            "outputs in a dict."
        )
    if index is None:
        return columns.ravel()
    # Without an axis, an index must name the outputs, or number them, or at least rise.
    if name == _UNNAMED and not has_output_names(runs) and labels_or_name_of(runs):
        return np.argsort(match_labels(index, labels_or_name_of(runs), argument, "outputs"))
    if (places := default_label_order(index)) is not None:
        return columns.ravel()[np.argsort(places)]
    if (np.argsort(index, kind="stable") != np.arange(columns.size)).any():
        raise ValueError(
            f"`{argument}` has an index that does not rise, and the runs have no axis to match it "
            "to. Pass `.sort_index()`, or `.to_numpy()` if it is in the order of the outputs."
        )
    return columns.ravel()


def _is_default_index(labels: Labels, axis: tuple[float, ...]) -> bool:
    """Return whether the index is 0, 1, 2, ... over a whole curve, as a Series has by default."""
    are_integers = all(type(label) is int for label in labels)
    return len(labels) == len(axis) and are_integers and are_default_labels(labels)


def _match_steps(labels: Labels, axis: Floats, argument: str) -> Integers:
    """Return the step of a curve that lies at each of the `labels` on its `axis`."""
    places = check_floats(labels, f"{argument}.index")
    steps = abs(places[:, None] - axis).argmin(axis=1)
    if (is_off := abs(axis[steps] - places) > 1e-9 * abs(axis).max()).any():
        raise ValueError(
            f"`{argument}` is indexed by {listing(places[is_off])}, where the curve has no step; "
            f"its steps are {listing(axis)}. Have the model give the curve where it was measured."
        )
    return steps
