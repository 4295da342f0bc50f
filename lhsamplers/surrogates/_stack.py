"""A weighted combination of Gaussian processes, chosen and judged on held-out runs.

Each member is a kind of kernel on one `Scale` of the outputs. The weights minimise the error of the
members' held-out predictions, which is Wolpert's and Breiman's stacking. The section "Validation"
of docs/explanation/surrogates.md lists the steps.

A few small choices do see every fold: which members are dropped, the factors that undo a logarithm
and scale the deviations, and with very many runs the weights. examples/benchmarks/surrogate.py
measures how true the held-out errors are all the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers
from ._anova import tune_anova, tune_sparse
from ._domain import Domain
from ._process import Kernel, Process
from ._radial import add_break, add_direction, tune_radial
from ._splits import coarse_levels, folds_of


@dataclass(frozen=True)
class Scale:
    """The outputs as they are. Their *latent* values have mean 0 and variance 1 over the runs."""

    centre: Floats
    spread: Floats
    is_logarithmic = False

    def forward(self, y: Floats) -> Floats:
        return (y - self.centre) / self.spread

    def backward(self, latent: Floats, latent_std: Any = 0.0) -> tuple[Floats, Floats]:
        """Return the outputs and their standard deviations."""
        return self.centre + self.spread * latent, self.spread * latent_std

    def calibrated(self, latent: Floats, held_out: Floats) -> "Scale":
        """Return the scale adjusted to the errors of these `held_out` predictions of `latent`."""
        return self


@dataclass(frozen=True)
class LogScale(Scale):
    """The logarithms of outputs of one sign.

    Attributes
    ----------
    largest
        The largest logarithm among the runs.
    smearing
        The factor from the median of an output to its mean, as in Duan (JASA 78, 1983).
    ceiling
        No logarithm is predicted above this, or one wild tail would take the mean with it. The
        better the fit, the further above the runs it lies.
    """

    sign: Floats
    largest: Floats
    smearing: Any = 1.0
    ceiling: Any = np.inf
    is_logarithmic = True

    def forward(self, y: Floats) -> Floats:
        return super().forward(np.log(self.sign * y))

    def backward(self, latent: Floats, latent_std: Any = 0.0) -> tuple[Floats, Floats]:
        logs, log_std = super().backward(latent, latent_std)
        sizes = self.smearing * np.exp(np.minimum(logs, self.ceiling))
        # This is the rise for one deviation, up to a limit that was not tuned. The lognormal's
        # standard deviation would be absurd where the logarithm of a small output is unknown.
        return self.sign * sizes, sizes * np.expm1(np.minimum(log_std, 3))

    def calibrated(self, latent: Floats, held_out: Floats) -> "LogScale":
        logs, predicted = self.centre + self.spread * latent, self.centre + self.spread * held_out
        error = np.sqrt(np.mean((logs - predicted) ** 2, axis=0))
        ceiling = self.largest + np.minimum(tuned.LOG_HEADROOM / (error + 1e-9), 100)
        predicted = np.minimum(predicted, ceiling)
        # Duan's factor is the mean of exp(r) over the residuals r. Here it is that of exp(r) - r,
        # as the mean of r is chance, and each run is weighted by its predicted output.
        excess = np.exp(logs) - np.exp(predicted) * (logs - predicted)
        smearing = excess.sum(axis=0) / np.exp(predicted).sum(axis=0)
        return replace(self, smearing=smearing, ceiling=ceiling)


def has_logarithm(y: Floats) -> Any:
    """Tell for each output whether it has one sign, and varies enough for a logarithm to differ."""
    smallest, largest = abs(y).min(axis=0), abs(y).max(axis=0)
    one_sign = (np.sign(y) == np.sign(y[0])).all(axis=0) & (smallest > 1e-100 * largest)
    return one_sign & (largest > 1.05 * smallest)  # set once, and not tuned


def scales_for(y: Floats) -> list[Scale]:
    plain = Scale(y.mean(axis=0), _spread(y))
    if not has_logarithm(y).all():
        return [plain]
    logs = np.log(abs(y))
    return [plain, LogScale(logs.mean(axis=0), _spread(logs), np.sign(y[0]), logs.max(axis=0))]


def _spread(values: Floats) -> Floats:
    return np.where(np.ptp(values, axis=0), values.std(axis=0), 1)


class Recipe(NamedTuple):
    """How a kind of kernel is tuned, and for which sizes of problem it is worth trying."""

    #: It takes the domain, or the tuned kernel of the `parent` kind; the points; and the outputs.
    tune: Callable[[Any, Floats, Floats], Kernel]
    parent: str | None = None
    fewest_inputs: int = 1
    most_runs_per_input: float = np.inf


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
    #: The labels from `_splits.groupings`.
    groupings: Sequence[Integers]

    @property
    def is_plentiful(self) -> bool:
        """Whether each of two folds has as many runs as ever tune a kernel."""
        return len(self.y) >= 2 * tuned.MAX_TUNED_RUNS

    def first(self, count: int) -> "TrainingRuns":
        groupings = [labels[:count] for labels in self.groupings]
        return TrainingRuns(self.domain, self.points[:count], self.y[:count], groupings)


class Member:
    """One kind of kernel on one scale.

    Attributes
    ----------
    kernels
        The tuned kernel for each fold that the member has been tested on.
    latent, latent_std
        The held-out predictions on its scale, and their standard deviations. A run that has not
        been tested has its true value.
    """

    process: Process

    def __init__(self, kind: str, scale: Scale, parent: "Member | None", y: Floats) -> None:
        self.kind, self.scale, self.parent = kind, scale, parent
        self.kernels: dict[int, Kernel] = {}
        self.forget_tests(y)

    def forget_tests(self, y: Floats) -> None:
        self.latent, self.latent_std = self.scale.forward(y), np.zeros_like(y)

    def kernel(self, runs: TrainingRuns, folds: Integers, fold: int) -> Kernel:
        """Return the kernel that is tuned without the runs of that `fold`."""
        if fold not in self.kernels:
            rows = np.flatnonzero(folds != fold)[: tuned.MAX_TUNED_RUNS]
            start = self.parent.kernel(runs, folds, fold) if self.parent else runs.domain
            latent = _standardise_for_tuning(self.scale.forward(runs.y[rows]))
            self.kernels[fold] = RECIPES[self.kind].tune(start, runs.points[rows], latent)
        return self.kernels[fold]

    def test(self, runs: TrainingRuns, folds: Integers, fold: int) -> None:
        """Predict the runs of a `fold`, and keep each run's worst result among the groupings."""
        latent, is_held_out = self.scale.forward(runs.y), (folds == fold)[:, None]
        process = Process(self.kernel(runs, folds, fold), runs.points, latent)
        for means, deviations in map(process.leave_out, runs.groupings):
            is_worse = is_held_out & (abs(means - latent) >= abs(self.latent - latent))
            self.latent[is_worse], self.latent_std[is_worse] = means[is_worse], deviations[is_worse]
        tested = np.flatnonzero(folds <= fold)
        self.scale = self.scale.calibrated(latent[tested], self.latent[tested])

    def held_out(self, rows: Flags | slice = slice(None)) -> tuple[Floats, Floats]:
        return self.scale.backward(self.latent[rows], self.latent_std[rows])

    def finish(self, runs: TrainingRuns) -> None:
        """Condition the likeliest of the tuned kernels on all runs.

        If the runs are plentiful, each fold's kernel has had as many runs as any may. Otherwise a
        fresh search competes with them, and the winner is retuned with no fold held out.
        """
        _, points, y, _ = runs.first(tuned.MAX_TUNED_RUNS)
        latent = _standardise_for_tuning(self.scale.forward(y))
        kernels = list(self.kernels.values())
        if self.parent is None and not runs.is_plentiful:
            kernels.append(RECIPES[self.kind].tune(runs.domain, points, latent))
        kernel = min(kernels, key=lambda kernel: Process(kernel, points, latent).deviance)
        if not runs.is_plentiful:
            kernel = kernel.retune(points, latent)
        self.process = Process(kernel, runs.points, self.scale.forward(runs.y))

    def predict(self, points: Floats, return_std: bool = False) -> Any:
        if return_std:
            return self.scale.backward(*self.process.predict(points, return_std=True))
        return self.scale.backward(self.process.predict(points))[0]


