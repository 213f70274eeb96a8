"""The peer: EzTaoX's CARMA(2, 1) with NumPyro, under the same priors as ours.

eztaox_dho.py OUT FILE saves the chains, which start in the right mode, and their seconds; and the
value and the seconds of the likelihood with its gradient, at `START`.
"""

import sys
import timeit
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.kernels.quasisep import CARMA
from eztaox.models import UniVarModel
from eztaox_numpyro import run_chains
from numpyro.distributions import Beta, Normal, Uniform

START = {"log_period": np.log(20), "log_quality": np.log(5), "share": 0.2, "log_sd": 0.0, "mu": 0.0}


def parameters(at: dict[str, Any]) -> dict[str, Any]:
    frequency, sd = 2 * np.pi * jnp.exp(-at["log_period"]), jnp.exp(at["log_sd"])
    a1, a2 = frequency * jnp.exp(-at["log_quality"]), frequency**2
    b0, b1 = sd * jnp.sqrt(2 * a1 * a2 * (1 - at["share"])), sd * jnp.sqrt(2 * a1 * at["share"])
    return {"log_kernel_param": jnp.log(jnp.array([a2, a1, b0, b1])), "mean": at["mu"]}


if __name__ == "__main__":
    t, y, e = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1).T
    process = UniVarModel(t, y, e, CARMA(jnp.ones(2), jnp.ones(2)), zero_mean=False)
    priors = {
        "log_period": Uniform(np.log(2), np.log(5000)),
        "log_quality": Normal(np.log(0.5), 2),
        "share": Beta(0.25, 1),
        "log_sd": Normal(),
        "mu": Normal(0, 3),
    }

    def model() -> None:
        at = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
        numpyro.factor("y", process.log_prob(parameters(at)))

    both, point = jax.jit(jax.value_and_grad(process.log_prob)), parameters(START)
    loglik = float(both(point)[0])
    gradient = min(timeit.repeat(lambda: jax.block_until_ready(both(point)), number=200)) / 200
    start = numpyro.infer.init_to_value(values=START)
    chains, seconds = run_chains(model, list(priors)[:4], init_strategy=start)
    np.savez(sys.argv[1], chains=chains, sampling=seconds, loglik=loglik, gradient=gradient)
