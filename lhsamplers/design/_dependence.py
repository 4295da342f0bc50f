"""Which inputs depend on each other, and resampling of inputs that are known only from a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from .._arrays import Flags, Floats, Integers, Values
from ..inputs import Inputs, Transform
from ._adoption import codes_and_counts, student_p_value
from ._design import Design, sample_of

# The chance of joining any two independent columns. At 128 rows and 8 columns, half of the pairs
# with a correlation of 0.37 are detected, and nearly all with 0.5.
_FALSE_ALARM_RATE = 1e-3
_NEGLIGIBLE_CORRELATION = 0.05  # it moves no sensitivity index by much, however significant
_MAX_INDICATORS = 12
_PROBE_COUNT = 256


def stated_blocks(inputs: Inputs) -> list[list[int]]:
    """Return the smallest sets of inputs that are independent of each other.

    One column of ``z`` is redrawn at a time, and linked to the inputs that then change. So a zero
    in a correlation matrix makes no link, nor does an input that a conditional ignores.
    """
    linked, transform = np.eye(inputs.d, dtype=bool), Transform(inputs, inputs.d)
    if inputs.dependent:
        to_points = transform.apply_copulas if transform.has_marginals else inputs.transform
        z, redrawn = np.random.default_rng(0).random((2, _PROBE_COUNT, inputs.d))
        before = to_points(z)
        for j in range(inputs.d):
            after = to_points(np.where(np.arange(inputs.d) == j, redrawn, z))
            moved = abs(after - before) > 1e-9 if transform.has_marginals else after != before
            linked[j] |= moved.any(axis=0)
    for tied in transform.region.linked_columns if transform.region else ():
        linked[np.ix_(tied, tied)] = True
    return _connected_blocks(linked)


def observed_blocks(design: Design) -> list[list[int]]:
    """Return the sets of columns that the design's rows show to be plainly dependent."""
    n, d = design.x.shape
    linked = np.eye(d, dtype=bool)
    columns, correlations, is_compared = _score_correlations(design, with_squares=True)
    if len(set(columns)) < 2 or n < 8:
        return _connected_blocks(linked)
    p_values = _p_values(correlations, n - 2)
    # Shares of a whole are only weakly correlated in pairs, but their partial correlations show it.
    first_scores = np.unique(columns, return_index=True)[1]
    k = len(first_scores)
    if n > 2 * k:
        pairs = np.ix_(first_scores, first_scores)
        precision = np.linalg.inv(correlations[pairs] + 1e-9 * np.eye(k))
        partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        p_values[pairs] = np.minimum(p_values[pairs], _p_values(partial, n - k))
    is_significant = p_values * is_compared.sum() < _FALSE_ALARM_RATE  # Bonferroni's bound
    i, j = np.nonzero(is_compared & (is_significant | (abs(correlations) > 1 - 1e-9)))
    linked[columns[i], columns[j]] = True
    return _connected_blocks(linked | _links_by_rare_values(design.x))


class Link(NamedTuple):
    """Two columns of a table, and their rank correlation."""

    columns: tuple[int, int]
    correlation: float
    #: The p-value, times the number of pairs that were compared.
    p_value: float


def strongest_correlation(design: Design, groups: Sequence[Sequence[int]]) -> Link | None:
    """Return the most correlated two columns in different `groups`, if any can be compared."""
    group_of = {j: g for g, group in enumerate(groups) for j in group}
    columns, correlations, is_compared = _score_correlations(design, with_squares=False)
    score_groups = np.array([group_of[j] for j in columns])
    is_compared &= score_groups[:, None] != score_groups
    if not is_compared.any() or len(design) < 8:
        return None
    strengths = np.where(is_compared, abs(correlations), -1)
    i, j = np.unravel_index(strengths.argmax(), strengths.shape)
    p_value = _p_values(correlations[i, j], len(design) - 2) * is_compared.sum()
    return Link((int(columns[i]), int(columns[j])), float(correlations[i, j]), float(p_value))


