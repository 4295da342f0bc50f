"""Shapley effects and their confidence limits, by fixing the inputs in random orders.

Let T(S) be the variance that is left, on average, once the inputs in S are known. It is half the
mean squared change in the output when all others are drawn anew given those (Jansen). An input's
part is the fall in T as it becomes known, averaged over the orders (Song, Nelson and Staum, 2016).
Along a *path*, a pair's partner turns into its point, one group of inputs at each step. Steps share
their random numbers, so an independent input without effect gets exactly zero (Goda, 2021).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..surrogates import Groups, membership_matrix
from ._budget import Error, integration_error
from ._conditional_draws import Block, ConditionalSampler, Pairs
from ._integrator import Integrator
from ._points import SCRAMBLES
from ._variance_shares import ShareErrorBudget, clip_to_runs, with_limits

#: Maps points by row and input to values by row and output.
Function = Callable[[Values], Floats]


class Paths(NamedTuple):
    """`x` is by step, path and input. Step 0 has the partners, and the last step has the points."""

    x: Values
    #: `Draws.residuals` at each step, with the points and the donors on a further first axis.
    residuals: Floats
    #: By group and path: how many groups become known before it.
    places: Integers


def random_orders(groups: int, count: int, rng: np.random.Generator) -> Integers:
    """Return evenly spread orders, each with its reverse, which is exact for two-way terms."""
    orders = qmc.Sobol(groups, rng=rng).random(count // 2).argsort(axis=1)
    return np.stack([orders, orders[:, ::-1]], axis=1).reshape(count, groups)


class PathSampler:
    """Draws paths. `groups` and `blocks` each hold every input once, and need not be nested."""

    def __init__(self, pairs: Pairs, blocks: Sequence[Block], groups: Groups, seed: int) -> None:
        self._pairs, self._rng = pairs, np.random.default_rng(seed)
        self._samplers = [ConditionalSampler(pairs, block, self._rng) for block in blocks]
        d = pairs.points.shape[1]
        self._is_member = membership_matrix(groups, range(d))
        self._samplers_by_group = [
            [sampler for sampler in self._samplers if is_member[sampler.columns].any()]
            for is_member in self._is_member
        ]
        self._coordinates = np.empty((len(pairs.points) + len(pairs.partners), d))
        self._covariance = np.zeros((d, d))
        for sampler in self._samplers:
            self._coordinates[:, sampler.columns] = sampler.coordinates
            self._covariance[np.ix_(sampler.columns, sampler.columns)] = sampler.covariance

    @property
    def inexact_blocks(self) -> list[tuple[list[int], Flags]]:
        """The columns of each block that is drawn from neighbours, and the groups that split it."""
        searched = [sampler.columns for sampler in self._samplers if sampler.uses_neighbours]
        blocks = [(columns, self._is_member[:, columns].any(axis=1)) for columns in searched]
        return [(columns, groups) for columns, groups in blocks if groups.sum() > 1]

    def paths(self, rows: Integers, partner_rows: Integers, order_count: int) -> Paths:
        """Return paths to the points in `rows`, of which consecutive ones share a random order."""
        orders = random_orders(len(self._is_member), order_count, self._rng)
        partners, per_order = len(self._pairs.points) + partner_rows, len(rows) // order_count
        x = np.tile(self._pairs.partners[partner_rows], (len(self._is_member) + 1, 1, 1))
        residuals = np.empty((2, *x.shape))
        residuals[:, 0] = self._coordinates[[rows, partners]]
        for number, order in enumerate(orders):
            batch = slice(number * per_order, (number + 1) * per_order)
            is_known = np.zeros(x.shape[2], dtype=bool)
            for step, group in enumerate(order, 1):
                is_known |= self._is_member[group]
                x[step, batch] = x[step - 1, batch]
                residuals[:, step, batch] = residuals[:, step - 1, batch]
                for sampler in self._samplers_by_group[group]:
                    columns = sampler.columns
                    draws = sampler.draw(rows[batch], partners[batch], is_known[columns])
                    x[step, batch][:, columns], residuals[:, step, batch][..., columns] = draws
        return Paths(x, residuals, orders.argsort(axis=1).repeat(per_order, axis=0).T)

    def variances(self, function: Function, paths: Paths) -> Floats:
        """Return the Shapley effects in units of variance, by group and output.

        The function's linear regression on the coordinates is a control variate: the paths only
        estimate how the function's T differs from that of the regression. That takes most of the
        chance out of both the points and the orders.
        """
        values = _evaluate_along(function, paths.x)
        # At step 0 the residuals are the coordinates. Reversed, partners come first as in `values`.
        ends = paths.residuals[::-1, 0].reshape(-1, paths.x.shape[2])
        at_ends = values[[0, -1]].reshape(len(ends), -1)
        centred_ends, centred_values = ends - ends.mean(axis=0), at_ends - at_ends.mean(axis=0)
        slopes = np.linalg.lstsq(centred_ends, centred_values, rcond=1e-6)[0]
        remaining = (values - values[-1]) ** 2 / 2  # its mean is T at each step
        excess = remaining - self._remaining_variance_of_linear(paths, slopes)
        return self._variances_of_linear(slopes) - _changes(excess, paths.places).mean(axis=1)

    def _remaining_variance_of_linear(self, paths: Paths, slopes: Floats) -> Floats:
        """Return an estimate of T for the linear function, by step and path."""
        remaining = ((paths.residuals[0] - paths.residuals[1]) @ slopes) ** 2 / 2
        # The residuals a and b of neighbours are correlated by what the regression misses. Adding
        # ab turns (a - b)²/2 into (a² + b²)/2, whose mean depends on the covariance matrix alone.
        steps = np.arange(len(remaining))[:, None]
        for columns, touches_block in self.inexact_blocks:
            point_residuals, donor_residuals = paths.residuals[..., columns] @ slopes[columns]
            is_partly_known = steps > paths.places[touches_block].min(axis=0)
            remaining += is_partly_known[..., None] * point_residuals * donor_residuals
        return remaining

    def _variances_of_linear(self, slopes: Floats) -> Floats:
        """Return each group's part of the linear function's variance, from very many orders.

        With the inputs in order and their covariance L Lᵀ, T falls by the squares of Lᵀ slopes.
        """
        d, k = slopes.shape
        count = _power_of_two(2**18 / (d * max(d, k)), 2**5, 2**9)  # a limit on time
        places = random_orders(len(self._is_member), count, self._rng).argsort(axis=1)
        columns = (places @ self._is_member).argsort(axis=1, kind="stable")
        cholesky = np.linalg.cholesky(self._covariance[columns[:, :, None], columns[:, None]])
        decrements = (cholesky.swapaxes(1, 2) @ slopes[columns]) ** 2
        by_input = np.take_along_axis(decrements, columns.argsort(axis=1)[..., None], axis=1)
        return self._is_member @ by_input.mean(axis=0)


def _evaluate_along(function: Function, x: Values) -> Floats:
    """Return the function's values by step, path and output."""
    return function(x.reshape(-1, x.shape[2])).reshape(*x.shape[:2], -1)


