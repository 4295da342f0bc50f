"""The variance of a design's weighted mean, by the rule that fits the design.

Every rule takes outputs of shape (n, k), of moderate size and measured from the output at the
anchor, or else from their mean.
"""

from collections.abc import Sequence

from ..._arrays import Floats
from ...design._design import Design
from ._discrete import undrawn_levels_note
from ._error_bar import ErrorBar
from ._independent import independent_error, unknown_structure_error
from ._large_cells import NOTABLE, large_cell_note
from ._latin import latin_error
from ._pairs import allowing_for_cancelled_pairs, pairs_error
from ._replicates import replicates_error
from ._strata import strata_error

_INEXACT = (
    "The design was extended inexactly, so it has a bias, which is small if its first points were "
    "a fair sample of the inputs."
)
_RULES = {
    "independent": independent_error,
    "stratified": strata_error,
    "latin": latin_error,
    "net": latin_error,
    "ranked": latin_error,
    "symmetric": pairs_error,
    "paired": pairs_error,
    "unknown": unknown_structure_error,
}


def error_of_mean(design: Design, y: Floats) -> ErrorBar:
    """The variance of ``design.weights @ y``, for each column of `y`."""
    rule = replicates_error if design.replicates is not None else _RULES[design._structure.kind]
    error = allowing_for_cancelled_pairs(design, y, rule(design, y))
    return with_design_notes(error, design, [design])


def has_sharp_rule(design: Design) -> bool:
    """Whether the rule estimates the design's variance, and does not merely bound it."""
    structure = design._structure
    plain = structure.kind in ("independent", "stratified", "latin") and structure.strength == 1
    return plain or design.replicates is not None


def with_design_notes(error: ErrorBar, design: Design, parts: Sequence[Design]) -> ErrorBar:
    """Add what weakens estimates from `design`, each of whose `parts` has a model of its own."""
    sentences = (
        f"{error.method}.",
        undrawn_levels_note(parts),
        large_cell_note(design, NOTABLE),
        _INEXACT * design._structure.inexact,
        bias_note(design),
    )
    return error._replace(method=" ".join(filter(None, sentences)))


def bias_note(design: Design) -> str:
    """A sentence on why estimates from `design` are biased, or nothing."""
    biases = design._structure.biases
    if not biases:
        return ""
    return f"This design is biased, by an amount the error bar does not show: {'; '.join(biases)}."
