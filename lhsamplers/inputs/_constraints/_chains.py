"""Markov chains, for linear constraints that leave a region too small to hit by trial.

They are hit-and-run samplers along the axes of the region's own covariance, within any equalities.
They sample the inputs' density, given the constraints.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtr

from ..._arrays import Floats
from ..._unit_cube import open_cube
from .._blocks import Block
from .._copulas._base import Copula
from .._marginals import Marginal, Uniform
from .._shares import Dirichlet, Shares, Simplex
from ._linear import EMPTY, Linear

_ROUNDING = 1e-9
_CHAINS, _ROUNDS, _SWEEPS_PER_ROUND, _JUMPS = 2**10, 30, 2, 8
_WINDOW = 8  # standard deviations, within which a step is proposed
# Chains run twice as long as it takes for the correlation with their start to fall to this.
_FORGOTTEN, _MOST_SWEEPS = 0.15, 400
_WIDENING, _FARTHEST = 2.0, 6.2  # in normal scores
# Chains seldom enter a steeper pole of a Dirichlet density: at 0.3, a median was a third too high.
_LEAST_ALPHA = 0.5


def can_sample(marginals: list[Marginal], blocks: list[Block]) -> bool:
    """Whether these have a density, with no atom, or pole so steep that floats make it one."""

    def is_resolved(marginal: Marginal) -> bool:
        scores, x = marginal.on_scores()
        is_flat = np.diff(x) <= 1e-14 * np.ptp(x[abs(scores) < 2])
        return bool(np.diff(ndtr(scores)) @ is_flat < 0.01)

    return all(marginal.continuous and is_resolved(marginal) for marginal in marginals) and all(
        isinstance(joint, Simplex)
        or (isinstance(joint, Dirichlet) and joint.alpha.min() >= _LEAST_ALPHA)
        or (isinstance(joint, Copula) and not joint._singular)
        for _, joint in blocks
    )


class Quantiles(NamedTuple):
    """A distribution whose values `x` are linear between evenly spaced normal `scores`."""

    scores: Floats
    x: Floats

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The scores, and the widths of their cells."""
        cells = np.searchsorted(self.x[1:-1], x)
        low, width = self.x[cells], self.x[cells + 1] - self.x[cells] + 1e-300
        return self.scores[cells] + ((x - low) / width).clip(0, 1) * (
            self.scores[1] - self.scores[0]
        ), width

    def log_density(self, x: Floats) -> Floats:
        scores, widths = self.at(x)
        return np.asarray(-(scores**2) / 2 - np.log(widths))

    def proposed(self, x: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """New values, and the logarithm of the chance to come back over the chance to go.

        Half are a step of any size in scores. The others are drawn anew, more widely.
        """
        (old, widths), (is_step, noise) = self.at(x), rng.standard_normal((2, len(x)))
        is_step = is_step > 0
        scores = np.where(is_step, old + noise * 30 ** -rng.random(len(x)), _WIDENING * noise)
        new = np.interp(scores, *self)
        back = np.log(self.at(new)[1] / widths) + ~is_step * (scores**2 - old**2) / _WIDENING**2 / 2
        return new, np.where((self.scores[0] < scores) & (scores < self.scores[-1]), back, -np.inf)


class Chains:
    """In the region of `linear`, which bounds every column. `units` are their typical spreads."""

    def __init__(
        self,
        linear: Linear,
        middle: Floats,
        units: Floats,
        log_density: Callable[[Floats], Floats] | None,
        tables: dict[int, Quantiles],
    ) -> None:
        self._middle, self._units, self._log_density = middle, units, log_density
        matrix = linear.matrix * units
        sizes = np.linalg.norm(matrix, axis=1)
        low, high = ((end - linear.matrix @ middle) / (sizes + 1e-300) for end in linear[1:])
        matrix /= sizes[:, None] + 1e-300
        is_equal, self._tables = linear.is_equality, tables
        self._equalities, self._rows = (
            matrix[is_equal],
            matrix[~is_equal & (np.count_nonzero(matrix, axis=1) > 1)],
        )
        sides, limits = np.vstack([matrix, -matrix]), np.append(high, -low)
        kept = np.isfinite(limits) & ~np.tile(is_equal, 2)
        self._sides, self._limits = sides[kept], limits[kept]
        plane = null_space(matrix[is_equal]) if is_equal.any() else np.eye(len(units))
        start, radius = self._inner_point(matrix[is_equal], low[is_equal], plane)
        kept = np.linalg.norm(self._sides @ plane, axis=1) > 1e-12  # the others cannot be crossed
        self._sides, self._limits = self._sides[kept], self._limits[kept]
        rng, self._axes = np.random.default_rng(0), plane * radius
        self._points = np.tile(start, (_CHAINS, 1))
        for _ in range(_ROUNDS):
            self._points = self._moved(self._points, _SWEEPS_PER_ROUND, rng)
            centred = (self._points - self._points.mean(axis=0)) @ plane
            _, spreads, turn = np.linalg.svd(centred / _CHAINS**0.5, full_matrices=False)
            self._axes = plane @ turn.T * spreads
        self._sweeps = 2 * self._sweeps_to_forget(rng)
        x = middle + units * self._points
        if any(
            np.mean(abs(table.at(x[:, j])[0]) > _FARTHEST) > 0.01 for j, table in tables.items()
        ):
            raise ValueError(
                "The constraints push an input beyond a probability of 1e-9 in its tail, where it "
                "cannot be sampled. Check them, or state a distribution that reaches there."
            )

    def _inner_point(self, equal: Floats, values: Floats, plane: Floats) -> tuple[Floats, float]:
        """The centre and the radius of a ball within the region, near the inputs' medians."""
        from scipy.optimize import linprog

        d, reach = len(plane), np.linalg.norm(self._sides @ plane, axis=1)

        def solved(costs: Floats, radii: tuple[float, float]) -> Any:
            def widened(matrix: Floats, radius: Floats) -> Floats:
                return np.column_stack([matrix, -matrix, radius])

            bounds = [(0, None)] * (2 * d) + [radii]
            sides, planes = widened(self._sides, reach), widened(equal, 0 * values)
            options = {"primal_feasibility_tolerance": 1e-10}
            return linprog(costs, sides, self._limits, planes, values, bounds, options=options)

        widest = solved(np.append(np.zeros(2 * d), -1), (0, 1))
        if widest.status:
            raise ValueError(EMPTY)
        if not plane.size:
            raise ValueError(
                "The equalities leave their inputs only one value each. Give those inputs as "
                "constants instead."
            )
        if (radius := widest.x[-1] / 2) < _ROUNDING:
            raise ValueError(
                "The constraints leave a region without volume, or an empty one. Check their "
                "limits, and write an equality as one row of a LinearConstraint with lb == ub."
            )
        x = solved(np.append(np.ones(2 * d), 0), (radius, radius)).x
        x = x[:d] - x[d:-1]
        return x + np.linalg.lstsq(equal, values - equal @ x)[0] if len(values) else x, radius

    def _sweeps_to_forget(self, rng: np.random.Generator) -> int:
        start, whitening = self._points, np.linalg.pinv(self._axes).T
        for sweeps in range(1, _MOST_SWEEPS):
            self._points = self._moved(self._points, 1, rng)
            old, new = (points @ whitening for points in (start, self._points))
            old, new = (
                (points - points.mean(axis=0)) / points.std(axis=0) for points in (old, new)
            )
            if np.mean(old * new, axis=0).max() < _FORGOTTEN:
                return sweeps + 1
        raise ValueError(
            "Too few points meet the constraints to find them by trial, and a Markov chain does "
            "not settle among them, as happens for very heavy tails or far separate modes. Narrow "
            "the inputs' ranges to the region."
        )

    def _moved(self, points: Floats, sweeps: int, rng: np.random.Generator) -> Floats:
        points, n = points.T.copy(), len(points)
        logs = self._logs(points)
        for _ in range(sweeps):
            gaps = np.maximum(self._limits[:, None] - self._sides @ points, 1e-300)
            for axis in self._axes.T:
                rates = (self._sides @ axis)[:, None]
                nearness, window = rates / gaps, _WINDOW * rng.random(n)
                ahead = np.minimum(1 / nearness.max(axis=0, initial=1e-30), window)
                behind = np.maximum(1 / nearness.min(axis=0, initial=-1e-30), window - _WINDOW)
                steps = behind + rng.random(n) * (ahead - behind)
                if self._log_density is not None:
                    proposed = self._logs(points + axis[:, None] * steps)
                    accepted = proposed > logs - rng.standard_exponential(n)
                    steps, logs = steps * accepted, np.where(accepted, proposed, logs)
                points += axis[:, None] * steps
                gaps -= rates * steps
                np.maximum(gaps, 1e-300, out=gaps)
            for j in rng.permutation(list(self._tables))[:_JUMPS]:
                points, logs = self._jumped(j, points, logs, rng)
        return points.T

    def _jumped(
        self, j: int, points: Floats, logs: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Input `j` gets a proposal from its own distribution, and a few others make room.

        Small steps do not cross between modes, such as those in which one input or another is huge.
        """
        table, direction = self._tables[j], self._direction(j, rng)
        if direction is None:
            return points, logs
        old, others = (
            self._middle[j] + self._units[j] * points[j],
            np.flatnonzero(abs(direction) > 1e-9),
        )
        new, back = table.proposed(old, rng)
        steps = (new - old) / self._units[j]
        if len(others) > 1:
            # Or two inputs exchange their parts of a sum. If all chains did, they would not mix.
            k, exchanged = rng.choice(others[others != j]), rng.random(len(old)) < 0.5
            steps = np.where(exchanged, -points[k] / direction[k] - points[j], steps)
            back[exchanged] = 0
        proposed = points + direction[:, None] * steps
        is_inside = (self._sides @ proposed < self._limits[:, None]).all(axis=0)
        proposed = np.where(is_inside, proposed, points)
        ours = self._logs(proposed)
        accepted = ours + back > logs - rng.standard_exponential(len(logs))
        return np.where(accepted, proposed, points), np.where(accepted, ours, logs)

    def _direction(self, j: int, rng: np.random.Generator) -> Floats | None:
        """It moves `j` by 1 and few others, and keeps the equalities and perhaps one more row."""
        rows = self._rows[self._rows[:, j] != 0]
        kept = np.vstack([self._equalities, rng.permutation(rows)[: rng.integers(2)]])
        others = [k for k in rng.permutation(len(self._units)) if k != j and kept[:, k].any()]
        direction = np.eye(len(self._units))[j]
        for count in range(len(others) + 1):
            if count:
                direction[others[:count]] = np.linalg.lstsq(kept[:, others[:count]], -kept[:, j])[0]
            if (abs(kept @ direction) < 1e-13).all():
                return direction
        return None

    def _logs(self, points: Floats) -> Any:
        return self._log_density and self._log_density(self._middle + self._units * points.T)

    @property
    def affordable(self) -> int:
        """The points that take about two seconds, within limits."""
        looked_up = self._sweeps * (self._axes.shape[1] + _JUMPS) * len(self._tables)
        return int(np.clip(2**25 / (looked_up + 1), _CHAINS, 8 * _CHAINS))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Nearly independent points."""
        starts = self._points[rng.permutation(max(count, _CHAINS))[:count] % _CHAINS]
        parts = np.array_split(starts, -(-count // (4 * _CHAINS)))
        points = np.vstack([self._moved(part, self._sweeps, rng) for part in parts])
        return self._middle + self._units * points


class ChainsOfInputs:
    """For these `columns`, whose densities come from tables of their quantiles."""

    def __init__(
        self, linear: Linear, marginals: list[Marginal], blocks: list[Block], columns: list[int]
    ) -> None:
        self.columns, self._blocks, self._d = columns, blocks, len(marginals)
        self._marginals = chain_marginals = [marginals[j] for j in columns]
        self._tables = {
            k: Quantiles(*one.on_scores())
            for k, one in enumerate(chain_marginals)
            if not isinstance(one, Uniform)
        }
        ends = [
            self._tables[k].x[[0, -1]] if k in self._tables else one.quantile(np.array([0, 1]))
            for k, one in enumerate(chain_marginals)
        ]
        quartiles = np.array(
            [one.quantile(np.array([0.25, 0.5, 0.75])) for one in chain_marginals]
        ).T
        # Constants move to the limits, and each block of shares adds its equality.
        fixed, rows = np.zeros(self._d), [linear]
        for j in {*linear.columns, *(j for block in blocks for j in block.columns)} - set(columns):
            fixed[j] = marginals[j].quantile(np.array([0.5]))[0]
        for members, shares in blocks:
            if isinstance(shares, Shares):
                total = np.array([shares.total])
                rows.append(Linear(np.eye(self._d)[members].sum(axis=0)[None], total, total))
        rows.append(Linear(np.eye(self._d)[columns], *np.transpose(ends)))
        matrix, low, high = map(np.concatenate, zip(*rows, strict=True))
        region = Linear(matrix[:, columns], low - matrix @ fixed, high - matrix @ fixed)
        is_flat = not self._tables and all(isinstance(joint, Simplex) for _, joint in blocks)
        density = None if is_flat else self._log_density
        self._chains = Chains(
            region, quartiles[1], quartiles[2] - quartiles[0], density, self._tables
        )

    @property
    def affordable(self) -> int:
        return self._chains.affordable

    def _log_density(self, x: Floats) -> Floats:
        logs, u = np.zeros(len(x)), np.full((self._d, len(x)), 0.5)
        for k, (j, column) in enumerate(zip(self.columns, x.T, strict=True)):
            if (table := self._tables.get(k)) is not None:
                logs += table.log_density(column)
            if self._blocks:
                u[j] = (
                    self._marginals[k].cdf(column) if table is None else ndtr(table.at(column)[0])
                )
        for members, copula in self._blocks:
            logs += copula._log_density(open_cube(u[members]))
        return logs

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        x = self._chains.draw(count, rng)
        return open_cube(
            np.column_stack(
                [one.cdf(column) for one, column in zip(self._marginals, x.T, strict=True)]
            )
        )
