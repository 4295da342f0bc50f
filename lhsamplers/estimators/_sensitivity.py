"""What Sobol' indices and Shapley effects share: their arguments, their caveats and results."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, ReadOnlyArrays, read_only
from .._checks import brief, check_flag, listing
from .._exceptions import BiasWarning, ErrorBarWarning, warn
from .._labels import by_label
from .._tables import ShownAsTables, Table, abridged_range
from ..design import (
    Bias,
    Design,
    ResampledRows,
    Runs,
    check_finite_outputs,
    check_runs,
    has_output_names,
    output_columns,
    sample_of,
    select_outputs,
    space_filling_design,
    strongest_correlation,
)
from ..inputs import Inputs, columns_of
from ..surrogates import validates_itself
from . import _wording as wording
from ._estimate import interval_title
from ._failure_codes import warn_of_failure_codes
from ._fit import MIN_FITTED_RUNS, Fit, InputDistribution, finite_part
from ._unseen import PLACEMENT_BIASES, undrawn_note

_MAX_OUTPUTS_SHOWN, _MAX_UNNAMED_OUTPUTS = 6, 6
# The level of the test behind the warning of correlated columns. `shapley.py tables` in
# examples/benchmarks measures how often it warns, rightly and wrongly.
_CORRELATION_WARNING_LEVEL = 0.025
_FORMS_OF_GROUPS = (
    "a dict such as {'geometry': ['span', 'width']}, a list of such lists, or a list with a "
    "group's name for each input"
)


class Independence(NamedTuple):
    """A note on the assumption of independent columns, and whether the rows contradict it."""

    note: str = ""
    is_contradicted: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VarianceShares(ReadOnlyArrays, ShownAsTables):
    """Base of the results that divide each output's variance among groups of inputs."""

    #: What the shares are called, and which of them tell how important an input is.
    _TITLE: ClassVar[str]
    _RANKED_BY: ClassVar[str]

    confidence: float
    runs: Runs
    _groups: tuple[tuple[str, tuple[str, ...]], ...]
    #: `Indices` or `Shapley`: a named tuple of arrays that have the outputs on their last axis.
    _indices: Any
    #: The caveats that hold for all outputs, apart from that on the design's bias.
    _notes: tuple[str, ...]
    _bias: str
    _independence: Independence
    _is_spiky: Flags
    _has_untested_pairs: bool

    __iter__ = None  # indexing does not make it a sequence

    @classmethod
    def _from_fit(
        cls,
        runs: Runs,
        fit: Fit,
        inputs: InputDistribution,
        groups: dict[str, list[int]],
        independence: Independence,
        confidence: float,
        grouping_note: str = "",
        **fields: Any,
    ) -> Self:
        """Return the result with these `fields`, and with the caveats of its runs and its fit."""
        sample, notes = sample_of(runs.design), [grouping_note]
        if isinstance(inputs, ResampledRows):
            notes.append(
                "The inputs' distribution is taken from these runs, and the intervals allow for "
                "that."
            )
        harmless = () if fit.is_cross_fitted else {*PLACEMENT_BIASES, Bias.PAIRED_BY_RANKS}
        members = (tuple(sample.names[j] for j in columns) for columns in groups.values())
        return cls(
            confidence=confidence,
            runs=runs,
            _groups=tuple(zip(groups, members, strict=True)),
            _notes=(*notes, independence.note, undrawn_note([sample])),
            _bias=wording.biased(tuple(b for b in sample.serious_biases if b not in harmless)),
            _independence=independence,
            _is_spiky=fit.is_spiky,
            _has_untested_pairs=fit.has_untested_pairs,
            **fields,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.groups)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        return dict(self._groups)

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.runs.output_names

    @property
    def unexplained(self) -> float | Floats:
        return self._public_shape(self._indices.unexplained)

    @property
    def caveats(self) -> tuple[str, ...]:
        return tuple(filter(None, [*self._notes, self._bias, *self._cautions()]))

    @property
    def _is_aggregate(self) -> bool:
        return len(self._is_spiky) < self.runs.y[0].size

    def _public_shape(self, values: Floats) -> Any:
        """Return `values` for the user: read-only, and without the axis of a single output."""
        values = values[..., 0] if values.shape[-1] == 1 else values
        return read_only(values) if values.ndim else values.item()

    def _by_output(self) -> dict[str, Self]:
        if self._is_aggregate or is_unnamed_curve(self.runs):
            return {self.output_names[0] if has_output_names(self.runs) else "y": self}
        return {name: self[name] for name in self.output_names}

    def _cautions(self) -> list[str]:
        """Return the caveats that depend on the outputs, among which an array counts as one."""
        parts = {name: part.aggregate() for name, part in self._by_output().items()}
        cautions = [wording.UNTESTED_PAIRS] if self._has_untested_pairs else []

        def add(names: list[str], sentence: str) -> None:
            cautions.append(wording.for_outputs(names, sentence) if len(parts) > 1 else sentence)

        unexplained = {name: float(part.unexplained) for name, part in parts.items()}
        if constant := [name for name in parts if np.isnan(unexplained[name])]:
            add(constant, f"The output is constant, so it has no {self._TITLE}.")
        if poor := [name for name in parts if unexplained[name] > tuned.POOR_FIT]:
            worst = f"{max(unexplained[name] for name in poor):.0%}"
            add(
                poor,
                f"The surrogate misses {'up to ' if len(poor) > 1 else ''}{worst} of the variance. "
                "Any input may be behind that, so judge the indices by their intervals, not by "
                "their order. More runs will help, unless the model is noisy.",
            )
        if spiky := [name for name in parts if parts[name]._is_spiky.any()]:
            add(spiky, wording.SPIKY)
        return cautions

    def __getitem__(self, output: str | int) -> Self:
        """The indices of one output, by its name or position. An array's elements are flattened."""
        if self._is_aggregate:
            raise ValueError("These indices are aggregated. Choose an output before `aggregate`.")
        return self._select_columns(output_columns(self.runs, output, "The index"))

    def _select_columns(self, columns: Integers) -> Self:
        return replace(
            self,
            runs=select_outputs(self.runs, columns),
            _indices=self._indices._make(array[..., columns.ravel()] for array in self._indices),
            _is_spiky=self._is_spiky[columns.ravel()],
        )

    def aggregate(self) -> Self:
        """One set of indices for all steps of a curve, in which each counts by its variance [1]_.

        Returns
        -------
        SobolIndices or ShapleyEffects
            The limits are averaged in the same way, which is conservative.

        Raises
        ------
        ValueError
            If there are several named outputs, whose units may differ.

        References
        ----------
        .. [1] Lamboni, Monod and Makowski, "Multivariate sensitivity analysis to measure global
           contribution of input factors in dynamic models", Reliability Engineering and System
           Safety 96, 2011.
        """
        if len(self._is_spiky) == 1:
            return self
        if has_output_names(self.runs) and len(self.output_names) > 1:
            raise ValueError(
                f"The outputs {listing(self.output_names)} may have different units, so their "
                f"variances cannot be added. Choose an array, as in "
                f"`result[{self.output_names[-1]!r}].aggregate()`."
            )
        deviations = self._indices.deviation
        with np.errstate(invalid="ignore"):  # a constant curve has NaN
            weights = (deviations / deviations.max()) ** 2
            weights /= weights.sum()
        averages = ((np.nan_to_num(array) @ weights)[..., None] for array in self._indices)
        is_spiky = np.array([weights @ self._is_spiky > 0.5])
        return replace(self, _indices=self._indices._make(averages), _is_spiky=is_spiky)

    def _issue_warnings(self) -> Self:
        if self._bias:
            warn(self._bias, BiasWarning)
        warn_of_failure_codes(self.runs)
        if self._independence.is_contradicted:
            warn(self._independence.note, BiasWarning)
        for caution in self._cautions():
            warn(caution, ErrorBarWarning)
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({listing(self.names)})"

    def __str__(self) -> str:
        return self._as_text()

    @abstractmethod
    def _table_contents(self, is_abridged: bool) -> tuple[dict[str, Floats], list[str]]:
        """Return a single output's shares and limits by heading, and the notes below the table."""

    def _display(self) -> list[Table | str]:
        shown: list[Table | str] = []
        parts = list(self._by_output().items())
        for k in abridged_range(len(parts), _MAX_OUTPUTS_SHOWN):
            if k is None:
                shown += [f"... and {len(parts) - _MAX_OUTPUTS_SHOWN} more, which `to_frame` has"]
            else:
                name, part = parts[k]
                shows_name = len(parts) > 1 or has_output_names(self.runs)
                shown += share_tables(part, heading=name if shows_name else None)
        return [*shown, *self.caveats]


