"""Running a model on a design."""

from ._checkpoint._checkpoint import read_checkpoint
from ._integrand import Integrand, as_integrand
from ._slices import run_model_by_slice, run_models_by_slice

__all__ = [
    "Integrand",
    "as_integrand",
    "read_checkpoint",
    "run_model_by_slice",
    "run_models_by_slice",
]
