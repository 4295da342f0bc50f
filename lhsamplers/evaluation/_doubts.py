"""Doubts about a run's outputs, which travel with them from the worker to the checkpoint.

A warning that a worker raised would reach nobody, or would fail a finished run where warnings are
errors. So a doubt is collected, and becomes a warning once the run is kept.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._exceptions import SolverWarning, warn

_collected: ContextVar[set[str]] = ContextVar("doubts")


@contextmanager
def collecting_doubts(doubts: set[str]) -> Iterator[None]:
    token = _collected.set(doubts)
    try:
        yield
    finally:
        _collected.reset(token)


def note_doubts(doubts: Iterable[str]) -> None:
    """Each has the form "subject: details". Outside a study, they are warned of at once."""
    if (collected := _collected.get(None)) is None:
        warn_of_doubts(doubts)
    else:
        collected.update(doubts)


def one_per_subject(doubts: Iterable[str]) -> list[str]:
    """The details differ from run to run, and one example is enough."""
    return list({doubt.partition(": ")[0]: doubt for doubt in sorted(doubts)}.values())


def warn_of_doubts(doubts: Iterable[str]) -> None:
    for doubt in one_per_subject(doubts):
        warn(doubt, SolverWarning)
