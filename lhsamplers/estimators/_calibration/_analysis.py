"""From runs and measurements to a `Calibration`, with notes on how far it can be relied on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ... import _tuned as tuned
from ..._arrays import Floats, Values
from ..._checks import listing
from ..._exceptions import BiasWarning, ConvergenceWarning, ErrorBarWarning
from ..._progress import progress_bar
from ..._unit_cube import open_cube
from ...adaptive import chance_of_no_output, rng_from_runs
from ...design import Runs, is_adaptive, is_finite_row, select_outputs
from ...inputs import Inputs, independent_sample_columns, inputs_from_samples
from ...surrogates import Effort, Model, fit_validated_models
from ...targets import (
    Emulator,
    Measurements,
    Particles,
    Posterior,
    Residuals,
    add_local_fit,
    rank_coordinates,
    sample_posterior,
)
from .._fit import cached, finite_part, fit_of
from ._observed import Observed
from ._result import LIMITS, Calibration, FittedOutputs, Note, as_numbers

#: A limit on time: the samples at which outputs are predicted, or an input's effect is tested.
_PROBES = 1024
# The other constants were set once, for the reasons given, and were not tuned.
#: Fewer measurements give a standard deviation only to within a factor of two.
_MIN_FOR_A_NOISE_LEVEL = 5
#: With fewer, the test of the residuals' autocorrelation cannot reach its level.
_MIN_FOR_A_PATTERN = 12
#: Fewer distinct samples give a mean only to within a tenth of a standard deviation.
_MIN_DISTINCT = 100


class Marginal(NamedTuple):
    """The samples of one continuous input, from the posterior and from the prior."""

    name: str
    posterior: Floats
    prior: Floats


def posterior_of(
    runs: Runs, prior: Inputs, observed: Observed, regressor: Any, effort: Effort
) -> Posterior:
    """Return the posterior density. Its fit is cached for any measurements of the same outputs."""
    columns, measurements = observed.matched(runs)
    measured = finite = finite_part(runs)
    if not np.array_equal(columns, np.arange(finite.y[0].size)):
        key = select_outputs, columns.tobytes()
        measured = cached(finite, key, lambda: select_outputs(finite, columns))
    fit = fit_of(measured, prior, regressor, effort)
    if not fit.integrators:
        raise ValueError(
            "The measured outputs are the same in every run, so they say nothing of the inputs. "
            "Check that the model uses its inputs, or widen the prior."
        )

    def local_models(x: Values, y: Floats) -> Sequence[Model]:
        """Fit a `Surrogate` without `inputs`, so that it takes its scales from these points."""
        validated = fit_validated_models(regressor, x, y, None, prior.names, effort)
        return validated[1] if validated else []

    emulator = Emulator([integrator.model for integrator in fit.integrators], fit.y)
    if is_adaptive(runs.design):  # other runs do not crowd around the posterior
        emulator = add_local_fit(emulator, fit.x, measurements, local_models)
    return Posterior(prior, emulator, measurements)


def calibrate(runs: Runs, prior: Inputs, observed: Observed, regressor: Any) -> Calibration:
    """Sample the posterior from the runs that did not fail, and diagnose it, but do not warn."""
    posterior, rng = (
        posterior_of(runs, prior, observed, regressor, Effort()),
        rng_from_runs(runs, 1),
    )
    with progress_bar(None, "Sampling the posterior", " sweeps") as advance:
        points, converged = sample_posterior(posterior, rng, advance)
        u, samples = posterior.inputs_at(points)
        best = posterior.best_fitting(points)
        # The posterior that an exact surrogate would give shows what more runs could gain.
        exact = Particles(posterior.with_exact_surrogate(points[best]), _PROBES, rng, 1, advance)
        _, exact_samples = posterior.inputs_at(exact.draws_after_burn_in(2))
    prior_samples = prior.transform(open_cube(stats.qmc.Sobol(prior.d, rng=0).random(len(points))))
    reducible = np.array(list(map(_reducible_share, samples.T, exact_samples.T, prior_samples.T)))
    without_effect = _inputs_without_effect(posterior, points, samples, prior_samples)
    fitted = _fitted_outputs(posterior, points, runs, observed, rng)

    marginals = list(_continuous_marginals(prior.names, samples, prior_samples))
    poor_sampling = list(_poor_sampling(converged, marginals))
    notes = [
        *_misfit(posterior.residuals_at(points[best]), posterior.measurements),
        *_pressed_bounds(marginals),
        *_scarce_measurements(posterior.measurements),
        *_failed_runs(runs, samples),
        *poor_sampling,
        *_undetermined(prior.names, samples, prior_samples, without_effect),
        *([] if poor_sampling else separate_modes(marginals)),
    ]
    if levels := fitted.inferred_noise:
        by_output = listing([f"{level:.2g} for {name}" for name, level in levels.items()])
        notes.append(Note(f"The noise has an inferred standard deviation of {by_output}."))
    notes.append(_surrogate_width(prior.names, reducible))
    notes.append(Note("The intervals hold if the model can match reality to within the noise."))
    unchanged = without_effect & set(independent_sample_columns(prior))
    return Calibration(
        samples=samples,
        best=samples[best],
        reducible=reducible,
        inputs=inputs_from_samples(prior, u, samples, unchanged),
        converged=not poor_sampling,
        runs=runs,
        _prior_samples=prior_samples,
        _fitted=fitted,
        _notes=tuple(notes),
    )


def _reducible_share(posterior: Values, exact: Values, prior: Values) -> float:
    """Return the share of an input's standard deviation that an `exact` surrogate would remove."""
    variance, exact_variance, prior_variance = map(_variance, (posterior, exact, prior))
    # For a discrete input, a probability of 99.9% in place of 100% is no loss to speak of.
    is_discrete = len(set(map(str, prior))) < len(prior) / 100
    floor = 0.05 * prior_variance if is_discrete else 0
    return max(1 - np.sqrt((exact_variance + floor) / (variance + floor)), 0.0) if variance else 0.0


