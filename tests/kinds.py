"""One simulated data set and the options of `fit`, for each kind of model."""

import dense
import numpy as np

import iarma_bayes as ib

NAMES = (
    "iarma",
    "no-errors",
    "flat",
    "iar-noise",
    "text-priors",
    "trend",
    "period",
    "log",
    "epochs",
    "student",
    "limits",
    "dho",
    "ciar",
    "bands",
    "instruments",
    "bands-student",
    "lags",
    "dho-lags",
)


def oscillating(size):
    times, _, errors = dense.series(4, size, noise=0.2)
    matrix = dense.oscillator(times, 0.15, 0.25, 0.2, 1.0) + np.diag(errors**2)
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(4).standard_normal(size)
    return ib.Series.from_arrays(times, 5 + values, errors)


def with_instruments(bands):
    """The bands as one table, in which band r comes from two instruments."""
    labels = {"band": [], "camera": []}
    for name, (times, _, _) in bands.items():
        labels["band"] += [name] * times.size
        labels["camera"] += ["b" if name == "r" and k % 3 == 0 else "a" for k in range(times.size)]
    t, y, e = map(np.concatenate, zip(*bands.values(), strict=True))
    table = {"time": t, "flux": y + 0.3 * (np.array(labels["camera"]) == "b"), "flux_err": e}
    return ib.read(table | labels, bands=list(bands), instrument_col="camera")


def example(name, size=60):
    """The data and the options. ``size`` is about the number of measurements."""
    t, y, e = dense.series(7, size, phi=0.85, theta=0.5, noise=0.4, mu=10)
    series, rng = ib.Series.from_arrays, np.random.default_rng(7)
    shape = {"sizes": (size // 2, size // 3, size // 3), "span": 2.5 * size}
    if name == "no-errors":
        return series(t, y), {}
    if name == "period":
        options = {"period": 7.3, "min_period": 7.0, "max_period": 7.6, "harmonics": 2}
        return series(t, y + 3 * np.sin(2 * np.pi * t / 7.3), e), options
    if name == "epochs":
        rows = np.sort(np.append(np.arange(size), np.arange(0, size, 3)))
        return series(t[rows], y[rows] + rng.normal(0, 0.4, rows.size), e[rows]), {"jitter": True}
    if name == "student":
        return series(t, y + 9 * (np.arange(size) % 25 == 9), e), {"noise": "student"}
    if name == "limits":
        level = np.quantile(y, 0.15)
        return series(t, np.maximum(y, level), e, upper_limits=y < level), {"limits": True}
    if name in ("dho", "ciar"):
        return oscillating(size), {"model": name}
    if name == "bands":
        return dense.bands(3, together=True, **shape), {}
    if name == "instruments":
        return with_instruments(dense.bands(3, **shape)), {"model": "iar", "trend": 1}
    if name == "bands-student":
        return dense.bands(3, together=True, **shape), {"model": "iar", "noise": "student"}
    if name in ("lags", "dho-lags"):
        model = "iar" if name == "lags" else "dho"
        options = {"model": model, "lags": True, "lag_range": (-20, 20), "redshift": 0.5}
        options |= {"response": False, "own_variation": False}
        return dense.bands(3, lags=(0, 6, -9), **shape), options
    priors = {"tau": "LogUniform(2, 50)", "sd": "Gamma(8, 4)", "mu": "Uniform(5, 15)", "theta": 0.3}
    options = {
        "iarma": {},
        "flat": {"prior": "flat"},
        "iar-noise": {"model": "iar", "jitter": True, "error_scale": True},
        "text-priors": {"prior": priors},
        "trend": {"trend": 2, "period": 11.0},
        "log": {"log": True},
    }
    return series(t, abs(y) if name == "log" else y, e), options[name]


def answers(fit):
    """What a fit says, as plain values."""
    times = fit.series.times
    paths = {"band": next(iter(fit.series.bands))} if len(fit.series.bands) > 1 else {}
    new_times = [times[0] - 3, times[4], (times[9] + times[10]) / 2, times[-1] + 2.5]
    return {
        "summary": {name: row["median"] for name, row in fit.to_dict()["posterior"].items()},
        "checks": {name: check["p_value"] for name, check in fit.checks.items()},
        "lags": fit.lags,
        "modes": fit.modes,
        "loo_terms": fit.idata.log_likelihood["y"].values[1, 17].tolist(),
        "residuals": fit.residuals()["residual"].tolist(),
        "predictions": fit.predict(new_times, kind="measurement").to_dict("list"),
        "paths": fit.sample_paths(times[-1] + np.array([2, 5]), 2, seed=1, **paths).tolist(),
    }


def ess_per_gradient(data, options, seeds):
    """The smallest bulk ESS over the gradients that the kept draws took: the median over seeds.

    A mean would be swayed by the odd fit that runs again and thins its draws.
    """
    ratios = []
    for seed in seeds:
        fit = ib.fit(data, seed=seed, **options)
        steps = float(fit.idata.sample_stats["n_steps"].sum())
        ratios.append(fit.summary()["ess_bulk"].min() / steps)
    return float(np.median(ratios))
