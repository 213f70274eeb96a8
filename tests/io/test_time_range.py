"""A range of times, against the same rows picked out with pandas."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time

import iarma_bayes as ib

OUTSIDE = "outside the time range"


def curve(seed=0, start=59000.0):
    """Sixty nights. MJD 59000 is 31 May 2020."""
    mag = 18 + np.random.default_rng(seed).normal(0, 0.1, 60).cumsum()
    return pd.DataFrame({"mjd": start + 0.25 + np.arange(60), "mag": mag, "magerr": 0.02})


@pytest.mark.parametrize(
    ("ends", "first", "last"),
    [
        ((59010.25, 59019.25), 10, 19),
        (np.array([59010, 59020]), 10, 19),
        ((-np.inf, 59020), 0, 19),
        ((59050, None), 50, 59),
        (("2020-06-10", "2020-06-19"), 10, 19),
        (("2020-06-10T06:00", "2020-06-19 07:00+02:00"), 10, 18),
        ((date(2020, 6, 10), 59020), 10, 19),
        ((pd.Timestamp("2020-06-10"), np.datetime64("2020-06-19")), 10, 19),
        (Time([59010, 59020], format="mjd"), 10, 19),
    ],
)
def test_the_rows_in_the_range_are_kept_and_the_rest_counted(ends, first, last):
    series = ib.read(curve(), time_range=ends)
    assert series.rows.tolist() == list(range(first, last + 1))
    assert series.values.tolist() == curve().mag[first : last + 1].tolist()
    assert (series.dropped, series.n_read) == ({OUTSIDE: 59 - last + first}, 60)
    assert series.source.warnings == []


def test_dates_in_the_file_are_read_whole_before_they_are_cut(read_text):
    frame = curve().rename(columns={"mjd": "date"})
    frame["date"] = pd.date_range("2020-05-31", periods=60).strftime("%d/%m/%Y")
    for ends in [("2020-06-02", "2020-06-09"), (59002, 59009)]:  # these days could all be months
        series = read_text(frame.to_csv(index=False), time_range=ends)
        assert series.times.tolist() == list(range(59002, 59010))


def test_the_range_follows_the_offset():
    series = ib.read(curve(), time_offset=-59000, time_range=(10, 20))
    assert series.times.tolist() == (10.25 + np.arange(10)).tolist()


@pytest.mark.parametrize("ends", [(59010, 59020), ("2020-06-10", "2020-06-19")])
def test_files_are_cut_on_the_clock_that_they_share(tmp_path, ends):
    paths = [tmp_path / "g.csv", tmp_path / "r.csv"]
    curve().to_csv(paths[0], index=False)
    curve(1, 2459000.75).rename(columns={"mjd": "jd"}).to_csv(paths[1], index=False)
    series = ib.read(paths, time_range=ends)
    assert series.bands["g"].times.tolist() == (59010.25 + np.arange(10)).tolist()
    assert series.bands["r"].times.tolist() == (59010.5 + np.arange(10)).tolist()
    assert series.dropped == {OUTSIDE: 100}
    with pytest.raises(ib.InputError, match=r"r\.csv: .* from 59000\.5 to 59059\.5 \(MJD\)"):
        ib.read(paths, time_range=(59000, 59004.3))


def test_a_band_outside_the_range_is_left_out_only_of_all_bands():
    starts = {"g": 59000, "r": 59000.1, "i": 59100}
    frame = pd.concat(curve(k, t).assign(band=b) for k, (b, t) in enumerate(starts.items()))
    series = ib.read(frame, bands="all", time_range=(59010, 59020))
    assert {name: band.n for name, band in series.bands.items()} == {"g": 10, "r": 10}
    assert series.dropped == {OUTSIDE: 100, "in a short band": 60}
    assert series.source.warnings == [
        "Too few usable points in band i within --time-range, which was left out."
    ]
    with pytest.raises(ib.InputError, match=r"Band i: .* from 59100\.25 to 59159\.25"):
        ib.read(frame, bands="g,i", time_range=(59010, 59020))


def test_limits_and_faults_outside_the_range_play_no_part():
    frame = curve().assign(upper_limit=np.isin(np.arange(60), [3, 15, 40]).astype(int))
    frame.loc[50, "magerr"], frame.loc[55, "mag"] = -1, 3
    [warning] = ib.read(frame, time_range=(59010, 59020)).source.warnings
    assert warning.startswith("1 of 10 rows are upper limits")
    series = ib.read(frame, time_range=(59010, 59020), limits=True)
    assert (series.n, series.dropped) == (10, {OUTSIDE: 50})


def test_subjects_outside_the_range_are_left_out():
    frame = pd.concat(curve(k, 59000 + 100 * (k == 1)).assign(rat=f"r{k}") for k in range(3))
    series = ib.read(frame, subject_col="rat", time_range=(59010, 59020))
    assert series.subjects.tolist() == ["r0"] * 10 + ["r2"] * 10


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ((1, 2), r"0 in --time-range 1 2, .* from 59000\.25 to 59059\.25 \(MJD\)"),
        ((59057, np.inf), "3 in --time-range 59057 inf"),
        (("2019-01-01", "2019-12-31"), "which is 2020-05-31 to 2020-07-29"),
        ((59020, 59010), "must start before it ends"),
        (("2020-07-01", "2020-06-01"), "must start before it ends"),
        ((np.nan, 59010), "must start before it ends"),
        (("01/06/2020", 59010), "a date such as 2024-01-31"),
        ((59010,), "needs a start and an end"),
        (59010, "needs a start and an end"),
    ],
)
def test_a_bad_range_is_explained(ends, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read(curve(), time_range=ends)


def test_a_range_that_other_faults_empty_gives_the_extent_too():
    frame = curve()
    frame.loc[10:17, "mag"] = np.nan
    with pytest.raises(ib.InputError, match=r"8 missing.* from 59000\.25 to 59059\.25"):
        ib.read(frame, time_range=(59010, 59020))


def test_a_date_needs_times_with_an_origin():
    with pytest.raises(ib.InputError, match="no stated origin"):
        ib.read(curve(start=0).rename(columns={"mjd": "t"}), time_range=("2020-06-10", None))


def test_the_command_takes_an_open_start(run, tmp_path):
    curve().to_csv(path := tmp_path / "curve.csv", index=False)
    assert run("inspect", "--time-range", "-inf", 59020, path, "--json").json["n"] == 20
    assert f"dropped 40 {OUTSIDE}" in run("inspect", path, "--time-range", "-inf", 59020).out


def test_a_catalogue_resumes_only_with_its_range(tmp_path):
    frame = pd.concat([curve().assign(object="a"), curve(1, 58000).assign(object="b")])
    options = {"workers": 0, "method": "map", "model": "iar"}
    for _ in range(2):
        table = ib.fit_catalog(frame, tmp_path, time_range=(59030, np.inf), **options)
        assert table.n.tolist() == [30, 0]
    assert table.dropped[0] == f"30 {OUTSIDE}" and "58000.25 to 58059.25" in table.status[1]
    stored = json.loads((tmp_path / "run.json").read_text())
    assert stored["settings"]["time_range"] == [59030, None]
    with pytest.raises(ib.InputError, match="time_range was"):
        ib.fit_catalog(frame, tmp_path, **options)


def test_one_season_of_ngc_5548(shared):
    paths = [shared / f"published/lags/ngc5548_{name}.txt" for name in ("continuum", "hbeta")]
    series = ib.read(paths, time_range=(51142, 51456))
    for path, band in zip(paths, series.bands.values(), strict=True):
        times = np.loadtxt(path)[:, 0]
        season = times[(times >= 51142) & (times <= 51456)]
        assert band.measurements.times.tolist() == sorted(season)
