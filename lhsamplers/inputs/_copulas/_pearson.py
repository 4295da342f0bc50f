"""The correlations of normal scores at which the inputs have stated Pearson correlations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq
from scipy.special import ndtr

from ..._arrays import Floats
from ..._labels import Labels, locate_labels, match_labels
from .._marginals import Marginal
from .._parse_marginals import parse_marginals

# A jump of a discrete input is located to half of this grid's spacing, 0.0002.
_SCORES = np.linspace(-7.5, 7.5, 2**15)
_N_TERMS = 200
# With a larger share of the variance beyond a score of 6, no study could show the correlation.
_MAX_VARIANCE_IN_TAILS = 0.05


def marginals_for(argument: Any, labels: Labels | None) -> dict[str, Marginal]:
    """Read the argument `marginals`, and put them in the order of the matrix's `labels`."""
    is_inputs = hasattr(argument, "dependent")
    if is_inputs and argument.dependent:
        raise ValueError("`marginals` are dependent already. Give the marginals alone.")
    marginals = argument._marginals if is_inputs else parse_marginals(argument)
    if not labels:
        return marginals
    names = list(marginals)
    if None not in (positions := locate_labels(labels, tuple(names))):
        names = [names[j] for j in positions if j is not None]
    return {names[j]: marginals[names[j]] for j in np.argsort(match_labels(labels, names, "corr"))}


def score_correlations(pearson: Floats, marginals: Mapping[str, Marginal]) -> Floats:
    """Return the correlations of the normal scores that give the inputs those in `pearson`.

    By Mehler's formula, two standardised inputs whose scores have the correlation r have the
    correlation ``sum(a[k] * b[k] * r**k)``, where a and b are their Hermite coefficients.
    """
    if len(pearson) != len(marginals):
        raise ValueError(
            f"`corr` is for {len(pearson)} inputs, but there are {len(marginals)} `marginals`. "
            "Give those that the copula will join."
        )
    weights = np.exp(-(_SCORES**2) / 2)
    weights /= weights.sum()
    pairs, names = np.argwhere(np.triu(pearson, 1)), list(marginals)
    x = np.zeros((len(names), len(weights)))
    for j in np.unique(pairs):
        x[j] = _standardised_quantiles(names[j], marginals[names[j]], weights)
    coefficients = np.empty((_N_TERMS, len(names)))
    previous, hermite = np.zeros_like(weights), weights  # orthonormal, times the weights
    for k in range(_N_TERMS):
        previous, hermite = hermite, (_SCORES * hermite - np.sqrt(k) * previous) / np.sqrt(k + 1)
        coefficients[k] = x @ hermite
    score_corr = np.eye(len(names))
    for i, j in pairs:
        lowest, highest = weights * x[i] @ x[j, ::-1], weights * x[i] @ x[j]  # at r = -1 and 1
        if not lowest - 1e-6 <= pearson[i, j] <= highest + 1e-6:
            raise ValueError(
                f"{names[i]} and {names[j]} cannot have the Pearson correlation {pearson[i, j]}: "
                f"their marginals can attain only the range from {lowest:.3f} to {highest:.3f}. "
                "State one within it, or a rank correlation with `from_spearman`."
            )
        series = Polynomial([0, *coefficients[:, i] * coefficients[:, j]])
        # It converges slowly for discrete inputs. Two more terms make it exact at both ends.
        high_gap, low_gap = highest - series(1), lowest - series(-1)
        odd_term, even_term = (high_gap - low_gap) / 2, (high_gap + low_gap) / 2
        series += Polynomial([0] * (_N_TERMS + 1) + [odd_term, even_term])
        series -= np.clip(pearson[i, j], lowest + 1e-12, highest - 1e-12)
        score_corr[i, j] = score_corr[j, i] = brentq(series, -1, 1)
    return score_corr


def _standardised_quantiles(name: str, marginal: Marginal, weights: Floats) -> Floats:
    """Return the input's values at `_SCORES`, scaled to mean 0 and variance 1."""
    if marginal.continuous:
        scores, x = marginal.quantiles_by_score()
        x = np.interp(_SCORES, scores, x)
    else:
        x = marginal.quantile(ndtr(_SCORES.clip(-5.5, 5.5)))
    if x.dtype == object or not np.ptp(x := x.astype(np.float64)):
        raise ValueError(f"Input {name!r} is a constant or no number, so it has no correlation.")
    x -= weights @ x
    variance_terms = weights * x**2
    if not variance_terms[abs(_SCORES) > 6].sum() < _MAX_VARIANCE_IN_TAILS * variance_terms.sum():
        raise ValueError(
            f"Input {name!r} has so heavy a tail that its variance is infinite, or nearly so, and "
            "Pearson's correlation means nothing. State a rank correlation with `from_spearman`."
        )
    return np.asarray(x / np.sqrt(variance_terms.sum()))
