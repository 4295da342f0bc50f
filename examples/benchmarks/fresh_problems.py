"""Problems that played no part in tuning the surrogate or its error budget.

They were written before the tuning began. Once the code is changed because of one of them, it
belongs in `outside_problems.py`.
"""

import numpy as np
from outside_problems import Problem, cube, noise, within
from scipy import stats

import lhsamplers as lhs


def heat_exchanger(x):
    hot_flow, cold_flow, area, inner, outer, fouling, hot, cold = x.T
    conductance = area / (1 / inner + 1 / outer + fouling)
    least, most = np.minimum(hot_flow, cold_flow), np.maximum(hot_flow, cold_flow)
    units, ratio = conductance / least, least / most
    return least * (hot - cold) * (1 - np.exp(units**0.22 / ratio * np.expm1(-ratio * units**0.78)))


def slope_safety(x):
    cohesion, friction, weight, depth, angle, water = x.T
    normal_stress = (weight - 9.81 * water) * depth * np.cos(angle) ** 2
    shear_stress = weight * depth * np.sin(angle) * np.cos(angle)
    return (cohesion + normal_stress * np.tan(friction)) / shear_stress


def drug_concentration(x):
    dose, absorption, clearance, volume, availability, lag, hours = x.T
    elimination, time = clearance / volume, hours - lag
    decay = np.exp(-elimination * time) - np.exp(-absorption * time)
    return availability * dose * absorption / volume / (absorption - elimination) * decay


def column_stress(x):
    load, width, depth, length, modulus, offset, moment = x.T
    area, inertia = width * depth, width * depth**3 / 12
    magnified = 1 / np.cos(length / 2 * np.sqrt(load / modulus / inertia))
    return load / area + (load * offset * magnified + moment) * depth / 2 / inertia


def reactor_yield(x):
    temperature, time, first, second, first_barrier, second_barrier, feed, loss = x.T
    rate = first * np.exp(first_barrier * (1 - 1 / temperature))
    decay = second * np.exp(second_barrier * (1 - 1 / temperature))
    return feed * rate * time / (1 + rate * time) / (1 + decay * time) - loss


def rocket_speed(x):
    payload, drag = x[:, 9], x[:, 10]
    speed, above = -drag, payload
    for fuel, structure, exhaust in x[:, :9].reshape(-1, 3, 3).transpose(1, 2, 0):
        speed = speed + exhaust * np.log((above + fuel + structure) / (above + structure))
        above = above + fuel + structure
    return speed


def ladder_gain(x):
    voltage, current = np.ones(len(x), complex), np.zeros(len(x), complex)
    for resistance, capacitance in x.reshape(len(x), -1, 2).transpose(1, 2, 0):
        current = current + 0.2j * capacitance * voltage
        voltage = voltage + resistance * current
    return 1 / abs(voltage)


def project_length(x):
    paths = [[0, 1, 2, 3], [0, 4, 5, 3], [6, 7, 5, 8], [6, 9, 10, 11]]
    return np.max([x[:, path].sum(axis=1) for path in paths], axis=0)


def runoff(x):
    rain, storage, abstraction, area, base, snow = x.T
    excess = (rain + snow - abstraction * storage).clip(0)
    return area * excess**2 / (excess + storage) + base


def pipe_friction(x):
    speed, diameter, viscosity, roughness, length = x.T
    reynolds = speed * diameter / viscosity
    turbulent = 0.25 / np.log10(roughness / diameter / 3.7 + 5.74 / reynolds**0.9) ** 2
    return np.where(reynolds < 2300, 64 / reynolds, turbulent) * length / diameter * speed**2


def epidemic_size(x):
    reproduction, size = np.exp((x - 0.5) @ (0.9 * 0.8 ** np.arange(24))) * 1.6, np.ones(len(x))
    for _ in range(30):
        size = 1 - 0.999 * np.exp(-reproduction * size)
    return size


def few_of_many(x):
    a, b, c, d, e = x[:, [3, 11, 17, 29, 38]].T
    return np.exp(a * b) + 2 * np.sin(2 * c + d) - e**2 + 0.02 * x.sum(axis=1)


def tolerance_stack(x):
    gaps = x @ np.cos(np.outer(np.arange(30), [0.7, 1.9])) / np.sqrt(15)
    return np.hypot(2 + gaps[:, 0], 1 + gaps[:, 1] / 2)


FRESH = [
    Problem("heat exchanger", within(2, 3, 4, 1.5, 2.5, 0.2, 90, 20, spread=0.25), heat_exchanger),
    Problem("slope safety", within(8, 0.55, 19, 3, 0.5, 0.6, spread=0.35), slope_safety),
    Problem("drug", within(100, 2, 6, 30, 0.7, 0.5, 4, spread=0.4), drug_concentration),
    Problem("column", within(3e5, 0.1, 0.15, 3, 7e10, 0.01, 3e3, spread=0.2), column_stress),
    Problem("reactor", within(1, 2, 1, 0.3, 8, 12, 1, 0.1, spread=0.2), reactor_yield),
    Problem(
        "rocket", within(4, 0.6, 4.4, 20, 2, 3.4, 90, 8, 2.8, 1.5, 1.6, spread=0.25), rocket_speed
    ),
    Problem("ladder", lhs.Inputs([stats.lognorm(0.3)] * 14), ladder_gain),
    Problem("project", lhs.Inputs([stats.gamma(6)] * 12), project_length),
    Problem(
        "runoff",
        lhs.Inputs([stats.gumbel_r(40, 12), (60, 160), (0.1, 0.3), (8, 12), (5, 9), stats.expon()]),
        runoff,
    ),
    Problem("pipe", within(0.1, 0.025, 1e-6, 1e-4, 10, spread=0.4), pipe_friction),
    Problem("epidemic", cube(24), epidemic_size),
    Problem("5 of 40", cube(40), few_of_many),
    Problem("tolerance stack", lhs.Inputs([stats.norm()] * 30), tolerance_stack),
    Problem(
        "noisy queue",
        cube(10),
        lambda x: (1 + 0.15 * noise(x)) / (1.3 - x[:, 1] * x[:, 2]) + 0.3 * x[:, 3],
    ),
    Problem("two bumps", cube(2), lambda x: np.sinc(4 * np.hypot(x[:, 0] - 0.3, x[:, 1] - 0.6))),
    Problem("switch", cube(3), lambda x: np.where(x[:, 0] > 0.62, 3 - x[:, 1], x[:, 1] * x[:, 2])),
]
