"""The checks and --auto, on data that break the model. Usage: robustness.py [SECTION...]

It needs the survey files in ../shared/data. The thresholds of the checks and of --auto were chosen
on seeds from 10,000 up; these studies use seeds from 0.
"""

import os
import tempfile
import time
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import COMMAND, ROOT, main, percent, replicates, run, table

import iarma_bayes as ib

DATA = ROOT.parent / "shared" / "data"
CADENCES = {"ZTF": DATA / "ztf_irsa_mrk335.csv", "agn": ib.example("agn")}
NOISES = ("as quoted", "1.5 times the errors", "2% at 10 times", "Student-t, ν = 3")
TRUTH, ERROR = {"tau": 50.0, "sd": 0.15, "mu": 1.0}, 0.03
SHORT = {"chains": 2, "draws": 400, "tune": 250, "cores": 1}
COUNT = 200
NOISE_ONLY = {"model": "iarma", "period": "none"}  # what auto is to leave as it is


@cache
def times_of(cadence: str) -> np.ndarray:
    return ib.read(CADENCES[cadence]).times


def simulated(seed: int, cadence: str, noise: str) -> tuple[np.ndarray, np.ndarray]:
    """A damped random walk at real times."""
    rng = np.random.default_rng([seed, list(CADENCES).index(cadence), NOISES.index(noise)])
    times = times_of(cadence)
    phi = np.exp(-np.diff(times).min() / TRUTH["tau"])
    signal = ib.simulate(times, phi, 0, TRUTH["sd"] ** 2 * (1 - phi**2), mu=TRUTH["mu"], seed=rng)
    normals, wild = rng.normal(size=times.size), rng.random(times.size) < 0.02
    kinds = normals, 1.5 * normals, normals * (1 + 9 * wild), rng.standard_t(3, times.size)
    return times, signal + ERROR * kinds[NOISES.index(noise)]


def interval(fit: ib.Fit, name: str) -> list[float]:
    """Whether the interval holds the truth, and the median over the truth."""
    row = fit.summary().loc[name]
    return [row["lower"] < TRUTH[name] < row["upper"], row["median"] / TRUTH[name]]


def cell(covered: np.ndarray, ratio: np.ndarray) -> str:
    return f"{percent(covered)} ({np.median(ratio):.2f})"


def failures(seed: int, cadence: str, model: str) -> list[bool]:
    times, rng = times_of(cadence), np.random.default_rng([seed, 11])
    parts = {
        "plain": ({}, {}),
        "jitter": ({"jitter": ERROR}, {"jitter": True}),
        "log": ({"log": True}, {"log": True}),
        "student": ({"noise": "student", "nu": 4}, {"noise": "student", **SHORT}),
    }
    truth, options = parts[model]
    phi = np.exp(-np.diff(times).min() / TRUTH["tau"])
    sigma2 = TRUTH["sd"] ** 2 * (1 - phi**2)
    y = ib.simulate(times, phi, 0, sigma2, mu=1, errors=ERROR, seed=rng, **truth)
    method = "nuts" if model == "student" else "map"
    checks = ib.fit(times, y, ERROR, method=method, seed=seed, **options).checks
    return [not check["passed"] for check in checks.values()]


def alarms() -> None:
    """how often each check fails on series drawn from the model that is fitted"""
    rows = []
    for model, count in {"plain": 500, "jitter": 200, "log": 200, "student": 100}.items():
        failed = np.vstack([replicates(failures, count, cadence, model) for cadence in CADENCES])
        rows.append([model, len(failed), *map(percent, failed.T), percent(failed.any(axis=1))])
    table(["model", "series", "correlation", "outliers", "errors", "brightness", "any"], rows)


def plain_and_auto(seed: int, cadence: str, noise: str) -> list[float]:
    curve = *simulated(seed, cadence, noise), ERROR
    auto = ib.fit(*curve, auto=True, seed=seed, **SHORT, **NOISE_ONLY)
    changed = auto.auto["options"].keys() - {"target_accept"}
    plain = ib.fit(*curve, seed=seed, **SHORT) if changed else auto
    warned = not all(check["passed"] for check in plain.checks.values())
    return [
        *interval(plain, "tau"),
        *interval(auto, "tau"),
        warned,
        not changed,
        "noise" in changed,
    ]


def noises() -> None:
    """coverage of the 95% interval of τ (typical median ÷ truth), 200 series a cell"""

    def row(cadence: str, noise: str) -> list[str]:
        found = replicates(plain_and_auto, COUNT, cadence, noise).T
        return [
            cadence,
            noise,
            cell(*found[:2]),
            percent(found[4]),
            cell(*found[2:4]),
            *map(percent, found[5:]),
        ]

    header = [
        "cadence",
        "true noise",
        "plain fit",
        "warned",
        "--auto",
        "kept plain",
        "chose Student-t",
    ]
    table(header, (row(cadence, noise) for cadence in CADENCES for noise in NOISES))


def with_and_without(seed: int, cadence: str) -> list[float]:
    times, y = simulated(seed, cadence, NOISES[0])
    level = np.quantile(y, 0.3)
    series = ib.Series.from_arrays(times, np.maximum(y, level), ERROR, upper_limits=y < level)
    fits = (ib.fit(series, auto=auto, seed=seed, **SHORT, **NOISE_ONLY) for auto in (True, False))
    return [number for fit in fits for name in ("mu", "sd") for number in interval(fit, name)]


