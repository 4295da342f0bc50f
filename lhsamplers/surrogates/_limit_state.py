"""Models of the margin by which an output clears a threshold, which is negative for a failure.

`LimitState` regresses the margin's values, and `Classifier` uses only their signs, as for a 0/1
output. Both offer `predict`, `score` and `deviation_factor`. The numbers in this file were set
once, and not tuned.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Values
from ..design import Design
from ._anova import tune_anova_once, tune_sparse
from ._cross_fit import CrossFit, RegressorInput
from ._domain import Domain
from ._process import Kernel, Process, row_blocks
from ._quadratic import tune_quadratic
from ._regression import Effort
from ._surrogate import fit_validated_models

#: Maps margins to latent values of the same sign, and to the map's slopes, which are 1 at zero.
Warping = Callable[[Floats], tuple[Floats, Floats]]


class Margins(NamedTuple):
    """The margins of the runs, in units of a typical one."""

    values: Floats
    #: The margin of an output of zero, from which a logarithm would be taken.
    zero_margin: float


def _identity(margins: Floats) -> tuple[Floats, Floats]:
    return margins, np.ones_like(margins)


def _arcsinh(margins: Floats) -> tuple[Floats, Floats]:
    return np.arcsinh(margins), 1 / np.hypot(1, margins)


def _log_of_output(zero_margin: float, margins: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        return -zero_margin * np.log1p(-margins / zero_margin), 1 / (1 - margins / zero_margin)


class LimitState:
    """A model of the warped margin, from its `predict` and its `held_out` means and deviations.

    Because of the warping, only a prediction's sign and its ratio to its deviation have a meaning.

    Attributes
    ----------
    residuals, errors
        Each run's warped margin less its prediction from the others, and the same divided by its
        standard deviation.
    std_factor
        The factor on the standard deviations, which matches them to the `errors`.
    optimism
        How much larger the errors are in runs that did not tune the kernel, and at least one.
        Confidence limits and `score` allow for it, but `predict`, which places the runs, does not:
        one large error at a jump would draw the runs away from the failures that are known.
    misfit
        The mean log size of the unwarped residuals, plus the same over the runs near the threshold.
    """

    def __init__(
        self, predict: Callable[..., Any], held_out: Any, margins: Floats, warping: Warping
    ) -> None:
        self._predict, self._margins, self._warping = predict, margins, warping
        latent, slopes = warping(margins)
        self._means, self._deviations = np.reshape(held_out, (2, -1))
        self.residuals = latent - self._means
        self.errors = self.residuals / (self._deviations + 1e-100)
        near_count = max(len(margins) // 3, 12)
        self._is_near = abs(margins) <= np.sort(abs(margins))[:near_count].max()
        logs = np.log(abs(self.residuals / slopes) + 1e-12)
        self.misfit = logs[self._is_near].mean() + logs.mean()
        self.std_factor, self.deviation_factor = self.typical_error(slice(None)), 1.0

    def warp(self, margins: Floats) -> Floats:
        """Return `margins` warped as those of `predict` are."""
        return self._warping(margins)[0]

    def typical_error(self, rows: slice) -> float:
        """Return the root mean square of `errors` over those `rows` that are near the threshold.

        One kernel cannot be smooth here and rough there, so distant runs would mislead. But a few
        runs may have been lucky, so the result is at least half of that over all `rows`.
        """
        squares, is_near = self.errors[rows] ** 2, self._is_near[rows]
        near_mean_square = squares[is_near].sum() / max(is_near.sum(), 1)
        return float(max(near_mean_square, squares.mean() / 4, 1e-100) ** 0.5)

    @property
    def score(self) -> float:
        """The sum over the runs of the log probability of each margin's sign, given the others."""
        ratios = self._means / (self.deviation_factor * self.std_factor * self._deviations + 1e-100)
        return float(log_ndtr(np.where(self._margins > 0, ratios, -ratios)).sum())

    def predict(self, x: Values, return_std: bool = False) -> Any:
        if not return_std:
            return self._predict(x, False)[:, 0]
        means, deviations = self._predict(x, True)
        return means[:, 0], self.std_factor * deviations[:, 0] + 1e-100


