"""The table of the inputs that a study assumed, with a small picture of each."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Values
from .._tables import Table
from .._unit_cube import open_cube
from ..design import Runs, space_filling_runs
from ..estimators import as_numbers
from ..inputs import Inputs, Transform, marginal_figures
from ._markup import Markup, element, table, with_unit
from ._rounding import Rounded, digit_exponent, round_to

_DRAWS, _BARS, _MAX_CATEGORIES = 2**14, 24, 12
_HEADINGS = "input", "distribution", "shape", "mean", "std. deviation", "middle 98%"
_FAMILIES = {"norm": "normal", "lognorm": "lognormal", "expon": "exponential"}


def input_table(inputs: Inputs | None, runs: Runs, units: Mapping[str, str]) -> Iterator[str]:
    """Yield the table and its remarks. Without `inputs`, they describe the runs."""
    if inputs is None:
        yield from _table_of_runs(runs, units)
        return
    printed_table, *dependence = inputs._display()
    assert isinstance(printed_table, Table)
    z = open_cube(qmc.Sobol(inputs.d, rng=0).random(_DRAWS))
    x, weights = inputs.transform(z), np.full(_DRAWS, 1 / _DRAWS)
    transform, rows = Transform(inputs, inputs.d), []
    for j, marginal in enumerate(transform.typical_marginals()):
        name, printed, *_ = printed_table.rows[j + 1]
        column = x[z[:, j].argsort(), j]  # Sorting puts categories in their stated order.
        if j in transform.nonuniform_columns or printed == "conditional":
            # The input does not follow its stated marginal, so only the draws can describe it.
            cells = _sample_cells(column, weights)
        else:
            mean, std, low, *_, high = np.array(marginal_figures(marginal), dtype=np.float64)
            cells = _number_cells(mean, std, low, high, digits=3)
        shape = _histogram(column, weights, _BARS)
        rows.append([with_unit(name, units), _describe_marginal(marginal, printed), shape, *cells])
    yield table(_HEADINGS, rows)
    if inputs.dependent:
        yield element("p", "Some inputs depend on others.")
    elif inputs.d > 1:
        yield element("p", "The inputs are taken to be independent of each other.")
    yield from (element("p", str(line)) for line in dependence)


def _table_of_runs(runs: Runs, units: Mapping[str, str]) -> Iterator[str]:
    if (sample := space_filling_runs(runs)) is None:
        yield element("p", f"No distribution is on record for {', '.join(runs.design.names)}.")
        return
    weights, rows = sample.design.weights / sample.design.weights.sum(), []
    for name, column in zip(sample.design.names, sample.design.x.T, strict=True):
        is_numeric = as_numbers(column) is not None
        text = "as in the runs" if is_numeric else _describe_categories(*_tally(column, weights))
        shape = _histogram(column, weights, _BARS // 3)
        rows.append([with_unit(name, units), text, shape, *_sample_cells(column, weights)])
    yield table(_HEADINGS, rows)
    yield element("p", "No distribution is on record for the inputs, so this describes the runs.")


def _describe_marginal(marginal: Any, printed: str) -> str:
    """Return the distribution in words. `printed` is its entry in the text of `Inputs`."""
    if printed.startswith(("conditional", "share in")):
        return printed
    if choice := getattr(marginal, "choice", None):
        values, probabilities = choice.values, choice.probabilities
        if isinstance(values, range) and probabilities is None:
            steps = "" if values.step == 1 else f" in steps of {values.step}"
            return f"whole numbers from {values[0]} to {values[-1]}{steps}"
        if len(values) == 1:
            return f"fixed at {values[0]}"
        equal = np.full(len(values), 1 / len(values))
        return _describe_categories(values, equal if probabilities is None else probabilities)
    if bounds := re.fullmatch(r"\((\S+), (\S+)\)", repr(marginal)):
        return f"uniform from {float(bounds[1]):.12g} to {float(bounds[2]):.12g}"
    # Otherwise its repr is shown, with at most seven digits, and SciPy's names spelt out.
    text = re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda x: f"{float(x[0]):.7g}", repr(marginal))
    text = re.sub(r"\w+(?=\()", lambda family: _FAMILIES.get(family[0], family[0]), text)
    return text.removesuffix("()")


def _describe_categories(values: Any, shares: Floats) -> str:
    pairs = zip(values[:_MAX_CATEGORIES], shares, strict=False)
    text = "; ".join(f"{value}: {100 * share:.3g}%" for value, share in pairs)
    omitted = len(values) - _MAX_CATEGORIES
    return f"{text}; and {omitted} more" if omitted > 0 else text


def _tally(column: Values, weights: Floats) -> tuple[list[str], Floats]:
    """Return the categories in the order in which they first occur, and the weight of each."""
    labels, first, codes = np.unique(list(map(str, column)), return_index=True, return_inverse=True)
    order = first.argsort()
    return labels[order].tolist(), np.bincount(codes, weights)[order].astype(np.float64)


def _sample_cells(column: Values, weights: Floats) -> list[str | Rounded]:
    if (x := as_numbers(column)) is None:
        return ["", "", ""]
    low, high = np.quantile(x, [0.01, 0.99], weights=weights, method="inverted_cdf")
    mean = float(weights @ x)
    return _number_cells(mean, float(weights @ (x - mean) ** 2) ** 0.5, low, high, digits=2)


def _number_cells(
    mean: float, std: float, low: float, high: float, digits: int
) -> list[str | Rounded]:
    """Return a row's last three cells, which are empty for categories and constants."""
    if not low < high:
        return ["", "", ""]

    def text(x: float, scale: float) -> str:
        if np.isnan(x):  # A heavy tail may have no moments.
            return "none"
        trailing_zeros = r"(\.\d*[1-9])0+(?!\d)|\.0+(?!\d)"
        return re.sub(trailing_zeros, r"\1", round_to(x, digit_exponent(scale, digits)))

    ends = " to ".join(text(end, min(high - low, abs(end))) for end in (low, high))
    return [Rounded(text(mean, high - low)), Rounded(text(std, std)), Rounded(ends)]


def _histogram(column: Values, weights: Floats, bins: int) -> Markup:
    """Return a small SVG, with a bar for each of a few values, or else with equal bins."""
    heights: Values
    if (x := as_numbers(column)) is None:
        heights, width = _tally(column, weights)[1][:_BARS], 0.7
    elif len(levels := np.unique(x)) <= bins:
        heights, width = np.bincount(np.searchsorted(levels, x), weights), 0.7
    else:  # The far tails of our many draws are left out, but none of the user's runs.
        low, high = np.quantile(x, [0.002, 0.998]) if len(x) == _DRAWS else (x.min(), x.max())
        heights, width = np.histogram(x, np.linspace(low, high, bins + 1), weights=weights)[0], 1
    if len(heights) == 1:
        return Markup()
    bars = "".join(
        f"M{k} 24v-{24 * height:.0f}h{width}V24z"
        for k, height in enumerate(heights / heights.max())
    )
    size = f'width="84" height="24" viewBox="0 0 {len(heights)} 24" preserveAspectRatio="none"'
    return Markup(f'<svg {size} aria-hidden="true"><path d="{bars}"/></svg>')
