"""A table of each input's distribution, mean and percentiles, in which a slip shows."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from .._arrays import Floats, Values
from .._tables import Table
from ._marginals import Distribution, Marginal

_PROBABILITIES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
_MAX_TEXT_LENGTH = 44


def marginals_table(
    marginals: Mapping[str, Marginal], texts: Mapping[str, str], samples: Mapping[str, Values]
) -> Table:
    """Return the table. An input's entry in `texts` or in `samples` overrides its marginal."""
    rows = [["input", "distribution", "mean", "sd", *(f"{q:.0%}" for q in _PROBABILITIES)]]
    for name, marginal in marginals.items():
        text = shorten_numbers(texts.get(name) or " ".join(repr(marginal).split()))
        if len(text) > _MAX_TEXT_LENGTH:
            text = f"{text[: _MAX_TEXT_LENGTH - 3]}..."
        figures = _sample_figures(samples[name]) if name in samples else marginal_figures(marginal)
        sd, digits = figures[1], 3 if name in samples else 4
        rows.append([name, text, *("" if x is None else _format(x, sd, digits) for x in figures)])
    return Table(rows)


def shorten_numbers(text: str) -> str:
    """Round decimals of over ten characters to five digits, and drop any trailing ``.0``."""
    text = re.sub(r"(?=[\d.]{11})\d+\.\d+(e[-+]\d+)?", lambda x: f"{float(x[0]):.5g}", text)
    return re.sub(r"(?<=\d)\.0(?=[,)\]])", "", text)


def _as_numbers(values: Values) -> Floats | None:
    is_text = values.dtype == object and any(isinstance(value, str) for value in values)
    try:
        return None if is_text else values.astype(np.float64)
    except (TypeError, ValueError):
        return None


def _sample_figures(values: Values) -> list[float | None]:
    if (x := _as_numbers(values)) is None:
        return [None] * (2 + len(_PROBABILITIES))
    return [x.mean(), x.std(), *np.quantile(x, _PROBABILITIES, method="inverted_cdf")]


def marginal_figures(marginal: Marginal) -> list[float | None]:
    """Return the mean, the standard deviation, and percentiles from the 1st to the 99th."""
    values, weights, _ = marginal.nodes()
    if (x := _as_numbers(values)) is None:
        return [None] * (2 + len(_PROBABILITIES))
    mean = float(weights @ x)
    variance = weights @ (x - mean) ** 2
    if isinstance(marginal, Distribution) and hasattr(marginal.dist, "stats"):
        with warnings.catch_warnings(action="ignore"):  # only SciPy knows which are infinite
            mean, variance = marginal.dist.stats("mv")
    if marginal.continuous or isinstance(marginal, Distribution):
        percentiles = marginal.quantile(_PROBABILITIES)
    else:  # categories may be listed in any order
        percentiles = np.quantile(x, _PROBABILITIES, weights=weights, method="inverted_cdf")
    return [mean, float(np.sqrt(variance)), *percentiles.tolist()]


def _format(x: float, spread: float | None, digits: int) -> str:
    """Round `x` to that many digits of the spread, so that 1000.1 and 1000.2 differ."""
    if spread and np.isfinite([spread, x]).all():
        x = round(float(x), digits - 1 - int(np.floor(np.log10(spread)))) + 0.0
        digits += max(int(np.log10(abs(x) / spread + 1e-300)) + 1, 0)
    return f"{x:.{digits if spread else 12}g}"
