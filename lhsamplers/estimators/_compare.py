"""Comparing samplers on a model, by repeating the whole estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays
from .._checks import brief, check_count, check_floats, listing
from .._exceptions import BiasWarning, warn
from .._labels import (
    Labels,
    are_default_labels,
    by_label,
    labelled_to_array,
    match_labels,
    plain_labels,
    read_labelled,
)
from .._memory import check_memory
from .._progress import progress_bar
from .._tables import ShownAsTables, Table, labelled_frame, tables_by_output
from ..design import (
    Runs,
    column_labels_of,
    column_names,
    has_output_names,
    reorder_outputs,
    sample_of,
    select_replicates,
)
from ..engines import Engine, WrappedEngine, as_engine, check_size
from ..evaluation import as_integrand
from ..inputs import Transform, columns_agree
from . import _wording as wording
from ._base import Estimator
from ._variance_rules import group_sums, output_matrix

if TYPE_CHECKING:
    import pandas as pd

#: A limit on memory: about so many runs are made in one batch.
_RUNS_AT_A_TIME = 2**14
_FORMATS = {
    "bias": "+.2g",
    "bias_error": ".2g",
    "variance": ".3g",
    "error": ".3g",
    "efficiency": ".3g",
    "coverage": ".3f",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(ReadOnlyArrays, ShownAsTables):
    """How well each sampler did, from `compare`. Print it for a table.

    Arrays have a row for each sampler, and further axes as the estimate has.

    Attributes
    ----------
    names : tuple of str
    values : ndarray, shape (samplers, repeats, ...)
        Every estimate.
    bias, bias_error : ndarray
        The mean estimate less the truth, or NaN without one; and that mean's standard error.
    variance : ndarray
        Of one estimate.
    error : ndarray
        The root mean square error. Without the truth it leaves the bias out.
    efficiency : ndarray
        The first sampler's squared error over this one's.
    coverage : ndarray
        The fraction of confidence intervals that held the truth; NaN without an `estimator` or the
        truth.

    See Also
    --------
    compare : Returns this.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> samplers = [lhs.MonteCarlo(2, rng=0), lhs.LatinHypercube(2, rng=0)]
    >>> lhs.compare(samplers, lambda x: x.sum(axis=1), 20, repeats=50).values.shape
    (2, 50)
    """

    names: tuple[str, ...]
    values: Floats
    bias: Floats
    bias_error: Floats
    variance: Floats
    error: Floats
    efficiency: Floats
    coverage: Floats
    #: The name of each column of the outputs, if they have names.
    _outputs: tuple[str, ...] | None = None

    @property
    def _headings(self) -> tuple[str, ...] | None:
        """The outputs' names, unless each output has several thresholds or probabilities."""
        return self._outputs if self.bias[0].size == len(self._outputs or ()) else None

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas frame, with a row for each sampler and output.

        Returns
        -------
        pandas.DataFrame
            With the printed columns.
        """
        columns = {name: getattr(self, name) for name in _FORMATS}
        return labelled_frame("sampler", self.names, columns, self._headings)

    def __repr__(self) -> str:
        return f"Comparison({listing(self.names)}; {self.values.shape[1]} repeats)"

    def __str__(self) -> str:
        return self._as_text()

    def _display(self) -> list[Table | str]:
        names = [name for name in _FORMATS if not np.isnan(getattr(self, name)).all()]
        columns, note = {name: (getattr(self, name), _FORMATS[name]) for name in names}, ""
        if "bias" not in columns:
            del columns["bias_error"]
            note = "Without `truth`, errors leave out any bias."
        return [*tables_by_output("sampler", self.names, columns, self._headings), note]


def compared_output_names(comparison: Comparison) -> tuple[str, ...] | None:
    return comparison._outputs


def compare(
    samplers: Any,
    integrand: Any,
    n: int,
    *,
    repeats: int = 200,
    truth: ArrayLike | None = None,
    estimator: Estimator | None = None,
) -> Comparison:
    """Estimate a model's mean again and again with each sampler, and tabulate how well they do.

    This takes ``n * repeats`` runs for each sampler, and keeps only the estimates. It is meant for
    a cheap stand-in or a surrogate of your model.

    Parameters
    ----------
    samplers : list, or dict by name, of engines
        Ours or SciPy's, with the same inputs. The first is the baseline of the efficiencies.
    integrand : callable or Integrand
        The model.
    n : int
        The runs in one estimate, without any anchor's.
    repeats : int
        Variances are good to about ``sqrt(2 / repeats)``, or worse for heavy tails.
    truth : float or array_like, optional
        The exact value, if it is known. A Series is matched by label to the outputs, or to the
        estimator's probabilities or thresholds; a frame has those as rows and outputs as columns.
    estimator : estimator, optional
        Such as ``QuantileEstimator(q=0.9)``, in place of the plain mean; its own sampler and
        integrand are not used. Its intervals' coverage is measured too.

    Returns
    -------
    Comparison
        Print it for a table.

    See Also
    --------
    lhsamplers.plot.comparison : Draws the result.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> samplers = [lhs.MonteCarlo(2, rng=0), lhs.LatinHypercube(2, rng=0)]
    >>> table = lhs.compare(samplers, lambda x: x.prod(axis=1), 50, repeats=2000, truth=0.25)
    >>> table.names, table.efficiency.round()
    (('MonteCarlo', 'LatinHypercube'), array([1., 7.]))
    """
    engines, model = _named_engines(samplers), as_integrand(integrand)
    n, repeats = check_count(n, "n", 1), check_count(repeats, "repeats", 2)
    check_memory(repeats, "repeats", 8 * len(engines))
    exact = _check_truth(labelled_to_array(truth, "truth"))
    replicates = 1 if estimator is None else _check_estimator(estimator, n).replicates
    for engine in engines.values():
        check_size(engine, n // replicates)
    # The repeats of a batch are the replicates of one design. There are at least two, since a
    # design without replicates would continue a sequence, and not scramble anew.
    count = min(math.ceil(n * repeats / _RUNS_AT_A_TIME), repeats // 2)
    batch_sizes = [repeats // count + (batch < repeats % count) for batch in range(count)]
    batches: list[Floats] = []
    labels: Labels | None = None
    with progress_bar(len(engines) * repeats, "Comparing", "estimate") as advance:
        for name, engine in engines.items():
            for batch, size in enumerate(batch_sizes):
                design = engine.design(n * size, size * replicates)
                sample = estimator._sample_of(design) if estimator else sample_of(design)
                if truth is None and batch == 0 and (bias := wording.biased(sample.serious_biases)):
                    warn(f"{name}: {bias} Give `truth` to see it.", BiasWarning)
                runs = model.evaluate(design)
                # All batches get their outputs in the order of the first.
                labels, new_labels = labels or column_labels_of(runs), column_labels_of(runs)
                if labels and new_labels and len(labels) == len(new_labels):
                    match_labels(new_labels, labels, "output", "outputs of earlier runs")
                    runs = reorder_outputs(labels, runs)
                batches.append(_estimates(estimator, runs, size, with_intervals=truth is not None))
                if exact.shape not in ((), shape := batches[-1].shape[2:]):
                    raise ValueError(
                        f"`truth` must have the estimate's shape, {shape}, not {exact.shape}."
                    )
                if len(batches) == 1 and truth is not None:
                    listed = getattr(estimator, "q", getattr(estimator, "at", None))
                    exact = _check_truth(match_truth(truth, runs, listed))
                advance(size)
    values, low, high = np.concatenate(batches, axis=1).reshape(3, len(engines), repeats, *shape)
    variance = values.var(axis=1, ddof=1)
    squared_error = variance if truth is None else ((values - exact) ** 2).mean(axis=1)
    covered = np.where(np.isnan(low) | np.isnan(exact), np.nan, (low <= exact) & (exact <= high))
    with np.errstate(divide="ignore", invalid="ignore"):
        efficiency = squared_error[0] / squared_error
    return Comparison(
        names=tuple(engines),
        values=values,
        bias=(values - exact).mean(axis=1),
        bias_error=np.sqrt(variance / repeats),
        variance=variance,
        error=np.sqrt(squared_error),
        efficiency=efficiency,
        coverage=covered.mean(axis=1),
        _outputs=column_names(runs) if has_output_names(runs) else None,
    )


def match_truth(truth: Any, runs: Runs, listed: Any) -> Any:
    """Return `truth` in an estimate's order: of any `listed` thresholds, then of the outputs."""
    rows = np.ravel(listed).tolist() if np.ndim(listed) else None
    row_noun = "probabilities or thresholds"
    if runs.y.ndim == 1:
        return by_label(truth, rows, "truth", row_noun, numbered=False)
    matched = by_label(truth, column_labels_of(runs) or range(runs.y.shape[1]), "truth", "outputs")
    table = read_labelled(truth, "truth")
    if rows is None or table is None or table.columns is None or table.index is None:
        return matched
    if are_default_labels(plain_labels(table.index)):
        return matched
    return matched[match_labels(table.index, rows, "truth.index", row_noun, numbered=False)]


