"""The mean of some outputs, and those outputs as the error rules need them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from ..design._design import Design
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


def as_columns(runs: Runs) -> tuple[Floats, Floats | None]:
    """The outputs in shape (n, k), and those at the anchor in shape (k,)."""
    return runs.y.reshape(len(runs), -1), None if runs.y_anchor is None else runs.y_anchor.ravel()


def centred(design: Design, y: Floats, at_anchor: Floats | None = None) -> Centred:
    """Without `at_anchor` the weights are normalised."""
    # Shifted and scaled, outputs such as 1e9 + noise or 1e-200 lose nothing when squared.
    origin = y[0] if at_anchor is None else at_anchor
    deviations = y - origin
    scale = np.abs(deviations).max(axis=0)
    deviations /= np.where(scale > 0, scale, 1)
    mean = design.weights @ deviations
    if at_anchor is None:
        total = design.weights.sum()
        mean /= total
        deviations = (deviations - mean) / total
    return Centred(origin + scale * mean, deviations, scale, (y == y[0]).all(axis=0))


def anchor_note(runs: Runs) -> str:
    """A sentence, after a space, on what is amiss with the anchor."""
    normalised = runs.design.anchor is not None and runs.y_anchor is None
    return _NORMALISED * normalised + _FAR_ANCHOR * anchor_is_far_out(runs)


def no_spread_note(runs: Runs, without_spread: Flags) -> str:
    """A sentence, after a space, on the outputs that show no spread."""
    if not without_spread.any():
        return ""
    count = f" in {without_spread.sum()} of {len(without_spread)} outputs" * (runs.y.ndim > 1)
    return (
        f" The runs show no spread{count}, so the interval is right only if no rare outcome was "
        "missed."
    )


def no_spread_caution(runs: Runs, without_spread: Flags) -> str:
    """What to warn of if no output shows any spread."""
    if not without_spread.all():
        return ""
    advice = " For the probability of an event that no run met, CDFEstimator gives a limit."
    return no_spread_note(runs, without_spread).strip() + advice * bool(np.ptp(runs.y) == 0)
