"""What each input contributes to the output on its own."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, ReadOnlyArrays, Values
from .._checks import brief, listing, suggestion
from .._exceptions import BiasWarning, ErrorBarWarning, warn
from .._tables import ShownAsTables, Table, labelled_frame, tables_by_output
from .._threads import one_blas_thread
from ..design import (
    Design,
    RankPaired,
    Runs,
    Sample,
    batch_of,
    check_finite_outputs,
    check_runs,
    column_names,
    has_output_names,
    observed_blocks,
    output_columns,
    sample_of,
    select_outputs,
)
from ..surrogates import (
    AdditiveEffects,
    DiscreteInput,
    fewest_runs_for_a_fit,
    fit_additive_model,
    polynomials_with_tails,
)
from . import _wording as wording
from ._estimate import t_quantile
from ._failure_codes import warn_of_failure_codes
from ._sensitivity import Independence, assumed_independence
from ._unseen import undrawn_note
from ._variance_rules import (
    centre,
    checked_space_filling_runs,
    dof_of_sum,
    group_sums,
    output_matrix,
)

if TYPE_CHECKING:
    import pandas as pd

# Unordered categories with this many runs each get separate means, by so many passes of
# backfitting. Without either constant, test_many_levels_in_no_order fails.
_RUNS_PER_CATEGORY, _BACKFITTING_PASSES = 4, 4
# Errors are widened as Student's quantile at this level is. At 0.95, two errors held the index of
# a product of skewed inputs in only 83% of repeats; see test_errors_count_the_end_cells_*.
_WIDENING_LEVEL = 0.999


class Curve(NamedTuple):
    """An input's effect at each run, in the order of rising `z`."""

    z: Floats
    #: ``None`` for an input that is drawn given others, whose effect is a function of `z` alone.
    x: Values | None
    effect: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MainEffects(ReadOnlyArrays, ShownAsTables):
    """Each input's first-order Sobol' index, and its main effect. From `main_effects`.

    Arrays have shape (d,) for one output, and (d, k) for several.

    Attributes
    ----------
    names : tuple of str
    shares : ndarray
        The first-order Sobol' indices.
    standard_error : ndarray
        Of the indices, with the uncertainty of the inputs' tails and categories that are out of
        balance. It errs wide, but leaves out any part of an effect that the fit cannot follow.
    unexplained : float or ndarray
        The rest: interactions, noise, and what is too fine for the fit.
    output_names : tuple of str
        As in `Runs`.
    conditioned : tuple of str
        The inputs that are drawn given earlier ones. Their index is that of the part that is
        independent of those.
    caveats : tuple of str
        Anything that weakens these indices.

    See Also
    --------
    main_effects : Returns this.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(40)
    >>> runs = lhs.Runs(design, {"sum": design.x.sum(axis=1)})
    >>> lhs.main_effects(runs, output="sum").shares.round(1)
    array([0.2, 0.8])
    """

    names: tuple[str, ...]
    shares: Floats
    standard_error: Floats
    conditioned: tuple[str, ...]
    caveats: tuple[str, ...]
    _runs: Runs
    #: By input, run and output.
    _effects: Floats

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._runs.output_names

    @property
    def unexplained(self) -> float | Floats:
        return np.maximum(1 - self.shares.sum(axis=0), 0)

    @property
    def _headings(self) -> tuple[str, ...] | None:
        return column_names(self._runs) if has_output_names(self._runs) else None

    def curve(self, name: str) -> Curve:
        """How far the mean output lies above the overall mean, given one input.

        Parameters
        ----------
        name : str
            The name of the input.

        Returns
        -------
        Curve
            A named tuple of `z`, `x` and `effect`, at the runs in the order of rising `z`. `x` is
            ``None`` for an input that is `conditioned`.
        """
        if name not in self.names:
            raise ValueError(
                f"There is no input {brief(name)}; the inputs are {listing(self.names)}."
                + suggestion(name, self.names)
            )
        design, j = self._runs.design, self.names.index(name)
        order = design.z[:, j].argsort()
        x = None if name in self.conditioned else batch_of(design).columns()[name][order]
        return Curve(design.z[order, j], x, self._effects[j, order])

    def to_frame(self) -> "pd.DataFrame":
        """The indices as a pandas frame, with a row for each input and output.

        Returns
        -------
        pandas.DataFrame
            The columns are ``share`` and ``standard_error``.
        """
        columns = {"share": self.shares, "standard_error": self.standard_error}
        return labelled_frame("input", self.names, columns, self._headings)

    def __repr__(self) -> str:
        return f"MainEffects({listing(self.names)})"

    def __str__(self) -> str:
        return self._as_text()

    def _display(self) -> list[Table | str]:
        labels = [f"{name}*" if name in self.conditioned else name for name in self.names]
        shares = np.concatenate([self.shares, [self.unexplained]])
        errors = np.concatenate([self.standard_error, [np.nan * self.unexplained]])
        columns = {"first order": (shares, ".3f"), "standard error": (errors, ".3f")}
        shown = tables_by_output("input", [*labels, "(unexplained)"], columns, self._headings)
        if self.conditioned:
            shown.append("* only the part that is independent of the inputs drawn before it")
        return [*shown, *self.caveats]