def is_unnamed_curve(runs: Runs) -> bool:
    """Return whether the outputs are so many, and unnamed, that they are taken for a curve."""
    return not has_output_names(runs) and runs.y[0].size > _MAX_UNNAMED_OUTPUTS


def share_tables(
    result: VarianceShares, most: int | None = None, heading: str | None = None
) -> list[Table | str]:
    """Return the table and notes of one output or curve, cut to the `most` important inputs."""
    aggregate, names, steps = result.aggregate(), result.names, result.runs.y[0].size
    if np.isnan(aggregate.unexplained):
        return []
    columns, last_notes = aggregate._table_contents(is_abridged=most is not None)
    importance = list(columns.values())[-1][0]
    shown = range(len(names)) if most is None else np.argsort(-importance, kind="stable")[:most]
    rows = [["input" if heading is None else f"{heading}: input"], *([names[j]] for j in shown)]
    for title, shares in columns.items():
        rows[0] += [title, interval_title(result.confidence)]
        for row, j in zip(rows[1:], shown, strict=True):
            row += formatted_share(shares[:, j])
    notes = []
    if hidden := len(names) - len(shown):
        notes.append(f"The {hidden} other inputs have smaller {result._RANKED_BY}.")
    if steps > 1:
        notes.append(f"The {result._TITLE.split()[-1]} are aggregated over {steps} values.")
    return [Table(rows), wording.sentences(*notes, *last_notes)]


