"""The copulas from their definitions alone, in as many digits as it takes."""

import mpmath as mp

import lhsamplers as lhs


def archimedean_cdf(copula, u):
    theta, d = mp.mpf(copula.theta), len(u)
    if isinstance(copula, lhs.ClaytonCopula):
        return max(sum(v**-theta for v in u) - d + 1, mp.mpf(0)) ** (-1 / theta)
    if isinstance(copula, lhs.GumbelCopula):
        return mp.exp(-(sum((-mp.log(v)) ** theta for v in u) ** (1 / theta)))
    product = mp.fprod(mp.expm1(-theta * v) for v in u)
    return -mp.log1p(product / mp.expm1(-theta) ** (d - 1)) / theta


def derivative(copula, u, count):
    """Of the copula of the inputs `u`, by each of the first `count`, from central differences."""
    if count == 0:
        return archimedean_cdf(copula, u)
    j = count - 1
    step = min(u[j], 1 - u[j]) * mp.mpf(10) ** -20
    above, below = ([*u[:j], u[j] + shift, *u[count:]] for shift in (step, -step))
    difference = derivative(copula, above, j) - derivative(copula, below, j)
    return difference / (2 * step)


def archimedean(copula, point, digits=300):
    """The Rosenblatt map and the log density at `point`."""
    with mp.workdps(digits):
        u = [mp.mpf(float(v)) for v in point]
        densities = [derivative(copula, u[:k], k) for k in range(1, len(u) + 1)]
        later = [derivative(copula, u[: k + 1], k) / densities[k - 1] for k in range(1, len(u))]
        return [float(z) for z in (u[0], *later)], float(mp.log(densities[-1]))


def student_cdf(t, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def student_quantile(p, df):
    tail, low, high = min(p, 1 - p), mp.mpf(-40), 800 / min(df, 1)
    while high - low > 1e-17:  # bisection on the logarithm
        middle = (low + high) / 2
        low, high = (middle, high) if student_cdf(-mp.exp(middle), df) > tail else (low, middle)
    return mp.sign(p - 0.5) * mp.exp(low)


def student(copula, point):
    """The Rosenblatt map and the log density at `point`, from the multivariate t's conditionals."""
    with mp.workdps(40):
        df, corr = mp.mpf(copula.df), mp.matrix(copula.corr.tolist())
        t = mp.matrix([student_quantile(mp.mpf(float(v)), df) for v in point])
        z, log_density = [point[0]], 0
        for k in range(1, len(t)):
            inverse = corr[:k, :k] ** -1
            slopes, before = inverse * corr[:k, k], t[:k, 0]
            spread = (df + (before.T * inverse * before)[0]) / (df + k)
            scale = mp.sqrt(spread * (1 - (slopes.T * corr[:k, k])[0]))
            standard = (t[k] - (slopes.T * before)[0]) / scale
            z.append(float(student_cdf(standard, df + k)))
            log_density += _log_pdf(standard, df + k) - mp.log(scale) - _log_pdf(t[k], df)
        return z, float(log_density)


def _log_pdf(t, df):
    return -(df + 1) / 2 * mp.log1p(t * t / df) - mp.log(mp.sqrt(df) * mp.beta(df / 2, 0.5))
