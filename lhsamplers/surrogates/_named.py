"""A fitted surrogate that knows its inputs by name."""

import copy
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from .._arrays import Integers, Values
from .._checks import listing
from .._exceptions import warn
from .._labels import (
    Labelled,
    Labels,
    by_label,
    is_list_of_labelled,
    locate_labels,
    match_labels,
    read_labelled,
)
from ._surrogate import Surrogate, surrogate_of_outputs

_METHODS_TAKING_POINTS = {
    *("predict", "staged_predict", "score", "sample_y", "partial_fit"),
    *("transform", "apply", "decision_path", "kneighbors", "radius_neighbors"),
}


class NamedSurrogate:
    """Stands in for a fitted regressor, and matches the columns of tables to the inputs.

    Fitting the regressor on a frame would not do: scikit-learn then warns of every array, and
    refuses columns in another order. In all else, ``isinstance`` included, this is the regressor.
    """

    __slots__ = ("__weakref__", "_as_frame", "_model", "_names", "_outputs")
    _model: Any
    _names: tuple[str, ...] | None  # None once the user has fitted it again
    _as_frame: bool
    _outputs: Labels | None

    def __init__(
        self, model: Any, names: tuple[str, ...] | None, as_frame: bool, outputs: Labels | None
    ) -> None:
        state = {"_model": model, "_names": names, "_as_frame": as_frame, "_outputs": outputs}
        for key, value in state.items():
            object.__setattr__(self, key, value)

    def __getattr__(self, name: str) -> Any:
        if (names := self._names) is None:
            return getattr(self._model, name)
        if name == "feature_names_in_":
            return np.array(names, dtype=object)
        if name == "n_features_in_":
            return len(names)
        value = getattr(self._model, name)
        if name == "estimators_" and isinstance(self._model, (MultiOutputRegressor, Surrogate)):
            return [NamedSurrogate(estimator, names, self._as_frame, None) for estimator in value]
        if name == "fit":
            return self._wrap_fit(value)
        return self._wrap_method(value, name) if name in _METHODS_TAKING_POINTS else value

    def _wrap_fit(self, fit: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap `fit` so that it drops the names, which need not hold for the new data."""

        @wraps(fit)
        def call(*args: Any, **options: Any) -> Any:
            object.__setattr__(self, "_names", None)
            fit(*args, **options)
            return self

        return call

    def _wrap_method(self, method: Callable[..., Any], name: str) -> Callable[..., Any]:
        """Wrap a method so that its points, and any outputs and weights, are matched first."""

        @wraps(method)
        def call(*args: Any, **options: Any) -> Any:
            arguments = dict(enumerate(args)) | options  # by position or by keyword
            x_key = next((key for key in (0, "X", "x") if key in arguments), None)
            if x_key is not None:
                if name in ("score", "partial_fit"):
                    for key in arguments.keys() & {1, 2, "y", "sample_weight"}:
                        arguments[key] = self._match_rows(arguments[key], arguments[x_key])
                arguments[x_key] = self._match_points(arguments[x_key])
            positional = [arguments[position] for position in range(len(args))]
            returned = method(*positional, **{key: arguments[key] for key in options})
            return self if returned is self._model else returned

        return call

    def _match_points(self, x: Any) -> Any:
        """Return `x` in the form and the order in which the regressor was fitted."""
        names = self._names or ()
        if is_list_of_labelled(x):
            dtype = object if self._as_frame else None
            x = np.array(by_label(x, names, "X", strict=True), dtype=dtype)
        table = read_labelled(x, "X")
        if table is None or table.columns is None:
            is_matrix = isinstance(x, np.ndarray) and x.shape[1:] == (len(names),)
            return _frame(names, list(x.T), None) if self._as_frame and is_matrix else x
        places = locate_labels(table.labels, names)
        if self._as_frame and len(places) != len(names):
            # A regressor that picks columns by name says for itself whether it lacks any. So a
            # table may have too few or too many, unless one is repeated or may be misspelt.
            matches = list(zip(places, table.labels, table.data, strict=True))
            inputs = {names[j]: column for j, _, column in matches if j is not None}
            unknown = [label for j, label, _ in matches if j is None]
            has_repeats = len(inputs) + len(unknown) != len(places)
            if not has_repeats and (len(inputs) == len(names) or not unknown):
                if unknown:
                    warn(f"`X` has the columns {listing(unknown)}, which are no inputs. Drop them.")
                present = tuple(name for name in names if name in inputs)
                return _frame(present, [inputs[name] for name in present], table.index)
        columns = [table.data[j] for j in match_labels(table.labels, names, "X", strict=True)]
        if self._as_frame and len(columns) == len(names):
            return _frame(names, columns, table.index)
        return Labelled(columns, names).array()

    def _match_rows(self, values: Any, x: Any) -> Any:
        """Return outputs or weights with their columns matched to the outputs, and rows to `x`."""
        table = read_labelled(values, "y")
        if table is None:
            return values
        array = table.array()
        if len(table.data) > 1:
            array = by_label(values, self._outputs, "y", "outputs")
        if table.index is not None and hasattr(x, "iloc"):
            array = array[
                match_labels(table.index, x.index, "y.index", "rows of `X`", numbered=False)
            ]
        return array

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._model)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return vars(self._model)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._model, name, value)

    def __delattr__(self, name: str) -> None:
        delattr(self._model, name)

    def __dir__(self) -> list[str]:
        return [*dir(self._model), *["feature_names_in_"] * (self._names is not None)]

    def __getitem__(self, key: Any) -> Any:
        return self._model[key]

    def __len__(self) -> int:
        return len(self._model)

    def __bool__(self) -> bool:
        return True

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return NamedSurrogate, (self._model, self._names, self._as_frame, self._outputs)

    def __repr__(self) -> str:
        return repr(self._model)


def select_named_outputs(surrogate: NamedSurrogate | None, columns: Integers) -> Any:
    """Return the part of a surrogate for several outputs that predicts these `columns`."""
    if surrogate is None:
        return None
    model, outputs = copy.copy(surrogate._model), surrogate._outputs
    if isinstance(model, Surrogate):
        model = surrogate_of_outputs(model, columns)
    else:
        model.estimators_ = [model.estimators_[j] for j in columns.flat]
        model = model if columns.ndim else model.estimators_[0]
    labels = outputs and tuple(outputs[j] for j in columns.flat)
    return NamedSurrogate(model, surrogate._names, surrogate._as_frame, labels)


def _frame(names: tuple[str, ...], columns: list[Values], index: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(dict(zip(names, columns, strict=True)), index=index).infer_objects()
