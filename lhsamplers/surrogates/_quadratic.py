"""A quadratic with random coefficients, for more inputs than the runs can resolve one by one.

Each input has a straight and a curved term. The coefficients of each kind are normal about a common
mean, as in a random-effects model (Lindley and Smith, 1972), so inputs that act alike share their
runs. A term that stands out from chance gets a variance of its own, and so may the product of two
inputs that have such terms. That leaves a few variances to tune, where the ANOVA kernel has six for
each input.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._arrays import Floats
from ._domain import Domain
from ._process import NUGGET_BOUNDS, Kernel, Process, minimise_objective, restricted_deviance

_LOG_VARIANCE_BOUNDS, _FIRST_LOG_NUGGET = (-30, 5), -4  # set once, and not tuned
_SHARED_GROUPS = 4  # the straight and the curved terms, and the common mean of each kind
_MAX_TERMS = 16  # a limit on time

#: The numbers of the coordinates that a term multiplies, counting the straight ones first.
Term = tuple[int, ...]


@dataclass
class Quadratic(Kernel):
    domain: Domain
    #: The terms that have a variance of their own.
    terms: tuple[Term, ...]
    #: The logarithms of the variance of each of the `_groups`, and then of the nugget.
    parameters: Floats

    def __post_init__(self) -> None:
        self.nugget = np.exp(self.parameters[-1])

    def _groups(self, points: Floats) -> list[Floats]:
        """Return the groups of columns whose coefficients share a variance, scaled to about one."""
        kinds = self.domain.coordinates(points)
        individual = list(kinds / kinds.shape[2] ** 0.5)
        common_means = [columns.sum(axis=1, keepdims=True) for columns in individual]
        single = _term_columns(np.hstack(list(kinds)), self.terms)
        return [*individual, *common_means, *single.T[..., None]]

    def embed(self, points: Floats) -> Floats:
        deviations = np.exp(self.parameters[:-1] / 2)
        return np.hstack(list(map(np.multiply, deviations, self._groups(points))))

    def between(self, first: Floats, second: Floats) -> Floats:
        return first @ second.T

    def diagonal(self, embedded: Floats) -> Floats:
        return (embedded**2).sum(axis=1)

    def weighted_sum(self, embedded: Floats, runs: Floats, alpha: Floats) -> Floats:
        return embedded @ (runs.T @ alpha)

    def retune(self, points: Floats, y: Floats) -> "Quadratic":
        matrices = np.array([group @ group.T for group in self._groups(points)])

        def objective(parameters: Floats) -> tuple[float, Floats]:
            variances = np.exp(parameters[:-1])
            deviance = restricted_deviance(np.tensordot(variances, matrices, 1), parameters[-1], y)
            gradient = variances * np.tensordot(matrices, deviance.grad_matrix)
            return deviance.value, np.append(gradient, deviance.grad_log_nugget)

        bounds = [*[_LOG_VARIANCE_BOUNDS] * len(matrices), NUGGET_BOUNDS]
        return replace(self, parameters=minimise_objective(objective, self.parameters, bounds))


def tune_quadratic(domain: Domain, points: Floats, y: Floats) -> Quadratic:
    """Return the tuned kernel, after adding terms while they gain 2 log(number of candidates).

    That is the risk inflation criterion of Foster and George (1994).
    """
    coordinates = np.hstack(list(domain.coordinates(points)))
    count, terms = coordinates.shape[1], tuple[Term, ...]()
    while True:
        # Each search starts afresh, as a variance that has once become tiny has no gradient.
        start = np.append(np.full(_SHARED_GROUPS + len(terms), -1.0), _FIRST_LOG_NUGGET)
        kernel = Quadratic(domain, terms, start).retune(points, y)
        # Products are tried among the straight coordinates of the inputs that have a term.
        active = sorted({k % (count // 2) for term in terms for k in term})
        singles = [(k,) for k in range(count)]
        candidates = sorted({*singles, *combinations(active, 2)} - set(terms))
        gains = Process(kernel, points, y).term_gains(_term_columns(coordinates, tuple(candidates)))
        if gains.max() < 2 * np.log(len(candidates)) or len(terms) == _MAX_TERMS:
            return kernel
        terms += (candidates[gains.argmax()],)


def _term_columns(coordinates: Floats, terms: tuple[Term, ...]) -> Floats:
    columns = [coordinates[:, term].prod(axis=1) for term in terms]
    return np.reshape(columns, (len(terms), len(coordinates))).T
