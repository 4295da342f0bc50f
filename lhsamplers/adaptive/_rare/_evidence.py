"""The runs of a search so far, and the surrogate of the failure region that they give."""

import zlib
from enum import IntEnum
from functools import cached_property
from typing import cast

import numpy as np

from ... import _tuned as tuned
from ..._arrays import Flags, Floats, Integers
from ...design import Adaptive, Event, Role, Runs, sample_of
from ...surrogates import Classifier, LimitState, LimitStateFitter, Margins
from .._candidates import NoOutputClassifier
from .._pool import FailureModel, Mixture, Pool, draw_pool, fit_mixture
from .._scores import NormalSpace
from ._margin import MarginSurrogate, Points, margins_of


class Stream(IntEnum):
    """Each purpose has its own random numbers, so the order of the computations does not matter."""

    MIXTURE = 2
    POOL = 3
    INTEGRATION = 4
    NEXT_BATCH = 5
    WITHOUT_OUTPUT = 6


class Evidence:
    """What the first `n_batches` of the runs show. Nothing else enters, so that studies can resume.

    A run *fails* if its outputs are in the event. One that crashed, or gave NaN for any of the
    event's outputs, *has no output*: it counts neither as failing nor as safe. `points`, `roles`,
    `has_output`, `fails` and the likelihood `ratios` of importance sampling have one row per run.
    """

    def __init__(
        self, space: NormalSpace, fitter: LimitStateFitter, runs: Runs, n_batches: int
    ) -> None:
        self.scores, self._fitter, self._runs = space, fitter, runs
        kind = cast(Adaptive, sample_of(runs.design).kind)
        self.event, self.batch_sizes = cast(Event, kind.event), kind.batch_sizes[:n_batches]
        self.n = n = sum(self.batch_sizes)
        self.roles, self.ratios = kind.roles[:n], kind.ratios[:n]
        self.points = Points(space.of(runs.design)[:n], runs.design.x[:n])
        self._y = runs.y.reshape(len(runs), -1)[:n]
        self.has_output = self.event.has_output(self._y)
        self.fails = self.event.occurs(self._y)

    def after_batches(self, n_batches: int) -> "Evidence":
        """Return the evidence as it was after the first `n_batches`."""
        return Evidence(self.scores, self._fitter, self._runs, n_batches)

    def rng(self, stream: Stream) -> np.random.Generator:
        """Return a generator seeded by the first batch, the number of runs and the purpose."""
        first_batch = self._runs.design.z[: self.batch_sizes[0]]
        return np.random.default_rng([zlib.crc32(first_batch.tobytes()), self.n, stream])

    def count(self, role: Role) -> int:
        return int((self.roles == role).sum())

    @property
    def all_fail(self) -> bool:
        return bool(self.fails[self.has_output].all())

    # The surrogates.

    @cached_property
    def margins(self) -> list[Margins]:
        """For each threshold, the margins of the runs that have outputs."""
        y, scores = self._y[self.has_output], self.points.scores[self.has_output]
        return [margins_of(y, threshold, scores) for threshold in self.event.thresholds]

    def fit_surrogates(self, n_batches: int) -> list[MarginSurrogate]:
        """Fit a surrogate of each threshold's present `margins` to the first `n_batches`."""
        # These count only the runs that have outputs, so a batch may add none.
        ends = self.has_output.cumsum()[np.cumsum(self.batch_sizes[:n_batches]) - 1]
        batch_ends, rows = np.unique(ends[ends > 0]).tolist(), slice(ends[-1])
        runs, design = self.points.take(self.has_output).take(rows), self._runs.design
        return [
            MarginSurrogate(self._fitter, design, runs, Margins(values[rows], of_zero), batch_ends)
            for values, of_zero in self.margins
        ]

    @cached_property
    def surrogates(self) -> list[MarginSurrogate]:
        return self.fit_surrogates(len(self.batch_sizes))

    @property
    def is_constant(self) -> bool:
        """Whether all runs had the same outputs, so that there is no surrogate."""
        return all(surrogate.model is None for surrogate in self.surrogates)

    @property
    def is_classified(self) -> bool:
        return any(isinstance(surrogate.model, Classifier) for surrogate in self.surrogates)

    @property
    def deviation_factor(self) -> float:
        """The factor by which confidence limits must enlarge the deviations of `predict`."""
        return min(surrogate.deviation_factor for surrogate in self.surrogates)

    def low_outliers(self) -> Floats:
        """Return the scores of the latest runs with a margin far below its prediction."""
        return np.vstack([surrogate.low_outliers() for surrogate in self.surrogates])

    def predict(self, scores: Floats, with_deviation: bool) -> tuple[Floats, Floats]:
        """Return the margin that decides the event at each point, and its deviation or zero.

        In a series system that is the margin with the least mean over its deviation, and in a
        parallel one that with the greatest (Fauriat and Gayton's AK-SYS, 2014). The units then
        cancel, and if all margins move by k deviations, the system fails just where this one does.
        """
        surrogates = self.surrogates
        # A classifier takes the scores alone, which saves mapping them to the inputs.
        needs_x = any(isinstance(surrogate.model, LimitState) for surrogate in surrogates)
        points = Points(scores, self.scores.x(scores) if needs_x else scores)
        predictions = [surrogate.predict(points, with_deviation) for surrogate in surrogates]
        margins, deviations = np.transpose(predictions, (1, 0, 2))  # by threshold and point
        # Confidence limits multiply by the common `deviation_factor`, which restores each factor.
        deviations *= [
            [surrogate.deviation_factor / self.deviation_factor] for surrogate in surrogates
        ]
        # Without deviations another margin may decide, but it has the same sign.
        z_scores = margins / deviations if with_deviation else margins
        deciding = z_scores.argmax(axis=0) if self.event.is_parallel else z_scores.argmin(axis=0)
        columns = np.arange(len(scores))
        return margins[deciding, columns], deviations[deciding, columns]

    def predict_margins(self, scores: Floats) -> Floats:
        """Return the margins alone, for points along the last axis of an array of any shape."""
        margins, _ = self.predict(scores.reshape(-1, self.scores.d), with_deviation=False)
        return margins.reshape(scores.shape[:-1])

    # Points in and near the predicted failure region.

    @property
    def failure_model(self) -> FailureModel:
        return FailureModel(self.predict, self.scores.log_ratios)

    @cached_property
    def mixture(self) -> Mixture:
        """The importance density. Its fit starts from the latest runs near the threshold."""
        nearby = self.points.scores[self.roles == Role.LEARNING][-tuned.RUNS_FOR_MIXTURE :]
        return fit_mixture(self.failure_model, self.scores.d, self.rng(Stream.MIXTURE), nearby)

    @cached_property
    def pool(self) -> Pool:
        usual_size, smaller_size = tuned.SEARCH_POOL_SIZES
        size = smaller_size if self.scores.d > tuned.INPUTS_FOR_SMALLER_POOL else usual_size
        return draw_pool(self.mixture, self.failure_model, size, self.rng(Stream.POOL))

    @cached_property
    def pool_without_output(self) -> Flags:
        return self.may_give_no_output(self.pool.scores)

    @cached_property
    def runnable_ratios(self) -> Floats:
        """The likelihood ratios of the `pool`, and zero where no run should be made."""
        is_runnable = self.scores.is_feasible(self.pool.scores) & ~self.pool_without_output
        return self.pool.ratios * is_runnable

    # Regions that the runs say nothing of.

    @cached_property
    def no_output(self) -> NoOutputClassifier:
        return NoOutputClassifier(self.points.scores, ~self.has_output)

    def may_give_no_output(self, scores: Floats) -> Flags:
        """Tell which points lie in the *region without outputs*, which the search avoids."""
        return self.no_output.chance(scores) > tuned.NO_OUTPUT_REGION_CHANCE

    def can_run(self, scores: Floats) -> Flags:
        return self.scores.is_feasible(scores) & ~self.may_give_no_output(scores)

    @cached_property
    def unrun_levels(self) -> dict[int, Integers]:
        """For each discrete input, the feasible levels that no run had, the likeliest first."""
        unrun: dict[int, Integers] = {}
        for k, levels in self.scores.levels.items():
            likeliest = np.argsort(-np.diff(levels.edges), kind="stable")
            missing = likeliest[~np.isin(likeliest, levels.at(self.points.scores[:, k]))]
            unrun[k] = missing[self.scores.are_levels_feasible(k, missing)]
        return unrun

    @property
    def unrun_probability(self) -> float:
        """An upper bound on the probability that any input is at one of its `unrun_levels`."""
        levels, unrun = self.scores.levels, self.unrun_levels
        total = sum(np.diff(levels[k].edges)[unrun[k]].sum() for k in unrun)
        return float(total / self.scores.feasible_probability)
