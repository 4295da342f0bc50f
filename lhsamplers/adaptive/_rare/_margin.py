"""One output's margin over its threshold, and the surrogate of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ... import _tuned as tuned
from ..._arrays import Flags, Floats, Integers, Values
from ...design import Design, Threshold
from ...surrogates import Classifier, LimitState, LimitStateFitter, Margins

# So many first runs set the unit of the margins, which then stays the same from batch to batch.
_RUNS_FOR_UNIT = 16


class Points(NamedTuple):
    """The same points as normal scores, and in the inputs' units."""

    scores: Floats
    x: Values

    def take(self, rows: Integers | Flags | slice) -> "Points":
        return Points(self.scores[rows], self.x[rows])


def margins_of(outputs: Floats, threshold: Threshold, scores: Floats) -> Margins:
    """Return each run's distance from the threshold, in typical distances; negative if it fails."""
    y = outputs[:, threshold.column]
    fails, at = threshold.is_passed(y), threshold.at
    sign = -1 if threshold.exceedance else 1
    has_both_sides = fails.any() and not fails.all()
    if has_both_sides:
        # Take the failing and the safe output that are nearest to the threshold. If one equals it,
        # or both recur at several points, the output is discrete, and the threshold moves midway.
        nearest = sign * (sign * y[fails]).max(), sign * (sign * y[~fails]).min()
        n_ties = min(len(np.unique(scores[y == value], axis=0)) for value in nearest)
        if at in nearest or n_ties > 1:
            at = nearest[0] / 2 + nearest[1] / 2
    distances = abs(y - at)
    for side in (fails, ~fails):
        # One value for a whole side, such as -999 for a collapse, tells nothing by its size.
        if has_both_sides and not np.ptp(y[side]) and np.ptp(y[~side]):
            distances[side] = min(distances[side][0], np.median(distances[~side][:_RUNS_FOR_UNIT]))
    unit = np.median(distances[:_RUNS_FOR_UNIT]) or distances.max() or 1
    # A safe run must have a positive margin, even if it lies exactly at the threshold.
    values = np.where(fails, -distances, np.maximum(distances, 1e-100 * unit)) / unit
    return Margins(values.clip(-1e12, 1e12), -sign * at / unit)


class MarginSurrogate:
    """A surrogate of the `margins` of some `runs`, whose batches end at the rows `batch_ends`.

    Its `model` is a regression of the margins or a classifier of their signs, whichever predicts
    the signs better. It is ``None`` if all margins are equal.
    """

    def __init__(
        self,
        fitter: LimitStateFitter,
        design: Design,
        runs: Points,
        margins: Margins,
        batch_ends: list[int],
    ) -> None:
        self._runs, self._margins = runs, margins.values
        if len(margins.values) > tuned.MAX_SEARCH_RUNS_FITTED:
            rows = _rows_to_fit(margins.values)
            runs, margins = runs.take(rows), margins._replace(values=margins.values[rows])
            batch_ends = [len(rows)]
        self._fitted_scores = runs.scores
        self.model = _best_model(fitter, design, runs, margins, batch_ends)
        self.deviation_factor = 1.0 if self.model is None else self.model.deviation_factor

    def predict(self, points: Points, with_deviation: bool) -> tuple[Floats, Floats]:
        """Return the margins, and their standard deviations or zeros.

        Where the nearest run is a failure that the model treats as noise, the margin is set just
        below zero. Failure is then as likely as not, and the search goes on there.
        """
        margins, deviations = self._model_prediction(points, with_deviation)
        if self._is_unexplained.any():
            runs = self._runs.scores
            blocks = np.array_split(points.scores, 1 + len(margins) * len(runs) // 2**22)
            nearest = np.concatenate([cdist(block, runs).argmin(axis=1) for block in blocks])
            margins[self._is_unexplained[nearest]] = -1e-110
        return margins, deviations

    def low_outliers(self) -> Floats:
        """Return the scores of the latest runs with a margin far below what the others predict."""
        if not isinstance(model := self.model, LimitState):
            return self._fitted_scores[:0]
        is_outlier = model.errors < -tuned.MAX_ERROR_DEVIATIONS * model.errors.std()
        is_outlier &= model.residuals < -tuned.OUTLIER_RESIDUAL
        latest = slice(-tuned.RECENT_RUNS_CHECKED, None)
        return self._fitted_scores[latest][is_outlier[latest]]

    def _model_prediction(self, points: Points, with_deviation: bool) -> tuple[Floats, Floats]:
        count = len(points.scores)
        if self.model is None:
            return np.full(count, self._margins[0]), np.full(count, 1e-100)
        coordinates = points.scores if isinstance(self.model, Classifier) else points.x
        if with_deviation:
            return self.model.predict(coordinates, return_std=True)
        return self.model.predict(coordinates), np.zeros(count)

    @cached_property
    def _is_unexplained(self) -> Flags:
        """For each run, whether it failed although the model fits it as clearly safe."""
        fitted, _ = self._model_prediction(self._runs, False)
        return (self._margins <= 0) & (fitted > tuned.UNEXPLAINED_MARGIN)


def _rows_to_fit(margins: Floats) -> Integers:
    """Select from each side of the threshold the nearest runs, and as many random ones."""
    rng, ranks = np.random.default_rng(0), np.zeros(len(margins))
    for side in (margins <= 0, margins > 0):
        distance_ranks = np.lexsort([rng.permutation(side.sum()), abs(margins[side])]).argsort()
        ranks[side] = np.minimum(distance_ranks, rng.permutation(side.sum()))
    return np.sort(ranks.argsort(kind="stable")[: tuned.MAX_SEARCH_RUNS_FITTED])


def _best_model(
    fitter: LimitStateFitter, design: Design, runs: Points, margins: Margins, batch_ends: list[int]
) -> LimitState | Classifier | None:
    if not np.ptp(margins.values):
        return None
    fails = margins.values <= 0
    has_both_sides, safe_margins = fails.any() and not fails.all(), margins.values[~fails]
    if has_both_sides and len(np.unique(margins.values)) == 2:
        return Classifier.best(runs.scores, fails)
    regression = fitter.fit(design, runs.x, margins, batch_ends)
    # A classifier competes only where the output is flat on the safe side.
    if not has_both_sides or np.median(safe_margins) < tuned.FLAT_OUTPUT_RATIO * safe_margins.max():
        return regression
    classifier = Classifier.best(runs.scores, fails)
    return classifier if classifier.score > regression.score else regression
