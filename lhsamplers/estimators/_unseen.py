"""What the runs cannot show: thin strata, undrawn categories, large cells, and biases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._arrays import Flags, Floats, Integers
from .._exceptions import BiasWarning, WeightWarning, warn
from ..design import Bias, Sample
from ..surrogates import Discrete
from . import _wording as wording
from ._variance_rules import group_sums

# Tuned constants; examples/benchmarks/guards.py measures the first three.
# Fewer equal outputs may be a pair, or rounding. Without it, jittered grids are 3 times as wide.
_FEWEST_TIES = 3
# A gap of this part of the range makes two outcomes. Without it, a cost with a penalty covers 30%.
_CLEAR_GAP = 0.8
# Outliers typically this many interquartile ranges away are rare events, beside which all else is
# one outcome; a lognormal tail of sigma 2 has 8. Without it, a loss on top of a cost covers 25%.
_RARE_AND_LARGE = 25

# These only choose a note. Runs of this many times the average weight are worth naming
# (test_a_stratum_without_hits_adds_about_its_own_binomial_limit).
_HEAVY = 1.5
# Of more categories, some are expected to go undrawn (test_a_level_that_was_never_drawn_is_named).
_FEW_CATEGORIES = 16
# Limits on a run's part of the probability, and on that part times the number of runs, for a note
# (test_a_large_cell_is_named_in_the_method) and for a warning (test_a_cell_that_could_hide_much_*).
_NOTABLE = (0.02, 4)
_ALARMING = (0.1, 12)


#: The biases that lie only in where the points are, which `Surrogate` does not mind.
CURABLE = {Bias.CENTRED, Bias.EVENLY_SPACED, Bias.OPTIMISED, Bias.POISSON_DISK}


class Missed(NamedTuple):
    """How far one missed run could lower, and raise, each estimate.

    A stratum without hits or spread adds nothing to the variance, yet a few runs that agree show
    little. Each confidence limit is therefore found as if one more run there had gone the other
    way. Fay and Feuer's interval for a weighted sum of counts does the same (Statistics in Medicine
    16, 1997), and for equal weights it is Clopper and Pearson's.
    """

    down: Floats
    up: Floats

    @property
    def larger(self) -> Floats:
        return np.maximum(self.down, self.up)

    def half_widths(self, plain: Floats, confidence: float) -> tuple[Floats, Floats]:
        """Below and above the estimate, where the spread alone gives the half-width `plain`."""
        z = -ndtri((1 - confidence) / 2)
        below, above = (shift + np.hypot(plain, z * shift) for shift in self)
        return below, above


def can_miss(sample: Sample) -> bool:
    """Whether the design has strata or unequal weights, so that one part cannot speak for all."""
    return sample.strata is not None or not sample.has_equal_weights


def weight_of_a_run(sample: Sample, chosen: Flags) -> Floats:
    """For each column of `chosen`, the weight of a typical chosen run in their heaviest stratum."""
    weights = (sample.weights / sample.weights.sum())[:, None] * chosen
    strata = _strata(sample)
    totals = group_sums(strata, weights)
    return np.asarray((group_sums(strata, weights**2) / np.where(totals, totals, 1)).max(axis=0))


def missed_by_plateaus(sample: Sample, y: Floats, averaged: Floats | None = None) -> Missed:
    """Where most of a stratum has one outcome, a missed run may be as extreme as any seen.

    It is for the mean of `averaged`, a function of the outputs `y`; by default of `y` itself.
    """
    if not can_miss(sample):
        return Missed(*np.zeros((2, y.shape[1])))
    strata, weights = _strata(sample), sample.weights / sample.weights.sum()
    columns = zip(y.T, (y if averaged is None else averaged).T, strict=True)
    shifts = [_by_plateaus(strata, weights, _outcomes(column, weights), v) for column, v in columns]
    return Missed(*np.transpose(shifts))


def _by_plateaus(
    strata: Integers, weights: Floats, outcomes: Integers, y: Floats
) -> tuple[float, float]:
    _, first, group = np.unique(strata * len(y) + outcomes, return_index=True, return_inverse=True)
    totals = np.bincount(group, weights)
    flat = totals > np.bincount(strata, weights)[strata[first]] / 2 * (1 + 1e-9)
    flat &= np.bincount(outcomes)[outcomes[first]] >= _FEWEST_TIES
    weight = flat * np.bincount(group, weights**2) / totals
    usual = y[first] + np.bincount(group, weights * (y - y[first][group])) / totals
    return (weight * (usual - y.min())).max(), (weight * (y.max() - usual)).max()


def _outcomes(y: Floats, weights: Floats) -> Integers:
    """A label from 0 for each output, shared by those that are equal or, beside others, nearly."""
    rising, labels = np.unique(y, return_inverse=True)
    gaps = np.diff(rising)
    if gaps.max(initial=0) > _CLEAR_GAP * (rising[-1] - rising[0]):
        return (labels > gaps.argmax()).astype(np.int64)
    low, middle, high = np.quantile(y, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    far = (y < low - 3 * (high - low)) | (y > high + 3 * (high - low))  # Tukey's outer fences
    if far.any():
        distances = abs(y - middle)[far]
        typical = np.quantile(distances, 0.5, weights=weights[far], method="inverted_cdf")
        if typical > _RARE_AND_LARGE * (high - low):
            return np.where(far, labels, np.searchsorted(rising, middle))
    return labels


def _strata(sample: Sample) -> Integers:
    return np.zeros(len(sample), dtype=np.int64) if sample.strata is None else sample.strata


def missed_note(sample: Sample, missed: Missed, standard_error: Floats) -> str:
    """A sentence if what may have been missed widens the interval much."""
    if not (2 * missed.larger > standard_error).any():
        return ""
    weights = sample.weights / sample.weights.sum()
    if weights.max() * len(sample) < _HEAVY:
        return wording.LITTLE_SPREAD
    if sample.strata is None:
        return wording.FEW_HEAVY_RUNS
    heaviest = sample.strata[weights.argmax()]
    stratum_weights = weights[sample.strata == heaviest]
    return wording.thin_stratum(heaviest, len(stratum_weights), stratum_weights.sum())


def design_notes(sample: Sample, parts: Sequence[Sample] = ()) -> list[str]:
    """What weakens any estimate from `sample`, each of whose `parts` has a model of its own."""
    return [
        undrawn_note(parts or [sample]),
        large_cell_note(sample, _NOTABLE),
        wording.INEXACT * (Bias.INEXACT in sample.biases),
        wording.biased(sample.serious_biases),
    ]


def warn_of_design(sample: Sample) -> None:
    """Of what is worth knowing before the runs are paid for."""
    if note := wording.biased(sample.serious_biases):
        curable = set(sample.serious_biases) <= CURABLE
        warn(wording.sentences(note, wording.TRY_SURROGATE * curable), BiasWarning)
    if note := large_cell_note(sample, _ALARMING):
        warn(wording.sentences(note, wording.AVOID_LARGE_CELLS), WeightWarning)


def undrawn_note(samples: Sequence[Sample]) -> str:
    """A sentence on the inputs with few categories that miss some in any of `samples`."""
    names = dict.fromkeys(
        sample.names[j]
        for sample in samples
        for j, discrete in Discrete.columns(sample).items()
        if len(discrete.drawn(sample.z[:, j])) <= len(discrete.steps) < _FEW_CATEGORIES
    )
    return wording.undrawn_categories(list(names), in_slices=len(samples) > 1)


def large_cell_note(sample: Sample, limits: tuple[float, float]) -> str:
    """A sentence on the largest cell if it passes both `limits`: no rule can see a change in it."""
    if (cells := sample.cells) is None:
        return ""
    column, cell = np.unravel_index(cells.argmax(), cells.shape)
    multiple = cells.shape[1] * cells[column, cell]
    if multiple / len(sample) < limits[0] or multiple < limits[1]:
        return ""
    low = cells[column, :cell].sum()
    return wording.large_cell(sample.names[column], low, low + cells[column, cell])
