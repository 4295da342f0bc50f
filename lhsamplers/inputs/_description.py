"""A table of each input's distribution, mean and percentiles, in which a slip shows."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._tables import Table
from ._marginals import Distribution, Marginal

_PROBABILITIES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
_LONGEST = 44


def described(
    marginals: Mapping[str, Marginal], texts: Mapping[str, str], drawn: Mapping[str, Values]
) -> Table:
    """Inputs that are among those `drawn` are described by that sample, and by their `texts`."""
    rows = []
    for name, marginal in marginals.items():
        text = texts.get(name) or " ".join(repr(marginal).split())
        text = rounded_text(text)
        figures = _of_sample(drawn[name]) if name in drawn else marginal_figures(marginal)
        cells = [
            "" if x is None else _rounded(x, figures[1], 3 if name in drawn else 4) for x in figures
        ]
        rows.append([name, text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}...", *cells])
    return Table(
        [["input", "distribution", "mean", "sd", *(f"{q:.0%}" for q in _PROBABILITIES)], *rows]
    )


def rounded_text(text: str) -> str:
    text = re.sub(
        r"(?=[\d.]{11})\d+\.\d+(e[-+]\d+)?", lambda number: f"{float(number[0]):.5g}", text
    )
    return re.sub(r"(?<=\d)\.0(?=[,)\]])", "", text)


def _as_numbers(values: Values) -> Floats | None:
    is_text = values.dtype == object and any(isinstance(value, str) for value in values)
    try:
        return None if is_text else values.astype(np.float64)
    except (TypeError, ValueError):
        return None


def _of_sample(values: Values) -> list[float | None]:
    if (x := _as_numbers(values)) is None:
        return [None] * (2 + len(_PROBABILITIES))
    return [x.mean(), x.std(), *np.quantile(x, _PROBABILITIES, method="inverted_cdf")]


def marginal_figures(marginal: Marginal) -> list[float | None]:
    """The mean, the standard deviation, and percentiles from the 1st to the 99th."""
    values, weights, _ = marginal.nodes()
    if (x := _as_numbers(values)) is None:
        return [None] * (2 + len(_PROBABILITIES))
    moments: list[Any] = [mean := weights @ x, np.sqrt(weights @ (x - mean) ** 2)]
    if isinstance(marginal, Distribution) and hasattr(marginal.dist, "stats"):
        with warnings.catch_warnings(action="ignore"):  # only SciPy knows which are infinite
            mean, variance = marginal.dist.stats("mv")
        moments = [mean, np.sqrt(variance)]
    if marginal.continuous or isinstance(marginal, Distribution):
        return [*moments, *marginal.quantile(_PROBABILITIES).tolist()]
    return [*moments, *np.quantile(x, _PROBABILITIES, weights=weights, method="inverted_cdf")]


def _rounded(x: float, spread: float | None, digits: int) -> str:
    """To that many digits of the spread, so that 1000.1 and 1000.2 differ, and 1e-17 is 0."""
    if spread and np.isfinite([spread, x]).all():
        x = round(float(x), digits - 1 - int(np.floor(np.log10(spread)))) + 0.0
        digits += max(int(np.log10(abs(x) / spread + 1e-300)) + 1, 0)
    return f"{x:.{digits if spread else 12}g}"
