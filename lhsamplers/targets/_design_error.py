"""The error of a design's plain mean, from the errors that copies of it make on a model."""

import numpy as np

from .._arrays import Floats
from ..design import Net, Sample
from ._integrator import Integrator


def error_of_design(integrator: Integrator, mean: Floats) -> Floats:
    """The root mean square error on the model, whose `mean` is known."""
    model, sample, points = integrator.model, integrator.sample, integrator.points
    # 32 copies give the squared error to about a quarter. Large designs get fewer, for speed.
    count = int(np.clip(2**14 // len(sample), 4, 32))
    draws = points.placed(np.random.default_rng(points.seed).random((count, len(points.columns))))
    z, weights = map(np.array, zip(*(_copy_of(sample, row) for row in draws), strict=True))
    x = points.mapped(z).reshape(-1, z.shape[2])
    values = model.predict(x, fold=0).reshape(*weights.shape, -1)
    means = (weights[:, None] @ values)[:, 0] / weights.sum(axis=1, keepdims=True)
    # The mean of one fold's regressor is not the corrected `mean`.
    centre = means.mean(axis=0) if model.needs_correction else (mean - model.origin) / model.unit
    return np.asarray(model.unit * np.sqrt(((means - centre) ** 2).mean(axis=0)))


def _copy_of(sample: Sample, draws: Floats) -> tuple[Floats, Floats]:
    """Points and weights with the same structure, and a new error: shifted digits, or reflected."""
    if isinstance(sample.kind, Net) and sample.kind.base == 2 and sample.weighting is None:
        digits = (sample.z * 2**52).astype(np.int64) ^ (draws * 2**52).astype(np.int64)
        return (digits + 0.5) / 2**52, sample.weights
    return sample.reflected(draws < 0.5)
