"""With all bands, every lag in a catalogue is against one band."""

import json

import dense
import pandas as pd
import pytest

import iarma_bayes as ib
from iarma_bayes.catalog import reference, rows

OPTIONS = {"bands": "all", "lags": True, "method": "map", "workers": 0, "lag_range": (-20, 20)}


@pytest.fixture(scope="module")
def frame():
    """Five objects, of which four have band i. Band r follows it by 8 days."""
    curves = dict(
        zip("irg", dense.bands(3, sizes=(60, 50, 40), lags=(0, 8, 0)).values(), strict=True)
    )
    return pd.concat(
        pd.DataFrame(dict(zip(("time", "value", "error"), curves[band], strict=True))).assign(
            object=name, band=band
        )
        for name, bands in {"a": "gr", "b": "gir", "c": "ir", "d": "gi", "e": "ir"}.items()
        for band in bands
    )


def assert_against_i(table):
    assert list(table.band[1:]) == ["i,g,r", "i,r", "i,g", "i,r"]
    assert list(table["lag[r]_mle"].dropna()) == pytest.approx([8] * 3, abs=3)
    assert table["lag[i]_mle"].isna().all()
    assert "too few points in band i, the reference" in table.status[0]


def test_the_reference_is_the_commonest_band_and_a_resume_keeps_it(frame, tmp_path, monkeypatch):
    table = ib.fit_catalog(frame, tmp_path, **OPTIONS)
    assert_against_i(table)
    assert json.loads((tmp_path / "run.json").read_text())["reference_band"] == "i"
    part = tmp_path / "results" / "part-000000.parquet"
    pd.read_parquet(part)[:1].to_parquet(part, index=False)  # as if stopped before any fit
    monkeypatch.setattr(reference, "choose", lambda *_: "g")
    assert_against_i(ib.fit_catalog(frame, tmp_path, **OPTIONS))


def test_stored_lags_against_other_bands_are_fitted_again(frame, tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:  # as release 0.2 ran
        patch.setattr(rows.Job, "needs_reference", False)
        assert {band[0] for band in ib.fit_catalog(frame, tmp_path, **OPTIONS).band} == {"g", "i"}
    assert_against_i(ib.fit_catalog(frame, tmp_path, **OPTIONS))
    assert "3 stored fit(s) have lags against another band than i" in caplog.text


def test_objects_with_one_band_do_not_choose_the_reference(frame, monkeypatch):
    monkeypatch.setattr(reference, "SAMPLE", 1)
    table = ib.fit_catalog(
        frame.query("object == 'c' or (object == 'a' and band == 'g')"), **OPTIONS
    )
    assert (list(table.band), list(table.status == "ok")) == (["g", "i,r"], [False, True])