def _variance(column: Values) -> float:
    """Return the variance, or for categories the sum of the variances of their indicators."""
    if (x := as_numbers(column)) is not None:
        return float(np.var(x - x[0]))
    shares = np.unique(list(map(str, column)), return_counts=True)[1] / len(column)
    return float(1 - shares @ shares)


def _inputs_without_effect(
    posterior: Posterior, points: Floats, samples: Values, prior_samples: Values
) -> set[int]:
    """Return the inputs that hardly change the likelihood when drawn anew from their prior."""
    points, samples = points[:_PROBES], samples[:_PROBES]
    before, columns = posterior.log_likelihood(posterior.terms(samples, points)), set()
    for j in range(samples.shape[1]):
        redrawn = samples.copy()
        redrawn[:, j] = prior_samples[:_PROBES, j]
        changes = posterior.log_likelihood(posterior.terms(redrawn, points)) - before
        if np.sqrt(np.mean(changes**2)) < tuned.NEGLIGIBLE_LOG_LIKELIHOOD:
            columns.add(j)
    return columns


def _fitted_outputs(
    posterior: Posterior, points: Floats, runs: Runs, observed: Observed, rng: np.random.Generator
) -> FittedOutputs:
    columns, (values, outputs, *_, is_inferred) = observed.matched(runs)
    draws = rng.normal(*posterior.emulator.predict(posterior.inputs_at(points[:_PROBES])[1]))
    quantiles = np.quantile(draws, [LIMITS[0], 0.5, LIMITS[1]], axis=0)
    deviations = posterior.noise_deviations(points)
    return FittedOutputs(columns, outputs, values, deviations, is_inferred, quantiles)


