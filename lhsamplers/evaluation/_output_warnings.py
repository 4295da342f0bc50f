"""Warnings about a run's outputs, which travel with the outputs from the worker to the checkpoint.

A warning that a worker raised would reach nobody, or would fail a finished run where warnings are
errors. So its message is collected, and the warning is issued once the run is stored. Every message
has the form "subject: details".
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._exceptions import SolverWarning, warn

_pending: ContextVar[set[str]] = ContextVar("output_warnings")


@contextmanager
def collecting_warnings(messages: set[str]) -> Iterator[None]:
    """Within the block, `report_warnings` adds its messages to this set."""
    token = _pending.set(messages)
    try:
        yield
    finally:
        _pending.reset(token)


def report_warnings(messages: Iterable[str]) -> None:
    """Pass the messages to the running task. Outside a study, warn at once."""
    if (pending := _pending.get(None)) is None:
        issue_warnings(messages)
    else:
        pending.update(messages)


def one_per_subject(messages: Iterable[str]) -> list[str]:
    """Return one message for each subject, since the details differ from run to run."""
    return list({message.partition(": ")[0]: message for message in sorted(messages)}.values())


def issue_warnings(messages: Iterable[str]) -> None:
    for message in one_per_subject(messages):
        warn(message, SolverWarning)
