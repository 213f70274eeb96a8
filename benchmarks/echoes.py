"""Lags under responses and own variation, where the truth is known. Usage: echoes.py [SECTION...]

The real curves are in ../shared/data, or in $DATA. $SEEDS moves every simulation to other seeds.
"""

import math
import os
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from campaigns import RESPONSES, Band, campaign
from common import COMMAND, ROOT, main, peer_result, percent, replicates, run, table

import iarma_bayes as ib

DATA = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
PUBLISHED, SEEDS = DATA / "published", int(os.environ.get("SEEDS", 25))
SHORT: dict[str, Any] = {"chains": 1, "draws": 800, "tune": 300, "cores": 1}
SHIFT: dict[str, Any] = {"response": False, "own_variation": False}


def covered(seed: int, shape: str, own: bool, seasons: int, options: dict[str, Any]) -> list[float]:
    rng = np.random.default_rng([seed, SEEDS, RESPONSES.index(shape), own, seasons])
    centroid = 15.0 if seasons == 1 else 30.0
    bands = campaign(rng, shape, [centroid], (1,) if own else (), seasons)
    fit = ib.fit(bands, lags=True, seed=seed, **SHORT, **options)
    low, middle, high = np.quantile(fit.record.draws["lag[echo1]"], [0.025, 0.5, 0.975])
    return [low <= centroid <= high, high - low, middle - centroid, fit.lags["echo1"]["detected"]]


def coverage() -> None:
    """The centroid's 95% interval, for each shape of response, with and without own variation"""

    def row(seasons: int, shape: str, own: bool) -> list[Any]:
        count = 50 if seasons == 1 else 40
        inside, width, error, detected = replicates(covered, count, shape, own, seasons, {}).T
        cells = percent(inside), np.median(width), np.median(error), percent(detected)
        return [seasons, shape, "yes" if own else "no", count, *cells]

    header = ["seasons", "response", "own variation", "pairs", "coverage", "width", "bias"]
    designs = [(s, shape, own) for s in (1, 4) for shape in RESPONSES for own in (False, True)]
    table([*header, "detected"], (row(*design) for design in designs))


def shifted() -> None:
    """Some of the same pairs, fitted as a pure shift"""

    def row(shape: str, own: bool) -> list[Any]:
        inside, width, error, _ = replicates(covered, 20, shape, own, 1, SHIFT).T
        return [shape, "yes" if own else "no", percent(inside), np.median(width), np.median(error)]

    designs = ("shift", False), ("shift", True), ("top hat", False), ("gamma", False)
    table(["response", "own variation", "coverage", "width", "bias"], (row(*d) for d in designs))


def _quasar(number: int) -> Band:
    series = ib.read(sorted((DATA / "s82_qso_200").iterdir())[number % 200], band="r")
    return series.times, series.values, series.errors


def log10_factor(seed: int, kind: str) -> float:
    rng = np.random.default_rng([seed, SEEDS, *kind.encode()])
    if kind == "quasars":
        bands = {"a": _quasar(seed), "b": _quasar(seed + SEEDS)}
    else:
        shape, own = RESPONSES[seed % len(RESPONSES)], (1,) if seed % 2 else ()
        seasons, tau = 4 if "seasons" in kind else 1, 10 ** rng.uniform(1, 2.5)
        bands = campaign(rng, shape, [15.0], own, seasons, tau=tau, related=False)
    if "outliers" in kind:
        for _, values, errors in bands.values():
            values += (
                10 * errors * rng.standard_normal(errors.size) * (rng.random(errors.size) < 0.02)
            )
    [lag] = ib.fit(bands, lags=True, method="map", seed=seed, cores=1).lags.values()
    return lag["log10_bayes_factor"]


def unrelated() -> None:
    """Bayes factors of series that have nothing in common"""

    def row(kind: str, count: int) -> list[Any]:
        factors = 10 ** replicates(log10_factor, count, kind)
        return [kind, count, *(int(np.sum(factors >= least)) for least in (3, 5, 10, 20))]

    kinds = ("one season", 150), ("four seasons", 150), ("seasons, outliers", 100), ("quasars", 200)
    table(["pairs", "count", "over 3", "over 5", "over 10", "over 20"], (row(*k) for k in kinds))


def two_peaked(seed: int, shape: str) -> list[float]:
    rng = np.random.default_rng([seed, SEEDS, *shape.encode()])
    fit = ib.fit(campaign(rng, shape, [20.0]), lags=True, seed=seed, **SHORT)
    low, high = np.quantile(fit.record.draws["lag[echo1]"], [0.025, 0.975])
    fails, is_detected = not fit.checks["response"]["passed"], fit.lags["echo1"]["detected"]
    any_fails = not all(check["passed"] for check in fit.checks.values())
    return [fails, low <= 20 <= high, fails or low <= 20 <= high or not is_detected, any_fails]


