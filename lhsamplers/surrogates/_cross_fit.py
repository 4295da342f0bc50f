"""Any scikit-learn regressor as a `Model`: a copy for each fold, fitted to the other runs."""

import importlib.util
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
from .._checks import brief
from .._threads import users_blas_threads
from ..design import Design, Sample, batch_of, repeated_points
from ._domain import Domain
from ._model import Model, spread_of
from ._regression import Effort, fit_stacked_models
from ._splits import folds_of

CROSS_FIT_FOLDS = 8  # set once, and not tuned


class RegressorInput:
    """Turns points into a regressor's argument: a frame if it meets categories or picks columns."""

    def __init__(self, regressor: Any, design: Design, in_units_of_inputs: bool = True) -> None:
        steps = [regressor, *regressor.get_params().values()]
        picks_columns = any(isinstance(step, ColumnTransformer) for step in steps)
        needs_frame = in_units_of_inputs and (design.x.dtype == object or picks_columns)
        self.as_frame = needs_frame and bool(importlib.util.find_spec("pandas"))
        self._batch = batch_of(design)

    def __call__(self, x: Values) -> Any:
        if not self.as_frame:
            return x.copy()  # a regressor may scale its argument in place
        import pandas as pd

        return pd.DataFrame(self._batch._replace(x=x).columns())


class CrossFit(Model):
    """A `regressor` for one `output`, for which runs with the same `labels` are held out together.

    If the regressor gives no standard deviation, the jackknife over its copies stands in for one.
    That grows where the regressor extrapolates, which the held-out runs alone would not show.
    """

    def __init__(
        self,
        regressor: Any,
        tables: RegressorInput,
        x: Values,
        y: Floats,
        output: int,
        labels: Integers,
    ) -> None:
        self._tables, self.outputs, y = tables, np.array([output]), y[:, [output]]
        self.origin, self.unit = y[0], spread_of(y)
        self.y, self.groupings = (y - self.origin) / self.unit, [labels]
        self.folds = folds_of(labels, CROSS_FIT_FOLDS)
        held_out_rows = [self.folds == fold for fold in range(self.folds.max() + 1)]
        self._copies = [
            fit_clone(regressor, tables(x[~rows]), y[~rows, 0]) for rows in held_out_rows
        ]
        self._regressor, self._runs = regressor, (x, y[:, 0])
        self._has_std = _gives_std(self._copies[0], tables(x[:1]))
        self.held_out, self.held_out_std = np.empty((2, *y.shape))
        for fold, rows in enumerate(held_out_rows):
            if self._has_std:
                self.held_out[rows], self.held_out_std[rows] = self.predict(x[rows], True, fold)
            else:
                self.held_out[rows] = self.predict(x[rows], fold=fold)
        if not self._has_std:
            # At a run, the copies disagree by about that run's residual. Dividing by that would
            # hide the large residuals, so all runs get the root mean square.
            self.held_out_std[:] = np.sqrt(np.mean(self.predict(x, True, fold=0)[1] ** 2))

    @cached_property
    def _fitted_to_all(self) -> Any:
        return fit_clone(self._regressor, self._tables(self._runs[0]), self._runs[1])

    def predict(self, x: Values, return_std: bool = False, fold: int | None = None) -> Any:
        with_std = return_std and self._has_std
        regressor = self._fitted_to_all if fold is None else self._copies[fold]
        means, deviations = _checked_prediction(regressor, self._tables(x), with_std)
        means = (means[:, None] - self.origin) / self.unit
        if not return_std:
            return means
        deviations = deviations[:, None] / self.unit if with_std else self._jackknife_std(x)
        return means, deviations + 1e-9  # a regressor may claim to be exact, and this is a divisor

    def error_covariance(self, x: Values) -> tuple[Floats, Floats]:
        """Return that of a radial Gaussian process on the same runs, as a regressor gives none."""
        runs_x, y = self._runs
        domain = Domain.of_data(list(np.vstack([runs_x, x]).T), len(y))
        effort = Effort(("radial",), tuned.MAX_SELECTION_RUNS)
        return fit_stacked_models(domain, runs_x, y[:, None], effort)[0].error_covariance(x)

    def _jackknife_std(self, x: Values) -> Floats:
        """Combine the copies' jackknife variance with the median residual, which they all miss."""
        by_copy = np.array([self.predict(x, fold=fold) for fold in range(len(self._copies))])
        variance = (len(by_copy) - 1) * by_copy.var(axis=0)
        return np.sqrt(variance + np.median(self.residuals**2))


def labels_for_folds(sample: Sample, x: Values) -> Integers:
    """Label the runs so that replicates, or else antithetic pairs or repeats, stay in one fold."""
    if (
        sample.replicates is not None
        and sample.replicates.max() + 1 >= tuned.MIN_REPLICATES_AS_FOLDS
    ):
        return sample.replicates
    if sample.kind.pairs is not None:
        return sample.kind.pairs if sample.replicates is None else np.arange(len(x)) // 2
    repeats = repeated_points(list(x.T))
    return (
        repeats
        if repeats is not None and repeats.max() + 1 >= CROSS_FIT_FOLDS
        else np.arange(len(x))
    )


def fit_clone(regressor: Any, x: Any, y: Floats) -> Any:
    """Return a fitted clone of the `regressor`."""
    copy = clone(regressor)
    try:
        with users_blas_threads():  # `Surrogate` limits its own
            copy.fit(x, y)
    except Exception as error:
        raise _failure_error(regressor, f"fit {len(y)} runs", error) from error
    return copy


def _gives_std(regressor: Any, x: Any) -> bool:
    """Tell by trial whether `predict` takes ``return_std``, which a pipeline's signature hides."""
    try:
        return np.shape(regressor.predict(x, return_std=True))[:2] == (2, len(x))
    except Exception:
        return False


def _checked_prediction(regressor: Any, x: Any, with_std: bool) -> Floats:
    """Return the means, and the standard deviations or else zeros."""
    values = np.zeros((2, len(x)))
    try:
        with users_blas_threads():
            if with_std:
                values[:] = np.reshape(regressor.predict(x, return_std=True), (2, len(x)))
            else:
                values[0] = np.reshape(regressor.predict(x), len(x))
    except Exception as error:
        raise _failure_error(regressor, "predict", error) from error
    if not np.isfinite(values).all():
        raise ValueError(f"The surrogate {brief(regressor)} predicted NaN or inf.")
    return values


def _failure_error(regressor: Any, task: str, error: Exception) -> ValueError:
    return ValueError(
        f"The surrogate {brief(regressor)} failed to {task}: {type(error).__name__}: {error}"
    )
