"""What is read off a fitted model by integrating it over the inputs, each with its error.

Most tuned constants stand in `_tuned`, with their evidence. Terms such as 1e-100 only prevent a
division by zero.
"""

from ._budget import Integral, is_spiky
from ._conditional_draws import Block
from ._distribution import fraction_below, is_discrete_output, output_bounds, quantile
from ._emulator import Emulator, Measurements, add_local_fit
from ._indices import Indices, SobolDecomposer
from ._integrator import Integrator
from ._moments import error_of_design, mean, variance
from ._points import SCRAMBLES, IntegrationPoints, rank_coordinates, weights_by_cells
from ._posterior import Posterior, Residuals
from ._shapley import Shapley, ShapleyDecomposer
from ._tempering import Particles, sample_posterior

__all__ = [
    "SCRAMBLES",
    "Block",
    "Emulator",
    "Indices",
    "Integral",
    "IntegrationPoints",
    "Integrator",
    "Measurements",
    "Particles",
    "Posterior",
    "Residuals",
    "Shapley",
    "ShapleyDecomposer",
    "SobolDecomposer",
    "add_local_fit",
    "error_of_design",
    "fraction_below",
    "is_discrete_output",
    "is_spiky",
    "mean",
    "output_bounds",
    "quantile",
    "rank_coordinates",
    "sample_posterior",
    "variance",
    "weights_by_cells",
]
