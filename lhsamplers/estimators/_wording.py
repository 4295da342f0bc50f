"""The words of `Estimate.method`, and of the warnings that go with it.

A method is a phrase that says how the error was found, with any qualifiers, and then sentences on
what weakens it. Nothing here decides anything, and nothing elsewhere reads these words.
"""

import math
from collections.abc import Iterable, Sequence

from .._arrays import Flags, Floats
from .._checks import listing
from ..design import Biases

_CALIBRATE = "replicates give a calibrated error bar"
_AS_IF_INDEPENDENT = "the spread of the points, as if they were independent"

# How the error was found.
INDEPENDENT = "the spread of independent points"
UNKNOWN = f"{_AS_IF_INDEPENDENT} (conservative for evenly spread points; {_CALIBRATE})"
NO_FIT = (
    f"{_AS_IF_INDEPENDENT} (conservative: too few runs for an additive fit to this many inputs)"
)
HYPERCUBE = "an additive fit to one Latin hypercube"
BALANCED = "an additive fit to one constrained design"
HYPER_RECTANGLE = "an additive fit to one Latin hyper-rectangle"
NET = "an additive fit to one net"
SLICES = "additive fits to the slices of one design, and the dependence between them"
CALIBRATED = "copies of the design on a surrogate of the model, and that surrogate's uncertainty"


def emulated(unexplained: Floats, is_corrected: bool) -> str:
    worst = percentage(min(unexplained.max(initial=0), 1))
    if len(unexplained) > 1 and not worst.startswith("under"):
        worst = f"up to {worst}"
    kind = "the runs and a cross-fitted" if is_corrected else "a Gaussian process"
    return f"{kind} surrogate, whose held-out predictions miss {worst} of the variance"


def percentage(share: float) -> str:
    if share < 1e-4:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def space_filling_part(used: int, total: int) -> str:
    return (used < total) * (
        f"Only the {used} space-filling runs count here. The {total - used} chosen ones are no "
        "sample of the inputs, and serve only estimates from a surrogate."
    )


def replicates(count: int) -> str:
    return f"the spread of {count} replicates"


def strata(count: int) -> str:
    return f"the spread within {count} strata"


def pairs(count: int) -> str:
    return (
        f"the spread of {count} antithetic pairs and of blocks of them (conservative; {_CALIBRATE})"
    )


# Qualifiers, each with the punctuation that joins it to the phrase.
RANKED = f" (usually conservative for columns paired by ranks; {_CALIBRATE})"
ROUGH_IN_UNEQUAL_CELLS = f" (usually conservative for slices in unequal cells; {_CALIBRATE})"
ADOPTED = ", assuming that its columns were paired at random"
AT_LEAST_AS_SEEN = ", with at least the error that these points make on the fitted effects"
CANCELLED_PAIRS = (
    "; but nearly all antithetic pairs cancel, so it is raised to that of independent points"
)


def at_strength(strength: int) -> str:
    return f" (usually conservative at strength {strength}; {_CALIBRATE})"


def single_points(count: int) -> str:
    return (
        f", with the {count} that hold one point each compared with their neighbours (conservative)"
    )


# Sentences.
INEXACT = (
    "The design was extended inexactly, so it has a bias, which is small if its first points were "
    "a fair sample of the inputs."
)
NORMALISED = "The weights were normalised, which has a small bias."
NO_ANCHOR = (
    "The anchor's output is missing, so the weights were normalised, which has a small bias."
)
FAR_ANCHOR = (
    "The anchor's output is far from all others, which widens the error; that of a more typical "
    "point would serve better as `y_anchor`."
)
ONE_SIDE = (
    "Where all runs lie on one side of a threshold, the interval rests on their number alone."
)
EQUAL_SLICES = "The slices count equally, whatever their sizes."
NOT_TRUSTED = "The surrogate did not beat the design, so this is the plain estimate."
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
TRY_SURROGATE = "For a smooth model, SurrogateMeanEstimator gives the mean without this bias."
SOME_CONSTANT = (
    "Some outputs show no spread, and played no part in stopping. Their intervals are right only "
    "if no rare outcome was missed."
)
TRY_CDF = "For the probability of an event that no run met, CDFEstimator gives a limit."
AVOID_LARGE_CELLS = (
    'If it may not, use criterion="l1", a LatinHypercube, or the logarithm as the input.'
)
_ALLOWING = "allows for what they may have missed"
LITTLE_SPREAD = f"Some runs show little or no spread, so the interval {_ALLOWING}."
FEW_HEAVY_RUNS = f"The runs with large weights are few, so the interval is wide: it {_ALLOWING}."


def method(basis: Iterable[str], notes: Iterable[str]) -> str:
    """The phrase with its qualifiers, and then the sentences."""
    return sentences("".join(basis) + ".", *notes)


def sentences(*notes: str) -> str:
    """Those that are not empty, each once."""
    return " ".join(filter(None, dict.fromkeys(notes)))


def biased(biases: Biases) -> str:
    clauses = "; ".join(bias.value for bias in biases)
    return (
        clauses and f"This design is biased, by an amount the error bar does not show: {clauses}."
    )


def still_biased(biases: Biases) -> str:
    return sentences(biased(biases), "The surrogate cannot make up for that in every estimate.")


def partly(which: Sequence[str], method: str) -> str:
    return f"For {listing(which)}, the surrogate was of no use, and the error is from {method}"


def because(sentence: str) -> str:
    return sentence and f" ({sentence[0].lower()}{sentence[1:].rstrip('.')})"


