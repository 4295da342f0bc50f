"""A weighted combination of Gaussian processes, chosen and judged on held-out runs.

Each member is a kind of kernel on one scale of the outputs. For each fold of the runs, its kernel
is tuned from scratch on the other folds. Each run of the fold is then predicted with that kernel
from all other runs. The weights minimise the error of those predictions, which is Wolpert's and
Breiman's stacking.

A few small choices do see every fold: which members are dropped, the factors that undo a logarithm
and scale the deviations, and with very many runs the weights. examples/benchmarks/surrogate.py
measures how true the held-out errors are all the same.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from .. import _tuned as tuned
from .._arrays import Floats, Integers
from ._anova import tune_anova
from ._domain import Domain
from ._process import Kernel, Process
from ._radial import add_break, add_direction, tune_radial
from ._scales import Scale, scales_for
from ._sparse import tune_sparse
from ._splits import coarse_levels, folds_of


class Recipe(NamedTuple):
    """`tune` takes the domain, or else the tuned kernel of its `parent`; the points; and ``y``."""

    tune: Callable[[Any, Floats, Floats], Kernel]
    parent: str | None = None
    #: Beyond these limits, it would add little to the other kinds.
    fewest_inputs: int = 1
    most_runs_per_input: float = np.inf

    def suits(self, runs: int, inputs: int) -> bool:
        return inputs >= self.fewest_inputs and runs <= self.most_runs_per_input * inputs


#: The kinds of kernel, in the order in which they are tried.
RECIPES = {
    "anova": Recipe(tune_anova),
    "radial": Recipe(tune_radial),
    "ridge": Recipe(add_direction, "radial"),
    "two ridges": Recipe(add_direction, "ridge", fewest_inputs=3),
    "break": Recipe(add_break, "ridge"),
    "sparse": Recipe(tune_sparse, None, tuned.MANY_INPUTS, tuned.SPARSE_RUNS_PER_INPUT),
}


class TrainingRuns(NamedTuple):
    """Distinct runs in random order, so that the first so many are a fair sample of them."""

    domain: Domain
    points: Floats
    y: Floats
    #: As from `_splits.groupings`.
    groupings: Sequence[Integers]

    @property
    def is_plentiful(self) -> bool:
        """Whether each of two folds has as many runs as ever tune a kernel."""
        return len(self.y) >= 2 * tuned.MOST_TUNED_RUNS

    def first(self, count: int) -> "TrainingRuns":
        groupings = [labels[:count] for labels in self.groupings]
        return TrainingRuns(self.domain, self.points[:count], self.y[:count], groupings)


class Member:
    """One kind of kernel on one scale.

    Attributes
    ----------
    kernels
        One for each fold that it has been tested on.
    latent, latent_std
        The held-out predictions on its scale, and their standard deviations.
    """

    process: Process

    def __init__(self, kind: str, scale: Scale, parent: "Member | None", y: Floats) -> None:
        self.kind, self.scale, self.parent = kind, scale, parent
        self.kernels: dict[int, Kernel] = {}
        self.forget_tests(y)

    def forget_tests(self, y: Floats) -> None:
        self.latent, self.latent_std = self.scale.forward(y), np.zeros_like(y)

    def kernel(self, runs: TrainingRuns, folds: Integers, fold: int) -> Kernel:
        """Tuned without the runs of that `fold`."""
        if fold not in self.kernels:
            rows = np.flatnonzero(folds != fold)[: tuned.MOST_TUNED_RUNS]
            start = self.parent.kernel(runs, folds, fold) if self.parent else runs.domain
            latent = _standardise_for_tuning(self.scale.forward(runs.y[rows]))
            self.kernels[fold] = RECIPES[self.kind].tune(start, runs.points[rows], latent)
        return self.kernels[fold]

    def test(self, runs: TrainingRuns, folds: Integers, fold: int) -> None:
        """Predict the runs of a `fold`. Of the ways to hold a run out, its worst one counts."""
        latent, is_held_out = self.scale.forward(runs.y), (folds == fold)[:, None]
        process = Process(self.kernel(runs, folds, fold), runs.points, latent)
        for means, deviations in map(process.leave_out, runs.groupings):
            is_worse = is_held_out & (abs(means - latent) >= abs(self.latent - latent))
            self.latent[is_worse], self.latent_std[is_worse] = means[is_worse], deviations[is_worse]
        tested = np.flatnonzero(folds <= fold)
        self.scale = self.scale.calibrated(latent[tested], self.latent[tested])

    def held_out(self, rows: Any) -> tuple[Floats, Floats]:
        return self.scale.backward(self.latent[rows], self.latent_std[rows])

    def finish(self, runs: TrainingRuns) -> None:
        """Condition the best kernel on all runs. Unless they are plentiful, retune it first."""
        _, points, y, _ = runs.first(tuned.MOST_TUNED_RUNS)
        latent, kernels = (
            _standardise_for_tuning(self.scale.forward(y)),
            list(self.kernels.values()),
        )
        if self.parent is None and not runs.is_plentiful:
            kernels.append(RECIPES[self.kind].tune(runs.domain, points, latent))
        kernel = min(kernels, key=lambda kernel: Process(kernel, points, latent).deviance)
        if not runs.is_plentiful:  # or else a fold's kernel has had as many runs as this would
            kernel = kernel.retune(points, latent)
        self.process = Process(kernel, runs.points, self.scale.forward(runs.y))

    def predict(self, points: Floats, return_std: bool = False) -> Any:
        if return_std:
            return self.scale.backward(*self.process.predict(points, return_std=True))
        return self.scale.backward(self.process.predict(points))[0]


def _standardise_for_tuning(latent: Floats) -> Floats:
    """Standardised, and rounded, or a search would end elsewhere after a mere change of units."""
    deviations = latent.std(axis=0)
    return np.round((latent - latent.mean(axis=0)) / np.where(deviations > 1e-9, deviations, 1), 7)


class Stack:
    """For outputs `runs.y` of moderate size, which share the kernels and the weights.

    Attributes
    ----------
    members, weights
        The heaviest first. The weights are positive and sum to one.
    held_out, held_out_std
        For each run. Unless there are very many, its weights were chosen without its fold.
    """

    def __init__(
        self, runs: TrainingRuns, kinds: Sequence[str], advance: Callable[[int], object]
    ) -> None:
        requested_folds = np.clip(round(tuned.RUNS_TIMES_FOLDS / len(runs.y)), 2, tuned.MOST_FOLDS)
        folds = folds_of(runs.groupings[0], requested_folds)
        fold_count, race_runs = folds.max() + 1, runs.first(tuned.MOST_RACED_RUNS)
        race_folds = folds[: len(race_runs.y)]
        members = _race(_candidates(runs, kinds), race_runs, race_folds, advance)
        for member in members:
            _test_on_levels(member, race_runs, fold_count, advance)
        errors = np.array(
            [member.held_out(slice(len(race_runs.y)))[0] - race_runs.y for member in members]
        )
        weights = stacking_weights(errors, race_folds)
        without_fold = [race_folds != fold for fold in range(fold_count)]
        by_fold = np.array(
            [stacking_weights(errors[:, rows], race_folds[rows]) for rows in without_fold]
        )
        if len(runs.y) > len(
            race_runs.y
        ):  # the chosen members are tested again, now given all runs
            by_fold = np.tile(weights, (fold_count, 1))
            for member in compress(members, weights > 0):
                member.forget_tests(runs.y)
                for fold in range(fold_count):
                    member.test(runs, folds, fold)
                    advance(1)
                _test_on_levels(member, runs, fold_count, advance)
        used = np.flatnonzero(by_fold.any(axis=0))
        self.held_out, self.held_out_std = _mixture(
            by_fold.T[used][:, folds, None], [members[m].held_out(slice(None)) for m in used]
        )
        heaviest = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        self.members, self.weights = [members[m] for m in heaviest], weights[heaviest]
        for member in self.members:
            member.finish(runs)
            advance(1)

    def predict(self, points: Floats, return_std: bool = False) -> Any:
        predictions = [member.predict(points, return_std) for member in self.members]
        if return_std:
            return _mixture(self.weights[:, None, None], predictions)
        return np.tensordot(self.weights, predictions, axes=1)

    def covariance(self, points: Floats) -> tuple[Floats, Floats]:
        """As `Model.error_covariance`: the members' own, and that of their disagreement."""
        covariance, noise, means = np.zeros((len(points),) * 2), np.zeros(len(points)), []
        for member, weight in zip(self.members, self.weights, strict=True):
            latent = member.process.predict(points)
            # A small deviation gives the slope of the way back from the member's scale.
            mean, slopes = member.scale.backward(latent, np.full(latent.shape, 1e-6))
            sizes = 1e6 * np.sqrt(weight * np.mean(slopes**2 * member.process.scale, axis=1))
            covariance += member.process.covariance(points) * np.outer(sizes, sizes)
            noise += member.process.noise * sizes**2
            means.append(mean)
        offsets = means - np.tensordot(self.weights, means, axes=1)
        disagreement = np.hstack(list(np.sqrt(self.weights)[:, None, None] * offsets))
        return covariance + disagreement @ disagreement.T / latent.shape[1], noise