def runs_of_main_effects(effects: MainEffects) -> Runs:
    return effects._runs


def main_effects(runs: Runs, *, output: str | int | None = None) -> MainEffects:
    """Find each input's first-order Sobol' index, and its main effect, from finished runs.

    They are the first terms of the ANOVA decomposition, and come from the additive fit behind a
    Latin hypercube's error bar. They work on any design. The indices, or shares of the variance,
    are corrected for the noise that the fit picks up.

    Parameters
    ----------
    runs : Runs
        The finished runs.
    output : str or int, optional
        The name or position of the one output to analyse. By default all are.

    Returns
    -------
    MainEffects
        The indices, their standard errors and the effect curves.

    See Also
    --------
    sobol_indices : Far more precise, and with the interactions.

    Notes
    -----
    An index is never negative, so one within two standard errors of zero may be zero. The standard
    errors count the residual noise, and the error of taking each effect's variance over the runs
    alone. They err wide for additive models, and are somewhat short where skewed inputs interact.

    Under dependence, the indices are those of the columns of ``z``, so they depend on the order of
    conditioning. A block's first input gets all that can be predicted from it, and each later one,
    marked with a star, only what is independent of those before it. Designs paired by ranks, shares
    and constrained inputs are refused. So is a table without a stated distribution whose columns
    are plainly dependent. Any other is taken to have independent columns, and a caveat says so.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(100)
    >>> lhs.main_effects(lhs.Runs(design, design.x.sum(axis=1))).shares.round(2)
    array([0.2, 0.8])
    """
    check_runs(runs, "runs")
    runs = runs if output is None else select_outputs(runs, output_columns(runs, output))
    n_all, runs = len(runs), checked_space_filling_runs(runs)
    check_finite_outputs(runs)
    design, sample = runs.design, sample_of(runs.design)
    independence = _check_independence(design)
    if bias := wording.biased(sample.serious_biases):
        warn(bias, BiasWarning)
    if independence.is_contradicted:
        warn(independence.note, BiasWarning)
    _, deviations, scale, _ = centre(sample, output_matrix(runs))
    weights, y = design.weights / design.weights.sum(), deviations * design.weights.sum()
    with one_blas_thread():
        fit = _fit_effects(sample, weights, y)
        shares, errors = _first_order_indices(sample, weights, y, fit)
    _warn_of_unvaried_inputs(sample)
    warn_of_failure_codes(runs)
    (n, d), output_shape = design.z.shape, runs.y.shape[1:]
    notes = wording.space_filling_part(n, n_all), independence.note, undrawn_note([sample]), bias
    return MainEffects(
        names=design.names,
        shares=shares.reshape(d, *output_shape),
        standard_error=errors.reshape(d, *output_shape),
        conditioned=_conditioned_inputs(design),
        caveats=tuple(filter(None, notes)),
        _runs=runs,
        _effects=(fit.at_runs * scale).reshape(d, n, *output_shape),
    )


def _check_independence(design: Design) -> Independence:
    """Refuse a design with plainly dependent columns, and test those of any other table."""
    sample, columns = sample_of(design), range(len(design.names))
    if len(sample) == 0:
        raise ValueError("Main effects need runs, and there are none.")
    if isinstance(sample.kind, RankPaired) and sample.kind.inflation > 1:
        raise ValueError(
            "The columns of a design that was paired by ranks are dependent, so the variance does "
            "not split among them. Use DependentLHS with method='conditional'."
        )
    unused = [j for j in columns if j not in sample.varying]  # the last share varies all the same
    if sample.constrained or (design.x[:, unused] != design.x[:1, unused]).any():
        raise ValueError(
            "Constraints, or the sum of some shares, tie these inputs together, so the variance "
            "does not split among them. `sobol_indices` takes those that are tied as one group, "
            "and `shapley_effects` gives each a share."
        )
    if not sample.empirical:
        return Independence()
    if len(block := max(observed_blocks(design), key=len)) > 1:
        raise ValueError(
            f"The columns {listing([design.names[j] for j in block])} are dependent, so the "
            "variance does not split among them. `sobol_indices` takes them as one group, and "
            "`shapley_effects` gives each a share."
        )
    return assumed_independence(design, [[j] for j in columns], "main effects")


