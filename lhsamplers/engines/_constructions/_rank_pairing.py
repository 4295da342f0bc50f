"""Latin hypercubes whose columns are paired by the ranks of a dependent sample."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..._arrays import Floats
from ..._unit_cube import open_cube, place_in_cells
from ...inputs import Block, GaussianCopula, as_correlation
from ._latin_points import cell_offsets

_PILOT_POINTS = 2**11
_RIDGE = 1e-3  # perfect dependence has no inverse; the inflation has a finite limit there


def stein_template(rng: np.random.Generator, n: int, d: int, blocks: list[Block]) -> Floats:
    """Independent draws from the copulas."""
    template = open_cube(rng.random((n, d)))
    for block in blocks:
        block.apply("inverse_rosenblatt", template)
    return template


def iman_conover_template(rng: np.random.Generator, n: int, d: int, blocks: list[Block]) -> Floats:
    """Normal scores whose sample correlations are the copulas', and zero outside them."""
    scores = rng.permuted(np.tile(ndtri(np.arange(1, n + 1) / (n + 1))[:, None], d), axis=0)
    # The nearest uncorrelated columns; with too few rows for that, as near as can be.
    left, singular_values, right = np.linalg.svd(scores, full_matrices=False)
    template = (left * (singular_values > 1e-9)) @ right
    for block in blocks:
        template[:, block.columns] = template[:, block.columns] @ block.factor.T
    # Rounding differs between machines, and must not be what settles a tie.
    return template + 1e-11 * rng.random((n, 1))


def latin_with_ranks_of(template: Floats, rng: np.random.Generator, scramble: bool) -> Floats:
    """A Latin hypercube whose columns have the order of those of `template`."""
    n, d = template.shape
    cells = np.empty((d, n), dtype=np.int64)
    for column_cells, column in zip(cells, template.T, strict=True):
        column_cells[column.argsort(kind="stable")] = np.arange(1, n + 1)
    return place_in_cells(cells.T, cell_offsets(rng, n, d, scramble), n)


def residual_inflation(blocks: list[Block]) -> float:
    """How much more than the additive fit's residual the variance of a mean can be.

    Ranking removes from the output, for each input, the function whose slope is the output's mean
    slope in that input. Under dependence that is not the best additive fit, but an oblique
    projection. This is its largest squared norm over interactions of degree two and three in
    the normal scores, were those jointly normal.
    """
    largest = 1.0
    for block in blocks:
        identity = np.eye(len(block.columns))
        corr = (1 - _RIDGE) * _score_correlation(block) + _RIDGE * identity
        for degree in (2, 3):
            dual = (corr ** (degree - 1) * np.linalg.inv(corr) + (degree - 1) * identity) / degree
            cholesky = np.linalg.cholesky(corr**degree)
            largest = max(largest, np.linalg.eigvalsh(cholesky.T @ dual @ cholesky)[-1])
    return float(largest)


def _score_correlation(block: Block) -> Floats:
    if isinstance(block.copula, GaussianCopula):
        return block.copula.corr
    points = open_cube(qmc.Sobol(len(block.columns), rng=0).random(_PILOT_POINTS))
    block._replace(columns=list(range(len(block.columns)))).apply("inverse_rosenblatt", points)
    scores = ndtri(points)
    return as_correlation(scores.T @ scores)
