"""The variance of a design's weighted mean, with one rule for each kind of design.

A rule takes outputs of shape (n, k), of moderate size and centred as `Outputs.centred` leaves them.
It returns numbers, and the notes from which `method` is worded. Replicates of any kind have a rule
of their own, and likelihood ratios are multiplied into the outputs before any rule sees them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .._arrays import Floats, Integers
from ..design import (
    Antithetic,
    Balanced,
    FaureNet,
    Independent,
    Kind,
    Latin,
    OrthogonalArray,
    RankPaired,
    Runs,
    Sample,
    Strata,
    Unknown,
    space_filling_runs,
)
from ..surrogates import Discrete, Effects, fit_additive_model
from . import _wording as wording

# Tuned constants. The coverages are those without them, from examples/benchmarks/guards.py.
# Adopted points that make over twice their due error are irregular, as unequal slices are: 40%.
_TWICE_THEIR_DUE = 4
# Blocks of pairs, and a factor on their spread, for a model that resonates with a net: 52% and 61%.
_BLOCK_COUNTS = (2, 4, 8, 16)
_RESONANCE = 2
# So few pairs that do not cancel cannot size a rarely reached cap, whose interval shrinks 30 times.
_FEW_PAIRS = 5

_ROWS_FOR_A_JUMP = 4096  # for speed: a fit to a million rows takes many seconds, and shows no more
_ROUNDING = 1e-15  # all that is left of a model that is odd about the centre
_SAME = 1e-9  # rounding, as a fraction of the range of the outputs


class MeanError(NamedTuple):
    """A variance and its degrees of freedom for each output, and how they were found."""

    variance: Floats
    dof: Floats
    #: A phrase of `_wording`, and its qualifiers.
    basis: tuple[str, ...]
    #: Whether the rule estimates the variance, and is no conservative bound on it.
    calibrated: bool = False

    def at_least(self, variance: Floats) -> "MeanError":
        return self._replace(variance=np.maximum(self.variance, variance))


def error_of_mean(sample: Sample, y: Floats) -> MeanError:
    """The variance of ``sample.weights @ y``, for each column of `y`."""
    if sample.cells is None:  # for unequal cells, the additive fit can do better
        sample, y = sample.unweighted(y)
    error = rule(sample.kind, sample, y) if sample.replicates is None else _replicates(sample, y)
    return _allowing_for_cancelled_pairs(sample, y, error)


@singledispatch
def rule(kind: Kind, sample: Sample, y: Floats) -> MeanError:
    """The rule for one design of this `kind`."""
    raise NotImplementedError


def sampled_runs(runs: Runs) -> Runs:
    """Those that a plain estimate may use: of adaptive runs, only the space-filling part."""
    if (part := space_filling_runs(runs)) is None:
        raise ValueError(
            "These runs were all chosen adaptively, so they are no sample of the inputs, and their "
            "plain mean and spread estimate nothing. They serve RareEventEstimator, `summarize`, "
            "and the estimators that have a surrogate."
        )
    return part


# Independent points.


@rule.register
def _independent(kind: Independent, sample: Sample, y: Floats) -> MeanError:
    return _as_if_independent(sample, y, wording.INDEPENDENT)._replace(calibrated=True)


@rule.register
def _unknown(kind: Unknown, sample: Sample, y: Floats) -> MeanError:
    return _as_if_independent(sample, y, wording.UNKNOWN)


def _as_if_independent(sample: Sample, y: Floats, basis: str = "") -> MeanError:
    return _from_spread(sample.ratios[:, None] * y, basis)


def _from_spread(observations: Floats, basis: str) -> MeanError:
    n, k = observations.shape
    return MeanError(observations.var(axis=0, ddof=1) / n, np.full(k, n - 1.0), (basis,))


# Strata.


@rule.register
def _strata(kind: Strata, sample: Sample, y: Floats) -> MeanError:
    """McKay, Beckman and Conover's (8.2)."""
    strata, outputs = sample.strata, sample.ratios[:, None] * y
    assert strata is not None
    counts, probabilities = np.bincount(strata), np.bincount(strata, sample.plain_weights)
    means = group_sums(strata, outputs) / counts[:, None]
    dofs = np.maximum(counts - 1, 1)
    squares = group_sums(strata, (outputs - means[strata]) ** 2)
    terms, basis = (
        (probabilities**2 / counts / dofs)[:, None] * squares,
        [wording.strata(len(counts))],
    )
    if (single := counts == 1).any():
        terms = np.vstack(
            [terms, _bounds_from_neighbours(means, single * probabilities, kind.path)]
        )
        dofs = np.append(dofs, np.ones_like(kind.path[1:]))
        basis.append(wording.single_points(single.sum()))
    variance = terms.sum(axis=0)
    # Satterthwaite's degrees of freedom.
    spread = (terms**2 / dofs[:, None]).sum(axis=0)
    dof = np.divide(variance**2, spread, out=np.ones_like(variance), where=spread > 0)
    return _at_least_the_imbalance(sample, y, MeanError(variance, dof, tuple(basis), True))


