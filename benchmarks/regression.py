"""Covariates and subjects, beside least squares and nlme. Usage: regression.py [SECTION...]"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import COMMAND, PEERS, ROOT, main, percent, replicates, run, table

import iarma_bayes as ib

FORMULA = "y ~ dose + time + group"
TRUTH = {"dose": 0.5, "time": 0.1, "group": 1.0}
CASES = {
    "one series": {"subjects": 1, "rows": 150},
    "40 subjects": {"subjects": 40, "rows": 8},
    "40 subjects, random slopes": {"subjects": 40, "rows": 8, "slope_sd": 0.15},
    "40 subjects, skewed intercepts, heavy tails": {"subjects": 40, "rows": 8, "misfit": True},
    "one series, two timescales": {"subjects": 1, "rows": 150, "misfit": True},
}


def simulated(
    rng: np.random.Generator, subjects: int, rows: int, slope_sd: float = 0, misfit: bool = False
) -> pd.DataFrame:
    """Gaps are 1 + Exp(2). The dose is itself correlated in time, as real covariates are.

    The group is the subject's; or in one series, it changes at four random times.
    """
    parts = []
    for subject in range(subjects):
        size = rows if subjects == 1 or subjects > 100 else rng.integers(1, 2 * rows)
        times = np.cumsum(1 + rng.exponential(2, size))

        def process(phi: float, theta: float, sigma2: float, at: np.ndarray = times) -> np.ndarray:
            padded = np.append(at, at[-1] + 1)  # so that one row is a series too
            return ib.simulate(padded, phi, theta, sigma2, time_unit=1, seed=rng)[:-1]

        dose, y = process(0.9, 0, 0.2), process(0.8, 0.4, 0.25)
        group = np.full(size, subject % 2)
        if subjects == 1:
            group = np.searchsorted(np.sort(rng.choice(times, 4, replace=False)), times) % 2
            y += process(0.98, 0, 0.02) if misfit else 0
        elif misfit:
            y += rng.exponential() + 0.4 * rng.standard_t(3, size)
        else:
            y += rng.normal() + rng.normal(0, slope_sd) * times
        columns = {"id": subject, "time": times, "dose": dose, "group": group}
        y += sum(value * columns[name] for name, value in TRUTH.items())
        parts.append(pd.DataFrame(columns | {"y": y}))
    return pd.concat(parts, ignore_index=True)


def covered(seed: int, case: str) -> list[bool]:
    options = CASES[case]
    panel = simulated(np.random.default_rng([seed, list(CASES).index(case)]), **options)
    reading = {"subject_col": "id"} if options["subjects"] > 1 else {"object_col": "none"}
    reading |= {"subject_effects": "1 + time"} if "slope_sd" in options else {}
    series = ib.read(panel, covariates=FORMULA, **reading)
    summary = ib.fit(series, chains=2, draws=500, tune=300, cores=1, seed=seed).record.summary
    least_squares = smf.ols(FORMULA, panel).fit().conf_int()
    intervals = [(summary[f"beta[{n}]"]["lower"], summary[f"beta[{n}]"]["upper"]) for n in TRUTH]
    intervals += [least_squares.loc[name] for name in TRUTH]
    return [low < x < high for (low, high), x in zip(intervals, [*TRUTH.values()] * 2, strict=True)]


def coverage() -> None:
    """how often 95% intervals hold the true coefficients, in 400 data sets of each kind"""

    def row(case: str) -> list[str]:
        hits = replicates(covered, 400, case)
        each = [percent(column) for column in hits.T]
        return [case, *each[:3], ", ".join(each[3:])]

    table(["data", *TRUTH, "least squares"], map(row, CASES))


def published() -> None:
    """the coefficients of two public panels, beside nlme's by REML"""
    folder = ROOT.parent / "shared" / "data" / "published" / "panels"
    fits = {
        "blackmore": (
            {"covariates": "log2(exercise + 5/60) ~ I(age - 8) * group", "subject_col": "subject"},
            "log2(exercise + 5/60) ~ I(age - 8) * group, random = ~ 1 | subject, "
            "correlation = corCAR1(form = ~ age | subject)",
        ),
        "bodyweight": (
            {"covariates": "weight ~ Time * C(Diet)", "subject_col": "Rat"}
            | {"subject_effects": "1 + Time"},
            "weight ~ Time * factor(Diet), random = ~ Time | Rat, weights = varPower(), "
            "correlation = corCAR1(form = ~ Time | Rat)",
        ),
    }
    rows = []
    for name, (options, model) in fits.items():
        path = folder / f"{name}.csv"
        ours = ib.fit(ib.read(path, **options), seed=1).summary().filter(regex="^(mu|beta)", axis=0)
        script = f"library(nlme); m <- lme({model}, data = read.csv('{path}'));"
        script += "cat(rbind(fixef(m), sqrt(diag(vcov(m)))))"
        peer = np.array(subprocess.check_output(["Rscript", "-e", script]).split(), float)
        for (term, row), (value, error) in zip(ours.iterrows(), peer.reshape(-1, 2), strict=True):
            difference = f"{(row['median'] - value) / error:+.2f}"
            rows.append([name, f"`{term}`", row["median"], row["sd"], value, error, difference])
    table(["data", "term", "median", "sd", "nlme", "se", "difference in se"], rows)


