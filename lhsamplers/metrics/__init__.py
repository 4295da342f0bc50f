"""Measures of the quality of points in the unit cube.

Of a `Design` they measure ``z``, the engine's own points. Only `kl_divergence` takes points in any
units.
"""

from ._binning import binning, is_binning_optimal, is_latin, t_value
from ._condition import condition_number
from ._coverage import coverage
from ._discrepancy import discrepancy
from ._distance import maxpro, min_distance
from ._divergence import kl_divergence
from ._report import report
from ._symmetry import is_symmetric

__all__ = [
    "binning",
    "condition_number",
    "coverage",
    "discrepancy",
    "is_binning_optimal",
    "is_latin",
    "is_symmetric",
    "kl_divergence",
    "maxpro",
    "min_distance",
    "report",
    "t_value",
]
