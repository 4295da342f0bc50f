"""Choosing a copula for data."""

from collections.abc import Iterable
from typing import Any

from ..._checks import brief, check_option
from ..._labels import counts_up, plain_labels
from .._copulas._archimedean import ArchimedeanCopula
from .._copulas._base import Copula
from .._copulas._clayton import ClaytonCopula
from .._copulas._elliptical import EllipticalCopula
from .._copulas._frank import FrankCopula
from .._copulas._gumbel import GumbelCopula
from .._copulas._student import StudentCopula
from .._data import check_table
from ._by_pairs import PairFitter
from ._by_rows import RowFitter
from ._copula_fit import Candidate, CopulaFit, best_first
from ._distance import EmpiricalCopula
from ._ranks import Ranks

_ARCHIMEDEAN: dict[str, type[ArchimedeanCopula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
_FAMILIES = ("gaussian", "student", *_ARCHIMEDEAN)


def fit_copula(
    data: Any, *, families: str | Iterable[str] | None = None, criterion: str = "aic"
) -> CopulaFit:
    """Fit each copula family to data, and choose the best.

    The fit is by maximum likelihood on the ranks, so the marginals play no part. Where ties are
    many, each counts as known only to lie among its shared ranks, and the likelihood is summed
    over pairs of columns. The best of these families may still fit badly.

    Parameters
    ----------
    data : array_like of shape (n, d), data frame, or dict of columns
        One observation a row, without missing values.
    families : str or sequence of str, optional
        Some of "gaussian", "student", "clayton", "gumbel" and "frank"; by default all.
    criterion : {"aic", "distance"}
        Akaike's criterion, or the root mean square distance to the empirical copula [1]_, which
        tells families apart less well. Student's family holds the Gaussian, so by either it comes
        before that only if its AIC is lower by more than 2.

    Returns
    -------
    CopulaFit
        The chosen copula, and all candidates.

    See Also
    --------
    Empirical : Makes a marginal of each column.
    Inputs : Takes the result as its `copula`.

    Notes
    -----
    Student's ``df`` is sought from 1 to 200, and Clayton's ``theta`` from ``-1 / d``, below which
    the likelihood has no maximum.

    Ties count as many where one value fills more than 2% of a column, and more than 3 rows.
    Mid-ranks would then weaken the dependence. For two columns the likelihood is exact. For more,
    the sum over pairs makes the AIC rougher and the fit slower. Pairs of yes-or-no columns cannot
    tell families apart by AIC, so choose by distance there. The distance is taken at up to 1,000 of
    the rows.

    Clayton, Gumbel and Frank give all pairs one strength. For a different shape in each pair, fit a
    vine with pyvinecopulib.

    References
    ----------
    .. [1] A. Mondal and A. Mandal, "Stratified random sampling for dependent inputs",
       arXiv:1904.00555, 2019. Section 2.2.2.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> data = lhs.MonteCarlo(inputs=lhs.GumbelCopula(2), rng=0).random(500)
    >>> fit = lhs.fit_copula(data)
    >>> fit.family, round(fit.copula.theta)
    ('gumbel', 2)
    """
    criterion = check_option(criterion, "criterion", ("aic", "distance"))
    family_names = _check_families(families)
    columns = check_table(data)
    ranks = Ranks(columns)
    empirical, candidates = EmpiricalCopula(ranks), {}
    fitter = PairFitter(ranks) if ranks.many_ties else RowFitter(ranks)
    # Labels that are numbers would be taken for positions.
    names = tuple(columns if all(isinstance(name, str) for name in columns) else range(ranks.d))
    labels = plain_labels(columns)
    for family in family_names:
        if family in _ARCHIMEDEAN:
            copula = fitter.archimedean(_ARCHIMEDEAN[family])
        else:
            copula = fitter.gaussian() if family == "gaussian" else fitter.student()
        copula._labelled(None if counts_up(labels) else labels)
        likelihood = fitter.log_likelihood(copula)
        aic = 2 * (_parameter_count(copula) - likelihood)
        candidates[family] = Candidate(copula, likelihood, aic, empirical.distance(copula))
    return CopulaFit(
        candidates={name: candidates[name] for name in best_first(candidates, criterion)},
        criterion=criterion,
        names=names,
        _by_pairs=ranks.many_ties and ranks.d > 2,
        _n_rows=ranks.n,
    )


def _check_families(families: Any) -> list[str]:
    requested = _FAMILIES if families is None else families
    names = (
        list(requested)
        if isinstance(requested, Iterable) and not isinstance(requested, str)
        else [requested]
    )
    if not names:
        raise ValueError(f"`families` must name at least one family, not {brief(families)}.")
    return list(dict.fromkeys(check_option(name, "families", _FAMILIES) for name in names))


def _parameter_count(copula: Copula) -> int:
    if not isinstance(copula, EllipticalCopula):
        return 1
    return copula.d * (copula.d - 1) // 2 + isinstance(copula, StudentCopula)
