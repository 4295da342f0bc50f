"""The criteria from their definitions, each such that lower is better."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.stats import qmc


def maxpro(z):
    return np.mean(1 / pdist(z, lambda a, b: np.prod((a - b) ** 2)))


def correlation(z):
    return (np.triu(np.corrcoef(z.T), 1) ** 2).sum()


def distortion(z):
    probes = qmc.Sobol(z.shape[1], rng=0).random(2**13)
    return np.mean(KDTree(z).query(probes)[0] ** 2)


ANNEALED = {
    "maximin": lambda z: 1 / pdist(z).min(),
    "maxpro": maxpro,
    "random-cd": qmc.discrepancy,
    "wrap-around": lambda z: qmc.discrepancy(z, method="WD"),
    "correlation": correlation,
}
CRITERIA = {**ANNEALED, "lloyd": distortion}
