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
from ._basis import FREQUENCIES, Basis
from ._domain import Domain
from ._likelihood import NUGGET_BOUNDS, minimise_objective, restricted_deviance
from ._process import Kernel, Process, cache_blocks, totals_at_swaps

# The logarithms of each input's parameters, in rows: the two amplitudes, the two lengths in
# standard deviations, the smoothness, and the weight of the straight line on the other scale.
_BOUNDS = [(-25, 8), (-25, 5), (-3.5, 4.5), (-3.5, 4.5), (-0.7, 4), (-15, 15)]
_FIRST_LOG_NUGGET = -6
# Walsh functions in Paley's order, a column each. There are more than any basis has functions.
_WALSH = hadamard(128)[[int(f"{cell:07b}"[::-1], 2) for cell in range(128)]]


class Embedded(NamedTuple):
    #: By input, point and function.
    features: Floats
    #: For each input of the product, a row for each point. Their inner products are ``1 + p_j``.
    factors: list[Floats]


class Anova(Kernel):
    """In some `inputs` of the domain, with `parameters` as `_NegativeLogPosterior` takes them.

    Attributes
    ----------
    additive, product
        For each input, the matrix that gives its kernel as ``features @ matrix @ features.T``.
    roots
        By the place of the input, a square root of `product`, without the parts that the nugget
        swamps. Inputs that take part in no interaction have none.
    """

    def __init__(self, domain: Domain, inputs: Sequence[int], parameters: Floats) -> None:
        self.domain, self.inputs, self.parameters = domain, list(inputs), parameters
        self.bases, self.nugget = [domain.bases[j] for j in inputs], np.exp(parameters[-1])
        logs = parameters[:-1].reshape(len(_BOUNDS), -1)
        self.additive, self.product = _Spectra(self.bases).matrices(logs)[0]
        self.product_roots: dict[int, Floats] = {}
        for place, (values, vectors) in enumerate(zip(*np.linalg.eigh(self.product), strict=True)):
            if (is_resolved := values > 1e-3 * self.nugget).any():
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
        """The product's part of `between`."""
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
        """The coefficients of the sum's part of `weighted_sum`, by input, function and output."""
        return self.additive @ (runs.features.transpose(0, 2, 1) @ alpha)

    def weighted_sum(self, embedded: Embedded, runs: Embedded, alpha: Floats) -> Floats:
        sums = (embedded.features @ self._additive_coefficients(runs, alpha)).sum(axis=0)
        for rows in cache_blocks(len(sums), len(alpha)):
            part = Embedded(embedded.features[:, rows], [f[rows] for f in embedded.factors])
            sums[rows] += self.products(part, runs) @ alpha
        return np.asarray(sums)

    def effects(self, runs: Embedded, alpha: Floats) -> Floats:
        """As `_additive_coefficients`, for the main effects, to which the product adds its own."""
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
        """As `Model.interactions`."""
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
        """A swap changes one term of the sum and one factor of the product, so all are cheap."""
        membership = membership[:, self.inputs]
        sums = totals_at_swaps(
            np.array([side.features @ coefficients for side in sides]), membership
        )
        swap_of_factor = membership.argmax(axis=0)[list(self.product_roots)] + 1
        point_factors = list(map(np.array, zip(*(side.factors for side in sides), strict=True)))
        for rows in cache_blocks(sums.shape[2], 2 * len(alpha)):
            products = np.ones((*sums[:, 0, rows].shape[:2], len(alpha)))
            factor_of_swap: dict[int, Floats] = {}
            for swap, point_factor, run_factor in zip(
                swap_of_factor, point_factors, runs.factors, strict=True
            ):
                products *= (factor := point_factor[:, rows] @ run_factor.T)
                factor_of_swap[swap] = (
                    factor * factor_of_swap[swap] if swap in factor_of_swap else factor
                )
            unswapped = products @ alpha
            sums[:, :, rows] += unswapped[:, None]
            for swap, factor in factor_of_swap.items():
                sums[:, swap, rows] += (products * (factor[::-1] / factor)) @ alpha - unswapped
        return sums

    @cached_property
    def _walsh_features(self) -> Floats:
        """For each input, bounded features on equal cells of ``z``, with its features' covariance.

        A prediction is linear in each input's features, so these leave its ANOVA decomposition as
        it is. But they have no tails for points to miss, and Sobol' points integrate products of
        the first Walsh functions exactly. So those functions go to the largest interactions.
        """
        tables = []
        for basis, matrix in zip(self.bases, self.product, strict=True):
            weighted = np.sqrt(basis.nodes.weights)[:, None] * basis.at_nodes
            root = np.asarray(np.linalg.qr(weighted, mode="r"))
            largest_first = np.linalg.eigh(root @ matrix @ root.T)[1].T[::-1]
            tables.append(_WALSH[:, 1 : 1 + len(root)] @ largest_first @ root)
        return np.array(tables)

    def retune(self, points: Floats, y: Floats) -> "Anova":
        return _tune_from(self.parameters, self.domain, self.inputs, points, y)


