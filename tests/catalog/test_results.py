import csv
import json
import shutil
from pathlib import Path

import filelock
import nested_pandas as npd
import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib
from iarma_bayes.catalog import grouping, store, worker
from iarma_bayes.io.formats import stream

QUICK = {"workers": 0, "method": "map"}
DATA = Path(__file__).parents[1] / "data"


def test_a_row_is_what_fit_gives(survey):
    frame = survey(2, "gr")
    table = ib.fit_catalog(frame, workers=0, keep_draws=50)
    assert list(table.band) == ["g", "r"] * 2
    assert (set(table.status), table.seed.nunique()) == ({"ok"}, 4)
    row = table.iloc[3]
    assert row.object == "313875416793743401"
    fit = ib.fit(ib.read(frame, object=row.object, band="r"), seed=row.seed)
    for name, expected in fit.summary().iterrows():
        found = row[[f"{name}_{key}" for key in ("median", "lower", "upper", "r_hat", "mle")]]
        assert list(found) == list(expected[["median", "lower", "upper", "r_hat", "map"]])
    assert list(row.tau_draws) == list(fit.idata.posterior["tau"].values.ravel()[::80])
    alone = ib.fit_catalog(frame[frame.object == int(row.object)][::-1], workers=0, band="r")
    assert alone.tau_median[0] == row.tau_median


def test_every_kind_of_input_gives_the_same_rows(survey, tmp_path, monkeypatch):
    frame = survey(6)
    expected = ib.fit_catalog(frame, **QUICK)[["object", "band", "n", "loglik"]]
    for module, name, size in ((stream, "BLOCK", 900), (grouping, "BUCKET_BYTES", 2000)):
        monkeypatch.setattr(module, name, size)
    frame.to_csv(tmp_path / "long.csv.gz", index=False)
    npd.NestedFrame.from_flat(frame, [], on="object", name="lc").to_parquet(tmp_path / "nested")
    for folder in ("each", "split"):
        (tmp_path / folder).mkdir()
    for name, rows in frame.groupby("object"):
        rows.drop(columns="object").to_csv(tmp_path / "each" / f"{name}.csv", index=False)
    frame[:100].to_parquet(tmp_path / "split" / "a.parquet", index=False)
    frame[100:].to_parquet(tmp_path / "split" / "b.parquet", index=False)
    for source in ("long.csv.gz", "nested", "each", "each/*.csv", "split"):
        found = ib.fit_catalog(tmp_path / source, **QUICK)
        pd.testing.assert_frame_equal(found[expected.columns], expected)


def test_ids_at_one_position_meet_across_buckets(survey, monkeypatch):
    monkeypatch.setattr(grouping, "BUCKET_BYTES", 500)
    frame = survey(6)
    frame = frame.assign(ra=frame.object % 3 * 10.0, dec=frame.object % 2 * 0.2 / 3600)
    table = ib.fit_catalog(frame, **QUICK)
    assert list(table.n) == [25 + 28, 26 + 29, 27 + 30]


def test_bad_objects_become_rows_and_text_stays_text(survey, tmp_path, run):
    (folder := tmp_path / "in").mkdir()
    curve = survey(1).drop(columns="object")
    files = {"313875416793743402": curve, "=1+1": curve, "short": curve[:3]}
    for name, rows in (files | {"flat": curve.assign(mag=1), "g": curve.assign(band="g")}).items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    (folder / "page.csv").write_text("<html>Not found</html>")
    options = "--band", "r", "--workers", 0, "--csv", "--json"
    printed = run("catalog", folder, "--out", out := folder / "out", *options).json
    assert (printed["rows"], printed["status"]["ok"]) == (6, 2)
    table = pd.read_parquet(out / "results").set_index("object")
    for name, word in {
        "short": "Too few",
        "flat": "constant",
        "g": "no band r",
        "page": "HTML",
    }.items():
        assert word in table.status[name]
    assert table.n["short"] == 3
    with (out / "results.csv").open(encoding="utf-8-sig") as file:
        assert [row[0] for row in csv.reader(file)][:3] == [
            "object",
            "'313875416793743402",
            "'=1+1",
        ]
    assert (out / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert run("catalog", folder, "--out", out, *options).json == printed


def test_rows_without_an_id_are_accounted_for(survey):
    frame = survey(2).astype({"object": "string"})
    frame.loc[:2, "object"] = None
    table = ib.fit_catalog(frame, **QUICK)
    assert table.status[0].startswith("3 row(s)")
    assert table.n.sum() == len(frame) - 3


def test_poor_convergence_is_retried_then_flagged(survey):
    hopeless = ib.fit_catalog(survey(1), workers=0, draws=20).iloc[0]
    assert (hopeless.status, hopeless.retried, hopeless.tau_median > 0) == (
        "not converged",
        True,
        True,
    )
    assert "not converged" in hopeless.warnings


def test_compare_adds_the_loo_differences(survey):
    frame = survey(1)
    row = ib.fit_catalog(frame, workers=0, compare=True).iloc[0]
    direct = ib.compare(ib.read(frame), seed=row.seed)
    assert row.best_model == direct.best
    assert row.elpd_diff_white == pytest.approx(direct.table.elpd_diff["white"], abs=0.2)


def test_changed_settings_or_input_are_not_mixed_in(survey, tmp_path):
    survey(3).to_csv(path := tmp_path / "long.csv", index=False)
    first = ib.fit_catalog(path, out := tmp_path / "out", **QUICK)
    with pytest.raises(ib.InputError, match="model was iarma, and is now iar"):
        ib.fit_catalog(path, out, model="iar", **QUICK)
    with filelock.FileLock(out / ".lock"), pytest.raises(ib.InputError, match="Another run"):
        ib.fit_catalog(path, out, **QUICK)
    path.write_text(path.read_text().replace("0.03", "0.04"))
    with pytest.raises(ib.InputError, match="input has changed"):
        ib.fit_catalog(path, out, **QUICK)
    assert list(pd.read_parquet(out / "results").loglik) == list(first.loglik)
    assert (ib.fit_catalog(path, out, overwrite=True, **QUICK).loglik != first.loglik).all()


def test_a_full_disk_or_a_damaged_part_loses_only_its_own_rows(survey, tmp_path, monkeypatch):
    frame, writes = survey(6), iter(range(4))
    expected = ib.fit_catalog(frame, **QUICK)
    monkeypatch.setattr(store, "PART_BYTES", 0)
    monkeypatch.setattr(store, "_SECONDS_BETWEEN_WRITES", 0)

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as full, pytest.raises(OSError, match="No space"):
        full.setattr("os.fsync", fsync)
        ib.fit_catalog(frame, tmp_path, **QUICK)
    assert len(pd.read_parquet(tmp_path / "results")) == 3
    kept, damaged, _ = sorted((tmp_path / "results").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-50])
    written = kept.stat().st_mtime_ns
    pd.testing.assert_frame_equal(ib.fit_catalog(frame, tmp_path, **QUICK), expected)
    assert kept.stat().st_mtime_ns == written


