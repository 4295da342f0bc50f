"""The mean, the spread, quantiles and main drivers of every output, from one fit."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_path
from .._exceptions import BiasWarning, warn
from .._optional import import_optional
from .._tables import ShownAsTables, Table, abridged
from ..design import Runs, column_names, output_columns, sample_of
from ..estimators import (
    Distributions,
    Estimate,
    Findings,
    ShapleyEffects,
    SobolIndices,
    findings,
    is_bound,
    is_one_array,
    rounded,
    tables_of,
)
from ..inputs import Inputs
from ._details import StudyDetails
from ._output import Output
from ._page import Study, page_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_OUTPUTS, _MOST_STEPS, _MOST_DRIVERS = 12, 5, 8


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
    _q: tuple[float, ...]
    _notes: tuple[str, ...]
    #: For each column of the outputs.
    _cautions: tuple[tuple[str, ...], ...]
    _inputs: Inputs | None
    #: Of all outputs of the first summary, and which of their columns this one has.
    _distributions: Callable[[], Distributions]
    _columns: tuple[int, ...]

    __iter__ = None  # indexing does not make it a sequence

    @property
    def runs(self) -> Runs:
        return self.mean.runs

    @property
    def caveats(self) -> tuple[str, ...]:
        parts = self._parts()
        of_outputs = (
            f"For {name}: " * (len(parts) > 1) + caution
            for name, part in parts.items()
            for caution in part._output_caveats()
        )
        return (*self._notes, *of_outputs)

    def _output_caveats(self) -> list[str]:
        """Of one output. What holds at only a few steps of an array is left to `to_frame`."""
        listed = [caution for caveat in self._cautions for caution in caveat]
        common = [caveat for caveat in listed if 2 * listed.count(caveat) >= len(self._cautions)]
        of_indices = () if self.sobol_indices is None else self.sobol_indices.caveats
        return [
            caveat for caveat in dict.fromkeys([*common, *of_indices]) if caveat not in self._notes
        ]

    def _parts(self) -> "dict[str, Summary]":
        """By output."""
        if is_one_array(self.runs):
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
            _cautions=tuple(self._cautions[j] for j in columns.flat),
            _columns=tuple(self._columns[j] for j in columns.flat),
        )

    def _statistics(self, column: int) -> list[tuple[str, Estimate, int]]:
        """The label of each, and its place in an estimate's flattened value."""
        count = len(self._cautions)
        return [
            ("mean", self.mean, column),
            ("standard deviation", self.std, column),
            *(
                (f"quantile {q:.15g}", self.quantiles, row * count + column)
                for row, q in enumerate(self._q)
            ),
        ]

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
        rows = [
            (name, label, *numbers, caveats)
            for k, name in enumerate(column_names(self.runs))
            for caveats in [" ".join(self[k].caveats)]
            for label, numbers in self[k]._figures().items()
        ]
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
        outputs = {
            name: {
                label: {
                    key: float(number) if np.isfinite(number) else None
                    for key, number in zip(("value", "low", "high"), numbers, strict=True)
                }
                for label, numbers in self[k]._figures().items()
            }
            for k, name in enumerate(column_names(self.runs))
        }
        return {
            "runs": self.mean.n_evaluations,
            "confidence": self.mean.confidence,
            "caveats": list(self.caveats),
            "outputs": outputs,
        }

    def _figures(self) -> dict[str, list[float]]:
        """Of a single column: each statistic's value and limits."""
        figures = {
            label: [np.ravel(array)[place] for array in (estimate.value, *estimate.interval)]
            for label, estimate, place in self._statistics(0)
        }
        for label, estimate, place in self._statistics(0):
            if is_bound(estimate, place):
                figures[label][0] = np.nan
        if (indices := self.sobol_indices) is not None:
            for kind, value, interval in (
                ("first", indices.first_order, indices.first_order_interval),
                ("total", indices.total_order, indices.total_order_interval),
            ):
                for group, *numbers in zip(indices.names, value, *interval, strict=True):
                    figures[f"{kind} order: {group}"] = numbers
        if (shapley := self.shapley_effects) is not None:
            for name, *numbers in zip(
                shapley.names, shapley.effects, *shapley.interval, strict=True
            ):
                figures[f"Shapley effect: {name}"] = numbers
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

    def _output(self, name: str, distributions: Distributions) -> Output:
        return Output(
            name=name,
            mean=self.mean,
            std=self.std,
            probabilities=self._q,
            quantiles=self.quantiles,
            indices=self.sobol_indices,
            effects=self.shapley_effects,
            caveats=self._output_caveats(),
            distributions=distributions.of_columns(self._columns),
        )

    def __repr__(self) -> str:
        return f"Summary({self.runs!r})"

    def __str__(self) -> str:
        parts = filter(None, self._display())
        return "\n".join("\n" * isinstance(part, Table) + str(part) for part in parts)

    def _heading(self) -> str:
        count, kind = len(self.runs.design.names), sample_of(self.runs.design).describe()
        return f"{self.mean.n_evaluations} runs of {count} input{'s' * (count > 1)}: {kind}."

    def _display(self) -> list[Table | str]:
        parts = list(self._parts().items())
        shown: list[Table | str] = [self._heading(), *self._notes]
        for k in abridged(len(parts), _MOST_OUTPUTS):
            if k is None:
                shown.append(f"... and {len(parts) - _MOST_OUTPUTS} more, which `to_frame` has")
            else:
                name, part = parts[k]
                shown += [*part._tables(name), *part._output_caveats()]
        return shown

    def _tables(self, name: str) -> list[Table | str]:
        """Of one output. An array shows some of its steps."""
        count, names = len(self._cautions), column_names(self.runs)
        steps = np.unique(np.linspace(0, count - 1, _MOST_STEPS).round().astype(int))
        rows = [
            [f"{names[k]}: " * (count > 1) + label, value, f"({low}, {high})"]
            for k in steps
            for label, estimate, place in self._statistics(k)
            for value, _, low, high in [rounded(estimate, place)]
        ]
        head = [name, "value", f"{100 * self.mean.confidence:.10g}% interval"]
        tables: list[Table | str] = [Table([head, *rows])]
        for shares in self.sobol_indices, self.shapley_effects:
            if shares is not None:
                tables += tables_of(shares, _MOST_DRIVERS)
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
    return _summary_of(
        findings(runs, quantiles, groups, surrogate, confidence, drop_failed, with_indices=True)
    )


