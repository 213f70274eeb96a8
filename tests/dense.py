"""The independent reference: each autocovariance as a full matrix."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import multivariate_normal


def covariance(times, phi, theta, sigma2, errors=0.0, unit=1.0):
    t = (np.asarray(times) - times[0]) / unit
    c1 = (1 + 2 * phi * theta + theta**2) / (1 - phi**2)
    matrix = np.zeros((t.size, t.size))
    for n in range(t.size - 1):
        gap = t[n + 1] - t[n]
        matrix[n, n + 1 :] = phi ** (t[n + 1 :] - t[n + 1]) * (phi**gap * c1 + theta**gap)
    return sigma2 * (matrix + matrix.T + c1 * np.eye(t.size)) + np.eye(t.size) * np.square(errors)


def loglik(times, x, phi, theta, sigma2, errors=0.0, unit=1.0):
    return multivariate_normal(cov=covariance(times, phi, theta, sigma2, errors, unit)).logpdf(x)


def condition(matrix, x, wanted, given):
    """Mean and covariance of the entries ``wanted``, given that those ``given`` equal x."""
    weights = np.linalg.solve(matrix[np.ix_(given, given)], matrix[np.ix_(given, wanted)]).T
    return weights @ x, matrix[np.ix_(wanted, wanted)] - weights @ matrix[np.ix_(given, wanted)]


def series(seed, n=60, phi=0.7, theta=0.5, sigma2=1.0, noise=0.0, mu=0.0):
    """Times on the paper's design with a smallest gap of 1, values, and errors or None."""
    rng = np.random.default_rng(seed)
    times = np.append([0.0, 1.0], 1 + np.cumsum(1 + rng.exponential(size=n - 2)))
    errors = noise * rng.uniform(0.5, 1.5, n)
    root = np.linalg.cholesky(covariance(times, phi, theta, sigma2, errors))
    return times, mu + root @ rng.standard_normal(n), errors if noise else None


def rows(times, epochs, at, variances):
    """The covariance of rows that measure the process at ``times[epochs]``."""
    process = covariance(times, at["phi"], at["theta"], at["sigma2"], unit=np.diff(times).min())
    return process[np.ix_(epochs, epochs)] + np.diag(variances)


def leave_one_out(matrix, x):
    """The mean and variance of each entry, given all the others."""
    inverse = np.linalg.inv(matrix)
    return x - inverse @ x / np.diag(inverse), 1 / np.diag(inverse)


def draw(fit, chain=1, index=17):
    return {name: array.values[chain, index] for name, array in fit.idata.posterior.items()}


def oscillator(times, a1, a2, share, variance):
    """The covariance of CARMA(2, 1), from its companion matrix. Complex parameters work too."""
    drift = np.array([[0, 1], [-a2, -a1]])
    lags, places = np.unique(abs(np.subtract.outer(times, times)), return_inverse=True)
    moved = expm(lags[:, None, None] * drift)
    # Position and velocity are uncorrelated, and the cross terms of the two cancel.
    return (variance * ((1 - share) * moved[:, 0, 0] + share * moved[:, 1, 1]))[places]


def gaussian(matrix, x):
    """The log density, in a form that a complex step can differentiate."""
    sign, log_det = np.linalg.slogdet(matrix)
    misfit = x @ np.linalg.solve(matrix, x)
    return -0.5 * (x.size * np.log(2 * np.pi) + log_det + np.log(sign) + misfit)


def bands(seed, sizes=(30, 22, 26), lags=(0,) * 5, together=False, tau=20.0, span=150.0):
    """Bands of one damped random walk, by name, each as times, values and errors."""
    rng, found = np.random.default_rng(seed), {}
    visits = np.cumsum(1 + rng.exponential(span / max(sizes) - 1, max(sizes))) if together else None
    times = [
        np.sort(rng.choice(visits, n, False) if together else rng.uniform(0, span, n))
        for n in sizes
    ]
    every = np.concatenate([t - lag for t, lag in zip(times, lags, strict=False)])
    matrix = np.exp(-abs(np.subtract.outer(every, every)) / tau) + 1e-10 * np.eye(every.size)
    signals = np.split(
        np.linalg.cholesky(matrix) @ rng.standard_normal(every.size), np.cumsum(sizes)
    )
    for k, (name, t, signal) in enumerate(zip("grizy", times, signals, strict=False)):
        scale, errors = 0.5**k, rng.uniform(0.08, 0.16, t.size)
        found[name] = (
            t,
            10 + k + scale * (signal + rng.normal(0, np.hypot(errors, 0.05))),
            scale * errors,
        )
    return found