def _continuous_marginals(
    names: Sequence[str], samples: Values, prior_samples: Values
) -> Iterator[Marginal]:
    """Yield the inputs whose values are numbers that seldom repeat in the prior."""
    for j, name in enumerate(names):
        posterior, prior = as_numbers(samples[:, j]), as_numbers(prior_samples[:, j])
        if posterior is not None and prior is not None and len(np.unique(prior)) > len(prior) / 2:
            yield Marginal(name, posterior, prior)


# The diagnoses. Each yields a note only if it finds the fault that it is named for.


def _poor_sampling(converged: bool, marginals: list[Marginal]) -> Iterator[Note]:
    if any(len(np.unique(marginal.posterior)) < _MIN_DISTINCT for marginal in marginals):
        yield Note(
            "The posterior has few distinct samples, so its figures are rough. If the prior is an "
            "earlier posterior, calibrate the first prior to all the measurements at once.",
            ConvergenceWarning,
        )
    elif not converged:
        yield Note(
            "The sampling of the posterior did not converge, so its figures are rough. That "
            "happens with many modes, or a very thin and curved ridge. Fixing an input that is not "
            "determined may help.",
            ConvergenceWarning,
        )


def _scarce_measurements(measurements: Measurements) -> Iterator[Note]:
    outputs = measurements.outputs
    scarce = [name for name in outputs if outputs[name].size < _MIN_FOR_A_NOISE_LEVEL]
    if scarce and measurements.is_inferred:
        yield Note(
            f"The noise of {listing(scarce)} is inferred from fewer than "
            f"{_MIN_FOR_A_NOISE_LEVEL} measurements, which cannot tell it from a misfit, so the "
            "intervals rest on a guess. Give `noise`.",
            ErrorBarWarning,
        )


def _misfit(residuals: Residuals, measurements: Measurements) -> Iterator[Note]:
    """Test the size of the whitened `residuals` at the best point, and then their pattern.

    Noise that is inferred grows to the size of any misfit, which then only the pattern shows.
    """
    by_output = {name: residuals.noise[places] for name, places in measurements.outputs.items()}
    level = tuned.MISFIT_WARNING_LEVEL
    level_per_output = level / len(by_output)  # Bonferroni's correction
    if not measurements.is_inferred:
        log_p = {name: stats.chi2.logsf(r @ r, len(r)) for name, r in by_output.items()}
        misfits = [name for name in log_p if log_p[name] < np.log(level_per_output)]
        if not misfits and stats.chi2.sf(residuals.chi_square, len(residuals.noise)) < level:
            misfits = [min(log_p, key=log_p.__getitem__)]  # only all outputs together show it
        if misfits:
            sizes = {name: np.sqrt(np.mean(by_output[name] ** 2)) for name in misfits}
            misfits.sort(key=sizes.__getitem__)
            amounts = listing([f"{name} by {sizes[name]:.3g}" for name in reversed(misfits)])
            yield Note(
                "No inputs match the measurements, so the intervals cannot be relied on. In "
                f"standard deviations of the noise, the best fit misses {amounts}. Check the units "
                "and the prior, or allow for the model's own error in `noise`.",
                BiasWarning,
            )
            return
    # The first autocorrelation of m independent values is nearly normal, with the variance 1 / m.
    # Its denominator is at least m, since a pattern far smaller than the noise does no harm.
    critical_value = stats.norm.isf(level_per_output)
    patterned = [
        name
        for name, r in by_output.items()
        if len(r) >= _MIN_FOR_A_PATTERN
        and r[1:] @ r[:-1] / np.maximum(r @ r, len(r)) > critical_value / np.sqrt(len(r))
    ]
    if patterned:
        yield Note(
            f"The best fit misses {listing(patterned)} on the same side for many steps in a row, "
            "as independent noise would not, so the intervals are too short. Allow for the model's "
            "own error by a covariance matrix in `noise`.",
            BiasWarning,
        )


