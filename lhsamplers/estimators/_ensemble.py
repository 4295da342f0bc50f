"""The means of a sliced design's slices, and a combination of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import brief, is_number, listing
from .._labels import by_label
from ..design import Design, Runs, sample_of
from ..evaluation import as_integrand, run_model_by_slice, run_models_by_slice
from . import _wording as wording
from ._base import FEWEST_RUNS, Estimator, Evaluator
from ._combination import combination_error
from ._estimate import ROUNDING, Estimate, Outputs, mean_estimate, student_estimate, weighting_note
from ._unseen import Missed, design_notes, missed_by_plateaus


class EnsembleEstimator(Estimator):
    """Estimate the mean in each slice of a sliced design, and a combination of those means.

    Use it for one model that runs in batches, or for several models, one a slice [1]_. The
    combination's error bar allows for the dependence between slices. To analyse one slice before
    the others have run, give `MeanEstimator` the runs on ``design.select_slice(c)``.

    Parameters
    ----------
    sampler : QMCEngine, optional
        A `SlicedLHS`, or a `LatinHyperRectangle` on one. Not needed for `from_runs`.
    integrand : callable or Integrand, or a sequence of them, optional
        One model for all slices, or one for each. Not needed for `from_runs`.
    coefficients : array_like, optional
        One number a slice, of any sign and sum: ``[1, -1]`` gives a difference. By default each
        slice counts equally, or each run where `integrand` is one model. A Series is matched by
        its index to the slices' numbers.
    replicates : int
        The number of independent sliced designs that share the runs of `estimate`.
    confidence : float
        The confidence level of the intervals.

    Warns
    -----
    BiasWarning, ErrorBarWarning, WeightWarning
        As `MeanEstimator` does.

    See Also
    --------
    SlicedLHS : Draws the design.
    MeanEstimator : The mean of one slice alone.

    Notes
    -----
    Each slice needs 2 runs. It gets an additive fit of its own or one that all share, whichever has
    the least leave-one-out error. The residuals add up as for independent hypercubes, by Theorem 2
    of [1]_, and the errors of the main effects cancel as far as the weighted effects agree between
    slices. The degrees of freedom are Satterthwaite's.

    To compare two models that differ only slightly, run both on the same points, and estimate the
    mean of their difference. That cancels their interactions too, which slices do not.

    If a model fails, the exception's ``runs`` holds all that had finished. Go on with
    ``Integrand(model).evaluate(design.select_slice(c), finished=error.runs)``, and join the slices.

    References
    ----------
    .. [1] P. Z. G. Qian, "Sliced Latin hypercube designs", Journal of the American Statistical
       Association 107(497), 393-399, 2012. https://doi.org/10.1080/01621459.2011.644132

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> models = [lambda x: x[:, 0] * x[:, 1], lambda x: x[:, 0] ** 2]
    >>> sampler = lhs.SlicedLHS(2, slices=2, rng=0)
    >>> result = lhs.EnsembleEstimator(sampler, models, coefficients=[-1, 1]).estimate(200)
    >>> abs(result.value - (1 / 3 - 1 / 4)) < 4 * result.standard_error
    True
    >>> round(result.slices[1].value, 2)
    0.33
    """

    _by_slice = True

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        coefficients: ArrayLike | None = None,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.coefficients = coefficients

    def _check_design(self, design: Design) -> None:
        t = len(_rows_by_slice(design))
        if _is_a_sequence(self.integrand) and len(self.integrand) != t:
            raise ValueError(
                f"`integrand` holds {len(self.integrand)} models, but the design has {t} slices. "
                "Give one for each slice, or a single model for all."
            )
        self._coefficients(t)

    def _evaluator(self) -> Evaluator:
        if _is_a_sequence(self.integrand):
            return partial(run_models_by_slice, list(map(as_integrand, self.integrand)))
        return partial(run_model_by_slice, as_integrand(self.integrand))

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        rows = _rows_by_slice(runs.design)
        parts = [runs.select_slice(c) for c in range(len(rows))]
        one_model = self.integrand is not None and not _is_a_sequence(self.integrand)
        if one_model and self.coefficients is None:
            combination = mean_estimate(runs, confidence)
        else:
            coefficients = self._coefficients(len(rows))
            combination = _combine(runs, parts, rows, coefficients, confidence)
            if self.coefficients is None and len(set(map(len, rows))) > 1:
                method = wording.sentences(combination.method, wording.EQUAL_SLICES)
                combination = replace(combination, method=method)
        slices = tuple(mean_estimate(part, confidence) for part in parts)
        return replace(combination, slices=slices)

    def _coefficients(self, t: int) -> Floats:
        if self.coefficients is None:
            return np.full(t, 1 / t)
        return _check_coefficients(self.coefficients, t)


def _combine(
    runs: Runs, parts: list[Runs], rows: list[Integers], coefficients: Floats, confidence: float
) -> Estimate:
    """As `mean_estimate`, for a combination of the means of `parts`, which hold these `rows`."""
    sample, outputs = sample_of(runs.design), [Outputs.of(part) for part in parts]
    centred = [part.centred() for part in outputs]
    means, scales = np.array([c.mean for c in centred]), np.array([c.scale for c in centred])
    # Equally weighted slices of one model look alike only from one origin.
    shifts = (means - means[0]) * (sample.cells is None)
    unit = np.maximum(scales, abs(shifts)).max(axis=0)
    unit[unit == 0] = 1
    y = np.empty((len(runs), len(unit)))
    for c, slice_rows in enumerate(rows):
        y[slice_rows] = centred[c].deviations * (scales[c] / unit)
    largest = abs(coefficients).max()
    error = combination_error(sample, rows, y, shifts / unit, coefficients / largest)
    value, unit, counted = coefficients @ means, largest * unit, np.flatnonzero(coefficients)
    without_spread = unit * np.sqrt(error.variance) < ROUNDING * (abs(coefficients) @ scales)
    without_spread |= np.all([centred[c].constant for c in counted], axis=0)
    notes = design_notes(sample, [outputs[c].sample for c in counted])
    notes += [weighting_note(parts[c]) for c in counted]
    by_slice = np.array([missed_by_plateaus(part.sample, part.y) for part in outputs])
    by_slice = np.where(coefficients[:, None, None] < 0, by_slice[:, ::-1], by_slice)
    missed = Missed(*(abs(coefficients)[:, None, None] * by_slice).max(axis=0))
    return student_estimate(runs, value, unit, error, notes, without_spread, confidence, missed)


def _is_a_sequence(integrand: Any) -> bool:
    return isinstance(integrand, (list, tuple, np.ndarray))


def _rows_by_slice(design: Design) -> list[Integers]:
    if design.slices is None:
        raise ValueError(
            f"EnsembleEstimator needs a design with slices, not {design!r}. Draw it with "
            "SlicedLHS, or use MeanEstimator."
        )
    if sample_of(design).only_slice is not None:
        raise ValueError(
            "These runs are only one slice of their design. MeanEstimator analyses it alone, and "
            "`Runs.join` puts all slices together."
        )
    sizes = np.bincount(design.slices, minlength=len(sample_of(design).slice_sizes))
    if (small := np.flatnonzero(sizes < FEWEST_RUNS)).size:
        raise ValueError(
            f"Each slice needs at least {FEWEST_RUNS} runs for its error bar, but slices "
            f"{listing(small)} have {listing(sizes[small])}. Use fewer slices or more runs."
        )
    return np.split(design.slices.argsort(kind="stable"), sizes.cumsum()[:-1])


def _check_coefficients(argument: Any, t: int) -> Floats:
    values = None
    if np.iterable(argument) and not isinstance(argument, (Mapping, set)):
        values = list(by_label(argument, range(t), "coefficients", "slices"))
    if values is None or not all(map(is_number, values)):
        raise TypeError(f"`coefficients` must be a sequence of numbers, not {brief(argument)}.")
    coefficients = np.array(values, dtype=np.float64)
    if len(coefficients) != t:
        raise ValueError(
            f"`coefficients` holds {len(coefficients)} numbers, but the design has {t} slices."
        )
    if not (np.isfinite(coefficients).all() and coefficients.any()):
        raise ValueError(f"`coefficients` must be finite and not all zero, not {brief(argument)}.")
    return coefficients
