"""A fitted additive model in a form that can be combined with others and evaluated anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..design._design import Design
from ._additive_basis import SQUARED_SCORE, polynomials_with_tails, within_cell_covariance
from ._effect_errors import effect_by_level
from ._levels import level_imbalance, level_of, level_probabilities, split_cell_variance

_VALUES_PER_BLOCK = 2**21


@dataclass(frozen=True)
class Effects:
    """The effect of each column of ``z``, with a row for each term or level, a column an output.

    Terms are those of `polynomials_with_tails`; a column with `steps` has levels.
    """

    columns: list[Floats]
    steps: tuple[Floats | None, ...]

    @classmethod
    def fitted_to(cls, design: Design, coefficients: Floats) -> "Effects":
        """From `AdditiveFit.coefficients`."""
        used = np.flatnonzero(coefficients.any(axis=(0, 2))).max(initial=SQUARED_SCORE) + 1
        columns = [
            terms if steps is None else effect_by_level(polynomials_with_tails, terms, z, steps)
            for terms, z, steps in zip(
                coefficients[:, :used], design.z.T, design._steps, strict=True
            )
        ]
        return cls(columns, design._steps)

    def at(self, z: Floats) -> Floats:
        """The sum of the effects at each point, measured from its true mean."""
        total = np.zeros((len(z), self.columns[0].shape[1]))
        for j, column in enumerate(z.T):
            total += self.of_column(j, column)
        return total

    def by_column(self, z: Floats) -> Floats:
        """The terms of `at`, by column, point and output."""
        return np.array([self.of_column(j, column) for j, column in enumerate(z.T)])

    def of_column(self, j: int, z: Floats) -> Floats:
        """One term of `at`."""
        effect, steps = self.columns[j], self.steps[j]
        if steps is not None:
            return effect[level_of(z, steps)] - level_probabilities(steps) @ effect
        blocks = np.array_split(z, len(z) * len(effect) // _VALUES_PER_BLOCK + 1)
        values = [polynomials_with_tails(block, len(effect)).T @ effect for block in blocks]
        return np.vstack(values) - effect[SQUARED_SCORE]  # all other terms have mean zero

    def variance_in_cells(self, n: int) -> Floats:
        """The variance of the model's mean over a Latin hypercube of `n` points."""
        variance = np.zeros(self.columns[0].shape[1])
        for effect, steps in zip(self.columns, self.steps, strict=True):
            if steps is None:
                covariance = within_cell_covariance(polynomials_with_tails, len(effect), n)
                variance += (effect * (covariance @ effect)).sum(axis=0)
            else:
                variance += split_cell_variance(effect, n, steps)
        return np.maximum(variance, 0)

    def level_error(self, design: Design) -> Floats:
        """What the model's mean over `design` is off by because levels are out of balance."""
        error = np.zeros(self.columns[0].shape[1])
        for j, steps in enumerate(self.steps):
            if steps is not None:
                error += level_imbalance(design, j) @ self.columns[j]
        return error


def combined(models: Sequence[Effects], factors: Sequence[Floats | float] | Floats) -> Effects:
    """The sum of `models` times `factors`, each a number or one number an output."""
    columns = []
    for effects in zip(*(model.columns for model in models), strict=True):
        total = np.zeros(max(effect.shape for effect in effects))
        for effect, factor in zip(effects, factors, strict=True):
            total[: len(effect)] += factor * effect
        columns.append(total)
    return Effects(columns, models[0].steps)
