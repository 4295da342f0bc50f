"""The inputs' joint law: marginals and copulas, or conditional laws."""

from ._choice import Choice
from ._conditionals import Conditionals
from ._copulas._clayton import ClaytonCopula
from ._copulas._frank import FrankCopula
from ._copulas._gaussian import GaussianCopula
from ._copulas._gumbel import GumbelCopula
from ._copulas._student import StudentCopula
from ._empirical import Empirical
from ._fitting._copula_fit import CopulaFit
from ._fitting._fit_copula import fit_copula
from ._inputs import Inputs

__all__ = [
    "Choice",
    "ClaytonCopula",
    "Conditionals",
    "CopulaFit",
    "Empirical",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "Inputs",
    "StudentCopula",
    "fit_copula",
]
