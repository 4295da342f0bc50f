"""Estimators, which turn runs into a value with an error bar. Importing this loads scikit-learn."""

from ._ensemble import EnsembleEstimator
from ._estimate import Estimate
from ._mean import MeanEstimator

__all__ = ["EnsembleEstimator", "Estimate", "MeanEstimator"]
