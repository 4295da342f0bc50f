"""The Shapley decomposition of a function's variance, by fixing the inputs in random orders.

Let T(S) be the variance that is left, on average, once the inputs in S are known. It is half the
mean squared change in the output when all others are drawn anew given those (Jansen). An input's
part is the fall in T as it becomes known, averaged over the orders (Song, Nelson and Staum, 2016).
Along a *path*, a pair's partner turns into its point, one group of inputs at each step. Steps share
their random numbers, so an independent input without effect gets exactly zero (Goda, 2021).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .._arrays import Flags, Floats, Integers, Values
from ..surrogates import Groups, membership_matrix
from ._conditional_draws import Block, ConditionalSampler, Pairs

#: From points by row and input, to values by row and output.
Function = Callable[[Values], Floats]


class Paths(NamedTuple):
    """By step, path and input. Step 0 has the partners, and the last step has the points."""

    x: Values
    #: As in `Draws`, with those of the points and of the donors on a further first axis.
    residuals: Floats
    #: By group and path: how many groups become known before it.
    places: Integers


def random_orders(groups: int, count: int, rng: np.random.Generator) -> Integers:
    """Evenly spread, and each with its reverse, which is exact for interactions of two groups."""
    orders = qmc.Sobol(groups, rng=rng).random(count // 2).argsort(axis=1)
    return np.stack([orders, orders[:, ::-1]], axis=1).reshape(count, groups)


class PathSampler:
    """For `groups` and `blocks` that each hold every input once. They need not be nested."""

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
        """To the points in `rows`. Consecutive paths share one of `order_count` random orders."""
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
        """Each group's part of the variance of each output.

        The function's linear regression on the coordinates is a control variate. It takes most of
        the chance out of both the points and the orders.
        """
        values = _evaluate_along(function, paths.x)
        # Before anything is known, the residuals are the coordinates of partners and points.
        ends = paths.residuals[::-1, 0].reshape(-1, paths.x.shape[2])
        at_ends = values[[0, -1]].reshape(len(ends), -1)
        slopes = np.linalg.lstsq(ends - ends.mean(axis=0), at_ends - at_ends.mean(axis=0), 1e-6)[0]
        excess = (values - values[-1]) ** 2 / 2 - self._remaining_variance_of_linear(paths, slopes)
        return self._variances_of_linear(slopes) - _changes(excess, paths.places).mean(axis=1)

    def _remaining_variance_of_linear(self, paths: Paths, slopes: Floats) -> Floats:
        """By step and path, an estimate of a linear function's residual variance."""
        remaining = ((paths.residuals[0] - paths.residuals[1]) @ slopes) ** 2 / 2
        # The residuals a and b of neighbours are correlated by what the regression misses. Adding
        # ab turns (a - b)²/2 into (a² + b²)/2, whose mean depends on the covariance matrix alone.
        steps = np.arange(len(remaining))[:, None]
        for columns, touches_block in self.inexact_blocks:
            point_residuals, donor_residuals = paths.residuals[..., columns] @ slopes[columns]
            is_partly_known = steps > paths.places[touches_block].min(axis=0)
            remaining += is_partly_known[..., None] * point_residuals * donor_residuals
        return np.asarray(remaining)

    def _variances_of_linear(self, slopes: Floats) -> Floats:
        """The mean fall in that residual variance for each group, over very many orders.

        With the inputs in order and their covariance L Lᵀ, the falls are the squares of Lᵀ slopes.
        """
        d, k = slopes.shape
        count = 2 ** int(np.log2(np.clip(2**18 / (d * max(d, k)), 2**5, 2**9)))
        places = random_orders(len(self._is_member), count, self._rng).argsort(axis=1)
        columns = (places @ self._is_member).argsort(axis=1, kind="stable")
        cholesky = np.linalg.cholesky(self._covariance[columns[:, :, None], columns[:, None]])
        decrements = (cholesky.swapaxes(1, 2) @ slopes[columns]) ** 2
        by_input = np.take_along_axis(decrements, columns.argsort(axis=1)[..., None], axis=1)
        return np.asarray(self._is_member @ by_input.mean(axis=0))


def shapley_values(function: Function, x: Values, places: Integers) -> Floats:
    """By group, path and output: the change in the output as that group becomes known.

    Its mean over the paths to one point is the group's Shapley value at that point.
    """
    return _changes(_evaluate_along(function, x), places)


def _evaluate_along(function: Function, x: Values) -> Floats:
    """Its values by step, path and output."""
    return function(x.reshape(-1, x.shape[2])).reshape(*x.shape[:2], -1)


def _changes(by_step: Floats, places: Integers) -> Floats:
    """By group, path and output: the change at the step at which that group becomes known."""
    return np.take_along_axis(np.diff(by_step, axis=0), places[..., None], axis=0)
