"""An estimate with its error bar."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._arrays import Flags, Floats, ReadOnlyArrays
from .._tables import ShownAsTables, Table, abridged
from ..design._runs import Runs
from ._centring import as_columns, no_spread_caution, no_spread_note
from ._error_rules._error_bar import ErrorBar
from ._error_rules._missed import Missed, missed_by_plateaus, missed_note

_MOST_LINES = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(ReadOnlyArrays, ShownAsTables):
    """A value with its error bar: floats for ``y`` of shape (n,), arrays for shape (n, k).

    A list of thresholds or probabilities adds a first axis.

    Attributes
    ----------
    value : float or ndarray
    standard_error : float or ndarray
    interval : tuple
        ``(low, high)``. With several outputs each has its own interval; they are not a joint band.
    confidence : float
        The interval's nominal coverage.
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
    #: The looks of ``estimate_until`` before this one.
    _earlier: "tuple[Estimate, ...]" = ()
    #: Of each threshold or probability.
    _labels: tuple[str, ...] = ()

    @property
    def variance(self) -> float | Floats:
        """The variance of the estimate: the square of `standard_error`."""
        return self.standard_error * self.standard_error

    @property
    def n_evaluations(self) -> int:
        """The number of model runs, with those at the anchor."""
        return len(self.runs) + self.runs._anchor_runs

    def __repr__(self) -> str:
        if isinstance(self.value, np.ndarray):
            summary = f"{self.value.size} {'values' if self._labels else 'outputs'}"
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
        places = abridged(np.size(self.value), _MOST_LINES)
        entries = [("", None, 0) if k is None else (self._label(k), self, k) for k in places]
        if self.slices and len(places) == 1:
            slices = self.slices
            entries += [
                ("", None, 0) if c is None else (f"slice {c}", slices[c], 0)
                for c in abridged(len(slices), _MOST_LINES)
            ]
        return list(entries)

    def _label(self, place: int) -> str:
        level, output = divmod(place, self.runs.y[0].size)
        return ", ".join(
            [*self._labels[level : level + 1], *[f"output {output}"] * (self.runs.y.ndim > 1)]
        )

    def _level(self) -> str:
        return f"{100 * self.confidence:.10g}%"

    def _footing(self) -> str:
        return f"{self.n_evaluations} runs; error from {self.method}"

    def _line(self, output: int) -> str:
        value, error, low, high = self._rounded(output)
        return f"{value}, {self._level()} interval ({low}, {high}), standard error {error}"

    def _rounded(self, output: int) -> list[str]:
        """Value, error and interval, to the second digit of the error."""
        columns = (self.value, self.standard_error, *self.interval)
        numbers = [float(np.ravel(column)[output]) + 0.0 for column in columns]  # no "-0"
        error = numbers[1]
        if not 0 < error < math.inf:
            return [f"{number:.{15 if error == 0 else 12}g}" for number in numbers]
        decimals = 1 - math.floor(math.log10(error))
        if -4 <= decimals <= 8:
            return [f"{number:.{max(decimals, 0)}f}" for number in numbers]
        digits = [decimals + math.floor(math.log10(abs(number) or error)) for number in numbers]
        return [f"{x:.{min(max(k, 0), 15)}e}" for x, k in zip(numbers, digits, strict=True)]


def make_estimate(
    runs: Runs,
    value: Floats,
    standard_error: Floats,
    interval: tuple[Floats, Floats],
    confidence: float,
    method: str,
    *,
    caution: str = "",
    levels: Floats | None = None,
) -> Estimate:
    """From arrays with an entry for each output, and for each of `levels` if there are any."""
    shape = runs.y.shape[1:] if levels is None else (*levels.shape, *runs.y.shape[1:])

    def shaped(array: Floats) -> Any:
        return array.reshape(shape) if shape else array.item()

    return Estimate(
        value=shaped(value),
        standard_error=shaped(standard_error),
        interval=(shaped(interval[0]), shaped(interval[1])),
        confidence=confidence,
        method=method,
        runs=runs,
        _caution=caution,
    )


def student_multiple(dof: Floats | float, confidence: float) -> Floats:
    """How many standard errors Student's interval reaches."""
    return -stdtrit(dof, (1 - confidence) / 2)


def student_estimate(
    runs: Runs,
    value: Floats,
    unit: Floats,
    error: ErrorBar,
    without_spread: Flags,
    confidence: float,
    missed: Missed | None = None,
) -> Estimate:
    """A mean with Student's interval, where `error` is measured in `unit`.

    By default, what may have been `missed` is judged by the outputs of `runs`.
    """
    if missed is None:
        missed = missed_by_plateaus(runs.design, as_columns(runs)[0])
    seen, without_spread = unit * np.sqrt(error.variance), without_spread & (missed.larger == 0)
    below, above = missed.half_widths(student_multiple(error.dof, confidence) * seen, confidence)
    notes = missed_note(runs.design, missed, seen) + no_spread_note(runs, without_spread)
    return make_estimate(
        runs,
        value,
        np.hypot(seen, missed.larger),
        (value - below, value + above),
        confidence,
        error.method + notes,
        caution=no_spread_caution(runs, without_spread),
    )
