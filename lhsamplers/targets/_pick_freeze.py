"""The ANOVA decomposition of a model, by the pick-freeze method on pairs of Sobol' points.

Let D and E be the changes in the output at the two points of a pair when they swap a group. Then
the group's total variance is the mean of D²/2 (Jansen), its first-order variance that of -DE/2
(Owen), and two groups' second-order variance that of one's D times the other's E (Saltelli). Only
changes enter, so an input without effect gets exactly zero, and nothing large cancels.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Values
from ..surrogates import Groups, Model, Separable, Variances, membership_matrix, totals_at_swaps


class Effects(NamedTuple):
    """A model's centred value, and each group's main and total effect, at some of its runs.

    The runs are on the first axis, the groups on the second, and the outputs on the last.
    """

    rows: Integers
    whole: Floats
    first: Floats
    total: Floats


def decomposition(
    model: Model,
    groups: Groups,
    separable: Separable | None,
    x: Values,
    z: Floats | None = None,
    clip: Callable[[Values, int], Values] | None = None,
) -> Variances:
    """For each scramble, on a first axis, from pairs `x` by side, scramble, pair and input.

    The `stand_in` is a control variate. The pairs' `z` allow the model a short cut. `clip` may
    change an input's values first, given those and the input's column.
    """
    if clip is not None:
        x = np.stack([clip(x[..., j], j) for j in range(x.shape[3])], axis=3)
    terms = np.zeros((x.shape[1], (1 + len(groups)) ** 2, len(model.outputs)))
    single_inputs = np.flatnonzero([len(group) == 1 for group in groups])
    is_member = membership_matrix(groups, separable.columns if separable else [])
    for scramble, sums in enumerate(terms):
        for rows in _blocks(model, groups, x[0, scramble]):
            pairs = x[:, scramble, rows]
            interactions = None if z is None else model.interactions(z[:, scramble, rows], groups)
            if separable and interactions is not None:
                sums += _pick_freeze_sums(interactions)
                sums[1 + single_inputs] = 0  # their first-order variance is all in the stand-in
                continue
            sums += _pick_freeze_sums(
                model.predict_swaps(pairs, groups, scramble % (model.folds.max() + 1))
            )
            if separable:
                effects = np.array(list(map(separable.effects, pairs)))
                sums -= _pick_freeze_sums(separable.from_sum(totals_at_swaps(effects, is_member)))
    terms /= x.shape[2]
    if separable:
        exact = separable.decomposition(is_member, clip)
        terms += np.vstack([term.reshape(-1, terms.shape[2]) for term in exact])
    count = len(groups)
    whole, first, total, second = np.split(terms, [1, 1 + count, 1 + 2 * count], axis=1)
    second = second.reshape(len(terms), count, count, -1) * (1 - np.eye(count))[..., None]
    return Variances(whole[:, 0], first, total, second)


def _blocks(model: Model, groups: Groups, x: Values) -> Iterator[slice]:
    """Of the pairs, each with about four million values, which bounds the memory."""
    step = 2**21 // (1 + len(groups)) // max(len(model.outputs), x.shape[-1])
    return (slice(start, start + max(step, 1)) for start in range(0, len(x), max(step, 1)))


def _pick_freeze_sums(values: Floats) -> Floats:
    """The terms of `Variances`, one after another, summed over the pairs."""
    first_changes, second_changes = (values[:, :1] - values[:, 1:]).transpose(0, 3, 1, 2)
    products = first_changes @ second_changes.transpose(0, 2, 1)
    whole = ((values[0, 0] - values[1, 0]) ** 2).sum(axis=0) / 2
    first, total = (
        -products.diagonal(0, 1, 2) / 2,
        (first_changes**2 + second_changes**2).sum(axis=2) / 4,
    )
    second = (products + products.transpose(0, 2, 1)).reshape(len(products), -1) / 2
    return np.column_stack([whole, first, total, second]).T


def effects_at_runs(
    model: Model, groups: Groups, x: Values, partners: Values, pairs: int
) -> Effects:
    """From about so many `pairs` of a run and a partner. Of very many runs, some will do.

    An effect only weighs a residual, so it may be rough.
    """
    rows = np.sort(np.random.default_rng(0).permutation(len(x))[: pairs // 2])
    per_run = 1 << max(pairs // len(rows), 2).bit_length() - 1
    row_of_pair = rows.repeat(per_run)
    sums = np.zeros((len(rows), 1 + 2 * len(groups), len(model.outputs)))
    for fold in np.unique(model.folds[rows]):
        numbers = np.flatnonzero(model.folds[row_of_pair] == fold)
        both = np.array([x[row_of_pair[numbers]], partners[numbers % len(partners)]])
        for block in _blocks(model, groups, both[0]):
            run, partner = model.predict_swaps(both[:, block], groups, fold)
            changes = [run[:1] - partner[:1], partner[1:] - partner[:1], run[:1] - run[1:]]
            np.add.at(sums, numbers[block] // per_run, np.vstack(changes).swapaxes(0, 1))
    return Effects(rows, *np.split(sums / per_run, [1, 1 + len(groups)], axis=1))
