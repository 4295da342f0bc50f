"""What can be read off points that were made elsewhere: their kind, and signs of a misfit."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri, stdtr

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import BiasWarning, warn
from .._unit_cube import cells_by_column
from ..inputs import Transform
from ..metrics import is_latin
from ._kinds import (
    Antithetic,
    Bias,
    Biases,
    Finding,
    Kind,
    Latin,
    Net,
    OrthogonalArray,
    SobolNet,
    Unknown,
)
from ._sample import Sample

# Of a false alarm on independent uniform points; a study of many repeats should see none.
_FALSE_ALARM_RATE = 1e-5
# Less than this is significant among very many points, but is what optimising or rounding leaves.
_NEGLIGIBLE_DEVIATION = 0.05
_FEWEST_FOR_CURVES = 50  # with fewer, correlations of squares are far from Student's distribution
_FEWEST_FOR_A_NET = 8  # any four Latin points pass for one
_FEWEST_FOR_PAIRS = 4
_PAIR_TOLERANCE = 2e-6  # of a pair's sum: enough for single precision, or six digits in a text file
_PROBE_COUNT = 8  # points, before a tree is built to pair them all

_ADVICE_ON_UNITS = (
    "Its values are taken for probabilities. Data in their own units must first go through each "
    "input's distribution function."
)
_ADVICE_ON_COPULA = (
    "Its inputs are taken to be independent, which main effects rely on. If they are not, give "
    "`inputs` with their copula; `fit_copula` finds one."
)
_ADVICE_ON_INPUTS = (
    "Check the units, and state the distribution that they were drawn from, with any copula; or "
    "leave `inputs` out, to take the distribution from the data. If `inputs` is right, the rows "
    "are no fair sample of it, as when some were deleted by a condition, or they come from an "
    "optimiser or an autocorrelated chain. SurrogateMeanEstimator then suffers far less."
)
_ADVICE_ON_COUPLING = (
    "`u` is taken to have the copula's dependence already, and nothing in the points confirms "
    "that. If its columns are independent, estimates will be wrong: pass "
    "`inputs.inverse_rosenblatt(points)` instead."
)


def adopted_sample(
    z: Floats, names: tuple[str, ...], steps: tuple[Floats | None, ...], has_copula: bool
) -> Sample:
    """With a warning if `z` is plainly no sample of independent uniform columns.

    `steps` are those of the discrete inputs, and `coupled` tells that a copula was taken off.
    """
    weights = np.ones(len(z)) / len(z)
    sample = Sample(z=z, weights=weights, names=names, steps=steps, kind=Unknown(), adopted=True)
    varying = sample.varying
    points, varying_names = z[:, varying], [names[j] for j in varying]
    kind, biases = _recognise_kind(points if varying else z)
    nonuniformity = _describe_nonuniformity(points, varying_names, [steps[j] for j in varying])
    dependence = _describe_dependence(points, varying_names, kind)
    findings = tuple(filter(None, [nonuniformity, dependence]))
    sentences = [
        f"Estimates from this design will be biased: {'; '.join(findings)}." * bool(findings),
        _ADVICE_ON_UNITS * bool(nonuniformity),
        _ADVICE_ON_COPULA * (bool(dependence) and not has_copula),
        _ADVICE_ON_COUPLING * (has_copula and (bool(findings) or not kind.is_latin)),
    ]
    if any(sentences):
        warn(" ".join(filter(None, sentences)), BiasWarning)
    return replace(sample, kind=kind, biases=(*biases, *map(Finding, findings)))


def adopted_sample_with_inputs(
    z: Floats, u: Floats, transform: Transform, untestable: Sequence[int]
) -> Sample:
    """As `adopted_sample`, for data in their own units. The `unsure` have only a `u`."""
    weights, names, steps = np.ones(len(z)) / len(z), transform.names, transform.steps()
    sample = Sample(z=z, weights=weights, names=names, steps=steps, kind=Unknown(), adopted=True)
    if transform.region is not None:
        sample, untestable = (
            replace(sample, constrained=True),
            [*untestable, *transform.region.columns],
        )
    u, varying = np.where(np.isin(range(len(names)), transform.reshaped), z, u), sample.varying
    kind, biases = _recognise_kind(z[:, varying] if varying else z)
    testable = [j for j in varying if j not in untestable]
    finding = _describe_dependence(z[:, testable], [names[j] for j in testable], kind)
    if finding and not np.array_equal(u, z):
        finding = f"even with the stated copula taken off, {finding}"
    if nonuniform := [names[j] for j in _nonuniform_columns(u, varying, steps)]:
        finding = f"the values of {listing(nonuniform)} do not follow the stated distribution"
    elif not finding and (
        nonuniform := [names[j] for j in _nonuniform_columns(z, testable, steps)]
    ):
        finding = f"the values of {listing(nonuniform)} do not have the stated dependence"
    if finding:
        warn(
            f"Estimates from these runs will be biased: {finding}. {_ADVICE_ON_INPUTS}", BiasWarning
        )
    return replace(sample, kind=kind, biases=(*biases, *[Finding(finding)] * bool(finding)))


def _nonuniform_columns(
    u: Floats, columns: Sequence[int], steps: Sequence[Floats | None]
) -> list[int]:
    """Those that are plainly not uniform. Normal scores show a shift or a wrong spread best."""
    n, nonuniform = len(u), []
    for j in columns if n > 1 else ():
        scores = ndtri(u[:, j].clip(0.25 / n, 1 - 0.25 / n))  # a grid may touch the bounds
        shift, mean_square = abs(scores.mean()), (scores**2).mean()
        tails = [tail(n * mean_square, n) for tail in (stats.chi2.cdf, stats.chi2.sf)]
        p_values = [
            _uniformity_p_value(np.sort(u[:, j]), steps[j]),
            2 * ndtr(-shift * np.sqrt(n)) if shift > _NEGLIGIBLE_DEVIATION else 1,
            2 * min(tails) if abs(mean_square - 1) > 2 * _NEGLIGIBLE_DEVIATION else 1,
            _ties_p_value(u[:, j]),
        ]
        nonuniform += [j] * bool(min(p_values) * len(columns) < _FALSE_ALARM_RATE)
    return nonuniform


def _ties_p_value(column: Floats) -> float:
    """That one value is so much commoner than the next, as where inputs were varied one at a time.

    Grids and rounding repeat many values alike.
    """
    second_count, largest_count = np.sort(np.append(0, np.unique(column, return_counts=True)[1]))[
        -2:
    ]
    return float(0.5**largest_count if largest_count > 3 * second_count else 1)


def _recognise_kind(z: Floats) -> tuple[Kind, Biases]:
    latin, biased = is_latin(z), bool(z.size) and all(map(_is_evenly_spaced, z.T))
    if not biased and (pairs := antithetic_pairs(z)) is not None:
        return Antithetic(pairs=pairs, latin=latin), ()
    # An array can only harm interactions of more inputs than its strength.
    kind = latin_kind(z, z.shape[1] - 1) if latin else Unknown()
    return kind, (Bias.EVENLY_SPACED,) * biased


def latin_kind(z: Floats, max_strength: int) -> Latin:
    """Of Latin points: any orthogonal array under them, of strength up to `most`."""
    n, d = z.shape
    for strength, index in ((3, 1), (2, 1), (2, 2)):
        q = round((n / index) ** (1 / strength))
        if strength <= max_strength and q > 1 and index * q**strength == n:
            levels = np.minimum(z * q, q - 1).astype(np.int64)
            cells = (
                levels[:, columns] @ q ** np.arange(strength)
                for columns in itertools.combinations(range(d), strength)
            )
            if all(np.bincount(cell).max() == index for cell in cells):
                return OrthogonalArray(strength=strength, levels=q)
    return Latin()


def net_or_unknown(z: Floats) -> Unknown:
    """Recognise the points of a digital net in base 2, such as Sobol's, in their own order.

    They are Latin, and the digits of their cells are affine in the digits of their row numbers.
    """
    n = len(z)
    if n < _FEWEST_FOR_A_NET or n.bit_count() > 1 or not z.size or not is_latin(z):
        return Unknown()
    cells = cells_by_column(z, n)
    digits = cells ^ cells[:, :1]
    halves = (1 << k for k in range(n.bit_length() - 1))
    linear = all((digits[:, h : 2 * h] == digits[:, :h] ^ digits[:, [h]]).all() for h in halves)
    return SobolNet() if linear else Unknown()


def antithetic_pairs(z: Floats) -> Integers | None:
    """A label for each row's pair, in the order of the rows, if most have a partner ``1 - z``."""
    n, d = z.shape
    if n < _FEWEST_FOR_PAIRS or d == 0:
        return None
    tolerance = min(_PAIR_TOLERANCE, (0.01 / n) ** (1 / d) / 2)  # so that few match by chance
    probes = z[:: max(n // _PROBE_COUNT, 1)]
    if not any((abs(z[:, 0] + point[0] - 1) <= tolerance).any() for point in probes):
        return None
    _, partners = KDTree(z).query(1 - z, p=np.inf, distance_upper_bound=tolerance)
    if 2 * (partners < n).sum() <= n:
        return None
    return np.unique(np.minimum(partners, np.arange(n)), return_inverse=True)[1]


def _is_evenly_spaced(column: Floats) -> bool:
    """Whether `column` takes equidistant values, as in a centred hypercube or a grid."""
    values = np.unique(column.round(9))  # a copula's round trip blurs the last digits
    if len(values) < 3:
        return np.allclose(values * len(values) % 1, 0.5)
    # With many values, chance cannot imitate even a rough spacing, as a text file would leave it.
    tolerance = 1e-4 if len(values) < 10 else 0.1
    gaps = np.diff(values)
    return bool(np.ptp(gaps) < tolerance * gaps.mean())


def _describe_nonuniformity(z: Floats, names: Sequence[str], steps: Sequence[Floats | None]) -> str:
    """A clause on the columns that are plainly not uniform on (0, 1), or nothing."""
    if len(z) < 2 or not names:
        return ""
    p_values = np.array(list(map(_uniformity_p_value, np.sort(z.T), steps)))
    combined = stats.chi2.sf(-2 * np.log(p_values).sum(), 2 * len(p_values))  # Fisher's method
    if min(p_values.min() * len(p_values), combined) > _FALSE_ALARM_RATE:
        return ""
    worst = np.flatnonzero(p_values <= max(p_values.min(), 0.01)).tolist()
    spans = [f"{names[j]} from {z[:, j].min():.2g} to {z[:, j].max():.2g}" for j in worst]
    return f"its points cover little of the unit cube, or cover it unevenly ({listing(spans)})"


def _uniformity_p_value(sorted_values: Floats, steps: Floats | None) -> float:
    """A bound on the p-value of a narrow range, or of Kolmogorov's distance, allowing for ties.

    For a discrete input, only the counts between its `steps` matter.
    """
    n = len(sorted_values)
    if steps is None:
        below, up_to = (
            np.searchsorted(sorted_values, sorted_values, side) / n for side in ("left", "right")
        )
        distance = max((below - sorted_values).max(), (sorted_values - up_to).max())
        # A grid leaves a step uncovered, half at each end.
        span = (
            sorted_values[-1]
            - sorted_values[0]
            + np.diff(sorted_values).max() * (sorted_values[0] == sorted_values[1])
        )
    else:
        distance, span = abs(np.searchsorted(sorted_values, steps) / n - steps).max(), 1
    p_values = [
        2 * np.exp(-2 * n * distance**2) if distance > _NEGLIGIBLE_DEVIATION else 1,
        n * span ** (n - 1) if span < 1 - 2 * _NEGLIGIBLE_DEVIATION else 1,
    ]
    return float(np.clip(2 * np.min(p_values), 1e-300, 1))


def _describe_dependence(z: Floats, names: Sequence[str], kind: Kind) -> str:
    """A clause on the pair of columns that is most plainly dependent, or nothing.

    The squares of the centred ranks are compared too, for dependence that is not monotone, but not
    for Latin points, which optimising leaves so. Sobol' points are spared: in many dimensions they
    have dependent pairs of columns, and yet no bias.
    """
    (n, d), effective_n = z.shape, len(z) // (1 + (kind.pairs is not None))
    if effective_n < 4 or d < 2 or isinstance(net_or_unknown(z[: 1 << n.bit_length() - 1]), Net):
        return ""
    scores = stats.rankdata(z, axis=0) - (n + 1) / 2
    if effective_n >= _FEWEST_FOR_CURVES and not kind.is_latin:
        scores = np.hstack([scores, scores**2])
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    column = np.arange(scores.shape[1]) % d
    compared = column[:, None] < column
    correlations = scores.T @ scores * compared
    i, j = np.unravel_index(abs(correlations).argmax(), correlations.shape)
    r = min(abs(correlations[i, j]), 1 - 1e-12)
    # Student's approximation is too bold for a few ranks: it gives a perfect order no chance.
    p_value = max(
        2 * stdtr(effective_n - 2, -r * np.sqrt((effective_n - 2) / (1 - r**2))),
        2 * ndtr(-1.4 * r * np.sqrt(effective_n - 1)),
    )
    if r < _NEGLIGIBLE_DEVIATION or p_value * compared.sum() > _FALSE_ALARM_RATE:
        return ""
    relation = (
        f"a rank correlation of {correlations[i, j]:.2f}" if max(i, j) < d else "a curved relation"
    )
    return f"its columns are dependent ({names[column[i]]} and {names[column[j]]} have {relation})"
