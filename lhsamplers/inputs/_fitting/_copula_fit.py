"""The result of fitting copulas to data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._copulas._archimedean import ArchimedeanCopula
from .._copulas._base import Copula
from .._copulas._elliptical import EllipticalCopula
from .._copulas._student import StudentCopula

_CLEAR_LEAD = 2.0


class Candidate(NamedTuple):
    """One family's most likely copula, and how well it fits."""

    copula: Copula
    log_likelihood: float
    aic: float
    distance: float


def best_first(candidates: Mapping[str, Candidate], criterion: str) -> list[str]:
    """The families in order. On Gaussian data, Student's spare parameter often wins by a little."""
    scores = {name: getattr(candidate, criterion) for name, candidate in candidates.items()}
    if _student_is_no_gain(candidates):
        scores["gaussian"] = min(scores["gaussian"], scores["student"])
    return sorted(scores, key=lambda name: (scores[name], name))


def _student_is_no_gain(candidates: Mapping[str, Candidate]) -> bool:
    both = {"gaussian", "student"} <= candidates.keys()
    return both and candidates["gaussian"].aic - candidates["student"].aic <= _CLEAR_LEAD


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CopulaFit:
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
        lines = [
            f"{self._n_rows} rows of {len(self.names)} columns; best first, by {self.criterion}",
            f"{'family':10}{'log_likelihood':>14}{'aic':>12}{'distance':>10}  parameters",
        ]
        lines += [
            f"{family:10}{fit.log_likelihood:14.1f}{fit.aic:12.1f}{fit.distance:10.4f}  "
            + _parameters(fit.copula)
            for family, fit in self.candidates.items()
        ]
        scores = [getattr(fit, self.criterion) for fit in self.candidates.values()]
        if scores != sorted(scores):
            lines.append("gaussian goes before student, whose aic is not lower by more than 2")
        if self._by_pairs:
            lines.append("because of ties, likelihoods are sums over all pairs; distance sees more")
        if min(fit.aic for fit in self.candidates.values()) > 0:
            lines.append("independence, whose aic is 0, fits better than any of these")
        return "\n".join(lines)


def _parameters(copula: Copula) -> str:
    if isinstance(copula, ArchimedeanCopula):
        return f"theta {copula.theta:.3g}"
    assert isinstance(copula, EllipticalCopula)
    values = [value for i, row in enumerate(copula.corr) for value in row[:i]]
    corr = f"{min(values):.3f}" + f" to {max(values):.3f}" * (len(values) > 1)
    return f"corr {corr}" + (f", df {copula.df:.3g}" if isinstance(copula, StudentCopula) else "")
