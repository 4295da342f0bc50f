"""Each column's effect under the inputs' own law, and its share of the output's variance."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Integers
from ..design._design import Design
from ._additive_basis import polynomials_with_tails
from ._additive_fit import fewest_runs_for_a_fit, fit_additive_model
from ._effects import Effects
from ._error_rules._groups import group_sums
from ._levels import level_centres, level_of

_RUNS_PER_LEVEL = 4
_PASSES = 4


def fitted_effects(design: Design, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The effects at the runs and their leverages, each by column, run and output.

    Polynomials cannot follow many levels in no order, so those get means of their own, in turns
    with the fit.
    """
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
        coefficients = fit.coefficients
        effects = Effects.fitted_to(plain, coefficients).by_column(design.z) + own_means
        for j, level in levels.items():
            sums = group_sums(level, weights[:, None] * (y - effects.sum(axis=0)))
            effects[j] += (sums / np.bincount(level, weights)[:, None])[level]
            own_means[j] = effects[j]
    leverages = np.array([_leverages(plain, weights, j, c) for j, c in enumerate(coefficients)])
    for j, level in levels.items():
        leverages[j] = (weights / np.bincount(level, weights)[level] - weights)[:, None]
    return effects - (weights @ effects)[:, None], leverages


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
    design: Design, weights: Floats, y: Floats, effects: Floats, leverages: Floats
) -> tuple[Floats, Floats]:
    """From `effects` and their `leverages` by input, run and output; also the shares' errors."""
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
    return shares, np.sqrt(
        inflation * (weights**2 @ influence**2) + 2 * noise**2 / np.maximum(terms, 1)
    ) / total
