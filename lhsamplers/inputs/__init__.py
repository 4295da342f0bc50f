"""The inputs' joint distribution: marginals, copulas, shares and constraints, or conditionals."""

from ._blocks import Block, columns_of
from ._categories import StandIn, columns_agree, decode_category, encode_category, is_encodable
from ._conditionals import NO_MARGINALS, Conditionals
from ._constraints import Region
from ._coordinates import Coordinates
from ._copulas._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._copulas._correlation import as_correlation
from ._copulas._elliptical import GaussianCopula, StudentCopula
from ._description import marginal_figures
from ._fit_copula import CopulaFit, fit_copula
from ._from_samples import independent_sample_columns, inputs_from_samples
from ._inputs import Inputs, as_inputs, looks_like_inputs
from ._listed_values import Choice, Empirical
from ._lookalikes import is_number_pair
from ._marginals import Distribution, QuadratureRule, is_constant, stack_columns
from ._parse_marginals import has_interpolated_quantiles
from ._plain_data import RecordError, check_input_name
from ._shares import Shares, Simplex
from ._stated import from_moments, from_quantiles, lognormal, pert, triangular
from ._transform import Transform, locate, numeric_inputs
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
    "QuadratureRule",
    "RecordError",
    "Region",
    "Shares",
    "Simplex",
    "StandIn",
    "StudentCopula",
    "Transform",
    "as_correlation",
    "as_inputs",
    "check_input_name",
    "columns_agree",
    "columns_of",
    "decode_category",
    "encode_category",
    "fit_copula",
    "from_moments",
    "from_quantiles",
    "has_interpolated_quantiles",
    "independent_sample_columns",
    "inputs_from_samples",
    "is_constant",
    "is_encodable",
    "is_number_pair",
    "locate",
    "lognormal",
    "looks_like_inputs",
    "marginal_figures",
    "numeric_inputs",
    "pert",
    "stack_columns",
    "triangular",
    "truncated",
    "truncated_gumbel",
]
