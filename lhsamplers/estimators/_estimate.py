"""An estimate with its error bar."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._arrays import Floats, ReadOnlyArrays
from ..design._runs import Runs

_MOST_LINES = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(ReadOnlyArrays):
    """A value with its error bar: floats for ``y`` of shape (n,), arrays for shape (n, k).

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
    """

    value: float | Floats
    standard_error: float | Floats
    interval: tuple[float, float] | tuple[Floats, Floats]
    confidence: float
    method: str
    runs: Runs
    slices: "tuple[Estimate, ...] | None" = None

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
            summary = f"{len(self.value)} outputs"
        else:
            value, error, _, _ = self._rounded(0)
            summary = f"value={value}, standard_error={error}"
        return f"Estimate({summary}, n_evaluations={self.n_evaluations})"

    def __str__(self) -> str:
        if isinstance(self.value, np.ndarray):
            lines = _abridged("output", len(self.value), self._line)
        else:
            slices = self.slices or ()
            lines = [self._line(0), *_abridged("slice", len(slices), lambda c: slices[c]._line(0))]
        return "\n".join([*lines, f"{self.n_evaluations} runs; error from {self.method}"])

    def _line(self, output: int) -> str:
        value, error, low, high = self._rounded(output)
        level = f"{100 * self.confidence:.10g}%"
        return f"{value}, {level} interval ({low}, {high}), standard error {error}"

    def _rounded(self, output: int) -> list[str]:
        """Value, error and interval, to the second digit of the error."""
        columns = (self.value, self.standard_error, *self.interval)
        numbers = [float(np.ravel(column)[output]) for column in columns]
        error = numbers[1]
        if not 0 < error < math.inf:
            return [f"{number:.15g}" for number in numbers]
        decimals = 1 - math.floor(math.log10(error))
        if -4 <= decimals <= 8:
            return [f"{number:.{max(decimals, 0)}f}" for number in numbers]
        digits = [decimals + math.floor(math.log10(abs(number) or error)) for number in numbers]
        return [f"{x:.{min(max(k, 0), 15)}e}" for x, k in zip(numbers, digits, strict=True)]


def _abridged(label: str, count: int, line: Callable[[int], str]) -> list[str]:
    """Numbered lines, of many only the first and the last few."""
    half = _MOST_LINES // 2
    shown = range(count) if count <= _MOST_LINES else [*range(half), *range(count - half, count)]
    lines = [f"{label} {k}: {line(k)}" for k in shown]
    return lines if count <= _MOST_LINES else [*lines[:half], "...", *lines[half:]]


def student_estimate(
    runs: Runs, value: Floats, standard_error: Floats, dof: Floats, confidence: float, method: str
) -> Estimate:
    """An estimate with Student's interval, from arrays with one entry for each output."""
    half_width = -stdtrit(dof, (1 - confidence) / 2) * standard_error
    low, high = value - half_width, value + half_width
    single = runs.y.ndim == 1
    return Estimate(
        value=value.item() if single else value,
        standard_error=standard_error.item() if single else standard_error,
        interval=(low.item(), high.item()) if single else (low, high),
        confidence=confidence,
        method=method,
        runs=runs,
    )
