"""SciPy's families of distributions, by SciPy's names and by the common ones."""

import re
from typing import Any

from scipy import stats

from .._checks import brief, spelling_suggestion

FAMILY_TYPES = (stats.rv_continuous, stats.rv_discrete)
# The base class of SciPy's new discrete distributions is private. It is among those that `Binomial`
# has and `Normal` lacks. Before SciPy 1.16 there are no such distributions.
_BINOMIAL_BASES = getattr(stats, "Binomial", stats.Normal).__mro__
DISCRETE_TYPES = (stats.rv_discrete, *set(_BINOMIAL_BASES) - set(stats.Normal.__mro__))
SCIPY_FAMILIES = {name: obj for name, obj in vars(stats).items() if isinstance(obj, FAMILY_TYPES)}
#: SciPy's name for each common one. PERT is a beta distribution with parameters of its own.
_COMMON_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "gauss": "norm",
    "lognormal": "lognorm",
    "halfnormal": "halfnorm",
    "weibull": "weibull_min",
    "exponential": "expon",
    "exp": "expon",
    "gumbel": "gumbel_r",
    "frechet": "invweibull",
    "fréchet": "invweibull",
    "triangular": "triang",
    "triangle": "triang",
    "rectangular": "uniform",
    "student": "t",
    "studentt": "t",
    "studentst": "t",
    "chisquare": "chi2",
    "chisquared": "chi2",
    "loglogistic": "fisk",
    "inversegamma": "invgamma",
    "binomial": "binom",
    "geometric": "geom",
    "pert": "pert",
    "betapert": "pert",
}
_BY_LETTERS = {name.replace("_", ""): name for name in SCIPY_FAMILIES} | _COMMON_NAMES


def family_name(name: Any) -> str:
    """Return SciPy's name of a family, or ``"pert"``, ignoring letter case and punctuation."""
    if (letters := re.sub(r"[\W_]", "", str(name).lower())) in _BY_LETTERS:
        return _BY_LETTERS[letters]
    advice = spelling_suggestion(name, _COMMON_NAMES) or spelling_suggestion(name, SCIPY_FAMILIES)
    raise ValueError(
        f"There is no distribution {brief(name)}.{advice} Name normal, lognormal, uniform, "
        "triangular, pert, weibull, gumbel, exponential, gamma, beta or another family of "
        "scipy.stats."
    )


def continuous_family(family: Any) -> Any:
    """Read the argument `family`, which is a name or one of SciPy's objects."""
    is_name = isinstance(family, str)
    if is_name and family_name(family) == "pert":
        raise ValueError(
            "A PERT distribution is stated by its `low`, `mode` and `high`, as in "
            "distributions.pert(2, 4, 9). For other figures, use the family 'beta'."
        )
    scipy_family = SCIPY_FAMILIES[family_name(family)] if is_name else family
    if isinstance(scipy_family, stats.rv_continuous):
        return scipy_family
    raise (ValueError if is_name else TypeError)(
        "`family` must be a continuous family of scipy.stats, such as 'lognorm', not "
        f"{brief(family)}."
    )


def shape_names(family: Any) -> list[str]:
    """Return the names of the parameters that come before ``loc`` and ``scale``."""
    return (family.shapes or "").replace(",", " ").split()


def family_of(dist: Any) -> Any:
    """Return the family of a frozen distribution, and any other object as it is."""
    return getattr(dist, "dist", dist)


def frozen_parameters(dist: Any) -> dict[str, Any]:
    """Return by name the arguments with which a distribution was frozen, if it was."""
    names = [*shape_names(family_of(dist)), "loc", "scale"]
    return dict(zip(names, getattr(dist, "args", ()), strict=False)) | getattr(dist, "kwds", {})


def is_scipy(dist: Any) -> bool:
    """Whether the class of `dist` is one of SciPy's, or derives from one."""
    return any(base.__module__.startswith("scipy.") for base in type(dist).__mro__)


def is_new_style(dist: Any) -> bool:
    """Whether `dist` is of SciPy's newer kind, like ``stats.Normal()``, with no public base."""
    return is_scipy(dist) and hasattr(dist, "icdf")
