"""`Estimate`, and the functions that make one, read its numbers and change it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.special import ndtri, stdtrit

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays
from .._checks import listing
from .._tables import ShownAsTables, Table, abridged_range, labelled_frame
from ..design import (
    Runs,
    anchor_runs_of,
    column_names,
    has_output_names,
    output_columns,
    select_outputs,
)
from ..surrogates import select_named_outputs
from . import _wording as wording

if TYPE_CHECKING:
    import pandas as pd

AnyEstimate = TypeVar("AnyEstimate", bound="Estimate")
_MAX_LINES, _MAX_NAMES = 6, 20
#: The printed row that stands for those which are left out.
_GAP = ["", "...", "...", "...", "..."]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(ReadOnlyArrays, ShownAsTables):
    """A value with its error bar: floats for ``y`` of shape (n,), arrays for shape (n, k).

    A list of thresholds or probabilities adds a first axis. ``result["cost"]`` is the estimate for
    that output alone. ``float(result)`` and ``f"{result:.2f}"`` give the value.

    Attributes
    ----------
    value : float or ndarray
    standard_error : float or ndarray
    interval : tuple
        The confidence interval, ``(low, high)``. With several outputs each has its own interval;
        they are not a joint band.
    confidence : float
        The confidence level of the interval.
    method : str
        How the error was found, and anything that weakens it.
    runs : Runs
        The runs behind the estimate, for other estimators to reuse.
    slices : tuple of Estimate, or None
        From `EnsembleEstimator`: each slice's own mean.
    surrogate : regressor, or None
        From `SurrogateMeanEstimator`: the surrogate, fitted to all runs.
    converged : bool, or None
        From ``estimate_until``: whether the tolerance was met.

    See Also
    --------
    MeanEstimator : One of the estimators that return this.
    Summary : Several estimates of each output.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> def box(x):
    ...     return {"area": x.prod(axis=1), "perimeter": 2 * x.sum(axis=1)}
    >>> sampler = lhs.LatinHypercube(inputs={"width": (1, 3), "length": (2, 4)}, rng=0)
    >>> result = lhs.MeanEstimator(sampler, box).estimate(100)
    >>> f"{result['perimeter']:.1f}"
    '10.0'
    """

    value: float | Floats
    standard_error: float | Floats
    interval: tuple[float, float] | tuple[Floats, Floats]
    confidence: float
    method: str
    runs: Runs
    slices: "tuple[Estimate, ...] | None" = None
    surrogate: Any = None
    converged: bool | None = None
    #: The texts of the `ErrorBarWarning` and the `BiasWarning` that go with it, if any.
    _caution: str = ""
    _bias: str = ""
    #: The method of each column of the outputs, if they may differ.
    _methods: tuple[str, ...] = ()
    #: The interim estimates of ``estimate_until`` that came before this one.
    _earlier: "tuple[Estimate, ...]" = ()
    #: Any thresholds or probabilities, in the user's shape; their parameter's name; their labels.
    _at: Floats | None = None
    _at_name: str = ""
    _row_labels: tuple[str, ...] = ()
    #: For each of those probabilities, whether its quantile lies beyond a plain design's runs.
    _beyond_runs: tuple[bool, ...] = ()

    __iter__ = None  # indexing does not make it a sequence

    @property
    def variance(self) -> float | Floats:
        """The variance of the estimate: the square of `standard_error`."""
        return self.standard_error * self.standard_error

    @property
    def n_evaluations(self) -> int:
        """The number of model runs, with those at the anchor."""
        return len(self.runs) + anchor_runs_of(self.runs).spent

    def __getitem__(self, output: str | int) -> "Estimate":
        """The estimate for one output, by its name or position. An array keeps its shape."""
        columns = output_columns(self.runs, output, "The index")
        row_shape = () if self._at is None else self._at.shape
        methods = tuple(self._methods[j] for j in columns.flat) if self._methods else ()
        surrogate = self.surrogate
        if self.runs.y.ndim > 1:
            surrogate = select_named_outputs(surrogate, columns)
        return replace(
            self,
            **_number_fields(numbers_of(self)[..., columns], (*row_shape, *columns.shape)),
            method=methods[0] if len(set(methods)) == 1 else self.method,
            _methods=methods,
            runs=select_outputs(self.runs, columns),
            slices=self.slices and tuple(of_slice[output] for of_slice in self.slices),
            surrogate=surrogate,
            _earlier=tuple(interim[output] for interim in self._earlier),
        )

    def _without_other_outputs(self) -> "Estimate":
        """Return this estimate with runs that hold only the outputs which it is about."""
        return self

    def to_frame(self) -> "pd.DataFrame":
        """The value, its standard error and the interval's limits, as a pandas frame.

        It has a row for each output, by name. With a list of thresholds or probabilities, those are
        the first level of the index.

        Returns
        -------
        pandas.DataFrame
            With a row for each entry of `value`.
        """
        estimate = self._without_other_outputs()
        is_listed = self._at is not None and self._at.ndim > 0
        shape = (-1, *self.runs.y.shape[1:]) if is_listed else (-1,)
        numbers = numbers_of(estimate).reshape(4, *shape)
        columns = dict(zip(("value", "standard_error", "low", "high"), numbers, strict=True))
        names = column_names(estimate.runs)
        if self._at is not None and is_listed:
            return labelled_frame(self._at_name, self._at.tolist(), columns, names)
        return labelled_frame("output", names, columns)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            names, advice = self.runs.output_names, "Use its `value`"
            if len(names) > 1:
                advice += f", or choose an output, as in `float(result[{names[0]!r}])`"
            raise TypeError(
                f"This estimate holds {np.size(self.value)} values, so it is no single float. "
                f"{advice}."
            )
        return float(np.ravel(self.value)[0])

    def __format__(self, spec: str) -> str:
        """Format the value, or all values with their labels, if there is a format specifier."""
        if not spec:
            return str(self)
        values = [format(value, spec) for value in np.ravel(self.value).tolist()]
        labelled = (f"{self._label(place)}: {text}" for place, text in enumerate(values))
        return values[0] if len(values) == 1 else "; ".join(labelled)

    def __repr__(self) -> str:
        if not isinstance(self.value, np.ndarray):
            value, error, _, _ = rounded_numbers(self, 0)
            summary = f"value={value}, standard_error={error}"
        elif self._row_labels:
            summary = f"{self.value.size} values"
        elif has_output_names(self.runs):
            summary = listing(self.runs.output_names)
        else:
            summary = f"{self.value.size} outputs"
        return f"Estimate({summary}, n_evaluations={self.n_evaluations})"

    def __str__(self) -> str:
        lines = []
        for row in self._printed_rows():
            label, value, error, low, high = row
            line = f"{value}, {interval_title(self.confidence)} ({low}, {high})"
            line = f"{label}: {line}" if label else line
            lines.append("..." if row == _GAP else f"{line}, standard error {error}")
        return "\n".join([*lines, self._footer()])

    def _display(self) -> list[Table | str]:
        head = ["", "value", "standard error", f"{interval_title(self.confidence)}: low", "high"]
        return [Table([head, *self._printed_rows()]), self._footer()]

    def _footer(self) -> str:
        return f"{self.n_evaluations} runs; error from {self.method}"

    def _printed_rows(self) -> list[list[str]]:
        """Return the label, the value, the error and the limits of each line that is printed."""
        places = self._places_shown()
        rows = [_GAP if k is None else [self._label(k), *rounded_numbers(self, k)] for k in places]
        if self.slices and len(places) == 1:
            for c in abridged_range(len(self.slices), _MAX_LINES):
                rows.append(
                    _GAP if c is None else [f"slice {c}", *rounded_numbers(self.slices[c], 0)]
                )
        return rows

    def _places_shown(self) -> list[int | None]:
        """Return the places, or indices in the flattened value, to print. ``None`` marks a gap."""
        names = self.runs.output_names
        if not has_output_names(self.runs) or len(names) == 1 or len(self._row_labels) > 1:
            return abridged_range(np.size(self.value), _MAX_LINES)
        # Each named output gets a line, so that a long array does not hide the others.
        places: list[int | None] = []
        for k in abridged_range(len(names), _MAX_NAMES):
            columns = [] if k is None else output_columns(self.runs, names[k]).ravel().tolist()
            places += [i if i is None else columns[i] for i in abridged_range(len(columns), 3)] or [
                None
            ]
        return places

    def _label(self, place: int) -> str:
        row, column = divmod(place, self.runs.y[0].size)
        words = list(self._row_labels[row : row + 1])
        if has_output_names(self.runs):
            words.append(column_names(self.runs)[column])
        elif self.runs.y.ndim > 1:
            words.append(f"output {column}")
        return ", ".join(filter(None, words))


# Reading an estimate. A `place` is an index in its flattened value.


def label_of(estimate: Estimate, place: int) -> str:
    """Return the label that is printed before this value, such as ``P(y > 15), sag``."""
    return estimate._label(place)


def is_only_a_bound(estimate: Estimate, place: int) -> bool:
    """Return whether this quantile lies beyond the runs, which then bound it on one side only."""
    is_beyond = estimate._beyond_runs and estimate._beyond_runs[place // estimate.runs.y[0].size]
    return bool(is_beyond and np.isinf(np.reshape(estimate.interval, (2, -1))[:, place]).any())


def rounded_numbers(estimate: Estimate, place: int) -> list[str]:
    """Return the value, the error and the limits as text, to the second digit of the error."""
    if is_only_a_bound(estimate, place):
        low, high = (f"{np.ravel(limit)[place]:.6g}" for limit in estimate.interval)
        return [f"above {low}" if high == "inf" else f"below {high}", "inf", low, high]
    arrays = (estimate.value, estimate.standard_error, *estimate.interval)
    numbers = [float(np.ravel(array)[place]) + 0.0 for array in arrays]  # adding 0 avoids "-0"
    value, error, *limits = numbers
    if error == math.inf:  # an unbounded interval is as precise as its other side
        error = min(abs(limit - value) for limit in limits)
    if not 0 < error < math.inf:
        return [f"{number:.{15 if error == 0 else 12}g}" for number in numbers]
    decimals = 1 - math.floor(math.log10(error))
    if -4 <= decimals <= 8:
        return [f"{number:.{max(decimals, 0)}f}" for number in numbers]
    sizes = [abs(number) if 0 < abs(number) < math.inf else error for number in numbers]
    digits = [decimals + math.floor(math.log10(size)) for size in sizes]
    return [f"{x:.{min(max(k, 0), 15)}e}" for x, k in zip(numbers, digits, strict=True)]


def interim_estimates(estimate: Estimate) -> list[Estimate]:
    """Return the estimates of all steps of ``estimate_until``, of which `estimate` is the last."""
    return [*estimate._earlier, estimate._without_other_outputs()]


def thresholds_or_probabilities(estimate: Estimate) -> Floats | None:
    """Return the thresholds or probabilities that `estimate` is for, if any."""
    return estimate._at


def numbers_of(estimate: Estimate) -> Floats:
    """Return a new array of the value, the standard error, the lower and the upper limit.

    Its shape is (4, r, k), for r thresholds or probabilities, or else 1, and k output columns.
    """
    arrays = [estimate.value, estimate.standard_error, *estimate.interval]
    return np.array(arrays).reshape(4, -1, estimate.runs.y[0].size)


# Making and changing an estimate. The `numbers` are the four of `numbers_of`, in any shape.


def make_estimate(
    runs: Runs,
    numbers: Sequence[Floats],
    confidence: float,
    basis: str,
    notes: Sequence[str],
    *,
    without_spread: Flags | None = None,
    caution: str = "",
    at: Floats | None = None,
    at_name: str = "",
    label: str = "",
) -> Estimate:
    """Return an estimate whose method consists of the `basis`, the `notes` and the `caution`.

    The `caution` becomes a warning, as do outputs that are all `without_spread`. `label` is the
    format of the label for each of the thresholds or probabilities `at`.
    """
    method = wording.sentences(f"{basis}.", *notes)
    warning = caution
    if without_spread is not None and without_spread.any():
        where = f" in {without_spread.sum()} of {len(without_spread)} outputs"
        spread_note = wording.no_spread(where if runs.y.ndim > 1 else "")
        method = wording.sentences(method, spread_note)
        if without_spread.all() and not caution:
            advice = "For the probability of an event that no run met, CDFEstimator gives a limit."
            warning = f"{spread_note} {advice}" if np.ptp(runs.y) == 0 else spread_note
    row_shape = () if at is None else at.shape
    return Estimate(
        **_number_fields(numbers, (*row_shape, *runs.y.shape[1:])),
        confidence=confidence,
        method=wording.sentences(method, caution),
        runs=runs,
        _caution=warning,
        _at=at,
        _at_name=at_name,
        _row_labels=() if at is None else tuple(label.format(x) for x in at.ravel()),
    )


def with_numbers(estimate: Estimate, numbers: Any) -> Estimate:
    return replace(estimate, **_number_fields(numbers, np.shape(estimate.value)))


def _number_fields(numbers: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the fields of `Estimate` for the `numbers`: arrays of this `shape`, or floats."""
    value, error, low, high = (np.reshape(a, shape) if shape else a.item() for a in numbers)
    return {"value": value, "standard_error": error, "interval": (low, high)}


def with_note(estimate: AnyEstimate, note: str) -> AnyEstimate:
    """Return `estimate` with one more sentence in its method, and in those of its outputs."""
    methods = tuple(wording.sentences(method, note) for method in estimate._methods)
    return replace(estimate, method=wording.sentences(estimate.method, note), _methods=methods)


# Confidence intervals.


def interval_title(confidence: float) -> str:
    return f"{100 * confidence:.10g}% interval"


def t_quantile(dof: Floats | float, confidence: float) -> Floats:
    """Return the half-width of Student's t interval, in standard errors."""
    return -stdtrit(dof, (1 - confidence) / 2)


def error_from_limits(low: Any, high: Any, confidence: float) -> Floats:
    """Return the standard error of a normal confidence interval with these limits."""
    return (high - low) / (-2 * ndtri((1 - confidence) / 2))


def make_limits_rise(low: Floats, high: Floats, order: Integers) -> None:
    """Widen the intervals, in place, until both limits rise along the rows in this `order`."""
    low[order] = np.minimum.accumulate(low[order][::-1])[::-1]
    high[order] = np.maximum.accumulate(high[order])
