"""Weights for runs that are no sample of the inputs: the probability that each stands for."""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from .._arrays import Floats, Values
from .._checks import is_number


def rank_coordinates(x: Values) -> Floats:
    """Each value's rank in its column, which puts inputs of any kind and unit on one scale."""
    columns = (
        column.astype(np.float64 if column.dtype != object or all(map(is_number, column)) else str)
        for column in x.T
    )
    ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
    return np.column_stack(ranks).astype(np.float64)


def weights_by_cells(x: Values, y: Floats, points: Values) -> Floats:
    """For the runs at `x` with outputs `y`, from many `points` of the inputs' distribution.

    A regression tree that is grown in full gives each run a cell, whose weight is the share of the
    points in it. The cells are narrow in the inputs that matter, unlike those of a plain distance.
    The mean over many random trees smooths the weights (Lin and Jeon, JASA 101, 2006).
    """
    run_ranks, point_ranks = np.split(rank_coordinates(np.vstack([x, points])), [len(x)])
    ranks = y.argsort(axis=0).argsort(axis=0)  # so that an outlier does not take all the splits
    forest = ExtraTreesRegressor(32, random_state=0).fit(run_ranks, ranks.squeeze())
    weights = np.zeros(len(x))
    for tree in forest.estimators_:
        cells = tree.apply(run_ranks)
        counts = np.bincount(tree.apply(point_ranks), minlength=cells.max() + 1)
        weights += counts[cells] / np.bincount(cells)[cells]
    return np.asarray(weights / weights.sum())