def tune_anova_once(domain: Domain, points: Floats, y: Floats, inputs: Sequence[int] = ()) -> Anova:
    """Tuned from scratch, by default in all inputs."""
    inputs = inputs or range(len(domain.bases))
    start = _prior_means(len(inputs))
    start[1] -= 2  # a search that starts with weak interactions is less often stuck
    return _tune_from(np.append(start, _FIRST_LOG_NUGGET), domain, inputs, points, y)


def tune_anova(domain: Domain, points: Floats, y: Floats) -> Anova:
    """Tuned from scratch in all inputs for standardised `y`, as the better of two searches.

    Among many inputs, the first search often switches a true interaction off, and fits it by chance
    effects of the others. The second starts with both amplitudes of each input at its share of
    the first kernel. With few inputs, many runs or a close first fit, it seldom gains.
    """
    first = tune_anova_once(domain, points, y)
    d = len(first.inputs)
    if d < tuned.MANY_INPUTS or len(y) >= tuned.MOST_TUNED_RUNS:
        return first
    left_out, _ = Process(first, points, y).leave_out(np.arange(len(y)))
    if np.std(left_out - y) < tuned.ERROR_FOR_SECOND_SEARCH:
        return first
    log_amplitudes = np.logaddexp(*first.parameters[: 2 * d].reshape(2, d))
    start = _prior_means(d)
    start[:2] = log_softmax(log_amplitudes).clip(_BOUNDS[0][0])
    second = _tune_from(np.append(start, _FIRST_LOG_NUGGET), domain, first.inputs, points, y)
    posterior = _NegativeLogPosterior(first.bases, domain.features(points, first.inputs), y)
    return min(first, second, key=lambda kernel: posterior(kernel.parameters)[0])


def _tune_from(
    start: Floats, domain: Domain, inputs: Sequence[int], points: Floats, y: Floats
) -> Anova:
    posterior = _NegativeLogPosterior(
        [domain.bases[j] for j in inputs], domain.features(points, inputs), y
    )
    bounds = [*np.repeat(_BOUNDS, len(inputs), axis=0), NUGGET_BOUNDS]
    return Anova(domain, inputs, minimise_objective(posterior, start, bounds))


def _prior_means(d: int) -> Floats:
    """In the layout of `_BOUNDS`. The inputs share a variance of one."""
    means = np.repeat(np.array(tuned.ANOVA_PRIOR[0], dtype=np.float64)[:, None], d, axis=1)
    means[:2] -= np.log(d)
    return means


