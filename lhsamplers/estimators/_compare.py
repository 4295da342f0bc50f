"""Comparing samplers on a model, by repeating the whole estimate."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, ReadOnlyArrays
from .._checks import brief, check_count, check_floats, listing
from .._exceptions import BiasWarning
from .._labels import Labels, by_label, by_own_labels, counts_up, match, plain_labels, read_labelled
from .._memory import check_memory
from .._progress import progress_bar
from .._tables import ShownAsTables, Table, labelled_frame, tables_by_output
from .._threads import one_blas_thread
from ..design import (
    Runs,
    column_names,
    has_names,
    labels_of,
    sample_of,
    select_replicates,
    with_outputs_in,
)
from ..engines import Engine, WrappedEngine, as_engine, check_size
from ..evaluation import as_integrand
from ..inputs import Transform, same_values
from . import _wording as wording
from ._base import Estimator
from ._estimate import Outputs
from ._variance_rules import group_sums

if TYPE_CHECKING:
    import pandas as pd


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
    def _headings(self) -> list[str] | None:
        """With a list of thresholds or probabilities, the entries are only counted."""
        are_outputs = self._outputs is not None and self.bias[0].size == len(self._outputs)
        return list(self._outputs or ()) if are_outputs else None

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas frame, with a row for each sampler and output.

        Returns
        -------
        pandas.DataFrame
            With the printed columns.
        """
        return labelled_frame(
            "sampler", self.names, {name: getattr(self, name) for name in _FORMATS}, self._headings
        )

    def __repr__(self) -> str:
        return f"Comparison({listing(self.names)}; {self.values.shape[1]} repeats)"

    def __str__(self) -> str:
        return self._as_text()

    def _display(self) -> list[Table | str]:
        columns = {name: (getattr(self, name), form) for name, form in _FORMATS.items()}
        known = {name: column for name, column in columns.items() if not np.isnan(column[0]).all()}
        if "bias" not in known:
            del known["bias_error"]
        note = "Without `truth`, errors leave out any bias." * ("bias" not in known)
        return [*tables_by_output("sampler", self.names, known, self._headings), note]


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
    exact = _check_truth(by_own_labels(truth, "truth"))
    replicates = _check_estimator(estimator, n)
    for engine in engines.values():
        check_size(engine, n // replicates)
    by_sampler: list[Floats] = []
    labels: Labels | None = None
    with progress_bar(len(engines) * repeats, "Comparing", "estimate") as advance:
        for name, engine in engines.items():
            batches: list[Floats] = []
            for count in _batch_sizes(n, repeats):
                design = engine.design(n * count, count * replicates)
                sample = sample_of(design)
                biases = (estimator._as_analysed(sample) if estimator else sample).serious_biases
                if truth is None and not batches and (note := wording.biased(biases)):
                    warnings.warn(
                        f"{name}: {note} Give `truth` to see it.", BiasWarning, stacklevel=2
                    )
                runs = model.evaluate(design)
                labels = labels or labels_of(runs)
                if (
                    labels
                    and (batch_labels := labels_of(runs))
                    and len(labels) == len(batch_labels)
                ):
                    match(batch_labels, labels, "output", "outputs of earlier runs")
                    runs = with_outputs_in(labels, runs)
                batch = (
                    _means(runs, count)
                    if estimator is None
                    else _estimates(estimator, runs, count, truth is not None)
                )
                _check_shape(exact, batch.shape[2:])
                if not by_sampler and not batches and truth is not None:
                    listed = getattr(estimator, "q", getattr(estimator, "at", None))
                    exact = _check_truth(matched_truth(truth, runs, listed))
                batches.append(batch)
                advance(count)
            by_sampler.append(np.concatenate(batches, axis=1))
    values, low, high = np.swapaxes(by_sampler, 0, 1)
    outputs = column_names(runs) if has_names(runs) else None
    return replace(_summary(tuple(engines), values, low, high, exact), _outputs=outputs)


def compared_outputs(comparison: Comparison) -> tuple[str, ...] | None:
    return comparison._outputs


def matched_truth(truth: Any, runs: Runs, listed: Any) -> Any:
    """`truth` in an estimate's order: that of any list of `listed`, and then of the outputs."""
    rows = np.ravel(listed).tolist() if np.ndim(listed) else None
    of = "probabilities or thresholds"
    if runs.y.ndim == 1:
        return by_label(truth, rows, "truth", of, numbered=False)
    matched = by_label(truth, labels_of(runs) or range(runs.y.shape[1]), "truth", "outputs")
    table = read_labelled(truth, "truth")
    if rows is None or table is None or table.columns is None or table.index is None:
        return matched
    if counts_up(plain_labels(table.index)):
        return matched
    return matched[match(table.index, rows, "truth.index", of, numbered=False)]


def _summary(
    names: tuple[str, ...], values: Floats, low: Floats, high: Floats, truth: Floats
) -> Comparison:
    variance, known = values.var(axis=1, ddof=1), not np.isnan(truth).any()
    squared_error = ((values - truth) ** 2).mean(axis=1) if known else variance
    covered = np.where(np.isnan(low + 0 * truth), np.nan, (low <= truth) & (truth <= high))
    with np.errstate(divide="ignore", invalid="ignore"):
        efficiency = squared_error[0] / squared_error
    return Comparison(
        names=names,
        values=values,
        bias=(values - truth).mean(axis=1),
        bias_error=np.sqrt(variance / values.shape[1]),
        variance=variance,
        error=np.sqrt(squared_error),
        efficiency=efficiency,
        coverage=covered.mean(axis=1),
    )


def _batch_sizes(n: int, repeats: int) -> Iterator[int]:
    """None is 1: a design without replicates would continue a sequence, and not scramble anew."""
    count = min(-(-n * repeats // _RUNS_AT_A_TIME), repeats // 2)
    return (repeats // count + (batch < repeats % count) for batch in range(count))


def _means(runs: Runs, count: int) -> Floats:
    """Each replicate's value, and no interval."""
    (_, y, at_anchor), design = Outputs.of(runs), runs.design
    assert design.replicates is not None
    origin, weights = y[0] if at_anchor is None else at_anchor, design.weights[:, None]
    totals = group_sums(design.replicates, weights) if at_anchor is None else 1 / count
    values = origin + group_sums(design.replicates, weights * (y - origin)) / totals
    return np.array([values, np.nan * values, np.nan * values]).reshape(3, count, *runs.y.shape[1:])


def _estimates(estimator: Estimator, runs: Runs, count: int, with_intervals: bool) -> Floats:
    """The value and the interval from each of `count` groups of replicates."""
    size, rows = estimator.replicates, []
    analyse = estimator._from_finite_runs if with_intervals else estimator._for_value
    for repeat, y in enumerate(np.split(runs.y, count)):
        design = select_replicates(runs.design, repeat * size, (repeat + 1) * size)
        estimator._check_design(design)
        with one_blas_thread():
            estimate = analyse(Runs(design, y, runs.y_anchor), estimator.confidence)
        rows.append([estimate.value, *estimate.interval])
    return np.swapaxes(np.array(rows, dtype=np.float64), 0, 1)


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
        engines = {
            name + f" {place}" * (names.count(name) > 1): engine
            for place, (name, engine) in enumerate(zip(names, listed, strict=True))
        }
    first = next(iter(engines))
    if others := [name for name, own in engines.items() if not _alike(own, engines[first])]:
        raise ValueError(
            f"{listing(others)} must have the same inputs as {first}. Give each sampler `inputs=`, "
            "and one of SciPy's through WrappedEngine(engine, inputs=...)."
        )
    return engines


def _alike(one: Engine, other: Engine) -> bool:
    """Whether their inputs have the same marginals; the dependence may be what is compared."""
    if one.d != other.d:
        return False
    u = np.tile([[0.13], [0.52], [0.94]], one.d)
    ours, theirs = (Transform(e.inputs, e.d).quantiles(u)[0] for e in (one, other))
    return all(map(same_values, ours.T, theirs.T))


def _check_estimator(estimator: Any, n: int) -> int:
    """Its number of replicates."""
    if estimator is None:
        return 1
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"`estimator` must be one such as VarianceEstimator(), not {brief(estimator)}."
        )
    estimator._check_parameters()
    if getattr(estimator, "adaptive", False):
        raise ValueError("`compare` runs each sampler's own designs, so leave `adaptive` out.")
    if n % estimator.replicates:
        raise ValueError(f"The estimator's {estimator.replicates} replicates cannot share n = {n}.")
    return estimator.replicates


def _check_truth(truth: ArrayLike | None) -> Floats:
    exact = check_floats(np.nan if truth is None else truth, "truth")
    if truth is not None and not np.isfinite(exact).all():
        raise ValueError(f"`truth` must be finite, not {brief(truth)}.")
    return exact


def _check_shape(truth: Floats, shape: tuple[int, ...]) -> None:
    if truth.shape not in ((), shape):
        raise ValueError(f"`truth` must have the estimate's shape, {shape}, not {truth.shape}.")
