"""Which inputs depend on each other, and the distribution of inputs that only their rows show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtr

from .._arrays import Flags, Floats, Integers, Values
from ..inputs import Inputs, Transform
from ._design import Design, sample_of

# Of joining any two independent columns. At 128 rows and 8 columns, half of the pairs with a
# correlation of 0.37 are found, and nearly all with 0.5.
_FALSE_ALARM_RATE = 1e-3
_NEGLIGIBLE_CORRELATION = 0.05  # a correlation that moves no index by much, however significant
_MAX_INDICATORS = 12
_PROBE_COUNT = 256


def stated_blocks(inputs: Inputs) -> list[list[int]]:
    """The smallest sets of inputs that are independent of each other.

    They are found by changing one column of ``z`` at a time, so zeros in a correlation matrix
    count, and so do the inputs that a conditional distribution ignores.
    """
    linked, transform = np.eye(inputs.d, dtype=bool), Transform(inputs, inputs.d)
    if inputs.dependent:
        to_points = transform.coupled if transform.has_marginals else inputs.transform
        z, redrawn = np.random.default_rng(0).random((2, _PROBE_COUNT, inputs.d))
        before = to_points(z)
        for j in range(inputs.d):
            after = to_points(np.where(np.arange(inputs.d) == j, redrawn, z))
            moved = abs(after - before) > 1e-9 if transform.has_marginals else after != before
            linked[j] |= moved.any(axis=0)
    for tied in transform.region.links if transform.region else ():
        linked[np.ix_(tied, tied)] = True
    return _connected_blocks(linked)


def observed_blocks(design: Design) -> list[list[int]]:
    """The same from the rows alone: sets of columns that are plainly dependent."""
    n, d = design.x.shape
    scores = [(j, score) for j in sample_of(design).varying for score in _scores(design.x[:, j])]
    linked = np.eye(d, dtype=bool)
    columns, correlations, compared = _correlations(scores, n)
    if len(set(columns)) < 2 or n < 8:
        return _connected_blocks(linked)
    p_values = _correlation_p_values(correlations, n - 2)
    first_scores = np.unique(columns, return_index=True)[1]
    if n > 2 * len(first_scores):  # shares of a whole are only weakly correlated in pairs
        pairs = np.ix_(first_scores, first_scores)
        precision = np.linalg.inv(correlations[pairs] + 1e-9 * np.eye(len(first_scores)))
        partial = precision / np.sqrt(np.outer(*[precision.diagonal()] * 2))
        p_values[pairs] = np.minimum(
            p_values[pairs], _correlation_p_values(partial, n - len(first_scores))
        )
    is_dependent = compared & (
        (p_values * compared.sum() < _FALSE_ALARM_RATE) | (abs(correlations) > 1 - 1e-9)
    )
    linked[tuple(columns[indices] for indices in np.nonzero(is_dependent))] = True
    return _connected_blocks(linked | _links_by_rare_values(design.x))


class Link(NamedTuple):
    """Two columns of a table, and their rank correlation."""

    columns: tuple[int, int]
    correlation: float
    #: That any two of the columns compared would seem so correlated, if all were independent.
    chance: float


def strongest_link(design: Design, groups: Sequence[Sequence[int]]) -> Link | None:
    """Between columns in different `groups`, if any can be compared. Categories are indicators."""
    n, group_of = len(design), {j: g for g, group in enumerate(groups) for j in group}
    varying = sample_of(design).varying
    scores = [(j, score) for j in varying for score in _scores(design.x[:, j], curved=False)]
    columns, correlations, compared = _correlations(scores, n)
    labels = np.array([group_of[j] for j in columns])
    compared &= labels[:, None] != labels
    if not compared.any() or n < 8:
        return None
    i, j = np.unravel_index(np.where(compared, abs(correlations), -1).argmax(), compared.shape)
    p_value = (
        _correlation_p_values(correlations[i, j], n - 2) * compared.sum()
    )  # Bonferroni's bound
    return Link((int(columns[i]), int(columns[j])), float(correlations[i, j]), float(p_value))


def _correlations(scores: list[tuple[int, Floats]], n: int) -> tuple[Integers, Floats, Flags]:
    """The column of each score that varies, their correlations, and the pairs worth comparing."""
    columns = np.array([j for j, score in scores if np.ptp(score)], dtype=np.int64)
    normalised = np.array([score - score.mean() for _, score in scores if np.ptp(score)]).reshape(
        -1, n
    )
    normalised /= np.linalg.norm(normalised, axis=1, keepdims=True)
    kurtosis = n * (normalised**4).sum(axis=1)
    # Between two rare values, one coincidence makes a large correlation.
    compared = (columns[:, None] < columns) & (np.outer(kurtosis, kurtosis) < max(n / 4, 4))
    return columns, normalised @ normalised.T, compared


def _links_by_rare_values(x: Values) -> Flags:
    """Links between columns that mostly have one value, by the rows in which they do not.

    Those may coincide, as for two flags of one event. Or they may exclude each other, as for the
    indicators of categories, and for inputs that were varied one at a time.
    """
    n, d = x.shape
    rare, linked = np.zeros((d, n), dtype=bool), np.zeros((d, d), dtype=bool)
    for j, column in enumerate(x.T):
        sortable = column.astype(str) if column.dtype == object else column
        _, codes, counts = np.unique(sortable, False, True, True)
        rare[j] = (codes != counts.argmax()) & (2 * counts.max() >= n)
    rare_counts, joint_counts = rare.sum(axis=1), rare.astype(np.float64) @ rare.T
    candidates = np.flatnonzero(rare_counts)
    pairs, overlap = (
        np.ix_(candidates, candidates),
        joint_counts / np.sqrt(np.outer(rare_counts, rare_counts) + 1e-9),
    )
    p_values = stats.hypergeom.sf(
        joint_counts[pairs] - 1, n, rare_counts[candidates, None], rare_counts[candidates]
    )
    linked[pairs] = (p_values * len(candidates) ** 2 / 2 < _FALSE_ALARM_RATE) & (
        overlap[pairs] > 0.5
    )
    remaining = candidates.tolist()
    while remaining:
        exclusive: list[int] = []
        for j in remaining:
            exclusive += [j] * (not joint_counts[j, exclusive].any())
        remaining, sizes = [j for j in remaining if j not in exclusive], rare_counts[exclusive]
        p_value = stats.hypergeom.pmf(0, n, sizes.cumsum() - sizes, sizes).prod()
        linked[np.ix_(exclusive, exclusive)] |= p_value * len(candidates) ** 2 < _FALSE_ALARM_RATE
    return linked


def _scores(column: Values, curved: bool = True) -> list[Floats]:
    """Ranks and their squares, for a curved relation; or indicators of the commonest categories."""
    try:
        ranks = stats.rankdata(column.astype(np.float64)) - (len(column) + 1) / 2
    except (TypeError, ValueError):
        _, codes, counts = np.unique(column.astype(str), False, True, True)
        return [1.0 * (codes == k) for k in np.argsort(-counts)[:_MAX_INDICATORS]]
    return [ranks, ranks**2] if curved else [ranks]


def _correlation_p_values(correlations: Floats, dof: int) -> Floats:
    r = abs(correlations).clip(max=1 - 1e-12)
    return np.where(r > _NEGLIGIBLE_CORRELATION, 2 * stdtr(dof, -r * np.sqrt(dof / (1 - r**2))), 1)


def _connected_blocks(linked: Flags) -> list[list[int]]:
    count, labels = connected_components(linked, directed=False)
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


class ResampledRows:
    """Stands in for `Inputs`: each block of dependent columns is drawn from the rows on its own."""

    def __init__(self, design: Design) -> None:
        self.d, self.blocks = len(design.names), observed_blocks(design)
        self._x, self._z, self.count = design.x, design.z, len(design)

    def transform(self, z: Floats, rows: Integers | None = None) -> Values:
        """From all rows, or from a bootstrap sample of them."""
        rows = np.arange(len(self._x)) if rows is None else rows
        x = np.empty(z.shape, dtype=self._x.dtype)
        for block in self.blocks:
            sorted_rows = rows[self._z[rows, block[0]].argsort()]
            x[:, block] = self._x[
                np.ix_(sorted_rows[(z[:, block[0]] * len(rows)).astype(int)], block)
            ]
        return x
