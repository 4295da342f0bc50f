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
from ._likelihood import NUGGET_BOUNDS, minimise_objective, restricted_deviance
from ._process import Kernel, Process, swap_groups

#: From the weighted sums of the inputs to a ridge's values, and their derivatives.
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
    #: Of each input.
    log_rates: Floats
    bends: Floats
    #: Of each ridge, which is ``size * shape(direction @ bent_inputs + offset)``.
    directions: Floats
    offsets: Floats
    log_sizes: Floats
    #: The logarithms of the rough part's weight and rate, and of the linear part's weight.
    log_parts: Floats
    log_nugget: Floats

    def pack(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in self])

    def unpack(self, vector: Floats) -> "Parameters":
        """`vector` in the shapes of these parameters."""
        parts, start = [], 0
        for part in self:
            parts.append(vector[start : start + part.size].reshape(part.shape))
            start += part.size
        return Parameters(*parts)

    def fill(self, *values: float) -> Floats:
        """A packed vector with one of `values` for each kind of parameter."""
        return np.repeat(values, [part.size for part in self])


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
        """Each side's inputs are bent once, and swapped after that."""
        bent = np.array([self._bend_inputs(self.domain.coordinates(side)) for side in pairs])
        swapped = swap_groups(bent, membership[:, self.domain.input_of_coordinate])
        return self._with_ridges(swapped.reshape(-1, bent.shape[2]))[0]

    def _bend_inputs(self, columns: Floats) -> Floats:
        return columns[0] + self.parameters.bends * columns[1]

    def _with_ridges(self, bent: Floats) -> tuple[Floats, Floats]:
        """The coordinates, and each ridge's derivative by its weighted sum."""
        log_rates, _, directions, offsets, log_sizes, *_ = self.parameters
        ridges, slopes = np.empty((2, len(bent), len(self.shapes)))
        for k, shape in enumerate(self.shapes):
            ridges[:, k], slopes[:, k] = shape(bent @ directions[k] + offsets[k])
        sizes = np.exp(log_sizes)
        return np.hstack([bent * np.exp(log_rates), ridges * sizes]), slopes * sizes

    def parts(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """The smooth part, and the rough part as ``(1 + scaled_distances) * decay``."""
        squares = first @ (-2 * second.T)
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

    def linear(self, first: Floats, second: Floats) -> Floats:
        return np.exp(self.parameters.log_parts[2]) * first @ second.T

    def diagonal(self, embedded: Floats) -> Floats:
        rough, _, linear = np.exp(self.parameters.log_parts)
        return 1 + rough + linear * (embedded**2).sum(axis=1)

    def retune(self, points: Floats, y: Floats) -> "Radial":
        start, columns = self.parameters, self.domain.coordinates(points)
        # The search works best where a unit step of any parameter matters about equally.
        units = start.fill(1, 0.1, 0.1, 0.1, 1, 1, 1)
        lowest = start.fill(-14, -2, -10, -10, -8, -30, NUGGET_BOUNDS[0]) / units
        highest = start.fill(3, 2, 10, 10, 4, 6, NUGGET_BOUNDS[1]) / units

        def objective(vector: Floats) -> tuple[float, Floats]:
            trial = Radial(self.domain, start.unpack(vector * units), self.shapes)
            deviance, grad_deviance = trial._deviance(columns, y)
            penalty, grad_penalty = _prior(trial.parameters)
            return deviance + penalty, (grad_deviance.pack() + grad_penalty.pack()) * units

        best = minimise_objective(objective, start.pack() / units, np.c_[lowest, highest])
        return replace(self, parameters=start.unpack(best * units))

    def _deviance(self, columns: Floats, y: Floats) -> tuple[float, Parameters]:
        """Minus the log likelihood, and its gradient by the chain rule."""
        parameters, d = self.parameters, columns.shape[2]
        coordinates, ridge_slopes = self._with_ridges(bent := self._bend_inputs(columns))
        smooth, scaled_distances, decay = self.parts(coordinates, coordinates)
        rough, linear = (1 + scaled_distances) * decay, self.linear(coordinates, coordinates)
        deviance = restricted_deviance(smooth + rough + linear, parameters.log_nugget[0], y)

        grad_log_weight = np.vdot(deviance.grad_matrix, rough)
        grad_log_rate = -np.vdot(deviance.grad_matrix * decay, scaled_distances**2)
        # The derivative of k(a, b) by a is steepness * (b - a), and each point is in two entries.
        steepness = deviance.grad_matrix * (smooth + np.exp(2 * parameters.log_parts[1]) * decay)
        grad_coordinates = 2 * _weighted_differences(steepness, coordinates)
        grad_coordinates += 2 * np.exp(parameters.log_parts[2]) * deviance.grad_matrix @ coordinates
        grad_log_factors = (grad_coordinates * coordinates).sum(axis=0)
        grad_sums = grad_coordinates[:, d:] * ridge_slopes
        grad_bent = grad_coordinates[:, :d] * np.exp(parameters.log_rates)
        grad_bent += grad_sums @ parameters.directions
        return deviance.value, Parameters(
            log_rates=grad_log_factors[:d],
            bends=(grad_bent * columns[1]).sum(axis=0),
            directions=grad_sums.T @ bent,
            offsets=grad_sums.sum(axis=0),
            log_sizes=grad_log_factors[d:],
            log_parts=np.array(
                [grad_log_weight, grad_log_rate, np.vdot(deviance.grad_matrix, linear)]
            ),
            log_nugget=np.array([deviance.grad_log_nugget]),
        )

    def with_ridge(self, shape: Shape, direction: Floats, offset: float, size: float) -> "Radial":
        """A start for the next search, with a larger nugget, from which it is less often stuck."""
        old = self.parameters
        new = old._replace(
            directions=np.vstack([old.directions, direction]),
            offsets=np.append(old.offsets, offset),
            log_sizes=np.append(old.log_sizes, np.log(size)),
            log_nugget=np.maximum(old.log_nugget, -8),
        )
        return Radial(self.domain, new, (*self.shapes, shape))


def _weighted_differences(weights: Floats, coordinates: Floats) -> Floats:
    """For each point a, the sum over b of ``weights[a, b] * (coordinates[b] - coordinates[a])``."""
    return weights @ coordinates - weights.sum(axis=1)[:, None] * coordinates


def _prior(parameters: Parameters) -> tuple[float, Parameters]:
    """Minus the log prior, and its gradient. It is normal, but for the directions' long tails."""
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
    """Tuned without any ridge."""
    d, none = len(domain.input_of_coordinate), np.zeros(0)
    log_rates, log_parts = np.full(d, np.log(0.7 / d**0.5)), np.array([-2, 0.5, 0])
    start = Parameters(log_rates, np.zeros(d), np.zeros((0, d)), none, none, log_parts, np.r_[-5.0])
    return Radial(domain, start).retune(points, y)


def add_direction(kernel: Radial, points: Floats, y: Floats) -> Radial:
    """Add a straight ridge, starting from the direction of the fit's largest gradients."""
    process, parameters = Process(kernel, points, y), kernel.parameters
    coordinates, d = process.runs, len(parameters.bends)
    smooth, _, decay = kernel.parts(coordinates, coordinates)
    steepness = smooth + np.exp(2 * parameters.log_parts[1]) * decay
    slope = np.exp(parameters.log_parts[2]) * coordinates[:, :d].T
    gradients = np.vstack(
        [
            _weighted_differences(steepness * a, coordinates[:, :d]) + slope @ a
            for a in process.alpha.T
        ]
    )
    gradients *= np.exp(parameters.log_rates)
    gradients -= gradients @ np.linalg.pinv(parameters.directions) @ parameters.directions
    direction = np.linalg.eigh(gradients.T @ gradients)[1][:, -1]
    start = kernel.with_ridge(straight, 0.7 * direction, 0, 1)
    # The inputs' rates start lower, so that the ridge takes over from them.
    log_rates = np.minimum(parameters.log_rates, -np.log(d) / 2) - 1
    start.parameters = start.parameters._replace(log_rates=log_rates)
    return start.retune(points, y)


def add_break(kernel: Radial, points: Floats, y: Floats) -> Radial:
    """Add a kink or a step, starting across the input or the ridge where it explains the most."""
    process, directions = Process(kernel, points, y), kernel.parameters.directions
    bent = kernel._bend_inputs(kernel.domain.coordinates(points))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True) + 1e-100
    directions = np.vstack([np.eye(bent.shape[1]), directions / lengths])
    sums = bent @ directions.T
    cuts = np.quantile(sums, np.linspace(0.04, 0.96, 47), axis=0)
    shapes = (kink, step)
    candidates = np.stack([shape(sums[:, None] - cuts)[0] for shape in shapes], axis=1)
    term_gains = process.term_gains(candidates.reshape(len(y), -1)).reshape(candidates.shape[1:])
    shape, cut, k = np.unravel_index(term_gains.argmax(), term_gains.shape)
    return kernel.with_ridge(shapes[shape], directions[k], -cuts[cut, k], 0.4).retune(points, y)