def _warn_of_unvaried_inputs(sample: Sample) -> None:
    names = [
        sample.names[j]
        for j, discrete in DiscreteInput.columns(sample).items()
        if discrete.steps.size and len(discrete.drawn(sample.z[:, j])) == 1
    ]
    if names:
        warn(
            f"All runs have the same category of {listing(names)}, so the indices and their errors "
            "hold only if the other categories change nothing. Use more runs.",
            ErrorBarWarning,
        )


def _conditioned_inputs(design: Design) -> tuple[str, ...]:
    """Return the names of the inputs that are no rising function of their column of ``z``."""
    if design.u is not None:
        is_conditioned = list(abs(design.u - design.z).max(axis=0) > 1e-8)
    else:
        is_conditioned = [
            steps is None and (np.diff(x[z.argsort()]) < 0).any()
            for x, z, steps in zip(design.x.T, design.z.T, sample_of(design).steps, strict=True)
        ]
    return tuple(design.names[j] for j in np.flatnonzero(is_conditioned))


class _EffectsFit(NamedTuple):
    """The arrays are by input, run and output."""

    at_runs: Floats
    leverages: Floats
    #: The effects as functions: those above, and those of `AdditiveFit.with_tails`.
    functions: list[AdditiveEffects]


def _fit_effects(sample: Sample, weights: Floats, y: Floats) -> _EffectsFit:
    """Fit polynomial effects, and means for unordered categories, which those cannot follow."""
    sample, (n, d) = replace(sample, weighting=None), sample.z.shape
    # The categories of as many discrete inputs as the runs can afford get separate means.
    categories: dict[int, Integers] = {}
    affordable = n // _RUNS_PER_CATEGORY
    for j, discrete in DiscreteInput.columns(sample).items():
        drawn, inverse = np.unique(discrete.category(sample.z[:, j]), return_inverse=True)
        if 2 < len(drawn) <= affordable:
            categories[j], affordable = inverse, affordable - len(drawn)

    # Backfitting: the polynomials and the means take turns to fit what the others have left.
    category_means = np.zeros((d, *y.shape))
    for _ in range(_BACKFITTING_PASSES if categories else 1):
        fit = fit_additive_model(sample, y - category_means.sum(axis=0), np.sqrt(n * weights))
        if fit is None:
            raise ValueError(
                f"Main effects of {d} inputs need at least {fewest_runs_for_a_fit(d)} runs, and an "
                f"input that varies. There are {n} runs."
            )
        polynomials = AdditiveEffects.from_coefficients(sample, fit.coefficients)
        effects = polynomials.by_column(sample.z) + category_means
        for j, labels in categories.items():
            residual_sums = group_sums(labels, weights[:, None] * (y - effects.sum(axis=0)))
            effects[j] += (residual_sums / np.bincount(labels, weights)[:, None])[labels]
            category_means[j] = effects[j]
    assert fit is not None

    leverages = np.array([_leverages(sample, weights, j, fit.coefficients[j]) for j in range(d)])
    for j, labels in categories.items():
        leverages[j] = (weights / np.bincount(labels, weights)[labels] - weights)[:, None]
    with_tails = AdditiveEffects.from_coefficients(sample, fit.with_tails)
    for j, discrete in polynomials.discrete.items():  # both functions get the final means
        by_category = polynomials.column_effect(j, discrete.centres)
        by_category[discrete.category(sample.z[:, j])] = effects[j]
        polynomials.columns[j] = with_tails.columns[j] = by_category
    return _EffectsFit(effects - (weights @ effects)[:, None], leverages, [polynomials, with_tails])