def _standardise_for_tuning(latent: Floats) -> Floats:
    """Standardise and round, or the rounding errors of a change of units would divert a search."""
    deviations = latent.std(axis=0)
    return np.round((latent - latent.mean(axis=0)) / np.where(deviations > 1e-9, deviations, 1), 7)


class Stack:
    """The stack for outputs `runs.y` of moderate size, which share the kernels and the weights.

    `advance` is called after each fit, for a progress bar.

    Attributes
    ----------
    members, weights
        The heaviest come first. The weights are positive and sum to one.
    held_out, held_out_std
        The prediction of each run. Unless there are very many, its weights were chosen without its
        fold.
    """

    def __init__(
        self, runs: TrainingRuns, kinds: Sequence[str], advance: Callable[[int], object]
    ) -> None:
        n = len(runs.y)
        most_folds = np.clip(round(tuned.RUNS_TIMES_FOLDS / n), 2, tuned.MAX_FOLDS)
        folds = folds_of(runs.groupings[0], most_folds)
        fold_count = folds.max() + 1

        # The first runs choose the members.
        race_runs, race_folds = (
            runs.first(tuned.MAX_SELECTION_RUNS),
            folds[: tuned.MAX_SELECTION_RUNS],
        )
        members = _race(_candidates(runs, kinds), race_runs, race_folds, advance)
        for member in members:
            _test_on_levels(member, race_runs, fold_count, advance)
        errors = np.array([member.held_out()[0] - race_runs.y for member in members])
        weights = stacking_weights(errors, race_folds)

        # The stack itself is judged with weights for each fold that come from the other folds.
        if n == len(race_folds):
            other_folds = [folds != fold for fold in range(fold_count)]
            fold_weights = np.array(
                [stacking_weights(errors[:, rows], folds[rows]) for rows in other_folds]
            )
        else:  # with so many runs, the weights stay, and the members are tested on all runs
            fold_weights = np.tile(weights, (fold_count, 1))
            for member in compress(members, weights > 0):
                member.forget_tests(runs.y)
                for fold in range(fold_count):
                    member.test(runs, folds, fold)
                    advance(1)
                _test_on_levels(member, runs, fold_count, advance)
        used = np.flatnonzero(fold_weights.any(axis=0))
        self.held_out, self.held_out_std = _mixture(
            fold_weights.T[used][:, folds, None], [members[m].held_out() for m in used]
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
        """Return `Model.error_covariance`: the mean of the members', plus that of their means."""
        covariance, noise, means = np.zeros((len(points),) * 2), np.zeros(len(points)), []
        for member, weight in zip(self.members, self.weights, strict=True):
            latent = member.process.predict(points)
            # By the delta method, the slope of `backward` carries the errors to the outputs' scale.
            mean, rises = member.scale.backward(latent, np.full(latent.shape, 1e-6))
            factors = 1e6 * np.sqrt(weight * np.mean(rises**2 * member.process.scale, axis=1))
            covariance += member.process.covariance(points) * np.outer(factors, factors)
            noise += member.process.noise * factors**2
            means.append(mean)
        offsets = means - np.tensordot(self.weights, means, axes=1)
        disagreement = np.hstack(list(np.sqrt(self.weights)[:, None, None] * offsets))
        return covariance + disagreement @ disagreement.T / latent.shape[1], noise


def _candidates(runs: TrainingRuns, kinds: Sequence[str]) -> list[Member]:
    """Return a member for each suitable kind and each scale, with parents before their children."""
    members: dict[tuple[str | None, int], Member] = {}
    n, d = len(runs.y), len(runs.domain.bases)
    for kind in kinds:
        recipe = RECIPES[kind]
        if d >= recipe.fewest_inputs and n <= recipe.most_runs_per_input * d:
            for place, scale in enumerate(scales_for(runs.y)):
                parent = members.get((recipe.parent, place))
                members[kind, place] = Member(
                    kind, scale, parent, runs.y[: tuned.MAX_SELECTION_RUNS]
                )
    return list(members.values())


def _race(
    members: list[Member], runs: TrainingRuns, folds: Integers, advance: Callable[[int], object]
) -> list[Member]:
    """Test the members fold by fold, drop those that fall behind, and return the rest.

    With few runs, an ANOVA member is dropped only for the other ANOVA member. That kernel does best
    in the far tails, where no fold can show it, and gains most from the runs that the folds lack.
    """
    for fold in range(folds.max() + 1):
        tested = folds <= fold
        errors: dict[Member, float] = {}
        # With few runs tested, a member may trail the best by this fraction through chance alone.
        margin = tuned.DROPPING_MARGIN / np.sqrt(tested.sum())
        for member in members:
            if fold == 0 and member.kind != "anova":
                # It is not even tried if its parent is out, or if another member is nearly exact.
                least_error = min(errors.values(), default=np.inf)
                parent_error = errors.get(member.parent, np.inf) if member.parent else 0
                if (
                    parent_error > (1 + margin) * least_error
                    or least_error < tuned.NEARLY_EXACT_ERROR
                ):
                    continue
            member.test(runs, folds, fold)
            residuals = member.held_out(tested)[0] - runs.y[tested]
            errors[member] = _typical_error(residuals, folds[tested])
            advance(1)

        ranked = sorted(errors, key=errors.__getitem__)
        anovas = [member for member in ranked if member.kind == "anova"]
        rivals = [member for member in ranked if member.kind != "anova"]
        anova_reference = anovas[0] if anovas and not runs.is_plentiful else ranked[0]
        # The ANOVA members take longest, so theirs is the narrower margin.
        anova_limit = (1 + margin / 2) * errors[anova_reference]
        members = [member for member in anovas if errors[member] <= anova_limit]
        rivals = [member for member in rivals if errors[member] <= (1 + margin) * errors[ranked[0]]]
        members += rivals[: max(tuned.MAX_NON_ANOVA_MEMBERS - fold, 2)]
        is_settled = runs.is_plentiful or fold == folds.max()
        if is_settled and anovas and errors[anovas[0]] < tuned.NEARLY_EXACT_ERROR:
            members = anovas[:1]  # on its own, an ANOVA member has exact integrals
    return members


def _typical_error(errors: Floats, folds: Integers) -> float:
    """Return the geometric mean over the folds of the root mean square of `errors`.

    A fold whose search for a kernel failed thus counts for little, which is right because the final
    search starts from the best fold's kernel.
    """
    squares = [np.mean(errors[folds == fold] ** 2) for fold in np.unique(folds)]
    return float(np.exp(np.log(np.add(squares, 1e-100)).mean() / 2))


def _test_on_levels(
    member: Member, runs: TrainingRuns, first_fold: int, advance: Callable[[int], object]
) -> None:
    """Test with each level of a coarse grid as a fold, since a kernel can fit levels by heart."""
    for fold, is_on_level in enumerate(coarse_levels(runs.groupings), first_fold):
        if is_on_level.any() and not is_on_level.all():
            member.test(runs, np.where(is_on_level, fold, -1), fold)
            advance(1)


def clip_outliers(errors: Floats) -> Floats:
    """Clip about the two largest errors of each output, but at most a tenth (neither was tuned).

    They often belong to runs at the edge of the design, and say little of a fit that includes them.
    """
    limits = np.quantile(abs(errors), max(1 - 2 / len(errors), 0.9), axis=0)
    return errors.clip(-limits, limits)


def stacking_weights(errors: Floats, folds: Integers) -> Floats:
    """Return the members' weights, from their held-out `errors` by member, run and output.

    With the errors eₘ of member m rescaled to its `_typical_error`, the weights w minimise

        |Σ wₘ eₘ|² + (WEIGHT_SHRINKAGE / n) Σ wₘ² |eₘ|²,  subject to w ≥ 0 and Σ wₘ = 1.

    The second term shrinks them towards the inverse squared errors.
    """
    count, n, _ = errors.shape
    errors = np.array(list(map(clip_outliers, errors)))
    factors = [
        _typical_error(member_errors, folds) / (np.sqrt(np.mean(member_errors**2)) + 1e-50)
        for member_errors in errors
    ]
    columns = errors.reshape(count, -1).T * factors
    norms = np.linalg.norm(columns, axis=0) + 1e-100
    penalty = np.diag(norms * np.sqrt(tuned.WEIGHT_SHRINKAGE / n))
    # For any sum of the weights, the best ones have the same proportions. So one more equation,
    # which draws the sum towards one, and a division by that sum, solve the constrained problem.
    matrix = np.vstack([columns / norms.min(), penalty / norms.min(), np.ones(count)])
    weights, _ = nnls(matrix, np.append(np.zeros(len(matrix) - 1), 1))
    weights[weights < tuned.MIN_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def _mixture(weights: Floats, predictions: Any) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of a mixture, from those of its components."""
    means, deviations = np.swapaxes(predictions, 0, 1)
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (deviations**2 + (means - mean) ** 2)).sum(axis=0))
