"""The mean, the spread, quantiles and main drivers of every output, from one fit."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_path
from .._exceptions import BiasWarning, warn
from .._optional import import_optional
from .._tables import ShownAsTables, Table, abridged_range
from ..design import Runs, column_names, output_columns, sample_of
from ..estimators import (
    Estimate,
    ShapleyEffects,
    SobolIndices,
    SummaryEstimates,
    is_only_a_bound,
    is_unnamed_curve,
    rounded_numbers,
    share_tables,
    summary_estimates,
)
from ._output import Output, spaced_steps
from ._page import StudyDetails, page_of
from ._rounding import value_and_limits

if TYPE_CHECKING:
    import pandas as pd

_MAX_OUTPUTS, _MAX_DRIVERS = 12, 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary(ShownAsTables):
    """What finished runs tell of each output. From `summarize`.

    ``summary["cost"]`` is the summary of that output alone.

    Attributes
    ----------
    mean, std, quantiles : Estimate
        `std` is the standard deviation. The first axis of `quantiles` runs over the probabilities.
    sobol_indices : SobolIndices or None
        ``None`` if the runs allow none, and `caveats` then says why.
    shapley_effects : ShapleyEffects or None
        ``None`` unless some inputs are dependent, or columns of a table seem to be.
    caveats : tuple of str
        Anything that weakens these figures.
    runs : Runs

    See Also
    --------
    summarize : Returns this.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(40)
    >>> runs = lhs.Runs(design, {"sum": design.x.sum(axis=1)})
    >>> round(lhs.summarize(runs).to_dict()["outputs"]["sum"]["mean"]["value"], 3)
    1.5
    """

    mean: Estimate
    std: Estimate
    quantiles: Estimate
    sobol_indices: SobolIndices | None
    shapley_effects: ShapleyEffects | None = None
    _common_caveats: tuple[str, ...]
    #: The findings for all outputs of the runs, and the columns of those that this summary has.
    _findings: SummaryEstimates
    _columns: tuple[int, ...]

    __iter__ = None  # Indexing does not make it a sequence.

    @property
    def runs(self) -> Runs:
        return self.mean.runs

    @property
    def caveats(self) -> tuple[str, ...]:
        caveats, outputs = list(self._common_caveats), self._by_output()
        for name, output in outputs.items():
            prefix = f"For {name}: " if len(outputs) > 1 else ""
            caveats += [prefix + caveat for caveat in output._output_caveats()]
        return tuple(caveats)

    def _output_caveats(self) -> list[str]:
        """Return the caveats of one output. For a curve, they hold at half its steps or more."""
        counts = Counter(text for j in self._columns for text in self._findings.column_caveats[j])
        caveats = [text for text, count in counts.items() if 2 * count >= len(self._columns)]
        if self.sobol_indices is not None:
            caveats += self.sobol_indices.caveats
        return [text for text in dict.fromkeys(caveats) if text not in self._common_caveats]

    def _by_output(self) -> "dict[str, Summary]":
        if is_unnamed_curve(self.runs):
            return {"y": self}
        return {name: self[name] for name in self.runs.output_names}

    def __getitem__(self, output: str | int) -> "Summary":
        """The summary of one output, by its name or position."""
        columns = output_columns(self.runs, output, "The index")
        return replace(
            self,
            mean=self.mean[output],
            std=self.std[output],
            quantiles=self.quantiles[output],
            sobol_indices=self.sobol_indices and self.sobol_indices[output],
            shapley_effects=self.shapley_effects and self.shapley_effects[output],
            _columns=tuple(self._columns[j] for j in columns.flat),
        )

    def _statistics(self, column: int) -> list[tuple[str, Estimate, int]]:
        """Return each statistic's label, its estimate, and its index in the flattened value."""
        statistics = [("mean", self.mean, column), ("standard deviation", self.std, column)]
        for row, q in enumerate(self._findings.q):
            index = row * len(self._columns) + column
            statistics.append((f"quantile {q:.15g}", self.quantiles, index))
        return statistics

    def to_frame(self) -> "pd.DataFrame":
        """All figures as a pandas frame, indexed by output and statistic.

        Returns
        -------
        DataFrame
            The columns are ``value``, the interval's ``low`` and ``high``, and ``caveats``. The
            statistics are ``mean``, ``standard deviation``, ``quantile 0.95`` and so on, and for
            each input ``first order: load`` and ``total order: load``. Where inputs are dependent,
            ``Shapley effect: load`` follows.
        """
        rows = []
        for k, name in enumerate(column_names(self.runs)):
            figures, caveats = self[k]._figures(), " ".join(self[k].caveats)
            rows += [(name, label, *numbers, caveats) for label, numbers in figures.items()]
        headings = ["output", "statistic", "value", "low", "high", "caveats"]
        frame = import_optional("pandas", "pandas").DataFrame(rows, columns=headings)
        return frame.set_index(headings[:2])

    def to_dict(self) -> dict[str, Any]:
        """All figures as plain data, fit for JSON.

        Returns
        -------
        dict
            It has the number of ``runs``, the ``confidence``, the ``caveats`` and the ``outputs``.
            ``outputs["sag"]["mean"]`` is a dict of ``value``, ``low`` and ``high``, and so is each
            statistic that `to_frame` has. A limit that is infinite is ``None``, and so is the value
            of a quantile beyond the runs.
        """
        outputs: dict[str, Any] = {}
        for k, name in enumerate(column_names(self.runs)):
            outputs[name] = {}
            for label, numbers in self[k]._figures().items():
                value, low, high = (float(x) if np.isfinite(x) else None for x in numbers)
                outputs[name][label] = {"value": value, "low": low, "high": high}
        return {
            "runs": self.mean.n_evaluations,
            "confidence": self.mean.confidence,
            "caveats": list(self.caveats),
            "outputs": outputs,
        }

    def _figures(self) -> dict[str, list[float]]:
        """Return each statistic's value and limits, for a summary of a single column."""
        figures = {}
        for label, estimate, index in self._statistics(0):
            value, low, high = value_and_limits(estimate, index)
            figures[label] = [np.nan if is_only_a_bound(estimate, index) else value, low, high]

        def add_shares(kind: str, names: Sequence[str], shares: Any, interval: Any) -> None:
            for name, *numbers in zip(names, shares, *interval, strict=True):
                figures[f"{kind}: {name}"] = numbers

        if (sobol := self.sobol_indices) is not None:
            add_shares("first order", sobol.names, sobol.first_order, sobol.first_order_interval)
            add_shares("total order", sobol.names, sobol.total_order, sobol.total_order_interval)
        if (shapley := self.shapley_effects) is not None:
            add_shares("Shapley effect", shapley.names, shapley.effects, shapley.interval)
        return figures

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with the findings, the inputs, and each output's details.

        It needs Matplotlib. The page has no scripts, and loads nothing from elsewhere.

        Parameters
        ----------
        path : str or path
            The file.
        """
        write_report(path, self, StudyDetails())

    def __repr__(self) -> str:
        return f"Summary({self.runs!r})"

    def __str__(self) -> str:
        parts = filter(None, self._display())
        return "\n".join(f"\n{part}" if isinstance(part, Table) else part for part in parts)

    def _heading(self) -> str:
        d, kind = len(self.runs.design.names), sample_of(self.runs.design).describe()
        return f"{self.mean.n_evaluations} runs of {d} {'inputs' if d > 1 else 'input'}: {kind}."

    def _display(self) -> list[Table | str]:
        outputs = list(self._by_output().items())
        parts: list[Table | str] = [self._heading(), *self._common_caveats]
        for k in abridged_range(len(outputs), _MAX_OUTPUTS):
            if k is None:
                parts.append(f"... and {len(outputs) - _MAX_OUTPUTS} more, which `to_frame` has")
            else:
                name, output = outputs[k]
                parts += [*output._tables(name), *output._output_caveats()]
        return parts

    def _tables(self, name: str) -> list[Table | str]:
        """Return the tables of one output. A curve shows only some of its steps."""
        rows = [[name, "value", f"{100 * self.mean.confidence:.10g}% interval"]]
        for step in spaced_steps(len(self._columns)):
            prefix = f"{column_names(self.runs)[step]}: " if len(self._columns) > 1 else ""
            for label, estimate, index in self._statistics(step):
                value, _, low, high = rounded_numbers(estimate, index)
                rows.append([prefix + label, value, f"({low}, {high})"])
        tables: list[Table | str] = [Table(rows)]
        for shares in self.sobol_indices, self.shapley_effects:
            if shares is not None:
                tables += share_tables(shares, _MAX_DRIVERS)
        return tables


def summarize(
    runs: Runs,
    *,
    quantiles: ArrayLike = (0.05, 0.5, 0.95),
    groups: Any = None,
    surrogate: Any = None,
    confidence: float = 0.95,
    drop_failed: bool = False,
) -> Summary:
    """Give the mean, standard deviation, quantiles and main drivers of every output.

    One surrogate serves them all. Where it fits poorly, a figure is the plain estimate. What the
    estimators would warn of is among the summary's caveats. The drivers are Sobol' indices, and
    also Shapley effects wherever inputs are dependent.

    Parameters
    ----------
    runs : Runs
        With fewer than 16, there is no surrogate, and there are no Sobol' indices.
    quantiles : float or array_like
        Probabilities strictly between 0 and 1.
    groups : dict, or list of lists, optional
        Inputs to join, as for `sobol_indices`.
    surrogate : Surrogate or scikit-learn regressor, optional
        By default ``Surrogate()``.
    confidence : float
        The confidence level of the intervals.
    drop_failed : bool
        True leaves out failed runs, which may bias the figures, instead of refusing them.

    Returns
    -------
    Summary
        Print it, or write it as a page.

    Warns
    -----
    BiasWarning
        If the figures are biased, as when failed runs are dropped.

    See Also
    --------
    SurrogateMeanEstimator : The mean alone.
    sobol_indices : The indices alone.
    shapley_effects : The effects alone.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"width": (1, 3), "length": (2, 4)}, rng=0).design(40)
    >>> summary = lhs.summarize(lhs.Runs(design, {"area": design.x.prod(axis=1)}))
    >>> f"{summary['area'].mean:.2f} ± {summary['area'].std:.2f}"
    '6.00 ± 2.11'
    """
    return summary_of(
        summary_estimates(
            runs, quantiles, groups, surrogate, confidence, drop_failed, with_indices=True
        )
    )


def summary_of(results: SummaryEstimates) -> Summary:
    if results.bias:
        warn(results.bias, BiasWarning)
    return Summary(
        mean=results.mean,
        std=results.std,
        quantiles=results.quantiles,
        sobol_indices=results.indices,
        shapley_effects=results.effects,
        _common_caveats=results.notes,
        _findings=results,
        _columns=tuple(range(len(results.column_caveats))),
    )


def with_caveats(summary: Summary, caveats: Sequence[str]) -> Summary:
    """Return the summary with further caveats, which come first and concern all outputs."""
    return replace(summary, _common_caveats=(*caveats, *summary._common_caveats))


def write_report(path: str | os.PathLike[str], summary: Summary, details: StudyDetails) -> None:
    """Write the page of `Summary.to_html`, with what only the caller knows of the study."""
    file = check_path(path, "path")
    if not file.parent.is_dir():
        raise ValueError(f"`path` lies in the folder {file.parent}, which does not exist.")
    import_optional("matplotlib", "plot")
    distributions = summary._findings.distributions()
    outputs = [
        Output(
            name=name,
            units=details.units,
            mean=part.mean,
            std=part.std,
            probabilities=part._findings.q,
            quantiles=part.quantiles,
            indices=part.sobol_indices,
            effects=part.shapley_effects,
            caveats=part._output_caveats(),
            distributions=distributions.select_columns(part._columns),
        )
        for name, part in summary._by_output().items()
    ]
    inputs, caveats = summary._findings.inputs, summary._common_caveats
    file.write_text(
        page_of(details, summary._heading(), inputs, caveats, outputs), encoding="utf-8"
    )
