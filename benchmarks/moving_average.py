"""The Bayes factor for θ on real cadences. Usage: moving_average.py [SECTION...]

The real curves are in ../shared/data, or in $DATA. Each section has its own seeds.
"""

import math
import os
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, best_time, main, paper_times, percent, table

import iarma_bayes as ib
from iarma_bayes.analysis.moving_average import ThetaEvidence, theta_evidence
from iarma_bayes.data.series import Series

DATA = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
FILES = {"ocean core": "ocean_core.csv", "asthma": "asthma.csv", "ZTF": "ztf_irsa_mrk335.csv"}
CADENCES = [*FILES, "Stripe 82"]
TAUS = (0.3, 1, 5, 30)  # in median gaps
EFFECTS = (0.3, 0.6, 0.9)


@cache
def cadence(name: str) -> Series:
    if name in FILES:
        return ib.read(DATA / FILES[name])
    times, values, errors = np.loadtxt(DATA / "s82_qso_1627677", usecols=(6, 7, 8)).T
    kept = values > 0
    return ib.fit(times[kept], values[kept], errors[kept], method="map").series


def short_gap(series: Series) -> float:
    """In time units."""
    return max(1.0, series.gap_quantile(0.1) / series.time_unit)


def simulated(name: str, tau: float, effect: float, count: int, seed: int) -> np.ndarray:
    """Series (count, N) whose standard deviation is 1, or ten times their median error."""
    series = cadence(name)
    phi = math.exp(-series.time_unit / (tau * series.median_gap))
    theta = effect ** (1 / short_gap(series))
    sd = 1.0 if series.errors is None else 10 * float(np.median(series.errors))
    sigma2 = sd**2 * (1 - phi**2) / (1 + 2 * phi * theta + theta**2)
    rng = np.random.default_rng([seed, CADENCES.index(name), round(10 * tau), round(100 * effect)])
    return ib.simulate(series.times, phi, theta, sigma2, errors=series.errors, size=count, seed=rng)


def fitted(name: str, values: np.ndarray, method: str = "map", **options: Any) -> ib.Fit:
    series = cadence(name)
    return ib.fit(series.times, values, series.errors, method=method, seed=1, **options)


def evidence(fit: ib.Fit) -> ThetaEvidence:
    result = theta_evidence(fit.record)
    assert result is not None
    return result


def needed(name: str, many: np.ndarray, **options: Any) -> str:
    return percent(np.array([evidence(fitted(name, y, **options))["needed"] for y in many]))


def real() -> None:
    """the measured series themselves"""

    def row(name: str) -> list[object]:
        series = cadence(name)
        result = evidence(fitted(name, series.values, "quadrature"))
        return [name, series.n, series.time_unit, series.median_gap, *result.values()]

    header = ["", "points", "time unit", "median gap", "log10 BF", "needed", "short gap", "effect"]
    table([*header, "upper limit"], map(row, CADENCES))


def threshold() -> None:
    """how often the Bayes factor reaches each value when θ = 0, in 400 series on the ocean core"""
    name, limits = "ocean core", (3, 4, 5, 6, 10)

    def row(tau: float) -> list[object]:
        many = simulated(name, tau, 0, 400, seed=1)
        logs = np.array([evidence(fitted(name, y))["log10_bayes_factor"] for y in many])
        return [tau, *(percent(logs >= math.log10(limit)) for limit in limits)]

    table(["τ", *map(str, limits)], map(row, TAUS))


def false_rate() -> None:
    """how often θ = 0 is called needed, in 300 series for each τ (in median gaps)"""
    rows = ([n, *(needed(n, simulated(n, tau, 0, 300, seed=2)) for tau in TAUS)] for n in CADENCES)
    table(["cadence", *(f"τ = {tau}" for tau in TAUS)], rows)


def power() -> None:
    """how often a true effect is called needed, in 100 series"""
    rows = (
        [name, tau, *(needed(name, simulated(name, tau, x, 100, seed=3)) for x in EFFECTS)]
        for name in CADENCES
        for tau in (1, 5)
    )
    table(["cadence", "τ", *(f"effect {effect}" for effect in EFFECTS)], rows)


def misfit() -> None:
    """how often θ is called needed when the model is wrong, in 100 series with τ = 5"""

    def column(name: str) -> dict[str, str]:
        rng, series = np.random.default_rng([4, CADENCES.index(name)]), cadence(name)
        walks, with_theta = (simulated(name, 5, effect, 100, seed=4) for effect in (0, 0.9))
        sd = walks.std()
        white = 0.3 * sd * rng.standard_normal(walks.shape)
        wild = 5 * sd * rng.standard_normal(walks.shape) * (rng.random(walks.shape) < 0.02)
        angles = 2 * np.pi * (series.times / (10 * series.median_gap) + rng.random((100, 1)))
        return {
            "θ = 0, white noise": needed(name, walks + white),
            "θ = 0, white noise, jitter fitted": needed(name, walks + white, jitter=True),
            "θ = 0, outliers": needed(name, walks + wild),
            "θ = 0, a sinusoid": needed(name, walks + 2 * sd * np.sin(angles)),
            "effect 0.9": needed(name, with_theta),
            "effect 0.9, white noise": needed(name, with_theta + white),
            "effect 0.9, white noise, jitter fitted": needed(name, with_theta + white, jitter=True),
            "effect 0.9, outliers": needed(name, with_theta + wild),
        }

    columns = [column(name) for name in CADENCES]
    table(["data", *CADENCES], ([case, *(c[case] for c in columns)] for case in columns[0]))