def _estimates(estimator: Estimator | None, runs: Runs, count: int, with_intervals: bool) -> Floats:
    """Return the value and the two limits from each of `count` groups of replicates."""
    if estimator is None:
        means = _replicate_means(runs, count).reshape(count, *runs.y.shape[1:])
        return np.array([means, np.nan * means, np.nan * means])
    size, rows = estimator.replicates, []
    analyse = estimator._analyse if with_intervals else estimator._analyse_for_value
    for repeat, y in enumerate(np.split(runs.y, count)):
        design = select_replicates(runs.design, repeat * size, (repeat + 1) * size)
        estimator._check_design(design)
        estimate = analyse(Runs(design, y, runs.y_anchor), estimator.confidence)
        rows.append([estimate.value, *estimate.interval])
    return np.swapaxes(np.array(rows, dtype=np.float64), 0, 1)


def _replicate_means(runs: Runs, count: int) -> Floats:
    """Return the weighted mean of each of `count` replicates, as `centre` would."""
    y, replicates, weights = output_matrix(runs), runs.design.replicates, runs.design.weights
    assert replicates is not None
    origin = y[0] if runs.y_anchor is None else runs.y_anchor.ravel()
    totals = group_sums(replicates, weights[:, None]) if runs.y_anchor is None else 1 / count
    return origin + group_sums(replicates, weights[:, None] * (y - origin)) / totals


