"""Doubts about a run's outputs, which travel with them from the worker to the checkpoint.

A warning that a worker raised would reach nobody, or would fail a finished run where warnings are
errors. So a doubt is collected, and becomes a warning once the run is kept.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._exceptions import SolverWarning, warn

_pending: ContextVar[set[str]] = ContextVar("output_warnings")


@contextmanager
def collecting_warnings(messages: set[str]) -> Iterator[None]:
    token = _pending.set(messages)
    try:
        yield
    finally:
        _pending.reset(token)


def report_warnings(messages: Iterable[str]) -> None:
    """Each has the form "subject: details". Outside a study, they are warned of at once."""
    if (pending := _pending.get(None)) is None:
        issue_warnings(messages)
    else:
        pending.update(messages)


def one_per_subject(messages: Iterable[str]) -> list[str]:
    """The details differ from run to run, and one example is enough."""
    return list({message.partition(": ")[0]: message for message in sorted(messages)}.values())


def issue_warnings(messages: Iterable[str]) -> None:
    for message in one_per_subject(messages):
        warn(message, SolverWarning)
