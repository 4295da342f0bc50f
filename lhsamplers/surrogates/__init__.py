"""Cheap models that are fitted to runs, and validated on runs that they have not seen.

Equation numbers marked "R&W" are those of Rasmussen and Williams, "Gaussian Processes for Machine
Learning" (2006). Most tuned constants stand in `_tuned`, with their evidence. Terms such as 1e-100
only prevent a division by zero.
"""

from ._additive_model import (
    AdditiveEffects,
    DiscreteInput,
    fewest_runs_for_a_fit,
    fit_additive_model,
    polynomials_with_tails,
)
from ._cross_fit import CROSS_FIT_FOLDS, CrossFit, RegressorInput, fit_clone, labels_for_folds
from ._limit_state import Classifier, LimitState, LimitStateFitter, Margins
from ._model import Groups, Model, Separable, Variances, membership_matrix
from ._named import NamedSurrogate, select_named_outputs
from ._process import row_blocks, totals_at_swaps
from ._regression import QUICK_EFFORT, Effort
from ._stack import clip_outliers
from ._surrogate import Surrogate, fit_validated_models, surrogate_of_outputs, validates_itself

__all__ = [
    "CROSS_FIT_FOLDS",
    "QUICK_EFFORT",
    "AdditiveEffects",
    "Classifier",
    "CrossFit",
    "DiscreteInput",
    "Effort",
    "Groups",
    "LimitState",
    "LimitStateFitter",
    "Margins",
    "Model",
    "NamedSurrogate",
    "RegressorInput",
    "Separable",
    "Surrogate",
    "Variances",
    "clip_outliers",
    "fewest_runs_for_a_fit",
    "fit_additive_model",
    "fit_clone",
    "fit_validated_models",
    "labels_for_folds",
    "membership_matrix",
    "polynomials_with_tails",
    "row_blocks",
    "select_named_outputs",
    "surrogate_of_outputs",
    "totals_at_swaps",
    "validates_itself",
]
