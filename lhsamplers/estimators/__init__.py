"""Estimators, which turn runs into a value with an error bar. Importing this loads scikit-learn."""

from ._calibration._estimator import CalibrationEstimator
from ._calibration._result import Calibration, as_numbers, fitted_outputs_of, prior_samples_of
from ._cdf import CDFEstimator
from ._compare import Comparison, compare, compared_outputs, matched_truth
from ._ensemble import EnsembleEstimator
from ._estimate import (
    Estimate,
    interim_checks,
    is_bound,
    label_of,
    listed_values,
    rounded,
    with_note,
)
from ._findings import Distributions, Findings, findings, warnings_of
from ._main_effects import MainEffects, main_effects, runs_behind
from ._mean import MeanEstimator, SurrogateMeanEstimator
from ._quantile import QuantileEstimator
from ._rare._estimator import RareEventEstimator
from ._rare._result import RareEventEstimate, event_of, event_runs_of
from ._refine import refine
from ._sensitivity import is_one_array, tables_of
from ._shapley_effects import ShapleyEffects, shapley_effects
from ._sobol_indices import SobolIndices, free_inputs, sobol_indices
from ._variance import VarianceEstimator
from ._variance_rules import sampled_runs
from ._wording import unexplained_part

__all__ = [
    "CDFEstimator",
    "Calibration",
    "CalibrationEstimator",
    "Comparison",
    "Distributions",
    "EnsembleEstimator",
    "Estimate",
    "Findings",
    "MainEffects",
    "MeanEstimator",
    "QuantileEstimator",
    "RareEventEstimate",
    "RareEventEstimator",
    "ShapleyEffects",
    "SobolIndices",
    "SurrogateMeanEstimator",
    "VarianceEstimator",
    "as_numbers",
    "compare",
    "compared_outputs",
    "event_of",
    "event_runs_of",
    "findings",
    "fitted_outputs_of",
    "free_inputs",
    "interim_checks",
    "is_bound",
    "is_one_array",
    "label_of",
    "listed_values",
    "main_effects",
    "matched_truth",
    "prior_samples_of",
    "refine",
    "rounded",
    "runs_behind",
    "sampled_runs",
    "shapley_effects",
    "sobol_indices",
    "tables_of",
    "unexplained_part",
    "warnings_of",
    "with_note",
]
