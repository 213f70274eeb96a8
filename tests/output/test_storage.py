import json
from pathlib import Path

import arviz as az
import dense
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import iarma_bayes as ib

T, Y, E = dense.series(1, 30, noise=0.3)
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(tmp_path):
    fit = ib.fit(
        np.append(T, [5, T[3]]), np.append(Y, [np.nan, 0]), np.append(E, [1, 1]), draws=100, seed=1
    )
    fit.save(tmp_path / "fit.nc")
    return fit, tmp_path / "fit.nc"


def test_a_loaded_fit_gives_the_same_results(saved):
    fit, again = saved[0], ib.load(saved[1])
    assert again.to_dict() == fit.to_dict()
    assert again.idata.equals(fit.idata)
    assert again.loo().elpd == fit.loo().elpd
    assert again.series.source_rows(3) == [3, 31]
    pd.testing.assert_frame_equal(again.predict([3.3, 99]), fit.predict([3.3, 99]))


def test_arviz_opens_it_alone(saved):
    tree = az.from_netcdf(saved[1])
    assert az.loo(tree).elpd == pytest.approx(saved[0].loo().elpd)
    assert json.loads(tree.attrs["settings"])["seed"] == 1
    assert json.loads(tree.attrs["versions"])["pymc"] == pm.__version__


def test_a_mode_under_own_priors_is_kept(tmp_path):
    fit = ib.fit(T, Y, method="map", prior={"phi": pm.Beta.dist(2, 3)})
    fit.save(tmp_path / "fit.nc")
    again = ib.load(tmp_path / "fit.nc")
    assert again.to_dict() == fit.to_dict()
    assert "Beta(2, 3)" in again.settings.prior["phi"]


def test_format_version_1_still_opens():
    fit, expected = ib.load(DATA / "fit-v1.nc"), json.loads((DATA / "fit-v1.json").read_text())
    result = fit.to_dict()
    for key in ("n", "time_unit", "dropped", "columns", "map"):
        assert result[key] == expected[key]
    assert expected["settings"].items() <= result["settings"].items()
    for name, row in expected["posterior"].items():
        assert {key: result["posterior"][name][key] for key in row} == pytest.approx(row)
    stored = az.from_netcdf(DATA / "fit-v1.nc").log_likelihood["y"]
    np.testing.assert_allclose(fit.idata.log_likelihood["y"], stored, rtol=1e-9)


def test_damaged_and_newer_files_are_explained(saved):
    fit, path = saved
    whole = path.read_bytes()
    at = whole.index(fit.idata.posterior["phi"].values.tobytes()[:16])
    for content in (
        b"",
        b"time,value\n",
        whole[: len(whole) // 2],
        whole[:at] + b"1234" + whole[at + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ib.InputError, match="damaged"):
            ib.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(ib.InputError, match="Upgrade"):
        ib.load(path)


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    fit, path = saved
    before = path.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_version_3_keeps_the_clock_and_a_truncated_prior():
    fit = ib.load(Path(__file__).parents[1] / "data" / "fit-v3.nc")
    assert fit.series.source.clock == (2457000, "d", "", "barycentric")
    again = ib.fit(fit.series, model="iar", method="map", prior=fit.settings.prior)
    assert again.map.tau == pytest.approx(fit.map.tau)
    assert fit.predict(np.datetime64("2019-01-20"))["time"][0] == 1503.5


def test_version_3_keeps_covariates_and_subjects():
    fit = ib.load(Path(__file__).parents[1] / "data" / "fit-v3-subjects.nc")
    again = ib.fit(fit.series, method="map")
    new = {"time": [30.0], "dose": 2, "group": "b", "id": "s1"}
    assert fit.map.values() == pytest.approx(again.map.values(), rel=1e-3, abs=1e-4)
    assert fit.predict(new)["mean"][0] == pytest.approx(again.predict(new)["mean"][0], rel=1e-4)
    factors = [one.moving_average["log10_bayes_factor"] for one in (fit, again)]
    assert factors[0] == pytest.approx(factors[1], abs=0.01)