def test_format_version_1_still_resumes(tmp_path):
    """The stored run was stopped after the first of its two objects."""
    out = shutil.copytree(DATA / "catalog-v1", tmp_path / "out")
    before = pd.read_parquet(out / "results")
    after = ib.fit_catalog(DATA / "catalog-v1.csv", out, workers=0)
    assert (len(before), list(after.status)) == (1, ["ok", "ok"])
    pd.testing.assert_frame_equal(after[before.columns][:1], before)
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(
        json.dumps(record | {"format_version": record["format_version"] + 1})
    )
    with pytest.raises(ib.InputError, match="Upgrade"):
        ib.fit_catalog(DATA / "catalog-v1.csv", out, workers=0)


@pytest.mark.slow
def test_the_quasars_converge(shared):
    """All 200 by quadrature, and a tenth by NUTS. benchmarks/catalog.py samples them all."""
    paths = sorted((shared / "s82_qso_200").iterdir())
    table = ib.fit_catalog(paths[0].parent, band="r", workers=0, method="quadrature")
    assert list(table.object) == [path.name for path in paths]
    assert (set(table.method), table.baseline.max() < 3400) == ({"quadrature"}, True)
    long = ib.fit_catalog(paths[::10], band="r", workers=0).query("n >= 20")
    assert np.mean((long.r_hat <= 1.01) & (long.ess_bulk >= 400)) >= 0.98


def test_the_long_and_nested_survey_tables(shared):
    stars = pd.read_parquet(path := shared / "s82_rrlyrae_long_table.parquet")
    good = stars.query("band == 'r' and 0 < flux < 50 and error < 9").groupby("#id").mjd.nunique()
    table = ib.fit_catalog(path, band="r", model="white", **QUICK)
    assert dict(zip(table.object.astype(int), table.n, strict=True)) == good.to_dict()
    alerts = ib.fit_catalog(shared / "rubin_alerts_fink.parquet", **QUICK)
    assert (alerts.object.nunique(), len(alerts), (alerts.status == "ok").sum()) == (2, 12, 9)


@pytest.mark.parametrize("ids", [{"id": list("abcd")}, {}])
def test_every_nested_object_gets_a_row(survey, tmp_path, ids):
    curve = survey(1)[["mjd", "mag"]].to_dict("records")
    for name in "xy":
        pd.DataFrame(ids | {"lc": [curve, [], None, curve]}).to_parquet(
            tmp_path / f"{name}.parquet"
        )
    table = ib.fit_catalog(tmp_path, method="map", workers=0)
    assert table.object.tolist() == (ids.get("id") or [f"{f}:{n}" for f in "xy" for n in range(4)])
    assert [status[-6:] for status in table.status[:4]] == ["ok", "empty.", "empty.", "ok"]


def test_files_that_a_worker_cannot_see_are_read_for_it(survey, tmp_path, monkeypatch):
    for name, curve in survey(3).groupby("object"):
        curve.drop(columns="object").to_csv(tmp_path / f"{name}.csv", index=False)
    survey(2).assign(object=lambda d: d.object + 7).to_csv(tmp_path / "both.csv", index=False)
    near = ib.fit_catalog(tmp_path, method="map", workers=0)
    usual = worker.loaded
    monkeypatch.setattr(worker, "loaded", lambda item, *a: None if item.file else usual(item, *a))
    pd.testing.assert_frame_equal(ib.fit_catalog(tmp_path, method="map", workers=0), near)
    assert near.status.tolist() == ["ok"] * 5
