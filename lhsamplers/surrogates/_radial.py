"""The radial kernel: a function of the distance between points, on coordinates that are learned.

It suits outputs that vary along a slanted direction, where the ANOVA kernel would need interactions
of every order. The coordinates are:

- each input, bent by a multiple of its logarithm or its square, and multiplied by a rate;
- any *ridges*, which are functions of a weighted sum of the bent inputs. A straight ridge is a
  direction of Constantine's active subspace. A kink or a step lets the output break on a plane.

At the distance r, the kernel is ``exp(-r²/2) + weight * (1 + rate r) * exp(-rate r)``: a smooth
part, and a Matérn 3/2 part for what is rough. A linear part carries trends on beyond the runs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from ._domain import Domain
from ._process import (
    NUGGET_BOUNDS,
    Kernel,
    Process,
    minimise_objective,
    restricted_deviance,
    swap_groups,
)

# The numbers in this file (the shapes' rounding, and the searches' bounds, units and starts) were
# set once, and not tuned. The priors and their evidence are in `_tuned`.

#: Maps the weighted sums of the inputs to a ridge's values, and their derivatives.
Shape = Callable[[Floats], tuple[Floats, Floats]]


def straight(sums: Floats) -> tuple[Floats, Floats]:
    return sums, np.ones_like(sums)


def kink(sums: Floats) -> tuple[Floats, Floats]:
    values = np.hypot(sums, 0.01)  # the absolute value, rounded off so that it has a derivative
    return values, sums / values


def step(sums: Floats) -> tuple[Floats, Floats]:
    values = np.tanh(20 * sums)  # the length of the weights tunes the steepness
    return values, 20 * (1 - values**2)


class Parameters(NamedTuple):
    #: Each input's coordinate is ``rate * (straight + bend * curved)``.
    log_rates: Floats
    bends: Floats
    #: Each ridge's coordinate is ``size * shape(direction @ bent_inputs + offset)``.
    directions: Floats
    offsets: Floats
    log_sizes: Floats
    #: The logarithms of the rough part's weight and rate, and of the linear part's weight.
    log_parts: Floats
    log_nugget: Floats

    def pack(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in self])

    def unpack(self, vector: Floats) -> "Parameters":
        """Return a packed `vector` in the shapes of these parameters."""
        parts, start = [], 0
        for part in self:
            parts.append(vector[start : start + part.size].reshape(part.shape))
            start += part.size
        return Parameters(*parts)


# For each kind of parameter: its bounds, and the unit in which the search measures it, so that a
# unit step matters about equally in all.
_SEARCH_RANGES = {
    "log_rates": (-14, 3, 1),
    "bends": (-2, 2, 0.1),
    "directions": (-10, 10, 0.1),
    "offsets": (-10, 10, 0.1),
    "log_sizes": (-8, 4, 1),
    "log_parts": (-30, 6, 1),
    "log_nugget": (*NUGGET_BOUNDS, 1),
}


@dataclass
class Radial(Kernel):
    domain: Domain
    parameters: Parameters
    shapes: tuple[Shape, ...] = ()

    def __post_init__(self) -> None:
        self.nugget = np.exp(self.parameters.log_nugget[0])

    def embed(self, points: Floats) -> Floats:
        return self._with_ridges(self._bend_inputs(self.domain.coordinates(points)))[0]

    def embed_swaps(self, pairs: Floats, membership: Flags) -> Floats:
        """Bend each side's inputs once and swap them afterwards, which is quicker."""
        bent = np.array([self._bend_inputs(self.domain.coordinates(side)) for side in pairs])
        swapped = swap_groups(bent, membership[:, self.domain.input_of_coordinate])
        return self._with_ridges(swapped.reshape(-1, bent.shape[2]))[0]

    def _bend_inputs(self, columns: Floats) -> Floats:
        return columns[0] + self.parameters.bends * columns[1]

    def _with_ridges(self, bent: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates, and each ridge's slope as a function of its weighted sum."""
        log_rates, _, directions, offsets, log_sizes, *_ = self.parameters
        ridges, slopes = np.empty((2, len(bent), len(self.shapes)))
        for k, shape in enumerate(self.shapes):
            ridges[:, k], slopes[:, k] = shape(bent @ directions[k] + offsets[k])
        sizes = np.exp(log_sizes)
        return np.hstack([bent * np.exp(log_rates), ridges * sizes]), slopes * sizes

    def parts(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the smooth part, and the two arrays in the rough part ``(1 + scaled) * decay``."""
        squares = first @ (-2 * second.T)  # r² = |a|² + |b|² - 2 a·b
        squares += (first**2).sum(axis=1)[:, None]
        squares += (second**2).sum(axis=1)
        np.maximum(squares, 0, out=squares)
        log_weight, log_rate, _ = self.parameters.log_parts
        # The steps are in place, for speed. The limit avoids subnormal numbers, which are slow.
        scaled_distances = np.sqrt(squares)
        scaled_distances *= np.exp(log_rate)
        squares *= -0.5
        smooth, decay = squares, log_weight - scaled_distances
        for exponents in smooth, decay:
            np.exp(np.maximum(exponents, -100, out=exponents), out=exponents)
        return smooth, scaled_distances, decay

    def between(self, first: Floats, second: Floats) -> Floats:
        smooth, scaled_distances, decay = self.parts(first, second)
        return smooth + (1 + scaled_distances) * decay + self.linear(first, second)

    def steepness(self, smooth: Floats, decay: Floats) -> Floats:
        """Return -k'(r) / r. As a function of a, k(|a - b|) has this times b - a as gradient."""
        return smooth + np.exp(2 * self.parameters.log_parts[1]) * decay

    def linear(self, first: Floats, second: Floats) -> Floats:
        return np.exp(self.parameters.log_parts[2]) * first @ second.T

    def diagonal(self, embedded: Floats) -> Floats:
        rough, _, linear = np.exp(self.parameters.log_parts)
        return 1 + rough + linear * (embedded**2).sum(axis=1)

    def retune(self, points: Floats, y: Floats) -> "Radial":
        start, columns = self.parameters, self.domain.coordinates(points)
        ranges = np.repeat(list(_SEARCH_RANGES.values()), [part.size for part in start], axis=0)
        units = ranges[:, 2]

        def objective(vector: Floats) -> tuple[float, Floats]:
            trial = Radial(self.domain, start.unpack(vector * units), self.shapes)
            deviance, grad_deviance = trial._deviance(columns, y)
            penalty, grad_penalty = _prior(trial.parameters)
            return deviance + penalty, (grad_deviance.pack() + grad_penalty.pack()) * units

        best = minimise_objective(objective, start.pack() / units, ranges[:, :2] / units[:, None])
        return replace(self, parameters=start.unpack(best * units))

    def _deviance(self, columns: Floats, y: Floats) -> tuple[float, Parameters]:
        """Return minus the log likelihood and its gradient, at runs with `Domain.coordinates`."""
        parameters, d = self.parameters, columns.shape[2]
        bent = self._bend_inputs(columns)
        coordinates, ridge_slopes = self._with_ridges(bent)
        smooth, scaled_distances, decay = self.parts(coordinates, coordinates)
        rough, linear = (1 + scaled_distances) * decay, self.linear(coordinates, coordinates)
        deviance, grad_matrix, grad_log_nugget = restricted_deviance(
            smooth + rough + linear, parameters.log_nugget[0], y
        )

        # The chain rule leads back from the matrix to its parts. The derivative of (1 + s) exp(-s)
        # with respect to log s is -s² exp(-s).
        grad_rough_weight = np.vdot(grad_matrix, rough)
        grad_rough_rate = -np.vdot(grad_matrix * decay, scaled_distances**2)
        grad_linear_weight = np.vdot(grad_matrix, linear)
        # Then to the coordinates. Each run is in one row and one column, hence the factor 2.
        pair_weights = grad_matrix * self.steepness(smooth, decay)
        grad_coordinates = 2 * _weighted_differences(pair_weights, coordinates)
        grad_coordinates += 2 * np.exp(parameters.log_parts[2]) * grad_matrix @ coordinates
        # The first d coordinates are the bent inputs times their rates, and the rest are ridges.
        grad_log_factors = (grad_coordinates * coordinates).sum(axis=0)
        grad_sums = grad_coordinates[:, d:] * ridge_slopes
        grad_bent = grad_coordinates[:, :d] * np.exp(parameters.log_rates)
        grad_bent += grad_sums @ parameters.directions
        return deviance, Parameters(
            log_rates=grad_log_factors[:d],
            bends=(grad_bent * columns[1]).sum(axis=0),
            directions=grad_sums.T @ bent,
            offsets=grad_sums.sum(axis=0),
            log_sizes=grad_log_factors[d:],
            log_parts=np.array([grad_rough_weight, grad_rough_rate, grad_linear_weight]),
            log_nugget=np.array([grad_log_nugget]),
        )

    def with_ridge(self, shape: Shape, direction: Floats, offset: float, size: float) -> "Radial":
        """Return a start with one more ridge. A larger nugget gets its search stuck less often."""
        old = self.parameters
        new = old._replace(
            directions=np.vstack([old.directions, direction]),
            offsets=np.append(old.offsets, offset),
            log_sizes=np.append(old.log_sizes, np.log(size)),
            log_nugget=np.maximum(old.log_nugget, -8),
        )
        return Radial(self.domain, new, (*self.shapes, shape))


def _weighted_differences(weights: Floats, coordinates: Floats) -> Floats:
    """Return, for each a, the sum over b of ``weights[a, b] * (point b - point a)``."""
    return weights @ coordinates - weights.sum(axis=1)[:, None] * coordinates


def _prior(parameters: Parameters) -> tuple[float, Parameters]:
    """Return minus the log prior and its gradient. It is normal, but long-tailed for directions."""
    log_rates, bends, directions, offsets, log_sizes, log_parts, log_nugget = parameters
    rate, rate_deviation, bend_deviation, direction_scale = tuned.RADIAL_PRIOR
    rate_scores = (log_rates - np.log(rate / len(bends) ** 0.5)) / rate_deviation
    bend_scores, direction_scores = bends / bend_deviation, directions / direction_scale
    part_means, part_deviations = tuned.PARTS_PRIOR
    part_scores = (log_parts - part_means) / part_deviations
    squares = sum(scores @ scores for scores in (rate_scores, bend_scores, part_scores, log_sizes))
    return (squares + np.log1p(direction_scores**2).sum()) / 2, Parameters(
        log_rates=rate_scores / rate_deviation,
        bends=bend_scores / bend_deviation,
        directions=direction_scores / (1 + direction_scores**2) / direction_scale,
        offsets=0 * offsets,
        log_sizes=log_sizes,
        log_parts=part_scores / part_deviations,
        log_nugget=0 * log_nugget,
    )


def tune_radial(domain: Domain, points: Floats, y: Floats) -> Radial:
    """Return the tuned kernel without any ridge."""
    d = len(domain.input_of_coordinate)
    start = Parameters(
        log_rates=np.full(d, np.log(0.7 / d**0.5)),
        bends=np.zeros(d),
        directions=np.zeros((0, d)),
        offsets=np.zeros(0),
        log_sizes=np.zeros(0),
        log_parts=np.array([-2, 0.5, 0]),
        log_nugget=np.array([-5.0]),
    )
    return Radial(domain, start).retune(points, y)


def add_direction(kernel: Radial, points: Floats, y: Floats) -> Radial:
    """Return the kernel tuned with one more straight ridge.

    It starts along the leading eigenvector of the sum of g gᵀ over the prediction's gradients g at
    the runs, which is the first direction of the active subspace.
    """
    process, parameters = Process(kernel, points, y), kernel.parameters
    d = len(parameters.bends)
    smooth, _, decay = kernel.parts(process.runs, process.runs)
    steepness, coordinates = kernel.steepness(smooth, decay), process.runs[:, :d]
    linear_slopes = np.exp(parameters.log_parts[2]) * coordinates.T
    gradients = np.vstack(
        [
            _weighted_differences(steepness * alpha, coordinates) + linear_slopes @ alpha
            for alpha in process.alpha.T
        ]
    )
    # They become gradients in the bent inputs, at right angles to the ridges so far.
    gradients *= np.exp(parameters.log_rates)
    gradients -= gradients @ np.linalg.pinv(parameters.directions) @ parameters.directions
    direction = np.linalg.eigh(gradients.T @ gradients)[1][:, -1]
    start = kernel.with_ridge(straight, 0.7 * direction, offset=0, size=1)
    # The inputs' rates start lower, so that the ridge takes over from them.
    log_rates = np.minimum(parameters.log_rates, -np.log(d) / 2) - 1
    start.parameters = start.parameters._replace(log_rates=log_rates)
    return start.retune(points, y)


def add_break(kernel: Radial, points: Floats, y: Floats) -> Radial:
    """Return the kernel tuned with one more kink or step.

    Both shapes are tried at many cuts across each input and each ridge, and the search starts from
    the one that explains the most.
    """
    process, directions = Process(kernel, points, y), kernel.parameters.directions
    bent = kernel._bend_inputs(kernel.domain.coordinates(points))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True) + 1e-100
    directions = np.vstack([np.eye(bent.shape[1]), directions / lengths])
    sums = bent @ directions.T
    cuts = np.quantile(sums, np.linspace(0.04, 0.96, 47), axis=0)
    shapes = (kink, step)
    candidates = np.stack([shape(sums[:, None] - cuts)[0] for shape in shapes], axis=1)
    gains = process.term_gains(candidates.reshape(len(y), -1)).reshape(candidates.shape[1:])
    shape, cut, k = np.unravel_index(gains.argmax(), gains.shape)
    return kernel.with_ridge(shapes[shape], directions[k], -cuts[cut, k], 0.4).retune(points, y)