def _bounds_from_neighbours(means: Floats, single_weights: Floats, path: Integers) -> Floats:
    """A term for each step along `path`; together they bound the variance of the single points.

    On average, a step's squared difference is the variances of both its ends plus the square of
    their true difference. A single point draws half of its due from each of its two steps.
    """
    squared_weights = single_weights[path] ** 2
    squared_weights[1:-1] /= 2
    return (
        np.maximum(squared_weights[:-1], squared_weights[1:])[:, None]
        * np.diff(means[path], axis=0) ** 2
    )


# Latin hypercubes.


@rule.register
def _latin(kind: Latin, sample: Sample, y: Floats) -> MeanError:
    error = _from_additive_fit(sample, y, [_shape(sample)], irregular=kind.irregular)
    return error._replace(calibrated=True)


@rule.register
def _balanced(kind: Balanced, sample: Sample, y: Floats) -> MeanError:
    """The pool's own error is at most about that of as many independent points."""
    error = _from_additive_fit(sample, y, [wording.BALANCED], irregular=True)
    of_pool = y.var(axis=0) / kind.pool * (error.basis[0] != wording.NO_FIT)
    return error._replace(variance=error.variance + of_pool, calibrated=True)


@rule.register
def _orthogonal_array(kind: OrthogonalArray, sample: Sample, y: Floats) -> MeanError:
    """The array removes interactions up to its strength, but inflates those of the next order."""
    inflation = (kind.levels / (kind.levels - 1)) ** min(kind.strength, len(sample.varying))
    basis = [_shape(sample), wording.at_strength(kind.strength)]
    return _from_additive_fit(sample, y, basis, inflation=inflation)


@rule.register
def _net(kind: FaureNet, sample: Sample, y: Floats) -> MeanError:
    """As for an array; Owen's (1997) bound for a net has one factor fewer."""
    order = max(min(kind.strength, len(sample.varying) - 1), 0)
    basis = [wording.NET, wording.at_strength(kind.strength)]
    return _from_additive_fit(sample, y, basis, inflation=(kind.base / (kind.base - 1)) ** order)


@rule.register
def _rank_paired(kind: RankPaired, sample: Sample, y: Floats) -> MeanError:
    return _from_additive_fit(sample, y, [_shape(sample), wording.RANKED], pairing=kind.inflation)


def _shape(sample: Sample) -> str:
    return wording.HYPERCUBE if sample.cells is None else wording.HYPER_RECTANGLE


def _from_additive_fit(
    sample: Sample,
    y: Floats,
    basis: list[str],
    *,
    inflation: float = 1,
    pairing: float = 1,
    irregular: bool = False,
) -> MeanError:
    """Write the output as main effects plus a residual, as in its ANOVA decomposition.

    Stratifying leaves two sources of variance: the residual, as if the points were independent
    (Stein 1987), and each effect's variation within its cells. The second fades faster as n grows,
    but it is all there is for a nearly additive model, and it stays large in the end cells of an
    unbounded input. The residual's part is multiplied by `inflation` and by `pairing`, of which the
    second also applies where there is no fit.
    """
    n, sizes, cells = len(y), np.array(sample.batch_sizes()), sample.cells
    # Columns are paired at random only within each slice or extension.
    factor = pairing * max(float((sizes / n) ** 2 @ (1 / np.maximum(sizes - 1, 1))), 1 / (n - 1))
    alone = sample.only_slice is not None
    if irregular or alone:  # no exact variance in unequal cells
        sample, y = sample.unweighted(y)
    if (fit := fit_additive_model(sample, y)) is None:
        # A Latin hypercube of n points is never worse than n - 1 independent ones (Owen 1997).
        bound = _as_if_independent(sample, y, wording.NO_FIT)
        return bound._replace(variance=bound.variance * n * factor)
    basis += [wording.ADOPTED] * sample.adopted
    basis += [wording.ROUGH_IN_UNEQUAL_CELLS] * (cells is not sample.cells)
    of_effects = fit.model_variance
    if cells is not None and alone:
        of_effects = of_effects + weight_noise(sample.z, y, cells)
    if irregular or sample.adopted:
        # Where points do not fall independently in their cells, that variance has no formula.
        seen = Effects.fitted_to(sample, fit.coefficients).at(sample.z).mean(axis=0) ** 2
        raised = seen > (1 if irregular else _TWICE_THEIR_DUE) * of_effects
        of_effects = np.where(raised, seen, of_effects)
        basis += [wording.AT_LEAST_AS_SEEN] * bool(irregular or raised.any())
    variance = fit.residual_variance * factor * inflation + of_effects
    return MeanError(variance, fit.dof, tuple(basis)).at_least(fit.imbalance_error**2)


