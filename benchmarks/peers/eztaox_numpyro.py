"""The peer: EzTaoX's damped random walk with NumPyro, under the same priors as ours.

It needs an environment of its own. eztaox_numpyro.py OUT FILE... saves each file's chains, and the
seconds that they took without compiling, in OUT.
"""

import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.kernels.quasisep import Exp
from eztaox.models import UniVarModel
from numpyro.distributions import Normal

numpyro.enable_x64()


def run_chains(model: Any, names: list[str], **options: Any) -> tuple[np.ndarray, float]:
    """Draws (names, 4, 1000) on NUTS's own scales, and the seconds that they took."""
    kernel = numpyro.infer.NUTS(model, **options)
    keys = jax.random.split(jax.random.key(1), 4)
    starts = [kernel.init(key, 500, None, (), {}) for key in keys]

    @jax.jit  # numpyro.infer.MCMC would compile anew for each chain
    def chain(start: Any) -> Any:
        def step(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, (), {})
            return state, jnp.concatenate([jnp.ravel(state.z[name]) for name in names])

        return jax.lax.scan(step, start, length=1500)[1][500:]

    compiled = chain.lower(starts[0]).compile()
    start = time.perf_counter()
    chains = np.array([compiled(one) for one in starts]).transpose(2, 0, 1)
    return chains, time.perf_counter() - start


def sample(path: str) -> tuple[np.ndarray, float, float]:
    t, y, e = np.loadtxt(path, delimiter=",", skiprows=1).T
    low, high = np.log(np.median(np.diff(t))), np.log(np.ptp(t))
    scaled = t - t[0], (y - y.mean()) / y.std(), e / y.std()
    process = UniVarModel(*scaled, Exp(scale=1.0, sigma=1.0), zero_mean=False)

    def model() -> None:
        tau = numpyro.sample("log_tau", Normal((low + high) / 2, max(1, (high - low) / 4)))
        sd, mu = numpyro.sample("log_sd", Normal()), numpyro.sample("mu", Normal(0, 3))
        given = {"log_kernel_param": jnp.array([tau, sd]), "mean": mu}
        numpyro.factor("y", process.log_prob(given))

    chains, seconds = run_chains(model, ["log_tau", "log_sd"])
    return chains, seconds, seconds


if __name__ == "__main__":
    chains, sampling, whole = zip(*map(sample, sys.argv[2:]), strict=True)
    np.savez(sys.argv[1], chains=chains, sampling=sampling, whole=whole)
