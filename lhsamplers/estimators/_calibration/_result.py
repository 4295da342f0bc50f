"""`Calibration`: the posterior of a model's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arrays import Floats, Integers, ReadOnlyArrays, Values
from ..._checks import is_number
from ..._tables import ShownAsTables, Table, labelled_frame
from ...design import Runs
from ...inputs import Inputs

if TYPE_CHECKING:
    import pandas as pd

#: The probabilities at the ends of a credible interval.
LIMITS = (0.025, 0.975)
_MAX_CATEGORIES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class FittedOutputs(ReadOnlyArrays):
    """The measurements beside the model's outputs. Arrays have them on their last axis."""

    #: Their columns of `runs.y`, and the places of each named output.
    columns: Integers
    outputs: Mapping[str, Integers]
    observed: Floats
    noise_deviations: Floats
    is_inferred: bool
    #: The lower limit, the median and the upper limit of the model's output over the posterior.
    quantiles: Floats

    @property
    def inferred_noise(self) -> dict[str, float] | None:
        if not self.is_inferred:
            return None
        return {name: self.noise_deviations[at[0]].item() for name, at in self.outputs.items()}


class Note(NamedTuple):
    """A sentence of the printed result, which is also a warning if it has a category."""

    text: str
    category: type[Warning] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(ReadOnlyArrays, ShownAsTables):
    """The posterior distribution of a model's inputs, given some measurements.

    Attributes
    ----------
    samples : ndarray, shape (4096, d)
        Equally weighted, in the inputs' units, and in random order.
    mean, std : ndarray, shape (d,)
        Of the samples. They are NaN for categories that are not numbers.
    interval : tuple of two ndarrays, shape (d,)
        The limits of each input's central 95% credible interval.
    best : ndarray, shape (d,)
        The sample that fits the measurements best, according to the surrogate.
    reducible : ndarray, shape (d,)
        The part of each `std` that more runs could remove, from 0 to 1. It is good to about 0.05.
    noise : dict or None
        If the noise was inferred, the posterior median of each output's standard deviation.
    inputs : Inputs
        The posterior, for any sampler. Its points are rows of `samples`, so they keep dependence,
        modes and constraints, but have no tails beyond those rows. An independent input on which
        the measurements do not depend keeps its prior.
    converged : bool
        Whether the sampling passed its own checks.
    names : tuple of str
        Of the inputs.
    runs : Runs
        All the runs.
    n_evaluations : int
        Their number.

    See Also
    --------
    CalibrationEstimator : Makes it.
    lhsamplers.plot.posterior : Draws the samples in pairs.
    lhsamplers.plot.measurements : Draws the fitted outputs beside the measurements.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"mass": (0, 10)}, rng=0).design(16)
    >>> runs = lhs.Runs(design, 9.81 * design.x[:, 0])
    >>> result = lhs.CalibrationEstimator(observed=49.05, noise=0.981).from_runs(runs)
    >>> result.mean.round(1), result.std.round(1)
    (array([5.]), array([0.1]))
    """

    samples: Values
    best: Values
    reducible: Floats
    inputs: Inputs
    converged: bool
    runs: Runs
    _prior_samples: Values
    _fitted: FittedOutputs
    _notes: tuple[Note, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.inputs.names

    @property
    def n_evaluations(self) -> int:
        return len(self.runs) + (self.runs.y_anchor is not None)

    @property
    def mean(self) -> Floats:
        return _statistics(self.samples)[0]

    @property
    def std(self) -> Floats:
        return _statistics(self.samples)[1]

    @property
    def interval(self) -> tuple[Floats, Floats]:
        low, high = _statistics(self.samples)[2:]
        return low, high

    @property
    def noise(self) -> dict[str, float] | None:
        return self._fitted.inferred_noise

    def to_frame(self) -> "pd.DataFrame":
        """The figures of each input, beside those of its prior.

        Returns
        -------
        pandas.DataFrame
            With a row for each input, and the columns ``mean``, ``std``, ``low``, ``high``,
            ``best``, ``reducible``, ``prior_low`` and ``prior_high``.
        """
        columns = dict(zip(("mean", "std", "low", "high"), _statistics(self.samples), strict=True))
        low, high = _statistics(self._prior_samples)[2:]
        columns |= {"best": self.best, "reducible": self.reducible}
        return labelled_frame("input", self.names, columns | {"prior_low": low, "prior_high": high})

    def _display(self) -> list[Table | str]:
        rows, categories = [["input", "mean", "sd", "95% interval", "prior's 95% interval"]], []
        posteriors, priors = _statistics(self.samples).T, _statistics(self._prior_samples).T
        for j, name in enumerate(self.names):
            posterior, prior = posteriors[j], priors[j]
            if np.isnan(posterior[0]):
                shares = _likeliest_categories(self.samples[:, j], self._prior_samples[:, j])
                categories.append(f"{name}: {shares}.")
                continue
            mean, std, low, high = (_rounded(value, posterior[1]) for value in posterior)
            prior_low, prior_high = (_rounded(end, min(prior[1], abs(end))) for end in prior[2:])
            rows.append([name, mean, std, f"({low}, {high})", f"({prior_low}, {prior_high})"])
        count = len(self._fitted.observed)
        noun = "measurements" if count > 1 else "measurement"
        title = f"Calibrated to {count} {noun} by {self.n_evaluations} runs."
        tables = [Table(rows)] if len(rows) > 1 else []
        return [title, *tables, *categories, *(note.text for note in self._notes)]

    def __repr__(self) -> str:
        return self._as_text()


def prior_samples_of(result: Calibration) -> Values:
    return result._prior_samples


def fitted_outputs_of(result: Calibration) -> FittedOutputs:
    return result._fitted


def as_numbers(column: Values) -> Floats | None:
    """Return the column as floats, or ``None`` if it has categories that are not numbers."""
    is_numeric = column.dtype != object or all(map(is_number, column))
    return column.astype(np.float64) if is_numeric else None


def _statistics(samples: Values) -> Floats:
    """Return four rows: the means, the standard deviations, and the lower and upper limits."""
    statistics = np.full((4, samples.shape[1]), np.nan)
    for j, column in enumerate(map(as_numbers, samples.T)):
        if column is not None:
            offsets = column - column[0]  # so that a constant comes out exactly
            limits = np.quantile(column, LIMITS, method="inverted_cdf")
            statistics[:, j] = column[0] + offsets.mean(), offsets.std(), *limits
    return statistics


def _rounded(value: float, deviation: float) -> str:
    """Return `value` as text, rounded to the second digit of the standard `deviation`."""
    if not deviation:
        return f"{value:.12g}"
    exponent = int(np.floor(np.log10(deviation))) - 1
    value = round(value, -exponent) + 0.0  # adding 0 avoids "-0"
    if -7 <= exponent <= 4:
        return f"{value:.{max(-exponent, 0)}f}"
    digits = int(np.floor(np.log10(max(abs(value), deviation)))) - exponent
    return f"{value:.{digits}e}"


def _likeliest_categories(posterior: Values, prior: Values) -> str:
    """Return a list, as text, of their posterior and prior probabilities."""
    labels, counts = np.unique(list(map(str, posterior)), return_counts=True)
    prior_labels, texts = np.array(list(map(str, prior))), []
    for k in np.argsort(-counts, kind="stable")[:_MAX_CATEGORIES_SHOWN]:
        share, prior_share = counts[k] / len(posterior), np.mean(prior_labels == labels[k])
        texts.append(f"{labels[k]} {share:.0%} (prior {prior_share:.0%})")
    return ", ".join(texts)
