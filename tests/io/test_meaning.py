import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib

N = 20
T = 58000.0 + np.arange(N)
WIGGLE = np.sin(np.arange(N) * 2.1)
MAG, ERR = 17 + WIGGLE / 10, np.full(N, 0.02)


def curve(**columns):
    return pd.DataFrame({"mjd": T, "mag": MAG, "err": ERR} | columns)


def spoiled(values, *cells):
    return np.array([*cells, *values[len(cells) :]], dtype=object)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("hour lung", "hour lung"),
        ("x y dy", "x y dy"),
        ("depth oxygen", "depth oxygen"),
        ("index e_Vmag Vmag HJD-2450000 airmass", "HJD-2450000 Vmag e_Vmag"),
        ("time time_err rate error x y", "time rate error"),
        ("t ra raErr flux_mJy fluxerr_mJy flux_bkg", "t flux_mJy fluxerr_mJy"),
        ("jd mjd speed sigma_speed wind", "mjd speed sigma_speed"),
        ("BJD SAP_FLUX SAP_FLUX_ERR", "BJD SAP_FLUX SAP_FLUX_ERR"),
        ("TIME SAP_FLUX PDCSAP_FLUX PDCSAP_FLUX_ERR", "TIME PDCSAP_FLUX PDCSAP_FLUX_ERR"),
        ("midpointMjdTai psfFlux psfFluxErr", "midpointMjdTai psfFlux psfFluxErr"),
    ],
)
def test_columns_by_name(names, expected):
    frame = pd.DataFrame({name: np.linspace(0.1, 2, N) for name in names.split()})
    assert " ".join(ib.read(frame).source.columns.values()) == expected


@pytest.mark.parametrize(
    ("names", "option"),
    [
        ("mjd mag mag_err flux flux_err", "--value-col"),
        ("mjd g g_err r r_err", "--value-col"),
        ("time north south", "--value-col"),
        ("time flux err_stat err_tot", "--error-col"),
        ("a b c", "--time-col"),
        ("year month day level", "--time-col"),
    ],
)
def test_doubt_names_the_option(names, option):
    with pytest.raises(ib.InputError, match=option):
        ib.read(pd.DataFrame({name: T for name in names.split()}))


def test_options_win_by_name_or_position():
    frame = curve(flux=WIGGLE, flux_err=ERR * 2, catflags=0)
    for value in ("flux", "FLUX", 3, "3"):
        series = ib.read(frame, value_col=value)
        np.testing.assert_array_equal([series.values, series.errors], [WIGGLE, ERR * 2])
    assert ib.read(frame, value_col=3, error_col="err").errors[0] == 0.02
    assert ib.read(frame, errors=False).errors is None


@pytest.mark.parametrize(
    ("columns", "dropped"),
    [
        ({"mag": spoiled(MAG, 99.99, -99, 100.004, -9999)}, {"sentinel": 4}),
        ({"err": spoiled(ERR, 100, 99.999, -99, 9.999)}, {"sentinel": 4}),
        ({"mjd": spoiled(T, -99.99, 0, 0.0017)}, {"sentinel": 3}),
        ({"mag": spoiled(MAG, "null", "", "NaN", "cloudy")}, {"missing": 3, "not a number": 1}),
        ({"mag": spoiled(MAG, ">18.5", "< 19")}, {"upper limit": 2}),
        ({"mag": spoiled(MAG, ""), "mag_ul": MAG + 2}, {"upper limit": 1}),
        ({"detected": T[3] != T}, {"upper limit": 1}),
        ({"is_ul": T[3] == T}, {"upper limit": 1}),
        ({"catflags": np.where(T[2] > T, 32768, 0)}, {"flagged": 2}),
        ({"flag": spoiled(["ok"] * N, "bad")}, {"flagged": 1}),
        ({"quality": 0.9}, {}),
        ({"err": spoiled(ERR, "", 0)}, {"no error": 2}),
        ({"mjd": spoiled(T, T[0], T[0]), "mag": spoiled(MAG, MAG[0], MAG[0])}, {"duplicate": 1}),
    ],
)
def test_rows_are_counted_by_reason(read_text, columns, dropped):
    series = read_text(curve(**columns).to_csv(index=False))
    assert (series.dropped, series.n, series.n_read) == (dropped, N - sum(dropped.values()), N)
    np.testing.assert_array_equal(series.values, MAG[series.rows])
    assert any("limits" in text for text in series.source.warnings) == ("upper limit" in dropped)


@pytest.mark.parametrize(
    ("flux", "error", "count"),
    [
        (spoiled(200 * WIGGLE, -99, 99), 100, 0),
        (spoiled(100 + WIGGLE, 99.99, 100, 99), 0.1, 0),
        (spoiled(200 * WIGGLE, -9999), 5, 1),
        (spoiled(1e4 + 5e3 * WIGGLE, -99), 5, 1),
        (spoiled(MAG, -99.99, 99.97), 0.1, 2),
        (WIGGLE, spoiled(ERR, 100), 1),
    ],
)
def test_a_flux_is_a_sentinel_only_if_it_stands_apart(flux, error, count):
    frame = pd.DataFrame({"t": T, "flux": flux, "error": error}).astype(float)
    assert ib.read(frame).dropped.get("sentinel", 0) == count


def test_a_stray_time_is_kept_with_a_warning():
    series = ib.read(curve(mjd=np.where(T[4] == T, 2458004.5, T)))
    assert (series.n, "row 4 (2458004.5)" in series.source.warnings[0]) == (N, True)


