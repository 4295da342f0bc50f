"""The ANOVA kernel: a sum of main effects, and a product that holds their interactions.

The kernel is ``sum(a_j) + prod(1 + p_j)``, where ``a_j`` and ``p_j`` are Matérn kernels in input j,
centred under its distribution. The product is that of Durrande, Ginsbourger, Roustant and Carraro
(arXiv 1106.3571). The sum lets an input have a large main effect and yet take part in no
interaction. Each input has its own amplitudes, lengths and smoothness, so rough and nearly
polynomial effects are members of one family.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import log_softmax

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from ._domain import FREQUENCIES, Basis, Domain
from ._process import (
    NUGGET_BOUNDS,
    Constant,
    Kernel,
    Process,
    cache_blocks,
    minimise_objective,
    restricted_deviance,
    totals_at_swaps,
)

# The logarithms of the parameters form a table with a column for each input. Its rows are the
# variances of a_j and p_j, their lengths in standard deviations of the input, their common
# smoothness, and the weight of the straight line on the other scale of `Waves`. A search takes the
# flattened table, followed by the log nugget.
_AMPLITUDES, _LENGTHS, _SMOOTHNESS, _LINE = slice(0, 2), slice(2, 4), 4, 5
# The bounds of each row, the start of the nugget, and the part of the nugget below which an
# eigenvalue of p_j is dropped. They were set once, and not tuned.
_BOUNDS = [(-25, 8), (-25, 5), (-3.5, 4.5), (-3.5, 4.5), (-0.7, 4), (-15, 15)]
_FIRST_LOG_NUGGET, _NEGLIGIBLE_EIGENVALUE = -6, 1e-3
_COSINES, _SINES = slice(FREQUENCIES), slice(FREQUENCIES, -1)  # among the columns of `Basis.waves`
# Walsh functions in Paley's order, a column each. There are more than any basis has functions.
_WALSH = hadamard(128)[[int(f"{cell:07b}"[::-1], 2) for cell in range(128)]]


class Embedded(NamedTuple):
    #: The values of the bases, by input, point and function.
    features: Floats
    #: For each input of the product, a row for each point. Their inner products are ``1 + p_j``.
    factors: list[Floats]


class Anova(Kernel):
    """The ANOVA kernel in some `inputs` of the domain.

    Attributes
    ----------
    additive, product
        For each input, the matrix that gives a_j or p_j as ``features @ matrix @ features.T``.
    product_roots
        Square roots of `product` without its negligible eigenvalues, by position in `inputs`.
        Inputs that take part in no interaction have none.
    """

    def __init__(self, domain: Domain, inputs: Sequence[int], parameters: Floats) -> None:
        self.domain, self.inputs, self.parameters = domain, list(inputs), parameters
        self.bases, self.nugget = [domain.bases[j] for j in inputs], np.exp(parameters[-1])
        logs = parameters[:-1].reshape(len(_BOUNDS), -1)
        self.additive, self.product = _Spectra(self.bases).matrices(logs)[0]
        self.product_roots: dict[int, Floats] = {}
        for place, (values, vectors) in enumerate(zip(*np.linalg.eigh(self.product), strict=True)):
            if (is_resolved := values > _NEGLIGIBLE_EIGENVALUE * self.nugget).any():
                self.product_roots[place] = vectors[:, is_resolved] * np.sqrt(values[is_resolved])

    def embed(self, points: Floats) -> Embedded:
        return self.from_features(self.domain.features(points, self.inputs))

    def from_features(self, features: Floats) -> Embedded:
        ones = np.ones((features.shape[1], 1))
        factors = [
            np.hstack([features[place] @ root, ones]) for place, root in self.product_roots.items()
        ]
        return Embedded(features, factors)

    def products(self, first: Embedded, second: Embedded) -> Floats:
        """Return the matrix of ``prod(1 + p_j)`` between two sets of points."""
        matrix = np.ones((first.features.shape[1], second.features.shape[1]))
        for left, right in zip(first.factors, second.factors, strict=True):
            matrix *= left @ right.T
        return matrix

    def between(self, first: Embedded, second: Embedded) -> Floats:
        sums = np.hstack(list(first.features)) @ np.hstack(list(second.features @ self.additive)).T
        return sums + self.products(first, second)

    def diagonal(self, embedded: Embedded) -> Floats:
        sums = ((embedded.features @ self.additive) * embedded.features).sum(axis=(0, 2))
        return sums + np.prod([(factor**2).sum(axis=1) for factor in embedded.factors], axis=0)

    def _additive_coefficients(self, runs: Embedded, alpha: Floats) -> Floats:
        """Return the coefficients of the sum's part of `weighted_sum`, laid out as in `effects`."""
        return self.additive @ (runs.features.transpose(0, 2, 1) @ alpha)

    def weighted_sum(self, embedded: Embedded, runs: Embedded, alpha: Floats) -> Floats:
        sums = (embedded.features @ self._additive_coefficients(runs, alpha)).sum(axis=0)
        for rows in cache_blocks(len(sums), len(alpha)):
            factors = [factor[rows] for factor in embedded.factors]
            sums[rows] += self.products(Embedded(embedded.features[:, rows], factors), runs) @ alpha
        return sums

    def effects(self, runs: Embedded, alpha: Floats) -> Floats:
        """Return the coefficients of the prediction's main effects, by input, function and output.

        Every p_j has mean zero, so integrating the product over all inputs but j leaves 1 + p_j.
        """
        effects = self._additive_coefficients(runs, alpha)
        for place, root in self.product_roots.items():
            effects[place] += root @ (root.T @ (runs.features[place].T @ alpha))
        return effects

    def sums_at_swaps(
        self, pairs: Floats, membership: Flags, runs: Embedded, alpha: Floats
    ) -> Floats:
        sides, coefficients = list(map(self.embed, pairs)), self._additive_coefficients(runs, alpha)
        return self._sums_at_swaps(sides, membership, runs, alpha, coefficients)

    def interactions(self, z: Floats, membership: Flags, runs: Embedded, alpha: Floats) -> Floats:
        """Return `Model.interactions`: the prediction less its main effects, on Walsh features."""
        cells = (z[..., self.inputs] * len(_WALSH)).astype(np.intp).transpose(0, 2, 1)
        features = self._walsh_features[np.arange(len(self.inputs))[:, None], cells]
        coefficients = self._additive_coefficients(runs, alpha) - self.effects(runs, alpha)
        sides = list(map(self.from_features, features))
        return self._sums_at_swaps(sides, membership, runs, alpha, coefficients)

    def _sums_at_swaps(
        self,
        sides: list[Embedded],
        membership: Flags,
        runs: Embedded,
        alpha: Floats,
        coefficients: Floats,
    ) -> Floats:
        """Return `sums_at_swaps` from the pairs' two `sides`, without embedding any swapped point.

        The sum's part has these `coefficients`. In the product, a swap replaces one group's factor
        by that of the other side, which takes one division and one multiplication.
        Each input must be in exactly one group.
        """
        membership = membership[:, self.inputs]
        additive_terms = np.array([side.features @ coefficients for side in sides])
        sums = totals_at_swaps(additive_terms, membership)
        swap_of_input = membership.argmax(axis=0)[list(self.product_roots)] + 1
        pair_factors = list(map(np.array, zip(sides[0].factors, sides[1].factors, strict=True)))
        for rows in cache_blocks(sums.shape[2], 2 * len(alpha)):
            # The product, and each group's factor in it, are by side, pair and run.
            products = np.ones((*sums[:, 0, rows].shape[:2], len(alpha)))
            group_factors: dict[int, Floats] = {}
            for j, swap in enumerate(swap_of_input):
                factor = pair_factors[j][:, rows] @ runs.factors[j].T
                products *= factor
                if swap in group_factors:
                    factor *= group_factors[swap]
                group_factors[swap] = factor
            unswapped = products @ alpha
            sums[:, :, rows] += unswapped[:, None]
            for swap, factor in group_factors.items():
                sums[:, swap, rows] += (products * (factor[::-1] / factor)) @ alpha - unswapped
        return sums

    @cached_property
    def _walsh_features(self) -> Floats:
        """Step functions of ``z`` with the covariance of the features, by input, cell and function.

        A prediction is linear in each input's features, so these leave its ANOVA variances as they
        are. But they have no tails for points to miss, and Sobol' points integrate products of the
        first Walsh functions exactly. So those functions go to the largest eigenvalues of p_j.
        """
        tables = []
        for basis, matrix in zip(self.bases, self.product, strict=True):
            weighted = np.sqrt(basis.nodes.weights)[:, None] * basis.at_nodes
            root = np.asarray(np.linalg.qr(weighted, mode="r"))  # of the features' covariance
            largest_first = np.linalg.eigh(root @ matrix @ root.T)[1].T[::-1]
            tables.append(_WALSH[:, 1 : 1 + len(root)] @ largest_first @ root)
        return np.array(tables)

    def retune(self, points: Floats, y: Floats) -> "Anova":
        objective = _NegativeLogPosterior(self.bases, self.domain.features(points, self.inputs), y)
        bounds = [*np.repeat(_BOUNDS, len(self.inputs), axis=0), NUGGET_BOUNDS]
        best = minimise_objective(objective, self.parameters, bounds)
        return Anova(self.domain, self.inputs, best)