def _candidates(runs: TrainingRuns, kinds: Sequence[str]) -> list[Member]:
    by_name: dict[tuple[str | None, int], Member] = {}
    n, d = len(runs.y), len(runs.domain.bases)
    for kind in (kind for kind in kinds if RECIPES[kind].suits(n, d)):
        for place, scale in enumerate(scales_for(runs.y)):
            parent = by_name.get((RECIPES[kind].parent, place))
            by_name[kind, place] = Member(kind, scale, parent, runs.y[: tuned.MOST_RACED_RUNS])
    return list(by_name.values())


def _race(
    members: list[Member], runs: TrainingRuns, folds: Integers, advance: Callable[[int], object]
) -> list[Member]:
    """Test the members fold by fold, and drop those that trail or rank low. Return the rest.

    With few runs, an ANOVA member is dropped only for the other ANOVA member. That kernel does best
    in the far tails, where no fold can show it, and gains most from the runs that the folds lack.
    """
    for fold in range(folds.max() + 1):
        tested, errors = folds <= fold, dict[Member, float]()
        # With few runs tested, a member may trail the best by chance.
        margin = tuned.RACING_MARGIN / np.sqrt(tested.sum())
        for member in members:
            if fold == 0 and member.kind != "anova":
                best = min(errors.values(), default=np.inf)
                parent_error = errors.get(member.parent, np.inf) if member.parent else 0
                if parent_error > (1 + margin) * best or best < tuned.NEARLY_EXACT:
                    continue
            member.test(runs, folds, fold)
            errors[member] = typical_error(
                member.held_out(tested)[0] - runs.y[tested], folds[tested]
            )
            advance(1)
        ranked = sorted(errors, key=errors.__getitem__)
        anovas = [member for member in ranked if member.kind == "anova"]
        others = [member for member in ranked if member.kind != "anova"]
        to_match = errors[(anovas if anovas and not runs.is_plentiful else ranked)[0]]
        # The ANOVA members take longest, so theirs is the narrower margin.
        members = [member for member in anovas if errors[member] <= (1 + margin / 2) * to_match]
        others = [member for member in others if errors[member] <= (1 + margin) * errors[ranked[0]]]
        members += others[: max(tuned.MOST_RIVALS - fold, 2)]
        is_settled = runs.is_plentiful or fold == folds.max()
        if is_settled and anovas and errors[anovas[0]] < tuned.NEARLY_EXACT:
            members = anovas[:1]  # on its own, an ANOVA member has exact integrals
    return members


