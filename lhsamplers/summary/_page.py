"""A study as one HTML page: its findings, its inputs, its answers, and then each output.

No sentence of the findings claims more than its confidence interval shows.
"""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..design import column_names
from ..estimators import (
    Calibration,
    Estimate,
    RareEventEstimate,
    ShapleyEffects,
    SobolIndices,
    label_of,
    unexplained_note,
    warnings_of,
)
from ..inputs import Inputs
from ._canvas import Canvas
from ._input_table import input_table
from ._markup import caveat, document, element, escape, note, table, with_unit
from ._output import Output, spaced_steps
from ._pictures import draw_calibration, draw_distribution, draw_drivers, draw_search
from ._rounding import (
    Rounded,
    digit_exponent,
    round_probability,
    round_quantity,
    round_share,
    round_to,
    value_and_limits,
)

_MAX_IN_FINDINGS, _MAX_PICTURED = 4, 24  # outputs
_MAX_CONTENDERS, _MAX_INTERACTIONS, _MAX_CALIBRATED_IN_FINDINGS, _MAX_FAILURE_POINTS = 4, 5, 8, 4
Units = Mapping[str, str]


@dataclass(frozen=True)
class StudyDetails:
    """What a report says of a study, beyond what its runs hold."""

    title: str = ""
    solver: str = ""
    #: By the name of an input or an output.
    units: Units = field(default_factory=dict)
    #: Estimates of probabilities, plain or from a rare-event search, and calibrations.
    answers: Sequence[Estimate | Calibration] = ()


def page_of(
    details: StudyDetails,
    design_sentence: str,
    inputs: Inputs | None,
    caveats: Sequence[str],
    outputs: Sequence[Output],
) -> str:
    """Return the whole page. `caveats` are those that concern all outputs."""
    title, units = details.title or "Summary of the runs", details.units
    solver = f"Solver: {details.solver}. " if details.solver else ""
    body = [
        element("h1", title),
        note(f"{datetime.date.today().isoformat()}. {solver}{design_sentence}"),
        "<h2>Findings</h2>",
        *_findings(details, caveats, outputs),
        "<h2>Assumed inputs</h2>",
        *input_table(inputs, outputs[0].mean.runs, units),
    ]
    canvas = Canvas(units)
    for answer in details.answers:
        if isinstance(answer, Calibration):
            body += _calibration_section(answer, units, canvas)
        else:
            body += _probability_section(answer, units, canvas)
    for k, output in enumerate(outputs):
        body.append(element("h2", with_unit(output.name, units), f'id="output-{k}"'))
        if output.is_constant and output.step_count == 1:
            body += [element("p", _output_sentences(output)), *map(caveat, output.caveats)]
        else:
            body += _output_section(output, canvas if k < _MAX_PICTURED else None)
            body += _method_notes(output, [*caveats, *output.caveats])
    if len(outputs) > _MAX_PICTURED:
        body.append(note(f"Only the first {_MAX_PICTURED} outputs have pictures."))
    return document(title, body)