def _changes(by_step: Floats, places: Integers) -> Floats:
    """Return the change at the step at which each group becomes known, by group, path, output."""
    return np.take_along_axis(np.diff(by_step, axis=0), places[..., None], axis=0)


# These are limits on time, and none was tuned. The first are the pairs of a replicate, the values
# along its paths and along all paths, and the steps of its orders.
_PAIRS, _WORK_OF_A_REPLICATE, _MAX_WORK, _STEPS = 2**11, 2**18, 2**22, 2**7
_MAX_REPLICATES = 8 * SCRAMBLES
# For a table: the ways in which it is halved, which are the degrees of freedom of its error; and
# the paths for each row and the orders, which may be few, as the rows' own error is far larger.
_HALVINGS, _PATHS_PER_ROW, _ORDERS_OF_A_TABLE = 16, 4, 4
# The runs at which effects are found, and the paths to each. An effect only weighs a residual, so
# it may be rough.
_MAX_RUNS, _PATHS_TO_A_RUN = 2**8, 8


class Shapley(NamedTuple):
    """The result for one model, with the outputs on the last axis."""

    #: The value and the two limits, by group.
    effects: Floats
    #: The output's standard deviation, and the part of its variance that the model misses.
    deviation: Floats
    unexplained: Floats


class _Decomposition(NamedTuple):
    """The parts of the models' own variance, by group and output."""

    variances: Floats
    #: The sampling error of the groups' shares.
    error: Error
    #: What the variances lose if the inputs are kept within the range of the runs.
    beyond_runs: Floats


