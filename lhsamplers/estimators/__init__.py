"""Estimators, which turn runs into a value with an error bar. Importing this loads scikit-learn."""

from ._cdf import CDFEstimator
from ._compare import Comparison, compare
from ._ensemble import EnsembleEstimator
from ._estimate import Estimate
from ._main_effects import MainEffects, main_effects
from ._mean import MeanEstimator
from ._quantile import QuantileEstimator
from ._surrogate_mean import SurrogateMeanEstimator
from ._variance import VarianceEstimator

__all__ = [
    "CDFEstimator",
    "Comparison",
    "EnsembleEstimator",
    "Estimate",
    "MainEffects",
    "MeanEstimator",
    "QuantileEstimator",
    "SurrogateMeanEstimator",
    "VarianceEstimator",
    "compare",
    "main_effects",
]
