"""An estimate with its confidence interval, and the way to one from a weighted mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from .._arrays import Flags, Floats, ReadOnlyArrays
from .._checks import listing
from .._tables import ShownAsTables, Table, abridged, labelled_frame
from ..design import (
    Runs,
    Sample,
    anchor_runs_of,
    column_names,
    has_names,
    output_columns,
    sample_of,
    select_outputs,
)
from ..surrogates import surrogate_for
from . import _wording as wording
from ._unseen import Missed, design_notes, missed_by_plateaus, missed_note
from ._variance_rules import MeanError, error_of_mean

if TYPE_CHECKING:
    import pandas as pd

_Estimate = TypeVar("_Estimate", bound="Estimate")
_MOST_LINES, _MOST_NAMES = 6, 20
ROUNDING = 1e-14  # of the range of the outputs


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
    #: What to warn of, where the runs give no ground for the error bar.
    _caution: str = ""
    #: What to warn of, where a surrogate was expected to remove a bias and could not.
    _bias: str = ""
    #: The method of each column of the outputs, where they differ.
    _methods: tuple[str, ...] = ()
    #: The interim checks of ``estimate_until`` before this one.
    _earlier: "tuple[Estimate, ...]" = ()
    #: The thresholds or probabilities, in the shape in which they were given, and a label for each.
    _at: Floats | None = None
    _row_labels: tuple[str, ...] = ()
    #: What those are, as a frame's heading.
    _at_name: str = ""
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
        rows = () if self._at is None else self._at.shape

        methods = tuple(self._methods[j] for j in columns.flat) if self._methods else ()

        def of_output(numbers: Any) -> Any:
            chosen = np.reshape(numbers, (*rows, -1))[..., columns]
            return chosen if chosen.ndim else chosen.item()

        return replace(
            self,
            value=of_output(self.value),
            standard_error=of_output(self.standard_error),
            interval=(of_output(self.interval[0]), of_output(self.interval[1])),
            method=methods[0] if len(set(methods)) == 1 else self.method,
            _methods=methods,
            runs=select_outputs(self.runs, columns),
            slices=self.slices and tuple(part[output] for part in self.slices),
            surrogate=surrogate_for(self.surrogate, columns)
            if self.runs.y.ndim > 1
            else self.surrogate,
            _earlier=tuple(part[output] for part in self._earlier),
        )

    def _alone(self) -> "Estimate":
        """With runs that have no outputs but those that it is for."""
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
        numbers = (self.value, self.standard_error, *self.interval)
        columns = dict(zip(("value", "standard_error", "low", "high"), numbers, strict=True))
        names = column_names(self._alone().runs)
        if self._at is None or not self._at.ndim:
            return labelled_frame("output", names, {k: np.ravel(v) for k, v in columns.items()})
        shape = (len(self._at), *self.runs.y.shape[1:])
        by_row = {key: np.reshape(values, shape) for key, values in columns.items()}
        return labelled_frame(self._at_name, self._at.tolist(), by_row, names)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            first = self.runs.output_names[0]
            advice = f", or choose an output, as in `float(result[{first!r}])`"
            raise TypeError(
                f"This estimate holds {np.size(self.value)} values, so it is no single float. Use "
                f"its `value`{advice * (len(self.runs.output_names) > 1)}."
            )
        return float(np.ravel(self.value)[0])

    def __format__(self, spec: str) -> str:
        """With a format specifier, the value; several get their labels."""
        if not spec:
            return str(self)
        values = [format(value, spec) for value in np.ravel(self.value).tolist()]
        labelled = (f"{self._label(place)}: {text}" for place, text in enumerate(values))
        return values[0] if len(values) == 1 else "; ".join(labelled)

    def __repr__(self) -> str:
        if isinstance(self.value, np.ndarray):
            summary = f"{self.value.size} {'values' if self._row_labels else 'outputs'}"
            if has_names(self.runs) and not self._row_labels:
                summary = listing(self.runs.output_names)
        else:
            value, error, _, _ = self._rounded(0)
            summary = f"value={value}, standard_error={error}"
        return f"Estimate({summary}, n_evaluations={self.n_evaluations})"

    def __str__(self) -> str:
        lines = [
            "..." if one is None else ": ".join(filter(None, [label, one._line(place)]))
            for label, one, place in self._entries()
        ]
        return "\n".join([*lines, self._footing()])

    def _display(self) -> list[Table | str]:
        head = ["", "value", "standard error", f"{self._level()} interval: low", "high"]
        rows = [
            [label, *(["..."] * 4 if one is None else one._rounded(place))]
            for label, one, place in self._entries()
        ]
        return [Table([head, *rows]), self._footing()]

    def _entries(self) -> "list[tuple[str, Estimate | None, int]]":
        """What to show: a label, an estimate and a place in its value. ``None`` marks a gap."""
        places = self._places_shown()
        entries = [("", None, 0) if k is None else (self._label(k), self, k) for k in places]
        if self.slices and len(places) == 1:
            slices = self.slices
            entries += [
                ("", None, 0) if c is None else (f"slice {c}", slices[c], 0)
                for c in abridged(len(slices), _MOST_LINES)
            ]
        return list(entries)

    def _places_shown(self) -> list[int | None]:
        """Each named output gets a line, so that a long array does not hide the others."""
        names, size = self.runs.output_names, np.size(self.value)
        if not has_names(self.runs) or len(names) == 1 or len(self._row_labels) > 1:
            return abridged(size, _MOST_LINES)
        places: list[int | None] = []
        for k in abridged(len(names), _MOST_NAMES):
            columns = [] if k is None else output_columns(self.runs, names[k]).ravel().tolist()
            places += [i if i is None else columns[i] for i in abridged(len(columns), 3)] or [None]
        return places

    def _label(self, place: int) -> str:
        row, output = divmod(place, self.runs.y[0].size)
        name = f"output {output}" * (self.runs.y.ndim > 1)
        name = column_names(self.runs)[output] if has_names(self.runs) else name
        return ", ".join(filter(None, [*self._row_labels[row : row + 1], name]))

    def _level(self) -> str:
        return f"{100 * self.confidence:.10g}%"

    def _footing(self) -> str:
        return f"{self.n_evaluations} runs; error from {self.method}"

    def _line(self, output: int) -> str:
        value, error, low, high = self._rounded(output)
        return f"{value}, {self._level()} interval ({low}, {high}), standard error {error}"

    def _is_bound(self, place: int) -> bool:
        """Whether the value is only the outermost run, which says no more than one limit does."""
        is_beyond = self._beyond_runs and self._beyond_runs[place // self.runs.y[0].size]
        return bool(is_beyond and np.isinf(np.reshape(self.interval, (2, -1))[:, place]).any())

    def _rounded(self, output: int) -> list[str]:
        """Value, error and interval, to the second digit of the error."""
        if self._is_bound(output):
            low, high = (f"{np.ravel(limit)[output]:.6g}" for limit in self.interval)
            return [f"above {low}" if high == "inf" else f"below {high}", "inf", low, high]
        columns = (self.value, self.standard_error, *self.interval)
        numbers = [float(np.ravel(column)[output]) + 0.0 for column in columns]  # no "-0"
        error = numbers[1]
        if error == math.inf:  # an unbounded interval is as precise as its other side
            error = min(abs(limit - numbers[0]) for limit in numbers[2:])
        if not 0 < error < math.inf:
            return [f"{number:.{15 if error == 0 else 12}g}" for number in numbers]
        decimals = 1 - math.floor(math.log10(error))
        if -4 <= decimals <= 8:
            return [f"{number:.{max(decimals, 0)}f}" for number in numbers]
        sizes = [abs(number) if 0 < abs(number) < math.inf else error for number in numbers]
        digits = [decimals + math.floor(math.log10(size)) for size in sizes]
        return [f"{x:.{min(max(k, 0), 15)}e}" for x, k in zip(numbers, digits, strict=True)]


def with_note(estimate: _Estimate, note: str) -> _Estimate:
    """With one more sentence in its method, and in those of its outputs."""
    method, *by_output = (
        wording.sentences(text, note) for text in (estimate.method, *estimate._methods)
    )
    return replace(estimate, method=method, _methods=tuple(by_output))


def rounded(estimate: Estimate, place: int) -> list[str]:
    """The value, the error and the limits at this place, as they are printed."""
    return estimate._rounded(place)


def is_bound(estimate: Estimate, place: int) -> bool:
    return estimate._is_bound(place)


def interim_checks(estimate: Estimate) -> list[Estimate]:
    """All those of ``estimate_until``, of which `estimate` is the last."""
    return [*estimate._earlier, estimate._alone()]


def listed_values(estimate: Estimate) -> Floats | None:
    """The thresholds or probabilities that `estimate` is for, if any."""
    return estimate._at


class Centred(NamedTuple):
    """Of each output."""

    mean: Floats
    #: In units of `scale`, from the output at the anchor or else from the mean.
    deviations: Floats
    scale: Floats
    constant: Flags


class Outputs(NamedTuple):
    """Runs as the estimators need them: `y` in shape (n, k), and `at_anchor` in shape (k,)."""

    sample: Sample
    y: Floats
    at_anchor: Floats | None = None

    @classmethod
    def of(cls, runs: Runs) -> "Outputs":
        at_anchor = None if runs.y_anchor is None else runs.y_anchor.ravel()
        return cls(sample_of(runs.design), runs.y.reshape(len(runs), -1), at_anchor)

    def centred(self) -> Centred:
        """The weighted mean, about the output at the anchor or else with normalised weights."""
        sample, y, at_anchor = self
        # Shifted and scaled, outputs such as 1e9 + noise or 1e-200 lose nothing when squared.
        origin = y[0] if at_anchor is None else at_anchor
        deviations = y - origin
        scale = np.abs(deviations).max(axis=0)
        deviations /= np.where(scale > 0, scale, 1)
        mean = sample.weights @ deviations
        if at_anchor is None:
            total = sample.weights.sum()
            mean /= total
            deviations = (deviations - mean) / total
        return Centred(origin + scale * mean, deviations, scale, (y == y[0]).all(axis=0))


def weighting_note(runs: Runs) -> str:
    """A sentence on what is amiss with the anchor, or nothing."""
    if runs.y_anchor is None:
        return wording.NO_ANCHOR * (runs.design.anchor is not None)
    return wording.FAR_ANCHOR * anchor_runs_of(runs).is_far_out(runs.y)


def make_estimate(
    runs: Runs,
    numbers: Sequence[Floats],
    confidence: float,
    basis: Sequence[str],
    notes: Sequence[str],
    *,
    without_spread: Flags | None = None,
    caution: str = "",
    at: Floats | None = None,
    label: str = "",
    at_name: str = "",
) -> Estimate:
    """`numbers` are the value, the standard error and the two limits.

    Each has an entry for each output, and for each of `at`, whose rows get this `label`. A
    `caution` ends the method, and is warned of; so are outputs that are all `without_spread`.
    """
    shape = runs.y.shape[1:] if at is None else (*at.shape, *runs.y.shape[1:])
    value, standard_error, low, high = (
        cast(Any, array.reshape(shape) if shape else array.item()) for array in numbers
    )
    spread = ""
    if without_spread is not None:
        spread = wording.no_spread(without_spread, several=runs.y.ndim > 1)
    method = wording.method(basis, [*notes, spread, caution])
    if without_spread is not None and without_spread.all() and not caution:
        caution = wording.sentences(spread, wording.TRY_CDF * bool(np.ptp(runs.y) == 0))
    return Estimate(
        value=value,
        standard_error=standard_error,
        interval=(low, high),
        confidence=confidence,
        method=method,
        runs=runs,
        _caution=caution,
        _at=at,
        _at_name=at_name,
        _row_labels=() if at is None else tuple(label.format(x) for x in at.ravel()),
    )


def student_multiple(dof: Floats | float, confidence: float) -> Floats:
    """The half-width of Student's t interval, in standard errors."""
    return -stdtrit(dof, (1 - confidence) / 2)