def test_a_magnetic_field_is_no_magnitude():
    series = ib.read(curve(mag=5e4 + WIGGLE))
    assert (series.n, series.source.magnitudes) == (N, False)


def test_flagged_rows_can_be_kept():
    assert ib.read(curve(catflags=T[2] > T), keep_flagged=True).n == N
    with pytest.raises(ib.InputError, match="--keep-flagged"):
        ib.read(curve(catflags=1))


def test_errors_that_are_mostly_absent_or_negative():
    series = ib.read(curve(err=np.where(T[3] > T, 0.1, np.nan)))
    assert (series.n, series.errors) == (N, None)
    assert "17 of 20 rows have no error" in series.source.warnings[0]
    negative = curve(err=np.where(T[4] == T, -0.02, 0.02))
    with pytest.raises(ib.InputError, match="row 4 of err is negative"):
        ib.read(negative)
    assert ib.read(negative, skip_bad_rows=True).dropped == {"negative error": 1}


def test_outliers_go_only_on_request():
    frame = curve(mag=np.where(T[7] == T, 12, MAG))
    assert ib.read(frame).n == N
    assert "(row 7)" in ib.read(frame).source.warnings[0]
    assert ib.read(frame, clip=True).dropped == {"outlier": 1}
    assert ib.read(frame, clip=500).n == N
    assert ib.read(curve(mag=np.where(T[12] < T, 12, MAG)), clip=True).n == N


@pytest.mark.parametrize("wanted", ["g", "G", "zg", "ZTF_g"])
@pytest.mark.parametrize(
    "column", [{"filtercode": ["zg", "zr"]}, {"Filter": ["ZTF_g", "ZTF_r"]}, {"fid": [1, 2]}]
)
def test_bands_are_never_mixed(column, wanted):
    frame = curve(**{name: cells * 10 for name, cells in column.items()})
    with pytest.raises(ib.InputError, match=r"g \(10 rows\), r \(10 rows\).*--band"):
        ib.read(frame)
    np.testing.assert_array_equal(ib.read(frame, band=wanted).times, T[::2])
    assert ib.read(frame, band_col="none").n == N


def test_bands_that_differ_in_case_or_have_no_header(read_text):
    frame = curve(band=["r", "R"] * 10)
    np.testing.assert_array_equal(ib.read(frame, band="R").times, T[1::2])
    with pytest.raises(ib.InputError, match="2 bands"):
        read_text(frame.to_csv(header=False, index=False, sep=" "))
    with pytest.raises(ib.InputError, match="--band-col"):
        ib.read(curve(), band="g")


def test_labels_under_an_unknown_name_are_not_passed_over():
    with pytest.raises(ib.InputError, match="2 bands"):
        ib.read(curve(pb=["g", "r"] * 10))
    assert "Rows differ in site" in ib.read(curve(site=["north", "south"] * 10)).source.notes[0]


def test_a_row_counter_is_not_taken_for_the_times(read_text):
    with pytest.raises(ib.InputError, match="--time-col"):
        read_text(curve().drop(columns="err").to_csv(header=False))


def test_ids_at_one_position_are_one_object():
    def two(arcseconds, **more):
        ra = np.tile([359.99999, (359.99999 + arcseconds / 3600) % 360], 10)
        return curve(oid=["007", "8"] * 10, ra=ra, dec=10.0, **more)

    assert ib.read(two(0.3)).n == ib.read(two(0.3), object=8).n == N
    assert ib.read(two(0.3), object="007", match_radius=0).n == 10
    for frame in (two(3), two(0, mjd=np.repeat(T[:10], 2))):
        with pytest.raises(ib.InputError, match=r"007 \(10 rows\).*--object"):
            ib.read(frame)
    assert ib.read(curve(id=range(N))).n == N


def test_corrected_magnitudes_come_first():
    alerts = pd.DataFrame({"mjd": T, "fid": 1, "magpsf": MAG + 2, "sigmapsf": 0.1})
    assert "difference magnitudes" in ib.read(alerts).source.warnings[0]
    alerts = alerts.assign(magpsf_corr=MAG, sigmapsf_corr=100, sigmapsf_corr_ext=ERR)
    np.testing.assert_array_equal(ib.read(alerts).values, MAG)
    assert ib.read(alerts.assign(magpsf_corr=np.nan)).source.columns["value"] == "magpsf"


def test_forced_photometry_is_put_on_one_zero_point():
    zero_point = 23.9 + 2.5 * (np.arange(N) % 2)
    counts = WIGGLE * 10.0 ** (np.arange(N) % 2)
    columns = {"jd": T, "zpdiff": zero_point, "forcediffimflux": counts, "forcediffimfluxunc": 1}
    series = ib.read(pd.DataFrame(columns))
    np.testing.assert_allclose([series.values, series.errors], [WIGGLE, [1, 0.1] * 10])


def test_bands_side_by_side():
    frame = pd.DataFrame({"g_transit_time": T, "g_transit_flux": MAG, "bp_obs_time": T + 0.5})
    frame = frame.assign(bp_flux=WIGGLE, bp_flux_error=ERR, variability_flag_bp_reject=T[0] == T)
    series = ib.read(frame, band="bp")
    np.testing.assert_array_equal([series.times, series.values], [T[1:] + 0.5, WIGGLE[1:]])
