"""The search for periods, where the truth is known. Usage: periods.py [SECTION...]

The real curves are in ../shared/data, or in $DATA.
"""

import os
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle
from common import ROOT, main, paper_times, percent, replicates, table
from scipy.optimize import minimize

import iarma_bayes as ib
from iarma_bayes.inference.periods.periodogram import Span

DATA = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
PUBLISHED = DATA / "published"


def lomb_scargle(series: ib.Series, low: float, high: float) -> tuple[float, bool]:
    """astropy's best period, and whether its false-alarm probability is below 1%."""
    model = LombScargle(series.times, series.values, series.errors)
    ends = {"minimum_frequency": 1 / high, "maximum_frequency": 1 / low}
    frequencies, power = model.autopower(samples_per_peak=8, **ends)
    return 1 / frequencies[power.argmax()], model.false_alarm_probability(
        power.max(), **ends
    ) < 0.01


@cache
def _stars() -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.read_parquet(DATA / "s82_rrlyrae_long_table.parquet")
    return rows[rows.band == "r"], pd.read_csv(PUBLISHED / "s82_rrlyrae_periods.csv")


def star(k: int) -> list[float]:
    rows, known = _stars()
    series, truth = ib.read(rows[rows["#id"] == known.id[k]]), known.period[k]
    found = ib.find_period(series, min_period=0.2, max_period=1.2, cores=1)
    periods = [lomb_scargle(series, 0.2, 1.2)[0], *(peak["period"] for peak in found.peaks)]
    peer, *ours = np.abs(np.array(periods) / truth - 1) < 1e-3
    return [ours[0], any(ours), found.significant, found.peaks[0]["probability"] > 0.9, peer]


def rrlyrae() -> None:
    """Stripe 82 RR Lyrae in r, from 0.2 to 1.2 d: catalogued periods found to 0.1%"""
    right, listed, significant, sure, peer = replicates(star, len(_stars()[1])).T.astype(bool)
    header = ["stars", "best period", "Lomb-Scargle", "among the peaks", "significant"]
    row = [right.size, *map(percent, (right, peer, listed, significant))]
    wrong = f"{(significant & sure & ~right).sum()} of {(significant & sure).sum()}"
    table([*header, "wrong, of those called sure"], [[*row, wrong]])


def _quasar(k: int) -> ib.Series:
    return ib.read(sorted((DATA / "s82_qso_200").iterdir())[k % 200], band="r")


def _verdicts(series: ib.Series, **options: float) -> list[float]:
    found = ib.find_period(series, cores=1, **options)
    peer = lomb_scargle(series, 2, series.baseline / 1.5)[1]
    return [found.significant, found.log10_bayes_factor, peer]


def quasar(k: int) -> list[float]:
    return _verdicts(_quasar(k))


def walk(seed: int, cadence: str, outliers: bool) -> list[float]:
    """A damped random walk on real times. An outlier has ten times its error."""
    rng, dense = np.random.default_rng([seed, 13, outliers]), cadence == "ZTF"
    real = ib.read(DATA / "ztf_irsa_mrk335.csv") if dense else _quasar(seed)
    phi, errors = np.exp(-real.time_unit / 10 ** rng.uniform(1, 3)), real.errors
    wild = np.where(outliers & (rng.random(real.n) < 0.02), 10, 1)
    y = ib.simulate(real.times, phi, 0, 0.15**2 * (1 - phi**2), errors=errors * wild, seed=rng)
    return _verdicts(
        ib.Series.from_arrays(real.times, y, errors), **{"min_period": 2.0} if dense else {}
    )


def noise() -> None:
    """series without a period that are called significant"""
    runs = {"Stripe 82 quasars in r": replicates(quasar, 200)}
    for cadence, count in (("Stripe 82", 100), ("ZTF", 100)):
        for outliers in (False, True):
            name = f"Random walks, {cadence} times{', 2% outliers' * outliers}"
            runs[name] = replicates(walk, count, cadence, outliers)
    rows = [
        [
            name,
            len(x),
            int(x[:, 0].sum()),
            int((x[:, 1] >= 2).sum()),
            x[:, 1].max(),
            int(x[:, 2].sum()),
        ]
        for name, x in runs.items()
    ]
    table(
        ["", "series", "significant", "factor over 100", "largest log10 factor", "Lomb-Scargle"],
        rows,
    )


def impostor(seed: int, kind: str) -> list[bool]:
    """A series with no period, which breaks the model of the noise."""
    rng = np.random.default_rng([seed, 17])
    t = np.sort(
        rng.uniform(0, 1500 if "seasons" in kind else 300, 300 if "seasons" in kind else 120)
    )
    t = t[t % 365 < 150] if "seasons" in kind else t
    if kind.startswith("One"):
        width, since = rng.uniform(5, 25), t - rng.choice(t[20:-20])
        fast_rise = np.exp(-since.clip(0) / (2 * width)) / (
            1 + np.exp(-4 * since.clip(-300) / width)
        )
        signal = fast_rise if "fast" in kind else np.exp(-0.5 * (since / width) ** 2)
    else:
        slopes = ib.simulate(np.arange(3001) / 10, np.exp(-0.1 / 5), 0, 1, seed=rng)
        signal = np.interp(t, np.arange(3001) / 10, slopes.cumsum())
        signal /= np.ptp(signal)
    data = t, signal + rng.normal(0, 0.03, t.size), 0.03
    found, fit = ib.find_period(*data, min_period=2, cores=1), ib.fit(*data, method="map", cores=1)
    warned = any("periodic" in text for text in fit.warnings)
    return [found.log10_bayes_factor >= 2, found.significant, warned]


