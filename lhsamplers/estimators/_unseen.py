"""What the runs cannot show: rare outcomes in a stratum, undrawn categories, large cells, bias."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._arrays import Flags, Floats, Integers
from .._checks import listing
from .._exceptions import BiasWarning, WeightWarning, warn
from ..design import Bias, Sample
from ..surrogates import DiscreteInput
from . import _wording as wording
from ._variance_rules import group_sums

# Tuned constants. The figures are from examples/benchmarks/guards.py.
# A plateau has at least so many equal outputs. With 1, a jittered grid's interval is 3 times wider.
_MIN_TIES = 3
# A gap of this share of the range splits the outputs into two outcomes. Without it, a cost with a
# penalty has a coverage of 30%.
_CLEAR_GAP = 0.8
# Outliers that typically lie this many interquartile ranges from the median are rare events; those
# of a lognormal with sigma 2 lie at 8. Without it, a rare loss on top of a cost has 25% coverage.
_RARE_EVENT_DISTANCE = 25

# The other constants only choose a note. A run counts as heavy from this many times the average
# weight (test_a_stratum_without_hits_adds_about_its_own_binomial_limit).
_HEAVY_WEIGHT_RATIO = 1.5
# Of more categories, some are expected to go undrawn (test_a_level_that_was_never_drawn_is_named).
_FEW_CATEGORIES = 16
# A run's share of the probability, and that share times the number of runs, from which there is a
# note (test_a_large_cell_is_named_in_the_method) or a warning (test_a_cell_that_could_hide_much_*).
_CELL_LIMITS_FOR_NOTE, _CELL_LIMITS_FOR_WARNING = (0.02, 4), (0.1, 12)

#: The biases that come only from where the points lie, and so do not affect `Surrogate`.
PLACEMENT_BIASES = {Bias.CENTRED, Bias.EVENLY_SPACED, Bias.OPTIMISED, Bias.POISSON_DISK}


class MissedRun(NamedTuple):
    """How far one run with an unseen outcome could move each estimate down, and up.

    A stratum without hits or spread adds nothing to the variance, yet a few runs that agree prove
    little. Each confidence limit is therefore found as if one more run there had gone the other
    way. Fay and Feuer's interval for a weighted sum of counts does the same (Statistics in Medicine
    16, 1997), and for equal weights it is Clopper and Pearson's.
    """

    down: Floats
    up: Floats

    @property
    def larger_shift(self) -> Floats:
        return np.maximum(self.down, self.up)

    def half_widths(self, plain: Floats, confidence: float) -> tuple[Floats, Floats]:
        """Return the half-widths below and above, where the spread alone would give `plain`."""
        z = -ndtri((1 - confidence) / 2)
        below, above = (shift + np.hypot(plain, z * shift) for shift in self)
        return below, above

    def note(self, sample: Sample, standard_error: Floats) -> str:
        """Return a note if the shifts are large beside the `standard_error` from the spread."""
        if not (2 * self.larger_shift > standard_error).any():
            return ""
        weights, allows = _normalised_weights(sample), "allows for what they may have missed"
        if weights.max() * len(sample) < _HEAVY_WEIGHT_RATIO:
            return f"Some runs show little or no spread, so the interval {allows}."
        if sample.strata is None:
            return f"The runs with large weights are few, so the interval is wide: it {allows}."
        heaviest = sample.strata[weights.argmax()]
        rows = sample.strata == heaviest
        return (
            f"Stratum {heaviest} has too few runs, {rows.sum()} for "
            f"{100 * weights[rows].sum():.3g}% of the probability, so the interval is wide: it "
            f"{allows}. Allocate more runs to that stratum."
        )


def needs_missed_run(sample: Sample) -> bool:
    """Return whether strata or unequal weights keep one part of the runs from speaking for all."""
    return sample.strata is not None or not sample.has_equal_weights


def _normalised_weights(sample: Sample) -> Floats:
    return sample.weights / sample.weights.sum()


def _strata(sample: Sample) -> Integers:
    return np.zeros(len(sample), dtype=np.int64) if sample.strata is None else sample.strata


def missed_run_for_fraction(sample: Sample, is_counted: Flags) -> MissedRun:
    """Return the shifts of the fraction of runs that each column of `is_counted` marks.

    A shift is the typical weight of a run that could change sides, in the heaviest stratum.
    """
    if not needs_missed_run(sample):
        return MissedRun(*np.zeros((2, is_counted.shape[1])))
    strata, shifts = _strata(sample), []
    for can_change in (is_counted, ~is_counted):
        weights = _normalised_weights(sample)[:, None] * can_change
        totals = group_sums(strata, weights)
        shifts.append((group_sums(strata, weights**2) / np.where(totals, totals, 1)).max(axis=0))
    return MissedRun(*shifts)


def missed_run_for_mean(sample: Sample, y: Floats, summands: Floats | None = None) -> MissedRun:
    """Return the shifts of the mean of `summands`, a function of `y` that defaults to `y` itself.

    A plateau is an outcome that holds most of a stratum's weight. One of its runs might have been
    as extreme as any that was seen.
    """
    shifts = MissedRun(*np.zeros((2, y.shape[1])))
    if not needs_missed_run(sample):
        return shifts
    strata, weights = _strata(sample), _normalised_weights(sample)
    for k, values in enumerate((y if summands is None else summands).T):
        outcomes = _label_outcomes(y[:, k], weights)
        # A group consists of the runs with the same stratum and outcome. `first` is its first run.
        keys = strata * len(y) + outcomes
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(groups, weights)
        is_plateau = totals > np.bincount(strata, weights)[strata[first]] / 2 * (1 + 1e-9)
        is_plateau &= np.bincount(outcomes)[outcomes[first]] >= _MIN_TIES
        run_weight = is_plateau * np.bincount(groups, weights**2) / totals
        offsets = values - values[first][groups]  # so that equal values have an exact mean
        means = values[first] + np.bincount(groups, weights * offsets) / totals
        shifts.down[k] = (run_weight * (means - values.min())).max()
        shifts.up[k] = (run_weight * (values.max() - means)).max()
    return shifts


def _label_outcomes(y: Floats, weights: Floats) -> Integers:
    """Return a label for each output, shared by those that are equal, or nearly so beside others.

    The outputs on one side of a clear gap are one outcome, and so are all but the rare events.
    """
    distinct, labels = np.unique(y, return_inverse=True)
    gaps = np.diff(distinct)
    if gaps.max(initial=0) > _CLEAR_GAP * (distinct[-1] - distinct[0]):
        return (labels > gaps.argmax()).astype(np.int64)
    low, median, high = np.quantile(y, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    is_outlier = (y < low - 3 * (high - low)) | (y > high + 3 * (high - low))  # Tukey's fences
    if is_outlier.any():
        distances = abs(y - median)[is_outlier]
        typical = np.quantile(distances, 0.5, weights=weights[is_outlier], method="inverted_cdf")
        if typical > _RARE_EVENT_DISTANCE * (high - low):
            return np.where(is_outlier, labels, np.searchsorted(distinct, median))
    return labels


def design_notes(sample: Sample, slices: Sequence[Sample] = ()) -> list[str]:
    """Return the notes for any estimate from `sample`, of which the last is on its bias.

    `slices` are any parts of it that have separate models.
    """
    inexact = (
        "The design was extended inexactly, so it has a bias, which is small if its first points "
        "were a fair sample of the inputs."
    )
    return [
        undrawn_note(slices or [sample]),
        _large_cell_note(sample, *_CELL_LIMITS_FOR_NOTE),
        inexact if Bias.INEXACT in sample.biases else "",
        wording.biased(sample.serious_biases),
    ]


def warn_of_design(sample: Sample) -> None:
    """Warn of the faults of a design that are worth knowing before its runs are paid for."""
    if note := wording.biased(sample.serious_biases):
        if set(sample.serious_biases) <= PLACEMENT_BIASES:
            note += " For a smooth model, SurrogateMeanEstimator gives the mean without this bias."
        warn(note, BiasWarning)
    if note := _large_cell_note(sample, *_CELL_LIMITS_FOR_WARNING):
        advice = 'use criterion="l1", a LatinHypercube, or the logarithm as the input'
        warn(f"{note} If it may not, {advice}.", WeightWarning)


def undrawn_note(samples: Sequence[Sample]) -> str:
    """Return a note on the inputs with few categories, of which any of `samples` lacks some."""
    names = dict.fromkeys(
        sample.names[j]
        for sample in samples
        for j, discrete in DiscreteInput.columns(sample).items()
        if len(discrete.drawn(sample.z[:, j])) <= len(discrete.steps) < _FEW_CATEGORIES
    )
    if not names:
        return ""
    undrawn = "never drawn in some slices" if len(samples) > 1 else "never drawn"
    return f"Some categories of {listing(list(names))} were {undrawn}, so their effect is unknown."


def _large_cell_note(sample: Sample, least_share: float, least_ratio: float) -> str:
    """Return a note on the largest cell if it passes both limits: no rule can see into a cell."""
    if (cells := sample.cells) is None:
        return ""
    column, cell = np.unravel_index(cells.argmax(), cells.shape)
    ratio_to_average = cells.shape[1] * cells[column, cell]
    if ratio_to_average / len(sample) < least_share or ratio_to_average < least_ratio:
        return ""
    low = cells[column, :cell].sum()
    return (
        f"One cell of {sample.names[column]} spans its quantiles from {low:.2g} to "
        f"{low + cells[column, cell]:.2g}, so the error bar holds only if the model changes little "
        "there."
    )
