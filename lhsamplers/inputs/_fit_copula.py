"""Choosing a copula for data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Values
from .._checks import brief, check_option, listing
from .._labels import (
    are_default_labels,
    labelled_to_array,
    last_axis_labels,
    plain_labels,
    read_labelled,
)
from .._tables import ShownAsTables, Table
from ._copula_likelihood import PairFitter, Ranks, RowFitter, fit_archimedean
from ._copulas._archimedean import ARCHIMEDEAN, ArchimedeanCopula
from ._copulas._base import Copula
from ._copulas._elliptical import EllipticalCopula, StudentCopula
from ._listed_values import check_column

_FAMILIES = ("gaussian", "student", *ARCHIMEDEAN)
_CLEAR_AIC_LEAD = 2.0
# The distance to the empirical copula is taken at this many rows, a chunk of them at a time.
_MAX_DISTANCE_ROWS, _CHUNK_SIZE = 1000, 16


class Candidate(NamedTuple):
    """One family's most likely copula, and how well it fits."""

    copula: Copula
    log_likelihood: float
    aic: float
    distance: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CopulaFit(ShownAsTables):
    """Copulas that were fitted to data. Print it to compare them.

    As `copula` or `inputs`, it stands for the chosen one.

    Attributes
    ----------
    family : str
        The chosen family.
    copula : copula
        Its most likely copula.
    candidates : dict
        By family, best first: a named tuple of `copula`, `log_likelihood`, `aic` and `distance`.
    criterion : str
        What made the choice.
    names : tuple
        The data's columns: their names, or else their positions.

    See Also
    --------
    fit_copula : Returns this.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> data = lhs.MonteCarlo(inputs=lhs.ClaytonCopula(3), rng=0).random(200)
    >>> list(lhs.fit_copula(data, families=["gumbel", "clayton"]).candidates)
    ['clayton', 'gumbel']
    """

    candidates: Mapping[str, Candidate]
    criterion: str
    names: tuple[Any, ...]
    _n_rows: int
    _by_pairs: bool

    @property
    def family(self) -> str:
        return next(iter(self.candidates))

    @property
    def copula(self) -> Copula:
        return self.candidates[self.family].copula

    def __repr__(self) -> str:
        return f"CopulaFit({self.copula!r}, the best of {len(self.candidates)} by {self.criterion})"

    def __str__(self) -> str:
        return self._as_text()

    def _display(self) -> list[Table | str]:
        rows = [["family", "log_likelihood", "aic", "distance", "parameters"]]
        for family, fit in self.candidates.items():
            figures = f"{fit.log_likelihood:.1f}", f"{fit.aic:.1f}", f"{fit.distance:.4f}"
            rows.append([family, *figures, _parameter_text(fit.copula)])
        title = f"{self._n_rows} rows of {len(self.names)} columns; best first, by {self.criterion}"
        scores, notes = [getattr(fit, self.criterion) for fit in self.candidates.values()], []
        if scores != sorted(scores):
            notes.append("gaussian goes before student, whose aic is not lower by more than 2")
        if self._by_pairs:
            notes.append("for the ties, likelihoods are sums over all pairs; distance sees more")
        if all(fit.aic > 0 for fit in self.candidates.values()):
            notes.append("independence, whose aic is 0, fits better than any of these")
        return [title, Table(rows), *notes]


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
    columns = _check_table(data)
    ranks, labels = Ranks(columns), plain_labels(columns)
    fitter = PairFitter(ranks) if ranks.has_many_ties else RowFitter(ranks)
    empirical_copula, candidates = _EmpiricalCopulaValues(ranks), {}
    for family in family_names:
        if family in ARCHIMEDEAN:
            copula = fit_archimedean(ARCHIMEDEAN[family], ranks.d, fitter.log_likelihood)
            n_parameters = 1
        else:
            copula = fitter.gaussian() if family == "gaussian" else fitter.student()
            n_parameters = ranks.d * (ranks.d - 1) // 2 + (family == "student")
        copula._with_labels(None if are_default_labels(labels) else labels)
        likelihood = fitter.log_likelihood(copula)
        aic = 2 * (n_parameters - likelihood)
        candidates[family] = Candidate(copula, likelihood, aic, empirical_copula.distance(copula))
    return CopulaFit(
        candidates={family: candidates[family] for family in best_first(candidates, criterion)},
        criterion=criterion,
        # Labels that are numbers would be taken for positions.
        names=tuple(columns if all(isinstance(name, str) for name in columns) else range(ranks.d)),
        _by_pairs=ranks.has_many_ties and ranks.d > 2,
        _n_rows=ranks.n,
    )


