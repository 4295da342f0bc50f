"""Each column's effect under the inputs' own law, and its share of the output's variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from ..design._design import Design
from ._additive_basis import cell_rules, polynomials_with_tails
from ._additive_fit import fewest_runs_for_a_fit, fit_additive_model
from ._effects import Effects
from ._error_rules._groups import group_sums
from ._error_rules._tails import dof_of_sum
from ._estimate import student_multiple
from ._levels import level_centres, level_of, level_probabilities, split_cell_variance

_RUNS_PER_LEVEL = 4
_PASSES = 4
# At 0.95, two errors held the index of a product of skewed inputs in only 83% of repeats.
_LEVEL = 0.999


class FittedEffects(NamedTuple):
    """The arrays are by column, run and output."""

    at_runs: Floats
    leverages: Floats
    #: The same effects anywhere, and those of the fit with tails unless the runs refute it.
    functions: tuple[Effects, Effects]


def fitted_effects(design: Design, weights: Floats, y: Floats) -> FittedEffects:
    """Polynomials cannot follow many categories in no order, so those get means of their own."""
    plain = replace(design, _structure=replace(design._structure, cells=None))
    levels, (n, d) = _well_drawn_levels(design), design.z.shape
    own_means = np.zeros((d, *y.shape))
    for _ in range(_PASSES if levels else 1):
        fit = fit_additive_model(plain, y - own_means.sum(axis=0), np.sqrt(n * weights))
        if fit is None:
            raise ValueError(
                f"Main effects of {d} inputs need at least {fewest_runs_for_a_fit(d)} runs, and an "
                f"input that varies. There are {n} runs."
            )
        coefficients, tails = fit.coefficients, fit.with_tails
        effects = Effects.fitted_to(plain, coefficients).by_column(design.z) + own_means
        for j, level in levels.items():
            sums = group_sums(level, weights[:, None] * (y - effects.sum(axis=0)))
            effects[j] += (sums / np.bincount(level, weights)[:, None])[level]
            own_means[j] = effects[j]
    leverages = np.array([_leverages(plain, weights, j, c) for j, c in enumerate(coefficients)])
    for j, level in levels.items():
        leverages[j] = (weights / np.bincount(level, weights)[level] - weights)[:, None]
    chosen, with_tails = (Effects.fitted_to(plain, c) for c in (coefficients, tails))
    for j, steps in enumerate(design._steps):
        if steps is not None:
            table = chosen.of_column(j, level_centres(steps))
            table[level_of(design.z[:, j], steps)] = effects[j]
            chosen.columns[j] = with_tails.columns[j] = table
    return FittedEffects(effects - (weights @ effects)[:, None], leverages, (chosen, with_tails))


def _well_drawn_levels(design: Design) -> dict[int, Integers]:
    """Each run's level, by column, for as many discrete inputs as the runs can afford."""
    found: dict[int, Integers] = {}
    left = len(design) // _RUNS_PER_LEVEL
    for j, steps in enumerate(design._steps):
        if steps is not None:
            drawn, level = np.unique(level_of(design.z[:, j], steps), return_inverse=True)
            if 2 < len(drawn) <= left:
                found[j], left = level, left - len(drawn)
    return found


def _leverages(design: Design, weights: Floats, j: int, coefficients: Floats) -> Floats:
    """Each run's pull on column j's fitted effect at that run, for each output."""
    z, steps = design.z[:, j], design._steps[j]
    if steps is not None:
        z = level_centres(steps)[level_of(z, steps)]
    terms = polynomials_with_tails(z, len(coefficients)).T
    terms = (terms - weights @ terms) * np.sqrt(weights)[:, None]
    choices, chosen = np.unique(coefficients.T != 0, axis=0, return_inverse=True)
    found = [(np.linalg.qr(terms[:, used])[0] ** 2).sum(axis=1) for used in choices]
    return np.column_stack(found)[:, chosen.ravel()]


