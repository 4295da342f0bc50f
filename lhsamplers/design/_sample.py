"""A design as its analysis sees it: weighted points in the unit cube, and how they were placed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays
from ..inputs import is_constant
from ._kinds import Bias, Biases, Kind, Latin
from ._weighting import LikelihoodRatios, UnequalCells

_ROW_FIELDS = ("z", "replicates", "strata", "slices")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ReadOnlyArrays):
    """All that a variance rule needs, as plain data. The arrays are those of `Design`.

    Attributes
    ----------
    steps
        For each input that is discrete, the values of ``z`` at which its category changes.
    slice_sizes
        The size of every slice of the whole design, even in a sample of only one slice.
    adopted
        Whether the kind was read off points made elsewhere, and so is assumed.
    empirical
        Whether the inputs' distribution is known only from these rows, whose ranks ``z`` holds.
    constrained
        Whether the inputs have constraints. For the inputs that those tie, ``z`` holds each value's
        probability under its constrained marginal, so these columns are dependent.
    space_filling
        For an adaptive design that began as a plain one, the sample of those first rows.
    """

    z: Floats
    weights: Floats
    names: tuple[str, ...]
    steps: tuple[Floats | None, ...]
    kind: Kind
    weighting: LikelihoodRatios | None = None
    biases: Biases = ()
    replicates: Integers | None = None
    strata: Integers | None = None
    slices: Integers | None = None
    slice_sizes: tuple[int, ...] = ()
    adopted: bool = False
    empirical: bool = False
    constrained: bool = False
    space_filling: "Sample | None" = None

    def __len__(self) -> int:
        return len(self.z)

    @property
    def cells(self) -> Floats | None:
        """The probabilities of any unequal cells, in shape (d, n)."""
        return self.weighting.probabilities if isinstance(self.weighting, UnequalCells) else None

    @property
    def has_equal_weights(self) -> bool:
        return bool((self.weights == self.weights[:1]).all())

    @property
    def serious_biases(self) -> Biases:
        """The biases that every estimate warns of."""
        return tuple(bias for bias in self.biases if bias is not Bias.INEXACT)

    @property
    def is_ranked(self) -> bool:
        """Whether ``z`` has the inputs' dependence already, and so is ``u``."""
        return Bias.PAIRED_BY_RANKS in self.biases

    @property
    def has_dependent_z(self) -> bool:
        """Whether ``z`` is not uniform in the cube, so a surrogate cannot be integrated there."""
        return self.is_ranked or self.constrained

    @property
    def varying(self) -> list[int]:
        """The columns of all inputs but the constants."""
        return [j for j, steps in enumerate(self.steps) if not is_constant(steps)]

    @property
    def slice_index(self) -> int | None:
        """The number of the slice, if this sample is one slice of a larger design."""
        if self.slices is None or sum(map(bool, self.slice_sizes)) < 2:
            return None
        return int(self.slices[0]) if len(np.unique(self.slices)) == 1 else None

    @property
    def has_all_slices(self) -> bool:
        return self.slices is not None and self.slice_index is None

    def replicate_rows(self) -> list[Integers]:
        """Return the rows of each replicate. A design without replicates counts as one."""
        if self.replicates is None:
            return [np.arange(len(self))]
        return [np.flatnonzero(self.replicates == label) for label in np.unique(self.replicates)]

    def batch_sizes(self) -> tuple[int, ...]:
        """Return the sizes of one replicate's row groups whose columns were paired at random."""
        if isinstance(self.kind, Latin) and self.kind.batch_sizes:
            return self.kind.batch_sizes
        if self.kind.pairs is not None:
            return tuple(np.bincount(self.kind.pairs).tolist())
        if self.slice_sizes and self.slice_index is None:
            return self.slice_sizes
        return (len(self) if self.replicates is None else int((self.replicates == 0).sum()),)

    @property
    def ratios(self) -> Floats:
        """Each row's likelihood ratio: its weight over the one that the kind implies."""
        return np.ones(len(self)) if self.weighting is None else len(self) * self.weights

    @property
    def plain_weights(self) -> Floats:
        """The weights that the kind implies."""
        return self.weights if self.weighting is None else np.ones(len(self)) / len(self)

    def unweighted(self, y: Floats) -> tuple["Sample", Floats]:
        """Return the sample as it was drawn, and `y` times the likelihood ratios."""
        if self.weighting is None:
            return self, y
        z = self.weighting.as_drawn(self.z)
        plain = replace(self, z=z, weights=self.plain_weights, weighting=None)
        return plain, self.ratios[:, None] * y

    def reflected(self, columns: Flags) -> tuple[Floats, Floats]:
        """Return the points and weights with ``1 - z`` in these `columns`. The kind still holds."""
        if isinstance(self.weighting, UnequalCells):
            return self.weighting.reflected(self.z, columns)
        return np.where(columns, 1 - self.z, self.z), self.weights

    def take(self, rows: Integers) -> "Sample":
        """Return some rows, with weights scaled by ``n / len(rows)``. The kind is not updated."""
        present = [name for name in _ROW_FIELDS if getattr(self, name) is not None]
        arrays = {name: getattr(self, name)[rows] for name in present}
        weights = self.weights[rows] * (len(self) / max(len(rows), 1))
        return replace(self, weights=weights, **arrays)

    @staticmethod
    def join(parts: Sequence["Sample"], kind: Kind, replicates: Integers | None) -> "Sample":
        """Stack `parts` into one sample of this `kind`. Each part is weighted by its size."""
        n = sum(map(len, parts))
        weights = np.ones(n) / n
        if not all(part.weighting is None and part.has_equal_weights for part in parts):
            weights = np.concatenate([part.weights / (n / len(part)) for part in parts])
        return replace(
            parts[-1],
            z=concatenate_or_none([part.z for part in parts]),
            weights=weights,
            names=parts[0].names,
            kind=kind,
            biases=tuple(dict.fromkeys(bias for part in parts for bias in part.biases)),
            replicates=replicates,
            strata=concatenate_or_none([part.strata for part in parts]),
            slices=concatenate_or_none([part.slices for part in parts]),
            adopted=parts[0].adopted,
        )

    def describe(self) -> str:
        if (part := self.space_filling) is not None:
            return f"{part.describe()} of {len(part)}, then {self.kind.describe()}"
        description = self.kind.describe(unequal_cells=self.cells is not None)
        return f"constrained, {description}" if self.constrained else description


def concatenate_or_none(parts: Sequence[Any]) -> Any:
    """Concatenate arrays by rows, or return ``None`` if any of them is ``None``."""
    return None if any(part is None for part in parts) else np.concatenate(parts)