def student_estimate(
    runs: Runs,
    value: Floats,
    unit: Floats,
    error: MeanError,
    notes: Sequence[str],
    without_spread: Flags,
    confidence: float,
    missed: Missed | None = None,
) -> Estimate:
    """A mean with Student's t interval, where `error` is measured in `unit`.

    By default, what may have been `missed` is judged by the outputs of `runs`.
    """
    sample, y, _ = Outputs.of(runs)
    missed = missed_by_plateaus(sample, y) if missed is None else missed
    seen = unit * np.sqrt(error.variance)
    below, above = missed.half_widths(student_multiple(error.dof, confidence) * seen, confidence)
    return make_estimate(
        runs,
        [value, np.hypot(seen, missed.larger), value - below, value + above],
        confidence,
        error.basis,
        [*notes, missed_note(sample, missed, seen)],
        without_spread=without_spread & (missed.larger == 0),
    )


def mean_estimate(runs: Runs, confidence: float) -> Estimate:
    sample, outputs = sample_of(runs.design), Outputs.of(runs).centred()
    error = error_of_mean(sample, outputs.deviations)
    without_spread = (error.variance < ROUNDING**2) | outputs.constant
    notes = [*design_notes(sample), weighting_note(runs)]
    value, unit = outputs.mean, outputs.scale
    return student_estimate(runs, value, unit, error, notes, without_spread, confidence)
