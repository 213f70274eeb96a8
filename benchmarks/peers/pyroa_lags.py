"""The peer: PyROA's lags with a Gaussian transfer function. It needs an environment of its own.

pyroa_lags.py OUT FILE STEPS [START...] runs emcee on two cores and saves the results in OUT, or
prints them as JSON if OUT is "-". FILE has the rows ``t``, ``y``, ``e`` and ``band`` (0 is the
continuum), and ``lag_range``: the largest lag of either sign, or the two limits. START is a first
guess of each echo's lag. PyROA does not search for one, and by default starts at 1.

The first half of the steps is discarded, as in PyROA's defaults. The results are:

    chains, widths   each echo's mean lag and rms width, (echoes, walkers, draws)
    autocorrelation  each lag's integrated autocorrelation time, in steps
    ess              walkers * draws / autocorrelation, since walkers are not independent chains
    sampling         seconds, with the discarded steps and without compiling
    compiling        seconds of the short run that compiles

With fewer draws than about 50 autocorrelation times, that time comes out too short and the ESS too
high.
"""

import argparse
import contextlib
import io
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from types import ModuleType

import emcee
import numpy as np

CORES = 2
SHORTEST_RUN = 30  # PyROA discards half, and summarises every 15th step of the rest


def import_pyroa() -> ModuleType:
    # The walkers already fill the cores, and this threading layer survives a fork.
    os.environ.update(NUMBA_NUM_THREADS="1", NUMBA_THREADING_LAYER="workqueue", MPLBACKEND="Agg")
    import numba

    numba.generated_jit = None  # PyROA imports this without using it, and Numba has removed it
    from PyROA import PyROA

    return PyROA


def write_bands(given: dict[str, np.ndarray]) -> list[str]:
    """Write PyROA's input files in the working directory, and return the names of the bands.

    Its prior allows a band's mean from half to twice the median, so the values must be offset.
    A median of two standard deviations is enough for any curve.
    """
    bands = np.unique(given["band"])
    for band in bands:
        t, y, e = (given[name][given["band"] == band] for name in ("t", "y", "e"))
        rows = np.column_stack([t, 2 + (y - np.median(y)) / y.std(), e / y.std()])
        np.savetxt(f"curve_{band}.dat", rows[np.argsort(t)])
    return [str(band) for band in bands]


def sample(
    given: dict[str, np.ndarray], limits: list[float], steps: int, start: list[float] | None
) -> dict[str, np.ndarray]:
    pyroa, bands = import_pyroa(), write_bands(given)
    # Uniform in the amplitude, the mean, the lag, the smoothing window and the extra error.
    priors = [[0.5, 2.0], [0.5, 2.0], limits, [0.01, 10.0], [0.0, 10.0]]

    def fit(steps: int, pool: Callable) -> tuple[np.ndarray, float]:
        pyroa.Pool = pool
        np.random.seed(1)  # noqa: NPY002 (PyROA and emcee draw from the global generator)
        options = {"init_tau": start, "delay_dist": True, "Nsamples": steps, "Nburnin": steps // 2}
        began = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            samples = pyroa.Fit("./", "curve", bands, priors, **options).samples
        return samples[steps // 2 :], time.perf_counter() - began

    # Compile in this process, so that the forked workers inherit the code.
    _, compiling = fit(SHORTEST_RUN, partial(ThreadPool, 1))
    samples, sampling = fit(steps, partial(multiprocessing.get_context("fork").Pool, CORES))
    # The continuum has three parameters. Each echo has amplitude, mean, lag, width, extra error.
    lags, widths = samples[:, :, 5::5], samples[:, :, 6::5]
    autocorrelation = emcee.autocorr.integrated_time(lags, tol=0)
    return {
        "chains": lags.T,
        "widths": widths.T,
        "autocorrelation": autocorrelation,
        "ess": lags[:, :, 0].size / autocorrelation,
        "sampling": np.array(sampling),
        "compiling": np.array(compiling),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("out")
    parser.add_argument("file", type=Path)
    parser.add_argument("steps", type=int)
    parser.add_argument("start", type=float, nargs="*")
    arguments = parser.parse_args()
    given = dict(np.load(arguments.file))
    reach = given["lag_range"].ravel().tolist()
    low, high = reach if len(reach) == 2 else (-reach[0], reach[0])
    if not low <= 0 <= high or low == high:
        parser.error("lag_range must include 0, as PyROA applies it to the continuum too")
    if arguments.steps < SHORTEST_RUN:
        parser.error(f"PyROA needs at least {SHORTEST_RUN} steps")
    if len(arguments.start) not in (0, np.unique(given["band"]).size - 1):
        parser.error("give one start for each echo, or none")
    if not all(low < lag < high for lag in arguments.start):
        parser.error("each start must lie inside lag_range")

    # PyROA writes its results in the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        result = sample(given, [low, high], arguments.steps, arguments.start or None)
    if arguments.out == "-":
        print(json.dumps({name: value.tolist() for name, value in result.items()}))
    else:
        np.savez(arguments.out, **result)


if __name__ == "__main__":
    main()
