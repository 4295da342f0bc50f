"""The region of the inputs that meets their constraints, and drawing points in it.

Points are given as ``u``, in the unit cube of the unconstrained inputs. Candidates come from that
whole cube, or from `Chains` if the linear constraints leave too little of it. Those that break a
constraint are then rejected.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Flags, Floats, Values
from .._checks import brief, check_floats, listing
from .._threads import one_blas_thread
from .._unit_cube import open_cube
from ._blocks import Block, map_blocks
from ._chains import EMPTY_REGION, Chains, Linear, can_sample
from ._marginals import Marginal, finite_quantiles, is_constant, stack_columns

_BATCH_SIZE = 2**14
# Candidates for estimating the acceptance rate: at most so many, or until so many are feasible.
_MAX_PILOT_POINTS, _ENOUGH_FEASIBLE = 2**20, 200
# Below the first acceptance rate, chains are quicker. Below the second, rejection takes minutes.
_RATE_FOR_CHAINS, _MIN_RATE = 0.002, 1e-4
# Candidates that take a second or two, and those that take too long.
_QUICK_CANDIDATES, _MAX_CANDIDATES = 2**22, 2**29
_MIN_REFERENCE_POINTS, _MAX_REFERENCE_POINTS = 2**8, 2**15
_SHUFFLED_RUN = 64
_TABLE_ROUNDING = 5e-4  # relative, for values that were written with four digits


def read_constraints(
    constraints: Any, marginals: dict[str, Marginal], blocks: list[Block]
) -> "Region | None":
    """Check the argument `constraints`, and return their region if there are any."""
    if not isinstance(constraints, (list, tuple)):
        constraints = [] if constraints is None else [constraints]
    d, functions = len(marginals), []
    parts = [(np.empty((0, d)), np.empty(0), np.empty(0))]
    for constraint in constraints:
        if callable(constraint):
            functions.append(constraint)
        elif hasattr(constraint, "A"):
            parts.append(_read_linear(constraint, d))
        else:
            raise TypeError(
                "`constraints` must be a function of x that gives a boolean for each row, such as "
                "`lambda x: x[:, 0] < x[:, 1]`, a scipy.optimize.LinearConstraint, or a list of "
                f"those, not {brief(constraint)}."
            )
    linear = Linear(*map(np.concatenate, zip(*parts, strict=True)))
    for j, (name, marginal) in enumerate(marginals.items()):
        is_constrained_discrete = linear.matrix[:, j].any() and not marginal.continuous
        if is_constrained_discrete and marginal.quantile(np.array([0.5])).dtype == object:
            raise ValueError(
                f"A LinearConstraint has a coefficient for {name!r}, whose categories are no "
                "numbers. The columns of `A` are in the order of the inputs."
            )
    return Region(marginals, blocks, linear, functions) if constraints else None


def _read_linear(constraint: Any, d: int) -> tuple[Floats, Floats, Floats]:
    dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
    matrix = np.atleast_2d(check_floats(dense, "A"))
    if matrix.shape[1] != d or not np.isfinite(matrix).all():
        raise ValueError(
            f"A LinearConstraint needs a finite coefficient for each of the {d} inputs, in their "
            f"order and with 0 for those that play no part, but `A` has shape {matrix.shape}."
        )
    low, high = (np.broadcast_to(limit, len(matrix)) for limit in (constraint.lb, constraint.ub))
    if not (low <= high).all():
        raise ValueError(f"A LinearConstraint has `lb` above `ub`, or NaN. {EMPTY_REGION}")
    return matrix, low, high


class Region:
    """The feasible region. What it caches is computed when first needed, from fixed seeds."""

    def __init__(
        self,
        marginals: dict[str, Marginal],
        blocks: list[Block],
        linear: Linear,
        functions: list[Callable[..., Any]],
    ) -> None:
        self._marginals, self._blocks, self._d = marginals, blocks, len(marginals)
        self.linear, self.functions = linear, functions

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, (self._marginals, self._blocks, self.linear, self.functions)  # no caches

    def __repr__(self) -> str:
        names = [getattr(f, "__name__", None) or brief(f) for f in self.functions]
        n_linear = len(self.linear.matrix)
        return listing([f"<{n_linear} linear>", *names] if n_linear else names)

    def is_feasible(self, x: Values, rounded: bool = False) -> Flags:
        """Whether each row is feasible. A function sees only rows that pass the earlier tests."""
        is_feasible = self._meets_linear(x, _TABLE_ROUNDING if rounded else 1e-14)
        for function in self.functions:
            is_feasible[is_feasible] = _call_constraint(function, x[is_feasible])
        return is_feasible

    def _meets_linear(self, x: Values, rounding: float = 1e-14) -> Flags:
        """Test the linear constraints, to within `rounding` times the size of their terms."""
        (matrix, low, high), columns = self.linear, self.linear.columns
        numbers, coefficients = x[:, columns].astype(np.float64), matrix[:, columns]
        # An equality also allows for the digits that a far tail loses on its way through u.
        equality_slack = 1e-6 * (low == high) * (abs(matrix) @ self._spreads)
        slack = rounding * abs(numbers) @ abs(coefficients.T) + equality_slack
        sums = numbers @ coefficients.T
        return np.asarray(((sums >= low - slack) & (sums <= high + slack)).all(axis=1))

    @cached_property
    def _spreads(self) -> Floats:
        """The interquartile range of each continuous input, and 0 for the others."""
        quartiles, dists = np.array([0.25, 0.75]), self._marginals.values()
        return np.array([np.ptp(d.quantile(quartiles)) if d.continuous else 0.0 for d in dists])

    def _x(self, u: Floats) -> Values:
        named = enumerate(self._marginals.items())
        columns = [finite_quantiles(name, dist, u[:, j].copy(), None) for j, (name, dist) in named]
        return stack_columns(columns, len(u))

    def _with_dependents(self, columns: list[int]) -> list[int]:
        """Add the columns that share a block with any of these, and leave out constants."""
        blocks = [block for block in self._blocks if set(block.columns) & set(columns)]
        linked = set(columns).union(*(block.columns for block in blocks))
        steps = [marginal.steps for marginal in self._marginals.values()]
        return sorted(j for j in linked if not is_constant(steps[j]))

    def _unconstrained(self, rng: np.random.Generator, evenly: bool, size: int) -> Iterator[Floats]:
        """Yield batches of ``u`` without end, from Sobol' points or from random ones."""
        sobol = qmc.Sobol(self._d, bits=52, rng=rng) if evenly else None
        while True:
            z = rng.random((size, self._d)) if sobol is None else sobol.random(size)
            yield map_blocks(self._blocks, "inverse_rosenblatt", open_cube(z))

    @cached_property
    def chains(self) -> Chains | None:
        """The Markov chains, if few points meet the linear constraints and the inputs allow it."""
        x = self._x(next(self._unconstrained(np.random.default_rng(0), True, _BATCH_SIZE)))
        equalities = self.linear.matrix[self.linear.low == self.linear.high]
        has_volume = not (equalities * self._spreads).any()
        if has_volume and self._meets_linear(x).mean() >= _RATE_FOR_CHAINS:
            return None
        if not (columns := self._with_dependents(self.linear.columns)):
            raise ValueError(EMPTY_REGION)
        marginals = list(self._marginals.values())
        blocks = [block for block in self._blocks if set(block.columns) & set(columns)]
        if not can_sample([marginals[j] for j in columns], blocks):
            return None
        return Chains(self.linear, marginals, blocks, columns)

    def _candidates(self, rng: np.random.Generator, evenly: bool, size: int) -> Iterator[Floats]:
        for u in self._unconstrained(rng, evenly, size):
            if self.chains:
                u[:, self.chains.columns] = self.chains.draw(len(u), rng)
            yield u

    @cached_property
    def _acceptance_rate(self) -> float:
        """The share of the candidates that are feasible, as estimated from a pilot sample."""
        if self.chains and not self.functions:
            return 1
        size = _BATCH_SIZE // 8 if self.chains else _BATCH_SIZE
        max_tried = 4 * size if self.chains else _MAX_PILOT_POINTS
        n_feasible = n_tried = 0
        for u in self._candidates(np.random.default_rng(0), True, size):
            n_feasible += int(self.is_feasible(self._x(u)).sum())
            n_tried += len(u)
            if n_feasible > _ENOUGH_FEASIBLE or n_tried >= max_tried:
                break
        if n_feasible >= max(_MIN_RATE * n_tried, 1):
            return n_feasible / n_tried
        advice = (
            "An equality that is written as a function almost never holds: state it as a "
            "scipy.optimize.LinearConstraint with lb == ub, or as a Simplex, or solve it for one "
            "input within the model. A LinearConstraint also serves a very small region."
            if self.functions
            else "An equality, or so small a region, needs continuous inputs that have a joint "
            "density without a steep pole."
        )
        raise ValueError(
            f"{n_feasible or 'None'} of {n_tried:,} trial points met the constraints, so the "
            f"feasible region is empty, or too small to find by trial. {advice} Otherwise check "
            "the constraints, or narrow the inputs' ranges to the region."
        )

    def affordable_count(self, count: int) -> int:
        """Return `count`, or the smaller number of points that can be drawn in a second or two."""
        n_candidates = self.chains.affordable_count if self.chains else _QUICK_CANDIDATES
        return min(count, int(n_candidates * self._acceptance_rate))

    @one_blas_thread()
    def draw(self, count: int, rng: np.random.Generator, evenly: bool = True) -> Floats:
        """Return `count` feasible points: the first feasible Sobol' points, if drawn `evenly`.

        They are shuffled only within short runs, so that any long run of them is even too.
        """
        n_expected = count / self._acceptance_rate
        if n_expected > _MAX_CANDIDATES:
            raise ValueError(
                f"Only {self._acceptance_rate:.2g} of the points meet the constraints, so finding "
                f"{count:,} of them would take too long. Narrow the inputs' ranges to the region."
            )
        size = np.clip(n_expected / 4 if self.chains else n_expected, 64, _BATCH_SIZE)
        size = 2 ** int(np.log2(size))
        batches, n_feasible = [np.empty((0, self._d))], 0
        for k, u in enumerate(self._candidates(rng, evenly, size) if count else ()):
            batches.append(u[self.is_feasible(self._x(u))])
            n_feasible += len(batches[-1])
            if n_feasible >= count:
                break
            if k * size > 100 * n_expected + _MAX_PILOT_POINTS:
                raise ValueError(
                    "The constraints no longer hold where they did. They must depend on x alone."
                )
        order = (np.arange(count) // _SHUFFLED_RUN + rng.random(count)).argsort()
        return np.concatenate(batches)[order]

    def merged(self, u: Floats, feasible: Floats) -> Floats:
        """Return `u` with its constrained columns taken from the `feasible` points."""
        u = u.copy()
        u[:, self.columns] = feasible[:, self.columns]
        # A function may depend on a further input so seldom that `linked_columns` has missed it.
        return np.where(self.is_feasible(self._x(u))[:, None], u, feasible)

    def replace_infeasible(self, u: Floats) -> Floats:
        """Return `u` with its infeasible rows drawn anew. The seed is a checksum of `u`."""
        rows, u = np.flatnonzero(~self.is_feasible(self._x(u))), u.copy()
        rng = np.random.default_rng(zlib.crc32(u.tobytes()))
        u[rows] = self.merged(u[rows], self.draw(len(rows), rng))
        return u

    @cached_property
    def _reference(self) -> Floats:
        """A fixed sample of feasible points, which shows what the constraints do to the inputs."""
        count = max(self.affordable_count(_MAX_REFERENCE_POINTS), _MIN_REFERENCE_POINTS)
        return self.draw(count, np.random.default_rng(1))

    @cached_property
    def linked_columns(self) -> list[list[int]]:
        """For each constraint, the columns that it makes dependent.

        For a function, these are the columns in which a new value can make a feasible point fail.
        """
        links = [np.flatnonzero(row).tolist() for row in self.linear.matrix]
        if self.functions:
            n = _BATCH_SIZE // 2
            x = self._x(self._reference[:n])
            x = x[np.arange(n) % len(x)]
            new_x = self._x(next(self._unconstrained(np.random.default_rng(2), True, n)))
            for function in self.functions:
                changed = (np.where(np.arange(self._d) == j, new_x, x) for j in range(self._d))
                with np.errstate(all="ignore"):
                    fails = [not _call_constraint(function, points).all() for points in changed]
                links.append(np.flatnonzero(fails).tolist())
        return list(filter(None, map(self._with_dependents, links)))

    @cached_property
    def columns(self) -> list[int]:
        """The columns of the inputs whose distribution the constraints change."""
        return sorted({j for link in self.linked_columns for j in link})

    def ranks(self, u: Floats) -> Floats:
        """Return for `columns` each value's probability under the constrained marginal."""
        reference = np.sort(self._reference[:, self.columns], axis=0)
        probabilities = (np.arange(len(reference)) + 0.5) / len(reference)
        ranks = np.empty((len(u), len(self.columns)))
        for k, j in enumerate(self.columns):
            ranks[:, k] = np.interp(u[:, j], reference[:, k], probabilities)
        return ranks

    def with_ranks(self, z: Floats, u: Floats) -> Floats:
        """Return `z` with the `ranks` of `u` in the constrained columns."""
        z = z.copy()
        z[:, self.columns] = self.ranks(u)
        return z


def _call_constraint(function: Callable[..., Any], x: Values) -> Flags:
    """Call a user's constraint, and check that it returns a boolean for each row."""
    if not len(x):
        return np.zeros(0, dtype=bool)
    try:
        flags = np.asarray(function(x.copy()))
    except Exception as error:
        error.add_note(
            f"A constraint was called with x of shape (n, d) = {x.shape}, one point a row, so the "
            "first input is x[:, 0]."
        )
        raise
    if flags.dtype == object and all(isinstance(flag, (bool, np.bool_)) for flag in flags.flat):
        flags = flags.astype(bool)
    if flags.dtype != bool or flags.shape != (len(x),):
        advice = "" if flags.dtype == bool else " Compare its value with a limit."
        raise ValueError(
            f"A constraint must return a boolean for each of the {len(x)} rows of x, as `x[:, 0] < "
            f"x[:, 1]` does, but it returned {flags.dtype} of shape {flags.shape}.{advice}"
        )
    return flags
