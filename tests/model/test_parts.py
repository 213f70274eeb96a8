import re
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib
from iarma_bayes.model.noise import Noise

MANUAL = Path(__file__).parents[2] / "docs" / "contributing.md"


@pytest.mark.slow
def test_the_manuals_new_part_reaches_every_output(monkeypatch, tmp_path):
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], example := {})
    usual = Noise.of
    monkeypatch.setattr(
        Noise, "of", lambda *given: replace(usual(*given), components=(example["EXCESS"],))
    )
    t, y, e = dense.series(1, 400, phi=0.95, theta=0, sigma2=0.1, noise=1)
    e = e / np.hypot(1, 2)
    fit = ib.fit(t, y, e, model="iar", seed=1)
    mode, row = fit.map, fit.summary().loc["excess"]
    assert (row["lower"] < 2 < row["upper"], row["sd"] < 0.2) == (True, True)
    noise = e * np.hypot(1, mode.excess)
    assert mode.loglik == pytest.approx(
        dense.loglik(t, y - mode.mu, mode.phi, 0, mode.sigma2, noise)
    )
    assert fit.idata.prior["excess"].mean() == pytest.approx(2 * np.sqrt(2 / np.pi), rel=0.05)
    fit.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("has an excess of", "excess ~ HalfNormal(2)"))
    assert ib.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    frame = pd.DataFrame({"time": t, "value": y, "error": e})
    table = ib.fit_catalog(frame, workers=0, method="map", prior={"excess": "Uniform(0, 1)"})
    assert table.excess_mle[0] == pytest.approx(1)
