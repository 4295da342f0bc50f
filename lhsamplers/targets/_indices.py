"""Sobol' indices of a model and their limits, by the pick-freeze method on pairs of Sobol' points.

Let D and E be the changes in the output at the two points of a pair when they swap a group. Then
the group's total variance is the mean of D²/2 (Jansen), its first-order variance that of -DE/2
(Owen), and two groups' second-order variance that of one's D times the other's E (Saltelli). Only
changes enter, so an input without effect gets exactly zero, and nothing large cancels.

The numbers of pairs and of bootstrap samples here are limits on time, and were not tuned.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..design import ResampledRows
from ..surrogates import (
    Groups,
    Model,
    Separable,
    Variances,
    membership_matrix,
    row_blocks,
    totals_at_swaps,
)
from ._budget import Error, integration_error
from ._integrator import Integrator
from ._points import SCRAMBLES, IntegrationPoints
from ._variance_shares import ShareErrorBudget, clip_to_runs, with_limits


class Indices(NamedTuple):
    """Each kind has the value and the two limits on its first axis, and the outputs on its last."""

    first: Floats
    total: Floats
    second: Floats
    #: The output's standard deviation, and the part of its variance that the model misses.
    deviation: Floats
    unexplained: Floats


class SobolDecomposer:
    """Finds the indices of a model of the runs at `x`. The `free` inputs depend on no others.

    Lists of three are for the first-order, the total and the second-order indices.
    """

    def __init__(
        self, integrator: Integrator, x: Values, groups: Groups, free: Sequence[int]
    ) -> None:
        self._x, self._z, self._groups = x, integrator.sample.z, groups
        self._model = model = integrator.model
        self._separable = model.main_effects(free)
        cost_of_pair = max(len(x) * len(groups), 4 * SCRAMBLES * len(model.outputs))
        most_pairs = np.clip(tuned.MAX_WORK / cost_of_pair, 2**9, tuned.MAX_POINTS / 4)
        first_count = 2 ** int(np.log2(min(most_pairs / SCRAMBLES, 2**8)))
        self._deepest = int(np.log2(most_pairs / SCRAMBLES / first_count))

        partners, pair_count = integrator.x(0)[0], int(min(most_pairs / 2, 2**11))
        rows, (centred, main, total) = _effects_at_runs(model, groups, x, partners, pair_count)
        self._budget = budget = ShareErrorBudget(integrator, rows, centred)
        self._first_terms, self._total_terms = budget.cross_terms(main), budget.cross_terms(total)

        # A group is as important as what the control variate leaves of it. Rounding keeps ties.
        sampled = total if self._separable is None else total - main
        sizes = (sampled.var(axis=0) / (centred.var(axis=0) + 1e-300)).sum(axis=1).round(4)
        importance = {j: size for group, size in zip(groups, sizes, strict=True) for j in group}
        transform = integrator.points.transform
        self._pairs = IntegrationPoints(integrator.sample, transform, first_count, 2, importance)

    def indices(self, confidence: float, rows: ResampledRows | None) -> Indices:
        """Return the indices. With `rows`, the inputs' distribution is known only from the runs."""
        decompose = partial(_decompose, self._model, self._groups, self._separable)
        z, x = self._pairs.level(0)
        by_scramble = decompose(x, z)
        # The variance beyond the runs is a difference, so both terms must use the same points.
        took_short_cut = self._model.exact_mean() is not None
        whole_range = _mean(decompose(x) if took_short_cut else by_scramble)
        inside = _mean(decompose(x, clip=partial(clip_to_runs, self._x)))
        beyond_runs = Variances(*map(np.subtract, whole_range, inside))

        for level in range(1, self._deepest + 1):
            if self._is_precise(by_scramble):
                break
            z, x = self._pairs.level(level)  # as many pairs as all levels before
            by_scramble = _mean(_stack([by_scramble, decompose(x, z)]))
        errors = self._replicate_errors(by_scramble)
        if rows is not None:
            errors = list(map(Error.plus, errors, self._bootstrap_errors(rows)))
        return self._with_limits(_mean(by_scramble), errors, beyond_runs, confidence)

    def _is_precise(self, by_scramble: Variances) -> bool:
        """Tell whether the integration's error is small beside that of the fit."""
        parts = _mean(by_scramble)
        first, variance = self._index_values(parts)[0], self._budget.variance(parts.whole)
        fit_variance = self._budget.fit_error(self._first_terms, first, variance).variance
        allowed = tuned.INTEGRATION_SHARE * fit_variance.max(axis=0) + tuned.QUADRATURE_PRECISION**2
        first_error, total_error, _ = self._replicate_errors(by_scramble)
        return bool((np.maximum(first_error.variance, total_error.variance) < allowed).all())

    def _index_values(self, parts: Variances) -> list[Floats]:
        first = self._budget.corrected(parts.first, self._first_terms)
        total = self._budget.corrected(parts.total, self._total_terms)
        return [part / self._budget.variance(parts.whole) for part in (first, total, parts.second)]

    def _replicate_errors(self, replicates: Variances) -> list[Error]:
        """Return the errors of the indices' means over independent `replicates`."""
        values = [self._index_values(Variances(*parts)) for parts in zip(*replicates, strict=True)]
        return [integration_error(np.array(kind)) for kind in zip(*values, strict=True)]

    def _bootstrap_errors(self, rows: ResampledRows) -> list[Error]:
        """Return the errors that come from knowing the inputs' distribution only by the runs."""
        rng, n, count = np.random.default_rng(0), rows.count, 3 * SCRAMBLES
        z = self._pairs.level(0)[0][:, :, : self._pairs.first_count // 4]
        samples = []
        for _ in range(count):
            x = rows.transform(z.reshape(-1, z.shape[3]), rng.integers(n, size=n)).reshape(z.shape)
            samples.append(_mean(_decompose(self._model, self._groups, None, x)))
        # One sample's variance is `count` times that of their mean.
        errors = self._replicate_errors(_stack(samples))
        dof = self._budget.resampling_dof(self._total_terms, count)
        return [Error(count * error.variance, dof) for error in errors]

    def _with_limits(
        self, parts: Variances, errors: list[Error], beyond_runs: Variances, confidence: float
    ) -> Indices:
        """Add the errors of the fit and of extrapolation to these `errors`, and form the limits."""
        model, budget, variance = self._model, self._budget, self._budget.variance(parts.whole)
        first, total, second = indices = self._index_values(parts)
        unexplained = budget.unexplained(variance)
        first_error, total_error, second_error = (
            error.plus(budget.extrapolation_error(index, variance, beyond, beyond_runs.whole))
            for error, index, beyond in zip(errors, indices, beyond_runs[1:], strict=True)
        )

        def half_width(fit_error: Error, other_error: Error) -> Floats:
            if model.has_untested_pairs:
                return np.ones(1)  # The limits are then 0 and 1.
            return fit_error.plus(other_error).half_width(confidence) + budget.allowance(variance)

        # The unexplained variance counts as a group's main effect only if the fit may miss one.
        may_be_missed = np.array(
            [_depends_on_inputs(budget.residuals, self._z[:, group]) for group in self._groups]
        )
        may_be_missed |= (unexplained > tuned.POOR_FIT) | model.needs_correction
        width = half_width(budget.fit_error(self._first_terms, first, variance), first_error)
        first_order = with_limits(first, first - width, first + width + may_be_missed * unexplained)

        # The unexplained variance may be part of any total effect.
        below = half_width(budget.fit_error(self._total_terms, total, variance), total_error)
        above = half_width(budget.upper_fit_error(self._total_terms, total, variance), total_error)
        totals = with_limits(np.maximum(total, first), total - below, total + above + unexplained)

        # A pair takes its share of the error variance of a member's interactions, from the member
        # for which that is larger.
        interactions = np.maximum(total - first, 1e-100)
        error = budget.fit_error(self._total_terms - self._first_terms, interactions, variance)
        pair_variance = (second / interactions[:, None]).clip(0, 1) * error.variance[:, None]
        pair_variance = np.maximum(pair_variance, pair_variance.swapaxes(0, 1))
        width = half_width(Error(pair_variance, np.min(error.dof, axis=0)), second_error)
        second_order = with_limits(second, second - width, second + width + unexplained)
        second_order *= (1 - np.eye(len(first)))[..., None]

        deviation = np.sqrt(variance) * model.unit
        return Indices(first_order, totals, second_order, deviation, budget.unexplained_in_runs)


def _mean(replicates: Variances) -> Variances:
    return Variances(*(part.mean(axis=0) for part in replicates))


def _stack(replicates: list[Variances]) -> Variances:
    return Variances(*map(np.array, zip(*replicates, strict=True)))


def _depends_on_inputs(residuals: Floats, z: Floats) -> Flags:
    """Tell whether the residuals are autocorrelated when the runs are sorted by any column of `z`.

    By chance, the ranks' lag-one autocorrelation has the deviation 1 / √n. Three of those count.
    """
    ranks = rankdata(residuals, axis=0) - (len(z) + 1) / 2
    lagged = [(ranks[order[1:]] * ranks[order[:-1]]).sum(axis=0) for order in z.argsort(axis=0).T]
    return np.max(lagged, axis=0) > 3 * (ranks**2).sum(axis=0) / len(z) ** 0.5


def _decompose(
    model: Model,
    groups: Groups,
    separable: Separable | None,
    x: Values,
    z: Floats | None = None,
    clip: Callable[[Values, int], Values] | None = None,
) -> Variances:
    """Return the model's variances by scramble, from pairs `x` by side, scramble, pair and input.

    `separable` is a control variate: its pick-freeze estimates are subtracted, and its exact
    variances added. The pairs' `z` allow `Model.interactions` as a short cut.
    ``clip(values, column)`` may change each input's values first.
    """
    if clip is not None:
        x = np.stack([clip(x[..., j], j) for j in range(x.shape[3])], axis=3)
    count = len(groups)
    terms = np.zeros((x.shape[1], (1 + count) ** 2, len(model.outputs)))
    single_inputs = np.flatnonzero([len(group) == 1 for group in groups])
    is_member = membership_matrix(groups, separable.columns if separable else [])
    for scramble, sums in enumerate(terms):
        for rows in _pair_blocks(model, groups, x[0, scramble]):
            pairs = x[:, scramble, rows]
            interactions = None if z is None else model.interactions(z[:, scramble, rows], groups)
            if separable and interactions is not None:
                sums += _pick_freeze_sums(interactions)
                sums[1 + single_inputs] = 0  # their first-order variance is all in `separable`
                continue
            sums += _pick_freeze_sums(model.predict_swaps(pairs, groups, model.fold_of(scramble)))
            if separable:
                effects = np.array(list(map(separable.effects, pairs)))
                sums -= _pick_freeze_sums(separable.from_sum(totals_at_swaps(effects, is_member)))
    terms /= x.shape[2]
    if separable:
        exact = separable.decomposition(is_member, clip)
        terms += np.vstack([term.reshape(-1, terms.shape[2]) for term in exact])
    whole, first, total, second = np.split(terms, [1, 1 + count, 1 + 2 * count], axis=1)
    second = second.reshape(len(terms), count, count, -1) * (1 - np.eye(count))[..., None]
    return Variances(whole[:, 0], first, total, second)


def _pair_blocks(model: Model, groups: Groups, x: Values) -> Iterator[slice]:
    """Split the pairs into blocks of about four million values, which bounds the memory."""
    size = 2**21 // (1 + len(groups)) // max(len(model.outputs), x.shape[-1])
    return row_blocks(len(x), max(size, 1))


def _pick_freeze_sums(values: Floats) -> Floats:
    """Return the fields of `Variances` in consecutive rows, summed over the pairs.

    The `values` are by side, swap, pair and output. D and E are those of the module's docstring.
    """
    d_changes, e_changes = (values[:, :1] - values[:, 1:]).transpose(0, 3, 1, 2)
    products = d_changes @ e_changes.transpose(0, 2, 1)  # by output, group and group
    whole = ((values[0, 0] - values[1, 0]) ** 2).sum(axis=0) / 2
    first = -products.diagonal(0, 1, 2) / 2
    total = (d_changes**2 + e_changes**2).sum(axis=2) / 4
    second = (products + products.transpose(0, 2, 1)).reshape(len(products), -1) / 2
    return np.column_stack([whole, first, total, second]).T


def _effects_at_runs(
    model: Model, groups: Groups, x: Values, partners: Values, pair_count: int
) -> tuple[Integers, list[Floats]]:
    """Return some rows of `x`, and the centred prediction, main effects and total effects there.

    Each is by row, group and output, and is a mean over random `partners`. An effect only weighs a
    residual, so it may be rough, and of very many runs some will do.
    """
    rows = np.sort(np.random.default_rng(0).permutation(len(x))[: pair_count // 2])
    pairs_per_run = 2 ** int(np.log2(max(pair_count // len(rows), 2)))
    row_of_pair = rows.repeat(pairs_per_run)
    sums = np.zeros((len(rows), 1 + 2 * len(groups), len(model.outputs)))
    for fold in np.unique(model.folds[rows]):
        numbers = np.flatnonzero(model.folds[row_of_pair] == fold)
        pairs = np.array([x[row_of_pair[numbers]], partners[numbers % len(partners)]])
        for block in _pair_blocks(model, groups, pairs[0]):
            run, partner = model.predict_swaps(pairs[:, block], groups, fold)
            # A main effect is the change as the partner takes the run's values of a group. A total
            # effect is what the run loses as it takes the partner's.
            changes = [run[:1] - partner[:1], partner[1:] - partner[:1], run[:1] - run[1:]]
            np.add.at(sums, numbers[block] // pairs_per_run, np.vstack(changes).swapaxes(0, 1))
    return rows, np.split(sums / pairs_per_run, [1, 1 + len(groups)], axis=1)
