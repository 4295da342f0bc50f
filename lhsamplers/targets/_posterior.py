"""The posterior of the inputs given measurements, with a surrogate in place of the model.

A measurement is the surrogate's prediction, plus the surrogate's error, plus noise. In units of the
noise, the residuals at x are therefore normal with the covariance

    level² I + factor * size(x) * C.

``size(x)`` is the sum of the variances that the surrogate predicts, and C is an `ErrorCovariance`.
The `factor` is sampled with the inputs. Were it fixed, many residuals would tell the size of the
error so precisely that the posterior would gather wherever ``size(x)`` happens to match it. The
noise `level` is 1 if the noise is known, and is otherwise sampled too.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import chi2

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..inputs import Coordinates, Inputs
from ._emulator import Emulator, Measurements

_FOLDS = 10  # set once, and not tuned


class ErrorCovariance:
    """The covariance of held-out `errors` by run and output, under `weights` that sum to one.

    Along a curve, the errors have a few principal components, and do not average out as noise does
    (Higdon, Gattiker, Williams and Rightley, JASA 103, 2008). But a sample's small components are
    too small, and it has none beyond its own span. So each variance is measured on runs that had no
    part in choosing its axis (Abadir, Distaso and Žikeš, J. Econometrics 181, 2014). What those
    runs have beyond the axes is spread over all other directions, so truncation loses no error.

    Attributes
    ----------
    axes
        The principal axes, a row for each.
    variances, counts
        The variance along each axis, and last along any other direction; and the number of
        directions that each stands for.
    """

    def __init__(self, errors: Floats, weights: Floats) -> None:
        n, k = errors.shape
        weighted, folds = errors * np.sqrt(weights)[:, None], np.arange(n) % _FOLDS
        rank = min(k, n // 2)
        self.axes, self.counts = _principal_axes(weighted, rank), np.r_[np.ones(rank), k - rank]
        sums = np.zeros(rank + 1)
        for fold in range(_FOLDS):
            axes = _principal_axes(weighted[folds != fold], rank)
            sums += _squares(weighted[folds == fold], axes).sum(axis=0)
        self.variances: Floats = sums / self.counts.clip(1)

    def squares(self, residuals: Floats) -> Floats:
        """Return each row's squared components along the axes, and last its squared remainder."""
        return _squares(residuals, self.axes)

    def powers(self, size: float) -> Floats:
        """Return the power to which the likelihood of each of `squares` is raised, at this `size`.

        The variance v beyond the axes is spread evenly over m directions, but may all lie in one.
        The power ``(1 + v) / (1 + m v)`` gives each direction the variance of that worst case.
        """
        variances = size * self.variances
        return (1 + variances) / (1 + self.counts.clip(1) * variances)

    def solve(self, residuals: Floats, noise_variance: float, size: float) -> Floats:
        """Return the inverse of ``noise_variance * I + size * covariance``, times one vector."""
        components, variances = self.axes @ residuals, noise_variance + size * self.variances
        rest = residuals - components @ self.axes
        return components / variances[:-1] @ self.axes + rest / variances[-1]


def _principal_axes(rows: Floats, count: int) -> Floats:
    return np.linalg.svd(rows, full_matrices=False)[2][:count]


def _squares(rows: Floats, axes: Floats) -> Floats:
    components = rows @ axes.T
    rest = rows - components @ axes
    return np.column_stack([components**2, np.einsum("ij,ij->i", rest, rest)])


class Residuals(NamedTuple):
    """The whitened residuals at one point."""

    #: The part that is put down to the noise, and the rest, to the surrogate.
    noise: Floats
    surrogate: Floats
    #: The squared Mahalanobis distance of their sum.
    chi_square: float