def tune_anova_once(domain: Domain, points: Floats, y: Floats, inputs: Sequence[int] = ()) -> Anova:
    """Return the kernel from one search that starts afresh, by default in all inputs."""
    inputs = inputs or range(len(domain.bases))
    start = _prior_means(len(inputs))
    start[1] -= 2  # starting with weak interactions, it is less often stuck; the 2 was not tuned
    return Anova(domain, inputs, np.append(start, _FIRST_LOG_NUGGET)).retune(points, y)


def tune_anova(domain: Domain, points: Floats, y: Floats) -> Anova:
    """Return the better kernel of up to two searches in all inputs, for standardised `y`.

    Among many inputs, the first search often switches a true interaction off, and fits it by chance
    effects of the others. The second starts with both amplitudes of each input at its share of
    the first kernel. With few inputs, many runs or a close first fit, it seldom gains.
    """
    first = tune_anova_once(domain, points, y)
    d = len(first.inputs)
    if d < tuned.MANY_INPUTS or len(y) >= tuned.MAX_TUNED_RUNS:
        return first
    left_out, _ = Process(first, points, y).leave_out(np.arange(len(y)))
    if np.std(left_out - y) < tuned.ERROR_FOR_SECOND_SEARCH:
        return first
    log_amplitudes = np.logaddexp(*first.parameters[: 2 * d].reshape(2, d))
    start = _prior_means(d)
    start[_AMPLITUDES] = log_softmax(log_amplitudes).clip(_BOUNDS[0][0])
    second = Anova(domain, first.inputs, np.append(start, _FIRST_LOG_NUGGET)).retune(points, y)
    posterior = _NegativeLogPosterior(first.bases, domain.features(points, first.inputs), y)
    return min(first, second, key=lambda kernel: posterior(kernel.parameters)[0])


