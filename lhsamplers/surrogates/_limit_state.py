"""A model of the margin by which an output clears a threshold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .. import _tuned as tuned
from .._arrays import Floats, Values
from ..design import Design
from ._anova import tune_anova_once
from ._cross_fit import CrossFit, Tables
from ._domain import Domain
from ._process import Kernel, Process
from ._quadratic import tune_quadratic
from ._regression import Effort
from ._sparse import tune_sparse
from ._surrogate import self_validated

#: From margins to a scale on which they keep their sign, with its slope, which is 1 at zero.
Scale = Callable[[Floats], tuple[Floats, Floats]]


class Margins(NamedTuple):
    """Of the runs, negative where they failed, in units of a typical one."""

    values: Floats
    #: The margin of an output of zero, from which a logarithm would be taken.
    of_zero: float


def _scales(of_zero: float) -> list[Scale]:
    """As it is, with large margins shrunk, and as the output's logarithm."""

    def logarithm(margin_values: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return -of_zero * np.log1p(-margin_values / of_zero), 1 / (1 - margin_values / of_zero)

    return [
        lambda margin_values: (margin_values, np.ones_like(margin_values)),
        lambda margin_values: (np.arcsinh(margin_values), 1 / np.hypot(1, margin_values)),
        logarithm,
    ]


class LimitState:
    """Its `predict` gives the margin on some scale, so only the sign and the ratio count.

    It is made from any `predict` of that scale, and the `held_out` means and standard deviations.

    Attributes
    ----------
    held_out_means, residuals
        Each run's prediction from the others, and its margin less that, both on the scale.
    errors
        The residuals over their standard deviations.
    std_factor
        The factor on the standard deviations, which matches them to the `errors`.
    optimism
        How much larger the errors are in runs that did not tune the kernel, and at least one.
        Confidence limits and `score` allow for it, but `predict`, which places the runs, does not:
        one surprise at a jump would draw the runs away from the failures that are known.
    misfit
        The typical logarithm of the residuals, above all near the threshold.
    """

    def __init__(
        self, predict: Callable[..., Any], held_out: Any, margins: Floats, scale: Scale
    ) -> None:
        self._predict, self._margins, self._scale = predict, margins, scale
        latent, slopes = scale(margins)
        self.held_out_means, self._deviations = np.reshape(held_out, (2, -1))
        self.residuals = latent - self.held_out_means
        self.errors = self.residuals / (self._deviations + 1e-100)
        self._is_near = abs(margins) <= np.sort(abs(margins))[: max(len(margins) // 3, 12)].max()
        logs = np.log(abs(self.residuals / slopes) + 1e-12)
        self.misfit = logs[self._is_near].mean() + logs.mean()
        self.std_factor, self.optimism = self.typical_error(slice(None)), 1.0

    def on_scale(self, margins: Floats) -> Floats:
        """As `predict` would give them."""
        return self._scale(margins)[0]

    def typical_error(self, rows: slice) -> float:
        """The typical size of these runs' `errors`.

        One kernel cannot be smooth here and rough there, so the runs near the threshold set it.
        Few runs may have been lucky, so all others set a floor.
        """
        squares, is_near = self.errors[rows] ** 2, self._is_near[rows]
        return float(
            max(squares[is_near].sum() / max(is_near.sum(), 1), squares.mean() / 4, 1e-100) ** 0.5
        )

    @property
    def score(self) -> float:
        """As for `Classifier`."""
        ratios = self.held_out_means / (self.optimism * self.std_factor * self._deviations + 1e-100)
        return float(log_ndtr(np.where(self._margins > 0, ratios, -ratios)).sum())

    def predict(self, x: Values, return_std: bool = False) -> Any:
        if not return_std:
            return self._predict(x, False)[:, 0]
        means, deviations = self._predict(x, True)
        return means[:, 0], self.std_factor * deviations[:, 0] + 1e-100


class LimitStateFitter:
    """For ever more runs on inputs that spread like `points`. A fit depends on its runs alone.

    Without a `regressor` it fits one ANOVA kernel, which is quick enough to do after each batch.
    """

    def __init__(self, points: Values, regressor: Any) -> None:
        self._domain, self._regressor = Domain.of_data(list(points.T), 128), regressor
        self._tuned: dict[bytes, tuple[Kernel, Scale]] = {}

    def fit(self, design: Design, x: Values, margins: Margins, ends: list[int]) -> LimitState:
        """For the points `x` of a `design`. `ends` are those of the batches."""
        if self._regressor is not None:
            return self._fit_regressor(design, x, margins)
        points, n, counts = self._domain.encode(x), len(x), ends[:1]
        growth = np.interp(points.shape[1], *tuned.RETUNING_GROWTH_BY_INPUTS)
        for end in ends:
            if end > growth * counts[-1]:
                counts.append(end)
        # The search for a kernel can end in a poor optimum, so the latest few compete.
        fits = self._fits_tuned_on(counts[-3:], points, margins)
        if not fits or _has_outlier_after(*fits[-1]):
            fits += self._fits_tuned_on([n], points, margins)
        best, tuning_count = min(fits, key=lambda fit: fit[0].misfit)

        # Errors are too small in the runs that tuned a kernel, and the later runs show by how much.
        # If too few came later, an earlier kernel shows it in its place.
        latest_split = n - max(n // 6, min(n // 4, 8))
        earlier = [(state, count) for state, count in fits if count <= latest_split]
        if tuning_count <= latest_split:
            best.optimism = max(best.typical_error(slice(tuning_count, n)) / best.std_factor, 1)
        elif earlier := earlier or self._fits_tuned_on([latest_split], points, margins):
            state, count = earlier[-1]
            optimism = state.typical_error(slice(count, n)) / state.typical_error(slice(count))
            best.optimism = max(optimism, 1)
        return best

    def _fit_regressor(self, design: Design, x: Values, margins: Margins) -> LimitState:
        margin_values, tables = margins.values[:, None], Tables(self._regressor, design)
        _, models = self_validated(self._regressor, x, margin_values, None, None, Effort()) or (
            None,
            [],
        )
        model = (
            models[0]
            if models
            else CrossFit(
                self._regressor, tables, x, margin_values, 0, np.arange(len(margin_values))
            )
        )

        def predict(x: Values, return_std: bool) -> Any:
            if not return_std:
                return model.origin + model.unit * model.predict(x)
            means, deviations = model.predict(x, return_std=True)
            return model.origin + model.unit * means, model.unit * deviations

        held_out = model.origin + model.unit * model.held_out, model.unit * model.held_out_std
        return LimitState(predict, held_out, margins.values, _scales(margins.of_zero)[0])

    def _fits_tuned_on(
        self, counts: list[int], points: Floats, margins: Margins
    ) -> list[tuple[LimitState, int]]:
        """Fits to all runs, with the kernel and the scale that so many first runs chose."""
        margin_values, fits = margins.values, []
        for count in (count for count in counts if np.ptp(margin_values[:count])):
            kernel, scale = self._best_kernel_and_scale(
                points[:count], margin_values[:count], margins.of_zero
            )
            if np.isfinite(scale(margin_values)[0]).all():
                fits.append((self._condition(kernel, scale, points, margin_values), count))
        return fits

    def _condition(
        self, kernel: Kernel, scale: Scale, points: Floats, margin_values: Floats
    ) -> LimitState:
        process = Process(kernel, points, scale(margin_values)[0][:, None])

        def predict(x: Values, return_std: bool) -> Any:
            return process.predict(self._domain.encode(x), return_std)

        return LimitState(
            predict, process.leave_out(np.arange(len(margin_values))), margin_values, scale
        )

    def _best_kernel_and_scale(
        self, points: Floats, margin_values: Floats, of_zero: float
    ) -> tuple[Kernel, Scale]:
        """The kernel and the scale that predict the runs nearest to the threshold best."""
        if (key := np.r_[points.ravel(), margin_values, of_zero].tobytes()) not in self._tuned:
            options: list[tuple[Kernel, Scale]] = []
            for scale in _scales(of_zero)[: 3 if len(np.unique(margin_values)) > 2 else 1]:
                latent, slopes = scale(margin_values)
                is_usable = np.isfinite(latent).all() and np.ptp(latent)
                if is_usable and (not options or np.ptp(slopes) > 0.1):
                    standard = ((latent - latent.mean()) / latent.std())[:, None]
                    tuners = _tuners(*points.shape)
                    options += [(tune(self._domain, points, standard), scale) for tune in tuners]
            self._tuned[key] = min(
                options,
                key=lambda option: (
                    self._condition(option[0], option[1], points, margin_values).misfit
                ),
            )
        return self._tuned[key]


def _tuners(n: int, d: int) -> list[Callable[[Domain, Floats, Floats], Kernel]]:
    """Of the kernels that compete for `n` runs in `d` inputs.

    Among many inputs, the full ANOVA kernel needs more runs than a straight and a curved term for
    each, or it fits chance patterns.
    """
    if d <= tuned.MANY_SEARCH_INPUTS:
        return [tune_anova_once]
    return [tune_quadratic, tune_anova_once if n > 2 * d + 1 else tune_sparse]


def _has_outlier_after(state: LimitState, count: int) -> bool:
    """Whether a run after the first `count`, which tuned the kernel, is badly predicted."""
    later, earlier = state.errors[count:], state.errors[:count]
    return bool(abs(later).max(initial=0) > tuned.RETUNING_SURPRISE * earlier.std())