def typical_error(errors: Floats, folds: Integers) -> float:
    """The geometric mean over the folds of the root mean square of `errors`, by run and output.

    A fold whose search for a kernel failed counts for little, as the final search starts from the
    best fold's kernel.
    """
    squares = [np.mean(errors[folds == fold] ** 2) for fold in np.unique(folds)]
    return float(np.exp(np.log(np.add(squares, 1e-100)).mean() / 2))


def _test_on_levels(
    member: Member, runs: TrainingRuns, first_fold: int, advance: Callable[[int], object]
) -> None:
    """On a coarse grid, a kernel can remember a level that tuned it, so levels are folds too."""
    for fold, is_on_level in enumerate(coarse_levels(runs.groupings), first_fold):
        if is_on_level.any() and not is_on_level.all():
            member.test(runs, np.where(is_on_level, fold, -1), fold)
            advance(1)


def clip_outliers(errors: Floats) -> Floats:
    """With each output's two largest cut back. They are often of runs at the edge of the design,
    which say little of a fit that includes them."""
    limits = np.quantile(abs(errors), max(1 - 2 / len(errors), 0.9), axis=0)
    return errors.clip(-limits, limits)


def stacking_weights(errors: Floats, folds: Integers) -> Floats:
    """The mixture of members with the least squared error, from `errors` by member, run and output.

    Each member's errors are scaled to its `typical_error`. A penalty on each member's own error
    shrinks the weights towards the inverse squared errors.
    """
    count, n, _ = errors.shape
    errors = np.array(list(map(clip_outliers, errors)))
    factors = [
        typical_error(member_errors, folds) / (np.sqrt(np.mean(member_errors**2)) + 1e-50)
        for member_errors in errors
    ]
    columns = errors.reshape(count, -1).T * factors
    sizes = np.linalg.norm(columns, axis=0) + 1e-100
    penalty = np.diag(sizes * np.sqrt(tuned.WEIGHT_SHRINKAGE / n))
    # For any sum of the weights, the best ones have the same proportions. So one more equation,
    # which draws the sum towards one, and a division by that sum, solve the constrained problem.
    matrix = np.vstack([columns / sizes.min(), penalty / sizes.min(), np.ones(count)])
    weights = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0])[0]
    weights[weights < tuned.LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def _mixture(weights: Floats, predictions: Any) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of a mixture, from those of its parts."""
    means, deviations = np.swapaxes(predictions, 0, 1)
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (deviations**2 + (means - mean) ** 2)).sum(axis=0))
