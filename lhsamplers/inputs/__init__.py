"""The inputs' joint law: marginals, and copulas between them."""

from ._choice import Choice
from ._gaussian_copula import GaussianCopula
from ._inputs import Inputs

__all__ = ["Choice", "GaussianCopula", "Inputs"]
