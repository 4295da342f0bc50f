"""How many rows go into a task, by what the earlier tasks cost."""

_FASTEST_GROWTH = 4
_MOST_ROWS = 20_000  # of a point-by-point task, whose outputs are held as Python objects
_GAIN = 0.65  # a larger call must cut the time per row to this share, or it is not worth the risk


class BatchSizes:
    """Always `size` rows."""

    def __init__(self, size: int) -> None:
        self._size = size

    def next(self, seconds: float) -> int:
        """The size of the next task, which should take about `seconds`."""
        return self._size

    def record(self, rows: int, seconds: float) -> None:
        """Learn that a task's `rows` took `seconds`."""


class PointwiseSizes(BatchSizes):
    """As many rows as fill the time. A task that turns out slower hands the rest back."""

    def __init__(self) -> None:
        self._rows, self._seconds = 0, 1.0

    def next(self, seconds: float) -> int:
        rows = int(self._rows * min(seconds / self._seconds, _FASTEST_GROWTH))
        return min(max(rows, 1), _MOST_ROWS)

    def record(self, rows: int, seconds: float) -> None:
        self._rows, self._seconds = rows, max(seconds, 1e-9)


class VectorizedSizes(BatchSizes):
    """Calls double in size while they are quick, or while that saves much of the time per row.

    A model that is slow for each row thus gets single rows, and one that is slow for each call
    gets many. No call has `d` rows, which would hide a model that wants them transposed.
    """

    def __init__(self, d: int) -> None:
        self._d = d
        self._seconds: dict[int, float] = {}

    def next(self, seconds: float) -> int:
        smaller, size = 0, 1
        while size in self._seconds:
            if smaller and self._is_too_large(size, smaller, seconds):
                return smaller
            smaller, size = size, 2 * size * (1 + (2 * size == self._d))
        return size

    def record(self, rows: int, seconds: float) -> None:
        self._seconds[rows] = seconds

    def _is_too_large(self, size: int, smaller: int, seconds: float) -> bool:
        ours, theirs = self._seconds[size], self._seconds[smaller]
        # A slow call after a very quick one is an accident, such as a worker's first imports.
        slow = ours > seconds and theirs > seconds / 8
        return slow and ours / size > _GAIN * theirs / smaller
