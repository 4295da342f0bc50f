"""One output as the page presents it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuned as tuned
from ..design import axis_of, column_names, has_output_names
from ..estimators import Distributions, Estimate, ShapleyEffects, SobolIndices
from ._rounding import Rounded, round_statistic


def spaced_steps(step_count: int) -> list[int]:
    """Return up to five evenly spaced steps of a curve, for a table."""
    return np.unique(np.linspace(0, step_count - 1, 5).round().astype(int)).tolist()


class Output(NamedTuple):
    """The figures of a `Summary` for one number or one curve."""

    name: str
    units: Mapping[str, str]
    mean: Estimate
    std: Estimate
    probabilities: tuple[float, ...]
    quantiles: Estimate
    indices: SobolIndices | None
    effects: ShapleyEffects | None
    caveats: Sequence[str]
    distributions: Distributions

    @property
    def step_count(self) -> int:
        """The number of values in a curve, or else 1."""
        return self.mean.runs.y[0].size

    @property
    def widest_step(self) -> int:
        """The step at which the runs vary most."""
        return int(np.argmax(self.mean.runs.y.std(axis=0)))

    @property
    def is_constant(self) -> bool:
        return bool((self.mean.runs.y == self.mean.runs.y[0]).all())

    @property
    def unexplained(self) -> float:
        """The share of the variance that the surrogate misses, or NaN without indices."""
        return np.nan if self.indices is None else float(self.indices.aggregate().unexplained)

    @property
    def has_useful_fit(self) -> bool:
        return self.unexplained <= tuned.USELESS_FIT

    def step_name(self, step: int) -> str:
        columns = column_names(self.mean.runs)
        if (axis := axis_of(columns)) is None:
            return columns[step] if has_output_names(self.mean.runs) else f"step {step}"
        return f"{axis.name} = {axis.values[step]:.12g} {self.units.get(axis.name, '')}".rstrip()

    def statistics(self, step: int, in_sentence: bool = False) -> dict[str, Rounded]:
        """Return the mean, the standard deviation and the quantiles, by their labels."""
        entries = {"mean": (self.mean, step), "standard deviation": (self.std, step)}
        for row, q in enumerate(self.probabilities):
            entries[f"{100 * q:.13g}% quantile"] = self.quantiles, row * self.step_count + step
        spread = float(np.ravel(self.std.value)[step])
        return {
            label: round_statistic(estimate, index, spread, in_sentence)
            for label, (estimate, index) in entries.items()
        }
