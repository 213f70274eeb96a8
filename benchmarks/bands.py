"""Bands, instruments and lags, where the truth is known. Usage: bands.py [SECTION...]

The real curves are in ../shared/data, or in $DATA. $SEEDS moves every simulation to other seeds.
"""

import os
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from astropy.timeseries import LombScargle
from common import COMMAND, ROOT, main, peer_result, percent, replicates, run, table

import iarma_bayes as ib

DATA = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
PUBLISHED, SEEDS = DATA / "published", int(os.environ.get("SEEDS", 14))
SHORT = {"chains": 2, "draws": 400, "tune": 400, "cores": 1}
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


def walk(rng: np.random.Generator, times: np.ndarray, tau: float) -> np.ndarray:
    """A damped random walk of unit variance, at times in any order."""
    order, x, now = np.argsort(times), np.empty(times.size), 0.0
    for i, gap in zip(order, np.diff(times[order], prepend=-np.inf), strict=True):
        kept = np.exp(-gap / tau)
        x[i] = now = kept * now + np.sqrt(1 - kept**2) * rng.standard_normal()
    return x


def seasonal(rng: np.random.Generator, seasons: int, each: int, length: float = 180) -> np.ndarray:
    return np.sort((rng.uniform(0, length, (each, seasons)) + 365.25 * np.arange(seasons)).ravel())


def quasar(
    rng: np.random.Generator,
    rows: list[tuple[np.ndarray, np.ndarray]],
    lags: np.ndarray,
    colour: float = 0.0,
) -> tuple[dict[str, Rows], dict[str, Any]]:
    """Five bands at these times and errors, and the truth. ``colour`` is each one's own walk."""
    tau, sd = 10 ** rng.uniform(1.5, 2.5), rng.uniform(0.12, 0.25) * 0.85 ** np.arange(5)
    truth = {
        "tau": tau,
        "sd": sd,
        "jitter": rng.uniform(0.005, 0.02, 5),
        "mu": np.zeros(5),
        "lag": lags[1:],
    }
    shared = walk(
        rng, np.concatenate([t - lag for (t, _), lag in zip(rows, lags, strict=True)]), tau
    )
    signals, data = np.split(shared, np.cumsum([t.size for t, _ in rows])), {}
    for k, (t, e) in enumerate(rows):
        signal = sd[k] * (signals[k] + colour * walk(rng, t, tau)) / np.hypot(1, colour)
        data["ugriz"[k]] = t, rng.normal(signal, np.hypot(e, truth["jitter"][k])), e
    return data, truth


