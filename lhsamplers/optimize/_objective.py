"""Setting up a `State`, and computing its energies afresh."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from ._annealing import LOST_DIGITS, survey
from ._constraints import Constraints
from ._lanes import WIDTH
from ._pair_criteria import WRAP_AROUND_MEAN
from ._state import CENTRED, CORRELATION, MAXIMIN, MAXPRO, WRAP_AROUND, State

CODES = {
    "maximin": MAXIMIN,
    "maxpro": MAXPRO,
    "random-cd": CENTRED,
    "wrap-around": WRAP_AROUND,
    "correlation": CORRELATION,
}
#: Compiled code cannot be interrupted, so it returns after about this many factors.
WORK_OF_A_CALL = 2**26

_MOST_TABULATED = 2048  # 34 MB


def is_tabulated(n: int, d: int) -> bool:
    """Whether reading a pair's value from a table beats computing it."""
    return n <= min(_MOST_TABULATED, 200 * d)


class Objective:
    """A criterion of one design, which the annealer changes through `state`."""

    def __init__(
        self, z: Floats, criterion: str, constraints: Constraints, check_in: Callable[[], object]
    ) -> None:
        self._criterion, self._check_in = criterion, check_in
        (n, d), code = z.shape, CODES[criterion]
        self._sizes = sizes = np.array([n, *constraints.slice_sizes])
        stops = np.append(n, sizes[1:].cumsum())
        groups = np.zeros((1 + (len(sizes) > 1), n), dtype=np.int64)
        groups[1:] = 1 + constraints.slice_of_rows(n)
        # A distance between two fixed rows would hide those that can still be improved.
        self._first = constraints.fixed if code <= MAXPRO else 0
        self._row_figures = np.ones((3, n))
        self._weights = sizes / n * (sizes > 1)
        self._scores = np.zeros(len(sizes))
        columns = _padded(d, n)
        columns[:, :n] = ((z - z.mean(axis=0)) / z.std(axis=0) if code == CORRELATION else z).T
        tabulated = is_tabulated(n, d)
        self.state = State(
            criterion=code,
            squarings=1,
            gap_scale=_inverse_typical_gap(z) if code == MAXPRO else 1.0,
            tabulated=tabulated,
            columns=columns,
            table=(
                np.zeros((len(sizes) * d, d))
                if code == CORRELATION
                else _padded(n if tabulated else 2, n)
            ),
            row_sums=_padded(len(groups), n),
            row_products=np.ones((2, n)),
            groups=groups,
            group_bounds=np.column_stack([stops - sizes, stops]),
            scales=np.ones(len(sizes)),
            energies=np.ones(len(sizes)),
            weights=self._weights.copy(),
            peak_energies=np.ones(len(sizes)),
            energy_changes=np.zeros((len(groups), 2)),
            row_sum_changes=np.zeros((len(groups), 2)),
        )

    def scores(self) -> tuple[float, float]:
        """The logarithm of the criterion, lower being better: with the slices, and of the whole."""
        return float((self._weights * self._scores).sum()), float(self._scores[0])

    def weigh_whole(self, weight: float) -> None:
        """Against the slices, if there are any, for the annealer but not for `scores`."""
        if len(self._sizes) > 1:
            self.state.weights[0] = weight

    def refresh(self, squarings: int | None = None) -> None:
        """Compute everything from the points, which also clears all rounding errors."""
        if squarings is not None:
            self.state = self.state._replace(squarings=squarings)
        for partition in range(len(self.state.groups)):
            self._refresh_level(partition)

    def restore_precision(self) -> None:
        imprecise = ~(self.state.energies > LOST_DIGITS * self.state.peak_energies)
        for partition, groups in enumerate((imprecise[:1], imprecise[1:])):
            if groups.any():
                self._refresh_level(partition)

    def _refresh_level(self, partition: int) -> None:
        state, groups = self.state, slice(1, None) if partition else slice(1)
        if state.criterion == CORRELATION:
            energies = self._correlations(groups)
        else:
            self._survey(partition, groups)
            summed = self._inverse_powers if state.criterion <= MAXPRO else self._discrepancies
            with np.errstate(all="ignore"):
                energies = summed(partition, groups)
        energies[self._sizes[groups] == 1] = 1
        if not (np.isfinite(energies).all() and energies.min() > 0):
            raise ValueError(
                f"The criterion {self._criterion!r} in {len(state.columns):,} dimensions is beyond "
                "the range of floats. Use 'maximin' or 'correlation'."
            )
        state.energies[groups] = state.peak_energies[groups] = energies
        self._scores[groups] = np.log(energies) * (state.criterion != MAXIMIN)
        if state.criterion <= MAXPRO:
            self._scores[groups] -= np.log(state.scales[groups]) * (1 + (state.criterion == MAXPRO))

    def _survey(self, partition: int, groups: slice) -> None:
        n, d = self._sizes[0], len(self.state.columns)
        height = max(WORK_OF_A_CALL // (self._sizes[groups].max() * (d + 4)), 1)
        for first in range(self._first, n, height):
            survey(self.state, partition, first, min(first + height, n), self._row_figures)
            self._check_in()

    def _inverse_powers(self, partition: int, groups: slice) -> Floats:
        state, rows = self.state, slice(self._first, self._sizes[0])
        lowest, earlier, everything = self._row_figures[:, rows]
        lowest = np.where(lowest == np.inf, 1, lowest)  # a slice of one point has no pair
        starts = state.group_bounds[groups, 0]
        state.scales[groups] = np.minimum.reduceat(lowest, starts)
        rescaling = (state.scales[state.groups[partition, rows]] / lowest) ** 2**state.squarings
        state.row_sums[partition, rows] = everything * rescaling
        return np.add.reduceat(earlier * rescaling, starts)

    def _discrepancies(self, partition: int, groups: slice) -> Floats:
        """Each squared discrepancy, times ``size**2 / 2``, over the mean of its kernel."""
        state, with_others = self.state, self._row_figures[2]
        state.row_sums[partition, : len(with_others)] = with_others
        with_itself, with_cube = state.row_products
        if state.criterion == WRAP_AROUND:
            with_itself = np.float64(1.5 / WRAP_AROUND_MEAN) ** len(state.columns)
        terms = (
            with_others + with_itself + (1 - 2 * with_cube) * self._sizes[state.groups[partition]]
        )
        return np.add.reduceat(terms, state.group_bounds[groups, 0]) / 2

    def _correlations(self, groups: slice) -> Floats:
        state, d = self.state, len(self.state.columns)
        tables = state.table.reshape(-1, d, d)[groups]
        for table, (start, stop) in zip(tables, state.group_bounds[groups], strict=True):
            # Not BLAS, whose sums depend on the number of threads.
            np.einsum("ki,li->kl", *[state.columns[:, start:stop]] * 2, out=table)
            np.fill_diagonal(table, 0)
        # A floor for the logarithm, below the least correlation but zero that cell centres have.
        floor = np.maximum(self._sizes[groups] ** -4.0, 1e-16)
        return (tables**2).sum(axis=(1, 2)) / 2 + floor


def _padded(rows: int, n: int) -> Floats:
    """Rows with room for lanes that start at any point, each row at the start of a cache line."""
    width = (n // WIDTH + 3 | 1) * WIDTH  # odd, so that a column spreads over the cache's sets
    memory = np.full(rows * width + WIDTH, 0.5)
    start = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[start : start + rows * width].reshape(rows, width)


def _inverse_typical_gap(z: Floats) -> float:
    gaps = np.abs(np.diff(z, axis=0))
    return float(np.exp(-np.log(gaps[gaps > 0]).mean()))
