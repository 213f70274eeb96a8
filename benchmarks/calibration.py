"""Whether intervals cover what they claim to. Usage: calibration.py [SECTION...]"""

import numpy as np
from common import ROOT, main, paper_times, percent, replicates, table
from matplotlib.figure import Figure
from scipy import stats

import iarma_bayes as ib
from iarma_bayes.inference.nuts import sample
from iarma_bayes.model.problem import Problem
from iarma_bayes.model.settings import Settings

SHORT = {"chains": 2, "draws": 750, "cores": 1}


def three_intervals(seed: int, n: int, theta: float | None) -> np.ndarray:
    """(Hessian, bootstrap or credible; φ or θ; lower or upper), less the truth."""
    rng = np.random.default_rng([seed, n, round(10 * (theta or 0))])
    truth = rng.uniform(size=2) if theta is None else np.array([0.5, theta])
    times = paper_times(rng, n)
    y = ib.simulate(times, *truth, 1, time_unit=1, seed=rng)
    options = {"mean": 0, "time_unit": 1, "seed": seed}
    refits, posterior = (
        ib.fit(times, y, **options, **more).summary().loc[["phi", "theta"]]
        for more in ({"method": "bootstrap", "draws": 199}, SHORT)
    )
    hessian = refits[["map"]].to_numpy() + refits[["map_se"]].to_numpy() * [-1.96, 1.96]
    ends = [hessian.clip(0, 1), refits[["lower", "upper"]], posterior[["lower", "upper"]]]
    return np.array(ends) - truth[:, None]


def coverage() -> None:
    """coverage (mean width) of 95% intervals; an undefined Hessian interval counts as a miss"""
    counts = {100: 400, 500: 200, 1500: 100}
    rows = []
    for n, theta in [(100, None), *((n, theta) for n in counts for theta in (0.1, 0.5, 0.9))]:
        ends = replicates(three_intervals, counts[n], n, theta)
        covered, width = (ends[..., 0] <= 0) & (ends[..., 1] >= 0), np.ptp(ends, axis=-1)
        for k, name in enumerate("φθ"):
            cells = [
                f"{percent(covered[:, m, k])} ({np.nanmean(width[:, m, k]):.2f})" for m in range(3)
            ]
            defined = percent(covered[np.isfinite(width[:, 0, k]), 0, k])
            rows.append([name, n, theta or "uniform", counts[n], cells[0], defined, *cells[1:]])
    header = ["", "N", "θ", "series", "Hessian", "Hessian, where defined", "bootstrap", "credible"]
    table(header, rows[1::2] + rows[::2])


class FixedPrior(Problem):
    """The default model, with the scales of its priors held instead of taken from the values."""

    level, spread, scatter = 0.0, 1.0, 1.0

    @property
    def rough_mean(self) -> np.ndarray:
        return self.series.values.mean(keepdims=True)


RANKED = ("tau", "theta", "sd", "mu", "jitter")


def ranks(seed: int) -> list[int]:
    """Each true value's rank among 99 thinned draws, then the number of divergences."""
    rng = np.random.default_rng([seed, 7])
    times, errors = paper_times(rng, 100), rng.uniform(0.1, 0.5, 100)
    gap, span = np.quantile(np.diff(times), 0.25), np.ptp(times)
    truth = tau, theta, sd, mu, jitter = (
        rng.lognormal(np.log(gap * span) / 2, max(1, np.log(span / gap) / 4)),
        rng.beta(np.quantile(np.diff(times), 0.1), 1),
        rng.lognormal(),
        rng.normal(0, 3),
        abs(rng.normal()),
    )
    phi = np.exp(-1 / tau)
    sigma2 = sd**2 * (1 - phi**2) / (1 + 2 * phi * theta + theta**2)
    noise = np.hypot(errors, jitter)
    y = ib.simulate(times, phi, theta, sigma2, mu=mu, errors=noise, time_unit=1, seed=rng)
    series = ib.Series.from_arrays(times, y, errors, time_unit=1)
    draws = sample(FixedPrior(series, Settings(jitter=True, cores=1, seed=seed)))
    thinned = (draws.values[name].ravel()[40::40] for name in RANKED)
    return [*((d < x).sum() for d, x in zip(thinned, truth, strict=True)), draws.divergences]


def sbc() -> None:
    """simulation-based calibration with errors and jitter: 1,000 series of 100 points"""
    found = replicates(ranks, 1000)
    figure, rows = Figure(figsize=(10, 2.3), layout="constrained"), []
    for name, ax, column in zip(RANKED, figure.subplots(1, 5, sharey=True), found.T, strict=False):
        counts, edges = np.histogram(column, 20, (0, 100))
        ax.axhspan(*stats.binom.interval(0.99, len(column), 1 / 20), color="0.88")
        ax.stairs(counts, edges, color="#0072B2", linewidth=1.5)
        ax.set(xlabel=f"rank of the true {name}", ylabel="series" if name == RANKED[0] else "")
        rows.append([name, stats.chisquare(counts).pvalue, percent((column >= 5) & (column < 95))])
    figure.savefig(ROOT / "docs" / "images" / "ranks.png", dpi=110)
    table(["parameter", "χ² p-value of uniform ranks", "in the central 90%"], rows)
    print(f"\nFits with a divergence: {percent(found[:, -1] > 0)}")


CADENCES = {"dense": (5, 220, 50), "sparse": (10, 90, 6)}  # years, days a season, nights a season


def timescale(seed: int, cadence: str, tau: float, min_gap: float | None) -> np.ndarray:
    """The lower end, median and upper end of τ over the truth, for a damped random walk."""
    rng = np.random.default_rng([seed, round(tau), 2])
    years, season, count = CADENCES[cadence]
    nights = np.concatenate([365 * k + rng.choice(season, count, False) for k in range(years)])
    visits = nights + rng.uniform(0, 0.2, nights.size)
    pairs = rng.choice(visits, visits.size // 4, replace=False)
    times = np.sort(np.append(visits, pairs + rng.uniform(0.001, 0.05, pairs.size)))
    errors, phi = rng.uniform(0.02, 0.06, times.size), np.exp(-np.diff(times).min() / tau)
    y = ib.simulate(times, phi, 0, 0.2**2 * (1 - phi**2), mu=19, errors=errors, seed=rng)
    fit = ib.fit(times, y, errors, min_gap=min_gap, seed=seed, **SHORT)
    return fit.summary().loc["tau", ["lower", "median", "upper"]].to_numpy(float) / tau


def priors() -> None:
    """the default fit on seasons with same-night pairs: coverage (median τ ÷ truth) of 200"""
    rows = []
    for cadence, (years, season, _) in CADENCES.items():
        for tau in (5, 15, 45, (365 * (years - 1) + season) // 20):
            runs = [replicates(timescale, 200, cadence, tau, gap).T for gap in (None, 0.5)]
            cells = [f"{percent((a < 1) & (c > 1))} ({np.median(b):.2f})" for a, b, c in runs]
            rows.append([cadence, tau, *cells])
    table(["cadence", "τ (d)", "as observed", "nights merged"], rows)


if __name__ == "__main__":
    main([coverage, sbc, priors])
