"""Several bands and instruments, from files to results."""

import json

import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib


def long_table(data, **more):
    parts = (
        pd.DataFrame({"mjd": t, "flux": y, "flux_err": e, "band": name})
        for name, (t, y, e) in data.items()
    )
    return pd.concat(parts, ignore_index=True).assign(**more)


def files(folder, data):
    for name, columns in data.items():
        (folder / name).parent.mkdir(exist_ok=True)
        np.savetxt(folder / name, np.transpose(columns))
    return [folder / name for name in data]


def test_every_row_is_kept_or_counted():
    table = long_table(dense.bands(1, sizes=(30, 22, 26, 3)))
    table.loc[4, "flux"], table.loc[40, "band"] = np.nan, None
    series = ib.read(table.sample(frac=1, random_state=1), bands="all")
    assert {name: band.n for name, band in series.bands.items()} == {"g": 29, "i": 26, "r": 21}
    assert series.dropped == {"no band": 1, "in a short band": 3, "missing": 1}
    assert series.n_read == len(table)
    assert "band z, which was left out" in series.source.warnings[0]
    assert list(series.bands["i"].values) == list(table.flux[table.band == "i"])
    chosen = ib.read(table, bands="R, g")
    assert list(chosen.bands) == ["r", "g"] and chosen.dropped["other band"] == 29


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--bands all"),
        ({"bands": "g,y"}, "no band y"),
        ({"bands": "g,z"}, "Band z: Too few points"),
        ({"bands": "g,G"}, "twice"),
        ({"bands": "g,"}, "such as g,r,i"),
        ({"bands": "all", "band": "g"}, "Give one of them"),
        ({"bands": "all", "instruments": True}, "--instrument-col"),
        ({"bands": "all", "instrument_col": "camera"}, "no column 'camera'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read(long_table(dense.bands(1, sizes=(30, 22, 26, 3))), **options)


def test_series_that_cannot_be_joined():
    t, y, e = dense.bands(1)["g"]
    with pytest.raises(ib.InputError, match="one origin"):
        ib.fit({"a": (t + 58000, y, e), "b": (t + 2458000, y, e)})
    mags, fluxes = (ib.read({"mjd": t, name: y}) for name in ("mag", "flux (mJy)"))
    with pytest.raises(ib.InputError, match="a is in magnitudes and b is not"):
        ib.fit({"a": mags, "b": fluxes})
    with pytest.raises(ib.InputError, match=r"fit\(read\(table\)\)"):
        ib.fit({"time": t, "value": y})


def test_the_bands_of_a_visit_share_an_epoch_and_others_do_not():
    data = dense.bands(2, sizes=(40, 40, 40), together=True)
    series = ib.read(
        long_table({n: (t + 0.001 * k, y, e) for k, (n, (t, y, e)) in enumerate(data.items())}),
        bands="all",
    )
    assert series.n == 40 and series.time_unit > 0.9
    assert "share an epoch" in series.source.notes[-1]
    assert ib.read(long_table(dense.bands(2, sizes=(200, 200))), bands="all").n == 400


def test_files_are_named_by_their_stems(tmp_path, run):
    data = dense.bands(3, sizes=(60, 50), lags=(0, 8))
    paths = files(tmp_path, {"continuum.txt": data["g"], "hbeta.txt": data["r"]})
    found = run(
        "fit",
        *paths,
        "--lags",
        "--lag-range",
        -5,
        30,
        "--method",
        "map",
        "--prior",
        "jitter[hbeta]=0.03",
        "--json",
    ).json
    assert found["map"]["lag[hbeta]"] == pytest.approx(8, abs=1)
    assert found["map"]["jitter[hbeta]"] == 0.03
    assert found["lags"]["hbeta"]["range"] == [-5, 30]
    assert [(one["band"], one["n"]) for one in found["channels"]] == [
        ("continuum", 60),
        ("hbeta", 50),
    ]
    assert "given twice" in run("fit", paths[0], paths[0]).err
    assert list(ib.read(files(tmp_path, {"a/lc.txt": data["g"], "b/lc.txt": data["r"]})).bands) == [
        "a/lc",
        "b/lc",
    ]


def test_instruments_are_merged(tmp_path, run):
    t, y, e = dense.bands(4, sizes=[150])["g"]
    shifts = np.array([0, 2.5, -1.0])[np.arange(150) % 3]
    paths = files(
        tmp_path,
        {
            f"{n}.dat": (t[k::3], (y + shifts)[k::3], e[k::3])
            for k, n in enumerate(["a", "b", "=c"])
        },
    )
    assert (
        run("fit", *paths, "--instruments", "--method", "map", "--out", tmp_path / "out").status
        == 0
    )
    merged = pd.read_csv(tmp_path / "out" / "merged.csv")
    assert abs(merged["value"] - y).max() < 0.12
    assert set(merged["instrument"]) == {"a", "b", "'=c"}
    assert ib.read(tmp_path / "out" / "merged.csv").n == 150
    table = {"time": t, "flux": y + 30 * shifts, "flux_err": e, "camera": np.arange(150) % 3}
    series = ib.read(table, instrument_col="camera", clip=True)
    assert series.dropped == {}
    assert ib.fit(series, method="map").map.values()["offset[1]"] == pytest.approx(75, abs=0.12)


def test_a_joint_fit_is_saved_and_predicts_each_band(tmp_path, run):
    data = dict(
        zip(["g", "<b>$r$", "=i/{x}"], dense.bands(5, lags=(0, 4, 0)).values(), strict=True)
    )
    fit = ib.fit(data, lags=True, method="bootstrap", draws=10, seed=1)
    fit.write(tmp_path)
    assert ib.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    page = (tmp_path / "report.html").read_text()
    assert "<b>$r$" not in page and "lag[&lt;b&gt;$r$]" in page
    assert run("predict", tmp_path, "--times", 5, "--json").json["band"] == list(data)
    assert run("predict", tmp_path, "--times", 5, "--band", "=i/{x}").out.endswith(",'=i/{x}\n")
    assert "Give band" in run("predict", tmp_path, "--paths", 2).err


def test_a_period_has_a_shape_in_each_band():
    data, period = dense.bands(6, sizes=(25, 25, 25)), 3.217
    waves = {"g": (2, 0), "r": (0, 1), "i": (-0.5, 0)}
    for name, (t, y, _) in data.items():
        y += waves[name][0] * np.sin(2 * np.pi * t / period) + waves[name][1] * np.cos(
            2 * np.pi * t / period
        )
    fit = ib.fit(data, model="iar", period=period, method="map")
    sizes = [np.hypot(*(fit.map.terms[f"{f}_1[{name}]"] for f in ("sin", "cos"))) for name in data]
    assert sizes == pytest.approx([2, 1, 0.5], rel=0.15)
    found = ib.find_period(data, min_period=2)
    assert found.significant and found.period == pytest.approx(period, rel=2e-3)


def test_the_plots_of_bands():
    data = dense.bands(3, sizes=(60, 50), lags=(0, 8))
    fit = ib.fit(data, lags=True, method="map", seed=1)
    first, second = ib.plots.aligned(fit).lines
    assert second.get_xdata() == pytest.approx(data["r"][0] - fit.map.values()["lag[r]"])
    misses = second.get_ydata() - np.interp(second.get_xdata(), *first.get_data())
    assert np.median(abs(misses)) < 0.3
    low, high = ib.plots.lag(fit).get_xlim()
    assert 0 < low < 8 < high < 16
    plt.close("all")


def test_a_catalogue_has_a_row_for_each_object(tmp_path):
    parts = [
        long_table(dense.bands(k, sizes=[25] * (2 + k)), id=f"q{k}", z=z)
        for k, z in enumerate([1.0, np.nan, 0.25])
    ]
    options = {"bands": "all", "redshift_col": "z", "method": "map", "model": "iar", "workers": 0}
    table = ib.fit_catalog(pd.concat(parts), tmp_path, **options)
    assert list(table["band"]) == ["g,r", "g,i,r", "g,i,r,z"] and set(table["status"]) == {"ok"}
    assert list(table["sd[z]_mle"].notna()) == [False, False, True]
    assert list(table["tau_mle"] / table["tau_rest_mle"]) == pytest.approx(
        [2, np.nan, 1.25], nan_ok=True
    )
    alone = ib.fit(ib.read(parts[2], bands="all"), model="iar", method="map").map.values()
    assert (table["sd[z]_mle"][2], table["sd_mle"][2]) == pytest.approx(
        (alone["sd[z]"], alone["sd[g]"])
    )
    assert ib.fit_catalog(pd.concat(parts), tmp_path, **options).equals(table)  # resumed
    assert list(pd.read_parquet(tmp_path / "results")) == list(table)
    cameras = parts[0].assign(camera=np.arange(50) % 2)
    row = ib.fit_catalog(
        cameras, bands="r,g", instrument_col="camera", lags=True, method="map", workers=0
    ).iloc[0]
    pair = ib.read(cameras, bands="r,g", instrument_col="camera")
    profile = {
        lag: ib.fit(pair, lags=True, method="map", seed=1, prior={"lag[g]": lag}).map.loglik
        for lag in np.arange(-5.0, 11, 2.5)
    }
    best = max(profile, key=profile.get)  # 25 points a band do not put it at the truth
    assert row["lag[g]_modes"] >= 1 and abs(row["lag[g]_mle"] - best) < 1.25
    longer = long_table(dense.bands(3, sizes=(60, 50), lags=(0, 8)))
    found = ib.fit_catalog(longer, bands="all", lags=True, method="map", workers=0)
    assert abs(found["lag[r]_mle"][0] - 8) < 3
    assert len([name for name in json.loads(row["instruments"]) if name.startswith("offset")]) == 2


def test_survey_files(shared):
    quasar = ib.read(shared / "s82_qso_1627677", bands="all")
    assert list(quasar.bands) == list("ugriz") and quasar.n == 68
    assert quasar.bands["r"].points.same_as(ib.read(shared / "s82_qso_1627677", band="r").points)
    sky = ib.read(shared / "asassn_mrk335.csv", bands="all", instrument_col="Camera", limits=True)
    assert len(sky.source.channels) == 9 and sky.measurements.sides.sum() == 39
    fairall = ib.read(sorted((shared / "published" / "fairall9").iterdir()), instruments=True)
    merged = ib.fit(fairall, model="iar", method="map").merged()
    across = (merged.instrument != merged.instrument.shift()) & (merged.time.diff() < 0.5)
    after, before = (
        pd.Series(x).diff().abs()[across].median()
        for x in (merged.value, fairall.measurements.values)
    )
    assert after < before / 2