def accuracy() -> None:
    """the error in log10 against the ratio of two evidences by quadrature"""

    def row(name: str, count: int, jitter: bool) -> list[object]:
        pairs = []
        for y in np.vstack([simulated(name, t, x, count, 5) for t in TAUS for x in (0, *EFFECTS)]):
            full = fitted(name, y, "quadrature", jitter=jitter)
            null = fitted(name, y, "quadrature", jitter=jitter, model="iar")
            if full.log_evidence is not None and null.log_evidence is not None:
                exact = (full.log_evidence - null.log_evidence) / math.log(10)
                pairs.append((exact, evidence(full)["log10_bayes_factor"]))
        exact, approximate = np.transpose(pairs)
        errors, near = abs(approximate - exact), abs(exact) < 2
        summary = [np.median(errors[near]), errors[near].max(), errors.max()]
        return [name, jitter, len(pairs), near.sum(), *(f"{x:.3f}" for x in summary)]

    rows = (row(name, *case) for case in ((5, False), (1, True)) for name in CADENCES)
    header = ["cadence", "jitter", "series", "within ±2", "median there", "largest there"]
    table([*header, "largest of all"], rows)


def surrogate() -> None:
    """the error in log10 against NUTS with Student-t noise or limits, in 20 series of 120 points"""

    def error(seed: int, case: str) -> float:
        """Confining the prior multiplies the evidence by the posterior's share over the prior's."""
        rng = np.random.default_rng([8, seed])
        times, errors = paper_times(rng, 120), np.full(120, 0.3)
        options: dict[str, Any] = {"noise": "student"} if case == "Student-t, ν = 3" else {}
        nu = 3 if options else None
        y = ib.simulate(times, 0.7, 0.4 * (seed % 2), 1, errors=errors, seed=rng, nu=nu, **options)
        if not options:
            floor = np.quantile(y, float(case.partition("%")[0]) / 100)
            y, options = np.maximum(y, floor), {"upper_limits": y < floor}
        whole, confined = (
            ib.fit(times, y, errors, prior={"theta": prior}, draws=n, cores=1, seed=1, **options)
            for prior, n in [("Uniform(0, 1)", 1000), ("Uniform(0, 0.2)", 50)]
        )
        share = np.mean(whole.record.trace.values["theta"] < 0.2)
        if share < 0.01:  # too few draws to tell
            return math.nan
        first, second = (evidence(fit)["log10_bayes_factor"] for fit in (whole, confined))
        return first - second + math.log10(share / 0.2)

    def row(case: str) -> list[object]:
        errors = np.array([error(seed, case) for seed in range(20)])
        errors = errors[np.isfinite(errors)]
        summary = errors.mean(), np.median(abs(errors)), abs(errors).max()
        return [case, errors.size, *(f"{x:.2f}" for x in summary)]

    cases = ["Student-t, ν = 3", "10% limits", "30% limits"]
    table(["", "series compared", "mean", "median size", "largest"], map(row, cases))


def priors() -> None:
    """three priors for θ, in 100 series with τ = 1 for each true effect"""

    def rows() -> Iterator[list[object]]:
        for name in CADENCES:
            gap = short_gap(cadence(name))
            choices = {
                "default": "default",
                "uniform θ": {"theta": "Uniform(0, 1)"},
                "small effects": {"theta": f"Beta({gap / 2}, 1)"},
            }
            if gap == 1:  # the default is then uniform
                del choices["uniform θ"]
            for label, prior in choices.items():
                rates, coverage = [], []
                for effect in (0, 0.6, 0.9):
                    many = simulated(name, 1, effect, 100, seed=6)
                    results = [evidence(fitted(name, y, "quadrature", prior=prior)) for y in many]
                    rates.append(percent(np.array([one["needed"] for one in results])))
                    uppers = np.array([one["effect_upper"] for one in results])
                    coverage.append(percent(uppers >= effect))
                yield [name, label, *rates, *coverage[1:]]

    header = ["needed at 0", "at 0.6", "at 0.9", "limit covers 0.6", "covers 0.9"]
    table(["cadence", "prior", *header], rows())


def cost() -> None:
    """milliseconds for a fit, and for its Bayes factor"""

    def row(size: int, method: str, subjects: bool = False) -> list[object]:
        rng = np.random.default_rng(7)
        times, options = paper_times(rng, size), {"method": method, "seed": 1, "cores": 1}
        y = ib.simulate(times, 0.7, 0, 1, seed=rng)
        if subjects:
            ids = np.arange(size) // 10
            y += rng.standard_normal(size // 10)[ids]
            options |= {"subjects": ids, "covariates": {"dose": rng.standard_normal(size)}}
        record = ib.fit(times, y, **options).record
        repeat = 1 if size > 1000 else 5
        fit = best_time(lambda: ib.fit(times, y, **options), repeat)
        extra = best_time(lambda: theta_evidence.__wrapped__(record), repeat)
        return [size, subjects, method, 1000 * fit, 1000 * extra, f"{extra / fit:.0%}"]

    cases = [(60, "quadrature"), (60, "map"), (60, "nuts"), (100_000, "map", True)]
    header = ["rows", "subjects", "method", "fit", "Bayes factor", "ratio"]
    table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main([real, threshold, false_rate, power, misfit, accuracy, surrogate, priors, cost])
