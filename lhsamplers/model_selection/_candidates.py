"""Drawing the candidates of a search, from one space of parameters or several.

A parameter's values are handled as codes: the positions in its list, or the values of its
distribution. Codes can be compared and hashed, which the listed objects need not allow.
"""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import brief
from .._exceptions import warn
from ..engines import LatinHypercube, as_engine
from ..inputs import Choice, Distribution, has_interpolated_quantiles, is_number_pair

_Row = tuple[Any, ...]  # one code for each parameter

_TRIES_PER_REPEAT = 2000


class _Parameter:
    """One hyperparameter, whose `source` is a list, a `Choice` or a distribution."""

    def __init__(self, name: str, source: Any) -> None:
        #: For a `Choice` with probabilities, the cumulative probabilities between its values.
        self._edges: Floats | None = None
        if isinstance(source, Choice):
            source, probabilities = source.values, source.probabilities
            if probabilities is not None:
                source = [source[k] for k in np.flatnonzero(probabilities)]
                self._edges = probabilities[probabilities > 0].cumsum()[:-1]
            source = source if isinstance(source, range) else list(source)
        self._source, self._listed = source, not hasattr(source, "rvs")
        self._dist = Distribution(source) if _has_quantiles(source) else None
        self.discrete = self._listed or (self._dist is not None and not self._dist.continuous)
        #: All its codes, or ``None`` unless they are finitely many.
        self.levels: Sequence[Any] | None = None
        if self._listed:
            _check_list(name, source)
            self.levels = range(len(source))
        elif self.discrete:
            self.levels = _finite_support(source)
        self.varies = self.levels is None or len(self.levels) > 1

    def codes(self, u: Floats, rng: np.random.Generator) -> list[Any]:
        """Return a code for each of the points `u` in the unit interval."""
        if self.discrete:
            # With evenly spaced points, each count differs from its expectation by less than one.
            u = (u.argsort().argsort() + rng.random()) / len(u)
        if self._edges is not None:
            return np.searchsorted(self._edges, u, side="right").tolist()
        if self._listed:
            return np.minimum(u * len(self._source), len(self._source) - 1).astype(int).tolist()
        if self._dist is None:  # Without quantiles, the draws are independent and ignore `u`.
            state = np.random.RandomState(rng.integers(2**32))
            return [self._source.rvs(random_state=state) for _ in u]
        return self._dist.quantile(u).tolist()

    def value(self, code: Any) -> Any:
        return self._source[code] if self._listed else code


def draw_candidates(
    param_distributions: Any, n: int, sampler: Any, state: np.random.RandomState
) -> list[dict[str, Any]]:
    """Return `n` dicts of parameters, or all that exist if those are fewer."""
    rng = np.random.default_rng(state.randint(2**32, size=4, dtype=np.uint32))
    if isinstance(param_distributions, Mapping):
        param_distributions = [param_distributions]
    spaces = [
        {name: _Parameter(name, space[name]) for name in sorted(space)}
        for space in param_distributions
    ]
    sizes = [_space_size(space) for space in spaces]
    if (total := sum(sizes)) < n:
        warnings.warn(
            f"There are only {total} candidates, fewer than n_iter={n}, so all of them are tried.",
            UserWarning,
            stacklevel=2,
        )
    return [
        candidate
        for space, count in zip(spaces, _candidates_per_space(n, sizes, rng), strict=True)
        if count
        for candidate in _draw_from_space(space, count, sampler, rng)
    ]


def _space_size(space: dict[str, _Parameter]) -> float:
    counts = [len(parameter.levels) for parameter in space.values() if parameter.levels is not None]
    return math.prod(counts) if len(counts) == len(space) else math.inf


