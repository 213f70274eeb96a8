"""Formats beyond delimited text, each written here from one small light curve."""

import io
import json

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

import iarma_bayes as ib

N = 24
T = 58000 + np.cumsum(1 + np.arange(N) % 3) * 1.25
Y = np.round(17 + np.sin(np.arange(N) / 3) / 5, 4)
E = np.round(0.02 + np.arange(N) / 1000, 3)
FRAME = pd.DataFrame({"mjd": T, "mag": Y, "err": E})
RECORDS = FRAME.to_dict("records")


def lines(form, rows=slice(None)):
    return "".join(form.format(t=t, y=y, e=e) + "\n" for t, y, e in FRAME.to_numpy()[rows])


def written(table, **options):
    table.write(buffer := io.StringIO(), **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "READ SERR 2\n" + lines("{t} {y} {e}"),
        "READ TERR 1 2\n! WT data\n" + lines("{t} 1 -1 {y} {e} -{e}", slice(9))
        + "NO NO NO\n! PC data\n" + lines("{t} 1 -1 {y} {e} -{e}", slice(9, None)),
        "READ SERR 1 2\nlabel x Time\n!MJD half Flux width\n" + lines("{t} 0.5 {y} {e}"),
        "rjd\tvrad\tsvrad\n---\t----\t-----\n" + lines("{t}\t{y}\t{e}"),
        "# notes\nsite\twhen\tcode\tflux\terr\n5s\t10n\t3s\t8n\t8n\n" + lines("A\t{t}\t\t{y}\t{e}"),
        "SNID: 2020a\nRA: 1.5 deg\nNOBS: 24\nVARLIST: MJD FLT FIELD FLUXCAL FLUXCALERR MAG\n"
        + lines("OBS: {t} g NULL {y} {e} 20") + "END:\n",
        "mjd mag err\n" + lines("{t} {y} +/- {e}"),
        "mjd mag\n" + lines("{t} {y} ± {e}"),
        written(Table.from_pandas(FRAME), format="ascii.mrt"),
        *(FRAME.to_json(orient=way) for way in ("records", "columns", "split", "values", "table")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps({"status": "ok", "id": 3, "data": {"curve": FRAME.to_dict("list")}}),
        json.dumps({"objectId": "a", "prv_candidates": RECORDS[1:], "candidate": RECORDS[0]}),
        json.dumps({"results": [{"objectId": "a", "candidate": row} for row in RECORDS]}),
    ],
    ids=range(18),
)  # fmt: skip
def test_the_same_curve_in_each_format(read_text, text):
    series = read_text(text)
    np.testing.assert_allclose([series.times, series.values, series.errors], [T, Y, E], rtol=1e-9)
    assert (series.dropped, series.source.warnings) == ({}, [])


def test_qdp_blocks_of_limits_and_of_other_series(read_text):
    row, bound = "{t} 1 -1 {y} {e} -{e} 8e-4 7e-5", "{t}5 1 -1 30 0 0"
    text = "READ TERR 1 2\n!Time T_+ve T_-ve Rate Ratepos Rateneg BGrate BGerr\n! soft data\n"
    text += lines(row) + "NO NO\n! soft upper limits\n" + lines(bound, slice(2))
    series = read_text(text)
    assert (series.errors.tolist(), series.dropped) == (E.tolist(), {"upper limit": 2})
    text += "NO NO\n! hard data\n" + lines(row.replace("{y}", "-{y}"))
    with pytest.raises(ib.InputError, match="--band-col block"):
        read_text(text)
    assert read_text(text, band_col="block", band="soft", limits=True).n == N + 2


def test_a_broker_s_non_detections_join_its_detections(read_text):
    seen = [{"mjd": t, "fid": 1, "magpsf": y, "sigmapsf": e} for t, y, e in FRAME.to_numpy()]
    unseen = [{"mjd": 57000 + n, "fid": 1 + n % 2, "diffmaglim": 20} for n in range(4)]
    text = json.dumps({"detections": seen, "non_detections": unseen, "forced": RECORDS[:6]})
    assert read_text(text, band="g").dropped == {"other band": 2, "upper limit": 2}
    assert read_text(text, table="forced").n == 6
    with pytest.raises(ib.InputError, match="truncated"):
        read_text(text[:-30])


@pytest.mark.parametrize("form", ["{:10.2f}{:10.4f}{:8.3f}", "{:<10}{:<10}{:<8}"])
@pytest.mark.parametrize("gaps", [range(2), range(0, N, 2), [N - 1]])
def test_empty_cells_of_fixed_width(read_text, form, gaps):
    rows = [form.format(t, y, e) for t, y, e in FRAME.to_numpy()]
    rows = [row[:10] + " " * 10 + row[20:] if n in gaps else row for n, row in enumerate(rows)]
    series = read_text("age  first  second\n" + "\n".join(rows) + "\n", value_col="second")
    np.testing.assert_array_equal([series.times, series.values], [T, E])


def test_snana_separators_part_objects(read_text):
    one = pd.DataFrame({"MJD": T, "BAND": "r", "FLUXCAL": Y, "FLUXCALERR": E})
    end = pd.DataFrame([(-777.0, "-", -777.0, -777.0)], columns=one.columns)
    both = Table.from_pandas(pd.concat([one, end, one.assign(FLUXCAL=-Y), end]))
    both.write(buffer := io.BytesIO(), format="fits")
    with pytest.raises(ib.InputError, match="2 objects"):
        read_text(buffer.getvalue())
    np.testing.assert_array_equal(read_text(buffer.getvalue(), object=1).values, -Y)


@pytest.mark.parametrize("name", ["a.fits", "b.fits", "a.parquet", "a.ecsv"])
def test_astropy_time_series(tmp_path, name):
    columns = {"flux": MaskedColumn(Y, mask=T[0] == T, unit="Jy"), "flux_err": 1000 * E * u.mJy}
    curve = TimeSeries(time=Time(T, format="mjd", scale="tdb"), data=columns)
    curve.write(
        tmp_path / name,
        **(
            {"serialize_method": {"flux": "data_mask", "time": "jd1_jd2"}}
            if name == "b.fits"
            else {}
        ),
    )
    series = ib.read(tmp_path / name)
    np.testing.assert_allclose([series.times, series.errors], [T[1:], E[1:]], rtol=1e-13)
    assert (series.source.time_scale, series.source.value_units) == ("tdb", "Jy")


def test_the_halves_of_a_julian_date_are_added():
    halves = {"time.jd1": np.round(T + 2400000.5), "time.jd2": T + 0.5 - np.round(T + 0.5)}
    for options in ({}, {"time_col": "time.jd1"}):
        np.testing.assert_allclose(ib.read(halves | {"flux": Y}, **options).times, T, rtol=1e-13)


def test_fits_timeunit(read_text):
    hdu = fits.BinTableHDU(Table({"TIME": T, "RATE": Y}), fits.Header({"TIMEUNIT": "s"}))
    hdu.writeto(buffer := io.BytesIO())
    assert read_text(buffer.getvalue()).source.time_units == "s"


def test_an_ipac_table_with_rows_removed_warns(read_text):
    series = read_text("\\RowsRetrieved = 30\n" + written(Table.from_pandas(FRAME), format="ipac"))
    assert (series.n, "says 30" in series.source.warnings[0]) == (N, True)
