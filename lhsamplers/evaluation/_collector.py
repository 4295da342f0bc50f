"""The outputs of a study as they arrive, and the vote on which shape and names they should have.

A solver that breaks down often returns less than it should, and sooner than the others. So no
single run decides. Outputs are grouped by their form, the form of most runs is the study's, and a
run of any other form has failed. The result does not depend on the order in which runs finish.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._exceptions import OutputError
from .._labels import Labels
from ..design import (
    AnchorRuns,
    Design,
    Names,
    OutputOrder,
    Runs,
    columns_by_name,
    is_finite_row,
    keep_better,
    make_runs,
    with_outputs_in,
)

_OTHER_STEPS = (
    "A curve needs the same steps in every run. If the solver chooses its own, interpolate to "
    "fixed ones, as `index` and `at` do among a command's `outputs`."
)


class MinorityFormError(OutputError):
    """Outputs that are numbers, but not of the form of most runs."""


class _Form:
    """The outputs that have one shape, and labels that can be matched to each other."""

    def __init__(self, n: int, shape: tuple[int, ...]) -> None:
        self.shape, self.order = shape, OutputOrder()
        self.name: Labels | None = None
        #: Whether its outputs are mappings, or have no labels. The two do not mix, as a model that
        #: returns a dict when it succeeds may return ``[-1, -1]`` when it does not.
        self.label_types: set[type] | None = set()
        self.blocks: list[tuple[Integers, Floats]] = []
        self.finite = np.zeros(n, dtype=bool)
        #: The number of finite runs, and to break a tie, the first row negated.
        self.votes: tuple[float, int] = (0, -n)

    def align(self, y: Floats, labels: Labels | None) -> Floats:
        """Rows of outputs in this form's order, or a ``ValueError`` that says how they differ."""
        if self.is_single_column(y, labels):
            return y[:, 0]
        if y.shape[1:] != self.shape:
            raise ValueError(
                f"The integrand returned shape {y.shape[1:]} for a run{_label_list(labels)}, after "
                f"{self.shape} in others{_label_list(self.order.first)}."
            )
        if not self.shape:
            self.name = self.name or labels
            return y
        if self.label_types is not None and self.label_types | {type(labels)} >= {
            Names,
            type(None),
        }:
            raise ValueError("The integrand named its outputs in some runs, and not in others.")
        try:
            y = self.order.take(y, labels)
        except ValueError as error:
            raise ValueError(f"The integrand's {str(error).partition('. Give')[0]}.") from None
        if self.label_types is not None:
            self.label_types.add(type(labels))
        return y

    def is_single_column(self, y: Floats, labels: Labels | None) -> bool:
        """Whether `y` is, as a mapping gives it, the one output that a table gave as a column."""
        named_alike = isinstance(self.name, Names) and labels == self.name
        return named_alike and y.shape[1:] == (1,) and not self.shape

    def add(self, rows: Integers, y: Floats) -> None:
        """A row's first finite output stands."""
        if (is_finished := self.finite[rows]).any():
            rows, y = rows[~is_finished], y[~is_finished]
        if len(rows):
            self.finite[rows] = finite = is_finite_row(y)
            self.blocks.append((rows, y))
            self.votes = self.votes[0] + int(finite.sum()), max(self.votes[1], -int(rows.min()))


def _differ_in_steps(labels: Names, other_labels: Labels | None) -> bool:
    if not isinstance(other_labels, Names) or set(labels) == set(other_labels):
        return False
    return columns_by_name(labels).keys() == columns_by_name(other_labels).keys()


def _label_list(labels: Labels | None) -> str:
    return f" ({', '.join(map(str, labels))})" if labels and len(labels) < 10 else ""


