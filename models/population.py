"""A population of damped random walks of different lengths. Usage: population.py [FOLDER BAND]

Each curve's timescale and amplitude are drawn from log-normals whose centres and widths are
fitted, so short curves borrow strength from the rest. The curves must share their units.
"""

import sys
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm

import iarma_bayes as ib

TRUTH = {"typical_tau": 20.0, "tau_width": 0.5, "typical_sd": 0.2, "sd_width": 0.4}


def stacked(curves: list[ib.Series]) -> tuple[np.ndarray, ...]:
    """One long table: the number of the curve, the time, the value and the error of each row."""
    index = np.repeat(np.arange(len(curves)), [curve.n for curve in curves])
    times = np.concatenate([curve.times for curve in curves])
    values = np.concatenate([curve.values for curve in curves])
    errors = [np.zeros(curve.n) if curve.errors is None else curve.errors for curve in curves]
    return index, times, values, np.concatenate(errors)


def build(curves: list[ib.Series]) -> pm.Model:
    index, times, values, errors = stacked(curves)
    middle = np.median([np.sqrt(curve.median_gap * curve.baseline) for curve in curves])
    level, spread = np.transpose([(curve.values.mean(), curve.values.std()) for curve in curves])
    with pm.Model(coords={"curve": range(len(curves)), "row": range(index.size)}) as model:
        typical_tau = pm.LogNormal("typical_tau", np.log(middle), 1.5)
        typical_sd = pm.LogNormal("typical_sd", np.log(np.median(spread)), 1)
        tau_width, sd_width = pm.HalfNormal("tau_width", 1), pm.HalfNormal("sd_width", 1)
        offset = pm.Normal("tau_offset", dims="curve")
        tau = pm.Deterministic("tau", typical_tau * pm.math.exp(tau_width * offset), dims="curve")
        # A short curve fixes sd/√τ far better than either, so that is what is sampled.
        rate = pm.LogNormal("rate", pm.math.log(typical_sd / tau**0.5), sd_width, dims="curve")
        sd = pm.Deterministic("sd", rate * tau**0.5, dims="curve")
        mu = level + 3 * spread * pm.Normal("mu_offset", dims="curve")
        ib.IARMA(
            "y",
            tau=tau[index],
            theta=0,
            sd=sd[index],
            times=times,
            groups=index,
            mu=mu[index],
            error=errors,
            observed=values,
            dims="row",
        )
    return model


def simulated() -> list[ib.Series]:
    rng, curves = np.random.default_rng(1), []
    for size in rng.integers(30, 90, 30):
        times = np.cumsum(1 + rng.exponential(10, size))
        phi = np.exp(-1 / rng.lognormal(np.log(TRUTH["typical_tau"]), TRUTH["tau_width"]))
        sd = rng.lognormal(np.log(TRUTH["typical_sd"]), TRUTH["sd_width"])
        values = ib.simulate(
            times, phi, 0, sd**2 * (1 - phi**2), errors=0.02, time_unit=1, seed=rng
        )
        curves.append(ib.Series.from_arrays(times, 19 + values, 0.02))
    return curves


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).iterdir()) if sys.argv[1:] else []
    band = sys.argv[2] if sys.argv[2:] else None
    with build([ib.read(path, band=band) for path in files] or simulated()):
        idata = pm.sample(chains=4, tune=500, random_seed=1)
        some = idata.isel(draw=slice(None, None, 4))  # which saves memory, with so many rows
        ib.add_log_likelihood(some)
        pm.sample_posterior_predictive(some, extend_inferencedata=True, random_seed=1)
    print(az.summary(idata, var_names=list(TRUTH)))
    print(az.loo(some))
    low, high = some.posterior_predictive["y"].quantile([0.05, 0.95], ("chain", "draw")).values
    observed = some.observed_data["y"].values
    inside = np.mean((low < observed) & (observed < high))
    print(f"{inside:.0%} of the values lie within their 90% posterior predictive intervals.")
