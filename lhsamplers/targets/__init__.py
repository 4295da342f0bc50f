"""What is read off a fitted model by integrating it over the inputs, each with its error.

Most tuned constants stand in `_tuned`, with their evidence. Terms such as 1e-100 only prevent a
division by zero.
"""

from ._budget import Integral, is_spiky
from ._conditional_draws import Block
from ._distribution import fraction_below, output_bounds, quantile, takes_separate_values
from ._emulator import Emulator, Measurements, refocused
from ._indices import Decomposer, Indices
from ._integrator import Integrator
from ._moments import error_of_design, mean, variance
from ._points import SCRAMBLES, Points, rank_coordinates, weights_by_cells
from ._posterior import Posterior, Residuals
from ._shapley import Shapley, ShapleyDecomposer
from ._tempering import Particles, checked_sample

__all__ = [
    "SCRAMBLES",
    "Block",
    "Decomposer",
    "Emulator",
    "Indices",
    "Integral",
    "Integrator",
    "Measurements",
    "Particles",
    "Points",
    "Posterior",
    "Residuals",
    "Shapley",
    "ShapleyDecomposer",
    "checked_sample",
    "error_of_design",
    "fraction_below",
    "is_spiky",
    "mean",
    "output_bounds",
    "quantile",
    "rank_coordinates",
    "refocused",
    "takes_separate_values",
    "variance",
    "weights_by_cells",
]
