"""Setting up the annealer's `State`, and computing its energies from the points."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from ._annealing import LOST_DIGITS, kernels_for
from ._constraints import Constraints
from ._lanes import WIDTH
from ._pair_criteria import WRAP_AROUND_MEAN, centred_factors
from ._state import CENTRED, CORRELATION, MAXIMIN, MAXPRO, WRAP_AROUND, State

_CODES = {
    "maximin": MAXIMIN,
    "maxpro": MAXPRO,
    "random-cd": CENTRED,
    "wrap-around": WRAP_AROUND,
    "correlation": CORRELATION,
}
#: Compiled code cannot be interrupted, so it returns after computing about this many factors.
WORK_PER_CALL = 2**26

_MAX_TABULATED_ROWS = 2048  # The table then takes 34 MB.


def is_tabulated(n: int, d: int) -> bool:
    """Return whether reading a pair's value from a table is quicker than computing it."""
    return n <= min(_MAX_TABULATED_ROWS, 200 * d)


class Objective:
    """A criterion of one design, which the annealer changes through `state`.

    `check_interrupt` is called between long computations, and may raise to stop them.
    """

    def __init__(
        self,
        z: Floats,
        criterion: str,
        constraints: Constraints,
        check_interrupt: Callable[[], object],
    ) -> None:
        n, d = z.shape
        self._criterion, self._check_interrupt = criterion, check_interrupt
        self._code = code = _CODES[criterion]
        self._uses_distances = code in (MAXIMIN, MAXPRO)
        self.kernels = kernels_for(code)
        self._sizes = sizes = np.array([n, *constraints.slice_sizes])
        stops = np.append(n, sizes[1:].cumsum())
        groups = np.zeros((1 + (len(sizes) > 1), n), dtype=np.int64)
        groups[1:] = 1 + constraints.slice_of_rows(n)
        # A small distance between two fixed rows would hide those that can still be improved.
        self._first_row = constraints.fixed if self._uses_distances else 0
        self._weights = sizes / n * (sizes > 1)
        self._log_criteria = np.zeros(len(sizes))
        columns = _padded(d, n)
        if code == CORRELATION:
            columns[:, :n] = ((z - z.mean(axis=0)) / z.std(axis=0)).T
            table = np.zeros((len(sizes) * d, d))
        else:
            columns[:, :n] = z.T
            table = _padded(n if is_tabulated(n, d) else 2, n)
        self.state = State(
            columns=columns,
            groups=groups,
            group_bounds=np.column_stack([stops - sizes, stops]),
            weights=self._weights.copy(),
            energies=np.ones(len(sizes)),
            peak_energies=np.ones(len(sizes)),
            energy_changes=np.zeros((len(groups), 2)),
            table=table,
            is_tabulated=is_tabulated(n, d),
            row_sums=_padded(len(groups), n),
            row_sum_changes=np.zeros((len(groups), 2)),
            row_products=np.ones((2, n)),
            scales=np.ones(len(sizes)),
            squarings=1,
            gap_scale=_inverse_typical_gap(z) if code == MAXPRO else 1.0,
        )

    def scores(self) -> tuple[float, float]:
        """Return the log criterion summed over the weighted groups, and that of the whole alone."""
        return float((self._weights * self._log_criteria).sum()), float(self._log_criteria[0])

    def set_weight_of_whole(self, weight: float) -> None:
        """Weigh the whole design against any slices, for the annealer but not for `scores`."""
        if len(self._sizes) > 1:
            self.state.weights[0] = weight

    def recompute(self, squarings: int) -> None:
        """Compute everything from the points, which also clears all rounding errors."""
        self.state = self.state._replace(squarings=squarings)
        for partition in range(len(self.state.groups)):
            self._recompute_partition(partition)

    def restore_precision(self) -> None:
        """Recompute the partitions in which an energy has lost too many digits."""
        is_imprecise = ~(self.state.energies > LOST_DIGITS * self.state.peak_energies)
        for partition, flags in enumerate((is_imprecise[:1], is_imprecise[1:])):
            if flags.any():
                self._recompute_partition(partition)

    def _recompute_partition(self, partition: int) -> None:
        state, groups = self.state, slice(1, None) if partition else slice(1)
        with np.errstate(all="ignore"):
            if self._code == CORRELATION:
                energies = self._correlation_energies(groups)
            elif self._uses_distances:
                energies = self._distance_energies(partition, groups)
            else:
                energies = self._discrepancy_energies(partition, groups)
        energies[self._sizes[groups] == 1] = 1
        if not (np.isfinite(energies).all() and energies.min() > 0):
            raise ValueError(
                f"The criterion {self._criterion!r} in {len(state.columns):,} dimensions is beyond "
                "the range of floats. Use 'maximin' or 'correlation'."
            )
        state.energies[groups] = state.peak_energies[groups] = energies
        if self._code == MAXIMIN:  # Its scale is the least squared distance.
            self._log_criteria[groups] = -np.log(state.scales[groups])
        else:  # MaxPro's terms were multiplied by the squared scale. The others' scale is 1.
            self._log_criteria[groups] = np.log(energies) - 2 * np.log(state.scales[groups])

    def _recomputed_rows(self, partition: int, groups: slice) -> Floats:
        """Return the three results of `recompute_row` for each row that counts."""
        n, d = self._sizes[0], len(self.state.columns)
        results = np.ones((3, n))
        rows_per_call = max(WORK_PER_CALL // (self._sizes[groups].max() * (d + 4)), 1)
        for first in range(self._first_row, n, rows_per_call):
            stop = min(first + rows_per_call, n)
            self.kernels.recompute_rows(self.state, partition, first, stop, results)
            self._check_interrupt()
        return results[:, self._first_row :]

    def _distance_energies(self, partition: int, groups: slice) -> Floats:
        """Return each group's sum of terms, and set the state's `scales` and `row_sums`.

        Each row's sums come scaled by its least value, and are rescaled to its group's. The sums
        with earlier rows count each pair once, and leave out the pairs of two fixed rows.
        """
        state, rows = self.state, slice(self._first_row, self._sizes[0])
        row_scales, earlier_sums, row_sums = self._recomputed_rows(partition, groups)
        row_scales[row_scales == np.inf] = 1  # A slice of one point has no pair.
        starts = state.group_bounds[groups, 0]  # A design with fixed rows has no slices to shift.
        state.scales[groups] = np.minimum.reduceat(row_scales, starts)
        group_scales = state.scales[state.groups[partition, rows]]
        rescaling = (group_scales / row_scales) ** (2**state.squarings)
        state.row_sums[partition, rows] = row_sums * rescaling
        return np.add.reduceat(earlier_sums * rescaling, starts)

    def _discrepancy_energies(self, partition: int, groups: slice) -> Floats:
        """Return each group's squared discrepancy, times ``size**2 / 2``, over its kernel's mean.

        For a kernel K with mean 1, ``size**2 * D**2`` is the sum over the rows i of
        ``sum(K(i, j) for j != i) + K(i, i) + size * (1 - 2 * K(i, cube))``.
        """
        state, n = self.state, self._sizes[0]
        with_others = state.row_sums[partition, :n] = self._recomputed_rows(partition, groups)[2]
        if self._code == CENTRED:
            state.row_products[:] = np.prod(centred_factors(state.columns[:, :n]), axis=1)
            with_itself, with_cube = state.row_products
        else:
            with_itself, with_cube = np.float64(1.5 / WRAP_AROUND_MEAN) ** len(state.columns), 1
        sizes = self._sizes[state.groups[partition]]
        row_terms = with_others + with_itself + (1 - 2 * with_cube) * sizes
        return np.add.reduceat(row_terms, state.group_bounds[groups, 0]) / 2

    def _correlation_energies(self, groups: slice) -> Floats:
        """Return each group's sum of the squared inner products of different columns."""
        state, d = self.state, len(self.state.columns)
        tables = state.table.reshape(-1, d, d)[groups]
        for table, (start, stop) in zip(tables, state.group_bounds[groups], strict=True):
            # Unlike the sums of BLAS, those of `einsum` do not depend on the number of threads.
            columns = state.columns[:, start:stop]
            np.einsum("ki,li->kl", columns, columns, out=table)
            np.fill_diagonal(table, 0)
        # The logarithm needs a floor. This is below any nonzero sum that cell centres can have.
        floor = np.maximum(self._sizes[groups] ** -4.0, 1e-16)
        return (tables**2).sum(axis=(1, 2)) / 2 + floor


def _padded(rows: int, n: int) -> Floats:
    """Allocate rows with room for lanes that start at any of `n` places, aligned to cache lines."""
    # With an odd number of lanes in a row, a column spreads over all the sets of the cache.
    width = ((n // WIDTH + 3) | 1) * WIDTH
    memory = np.full(rows * width + WIDTH, 0.5)
    start = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[start : start + rows * width].reshape(rows, width)


def _inverse_typical_gap(z: Floats) -> float:
    """Return one over the geometric mean of the gaps between successive rows."""
    gaps = np.abs(np.diff(z, axis=0))
    return float(np.exp(-np.log(gaps[gaps > 0]).mean()))
