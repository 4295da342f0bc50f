"""Tests of points that were made elsewhere: which kind they are, and whether they fit the inputs.

Tests of several columns or pairs multiply each p-value by their number (Bonferroni's bound).
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri, stdtr

from .._arrays import Floats, Integers, Values
from .._checks import listing
from .._exceptions import BiasWarning, warn
from .._unit_cube import cells_by_column
from ..inputs import Transform
from ..metrics import is_latin
from ._kinds import Antithetic, Bias, Latin, Net, ObservedBias, OrthogonalArray, SobolNet, Unknown
from ._sample import Sample

# The level of the tests. It is so low that even a study of many repeats sees no false alarm.
_FALSE_ALARM_RATE = 1e-5
# A smaller deviation is significant among very many points, but optimising or rounding leaves it.
_NEGLIGIBLE_DEVIATION = 0.05
_MIN_ROWS_FOR_SQUARES = 50  # with fewer, correlations of squares are far from Student's t
_MIN_ROWS_FOR_NET = 8  # any four Latin points pass for a net
_MIN_ROWS_FOR_PAIRS = 4
_PAIR_TOLERANCE = 2e-6  # enough for single precision, or for six digits in a text file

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


def adopted_sample(z: Floats, names: tuple[str, ...], transform: Transform) -> Sample:
    """Return the sample of `z`, and warn if its columns are plainly not independent and uniform."""
    sample = _recognised_sample(z, names, transform)
    nonuniformity = _describe_nonuniformity(sample)
    dependence = _describe_dependence(sample, sample.varying)
    findings, sentences = list(filter(None, [nonuniformity, dependence])), []
    if findings:
        sentences.append(f"Estimates from this design will be biased: {'; '.join(findings)}.")
    if nonuniformity:
        sentences.append(_ADVICE_ON_UNITS)
    if dependence and not transform.blocks:
        sentences.append(_ADVICE_ON_COPULA)
    # Only a Latin `z` confirms that the copula that was taken off is the one that the points had.
    if transform.blocks and (findings or not sample.kind.is_latin):
        sentences.append(_ADVICE_ON_COUPLING)
    if sentences:
        warn(" ".join(sentences), BiasWarning)
    return replace(sample, biases=(*sample.biases, *map(ObservedBias, findings)))


def adopted_sample_with_inputs(
    z: Floats, u: Floats, transform: Transform, uncertain_columns: Sequence[int] = ()
) -> Sample:
    """Return the sample of `z`, and warn if the points plainly do not follow the stated inputs.

    The marginals are tested on `u`. The dependence is tested on `z`, except in constrained columns
    and in the `uncertain_columns`, whose ``z`` the data do not determine.
    """
    sample = _recognised_sample(z, transform.names, transform)
    constrained = () if transform.region is None else transform.region.columns
    testable = [j for j in sample.varying if j not in (*uncertain_columns, *constrained)]
    u, nonuniform = u.copy(), transform.nonuniform_columns
    u[:, nonuniform] = z[:, nonuniform]  # these are uniform only in `z`
    if names := _nonuniform_inputs(u, sample, sample.varying):
        finding = f"the values of {listing(names)} do not follow the stated distribution"
    elif finding := _describe_dependence(sample, testable):
        if not np.array_equal(u, z):
            finding = f"even with the stated copula taken off, {finding}"
    elif names := _nonuniform_inputs(z, sample, testable):
        finding = f"the values of {listing(names)} do not have the stated dependence"
    else:
        return sample
    warn(f"Estimates from these runs will be biased: {finding}. {_ADVICE_ON_INPUTS}", BiasWarning)
    return replace(sample, biases=(*sample.biases, ObservedBias(finding)))


def unknown_sample(z: Floats, names: tuple[str, ...], steps: tuple[Floats | None, ...]) -> Sample:
    """Return an equally weighted sample of adopted points, of the kind `Unknown`."""
    weights = np.ones(len(z)) / len(z)
    return Sample(z=z, weights=weights, names=names, steps=steps, kind=Unknown(), adopted=True)


def _recognised_sample(z: Floats, names: tuple[str, ...], transform: Transform) -> Sample:
    """Return the sample of `z`, with the kind and the bias that its varying columns show."""
    sample = unknown_sample(z, names, transform.steps())
    sample = replace(sample, constrained=transform.region is not None)
    points = z[:, sample.varying] if sample.varying else z
    latin = is_latin(points)
    if points.size and all(map(_is_evenly_spaced, points.T)):
        sample = replace(sample, biases=(Bias.EVENLY_SPACED,))
    elif (pairs := antithetic_pairs(points)) is not None:
        return replace(sample, kind=Antithetic(pairs=pairs, latin=latin))
    # An orthogonal array needs its own error bar only if there are more inputs than its strength.
    return (
        replace(sample, kind=recognise_orthogonal_array(points, points.shape[1] - 1))
        if latin
        else sample
    )


def recognise_orthogonal_array(z: Floats, max_strength: int) -> Latin:
    """Return the kind of Latin points: an `OrthogonalArray` up to `max_strength`, or `Latin`.

    In an orthogonal array with q levels, every `strength` columns put the same number of points,
    its index, in each of the ``q**strength`` cells of their grid.
    """
    n, d = z.shape
    for strength, index in ((3, 1), (2, 1), (2, 2)):
        q = round((n / index) ** (1 / strength))
        if strength <= max_strength and q > 1 and index * q**strength == n:
            levels = np.minimum(z * q, q - 1).astype(np.int64)
            subsets = itertools.combinations(range(d), strength)
            cells = (levels[:, columns] @ q ** np.arange(strength) for columns in subsets)
            if all(np.bincount(cell).max() == index for cell in cells):
                return OrthogonalArray(strength=strength, levels=q)
    return Latin()


def recognise_sobol_net(z: Floats) -> Unknown:
    """Recognise the points of a digital net in base 2, such as Sobol's, in their original order.

    They are Latin, and the bits of their cell numbers are an affine function, modulo 2, of the bits
    of their row numbers. Without the shift, row h + i is thus row h XOR row i, for h = 2^k > i.
    """
    n = len(z)
    if n < _MIN_ROWS_FOR_NET or n.bit_count() > 1 or not z.size or not is_latin(z):
        return Unknown()
    cells = cells_by_column(z, n)
    bits = cells ^ cells[:, :1]
    powers = (1 << k for k in range(n.bit_length() - 1))
    is_linear = all((bits[:, h : 2 * h] == bits[:, :h] ^ bits[:, [h]]).all() for h in powers)
    return SobolNet() if is_linear else Unknown()


def antithetic_pairs(z: Floats) -> Integers | None:
    """Return the number of each row's pair, if most rows have a partner at ``1 - z``."""
    n, d = z.shape
    if n < _MIN_ROWS_FOR_PAIRS or d == 0:
        return None
    tolerance = min(_PAIR_TOLERANCE, (0.01 / n) ** (1 / d) / 2)  # so that few match by chance
    # Trying about eight points on the first column spares most designs the cost of the tree.
    probes = z[:: max(n // 8, 1), 0]
    if not any((abs(z[:, 0] + probe - 1) <= tolerance).any() for probe in probes):
        return None
    _, partners = KDTree(z).query(1 - z, p=np.inf, distance_upper_bound=tolerance)  # n for none
    if 2 * (partners < n).sum() <= n:
        return None
    return np.unique(np.minimum(partners, np.arange(n)), return_inverse=True)[1]


def _is_evenly_spaced(column: Floats) -> bool:
    """Return whether `column` takes equidistant values, as in a centred hypercube or a grid."""
    values = np.unique(column.round(9))  # a copula's round trip blurs the last digits
    if len(values) < 3:
        return np.allclose(values * len(values) % 1, 0.5)
    # With many values, chance cannot imitate even a rough spacing, as a text file would leave it.
    tolerance = 1e-4 if len(values) < 10 else 0.1
    gaps = np.diff(values)
    return bool(np.ptp(gaps) < tolerance * gaps.mean())


def _describe_nonuniformity(sample: Sample) -> str:
    """Return a clause on the columns that are plainly not uniform on (0, 1), or an empty string."""
    z, names, varying = sample.z, sample.names, sample.varying
    if len(z) < 2 or not varying:
        return ""
    p_values = np.array([_uniformity_p_value(z[:, j], sample.steps[j]) for j in varying])
    combined = stats.chi2.sf(-2 * np.log(p_values).sum(), 2 * len(varying))  # Fisher's method
    if min(p_values.min() * len(varying), combined) > _FALSE_ALARM_RATE:
        return ""
    worst = np.compress(p_values <= max(p_values.min(), 0.01), varying)
    spans = [f"{names[j]} from {z[:, j].min():.2g} to {z[:, j].max():.2g}" for j in worst]
    return f"its points cover little of the unit cube, or cover it unevenly ({listing(spans)})"


def _nonuniform_inputs(u: Floats, sample: Sample, columns: Sequence[int]) -> list[str]:
    """Return the names of those `columns` of `u` that fail any of four tests of uniformity."""
    n, names = len(u), []
    for j in columns if n > 1 else ():
        p_values = [_uniformity_p_value(u[:, j], sample.steps[j]), _ties_p_value(u[:, j])]
        # Normal scores show a wrong mean (a z-test) or a wrong spread (a chi-squared test) best.
        scores = ndtri(u[:, j].clip(0.25 / n, 1 - 0.25 / n))  # a grid may touch the bounds
        shift, mean_square = abs(scores.mean()), (scores**2).mean()
        if shift > _NEGLIGIBLE_DEVIATION:
            p_values.append(2 * ndtr(-shift * np.sqrt(n)))
        if abs(mean_square - 1) > 2 * _NEGLIGIBLE_DEVIATION:
            statistic = n * mean_square
            p_values.append(2 * min(stats.chi2.cdf(statistic, n), stats.chi2.sf(statistic, n)))
        if min(p_values) * len(columns) < _FALSE_ALARM_RATE:
            names.append(sample.names[j])
    return names


def _ties_p_value(column: Floats) -> float:
    """Test whether one value is far commoner than the next, as when inputs vary one at a time.

    Grids and rounding pass, since they repeat many values about equally often.
    """
    counts = np.unique(column, return_counts=True)[1]
    second_count, largest_count = np.sort(np.append(0, counts))[-2:]
    return float(0.5**largest_count if largest_count > 3 * second_count else 1)


def _uniformity_p_value(column: Floats, steps: Floats | None) -> float:
    """Return a bound on the p-value of Kolmogorov's distance, or of a narrow range.

    Ties count in favour of uniformity. For a discrete input, the distribution function is compared
    only at its `steps`.
    """
    n, values = len(column), np.sort(column)
    if steps is None:
        below, up_to = (np.searchsorted(values, values, side) / n for side in ("left", "right"))
        distance = max((below - values).max(), (values - up_to).max())
        span = values[-1] - values[0]
        if values[0] == values[1]:  # a grid leaves one spacing uncovered, half at each end
            span += np.diff(values).max()
    else:
        distance, span = abs(np.searchsorted(values, steps) / n - steps).max(), 1
    # The Dvoretzky-Kiefer-Wolfowitz inequality, and a bound on the range of n uniform values.
    p_of_distance = 2 * np.exp(-2 * n * distance**2) if distance > _NEGLIGIBLE_DEVIATION else 1
    p_of_span = n * span ** (n - 1) if span < 1 - 2 * _NEGLIGIBLE_DEVIATION else 1
    return float(np.clip(2 * min(p_of_distance, p_of_span), 1e-300, 1))


def _describe_dependence(sample: Sample, columns: list[int]) -> str:
    """Return a clause on the most plainly dependent pair of these `columns`, or an empty string.

    Ranks are correlated, and so are their centred squares, to find dependence that is not monotone.
    Latin points are spared the squares, since optimising correlates those. Sobol' points are spared
    the whole test: in many dimensions they have dependent pairs of columns, and yet no bias.
    """
    z, n, d = sample.z[:, columns], len(sample), len(columns)
    effective_n = n if sample.kind.pairs is None else n // 2
    if effective_n < 4 or d < 2:
        return ""
    power_of_two = 1 << (n.bit_length() - 1)  # the longest start of Sobol' points that is a net
    if isinstance(recognise_sobol_net(z[:power_of_two]), Net):
        return ""
    scores = stats.rankdata(z, axis=0) - (n + 1) / 2
    if effective_n >= _MIN_ROWS_FOR_SQUARES and not sample.kind.is_latin:
        scores = np.hstack([scores, scores**2])
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    score_columns = np.resize(columns, scores.shape[1])
    is_compared = score_columns[:, None] < score_columns
    correlations = scores.T @ scores * is_compared
    i, j = np.unravel_index(abs(correlations).argmax(), correlations.shape)
    r = min(abs(correlations[i, j]), 1 - 1e-12)
    # Student's t gives a perfect order of a few ranks no chance. So the p-value is at least that of
    # the normal approximation, with z times 1.4. Then under 11 rows never count as dependent.
    p_value = max(
        student_p_value(r, effective_n - 2), 2 * ndtr(-1.4 * r * np.sqrt(effective_n - 1))
    )
    if r < _NEGLIGIBLE_DEVIATION or p_value * is_compared.sum() > _FALSE_ALARM_RATE:
        return ""
    pair = f"{sample.names[score_columns[i]]} and {sample.names[score_columns[j]]}"
    relation = f"a rank correlation of {correlations[i, j]:.2f}"
    if max(i, j) >= d:  # one of the scores is a square
        relation = "a curved relation"
    return f"its columns are dependent ({pair} have {relation})"


def student_p_value(r: Any, dof: int) -> Any:
    """Return the two-sided p-value of a correlation of absolute value `r`, by Student's t."""
    return 2 * stdtr(dof, -r * np.sqrt(dof / (1 - r**2)))


def repeated_points(columns: Sequence[Values]) -> Integers | None:
    """Return the number of each row's point, if points repeat, as in runs with several seeds.

    Inputs with few categories repeat by chance, and such rows are draws like any others. So the
    pairs of equal rows must be over three times as many as independent columns would give.
    """
    n, tie_probability = len(columns[0]), 1.0
    points = np.zeros(n, dtype=np.int64)
    for column in columns:
        codes, counts = codes_and_counts(column)
        if len(counts) == n:
            return None
        tie_probability *= _count_tied_pairs(counts) / (n * (n - 1) / 2)
        points = np.unique(points * len(counts) + codes, return_inverse=True)[1]
    expected = tie_probability * n * (n - 1) / 2
    return points if _count_tied_pairs(np.bincount(points)) > 3 * (expected + 1) else None


def _count_tied_pairs(counts: Integers) -> float:
    return float((counts * (counts - 1.0)).sum() / 2)


def codes_and_counts(column: Values) -> tuple[Integers, Integers]:
    """Return each row's index among the sorted distinct values, and the count of each value."""
    sortable = column.astype(str) if column.dtype == object else column
    return np.unique(sortable, return_inverse=True, return_counts=True)[1:]