def _score_correlations(design: Design, with_squares: bool) -> tuple[Integers, Floats, Flags]:
    """Return the column of each of the `_scores`, their correlations, and the pairs to compare."""
    n, score_columns, centred = len(design), [], []
    for j in sample_of(design).varying:
        for score in filter(np.ptp, _scores(design.x[:, j], with_squares)):
            score_columns.append(j)
            centred.append(score - score.mean())
    columns, scores = np.array(score_columns, dtype=np.int64), np.reshape(centred, (-1, n))
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    # Rare values give a high kurtosis. Between two such, one coincidence makes a large correlation.
    kurtosis = n * (scores**4).sum(axis=1)
    is_compared = (columns[:, None] < columns) & (np.outer(kurtosis, kurtosis) < max(n / 4, 4))
    return columns, scores @ scores.T, is_compared


def _scores(column: Values, with_squares: bool) -> list[Floats]:
    """Return the centred ranks and perhaps their squares, or indicators of the commonest texts."""
    try:
        ranks = stats.rankdata(column.astype(np.float64)) - (len(column) + 1) / 2
    except (TypeError, ValueError):
        codes, counts = codes_and_counts(column)
        return [1.0 * (codes == k) for k in np.argsort(-counts)[:_MAX_INDICATORS]]
    return [ranks, ranks**2] if with_squares else [ranks]


def _p_values(correlations: Floats, dof: int) -> Floats:
    r = abs(correlations).clip(max=1 - 1e-12)
    return np.where(r > _NEGLIGIBLE_CORRELATION, student_p_value(r, dof), 1)


def _links_by_rare_values(x: Values) -> Flags:
    """Link columns that mostly have one value, by the rows in which they have another.

    Those rows may coincide, as for two flags of one event. Or they may exclude each other, as for
    one-hot columns, and for inputs that were varied one at a time. Between independent columns,
    the number of rows in common is hypergeometric.
    """
    n, d = x.shape
    is_rare, linked = np.zeros((d, n), dtype=bool), np.zeros((d, d), dtype=bool)
    for j, column in enumerate(x.T):
        codes, counts = codes_and_counts(column)
        is_rare[j] = (codes != counts.argmax()) & (2 * counts.max() >= n)
    columns = np.flatnonzero(is_rare.any(axis=1))
    is_rare, k = is_rare[columns], len(columns)
    totals, in_common = is_rare.sum(axis=1), is_rare.astype(np.float64) @ is_rare.T

    # Link pairs that coincide beyond chance, in over half the geometric mean of their rare rows.
    p_values = stats.hypergeom.sf(in_common - 1, n, totals[:, None], totals)
    overlap = in_common / np.sqrt(np.outer(totals, totals) + 1e-9)
    linked[np.ix_(columns, columns)] = (p_values * k**2 / 2 < _FALSE_ALARM_RATE) & (overlap > 0.5)

    # Greedily form sets with no rare row in common, and link those that chance cannot explain.
    remaining = list(range(k))
    while remaining:
        disjoint: list[int] = []
        for j in remaining:
            if not in_common[j, disjoint].any():
                disjoint.append(j)
        remaining, sizes = [j for j in remaining if j not in disjoint], totals[disjoint]
        # This is the chance that each column misses the rare rows of all those before it.
        log_p_value = stats.hypergeom.logpmf(0, n, sizes.cumsum() - sizes, sizes).sum()
        # The set was picked for being disjoint, so Bonferroni's bound counts all sets of its size.
        log_set_count = math.log(max(k**2, math.comb(k, len(disjoint))))
        if log_p_value + log_set_count < math.log(_FALSE_ALARM_RATE):
            linked[np.ix_(columns[disjoint], columns[disjoint])] = True
    return linked


def _connected_blocks(linked: Flags) -> list[list[int]]:
    count, labels = connected_components(linked, directed=False)
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


class ResampledRows:
    """A substitute for `Inputs` that draws each block of dependent columns from a table's rows."""

    def __init__(self, design: Design) -> None:
        self.d, self.blocks = len(design.names), observed_blocks(design)
        self._x, self._z, self.count = design.x, design.z, len(design)

    def transform(self, z: Floats, rows: Integers | None = None) -> Values:
        """Map `z` to values from all rows, or from these `rows`, such as a bootstrap sample."""
        rows = np.arange(self.count) if rows is None else rows
        x = np.empty(z.shape, dtype=self._x.dtype)
        for block in self.blocks:  # the first column of a block picks the row, by its rank
            sorted_rows = rows[self._z[rows, block[0]].argsort()]
            ranks = (z[:, block[0]] * len(rows)).astype(int)
            x[:, block] = self._x[np.ix_(sorted_rows[ranks], block)]
        return x
