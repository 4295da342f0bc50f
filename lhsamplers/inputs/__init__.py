"""The inputs' joint distribution: marginals, copulas, shares and constraints, or conditionals."""

from ._blocks import Block, columns_of
from ._categories import StandIn, decode, encode, is_plain, same_values
from ._conditionals import NO_MARGINALS, Conditionals
from ._constraints import Region
from ._coordinates import Coordinates
from ._copulas._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._copulas._correlation import as_correlation
from ._copulas._elliptical import GaussianCopula, StudentCopula
from ._description import marginal_figures
from ._fit_copula import CopulaFit, fit_copula
from ._from_samples import inputs_from_samples, unlinked_columns
from ._inputs import Inputs, as_inputs, looks_like_inputs
from ._listed_values import Choice, Empirical
from ._lookalikes import is_plain_pair
from ._marginals import Distribution, Nodes, is_constant, side_by_side
from ._parse_marginals import interpolates
from ._plain_data import RecordError, known_input
from ._shares import Shares, Simplex
from ._stated import from_moments, from_quantiles, lognormal, pert, triangular
from ._transform import Located, Transform, locate, takes_numbers
from ._truncation import truncated, truncated_gumbel

__all__ = [
    "NO_MARGINALS",
    "Block",
    "Choice",
    "ClaytonCopula",
    "Conditionals",
    "Coordinates",
    "CopulaFit",
    "Distribution",
    "Empirical",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "Inputs",
    "Located",
    "Nodes",
    "RecordError",
    "Region",
    "Shares",
    "Simplex",
    "StandIn",
    "StudentCopula",
    "Transform",
    "as_correlation",
    "as_inputs",
    "columns_of",
    "decode",
    "encode",
    "fit_copula",
    "from_moments",
    "from_quantiles",
    "inputs_from_samples",
    "interpolates",
    "is_constant",
    "is_plain",
    "is_plain_pair",
    "known_input",
    "locate",
    "lognormal",
    "looks_like_inputs",
    "marginal_figures",
    "pert",
    "same_values",
    "side_by_side",
    "takes_numbers",
    "triangular",
    "truncated",
    "truncated_gumbel",
    "unlinked_columns",
]
