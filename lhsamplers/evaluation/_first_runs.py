"""Stopping a study of an external program whose first runs all fail, as with a broken deck."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import Flags, Integers
from ._collector import OutputCollector

#: A solver that fails at half of its points starts so in one study of 256.
_MAX_FAILURES_AT_START = 8


class FirstRuns:
    """Judges the runs until two of them agree on the form of the `outputs`.

    `find_earlier_failures` tells which rows have failed in an earlier study.
    """

    def __init__(
        self, outputs: OutputCollector, find_earlier_failures: Callable[[], Flags]
    ) -> None:
        self._outputs, self._find_earlier_failures = outputs, find_earlier_failures
        self._is_decided = False

    def are_undecided(self) -> bool:
        self._is_decided = self._is_decided or self._outputs.finished.sum() > 1
        return not self._is_decided

    def reason_to_stop(self, tries: Integers, failed: Flags) -> str | None:
        """`failed` marks the rows that have failed, and have no retries left."""
        if not self.are_undecided():
            return None
        if not self._outputs.finished.any() and failed.sum() >= _MAX_FAILURES_AT_START:
            return f"The study was stopped, as its first {failed.sum()} runs all failed"
        if (self._outputs.outvoted & (tries > 0)).sum() >= _MAX_FAILURES_AT_START:
            return "The study was stopped, as no two of its first runs gave outputs of one form"
        return None

    def reordered(self, waiting: Integers, tries: Integers) -> Integers:
        """The order in which to go on, while no run has succeeded.

        A design's first rows may share a corner in which the solver fails, so the rows are
        shuffled. Those that failed in an earlier study come last, so that repeating a stopped study
        tries others. Once enough rows have been tried, their retries come first.
        """
        is_retry = tries[waiting] > 0
        is_postponed = ~is_retry if (tries > 0).sum() >= _MAX_FAILURES_AT_START else is_retry
        shuffled = np.random.default_rng(0).permutation(len(tries))[waiting]
        return waiting[np.lexsort((shuffled, self._failed_earlier[waiting], is_postponed))]

    @cached_property
    def _failed_earlier(self) -> Flags:
        return self._find_earlier_failures()
