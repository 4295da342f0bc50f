"""Which inputs matter: Sobol' indices from a surrogate of the finished runs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import Floats, Integers, Values
from .._checks import brief, listing, suggestion
from .._progress import progress_bar
from .._tables import Table, labelled_frame
from .._threads import one_blas_thread
from ..design import (
    Design,
    ResampledRows,
    Runs,
    batch_of,
    column_names,
    sample_of,
    stated_blocks,
)
from ..inputs import Inputs
from ..surrogates import Model, Surrogate
from ..targets import Decomposer, Indices
from . import _wording as wording
from ._fit import fit_of
from ._groups import grouped
from ._independence import Independence, assumed_independence
from ._main_effects import Curve
from ._sensitivity import VarianceShares, bias_note, cells, usable, why_no_indices
from ._surrogate_mean import SurrogateMeanEstimator
from ._unseen import undrawn_note
from ._with_surrogate import inputs_for

if TYPE_CHECKING:
    import pandas as pd

_MOST_PAIRS, _NOTABLE_PAIR = 5, 0.01
_POINTS_OF_A_CURVE = 48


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

    _TITLE = "Sobol' indices"

    _indices: Indices
    _effects: "_Effects | None"

    @property
    def first_order(self) -> Floats:
        return self._shaped(self._indices.first[0])

    @property
    def total_order(self) -> Floats:
        return self._shaped(self._indices.total[0])

    @property
    def second_order(self) -> Floats:
        return self._shaped(self._indices.second[0])

    @property
    def first_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._shaped(self._indices.first[1:]))

    @property
    def total_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._shaped(self._indices.total[1:]))

    @property
    def second_order_interval(self) -> tuple[Floats, Floats]:
        return tuple(self._shaped(self._indices.second[1:]))

    def _of_columns(self, columns: Integers) -> Self:
        effects = self._effects and replace(
            self._effects, columns=self._effects.columns[columns.ravel()]
        )
        return replace(super()._of_columns(columns), _effects=effects)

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
        design = self.runs.design
        if self._effects is None or self._is_aggregate:
            raise ValueError("Aggregated indices have no effect curves. Choose one of the steps.")
        if name not in (free := free_inputs(self)):
            cause = "is constant or depends on others" if name in design.names else "is no input"
            raise ValueError(
                f"{brief(name)} {cause}, so it has no effect of its own; the inputs that have are "
                f"{listing(free) or 'none'}.{suggestion(name, free) * (name not in design.names)}"
            )
        z, x, effect = self._effects.of(design.names.index(name))
        return Curve(z, x, self._shaped(effect))

    def to_frame(self) -> "pd.DataFrame":
        """The first-order and total indices and their limits, a row for each input and output.

        Returns
        -------
        pandas.DataFrame
            Indexed by input, and by output if there are several.
        """
        columns = {
            f"{kind}{suffix}": self._shaped(numbers)
            for kind, indices in zip(("first_order", "total_order"), self._indices, strict=False)
            for suffix, numbers in zip(("", "_low", "_high"), indices, strict=True)
        }
        return labelled_frame("input", self.names, columns, column_names(self.runs))

    def _tables(self, most: int | None, heading: str | None) -> list[Table | str]:
        whole, steps = self.aggregate(), self.runs.y[0].size
        first, total, second = (indices[..., 0] for indices in whole._indices[:3])
        level, names = f"{100 * self.confidence:.10g}% interval", self.names
        title = "input" if heading is None else f"{heading}: input"
        shown = range(len(names)) if most is None else np.argsort(-total[0], kind="stable")[:most]
        rows = [[names[j], *cells(first[:, j]), *cells(total[:, j])] for j in shown]
        pairs = sorted(
            zip(*np.triu_indices(len(names), 1), strict=True), key=lambda p: -second[0][p]
        )
        notable = [
            "{} and {} {} {}".format(names[i], names[j], *cells(second[:, i, j]))
            for i, j in pairs[:_MOST_PAIRS]
            if second[0, i, j] >= _NOTABLE_PAIR and second[1, i, j] > 0
        ]
        notes = [
            f"The {len(names) - len(rows)} other inputs have smaller total indices."
            * (len(rows) < len(names)),
            f"The indices are aggregated over {steps} values." * (steps > 1),
            f"The largest interactions: {'; '.join(notable)}." * bool(notable),
            wording.unexplained_part(float(whole.unexplained)),
        ]
        return [
            Table([[title, "first order", level, "total", level], *rows]),
            wording.sentences(*notes),
        ]


def free_inputs(result: SobolIndices) -> list[str]:
    """Those that have an effect curve."""
    names = result.runs.design.names
    return (
        [names[j] for j in result._effects.free]
        if result._effects and not result._is_aggregate
        else []
    )


@dataclass(frozen=True)
class _Effects:
    """Main effects on the outputs in `columns`: the mean change as `partners` take a value."""

    design: Design
    models: list[Model]
    x: Values
    partners: Values
    free: list[int]
    columns: Any

    @one_blas_thread()
    def of(self, j: int) -> tuple[Floats, Values, Floats]:
        input_values = batch_of(self.design).columns()[self.design.names[j]]
        ranks = self.design.z[:, j] if input_values.dtype == object else input_values
        rows = ranks.argsort()
        rows = rows[np.sort(np.unique(input_values[rows].astype(str), return_index=True)[1])]
        if input_values.dtype != object and len(rows) > _POINTS_OF_A_CURVE:
            rows = rows[np.linspace(0, len(rows) - 1, _POINTS_OF_A_CURVE).round().astype(int)]
        x = np.tile(self.partners, (len(rows) + 1, 1, 1))
        x[1:, :, j] = self.x[rows, j, None]
        effect = np.zeros((len(rows), len(self.columns)))
        for model in self.models:
            _, ours, theirs = np.intersect1d(self.columns, model.outputs, return_indices=True)
            if ours.size:
                points, folds = x.reshape(-1, x.shape[2]), np.unique(model.folds)
                values = np.mean([model.predict(points, fold=fold) for fold in folds], axis=0)
                means = values.reshape(*x.shape[:2], -1).mean(axis=1)
                effect[:, ours] = ((means[1:] - means[0]) * model.unit)[:, theirs]
        return self.design.z[rows, j], input_values[rows], effect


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
    SurrogateMeanEstimator(surrogate=surrogate, confidence=confidence)._check_parameters()
    result = indices_of(usable(runs, drop_failed), groups, surrogate, float(confidence))
    result._warn()
    return result


@one_blas_thread()
def indices_of(runs: Runs, groups: Any, surrogate: Any, confidence: float) -> SobolIndices:
    """For runs that are `usable`. It warns of nothing."""
    if reason := why_no_indices(runs, surrogate, SobolIndices._TITLE):
        raise ValueError(reason)
    design, sample, k = runs.design, sample_of(runs.design), runs.y[0].size
    inputs = inputs_for(runs, None, surrogate)
    rows = inputs if isinstance(inputs, ResampledRows) else None
    blocks = [[j] for j in range(len(design.names))] if rows is None else rows.blocks
    blocks = stated_blocks(inputs) if isinstance(inputs, Inputs) else blocks
    groups = inputs.groups if groups is None and isinstance(inputs, Inputs) else groups
    named = grouped(groups, design.names, blocks, stated=rows is None)
    fit = fit_of(runs, inputs, Surrogate() if surrogate is None else surrogate)
    d = len(named)
    first, total = np.full((2, 3, d, k), np.nan)
    indices = Indices(first, total, np.full((3, d, d, k), np.nan), np.zeros(k), np.full(k, np.nan))
    with progress_bar(len(fit.integrators), "Decomposing the variance", "fit") as advance:
        for integrator in fit.integrators:
            decomposer = Decomposer(integrator, fit.x, list(named.values()), fit.free)
            for whole, part in zip(indices, decomposer.indices(confidence, rows), strict=True):
                whole[..., integrator.model.outputs] = part
            advance(1)
    fixed = [
        g for g, columns in enumerate(named.values()) if set(columns).isdisjoint(sample.varying)
    ]
    for columns in (first, total, indices.second, indices.second.swapaxes(1, 2)):
        columns[:, fixed] *= 0
    joined = [[design.names[j] for j in block] for block in blocks if len(block) > 1]
    independence = Independence()
    if rows is not None:
        independence = assumed_independence(design, list(named.values()), SobolIndices._TITLE)
    notes = (
        wording.joined(joined, observed=rows is not None),
        wording.FROM_ROWS * (rows is not None),
        independence.note,
        undrawn_note([sample]),
        bias_note(design, surrogate),
    )
    models, partners = [one.model for one in fit.integrators], fit.integrators[0].x(0)[0, :256]
    return SobolIndices(
        confidence=confidence,
        runs=runs,
        _groups=tuple(
            (name, tuple(design.names[j] for j in columns)) for name, columns in named.items()
        ),
        _indices=indices,
        _notes=notes,
        _spiky=fit.is_spiky,
        _has_untested_pairs=fit.has_untested_pairs,
        _independence=independence,
        _effects=_Effects(design, models, fit.x, partners, fit.free, np.arange(k)),
    )