def monitored(rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Three seasons of 20 nights in each band, apart from one another."""
    return [(seasonal(rng, 3, 20), rng.uniform(0.01, 0.03, 60)) for _ in range(5)]


def by_name(truth: dict[str, Any], lags: bool) -> dict[str, float]:
    vectors = ("sd", "jitter", "mu", *["lag"] * lags)
    each = (zip("ugriz"[name == "lag" :], truth[name], strict=True) for name in vectors)
    named = {
        f"{n}[{band}]": float(x)
        for n, pairs in zip(vectors, each, strict=True)
        for band, x in pairs
    }
    return {"tau": truth["tau"]} | named


def covered(seed: int, lags: bool, colour: float) -> list[float]:
    rng = np.random.default_rng([seed, SEEDS, lags, int(10 * colour)])
    if lags:
        data, truth = quasar(rng, monitored(rng), rng.uniform(0, 3) * np.arange(5), colour)
    else:
        real = ib.read(sorted((DATA / "s82_qso_200").iterdir())[seed], bands="all").bands
        rows = [(band.times, band.errors) for band in real.values()]
        data, truth = quasar(rng, (rows * 5)[:5], np.zeros(5), colour)
    fit = ib.fit(data, lags=lags, seed=seed, **SHORT)
    summary, named = fit.summary(), by_name(truth, lags)
    inside = {n: summary.lower[n] <= x <= summary.upper[n] for n, x in named.items()}
    shares = [
        np.mean([x for n, x in inside.items() if n.startswith(kind)] or np.nan)
        for kind in ("tau", "sd", "lag")
    ]
    failed = not all(check["passed"] for check in fit.checks.values())
    return [
        *shares,
        summary["median"]["tau"] / truth["tau"],
        failed,
        not fit.checks["bands"]["passed"],
    ]


def coverage() -> None:
    """95% intervals of five-band quasars, some of whose bands also vary by themselves"""

    def row(lags: bool, colour: float, count: int) -> list[Any]:
        tau, sd, lag, ratio, failed, apart = replicates(covered, count, lags, colour).T
        name = "three seasons, with lags" if lags else "Stripe 82"
        cells = [f"{percent(tau)} ({np.median(ratio):.2f})", percent(sd), percent(lag) * lags]
        return [name, f"{colour:g}", count, *cells, percent(failed), percent(apart)]

    header = ["times", "own walk", "objects", "τ", "sd", "lags", "a check fails", "`bands` fails"]
    designs = (False, 0, 100), (False, 0.3, 30), (True, 0.3, 10)
    table(header, (row(*design) for design in designs))


def pair(seed: int, kind: str) -> tuple[dict[str, Rows], float]:
    """Four seasons of 150 days, with 30 and 20 points in each, and a lag of up to 200 days."""
    rng = np.random.default_rng([seed, SEEDS, *kind.encode()])
    first, second = seasonal(rng, 4, 30, 150), seasonal(rng, 4, 20, 150)
    tau, lag, noise = 10 ** rng.uniform(1.3, 2.5), rng.uniform(0, 200), rng.uniform(0.05, 0.3)
    days = np.arange(-700.0, 1700, 0.5)
    times = np.concatenate([first, second - lag, days])
    a, b, daily = np.split(walk(rng, times, tau), np.cumsum([first.size, second.size]))
    if "unrelated" in kind:
        _, b, daily = np.split(
            walk(rng, times, tau * 10 ** rng.uniform(-0.5, 0.5)),
            np.cumsum([first.size, second.size]),
        )
    if "blurred" in kind:  # by a top hat as wide as the lag
        b = np.mean(
            [np.interp(second - lag * k, days, daily) for k in np.linspace(0.5, 1.5, 81)], axis=0
        )
    wild = [np.where(rng.random(x.size) < 0.02 * ("outliers" in kind), 10, 1) for x in (a, b)]
    errors = np.full(a.size, 0.1), np.full(b.size, noise)
    each = zip("ab", (first, second), (a, b), errors, wild, strict=True)
    return {name: (t, rng.normal(x, e * k), e) for name, t, x, e, k in each}, lag


def lagged(seed: int, kind: str) -> list[float]:
    data, truth = pair(seed, kind)
    fit = ib.fit(data, lags=True, seed=seed, **SHORT)
    lag, row = fit.lags["b"], fit.summary().loc["lag[b]"]
    best = lag["modes"][0]
    confident = lag["detected"] and best["probability"] >= 0.95 and best["overlap"] >= 0.5
    wrong = abs(best["lag"] - truth) > max(10, 0.2 * truth)
    return [lag["detected"], confident, wrong, row.lower <= truth <= row.upper]


def seasons() -> None:
    """pairs with seasonal gaps. A wrong lag is off by over 10 days and a fifth of itself"""

    def row(kind: str, count: int) -> list[Any]:
        detected, confident, wrong, inside = replicates(lagged, count, kind).T.astype(bool)
        cells = f"{(confident & wrong).sum()} of {confident.sum()}", percent(inside)
        return [kind, count, percent(detected), *cells]

    header = ["echo", "pairs", "detected", "wrong, of the confident", "in the 95% interval"]
    table(header, (row(*design) for design in (("shift", 40), ("blurred", 30), ("outliers", 20))))


def apart(seed: int, kind: str) -> bool:
    if kind == "real":
        paths = sorted((DATA / "s82_qso_200").iterdir())
        data: Any = {
            name: ib.read(paths[(seed + k) % 200], band="r") for k, name in enumerate("ab")
        }
    else:
        data = pair(seed, kind)[0]
    return not ib.fit(data, model="iar", method="map").checks["bands"]["passed"]


def unrelated() -> None:
    """pairs that have nothing in common; the real ones are two Stripe 82 quasars in r"""
    kinds = "unrelated", "unrelated, blurred", "unrelated, outliers", "real"
    table(["pairs", "`bands` fails"], ([k, percent(replicates(apart, 100, k))] for k in kinds))


def merging() -> None:
    """the eight telescopes that observed Fairall 9"""
    series = ib.read(sorted((PUBLISHED / "fairall9").iterdir()), instruments=True)

    def row(scale: bool) -> list[Any]:
        merged = ib.fit(series, seed=1, instrument_scale=scale).merged()
        across = (merged.instrument != merged.instrument.shift()) & (merged.time.diff() < 0.5)
        before, after = (
            pd.Series(x).diff().abs()[across].median()
            for x in (series.measurements.values, merged.value)
        )
        return [scale, before, after, float(np.median(series.measurements.errors))]

    table(
        ["scales", "median step between telescopes", "merged", "median error"],
        map(row, (False, True)),
    )


def quasars() -> None:
    """the 200 Stripe 82 quasars with --bands all"""
    with tempfile.TemporaryDirectory() as out:
        seconds, _ = run(
            [*COMMAND, "catalog", DATA / "s82_qso_200", "--bands", "all", "--out", out]
        )
        rows = pd.read_parquet(Path(out, "results"))
    passed = rows.filter(like="_passed")
    cells = percent(rows.status == "ok"), percent(rows.retried.fillna(False)), seconds
    table(
        ["objects", "converged", "retried", "seconds", *passed],
        [[len(rows), *cells, *(percent(passed[c].dropna()) for c in passed)]],
    )


@cache
def _stars() -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.read_parquet(DATA / "s82_rrlyrae_long_table.parquet")
    return rows, pd.read_csv(PUBLISHED / "s82_rrlyrae_periods.csv")


def _bands_of(k: int) -> ib.Series:
    rows, known = _stars()
    return ib.read(rows[rows["#id"] == known.id[k]], bands="all")


def star(k: int) -> list[float]:
    found = ib.find_period(_bands_of(k), min_period=0.2, max_period=1.2, cores=1)
    right = [abs(peak["period"] / _stars()[1].period[k] - 1) < 1e-3 for peak in found.peaks]
    sure = found.significant and found.peaks[0]["probability"] > 0.9
    return [right[0], any(right), sure, found.period]


def _scatter(series: ib.Series, period: float) -> float:
    """About astropy's six harmonics in g, r and i, at the best frequency close to this period."""
    near = 1 / period + np.linspace(-0.2, 0.2, 81) / series.baseline
    each = (series.bands[name] for name in "gri")
    left = [1 - LombScargle(band.times, band.values, nterms=6).power(near) for band in each]
    return float(np.sqrt(np.mean(left, axis=0).min()))


def _missed(k: int, period: float) -> list[Any]:
    series, (name, _, known) = _bands_of(k), _stars()[1].iloc[k]
    ratio = _scatter(series, period) / _scatter(series, known)
    return [name, f"{known:.5f}", f"{period:.5f}", f"{1 / period - 1 / known:+.4f}", ratio]


def cyclic(k: int) -> list[float]:
    series = ib.read(sorted((DATA / "s82_qso_200").iterdir())[k], bands="all")
    return [ib.find_period(series, min_period=2, cores=1).significant]


def periods() -> None:
    """Stripe 82 RR Lyrae in five bands, from 0.2 to 1.2 d; and quasars, from 2 d"""
    *verdicts, found = replicates(star, len(_stars()[1])).T
    right, listed, sure = np.array(verdicts, bool)
    wrong, false = f"{(sure & ~right).sum()} of {sure.sum()}", replicates(cyclic, 30).sum()
    table(
        ["stars", "best period", "among the peaks", "wrong, of the sure", "quasars significant"],
        [[right.size, percent(right), percent(listed), wrong, f"{false:.0f} of 30"]],
    )
    table(
        ["missed", "catalogue", "ours", "cycles a day apart", "scatter, ours over theirs"],
        (_missed(k, found[k]) for k in np.flatnonzero(~right)),
    )


def _timed(*data: Any, **options: Any) -> tuple[ib.Fit, float]:
    """On one core, after compiling."""
    ib.fit(*data, seed=0, draws=10, tune=10, **options).summary()
    start, fit = time.perf_counter(), ib.fit(*data, seed=1, cores=1, **options)
    return fit, time.perf_counter() - start


def _beside_eztaox(folder: Path) -> list[list[Any]]:
    rng = np.random.default_rng([SEEDS, 0])
    data, truth = quasar(rng, monitored(rng), np.zeros(5))
    prior = {
        "tau": "LogNormal(4.5, 1.5)",
        "sd": "LogNormal(-1.7, 2)",
        "jitter": "HalfNormal(0.15)",
        "mu": "Normal(0, 1)",
    }
    fit, seconds = _timed(data, prior=prior, model="iar")
    named = by_name(truth, lags=False)
    ess = fit.summary().ess_bulk[list(named)].min()
    value = ib.fit(data, prior=named, method="map", model="iar").map.loglik
    t, y, e = map(np.concatenate, zip(*data.values(), strict=True))
    np.savez(
        folder / "rows.npz",
        t=t,
        y=y,
        e=e,
        band=np.arange(5).repeat(60),
        lag_range=0,
        **truth,
    )
    peer = peer_result("eztaox_bands", [folder / "rows.npz"])
    theirs = float(array_stats.ess(peer["chains"]).min()), float(peer["sampling"])
    rate, peer_rate = ess / seconds, theirs[0] / theirs[1]
    return [
        ["iarma-bayes", f"{value:.9f}", ess, seconds, rate, rate / peer_rate],
        ["EzTaoX", f"{peer['loglik']:.9f}", *theirs, peer_rate, ""],
    ]


def eztaox() -> None:
    """five bands of 60 points beside EzTaoX with NumPyro"""
    with tempfile.TemporaryDirectory() as name:
        rows = _beside_eztaox(Path(name))
        table(["", "log L", "smallest ESS", "seconds", "ESS/s", "times as fast"], rows)


if __name__ == "__main__":
    main([coverage, seasons, unrelated, merging, quasars, periods, eztaox])