def censoring() -> None:
    """the faintest 30% as upper limits: coverage (typical median ÷ truth), 200 series a cell"""
    rows = []
    for cadence in CADENCES:
        found = replicates(with_and_without, COUNT, cadence).T.reshape(2, 2, 2, -1)
        for how, both in zip(("--auto", "limits dropped"), found, strict=True):
            rows.append([cadence, how, *(cell(*one) for one in both)])
    table(["cadence", "fit", "mu", "sd"], rows)


# One series from each file: in r where there is such a band, and of the object named.
REAL = {
    "alerce_detections_10_objects.parquet": {"object": "ZTF17aaafyya", "band": "r"},
    "alerce_detections_ZTF18aayusna.csv": {"band": "r"},
    "asassn_mrk335.csv": {"band": "V"},
    "asthma.csv": {},
    "atlas_forced_nsv18927.txt": {"band": "o"},
    "fermi_lcr_3c279_weekly_trimmed.csv": {},
    "gaia_epoch_votable.xml": {"band": "G"},
    "hegra_mrk421.ecsv": {},
    "k2_epic205905563_llc.fits": {},
    "macho_1.3444.614.B.mjd": {},
    "ocean_core.csv": {},
    "ogle_lmc_lpv_00007.dat": {},
    "rubin_alerts_fink.parquet": {"object": 313875416793743402, "band": "r"},
    "s82_qso_1627677": {"band": "r"},
    "s82_rrlyrae_long_table.parquet": {"object": 1375324, "band": "r"},
    "ztf_forced_pks1502.txt": {"band": "r"},
    "ztf_irsa_mrk335.csv": {},
    "ztf_irsa_yso_g.tbl": {},
    "ztf_votable.xml": {"object": 686103400106565},
}


def real() -> None:
    """--auto on the noise alone, with seed 1"""

    def row(name: str) -> list[object]:
        series, start = ib.read(DATA / name, **REAL[name]), time.perf_counter()
        fit = ib.fit(series, auto=True, seed=1, **NOISE_ONLY)
        seconds, summary = time.perf_counter() - start, fit.summary()
        gains = [step["gain"] for step in fit.auto["path"] if step["kept"] and step["gain"]]
        mixing = f"{summary.r_hat.max():.3f}, {summary.ess_bulk.min():.0f}, {fit.divergences}"
        chosen = f"`{fit.auto['flags']}`" if fit.auto["flags"] else "plain"
        gain = f"{sum(gains):,.0f}" if gains else ""
        return [
            name,
            fit.series.n,
            chosen,
            gain,
            ", ".join(fit.auto["failing"]),
            mixing,
            f"{seconds:.1f}",
        ]

    header = [
        "file",
        "points",
        "chosen",
        "LOO gain",
        "still failing",
        "R-hat, ESS, divergences",
        "seconds",
    ]
    table(header, map(row, REAL))


def macleod() -> None:
    """Stripe 82 quasars in r beside MacLeod et al. 2010, where their fit passes their own cuts"""
    theirs = pd.read_csv(DATA / "published" / "s82_qso_200_macleod2010.csv", dtype={"dbID": str})
    theirs = theirs.query(
        "band == 'r' and edge == 0 and Plike - Pnoise > 2 and Plike - Pinf > 0.05"
    )
    files, rows = [DATA / "s82_qso_200" / name for name in theirs.dbID], []
    tau = 10 ** theirs.log_tau.to_numpy()
    sd = 10 ** theirs.log_sigma_hat.to_numpy() * np.sqrt(tau / 730.5)
    for name, options in {"plain": {}, "--auto": {"auto": True, **NOISE_ONLY}}.items():
        ours = ib.fit_catalog(files, band="r", **options).set_index("object").loc[theirs.dbID]
        shifts = [
            np.nanmedian(np.log10(ours[f"{n}_median"] / x)) for n, x in (("tau", tau), ("sd", sd))
        ]
        held = ((ours.tau_lower < tau) & (tau < ours.tau_upper)).sum()
        rows.append(
            [
                name,
                *(f"{x:+.2f}" for x in shifts),
                f"{held} of {len(ours)}",
                (ours.status == "ok").sum(),
            ]
        )
    table(["fit", "τ (dex)", "sd (dex)", "their τ inside our interval", "converged"], rows)
    print("\nChosen:", dict(Counter(ours.auto_flags)))


def timing() -> None:
    """seconds for --auto and for a plain fit of 391 points; warm figures are the best of three"""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for noise in NOISES[:3]:
            times, y = simulated(0, "ZTF", noise)
            path = Path(folder, "curve.csv")
            pd.DataFrame({"time": times, "flux": y, "flux_err": ERROR}).to_csv(path, index=False)

            def inside(auto: bool, path: Path = path) -> float:
                series, start = ib.read(path), time.perf_counter()
                ib.fit(series, auto=auto, seed=1).to_dict()
                return time.perf_counter() - start

            for where, seconds in {
                "in Python": inside,
                "command": lambda auto, path=path: run([*COMMAND, "fit", path, *["--auto"] * auto])[
                    0
                ],
            }.items():
                plain, auto = (min(seconds(auto) for _ in range(3)) for auto in (False, True))
                rows.append([noise, where, plain, auto, auto / plain])
        cold = []
        for flags in ([], ["--auto"]):
            empty = Path(folder, f"cold{len(flags)}")
            os.environ["IARMA_BAYES_CACHE"] = os.environ["NUMBA_CACHE_DIR"] = str(empty)
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={empty}"
            cold.append(run([*COMMAND, "fit", path, *flags])[0])
        rows.append([noise, "command, empty caches", *cold, cold[1] / cold[0]])
    table(["true noise", "", "plain", "--auto", "ratio"], rows)


if __name__ == "__main__":
    main([alarms, noises, censoring, real, macleod, timing])
