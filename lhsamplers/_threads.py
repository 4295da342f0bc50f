"""One BLAS thread for the library's own small linear algebra, and never for the user's code.

On small matrices, threads spend longer waiting for each other than working, and NumPy's and SciPy's
pools compete for the cores. `examples/benchmarks/threads.py` measures the difference.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any


class _Limit:
    """BLAS has one setting for the whole process, so Python's threads have to share the limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        #: What the innermost block of each thread asks for.
        self._wishes: dict[int, bool] = {}
        self._limiter: Any = None

    @contextmanager
    def asking(self, limited: bool) -> Iterator[None]:
        thread = threading.get_ident()
        outer = self._wishes.get(thread)
        try:
            self._set(thread, limited)
            yield
        finally:
            self._set(thread, outer)

    def _set(self, thread: int, wish: bool | None) -> None:
        with self._lock:
            if wish is None:
                self._wishes.pop(thread, None)
            else:
                self._wishes[thread] = wish
            limited = bool(self._wishes) and all(self._wishes.values())
            if limited and self._limiter is None:
                self._limiter = _blas().limit(limits=1)
            elif not limited and self._limiter is not None:
                self._limiter.restore_original_limits()
                self._limiter = None

    def forget_other_threads(self) -> None:
        """They do not exist in a forked child, and may have held the lock."""
        self._lock, self._wishes = threading.Lock(), {}
        self._set(threading.get_ident(), None)


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes longer than a small fit, so it is done once."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.forget_other_threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, except while any thread is running the user's code."""
    with _LIMIT.asking(True):
        yield


def users_blas_threads() -> AbstractContextManager[None]:
    """Lift that limit within the block, which runs the user's model or regressor."""
    return _LIMIT.asking(False)