def shares_of(
    design: Design, weights: Floats, y: Floats, fitted: FittedEffects
) -> tuple[Floats, Floats]:
    """The first-order Sobol' indices and their standard errors, by input and output."""
    effects, leverages, functions = fitted
    n, additive, terms = len(y), effects.sum(axis=0), leverages.sum(axis=1)
    inflation = n / (n - 1 - terms.sum(axis=0))
    kept = np.maximum(1 - weights[:, None] - leverages.sum(axis=0), 0.25 / inflation)
    residuals = (y - additive) / np.sqrt(kept)
    # What each effect picks up from the residuals, which may be largest where it is least held.
    noise = inflation * (weights @ (leverages * residuals**2))
    variances = np.maximum(weights @ effects**2 - noise, 0)
    unexplained = weights @ residuals**2
    total = variances.sum(axis=0) + unexplained
    total[total == 0] = 1
    shares = variances / total
    # What each run adds to each share. A Latin design leaves the effects' own spread no error.
    own, whole = 2 * effects * residuals, 2 * additive * residuals + residuals**2 - unexplained
    if not design._structure.is_latin:
        own, whole = own + effects**2, whole + (effects**2).sum(axis=0)
    influence = own - shares[:, None] * whole
    influence -= (weights @ influence)[:, None]
    squares = (weights[:, None] * influence) ** 2
    # Where a few runs hold most of that spread, those that were not drawn would hold more.
    dof = np.array([dof_of_sum(own + 1e-150) for own in squares])
    doubt = (student_multiple(dof, _LEVEL) / student_multiple(n - 1.0, _LEVEL)) ** 2
    seen = inflation * doubt * squares.sum(axis=1) + 2 * noise**2 / np.maximum(terms, 1)
    of_spreads = np.max(
        [_error_of_spreads(design, weights, f, shares, total) for f in functions], 0
    )
    if not design._structure.is_latin:  # both estimate the same, and miss a tail in their own way
        return shares, np.sqrt(np.maximum(seen / total**2, of_spreads))
    return shares, np.sqrt(seen / total**2 + of_spreads)


def _error_of_spreads(
    design: Design, weights: Floats, effects: Effects, shares: Floats, total: Floats
) -> Floats:
    """The squared error of the `shares` from taking each effect's variance over the runs alone.

    The fitted effects are known everywhere, and so is the error that the runs make on them. That
    is large where an end cell holds much of a variance, or categories are out of balance. The
    variation within the cells is a floor, since the true effects differ most from the fitted there.
    """
    replicates = 1 if design.replicates is None else int(design.replicates.max()) + 1
    cells = len(design) // replicates
    exact, within = np.swapaxes([_moments(effects, j, cells) for j in range(len(shares))], 0, 1)
    at_runs = effects.by_column(design.z)
    missing = exact - weights @ (at_runs - (weights @ at_runs)[:, None]) ** 2
    made = (missing - shares * missing.sum(axis=0)) / np.maximum(total + missing.sum(axis=0), total)
    expected = ((1 - 2 * shares) * within + shares**2 * within.sum(axis=0)) / replicates
    return np.asarray(np.maximum(made**2, expected / np.maximum(exact.sum(axis=0), total) ** 2))


def _moments(effects: Effects, j: int, n: int) -> tuple[Floats, Floats]:
    """Column j's variance, and that of its mean square over one point in each of `n` cells."""
    if (steps := effects.steps[j]) is not None:
        squares = effects.of_column(j, level_centres(steps)) ** 2
        return level_probabilities(steps) @ squares, split_cell_variance(squares, n, steps)
    variance, within = np.zeros((2, effects.columns[j].shape[1]))
    for nodes, weights in cell_rules(n):
        squares = effects.of_column(j, nodes.ravel()).reshape(*nodes.shape, -1) ** 2
        means = weights @ squares
        variance += means.sum(axis=0) / n
        within += (weights @ (squares - means[:, None]) ** 2).sum(axis=0) / n**2
    return variance, within
