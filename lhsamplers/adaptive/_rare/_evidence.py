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
from .._failed_runs import FailedRegion
from .._pool import Mixture, Pool, Target, mixture_from, pool_of
from .._scores import Scores
from ._margin import MarginSurrogate, Points, margins_of


class Stream(IntEnum):
    """Each purpose has its own random numbers, so the order of the computations does not matter."""

    MIXTURE = 2
    POOL = 3
    INTEGRATION = 4
    NEXT_BATCH = 5
    WITHOUT_OUTPUT = 6


class Evidence:
    """The first so many `batches` of the runs. Nothing else enters, so studies can resume.

    A run *fails* if its outputs are in the event. One that crashed, or gave NaN for any of the
    event's outputs, *has no output*: it counts neither as failing nor as safe.

    Attributes
    ----------
    points, roles, ratios, has_output, fails
        Of each run. The `ratios` are the likelihood ratios of importance-sampled runs.
    """

    def __init__(self, scores: Scores, fitter: LimitStateFitter, runs: Runs, batches: int) -> None:
        self.scores, self._fitter, self._runs = scores, fitter, runs
        kind = cast(Adaptive, sample_of(runs.design).kind)
        self.event, self.batch_sizes = cast(Event, kind.event), kind.batch_sizes[:batches]
        self.n = n = sum(self.batch_sizes)
        self.roles, self.ratios = kind.roles[:n], kind.ratios[:n]
        self.points = Points(scores.of(runs.design)[:n], runs.design.x[:n])
        self._y = runs.y.reshape(len(runs), -1)[:n]
        self.has_output = self.event.has_output(self._y)
        self.fails = self.event.occurs(self._y)

    def after_batches(self, batches: int) -> "Evidence":
        """As it was after so many batches."""
        return Evidence(self.scores, self._fitter, self._runs, batches)

    def rng(self, stream: Stream) -> np.random.Generator:
        first_batch = self._runs.design.z[: self.batch_sizes[0]]
        return np.random.default_rng([zlib.crc32(first_batch.tobytes()), self.n, stream])

    def count(self, *roles: Role) -> int:
        return int(np.isin(self.roles, roles).sum())

    @property
    def all_fail(self) -> bool:
        return bool(self.fails[self.has_output].all())

    # The surrogates.

    @cached_property
    def margins(self) -> list[Margins]:
        """For each threshold, those of the runs that have outputs."""
        y, scores = self._y[self.has_output], self.points.scores[self.has_output]
        return [
            margins_of(y[:, threshold.column], threshold, scores)
            for threshold in self.event.thresholds
        ]

    def surrogates_of_first(self, batches: int) -> list[MarginSurrogate]:
        """For each threshold, fitted to so many batches, in the units of the present `margins`."""
        ends = self.has_output.cumsum()[np.cumsum(self.batch_sizes[:batches]) - 1]
        batch_ends, rows = np.unique(ends[ends > 0]).tolist(), slice(ends[-1])
        runs, design = self.points.take(self.has_output).take(rows), self._runs.design
        return [
            MarginSurrogate(self._fitter, design, runs, Margins(values[rows], of_zero), batch_ends)
            for values, of_zero in self.margins
        ]

    @cached_property
    def surrogates(self) -> list[MarginSurrogate]:
        return self.surrogates_of_first(len(self.batch_sizes))

    @property
    def is_constant(self) -> bool:
        """Whether all runs had the same outputs, so that there is no surrogate."""
        return all(surrogate.model is None for surrogate in self.surrogates)

    @property
    def is_classified(self) -> bool:
        return any(isinstance(surrogate.model, Classifier) for surrogate in self.surrogates)

    @property
    def is_regression(self) -> bool:
        return not self.is_classified and not self.is_constant

    @property
    def optimism(self) -> float:
        """The factor on the deviations of `predict` that confidence limits need."""
        return min(surrogate.optimism for surrogate in self.surrogates)

    def low_outliers(self) -> Floats:
        return np.vstack([surrogate.low_outliers() for surrogate in self.surrogates])

    def predict(self, scores: Floats, with_deviation: bool) -> tuple[Floats, Floats]:
        """The margin that decides the event at each point, and its standard deviation or zero.

        In a series system that is the margin with the least mean over its deviation, and in a
        parallel one that with the greatest (Fauriat and Gayton's AK-SYS, 2014). The units then
        cancel, and if all margins move by k deviations, the system fails just where this one does.
        """
        # A classifier takes the scores alone, which saves mapping them to the inputs.
        has_regression = any(
            isinstance(surrogate.model, LimitState) for surrogate in self.surrogates
        )
        points = Points(scores, self.scores.x(scores) if has_regression else scores)
        predictions = [surrogate.predict(points, with_deviation) for surrogate in self.surrogates]
        margins, deviations = np.transpose(predictions, (1, 0, 2))
        # Limits apply the one factor `optimism`, which then restores that of each margin.
        deviations *= [[surrogate.optimism / self.optimism] for surrogate in self.surrogates]
        # Without deviations another margin may decide, but it has the same sign.
        z_scores = margins / deviations if with_deviation else margins
        deciding_threshold = (
            z_scores.argmax(axis=0) if self.event.is_parallel else z_scores.argmin(axis=0)
        )
        columns = np.arange(len(scores))
        return margins[deciding_threshold, columns], deviations[deciding_threshold, columns]

    # Points in and near the predicted failure region.

    @property
    def target(self) -> Target:
        return Target(self.predict, self.scores.log_ratios)

    @cached_property
    def mixture(self) -> Mixture:
        """The runs that were drawn near the threshold save most steps of the fit."""
        learning_points = self.points.scores[self.roles == Role.LEARNING][-tuned.RUNS_FOR_MIXTURE :]
        return mixture_from(learning_points, self.target, self.rng(Stream.MIXTURE))

    @cached_property
    def pool(self) -> Pool:
        count = tuned.SEARCH_POOLS[self.scores.d > tuned.INPUTS_FOR_SMALLER_POOL]
        return pool_of(self.mixture, self.target, count, self.rng(Stream.POOL))

    @cached_property
    def pool_without_output(self) -> Flags:
        return self.may_give_no_output(self.pool.scores)

    @cached_property
    def runnable_ratios(self) -> Floats:
        """The likelihood ratios of the `pool`, and zero where no run should be made."""
        return (
            self.pool.ratios * self.scores.is_feasible(self.pool.scores) * ~self.pool_without_output
        )

    # Where the runs say nothing.

    @cached_property
    def _failed_region(self) -> FailedRegion:
        return FailedRegion(self.points.scores, ~self.has_output)

    def chance_of_no_output(self, scores: Floats) -> Floats:
        return self._failed_region.chance(scores) if len(scores) else np.zeros(0)

    def may_give_no_output(self, scores: Floats) -> Flags:
        """The *region without outputs*, which the search avoids, and the limits allow for."""
        return self.chance_of_no_output(scores) > tuned.NO_OUTPUT_CHANCE

    def can_run(self, scores: Floats) -> Flags:
        return self.scores.is_feasible(scores) & ~self.may_give_no_output(scores)

    @cached_property
    def unrun_levels(self) -> dict[int, Integers]:
        """By score, the feasible levels that no run had, the likeliest first."""
        unrun: dict[int, Integers] = {}
        for k, levels in self.scores.levels.items():
            likeliest = np.argsort(-np.diff(levels.edges), kind="stable")
            missing = likeliest[~np.isin(likeliest, levels.at(self.points.scores[:, k]))]
            unrun[k] = missing[self.scores.are_levels_feasible(k, missing)]
        return unrun

    @property
    def unrun_probability(self) -> float:
        """An upper bound for that of a point with any such level."""
        levels, unrun = self.scores.levels, self.unrun_levels
        total = sum(np.diff(levels[k].edges)[unrun[k]].sum() for k in unrun)
        return float(total / self.scores.feasible_probability)
