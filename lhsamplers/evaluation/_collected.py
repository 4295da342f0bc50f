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


class Outvoted(OutputError):
    """Outputs that are numbers, but not of the form of most runs."""


class _Form:
    """The outputs that have one shape, and labels that can be matched to each other."""

    def __init__(self, n: int, shape: tuple[int, ...]) -> None:
        self.shape, self.order = shape, OutputOrder()
        self.name: Labels | None = None
        #: Whether its outputs are mappings, or have no labels. The two do not mix, as a model that
        #: returns a dict when it succeeds may return ``[-1, -1]`` when it does not.
        self.kinds: set[type] | None = set()
        self.parts: list[tuple[Integers, Floats]] = []
        self.finite = np.zeros(n, dtype=bool)
        #: The number of finite runs, and to break a tie, the first row negated.
        self.votes: tuple[float, int] = (0, -n)

    def lined_up(self, y: Floats, labels: Labels | None) -> Floats:
        """Rows of outputs in this form's order, or a ``ValueError`` that says how they differ."""
        if self.is_column(y, labels):
            return y[:, 0]
        if y.shape[1:] != self.shape:
            raise ValueError(
                f"The integrand returned shape {y.shape[1:]} for a run{_named(labels)}, after "
                f"{self.shape} in others{_named(self.order.first)}."
            )
        if not self.shape:
            self.name = self.name or labels
            return y
        if self.kinds is not None and self.kinds | {type(labels)} >= {Names, type(None)}:
            raise ValueError("The integrand named its outputs in some runs, and not in others.")
        try:
            y = self.order.take(y, labels)
        except ValueError as error:
            raise ValueError(f"The integrand's {str(error).partition('. Give')[0]}.") from None
        if self.kinds is not None:
            self.kinds.add(type(labels))
        return y

    def is_column(self, y: Floats, labels: Labels | None) -> bool:
        """Whether `y` is, as a mapping gives it, the one output that a table gave as a column."""
        named_alike = isinstance(self.name, Names) and labels == self.name
        return named_alike and y.shape[1:] == (1,) and not self.shape

    def add(self, rows: Integers, y: Floats) -> None:
        """A row's first finite output stands."""
        if (known := self.finite[rows]).any():
            rows, y = rows[~known], y[~known]
        if len(rows):
            self.finite[rows] = finite = is_finite_row(y)
            self.parts.append((rows, y))
            self.votes = self.votes[0] + int(finite.sum()), max(self.votes[1], -int(rows.min()))


def _differ_in_steps(labels: Names, others: Labels | None) -> bool:
    if not isinstance(others, Names) or set(labels) == set(others):
        return False
    return columns_by_name(labels).keys() == columns_by_name(others).keys()


def _named(labels: Labels | None) -> str:
    return f" ({', '.join(map(str, labels))})" if labels and len(labels) < 10 else ""


class Collected:
    """The outputs of `n` runs, of which all are `wanted` unless other processes run the rest."""

    def __init__(self, n: int, wanted: Flags | None = None) -> None:
        self._n = n
        self.wanted = np.ones(n, dtype=bool) if wanted is None else wanted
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

    def put(
        self, rows: Integers, y: Floats, labels: Labels | None, any_names: bool = False
    ) -> None:
        """Keep a row of `y` for each of `rows`, which differ. Nothing but NaN is no output.

        With `any_names`, the user made these, and need not have named them as the model does.
        """
        if np.isnan(y).all():
            if not self._has_leader:
                self._leader = _Form(self._n, y.shape[1:])
            return
        form, y = self._form_of(y, labels)
        form.kinds = None if any_names else form.kinds
        form.add(rows, y)
        self._any_finite[rows] |= form.finite[rows]
        if not self._has_leader or form.votes > self._leader.votes:
            self._leader, self._has_leader = form, True

    def _form_of(self, y: Floats, labels: Labels | None) -> tuple[_Form, Floats]:
        if self._leader.is_column(y, labels):
            return self._leader, y[:, 0]
        forms = self._forms.setdefault(y.shape[1:], [])
        for form in forms:
            try:
                return form, form.lined_up(y, labels)
            except ValueError:
                continue
        forms.append(_Form(self._n, y.shape[1:]))
        return forms[-1], forms[-1].lined_up(y, labels)

    def close_vote(self) -> None:
        """Let the form that leads now stand, whatever comes."""
        self._leader.votes = math.inf, 0

    def for_one_more(self) -> "Collected":
        """For a point outside the rows, whose outputs must be like theirs."""
        other = Collected(1)
        if self._has_leader:
            other._leader, other._has_leader = _Form(1, self._leader.shape), True
            other._leader.order, other._forms = self.order, {self._leader.shape: [other._leader]}
            other.close_vote()
        return other

    def lined_up(self, y: Floats, labels: Labels | None) -> Floats:
        """Rows of outputs in the study's order, or a ``ValueError`` if they do not fit it."""
        is_free = not self._has_leader or np.isnan(y).all()
        return y if is_free else self._leader.lined_up(y, labels)

    @property
    def finished(self) -> Flags:
        """Which rows have finite outputs of the study's form."""
        return self._leader.finite

    @property
    def outvoted(self) -> Flags:
        """Which rows have finite outputs, but only of other forms."""
        return self._any_finite & ~self.finished & self.wanted

    def has_finite(self, rows: Integers) -> Flags:
        """Whether these rows have finite outputs, of any form."""
        return self._any_finite[rows]

    def missing(self) -> Integers:
        return np.flatnonzero(self.wanted & ~self.finished)

    def misfits(self) -> dict[int, tuple[Any, ValueError]]:
        """For each missing row that has outputs of another form: those, and how they differ."""
        found: dict[int, tuple[Any, ValueError]] = {}
        others = (f for forms in self._forms.values() for f in forms if f is not self._leader)
        for form in others:
            labels = form.order.first
            try:
                self._leader.lined_up(np.zeros((1, *form.shape)), labels)
                problem = ValueError("The integrand's outputs have other labels than most.")
            except ValueError as error:
                problem = error
            if isinstance(labels, Names) and _differ_in_steps(labels, self._leader.order.first):
                is_as_long = form.shape == self._leader.shape
                cause = "Its curves have other steps than in other runs." if is_as_long else problem
                problem = ValueError(f"{cause} {_OTHER_STEPS}")
            for rows, y in form.parts:
                for row, own in zip(rows.tolist(), y, strict=True):
                    if not (self.finished[row] or np.isnan(own).all()):
                        named = labels and dict(zip(labels, own.tolist(), strict=True))
                        found[row] = named or own, problem
        return found

    def y(self) -> Floats:
        """A new array in the first order that was seen, with NaN in the other rows."""
        y = np.full((self._n, *self._leader.shape), np.nan)
        for rows, part in self._leader.parts:
            keep_better(y, rows, part)
        return y

    def runs(self, design: Design, at_anchor: AnchorRuns | None = None) -> Runs:
        """As `y`, but in the final order. Any output `at_anchor` is in the first one."""
        labels = self.order.first or self._leader.name
        return with_outputs_in(self.order.final(), make_runs(design, self.y(), labels, at_anchor))
