"""Speed beside the first release, in the same run. Usage: release.py [SECTION...]"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from common import ROOT, best_time, main, paper_times, released, run, table, write_curve

import iarma_bayes as ib
from iarma_bayes.core.lanes import sweep

QUASARS = Path(os.environ.get("QUASARS", ROOT.parent / "shared" / "data" / "s82_qso_200"))
CURRENT = [sys.executable]


def _printed(python: list[str], code: str) -> float:
    return float(subprocess.check_output([*python, "-c", code]))


def kernel() -> None:
    """ns a point and parameter set at 1,000 points; the release's includes its gradient"""
    peer = _printed(
        released(),
        "import timeit, numpy as np; from iarma_bayes.core.recursion import loglik_and_gradient;"
        "x = np.random.rand(1000); gaps = 1 + x[1:];"
        "call = lambda: loglik_and_gradient(x, gaps, x, -0.1, -0.5, 1.0);"
        "print(min(timeit.repeat(call, number=1000, repeat=9)) * 1e3)",
    )
    rng, rows = np.random.default_rng(1), []
    data = rng.random((1000, 2)), 1 + rng.random(999), rng.random(1000), *-rng.random((2, 50))
    for lanes in (16, 64):
        sigma2 = 0.1 + rng.random((50, lanes))
        ours = 1e6 * best_time(lambda sigma2=sigma2: sweep(*data, sigma2)) / sigma2.size
        rows.append([lanes, ours, peer, peer / ours])
    table(["lanes", "ours", "release", "ratio"], rows)
    fresh = numba.njit(sweep.signatures[0], error_model="numpy", fastmath={"contract"})
    [code] = fresh(sweep.py_func).inspect_asm().values()
    print("\nPacked divisions by register:", Counter(re.findall(r"divpd\s.*%([xyz]mm)", code)))


def command() -> None:
    """wall seconds of fit on 300 points, warm caches, best of five"""
    compileall.compile_dir(ROOT / "iarma_bayes", quiet=2)
    t = paper_times(np.random.default_rng(1), 300)
    with tempfile.TemporaryDirectory() as folder:
        y = ib.simulate(t, 0.95, 0, 1, errors=0.6, time_unit=1, seed=1)
        fit = "-m", "iarma_bayes", "fit", write_curve(Path(folder) / "a.csv", t, y, 0.6 + 0 * t)
        lines = {"release": [*released(), *fit], "nuts": [*CURRENT, *fit]}
        lines["quadrature"] = [*CURRENT, *fit, "--method", "quadrature"]
        best = np.min([[run(line)[0] for line in lines.values()] for _ in range(5)], axis=0)
    table(["", "seconds", "÷ release"], zip(lines, best, best / best[0], strict=True))


def mle() -> None:
    """seconds for 300 fits by method map of 100 points, with the BLAS threads left as they are"""
    code = (
        "import time, numpy as np, iarma_bayes as ib;"
        "t = np.cumsum(1 + np.arange(100) * 0.618 % 1);"
        "curves = ib.simulate(t, 0.7, 0.5, 1, size=301, seed=1);"
        "ib.fit(t, curves[0], method='map');"
        "start = time.perf_counter(); [ib.fit(t, y, method='map') for y in curves[1:]];"
        "print(time.perf_counter() - start)"
    )
    peer, ours = _printed(released(), code), _printed(CURRENT, code)
    table(["ours", "release", "ratio"], [[ours, peer, peer / ours]])


def catalog() -> None:
    """objects a second, whole command: the r curves of 200 quasars, repeated under new ids"""
    curves = [ib.read(path, band="r") for path in sorted(QUASARS.iterdir())]
    frames = [pd.DataFrame({"mjd": s.times, "mag": s.values, "magerr": s.errors}) for s in curves]

    def measured(python: list[str], form: str, count: int, workers: int) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as name:
            (source := Path(name) / "in").mkdir()
            if form == "Parquet":
                every = (frames[k % 200].assign(object=k) for k in range(count))
                pd.concat(every).to_parquet(source := source / "all.parquet", index=False)
            for k in range(count if form == "files" else 0):
                frames[k % 200].to_csv(source / f"{k}.csv", index=False)
            method = "quadrature" if python is CURRENT else "nuts"
            options = "--method", method, "--workers", workers, "--out", Path(name) / "out"
            seconds, megabytes = run([*python, "-m", "iarma_bayes", "catalog", source, *options])
        return count / seconds, megabytes

    measured(released(), "Parquet", 2, 1)  # compiling
    peer, megabytes = measured(released(), "Parquet", 400, 2)
    rows: list[list[object]] = [["release, Parquet", 400, 2, peer, 1.0, megabytes]]
    for form, count, workers in (("Parquet", 4000, 2), ("Parquet", 4000, 1), ("files", 4000, 2)):
        rate, megabytes = measured(CURRENT, form, count, workers)
        rows.append([f"quadrature, {form}", f"{count:,}", workers, rate, rate / peer, megabytes])
    table(["", "objects", "workers", "objects/s", "÷ release", "peak MB"], rows)


if __name__ == "__main__":
    main([kernel, command, mle, catalog])