def _prior_means(d: int) -> Floats:
    """Return the prior means of the table of logarithms. The `d` inputs share a variance of one."""
    means = np.repeat(np.array(tuned.ANOVA_PRIOR_MEANS, dtype=np.float64)[:, None], d, axis=1)
    means[_AMPLITUDES] -= np.log(d)
    return means


class _NegativeLogPosterior:
    """The objective of the search. A call returns its value and its gradient."""

    def __init__(self, bases: Sequence[Basis], features: Floats, y: Floats) -> None:
        d, n, _ = features.shape
        self._spectra, self._y, self._prior_means = _Spectra(bases), y, _prior_means(d)
        # The features F_j are kept in three layouts, and the factors' memory is reused, for speed.
        self._features = np.ascontiguousarray(features)
        self._transposed = np.ascontiguousarray(features.transpose(0, 2, 1))
        self._side_by_side, self._factors = np.hstack(list(features)), np.empty((d, n, n))

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        d, n, size = self._features.shape
        logs = parameters[:-1].reshape(-1, d)
        (additive, product), chain_rule = self._spectra.matrices(logs)

        # K = sum(a_j) + prod(1 + p_j), with a_j = F_j additive[j] F_jᵀ, and likewise p_j.
        factors, products = self._factors, np.ones((n, n))
        for j, weighted_features in enumerate(self._features @ product):
            np.matmul(weighted_features, self._transposed[j], out=factors[j])
            factors[j] += 1
            products *= factors[j]
        matrix = self._side_by_side @ (additive @ self._transposed).reshape(-1, n)
        matrix += products
        deviance = restricted_deviance(matrix, parameters[-1], self._y)

        # Let G be the gradient with respect to K. That for additive[j] is then F_jᵀ G F_j. So is
        # that for product[j], once G is multiplied elementwise by all factors but the j-th.
        additive_halves = deviance.grad_matrix @ self._side_by_side
        additive_halves = additive_halves.reshape(n, d, size).swapaxes(0, 1)
        products *= deviance.grad_matrix
        if not products.all():
            factors[factors == 0] = 1  # this avoids 0 / 0
        product_halves = [(products / factors[j]) @ self._features[j] for j in range(d)]
        grad_matrices = self._transposed @ np.array([additive_halves, product_halves])

        penalty, grad_penalty = self._prior(logs)
        gradient = np.append(chain_rule(grad_matrices) + grad_penalty, deviance.grad_log_nugget)
        return deviance.value + penalty, gradient

    def _prior(self, logs: Floats) -> tuple[float, Floats]:
        """Return minus the log density of the normal prior, and its gradient."""
        deviations, smoothness_deviation = (
            tuned.ANOVA_PRIOR_STDS,
            tuned.SMOOTHNESS_STD_BETWEEN_INPUTS,
        )
        offsets = logs - self._prior_means
        gradient = offsets / np.array(deviations)[:, None] ** 2
        # The inputs tend to be equally smooth, so only their mean smoothness has the wide prior.
        mean_offset = offsets[_SMOOTHNESS].mean()
        gradient[_SMOOTHNESS] = (offsets[_SMOOTHNESS] - mean_offset) / smoothness_deviation**2
        gradient[_SMOOTHNESS] += mean_offset / deviations[_SMOOTHNESS] ** 2 / logs.shape[1]
        # The value of a quadratic form is half its argument times its gradient.
        return float((offsets * gradient).sum() / 2), gradient


