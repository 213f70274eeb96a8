"""The peer: EzTaoX's bands of one damped random walk with NumPyro, under the same priors as ours.

eztaox_bands.py OUT FILE saves the chains, the seconds without compiling, and log L at the truth.
FILE has the rows, the truth, and ``lag_range``, which is 0 for no lags. NUTS starts at the truth.
"""

import sys

import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.kernels.quasisep import Exp
from eztaox.models import MultiVarModel
from eztaox_numpyro import run_chains
from numpyro.distributions import HalfNormal, LogNormal, Normal, Uniform

given = dict(np.load(sys.argv[2]))
count, reach = given["sd"].size, float(given["lag_range"])
process = MultiVarModel(
    (given["t"], given["band"]),
    given["y"],
    given["e"],
    Exp(scale=1.0, sigma=1.0),
    count,
    zero_mean=False,
    has_jitter=True,
    has_lag=bool(reach),
)


def log_prob(at: dict) -> jnp.ndarray:
    named = {
        "log_kernel_param": jnp.log(jnp.array([at["tau"], at["sd"][0]])),
        "log_amp_scale": jnp.log(at["sd"][1:] / at["sd"][0]),
        "log_jitter": jnp.log(at["jitter"]),
        "mean": at["mu"],
        "lag": at.get("lag", 0.0),
    }
    return process.log_prob(named)


PRIORS = {
    "tau": LogNormal(4.5, 1.5),
    "sd": LogNormal(-1.7, 2).expand([count]),
    "jitter": HalfNormal(0.15).expand([count]),
    "mu": Normal(0, 1).expand([count]),
} | ({"lag": Uniform(-reach, reach).expand([count - 1])} if reach else {})


def model() -> None:
    numpyro.factor("y", log_prob({name: numpyro.sample(name, p) for name, p in PRIORS.items()}))


truth = {name: jnp.array(given[name]) for name in PRIORS}
start = numpyro.infer.init_to_value(values=truth)
chains, seconds = run_chains(model, list(PRIORS), init_strategy=start)
np.savez(sys.argv[1], chains=chains, sampling=seconds, loglik=log_prob(truth))
