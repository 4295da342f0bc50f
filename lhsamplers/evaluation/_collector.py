"""The outputs of a study as they arrive, and the vote on which shape and names they should have.

A solver that breaks down often returns less than it should, and sooner than the others. So no
single run decides. Outputs are grouped by their *form*, which is their shape and their labels. The
form of most runs is the study's, and a run of any other form has failed. The result does not depend
on the order in which runs finish.
"""

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._exceptions import OutputError
from .._labels import Labels
from ..design import (
    AnchorRuns,
    Batch,
    Design,
    OutputNames,
    OutputOrder,
    Runs,
    columns_by_name,
    is_finite_row,
    make_runs,
    merge_more_finite_rows,
    reorder_outputs,
    select_rows,
)


class MinorityFormError(OutputError):
    """A run's outputs are numbers, but not of the form of most runs."""


class _Form:
    """The outputs that have one shape, and labels that can be matched to each other."""

    def __init__(self, n: int, shape: tuple[int, ...]) -> None:
        self.shape, self.order = shape, OutputOrder()
        self.name: Labels | None = None  # the label of an output that is a single number
        #: The types of labels seen so far, or None if all may mix. Names do not mix with no labels,
        #: as a model that returns a dict when it succeeds may return ``[-1, -1]`` when it does not.
        self.label_types: set[type] | None = set()
        self.blocks: list[tuple[Integers, Floats]] = []
        self.finite = np.zeros(n, dtype=bool)
        #: The number of finite runs, and minus the first row, so that the earliest row wins a tie.
        self.votes: tuple[float, int] = (0, -n)

    def align(self, y: Floats, labels: Labels | None) -> Floats:
        """Return `y` in this form's order. If it has another form, a ``ValueError`` says how."""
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
            OutputNames,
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
        """Return whether `y` has this form's single named output, but as shape ``(n, 1)``."""
        named_alike = isinstance(self.name, OutputNames) and labels == self.name
        return named_alike and y.shape[1:] == (1,) and not self.shape

    def add(self, rows: Integers, y: Floats) -> None:
        """Keep these outputs, except in rows that have finite ones already."""
        is_finished = self.finite[rows]
        if is_finished.any():
            rows, y = rows[~is_finished], y[~is_finished]
        if len(rows):
            is_finite = is_finite_row(y)
            self.finite[rows] = is_finite
            self.blocks.append((rows, y))
            self.votes = self.votes[0] + int(is_finite.sum()), max(self.votes[1], -int(rows.min()))

    def difference_from(self, leader: "_Form") -> str:
        """Return a sentence on why these outputs do not have the form of `leader`."""
        labels, leading_labels = self.order.first, leader.order.first
        try:
            leader.align(np.zeros((1, *self.shape)), labels)
            problem = "The integrand's outputs have other labels than most."
        except ValueError as error:
            problem = str(error)
        if not (isinstance(labels, OutputNames) and isinstance(leading_labels, OutputNames)):
            return problem
        has_same_outputs = columns_by_name(labels).keys() == columns_by_name(leading_labels).keys()
        if not has_same_outputs or set(labels) == set(leading_labels):
            return problem
        if self.shape == leader.shape:
            problem = "Its curves have other steps than in other runs."
        return (
            f"{problem} A curve needs the same steps in every run. If the solver chooses its own, "
            "interpolate to fixed ones, as `index` and `at` do among a command's `outputs`."
        )


def _label_list(labels: Labels | None) -> str:
    return f" ({', '.join(map(str, labels))})" if labels and len(labels) < 10 else ""