class _NegativeLogPosterior:
    """Minus the log posterior of the parameters, and its gradient.

    The parameters are the rows of `_BOUNDS`, with an entry for each input, and then the logarithm
    of the nugget.
    """

    def __init__(self, bases: Sequence[Basis], features: Floats, y: Floats) -> None:
        d, n, _ = features.shape
        self._spectra, self._y, self._prior_means = _Spectra(bases), y, _prior_means(d)
        self._features = np.ascontiguousarray(features)
        self._transposed = np.ascontiguousarray(features.transpose(0, 2, 1))
        self._side_by_side, self._factors = np.hstack(list(features)), np.empty((d, n, n))

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        (d, n, size), factors = self._features.shape, self._factors
        logs = parameters[:-1].reshape(-1, d)
        (additive, product), chain_rule = self._spectra.matrices(logs)

        # The kernel matrix: sum(a_j) + prod(1 + p_j). One input at a time stays in the cache.
        products = np.ones((n, n))
        for factor, left, right in zip(
            factors, self._features @ product, self._transposed, strict=True
        ):
            np.matmul(left, right, out=factor)
            factor += 1
            products *= factor
        matrix = self._side_by_side @ (additive @ self._transposed).reshape(-1, n)
        matrix += products
        deviance = restricted_deviance(matrix, parameters[-1], self._y)

        # The derivative of the matrix by a_j is one, and by p_j the product of the other factors.
        grad_additive = (
            (deviance.grad_matrix @ self._side_by_side).reshape(n, d, size).swapaxes(0, 1)
        )
        products *= deviance.grad_matrix
        if not products.all():
            factors[factors == 0] = 1
        grad_product = [
            (products / factor) @ x for factor, x in zip(factors, self._features, strict=True)
        ]
        gradient = chain_rule(self._transposed @ np.array([grad_additive, grad_product]))

        penalty, grad_prior = self._prior(logs)
        return deviance.value + penalty, np.append(gradient + grad_prior, deviance.grad_log_nugget)

    def _prior(self, logs: Floats) -> tuple[float, Floats]:
        """Normal. The inputs tend to be equally smooth, so only their mean has a wide prior."""
        offsets, deviations = logs - self._prior_means, np.array(tuned.ANOVA_PRIOR[1])
        gradient = offsets / deviations[:, None] ** 2
        common = offsets[4].mean()
        gradient[4] = (offsets[4] - common) / tuned.ANOVA_PRIOR[2] ** 2
        gradient[4] += common / deviations[4] ** 2 / logs.shape[1]
        return float((offsets * gradient).sum() / 2), gradient


class _Spectra:
    """The weights of each input's waves: Matérn's spectral density, scaled to the amplitude."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self._waves = np.array([basis.waves for basis in bases])
        self._transposed = np.ascontiguousarray(self._waves.transpose(0, 2, 1))
        self._squares = np.array([basis.frequencies for basis in bases]) ** 2
        self._log_widths = np.log([basis.widths for basis in bases])
        variances = np.array([basis.variances for basis in bases])
        self._variances = variances[:, :FREQUENCIES] + variances[:, FREQUENCIES:-1]
        self._has_line = variances[:, -1]

    def matrices(self, logs: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Both matrices of each input, and what turns a gradient by those into one by `logs`."""
        amplitudes, smoothness = np.exp(logs[:2]), np.exp(logs[4])[:, None]
        line = np.exp(logs[5]) * self._has_line
        # Rasmussen and Williams (4.15): the density is (1 + scaled) ** -(smoothness + 1/2).
        scaled = np.exp(2 * logs[2:4, :, None]) * self._squares / (2 * smoothness)
        log_base = np.log1p(scaled)
        log_density = self._log_widths - (smoothness + 0.5) * log_base
        density = np.exp(log_density - log_density.max(axis=2, keepdims=True))
        density /= (density * self._variances).sum(axis=2, keepdims=True)
        wave_weights = density * (amplitudes / (1 + line))[..., None]
        line_weights = amplitudes * line / (1 + line)
        weights = np.concatenate([wave_weights, wave_weights, line_weights[..., None]], axis=2)

        def chain_rule(grad_matrices: Floats) -> Floats:
            grad_weights = np.einsum("kjfw,jfw->kjw", grad_matrices @ self._waves, self._waves)
            grad_waves = (
                grad_weights[..., :FREQUENCIES] + grad_weights[..., FREQUENCIES:-1]
            ) * wave_weights
            grad_line, total = grad_weights[..., -1] * line_weights, grad_waves.sum(axis=2)
            grad_waves -= (
                total[..., None] * density * self._variances
            )  # as the variance stays fixed
            slope = (smoothness + 0.5) * scaled / (1 + scaled)
            return np.vstack(
                [
                    total + grad_line,
                    -2 * (grad_waves * slope).sum(axis=2),
                    (grad_waves * (slope - smoothness * log_base)).sum(axis=(0, 2)),
                    ((grad_line - total * line) / (1 + line)).sum(axis=0),
                ]
            )

        return (self._waves * weights[:, :, None]) @ self._transposed, chain_rule
