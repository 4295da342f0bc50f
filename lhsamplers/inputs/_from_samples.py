"""`Inputs` that draw from a sample, such as that of a posterior distribution."""

from collections.abc import Collection

import numpy as np

from .._arrays import Floats, Values
from ._blocks import Block
from ._copulas._empirical import EmpiricalCopula
from ._inputs import Inputs
from ._listed_values import Choice, Empirical
from ._marginals import Categories, Distribution, Marginal, is_constant


def independent_sample_columns(inputs: Inputs) -> list[int]:
    """Return the columns of the inputs that are independent of all others."""
    unlinked = [j for j in inputs._outside_blocks() if j not in inputs._nonuniform_columns]
    return unlinked if inputs._has_marginals else []


def inputs_from_samples(prior: Inputs, u: Floats, x: Values, unchanged: Collection[int]) -> Inputs:
    """Return inputs whose points are rows of `x`, and so meet the constraints of the `prior`.

    The `unchanged` columns keep their marginals, and are independent of the others. `u` orders the
    categories. The number of rows must be a power of two.
    """
    marginals, ranks, dtypes = dict(prior._marginals), {}, prior._quantiles(u[:2])[1]
    for j, name in enumerate(prior.names):
        if j in unchanged:
            continue
        if not marginals[name].continuous:
            order = u[:, j].argsort(kind="stable")
            marginals[name] = _discrete_marginal(marginals[name].quantile(u[order, j]))
        else:
            order = x[:, j].argsort(kind="stable")
            ascending = x[order, j].astype(dtypes[j])
            if ascending.dtype.kind == "f":
                marginals[name] = Distribution(Empirical(ascending, interpolate=True))
            else:  # an input of `Conditionals` shows only by its type that it is discrete
                marginals[name] = _discrete_marginal(ascending)
        if not is_constant(marginals[name].steps):
            ranks[j] = order.argsort()
    posterior = Inputs(dict.fromkeys(prior.names, (0, 1)))
    posterior._marginals, posterior._groups = marginals, prior._groups
    if len(ranks) > 1:
        posterior._blocks = [Block(list(ranks), EmpiricalCopula(np.transpose([*ranks.values()])))]
    return posterior


def _discrete_marginal(sample: Values) -> Marginal:
    """Return the distribution of a sample in which equal values are adjacent."""
    values = sample.tolist()
    starts = [k for k, value in enumerate(values) if k == 0 or not _are_same(value, values[k - 1])]
    probabilities = np.diff([*starts, len(values)]) / len(values)
    return Categories(Choice([values[k] for k in starts], probabilities))


def _are_same(first: object, second: object) -> bool:
    """Compare two categories, which may be arrays for which ``==`` gives no truth value."""
    return first is second or (isinstance(first, (int, float)) and first == second)
