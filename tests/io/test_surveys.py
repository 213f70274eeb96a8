"""Each survey's conventions, on made-up numbers."""

import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib

N = 24
T = 58000 + np.cumsum(1 + np.arange(N) % 3) * 1.25
Y = np.round(17 + np.sin(np.arange(N) / 3) / 5, 4)
E = np.round(0.02 + np.arange(N) / 1000, 3)
FIRST = np.arange(N) < 3


def cells(usual, *first):
    return [*first, *[usual] * (N - len(first))]


def read(options=None, **columns):
    return ib.read(pd.DataFrame(columns), **options or {})


HIDDEN, NONE = np.where(FIRST, np.nan, Y), np.where(FIRST, np.nan, E)
ALERTS = {"jd": T, "fid": 1, "magpsf": HIDDEN, "sigmapsf": NONE, "diffmaglim": 19.5}


@pytest.mark.parametrize(
    ("columns", "levels"),
    [
        (
            {
                "jd": T,
                "camera": "b",
                "flux": 1,
                "mag": Y,
                "mag_err": E + 99.9 * FIRST,
                "limit": 19.5,
            },
            19.5,
        ),
        (ALERTS, 19.5),
        (
            {f"i:{k}": v for k, v in ALERTS.items()} | {"d:tag": cells("valid", *["upperlim"] * 3)},
            19.5,
        ),
        ({"mjd": T, "mag": HIDDEN, "magerr": NONE, "limiting_mag": 19.5}, 19.5),
        ({"mjd": T, "w2mpro": Y, "w2sigmpro": NONE}, Y[:3]),
        ({"Time": T, "Rate": Y, "Ratepos": E * ~FIRST, "Rateneg": -E * ~FIRST}, Y[:3]),
    ],
    ids=["Sky Patrol", "alerts", "Fink", "any", "WISE", "Swift"],
)
def test_non_detections_are_upper_limits(columns, levels):
    series = read(**columns)
    assert (series.dropped, "--limits" in series.source.warnings[0]) == ({"upper limit": 3}, True)
    np.testing.assert_allclose(read({"limits": True}, **columns).values[:3], levels)


def test_a_limit_on_a_difference_does_not_bound_a_corrected_magnitude():
    corrected = {"magpsf_corr": HIDDEN - 2, "sigmapsf_corr": NONE}
    assert read({"limits": True}, **ALERTS, **corrected).dropped == {"upper limit": 3}


def test_faint_rows_without_errors_warn():
    series = read(mjd=T, mag=Y + FIRST, err=np.where(FIRST, 99.99, E))
    assert (series.dropped, "non-detections" in series.source.warnings[0]) == (
        {"sentinel": 3},
        True,
    )


FORCED = {"jd": T, "forcediffimflux": Y, "forcediffimfluxunc": E}
BITS = cells(0, 16, 64, 128, 256, 2**20)


@pytest.mark.parametrize(
    ("columns", "flagged"),
    [
        ({"time": T, "sap_flux": Y, "sap_quality": BITS}, [3, 4]),
        ({"time": T, "sap_flux": Y, "quality": BITS}, [0, 2]),
        (FORCED | {"zpdiff": 25, "procstatus": cells("0", "57", "56,57", "57,0", "255")}, [1, 3]),
        ({"MJD": T, "uJy": Y, "duJy": E, "mag5sig": cells(19, 9.9, -3, 10.1)}, [0, 1]),
        ({"midpointMjdTai": T, "psfFlux": Y, "pixelFlags_nodataCenter": FIRST}, [0, 1, 2]),
        ({"mjd": T, "w1mpro": Y, "qual_frame": cells(10, 5, 0)}, [1]),
    ],
    ids=["Kepler", "TESS", "ZTF", "ATLAS", "Rubin", "WISE"],
)
def test_flags(columns, flagged):
    series = read(**columns)
    assert (series.dropped, sorted({*range(N)} - {*series.rows})) == (
        {"flagged": len(flagged)},
        flagged,
    )


@pytest.mark.parametrize("value", ["bp_flux", "bp_mag"])
def test_flags_apply_to_columns_that_are_named(value):
    columns = {"g_transit_time": T, "g_transit_flux": Y, "bp_obs_time": T + 1, "bp_flux": Y}
    series = read({"value_col": value}, **columns, bp_mag=Y, variability_flag_bp_reject=FIRST)
    np.testing.assert_array_equal(series.times, T[3:] + 1)


def test_a_negative_atlas_magnitude_is_a_negative_flux():
    series = read({"value_col": "m"}, MJD=T, m=np.where(FIRST, -Y, Y), dm=E, uJy=Y, duJy=E)
    assert (series.dropped, "Fit the flux" in series.source.warnings[0]) == (
        {"negative flux": 3},
        True,
    )


def test_forced_photometry_in_alerts_and_from_two_references():
    columns = FORCED | {"magzpsci": 26.4, "rfid": cells(700, 800, 800)}
    series = read(**columns)
    np.testing.assert_allclose(series.values, Y / 10)
    assert "--object-col rfid --object 700" in series.source.warnings[0]
    assert not read({"object_col": "rfid", "object": 700}, **columns).source.warnings


def test_lists_with_a_shared_prefix():
    lists = {"cjd": [T], "cmagpsf": [Y], "csigmapsf": [E], "cfid": [[1, 2] * 12], "objectId": "a"}
    with pytest.raises(ib.InputError, match="2 bands"):
        read(**lists)
    np.testing.assert_array_equal(read({"band": "r"}, **lists).errors, E[1::2])
