"""Which inputs matter: Sobol' indices from a surrogate of the finished runs."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import Floats, Integers, Values
from .._checks import brief, listing, suggestion
from .._progress import progress_bar
from .._tables import labelled_frame
from .._threads import one_blas_thread
from ..design import Design, ResampledRows, Runs, batch_of, column_names, sample_of, stated_blocks
from ..inputs import Inputs
from ..surrogates import Model
from ..targets import Indices, SobolDecomposer
from . import _wording as wording
from ._base import check_confidence
from ._fit import check_surrogate, fit_of, inputs_for
from ._main_effects import Curve
from ._sensitivity import (
    Independence,
    VarianceShares,
    assumed_independence,
    check_groups,
    checked_runs,
    formatted_share,
    why_no_shares,
)

if TYPE_CHECKING:
    import pandas as pd

_MAX_PAIRS_SHOWN, _MIN_PAIR_SHOWN = 5, 0.01
#: Limits on time: the points on an effect curve, and those over which each of them is averaged.
_CURVE_POINTS, _BACKGROUND_POINTS = 48, 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolIndices(VarianceShares):
    """The part of the output's variance that is due to each input. From `sobol_indices`.

    Arrays have shape (d,) for one output, and (d, k) for several, where d counts the groups.
    ``result["cost"]`` has the indices of that output alone. A constant output has NaN.

    Attributes
    ----------
    names : tuple of str
        Of the inputs, or of their groups.
    groups : dict
        The inputs in each of `names`.
    first_order : ndarray
        The part of the variance that knowing only this input would remove, on average.
    total_order : ndarray
        The part that would remain if all others were known. It includes all interactions.
    second_order : ndarray, shape (d, d) or (d, d, k)
        The part that is due to the interaction of two inputs. It is symmetric, with a zero
        diagonal.
    first_order_interval, total_order_interval, second_order_interval : tuple of ndarray
        The confidence intervals, ``(low, high)``, each of which holds on its own.
    unexplained : float or ndarray
        The part of the variance that the surrogate misses in runs that it has not seen: noise, and
        what is too fine for so few runs. Any input may be behind it, so the upper limits of the
        total and second-order indices include all of it.
    confidence : float
    caveats : tuple of str
        Anything that weakens these indices.
    output_names : tuple of str
    runs : Runs

    See Also
    --------
    sobol_indices : Returns this.
    lhsamplers.plot.sobol_indices : Draws it.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(40)
    >>> runs = lhs.Runs(design, {"sum": design.x.sum(axis=1)})
    >>> indices = lhs.sobol_indices(runs)["sum"]
    >>> indices.names, indices.total_order.round(2)
    (('a', 'b'), array([0.2, 0.8]))
    """

    _TITLE, _RANKED_BY = "Sobol' indices", "total indices"

    _indices: Indices
    _curves: "_EffectCurves"

    @property
    def first_order(self) -> Floats:
        return self._public_shape(self._indices.first[0])

    @property
    def total_order(self) -> Floats:
        return self._public_shape(self._indices.total[0])

    @property
    def second_order(self) -> Floats:
        return self._public_shape(self._indices.second[0])

    @property
    def first_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._public_shape(self._indices.first[1:]))

    @property
    def total_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._public_shape(self._indices.total[1:]))

    @property
    def second_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._public_shape(self._indices.second[1:]))

    def _select_columns(self, columns: Integers) -> Self:
        curves = replace(self._curves, columns=self._curves.columns[columns.ravel()])
        return replace(super()._select_columns(columns), _curves=curves)

    def curve(self, name: str) -> Curve:
        """How far the surrogate's mean lies above the overall mean, given one input.

        Parameters
        ----------
        name : str
            An input that is independent of all others.

        Returns
        -------
        Curve
            A named tuple of `z`, `x` and `effect`, at some of the runs' values in rising order.
        """
        design, free = self.runs.design, inputs_with_curves(self)
        if self._is_aggregate:
            raise ValueError("Aggregated indices have no effect curves. Choose one of the steps.")
        if name not in free:
            cause = "is constant or depends on others" if name in design.names else "is no input"
            hint = "" if name in design.names else suggestion(name, free)
            raise ValueError(
                f"{brief(name)} {cause}, so it has no effect of its own; the inputs that have are "
                f"{listing(free) or 'none'}.{hint}"
            )
        z, x, effect = self._curves.compute(design, design.names.index(name))
        return Curve(z, x, self._public_shape(effect))

    def to_frame(self) -> "pd.DataFrame":
        """The first-order and total indices and their limits, a row for each input and output.

        Returns
        -------
        pandas.DataFrame
            Indexed by input, and by output if there are several.
        """
        orders = {"first_order": self._indices.first, "total_order": self._indices.total}
        columns = {
            order + suffix: self._public_shape(numbers)
            for order, indices in orders.items()
            for suffix, numbers in zip(("", "_low", "_high"), indices, strict=True)
        }
        return labelled_frame("input", self.names, columns, column_names(self.runs))

    def _table_contents(self, is_abridged: bool) -> tuple[dict[str, Floats], list[str]]:
        first, total, second = (indices[..., 0] for indices in self._indices[:3])
        pairs = sorted(combinations(range(len(self.names)), 2), key=lambda pair: -second[0][pair])
        largest = [
            " ".join([self.names[i], "and", self.names[j], *formatted_share(second[:, i, j])])
            for i, j in pairs[:_MAX_PAIRS_SHOWN]
            if second[0, i, j] >= _MIN_PAIR_SHOWN and second[1, i, j] > 0
        ]
        notes = [f"The largest interactions: {'; '.join(largest)}."] if largest else []
        notes.append(wording.unexplained_note(float(self.unexplained)))
        return {"first order": first, "total": total}, notes


def inputs_with_curves(result: SobolIndices) -> list[str]:
    """Return the names of the inputs that have an effect curve."""
    names = result.runs.design.names
    return [] if result._is_aggregate else [names[j] for j in result._curves.free_inputs]


@dataclass(frozen=True)
class _EffectCurves:
    """The `models` that were fitted at the points `x`, for the outputs in `columns`."""

    models: list[Model]
    x: Values
    #: Points from the inputs' distribution, over which the other inputs are averaged.
    background: Values
    free_inputs: list[int]
    columns: Integers

    @one_blas_thread()
    def compute(self, design: Design, j: int) -> tuple[Floats, Values, Floats]:
        """Return `z`, `x` and the main effect of input `j`, at some of its distinct values."""
        values = batch_of(design).columns()[design.names[j]]
        is_categorical = values.dtype == object
        rows = (design.z[:, j] if is_categorical else values).argsort()
        _, first_occurrences = np.unique(values[rows].astype(str), return_index=True)
        rows = rows[np.sort(first_occurrences)]
        if not is_categorical and len(rows) > _CURVE_POINTS:
            rows = rows[np.linspace(0, len(rows) - 1, _CURVE_POINTS).round().astype(int)]
        # The first copy of the background gives the overall mean. In the others, input j is fixed.
        copies = np.tile(self.background, (len(rows) + 1, 1, 1))
        copies[1:, :, j] = self.x[rows, j, None]
        points, effect = (
            copies.reshape(-1, copies.shape[2]),
            np.zeros((len(rows), len(self.columns))),
        )
        for model in self.models:
            _, in_curve, in_model = np.intersect1d(self.columns, model.outputs, return_indices=True)
            if in_curve.size:
                by_fold = [model.predict(points, fold=fold) for fold in np.unique(model.folds)]
                means = np.mean(by_fold, axis=0).reshape(*copies.shape[:2], -1).mean(axis=1)
                effect[:, in_curve] = ((means[1:] - means[0]) * model.unit)[:, in_model]
        return design.z[rows, j], values[rows], effect


def sobol_indices(
    runs: Runs,
    *,
    groups: Any = None,
    surrogate: Any = None,
    confidence: float = 0.95,
    drop_failed: bool = False,
) -> SobolIndices:
    """Find how much of the output's variance is due to each input, from finished runs.

    Any design will do, and the model is not run again: the indices are those of a surrogate, with
    confidence intervals that count what it misses. They are defined in [1]_.

    Parameters
    ----------
    runs : Runs
        At least 16, and two more than there are inputs. For a table, see `Runs.from_frame`.
    groups : dict, or list of lists, optional
        Inputs to join, as in ``{"geometry": ["span", "width"]}``; or a list with a group's name for
        each input, as in SALib. Other inputs stay on their own. Dependent inputs are always in one
        group, which by default is named like ``"flow+friction"``. Any groups of `Inputs.from_salib`
        are the default, and ``[]`` turns them off.
    surrogate : Surrogate or scikit-learn regressor, optional
        By default ``Surrogate()``, whose fit is shared with the estimators. Any other is
        cross-fitted, and its indices are corrected by its residuals.
    confidence : float
        The confidence level of the intervals.
    drop_failed : bool
        As for ``from_runs``.

    Returns
    -------
    SobolIndices
        The first-order, second-order and total indices, with confidence intervals.

    Raises
    ------
    ValueError
        If the runs are too few, or all outputs are constant.

    Warns
    -----
    ErrorBarWarning
        If the surrogate misses more than a fifth of the variance, or a few runs stand out.
    BiasWarning
        If the runs do not follow the inputs' distribution, or failed runs are dropped; or if
        columns of a table that are taken to be independent seem correlated.

    See Also
    --------
    shapley_effects : Divides the variance among dependent inputs too.
    summarize : These indices beside the mean, the standard deviation and quantiles.
    main_effects : First-order indices from a quick additive fit.

    Notes
    -----
    No surrogate can see what the runs missed. A narrow peak or a far tail that holds much of the
    variance, and that no run came near, makes the intervals too short.

    The half-width of an interval has these parts:

    1. The fit's error is found by the delta method, from each run's held-out residual times
       the group's effect at that run.
    2. The integration's error is the spread between 8 sets of Sobol' points.
    3. The variance beyond the range of the runs counts as error, unless the fit leaves less than
       0.01% unexplained.
    4. Each effect may pick up or lose eight runs' part of the unexplained variance, or all of it if
       neighbouring runs have similar residuals.
    5. For a table without a stated distribution, a bootstrap of the rows adds the uncertainty of
       that.

    Where `Surrogate` has an ANOVA kernel among its members, that one's main effects are decomposed
    by quadrature, and serve as a control variate.

    The groups of dependent inputs are as small as the distribution allows: zeros in a Gaussian
    copula's matrix separate inputs, and so do `Conditionals` that ignore each other. In a
    table without a stated distribution, only plainly dependent columns are joined. The others are
    taken to be independent, and a caveat says so.

    References
    ----------
    .. [1] I. M. Sobol', "Global sensitivity indices for nonlinear mathematical models and their
       Monte Carlo estimates", Mathematics and Computers in Simulation 55(1-3), 271-280, 2001.
       https://doi.org/10.1016/S0378-4754(00)00270-6

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> problem = lhs.problems.ishigami
    >>> design = lhs.LatinHypercube(inputs=problem.inputs, rng=0).design(128)
    >>> result = lhs.sobol_indices(lhs.Runs(design, problem.func(design.x)))
    >>> result.first_order.round(2), result.total_order.round(2)
    (array([0.31, 0.44, 0.  ]), array([0.56, 0.44, 0.24]))
    """
    confidence, regressor = check_confidence(confidence), check_surrogate(surrogate)
    runs = checked_runs(runs, drop_failed)
    return compute_sobol_indices(runs, groups, regressor, confidence)._issue_warnings()


@one_blas_thread()
def compute_sobol_indices(
    runs: Runs, groups_argument: Any, regressor: Any, confidence: float
) -> SobolIndices:
    """Return the indices for finite runs, without any warning."""
    if reason := why_no_shares(runs, regressor, SobolIndices._TITLE):
        raise ValueError(reason)
    design, inputs = runs.design, inputs_for(runs, None, regressor)
    table = inputs if isinstance(inputs, ResampledRows) else None
    if isinstance(inputs, Inputs):
        blocks = stated_blocks(inputs)
    else:
        blocks = [[j] for j in range(len(design.names))] if table is None else table.blocks
    groups = check_groups(groups_argument, inputs, design.names, blocks)
    fit, members = fit_of(runs, inputs, regressor), list(groups.values())

    d, k = len(groups), runs.y[0].size
    first, total = np.full((2, 3, d, k), np.nan)  # an output without a model keeps its NaN
    indices = Indices(first, total, np.full((3, d, d, k), np.nan), np.zeros(k), np.full(k, np.nan))
    with progress_bar(len(fit.integrators), "Decomposing the variance", "fit") as advance:
        for integrator in fit.integrators:
            decomposer = SobolDecomposer(integrator, fit.x, members, fit.free_inputs)
            for array, of_model in zip(indices, decomposer.indices(confidence, table), strict=True):
                array[..., integrator.model.outputs] = of_model
            advance(1)
    is_constant = [set(columns).isdisjoint(sample_of(design).varying) for columns in members]
    for array in (first, total, indices.second, indices.second.swapaxes(1, 2)):
        array[:, is_constant] *= 0

    independence, dependent, note = Independence(), "dependent", ""
    if table is not None:
        independence = assumed_independence(design, members, SobolIndices._TITLE)
        dependent = "dependent in these runs"
    if joined := [listing([design.names[j] for j in block]) for block in blocks if len(block) > 1]:
        note = f"Inputs that are {dependent} count as one group: {'; '.join(joined)}."
    models = [integrator.model for integrator in fit.integrators]
    background = fit.integrators[0].x(0)[0, :_BACKGROUND_POINTS]
    curves = _EffectCurves(models, fit.x, background, fit.free_inputs, np.arange(k))
    return SobolIndices._from_fit(
        runs, fit, inputs, groups, independence, confidence, note, _indices=indices, _curves=curves
    )
