import io

import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib

PAIR = "--tau 40 --sd g=0.2,r=0.1 --bands g,r --lag r=15 --width r=5 --error 0.005 --seed 1"


def table(run, arguments):
    done = run("simulate", *arguments.split())
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


def test_fit_reads_the_bands_and_finds_the_lag(run, tmp_path):
    path = tmp_path / "pair.csv"
    assert run("simulate", *PAIR.split(), "--cadence", 3, "--seasons", 2, "-o", path).status == 0
    series = ib.read(path, bands="all")
    np.testing.assert_array_equal(series.bands["r"].times, ib.campaign_times(3, 180, 2))
    assert (series.measurements.errors == 0.005).all()
    lag = ib.fit(series, lags=True, lag_range=(-50, 50), method="map").lags["r"]
    assert lag["detected"]
    assert lag["modes"][0]["lag"] == pytest.approx(15, abs=2)


def test_the_options_are_the_arguments_of_simulate(run):
    others = "--set quality=3,ma_share=0.1 --set skew[r]=0.5 --set loading=0.9,own_tau=99"
    drawn = table(run, f"{PAIR} --model dho {others} --cadence 5 --season 50 --mu g=17,r=16")
    expected = ib.simulate(
        dict.fromkeys("gr", np.arange(0, 50, 5)),
        **{"model": "dho", "tau": 40, "quality": 3, "ma_share": 0.1, "sd": {"g": 0.2, "r": 0.1}},
        **{"lag": 15, "width": 5, "skew": 0.5, "loading": 0.9, "own_tau": 99},
        **{"mu": {"g": 17, "r": 16}, "errors": 0.005, "seed": 1},
    )
    np.testing.assert_allclose(drawn["value"], expected.measurements.values)
    assert drawn["band"].tolist() == ["g", "r"] * 10


def test_a_file_gives_its_bands_times_and_errors(run, tmp_path):
    given = table(run, f"{PAIR} -n 20").assign(error=np.arange(1, 41) / 100).drop(index=[3, 8])
    given.to_csv(path := tmp_path / "given.csv", index=False)
    drawn = table(run, f"--times {path} --tau 9 --sd 1 --lag 2")
    columns = ["time", "band", "error"]
    pd.testing.assert_frame_equal(drawn[columns], given[columns].reset_index(drop=True))
    one = table(run, f"--times {path} --band r --tau 9 --sd 1")
    np.testing.assert_allclose(one["error"], given["error"][given["band"] == "r"])
    assert list(table(run, f"--times {path} --band r --phi 0.9")) == ["time", "value"]


def test_a_file_needs_no_column_of_bands(run):
    drawn = table(run, f"--times {ib.example('cvnovar')} --tau 9 --sd 1")
    assert list(drawn) == ["time", "value", "error"]
    np.testing.assert_allclose(drawn["error"], ib.read(ib.example("cvnovar")).errors)


def test_a_reference_that_all_would_not_choose_is_pointed_out(run):
    assert "--bands u,g." in run("simulate", "--bands", "u,g", "--tau", 5, "--sd", 1).err
    assert run("simulate", "--bands", "g,u", "--tau", 5, "--sd", 1).err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--tau 5", "give sd (or sigma2)"),
        ("--tau 5 --sd 1 --lag r=3", "(--bands)"),
        ("--tau 5 --sd 1 --bands g,g", "each band once"),
        ("--tau 5 --sd 1 --bands all", "--times"),
        ("--tau 5 --sd g=1,r", "NAME=NUMBER"),
        ("--tau 5 --sd 1 --model dho", "--set NAME=VALUE"),
        ("--tau 5 --sd 1 --set size=2", "not for size"),
        ("--set quality=1 --set quality=2", "twice"),
        ("--seasons 3", "Give --cadence"),
        ("--cadence 3 -n 5", "not allowed with"),
    ],
)
def test_mistakes_are_explained(run, arguments, message):
    done = run("simulate", *arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
