"""Measures of the quality of points in the unit cube."""

from ._latin import is_latin

__all__ = ["is_latin"]
