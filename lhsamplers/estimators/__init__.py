"""Estimators, which turn runs into a value with an error bar. Importing this loads scikit-learn."""

from ._calibration._estimator import CalibrationEstimator
from ._calibration._result import Calibration, as_numbers, fitted_outputs_of, prior_samples_of
from ._cdf import CDFEstimator
from ._compare import Comparison, compare, compared_output_names, match_truth
from ._ensemble import EnsembleEstimator
from ._estimate import (
    Estimate,
    error_from_limits,
    interim_estimates,
    is_only_a_bound,
    label_of,
    rounded_numbers,
    thresholds_or_probabilities,
    with_note,
)
from ._findings import Distributions, SummaryEstimates, summary_estimates, warnings_of
from ._main_effects import MainEffects, main_effects, runs_of_main_effects
from ._mean import MeanEstimator, SurrogateMeanEstimator
from ._quantile import QuantileEstimator
from ._rare._estimator import RareEventEstimator
from ._rare._result import RareEventEstimate, event_of, event_runs_of
from ._refine import refine
from ._sensitivity import is_unnamed_curve, share_tables
from ._shapley_effects import ShapleyEffects, shapley_effects
from ._sobol_indices import SobolIndices, inputs_with_curves, sobol_indices
from ._variance import VarianceEstimator
from ._variance_rules import checked_space_filling_runs
from ._wording import unexplained_note

__all__ = [
    "CDFEstimator",
    "Calibration",
    "CalibrationEstimator",
    "Comparison",
    "Distributions",
    "EnsembleEstimator",
    "Estimate",
    "MainEffects",
    "MeanEstimator",
    "QuantileEstimator",
    "RareEventEstimate",
    "RareEventEstimator",
    "ShapleyEffects",
    "SobolIndices",
    "SummaryEstimates",
    "SurrogateMeanEstimator",
    "VarianceEstimator",
    "as_numbers",
    "checked_space_filling_runs",
    "compare",
    "compared_output_names",
    "error_from_limits",
    "event_of",
    "event_runs_of",
    "fitted_outputs_of",
    "inputs_with_curves",
    "interim_estimates",
    "is_only_a_bound",
    "is_unnamed_curve",
    "label_of",
    "main_effects",
    "match_truth",
    "prior_samples_of",
    "refine",
    "rounded_numbers",
    "runs_of_main_effects",
    "shapley_effects",
    "share_tables",
    "sobol_indices",
    "summary_estimates",
    "thresholds_or_probabilities",
    "unexplained_note",
    "warnings_of",
    "with_note",
]
