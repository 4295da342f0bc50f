"""Cheap models that are fitted to runs, and validated on runs that they have not seen."""

from ._additive_model import (
    Discrete,
    Effects,
    fewest_runs_for_a_fit,
    fit_additive_model,
    polynomials_with_tails,
)
from ._classifier import Classifier
from ._cross_fit import FOLDS, CrossFit, Tables, fitted, labels_for_folds
from ._limit_state import LimitState, LimitStateFitter, Margins
from ._model import Groups, Model, membership
from ._named import NamedSurrogate, surrogate_for
from ._process import swapped_totals
from ._regression import QUICK, Effort
from ._separable import Separable, Variances
from ._stack import without_outliers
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
    "fewest_runs_for_a_fit",
    "fit_additive_model",
    "fitted",
    "for_outputs",
    "labels_for_folds",
    "membership",
    "polynomials_with_tails",
    "self_validated",
    "surrogate_for",
    "swapped_totals",
    "validates_itself",
    "without_outliers",
]