def _leverages(sample: Sample, weights: Floats, j: int, coefficients: Floats) -> Floats:
    """Return the diagonal of the hat matrix of input j's terms, by run and output."""
    z = sample.z[:, j]
    if (discrete := DiscreteInput.columns(sample).get(j)) is not None:
        z = discrete.centres[discrete.category(z)]
    terms = polynomials_with_tails(z, len(coefficients)).T
    terms = (terms - weights @ terms) * np.sqrt(weights)[:, None]
    # Outputs that use the same terms share one QR decomposition.
    term_sets, set_of_output = np.unique(coefficients.T != 0, axis=0, return_inverse=True)
    by_set = [(np.linalg.qr(terms[:, is_used])[0] ** 2).sum(axis=1) for is_used in term_sets]
    return np.column_stack(by_set)[:, set_of_output.ravel()]


def _first_order_indices(
    sample: Sample, weights: Floats, y: Floats, fit: _EffectsFit
) -> tuple[Floats, Floats]:
    """Return the first-order Sobol' indices and their standard errors, by input and output."""
    effects, leverages, functions = fit
    n, additive, term_counts = len(y), effects.sum(axis=0), leverages.sum(axis=1)
    # Each input's leverages ignore the other inputs. Chance correlations with those raise the
    # variance of its fitted effect by about this factor.
    dof_factor = n / (n - 1 - term_counts.sum(axis=0))
    # A residual with the leverage h keeps only 1 - h of its variance, so it is scaled back up.
    # The sum over the inputs can exceed 1, so 1 - h is at least a quarter of its mean.
    retained_share = np.maximum(1 - weights[:, None] - leverages.sum(axis=0), 0.25 / dof_factor)
    residuals = (y - additive) / np.sqrt(retained_share)

    # An index is its effect's variance, less the noise that the effect absorbed, over the total.
    noise = dof_factor * (weights @ (leverages * residuals**2))
    variances = np.maximum(weights @ effects**2 - noise, 0)
    residual_variance = weights @ residuals**2
    total = variances.sum(axis=0) + residual_variance
    total[total == 0] = 1
    indices = variances / total

    # The delta method needs each run's influence on that ratio's numerator and denominator. On a
    # Latin design, the squared effects are stratified, and add next to no error.
    on_numerator = 2 * effects * residuals
    on_denominator = 2 * additive * residuals + residuals**2 - residual_variance
    if not sample.kind.is_latin:
        on_numerator += effects**2
        on_denominator += (effects**2).sum(axis=0)
    influence = on_numerator - indices[:, None] * on_denominator
    influence -= (weights @ influence)[:, None]
    squares = (weights[:, None] * influence) ** 2
    # Where a few runs hold most of that spread, those that were not drawn would hold more.
    dof = np.array([dof_of_sum(of_input + 1e-150) for of_input in squares])
    widening = (t_quantile(dof, _WIDENING_LEVEL) / t_quantile(n - 1.0, _WIDENING_LEVEL)) ** 2
    noise_variance = 2 * noise**2 / np.maximum(term_counts, 1)  # noise is scaled chi-squared
    from_fit = (dof_factor * widening * squares.sum(axis=1) + noise_variance) / total**2

    by_function = [_quadrature_error(sample, weights, f, indices, total) for f in functions]
    from_quadrature = np.max(by_function, axis=0)
    if not sample.kind.is_latin:  # both estimate the same error, and may miss different tails
        return indices, np.sqrt(np.maximum(from_fit, from_quadrature))
    return indices, np.sqrt(from_fit + from_quadrature)


def _quadrature_error(
    sample: Sample, weights: Floats, effects: AdditiveEffects, indices: Floats, total: Floats
) -> Floats:
    """Return the squared error of the `indices` from taking each effect's variance over the runs.

    The fitted effects are known everywhere, and so is the error that the runs make on them. That
    is large where an end cell holds much of a variance, or categories are out of balance. The
    variation within the cells is a floor, since the true effects differ most from the fitted there.
    """
    replicates = 1 if sample.replicates is None else int(sample.replicates.max()) + 1
    moments = [effects.moments(j, len(sample) // replicates) for j in range(len(indices))]
    exact, within_cells = np.swapaxes(moments, 0, 1)
    at_runs = effects.by_column(sample.z)
    shortfall = exact - weights @ (at_runs - (weights @ at_runs)[:, None]) ** 2
    corrected_total = np.maximum(total + shortfall.sum(axis=0), total)
    observed = (shortfall - indices * shortfall.sum(axis=0)) / corrected_total
    # The delta method gives the variance of a share of independent variances.
    floor = ((1 - 2 * indices) * within_cells + indices**2 * within_cells.sum(axis=0)) / replicates
    return np.maximum(observed**2, floor / np.maximum(exact.sum(axis=0), total) ** 2)
