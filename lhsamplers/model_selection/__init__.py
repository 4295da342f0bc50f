"""Tuning scikit-learn models on Latin hypercubes. Importing this loads scikit-learn."""

from ._search import LatinHypercubeSearchCV

__all__ = ["LatinHypercubeSearchCV"]
