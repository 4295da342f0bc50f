"""Designs, and the model's outputs on them."""

from ._design import Design
from ._runs import Runs

__all__ = ["Design", "Runs"]
