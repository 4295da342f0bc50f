"""How a design's points were placed: all that its error bar needs, as plain data."""

from dataclasses import dataclass
from typing import Literal

from .._arrays import Floats, Integers, ReadOnlyArrays

# Saved designs hold these words, and are recognised by them, so they must stay as they are.
NOT_RANDOMISED = "its points sit at fixed places (scramble=False), not at random in their cells"
OPTIMISED = "it was optimised, which can favour some parts of the cube over others"
PAIRED_BY_RANKS = "its columns were paired by ranks, which only approximates the joint law"
ONLY_A_PART = "it is only a part of a larger design"
EVENLY_SPACED = "its points are evenly spaced, not at random in their cells"


@dataclass(frozen=True, eq=False)
class Structure(ReadOnlyArrays):
    """The structure of a design, or of each of its replicates.

    Attributes
    ----------
    kind
        What decides the error rule. Mirror-image pairs are "symmetric" if they are Latin too, and
        otherwise "paired". In a "ranked" hypercube ``z`` has the inputs' dependence already.
    strength, levels
        Of the orthogonal array under a Latin hypercube or a net; `levels` only above strength 1.
    path
        All strata, in an order in which each is near the next.
    cells
        The probabilities, shape (d, n), of the unequal cells into which points of this `kind` were
        stretched, if they were.
    pairs
        The label of each row's mirror-image pair. Some rows may be alone.
    sequences
        For each replicate of a BOSLHS net, all that is needed to continue it: the four words of its
        key, the bits that are flipped in its points' numbers, and the first of these numbers.
    slice_sizes
        Of all the slices of a Latin hypercube that has them, even in a design of only one.
    batch_sizes
        Of an extended hypercube: the groups of rows in which columns were paired at random.
    irregular
        Whether the points of a hypercube do not fall independently within their cells.
    inexact
        Whether a Latin hypercube was extended in a way that leaves it only nearly Latin.
    inflation
        Of a ranked hypercube: the factor by which its residual's variance may fall short.
    adopted
        Whether the structure was read off points made elsewhere, and so is assumed.
    biases
        Why estimates are biased, each as a clause about the design.
    """

    kind: Literal[
        "independent", "stratified", "latin", "net", "symmetric", "paired", "ranked", "unknown"
    ]
    strength: int = 1
    levels: int = 0
    path: Integers | None = None
    cells: Floats | None = None
    pairs: Integers | None = None
    sequences: Integers | None = None
    slice_sizes: tuple[int, ...] = ()
    batch_sizes: tuple[int, ...] = ()
    irregular: bool = False
    inexact: bool = False
    inflation: float = 1.0
    adopted: bool = False
    biases: tuple[str, ...] = ()

    @property
    def is_latin(self) -> bool:
        """Whether every cell of every column holds one point."""
        return self.kind in ("latin", "net", "symmetric", "ranked") and not self.inexact

    def describe(self) -> str:
        unequal = self.cells is not None
        name = {
            "independent": "independent",
            "stratified": "stratified",
            "latin": "Latin hyper-rectangle" if unequal else "Latin hypercube",
            "net": f"net in base {self.levels}",
            "symmetric": "symmetric Latin hypercube",
            "paired": "symmetric pairs",
            "ranked": "Latin hypercube paired by ranks",
            "unknown": "no known structure",
        }[self.kind]
        if self.kind != "latin":
            return name + ", unequal cells" * unequal
        return (
            "inexact " * self.inexact + name + f" of strength {self.strength}" * (self.strength > 1)
        )
