"""Cheap models that are fitted to runs, and validated on runs that they have not seen.

Equation numbers marked "R&W" are those of Rasmussen and Williams, "Gaussian Processes for Machine
Learning" (2006). Most tuned constants stand in `_tuned`, with their evidence. Terms such as 1e-100
only prevent a division by zero.
"""

from ._additive_model import (
    Discrete,
    Effects,
    fewest_runs_for_a_fit,
    fit_additive_model,
    polynomials_with_tails,
)
from ._cross_fit import FOLDS, CrossFit, Tables, fitted, labels_for_folds
from ._limit_state import Classifier, LimitState, LimitStateFitter, Margins
from ._model import Groups, Model, Separable, Variances, membership_matrix
from ._named import NamedSurrogate, surrogate_for
from ._process import row_blocks, totals_at_swaps
from ._regression import QUICK, Effort
from ._stack import clip_outliers
from ._surrogate import Surrogate, for_outputs, self_validated, validates_itself

__all__ = [
    "FOLDS",
    "QUICK",
    "Classifier",
    "CrossFit",
    "Discrete",
    "Effects",
    "Effort",
    "Groups",
    "LimitState",
    "LimitStateFitter",
    "Margins",
    "Model",
    "NamedSurrogate",
    "Separable",
    "Surrogate",
    "Tables",
    "Variances",
    "clip_outliers",
    "fewest_runs_for_a_fit",
    "fit_additive_model",
    "fitted",
    "for_outputs",
    "labels_for_folds",
    "membership_matrix",
    "polynomials_with_tails",
    "row_blocks",
    "self_validated",
    "surrogate_for",
    "totals_at_swaps",
    "validates_itself",
]
