"""The models of `Surrogate`: on which runs they are fitted, and which outputs share one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
from .._progress import progress_bar
from ..design import repeated_points
from ._anova import Anova
from ._domain import Domain
from ._model import LARGEST_EXPONENT, Groups, Model, Separable, membership_matrix, spread_of
from ._splits import Sweeps, groupings
from ._stack import RECIPES, LogScale, Stack, TrainingRuns, has_logarithm


class Effort(NamedTuple):
    """Limits on a fit: the kinds of kernel, the runs that condition them, and the stacks."""

    kinds: tuple[str, ...] = tuple(RECIPES)
    most_runs: int = tuned.MAX_CONDITIONED_RUNS
    most_stacks: int = tuned.MAX_STACKS


#: The effort for an error bar that a user did not ask to wait for.
QUICK_EFFORT = Effort(("anova",), tuned.MAX_SELECTION_RUNS)


def fit_stacked_models(
    domain: Domain, x: Values, y: Floats, effort: Effort
) -> "list[StackedModel]":
    """Return models of all outputs `y`, in shape (n, k), but those that no input can explain."""
    varying = np.flatnonzero((y != y[0]).any(axis=0) & bool(domain.bases))
    with progress_bar(None, "Fitting the surrogate", " fits") as advance:
        return [
            StackedModel(domain, x, y, varying[group], effort, advance)
            for group in _group_similar_outputs(y[:, varying], effort.most_stacks)
        ]


class StackedModel(Model):
    """A `Stack` for some `outputs`, whose standard deviations are scaled to its held-out errors."""

    needs_correction = False

    def __init__(
        self,
        domain: Domain,
        x: Values,
        y: Floats,
        outputs: Integers,
        effort: Effort,
        advance: Callable[[int], object],
    ) -> None:
        self.domain, self.outputs, y = domain, outputs, y[:, outputs]
        # Outputs that may be fitted as logarithms must keep their zero.
        self.origin, self.unit = np.where(has_logarithm(y).all(), 0, y[0]), spread_of(y)
        self.y, points = (y - self.origin) / self.unit, domain.encode(x)
        repeats = repeated_points(list(points.T))
        self.groupings = groupings(domain, points, repeats)
        self.folds, self._sweeps = np.zeros(len(y), dtype=np.int64), Sweeps(domain, points)
        self.undrawn_probability = domain.undrawn_probability(list(x.T))
        self.has_untested_pairs = bool(self._sweeps)

        # An exact copy of a run tells nothing, but would pass for proof that there is no noise.
        originals = np.arange(len(y))
        if repeats is not None:
            firsts = np.unique(repeats, return_index=True)[1][repeats]
            originals = np.where((y == y[firsts]).all(axis=1), firsts, originals)
        distinct = np.random.default_rng(0).permutation(np.unique(originals))
        rows, spare_rows = np.split(distinct, [effort.most_runs])
        labels = [labels[rows] for labels in self.groupings]
        runs = TrainingRuns(domain, points[rows], self.y[rows], labels)
        self.stack = Stack(runs, effort.kinds, advance)

        held_out = np.empty((2, *y.shape))
        held_out[:, rows] = self.stack.held_out, self.stack.held_out_std
        held_out[:, spare_rows] = self.stack.predict(points[spare_rows], return_std=True)
        self.held_out, deviations = held_out[:, originals]
        # The deviations are scaled so that 95% of new errors lie within 1.96 of them. A new error
        # is below the k-th smallest of n with probability k / (n + 1), which is Weibull's rule.
        scores = abs(self.residuals / (deviations + 1e-100))[distinct]
        self._std_factor = np.quantile(scores, 0.95, axis=0, method="weibull") / ndtri(0.975)
        self.held_out_std = self._std_factor * deviations

    def predict(self, x: Values, return_std: bool = False, fold: int | None = None) -> Any:
        points = self.domain.encode(x)
        if not return_std:
            return self.stack.predict(points)
        means, deviations = self.stack.predict(points, return_std=True)
        # An interaction that no run tested may be as large as all that the runs did show.
        untested = self._sweeps.is_untested(points)[:, None] * np.ptp(self.y, axis=0)
        return means, np.hypot(self._std_factor * deviations, untested)

    def predict_swaps(self, pairs: Values, groups: Groups, fold: int) -> Floats:
        points = np.array(list(map(self.domain.encode, pairs)))
        is_member = membership_matrix(groups, self.domain.columns)
        values = [
            member.scale.backward(member.process.predict_swaps(points, is_member))[0]
            for member in self.stack.members
        ]
        return np.tensordot(self.stack.weights, values, axes=1)

    def interactions(self, z: Floats, groups: Groups) -> Floats | None:
        if (kernel := self._sole_anova) is None:
            return None
        member, columns = self.stack.members[0], self.domain.columns
        runs, alpha = member.process.runs, member.scale.spread * member.process.alpha
        return kernel.interactions(z[..., columns], membership_matrix(groups, columns), runs, alpha)

    def error_correlation(self, first: Values, second: Values) -> float:
        """Return the correlation for the heaviest member."""
        process = self.stack.members[0].process
        return process.error_correlation(*map(self.domain.encode, (first, second)))

    def error_covariance(self, x: Values) -> tuple[Floats, Floats]:
        return self.stack.covariance(self.domain.encode(x))

    @cached_property
    def _sole_anova(self) -> Anova | None:
        """The only member's kernel, if it is ANOVA on the plain scale in independent inputs."""
        member, *others = self.stack.members
        is_plain = self.domain.independent and not (others or member.scale.is_logarithmic)
        kernel = member.process.kernel
        return kernel if is_plain and isinstance(kernel, Anova) else None

    def exact_mean(self) -> Floats | None:
        """Return the process's constant, as all other terms of an ANOVA kernel have mean zero."""
        member = self.stack.members[0]
        return member.scale.backward(member.process.constant)[0] if self._sole_anova else None

    def main_effects(self, free: Sequence[int] | None) -> Separable | None:
        """Return the main effects of the heaviest ANOVA member that can serve."""
        domain = self.domain
        for member in self.stack.members:
            process, kernel, scale = member.process, member.process.kernel, member.scale
            if not (domain.exact and isinstance(kernel, Anova)):
                continue
            columns = [domain.columns[j] for j in kernel.inputs]
            places = [place for place, j in enumerate(columns) if free is None or j in free]
            cap = np.inf
            if isinstance(scale, LogScale):
                # A product's integrals rest on the far tails, where only a close fit is a guide.
                is_close = (self.unexplained < tuned.CLOSE_FIT).all()
                if not is_close or (free is None and not domain.independent):
                    continue
                cap = np.minimum(scale.ceiling - scale.centre, LARGEST_EXPONENT)
            if places:
                return Separable(
                    columns=[columns[place] for place in places],
                    bases=[kernel.bases[place] for place in places],
                    coefficients=scale.spread * kernel.effects(process.runs, process.alpha)[places],
                    level=scale.backward(process.constant)[0],
                    is_product=scale.is_logarithmic,
                    cap=cap,
                )
        return None


def _group_similar_outputs(y: Floats, most_groups: int) -> list[Integers]:
    """Return groups of correlated columns of `y`, by farthest-point clustering.

    Each new centre is the column that is least correlated with the centres so far.
    """
    if y.shape[1] <= most_groups:
        return list(np.arange(y.shape[1])[:, None])
    centred = (y - y[0]) / abs(y - y[0]).max(axis=0)
    centred -= centred.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    correlations = [abs(centred[:, 0] @ centred)]
    while len(correlations) < most_groups and np.max(correlations, axis=0).min() < 1 - 1e-12:
        centre = np.max(correlations, axis=0).argmin()
        correlations.append(abs(centred[:, centre] @ centred))
    # A group can be fitted as logarithms only if all its outputs can, so the others are split off.
    labels = 2 * np.argmax(correlations, axis=0) + has_logarithm(y)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