class Posterior:
    """The posterior as a `Density` for the sampler.

    A point has the `Coordinates` of the inputs, then the normal score of the factor, and then that
    of each noise level that is inferred. Measurements that share a noise level form a *part*.
    """

    def __init__(self, prior: Inputs, emulator: Emulator, measurements: Measurements) -> None:
        self.emulator, self.measurements = emulator, measurements
        self._coordinates = Coordinates(prior)
        self._parts: list[Integers | slice] = (
            list(measurements.outputs.values()) if measurements.is_inferred else [slice(None)]
        )
        self._nuisance_count = 1 + (len(self._parts) if measurements.is_inferred else 0)
        self._known_error: Floats | None = None

        # The runs that fit best lie nearest to the posterior, and say most of the errors there.
        y, (predictions, deviations) = emulator.y, emulator.held_out
        ranks = measurements.ranks(y)
        weights = np.exp(-ranks / (tuned.NEAREST_SHARE * len(y)))
        errors, misfits = map(measurements.whitened, (y - predictions, y - measurements.values))
        self._covariances, powers = [], []
        for part, sizes in zip(self._parts, self._sizes(deviations), strict=True):
            standardised = errors[:, part] / np.sqrt(sizes)[:, None]
            covariance = ErrorCovariance(standardised, weights / weights.sum())
            # The least misfit of any run off the principal axes is mostly noise.
            off_axes = covariance.squares(misfits[:, part])[:, -1]
            rough_noise_variance = off_axes.min() / covariance.counts[-1].clip(1)
            noise_variance = max(rough_noise_variance, 1) if measurements.is_inferred else 1
            size = np.median(sizes[ranks < tuned.NEAREST_RUNS])
            self._covariances.append(covariance)
            powers.append(covariance.powers(size / noise_variance))
        self._counts = np.concatenate([covariance.counts for covariance in self._covariances])
        self._powers = np.concatenate(powers)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        nuisance = rng.standard_normal((count, self._nuisance_count))
        return np.hstack([self._coordinates.draw(count, rng), nuisance])

    def inputs_at(self, points: Floats) -> tuple[Floats, Values]:
        """Return the inputs' ``u`` and ``x``."""
        return self._coordinates.to_inputs(points[:, : -self._nuisance_count])[:2]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        coordinates, nuisance = np.split(points, [-self._nuisance_count], axis=1)
        _, x, log_prior = self._coordinates.to_inputs(coordinates)
        terms = np.zeros((len(x), 3, len(self._counts)))
        if (is_possible := np.isfinite(log_prior)).any():
            terms[is_possible] = self.terms(x[is_possible], points[is_possible])
        return log_prior - (nuisance**2).sum(axis=1) / 2, terms

    def terms(self, x: Values, points: Floats) -> Floats:
        """Return the likelihood's terms at the inputs `x`, with the factor and levels of `points`.

        They are by point, term and principal axis of C. The three terms are the squared residual,
        the noise's variance less 1, and the variance of the surrogate's error.
        """
        residuals, sizes = self._residuals_and_sizes(x)
        sizes = sizes * _log_uniform(points[:, -self._nuisance_count], *tuned.ERROR_FACTOR_RANGE)
        by_part = []
        for part, covariance, levels, size in zip(
            self._parts, self._covariances, self.noise_levels(points), sizes, strict=True
        ):
            squares, excess_noise = covariance.squares(residuals[:, part]), levels[:, None] ** 2 - 1
            error_variances = np.outer(size, covariance.variances)
            by_part.append(np.stack(np.broadcast_arrays(squares, excess_noise, error_variances), 1))
        return np.concatenate(by_part, axis=2)

    def log_likelihood(self, terms: Floats, precision: float = 1.0) -> Floats:
        """Return it up to a constant, tempered by further noise of variance ``1 / precision - 1``.

        A normal residual r with the variance v has the deviance r² / v + log v. But a surrogate's
        error at one point has fewer degrees of freedom than C, which is a mean over many points. So
        its part of log v is discounted, or the posterior would be drawn to where the surrogate is
        surest. Each axis counts by its `ErrorCovariance.powers`.
        """
        # Times the precision, the tempered variance is 1 + excess_noise + error_variances.
        squares, excess_noise, error_variances = precision * terms.swapaxes(0, 1)
        log_error_factors = np.log1p(error_variances / (1 + excess_noise))
        log_variances = np.log1p(excess_noise) + tuned.DETERMINANT_WEIGHT * log_error_factors
        deviances = squares / (1 + excess_noise + error_variances) + self._counts * log_variances
        return -deviances @ self._powers / 2

    def is_plausible(self, points: Floats) -> Flags:
        """Tell whether the residuals are small enough for the noise and the surrogate's error."""
        limit = chi2.isf(tuned.MISFIT_WARNING_LEVEL, len(self.measurements.values))
        squares, noise, errors = self.evaluate(points)[1].swapaxes(0, 1)
        return (squares / (1 + noise + errors)).sum(axis=1) < limit

    def noise_levels(self, points: Floats) -> Floats:
        """Return the noise levels by part and point, in units of `Measurements.deviations`."""
        if not self.measurements.is_inferred:
            return np.ones((1, len(points)))
        least, most = tuned.NOISE_LEVEL_RANGE
        return _log_uniform(points[:, -len(self._parts) :].T, 1, most / least)

    def noise_deviations(self, points: Floats) -> Floats:
        """Return the noise's standard deviation for each measurement, as a median over `points`."""
        deviations = self.measurements.deviations.copy()
        for part, levels in zip(self._parts, self.noise_levels(points), strict=True):
            deviations[part] *= np.median(levels)
        return deviations

    def best_fitting(self, points: Floats) -> int:
        """Return the row whose prediction is nearest to the measurements, in units of the noise."""
        residuals = self._residuals_and_sizes(self.inputs_at(points)[1])[0]
        levels = self.noise_deviations(points) / self.measurements.deviations
        return int(np.linalg.norm(residuals / levels, axis=1).argmin())

    def residuals_at(self, point: Floats) -> Residuals:
        """Split the residuals, with a factor of 1 so that no misfit passes for surrogate error."""
        (residuals,), sizes = self._residuals_and_sizes(self.inputs_at(point[None])[1])
        noise, chi_square = np.empty_like(residuals), 0.0
        for part, covariance, (level,), (size,) in zip(
            self._parts, self._covariances, self.noise_levels(point[None]), sizes, strict=True
        ):
            solution = covariance.solve(residuals[part], level**2, size)
            noise[part] = level**2 * solution
            chi_square += residuals[part] @ solution
        return Residuals(noise, residuals - noise, chi_square)

    def with_exact_surrogate(self, point: Floats) -> "Posterior":
        """Return what unlimited runs would give, if the surrogate errs as it does at `point`."""
        exact = copy.copy(self)
        exact._known_error = self.residuals_at(point).surrogate
        exact._powers = np.ones(len(self._powers))
        return exact

    def _residuals_and_sizes(self, x: Values) -> tuple[Floats, Floats]:
        predictions, deviations = self.emulator.predict(x)
        residuals = self.measurements.whitened(self.measurements.values - predictions)
        if self._known_error is not None:
            return residuals - self._known_error, np.zeros((len(self._parts), len(x)))
        # The parts' errors are taken as independent. By the Cauchy-Schwarz inequality, multiplying
        # their variances by their number covers any correlation between them.
        return residuals, len(self._parts) * self._sizes(deviations)

    def _sizes(self, deviations: Floats) -> Floats:
        """Return ``size(x)`` by part and point, from the predicted standard deviations."""
        variances = (deviations / self.measurements.deviations) ** 2
        return np.array([variances[:, part].sum(axis=1) + 1e-100 for part in self._parts])


def _log_uniform(scores: Floats, low: float, high: float) -> Floats:
    return low * (high / low) ** ndtr(scores)