def impostors() -> None:
    """series without a period that break the noise model, 60 of each"""
    kinds = "One smooth flare", "One flare with a fast rise", "One smooth flare, with seasons"
    rows = [[k, *replicates(impostor, 60, k).sum(axis=0)] for k in (*kinds, "Smooth red noise")]
    table(["", "factor over 100", "significant", "fit warns of a period"], rows)


def injected(seed: int, amplitude: float) -> list[bool]:
    rng = np.random.default_rng([seed, 15])
    t, period = paper_times(rng, 100), 10 ** rng.uniform(0.5, 1.4)
    cycle = amplitude * np.sin(2 * np.pi * (t / period + rng.random()))
    y = ib.simulate(t, 0.9, 0, 1 - 0.9**2, mu=cycle, errors=0.3, time_unit=1, seed=rng)
    found = ib.find_period(t, y, 0.3, min_period=2, cores=1)
    low, high = found.interval
    return [
        found.significant,
        abs(1 / found.period - 1 / period) < 0.5 / t[-1],
        low < period < high,
    ]


def signals() -> None:
    """100 points of a random walk with sd 1 and τ of 9.5, plus a sinusoid of period 3 to 25"""
    rows = []
    for amplitude in (0.7, 1.5):
        significant, right, covered = replicates(injected, 100, amplitude).T
        rows.append(
            [amplitude, *map(percent, (significant, right[significant], covered[significant]))]
        )
    table(["amplitude", "significant", "of those, the right peak", "in the 95% interval"], rows)


def _joined(*names: str) -> ib.Series:
    """Surveys of PG 1302-102, at the zero points that a damped random walk finds likeliest."""
    parts = [ib.read(PUBLISHED / "pg1302" / f"{name}.csv") for name in names]

    def shifted(offsets: np.ndarray) -> ib.Series:
        columns = [
            (part.times, part.values - part.values.mean() + offset, part.errors)
            for part, offset in zip(parts, [0, *offsets], strict=True)
        ]
        return ib.Series.from_arrays(*np.hstack(columns))

    def misfit(offsets: np.ndarray) -> float:
        return -ib.fit(shifted(offsets), model="iar", method="map").map.loglik

    start = np.zeros(len(parts) - 1)
    return shifted(
        minimize(misfit, start, options={"eps": 1e-4, "gtol": 1}).x if start.size else start
    )


def candidates() -> None:
    """two published candidates, from 100 d up"""
    curves = {
        "PG 1302-102, CRTS": _joined("crts"),
        "with LINEAR": _joined("crts", "linear"),
        "with ASAS-SN too": _joined("crts", "linear", "asassn"),
        "PG 1553+113": ib.read(PUBLISHED / "fermi_pg1553_monthly.csv"),
    }
    rows = []
    for name, series in curves.items():
        found, dho = (ib.find_period(series, min_period=100, model=m) for m in ("iar", "dho"))
        period = f"{found.period:.0f} ({found.interval[0]:.0f} to {found.interval[1]:.0f})"
        factors = [f"{one.log10_bayes_factor:.1f}" for one in (found, dho)]
        rows.append([name, period, f"{series.baseline / found.period:.1f}", *factors])
    table(["", "best period, d", "cycles", "log10 factor, iar", "dho"], rows)
    print("", ib.find_period(series, min_period=100, false_alarm=100).verdict, sep="\n")


def speed() -> None:
    """seconds on one core for the whole search, and for astropy's exact periodogram"""
    series, rows = ib.read(ib.example("dmcep")), []
    peer = series.times, series.values, series.errors
    for harmonics, method in ((1, "cython"), (4, "chi2")):
        options = {
            "harmonics": harmonics,
            "cores": 1,
            "min_period": 0.04 if harmonics == 1 else 0.2,
        }
        frequencies = Span.of(series, ib.find_period(series, **options).settings).frequencies
        start = time.perf_counter()
        ib.find_period(series, **options)
        middle = time.perf_counter()
        LombScargle(*peer, nterms=harmonics).power(frequencies, method=method)
        ours, theirs = middle - start, time.perf_counter() - middle
        rows.append([harmonics, f"{frequencies.size:,}", ours, method, theirs, theirs / ours])
    table(["harmonics", "frequencies", "ours", "method", "astropy", "ratio"], rows)


if __name__ == "__main__":
    main([rrlyrae, noise, impostors, signals, candidates, speed])
