"""What each input contributes to the output on its own."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, ReadOnlyArrays, Values
from .._checks import brief, listing, suggestion
from .._exceptions import BiasWarning, ErrorBarWarning
from .._tables import ShownAsTables, Table, labelled_frame, tables_by_output
from .._threads import one_blas_thread
from ..design import (
    Design,
    RankPaired,
    Runs,
    Sample,
    batch_of,
    check_finite,
    check_runs,
    column_names,
    has_names,
    observed_blocks,
    output_columns,
    sample_of,
    select_outputs,
)
from ..surrogates import (
    Discrete,
    Effects,
    fewest_runs_for_a_fit,
    fit_additive_model,
    polynomials_with_tails,
)
from . import _wording as wording
from ._estimate import Outputs, student_multiple
from ._failure_codes import warn_of_failure_codes
from ._independence import Independence, assumed_independence
from ._unseen import undrawn_note
from ._variance_rules import dof_of_sum, group_sums, sampled_runs

if TYPE_CHECKING:
    import pandas as pd

# Categories in no order get means of their own, fitted in turns with the other effects, if they
# have this many runs each. Without either constant, test_many_levels_in_no_order fails.
_RUNS_PER_CATEGORY = 4
_PASSES = 4
# Errors are widened as Student's multiple at this level is. At 0.95, two errors held the index of
# a product of skewed inputs in only 83% of repeats; see test_errors_count_the_end_cells_*.
_LEVEL = 0.999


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
    _runs: Runs
    #: On any chosen runs, which are not among those.
    _note: str
    _effects: Floats

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._runs.output_names

    @property
    def _design(self) -> Design:
        return self._runs.design

    @property
    def _headings(self) -> tuple[str, ...] | None:
        return column_names(self._runs) if has_names(self._runs) else None

    @property
    def unexplained(self) -> float | Floats:
        return np.maximum(1 - self.shares.sum(axis=0), 0)

    @property
    def caveats(self) -> tuple[str, ...]:
        sample = sample_of(self._design)
        notes = undrawn_note([sample]), wording.biased(sample.serious_biases)
        return tuple(filter(None, [self._note, _independence(self._design).note, *notes]))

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
        j = self.names.index(name)
        order = self._design.z[:, j].argsort()
        x = None if name in self.conditioned else batch_of(self._design).columns()[name][order]
        return Curve(self._design.z[order, j], x, self._effects[j, order])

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
        labels = [name + "*" * (name in self.conditioned) for name in self.names]
        columns = {
            "first order": (np.concatenate([self.shares, [self.unexplained]]), ".3f"),
            "standard error": (
                np.concatenate([self.standard_error, [np.nan * self.unexplained]]),
                ".3f",
            ),
        }
        note = "* only the part that is independent of the inputs drawn before it"
        tables = tables_by_output("input", [*labels, "(unexplained)"], columns, self._headings)
        return [*tables, note * bool(self.conditioned), *self.caveats]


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
    total, runs = len(runs), sampled_runs(runs)
    check_finite(runs)
    design, n = runs.design, len(runs)
    sample = sample_of(design)
    _check_sample(sample)
    unused = [j for j in range(len(design.names)) if j not in sample.varying]
    if sample.constrained or (design.x[:, unused] != design.x[:1, unused]).any():
        raise ValueError(
            "Constraints, or the sum of some shares, tie these inputs together, so the variance "
            "does not split among them. `sobol_indices` takes those that are tied as one group, "
            "and `shapley_effects` gives each a share."
        )
    if sample.empirical and len(block := max(observed_blocks(design), key=len)) > 1:
        raise ValueError(
            f"The columns {listing([design.names[j] for j in block])} are dependent, so the "
            "variance does not split among them. `sobol_indices` takes them as one group, and "
            "`shapley_effects` gives each a share."
        )
    if note := wording.biased(sample.serious_biases):
        warnings.warn(note, BiasWarning, stacklevel=2)
    if (independence := _independence(design)).is_doubtful:
        warnings.warn(independence.note, BiasWarning, stacklevel=2)
    outputs, weights = (
        Outputs(sample, runs.y.reshape(n, -1)).centred(),
        design.weights / design.weights.sum(),
    )
    y = outputs.deviations * design.weights.sum()
    with one_blas_thread():
        fitted = _fitted_effects(sample, weights, y)
        shares, errors = _first_order_indices(sample, weights, y, fitted)
    _warn_of_unvaried_inputs(sample)
    warn_of_failure_codes(runs)
    shape = (len(design.names), *runs.y.shape[1:])
    return MainEffects(
        names=design.names,
        shares=shares.reshape(shape),
        standard_error=errors.reshape(shape),
        conditioned=_conditioned(design),
        _runs=runs,
        _note=wording.space_filling_part(n, total),
        _effects=(fitted.at_runs * outputs.scale).reshape(shape[0], n, *shape[1:]),
    )


def _independence(design: Design) -> Independence:
    """Stated inputs settle it, and a table alone does not."""
    if not sample_of(design).empirical:
        return Independence()
    return assumed_independence(design, [[j] for j in range(len(design.names))], "main effects")


def _check_sample(sample: Sample) -> None:
    if len(sample) == 0:
        raise ValueError("Main effects need runs, and there are none.")
    if isinstance(sample.kind, RankPaired) and sample.kind.inflation > 1:
        raise ValueError(
            "The columns of a design that was paired by ranks are dependent, so the variance does "
            "not split among them. Use DependentLHS with method='conditional'."
        )


def _warn_of_unvaried_inputs(sample: Sample) -> None:
    names = [
        sample.names[j]
        for j, discrete in Discrete.columns(sample).items()
        if discrete.steps.size and len(discrete.drawn(sample.z[:, j])) == 1
    ]
    if names:
        warnings.warn(
            f"All runs have the same category of {listing(names)}, so the indices and their errors "
            "hold only if the other categories change nothing. Use more runs.",
            ErrorBarWarning,
            stacklevel=3,
        )


def _conditioned(design: Design) -> tuple[str, ...]:
    if design.u is not None:
        moved = list(abs(design.u - design.z).max(axis=0) > 1e-8)
    else:
        moved = [
            steps is None and (np.diff(x[z.argsort()]) < 0).any()
            for x, z, steps in zip(design.x.T, design.z.T, sample_of(design).steps, strict=True)
        ]
    return tuple(name for name, is_moved in zip(design.names, moved, strict=True) if is_moved)


def runs_behind(effects: MainEffects) -> Runs:
    return effects._runs


class _FittedEffects(NamedTuple):
    """The arrays are by column, run and output."""

    at_runs: Floats
    leverages: Floats
    #: The same effects anywhere, and those of the fit with tails unless the runs refute it.
    functions: tuple[Effects, Effects]


def _fitted_effects(sample: Sample, weights: Floats, y: Floats) -> _FittedEffects:
    """Polynomials cannot follow many categories in no order, so those get means of their own."""
    plain = replace(sample, weighting=None)
    categories, (n, d) = _well_drawn_categories(sample), sample.z.shape
    category_means = np.zeros((d, *y.shape))
    for _ in range(_PASSES if categories else 1):
        fit = fit_additive_model(plain, y - category_means.sum(axis=0), np.sqrt(n * weights))
        if fit is None:
            raise ValueError(
                f"Main effects of {d} inputs need at least {fewest_runs_for_a_fit(d)} runs, and an "
                f"input that varies. There are {n} runs."
            )
        coefficients, tails = fit.coefficients, fit.with_tails
        effects = Effects.fitted_to(plain, coefficients).by_column(sample.z) + category_means
        for j, category in categories.items():
            sums = group_sums(category, weights[:, None] * (y - effects.sum(axis=0)))
            effects[j] += (sums / np.bincount(category, weights)[:, None])[category]
            category_means[j] = effects[j]
    leverages = np.array([_leverages(plain, weights, j, c) for j, c in enumerate(coefficients)])
    for j, category in categories.items():
        leverages[j] = (weights / np.bincount(category, weights)[category] - weights)[:, None]
    chosen, with_tails = (Effects.fitted_to(plain, c) for c in (coefficients, tails))
    for j, discrete in chosen.discrete.items():
        table = chosen.of_column(j, discrete.centres)
        table[discrete.category(sample.z[:, j])] = effects[j]
        chosen.columns[j] = with_tails.columns[j] = table
    return _FittedEffects(effects - (weights @ effects)[:, None], leverages, (chosen, with_tails))


def _well_drawn_categories(sample: Sample) -> dict[int, Integers]:
    """Each run's category, by column, for as many discrete inputs as the runs can afford."""
    categories: dict[int, Integers] = {}
    left = len(sample) // _RUNS_PER_CATEGORY
    for j, discrete in Discrete.columns(sample).items():
        drawn, category = np.unique(discrete.category(sample.z[:, j]), return_inverse=True)
        if 2 < len(drawn) <= left:
            categories[j], left = category, left - len(drawn)
    return categories


