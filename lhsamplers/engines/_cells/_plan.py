"""From an engine's inputs and options to its cells and its anchor."""

import math
from collections import Counter
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats, Integers
from ..._exceptions import ConvergenceWarning, warn
from ...design import AnchorChoice, variance_of_cell_weights
from ...inputs import Distribution, Transform, is_constant
from ._cells import Cells
from ._criterion import Criterion, Group, Layout, Profile
from ._optimum import optimal_cells
from ._probabilities import check_probabilities
from ._quantile_table import QuantileTable, quantile_table

POWERS = {"l2": 2, "l1": 1}

_GROWTH_MARGIN = 0.998  # a tail this close to the limit cannot be told from one on it
_MODE_LOGITS = np.linspace(-12, 12, 481)
_TIE_TOLERANCE = 1e-9
_MODE_REFINEMENTS = 3
_MODE_DIGITS = 6  # of the distribution's scale; a peak is too flat to be found to many more


class CellPlan:
    """Checks at once that the inputs can have cells, and finds those of each size on demand."""

    def __init__(self, transform: Transform, criterion: str, probabilities: Any) -> None:
        self._transform, self._power = transform, POWERS[criterion]
        self._names, marginals = transform.names, transform.typical_marginals()
        continuous = np.array([marginal.continuous for marginal in marginals], dtype=bool)
        self.user_probabilities: Floats | None = None
        if probabilities is not None:
            self.user_probabilities = check_probabilities(probabilities, self._names, continuous)
        self._cells: dict[int, Cells] = {}
        self._modes = np.full(transform.d, np.nan)
        #: The profile of each input that is not constant, or ``None`` if its criterion is infinite.
        self._profiles: dict[int, Profile | None] = {}
        by_distribution: dict[int, tuple[Profile | None, float]] = {}
        for j, marginal in enumerate(marginals):
            if isinstance(marginal, Distribution) and marginal.continuous:
                key = id(marginal.dist)
                if key not in by_distribution:
                    by_distribution[key] = self._profile_and_mode(self._names[j], marginal)
                self._profiles[j], self._modes[j] = by_distribution[key]
            elif not is_constant(marginal.steps):
                # Such an input keeps equal cells, but suffers from the weights of the others.
                self._profiles[j] = _flat_profile(self._power)

    @cached_property
    def n_unequal_inputs(self) -> int:
        """The number of inputs whose cells are unequal."""
        if self.user_probabilities is not None:
            return int(np.count_nonzero(variance_of_cell_weights(self.user_probabilities)))
        return sum(profile != _flat_profile(self._power) for profile in self._profiles.values())

    @cached_property
    def centre(self) -> AnchorChoice:
        """The position of the anchor: each input's mode, or its median where it has none."""
        steps = self._transform.steps()
        z = [0.5 if levels is None else _likeliest_level(levels) for levels in steps]
        return AnchorChoice(np.array(z), self._modes)

    def cells(self, n: int) -> Cells:
        if n not in self._cells:
            probabilities = self.user_probabilities
            if probabilities is None:
                probabilities = self._optimal_probabilities(n)
            self._cells[n] = Cells(
                names=self._names,
                probabilities=probabilities,
                efficiency=self._efficiency(probabilities),
                _inputs=self._transform.inputs,
            )
        return self._cells[n]

    def _profile_and_mode(self, name: str, marginal: Distribution) -> tuple[Profile | None, float]:
        """Return an input's profile and its mode, which is NaN if the median is to be used."""
        try:
            table = quantile_table(marginal)
        except FloatingPointError as error:
            if self.user_probabilities is not None:
                return None, math.nan
            raise ValueError(
                f"Input {name!r}, {marginal}, can have no optimal cells: {error}. Truncate it, "
                "or give your own `probabilities`."
            ) from None
        if table.is_flat():
            return _flat_profile(self._power), math.nan
        # The model may be undefined at the modes of conditional distributions.
        has_marginals = self._transform.has_marginals
        anchor = _continuous_mode(marginal, table) if has_marginals else table.median
        mode = math.nan if anchor == table.median else anchor
        if _has_moment(table, self._power):
            return Profile(table, anchor, self._power), mode
        if self.user_probabilities is not None:
            return None, mode
        raise ValueError(_heavy_tail_message(name, marginal, table))

    def _optimal_probabilities(self, n: int) -> Floats:
        probabilities = np.full((len(self._names), n), 1 / n)
        if n == 1 or self.n_unequal_inputs == 0:
            return probabilities
        flat = _flat_profile(self._power)
        sizes = Counter(filter(None, self._profiles.values()))
        groups = tuple(Group(profile, size, profile != flat) for profile, size in sizes.items())
        by_group, converged = optimal_cells(groups, n)
        if not converged:
            warn(
                f"The search for the best {n} cells did not converge. The cells that it reached "
                "are no worse than equal ones, and estimates from them are unbiased.",
                ConvergenceWarning,
            )
        by_profile: dict[Profile | None, Floats] = dict(zip(sizes, by_group, strict=True))
        for j, profile in self._profiles.items():
            probabilities[j] = by_profile[profile]
        return probabilities

    def _efficiency(self, probabilities: Floats) -> float:
        """Return the criterion at equal cells over that at these `probabilities`."""
        if not variance_of_cell_weights(probabilities).any():
            return 1.0
        sizes: Counter[tuple[Profile, bytes]] = Counter()
        for j, profile in self._profiles.items():
            if profile is None:
                return math.nan
            sizes[profile, probabilities[j].tobytes()] += 1
        groups = [Group(profile, size, False) for (profile, _), size in sizes.items()]
        layouts = [Layout.from_probabilities(profile, np.frombuffer(row)) for profile, row in sizes]
        n = probabilities.shape[1]
        equal = [Layout.from_probabilities(profile, np.full(n, 1 / n)) for profile, _ in sizes]
        return Criterion(groups, equal).value / Criterion(groups, layouts).value


