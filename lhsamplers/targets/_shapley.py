"""Shapley effects and their confidence limits, from replicates of the paths through the inputs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..surrogates import Groups
from ._budget import Error, first_order_error, integration_error
from ._conditional_draws import Block, Pairs
from ._integrator import Integrator
from ._points import SCRAMBLES
from ._random_orders import PathSampler, shapley_values
from ._variance_shares import ShareErrorBudget, clip_to_runs, with_limits

# Limits on time: the pairs of a replicate, the values along its paths and along all paths, and the
# steps of its orders.
_PAIRS, _WORK_OF_A_REPLICATE, _MOST_WORK, _STEPS = 2**11, 2**18, 2**22, 2**7
_MOST_REPLICATES = 8 * SCRAMBLES
# For a table: the ways in which it is halved, which are the degrees of freedom of its error; and
# the paths for each row and the orders, which may be few, as the rows' own error is far larger.
_HALVINGS, _PATHS_PER_ROW, _ORDERS_OF_A_TABLE = 16, 4, 4
# The runs at which effects are found, and the paths to each. An effect only weighs a residual, so
# it may be rough.
_MOST_RUNS, _PATHS_TO_A_RUN = 2**8, 8


class Shapley(NamedTuple):
    """The outputs are on the last axis."""

    #: The value and the two limits, by group.
    effects: Floats
    #: The output's standard deviation, and the part of its variance that the model misses.
    deviation: Floats
    unexplained: Floats


class _Decomposition(NamedTuple):
    """Of the models' own variance. The arrays are by group and output."""

    variances: Floats
    #: Of the groups' shares.
    error: Error
    #: What the variances lose if the inputs are kept within the range of the runs.
    beyond_runs: Floats