def surrogate_on_z(why: str) -> str:
    return (
        f"The design came without its inputs' distribution{because(why)}, so the surrogate was "
        "fitted in the unit cube and is not kept; give the estimator the sampler for that."
    )


def undrawn_categories(names: Sequence[str], in_slices: bool) -> str:
    missed = "never drawn" + " in some slices" * in_slices
    return f"Some categories of {listing(names)} were {missed}, so their effect is unknown." * bool(
        names
    )


def large_cell(name: str, low: float, high: float) -> str:
    return (
        f"One cell of {name} spans its quantiles from {low:.2g} to {high:.2g}, so the error bar "
        "holds only if the model changes little there."
    )


def thin_stratum(stratum: int, runs: int, probability: float) -> str:
    return (
        f"Stratum {stratum} has too few runs, {runs} for {100 * probability:.3g}% of the "
        f"probability, so the interval is wide: it {_ALLOWING}. Allocate more runs to that stratum."
    )


UNCHECKED_ROWS = "The rows are taken for a fair sample of the stated inputs, which was not checked."
WIDENED_FOR_PLACEMENT = "The interval allows for how unevenly the rows happen to cover the inputs."
WIDENED_FOR_AUTOCORRELATION = "The interval allows for the likeness of consecutive rows."


def uneven_rows(names: Sequence[str], standard_errors: float) -> str:
    return for_outputs(
        names,
        "The rows are no fair sample of the stated inputs: they lie so unevenly that the estimate "
        f"is biased by about {standard_errors:.2g} standard errors of a fair sample. Rows may have "
        "been deleted by a condition, or come from an optimiser or an autocorrelated chain. The "
        "interval was widened, but may still miss. If the inputs are stated correctly, use "
        "SurrogateMeanEstimator or `surrogate=Surrogate()`, which integrate over them; a surrogate "
        "that fits poorly needs more runs.",
    )


def autocorrelated_rows(names: Sequence[str], rows: int, effective_rows: float) -> str:
    return for_outputs(
        names,
        "The rows are autocorrelated, as in a Markov chain or a time series, so these "
        f"{rows} are worth only about {max(effective_rows, 1):.0f} independent ones. The interval "
        "was widened, but may still miss. If they are independent runs that were sorted or "
        "grouped, shuffle them.",
    )


def failure_codes(names: Sequence[str], codes: Floats, affected: int, rows: int) -> str:
    values = " or ".join(f"{code:.15g}" for code in codes[:4]) + " or the like" * (len(codes) > 4)
    return for_outputs(
        names,
        f"{affected} of the {rows} runs gave exactly {values}, far from the other values. That was "
        "taken for a result. If it is a code for a failed run, the estimates are wrong: replace it "
        "with NaN, and then repeat those runs or pass `drop_failed=True`.",
    )


def no_spread(outputs: Flags, several: bool) -> str:
    count = f" in {outputs.sum()} of {len(outputs)} outputs" * several
    return bool(outputs.any()) * (
        f"The runs show no spread{count}, so the interval is right only if no rare outcome was "
        "missed."
    )


def unbounded_quantiles(q: Floats, needed: float) -> str:
    return (
        f"There are too few runs to bound the quantile {listing(q)} on both sides: it may lie "
        f"beyond them all. Independent points would take at least {needed:.15g}; "
        "QuantileEstimator with `adaptive=True` chooses runs in the tail, and takes far fewer."
    )


def without_output(probability: float) -> str:
    return (
        f"The model seems to give no output for inputs with a probability of {probability:.2g}, "
        "so the interval allows for any output there."
    )


def unreached_quantiles(q: Floats) -> str:
    return (
        f"The runs have not reached the quantile {listing(q)}, so it is bounded on one side only. "
        "Go on with `adaptive=True`, more runs, and these as `finished`."
    )


FAR_QUANTILES = "A part of a far tail of which no run gave a sign would be missed."
TRY_RARE = "For an event that so few runs met, RareEventEstimator is far more precise."
FROM_ROWS = "The inputs' distribution is taken from these runs, and the intervals allow for that."


def joined(blocks: Sequence[Sequence[str]], observed: bool) -> str:
    names = "; ".join(map(listing, blocks))
    how = "are dependent in these runs" if observed else "are dependent"
    return names and f"Inputs that {how} count as one group: {names}."


def unexplained_part(part: float) -> str:
    return f"The surrogate leaves {percentage(part)} of the variance unexplained."


def for_outputs(names: Sequence[str], sentence: str) -> str:
    return f"For {listing(names)}: {sentence}" if names else sentence


def poor_fit(unexplained: float, names: Sequence[str]) -> str:
    return for_outputs(
        names,
        f"The surrogate misses {'up to ' * (len(names) > 1)}{unexplained:.0%} of the variance. Any "
        "input may be behind that, so judge the indices by their intervals, not by their "
        "order. More runs will help, unless the model is noisy.",
    )


def tolerance(atol: float, rtol: float, excess: float, max_runs: int) -> str:
    """Whether an interval that is `excess` times as wide as was asked for meets the tolerance."""
    asked = " or ".join(f"{name}={x:g}" for name, x in (("atol", atol), ("rtol", rtol)) if x)
    if excess <= 1:
        return f"The tolerance {asked} was met."
    miss = (
        f"the interval is {excess:.3g} times too wide"
        if excess < math.inf
        else "the runs do not bound the error that closely"
    )
    return (
        f"The tolerance {asked} was NOT met: {miss}, and the next step would pass "
        f"max_runs={max_runs}. To go on, raise it and pass `finished=result.runs`."
    )
