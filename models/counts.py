"""Poisson counts whose log rate is a damped random walk, and a forecast. Usage: counts.py [FILE]

FILE is a CSV with a header, and columns for the time and the count.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm

import iarma_bayes as ib

TRUTH = {"tau": 10.0, "sd": 0.6, "typical_rate": 2.0}


def build(times: np.ndarray, counts: np.ndarray) -> pm.Model:
    middle = np.sqrt(np.median(np.diff(np.unique(times))) * np.ptp(times))
    with pm.Model(coords={"time": times}) as model:
        tau, sd = pm.LogNormal("tau", np.log(middle), 1), pm.HalfNormal("sd", 1)
        level = pm.math.log(pm.LogNormal("typical_rate", np.log(counts.mean() + 0.1), 1))
        log_rate = ib.IARMA.latent(
            "log_rate", tau=tau, theta=0, sd=sd, times=times, mu=level, dims="time"
        )
        pm.Poisson("counts", pm.math.exp(log_rate), observed=counts, dims="time")
    return model


def simulated() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    times, phi = np.cumsum(1 + rng.exponential(size=600)), np.exp(-1 / TRUTH["tau"])
    walk = ib.simulate(times, phi, 0, TRUTH["sd"] ** 2 * (1 - phi**2), time_unit=1, seed=rng)
    return times, rng.poisson(TRUTH["typical_rate"] * np.exp(walk))


if __name__ == "__main__":
    if sys.argv[1:]:
        times, counts = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
    else:
        times, counts = simulated()
    with build(times, counts):
        idata = pm.sample(chains=4, tune=500, target_accept=0.95, random_seed=1)
        future = times[-1] + np.ptp(times) * np.array([0.002, 0.01, 0.05])
        log_rate = ib.conditional(idata, future, seed=1)
    print(az.summary(idata, var_names=list(TRUTH)))
    forecast = np.random.default_rng(1).poisson(np.exp(log_rate))
    intervals = np.quantile(forecast, [0.05, 0.95], axis=(0, 1), method="nearest").T
    for time, (low, high) in zip(future, intervals, strict=True):
        print(f"At {time:.6g}, the 90% interval of the count is {low} to {high}.")
