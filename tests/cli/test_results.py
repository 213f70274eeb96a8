import io

import pandas as pd
import pytest

import iarma_bayes as ib

CURVE = ib.example("cvnovar")


def test_out_writes_a_result_and_keeps_it(run, tmp_path):
    printed = run("fit", CURVE, "--seed", 1, "--out", tmp_path, "--json").json
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert files.keys() == {"fit.nc", "summary.csv", "points.csv", "report.html", "table.tex"}
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    assert summary["median"]["tau"] == pytest.approx(printed["posterior"]["tau"]["median"])
    refused = run("compare", CURVE, "--out", tmp_path)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files
    assert run("fit", CURVE, "--method", "map", "--out", tmp_path, "--overwrite").status == 0
    assert ib.load(tmp_path / "fit.nc").settings.method == "map"


def test_compare_writes_every_model(run, tmp_path):
    result = run("compare", CURVE, "--seed", 1, "--out", tmp_path, "--json").json
    assert [row["model"] for row in result["ranking"]] == list(
        pd.read_csv(tmp_path / "comparison.csv")["model"]
    )
    assert ib.load(tmp_path / "fit.nc").settings.model == result["best"] == "iarma"
    assert len(list(tmp_path.glob("*.nc"))) == 4


def test_predict_from_a_curve_or_a_saved_fit(run, tmp_path):
    fit = ib.fit(ib.read(CURVE), seed=1)
    fit.save(tmp_path / "fit.nc")
    for source in ((CURVE, "--seed", 1), (tmp_path,)):
        table = pd.read_csv(io.StringIO(run("predict", *source, "--times", "58300,59000").out))
        pd.testing.assert_frame_equal(table, fit.predict([58300, 59000]))
    paths = run(
        "predict", tmp_path, "--grid", 59000, 59100, 11, "--paths", 3, "--seed", 2, "--json"
    ).json
    assert paths["path_2"] == list(fit.sample_paths(paths["time"], 3, seed=2)[2])
    assert "--model cannot change" in run("predict", tmp_path, "--model", "iar").err
