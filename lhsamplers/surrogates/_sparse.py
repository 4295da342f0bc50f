"""The sparse kernel: an ANOVA kernel in only those inputs whose effect stands out from chance.

With about as many inputs as runs, a kernel in all of them fits chance patterns.
"""

import numpy as np

from .._arrays import Floats
from ._anova import tune_anova_once
from ._domain import Domain
from ._process import Constant, Kernel, Process


def tune_sparse(domain: Domain, points: Floats, y: Floats) -> Kernel:
    """Select inputs, tune a kernel in them, and look for more in what that leaves unexplained."""
    candidates = np.hstack(list(domain.coordinates(points)))
    input_of_column = np.tile(domain.input_of_coordinate, 2)
    kernel: Kernel = Constant()
    selected: set[int] = set()
    for _ in range(4):  # a limit on time; a fourth round seldom adds any
        whitening = Process(kernel, points, y).projection
        columns = _forward_selection(whitening @ candidates, whitening @ y)
        if selected.issuperset(input_of_column[columns]):
            break
        selected.update(input_of_column[columns])
        kernel = tune_anova_once(domain, points, y, sorted(selected))
    return kernel


def _forward_selection(columns: Floats, y: Floats) -> list[int]:
    """Add the best column while it passes Foster and George's risk inflation criterion (1994)."""
    n, count = columns.shape
    chosen: list[int] = []
    while len(chosen) < n // 4:
        explained = ((columns.T @ y) ** 2).sum(axis=1) / ((columns**2).sum(axis=0) + 1e-9)
        best = int(explained.argmax())
        remaining = max(1 - explained[best] / ((y**2).sum() + 1e-300), 1e-12)
        if -(n - len(chosen) - 1) * np.log(remaining) < 2 * np.log(count):
            break
        chosen.append(best)
        unit = columns[:, [best]] / np.linalg.norm(columns[:, best])
        y, columns = y - unit @ (unit.T @ y), columns - unit @ (unit.T @ columns)
    return chosen