def formatted_share(numbers: Floats) -> list[str]:
    """Return a share and its interval as text. The limits are rounded outwards."""
    value, low, high = numbers
    return [f"{value:.3f}", f"({np.floor(1e3 * low) / 1e3:.3f}, {np.ceil(1e3 * high) / 1e3:.3f})"]


# The arguments.


def checked_runs(runs: Runs, drop_failed: bool) -> Runs:
    """Return the runs to analyse, which must all be finite unless `drop_failed` is true."""
    check_runs(runs, "runs")
    runs = finite_part(runs) if check_flag(drop_failed, "drop_failed") else runs
    check_finite_outputs(runs)
    return runs


def why_no_shares(runs: Runs, regressor: Any, title: str) -> str:
    """Return the reason why these runs can give no shares with that `title`, if there is one."""
    design, sample = runs.design, sample_of(runs.design)
    varying = sum(bool((column != column[:1]).any()) for column in design.x.T)
    if len(runs) < (fewest := max(MIN_FITTED_RUNS, varying + 2)):
        return (
            f"There are too few runs: {title} of {varying} inputs need at least {fewest}, not "
            f"{len(runs)}. About ten for each input that matters give useful ones."
        )
    if (runs.y == runs.y[0]).all():
        return "The output is constant, so it has no variance to divide among the inputs."
    if not varying:
        return "All inputs are constant, so none of them can be behind the output's variance."
    is_dependent = sample.has_dependent_z or design.u is None or not np.allclose(design.u, design.z)
    regressor_has_inputs = validates_itself(regressor) and regressor.inputs is not None
    if is_dependent and design.inputs is None and not regressor_has_inputs:
        return (
            "These runs have dependent inputs, and came without their distribution"
            f"{wording.reason_for_no_inputs(design)}. In Python, pass it as "
            "`surrogate=Surrogate(inputs)`."
        )
    return ""


