"""Running a model on a design."""

from ._integrand import Integrand

__all__ = ["Integrand"]