class _Fit(NamedTuple):
    """One model's budget, its `ShareErrorBudget.cross_terms`, and its columns among all outputs."""

    budget: ShareErrorBudget
    cross_terms: Floats
    outputs: Integers


class ShapleyDecomposer:
    """Finds the effects for the models of the runs at `x`, which share the draws.

    The models' outputs stand side by side. The `blocks` are independent of each other. If the runs
    are a table, `is_table` takes the distribution of each block from its rows.
    """

    def __init__(
        self,
        integrators: Sequence[Integrator],
        x: Values,
        groups: Groups,
        blocks: Sequence[Block],
        is_table: bool,
    ) -> None:
        self._models = [integrator.model for integrator in integrators]
        self._x, self._groups, self._blocks, self._is_table = x, groups, blocks, is_table
        sample, self._points = integrators[0].sample, integrators[0].points
        self._table_size = len(sample.space_filling or sample)  # chosen runs are no part of it
        self._rng = np.random.default_rng(self._points.seed)
        ends = np.cumsum([len(model.outputs) for model in self._models])
        # A prediction takes longer with many inputs, runs or outputs.
        work_of_path = len(groups) * max(x.shape[1], min(len(x), 2**11) / 16, ends[-1] / 8)
        self._path_count = _power_of_two(_WORK_OF_A_REPLICATE / work_of_path, 2**7, _PAIRS)
        if is_table:
            enough_paths = max(_PATHS_PER_ROW * len(x), 2**9)
            self._path_count = _power_of_two(enough_paths, 2**7, self._path_count)
        self._most_replicates = min(_MAX_WORK / work_of_path / self._path_count, _MAX_REPLICATES)

        # The error budgets need the groups' effects at the runs, so the first paths lead to those.
        rows = np.sort(self._rng.permutation(len(x))[:_MAX_RUNS])
        pairs = self._pairs_of_rows(np.arange(self._table_size)) if is_table else self._pairs()
        sampler = self._sampler(pairs._replace(points=x[rows]))
        self._inexact_blocks = [is_in_block for _, is_in_block in sampler.inexact_blocks]
        # In a large block, nearly every step of an order needs a new search tree.
        searches = max(map(sum, self._inexact_blocks), default=0)
        self._order_count = _power_of_two(_STEPS / max(len(groups), 2 * searches), 2, 32)
        effects = self._effects_at_runs(sampler, rows, len(pairs.partners))
        self._fits = []
        output_columns = np.split(np.arange(ends[-1]), ends[:-1])
        for integrator, outputs in zip(integrators, output_columns, strict=True):
            budget = ShareErrorBudget(integrator, rows, effects[..., outputs].sum(1, keepdims=True))
            self._fits.append(_Fit(budget, budget.cross_terms(effects[..., outputs]), outputs))

    def effects(self, confidence: float) -> list[Shapley]:
        """Return the effects of each model."""
        decomposition = self._from_table() if self._is_table else self._from_distribution()
        return [self._with_limits(fit, decomposition, confidence) for fit in self._fits]

    def _predict(self, fold: int, x: Values) -> Floats:
        return np.hstack([model.predict(x, fold=fold) for model in self._models])

    def _predict_also_clipped(self, fold: int, x: Values) -> Floats:
        """Return the outputs, followed by those for inputs clipped to the range of the runs."""
        inside = np.stack([clip_to_runs(self._x, x[:, j], j) for j in range(x.shape[1])], axis=1)
        values, is_moved = np.tile(self._predict(fold, x), 2), (inside != x).any(axis=1)
        if is_moved.any():
            values[is_moved, values.shape[1] // 2 :] = self._predict(fold, inside[is_moved])
        return values

    def _sampler(self, pairs: Pairs, seed: int | None = None) -> PathSampler:
        seed = int(self._rng.integers(2**63)) if seed is None else seed
        return PathSampler(pairs, self._blocks, self._groups, seed)

    def _pairs(self) -> Pairs:
        """Draw new pairs. The sides are mapped apart, or constraints would refill both alike."""
        draws = qmc.Sobol(2 * len(self._points.columns), rng=self._rng).random(_PAIRS)
        points, partners = (self._points.to_z(draws[:, side::2]) for side in (0, 1))
        return Pairs(self._points.to_inputs(points), self._points.to_inputs(partners))

    def _pairs_of_rows(self, rows: Integers) -> Pairs:
        """Return pairs whose sides hold the `rows` equally often, shuffled block by block."""
        count, copies = min(len(rows), _PAIRS), math.ceil(self._path_count / len(rows))
        sides = np.empty((2, copies * count, self._x.shape[1]), dtype=self._x.dtype)
        for columns, _ in self._blocks:
            shuffled = self._rng.permuted(np.tile(rows, (2, copies, 1)), axis=2)[..., :count]
            sides[..., columns] = self._x[:, columns][shuffled.reshape(2, -1)]
        return Pairs(sides[0], sides[1], table_rows=count)

    def _effects_at_runs(self, sampler: PathSampler, rows: Integers, partner_count: int) -> Floats:
        """Return the Shapley values of the held-out predictions, by run, group and output.

        A value is the mean change in the output as the group becomes known, over paths to the run.
        """
        run_of_path = np.tile(np.arange(len(rows)), _PATHS_TO_A_RUN)
        partners = self._rng.integers(partner_count, size=len(run_of_path))
        x, _, places = sampler.paths(run_of_path, partners, min(self._order_count, _PATHS_TO_A_RUN))
        folds = self._models[0].folds[rows][run_of_path]
        changes = np.empty((*places.shape, sum(len(model.outputs) for model in self._models)))
        for fold in np.unique(folds):
            values = _evaluate_along(partial(self._predict, fold), x[:, folds == fold])
            changes[:, folds == fold] = _changes(values, places[:, folds == fold])
        by_path = changes.reshape(len(changes), _PATHS_TO_A_RUN, len(rows), -1)
        return by_path.mean(axis=1).swapaxes(0, 1)

    def _from_distribution(self) -> _Decomposition:
        """Decompose on new pairs, doubling the replicates until they are precise or time is up."""
        rows, replicates, beyond_runs = np.arange(self._path_count), list[Floats](), []
        # About 2 d / n of the points lie beyond the runs. If that is over a quarter, the first
        # replicate has enough of them, and predicting them all twice would be slow.
        clips_all = 8 * self._x.shape[1] <= len(self._x)
        while True:
            for _ in range(len(replicates) or SCRAMBLES):
                sampler = self._sampler(self._pairs())
                paths = sampler.paths(rows, rows, self._order_count)
                fold = self._models[0].fold_of(len(replicates))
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
        fit_variance = np.hstack([_shares(fit, variances)[2].variance for fit in self._fits])
        allowed = tuned.INTEGRATION_SHARE * fit_variance.max(axis=0) + tuned.PRECISION_OF_EFFECTS**2
        return bool((error.variance <= allowed).all())

    def _from_table(self) -> _Decomposition:
        """Decompose on the table's rows, and on random halves of them for the error.

        A bootstrap would not do, as its copies of a row would be each other's neighbours. Two
        halves differ with four times the variance of the whole table. A half also has twice its
        bias, which comes of chance correlations, and Quenouille's jackknife removes that.
        """
        path_rows, replicates = np.arange(self._path_count), []
        order_count = min(self._order_count, _ORDERS_OF_A_TABLE)
        for number in range(_HALVINGS):
            shuffled, seed = self._rng.permutation(self._table_size), int(self._rng.integers(2**63))
            predict = partial(self._predict, self._models[0].fold_of(number))
            for rows in shuffled, shuffled[::2], shuffled[1::2]:
                sampler = self._sampler(self._pairs_of_rows(rows), seed)  # with the same orders
                paths = sampler.paths(path_rows, path_rows, order_count)
                replicates.append(sampler.variances(predict, paths))
        whole, first_half, second_half = (np.array(replicates[part::3]) for part in range(3))
        unbiased = 2 * whole - (first_half + second_half) / 2
        differences = _as_shares(first_half) - _as_shares(second_half)
        dof = [fit.budget.resampling_dof(fit.cross_terms, _HALVINGS) for fit in self._fits]
        row_error = Error((differences**2).mean(axis=0) / 4, np.hstack(dof))
        error = _error_of_shares(unbiased).plus(row_error)
        return _Decomposition(unbiased.mean(axis=0), error, np.zeros(whole.shape[1:]))

    def _with_limits(self, fit: _Fit, decomposition: _Decomposition, confidence: float) -> Shapley:
        budget, cross_terms, outputs = fit
        shares, variance, fit_error = _shares(fit, decomposition.variances)
        beyond = decomposition.beyond_runs[:, outputs]
        error = Error(*(part[:, outputs] for part in np.broadcast_arrays(*decomposition.error)))
        error = error.plus(budget.extrapolation_error(shares, variance, beyond, beyond.sum(axis=0)))
        allowance = budget.allowance(variance) + _bias_of_draws(shares, self._inexact_blocks)
        below = fit_error.plus(error).half_width(confidence) + allowance
        # Any group may be behind all that is unexplained.
        upper_error = budget.upper_fit_error(cross_terms, shares, variance).plus(error)
        above = upper_error.half_width(confidence) + allowance + budget.unexplained(variance)
        if budget.model.has_untested_pairs:
            below = above = np.ones(1)
        effects = with_limits(shares, shares - below, shares + above)
        return Shapley(effects, np.sqrt(variance) * budget.model.unit, budget.unexplained_in_runs)


def _shares(fit: _Fit, variances: Floats) -> tuple[Floats, Floats, Error]:
    """Return one model's effects, its outputs' variance, and the error that the fit causes."""
    budget, cross_terms, outputs = fit
    variance = budget.variance(variances[:, outputs].sum(axis=0))
    parts = budget.corrected(variances[:, outputs], cross_terms)
    # No true effect is negative. The others shrink so that the sum stays.
    shares = _as_shares(parts.clip(0)) * parts.sum(axis=0).clip(0) / variance
    return shares, variance, budget.fit_error(cross_terms, shares, variance)


def _power_of_two(count: float, low: int, high: int) -> int:
    """Clip `count` to these limits, and round it down to a power of two."""
    return int(2 ** int(np.log2(np.clip(count, low, high))))


def _as_shares(variances: Floats) -> Floats:
    """Divide `variances` by their sum over the groups, which are on the last axis but one."""
    return variances / np.maximum(variances.sum(axis=-2, keepdims=True), 1e-100)


def _error_of_shares(replicates: Floats) -> Error:
    """Return the error of the shares in the mean of some replicates, by the delta method."""
    totals, mean = replicates.sum(axis=1, keepdims=True), replicates.mean(axis=0)
    influence = (replicates - _as_shares(mean) * totals) / np.maximum(mean.sum(axis=0), 1e-100)
    return integration_error(influence.clip(-1e9, 1e9))  # a constant model has no variance


def _bias_of_draws(shares: Floats, inexact_blocks: list[Flags]) -> Floats:
    # A sample's chance correlations give each input about this share, even with exact draws.
    bias = np.full_like(shares, 1 / _PAIRS)
    for groups in inexact_blocks:
        bias[groups] += tuned.BIAS_OF_NEIGHBOURS * shares[groups].sum(axis=0)
    return bias