def speed() -> None:
    """whole commands on subjects of 10 rows, beside nlme's maximum likelihood"""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        whole = simulated(np.random.default_rng(1), 20_000, 10)
        for count in (1000, 1000, 10_000, 20_000):  # the first run warms the caches
            path = Path(folder) / "panel.csv"
            whole[whole["id"] < count].to_csv(path, index=False)
            fit = [*COMMAND, "fit", path, "--covariates", FORMULA, "--subject-col", "id"]
            nuts, mle = run([*fit, "--seed", 1]), run([*fit, "--method", "map", "--model", "iar"])
            peer = run(["Rscript", PEERS / "nlme_panel.R", path])
            rows.append([f"{count:,}", *nuts, mle[0], peer[0], nuts[0] / peer[0], mle[0] / peer[0]])
    header = ["subjects", "NUTS (s)", "peak MB", "MLE (s)", "nlme (s)", "NUTS / nlme", "MLE / nlme"]
    table(header, rows[1:])


def loop() -> None:
    """30 subjects of about 10 rows, beside a PyMC model with one IARMA for each"""
    import arviz as az
    import pymc as pm

    panel = simulated(np.random.default_rng(1), 30, 10).groupby("id").filter(lambda x: len(x) > 1)
    series = ib.read(panel, covariates=FORMULA, subject_col="id")
    ib.fit(series, seed=0)  # which loads the sampler
    start = time.perf_counter()
    ess = ib.fit(series, seed=1).summary()["ess_bulk"].min()
    rows = [["fit", time.perf_counter() - start, ess]]
    start = time.perf_counter()
    with pm.Model():
        phi, theta, sigma2 = pm.Uniform("phi"), pm.Uniform("theta"), pm.HalfNormal("sigma2", 2)
        mu, beta = pm.Normal("mu", 0, 10), pm.Normal("beta", 0, 5, shape=3)
        intercepts = pm.HalfNormal("subject_sd", 2) * pm.Normal("z", shape=panel["id"].nunique())
        for k, (_, own) in enumerate(panel.groupby("id")):
            mean = mu + intercepts[k] + pm.math.dot(own[list(TRUTH)].to_numpy(float), beta)
            ib.IARMA(f"y{k}", phi, theta, sigma2, own["time"], mean, None, 1, observed=own["y"])
        idata = pm.sample(tune=500, chains=4, random_seed=1, progressbar=False)
    seconds = time.perf_counter() - start
    rows.append(["one IARMA each", seconds, az.summary(idata, ["~z"])["ess_bulk"].min()])
    table(["model", "seconds", "least ESS", "ESS a second"], [[*r, r[2] / r[1]] for r in rows])


if __name__ == "__main__":
    main([coverage, published, speed, loop])