class LimitStateFitter:
    """Fits a `LimitState` after each batch of a search, for inputs that spread like `points`.

    Without a `regressor` it fits a single kernel, and reuses the tuning of earlier batches. That is
    only a cache: a fit depends on its runs alone.
    """

    def __init__(self, points: Values, regressor: Any) -> None:
        self._domain, self._regressor = Domain.of_data(list(points.T), 128), regressor
        self._kernel_cache: dict[bytes, tuple[Kernel, Warping]] = {}

    def fit(self, design: Design, x: Values, margins: Margins, ends: list[int]) -> LimitState:
        """Fit the runs at the points `x` of a `design`, whose batches stop at the rows `ends`."""
        if self._regressor is not None:
            return self._fit_regressor(design, x, margins.values)
        # A kernel is tuned whenever the runs have grown by a factor.
        points, n, tuning_counts = self._domain.encode(x), len(x), ends[:1]
        growth = np.interp(points.shape[1], *tuned.RETUNING_GROWTH_BY_INPUTS)
        for end in ends:
            if end > growth * tuning_counts[-1]:
                tuning_counts.append(end)
        # The search for a kernel can end in a poor optimum, so the latest few compete.
        fits = self._fits_tuned_on(tuning_counts[-3:], points, margins)
        if not fits or _has_outlier_after(*fits[-1]):
            fits += self._fits_tuned_on([n], points, margins)
        best, tuning_count = min(fits, key=lambda fit: fit[0].misfit)

        # Errors are too small in the runs that tuned a kernel, and the later runs show by how much.
        # If too few came later, an earlier kernel shows it in its place.
        latest_split = n - max(n // 6, min(n // 4, 8))
        if tuning_count <= latest_split:
            best.deviation_factor = max(
                best.typical_error(slice(tuning_count, n)) / best.std_factor, 1
            )
            return best
        earlier_fits = [(state, count) for state, count in fits if count <= latest_split]
        earlier_fits = earlier_fits or self._fits_tuned_on([latest_split], points, margins)
        if earlier_fits:
            state, count = earlier_fits[-1]
            optimism = state.typical_error(slice(count, n)) / state.typical_error(slice(count))
            best.deviation_factor = max(optimism, 1)
        return best

    def _fit_regressor(self, design: Design, x: Values, margins: Floats) -> LimitState:
        regressor, y = self._regressor, margins[:, None]
        tables = RegressorInput(regressor, design)
        _, models = fit_validated_models(regressor, x, y, None, None, Effort()) or (None, [])
        model = models[0] if models else CrossFit(regressor, tables, x, y, 0, np.arange(len(y)))

        def predict(x: Values, return_std: bool) -> Any:
            if return_std:
                return model.to_output_units(*model.predict(x, return_std=True))
            return model.origin + model.unit * model.predict(x)

        held_out = model.to_output_units(model.held_out, model.held_out_std)
        return LimitState(predict, held_out, margins, _identity)

    def _fits_tuned_on(
        self, counts: list[int], points: Floats, margins: Margins
    ) -> list[tuple[LimitState, int]]:
        """Return fits to all runs, each with the count of first runs that chose its kernel."""
        values, zero_margin = margins
        fits = []
        for count in counts:
            if np.ptp(values[:count]):
                kernel, warping = self._choose_kernel(points[:count], values[:count], zero_margin)
                if np.isfinite(warping(values)[0]).all():
                    fits.append((self._condition(points, values, kernel, warping), count))
        return fits

    def _condition(
        self, points: Floats, margins: Floats, kernel: Kernel, warping: Warping
    ) -> LimitState:
        process = Process(kernel, points, warping(margins)[0][:, None])

        def predict(x: Values, return_std: bool) -> Any:
            return process.predict(self._domain.encode(x), return_std)

        return LimitState(predict, process.leave_out(np.arange(len(margins))), margins, warping)

    def _choose_kernel(
        self, points: Floats, margins: Floats, zero_margin: float
    ) -> tuple[Kernel, Warping]:
        """Return the tuned kernel and the warping with the least `LimitState.misfit`."""
        key = np.r_[points.ravel(), margins, zero_margin].tobytes()
        if key in self._kernel_cache:
            return self._kernel_cache[key]
        warpings: list[Warping] = [_identity]
        if len(np.unique(margins)) > 2:
            warpings += [_arcsinh, partial(_log_of_output, zero_margin)]
        options: list[tuple[Kernel, Warping]] = []
        for warping in warpings:
            latent, slopes = warping(margins)
            is_usable = np.isfinite(latent).all() and np.ptp(latent)
            # A nearly straight warping would only repeat the identity.
            if is_usable and (not options or np.ptp(slopes) > 0.1):
                y = ((latent - latent.mean()) / latent.std())[:, None]
                options += [(kernel, warping) for kernel in _tune_kernels(self._domain, points, y)]
        best = min(options, key=lambda option: self._condition(points, margins, *option).misfit)
        self._kernel_cache[key] = best
        return best


def _tune_kernels(domain: Domain, points: Floats, y: Floats) -> list[Kernel]:
    """Return the tuned kernels that compete.

    Among many inputs, the full ANOVA kernel needs more runs than a straight and a curved term for
    each, or it fits chance patterns.
    """
    n, d = points.shape
    if d <= tuned.MANY_SEARCH_INPUTS:
        return [tune_anova_once(domain, points, y)]
    tune = tune_anova_once if n > 2 * d + 1 else tune_sparse
    return [tune_quadratic(domain, points, y), tune(domain, points, y)]


def _has_outlier_after(state: LimitState, count: int) -> bool:
    """Tell whether a run after the first `count`, which tuned the kernel, is badly predicted."""
    later, earlier = state.errors[count:], state.errors[:count]
    return bool(abs(later).max(initial=0) > tuned.RETUNING_OUTLIER_DEVIATIONS * earlier.std())


# test_the_classifier_agrees_with_rejection_sampling checks the result of these sweeps in one case.
_SWEEPS, _DAMPING = 24, 0.5
_OFFSET_VARIANCE = 9


class _Prior(NamedTuple):
    """The classifier's kernel in normal scores: a random plane, plus squared-exponential bumps."""

    amplitude: float
    #: The bumps' length, divided by the root of the dimension.
    length: float
    noise: float

    def kernel(self, a: Floats, b: Floats) -> Floats:
        d = a.shape[1]
        radial = np.exp(cdist(a, b, "sqeuclidean") / (-2 * self.length**2 * d))
        return _OFFSET_VARIANCE + a @ b.T / d + self.amplitude**2 * radial

    def diagonal(self, a: Floats) -> Floats:
        return _OFFSET_VARIANCE + (a**2).mean(axis=1) + self.amplitude**2


_PRIORS = [
    _Prior(0.2, 2, 0.03),  # a nearly flat boundary
    _Prior(1.5, 2, 0.03),  # a curved one
    _Prior(6, 2, 0.03),  # a strongly curved one
    _Prior(2, 1, 0.03),  # patches
    _Prior(0.2, 2, 0.4),  # a flat boundary with chance outcomes
    _Prior(3, 2, 0.4),  # a curved one with chance outcomes
]


class Classifier:
    """A Gaussian process in normal `scores` for a margin of which only the sign is seen.

    It is conditioned by expectation propagation (R&W section 3.6), which unlike Laplace's method
    copes with classes that separate.

    Attributes
    ----------
    score
        The sum over the runs of the log probability of each outcome, given the others.
    """

    #: See `LimitState.deviation_factor`. A choice among a few fixed priors hardly overfits.
    deviation_factor = 1.0

    def __init__(self, scores: Floats, failed: Flags, prior: _Prior) -> None:
        self._scores, self._prior = scores, prior
        matrix, signs = prior.kernel(scores, scores), np.where(failed, -1, 1)
        # The natural parameters of each run's Gaussian site: tau and nu in the book.
        site_precisions, site_shifts = np.zeros((2, len(signs)))
        for _ in range(_SWEEPS):
            # The posterior given all sites (3.67 and 3.68), whose mean is ``matrix @ alpha``.
            roots = np.sqrt(site_precisions)
            balanced = np.eye(len(signs)) + roots[:, None] * matrix * roots  # B in the book
            cholesky, _ = lapack.dpotrf(balanced, lower=True)
            self._whitening = lapack.dtrtri(cholesky, lower=True)[0] * roots
            whitened_shifts = self._whitening @ (matrix @ site_shifts)
            self._alpha = site_shifts - self._whitening.T @ whitened_shifts
            explained = ((self._whitening @ matrix) ** 2).sum(axis=0)
            posterior_variances = (matrix.diagonal() - explained).clip(1e-9)

            # The cavity distribution of each run, which leaves out its site (3.56).
            variances = 1 / (1 / posterior_variances - site_precisions).clip(1e-6)
            means = variances * (matrix @ self._alpha / posterior_variances - site_shifts)

            # The log chance of its sign, and its slope and curvature in the cavity's mean (3.58).
            deviations = np.sqrt(variances + prior.noise**2)
            z_scores = signs * means / deviations
            log_chances = log_ndtr(z_scores)
            inverse_mills = np.exp(-(z_scores**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
            slopes = signs * inverse_mills / deviations
            curvatures = (inverse_mills * (z_scores + inverse_mills)).clip(0, 1) / deviations**2

            # All sites move at once, part of the way to those that match the moments (3.59).
            shrinkage = 1 - variances * curvatures
            site_precisions += _DAMPING * (curvatures / shrinkage - site_precisions)
            site_shifts += _DAMPING * ((slopes + means * curvatures) / shrinkage - site_shifts)
        self.score = float(log_chances.sum())

    @classmethod
    def best(cls, scores: Floats, failed: Flags) -> "Classifier":
        fits = (cls(scores, failed, prior) for prior in _PRIORS)
        return max(fits, key=lambda fit: fit.score)

    def predict(self, scores: Floats, return_std: bool = False) -> Any:
        """Return the hidden margin's means, and on request its standard deviations."""
        means, variances = np.zeros((2, len(scores)))
        for rows in row_blocks(len(scores)):
            matrix = self._prior.kernel(scores[rows], self._scores)
            means[rows] = matrix @ self._alpha
            if return_std:
                variances[rows] = self._prior.diagonal(scores[rows])
                variances[rows] -= ((matrix @ self._whitening.T) ** 2).sum(axis=1)
        return (means, np.sqrt(variances.clip(0) + self._prior.noise**2)) if return_std else means
