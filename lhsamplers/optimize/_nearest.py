"""The nearest of a design's points to each of many probes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._arrays import Floats, Integers
from .._compiled import compiled_or

_WORK_OF_A_CALL = 2**27  # compiled code cannot be interrupted, so it returns this often
_BLOCK = 256


def search_cost(n: int, d: int) -> int:
    """Of one probe, by the quicker way, in the time that comparing one coordinate takes."""
    return min(n * (d + 2), _tree_cost(d))


def _tree_cost(d: int) -> int:
    return 1000 * 2**d


def nearest_points(
    points: Floats, probes: Floats, workers: int, check_in: Callable[[], object]
) -> tuple[Floats, Integers]:
    """The squared distances and the rows."""
    cost = search_cost(*points.shape)
    tree = KDTree(points) if cost == _tree_cost(points.shape[1]) else None
    squares, owners = np.full(len(probes), np.inf), np.zeros(len(probes), dtype=np.int64)

    def search(part: slice) -> None:
        if tree is None:
            _compare_all(points, probes[part], squares[part], owners[part])
        else:
            distances, owners[part] = tree.query(probes[part])
            squares[part] = distances**2

    size = max(_WORK_OF_A_CALL // cost, _BLOCK)
    parts = [slice(start, start + size) for start in range(0, len(probes), size)]
    with ThreadPoolExecutor(workers) as pool:
        for _ in (pool.map if min(workers, len(parts)) > 1 else map)(search, parts):
            check_in()
    return squares, owners


def _compare_plainly(points: Floats, probes: Floats, squares: Floats, owners: Integers) -> None:
    for start in range(0, len(probes), _BLOCK):
        part = slice(start, start + _BLOCK)
        table = cdist(probes[part], points, "sqeuclidean")
        squares[part], owners[part] = table.min(axis=1), table.argmin(axis=1)


@compiled_or(_compare_plainly)
def _compare_all(points: Floats, probes: Floats, squares: Floats, owners: Integers) -> None:
    d = points.shape[1]
    block, sums = np.empty((d, _BLOCK)), np.empty(_BLOCK)  # a probe a column, to vectorise
    for start in range(0, len(probes), _BLOCK):
        least, owner = squares[start : start + _BLOCK], owners[start : start + _BLOCK]
        for j in range(len(least)):
            for k in range(d):
                block[k, j] = probes[start + j, k]
        for row in range(len(points)):
            for j in range(len(least)):
                sums[j] = 0.0
            for k in range(d):
                x = points[row, k]
                for j in range(len(least)):
                    sums[j] += (x - block[k, j]) * (x - block[k, j])
            for j in range(len(least)):
                owner[j] = row if sums[j] < least[j] else owner[j]
                least[j] = sums[j] if sums[j] < least[j] else least[j]
