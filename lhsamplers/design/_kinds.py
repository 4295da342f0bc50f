"""The kinds of design, and the ways in which one can be biased.

A kind tells how the points of a design, or of each of its replicates, were placed. It holds what
its variance rule needs, as plain data. The weights and the biases are separate fields of `Sample`.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers, ReadOnlyArrays


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind(ReadOnlyArrays):
    """Base of the kinds. Estimators refuse one for which they have no variance rule."""

    #: The number of each row's antithetic pair, if there are pairs. Some rows may lack a partner.
    pairs: Integers | None = None

    @property
    def is_latin(self) -> bool:
        """Whether weights and errors rely on one point in every cell of every column."""
        return False

    def describe(self, unequal_cells: bool = False) -> str:
        return f"{self._name()}, unequal cells" if unequal_cells else self._name()

    def _name(self) -> str:
        raise NotImplementedError

    def without_sequences(self) -> "Kind":
        """Return the kind without the state that an engine needs to continue the points."""
        return self

    def of_replicates(self, start: int, stop: int) -> "Kind":
        """Return the kind of the replicates in ``range(start, stop)``."""
        return self


class Independent(Kind):
    """Simple random sampling."""

    def _name(self) -> str:
        return "independent"


class Unknown(Kind):
    """Points of which nothing is known, or what is left of a design."""

    def _name(self) -> str:
        return "no known structure"


@dataclass(frozen=True, eq=False, kw_only=True)
class Strata(Kind):
    """Independent points within each stratum."""

    #: All strata, in an order in which each is near the next.
    path: Integers

    def _name(self) -> str:
        return "stratified"


@dataclass(frozen=True, eq=False, kw_only=True)
class Latin(Kind):
    """A Latin hypercube."""

    #: After extensions, the sizes of the groups of rows within which columns were paired at random.
    batch_sizes: tuple[int, ...] = ()
    #: Whether the points do not fall independently within their cells.
    irregular: bool = False
    #: False where an extension has left it only nearly Latin.
    exact: bool = True

    @property
    def is_latin(self) -> bool:
        return self.exact

    def describe(self, unequal_cells: bool = False) -> str:
        shape = "Latin hyper-rectangle" if unequal_cells else "Latin hypercube"
        return shape if self.exact else f"inexact {shape}"


@dataclass(frozen=True, eq=False, kw_only=True)
class OrthogonalArray(Latin):
    """A Latin hypercube that also balances every `strength` columns on a grid of `levels`."""

    strength: int
    levels: int

    def describe(self, unequal_cells: bool = False) -> str:
        return f"{super().describe(unequal_cells)} of strength {self.strength}"


@dataclass(frozen=True, eq=False, kw_only=True)
class RankPaired(Latin):
    """A Latin hypercube whose ``z`` has the inputs' dependence already."""

    #: The factor by which the variance of an additive fit's residual may fall short.
    inflation: float

    def describe(self, unequal_cells: bool = False) -> str:
        return "Latin hypercube paired by ranks"


@dataclass(frozen=True, eq=False, kw_only=True)
class Balanced(Latin):
    """Feasible points that were chosen from `pool` candidates to follow each input's marginal."""

    pool: float

    @property
    def is_latin(self) -> bool:
        return False

    def describe(self, unequal_cells: bool = False) -> str:
        return "evenly spread, not Latin"


@dataclass(frozen=True, eq=False, kw_only=True)
class Antithetic(Kind):
    """Pairs of points ``z`` and ``1 - z``."""

    pairs: Integers = field()  # required here, unlike in `Kind`
    latin: bool = False
    #: For each replicate of a BOSLHS sequence, all that is needed to continue it: the four words of
    #: its key, the bits that are flipped in its points' numbers, and the first of these numbers.
    sequences: Integers | None = None

    @property
    def is_latin(self) -> bool:
        return self.latin

    def _name(self) -> str:
        return "symmetric Latin hypercube" if self.latin else "antithetic pairs"

    def without_sequences(self) -> "Antithetic":
        return Antithetic(pairs=self.pairs, latin=self.latin)

    def of_replicates(self, start: int, stop: int) -> "Antithetic":
        if self.sequences is None:
            return self
        return replace(self, sequences=self.sequences[start:stop])


class Net(Kind):
    """Base of the digital nets. Each subclass takes its variance rule from its other base class."""

    @property
    def base(self) -> int:
        return 2


