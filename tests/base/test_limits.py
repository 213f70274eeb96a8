import re
from pathlib import Path

import numpy as np
import pytest

import iarma_bayes as ib
from iarma_bayes.base import limits

CURVE = ib.example("cvnovar")
HUGE = 10**9


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (("fit", CURVE, "--draws", HUGE), "1,000,000"),
        (("fit", CURVE, "--method", "bootstrap", "--draws", HUGE), "1,000,000"),
        (("compare", CURVE, "--tune", HUGE), "1,000,000"),
        (("fit", CURVE, "--chains", HUGE), "1,000"),
        (("fit", CURVE, "--cores", HUGE), "4,096"),
        (("fit", CURVE, "--draws", 10**6, "--chains", 100), "10,000,000"),
        (("catalog", CURVE, "--out", "out", "--draws", HUGE), "1,000,000"),
        (("period", CURVE, "--false-alarm", HUGE), "1,000,000"),
        (("simulate", "-n", HUGE), "10,000,000"),
        (("predict", "unread.csv", "--grid", 0, 1, HUGE), "10,000,000"),
        (("predict", "unread.csv", "--paths", HUGE), "1,000,000"),
        (("predict", "unread.csv", "--paths", 10**5, "--grid", 0, 1, 10**5), "100,000,000"),
    ],
)
def test_a_command_names_the_limit(run, arguments, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(*arguments)
    assert (result.status, f"limit of {limit}." in result.err) == (2, True)


def test_draws_are_limited_by_the_number_of_points():
    t = np.arange(200_000.0)
    with pytest.raises(ib.InputError, match=r"chains × draws × points .* 100,000,000,000\."):
        ib.fit(t, np.sin(t), draws=10**6)
    with pytest.raises(ib.InputError, match=r"values in each draw .* 500,000,000\."):
        ib.fit(t, np.sin(t), 0.1, noise="student", keep_latents=True)


def test_simulations_and_predictions_are_limited_in_python():
    fit, times = ib.fit(ib.read(CURVE), model="iar", method="map"), np.arange(1000.0)
    for call in (
        lambda: ib.simulate(times, 0.5, 0.5, 1, size=HUGE),
        lambda: ib.simulate(times, 0.5, 0.5, 1, size=10**6),
        lambda: fit.sample_paths(times, 10**6),
        lambda: fit.predict(np.zeros(limits.MAX_TIMES + 1)),
    ):
        with pytest.raises(ib.InputError, match="above the limit of"):
            call()


def test_a_saved_fit_above_a_limit_still_opens(tmp_path, monkeypatch):
    ib.fit(ib.read(CURVE), method="map").save(tmp_path / "fit.nc")
    monkeypatch.setattr(limits, "MAX_DRAWS", 10)
    assert ib.load(tmp_path / "fit.nc").settings.draws == 1000


def test_a_catalogue_keeps_a_fit_whose_retry_would_be_above_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DRAWS_TIMES_POINTS", 4 * 20 * 100)
    row = ib.fit_catalog(CURVE, workers=0, draws=20).iloc[0]
    assert (row.status, row.retried) == ("not converged", False)


def test_the_manual_lists_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text()
    listed = re.findall(r"\| ([\d,]+) \|", page)
    expected = {f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")}
    assert expected <= set(listed)
