"""A surrogate of all outputs of some runs, fitted once and shared by all that is read off it."""

import copy
import importlib.util
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.multioutput import MultiOutputRegressor

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from .._checks import brief
from .._progress import progress_bar
from ..design import ResampledRows, Runs, sample_of, stated_blocks, without_failed
from ..engines import check_same_inputs, pairs_by_ranks
from ..inputs import Choice, Inputs, as_inputs
from ..surrogates import (
    CROSS_FIT_FOLDS,
    CrossFit,
    Effort,
    RegressorInput,
    Surrogate,
    fit_clone,
    fit_validated_models,
    labels_for_folds,
    surrogate_of_outputs,
    validates_itself,
)
from ..targets import Integral, IntegrationPoints, Integrator, error_of_design, is_spiky, mean
from . import _wording as wording
from ._variance_rules import checked_space_filling_runs, output_matrix

MIN_FITTED_RUNS = 2 * CROSS_FIT_FOLDS
#: The inputs' distribution: as stated, as a table's rows show it, or ``None`` for the unit cube.
InputDistribution = Inputs | ResampledRows | None

_Cached = TypeVar("_Cached")
#: No value in it may refer to its runs, or they would never be freed.
_CACHE: "WeakKeyDictionary[Runs, dict[Any, Any]]" = WeakKeyDictionary()


def cached(runs: Runs, key: Any, compute: Callable[[], _Cached]) -> _Cached:
    """Return ``compute()``, which is called once for this `key` as long as the `runs` live."""
    cache = _CACHE.setdefault(runs, {})
    if key not in cache:
        cache[key] = compute()
    return cache[key]


def finite_part(runs: Runs) -> Runs:
    """Return the runs that did not fail, as the same object each time, so its fit is reused."""
    if np.isfinite(runs.y).all():
        return runs
    return cached(runs, without_failed, lambda: without_failed(runs))


def check_surrogate(surrogate: Any) -> Any:
    """Return the regressor that the argument `surrogate` stands for."""
    if surrogate is None:
        return Surrogate()
    is_regressor = all(hasattr(surrogate, name) for name in ("fit", "predict", "get_params"))
    if not is_regressor or isinstance(surrogate, type):
        raise TypeError(
            "`surrogate` must be Surrogate(), or a scikit-learn regressor or pipeline such as "
            f"Ridge(), not {brief(surrogate)}."
        )
    return surrogate


def inputs_for(runs: Runs, sampler: Any, regressor: Any) -> InputDistribution:
    """Return the inputs of the design, or else the regressor, the sampler or a table's rows."""
    design, sample = runs.design, sample_of(runs.design)
    if (inputs := design.inputs) is not None:
        return inputs
    if validates_itself(regressor) and regressor.inputs is not None:
        inputs = as_inputs(regressor.inputs)
    else:
        inputs = getattr(sampler, "inputs", None)
        if sample.has_dependent_z and not (
            inputs if sample.constrained else pairs_by_ranks(sampler)
        ):
            feature = "has constraints" if sample.constrained else "was paired by ranks"
            raise ValueError(
                f"This design {feature}, and came without its inputs' distribution, over which to "
                f"integrate the surrogate{wording.reason_for_no_inputs(design)}. Give the "
                "estimator the sampler that drew it."
            )
    if inputs is not None:
        check_same_inputs(design, inputs.d, inputs)
    elif sample.empirical:
        return cached(
            runs, ResampledRows, lambda: ResampledRows(checked_space_filling_runs(runs).design)
        )
    return inputs


def fit_of(
    runs: Runs, inputs: InputDistribution, regressor: Any, effort: Effort | None = None
) -> "Fit":
    """Return the fit with these arguments, which is made only the first time."""
    state: Any = object()  # a regressor that cannot be hashed is fitted anew
    with suppress(Exception):
        if validates_itself(regressor):  # its `inputs` are in the key already
            state = joblib.hash(regressor.get_params() | {"inputs": None})
        else:
            state = id(regressor), joblib.hash(regressor)
    effort = effort or Effort()
    key = inputs, type(regressor), state, effort
    return cached(runs, key, lambda: Fit(runs, inputs, regressor, effort))


