"""`Surrogate`: the stack of Gaussian processes as a scikit-learn regressor."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_array, check_is_fitted

from .._arrays import Floats, Integers, Values
from .._checks import brief, is_number, listing
from .._labels import (
    Labels,
    are_names,
    labelled_to_array,
    last_axis_labels,
    match_labels,
    read_labelled,
)
from .._threads import one_blas_thread
from ..inputs import Inputs, as_inputs, stack_columns
from ._domain import Domain, Indicators
from ._model import Model
from ._regression import Effort, StackedModel, fit_stacked_models


class Surrogate(RegressorMixin, BaseEstimator):
    """A model of a simulator's output that needs no tuning and no scaling, and knows its own error.

    It is a weighted combination of Gaussian processes, which suit sums and products [1]_, slanted
    directions, kinks and jumps, and few inputs among many. Each is tried on the output and on its
    logarithm. The weights, and all figures of quality, come from held-out runs.

    Parameters
    ----------
    inputs : Inputs or marginals, optional
        The inputs' distribution, under which the effects are centred. By default each column is
        taken to be distributed as in the data. Estimators supply their design's.

    Attributes
    ----------
    loo_score_ : float or ndarray
        For each output, the R² of the held-out predictions, also called Q². Each run is predicted
        from all others, with kernels and weights that were chosen without it. On the benchmark
        problems it is on average 0.01 to 0.03 below the R² at new points. With about as many inputs
        as runs, it can be far too low.
    loo_predictions_, loo_std_, y_train_ : ndarray, shape (n,) or (n, k)
        Those predictions, their standard deviations, and the outputs that they predict.
    log_scale_ : bool or ndarray
        Whether the heaviest member for each output is on a logarithmic scale.
    estimators_ : list of Surrogate
        One for each of several outputs.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If `inputs` or the table gave names. The columns of later tables are matched to them.

    See Also
    --------
    SurrogateMeanEstimator : The mean from this surrogate, with a confidence interval.
    lhsamplers.plot.validation : A picture of the held-out predictions.

    Notes
    -----
    The runs are split into five folds, or down to two if there are many. For each fold, every
    kernel is tuned from scratch on the other folds. Members that trail far behind are dropped on
    the way. The predicted standard deviation is scaled so that 95% of the held-out errors lie
    within 1.96 of it.

    Repeats of a point are held out together. So is each whole level of a continuous input that was
    run on few levels, as on a grid. Without `inputs`, a column of two values, or of whole numbers
    in a row, counts as discrete. Where runs move inputs only one at a time, a prediction that moves
    two has a standard deviation as large as the range of the outputs.

    A kernel is tuned on at most 256 runs, and conditioned on at most 2,048, both drawn at random.
    More than six outputs are put in groups of similar ones, which share their kernels and weights.

    An input with a long tail is taken on a logarithmic or similar scale. Where its range starts at
    0, the prediction at exactly 0 may be poor; its standard deviation shows that.

    References
    ----------
    .. [1] Durrande, Ginsbourger, Roustant and Carraro, "ANOVA kernels and RKHS of zero mean
       functions for model-based sensitivity analysis", arXiv 1106.3571.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> problem = lhs.problems.ishigami
    >>> x = lhs.LatinHypercube(inputs=problem.inputs, rng=0).design(128).x
    >>> surrogate = lhs.Surrogate(problem.inputs).fit(x, problem.func(x))
    >>> round(surrogate.loo_score_, 4)
    1.0
    >>> value, deviation = surrogate.predict([[1.0, 2.0, 0.0]], return_std=True)
    >>> value.round(2), bool(deviation[0] < 0.01)
    (array([6.63]), True)
    """

    def __init__(self, inputs: Any = None) -> None:
        self.inputs = inputs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Fit the surrogate to some runs.

        Parameters
        ----------
        X : array_like or table, shape (n, d)
            The inputs in their own units. Columns that are not numbers are categories.
        y : array_like, shape (n,) or (n, k)
            If both are from pandas, their rows are matched by index.

        Returns
        -------
        Surrogate
            This surrogate, fitted.
        """
        inputs = None if self.inputs is None else as_inputs(self.inputs)
        labels = last_axis_labels(X, "X") if inputs is None else inputs.names
        names = labels if labels and are_names(labels) else None
        columns = _read_columns(X, labels if inputs else None, None if inputs is None else inputs.d)
        if y is None:
            raise ValueError("Surrogate requires y to be passed, but the target y is None.")
        outputs = check_array(
            labelled_to_array(y, "y"), ensure_2d=False, dtype=np.float64, input_name="y"
        )
        if len(outputs) != len(columns[0]):
            raise ValueError(f"`X` has {len(columns[0])} rows, but `y` has {len(outputs)}.")
        if hasattr(X, "iloc") and hasattr(y, "iloc"):
            index: Any = cast(Any, y).index
            outputs = outputs[
                match_labels(index, X.index, "y.index", "rows of `X`", numbered=False)
            ]
        return self._fit(stack_columns(columns, len(outputs)), outputs, inputs, names, Effort())

    @one_blas_thread()
    def _fit(
        self,
        x: Values,
        y: Floats,
        inputs: Inputs | None,
        names: Labels | None,
        effort: Effort,
    ) -> Self:
        n = min(len(y), effort.most_runs)
        self._domain = Domain.of_inputs(inputs, n) if inputs else Domain.of_data(list(x.T), n)
        self.n_features_in_ = x.shape[1]
        self.feature_names_in_ = np.array(names, dtype=object)
        if names is None:
            del self.feature_names_in_
        self._check_values(list(x.T))
        self._y = y.reshape(len(y), -1)
        self._models = fit_stacked_models(self._domain, x, self._y, effort)
        # The columns of `_y` that this surrogate predicts; with no axis if `y` is a vector.
        self._outputs: Integers = np.arange(y[0].size).reshape(y.shape[1:])
        self._describe_fit()
        return self

    def _for_runs(
        self, x: Values, y: Floats, inputs: Inputs | None, names: Labels | None, effort: Effort
    ) -> "tuple[Surrogate, Sequence[StackedModel]] | None":
        """Return a copy that is fitted to runs that were already checked, and its models.

        A subclass may override anything. But if it changes the outputs or the predictions, the
        models' validation does not hold for it, and the result is ``None``.
        """
        surrogate = clone(self)
        surrogate.inputs = inputs
        if (type(self).fit, type(self).predict) == (Surrogate.fit, Surrogate.predict):
            return surrogate._fit(x, y, inputs, names, effort), surrogate._models
        surrogate.fit(x.copy(), y[:, 0] if y.shape[1] == 1 else y)
        if not np.array_equal(getattr(surrogate, "_y", None), y):  # type: ignore[arg-type]
            return None
        probes = np.vstack([x, np.random.default_rng(0).permuted(x, axis=0)])
        predictions = surrogate.predict(probes)
        is_same = np.allclose(predictions, Surrogate.predict(surrogate, probes), rtol=1e-12, atol=0)
        surrogate._outputs = surrogate._outputs.ravel()
        return (surrogate, surrogate._models) if is_same else None

    def _collect(self, predict: Callable[[StackedModel], Any], count: int) -> Floats:
        """Join the models' means and deviations at `count` points. Other outputs are constant."""
        values = np.zeros((2, count, self._y.shape[1]))
        values[0] = self._y[0] + (self._y - self._y[0]).mean(axis=0)
        for model in self._models:
            if np.isin(model.outputs, self._outputs).any():
                means, deviations = model.to_output_units(*predict(model))
                values[0][:, model.outputs], values[1][:, model.outputs] = means, deviations
        return values[..., self._outputs]

    def _describe_fit(self) -> None:
        self.y_train_ = self._y[:, self._outputs]
        self.loo_predictions_, self.loo_std_ = self._collect(
            lambda model: (model.held_out, model.held_out_std), len(self._y)
        )
        scores = (self._y == self._y[0]).all(axis=0).astype(np.float64)
        is_logarithmic = np.zeros(len(scores), dtype=bool)
        for model in self._models:
            scores[model.outputs] = 1 - model.unexplained
            is_logarithmic[model.outputs] = model.stack.members[0].scale.is_logarithmic
        self.loo_score_, self.log_scale_ = (
            values[self._outputs] if self._outputs.ndim else values[self._outputs].item()
            for values in (scores, is_logarithmic)
        )

    @property
    def estimators_(self) -> "list[Surrogate]":
        if not hasattr(self, "_outputs") or not self._outputs.ndim:
            raise AttributeError("Only a surrogate of several outputs has `estimators_`.")
        return [surrogate_of_outputs(self, np.array(j)) for j in range(len(self._outputs))]

    @one_blas_thread()
    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict the outputs at some points.

        Parameters
        ----------
        X : array_like or table, shape (m, d)
            The inputs in their own units.
        return_std : bool
            True also returns the standard deviation of a new run about each prediction, with any
            noise. It is too small where the model does something that no run has shown.

        Returns
        -------
        y : ndarray, shape (m,) or (m, k)
            The predictions.
        std : ndarray, of the same shape
            Only with `return_std`.
        """
        check_is_fitted(self, "n_features_in_")
        columns = _read_columns(X, getattr(self, "feature_names_in_", None), self.n_features_in_)
        self._check_values(columns)
        x = stack_columns(columns, len(columns[0]))
        values, deviations = self._collect(
            lambda model: model.predict(x, True) if return_std else (model.predict(x), 0), len(x)
        )
        return (values, deviations) if return_std else values

    def _check_values(self, columns: Sequence[Values]) -> None:
        names = getattr(self, "feature_names_in_", range(len(columns)))
        for j, basis in zip(self._domain.columns, self._domain.bases, strict=True):
            if isinstance(basis, Indicators):
                if unknown := basis.unknown(columns[j]):
                    raise ValueError(
                        f"Column {names[j]!r} of `X` has the unknown categories "
                        f"{listing(unknown)}; the known ones are {listing(basis.nodes.x)}."
                    )
            elif columns[j].dtype == object and not all(map(_is_numeric, columns[j])):
                raise ValueError(f"Column {names[j]!r} of `X` must hold numbers.")


def _read_columns(X: Any, names: Any, d: int | None) -> list[Values]:
    """Return the columns in the order of any `names`, as floats, or as objects if not numeric."""
    if (table := read_labelled(X, "X")) is not None and table.columns is not None:
        labels = None if names is None else list(names)
        order = (
            match_labels(table.labels, labels, "X", strict=True)
            if labels
            else range(len(table.data))
        )
        arrays = [table.data[j] for j in order]
    else:
        # NumPy would turn the numbers of a list into text as well.
        has_text = isinstance(X, (list, tuple)) and np.asarray(X).dtype.kind in "US"
        array = np.array(X, dtype=object) if has_text else X
        arrays = list(check_array(array, dtype=None, ensure_all_finite=False, input_name="X").T)
    if not arrays or not len(arrays[0]):
        raise ValueError(f"`X` must have at least one row and one column, not {brief(X)}.")
    if d not in (None, len(arrays)):
        raise ValueError(
            f"X has {len(arrays)} features, but Surrogate is expecting {d} features as input."
        )
    columns = []
    for column in arrays:
        if column.dtype.kind in "biuf" or all(map(_is_numeric, column)):
            columns.append(check_array(column, ensure_2d=False, dtype=np.float64, input_name="X"))
        elif any(isinstance(value, float) and value != value for value in column):
            raise ValueError("Input X contains NaN among its categories.")
        else:
            columns.append(column.astype(object))
    return columns


def _is_numeric(value: Any) -> bool:
    return is_number(value) or isinstance(value, (bool, np.bool_))


def validates_itself(regressor: Any) -> bool:
    """Tell whether it offers validated models, and takes the inputs' distribution as `inputs`."""
    return hasattr(regressor, "_for_runs")


def fit_validated_models(regressor: Any, *arguments: Any) -> tuple[Any, Sequence[Model]] | None:
    """Return `Surrogate._for_runs`, or ``None`` for any other regressor."""
    return regressor._for_runs(*arguments) if validates_itself(regressor) else None


def surrogate_of_outputs(surrogate: Surrogate, columns: Integers) -> Surrogate:
    """Return a copy that predicts only some outputs, or a single one if `columns` has no axis."""
    part = copy.copy(surrogate)
    part._outputs = np.array(surrogate._outputs[columns.ravel() if columns.ndim else columns])
    part._describe_fit()
    return part