def _candidates_per_space(n: int, sizes: list[float], rng: np.random.Generator) -> list[int]:
    """Share `n` candidates among spaces of these `sizes`, as equally as the sizes allow."""
    counts = [0] * len(sizes)
    smallest_first = sorted(rng.permutation(len(sizes)).tolist(), key=lambda k: min(sizes[k], n))
    for n_done, k in enumerate(smallest_first):
        counts[k] = int(min(sizes[k], (n - sum(counts)) // (len(sizes) - n_done)))
    return counts


def _draw_from_space(
    space: dict[str, _Parameter], n: int, sampler: Any, rng: np.random.Generator
) -> list[dict[str, Any]]:
    parameters = list(space.values())
    u = iter(_draw_points(sampler, n, sum(parameter.varies for parameter in parameters), rng).T)
    columns = [
        parameter.codes(next(u) if parameter.varies else np.zeros(n), rng)
        for parameter in parameters
    ]
    rows = [tuple(column[i] for column in columns) for i in range(n)]
    if all(parameter.discrete for parameter in parameters):
        _remove_repeats(rows, [parameter.levels for parameter in parameters], rng)
    return [
        {name: space[name].value(code) for name, code in zip(space, row, strict=True)}
        for row in rows
    ]


def _draw_points(sampler: Any, n: int, d: int, rng: np.random.Generator) -> Floats:
    if isinstance(sampler, qmc.QMCEngine):
        engine = copy.deepcopy(sampler)
    elif sampler is None or callable(sampler):
        engine = (sampler or LatinHypercube)(d=max(d, 1), rng=rng)
    else:
        raise TypeError(
            "`sampler` must be an engine or a class of engines, such as qmc.Sobol, not "
            f"{brief(sampler)}."
        )
    engine = as_engine(engine)
    if engine.inputs is not None or engine.d < d:
        raise ValueError(
            f"`sampler` must have no `inputs`, and a column for each of the {d} parameters that "
            f"vary, but is {brief(engine)}. Pass its class, to have it made to fit."
        )
    return engine.random(n)[:, :d]


def _check_list(name: str, values: Any) -> None:
    if isinstance(values, str) or not isinstance(values, (Sequence, np.ndarray)):
        raise TypeError(
            f"Parameter {name!r} needs a list or a distribution, not {brief(values)}. Put a single "
            "value in a list."
        )
    if len(values) == 0:
        raise ValueError(f"Parameter {name!r} is an empty list; it needs a value.")
    if _looks_like_bounds(values):
        warn(
            f"Parameter {name!r} is the tuple {values}, of which only these entries are tried, as "
            "in scikit-learn. For all values between two bounds write "
            "stats.uniform(low, high - low), stats.loguniform(low, high) or "
            f"stats.randint(low, high + 1). For just these write {list(values)}.",
            UserWarning,
        )


def _looks_like_bounds(source: Any) -> bool:
    """Tell whether this is ``(low, high)``, or scikit-optimize's ``(low, high, prior)``."""
    if not (isinstance(source, tuple) and is_number_pair(source[:2]) and source[0] < source[1]):
        return False
    return len(source) == 2 or (len(source) == 3 and str(source[2]) in ("uniform", "log-uniform"))


def _has_quantiles(source: Any) -> bool:
    """Tell whether its quantiles are single numbers, which floats hold exactly if integers."""
    if not hasattr(source, "ppf") or has_interpolated_quantiles(Distribution(source)):
        return False
    with np.errstate(all="ignore"):
        extremes = np.array([source.ppf(0.001), source.ppf(0.999)], dtype=np.float64)
    integers = not Distribution(source).continuous or np.asarray(source.ppf(0.5)).dtype.kind in "iu"
    largest = 2**52 if integers else np.inf
    return extremes.shape == (2,) and bool((abs(extremes) < largest).all())


def _finite_support(dist: Any) -> Sequence[Any] | None:
    """List a discrete distribution's values, without tails below 1e-16, or return ``None``."""
    family = getattr(dist, "dist", dist)
    low, high = dist.support()
    if hasattr(family, "xk") and hasattr(family, "pk"):  # a table; SciPy does not document these
        return (family.xk + (low - family.xk[0]))[family.pk > 0].tolist()
    if type(family) is type(stats.rv_discrete(values=([0], [1]))):
        warn(
            "This release of SciPy does not show the values of an `rv_discrete` table, so "
            "candidates may repeat. A Choice(values, probabilities) has no repeats.",
            RuntimeWarning,
        )
        return None
    if math.isfinite(high - low) and low == int(low):
        return range(int(dist.ppf(1e-16)), int(dist.ppf(1 - 1e-16)) + 1)
    return None


def _remove_repeats(
    rows: list[_Row], levels: list[Sequence[Any] | None], rng: np.random.Generator
) -> None:
    """Make `rows` distinct in place, by swaps within columns, which keep each value's count.

    Any repeat that swaps cannot remove takes a random walk to an unused row. That needs finite
    `levels` for every column; otherwise the repeat stays.
    """
    counts = Counter(rows)
    repeated = [i for i, row in enumerate(rows) if counts[row] > 1]
    for _ in range(_TRIES_PER_REPEAT * (len(rows) - len(counts))):
        while repeated and counts[rows[repeated[-1]]] == 1:
            repeated.pop()
        if not repeated:
            return
        i, k = repeated[-1], int(rng.integers(len(rows)))
        if _try_swap(rows, counts, i, k, int(rng.integers(len(levels)))):
            repeated.append(k)
    finite_levels = [codes for codes in levels if codes is not None]
    for i, row in enumerate(rows):
        if counts[row] > 1 and len(finite_levels) == len(levels):
            counts[row] -= 1
            while counts[rows[i]]:
                rows[i] = _neighbour(rows[i], finite_levels, rng)
            counts[rows[i]] += 1


def _neighbour(row: _Row, levels: list[Sequence[Any]], rng: np.random.Generator) -> _Row:
    """Move one column of `row` a single level up or down, since far levels may be very unlikely."""
    j = int(rng.integers(len(row)))
    position = levels[j].index(row[j]) + int(rng.choice([-1, 1]))
    return _with_code(row, j, levels[j][min(max(position, 0), len(levels[j]) - 1)])


def _try_swap(rows: list[_Row], counts: Counter[_Row], i: int, k: int, j: int) -> bool:
    """Swap rows `i` and `k` in column `j` unless that adds repeats, and tell whether it did."""
    old = rows[i], rows[k]
    new = _with_code(rows[i], j, rows[k][j]), _with_code(rows[k], j, rows[i][j])
    affected_rows = {*old, *new}
    distinct_before = sum(counts[row] > 0 for row in affected_rows)
    counts.subtract(old)
    counts.update(new)
    if sum(counts[row] > 0 for row in affected_rows) >= distinct_before:
        rows[i], rows[k] = new
        return True
    counts.subtract(new)
    counts.update(old)
    return False


def _with_code(row: _Row, j: int, code: Any) -> _Row:
    return (*row[:j], code, *row[j + 1 :])