class Fit:
    """The fitted models of all outputs. Without `inputs`, they are functions of ``z``.

    Attributes
    ----------
    x, y
        The points that were fitted, and the outputs in shape (n, k).
    integrators
        One for each model. Outputs that no input can explain have none.
    is_cross_fitted
        Whether the regressor is no `Surrogate`, and so was fitted fold by fold.
    """

    def __init__(
        self, runs: Runs, inputs: InputDistribution, regressor: Any, effort: Effort
    ) -> None:
        design, sample = runs.design, sample_of(runs.design)
        self._inputs = inputs or _unit_inputs(runs)
        self.x = design.x if inputs else self._inputs.transform(design.z)
        self.y, self._output_shape = output_matrix(runs), runs.y.shape[1:]
        self._regressor, self._varying = clone(regressor), sample.varying
        stated = self._inputs if isinstance(self._inputs, Inputs) else None
        names = (stated or sample).names
        validated = fit_validated_models(regressor, self.x, self.y, stated, names, effort)
        self._surrogate: Any = validated[0] if validated else None
        self.is_cross_fitted, models = not validated, list(validated[1]) if validated else []
        in_units_of_inputs = inputs is not None or np.array_equal(design.x, design.z)
        self._tables = RegressorInput(regressor, design, in_units_of_inputs)
        if self.is_cross_fitted:
            folds = labels_for_folds(sample, self.x)
            with progress_bar(self.y.shape[1], "Fitting", "output") as advance:
                for k in np.flatnonzero((self.y != self.y[0]).any(axis=0)).tolist():
                    models.append(CrossFit(self._regressor, self._tables, self.x, self.y, k, folds))
                    advance(1)
        points = IntegrationPoints(sample, self._inputs.transform)
        self.integrators = [Integrator(model, sample, self.x, points) for model in models]

    @cached_property
    def _fitted_to_all(self) -> Any:
        if self._output_shape:
            return fit_clone(MultiOutputRegressor(self._regressor), self._tables(self.x), self.y)
        return fit_clone(self._regressor, self._tables(self.x), self.y[:, 0])

    def fitted_regressor(self) -> tuple[Any, bool]:
        """Return a copy of the regressor, fitted to all runs, and whether it takes frames."""
        if self.is_cross_fitted:
            return copy.deepcopy(self._fitted_to_all), self._tables.as_frame
        columns = np.arange(self.y.shape[1]).reshape(self._output_shape)
        as_frame = self.x.dtype == object and bool(importlib.util.find_spec("pandas"))
        return surrogate_of_outputs(self._surrogate, columns), as_frame

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The smallest sets of inputs that are independent of each other."""
        inputs = self._inputs
        return stated_blocks(inputs) if isinstance(inputs, Inputs) else inputs.blocks

    @property
    def free_inputs(self) -> list[int]:
        """The inputs that vary, and depend on no others."""
        return [block[0] for block in self.blocks if len(block) == 1 and block[0] in self._varying]

    def collect(self, of_model: Callable[[Integrator], Any], *defaults: float) -> Floats:
        """Join the models' numbers, a column for each output. One without a model has defaults."""
        numbers = np.outer(defaults, np.ones(self.y.shape[1]))
        for integrator in self.integrators:
            numbers[:, integrator.model.outputs] = of_model(integrator)
        return numbers

    def integral(self, of_model: Callable[[Integrator], Integral]) -> Integral:
        """Join the models' integrals. An output without a model has an infinite error."""
        return Integral(*self.collect(of_model, 0, np.inf, 1))

    @cached_property
    def mean(self) -> Integral:
        return self.integral(mean)

    def error_of_design(self, plain_mean: Floats) -> Floats:
        """Return the error of such designs on the surrogate, or half this one's if that is more."""
        means = self.mean.value
        errors = self.collect(lambda part: error_of_design(part, means[part.model.outputs]), 0)
        return np.maximum(errors[0], abs(plain_mean - means) / 2)

    @cached_property
    def unexplained(self) -> Floats:
        """The share of each output's variance that the held-out predictions miss."""
        return self.collect(lambda integrator: integrator.model.unexplained, 0)[0]

    @cached_property
    def is_spiky(self) -> Flags:
        """Whether a few runs of each output stand out, and its model does not follow them."""
        return self.collect(lambda integrator: is_spiky(integrator.model), 0)[0] > 0

    @property
    def fits_well(self) -> Flags:
        return self.unexplained < tuned.POOR_FIT

    @property
    def has_untested_pairs(self) -> bool:
        return any(integrator.model.has_untested_pairs for integrator in self.integrators)

    @property
    def is_on_grid(self) -> bool:
        """Whether the runs lie on only a few levels of some continuous input."""
        return any(len(integrator.model.groupings) > 1 for integrator in self.integrators)

    def caution(self, columns: Sequence[int] | slice = slice(None)) -> str:
        """Return what to warn of, for any estimate of these outputs."""
        if self.has_untested_pairs:
            return wording.UNTESTED_PAIRS
        return wording.SPIKY if self.is_spiky[columns].any() else ""


def _unit_inputs(runs: Runs) -> Inputs:
    """Return inputs whose value is ``z`` itself, or for a discrete input its category's number."""
    marginals = [
        (0, 1) if steps is None else Choice(range(len(steps) + 1), np.diff([0, *steps, 1]))
        for steps in sample_of(runs.design).steps
    ]
    return Inputs(dict(zip(runs.design.names, marginals, strict=True)))
