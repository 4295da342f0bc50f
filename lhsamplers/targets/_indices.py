"""Sobol' indices and their confidence limits, from a model's decomposition and its residuals."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Values
from ..design import ResampledRows
from ..surrogates import Groups, Variances
from ._budget import Error, first_order_error, integration_error
from ._integrator import Integrator
from ._pick_freeze import decomposition, effects_at_runs
from ._points import SCRAMBLES, Points
from ._variance_shares import ShareErrorBudget, clip_to_runs, with_limits


class Indices(NamedTuple):
    """Each kind has the value and the two limits on its first axis, and the outputs on its last."""

    first: Floats
    total: Floats
    second: Floats
    #: The output's standard deviation, and the part of its variance that the model misses.
    deviation: Floats
    unexplained: Floats


class Decomposer:
    """For a model of the runs at `x`. The `free` inputs depend on no others.

    Three kinds of index recur in lists here: first-order, total and second-order.
    """

    def __init__(
        self, integrator: Integrator, x: Values, groups: Groups, free: Sequence[int]
    ) -> None:
        self._integrator, self._x, self._groups = integrator, x, groups
        self._model = model = integrator.model
        self._separable, weights = model.main_effects(free), integrator.weights
        cost_of_pair = max(len(x) * len(groups), 4 * SCRAMBLES * len(model.outputs))
        most_pairs = np.clip(tuned.MOST_WORK / cost_of_pair, 2**9, tuned.MOST_POINTS / 4)
        first = 2 ** int(np.log2(min(most_pairs / SCRAMBLES, 2**8)))
        self._deepest = int(np.log2(most_pairs / SCRAMBLES / first))
        effects = effects_at_runs(
            model, groups, x, integrator.x(0)[0], int(min(most_pairs / 2, 2**11))
        )

        self._budget = budget = ShareErrorBudget(integrator, effects.rows, effects.whole)
        self._first, self._total = budget.by_run(effects.first), budget.by_run(effects.total)
        self._dof_of_effects = first_order_error(model, weights, self._total.sum(axis=1)).dof

        # The stand-in leaves only interactions to the points. Rounding keeps ties as they are.
        left = effects.total - effects.first * (self._separable is not None)
        sizes = (left.var(axis=0) / (effects.whole.var(axis=0) + 1e-300)).sum(axis=1).round(4)
        importance = {j: size for group, size in zip(groups, sizes, strict=True) for j in group}
        self._pairs = Points(integrator.sample, integrator.points.transform, first, 2, importance)

    def indices(self, confidence: float, rows: ResampledRows | None) -> Indices:
        """With `rows`, the inputs' distribution is known only from the runs."""
        decomposed = partial(decomposition, self._model, self._groups, self._separable)
        z, x = self._pairs.level(0)
        by_scramble = decomposed(x, z)
        is_short_cut = self._model.exact_mean() is not None
        whole_range = _mean(decomposed(x) if is_short_cut else by_scramble)
        inside = _mean(decomposed(x, clip=partial(clip_to_runs, self._x)))
        beyond_runs = Variances(*map(np.subtract, whole_range, inside))
        for level in range(self._deepest + 1):
            if level:
                further = decomposed(*self._pairs.level(level)[::-1])
                by_scramble = Variances(
                    *(np.mean(both, 0) for both in zip(by_scramble, further, strict=True))
                )
            terms, errors = _mean(by_scramble), self._replicate_errors(by_scramble)
            of_fit = self._fit_error(self._first, self._index_values(terms)[0], terms).variance.max(
                axis=0
            )
            largest = np.max([error.variance for error in errors[:2]], axis=(0, 1))
            if (largest < tuned.INTEGRATION_SHARE * of_fit + tuned.RULE_PRECISION**2).all():
                break
        if rows is not None:
            errors = list(map(Error.plus, errors, self._bootstrap_errors(rows)))
        return self._with_limits(terms, errors, beyond_runs, confidence)

    def _index_values(self, terms: Variances) -> list[Floats]:
        first = self._budget.corrected(terms.first, self._first)
        total = self._budget.corrected(terms.total, self._total)
        return [part / self._budget.variance(terms.whole) for part in (first, total, terms.second)]

    def _replicate_errors(self, repeats: Variances) -> list[Error]:
        """The error of the mean of some independent `repeats`, for each kind of index."""
        values = [self._index_values(Variances(*terms)) for terms in zip(*repeats, strict=True)]
        return [integration_error(np.array(kind)) for kind in zip(*values, strict=True)]

    def _bootstrap_errors(self, rows: ResampledRows) -> list[Error]:
        """The errors from knowing the inputs' distribution only by the runs."""
        rng, n, count = np.random.default_rng(0), rows.count, 3 * SCRAMBLES
        z = self._pairs.level(0)[0][:, :, : self._pairs.first // 4]
        repeats = []
        for _ in range(count):
            x = rows.transform(z.reshape(-1, z.shape[3]), rng.integers(n, size=n)).reshape(z.shape)
            repeats.append(_mean(decomposition(self._model, self._groups, None, x)))
        errors = self._replicate_errors(Variances(*map(np.array, zip(*repeats, strict=True))))
        # A bootstrap of few large effects is too narrow, as the larger ones were not drawn.
        dof = 1 / (1 / self._dof_of_effects + 1 / count)
        return [Error(count * error.variance, dof) for error in errors]

    def _fit_error(self, by_run: Floats, index: Floats, terms: Variances) -> Error:
        return self._budget.fit_error(by_run, index, self._budget.variance(terms.whole))

    def _with_limits(
        self, terms: Variances, errors: list[Error], beyond_runs: Variances, confidence: float
    ) -> Indices:
        model, budget, variance = self._model, self._budget, self._budget.variance(terms.whole)
        first, total, second = indices = self._index_values(terms)
        unexplained, slack = budget.unexplained(variance), budget.slack(variance)
        errors = [
            error.plus(budget.extrapolation_error(index, variance, beyond, beyond_runs.whole))
            for error, index, beyond in zip(errors, indices, beyond_runs[1:], strict=True)
        ]

        def half_width(kind: int, of_fit: Error) -> Floats:
            return of_fit.plus(errors[kind]).half_width(confidence) + slack

        squares = budget.residuals[:, None] ** 2
        first_width = half_width(0, self._fit_error(self._first, first, terms))
        below = half_width(1, self._fit_error(self._total, total, terms))
        above = half_width(1, self._fit_error(self._total + squares, total + unexplained, terms))
        # A pair has its part of the error of all the interactions of either member.
        interactions = np.maximum(total - first, 1e-100)
        interaction_error = self._fit_error(self._total - self._first, interactions, terms)
        pair_variance = (second / interactions[:, None]).clip(0, 1) * interaction_error.variance[
            :, None
        ]
        pair_variance = np.maximum(pair_variance, pair_variance.swapaxes(0, 1))
        second_width = half_width(2, Error(pair_variance, np.min(interaction_error.dof, axis=0)))
        z = self._integrator.sample.z
        may_be_missed = np.array(
            [_depends_on_inputs(budget.residuals, z[:, group]) for group in self._groups]
        )
        may_be_missed |= (unexplained > tuned.POOR_FIT) | model.needs_correction
        if model.has_untested_pairs:
            first_width = below = above = second_width = np.ones(1)
        return Indices(
            with_limits(
                first, first - first_width, first + first_width + may_be_missed * unexplained
            ),
            with_limits(np.maximum(total, first), total - below, total + above + unexplained),
            with_limits(second, second - second_width, second + second_width + unexplained)
            * (1 - np.eye(len(first)))[..., None],
            np.sqrt(variance) * model.unit,
            budget.unexplained_in_runs,
        )


def _mean(by_scramble: Variances) -> Variances:
    return Variances(*(term.mean(axis=0) for term in by_scramble))


def _depends_on_inputs(residuals: Floats, z: Floats) -> Flags:
    """Whether runs that are neighbours in any of these inputs have alike residuals, by 3 sigma."""
    ranks = rankdata(residuals, axis=0) - (len(z) + 1) / 2
    alike = [(ranks[order[1:]] * ranks[order[:-1]]).sum(axis=0) for order in z.argsort(axis=0).T]
    return np.asarray(np.max(alike, axis=0) > 3 * (ranks**2).sum(axis=0) / len(z) ** 0.5)
