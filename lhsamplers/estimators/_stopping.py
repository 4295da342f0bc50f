"""Whether an estimate meets a tolerance."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Flags
from .._checks import brief, is_number
from ._estimate import Estimate

# Stopping favours error bars that came out too short, so each look is at a stricter level.
_SHARE_OF_MISSES = 0.6
_SOME_CONSTANT = (
    "Some outputs show no spread, and played no part in stopping. Their intervals are right only "
    "if no rare outcome was missed."
)


def stricter(confidence: float) -> float:
    """The level at which to look, for the final interval to have this `confidence`."""
    return 1 - _SHARE_OF_MISSES * (1 - confidence)


class Tolerance(NamedTuple):
    """The farthest that an interval may reach from its value: the larger of the two applies."""

    atol: float
    rtol: float

    def excess(self, estimate: Estimate) -> float:
        """The most by which any interval reaches too far, as a factor."""
        value, (low, high) = np.ravel(estimate.value), map(np.ravel, estimate.interval)
        reach = np.maximum(value - low, high - value)
        if not reach.any() and _constant(estimate).all():  # a rare outcome could be of any size
            return math.inf
        allowed = np.maximum(self.atol, self.rtol * abs(value))
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.where(reach > 0, reach / allowed, 0).max())

    def verdict(self, estimate: Estimate, max_runs: int) -> str:
        """A sentence on whether `estimate`, the last, meets it."""
        asked = " or ".join(f"{name}={value:g}" for name, value in self._asdict().items() if value)
        if (excess := self.excess(estimate)) <= 1:
            return f"The tolerance {asked} was met."
        miss = (
            f"the interval is {excess:.3g} times too wide"
            if excess < math.inf
            else "the runs do not bound the error that closely"
        )
        return (
            f"The tolerance {asked} was NOT met: {miss}, and the next step would pass "
            f"max_runs={max_runs}. To go on, raise it and pass `finished=result.runs`."
        )

    def concluded(self, looks: list[Estimate], confidence: float, max_runs: int) -> Estimate:
        """The last estimate as the result, at its nominal `confidence`."""
        *earlier, estimate = looks
        slices = estimate.slices and tuple(
            replace(one, confidence=confidence) for one in estimate.slices
        )
        return replace(
            estimate,
            confidence=confidence,
            slices=slices,
            _earlier=tuple(earlier),
            _caution=estimate._caution
            or _SOME_CONSTANT * bool((np.ravel(estimate.standard_error) == 0).any()),
            converged=self.excess(estimate) <= 1,
            method=f"{estimate.method} {self.verdict(estimate, max_runs)}",
        )


def _constant(estimate: Estimate) -> Flags:
    return np.asarray((estimate.runs.y == estimate.runs.y[0]).all(axis=0))


def check_tolerance(atol: float | None, rtol: float | None) -> Tolerance:
    """Read the arguments of ``estimate_until``."""
    for name, value in (("atol", atol), ("rtol", rtol)):
        if value is not None and not (is_number(value) and 0 <= value < math.inf):
            error = ValueError if is_number(value) else TypeError
            raise error(f"`{name}` must be a finite number above 0, not {brief(value)}.")
    if not (atol or rtol):
        raise ValueError(
            "Give `atol` or `rtol` above 0: how far the interval may reach from the value, in the "
            "output's units or as a share of the value. For a fixed number of runs use `estimate`."
        )
    return Tolerance(float(atol or 0), float(rtol or 0))