class _Spectra:
    """Builds each input's Matérn kernels from its waves, weighted by the spectral density."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self._waves = np.array([basis.waves for basis in bases])
        self._transposed = np.ascontiguousarray(self._waves.transpose(0, 2, 1))
        self._squared_frequencies = np.array([basis.frequencies for basis in bases]) ** 2
        self._log_widths = np.log([basis.widths for basis in bases])
        variances = np.array([basis.variances for basis in bases])
        self._variances = variances[:, _COSINES] + variances[:, _SINES]
        self._has_line = variances[:, -1]  # The line's variance is 1, or 0 if there is none.

    def matrices(self, logs: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return `Anova.additive` and `Anova.product` as one array, and their chain rule.

        Each matrix is ``waves @ diag(weights) @ waves.T``. The chain rule turns the matrices'
        gradient into that of `logs`. Arrays are by kernel (a_j or p_j), input and frequency.
        """
        amplitudes, smoothness = np.exp(logs[_AMPLITUDES]), np.exp(logs[_SMOOTHNESS])[:, None]
        line = np.exp(logs[_LINE]) * self._has_line
        # The density is (1 + scaled) ** -(smoothness + 1/2) (R&W 4.15), where scaled is
        # (length * frequency)² / (2 smoothness). It is normalised to give a variance of one.
        scaled = np.exp(2 * logs[_LENGTHS, :, None]) * self._squared_frequencies / (2 * smoothness)
        log_base = np.log1p(scaled)
        # Each wave stands for a band of frequencies, so its density is multiplied by the width.
        log_density = self._log_widths - (smoothness + 0.5) * log_base
        density = np.exp(log_density - log_density.max(axis=2, keepdims=True))
        density /= (density * self._variances).sum(axis=2, keepdims=True)
        # The waves and the line share the amplitude as 1 : line. Cosine and sine weigh the same.
        wave_weights = density * (amplitudes / (1 + line))[..., None]
        line_weights = amplitudes * line / (1 + line)
        weights = np.concatenate([wave_weights, wave_weights, line_weights[..., None]], axis=2)

        def chain_rule(grad_matrices: Floats) -> Floats:
            # The weight of a wave w has the gradient wᵀ G w, and its logarithm weight * wᵀ G w.
            grad_weights = np.einsum("kjfw,jfw->kjw", grad_matrices @ self._waves, self._waves)
            grad_waves = (grad_weights[..., _COSINES] + grad_weights[..., _SINES]) * wave_weights
            grad_line, grad_all_waves = grad_weights[..., -1] * line_weights, grad_waves.sum(axis=2)
            # The normalisation takes from all waves what one of them gains.
            grad_log_density = grad_waves - grad_all_waves[..., None] * density * self._variances
            # This is minus the derivative of the log density with respect to log(scaled).
            slope = (smoothness + 0.5) * scaled / (1 + scaled)
            grad_amplitudes = grad_all_waves + grad_line
            grad_lengths = -2 * (grad_log_density * slope).sum(axis=2)
            grad_smoothness = (grad_log_density * (slope - smoothness * log_base)).sum(axis=(0, 2))
            grad_line_weight = ((grad_line - grad_all_waves * line) / (1 + line)).sum(axis=0)
            return np.vstack([grad_amplitudes, grad_lengths, grad_smoothness, grad_line_weight])

        return (self._waves * weights[:, :, None]) @ self._transposed, chain_rule


