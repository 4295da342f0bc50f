"""The scales on which outputs are fitted: as they are, and as logarithms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats


@dataclass(frozen=True)
class Scale:
    """The outputs as they are. Their *latent* values have mean 0 and variance 1 over the runs."""

    centre: Floats
    spread: Floats
    is_logarithmic = False

    def forward(self, y: Floats) -> Floats:
        return (y - self.centre) / self.spread

    def backward(self, latent: Floats, latent_std: Any = 0.0) -> tuple[Floats, Floats]:
        """Return the outputs and their standard deviations."""
        return self.centre + self.spread * latent, self.spread * latent_std

    def calibrated(self, latent: Floats, held_out: Floats) -> "Scale":
        """Return the scale adjusted to the errors of these `held_out` predictions of `latent`."""
        return self


@dataclass(frozen=True)
class LogScale(Scale):
    """The logarithms of outputs of one sign.

    Attributes
    ----------
    largest
        The largest logarithm among the runs.
    smearing
        The factor from the median of an output to its mean, as in Duan (JASA 78, 1983).
    ceiling
        No logarithm is predicted above this, or one wild tail would take the mean with it. The
        better the fit, the further above the runs it lies.
    """

    sign: Floats
    largest: Floats
    smearing: Any = 1.0
    ceiling: Any = np.inf
    is_logarithmic = True

    def forward(self, y: Floats) -> Floats:
        return super().forward(np.log(self.sign * y))

    def backward(self, latent: Floats, latent_std: Any = 0.0) -> tuple[Floats, Floats]:
        logs, log_std = super().backward(latent, latent_std)
        sizes = self.smearing * np.exp(np.minimum(logs, self.ceiling))
        # This is the rise for one deviation, up to a limit that was not tuned. The lognormal's
        # standard deviation would be absurd where the logarithm of a small output is unknown.
        return self.sign * sizes, sizes * np.expm1(np.minimum(log_std, 3))

    def calibrated(self, latent: Floats, held_out: Floats) -> "LogScale":
        logs, predicted = self.centre + self.spread * latent, self.centre + self.spread * held_out
        error = np.sqrt(np.mean((logs - predicted) ** 2, axis=0))
        ceiling = self.largest + np.minimum(tuned.LOG_HEADROOM / (error + 1e-9), 100)
        predicted = np.minimum(predicted, ceiling)
        # Duan's factor is the mean of exp(r) over the residuals r. Here it is that of exp(r) - r,
        # as the mean of r is chance, and each run is weighted by its predicted output.
        excess = np.exp(logs) - np.exp(predicted) * (logs - predicted)
        smearing = excess.sum(axis=0) / np.exp(predicted).sum(axis=0)
        return replace(self, smearing=smearing, ceiling=ceiling)


def has_logarithm(y: Floats) -> Any:
    """Tell for each output whether it has one sign, and varies enough for a logarithm to differ."""
    smallest, largest = abs(y).min(axis=0), abs(y).max(axis=0)
    one_sign = (np.sign(y) == np.sign(y[0])).all(axis=0) & (smallest > 1e-100 * largest)
    return one_sign & (largest > 1.05 * smallest)  # set once, and not tuned


def scales_for(y: Floats) -> list[Scale]:
    plain = Scale(y.mean(axis=0), _spread(y))
    if not has_logarithm(y).all():
        return [plain]
    logs = np.log(abs(y))
    return [plain, LogScale(logs.mean(axis=0), _spread(logs), np.sign(y[0]), logs.max(axis=0))]


def _spread(values: Floats) -> Floats:
    return np.where(np.ptp(values, axis=0), values.std(axis=0), 1)
