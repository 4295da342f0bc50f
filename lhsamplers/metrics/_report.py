"""All the metrics that are affordable, in one table."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import brief, suggestion
from .._tables import ShownAsTables, Table
from ._binning import Binning, binning, bound_t_value, is_latin
from ._condition import condition_number
from ._coverage import coverage, max_points
from ._discrepancy import discrepancy
from ._distance import maxpro, min_distance, tree_is_faster
from ._sample import check_sample
from ._symmetry import is_symmetric

# Each of these numbers of operations takes a second or two.
_MAX_PAIR_WORK = 12 * 10**9
_MAX_TREE_WORK = 3 * 10**8
_MAX_MATRIX_WORK = 10**10
_MAX_GRID_WORK = 5 * 10**8

_SLOW = "slow at this size; call it directly"
#: The function and the note of each metric. The t-value has no function here, because it is
#: searched for within a limit on the work.
_METRICS: dict[str, tuple[Callable[[Floats], Any] | None, str]] = {
    "is_latin": (is_latin, ""),
    "is_symmetric": (is_symmetric, ""),
    "binning": (binning, "lower is better; (0, 1) is optimal"),
    "t_value": (None, "lower is better"),
    "discrepancy": (discrepancy, "lower is better; centred, squared"),
    "coverage": (coverage, "higher is better"),
    "condition_number": (condition_number, "lower is better; 1 is orthogonal"),
    "min_distance": (min_distance, "higher is better"),
    "maxpro": (maxpro, "lower is better"),
}


class Report(Mapping[str, Any], ShownAsTables):
    """The values of metrics by the names of their functions; prints as a table.

    Attributes
    ----------
    left_out : dict
        For each metric that has no value, the reason.
    """

    def __init__(
        self, shape: tuple[int, ...], values: dict[str, Any], left_out: dict[str, str]
    ) -> None:
        self._shape = shape
        self._values = values
        self.left_out = left_out

    def __getitem__(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        if name in self.left_out:
            raise KeyError(f"`{name}` was left out: {self.left_out[name]}.")
        raise KeyError(f"No metric is named {brief(name)}.{suggestion(name, _METRICS)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        lines = (f"{name:<18}{value:<11} {note}".rstrip() for name, value, note in self._rows())
        return "\n".join([self._heading(), *lines])

    def _display(self) -> list[Table | str]:
        return [self._heading(), Table([("metric", "value", ""), *self._rows()])]

    def _heading(self) -> str:
        n, d = self._shape
        return f"{n:,} point{'s' * (n != 1)} in {d:,} dimension{'s' * (d != 1)}"

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = []
        for name, (_, note) in _METRICS.items():
            value = _format_value(self[name]) if name in self else "left out"
            rows.append((name, value, self.left_out.get(name, note)))
        return rows


def report(sample: ArrayLike) -> Report:
    """Work out every metric that takes no more than a second or two at this size.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube.

    Returns
    -------
    Mapping
        It prints as a table, and maps the name of each function to what that returns by default.
        Its ``left_out`` is a dict from the other names to the reasons. What is left out depends
        on the sample, never on the machine.

    See Also
    --------
    lhsamplers.plot.pairs : Draws the points.

    Notes
    -----
    Of a `Design`, the metrics measure ``z``, and none uses the weights.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> quality = metrics.report([[0.1, 0.5], [0.5, 0.9], [0.9, 0.1]])
    >>> quality
    3 points in 2 dimensions
    is_latin          True
    is_symmetric      False
    binning           (0, 1)      lower is better; (0, 1) is optimal
    t_value           left out    n is not a power of 2
    discrepancy       0.03957     lower is better; centred, squared
    coverage          0.24        higher is better
    condition_number  3           lower is better; 1 is orthogonal
    min_distance      0.5657      higher is better
    maxpro            4.419       lower is better
    >>> quality["binning"].s
    1
    """
    points = check_sample(sample, fewest_points=1)
    left_out = _reasons_to_leave_out(*points.shape)
    values = {}
    for name, (metric, _) in _METRICS.items():
        if name in left_out:
            continue
        if metric is None:
            t, is_exact = bound_t_value(points, 2, _MAX_GRID_WORK)
            if is_exact:
                values[name] = t
            else:
                left_out[name] = f"at least {t}; slow to confirm"
            continue
        try:
            values[name] = metric(points)
        except ValueError:
            if name != "discrepancy":
                raise
            left_out[name] = "beyond the range of floats"
    return Report(points.shape, values, left_out)


def _reasons_to_leave_out(n: int, d: int) -> dict[str, str]:
    """Return the metrics that this size rules out, with the reasons."""
    reasons = {}
    if n.bit_count() != 1:
        reasons["t_value"] = "n is not a power of 2"
    if n == 1:
        reasons["min_distance"] = reasons["maxpro"] = "needs two points"
    if n * n * (d + 2) > _MAX_PAIR_WORK:
        reasons["discrepancy"] = reasons["maxpro"] = _SLOW
        if not tree_is_faster(n, d) or n * (256 + 2**d) > _MAX_TREE_WORK:
            reasons["min_distance"] = _SLOW
    if n >= d and n * d * d > _MAX_MATRIX_WORK:
        reasons["condition_number"] = _SLOW
    if n > max_points(d):
        reasons["coverage"] = "the hull has too many facets"
    elif n > max_points(d, quick=True):
        reasons["coverage"] = _SLOW
    return reasons


def _format_value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(tuple(value) if isinstance(value, Binning) else value)
