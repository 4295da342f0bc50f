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
from ..design._design import Design
from ..design._runs import Runs
from ..evaluation._integrand import as_integrand
from ..evaluation._slices import run_model_by_slice, run_models_by_slice
from ._base import FEWEST_RUNS, Estimator, Evaluator
from ._centring import ROUNDING, anchor_note, as_columns, centred
from ._error_rules import with_design_notes
from ._error_rules._combination import combination_error
from ._error_rules._missed import Missed, missed_by_plateaus
from ._estimate import Estimate, student_estimate
from ._mean import mean_estimate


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
        The intervals' nominal coverage.

    Warns
    -----
    BiasWarning, ErrorBarWarning, WeightWarning
        As `MeanEstimator` does.

    References
    ----------
    .. [1] Qian, "Sliced Latin hypercube designs".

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
                method = f"{combination.method} The slices count equally, whatever their sizes."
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
    design, own = runs.design, [centred(part.design, *as_columns(part)) for part in parts]
    means, scales = np.array([c.mean for c in own]), np.array([c.scale for c in own])
    # Equally weighted slices of one model look alike only from one origin.
    shifts = (means - means[0]) * (design._structure.cells is None)
    unit = np.maximum(scales, abs(shifts)).max(axis=0)
    unit[unit == 0] = 1
    y = np.empty((len(runs), len(unit)))
    for c, its_rows in enumerate(rows):
        y[its_rows] = own[c].deviations * (scales[c] / unit)
    largest = abs(coefficients).max()
    error = combination_error(design, rows, y, shifts / unit, coefficients / largest)
    standard_error = largest * unit * np.sqrt(error.variance)
    counted = np.flatnonzero(coefficients)
    without_spread = standard_error < ROUNDING * (abs(coefficients) @ scales)
    without_spread |= np.all([own[c].constant for c in counted], axis=0)
    error = with_design_notes(error, design, [parts[c].design for c in counted])
    notes = "".join(dict.fromkeys(anchor_note(parts[c]) for c in counted))
    error = error._replace(method=error.method + notes)
    value = coefficients @ means
    each = np.array([missed_by_plateaus(part.design, as_columns(part)[0]) for part in parts])
    each = np.where(coefficients[:, None, None] < 0, each[:, ::-1], each)
    missed = Missed(*(abs(coefficients)[:, None, None] * each).max(axis=0))
    return student_estimate(runs, value, largest * unit, error, without_spread, confidence, missed)


def _is_a_sequence(integrand: Any) -> bool:
    return isinstance(integrand, (list, tuple, np.ndarray))


def _rows_by_slice(design: Design) -> list[Integers]:
    if design.slices is None:
        raise ValueError(
            f"EnsembleEstimator needs a design with slices, not {design!r}. Draw it with "
            "SlicedLHS, or use MeanEstimator."
        )
    if design._is_one_slice():
        raise ValueError(
            "These runs are only one slice of their design. MeanEstimator analyses it alone, and "
            "`Runs.join` puts all slices together."
        )
    sizes = np.bincount(design.slices, minlength=len(design._structure.slice_sizes))
    if (small := np.flatnonzero(sizes < FEWEST_RUNS)).size:
        raise ValueError(
            f"Each slice needs at least {FEWEST_RUNS} runs for its error bar, but slices "
            f"{listing(small)} have {listing(sizes[small])}. Use fewer slices or more runs."
        )
    return np.split(design.slices.argsort(kind="stable"), sizes.cumsum()[:-1])


def _check_coefficients(given: Any, t: int) -> Floats:
    values = None
    if np.iterable(given) and not isinstance(given, (Mapping, set)):
        values = list(by_label(given, range(t), "coefficients", "slices"))
    if values is None or not all(map(is_number, values)):
        raise TypeError(f"`coefficients` must be a sequence of numbers, not {brief(given)}.")
    coefficients = np.array(values, dtype=np.float64)
    if len(coefficients) != t:
        raise ValueError(
            f"`coefficients` holds {len(coefficients)} numbers, but the design has {t} slices."
        )
    if not (np.isfinite(coefficients).all() and coefficients.any()):
        raise ValueError(f"`coefficients` must be finite and not all zero, not {brief(given)}.")
    return coefficients
