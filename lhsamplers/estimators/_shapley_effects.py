"""Which of some dependent inputs matter: Shapley effects from a surrogate of the finished runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._tables import labelled_frame
from .._threads import one_blas_thread
from ..design import ResampledRows, Runs, column_names
from ..inputs import GaussianCopula, Inputs, Transform
from ..targets import Block, Shapley, ShapleyDecomposer
from . import _wording as wording
from ._base import check_confidence
from ._fit import InputDistribution, check_surrogate, fit_of, inputs_for
from ._sensitivity import (
    Independence,
    VarianceShares,
    assumed_independence,
    check_groups,
    checked_runs,
    has_rows_for_dependence,
    why_no_shares,
)
from ._variance_rules import checked_space_filling_runs

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapleyEffects(VarianceShares):
    """Each input's share of the output's variance, under any dependence. From `shapley_effects`.

    Arrays have shape (d,) for one output, and (d, k) for several, where d counts the groups.
    ``result["cost"]`` has the effects on that output alone. A constant output has NaN.

    Attributes
    ----------
    names : tuple of str
        Of the inputs, or of their groups.
    groups : dict
        The inputs in each of `names`.
    effects : ndarray
        Shares of the variance. They sum to one, less about what is `unexplained`.
    interval : tuple of ndarray
        The confidence intervals, ``(low, high)``, each of which holds on its own.
    unexplained : float or ndarray
        The part of the variance that the surrogate misses in runs that it has not seen. Any input
        may be behind it, so every upper limit includes all of it.
    confidence : float
    caveats : tuple of str
        Anything that weakens these effects.
    output_names : tuple of str
    runs : Runs

    See Also
    --------
    shapley_effects : Returns this.
    lhsamplers.plot.shapley_effects : Draws it.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(40)
    >>> result = lhs.shapley_effects(lhs.Runs(design, {"sum": design.x.sum(axis=1)}))["sum"]
    >>> result.names, result.effects.round(2)
    (('a', 'b'), array([0.2, 0.8]))
    """

    _TITLE, _RANKED_BY = "Shapley effects", "effects"

    _indices: Shapley

    @property
    def effects(self) -> Floats:
        return self._public_shape(self._indices.effects[0])

    @property
    def interval(self) -> tuple[Floats, Floats]:
        return tuple(self._public_shape(self._indices.effects[1:]))

    def to_frame(self) -> "pd.DataFrame":
        """The effects and their limits, a row for each input and output.

        Returns
        -------
        pandas.DataFrame
            The columns are ``effect``, ``low`` and ``high``. It is indexed by input, and by output
            if there are several.
        """
        columns = {"effect": self.effects, "low": self.interval[0], "high": self.interval[1]}
        return labelled_frame("input", self.names, columns, column_names(self.runs))

    def _table_contents(self, is_abridged: bool) -> tuple[dict[str, Floats], list[str]]:
        # An abridged table is part of a summary, which has this note under its Sobol' indices.
        notes = [] if is_abridged else [wording.unexplained_note(float(self.unexplained))]
        return {"Shapley effect": self._indices.effects[..., 0]}, notes


def shapley_effects(
    runs: Runs,
    *,
    groups: Any = None,
    surrogate: Any = None,
    confidence: float = 0.95,
    drop_failed: bool = False,
) -> ShapleyEffects:
    """Divide the output's variance among the inputs, even dependent ones, from finished runs.

    An input's effect is the part of the variance that goes when it becomes known, averaged over
    all orders in which the inputs could become known [1]_. Any design will do, and the model is
    not run again: the effects are those of a surrogate, with intervals that count what it misses.

    Parameters
    ----------
    runs : Runs
        At least 16, and two more than there are inputs. For a table, see `Runs.from_frame`.
    groups : dict, or list of lists, optional
        Inputs that become known together and get one effect, in the forms that `sobol_indices`
        takes. Here a group may separate dependent inputs.
    surrogate : Surrogate or scikit-learn regressor, optional
        By default ``Surrogate()``, whose fit is shared with the estimators. Any other is
        cross-fitted, and its effects are corrected by its residuals.
    confidence : float
        The confidence level of the intervals.
    drop_failed : bool
        As for ``from_runs``.

    Returns
    -------
    ShapleyEffects
        The effects, with confidence intervals.

    Raises
    ------
    ValueError
        If the runs are too few, or all outputs are constant.

    Warns
    -----
    ErrorBarWarning
        If the surrogate misses more than a fifth of the variance, or a few runs stand out.
    BiasWarning
        If the runs do not follow the inputs' distribution, or failed runs are dropped.

    See Also
    --------
    sobol_indices : Tells main effects from interactions, and joins dependent inputs in one group.
    summarize : Shows both wherever inputs are dependent.

    Notes
    -----
    An input that the model ignores gets a share if it depends on one that matters, since knowing
    it tells something of the output. For independent inputs, an effect lies between the input's
    first-order and total Sobol' indices.

    The orders are sampled [2]_, and unknown inputs are drawn from neighbours in a large sample
    [3]_, as the manual's page "Shapley effects" explains. The intervals also have the parts that
    `sobol_indices` lists. In a table without a stated distribution, no columns are taken to be
    independent if there are at least four rows for each.

    References
    ----------
    .. [1] A. B. Owen, "Sobol' indices and Shapley value", SIAM/ASA Journal on Uncertainty
       Quantification 2, 2014.
    .. [2] E. Song, B. L. Nelson and J. Staum, "Shapley effects for global sensitivity analysis:
       theory and computation", SIAM/ASA Journal on Uncertainty Quantification 4, 2016.
    .. [3] B. Broto, F. Bachoc and M. Depecker, "Variance reduction for estimation of Shapley
       effects and adaptation to unknown input distribution", SIAM/ASA Journal on Uncertainty
       Quantification 8, 2020.

    Examples
    --------
    The output is ``a`` alone, but ``b`` tells 64% of its variance, and so gets half of that.

    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> inputs = lhs.Inputs({"a": stats.norm(), "b": stats.norm()}, lhs.GaussianCopula(0.8))
    >>> design = lhs.LatinHypercube(inputs=inputs, rng=0).design(32)
    >>> lhs.shapley_effects(lhs.Runs(design, design.x[:, 0])).effects.round(2)
    array([0.68, 0.32])
    """
    confidence, regressor = check_confidence(confidence), check_surrogate(surrogate)
    runs = checked_runs(runs, drop_failed)
    return compute_shapley_effects(runs, groups, regressor, confidence)._issue_warnings()


@one_blas_thread()
def compute_shapley_effects(
    runs: Runs, groups_argument: Any, regressor: Any, confidence: float
) -> ShapleyEffects:
    """Return the effects for finite runs, without any warning."""
    if reason := why_no_shares(runs, regressor, ShapleyEffects._TITLE):
        raise ValueError(reason)
    design, inputs = runs.design, inputs_for(runs, None, regressor)
    all_columns = list(range(len(design.names)))
    groups = check_groups(groups_argument, inputs, design.names, [[j] for j in all_columns])
    fit, members = fit_of(runs, inputs, regressor), list(groups.values())
    blocks, is_table, independence = fit.blocks, isinstance(inputs, ResampledRows), Independence()
    if is_table and has_rows_for_dependence(checked_space_filling_runs(runs).design):
        blocks = [all_columns]
    elif is_table:
        independence = assumed_independence(design, blocks, ShapleyEffects._TITLE)

    # Each constant input becomes a separate block. Constants are recognised by their values, since
    # one may lie in a copula, and the last of some shares varies without having a column of ``z``.
    points = np.vstack([fit.x, fit.integrators[0].x(0)[0]])
    constants = set(np.flatnonzero((points == points[0]).all(axis=0)).tolist())
    blocks = [[j for j in block if j not in constants] for block in blocks]
    blocks = [*filter(None, blocks), *([j] for j in sorted(constants))]
    gaussian = _gaussian_copulas(inputs)
    tagged_blocks = [Block(block, any(map(set(block).issubset, gaussian))) for block in blocks]
    decomposer = ShapleyDecomposer(fit.integrators, fit.x, members, tagged_blocks, is_table)

    k = runs.y[0].size  # an output without a model keeps its NaN
    shapley = Shapley(np.full((3, len(groups), k), np.nan), np.zeros(k), np.full(k, np.nan))
    for integrator, arrays in zip(fit.integrators, decomposer.effects(confidence), strict=True):
        for array, of_model in zip(shapley, arrays, strict=True):
            array[..., integrator.model.outputs] = of_model
    shapley.effects[:, [constants.issuperset(columns) for columns in members]] *= 0
    return ShapleyEffects._from_fit(
        runs, fit, inputs, groups, independence, confidence, _indices=shapley
    )


def _gaussian_copulas(inputs: InputDistribution) -> list[set[int]]:
    """Return the columns of each Gaussian copula, apart from those that a constraint changes."""
    if not isinstance(inputs, Inputs):
        return []
    transform = Transform(inputs, inputs.d)
    return [
        set(block.columns) - set(transform.nonuniform_columns)
        for block in transform.blocks
        if isinstance(block.copula, GaussianCopula)
    ]
