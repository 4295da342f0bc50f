"""One BLAS thread for the library's own small linear algebra, and never for the user's code.

On small matrices, threads spend longer waiting for each other than working, and NumPy's and SciPy's
pools compete for the cores.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any


class _SharedBlasLimit:
    """Limits BLAS, which has one setting per process, while every requesting thread wants that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        #: By thread, whether its innermost block wants the limit.
        self._requests: dict[int, bool] = {}
        self._limiter: Any = None

    @contextmanager
    def request(self, limited: bool) -> Iterator[None]:
        thread = threading.get_ident()
        outer_request = self._requests.get(thread)
        try:
            self._record_request(thread, limited)
            yield
        finally:
            self._record_request(thread, outer_request)

    def _record_request(self, thread: int, wants_limit: bool | None) -> None:
        with self._lock:
            if wants_limit is None:
                self._requests.pop(thread, None)
            else:
                self._requests[thread] = wants_limit
            limited = bool(self._requests) and all(self._requests.values())
            if limited and self._limiter is None:
                self._limiter = _blas_controller().limit(limits=1)
            elif not limited and self._limiter is not None:
                self._limiter.restore_original_limits()
                self._limiter = None

    def forget_other_threads(self) -> None:
        """Reset the state in a forked child, where a vanished thread may have held the lock."""
        self._lock, self._requests = threading.Lock(), {}
        self._record_request(threading.get_ident(), None)


@cache
def _blas_controller() -> Any:
    """Find the loaded BLAS libraries, only once, since that takes longer than a small fit."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_LIMIT = _SharedBlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.forget_other_threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, except while any thread is running the user's code."""
    with _LIMIT.request(True):
        yield


def users_blas_threads() -> AbstractContextManager[None]:
    """Lift that limit within the block, which runs the user's model or regressor."""
    return _LIMIT.request(False)
