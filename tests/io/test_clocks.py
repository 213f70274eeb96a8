"""Series keep their origin of time, and are put on one axis when they are joined."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

import iarma_bayes as ib
from iarma_bayes.data.joint import from_named

JD = 2458600.25 + np.cumsum(np.random.default_rng(0).uniform(0.5, 3, 20)).round(3)
FLUX = 10 + np.sin(np.arange(20.0))


@pytest.fixture
def curve(tmp_path):
    """Write the same instants, less an origin, under any header."""

    def curve(name, header, origin, comment=""):
        rows = "".join(f"{t - origin:.6f},{y:.4f},0.1\n" for t, y in zip(JD, FLUX, strict=True))
        top = f"{header},flux,flux_err\n" if header else ""
        (tmp_path / name).write_text(comment + top + rows)
        return tmp_path / name

    return curve


def fits_curve(path, times, unit, **keywords):
    columns = [fits.Column("TIME", "D", unit, array=times), fits.Column("RATE", "D", array=FLUX)]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(keywords)
    table.writeto(path)
    return path


@pytest.mark.parametrize(
    ("header", "origin"),
    [
        ("JD", 0),
        ("time", 0),
        ("mjd", 0),  # mislabelled
        ("JD-2400000", 2400000),
        ("rjd", 2400000),
        ("jdb", 2400000),
        ("HJD - 2450000.0", 2450000),
        ("HJD_2450000", 2450000),
        ("JD (2450000+)", 2450000),
        ("BJD_TDB-2457000", 2457000),
        ("Time (BJD - 2454833)", 2454833),
        ("JD-2.45e6", 2450000),
        ("MJD-58000", 2458000.5),
        ("mhjd", 2400000.5),
        ("time [MJD]", 2400000.5),
        ("btjd", 2457000),
        ("bkjd", 2454833),
    ],
)
def test_a_stated_origin_is_converted(curve, header, origin):
    series = ib.read([curve("a.csv", "MJD", 2400000.5), curve("b.csv", header, origin)])
    for band in series.bands.values():
        assert band.times == pytest.approx(JD - 2400000.5, abs=2e-6)
    assert any("converted from" in note for note in series.source.notes) == (origin != 2400000.5)
    assert not series.source.warnings


def test_one_file_keeps_its_own_numbers_and_a_comment_can_state_the_origin(curve):
    series = ib.read(curve("a.csv", "", 2450000, "# Times are HJD - 2450000\n"))
    assert series.times == pytest.approx(JD - 2450000)
    assert series.account()["time_origin"] == 2450000
    assert ib.read(curve("b.csv", "", 2450000, "# T0 = HJD 2455000\n")).source.time_origin is None


def test_fits_keywords_give_the_origin_the_unit_and_the_scale(tmp_path):
    kepler = fits_curve(tmp_path / "k.fits", JD - 2454833, "d", BJDREFI=2454833, BJDREFF=0.0)
    tess = fits_curve(tmp_path / "t.fits", JD - 2457000, "d", BJDREFI=2457000, TIMESYS="TDB")
    tai = Time(JD, format="jd", scale="tdb").tai
    seconds = (tai.mjd - 50814.25) * 86400 - 500
    keywords = {"MJDREFI": 50814, "MJDREFF": 0.25, "TIMEZERO": 500.0, "TIMESYS": "TAI"}
    x_rays = fits_curve(tmp_path / "x.fits", seconds, None, TIMEUNIT="s", **keywords)
    series = ib.read([kepler, tess, x_rays])
    assert series.source.time_units == "d"
    for band in series.bands.values():
        assert band.times == pytest.approx(JD - 2454833, abs=1e-7)  # TAI is 4e-4 d from TDB


def test_an_unknown_origin_is_asked_for(curve):
    files = [curve("a.csv", "MJD", 2400000.5), curve("b.csv", "HJD", 2450000)]
    with pytest.raises(ib.InputError, match=r"one origin.*--time-offset 0,X2"):
        ib.read(files)
    for offsets in ("0,2450000", [0, 49999.5]):
        series = ib.read(files, time_offset=offsets)
        assert series.bands["b"].times == pytest.approx(JD - 2400000.5, abs=2e-6)
        assert not series.source.warnings
    with pytest.raises(ib.InputError, match="one number for each file"):
        ib.read(files, time_offset=2450000)


def test_an_origin_that_may_be_half_a_day_out_is_warned_of(curve):
    series = ib.read([curve("a.csv", "MJD", 2400000.5), curve("b.csv", "JD", 2400000)])
    [warning] = series.source.warnings
    assert "no stated origin" in warning


def test_units_serve_only_a_file_that_states_none(curve):
    source = ib.read(curve("a.csv", "", 2450000), units="d,mag").source
    assert (source.time_units, source.value_units, source.magnitudes) == ("d", "mag", True)
    assert ib.read(curve("a.csv", "", 2450000), units="mJy").source.value_units == "mJy"
    source = ib.read(curve("b.csv", "mjd", 2400000.5), units="s").source
    assert source.time_units == "d"
    assert "--units s was not applied" in source.warnings[0]


@pytest.mark.parametrize(("start", "step", "units"), [(58000, 3, "d"), (100, 4000, "s")])
def test_swift_times_are_seconds_or_mjd(read_text, start, step, units):
    rows = "".join(f"{start + step * k} 1 -1 {y:.3f} 0.1 -0.1\n" for k, y in enumerate(FLUX))
    series = read_text("READ TERR 1 2\n!Time T_+ve T_-ve Rate Ratepos Rateneg\n" + rows)
    assert (series.source.survey, series.source.time_units) == ("Swift XRT", units)


def test_the_shared_k2_and_gaia_files_are_in_step(shared):
    paths = shared / "k2_epic205905563_llc.fits", shared / "gaia_epoch_votable.xml"
    gaia = ib.read(paths[1], band="G")
    series = from_named({"k2": ib.read(paths[0]), "gaia": gaia})
    expected = Time(2455197.5, gaia.times, format="jd", scale="tcb").tdb.jd - 2454833
    assert series.bands["gaia"].times == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("comment", ["# MJD = JD - 2400000.5\n", "# T0 = HJD - 2450000 = 812.4\n"])
def test_a_comment_about_something_else_is_no_origin(curve, comment):
    assert ib.read(curve("a.csv", "time", 2450000, comment)).source.time_origin is None
