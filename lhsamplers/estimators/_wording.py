"""The sentences that several estimators share, and the functions that join sentences.

`Estimate.method` is a phrase that says how the error was found, followed by notes on what weakens
it. An empty string stands for no note. A report page prints these texts too, for readers who use
only the command line.
"""

from collections.abc import Sequence

from .._checks import listing
from ..design import Biases, Design, reason_for_missing_inputs

NO_SAMPLE = (
    "The surrogate cannot give this estimate, and no part of these runs is a sample of the inputs "
    "from which to take a plain one. Add a space-filling design."
)
EMPIRICAL = (
    "The inputs' distribution is known only from these runs, which no surrogate can make up for, "
    "so this is the plain estimate. If you know that distribution, state the inputs."
)
SPIKY = (
    "A few runs stand out from the others, and the surrogate does not follow them closely. "
    "The model may have peaks or tails that the runs have missed, so the interval may be too short."
)
UNTESTED_PAIRS = (
    "These runs move some inputs only one at a time, so they say nothing of how those interact, "
    "and cannot bound the result. Runs on a Latin hypercube can."
)


def sentences(*notes: str) -> str:
    """Join the notes, leaving out those that are empty or repeated."""
    return " ".join(filter(None, dict.fromkeys(notes)))


def for_outputs(names: Sequence[str], sentence: str) -> str:
    return f"For {listing(names)}: {sentence}" if names else sentence


def reason_for_no_inputs(design: Design) -> str:
    """Return a remark in parentheses on why `design` lacks its inputs, if the reason is known."""
    reason = reason_for_missing_inputs(design)
    return f" ({reason[0].lower()}{reason[1:].rstrip('.')})" if reason else ""


def space_filling_part(used: int, total: int) -> str:
    if used == total:
        return ""
    return (
        f"Only the {used} space-filling runs count here. The {total - used} chosen ones are no "
        "sample of the inputs, and serve only estimates from a surrogate."
    )


def biased(biases: Biases) -> str:
    if not biases:
        return ""
    causes = "; ".join(bias.value for bias in biases)
    return f"This design is biased, by an amount the error bar does not show: {causes}."


def no_spread(where: str = "") -> str:
    return (
        f"The runs show no spread{where}, so the interval is right only if no rare outcome was "
        "missed."
    )


def surrogate_unused(labels: Sequence[str], method: str) -> str:
    if not labels:
        return ""
    return f"For {listing(labels)}, the surrogate was of no use, and the error is from {method}"


def percentage(share: float) -> str:
    if share < 1e-4:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def unexplained_note(part: float) -> str:
    return f"The surrogate leaves {percentage(part)} of the variance unexplained."