def two_peaks() -> None:
    """The response check, on equal peaks at 10 and 30 d, and on responses with one peak"""
    header = ["response", "the check fails", "coverage", "either, or not detected", "any fails"]
    shapes = "two peaks", "gamma", "shift"
    table(header, ([shape, *map(percent, replicates(two_peaked, 30, shape).T)] for shape in shapes))


def _line(name: str, **reading: Any) -> ib.Series:
    files = [PUBLISHED / f"lags/{name}_{part}.txt" for part in ("continuum", "hbeta")]
    return ib.read(files, **reading)


def _beside(label: str, draws: np.ndarray, value: float, error: float, more: str) -> list[Any]:
    """A row that compares the posterior with a published value."""
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    below, above = np.abs(np.quantile(draws, [0.16, 0.84]) - middle)
    apart = (middle - value) / math.hypot(below if middle > value else above, error)
    return [label, f"{middle:.3g} ({low:.3g} to {high:.3g})", f"{value:g} ± {error:g}", apart, more]


def _timed(data: Any, **options: Any) -> tuple[ib.Fit, float]:
    start = time.perf_counter()
    return ib.fit(data, lags=True, seed=1, **options), time.perf_counter() - start


def _remarks(fit: ib.Fit, band: str, seconds: float) -> str:
    failed = [name for name, check in fit.checks.items() if not check["passed"]]
    factor, r_hat = fit.lags[band]["log10_bayes_factor"], fit.summary()["r_hat"].max()
    return f"log10 BF {factor:.1f}; R-hat {r_hat:.3f}; {seconds:.0f} s; fails {failed}"


_BESIDE = ["", "median (95%)", "published", "standard errors apart", "remarks"]


def published() -> None:
    """Emission lines, in observed days"""

    def mock(name: str) -> ib.Series:
        return ib.read(PUBLISHED / f"lags/mock_mica_{name}.csv", band_col="curve", bands="all")

    def row(label: str, series: ib.Series, value: float, error: float) -> list[Any]:
        (fit, seconds), band = _timed(series), list(series.bands)[1]
        draws = fit.record.draws[f"lag[{band}]"]
        return _beside(label, draws, value, error, _remarks(fit, band, seconds))

    lines = [
        ("MICA2, gamma", mock("gamma"), 40.0, 0),
        ("MICA2, two peaks", mock("twogauss"), 32.5, 0),
        ("3C 273", _line("3c273"), 170, 12),
        ("NGC 5548, one season", _line("ngc5548", time_range=(51142, 51456)), 25, 0),
        ("Mrk 335", _line("mrk335"), 14.4, 0.9),
        ("3C 120", _line("3c120"), 26.4, 2.5),
    ]
    table(_BESIDE, (row(*line) for line in lines))


def lenses() -> None:
    """The COSMOGRAIL files, with --no-response"""
    he0435 = [("B", "A", 8.8, 0.8), ("C", "A", 1.1, 0.7), ("D", "A", 13.8, 0.9)]
    systems: list[tuple[str, dict[str, Any], list[tuple[str, str, float, float]]]] = [
        ("j1206", {}, [("B", "A", 111.5, 1.5)]),
        ("desj0408", {"lag_range": (-200, 200)}, [("B", "A", 112.1, 2.1), ("D", "A", 155.5, 12.8)]),
        ("rxj1131", {}, [("D", "B", 91.4, 1.2)]),
        ("he0435", {}, he0435),
        ("he0435", {"model": "dho"}, he0435),
    ]

    def rows() -> Any:
        for name, options, delays in systems:
            series = ib.read(PUBLISHED / f"lenses/{name}.rdb", bands="all")
            fit, seconds = _timed(series, response=False, **options)
            draws = {"A": 0.0} | {band: fit.record.draws[f"lag[{band}]"] for band in fit.lags}
            for later, earlier, value, error in delays:
                label, remarks = (
                    f"{name} {options}, {later} − {earlier}",
                    _remarks(fit, later, seconds),
                )
                yield _beside(label, draws[later] - draws[earlier], value, error, remarks)

    table(_BESIDE, rows())


def wavelengths() -> None:
    """NGC 5548's 17 ultraviolet and optical bands against 1367 Å, in the rest frame"""
    path = PUBLISHED / "lags/ngc5548_bands.csv"
    others = set(ib.read(path, bands="all").bands) - {"HST1367", "swift_X"}
    bands = ["HST1367", *sorted(others)]
    options = {"redshift": 0.01718, "wavelengths": True, "draws": 400, "tune": 300}
    fit, seconds = _timed(ib.read(path, bands=bands), **options)
    known = {"u": 2.03, "B": 1.42, "g": 1.98, "V": 2.04, "r": 3.13, "i": 3.99, "z": 3.93}

    def row(name: str, value: float) -> list[Any]:
        band = f"ground_{name}"  # the published errors are from 0.2 to 0.5, so take the least
        draws = fit.record.draws[f"lag_rest[{band}]"]
        return _beside(name, draws, value, 0.2, _remarks(fit, band, seconds))

    table(_BESIDE, (row(*item) for item in known.items()))
    print({name: fit.lag_spectrum[name] for name in ("power_law", "thin_disc", "outlier")})


