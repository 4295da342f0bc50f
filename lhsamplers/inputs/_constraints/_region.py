"""The feasible region of some inputs, in the coordinates ``u`` of their unconstrained cube."""

import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.stats import qmc

from ..._arrays import Flags, Floats, Values
from ..._checks import brief, listing
from ..._threads import one_blas_thread
from ..._unit_cube import open_cube
from .._blocks import Block
from .._marginals import Marginal, is_constant
from ._chains import ChainsOfInputs, can_sample
from ._linear import EMPTY, Linear

# Points are tried in blocks, and so many show what part of them is feasible.
_BLOCK, _MOST_PROBES = 2**14, 2**20
# Below the first part, chains are quicker than trial. Below the second, trial would take minutes.
_FEWEST_FOR_TRIAL, _FEWEST = 0.002, 1e-4
# The points that are worth trying for more than were asked for.
_AFFORDABLE_TRIALS = 2**22
_REFERENCE, _MOST_TRIALS = 2**15, 2**29
_STRETCH = 64
_FEWEST_REFERENCE = 2**8
_ROUNDED = 5e-4  # as in a table with four digits


class Unconstrained(Protocol):
    """What a region reads of its `Inputs`."""

    _marginals: dict[str, Marginal]
    _blocks: list[Block]

    def _coupled(self, z: Floats) -> Floats: ...

    def _quantiles(self, u: Floats) -> tuple[Values, tuple[str, ...]]: ...


def read_constraints(constraints: Any, d: int) -> tuple[Linear, list[Callable[..., Any]]] | None:
    listed = (
        list(constraints)
        if isinstance(constraints, (list, tuple))
        else []
        if constraints is None
        else [constraints]
    )
    for constraint in listed:
        if not (callable(constraint) or hasattr(constraint, "A")):
            raise TypeError(
                "`constraints` must be a function of x that gives a boolean for each row, such as "
                "`lambda x: x[:, 0] < x[:, 1]`, a scipy.optimize.LinearConstraint, or a list of "
                f"those, not {brief(constraint)}."
            )
    linear = Linear.read([constraint for constraint in listed if not callable(constraint)], d)
    return (linear, list(filter(callable, listed))) if listed else None