def tune_sparse(domain: Domain, points: Floats, y: Floats) -> Kernel:
    """Return an ANOVA kernel in only those inputs whose effect stands out from chance.

    With about as many inputs as runs, a kernel in all of them fits chance patterns. Each round
    selects inputs by what the kernel so far leaves unexplained, and tunes a new one.
    """
    candidates = np.hstack(list(domain.coordinates(points)))
    input_of_column = np.tile(domain.input_of_coordinate, 2)
    kernel: Kernel = Constant()
    selected: set[int] = set()
    for _ in range(4):  # a limit on time; a fourth round seldom adds any
        whitening = Process(kernel, points, y).precision_root
        columns = _forward_selection(whitening @ candidates, whitening @ y)
        if selected.issuperset(input_of_column[columns]):
            break
        selected.update(input_of_column[columns])
        kernel = tune_anova_once(domain, points, y, sorted(selected))
    return kernel


def _forward_selection(columns: Floats, y: Floats) -> list[int]:
    """Return the columns that a forward stepwise regression of `y` selects.

    A column must have a likelihood-ratio statistic of at least 2 log(number of columns), which is
    the risk inflation criterion of Foster and George (1994).
    """
    n, count = columns.shape
    selected: list[int] = []
    while len(selected) < n // 4:  # set once, and not tuned
        explained = ((columns.T @ y) ** 2).sum(axis=1) / ((columns**2).sum(axis=0) + 1e-9)
        best = int(explained.argmax())
        remaining_share = max(1 - explained[best] / ((y**2).sum() + 1e-300), 1e-12)
        if -(n - len(selected) - 1) * np.log(remaining_share) < 2 * np.log(count):
            break
        selected.append(best)
        # Gram-Schmidt takes the new column out of the outputs and out of the other columns.
        axis = columns[:, [best]] / np.linalg.norm(columns[:, best])
        y, columns = y - axis @ (axis.T @ y), columns - axis @ (axis.T @ columns)
    return selected
