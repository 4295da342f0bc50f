"""Markov chains, for linear constraints that leave a region too small for rejection sampling.

They sample the inputs' density, given the constraints. A sweep makes one hit-and-run step along
each principal axis of the region, and then a few jumps that can cross between modes. Each move is
accepted by the Metropolis-Hastings rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.special import ndtr
from scipy.stats import zscore

from .._arrays import Flags, Floats
from .._unit_cube import open_cube
from ._blocks import Block
from ._copulas._base import Copula
from ._marginals import Marginal, Uniform
from ._shares import Dirichlet, Shares, Simplex

EMPTY_REGION = (
    "No point meets all the constraints, so the feasible region is empty. Check their signs and "
    "units against the inputs' ranges; the columns of `A` are in the order of the inputs."
)
_N_CHAINS, _ADAPTATION_ROUNDS, _SWEEPS_PER_ROUND, _JUMPS_PER_SWEEP = 2**10, 30, 2, 8
_MIN_RADIUS = 1e-9  # in interquartile ranges; a thinner region is only rounding error
_STEP_WINDOW = 8  # standard deviations, within which a step is proposed
# Chains run twice as long as it takes for the correlation with their start to fall to this.
_MAX_AUTOCORRELATION, _MAX_SWEEPS = 0.15, 400
_PROPOSAL_SD, _MAX_SCORE = 2.0, 6.2  # in normal scores
# Chains seldom enter a steeper pole of a Dirichlet density: at 0.3, a median is a third too high.
_MIN_ALPHA = 0.5


class Linear(NamedTuple):
    """The constraints ``low <= matrix @ x <= high``."""

    matrix: Floats
    low: Floats
    high: Floats

    @property
    def columns(self) -> list[int]:
        return np.flatnonzero(self.matrix.any(axis=0)).tolist()


def can_sample(marginals: list[Marginal], blocks: list[Block]) -> bool:
    """Whether these have a density, with no atom and no pole so steep that floats make it one."""

    def has_no_atom(marginal: Marginal) -> bool:
        scores, x = marginal.quantiles_by_score()
        is_flat = np.diff(x) <= 1e-14 * np.ptp(x[abs(scores) < 2])
        return bool(np.diff(ndtr(scores)) @ is_flat < 0.01)

    return all(marginal.continuous and has_no_atom(marginal) for marginal in marginals) and all(
        isinstance(copula, Simplex)
        or (isinstance(copula, Dirichlet) and copula.alpha.min() >= _MIN_ALPHA)
        or (isinstance(copula, Copula) and not copula._is_singular)
        for _, copula in blocks
    )


class _QuantileTable(NamedTuple):
    """A distribution whose values `x` are linear between evenly spaced normal `scores`."""

    scores: Floats
    x: Floats

    def scores_and_widths(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the scores of `x`, and their cells' widths, which are a multiple of dx/dscore."""
        cells = np.searchsorted(self.x[1:-1], x)
        widths = self.x[cells + 1] - self.x[cells] + 1e-300
        fractions = ((x - self.x[cells]) / widths).clip(0, 1)
        return self.scores[cells] + fractions * (self.scores[1] - self.scores[0]), widths

    def propose(self, x: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new values, and the log Hastings ratio ``q(x | new) / q(new | x)``.

        Half are a random step of a random scale, in scores. The others are independent draws from
        a wider normal distribution of scores.
        """
        old_scores, old_widths = self.scores_and_widths(x)
        coin, noise = rng.standard_normal((2, len(x)))
        is_step = coin > 0
        stepped_scores = old_scores + noise * 30 ** -rng.random(len(x))
        scores = np.where(is_step, stepped_scores, _PROPOSAL_SD * noise)
        new_x = np.interp(scores, self.scores, self.x)
        log_ratio = np.log(self.scores_and_widths(new_x)[1] / old_widths)
        log_ratio += ~is_step * (scores**2 - old_scores**2) / _PROPOSAL_SD**2 / 2
        is_in_table = (self.scores[0] < scores) & (scores < self.scores[-1])
        return new_x, np.where(is_in_table, log_ratio, -np.inf)


class Chains:
    """Many chains at once, over the inputs in `columns` and the `blocks` that join those.

    Their points are standardised, as ``(x - median) / interquartile range``. They stay within the
    polytope ``_faces @ point <= _limits``, and move only along the plane of any equalities.
    """

    def __init__(
        self, linear: Linear, marginals: list[Marginal], blocks: list[Block], columns: list[int]
    ) -> None:
        self.columns, self._blocks, self._d = columns, blocks, len(marginals)
        self._marginals = [marginals[j] for j in columns]
        self._tables = {
            k: _QuantileTable(*marginal.quantiles_by_score())
            for k, marginal in enumerate(self._marginals)
            if not isinstance(marginal, Uniform)
        }
        self._is_uniform = not self._tables and all(isinstance(b.copula, Simplex) for b in blocks)
        quartiles = np.array([m.quantile(np.array([0.25, 0.5, 0.75])) for m in self._marginals]).T
        self._medians, self._spreads = quartiles[1], quartiles[2] - quartiles[0]

        (matrix, low, high), is_equality = self._standardised_constraints(linear, marginals)
        self._equalities = matrix[is_equality]
        # The inequalities that join several inputs guide the jumps.
        self._inequalities = matrix[~is_equality & (np.count_nonzero(matrix, axis=1) > 1)]
        plane = null_space(self._equalities) if is_equality.any() else np.eye(len(columns))
        # Each finite limit of an inequality is a face of the polytope.
        faces, limits = np.vstack([matrix, -matrix]), np.append(high, -low)
        is_face = np.isfinite(limits) & ~np.tile(is_equality, 2)
        faces, limits = faces[is_face], limits[is_face]
        start, radius = _inner_ball(faces, limits, self._equalities, low[is_equality], plane)
        can_be_crossed = np.linalg.norm(faces @ plane, axis=1) > 1e-12
        self._faces, self._limits = faces[can_be_crossed], limits[can_be_crossed]
        self._warm_up(start, radius, plane)

    def _standardised_constraints(
        self, linear: Linear, marginals: list[Marginal]
    ) -> tuple[Linear, Flags]:
        """Return all constraints on the points, in rows of length 1, and flag the equalities.

        Besides `linear`, these are the sum of each block of shares, and each input's bounds.
        """
        parts, identity = [linear], np.eye(self._d)
        for members, shares in self._blocks:
            if isinstance(shares, Shares):
                total = np.array([shares.total])
                parts.append(Linear(identity[members].sum(axis=0)[None], total, total))
        bounds = [
            self._tables[k].x[[0, -1]] if k in self._tables else marginal.quantile(np.array([0, 1]))
            for k, marginal in enumerate(self._marginals)
        ]
        parts.append(Linear(identity[self.columns], *np.transpose(bounds)))
        matrix, low, high = map(np.concatenate, zip(*parts, strict=True))
        constants = np.zeros(self._d)  # their terms move to the limits
        for j in set(np.flatnonzero(matrix.any(axis=0)).tolist()) - set(self.columns):
            constants[j] = marginals[j].quantile(np.array([0.5]))[0]
        low, high = low - matrix @ constants, high - matrix @ constants
        at_medians = matrix[:, self.columns] @ self._medians
        matrix = matrix[:, self.columns] * self._spreads
        norms = np.linalg.norm(matrix, axis=1) + 1e-300
        matrix /= norms[:, None]
        return Linear(matrix, (low - at_medians) / norms, (high - at_medians) / norms), low == high

    def _warm_up(self, start: Floats, radius: float, plane: Floats) -> None:
        """Spread the chains from `start`, and learn the axes and the sweeps that a draw needs."""
        rng, self._axes = np.random.default_rng(0), plane * radius
        self._points = np.tile(start, (_N_CHAINS, 1))
        for _ in range(_ADAPTATION_ROUNDS):
            self._points = self._sweep(self._points, _SWEEPS_PER_ROUND, rng)
            centred = (self._points - self._points.mean(axis=0)) @ plane
            _, deviations, rotation = np.linalg.svd(centred / _N_CHAINS**0.5, full_matrices=False)
            self._axes = plane @ rotation.T * deviations
        self._n_sweeps = 2 * self._sweeps_to_decorrelate(rng)
        x = self._medians + self._spreads * self._points
        for k, table in self._tables.items():
            if np.mean(abs(table.scores_and_widths(x[:, k])[0]) > _MAX_SCORE) > 0.01:
                raise ValueError(
                    "The constraints push an input beyond a probability of 1e-9 in its tail, where "
                    "it cannot be sampled. Check them, or state a distribution that reaches there."
                )

    def _sweeps_to_decorrelate(self, rng: np.random.Generator) -> int:
        whitening = np.linalg.pinv(self._axes).T
        start = zscore(self._points @ whitening)
        for n_sweeps in range(1, _MAX_SWEEPS):
            self._points = self._sweep(self._points, 1, rng)
            correlations = np.mean(start * zscore(self._points @ whitening), axis=0)
            if correlations.max() < _MAX_AUTOCORRELATION:
                return n_sweeps + 1
        raise ValueError(
            "Too few points meet the constraints to find them by trial, and a Markov chain does "
            "not settle among them, as happens for very heavy tails or far separate modes. Narrow "
            "the inputs' ranges to the region."
        )

    def _sweep(self, points: Floats, n_sweeps: int, rng: np.random.Generator) -> Floats:
        """Return where chains that start at `points` are after that many sweeps."""
        points, n = points.T.copy(), len(points)  # from here on, each chain is a column
        log_p = self._log_density_at(points)
        for _ in range(n_sweeps):
            slacks = np.maximum(self._limits[:, None] - self._faces @ points, 1e-300)
            for axis in self._axes.T:
                # A step is uniform on the chord through the polytope, within a window that lies
                # around the point at random. That proposal is symmetric, so it has no Hastings
                # ratio. The step to a face is its slack over its rate.
                rates = (self._faces @ axis)[:, None]
                inverse_steps, window_end = rates / slacks, _STEP_WINDOW * rng.random(n)
                ahead = np.minimum(1 / inverse_steps.max(axis=0, initial=1e-30), window_end)
                behind = 1 / inverse_steps.min(axis=0, initial=-1e-30)
                behind = np.maximum(behind, window_end - _STEP_WINDOW)
                steps = behind + rng.random(n) * (ahead - behind)
                if not self._is_uniform:
                    new_log_p = self._log_density_at(points + axis[:, None] * steps)
                    is_accepted = new_log_p > log_p - rng.standard_exponential(n)
                    steps, log_p = steps * is_accepted, np.where(is_accepted, new_log_p, log_p)
                points += axis[:, None] * steps
                slacks -= rates * steps
                np.maximum(slacks, 1e-300, out=slacks)
            for k in rng.permutation(list(self._tables))[:_JUMPS_PER_SWEEP]:
                points, log_p = self._jump(k, points, log_p, rng)
        return points.T

    def _jump(
        self, k: int, points: Floats, log_p: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Propose a new normal score for input `k`, while a few other inputs compensate.

        Small steps do not cross between modes, such as those in which one input or another is huge.
        Return the new points and their log densities.
        """
        if (direction := self._jump_direction(k, rng)) is None:
            return points, log_p
        x = self._medians[k] + self._spreads[k] * points[k]
        new_x, log_ratio = self._tables[k].propose(x, rng)
        steps = (new_x - x) / self._spreads[k]
        moving = np.flatnonzero(abs(direction) > 1e-9)
        if len(moving) > 1:
            # In half of the chains, `k` and a partner instead swap their deviations from the
            # medians, measured in steps along `direction` and with opposite signs. That move is its
            # own inverse, so its Hastings ratio is 1. If all chains made it, they would not mix.
            partner, is_swap = rng.choice(moving[moving != k]), rng.random(len(x)) < 0.5
            steps = np.where(is_swap, -points[partner] / direction[partner] - points[k], steps)
            log_ratio[is_swap] = 0
        proposed = points + direction[:, None] * steps
        is_inside = (self._faces @ proposed < self._limits[:, None]).all(axis=0)
        proposed = np.where(is_inside, proposed, points)
        new_log_p = self._log_density_at(proposed)
        is_accepted = new_log_p + log_ratio > log_p - rng.standard_exponential(len(x))
        return np.where(is_accepted, proposed, points), np.where(is_accepted, new_log_p, log_p)

    def _jump_direction(self, k: int, rng: np.random.Generator) -> Floats | None:
        """Return a direction that moves input `k` by 1, and few others, or None if there is none.

        It keeps the equalities. Half of the time it also keeps the value of one inequality.
        """
        inequalities = self._inequalities[self._inequalities[:, k] != 0]
        rows = np.vstack([self._equalities, rng.permutation(inequalities)[: rng.integers(2)]])
        others = [j for j in rng.permutation(len(self.columns)) if j != k and rows[:, j].any()]
        direction = np.eye(len(self.columns))[k]
        for count in range(len(others) + 1):
            if count:
                direction[others[:count]] = np.linalg.lstsq(rows[:, others[:count]], -rows[:, k])[0]
            if (abs(rows @ direction) < 1e-13).all():
                return direction
        return None

    def _log_density_at(self, points: Floats) -> Floats:
        return self.log_density(self._medians + self._spreads * points.T)

    def log_density(self, x: Floats) -> Floats:
        """Return the inputs' log density up to a constant, for `x` with a column for each."""
        log_p, u = np.zeros(len(x)), np.full((self._d, len(x)), 0.5)
        for k, (j, column) in enumerate(zip(self.columns, x.T, strict=True)):
            if k in self._tables:
                scores, widths = self._tables[k].scores_and_widths(column)
                log_p += -(scores**2) / 2 - np.log(widths)
            if self._blocks:
                u[j] = ndtr(scores) if k in self._tables else self._marginals[k].cdf(column)
        for members, copula in self._blocks:
            log_p += copula._log_density(open_cube(u[members]))
        return log_p

    @property
    def affordable_count(self) -> int:
        """The number of points that take about two seconds to draw, within limits."""
        n_look_ups = self._n_sweeps * (self._axes.shape[1] + _JUMPS_PER_SWEEP) * len(self._tables)
        return int(np.clip(2**25 / (n_look_ups + 1), _N_CHAINS, 8 * _N_CHAINS))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the ``u`` of nearly independent points, for `columns` only."""
        starts = self._points[rng.permutation(max(count, _N_CHAINS))[:count] % _N_CHAINS]
        batches = np.array_split(starts, math.ceil(count / (4 * _N_CHAINS)))
        points = np.vstack([self._sweep(batch, self._n_sweeps, rng) for batch in batches])
        x = self._medians + self._spreads * points
        return open_cube(np.column_stack([m.cdf(x[:, k]) for k, m in enumerate(self._marginals)]))


def _inner_ball(
    faces: Floats, limits: Floats, equalities: Floats, totals: Floats, plane: Floats
) -> tuple[Floats, float]:
    """Return the centre and the radius of a ball in the polytope, near the inputs' medians.

    One linear program finds the largest radius. A second finds the centre of least L1 norm for half
    that radius. Their unknowns are the centre's positive and negative parts, and the radius.
    """
    d = len(plane)
    upper_rows = np.column_stack([faces, -faces, np.linalg.norm(faces @ plane, axis=1)])
    equal_rows = np.column_stack([equalities, -equalities, np.zeros(len(totals))])

    def solve(costs: Floats, radius_bounds: tuple[float, float]) -> Any:
        bounds = [(0, None)] * (2 * d) + [radius_bounds]
        options = {"primal_feasibility_tolerance": 1e-10}
        return linprog(costs, upper_rows, limits, equal_rows, totals, bounds, options=options)

    largest = solve(np.append(np.zeros(2 * d), -1), (0, 1))
    if largest.status:
        raise ValueError(EMPTY_REGION)
    if not plane.size:
        raise ValueError(
            "The equalities leave their inputs only one value each. Give those inputs as "
            "constants instead."
        )
    if (radius := largest.x[-1] / 2) < _MIN_RADIUS:
        raise ValueError(
            "The constraints leave a region without volume, or an empty one. Check their "
            "limits, and write an equality as one row of a LinearConstraint with lb == ub."
        )
    solution = solve(np.append(np.ones(2 * d), 0), (radius, radius)).x
    centre = solution[:d] - solution[d:-1]
    if len(totals):  # the program meets the equalities only to within its tolerance
        centre += np.linalg.lstsq(equalities, totals - equalities @ centre)[0]
    return centre, radius