def _pressed_bounds(marginals: list[Marginal]) -> Iterator[Note]:
    """Find posteriors that peak at an extreme of the prior's sample: a bound or a far tail.

    Such a posterior is half normal, with its mean 1.3 standard deviations from the bound.
    """
    pressed = []
    for name, posterior, prior in marginals:
        for sign, side in (1, "lower"), (-1, "upper"):
            distance = np.mean(sign * posterior) - np.min(sign * prior)
            share_beyond = np.mean(sign * prior < np.median(sign * posterior))
            is_near_bound = distance < tuned.DEVIATIONS_FROM_BOUND * posterior.std()
            if is_near_bound and share_beyond < tuned.OUTER_SHARE_OF_PRIOR:
                pressed.append(f"the {side} end of {name}")
    if pressed:
        yield Note(
            f"The posterior presses against the prior, at {listing(pressed)}. Widen the prior if "
            "values beyond it are possible. Otherwise the model may be at fault.",
            BiasWarning,
        )


def _undetermined(
    names: Sequence[str], samples: Values, prior_samples: Values, without_effect: set[int]
) -> Iterator[Note]:
    """Find inputs whose posterior is near their prior, in total variation over its deciles."""
    ignored, confounded = list[str](), list[str]()
    for j, ranks in enumerate(rank_coordinates(np.vstack([samples, prior_samples])).T):
        posterior_ranks, prior_ranks = np.split(ranks, [len(samples)])
        deciles = np.unique(np.quantile(prior_ranks, np.arange(1, 10) / 10))
        edges = np.r_[-1, deciles + 0.25, np.inf]  # just above them, so that no rank is on an edge
        shares = [np.histogram(r, edges)[0] / len(r) for r in (posterior_ranks, prior_ranks)]
        if ranks.any() and abs(shares[0] - shares[1]).sum() / 2 < tuned.UNDETERMINED_DISTANCE:
            (ignored if j in without_effect else confounded).append(names[j])
    opening = "The measurements do not determine"
    if ignored:
        yield Note(f"{opening} {listing(ignored)}, on which they hardly depend.")
    if confounded:
        yield Note(f"{opening} {listing(confounded)}, except perhaps in combinations.")


def separate_modes(marginals: list[Marginal]) -> Iterator[Note]:
    """Find inputs for which a quarter of the credible interval holds under 2% of the samples."""
    split = []
    for name, posterior, _ in marginals:
        percentiles = np.quantile(posterior, np.linspace(*LIMITS, 96))
        gaps = percentiles[2:] - percentiles[:-2]
        # A long tail has wide gaps too, but no denser part beyond them.
        narrowest = max(gaps[: gaps.argmax() + 1].min(), gaps[gaps.argmax() :].min())
        if gaps.max() > max(np.ptp(percentiles) / 4, 2 * narrowest):
            split.append(name)
    if split:
        yield Note(
            f"The posterior of {listing(split)} has separate modes, which a mean and an interval "
            "describe poorly. See `plot.posterior`."
        )


def _failed_runs(runs: Runs, samples: Values) -> Iterator[Note]:
    if count := np.sum(~is_finite_row(runs.y)):
        share = chance_of_no_output(runs, samples).mean()
        yield Note(
            f"{count} of the {len(runs)} runs failed and were dropped. About {share:.0%} of the "
            "posterior lies where the model seems to fail, and rests on extrapolation there.",
            BiasWarning if share > LIMITS[0] else None,
        )


def _surrogate_width(names: Sequence[str], reducible: Floats) -> Note:
    limit = tuned.NOTABLE_REDUCIBLE
    wide = [j for j in np.argsort(-reducible) if reducible[j] > limit]
    if not wide:
        return Note(f"More runs would shorten no interval by more than {limit:.0%}.")
    shares = listing([f"{min(reducible[j], 0.99):.0%} for {names[j]}" for j in wide])
    return Note(
        "The surrogate's uncertainty makes the posterior too wide. More runs could remove about "
        f"this part of the width: {shares}.",
        ErrorBarWarning,
    )