class FaureNet(OrthogonalArray, Net):
    """A (0, m, d)-net, from `ScrambledNet`."""

    @property
    def base(self) -> int:
        return self.levels

    def describe(self, unequal_cells: bool = False) -> str:
        return Kind.describe(self, unequal_cells)

    def _name(self) -> str:
        return f"net in base {self.base}"


class AntitheticNet(Antithetic, Net):
    """A whole net from the sequence of `BOSLHS`."""


class SobolNet(Unknown, Net):
    """A net in base 2 from another library, whose quality is not known."""

    def _name(self) -> str:
        return "digital net in base 2"


class Threshold(NamedTuple):
    """A limit `at` on one output. It is passed above that if `exceedance`, or else at or below."""

    at: float
    exceedance: bool
    #: The column of the outputs, which is -1 until they are known.
    column: int

    def is_passed(self, y: Floats) -> Flags:
        """Return where the values `y` of that output pass the limit."""
        return y > self.at if self.exceedance else y <= self.at


class Event(NamedTuple):
    """A failure: any threshold is passed (a series system), or all are (a parallel system)."""

    thresholds: tuple[Threshold, ...]
    is_parallel: bool = False

    def has_output(self, y: Floats) -> Flags:
        """Return the rows of `y`, shape (n, k), that are finite in every threshold's column."""
        return np.all([np.isfinite(y[:, part.column]) for part in self.thresholds], axis=0)

    def occurs(self, y: Floats) -> Flags:
        """Return the rows of `y`, shape (n, k), that are known to be in the event."""
        passed = np.array([part.is_passed(y[:, part.column]) for part in self.thresholds])
        return self.has_output(y) & (passed.all(axis=0) if self.is_parallel else passed.any(axis=0))


class Role(IntEnum):
    """Why a run of an adaptive design was made. Files hold these numbers."""

    PREEXISTING = 0  # it was made before the search began
    FIRST = 1  # it is in the widened Latin hypercube with which a search starts
    LEARNING = 2  # the surrogate predicts an output near the threshold there
    EXPLORING = 3  # it looks for other failure regions
    IMPORTANCE_SAMPLED = 4  # it was drawn by importance sampling
    REFINING = 5  # it improves the surrogate most, over the whole distribution of the inputs
    TESTING = 6  # it tests the surrogate of a small probability where that is confident


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptive(Kind):
    """Batches chosen from earlier outputs. They are no fair sample, so have no variance rule."""

    #: The event of the latest search for a small probability, if there was one.
    event: Event | None = None
    #: What the last batch was chosen for, unless that was the `event`.
    goal: str = ""
    batch_sizes: tuple[int, ...]
    roles: Integers
    #: The likelihood ratio of each run that was importance-sampled, and 0 for the others.
    ratios: Floats

    @classmethod
    def of_batch(cls, roles: Integers, goal: str = "") -> "Adaptive":
        return cls(goal=goal, batch_sizes=(len(roles),), roles=roles, ratios=np.zeros(len(roles)))

    def take(self, rows: Integers) -> "Adaptive":
        """Return the kind of these `rows`, which must be in rising order."""
        sizes = np.diff(np.searchsorted(rows, np.cumsum([0, *self.batch_sizes])))
        batch_sizes = tuple(sizes[sizes > 0].tolist())
        return replace(
            self, batch_sizes=batch_sizes, roles=self.roles[rows], ratios=self.ratios[rows]
        )

    def _name(self) -> str:
        return "chosen adaptively"


class Bias(Enum):
    """Why estimates from a design are biased. Each value is a clause about it, for messages."""

    CENTRED = "its points sit at fixed places (scramble=False), not at random in their cells"
    EVENLY_SPACED = "its points are evenly spaced, not at random in their cells"
    OPTIMISED = "it was optimised, which can favour some parts of the cube over others"
    PAIRED_BY_RANKS = (
        "its columns were paired by ranks, which only approximates the joint distribution"
    )
    POISSON_DISK = "Poisson disk points are not uniform in the cube"
    PARTIAL = "it is only a part of a larger design"
    #: This one is slight, and is warned of only when the design is extended.
    INEXACT = "it was extended inexactly"


class ObservedBias(NamedTuple):
    """A bias that was found in the data at hand. Like `Bias`, it has its clause as `value`."""

    value: str


Biases = tuple[Bias | ObservedBias, ...]
