"""Running a model on a design."""

from ._checkpoint._reading import read_checkpoint
from ._integrand import Integrand

__all__ = ["Integrand", "read_checkpoint"]
