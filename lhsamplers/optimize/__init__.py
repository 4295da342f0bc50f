"""Improving the spread of a design while keeping its structure."""

from ._optimizer import Optimizer

__all__ = ["Optimizer"]
