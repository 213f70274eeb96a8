"""Speed and memory for one series, beside the peers. Usage: speed.py [SECTION...]"""

import compileall
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import celerite2
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import (
    COMMAND,
    PEERS,
    ROOT,
    apart,
    best_time,
    main,
    paper_times,
    run,
    table,
    write_curve,
)
from peers import celerite_pymc

import iarma_bayes as ib
from iarma_bayes.pymc.scan import as_graph, iarma

warnings.simplefilter("ignore")


def walk(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A damped random walk with a timescale of 20 and errors."""
    rng = np.random.default_rng(1)
    t, e = paper_times(rng, n), rng.uniform(0.3, 0.9, n)
    return t, ib.simulate(t, np.exp(-1 / 20), 0, 1, errors=e, time_unit=1, seed=rng), e


def likelihood() -> None:
    """ns a point for log L and its gradient in φ, θ, σ², the values and the errors"""

    def row(n: int) -> list[object]:
        t, y, e = walk(n)
        inputs = x, error, phi, theta, sigma2 = [*pt.dvectors(2), *pt.dscalars(3)]
        graphs = [
            pm.logp(ib.IARMA.dist(phi, theta, sigma2, t, error=error, time_unit=1), x),
            as_graph(iarma, x, np.diff(t), error**2, phi, theta, sigma2),
        ]
        point = [np.asarray(value) for value in (y, e, 0.95, 0.5, 1.0)]
        calls = [
            pytensor.function(inputs, [g, *pt.grad(g, inputs)], trust_input=True) for g in graphs
        ]
        np.testing.assert_allclose(calls[0](*point)[3:], calls[1](*point)[3:], rtol=1e-6)
        ours, scan = (1e9 * best_time(lambda call=call: call(*point)) / n for call in calls)
        process = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=10, c=0.05))
        peer = 1e9 * best_time(lambda: (process.compute(t, yerr=e), process.log_likelihood(y))) / n
        return [f"{n:,}", ours, scan, peer, scan / ours, peer / ours]

    header = ["N", "IARMA", "scan", "celerite2, value only", "scan ÷ ours", "celerite2 ÷ ours"]
    table(header, map(row, (1000, 100_000, 1_000_000)))


def _ours(curve: tuple[np.ndarray, ...], method: str = "nuts") -> list[Any]:
    ib.fit(*curve, model="iar", method=method)
    start = time.perf_counter()
    fits = [ib.fit(*curve, model="iar", method=method, cores=1, seed=seed) for seed in range(5)]
    seconds = (time.perf_counter() - start) / 5
    ess = np.mean([fit.summary().ess_bulk[["tau", "sd"]].min() for fit in fits])
    return [f"iarma-bayes ({method})", ess, seconds]


def _apart(name: str, script: str, curve: tuple[np.ndarray, ...]) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        ess, seconds, _ = apart(script, [write_curve(Path(folder) / "walk.csv", *curve)] * 2)
    return [name, ess.mean(), seconds.mean()]


def _rates(rows: list[list[Any]]) -> None:
    ours = rows[0][1] / rows[0][2]
    header = ["", "ESS", "seconds", "ESS/s", "ours ÷ it"]
    table(header, [[*row, row[1] / row[2], ours * row[2] / row[1]] for row in rows])


def sampling() -> None:
    """smallest bulk ESS of tau and sd a second, 300 points, one core, after compiling"""
    rows = [_ours(curve := walk(300))]
    for sampler in celerite_pymc.SAMPLERS:
        sample = celerite_pymc.prepare(sampler, *curve)
        runs = [sample(*curve) for _ in range(3)][1:]
        ess = np.mean([celerite_pymc.smallest_ess(idata) for idata, _ in runs])
        rows.append([f"celerite2 and PyMC ({sampler})", ess, np.mean([s for _, s in runs])])
    _rates([*rows, _apart("EzTao and emcee", "eztao_emcee", curve)])


def eztaox() -> None:
    """the same, beside EzTao's successor"""
    peer = _apart("EzTaoX and NumPyro", "eztaox_numpyro", curve := walk(300))
    _rates([_ours(curve), _ours(curve, "quadrature"), peer])


def command() -> None:
    """wall seconds from start to printed summary, 300 points, warm caches, best of three"""
    compileall.compile_dir(ROOT / "iarma_bayes", quiet=2)
    with tempfile.TemporaryDirectory() as folder:
        path = write_curve(Path(folder) / "walk.csv", *walk(300))
        commands = {
            "fit --model iar": [*COMMAND, "fit", path, "--model", "iar"],
            "fit": [*COMMAND, "fit", path],
            "fit --method map": [*COMMAND, "fit", path, "--method", "map"],
            "--help": [*COMMAND, "--help"],
        }
        for sampler in celerite_pymc.SAMPLERS:
            script = [sys.executable, PEERS / "celerite_pymc.py", path, sampler]
            commands[f"celerite2 and PyMC ({sampler})"] = script
        seconds = {name: min(run(line)[0] for _ in range(3)) for name, line in commands.items()}
    peer = min(value for name, value in seconds.items() if "celerite2" in name)
    table(["", "seconds", "÷ the best peer"], [[name, s, s / peer] for name, s in seconds.items()])


def _long(n: int, **options: object) -> list[object]:
    """A fit in a new process, after one that loads the code."""
    code = (
        "import sys, time, numpy as np, iarma_bayes as ib;"
        f"t, y, e = np.load(sys.argv[1]); options = {options | {'seed': 1}};"
        "ib.fit(t[:50], y[:50], e[:50], **options).summary(); start = time.perf_counter();"
        "fit = ib.fit(t, y, e, **options); s = fit.summary();"
        "np.save(sys.argv[1], [time.perf_counter() - start, s.r_hat.max(), s.ess_bulk.min()])"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "walk.npy", walk(n))
        megabytes = run([sys.executable, "-c", code, path])[1]
        seconds, r_hat, ess = np.load(path)
    return [f"{n:,}", seconds, 1e6 * seconds / n, megabytes, f"{r_hat:.3f}", ess]


_LONG = ["N", "seconds", "µs a point", "peak MB", "R-hat", "ESS"]


def scaling() -> None:
    """the MLE and a short NUTS fit (2 chains of 100 + 100 steps); then the same by quadrature"""
    short = {"draws": 100, "tune": 100, "chains": 2}
    for options, longest in ((short, 6), ({"method": "quadrature"}, 5)):
        _long(100, **options)  # so that no row's memory includes compiling
        table(_LONG, (_long(10**k, **options) for k in range(3, longest + 1)))


def million() -> None:
    """a default fit of a million points"""
    table(_LONG, [_long(10**6)])


if __name__ == "__main__":
    main([likelihood, sampling, eztaox, command, scaling, million])