@cache
def _flat_profile(power: int) -> Profile:
    """Return the profile of a uniform input, whose best cells are equal."""
    return Profile(quantile_table(Distribution(stats.uniform())), 0.5, power)


def _has_moment(table: QuantileTable, order: int) -> bool:
    return bool(order * table.growth.max() < _GROWTH_MARGIN)


def _heavy_tail_message(name: str, marginal: Distribution, table: QuantileTable) -> str:
    missing, advice = "variance or mean, so neither criterion has an optimum", "Truncate it"
    if _has_moment(table, 1):
        missing = "variance, which the L2 criterion needs"
        advice = 'Use criterion="l1", which needs only a mean, or truncate it'
    return (
        f"Input {name!r}, {marginal}, seems to have no finite {missing}: as far out as it can be "
        f"computed, its tail falls like |x|**-{1 / table.growth.max():.3g}. {advice} to the range "
        "that matters, as in stats.truncate(stats.make_distribution(stats.t)(df=1), -50, 50). Your "
        "own `probabilities` work with any distribution."
    )


def _continuous_mode(marginal: Distribution, table: QuantileTable) -> float:
    """Return where the density is highest, or the median if it is as high on both sides."""
    if not hasattr(marginal.dist, "pdf"):
        return table.median
    # A density that is infinite at both ends has no single mode.
    if np.isfinite(table.support).all() and np.isinf(_density(marginal, table.support)).all():
        return table.median
    x = table.median + table.scale * table.values(_MODE_LOGITS)
    peak = _indices_of_peak(marginal, x, _TIE_TOLERANCE)
    if peak[0] <= len(x) // 2 <= peak[-1]:
        return table.median
    for index, bound in zip((0, len(x) - 1), table.support, strict=True):
        if index in peak and math.isfinite(bound):
            return float(bound)
    index = peak[len(peak) // 2]
    # A single peak inside the support is located on ever finer grids.
    for _ in range(_MODE_REFINEMENTS if len(peak) == 1 else 0):
        x = np.linspace(x[max(index - 1, 0)], x[min(index + 1, len(x) - 1)], 201)
        peak = _indices_of_peak(marginal, x, 0)
        index = peak[len(peak) // 2]
    rounded = round(float(x[index]), _MODE_DIGITS - math.floor(math.log10(table.scale)))
    return rounded if table.support[0] < rounded < table.support[1] else float(x[index])


def _likeliest_level(steps: Floats) -> float:
    """Return the middle, in probability, of the likeliest level; of ties, the most central."""
    edges = np.concatenate([[0], steps, [1]])
    shares = np.diff(edges)
    middles = (edges[:-1] + shares / 2)[shares >= shares.max() - _TIE_TOLERANCE]
    return float(middles[abs(middles - 0.5).round(9).argmin()])


def _density(marginal: Distribution, x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(marginal.dist.pdf(x), nan=0, posinf=np.inf)


def _indices_of_peak(marginal: Distribution, x: Floats, tie: float) -> Integers:
    density = _density(marginal, x)
    return np.flatnonzero(density >= density.max() * (1 - tie))
