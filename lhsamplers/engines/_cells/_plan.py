"""From an engine's inputs and options to its cells and its anchor."""

import math
import warnings
from collections import Counter
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..._exceptions import ConvergenceWarning
from ...design import Centre, unevenness
from ...inputs import Distribution, Transform, is_constant
from ._cells import Cells
from ._criterion import Criterion, Group
from ._layout import Layout, equal_layout
from ._logits import inner_edges_of
from ._mode import continuous_mode, likeliest_level
from ._optimum import optimal_cells
from ._probabilities import check_probabilities
from ._profile import Profile
from ._quantile_table import QuantileTable
from ._tabulation import quantile_table

POWERS = {"l2": 2, "l1": 1}

_GROWTH_MARGIN = 0.998  # a tail this close to the limit cannot be told from one on it


class CellPlan:
    """Checks at once that the inputs can have cells, and finds those of each size on demand."""

    def __init__(self, transform: Transform, criterion: str, probabilities: Any) -> None:
        self._transform, self._power = transform, POWERS[criterion]
        self._names, self._marginals = transform.names, transform.typical_marginals()
        continuous = np.array([marginal.continuous for marginal in self._marginals], dtype=bool)
        self.user_probabilities = (
            None
            if probabilities is None
            else check_probabilities(probabilities, self._names, continuous)
        )
        self._cells: dict[int, Cells] = {}
        self._modes = np.full(transform.d, np.nan)
        #: For each input that is not constant; ``None`` where the criterion is infinite.
        self._profiles: dict[int, Profile | None] = {}
        self._profile_inputs()

    @cached_property
    def uneven_count(self) -> int:
        """The number of inputs whose cells are unequal."""
        if self.user_probabilities is not None:
            return int(np.count_nonzero(unevenness(self.user_probabilities)))
        return sum(profile != _flat_profile(self._power) for profile in self._profiles.values())

    @property
    def weighted(self) -> bool:
        return self.uneven_count > 0

    @cached_property
    def centre(self) -> Centre:
        steps = self._transform.steps()
        z = [0.5 if levels is None else likeliest_level(levels) for levels in steps]
        return Centre(np.array(z), self._modes)

    def cells(self, n: int) -> Cells:
        if n not in self._cells:
            probabilities = (
                self._optimal_probabilities(n)
                if self.user_probabilities is None
                else self.user_probabilities
            )
            self._cells[n] = Cells(
                names=self._names,
                probabilities=probabilities,
                efficiency=self._efficiency(probabilities),
                _inputs=self._transform.inputs,
            )
        return self._cells[n]

    def _profile_inputs(self) -> None:
        by_distribution: dict[int, tuple[Profile | None, float]] = {}
        for j, marginal in enumerate(self._marginals):
            if isinstance(marginal, Distribution) and marginal.continuous:
                key = id(marginal.dist)
                if key not in by_distribution:
                    by_distribution[key] = self._profile_and_mode(self._names[j], marginal)
                self._profiles[j], self._modes[j] = by_distribution[key]
            elif not is_constant(marginal.steps):
                # Such an input keeps equal cells, but suffers from the weights of the others.
                self._profiles[j] = _flat_profile(self._power)

    def _profile_and_mode(self, name: str, marginal: Distribution) -> tuple[Profile | None, float]:
        """An input's profile, and its mode, or NaN where that is the median."""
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
        # The modes of conditional distributions need not make a point at which the model is
        # defined.
        chained = not self._transform.has_marginals
        anchor = table.median if chained else continuous_mode(marginal, table)
        mode = math.nan if anchor == table.median else anchor
        if _has_moment(table, self._power):
            return Profile(table, anchor, self._power), mode
        if self.user_probabilities is not None:
            return None, mode
        raise ValueError(_heavy_tail_message(name, marginal, table))

    def _optimal_probabilities(self, n: int) -> Floats:
        probabilities = np.full((len(self._names), n), 1 / n)
        if n == 1 or not self.weighted:
            return probabilities
        flat = _flat_profile(self._power)
        sizes = Counter(filter(None, self._profiles.values()))
        groups = tuple(Group(profile, size, profile != flat) for profile, size in sizes.items())
        optimum = optimal_cells(groups, n)
        if not optimum.converged:
            warnings.warn(
                f"The search for the best {n} cells did not converge. The cells that it reached "
                "are no worse than equal ones, and estimates from them are unbiased.",
                ConvergenceWarning,
                stacklevel=2,
            )
        by_profile: dict[Profile | None, Floats] = dict(
            zip(sizes, optimum.probabilities, strict=True)
        )
        for j, profile in self._profiles.items():
            probabilities[j] = by_profile[profile]
        return probabilities

    def _efficiency(self, probabilities: Floats) -> float:
        if not unevenness(probabilities).any():
            return 1.0
        sizes: Counter[tuple[Profile, bytes]] = Counter()
        for j, profile in self._profiles.items():
            if profile is None:
                return math.nan
            sizes[profile, probabilities[j].tobytes()] += 1
        groups = [Group(profile, size, False) for (profile, _), size in sizes.items()]
        layouts = [Layout(profile, inner_edges_of(np.frombuffer(row))) for profile, row in sizes]
        equal = [equal_layout(profile, probabilities.shape[1]) for profile, _ in sizes]
        return Criterion(groups, equal).value / Criterion(groups, layouts).value


@cache
def _flat_profile(power: int) -> Profile:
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