def summary_without_indices(
    runs: Runs,
    *,
    quantiles: ArrayLike = (0.05, 0.5, 0.95),
    groups: Any = None,
    surrogate: Any = None,
    confidence: float = 0.95,
    drop_failed: bool = False,
) -> Summary:
    """The quick part of `summarize`, which then reuses the fit if it gets the same `runs`."""
    return _summary_of(
        findings(runs, quantiles, groups, surrogate, confidence, drop_failed, with_indices=False)
    )


def _summary_of(results: Findings) -> Summary:
    if results.bias:
        warn(results.bias, BiasWarning)
    return Summary(
        mean=results.mean,
        std=results.std,
        quantiles=results.quantiles,
        sobol_indices=results.indices,
        shapley_effects=results.effects,
        _q=results.q,
        _notes=results.notes,
        _cautions=results.cautions,
        _inputs=results.inputs,
        _distributions=results.distributions,
        _columns=tuple(range(len(results.cautions))),
    )


def write_report(path: str | os.PathLike[str], summary: Summary, details: StudyDetails) -> None:
    """Write the page of `Summary.to_html`, with what only the caller knows of the study."""
    file = check_path(path, "path")
    if not file.parent.is_dir():
        raise ValueError(f"`path` lies in the folder {file.parent}, which does not exist.")
    import_optional("matplotlib", "plot")
    distributions = summary._distributions()
    outputs = [part._output(name, distributions) for name, part in summary._parts().items()]
    study = Study(details, summary._heading(), summary._inputs, summary._notes, outputs)
    file.write_text(page_of(study), encoding="utf-8")