def _leverages(sample: Sample, weights: Floats, j: int, coefficients: Floats) -> Floats:
    """Each run's pull on column j's fitted effect at that run, for each output."""
    z = sample.z[:, j]
    if (discrete := Discrete.columns(sample).get(j)) is not None:
        z = discrete.centres[discrete.category(z)]
    terms = polynomials_with_tails(z, len(coefficients)).T
    terms = (terms - weights @ terms) * np.sqrt(weights)[:, None]
    choices, chosen = np.unique(coefficients.T != 0, axis=0, return_inverse=True)
    by_choice = [(np.linalg.qr(terms[:, used])[0] ** 2).sum(axis=1) for used in choices]
    return np.column_stack(by_choice)[:, chosen.ravel()]


def _first_order_indices(
    sample: Sample, weights: Floats, y: Floats, fitted: _FittedEffects
) -> tuple[Floats, Floats]:
    """The first-order Sobol' indices and their standard errors, by input and output."""
    effects, leverages, functions = fitted
    n, additive, terms = len(y), effects.sum(axis=0), leverages.sum(axis=1)
    inflation = n / (n - 1 - terms.sum(axis=0))
    residual_share = np.maximum(1 - weights[:, None] - leverages.sum(axis=0), 0.25 / inflation)
    residuals = (y - additive) / np.sqrt(residual_share)
    # What each effect picks up from the residuals, which may be largest where it is least held.
    noise = inflation * (weights @ (leverages * residuals**2))
    variances = np.maximum(weights @ effects**2 - noise, 0)
    unexplained = weights @ residuals**2
    total = variances.sum(axis=0) + unexplained
    total[total == 0] = 1
    indices = variances / total
    # What each run adds to each share. A Latin design leaves the effects' own spread no error.
    on_effect, on_total = (
        2 * effects * residuals,
        2 * additive * residuals + residuals**2 - unexplained,
    )
    if not sample.kind.is_latin:
        on_effect, on_total = on_effect + effects**2, on_total + (effects**2).sum(axis=0)
    influence = on_effect - indices[:, None] * on_total
    influence -= (weights @ influence)[:, None]
    squares = (weights[:, None] * influence) ** 2
    # Where a few runs hold most of that spread, those that were not drawn would hold more.
    dof = np.array([dof_of_sum(on_effect + 1e-150) for on_effect in squares])
    widening = (student_multiple(dof, _LEVEL) / student_multiple(n - 1.0, _LEVEL)) ** 2
    seen = inflation * widening * squares.sum(axis=1) + 2 * noise**2 / np.maximum(terms, 1)
    of_spreads = np.max(
        [_error_of_spreads(sample, weights, f, indices, total) for f in functions], 0
    )
    if not sample.kind.is_latin:  # both estimate the same, and miss a tail in their own way
        return indices, np.sqrt(np.maximum(seen / total**2, of_spreads))
    return indices, np.sqrt(seen / total**2 + of_spreads)


def _error_of_spreads(
    sample: Sample, weights: Floats, effects: Effects, indices: Floats, total: Floats
) -> Floats:
    """The squared error of the `indices` from taking each effect's variance over the runs alone.

    The fitted effects are known everywhere, and so is the error that the runs make on them. That
    is large where an end cell holds much of a variance, or categories are out of balance. The
    variation within the cells is a floor, since the true effects differ most from the fitted there.
    """
    replicates = 1 if sample.replicates is None else int(sample.replicates.max()) + 1
    cells = len(sample) // replicates
    exact, within = np.swapaxes([effects.moments(j, cells) for j in range(len(indices))], 0, 1)
    at_runs = effects.by_column(sample.z)
    missing = exact - weights @ (at_runs - (weights @ at_runs)[:, None]) ** 2
    made = (missing - indices * missing.sum(axis=0)) / np.maximum(
        total + missing.sum(axis=0), total
    )
    expected = ((1 - 2 * indices) * within + indices**2 * within.sum(axis=0)) / replicates
    return np.asarray(np.maximum(made**2, expected / np.maximum(exact.sum(axis=0), total) ** 2))