class OutputCollector:
    """Holds the outputs of `n` runs. All are `requested`, unless other processes run the rest."""

    def __init__(self, n: int, requested: Flags | None = None) -> None:
        self._n = n
        self.requested = np.ones(n, dtype=bool) if requested is None else requested
        self._forms: dict[tuple[int, ...], list[_Form]] = {}
        self._leader = _Form(n, ())
        self._has_leader = False
        self.any_finite = np.zeros(n, dtype=bool)  # finite outputs of any form

    @property
    def shape(self) -> tuple[int, ...] | None:
        """Return the shape of one run's outputs, by the vote so far."""
        return self._leader.shape if self._has_leader else None

    @property
    def order(self) -> OutputOrder:
        return self._leader.order

    def add_outputs(
        self, rows: Integers, y: Floats, labels: Labels | None, from_user: bool = False
    ) -> None:
        """Keep a row of `y` for each of the distinct `rows`. A `y` that is all NaN has no vote.

        Outputs that come `from_user` need not be labelled as the model labels them.
        """
        if np.isnan(y).all():
            if not self._has_leader:
                self._leader = _Form(self._n, y.shape[1:])
            return
        form, y = self._form_of(y, labels)
        if from_user:
            form.label_types = None
        form.add(rows, y)
        self.any_finite[rows] |= form.finite[rows]
        if not self._has_leader or form.votes > self._leader.votes:
            self._leader, self._has_leader = form, True

    def _form_of(self, y: Floats, labels: Labels | None) -> tuple[_Form, Floats]:
        """Return the form that `y` has, which may be a new one, and `y` in that form's order."""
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
        """Make the form that leads now the study's, whatever later runs return."""
        self._leader.votes = math.inf, 0

    def for_anchor(self) -> "OutputCollector":
        """Return a collector for one more point, whose outputs must have the form of these."""
        collector = OutputCollector(1)
        if self._has_leader:
            form = _Form(1, self._leader.shape)
            form.order = self.order
            collector._forms = {form.shape: [form]}
            collector._leader, collector._has_leader = form, True
            collector.close_vote()
        return collector

    def check_form(self, y: Floats, labels: Labels | None) -> None:
        """Raise a ``ValueError`` if `y` has another form than the study's outputs."""
        if self._has_leader and not np.isnan(y).all():
            self._leader.align(y, labels)

    @property
    def finished(self) -> Flags:
        """Mark the rows that have finite outputs of the study's form."""
        return self._leader.finite

    @property
    def outvoted(self) -> Flags:
        """Mark the requested rows that have finite outputs, but only of other forms."""
        return self.any_finite & ~self.finished & self.requested

    def missing(self) -> Integers:
        return np.flatnonzero(self.requested & ~self.finished)

    def minority_outputs(self) -> dict[int, MinorityFormError]:
        """Return an error for each unfinished row that has outputs of another form."""
        errors = {}
        for form in chain.from_iterable(self._forms.values()):
            if form is self._leader:
                continue
            labels, problem = form.order.first, form.difference_from(self._leader)
            for rows, y in form.blocks:
                for row, row_y in zip(rows.tolist(), y, strict=True):
                    if not (self.finished[row] or np.isnan(row_y).all()):
                        output = dict(zip(labels, row_y.tolist(), strict=True)) if labels else row_y
                        errors[row] = MinorityFormError(problem, output=output)
        return errors

    def y(self) -> Floats:
        """Return the outputs in the first order that was seen, with NaN in the other rows."""
        y = np.full((self._n, *self._leader.shape), np.nan)
        for rows, part in self._leader.blocks:
            merge_more_finite_rows(y, rows, part)
        return y

    def runs(self, design: Design, at_anchor: AnchorRuns | None = None) -> Runs:
        """Return the `Runs`, in the final order. `at_anchor` must be in the first order."""
        labels = self.order.first or self._leader.name
        return reorder_outputs(self.order.final(), make_runs(design, self.y(), labels, at_anchor))


class Job(NamedTuple):
    """Points to run, and the collector for their outputs. `design` is ``None`` for an anchor."""

    batch: Batch
    outputs: OutputCollector
    design: Design | None

    def output_error(self, problem: str, output: Any, rows: Integers) -> OutputError:
        """Return an error with the design of `rows`, so that repaired outputs can make `Runs`."""
        design = self.design
        if design is not None and len(rows) < len(design):
            slices = design.slices
            if slices is not None and np.array_equal(
                rows, np.flatnonzero(slices == slices[rows[0]])
            ):
                design = design.select_slice(slices[rows[0]])
            else:
                design = select_rows(design, rows)
        message = f"{problem} What it returned is in this error's `output`."
        return OutputError(message, output=output, design=design)
