"""The variance of a design's weighted mean, with one rule for each kind of design.

A rule takes outputs of shape (n, k), of moderate size and centred as `centre` leaves them.
Replicates of any kind share one rule. docs/explanation/error-bars.md explains the rules.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .._arrays import Flags, Floats, Integers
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
from ..surrogates import AdditiveEffects, DiscreteInput, fit_additive_model

# Tuned constants. The figures are from examples/benchmarks/guards.py.
# Imported points count as uneven if their squared error on the fitted effects is over this many
# times that of a Latin hypercube. Without this test, unequal slices have a coverage of 40%.
_UNEVEN_VARIANCE_RATIO = 4
# The numbers of blocks into which antithetic pairs are divided, and a factor on the blocks' spread.
# Without them, a periodic model on a net has a coverage of 52% and of 61%.
_BLOCK_COUNTS = (2, 4, 8, 16)
_BLOCK_SPREAD_FACTOR = 2
# If all pairs but so many cancel, they cannot show how large the exceptions may be. Without this
# test, the interval of a sum that seldom reaches its cap is 30 times shorter.
_FEW_PAIRS = 5

#: A limit on time: the rows of the fit that looks for jumps. A million would take many seconds.
_ROWS_FOR_A_JUMP = 4096
#: Rounding errors, as fractions of the range of the outputs: of a mean, and of the sum of a pair.
_MEAN_ROUNDING, _PAIR_ROUNDING = 1e-15, 1e-9

_USE_REPLICATES = "replicates give a calibrated error bar"
_AS_IF_INDEPENDENT = "the spread of the points, as if they were independent"
_NO_FIT = (
    f"{_AS_IF_INDEPENDENT} (conservative: too few runs for an additive fit to this many inputs)"
)
ROUGH_IN_UNEQUAL_CELLS = f" (usually conservative for slices in unequal cells; {_USE_REPLICATES})"
AT_LEAST_AS_OBSERVED = ", with at least the error that these points make on the fitted effects"


def checked_space_filling_runs(runs: Runs) -> Runs:
    """Return the runs that a plain estimate may use: of adaptive runs, the space-filling part."""
    if (part := space_filling_runs(runs)) is None:
        raise ValueError(
            "These runs were all chosen adaptively, so they are no sample of the inputs, and their "
            "plain mean and spread estimate nothing. They serve RareEventEstimator, `summarize`, "
            "and the estimators that have a surrogate."
        )
    return part


def output_matrix(runs: Runs) -> Floats:
    return runs.y.reshape(len(runs), -1)


class Centred(NamedTuple):
    """The weighted mean of each output, and the deviations of the runs in units of `scale`."""

    mean: Floats
    deviations: Floats
    scale: Floats
    is_constant: Flags


def centre(sample: Sample, y: Floats, y_anchor: Floats | None = None) -> Centred:
    """Centre `y` on the output at the anchor, or else on its mean with normalised weights."""
    # Shifted and scaled, outputs such as 1e9 + noise or 1e-200 lose nothing when squared.
    origin = y[0] if y_anchor is None else y_anchor.ravel()
    deviations = y - origin
    scale = np.abs(deviations).max(axis=0)
    deviations /= np.where(scale > 0, scale, 1)
    mean = sample.weights @ deviations
    if y_anchor is None:
        total_weight = sample.weights.sum()
        mean /= total_weight
        deviations = (deviations - mean) / total_weight
    return Centred(origin + scale * mean, deviations, scale, (y == y[0]).all(axis=0))


class MeanError(NamedTuple):
    """The variance of each output's mean, and the degrees of freedom of that variance."""

    variance: Floats
    dof: Floats
    #: The phrase that follows "error from" in a printed estimate.
    basis: str
    #: Whether the rule estimates the variance, and is not just a conservative bound on it.
    calibrated: bool = False

    def at_least(self, variance: Floats) -> "MeanError":
        return self._replace(variance=np.maximum(self.variance, variance))


