import numpy as np
import pytest

from lhsamplers.metrics import _pairs


@pytest.mark.parametrize("n", [2, 4, 5, 6, 23])
@pytest.mark.parametrize("workers", [1, 3])
def test_tiles_hold_each_pair_once(n, workers, monkeypatch):
    monkeypatch.setattr(_pairs, "_BLOCK", 4)
    monkeypatch.setattr(_pairs, "_WORK_OF_A_TILE", 12)

    def tile(block, rows, lead):
        return [(x, y) for i, (y,) in enumerate(rows) for x in block[0, : lead + i]]

    tiles = _pairs.over_pairs(tile, np.arange(n)[:, None], workers)
    pairs = sorted(pair for pairs in tiles for pair in pairs)
    assert pairs == [(x, y) for x in range(n) for y in range(x + 1, n)]
