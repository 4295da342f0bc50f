"""What can be read off points that were made elsewhere: their structure, and signs of a misfit."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr, stdtr

from .._arrays import Floats
from .._checks import listing
from .._exceptions import BiasWarning
from .._labels import warn
from ..metrics import is_latin
from ._mirror_pairs import mirror_pairs
from ._structure import EVENLY_SPACED, Structure

# Of a false alarm on independent uniform points; a study of many repeats should see none.
_CHANCE = 1e-5
# Less than this is significant among very many points, but is what optimising or rounding leaves.
_SLIGHT = 0.05
_FEWEST_FOR_CURVES = 50  # with fewer, correlations of squares are far from Student's distribution

_OWN_UNITS = (
    "Its values are taken for probabilities. Data in their own units must first go through each "
    "input's distribution function."
)
_NEEDS_A_COPULA = (
    "Its inputs are taken to be independent, which main effects rely on. If they are not, give "
    "`inputs` with their copula; `fit_copula` finds one."
)
_UNCONFIRMED = (
    "`u` is taken to have the copula's dependence already, and nothing in the points confirms "
    "that. If its columns are independent, estimates will be wrong: pass "
    "`inputs.inverse_rosenblatt(points)` instead."
)


def adopted_structure(
    z: Floats, names: Sequence[str], steps: Sequence[Floats | None], coupled: bool
) -> Structure:
    """The structure of `z`, with a warning if it is plainly no sample of independent uniforms.

    `steps` are those of the discrete inputs, and `coupled` tells that a copula was taken off.
    """
    varying = [j for j, own in enumerate(steps) if own is None or own.size]
    continuous = [j for j, own in enumerate(steps) if own is None]
    structure = _infer_structure(z[:, varying] if varying else z)
    uneven = _uneven_columns(z[:, continuous], [names[j] for j in continuous])
    dependent = _dependent_columns(z[:, varying], [names[j] for j in varying], structure)
    misfits = tuple(filter(None, [uneven, dependent]))
    sentences = [
        f"Estimates from this design will be biased: {'; '.join(misfits)}." * bool(misfits),
        _OWN_UNITS * bool(uneven),
        _NEEDS_A_COPULA * (bool(dependent) and not coupled),
        _UNCONFIRMED * (coupled and (bool(misfits) or not structure.is_latin)),
    ]
    if any(sentences):
        warn(" ".join(filter(None, sentences)), BiasWarning)
    return replace(structure, biases=structure.biases + misfits)


def _infer_structure(z: Floats) -> Structure:
    latin, biased = is_latin(z), bool(z.size) and all(map(_evenly_spaced, z.T))
    if not biased and (pairs := mirror_pairs(z)) is not None:
        return Structure("symmetric" if latin else "paired", pairs=pairs, adopted=True)
    biases = (EVENLY_SPACED,) * biased
    if not latin:
        return Structure("unknown", adopted=True, biases=biases)
    # An array can only harm interactions of more inputs than its strength.
    return Structure("latin", *array_of(z, z.shape[1] - 1), adopted=True, biases=biases)


def array_of(z: Floats, most: int) -> tuple[int, int]:
    """The strength, up to `most`, and the levels of an orthogonal array under Latin points."""
    n, d = z.shape
    for strength, index in ((3, 1), (2, 1), (2, 2)):
        q = round((n / index) ** (1 / strength))
        if strength <= most and q > 1 and index * q**strength == n:
            levels = np.minimum(z * q, q - 1).astype(np.int64)
            cells = (
                levels[:, columns] @ q ** np.arange(strength)
                for columns in itertools.combinations(range(d), strength)
            )
            if all(np.bincount(cell).max() == index for cell in cells):
                return strength, q
    return 1, 0


def _evenly_spaced(column: Floats) -> bool:
    """Whether `column` takes equidistant values, as in a centred hypercube or a grid."""
    values = np.unique(column.round(9))  # a copula's round trip blurs the last digits
    if len(values) < 3:
        return np.allclose(values * len(values) % 1, 0.5)
    # With many values, chance cannot imitate even a rough spacing, as a text file would leave it.
    tolerance = 1e-4 if len(values) < 10 else 0.1
    gaps = np.diff(values)
    return bool(np.ptp(gaps) < tolerance * gaps.mean())


def _uneven_columns(z: Floats, names: Sequence[str]) -> str:
    """A clause on the columns that are plainly not uniform on (0, 1), or nothing."""
    if len(z) < 2 or not names:
        return ""
    chances = np.array([_chance_if_uniform(np.sort(column)) for column in z.T])
    together = stats.chi2.sf(-2 * np.log(chances).sum(), 2 * len(chances))  # Fisher's method
    if min(chances.min() * len(chances), together) > _CHANCE:
        return ""
    worst = np.flatnonzero(chances <= max(chances.min(), 0.01)).tolist()
    spans = [f"{names[j]} from {z[:, j].min():.2g} to {z[:, j].max():.2g}" for j in worst]
    return f"its points cover little of the unit cube, or cover it unevenly ({listing(spans)})"


def _chance_if_uniform(rising: Floats) -> float:
    """A bound on the p-value of a narrow range, or of Kolmogorov's distance, allowing for ties."""
    n, span = len(rising), rising[-1] - rising[0]
    below, up_to = (np.searchsorted(rising, rising, side) / n for side in ("left", "right"))
    distance = max((below - rising).max(), (rising - up_to).max())
    # A grid leaves a step uncovered, half at each end.
    span += np.diff(rising).max() * (rising[0] == rising[1])
    chances = [
        2 * np.exp(-2 * n * distance**2) if distance > _SLIGHT else 1,
        n * span ** (n - 1) if span < 1 - 2 * _SLIGHT else 1,
    ]
    return float(np.clip(2 * np.min(chances), 1e-300, 1))


def _dependent_columns(z: Floats, names: Sequence[str], structure: Structure) -> str:
    """A clause on the pair of columns that is most plainly dependent, or nothing.

    The squares of the centred ranks are compared too, for dependence that is not monotone. Latin
    points are spared that: Sobol' points in many dimensions have such pairs, and no bias.
    """
    (n, d), count = z.shape, len(z) // (1 + (structure.pairs is not None))
    if count < 4 or d < 2:
        return ""
    scores = stats.rankdata(z, axis=0) - (n + 1) / 2
    if count >= _FEWEST_FOR_CURVES and not structure.is_latin:
        scores = np.hstack([scores, scores**2])
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    column = np.arange(scores.shape[1]) % d
    compared = column[:, None] < column
    correlations = scores.T @ scores * compared
    i, j = np.unravel_index(abs(correlations).argmax(), correlations.shape)
    r = min(abs(correlations[i, j]), 1 - 1e-12)
    # Student's approximation is too bold for a few ranks: it gives a perfect order no chance.
    chance = max(
        2 * stdtr(count - 2, -r * np.sqrt((count - 2) / (1 - r**2))),
        2 * ndtr(-1.4 * r * np.sqrt(count - 1)),
    )
    if r < _SLIGHT or chance * compared.sum() > _CHANCE:
        return ""
    how = (
        f"a rank correlation of {correlations[i, j]:.2f}" if max(i, j) < d else "a curved relation"
    )
    return f"its columns are dependent ({names[column[i]]} and {names[column[j]]} have {how})"