def error_of_mean(sample: Sample, y: Floats) -> MeanError:
    """Return the variance of ``sample.weights @ y``, for each column of `y`."""
    # Likelihood ratios are multiplied into `y`, except for unequal cells, where the fit uses them.
    if sample.cells is None:
        sample, y = sample.unweighted(y)
    if sample.replicates is None:
        error = rule(sample.kind, sample, y)
    else:
        error = spread_of_replicates(sample, sample.weights, y, [np.arange(len(y))])
        error = _allow_for_imbalance(sample, y, error)
    return _allow_for_cancelled_pairs(sample, y, error)


@singledispatch
def rule(kind: Kind, sample: Sample, y: Floats) -> MeanError:
    """Apply the rule for a single design of this `kind`."""
    raise NotImplementedError


@rule.register
def _independent(kind: Independent, sample: Sample, y: Floats) -> MeanError:
    error = _from_spread(sample.ratios[:, None] * y, "the spread of independent points")
    return error._replace(calibrated=True)


@rule.register
def _unknown(kind: Unknown, sample: Sample, y: Floats) -> MeanError:
    basis = f"{_AS_IF_INDEPENDENT} (conservative for evenly spread points; {_USE_REPLICATES})"
    return _from_spread(sample.ratios[:, None] * y, basis)


def _from_spread(observations: Floats, basis: str = "") -> MeanError:
    n, k = observations.shape
    return MeanError(observations.var(axis=0, ddof=1) / n, np.full(k, n - 1.0), basis)


@rule.register
def _strata(kind: Strata, sample: Sample, y: Floats) -> MeanError:
    """Sum p² s² / m over the strata, which have the probability p, the variance s² and m runs.

    This is equation (8.2) of McKay, Beckman and Conover (1979).
    """
    strata, outputs = sample.strata, sample.ratios[:, None] * y
    assert strata is not None
    counts, probabilities = np.bincount(strata), np.bincount(strata, sample.plain_weights)
    means = group_sums(strata, outputs) / counts[:, None]
    dofs = np.maximum(counts - 1, 1)
    squares = group_sums(strata, (outputs - means[strata]) ** 2)
    terms = (probabilities**2 / counts / dofs)[:, None] * squares
    basis = f"the spread within {len(counts)} strata"
    if (is_single := counts == 1).any():
        # A stratum with one run shows no spread, so it is compared with its neighbours on a path
        # through all strata. On average, the squared difference of two means is at least the sum
        # of their variances. An inner stratum has two neighbours, and takes half from each.
        factors = (is_single * probabilities)[kind.path] ** 2
        factors[1:-1] /= 2
        differences = np.diff(means[kind.path], axis=0)
        terms = np.vstack([terms, np.maximum(factors[:-1], factors[1:])[:, None] * differences**2])
        dofs = np.append(dofs, np.ones(len(differences)))
        basis += f", with the {is_single.sum()} that hold one point each compared with their "
        basis += "neighbours (conservative)"
    variance = terms.sum(axis=0)
    # These are Satterthwaite's degrees of freedom.
    denominator = (terms**2 / dofs[:, None]).sum(axis=0)
    dof = np.divide(variance**2, denominator, out=np.ones_like(variance), where=denominator > 0)
    return _allow_for_imbalance(sample, y, MeanError(variance, dof, basis, calibrated=True))


# Latin hypercubes.


@rule.register
def _latin(kind: Latin, sample: Sample, y: Floats) -> MeanError:
    error = _from_additive_fit(sample, y, _latin_basis(sample), irregular=kind.irregular)
    return error._replace(calibrated=True)


@rule.register
def _balanced(kind: Balanced, sample: Sample, y: Floats) -> MeanError:
    """Add the error of the pool that the points came from, as if its points were independent."""
    basis = "an additive fit to one constrained design"
    error = _from_additive_fit(sample, y, basis, irregular=True)
    pool_variance = 0 if error.basis == _NO_FIT else y.var(axis=0) / kind.pool
    return error._replace(variance=error.variance + pool_variance, calibrated=True)


