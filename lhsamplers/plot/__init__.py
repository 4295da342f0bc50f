"""Pictures of designs and results. Each function takes and returns Matplotlib axes."""

from ._calibration import measurements, posterior
from ._estimates import comparison, convergence, rare_event, validation
from ._outputs import band, cdf, histogram, scatter
from ._pairs import pairs
from ._sensitivity import main_effects, shapley_effects, sobol_indices

__all__ = [
    "band",
    "cdf",
    "comparison",
    "convergence",
    "histogram",
    "main_effects",
    "measurements",
    "pairs",
    "posterior",
    "rare_event",
    "scatter",
    "shapley_effects",
    "sobol_indices",
    "validation",
]
