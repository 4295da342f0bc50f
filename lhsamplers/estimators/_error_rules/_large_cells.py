"""Cells so large that their one run stands for a good part of an input's law.

No rule can see a change of the model that lies wholly within such a cell.
"""

import numpy as np

from ...design._design import Design

# Each limit is on a run's share of the probability, and on that share times the number of runs.
NOTABLE = (0.02, 4)
ALARMING = (0.1, 12)


def large_cell_note(design: Design, limits: tuple[float, float]) -> str:
    """A sentence on the largest cell if it passes both `limits`, or nothing."""
    cells = design._structure.cells
    if cells is None:
        return ""
    column, cell = np.unravel_index(cells.argmax(), cells.shape)
    multiple = cells.shape[1] * cells[column, cell]
    if multiple / len(design) < limits[0] or multiple < limits[1]:
        return ""
    low = cells[column, :cell].sum()
    return (
        f"One cell of {design.names[column]} spans its quantiles from {low:.2g} to "
        f"{low + cells[column, cell]:.2g}, so the error bar holds only if the model changes little "
        "there."
    )