def check_groups(
    argument: Any, inputs: InputDistribution, names: tuple[str, ...], blocks: list[list[int]]
) -> dict[str, list[int]]:
    """Return the columns of each group by its name, in the inputs' order.

    No group may split one of the `blocks`, and a block that is in no group becomes one.
    """
    if argument is None and isinstance(inputs, Inputs):
        argument = inputs.groups
    groups = [] if argument is None else _parse_groups(argument, names)
    grouped = [j for _, columns in groups for j in columns]
    if len(set(grouped)) < len(grouped):
        repeated = names[max(grouped, key=grouped.count)]
        raise ValueError(f"`groups` names the input {repeated!r} twice.")
    for block in blocks:
        if set(block).isdisjoint(grouped):
            groups.append((None, block))
        elif not any(set(block) <= set(columns) for _, columns in groups):
            advice = "Put them in one group"
            if isinstance(inputs, ResampledRows):
                advice += ", or give `Runs.from_frame` the inputs' distribution"
            raise ValueError(
                f"`groups` separates {listing([names[j] for j in block])}, which are dependent, "
                f"so the variance does not split among them. {advice}."
            )
    by_name = {}
    for name, columns in sorted(groups, key=lambda group: min(group[1])):
        name = "+".join(names[j] for j in columns) if name is None else name
        if name in by_name:
            raise ValueError(
                f"`groups` has the name {name!r}, as an input outside it has. Give that group "
                "another name."
            )
        by_name[name] = sorted(columns)
    return by_name


def _parse_groups(argument: Any, names: tuple[str, ...]) -> list[tuple[str | None, list[int]]]:
    """Return the name, if it has one, and the columns of each group in the argument `groups`."""
    if isinstance(argument, str) or not hasattr(argument, "__iter__"):
        raise TypeError(f"`groups` must be {_FORMS_OF_GROUPS}, not {brief(argument)}.")
    if hasattr(argument, "iloc"):  # a Series, with a group's name for each input
        argument = by_label(argument, names, "groups").tolist()
    groups: list[tuple[str | None, Any]]
    if isinstance(argument, Mapping):
        groups = [(str(name), members) for name, members in argument.items()]
    elif (elements := list(argument)) and all(map(np.isscalar, elements)):
        labels = list(map(str, elements))
        # The inputs' names in another order are more likely one group that lacks its brackets.
        if len(labels) != len(names) or (set(labels) == set(names) and tuple(labels) != names):
            raise ValueError(
                f"`groups` must be {_FORMS_OF_GROUPS}, not {brief(argument)}. To join these "
                f"inputs, write [{brief(labels)}]."
            )
        return [
            (name, [j for j, label in enumerate(labels) if label == name])
            for name in dict.fromkeys(labels)
        ]
    else:
        groups = [(None, members) for members in elements]
    if not all(isinstance(members, Sized) and len(members) for _, members in groups):
        raise ValueError(
            f"`groups` must be {_FORMS_OF_GROUPS}, with no empty group, not {brief(argument)}."
        )
    return [(name, columns_of(members, names, "groups")) for name, members in groups]


# Tables whose columns are taken to be independent, which no test can confirm.


def has_rows_for_dependence(design: Design) -> bool:
    """Return whether a table can tell Shapley effects how all its columns depend on each other."""
    return len(design) >= tuned.MIN_ROWS_PER_COLUMN * len(sample_of(design).varying)


def assumed_independence(
    design: Design, groups: Sequence[Sequence[int]], title: str
) -> Independence:
    """Test whether the `groups` of columns are independent, as the figures of that `title` need."""
    design = space_filling_design(design) or design  # chosen runs say nothing of dependence
    varying = sample_of(design).varying
    varying_groups = [group for group in groups if not set(group).isdisjoint(varying)]
    if len(varying_groups) < 2:
        return Independence()
    subject = "groups of columns" if max(map(len, varying_groups)) > 1 else "columns"
    assumption = f"The {title} take the table's {subject} to be independent"
    unconfirmed = f"{assumption}, which {len(design)} rows cannot confirm"
    if (link := strongest_correlation(design, groups)) is None:
        return Independence(f"{unconfirmed}.")
    pair = " and ".join(design.names[j] for j in link.columns)
    if link.p_value >= _CORRELATION_WARNING_LEVEL:
        return Independence(
            f"{unconfirmed} (the strongest rank correlation is {link.correlation:.2f}, of {pair})."
        )
    remedy = "state the inputs' distribution"
    if has_rows_for_dependence(design):
        remedy = f"use Shapley effects (in Python, `shapley_effects`), or {remedy}"
    return Independence(
        f"{assumption}, but {pair} have a rank correlation of {link.correlation:.2f}, which is "
        f"seldom chance: {remedy}.",
        is_contradicted=True,
    )
