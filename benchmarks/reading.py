"""The reader beside pandas, and how well it notices mixed series. Usage: reading.py"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_time, main, paper_times, table

import iarma_bayes as ib


def million() -> None:
    """seconds for a CSV of a million rows: read and cleaned, or only parsed by pandas.read_csv"""
    rng, n = np.random.default_rng(1), 1_000_000
    columns = {"mjd": 5e4 + paper_times(rng, n), "mag": rng.normal(17, 0.2, n)}
    plain = pd.DataFrame(columns | {"magerr": rng.uniform(0.01, 0.1, n)})
    survey = plain.assign(oid=550110200002818, filtercode="zg", catflags=0, ra=1.58, dec=20.2)
    survey.loc[::20, "catflags"], survey.loc[::50, "mag"] = 32768, np.nan
    frames = {
        "3 columns, 17 digits": plain,
        "3 columns, 5 decimals": plain.round(5),
        "8 columns, shuffled, with flags and gaps": survey.round(5).sample(frac=1, random_state=1),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "curve.csv"
        for name, frame in frames.items():
            frame.to_csv(path, index=False)
            ours, peer = best_time(lambda: ib.read(path)), best_time(lambda: pd.read_csv(path))
            rows.append([name, ours, peer, ours / peer])
    table(["", "read", "pandas", "ratio"], rows)


def mixtures() -> None:
    """share of 1,000 tables that stop the read, when a label shifts its rows by so many sd"""
    rng, rows = np.random.default_rng(2), []
    for n, tau in ((30, 0.1), (30, 30), (300, 0.1), (300, 30)):
        stopped = dict.fromkeys((0, 1, 2, 4), 0)
        for _, shift in itertools.product(range(1000), stopped):
            t = paper_times(rng, n)
            phi, label = np.exp(-1 / tau), rng.integers(2, size=n)
            y = ib.simulate(t, phi, 0, 1 - phi**2, errors=0.1, time_unit=1, seed=rng)
            columns = {"time": t, "flux": y + shift * label, "code": label, "season": t // (n / 3)}
            columns |= {"seeing": rng.gamma(9, 0.2, n).round(1), "chip": rng.integers(4, size=n)}
            try:
                ib.read(columns)
            except ib.InputError:
                stopped[shift] += 1
        rows.append([f"{n} points, τ = {tau}", *(count / 1000 for count in stopped.values())])
    table(["", "0", "1", "2", "4"], rows)


if __name__ == "__main__":
    main([million, mixtures])