def best_first(candidates: Mapping[str, Candidate], criterion: str) -> list[str]:
    """Return the families' names, best first by the criterion."""
    scores = {family: getattr(fit, criterion) for family, fit in candidates.items()}
    gaussian, student = candidates.get("gaussian"), candidates.get("student")
    # On Gaussian data, Student's extra parameter often wins by a little, which does not count.
    if gaussian and student and gaussian.aic - student.aic <= _CLEAR_AIC_LEAD:
        scores["gaussian"] = min(scores["gaussian"], scores["student"])
    return sorted(scores, key=lambda family: (scores[family], family))


class _EmpiricalCopulaValues:
    """The empirical copula of the data, evaluated at their rows or an even selection of them.

    Elliptical copulas have no closed form, so every family is evaluated from the same Sobol'
    points, of which there are enough for their error to be far below the data's.
    """

    def __init__(self, ranks: Ranks) -> None:
        # The rows are sorted, so that their order does not decide which are selected.
        rows = ranks.highest[np.lexsort(ranks.highest.T)] / ranks.n
        selection = np.linspace(0, ranks.n - 1, min(ranks.n, _MAX_DISTANCE_ROWS)).astype(np.intp)
        self._corners = rows[selection]
        self._values = _empirical_cdf(rows, self._corners)
        log_size = int(np.clip(ranks.n.bit_length() + 2, 14, 17))
        self._z = qmc.Sobol(ranks.d, rng=0).random_base2(log_size)

    def distance(self, copula: Copula) -> float:
        """Return the root mean square difference from the values of `copula`."""
        values = _empirical_cdf(copula.inverse_rosenblatt(self._z), self._corners)
        return float(np.sqrt(np.mean((values - self._values) ** 2)))


def _empirical_cdf(points: Floats, corners: Floats) -> Floats:
    """Return the share of `points` that lie at or below each of `corners` in every column."""
    columns = np.ascontiguousarray(points.T)
    counts: list[int] = []
    for start in range(0, len(corners), _CHUNK_SIZE):
        limits = corners[start : start + _CHUNK_SIZE].T[:, :, None]
        is_below = columns[0] <= limits[0]
        for column, limit in zip(columns[1:], limits[1:], strict=True):
            is_below &= column <= limit
        counts.extend(map(np.count_nonzero, is_below))
    return np.array(counts) / len(points)


def _check_families(families: Any) -> list[str]:
    if families is None:
        return list(_FAMILIES)
    is_several = isinstance(families, Iterable) and not isinstance(families, str)
    names = list(families) if is_several else [families]
    if not names:
        raise ValueError(f"`families` must name at least one family, not {brief(families)}.")
    return list(dict.fromkeys(check_option(name, "families", _FAMILIES) for name in names))


def _check_table(data: Any) -> dict[Any, Values]:
    """Return the columns of an array, a data frame or a dict, by label or position."""
    if (labelled := read_labelled(data, "data")) is not None and labelled.columns is not None:
        if len(set(labelled.columns)) < len(labelled.columns):
            raise ValueError(f"`data` repeats a column's name: {listing(labelled.columns)}.")
        columns = list(zip(labelled.columns, labelled.data, strict=True))
    else:
        rows = labelled_to_array(data, "data")
        try:
            table = np.asanyarray(rows)
        except ValueError:
            raise ValueError("`data` must have rows of one length.") from None
        if table.ndim != 2:
            raise ValueError(
                f"`data` must have shape (n, d), one observation a row, not {table.shape}."
            )
        names = last_axis_labels(data, "data") or range(table.shape[1])
        columns = list(zip(names, table.T, strict=True))
    return {name: check_column(column, f"Column {name!r} of `data`") for name, column in columns}


def _parameter_text(copula: Copula) -> str:
    if isinstance(copula, ArchimedeanCopula):
        return f"theta {copula.theta:.3g}"
    assert isinstance(copula, EllipticalCopula)
    corr = copula.corr[np.tril_indices(copula.d, -1)]
    text = f"corr {corr.min():.3f}" + (f" to {corr.max():.3f}" if len(corr) > 1 else "")
    return f"{text}, df {copula.df:.3g}" if isinstance(copula, StudentCopula) else text
