"""A design as its analysis sees it: weighted points in the unit cube, and how they were placed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays
from ..inputs import is_constant
from ._kinds import Bias, Biases, Kind, Latin
from ._weighting import LikelihoodRatios, UnequalCells

_BY_ROW = ("z", "replicates", "strata", "slices")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ReadOnlyArrays):
    """All that a variance rule needs, as plain data. The arrays are those of `Design`.

    Attributes
    ----------
    steps
        For each input that is discrete, the values of ``z`` at which its category changes.
    slice_sizes
        Of all the slices of a design that has them, even in a sample of only one.
    adopted
        Whether the kind was read off points made elsewhere, and so is assumed.
    empirical
        Whether the inputs' distribution is known only from these rows, whose ranks ``z`` holds.
    constrained
        Whether the inputs have constraints. For the inputs that those tie, ``z`` holds each value's
        probability under its constrained marginal, so these columns are dependent.
    space_filling
        Of an adaptive design that went on from a plain one: that design's sample, which has the
        first rows.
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
        """Those that every estimate warns of."""
        return tuple(bias for bias in self.biases if bias is not Bias.INEXACT)

    @property
    def is_ranked(self) -> bool:
        """Whether ``z`` has the inputs' dependence already, and so is ``u``."""
        return Bias.PAIRED_BY_RANKS in self.biases

    @property
    def needs_inputs(self) -> bool:
        """Whether ``z`` is not uniform in the cube, so a surrogate cannot be integrated there."""
        return self.is_ranked or self.constrained

    @property
    def varying(self) -> list[int]:
        """The columns of all inputs but the constants."""
        return [j for j, steps in enumerate(self.steps) if not is_constant(steps)]

    @property
    def only_slice(self) -> int | None:
        """Which slice of a larger design this is, if it is one."""
        if self.slices is None or sum(map(bool, self.slice_sizes)) < 2:
            return None
        return int(self.slices[0]) if len(np.unique(self.slices)) == 1 else None

    @property
    def has_all_slices(self) -> bool:
        return self.slices is not None and self.only_slice is None

    def replicate_rows(self) -> list[Integers]:
        """The rows of each replicate; one set for a design without any."""
        if self.replicates is None:
            return [np.arange(len(self))]
        return [np.flatnonzero(self.replicates == label) for label in np.unique(self.replicates)]

    def batch_sizes(self) -> tuple[int, ...]:
        """The groups of rows, in one replicate, within which columns were paired at random."""
        if isinstance(self.kind, Latin) and self.kind.batch_sizes:
            return self.kind.batch_sizes
        if self.kind.pairs is not None:
            return tuple(np.bincount(self.kind.pairs).tolist())
        if self.slice_sizes and self.only_slice is None:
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
        """The sample as it was drawn, and outputs on it that have the weighted mean of `y`."""
        if self.weighting is None:
            return self, y
        z = self.weighting.as_drawn(self.z)
        plain = replace(self, z=z, weights=self.plain_weights, weighting=None)
        return plain, self.ratios[:, None] * y

    def reflected(self, columns: Flags) -> tuple[Floats, Floats]:
        """The points and weights with these `columns` reflected, which keeps any kind."""
        if isinstance(self.weighting, UnequalCells):
            return self.weighting.reflected(self.z, columns)
        return np.where(columns, 1 - self.z, self.z), self.weights

    def take(self, rows: Integers) -> "Sample":
        """Some rows, with their weights scaled up. The kind is still that of them all."""
        arrays = {
            name: array[rows] for name in _BY_ROW if (array := getattr(self, name)) is not None
        }
        weights = self.weights[rows] * (len(self) / max(len(rows), 1))
        return replace(self, weights=weights, **arrays)

    @staticmethod
    def join(parts: Sequence["Sample"], kind: Kind, replicates: Integers | None) -> "Sample":
        """The rows of `parts`, which count by their sizes, and together are of this `kind`."""
        first, n = parts[0], sum(map(len, parts))
        arrays: dict[str, Any] = {
            name: stacked([getattr(part, name) for part in parts]) for name in _BY_ROW
        }
        arrays["replicates"], weights = replicates, np.ones(n) / n
        if not all(part.weighting is None and part.has_equal_weights for part in parts):
            weights = np.concatenate([part.weights / (n / len(part)) for part in parts])
        return replace(
            parts[-1],
            weights=weights,
            names=first.names,
            kind=kind,
            biases=tuple(dict.fromkeys(bias for part in parts for bias in part.biases)),
            adopted=first.adopted,
            **arrays,
        )

    def describe(self) -> str:
        if (part := self.space_filling) is not None:
            return f"{part.describe()} of {len(part)}, then {self.kind.describe()}"
        return "constrained, " * self.constrained + self.kind.describe(self.cells is not None)


def stacked(parts: Sequence[Any]) -> Any:
    """The rows of these arrays, or ``None`` if any is missing."""
    return None if any(part is None for part in parts) else np.concatenate(parts)