def _findings(
    details: StudyDetails, caveats: Sequence[str], outputs: Sequence[Output]
) -> Iterator[str]:
    """Yield the main results with all that weakens them, since many will read no further."""
    confidence = outputs[0].mean.confidence
    for answer in details.answers:
        warnings = [line for line in warnings_of(answer) if line not in caveats]
        if isinstance(answer, Calibration):
            remarks = [line for line in _calibration_remarks(answer)[1:] if line not in warnings]
            yield element("p", " ".join([_calibration_sentence(answer, details.units), *remarks]))
        else:
            yield element("p", " ".join(_probability_sentences(answer, details.units, confidence)))
        yield from map(caveat, warnings)
    is_calibrated = any(isinstance(answer, Calibration) for answer in details.answers)
    if is_calibrated and not any("before calibration" in line for line in caveats):
        yield element("p", "The other figures are for the assumed inputs, before calibration.")
    names_by_caveat: dict[str, list[str]] = {}
    for output in outputs[:_MAX_IN_FINDINGS]:
        yield element("p", _output_sentences(output))
        for line in output.caveats:
            names_by_caveat.setdefault(line, []).append(output.name)
    yield from map(caveat, caveats)
    for line, names in names_by_caveat.items():
        yield caveat(f"For {', '.join(names)}: {line}" if len(outputs) > 1 else line)
    omitted = len(outputs) - _MAX_IN_FINDINGS
    more = f" The details below cover {omitted} more {'outputs' if omitted > 1 else 'output'}."
    yield note(
        f"Brackets hold {100 * confidence:.10g}% confidence intervals. They allow for the limited "
        "number of runs, not for errors in the model or in the assumed inputs."
        + (more if omitted > 0 else "")
    )
    if len(outputs) > 1:
        links = (f'<a href="#output-{k}">{escape(out.name)}</a>' for k, out in enumerate(outputs))
        yield f'<nav class="note">Details: {", ".join(links)}</nav>'


# Probabilities.


def _event_probabilities(estimate: Estimate, units: Units) -> Iterator[tuple[str, Rounded]]:
    """Yield each event of the estimate, as in ``sag > 15 mm``, and its probability."""
    # A condition is "output > threshold", alone or after "or" or "and". Longer names match first.
    names = "|".join(map(re.escape, sorted(column_names(estimate.runs), key=len, reverse=True)))
    condition = re.compile(rf"(?:^|(?<= or )|(?<= and ))({names}) [<>]=? \S+")

    def add_unit(match: re.Match[str]) -> str:
        unit = units.get(match[1]) or units.get(match[1].partition("[")[0], "")
        return f"{match[0]} {unit}".rstrip()

    for index in range(np.size(estimate.value)):
        label = label_of(estimate, index)
        # CDFEstimator writes "P(y > 15), sag" for what a search calls "P(sag > 15)".
        if plain := re.fullmatch(r"P\(y ([<>]=? [^ )]+)\), (.*)", label, re.DOTALL):
            label = f"P({plain[2]} {plain[1]})"
        event = condition.sub(add_unit, label.removeprefix("P(").removesuffix(")"))
        yield event, round_probability(*value_and_limits(estimate, index))


def _probability_sentences(estimate: Estimate, units: Units, page_level: float) -> Iterator[str]:
    for event, probability in _event_probabilities(estimate, units):
        text = probability.with_unit()
        if probability.value in ("0", "1"):  # No run fell on the other side, which is no proof.
            text = f"between {probability.interval.replace(' to ', ' and ')}"
        yield f"The probability that {event} is {text}."
    if estimate.confidence != page_level:
        yield f"The confidence level is {100 * estimate.confidence:.10g}% here."
    if isinstance(estimate, RareEventEstimate):
        yield "That leaves out any way to fail of which no run gave a sign."


def _probability_section(estimate: Estimate, units: Units, canvas: Canvas) -> Iterator[str]:
    is_search = isinstance(estimate, RareEventEstimate)
    yield element("h2", "Probability of failure" if is_search else "Probability")
    headings = ["event", f"probability ({100 * estimate.confidence:.10g}% interval)"]
    yield table(headings, _event_probabilities(estimate, units))
    yield note(f"{estimate.n_evaluations} runs; error from {estimate.method}")
    if not isinstance(estimate, RareEventEstimate):
        return
    if len(points := estimate.failure_points[:_MAX_FAILURE_POINTS]):
        rows = []
        for name, xs in zip(estimate.runs.design.names, points.T, strict=True):
            cells = [round_to(x, digit_exponent(x, 4)) if isinstance(x, float) else x for x in xs]
            rows.append([with_unit(name, units), *map(str, cells)])
        yield element("p", "Failure is most likely near these inputs.")
        yield table(["input", *(f"point {k + 1}" for k in range(len(points)))], rows)
    yield draw_search(estimate, canvas)