class OutputCollector:
    """The outputs of `n` runs, of which all are `wanted` unless other processes run the rest."""

    def __init__(self, n: int, requested: Flags | None = None) -> None:
        self._n = n
        self.requested = np.ones(n, dtype=bool) if requested is None else requested
        self._forms: dict[tuple[int, ...], list[_Form]] = {}
        self._leader = _Form(n, ())
        self._has_leader = False
        self._any_finite = np.zeros(n, dtype=bool)

    @property
    def shape(self) -> tuple[int, ...] | None:
        """That of one run's outputs, by the vote so far."""
        return self._leader.shape if self._has_leader else None

    @property
    def order(self) -> OutputOrder:
        return self._leader.order

    def add_outputs(
        self, rows: Integers, y: Floats, labels: Labels | None, from_user: bool = False
    ) -> None:
        """Keep a row of `y` for each of `rows`, which differ. Nothing but NaN is no output.

        With `any_names`, the user made these, and need not have named them as the model does.
        """
        if np.isnan(y).all():
            if not self._has_leader:
                self._leader = _Form(self._n, y.shape[1:])
            return
        form, y = self._form_of(y, labels)
        form.label_types = None if from_user else form.label_types
        form.add(rows, y)
        self._any_finite[rows] |= form.finite[rows]
        if not self._has_leader or form.votes > self._leader.votes:
            self._leader, self._has_leader = form, True

    def _form_of(self, y: Floats, labels: Labels | None) -> tuple[_Form, Floats]:
        if self._leader.is_single_column(y, labels):
            return self._leader, y[:, 0]
        forms = self._forms.setdefault(y.shape[1:], [])
        for form in forms:
            try:
                return form, form.align(y, labels)
            except ValueError:
                continue
        forms.append(_Form(self._n, y.shape[1:]))
        return forms[-1], forms[-1].align(y, labels)

    def close_vote(self) -> None:
        """Let the form that leads now stand, whatever comes."""
        self._leader.votes = math.inf, 0

    def for_anchor(self) -> "OutputCollector":
        """For a point outside the rows, whose outputs must be like theirs."""
        collector = OutputCollector(1)
        if self._has_leader:
            collector._leader, collector._has_leader = _Form(1, self._leader.shape), True
            collector._leader.order, collector._forms = (
                self.order,
                {self._leader.shape: [collector._leader]},
            )
            collector.close_vote()
        return collector

    def align(self, y: Floats, labels: Labels | None) -> Floats:
        """Rows of outputs in the study's order, or a ``ValueError`` if they do not fit it."""
        is_free = not self._has_leader or np.isnan(y).all()
        return y if is_free else self._leader.align(y, labels)

    @property
    def finished(self) -> Flags:
        """Which rows have finite outputs of the study's form."""
        return self._leader.finite

    @property
    def outvoted(self) -> Flags:
        """Which rows have finite outputs, but only of other forms."""
        return self._any_finite & ~self.finished & self.requested

    def has_finite(self, rows: Integers) -> Flags:
        """Whether these rows have finite outputs, of any form."""
        return self._any_finite[rows]

    def missing(self) -> Integers:
        return np.flatnonzero(self.requested & ~self.finished)

    def minority_outputs(self) -> dict[int, tuple[Any, ValueError]]:
        """For each missing row that has outputs of another form: those, and how they differ."""
        by_row: dict[int, tuple[Any, ValueError]] = {}
        other_forms = (
            form_ for forms in self._forms.values() for form_ in forms if form_ is not self._leader
        )
        for form in other_forms:
            labels = form.order.first
            try:
                self._leader.align(np.zeros((1, *form.shape)), labels)
                problem = ValueError("The integrand's outputs have other labels than most.")
            except ValueError as error:
                problem = error
            if isinstance(labels, Names) and _differ_in_steps(labels, self._leader.order.first):
                is_as_long = form.shape == self._leader.shape
                cause = "Its curves have other steps than in other runs." if is_as_long else problem
                problem = ValueError(f"{cause} {_OTHER_STEPS}")
            for rows, y in form.blocks:
                for row, row_y in zip(rows.tolist(), y, strict=True):
                    if not (self.finished[row] or np.isnan(row_y).all()):
                        by_label = labels and dict(zip(labels, row_y.tolist(), strict=True))
                        by_row[row] = by_label or row_y, problem
        return by_row

    def y(self) -> Floats:
        """A new array in the first order that was seen, with NaN in the other rows."""
        y = np.full((self._n, *self._leader.shape), np.nan)
        for rows, part in self._leader.blocks:
            keep_better(y, rows, part)
        return y

    def runs(self, design: Design, at_anchor: AnchorRuns | None = None) -> Runs:
        """As `y`, but in the final order. Any output `at_anchor` is in the first one."""
        labels = self.order.first or self._leader.name
        return with_outputs_in(self.order.final(), make_runs(design, self.y(), labels, at_anchor))
