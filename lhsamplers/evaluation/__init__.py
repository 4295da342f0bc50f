"""Running a model on a design."""

from ._checkpoint._checkpoint import CheckpointSummary, read_checkpoint, stored_designs, stored_runs
from ._checkpoint._identity import OtherModelError
from ._command._command import Command, warn_of_deck_flaws
from ._command._deck import RunFolderLayout
from ._command._folders import failed_runs
from ._command._outputs import as_output_sources
from ._command._programs import is_program_or_script
from ._declared import DeclaredOutputs, OutputShape, lacking_outputs
from ._integrand import Integrand, as_integrand
from ._slices import run_model_by_slice, run_models_by_slice

__all__ = [
    "CheckpointSummary",
    "Command",
    "DeclaredOutputs",
    "Integrand",
    "OtherModelError",
    "OutputShape",
    "RunFolderLayout",
    "as_integrand",
    "as_output_sources",
    "failed_runs",
    "is_program_or_script",
    "lacking_outputs",
    "read_checkpoint",
    "run_model_by_slice",
    "run_models_by_slice",
    "stored_designs",
    "stored_runs",
    "warn_of_deck_flaws",
]