# Calibrations.


def _calibration_remarks(calibration: Calibration) -> list[str]:
    """Return the lines that it prints beside its table. The first counts the runs."""
    return [line for line in calibration._display() if isinstance(line, str)]


def _posterior_means(calibration: Calibration) -> dict[str, Rounded]:
    """Return the means and credible intervals of the numeric inputs that vary."""
    columns = calibration.names, calibration.mean, *calibration.interval, calibration.std
    return {
        name: round_quantity(mean, low, high, std)
        for name, mean, low, high, std in zip(*columns, strict=True)
        if std > 0
    }


def _calibration_sentence(calibration: Calibration, units: Units) -> str:
    means = _posterior_means(calibration)
    if not 0 < len(means) <= _MAX_CALIBRATED_IN_FINDINGS:
        return "The inputs were calibrated to measurements; the section on calibration has each."
    clauses = [f"{name} is {mean.with_unit(units.get(name, ''))}" for name, mean in means.items()]
    return f"Given the measurements, {'; '.join(clauses)}. These are 95% credible intervals."


def _calibration_section(calibration: Calibration, units: Units, canvas: Canvas) -> Iterator[str]:
    yield "<h2>Calibration</h2>"
    yield element("p", " ".join(_calibration_remarks(calibration)))
    if means := _posterior_means(calibration):
        rows = [(with_unit(name, units), mean) for name, mean in means.items()]
        yield table(["input", "mean (95% credible interval)"], rows)
    yield draw_calibration(calibration, canvas)


# Outputs.


def _output_sentences(output: Output) -> str:
    name, unit = output.name, output.units.get(output.name, "")

    def statistics(step: int) -> dict[str, str]:
        rows = output.statistics(step, in_sentence=True)
        return {label: statistic.with_unit(unit) for label, statistic in rows.items()}

    if output.step_count > 1:
        ends = (0, output.step_count - 1)
        first, last = (f"{statistics(step)['mean']} at {output.step_name(step)}" for step in ends)
        return f"The mean of {name} is {first}, and {last}. {_driver_sentences(output)}"
    if output.is_constant:
        return f"Every run gave {name} = {output.mean.runs.y.flat[0]:.12g} {unit}".rstrip() + "."
    texts, highest = statistics(0), f"{100 * max(output.probabilities):.13g}% quantile"
    if texts["mean"] == "unknown":
        return f"These runs do not bound the mean of {name}."
    return (
        f"The mean of {name} is {texts['mean']}, and its standard deviation is "
        f"{texts['standard deviation']}. Its {highest} is {texts[highest]}. "
        + _driver_sentences(output)
    )


def _driver_sentences(output: Output) -> str:
    """Name the input that matters most, or all that the intervals leave in contention."""
    if output.indices is None or np.isnan(output.unexplained):
        return ""
    if not output.has_useful_fit:
        return "The surrogate explains too little to tell which inputs matter."
    if output.effects is None:
        indices, measure = output.indices.aggregate(), "With its interactions"
        names, shares, interval = indices.names, indices.total_order, indices.total_order_interval
    else:  # Only Shapley effects tell dependent inputs apart.
        effects, measure = output.effects.aggregate(), "By its Shapley effect"
        names, shares, interval = effects.names, effects.effects, effects.interval
    if len(names) == 1:
        return ""
    low, high = interval
    texts = [share.with_unit() for share in map(round_share, shares, low, high)]
    # An input may have the largest share unless its interval lies wholly below another's.
    contenders = [j for j in np.argsort(-shares, kind="stable") if not high[j] < low.max()]
    variance = "the variance over the whole curve" if output.step_count > 1 else "the variance"
    if len(contenders) == 1:
        return (
            f"The input that matters most is {names[contenders[0]]}. "
            f"{measure}, it accounts for {texts[contenders[0]]} of {variance}."
        )
    phrases = [f"{names[j]} with {texts[j]}" for j in contenders]
    if len(phrases) > _MAX_CONTENDERS:
        phrases[_MAX_CONTENDERS - 1 :] = [f"any of {len(phrases) - _MAX_CONTENDERS + 1} others"]
    return (
        f"The runs do not show which input has the largest share of {variance}: it may be "
        f"{', '.join(phrases[:-1])} or {phrases[-1]}."
    )


