"""Improving the spread of a design while keeping its structure."""

from ._constraints import Constraints
from ._optimizer import Optimization, Optimizer, can_improve, check_optimization, optimized

__all__ = [
    "Constraints",
    "Optimization",
    "Optimizer",
    "can_improve",
    "check_optimization",
    "optimized",
]
