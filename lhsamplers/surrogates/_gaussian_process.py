"""The default surrogate: a Gaussian process that needs no tuning and no scaling."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, lapack, lstsq
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin

from .._arrays import Floats, Values
from .._checks import is_number, listing
from .._labels import by_label
from .._threads import one_blas_thread

# Limits on time and memory, which give the figures of examples/benchmarks/estimators.py.
_MOST_ROWS_FOR_TUNING = 256
_MOST_CENTRES = 1024
_MOST_ROWS = 4096
_VALUES_PER_BLOCK = 2**16
# Beyond these the kernel is flat, a spike, or cannot be factorised.
_LOG_LENGTHS, _LOG_NUGGETS = (-3.0, 8.0), (-23.0, 5.0)


class GaussianProcess(RegressorMixin, BaseEstimator):
    """Kriging with a squared-exponential kernel, a length for each input, and noise.

    These are tuned by maximum likelihood on at most 256 rows. Above 1,024 rows the fit is by least
    squares on that many kernels, and at most 4,096 rows are used, so the cost stays bounded.
    """

    @one_blas_thread()
    def fit(self, x: Any, y: ArrayLike) -> Self:
        rows = np.random.default_rng(0).permutation(len(x))[:_MOST_ROWS]
        self.encoding_ = Encoding(x)
        points, values = self.encoding_(x)[rows], np.asarray(y, dtype=np.float64)[rows]
        self.origin_, self.unit_ = values.mean(), np.ptp(values) or 1.0
        values = (values - self.origin_) / self.unit_
        self.lengths_, nugget = _tuned(
            points[:_MOST_ROWS_FOR_TUNING], values[:_MOST_ROWS_FOR_TUNING]
        )
        self.centres_ = points[:_MOST_CENTRES] / self.lengths_
        own = _kernel(self.centres_, self.centres_)
        if len(points) <= _MOST_CENTRES:
            factor = np.linalg.cholesky(own + nugget * np.eye(len(own)))
            self.weights_ = cho_solve((factor, True), values)
        else:
            penalty = np.sqrt(nugget) * np.linalg.cholesky(own + 1e-10 * np.eye(len(own))).T
            stacked = np.vstack([_kernel(points / self.lengths_, self.centres_), penalty])
            self.weights_ = lstsq(stacked, np.pad(values, (0, len(own))), lapack_driver="gelsy")[0]
        return self

    @one_blas_thread()
    def predict(self, x: Any) -> Floats:
        points = self.encoding_(x) / self.lengths_
        blocks = np.array_split(points, len(points) * len(self.centres_) // _VALUES_PER_BLOCK + 1)
        values = np.concatenate([_kernel(block, self.centres_) @ self.weights_ for block in blocks])
        return np.asarray(self.origin_ + self.unit_ * values)


def _kernel(a: Floats, b: Floats) -> Floats:
    exponents = a @ b.T
    exponents -= (a * a).sum(axis=1)[:, None] / 2
    exponents -= (b * b).sum(axis=1) / 2
    return np.asarray(np.exp(exponents, out=exponents))


def _tuned(points: Floats, values: Floats) -> tuple[Floats, float]:
    """The most likely lengths and nugget, with the process's variance profiled out."""
    n, d = points.shape
    typical = np.log(2 * max(d, 1)) / 2
    if not values.any():
        return np.ones(d), 1.0

    def loss(logs: Floats) -> tuple[float, Floats]:
        scaled, nugget = points * np.exp(-logs[:-1]), np.exp(logs[-1])
        kernel = _kernel(scaled, scaled)
        factor, failed = lapack.dpotrf(kernel + nugget * np.eye(n), lower=True)
        if failed:
            return 1e3, np.append(np.zeros(d), -1.0)
        root_inverse = lapack.dtrtri(factor, lower=True)[0]
        white = root_inverse @ values
        weights, squares = root_inverse.T @ white, white @ white
        pull = root_inverse.T @ root_inverse - np.outer(weights * (n / squares), weights)
        by_nugget = nugget * pull.trace() / 2
        pull *= kernel
        by_length = pull.sum(axis=0) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
        value = n / 2 * np.log(squares) + np.log(factor.diagonal()).sum()
        return value / n, np.append(by_length, by_nugget) / n

    found = minimize(
        loss,
        np.append(np.full(d, typical), -5.0),
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_LENGTHS] * d + [_LOG_NUGGETS],
        options={"ftol": 1e-5, "gtol": 1e-3, "maxiter": 60},
    ).x
    return np.exp(found[:-1]), float(np.exp(found[-1]))


class Encoding:
    """Standardises columns of numbers, and gives each category of other columns its own."""

    def __init__(self, x: Any) -> None:
        table = np.asarray(x)
        self._names = list(getattr(x, "columns", ()))
        self._categories = [_categories(column) for column in table.T]
        numbers = self._numbers(table)
        self._varying = np.ptp(numbers, axis=0) > 0
        self._centre, spans = numbers.mean(axis=0), np.ptp(numbers, axis=0) + ~self._varying
        self._scale = spans * ((numbers - self._centre) / spans).std(axis=0)

    def __call__(self, x: Any) -> Floats:
        table = np.asarray(by_label(x, self._names or None, "X", strict=True))
        if table.ndim != 2 or table.shape[1] != len(self._categories):
            raise ValueError(
                f"`x` must have shape (n, {len(self._categories)}), one point a row, not "
                f"{table.shape}." + f" The inputs are {listing(self._names)}." * bool(self._names)
            )
        centred = self._numbers(table) - self._centre
        return np.asarray(centred[:, self._varying] / self._scale[self._varying])

    def _numbers(self, table: Values) -> Floats:
        columns = [
            column.astype(np.float64) if known is None else _keys(column)[:, None] == known
            for column, known in zip(table.T, self._categories, strict=True)
        ]
        return np.column_stack(columns).astype(np.float64)


def _categories(column: Values) -> Values | None:
    if column.dtype.kind in "biuf" or all(map(is_number, column)):
        return None
    return np.unique(_keys(column))


def _keys(column: Values) -> Values:
    return np.array([str(value) for value in column])
