"""Measures of the quality of points in the unit cube."""

from ._binning import binning, is_binning_optimal
from ._discrepancy import discrepancy
from ._latin import is_latin
from ._symmetry import is_symmetric

__all__ = ["binning", "discrepancy", "is_binning_optimal", "is_latin", "is_symmetric"]
