"""The mean of the output, with a surrogate as control variate."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.multioutput import MultiOutputRegressor

from .._checks import brief
from .._exceptions import keeping_runs
from .._progress import progress_bar
from ..design._design import Design
from ..design._runs import Runs
from ..design._structure import PAIRED_BY_RANKS
from ..engines._extension import check_same_inputs
from ..inputs._inputs import Inputs
from ._base import Estimator
from ._centring import ROUNDING, anchor_note, as_columns
from ._error_rules._error_bar import ErrorBar
from ._estimate import Estimate, student_estimate
from ._surrogate._cross_fit import FOLDS, CrossFit, fitted
from ._surrogate._features import Features
from ._surrogate._gaussian_process import GaussianProcess
from ._surrogate._named import NamedSurrogate
from ._surrogate._shrinkage import corrected

_FEWEST_RUNS = 2 * FOLDS
_ON_Z = (
    " The design came without its inputs' law, so the surrogate was fitted on z and is not kept; "
    "give the estimator the sampler for that."
)


class SurrogateMeanEstimator(Estimator):
    """Estimate the mean of a model's output, with a surrogate to cut the error.

    The runs are split into 8 folds, and each is predicted by a surrogate that was fitted to the
    others. Those are integrated on many cheap points, which shows the error that the design makes
    on them; that is taken off the plain mean. A poor surrogate costs precision but adds next to no
    bias, and the correction shrinks away where it does not beat the design's own error.

    The error bar includes the error of that integration. It is too short if the model does
    something rare and large between or beyond the runs. `Estimate.surrogate` is the surrogate
    fitted to all runs. It has ``feature_names_in_``, and matches a table's columns to those.

    Parameters
    ----------
    sampler, integrand, replicates, confidence
        As for `MeanEstimator`. `from_runs` takes the inputs' law from the sampler, for a design
        that was loaded from a file.
    surrogate : scikit-learn regressor or pipeline, optional
        It is cloned, and fitted to the inputs in their own units: an array, or a frame if some
        are categories or it has a ``ColumnTransformer``. By default a Gaussian process that scales
        inputs and outputs itself.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> problem = lhs.problems.borehole
    >>> sampler = lhs.LatinHypercube(inputs=problem.inputs, rng=0)
    >>> result = lhs.SurrogateMeanEstimator(sampler, problem.func).estimate(64)
    >>> result.standard_error < lhs.MeanEstimator().from_runs(result.runs).standard_error / 5
    True
    """

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        surrogate: Any = None,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.surrogate = surrogate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        needs = ("fit", "predict", "get_params")
        is_one = all(hasattr(self.surrogate, name) for name in needs)
        if self.surrogate is not None and (not is_one or isinstance(self.surrogate, type)):
            raise TypeError(
                "`surrogate` must be a scikit-learn regressor or pipeline, such as Ridge(), not "
                f"{brief(self.surrogate)}."
            )

    def _check_design(self, design: Design) -> None:
        if len(design) < _FEWEST_RUNS:
            raise ValueError(
                f"Cross-fitting a surrogate needs at least {_FEWEST_RUNS} runs, not {len(design)}. "
                "MeanEstimator takes fewer."
            )

    def _inputs_of(self, design: Design) -> Inputs | None:
        if design._law.inputs is not None:
            return design._law.inputs
        ranked = PAIRED_BY_RANKS in design._structure.biases
        if ranked and not getattr(self.sampler, "_pairs_by_ranks", False):
            raise ValueError(
                "This design was paired by ranks, and came without its inputs' law, over which to "
                "integrate the surrogate. Give the estimator the sampler that drew it."
            )
        inputs: Inputs | None = getattr(self.sampler, "inputs", None)
        if inputs is not None:
            check_same_inputs(design, inputs.d, inputs)
        return inputs

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        design, (y, at_anchor) = runs.design, as_columns(runs)
        surrogate = GaussianProcess() if self.surrogate is None else self.surrogate
        features = Features(design, self._inputs_of(design), surrogate)
        found, origins, units = [], [], []
        with keeping_runs(lambda: runs), progress_bar(y.shape[1], "Fitting", "output") as advance:
            for k, column in enumerate(y.T):
                fit = CrossFit(surrogate, features, design, column)
                anchor = None if at_anchor is None else (at_anchor[k] - fit.origin) / fit.unit
                found.append(corrected(design, (column - fit.origin) / fit.unit, anchor, fit))
                origins.append(fit.origin)
                units.append(fit.unit)
                advance(1)
            whole = surrogate if runs.y.ndim == 1 else MultiOutputRegressor(surrogate)
            kept = fitted(whole, features.of_runs(), runs.y) if features.in_own_units else None
        shares, values, errors = zip(*found, strict=True)
        variance, dof = (np.concatenate([error[i] for error in errors]) for i in (0, 1))
        method = errors[0].method + anchor_note(runs) + _share_note(shares) + _ON_Z * (kept is None)
        estimate = student_estimate(
            runs,
            np.array(origins) + np.multiply(units, values),
            np.array(units),
            ErrorBar(variance, dof, method),
            (variance < ROUNDING**2) | (y == y[0]).all(axis=0),
            confidence,
        )
        if kept is not None:
            kept = NamedSurrogate(kept, design.names, features.as_frame, runs._labels)
        return replace(estimate, surrogate=kept)


def _share_note(shares: tuple[float, ...]) -> str:
    if not any(shares):
        return " The surrogate did not beat the design, so this is the plain mean."
    span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
    return f" The outputs were first corrected by a cross-fitted surrogate, at {span} strength."