@rule.register
def _orthogonal_array(kind: OrthogonalArray, sample: Sample, y: Floats) -> MeanError:
    """Inflate the residual: an array removes low-order interactions, but raises the next order."""
    inflation = (kind.levels / (kind.levels - 1)) ** min(kind.strength, len(sample.varying))
    remark = f" (usually conservative at strength {kind.strength}; {_USE_REPLICATES})"
    return _from_additive_fit(sample, y, _latin_basis(sample) + remark, inflation=inflation)


@rule.register
def _net(kind: FaureNet, sample: Sample, y: Floats) -> MeanError:
    """Inflate the residual by Owen's (1997) bound, which has one factor fewer than an array's."""
    order = max(min(kind.strength, len(sample.varying) - 1), 0)
    inflation = (kind.base / (kind.base - 1)) ** order
    remark = f" (usually conservative at strength {kind.strength}; {_USE_REPLICATES})"
    return _from_additive_fit(sample, y, "an additive fit to one net" + remark, inflation=inflation)


@rule.register
def _rank_paired(kind: RankPaired, sample: Sample, y: Floats) -> MeanError:
    remark = f" (usually conservative for columns paired by ranks; {_USE_REPLICATES})"
    return _from_additive_fit(sample, y, _latin_basis(sample) + remark, pairing=kind.inflation)


def _latin_basis(sample: Sample) -> str:
    shape = "hypercube" if sample.cells is None else "hyper-rectangle"
    return f"an additive fit to one Latin {shape}"


def _from_additive_fit(
    sample: Sample,
    y: Floats,
    basis: str,
    *,
    inflation: float = 1,
    pairing: float = 1,
    irregular: bool = False,
) -> MeanError:
    """Write the output as main effects plus a residual, and add up the variance from both.

    The residual counts as if the points were independent (Stein 1987), and each effect only by its
    variation within its cells. The second part fades faster as n grows, but it is all there is for
    a nearly additive model, and it stays large in the end cells of an unbounded input.

    The residual's part is multiplied by `inflation` and by `pairing`, of which the second also
    applies where there is no fit. `irregular` points do not fall independently in their cells.
    """
    n, batch_sizes, cells = len(y), np.array(sample.batch_sizes()), sample.cells
    # Columns are paired at random only within a slice or an extension. Such a batch of m runs adds
    # (m / n)² / (m - 1) times the residual variance to the variance of the mean.
    by_batches = float((batch_sizes / n) ** 2 @ (1 / np.maximum(batch_sizes - 1, 1)))
    residual_factor = pairing * max(by_batches, 1 / (n - 1))
    is_one_slice = sample.slice_index is not None
    if irregular or is_one_slice:  # these have no exact variance in unequal cells
        sample, y = sample.unweighted(y)
    if (fit := fit_additive_model(sample, y)) is None:
        # A Latin hypercube of n points is never worse than n - 1 independent ones (Owen 1997).
        independent = _from_spread(sample.ratios[:, None] * y, _NO_FIT)
        return independent._replace(variance=independent.variance * n * residual_factor)
    if sample.adopted:
        basis += ", assuming that its columns were paired at random"
    if cells is not sample.cells:
        basis += ROUGH_IN_UNEQUAL_CELLS
    effect_variance = fit.model_variance
    if cells is not None and is_one_slice:
        effect_variance = effect_variance + variance_from_weights(sample.z, y, cells)
    if irregular or sample.adopted:
        # No formula holds for uneven points. But the fitted effects have the true mean zero, so
        # their mean over the points is the error that these points make on them.
        observed = (
            AdditiveEffects.from_coefficients(sample, fit.coefficients).at(sample.z).mean(axis=0)
            ** 2
        )
        is_uneven = observed > (1 if irregular else _UNEVEN_VARIANCE_RATIO) * effect_variance
        effect_variance = np.where(is_uneven, observed, effect_variance)
        if irregular or is_uneven.any():
            basis += AT_LEAST_AS_OBSERVED
    variance = fit.residual_variance * residual_factor * inflation + effect_variance
    return MeanError(variance, fit.dof, basis).at_least(fit.imbalance_error**2)


