"""The mean of some runs, and their outputs as the error rules need them."""

import warnings
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from .._exceptions import ErrorBarWarning
from ..design._run_checks import anchor_is_far_out
from ..design._runs import Runs

ROUNDING = 1e-14  # of the range of the outputs
_NORMALISED = (
    " The anchor's output is missing, so the weights were normalised, which has a small bias."
)
_FAR_ANCHOR = (
    " The anchor's output is far from all others, which widens the error; that of a more typical "
    "point would serve better as `y_anchor`."
)


class Centred(NamedTuple):
    """Of each output."""

    mean: Floats
    #: In units of `scale`, from the output at the anchor or else from the mean.
    deviations: Floats
    scale: Floats
    constant: Flags
    #: Sentences on the anchor, each after a space.
    notes: str


def centred(runs: Runs) -> Centred:
    design, y = runs.design, runs.y.reshape(len(runs), -1)
    # Shifted and scaled, outputs such as 1e9 + noise or 1e-200 lose nothing when squared.
    origin = y[0] if runs.y_anchor is None else runs.y_anchor.ravel()
    deviations = y - origin
    scale = np.abs(deviations).max(axis=0)
    deviations /= np.where(scale > 0, scale, 1)
    mean = design.weights @ deviations
    normalised = design.anchor is not None and runs.y_anchor is None
    if runs.y_anchor is None:
        total = design.weights.sum() if normalised else 1.0
        mean /= total
        deviations = (deviations - mean) / total
    notes = _NORMALISED * normalised + _FAR_ANCHOR * anchor_is_far_out(runs)
    return Centred(origin + scale * mean, deviations, scale, (y == y[0]).all(axis=0), notes)


def no_spread_note(runs: Runs, without_spread: Flags) -> str:
    """A sentence, after a space, on the outputs that show no spread."""
    if not without_spread.any():
        return ""
    count = f" in {without_spread.sum()} of {len(without_spread)} outputs" * (runs.y.ndim > 1)
    return (
        f" The runs show no spread{count}, so the interval is right only if no rare outcome was "
        "missed."
    )


def warn_without_spread(runs: Runs, without_spread: Flags) -> None:
    """From `_from_finite_runs`, warn if no output shows any spread."""
    if without_spread.all():
        warnings.warn(no_spread_note(runs, without_spread).strip(), ErrorBarWarning, stacklevel=4)