def _output_section(output: Output, canvas: Canvas | None) -> Iterator[str]:
    pictures = draw_distribution(output, canvas) if canvas else ""
    steps = spaced_steps(output.step_count)
    columns = [output.statistics(step) for step in steps]
    rows: list[list[str | Rounded]]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    if output.step_count > 1:  # A curve is easier to grasp from its picture, so that comes first.
        yield pictures
        yield from map(caveat, output.caveats)
        yield table(["", *map(output.step_name, steps)], rows)
    else:
        yield from map(caveat, output.caveats)
        yield table(["", f"value ({100 * output.mean.confidence:.10g}% interval)"], rows)
        yield pictures
    if output.indices is not None and not np.isnan(output.unexplained):
        yield "<h3>Which inputs matter</h3>"
        yield from _sobol_table(output.indices.aggregate(), output.step_count)
        if output.effects is not None:
            yield from _shapley_table(output.effects.aggregate())
        yield element("p", unexplained_note(output.unexplained))
        yield draw_drivers(output, output.indices, canvas) if canvas else ""


def _sobol_table(indices: SobolIndices, step_count: int) -> Iterator[str]:
    yield element(
        "p",
        "An input's first-order Sobol' index is the share of the variance that it causes on its "
        "own. Its total index adds all its interactions."
        + (f" Both are for the whole curve of {step_count} values." if step_count > 1 else ""),
    )
    names, order = indices.names, np.argsort(-indices.total_order, kind="stable")
    first = list(map(round_share, indices.first_order, *indices.first_order_interval))
    total = list(map(round_share, indices.total_order, *indices.total_order_interval))
    yield table(["input", "first order", "total"], [(names[j], first[j], total[j]) for j in order])
    # Only interactions of at least 1% whose interval excludes zero are named, the largest first.
    second, (low, high) = indices.second_order, indices.second_order_interval
    pairs = np.argwhere(np.triu((second >= 0.01) & (low > 0))).tolist()
    pairs.sort(key=lambda pair: -second[tuple(pair)])
    phrases = [
        f"{names[i]} and {names[j]}, {round_share(second[i, j], low[i, j], high[i, j]).with_unit()}"
        for i, j in pairs[:_MAX_INTERACTIONS]
    ]
    if phrases:
        yield element("p", f"These inputs interact: {'; '.join(phrases)}.")


def _shapley_table(effects: ShapleyEffects) -> Iterator[str]:
    yield element(
        "p",
        "Shapley effects divide the variance among all inputs, even dependent ones. An input that "
        "the model ignores gets a share if it depends on one that matters.",
    )
    shares = list(map(round_share, effects.effects, *effects.interval))
    order = np.argsort(-effects.effects, kind="stable")
    yield table(["input", "Shapley effect"], [(effects.names[j], shares[j]) for j in order])


def _method_notes(output: Output, shown_caveats: Sequence[str]) -> Iterator[str]:
    """Say how the errors were estimated. For a curve, the step that varies most stands for all."""
    step = output.widest_step
    at_step = f" at {output.step_name(step)}" if output.step_count > 1 else ""
    labels_by_method: dict[str, list[str]] = {}
    estimates = output.mean, output.std, output.quantiles
    for label, estimate in zip(("mean", "standard deviation", "quantiles"), estimates, strict=True):
        method = estimate[step].method
        for line in shown_caveats:
            method = method.replace(f" {line}", "")
        labels_by_method.setdefault(method, []).append(label)
    for method, labels in labels_by_method.items():
        yield note(f"{', '.join(labels).capitalize()}{at_step}: error from {method}")
