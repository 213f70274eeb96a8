"""A catalogue beside the peers. Usage: QUASARS=FOLDER catalog.py [SECTION...]

FOLDER holds light curves of SDSS Stripe 82 quasars, one file each.
"""

import os
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import COMMAND, ROOT, apart, main, percent, run, table, write_curve
from peers import celerite_pymc

import iarma_bayes as ib

QUASARS = Path(os.environ.get("QUASARS", ROOT.parent / "shared" / "data" / "s82_qso_200"))
CORES = 2
warnings.simplefilter("ignore")


def catalog(folder: Path, workers: int, model: str = "iar") -> tuple[pd.DataFrame, float, float]:
    """The results, wall seconds and peak megabytes of the whole command."""
    with tempfile.TemporaryDirectory() as out:
        options = ["--band", "r", "--model", model, "--workers", workers, "--out", out]
        cost = run([*COMMAND, "catalog", folder, *options])
        return pd.read_parquet(Path(out) / "results"), *cost


def _warm(model: str) -> None:
    ib.fit(ib.read(min(QUASARS.iterdir()), band="r"), model=model)


def throughput() -> None:
    """damped random walk: the smaller bulk ESS of tau and sd, summed over objects, a core-second

    Ours is the whole command on two cores. The peers run on every 20th object on one core, and
    their start-up and compiling are left out, as if spread over endless objects.
    """
    _warm("iar")
    results, seconds, _ = catalog(QUASARS, CORES)
    ess = results[["tau_ess_bulk", "sd_ess_bulk"]].min(axis=1)
    rows = [["iarma-bayes catalog", len(ess), ess.mean(), CORES * seconds / len(ess)]]
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for path in sorted(QUASARS.iterdir())[::20]:
            s = ib.read(path, band="r")
            files.append(write_curve(Path(folder) / path.name, s.times, s.values, s.errors))
        ess, _, whole = apart("eztao_emcee", files)
        rows.append(["EzTao and emcee", len(files), ess.mean(), whole.mean()])

        curves = [np.loadtxt(path, delimiter=",", skiprows=1).T.copy() for path in files]
        for sampler in celerite_pymc.SAMPLERS:
            sample = celerite_pymc.prepare(sampler, *curves[0])
            runs = [sample(*curve) for curve in [curves[0], *curves]][1:]
            ess = np.mean([celerite_pymc.smallest_ess(idata) for idata, _ in runs])
            cost = np.mean([seconds for _, seconds in runs])
            rows.append([f"celerite2 and PyMC ({sampler})", len(runs), ess, cost])
    ours = rows[0][2] / rows[0][3]
    header = ["", "objects", "ESS", "core-seconds an object", "ESS/s", "ours ÷ it"]
    table(header, [[*row, row[2] / row[3], ours * row[3] / row[2]] for row in rows])


def scaling() -> None:
    """the whole command, by workers and by objects (ten copies of each file, under new ids)

    The short runs that are compared with others are the median of three.
    """
    for model in ("iar", "iarma"):
        _warm(model)
    rows = []
    with tempfile.TemporaryDirectory() as large:
        for copy in range(10):
            shutil.copytree(QUASARS, Path(large) / str(copy))
        cases = [(QUASARS, 1, "iar"), (QUASARS, 2, "iar"), (large, 2, "iar"), (QUASARS, 2, "iarma")]
        for folder, workers, model in cases:
            repeats = 3 if (folder, model) == (QUASARS, "iar") else 1
            runs = [catalog(Path(folder), workers, model) for _ in range(repeats)]
            results, seconds, megabytes = sorted(runs, key=lambda one: one[1])[repeats // 2]
            long, each = results[results["n"] >= 20], seconds / len(results)
            good = percent((long["r_hat"] <= 1.01) & (long["ess_bulk"] >= 400))
            rate = 3600 / (each * workers)
            rows.append([model, len(results), workers, seconds, each, rate, megabytes, good])
    header = ["model", "objects", "workers", "seconds", "an object", "objects a core-hour"]
    table([*header, "peak MB", "converged"], rows)


if __name__ == "__main__":
    main([throughput, scaling])