def variance_from_weights(z: Floats, y: Floats, cells: Floats) -> Floats:
    """Return the variance that random weights add to the mean of one slice, in unequal `cells`.

    Each cell of the slice spans several of the whole design's, whose weights differ. A fit cannot
    see that variation, since only one of them was drawn.
    """
    m, n = len(z), cells.shape[1]
    starts = np.arange(m) * n // m
    counts = np.diff(starts, append=n)
    relative_variances = np.zeros(m)
    for column, widths in zip(z.T, cells, strict=True):
        shares = widths / np.add.reduceat(widths, starts).repeat(counts)
        by_cell = counts * np.add.reduceat(shares**2, starts) - 1
        relative_variances[column.argsort()] += by_cell.clip(0)
    return relative_variances @ y**2 / m**2


# Antithetic pairs.


@rule.register
def _antithetic(kind: Antithetic, sample: Sample, y: Floats) -> MeanError:
    """Take each pair as one independent observation, which bounds the error of most models.

    But a net confounds some interactions with the mean, and a model that has those can be off by
    more. Related interactions then show as differences between blocks of consecutive pairs, which
    are smaller nets, and which agree closely for a smooth model.
    """
    outputs = sample.ratios[:, None] * y
    pair_sums = group_sums(kind.pairs, outputs - outputs.mean(axis=0)) / len(y)
    count = len(pair_sums)
    variance = np.maximum(count * pair_sums.var(axis=0, ddof=1), _MEAN_ROUNDING**2)
    for blocks in {min(blocks, count) for blocks in _BLOCK_COUNTS}:
        spread = group_sums(np.arange(count) * blocks // count, pair_sums).var(axis=0, ddof=1)
        variance = np.maximum(variance, _BLOCK_SPREAD_FACTOR**2 * blocks * spread)
    dof = dof_of_sum(pair_sums**2 + (_MEAN_ROUNDING / count) ** 2)
    basis = f"the spread of {count} antithetic pairs and of blocks of them"
    error = MeanError(variance, dof, f"{basis} (conservative; {_USE_REPLICATES})")
    return _allow_for_imbalance(sample, y, error)


def _allow_for_cancelled_pairs(sample: Sample, y: Floats, error: MeanError) -> MeanError:
    """Raise `error` to that of independent points where all but a few pairs have the same sum."""
    if not isinstance(sample.kind, Antithetic) or len(y) % 2:
        return error
    if not np.allclose((sample.z[::2] + sample.z[1::2])[:, sample.varying], 1):
        return error
    pair_sums = y[::2] + y[1::2]
    exceptions = (abs(pair_sums - np.median(pair_sums, axis=0)) > _PAIR_ROUNDING).sum(axis=0)
    has_few = (exceptions > 0) & (exceptions <= min(_FEW_PAIRS, len(pair_sums) // 4))
    floor = has_few * _from_spread(sample.ratios[:, None] * y).variance
    if (floor <= error.variance).all():
        return error
    remark = "; but nearly all antithetic pairs cancel, so it is raised to that of independent"
    return error.at_least(floor)._replace(basis=f"{error.basis}{remark} points")


# Replicates of any kind.


def spread_of_replicates(
    sample: Sample, weights: Floats, y: Floats, rows_by_model: Sequence[Integers]
) -> MeanError:
    """Return the error of ``weights @ y``, from the spread of the replicates' parts of it.

    Stratified replicates often put equally many runs on each side of a jump in the output, which
    hides that error. So the error is at least what one run on the other side would change.
    """
    assert sample.replicates is not None
    parts = group_sums(sample.replicates, weights[:, None] * y)
    count = len(parts)
    error = _from_spread(count * parts, f"the spread of {count} replicates")
    for rows in rows_by_model:
        run_weights, output_range = abs(weights[rows]), np.ptp(y[rows], axis=0)
        if not ((run_weights.max() * output_range) ** 2 > error.variance).any():
            continue  # no jump could matter
        for outputs, order in _orders_that_show_jumps(sample.take(rows), y[rows]):
            # A hidden jump has a run of every replicate on each side. Other gaps are only tails.
            jumps = _jump_heights(np.take_along_axis(outputs, order, axis=0), count)
            changes = np.minimum(jumps, output_range) * run_weights[order[count:][: len(jumps)]]
            error = error.at_least(changes.max(axis=0, initial=0) ** 2)
    return error._replace(calibrated=True)


def _orders_that_show_jumps(sample: Sample, y: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Yield outputs, and an order of their rows in which a jump would show.

    A jump along one input shows in its partial residuals. A slanted jump shows among the sorted
    outputs, unless other effects fill the gap. Discrete inputs are left to `_allow_for_imbalance`.
    """
    continuous = [j for j, steps in enumerate(sample.steps) if steps is None]
    if not continuous:
        return
    rows = np.arange(min(len(y), _ROWS_FOR_A_JUMP))
    part = replace(sample.take(rows), weighting=None)
    if (fit := fit_additive_model(part, y[rows])) is not None:
        effects = AdditiveEffects.from_coefficients(part, fit.coefficients)
        residuals = y[rows] - effects.at(part.z)
        for j in continuous:
            yield residuals + effects.column_effect(j, part.z[:, j]), part.z[:, [j]].argsort(axis=0)
        y = y - sum(effects.column_effect(j, sample.z[:, j]) for j in effects.discrete)
    yield y, y.argsort(axis=0)


def _jump_heights(outputs: Floats, window: int) -> Floats:
    """Return by how much each `window` consecutive rows lie all above or below the next as many."""
    if len(outputs) < 2 * window:
        return outputs[:0]
    whole_windows = slice(window // 2, window // 2 + len(outputs) - window + 1)
    low = minimum_filter1d(outputs, window, axis=0)[whole_windows]
    high = maximum_filter1d(outputs, window, axis=0)[whole_windows]
    return np.maximum(low[window:] - high[:-window], low[:-window] - high[window:])


# What several rules share.


def _allow_for_imbalance(sample: Sample, y: Floats, error: MeanError) -> MeanError:
    """Raise `error` to that which the imbalance of the discrete inputs' categories causes.

    A stratified design gives each category one of two or three counts. The resulting error is
    often the same in every replicate, so a spread can miss it. But the true probabilities are
    known, so it can be computed from the fitted effects.
    """
    if sample.slice_index is not None:  # it has fewer points than there are cells
        sample, y = sample.unweighted(y)
    fit = fit_additive_model(sample, y) if is_unbalanced(sample) else None
    return error if fit is None else error.at_least(fit.imbalance_error**2)


def is_unbalanced(sample: Sample) -> bool:
    """Return whether the weight of any category differs from its probability."""
    return any(
        abs(discrete.imbalance(sample.z[:, j], sample.plain_weights)).max() > 1e-12
        for j, discrete in DiscreteInput.columns(sample).items()
    )


def group_sums(labels: Integers, values: Floats) -> Floats:
    """Return the sum of the rows of `values` for each label from 0 up."""
    return np.column_stack([np.bincount(labels, column) for column in values.T])


def dof_of_sum(squares: Floats) -> Floats:
    """Return Satterthwaite's degrees of freedom for the sum of each column of positive `squares`.

    That is 2 over the sum's squared coefficient of variation, so it is small if few rows dominate.
    """
    count = len(squares)
    squared_variation = ((squares / squares.sum(axis=0)) ** 2).sum(axis=0) - 1 / count
    return 2 / np.maximum(squared_variation, 2 / (count - 1))
