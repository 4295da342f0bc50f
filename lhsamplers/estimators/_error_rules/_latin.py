"""The error of the mean of one Latin hypercube.

Write the output as a sum of effects of single columns of ``z``, plus a residual. Stratifying
leaves two sources of variance: the residual, as if the points were independent (Stein 1987), and
each effect's variation within its cells. The second fades faster as n grows, but it is all there
is for a nearly additive model, and it stays large in the end cells of an unbounded input.
"""

import numpy as np

from ..._arrays import Floats
from ...design._design import Design
from .._additive_fit import fit_additive_model
from .._effects import Effects
from .._levels import varying_columns
from .._unstretched import unstretched, weight_noise
from ._error_bar import ErrorBar
from ._independent import error_from_spread, independent_error, with_cell_factors

# Where points do not fall independently in their cells, the effects' variance has no formula.
AT_LEAST_AS_SEEN = ", with at least the error that these points make on the fitted effects"
ROUGH_IN_UNEQUAL_CELLS = " (usually conservative for slices in unequal cells; replicates are sharp)"
_MOST_OVER_INDEPENDENT = 2


def latin_error(design: Design, y: Floats) -> ErrorBar:
    n = len(y)
    structure = design._structure
    if structure.irregular or design._is_one_slice():  # no exact variance in unequal cells
        design, y = unstretched(design, y)
    fit = fit_additive_model(design, y)
    if fit is None:
        # A Latin hypercube of n points is never worse than n - 1 independent ones (Owen 1997).
        bound = error_from_spread(
            with_cell_factors(design, y),
            "the spread of the points, as if they were independent (conservative: too few runs "
            "for an additive fit to this many inputs)",
        )
        return bound._replace(variance=bound.variance * n * _residual_factor(design))
    shape = "Latin hypercube" if structure.cells is None else "Latin hyper-rectangle"
    method = f"an additive fit to one {'net' if structure.kind == 'net' else shape}"
    variance = fit.residual_variance * _residual_factor(design)
    if structure.strength > 1:
        # The array removes interactions up to its strength, but inflates the next order by this.
        order = min(structure.strength, len(varying_columns(design)) - (structure.kind == "net"))
        variance *= (structure.levels / (structure.levels - 1)) ** max(order, 0)
        method += f" (usually conservative at strength {structure.strength}; replicates are sharp)"
    if structure.kind == "ranked":
        method += " (usually conservative for columns paired by ranks; replicates are sharp)"
    if structure.adopted:
        method += ", assuming that its columns were paired at random"
    of_effects = fit.model_variance
    if structure.cells is not None and design._is_one_slice():
        of_effects = of_effects + weight_noise(design.z, y, structure.cells)
    if structure.cells is not None and design._structure.cells is None:
        method += ROUGH_IN_UNEQUAL_CELLS
    if structure.irregular or structure.adopted:
        seen = Effects.fitted_to(design, fit.coefficients).at(design.z).mean(axis=0) ** 2
        # Points from elsewhere count as regular, until they are off by more than twice their due.
        raised = seen > (1 if structure.irregular else 4) * of_effects
        of_effects = np.where(raised, seen, of_effects)
        method += AT_LEAST_AS_SEEN * bool(structure.irregular or raised.any())
    if structure.cells is not None:
        # Fitted to a jump, polynomials can swing wildly in cells whose runs weigh next to nothing.
        independent = independent_error(design, y).variance
        of_effects = np.minimum(of_effects, _MOST_OVER_INDEPENDENT * independent)
    variance = np.maximum(variance + of_effects, fit.level_error**2)
    return ErrorBar(variance, fit.dof, method)


def _residual_factor(design: Design) -> float:
    """Columns are paired at random only within each slice or extension."""
    n, sizes = len(design), np.array(design._batch_sizes())
    factor = max(float((sizes / n) ** 2 @ (1 / np.maximum(sizes - 1, 1))), 1 / (n - 1))
    return factor * design._structure.inflation
