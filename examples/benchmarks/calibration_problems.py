"""Models to calibrate, and their exact posteriors. `calibration.py` runs the benchmark.

The problems in FRESH were written before any tuning, and run only once the code was final.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, softmax

import lhsamplers as lhs


class Problem(NamedTuple):
    """A model to calibrate, its prior, and the true values of its inputs.

    `model` maps points to outputs, one row for each. `noise` is the standard deviation of a
    measurement.
    """

    model: Callable
    prior: lhs.Inputs
    truth: tuple
    noise: object

    @property
    def runs(self):
        return 100 if self.prior.d <= 6 else 250

    def measure(self, rng, truth=None):
        y = self.model(np.array([self.truth if truth is None else truth], dtype=float))[0]
        return y + self.noise * rng.standard_normal(y.shape)


def columns(x):
    """Return one column vector for each input, to broadcast against a row of times or places."""
    return x.T[:, :, None]


def integrate(slope, state, step, count, every):
    """Integrate by the classical Runge-Kutta method. The result is by variable, point and time."""
    states = []
    for k in range(1, count * every + 1):
        a = slope(state)
        b = slope(state + step / 2 * a)
        c = slope(state + step / 2 * b)
        state = state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c))
        if k % every == 0:
            states.append(state)
    return np.stack(states, axis=-1)


def spill(x):
    """Model two spills in a channel at three places and six times (Bliznyuk and others, 2008)."""
    mass, diffusion, place, time = columns(x)
    s, t = (a.ravel() for a in np.meshgrid([0.5, 1.5, 2.5], [10, 20, 35, 40, 50, 60]))
    first = np.exp(-(s**2) / (4 * diffusion * t)) / np.sqrt(diffusion * t)
    since = np.maximum(t - time, 1e-9)
    second = np.exp(-((s - place) ** 2) / (4 * diffusion * since)) / np.sqrt(diffusion * since)
    return mass * (first + (t > time) * second)


def epidemic(x):
    infection, recovery, log_seed = x.T

    def slope(state):
        cases = infection * state[0] * state[1]
        return np.array([-cases, cases - recovery * state[1]])

    return integrate(slope, np.array([1 - 10**log_seed, 10**log_seed]), 2.0, 15, 2)[1]


def oscillator(x):
    amplitude, damping, frequency, phase = columns(x)
    t = np.linspace(0, 6, 300)
    return amplitude * np.exp(-damping * t) * np.cos(frequency * t + phase)


def two_modes(x):
    a, b = x.T
    return np.column_stack([a**2 + 0.3 * b, np.sin(b) + 0.06 * a, np.exp(b / 2) * np.cos(a)])


def product(x):
    """Only the product of the first two inputs matters, and the last does not at all."""
    a, b, offset, _ = columns(x)
    return offset + 1 - np.exp(-a * b * np.linspace(0.2, 3, 10))


def drug(x):
    """Model an oral dose in one compartment. Swapping the two rates gives a second mode."""
    absorption, elimination, volume = columns(x)
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
    gap = absorption - elimination + 1e-12
    return 100 * absorption / volume * np.exp(-elimination * t) * -np.expm1(-gap * t) / gap


def peaks(x):
    first, at_first, width_first, second, at_second, width_second = columns(x)
    t = np.linspace(0, 10, 60)
    return first * np.exp(-(((t - at_first) / width_first) ** 2) / 2) + second * np.exp(
        -(((t - at_second) / width_second) ** 2) / 2
    )


def layers(x):
    """Model steady heat flow through layers of unknown log conductivity, with a uniform source."""
    resistance, depth = np.exp(-x), (np.arange(x.shape[1]) + 0.5) / x.shape[1]
    flux = (resistance @ depth / resistance.sum(axis=1))[:, None]
    temperature = np.cumsum(resistance * (flux - depth), axis=1)[:, :-1]
    return np.hstack([temperature, np.cumsum(resistance, axis=1) / 4])


def network(x):
    first, second = np.random.default_rng(0).standard_normal((2, 24, x.shape[1]))
    return np.tanh(x @ first.T / 5) + 0.1 * (x @ second.T / 3) ** 2


def kink(x):
    stiffness, strength, hardening = columns(x)
    stress = stiffness * np.linspace(0.1, 2, 20)
    return np.minimum(stress, strength + hardening * (stress - strength))


def enzyme(x):
    rate, affinity = columns(x)
    substrate = np.array([0.1, 0.2, 0.5, 1, 2, 4])
    return rate * substrate / (affinity + substrate)


def source(x):
    """Return the distances to a source. The sensors are nearly in line, which gives two modes."""
    east, north, delay = columns(x)
    return delay + np.hypot(east - np.array([-3, -1, 0.5, 2, 3.5]), north - [0, 0.03, 0, -0.03, 0])


def predators(x):
    birth, predation, death, growth = x.T

    def slope(state):
        return state * np.array([birth - predation * state[1], growth * state[0] - death])

    start = np.array([[2.0], [1.0]]) * np.ones(len(x))
    return np.hstack(list(integrate(slope, start, 0.25, 12, 2)))


def catchment(x):
    """Model a quick and a slow reservoir under 300 days of rain. The last input is not used."""
    runoff, split, quick, slow, _ = x.T
    rng = np.random.default_rng(1)
    rain = rng.exponential(8, 300) * (rng.random(300) < 0.25)
    stores, rates, flows = np.zeros((2, len(x))), 1 / np.array([quick, slow]), []
    for today in rain:
        stores = stores * (1 - rates) + today * runoff * np.array([split, 1 - split])
        flows.append((stores * rates).sum(axis=0))
    return np.transpose(flows)


def resonance(x):
    gain, frequency, damping, floor, slope = columns(x)
    f = np.geomspace(0.3, 3, 40)
    response = gain / np.hypot(1 - (f / frequency) ** 2, 2 * damping * f / frequency)
    return 20 * np.log10(response + floor * f**slope)


def decays(x):
    first, fast, second, slow, background, drift = columns(x)
    t = np.linspace(0, 10, 30)
    return first * np.exp(-fast * t) + second * np.exp(-slow * t) + background + drift * t


def springs(x):
    """Return the natural frequencies of a chain of unit masses, and its deflections under load."""
    d, masses = x.shape[1], np.arange(x.shape[1])
    stiffness = np.zeros((len(x), d, d))
    stiffness[:, masses, masses] = x + np.pad(x[:, 1:], ((0, 0), (0, 1)))
    stiffness[:, masses[1:], masses[:-1]] = -x[:, 1:]
    return np.hstack([np.sqrt(np.linalg.eigvalsh(stiffness)), np.cumsum(1 / x, axis=1) / 2])


def shielding(x):
    """Return the light that passes along 30 paths through twelve cells."""
    paths = np.random.default_rng(2).random((30, 12)) ** 3
    return np.exp(-x @ paths.T / 2)


def box(*bounds):
    return lhs.Inputs(list(bounds))


TUNING = {
    "spill": Problem(
        spill, box((7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)), (10, 0.07, 1.5, 30.15), 0.3
    ),
    "epidemic": Problem(epidemic, box((0.2, 0.7), (0.05, 0.25), (-4, -2)), (0.42, 0.12, -3), 0.01),
    "oscillator": Problem(
        oscillator, box((0.5, 2), (0.1, 1), (1, 4), (-1, 1)), (1.2, 0.4, 2.7, 0.3), 0.05
    ),
    "two modes": Problem(two_modes, box((-2, 2), (-2, 2)), (1.1, 0.4), 0.08),
    "product": Problem(product, box((0.3, 3), (0.3, 3), (-1, 1), (0, 1)), (1, 0.9, 0.2, 0.5), 0.02),
    "drug": Problem(
        drug, box(*(stats.loguniform(*ends) for ends in [(0.1, 3), (0.1, 3), (3, 50)])),
        (1.2, 0.25, 20), 0.1,
    ),
    "peaks": Problem(
        peaks, box((0.5, 2), (2, 5), (0.6, 1.5), (0.5, 2), (5, 8), (0.6, 1.5)),
        (1.4, 3.8, 1, 0.9, 6.4, 0.9), 0.05,
    ),
    "kink": Problem(kink, box((0.5, 2), (0.5, 1.5), (0, 0.4)), (1.3, 1, 0.15), 0.02),
    "layers": Problem(
        layers, box(*[stats.norm(0, 0.5)] * 8), (0.3, -0.5, 0.1, 0.7, -0.2, 0, -0.6, 0.4), 0.03
    ),
    "network": Problem(network, box(*[(-1, 1)] * 12), tuple(0.6 * np.sin(np.arange(12))), 0.03),
}  # fmt: skip
FRESH = {
    "enzyme": Problem(enzyme, box(stats.lognorm(0.8), stats.lognorm(1.0)), (1.6, 0.7), 0.04),
    "source": Problem(source, box((-4, 4), (-4, 4), (0, 2)), (0.9, 2.0, 0.7), 0.05),
    "predators": Problem(predators, box(*[(0.6, 1.4)] * 4), (1.1, 0.9, 1.2, 0.8), 0.1),
    "catchment": Problem(
        catchment, box((0.2, 0.9), (0.1, 0.9), (1.5, 6), (15, 90), (0, 1)),
        (0.55, 0.4, 2.8, 40, 0.5), 0.2,
    ),
    "resonance": Problem(
        resonance, box((0.5, 2), (0.7, 1.5), (0.08, 0.4), (0.02, 0.3), (-1, 1)),
        (1.1, 1.15, 0.17, 0.12, 0.3), 0.4,
    ),
    "decays": Problem(
        decays, box((0.5, 3), (1, 4), (0.5, 3), (0.1, 0.6), (0, 0.5), (-0.02, 0.02)),
        (1.8, 2.2, 1.2, 0.3, 0.2, 0.005), 0.02,
    ),
    "springs": Problem(
        springs, lhs.Inputs([stats.lognorm(0.25)] * 9, lhs.GaussianCopula(0.3 + 0.7 * np.eye(9))),
        (1.2, 0.9, 1, 0.8, 1.1, 1.3, 0.95, 1, 0.85), 0.02,
    ),
    "shielding": Problem(
        shielding, box(*[(0, 2)] * 12), tuple(1 + 0.6 * np.cos(2 * np.arange(12))), 0.005
    ),
}  # fmt: skip


def log_likelihood(problem, observed, x):
    return -(((problem.model(x) - observed) / problem.noise) ** 2).sum(axis=1) / 2


def exact_posterior(problem, observed, count=6000, moves=15, seed=0):
    """Sample the posterior by brute force on the model itself.

    The method is slow tempering with random-walk moves, in normal scores. It shares no code with
    the library's sampler.
    """
    rng, power = np.random.default_rng(seed), 0.0

    def log_likelihood_at(scores):
        return log_likelihood(problem, observed, problem.prior.transform(ndtr(scores.clip(-7, 7))))

    scores = rng.standard_normal((count, problem.prior.d))
    log_likelihoods = log_likelihood_at(scores)
    while power < 1:
        power_step = 1 - power
        while 1 / np.sum((weights := softmax(power_step * log_likelihoods)) ** 2) < 0.6 * count:
            power_step *= 0.8
        power, rows = power + power_step + 1e-15, rng.choice(count, count, p=weights)
        scores, log_likelihoods = scores[rows], log_likelihoods[rows]
        for _ in range(moves * (3 if power >= 1 else 1)):
            first, second = scores[rng.integers(count, size=(2, count))]
            trial = scores + rng.choice([1, 0.5, 0.2, 0.05], (count, 1)) * (first - second)
            trial_log_likelihoods = log_likelihood_at(trial)
            log_ratio = (
                power * (trial_log_likelihoods - log_likelihoods)
                - (trial**2 - scores**2).sum(axis=1) / 2
            )
            is_accepted = np.log(rng.random(count)) < log_ratio
            scores[is_accepted], log_likelihoods[is_accepted] = (
                trial[is_accepted],
                trial_log_likelihoods[is_accepted],
            )
    return problem.prior.transform(ndtr(scores))


def errors(mean, std, exact):
    """Compare a posterior's means and standard deviations with those of the `exact` samples.

    Return the worst error of a mean, in exact standard deviations, and the least and the largest
    ratio of a standard deviation to the exact one.
    """
    ratios = std / exact.std(axis=0)
    return np.max(abs(mean - exact.mean(axis=0)) / exact.std(axis=0)), ratios.min(), ratios.max()
