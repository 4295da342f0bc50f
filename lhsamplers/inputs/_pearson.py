"""The correlations of normal scores that give the inputs themselves stated ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .._arrays import Floats
from .._labels import Labels, find, match
from ._marginals import Marginal
from ._parse_marginals import parse_marginals

# A step of a discrete input is placed to half of this grid's spacing, 0.0002.
_SCORES = np.linspace(-7.5, 7.5, 2**15)
_TERMS = 200
# Of the variance, beyond six standard scores. With more, no study could show the correlation.
_MOST_IN_TAILS = 0.05


def marginals_for(argument: Any, labels: Labels | None) -> dict[str, Marginal]:
    """Read the argument `marginals`, in the order of a matrix with any `labels`."""
    if hasattr(argument, "dependent") and argument.dependent:
        raise ValueError("`marginals` are dependent already. Give the marginals alone.")
    marginals = argument._marginals if hasattr(argument, "dependent") else parse_marginals(argument)
    if not labels:
        return marginals
    names = list(marginals)
    if None not in (places := find(labels, tuple(names))):
        names = [names[j] for j in places if j is not None]
    return {names[j]: marginals[names[j]] for j in np.argsort(match(labels, names, "corr"))}


def score_correlations(pearson: Floats, marginals: Mapping[str, Marginal]) -> Floats:
    """By Mehler's formula, in which Pearson's is a power series in the scores' correlation."""
    if len(pearson) != len(marginals):
        raise ValueError(
            f"`corr` is for {len(pearson)} inputs, but there are {len(marginals)} `marginals`. "
            "Give those that the copula will join."
        )
    weights = np.exp(-(_SCORES**2) / 2)
    weights /= weights.sum()
    pairs, names = np.argwhere(np.triu(pearson, 1)), list(marginals)
    values = np.zeros((len(names), len(weights)))
    for j in np.unique(pairs):
        values[j] = _standardised(names[j], marginals[names[j]], weights)
    coefficients, before, term = np.empty((_TERMS, len(names))), 0 * weights, weights
    for k in range(_TERMS):  # Hermite's polynomials, normalised
        before, term = term, (_SCORES * term - np.sqrt(k) * before) / np.sqrt(k + 1)
        coefficients[k] = values @ term
    score_corr = np.eye(len(names))
    for i, j in pairs:
        least, most = weights * values[i] @ values[j, ::-1], weights * values[i] @ values[j]
        if not least - 1e-6 <= pearson[i, j] <= most + 1e-6:
            raise ValueError(
                f"{names[i]} and {names[j]} cannot have the Pearson correlation {pearson[i, j]}: "
                f"their marginals can attain only the range from {least:.3f} to {most:.3f}. State "
                "one within it, or a rank correlation with `from_spearman`."
            )
        series = np.polynomial.Polynomial([0, *coefficients[:, i] * coefficients[:, j]])
        # What the terms leave of the two ends, which is much for discrete inputs, goes into two
        # more.
        rests = most - series(1), least - series(-1)
        series += np.polynomial.Polynomial(
            [0] * (_TERMS + 1) + [(rests[0] - rests[1]) / 2, (rests[0] + rests[1]) / 2]
        )
        series -= np.clip(pearson[i, j], least + 1e-12, most - 1e-12)
        score_corr[i, j] = score_corr[j, i] = brentq(series, -1, 1)
    return score_corr


def _standardised(name: str, marginal: Marginal, weights: Floats) -> Floats:
    if marginal.continuous:
        scores, x = marginal.on_scores()
        x = np.interp(_SCORES, scores, x)
    else:
        x = marginal.quantile(ndtr(_SCORES.clip(-5.5, 5.5)))
    if x.dtype == object or not np.ptp(x := x.astype(np.float64)):
        raise ValueError(f"Input {name!r} is a constant or no number, so it has no correlation.")
    x -= weights @ x
    terms = weights * x**2
    if not terms[abs(_SCORES) > 6].sum() < _MOST_IN_TAILS * terms.sum():
        raise ValueError(
            f"Input {name!r} has so heavy a tail that its variance is infinite, or nearly so, and "
            "Pearson's correlation means nothing. State a rank correlation with `from_spearman`."
        )
    return np.asarray(x / np.sqrt(terms.sum()))