class ShapleyDecomposer:
    """For the models of the runs at `x`, which share the draws. Their outputs stand side by side.

    The `blocks` are independent of each other. If the runs are a table, `is_table` takes the
    distribution of each block from its rows.
    """

    def __init__(
        self,
        integrators: Sequence[Integrator],
        x: Values,
        groups: Groups,
        blocks: Sequence[Block],
        is_table: bool,
    ) -> None:
        self._integrators, self._x, self._is_table = integrators, x, is_table
        sample = integrators[0].sample
        self._table_size = len(sample.space_filling or sample)  # chosen runs are no part of it
        self._groups, self._blocks, self._points = groups, blocks, integrators[0].points
        self._rng = np.random.default_rng(self._points.seed)
        ends = np.cumsum([len(integrator.model.outputs) for integrator in integrators])
        self._outputs = np.split(np.arange(ends[-1]), ends[:-1])
        # A prediction takes longer with many inputs, runs or outputs.
        work_of_path = len(groups) * max(x.shape[1], min(len(x), 2**11) / 16, ends[-1] / 8)
        self._path_count = _power_of_two(_WORK_OF_A_REPLICATE / work_of_path, 2**7, _PAIRS)
        if is_table:
            count_wanted = max(_PATHS_PER_ROW * len(x), 2**9)
            self._path_count = _power_of_two(count_wanted, 2**7, self._path_count)
        self._most_replicates = min(_MOST_WORK / work_of_path / self._path_count, _MOST_REPLICATES)

        rows = np.sort(self._rng.permutation(len(x))[:_MOST_RUNS])
        pairs = self._pairs_of_rows(np.arange(self._table_size)) if is_table else self._pairs()
        sampler = self._sampler(pairs._replace(points=x[rows]))
        self._inexact_blocks = [splitting for _, splitting in sampler.inexact_blocks]
        # In a large block, nearly every step of an order needs a new search tree.
        searches = max((splitting.sum() for splitting in self._inexact_blocks), default=0)
        self._order_count = _power_of_two(_STEPS / max(len(groups), 2 * searches), 2, 32)
        effects = self._effects_at_runs(sampler, rows, len(pairs.partners))
        self._budgets, self._by_run = [], []
        for integrator, outputs in zip(integrators, self._outputs, strict=True):
            budget = ShareErrorBudget(
                integrator, rows, effects[..., outputs].sum(axis=1, keepdims=True)
            )
            self._budgets.append(budget)
            self._by_run.append(budget.by_run(effects[..., outputs]))

    def effects(self, confidence: float) -> list[Shapley]:
        """For each model."""
        decomposition = self._from_table() if self._is_table else self._from_distribution()
        return [self._with_limits(m, decomposition, confidence) for m in range(len(self._budgets))]

    def _predict(self, fold: int, x: Values) -> Floats:
        models = [integrator.model for integrator in self._integrators]
        return np.hstack([model.predict(x, fold=fold) for model in models])

    def _predict_also_clipped(self, fold: int, x: Values) -> Floats:
        """The outputs, followed by those for inputs that are kept within the range of the runs."""
        inside = np.stack([clip_to_runs(self._x, x[:, j], j) for j in range(x.shape[1])], axis=1)
        values, is_moved = np.tile(self._predict(fold, x), 2), (inside != x).any(axis=1)
        if is_moved.any():
            values[is_moved, values.shape[1] // 2 :] = self._predict(fold, inside[is_moved])
        return values

    def _sampler(self, pairs: Pairs, seed: int | None = None) -> PathSampler:
        seed = int(self._rng.integers(2**63)) if seed is None else seed
        return PathSampler(pairs, self._blocks, self._groups, seed)

    def _pairs(self) -> Pairs:
        """The sides are mapped apart, or constraints would refill both from one Sobol' sequence."""
        draws = qmc.Sobol(2 * len(self._points.columns), rng=self._rng).random(_PAIRS)
        points, partners = (self._points.placed(draws[:, side::2]) for side in (0, 1))
        return Pairs(self._points.mapped(points), self._points.mapped(partners))

    def _pairs_of_rows(self, rows: Integers) -> Pairs:
        """Each side holds those rows equally often, with every block shuffled on its own."""
        count, copies = min(len(rows), _PAIRS), -(-self._path_count // len(rows))
        sides = np.empty((2, copies * count, self._x.shape[1]), dtype=self._x.dtype)
        for columns, _ in self._blocks:
            shuffled = self._rng.permuted(np.tile(rows, (2, copies, 1)), axis=2)[..., :count]
            sides[..., columns] = self._x[:, columns][shuffled.reshape(2, -1)]
        return Pairs(sides[0], sides[1], table_rows=count)

    def _effects_at_runs(self, sampler: PathSampler, rows: Integers, partner_count: int) -> Floats:
        """By run, group and output, each from the model that the run was held out from."""
        targets = np.tile(np.arange(len(rows)), _PATHS_TO_A_RUN)
        partners = self._rng.integers(partner_count, size=len(targets))
        x, _, places = sampler.paths(targets, partners, min(self._order_count, _PATHS_TO_A_RUN))
        folds = self._integrators[0].model.folds[rows][targets]
        changes = np.empty((*places.shape, self._outputs[-1][-1] + 1))
        for fold in np.unique(folds):
            predict, chosen = partial(self._predict, fold), folds == fold
            changes[:, chosen] = shapley_values(predict, x[:, chosen], places[:, chosen])
        by_path = changes.reshape(len(changes), _PATHS_TO_A_RUN, len(rows), -1)
        return np.asarray(by_path.mean(axis=1).swapaxes(0, 1))

    def _from_distribution(self) -> _Decomposition:
        """The replicates are doubled until their error is small, or time is up."""
        rows, replicates, beyond_runs = np.arange(self._path_count), list[Floats](), []
        # About 2 d / n of the points lie beyond the runs. If that is over a quarter, the first
        # replicate has enough of them, and predicting them all twice would be slow.
        clips_all = 8 * self._x.shape[1] <= len(self._x)
        while True:
            for _ in range(len(replicates) or SCRAMBLES):
                sampler = self._sampler(self._pairs())
                paths = sampler.paths(rows, rows, self._order_count)
                fold = self._integrators[0].fold(len(replicates))
                if clips_all or not replicates:
                    both = sampler.variances(partial(self._predict_also_clipped, fold), paths)
                    variances, inside = np.hsplit(both, 2)
                    beyond_runs.append(variances - inside)
                else:
                    variances = sampler.variances(partial(self._predict, fold), paths)
                replicates.append(variances)
            variances, error = np.mean(replicates, axis=0), _error_of_shares(np.array(replicates))
            # Searches for neighbours take about as long as all else.
            next_cost = 2 * len(replicates) * (2 if self._inexact_blocks else 1)
            if next_cost > self._most_replicates or self._is_precise(variances, error):
                return _Decomposition(variances, error, np.mean(beyond_runs, axis=0))

    def _is_precise(self, variances: Floats, error: Error) -> bool:
        of_fit = np.hstack(
            [self._shares(m, variances)[2].variance for m in range(len(self._budgets))]
        )
        allowed = tuned.INTEGRATION_SHARE * of_fit.max(axis=0) + tuned.PRECISION_OF_EFFECTS**2
        return bool((error.variance <= allowed).all())

    def _from_table(self) -> _Decomposition:
        """Random halves of the rows give the error, as a bootstrap's copies would be neighbours.

        Two halves differ with four times the variance of the whole table. A half also has twice its
        bias, which comes of chance correlations, and Quenouille's jackknife removes that.
        """
        paths, replicates = np.arange(self._path_count), []
        for number in range(_HALVINGS):
            shuffled, seed = self._rng.permutation(self._table_size), int(self._rng.integers(2**63))
            predict = partial(self._predict, self._integrators[0].fold(number))
            for rows in shuffled, shuffled[::2], shuffled[1::2]:
                sampler = self._sampler(self._pairs_of_rows(rows), seed)  # with the same orders
                drawn = sampler.paths(paths, paths, min(self._order_count, _ORDERS_OF_A_TABLE))
                replicates.append(sampler.variances(predict, drawn))
        whole, first, second = (np.array(replicates[part::3]) for part in range(3))
        unbiased = 2 * whole - (first + second) / 2
        differences = _as_shares(first) - _as_shares(second)
        # Halves of few large effects differ too little, as the larger ones were not drawn.
        dof_of_effects = np.hstack(
            [
                first_order_error(integrator.model, integrator.weights, by_run.sum(axis=1)).dof
                for integrator, by_run in zip(self._integrators, self._by_run, strict=True)
            ]
        )
        row_error = Error(
            (differences**2).mean(axis=0) / 4, 1 / (1 / dof_of_effects + 1 / _HALVINGS)
        )
        error = _error_of_shares(unbiased).plus(row_error)
        return _Decomposition(unbiased.mean(axis=0), error, np.zeros(whole.shape[1:]))

    def _shares(self, m: int, variances: Floats) -> tuple[Floats, Floats, Error]:
        """For the m-th model: the effects, the output's variance, and the error from the fit."""
        budget, by_run, parts = self._budgets[m], self._by_run[m], variances[:, self._outputs[m]]
        variance, parts = budget.variance(parts.sum(axis=0)), budget.corrected(parts, by_run)
        # No true effect is negative. The others shrink so that the sum stays.
        shares = _as_shares(parts.clip(0)) * parts.sum(axis=0).clip(0) / variance
        return shares, variance, budget.fit_error(by_run, shares, variance)

    def _with_limits(self, m: int, decomposition: _Decomposition, confidence: float) -> Shapley:
        model, budget, outputs = self._integrators[m].model, self._budgets[m], self._outputs[m]
        shares, variance, error = self._shares(m, decomposition.variances)
        unexplained, beyond = budget.unexplained(variance), decomposition.beyond_runs[:, outputs]
        sampling_error = Error(
            *(part[:, outputs] for part in np.broadcast_arrays(*decomposition.error))
        )
        others = sampling_error.plus(
            budget.extrapolation_error(shares, variance, beyond, beyond.sum(axis=0))
        )
        slack = budget.slack(variance) + _bias_of_draws(shares, self._inexact_blocks)
        below = error.plus(others).half_width(confidence) + slack
        # Any group may be behind all that is unexplained.
        with_residuals = self._by_run[m] + budget.residuals[:, None] ** 2
        error = budget.fit_error(with_residuals, shares + unexplained, variance)
        above = error.plus(others).half_width(confidence) + slack + unexplained
        if model.has_untested_pairs:
            below = above = np.ones(1)
        return Shapley(
            with_limits(shares, shares - below, shares + above),
            np.sqrt(variance) * model.unit,
            budget.unexplained_in_runs,
        )


def _power_of_two(count_wanted: float, least: int, most: int) -> int:
    return int(2 ** int(np.log2(np.clip(count_wanted, least, most))))


def _as_shares(variances: Floats) -> Floats:
    """As shares of their sum over the groups, which are on the last axis but one."""
    return np.asarray(variances / np.maximum(variances.sum(axis=-2, keepdims=True), 1e-100))


def _error_of_shares(replicates: Floats) -> Error:
    """The error of the shares in the mean of some replicates, by the delta method for a ratio."""
    totals, mean = replicates.sum(axis=1, keepdims=True), replicates.mean(axis=0)
    influence = (replicates - _as_shares(mean) * totals) / np.maximum(mean.sum(axis=0), 1e-100)
    return integration_error(influence.clip(-1e9, 1e9))  # a constant model has no variance


def _bias_of_draws(shares: Floats, inexact_blocks: list[Flags]) -> Floats:
    # A sample's chance correlations give each input about this share, even with exact draws.
    bias = np.full_like(shares, 1 / _PAIRS)
    for groups in inexact_blocks:
        bias[groups] += tuned.BIAS_OF_NEIGHBOURS * shares[groups].sum(axis=0)
    return bias