def weight_noise(z: Floats, y: Floats, cells: Floats) -> Floats:
    """The variance of the mean of an unstretched slice, from the weights that it happened to draw.

    Each of its cells spans several of the whole's, whose weights differ. No fit can see that where
    the odd one out was not drawn.
    """
    m, n = len(z), cells.shape[1]
    starts = np.arange(m) * n // m
    counts = np.diff(starts, append=n)
    spread = np.zeros(m)
    for column, widths in zip(z.T, cells, strict=True):
        parts = widths / np.add.reduceat(widths, starts).repeat(counts)
        relative_variance = counts * np.add.reduceat(parts**2, starts) - 1
        spread[column.argsort()] += relative_variance.clip(0)
    return spread @ y**2 / m**2


# Antithetic pairs.


@rule.register
def _antithetic(kind: Antithetic, sample: Sample, y: Floats) -> MeanError:
    """Each pair is one observation, and independent pairs bound the error of most models.

    But a net ties some interactions to the mean, and a model that resonates with those can be off
    by more. Its neighbouring interactions then show between the smaller nets that make up the
    design, which for a smooth model agree closely.
    """
    outputs = sample.ratios[:, None] * y
    sums = group_sums(kind.pairs, outputs - outputs.mean(axis=0)) / len(y)
    count, squares = len(sums), sums**2 + (_ROUNDING / len(sums)) ** 2
    variance = np.maximum(count * sums.var(axis=0, ddof=1), _ROUNDING**2)
    for blocks in {min(blocks, count) for blocks in _BLOCK_COUNTS}:
        by_block = group_sums(np.arange(count) * blocks // count, sums)
        variance = np.maximum(variance, _RESONANCE**2 * blocks * by_block.var(axis=0, ddof=1))
    error = MeanError(variance, dof_of_sum(squares), (wording.pairs(count),))
    return _at_least_the_imbalance(sample, y, error)


def _allowing_for_cancelled_pairs(sample: Sample, y: Floats, error: MeanError) -> MeanError:
    """Where all but a few pairs have one mean, those few cannot tell how large others may be."""
    if not isinstance(sample.kind, Antithetic) or len(y) % 2:
        return error
    if not np.allclose((sample.z[::2] + sample.z[1::2])[:, sample.varying], 1):
        return error
    sums = y[::2] + y[1::2]
    exceptions = (abs(sums - np.median(sums, axis=0)) > _SAME).sum(axis=0)
    few = (exceptions > 0) & (exceptions <= min(_FEW_PAIRS, len(sums) // 4))
    bound = few * _as_if_independent(sample, y).variance
    if (bound <= error.variance).all():
        return error
    return error.at_least(bound)._replace(basis=(*error.basis, wording.CANCELLED_PAIRS))


# Replicates of any kind.


def _replicates(sample: Sample, y: Floats) -> MeanError:
    error = spread_of_replicates(sample, sample.weights, y, [np.arange(len(y))])
    return _at_least_the_imbalance(sample, y, error)


def spread_of_replicates(
    sample: Sample, weights: Floats, y: Floats, models: Sequence[Integers]
) -> MeanError:
    """The error of ``weights @ y``, from each replicate's part. `models` lists each one's rows."""
    assert sample.replicates is not None
    parts = group_sums(sample.replicates, weights[:, None] * y)
    error = _from_spread(len(parts) * parts, wording.replicates(len(parts)))
    for rows in models:
        largest = abs(weights[rows]).max() * np.ptp(y[rows], axis=0)
        if (largest**2 > error.variance).any():  # or no jump could matter
            jumps = _one_run(sample.take(rows), weights[rows], y[rows], len(parts))
            error = error.at_least(jumps**2)
    return error._replace(calibrated=True)


def _one_run(sample: Sample, weights: Floats, y: Floats, count: int) -> Floats:
    """What one run on the other side of the largest jump along a continuous input would change.

    Stratified replicates often put equally many runs on each side, and so hide that error. They
    then have `count` or more on each; a gap further out is only a tail.
    """
    largest = np.zeros(y.shape[1])
    for outputs, order in _views_of_a_jump(sample, y):
        steps = _steps(np.take_along_axis(outputs, order, axis=0), count)
        moved = np.minimum(steps, np.ptp(y, axis=0)) * abs(weights[order[count:][: len(steps)]])
        largest = np.maximum(largest, moved.max(axis=0, initial=0))
    return largest


def _views_of_a_jump(sample: Sample, y: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Outputs, and an order of their rows in which a jump would show.

    A slanted jump shows among the sorted outputs, unless other effects fill the gap. A jump along
    one input shows in its partial residuals. Discrete inputs' jumps have a rule of their own.
    """
    continuous = [j for j, steps in enumerate(sample.steps) if steps is None]
    if not continuous:
        return
    rows = np.arange(min(len(y), _ROWS_FOR_A_JUMP))
    part = replace(sample.take(rows), weighting=None)
    if (fit := fit_additive_model(part, y[rows])) is not None:
        effects = Effects.fitted_to(part, fit.coefficients)
        residuals = y[rows] - effects.at(part.z)
        for j in continuous:
            yield residuals + effects.of_column(j, part.z[:, j]), part.z[:, [j]].argsort(axis=0)
        y = y - sum(effects.of_column(j, sample.z[:, j]) for j in effects.discrete)
    yield y, y.argsort(axis=0)


def _steps(outputs: Floats, count: int) -> Floats:
    """By how much each `count` rows in a row lie all above, or all below, the next `count`."""
    if len(outputs) < 2 * count:
        return outputs[:0]
    start = count // 2
    low, high = (
        extreme(outputs, count, axis=0)[start : start + len(outputs) - count + 1]
        for extreme in (minimum_filter1d, maximum_filter1d)
    )
    return np.asarray(np.maximum(low[count:] - high[:-count], low[:-count] - high[count:]))


# What several rules share.


def _at_least_the_imbalance(sample: Sample, y: Floats, error: MeanError) -> MeanError:
    """Raise `error` to what the imbalance of the discrete inputs' categories is seen to cause.

    A stratified design gives each category one of two or three counts. The error from that is
    lumpy, and often the same in every replicate, so a spread can miss it. But the true
    probabilities are known, so it can be read off the fitted effects.
    """
    if sample.only_slice is not None:  # it has fewer points than there are cells
        sample, y = sample.unweighted(y)
    fit = fit_additive_model(sample, y) if is_unbalanced(sample) else None
    return error if fit is None else error.at_least(fit.imbalance_error**2)


def is_unbalanced(sample: Sample) -> bool:
    """Whether the weight of any category differs from its probability."""
    return any(
        abs(discrete.imbalance(sample.z[:, j], sample.plain_weights)).max() > 1e-12
        for j, discrete in Discrete.columns(sample).items()
    )


def group_sums(labels: Integers, values: Floats) -> Floats:
    """The sum of the rows of `values` for each label from 0 up."""
    return np.column_stack([np.bincount(labels, column) for column in values.T])


def dof_of_sum(squares: Floats) -> Floats:
    """Satterthwaite's degrees of freedom for the sum of each column of positive `squares`.

    They are few where a few runs hold most of the spread.
    """
    count = len(squares)
    unevenness = ((squares / squares.sum(axis=0)) ** 2).sum(axis=0) - 1 / count
    return np.asarray(2 / np.maximum(unevenness, 2 / (count - 1)))


def dof_of_squares(sample: Sample, y: Floats) -> Floats:
    """`dof_of_sum` for the weighted squares of `y`."""
    return dof_of_sum((sample.weights[:, None] * y) ** 2 + 1e-150)