@cache
def _challenge() -> tuple[pd.DataFrame, dict[int, pd.DataFrame]]:
    truth = pd.read_csv(PUBLISHED / "lenses/tdc1_truth.csv")
    return truth, {k: pd.read_csv(PUBLISHED / f"lenses/tdc1_rung{k}.csv") for k in range(5)}


def delay(number: int) -> list[float]:
    truths, rungs = _challenge()
    truth = truths.iloc[number]
    rows = rungs[int(truth["rung"])].query(f"pair == {truth['pair']}")
    images = {image: (rows["time"], rows[f"lc_{image}"], rows[f"err_{image}"]) for image in "AB"}
    fit = ib.fit(images, lags=True, response=False, seed=number, **SHORT)
    if fit.checks["brightness"]["remedy"] == "--log":
        fit = ib.fit(images, lags=True, response=False, log=True, seed=number, **SHORT)
    lag, draws = fit.lags["B"], fit.record.draws["lag[B]"]
    best, (low, high) = lag["modes"][0], np.quantile(draws, [0.025, 0.975])
    is_quotable = lag["detected"] and best["probability"] >= 0.95 and best["overlap"] >= 0.5
    reach = lag["range"][1]
    at_end = not lag["detected"] and high - low < 0.1 * reach and max(-low, high) > 0.95 * reach
    covers = low <= truth["dt"] <= high
    return [truth["rung"], truth["dt"], np.median(draws), draws.std(), is_quotable, covers, at_end]


def challenge() -> None:
    """The Time Delay Challenge by its own metrics, with --log where the fit advises it"""
    results = replicates(delay, len(_challenge()[0]))

    def row(name: str, part: np.ndarray) -> list[Any]:
        _, truth, lag, error, _, covers, _ = part[part[:, 4] > 0].T
        chi2, precision = np.mean(((lag - truth) / error) ** 2), np.mean(error / abs(truth))
        bias, bias_error = np.mean(lag / truth - 1), np.std(lag / truth) / math.sqrt(lag.size)
        metrics = chi2, f"{precision:.1%}", f"{bias:.1%} ± {bias_error:.1%}", percent(covers)
        return [name, percent(part[:, 4]), *metrics, int(part[:, 6].sum())]

    header = ["rung", "measured", "χ²", "precision", "bias", "coverage", "undetected, at an end"]
    rows = [row(str(k), results[results[:, 0] == k]) for k in range(5)]
    table(header, [*rows, row("all", results)])


def speed() -> None:
    """Default fits on every core, after compiling; and the pair beside PyROA"""
    rng = np.random.default_rng(SEEDS)
    pair = campaign(rng, "top hat", [15.0], counts=(180, 120))
    six = campaign(rng, "gamma", [1.0, 2.0, 3.0, 4.0, 6.0], (1, 2, 3, 4, 5), counts=(150, 150))
    ib.fit(pair, lags=True, draws=10, tune=10)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, bands in (("a pair, 300 points", pair), ("six bands, 900 points", six)):
            fit, seconds = _timed(bands)
            files = [Path(folder) / f"{band}.txt" for band in bands]
            for file, columns in zip(files, bands.values(), strict=True):
                np.savetxt(file, np.column_stack(columns))
            whole = run([*COMMAND, "fit", *files, "--lags", "--seed", 1])[0]
            ess = fit.summary()["ess_bulk"].filter(like="lag[").min()
            rows.append([name, seconds, whole, ess, ess / seconds])
        t, y, e = map(np.concatenate, zip(*pair.values(), strict=True))
        path, band = Path(folder) / "pair.npz", np.repeat([0, 1], [180, 120])
        np.savez(path, t=t, y=y, e=e, band=band, lag_range=np.ptp(t) / 3)
        peer = peer_result("pyroa_lags", [path, "1800", "10"])
    seconds, ess = float(peer["sampling"]), float(np.min(peer["ess"]))
    rows.append(["the pair in PyROA", seconds, "", ess, ess / seconds])
    table(["", "seconds", "seconds as a command", "ESS of the lags", "ESS a second"], rows)


if __name__ == "__main__":
    main(
        [coverage, shifted, unrelated, two_peaks, published, lenses, wavelengths, challenge, speed]
    )