class Region:
    """Nothing is computed until it is needed, and nothing that is computed depends on a seed."""

    def __init__(
        self, inputs: Unconstrained, linear: Linear, functions: list[Callable[..., Any]]
    ) -> None:
        self._inputs, self.linear, self.functions = inputs, linear, functions
        self._d, self._names = len(inputs._marginals), list(inputs._marginals)
        for j in linear.columns:
            marginal = inputs._marginals[self._names[j]]
            if not marginal.continuous and marginal.quantile(np.array([0.5])).dtype == object:
                raise ValueError(
                    f"A LinearConstraint has a coefficient for {self._names[j]!r}, whose "
                    "categories are no numbers. The columns of `A` are in the order of the inputs."
                )

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("_inputs", "linear", "functions", "_d", "_names")}

    def __repr__(self) -> str:
        rows = len(self.linear.matrix)
        named = [
            getattr(function, "__name__", None) or brief(function) for function in self.functions
        ]
        return listing([f"<{rows} linear>"] * bool(rows) + named)

    @cached_property
    def _spreads(self) -> Floats:
        """The interquartile range of each continuous input, and 0 for the others."""
        quartiles, marginals = np.array([0.25, 0.75]), self._inputs._marginals.values()
        return np.array(
            [
                np.ptp(marginal.quantile(quartiles)) if marginal.continuous else 0.0
                for marginal in marginals
            ]
        )

    def holds(self, x: Values, rounded: bool = False) -> Flags:
        """A function is asked only about the rows that meet the constraints before it."""
        is_feasible = self.linear.holds(x, self._spreads, *[_ROUNDED] * rounded)
        for function in self.functions:
            is_feasible[is_feasible] = _asked(function, x[is_feasible])
        return is_feasible

    def _is_met(self, u: Floats) -> Flags:
        return self.holds(self._inputs._quantiles(u)[0])

    def _closed(self, columns: list[int]) -> list[int]:
        """With the inputs that depend on them, and without constants."""
        joined = [
            j for b in self._inputs._blocks if set(b.columns) & set(columns) for j in b.columns
        ]
        steps = [marginal.steps for marginal in self._inputs._marginals.values()]
        return sorted(j for j in {*columns, *joined} if not is_constant(steps[j]))

    # Finding feasible points.

    def _trials(
        self, rng: np.random.Generator, evenly: bool, size: int = _BLOCK
    ) -> Iterator[Floats]:
        net = qmc.Sobol(self._d, bits=52, rng=rng) if evenly else None
        while True:
            z = rng.random((size, self._d)) if net is None else net.random(size)
            yield self._inputs._coupled(open_cube(z))

    @cached_property
    def _chains(self) -> ChainsOfInputs | None:
        """For linear constraints that few points meet, if the inputs allow it."""
        x = self._inputs._quantiles(next(self._trials(np.random.default_rng(0), True)))[0]
        is_thin = (self.linear.matrix[self.linear.is_equality] * self._spreads).any()
        if not is_thin and self.linear.holds(x, self._spreads).mean() >= _FEWEST_FOR_TRIAL:
            return None
        if not (columns := self._closed(self.linear.columns)):
            raise ValueError(EMPTY)
        marginals = list(self._inputs._marginals.values())
        blocks = [block for block in self._inputs._blocks if set(block.columns) & set(columns)]
        if not can_sample([marginals[j] for j in columns], blocks):
            return None
        return ChainsOfInputs(self.linear, marginals, blocks, columns)

    def _candidates(self, rng: np.random.Generator, evenly: bool, size: int) -> Iterator[Floats]:
        for u in self._trials(rng, evenly, size):
            if self._chains is not None:
                u[:, self._chains.columns] = self._chains.draw(len(u), rng)
            yield u

    @cached_property
    def _feasible(self) -> float:
        """The part of the candidates that is."""
        if self._chains is not None and not self.functions:
            return 1
        size = _BLOCK if self._chains is None else _BLOCK // 8
        hits = tried = 0
        for u in self._candidates(np.random.default_rng(0), True, size):
            hits, tried = hits + int(self._is_met(u).sum()), tried + len(u)
            if hits > 200 or tried >= size * (
                _MOST_PROBES // _BLOCK if self._chains is None else 4
            ):
                break
        if hits >= max(_FEWEST * tried, 1):
            return hits / tried
        advice = (
            "An equality that is written as a function almost never holds: state it as a "
            "scipy.optimize.LinearConstraint with lb == ub, or as a Simplex, or solve it for one "
            "input within the model. A LinearConstraint also serves a very small region."
            if self.functions
            else "An equality, or so small a region, needs continuous inputs that have a joint "
            "density without a steep pole."
        )
        raise ValueError(
            f"{hits or 'None'} of {tried:,} trial points met the constraints, so the feasible "
            f"region is empty, or too small to find by trial. {advice} Otherwise check the "
            "constraints, or narrow the inputs' ranges to the region."
        )

    def affordable(self, wanted: int) -> int:
        """Up to that many points, as far as they take only a second or two."""
        most = _AFFORDABLE_TRIALS if self._chains is None else self._chains.affordable
        return min(wanted, int(most * self._feasible))

    @one_blas_thread()
    def draw(self, count: int, rng: np.random.Generator, evenly: bool = True) -> Floats:
        """If drawn `evenly`, they are the first feasible Sobol' points.

        Their order is random only within short stretches, so that long ones are even too.
        """
        if (needed := count / self._feasible) > _MOST_TRIALS:
            raise ValueError(
                f"Only {self._feasible:.2g} of the points meet the constraints, so {count:,} "
                "feasible ones would take too long to find. Narrow the inputs' ranges to the "
                "region."
            )
        size = 1 << int(
            np.log2(np.clip(needed if self._chains is None else needed / 4, 64, _BLOCK))
        )
        parts, n_feasible = [np.empty((0, self._d))], 0
        for k, u in enumerate(self._candidates(rng, evenly, size) if count else ()):
            parts.append(u[self._is_met(u)])
            if (n_feasible := n_feasible + len(parts[-1])) >= count:
                break
            if k * size > 100 * needed + _MOST_PROBES:
                raise ValueError(
                    "The constraints no longer hold where they did. They must depend on x alone."
                )
        return np.concatenate(parts)[(np.arange(count) // _STRETCH + rng.random(count)).argsort()]

    def merged(self, u: Floats, feasible: Floats) -> Floats:
        """The constrained inputs from the `feasible` points, and the others from `u`."""
        u = u.copy()
        u[:, self.columns] = feasible[:, self.columns]
        # A function may heed a further input so seldom that `links` has missed it.
        return np.where(self._is_met(u)[:, None], u, feasible)

    def repaired(self, u: Floats) -> Floats:
        """With feasible points for the others. The same `u` always gets the same."""
        rows, u = np.flatnonzero(~self._is_met(u)), u.copy()
        u[rows] = self.merged(
            u[rows], self.draw(len(rows), np.random.default_rng(zlib.crc32(u.tobytes())))
        )
        return u

    # What the constraints do to the distribution.

    @cached_property
    def _reference(self) -> Floats:
        return self.draw(
            max(self.affordable(_REFERENCE), _FEWEST_REFERENCE), np.random.default_rng(1)
        )

    @cached_property
    def links(self) -> list[list[int]]:
        """The inputs that each constraint ties together.

        For a function, those in which another value can make a feasible point fail it.
        """
        links = [np.flatnonzero(row).tolist() for row in self.linear.matrix]
        if self.functions:
            x = self._inputs._quantiles(self._reference[: _BLOCK // 2])[0]
            other = self._inputs._quantiles(
                next(self._trials(np.random.default_rng(2), True, _BLOCK // 2))
            )[0]
            x = x[np.arange(len(other)) % len(x)]
            for function in self.functions:
                swapped = (np.where(np.arange(self._d) == j, other, x) for j in range(self._d))
                with np.errstate(all="ignore"):
                    links.append(
                        [
                            j
                            for j, points in enumerate(swapped)
                            if not _asked(function, points).all()
                        ]
                    )
        return list(filter(None, map(self._closed, links)))

    @cached_property
    def columns(self) -> list[int]:
        """Of the inputs whose distribution the constraints change."""
        return sorted({j for link in self.links for j in link})

    def ranks(self, u: Floats) -> Floats:
        """For `columns`, each value's probability under its input's constrained distribution."""
        rising, count = np.sort(self._reference[:, self.columns], axis=0), len(self._reference)
        places = (np.arange(count) + 0.5) / count
        ranks = np.empty((len(u), len(self.columns)))
        for k, j in enumerate(self.columns):
            ranks[:, k] = np.interp(u[:, j], rising[:, k], places)
        return ranks

    def with_ranks(self, z: Floats, u: Floats) -> Floats:
        """`z`, with the `ranks` of `u` for the constrained inputs."""
        z = z.copy()
        z[:, self.columns] = self.ranks(u)
        return z


def _asked(function: Callable[..., Any], x: Values) -> Flags:
    if not len(x):
        return np.zeros(0, dtype=bool)
    try:
        answer = np.asarray(function(x.copy()))
    except Exception as error:
        error.add_note(
            f"A constraint was called with x of shape (n, d) = {x.shape}, one point a row, so the "
            "first input is x[:, 0]."
        )
        raise
    if answer.dtype == object and all(isinstance(flag, (bool, np.bool_)) for flag in answer.flat):
        answer = answer.astype(bool)
    if answer.dtype != bool or answer.shape != (len(x),):
        raise ValueError(
            f"A constraint must return a boolean for each of the {len(x)} rows of x, as "
            f"`x[:, 0] < x[:, 1]` does, but it returned {answer.dtype} of shape {answer.shape}."
            + " Compare its value with a limit."
            * (answer.dtype != bool)
        )
    return answer
