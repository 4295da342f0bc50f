"""The tolerance of ``estimate_until``: whether an estimate meets it, and what to say of that."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import brief, is_number
from .._exceptions import ConvergenceWarning, warn
from ._estimate import Estimate, with_note

# Stopping favours error bars that came out too short, so an interim interval may miss only this
# fraction as often. Without it, coverage falls by about two points (examples/benchmarks/guards.py).
_FRACTION_OF_MISSES = 0.6


def interim_confidence(confidence: float) -> float:
    """Return the level of the interim intervals that gives the last one this `confidence`."""
    return 1 - _FRACTION_OF_MISSES * (1 - confidence)


class Tolerance(NamedTuple):
    """The largest half-width that an interval may have: the larger of the two applies."""

    atol: float
    rtol: float

    def excess(self, estimate: Estimate) -> float:
        """Return the largest ratio of a half-width to the allowed one. Up to 1, it is met."""
        value, y = np.ravel(estimate.value), estimate.runs.y
        low, high = map(np.ravel, estimate.interval)
        half_width = np.maximum(value - low, high - value)
        if not half_width.any() and (y == y[0]).all():  # a rare outcome could be of any size
            return math.inf
        allowed = np.maximum(self.atol, self.rtol * abs(value))
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.where(half_width > 0, half_width / allowed, 0).max())

    def verdict(self, excess: float, max_runs: int) -> str:
        """Return a sentence on whether an estimate with this `excess` meets the tolerance."""
        asked = " or ".join(f"{name}={x:g}" for name, x in self._asdict().items() if x)
        if excess <= 1:
            return f"The tolerance {asked} was met."
        shortfall = "the runs do not bound the error that closely"
        if excess < math.inf:
            shortfall = f"the interval is {excess:.3g} times too wide"
        return (
            f"The tolerance {asked} was NOT met: {shortfall}, and the next step would pass "
            f"max_runs={max_runs}. To go on, raise it and pass `finished=result.runs`."
        )

    def conclude(self, interims: list[Estimate], confidence: float, max_runs: int) -> Estimate:
        """Return the last interim estimate at its nominal `confidence`. Warn if it is too wide."""
        *earlier, last = interims
        excess, caution = self.excess(last), last._caution
        verdict = self.verdict(excess, max_runs)
        if excess > 1:
            warn(verdict, ConvergenceWarning)
        if not caution and np.any(last.standard_error == 0):
            caution = (
                "Some outputs show no spread, and played no part in stopping. Their intervals are "
                "right only if no rare outcome was missed."
            )
        slices = last.slices and tuple(replace(part, confidence=confidence) for part in last.slices)
        return replace(
            with_note(last, verdict),
            confidence=confidence,
            slices=slices,
            converged=excess <= 1,
            _earlier=tuple(earlier),
            _caution=caution,
        )


def check_tolerance(atol: float | None, rtol: float | None) -> Tolerance:
    for name, value in (("atol", atol), ("rtol", rtol)):
        if value is not None and not (is_number(value) and 0 <= value < math.inf):
            error = ValueError if is_number(value) else TypeError
            raise error(f"`{name}` must be a finite number above 0, not {brief(value)}.")
    if not (atol or rtol):
        raise ValueError(
            "Give `atol` or `rtol` above 0: the largest half-width of the interval, in the "
            "output's units or as a fraction of the value. For a fixed number of runs use "
            "`estimate`."
        )
    return Tolerance(float(atol or 0), float(rtol or 0))