def _named_engines(samplers: Any) -> dict[str, Engine]:
    if not isinstance(samplers, (Mapping, list, tuple)) or not samplers:
        raise TypeError(
            f"`samplers` must be a list of engines or a dict by name, not {brief(samplers)}."
        )
    if isinstance(samplers, Mapping):
        engines = {str(name): as_engine(sampler) for name, sampler in samplers.items()}
    else:
        listed = list(map(as_engine, samplers))
        names = [type(e.engine if isinstance(e, WrappedEngine) else e).__name__ for e in listed]
        names = [f"{name} {k}" if names.count(name) > 1 else name for k, name in enumerate(names)]
        engines = dict(zip(names, listed, strict=True))
    first = next(iter(engines))
    if others := [name for name in engines if not _same_marginals(engines[name], engines[first])]:
        raise ValueError(
            f"{listing(others)} must have the same inputs as {first}. Give each sampler `inputs=`, "
            "and one of SciPy's through WrappedEngine(engine, inputs=...)."
        )
    return engines


def _same_marginals(first: Engine, second: Engine) -> bool:
    """Compare three quantiles of each input. The dependence may be what the user compares."""
    if first.d != second.d:
        return False
    u = np.tile([[0.13], [0.52], [0.94]], first.d)
    quantiles = (Transform(engine.inputs, engine.d).quantiles(u)[0].T for engine in (first, second))
    return all(map(columns_agree, *quantiles))


def _check_estimator(estimator: Any, n: int) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"`estimator` must be one such as VarianceEstimator(), not {brief(estimator)}."
        )
    estimator._check_parameters()
    if getattr(estimator, "adaptive", False):
        raise ValueError("`compare` runs each sampler's own designs, so leave `adaptive` out.")
    if n % estimator.replicates:
        raise ValueError(f"The estimator's {estimator.replicates} replicates cannot share n = {n}.")
    return estimator


def _check_truth(truth: ArrayLike | None) -> Floats:
    exact = check_floats(np.nan if truth is None else truth, "truth")
    if truth is not None and not np.isfinite(exact).all():
        raise ValueError(f"`truth` must be finite, not {brief(truth)}.")
    return exact
