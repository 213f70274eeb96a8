"""A latent iARMA process under Poisson counts: `IARMA.latent` beside an unobserved `IARMA`."""

import time
from collections.abc import Iterator

import arviz as az
import numpy as np
import nutpie
import pymc as pm
from common import main, paper_times, table
from nutpie.compile_pymc import CompiledPyMCModel

import iarma_bayes as ib

POINTS, SD, SEEDS, CHAINS, DRAWS = 200, 0.6, 3, 2, 1000


def _model(is_centred: bool, has_theta: bool, times: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        tau, sd = pm.LogNormal("tau", np.log(20), 1), pm.HalfNormal("sd", 1)
        theta, mu = pm.Uniform("theta") if has_theta else 0, pm.Normal("mu", 0, 3)
        make = ib.IARMA if is_centred else ib.IARMA.latent
        log_rate = make("log_rate", tau=tau, theta=theta, sd=sd, times=times, mu=mu, time_unit=1)
        pm.Poisson("y", pm.math.exp(log_rate), observed=pm.Data("counts", np.ones(POINTS, int)))
    return model


def _counts(seed: int, times: np.ndarray, rate: float, tau: float, theta: float) -> np.ndarray:
    rng, phi = np.random.default_rng(seed), np.exp(-1 / tau)
    sigma2 = SD**2 * (1 - phi**2) / (1 + 2 * phi * theta + theta**2)
    process = ib.simulate(times, phi, theta, sigma2, time_unit=1, seed=rng)
    return rng.poisson(rate * np.exp(process))


def _efficiency(compiled: CompiledPyMCModel, counts: np.ndarray, seed: int) -> list[float]:
    """The smallest bulk ESS for 1,000 draws, a CPU second and 1,000 gradients; and divergences."""
    start = time.process_time()
    idata = nutpie.sample(
        compiled.with_data(counts=counts),
        draws=DRAWS,
        tune=500,
        chains=CHAINS,
        cores=1,
        seed=seed,
        progress_bar=False,
    )
    seconds = time.process_time() - start
    names = [name for name in ("tau", "theta", "sd", "mu") if name in idata.posterior]
    sizes = az.ess(idata, var_names=names)
    ess = min(float(sizes[name]) for name in names)
    gradients, divergences = (float(idata.sample_stats[x].sum()) for x in ("n_steps", "diverging"))
    return [1000 * ess / (CHAINS * DRAWS), ess / seconds, 1000 * ess / gradients, divergences]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _rows() -> Iterator[list[object]]:
    times = paper_times(np.random.default_rng(0), POINTS)
    for theta in (0.0, 0.5):
        forms = [nutpie.compile_pymc_model(_model(c, theta > 0, times)) for c in (True, False)]
        for rate, tau in ((2, 20), (2, 5), (20, 20), (200, 20)):
            runs = [
                [_efficiency(form, _counts(seed, times, rate, tau, theta), seed) for form in forms]
                for seed in range(1, SEEDS + 1)
            ]
            centred, latent = np.median(runs, axis=0)
            gains = [one[1][1] / one[0][1] for one in runs]
            yield [
                "fitted" if theta else "0",
                rate,
                tau,
                *(f"{_rounded(centred[k])} / {_rounded(latent[k])}" for k in range(3)),
                f"{np.median(gains):.2g} ({min(gains):.2g} to {max(gains):.2g})",
                " / ".join(f"{count:.0f}" for count in np.sum(runs, axis=0)[:, 3]),
            ]


def counts() -> None:
    """centred / non-centred, as medians over simulated series"""
    measures = ["ESS in 1,000 draws", "ESS per CPU second", "ESS per 1,000 gradients"]
    table(["θ", "Typical count", "τ", *measures, "Gain per second", "Divergences"], _rows())


if __name__ == "__main__":
    main([counts])
