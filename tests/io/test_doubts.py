"""Columns that could be taken for something they are not."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import iarma_bayes as ib

N = 24
T = 58000 + np.cumsum(1 + np.arange(N) % 3) * 1.25
Y = np.round(17 + np.sin(np.arange(N) / 3) / 5, 4)
E = np.round(0.02 + np.arange(N) / 1000, 3)


def frame(**columns):
    return pd.DataFrame({"time": T, "rate": Y} | columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"bg_rate": E / 7, "bg_err": E / 9, "rate_err": E},
        {"stat_err": E, "time_err": 0.5},
        {"r_err": E, "radius": 1.5},
        {"err_lo": 0.5 * E, "err_hi": 1.5 * E},
        {"rate_errn": -0.5 * E, "rate_errp": 1.5 * E},
        {"err+": 1.5 * E, "err-": -0.5 * E},
        {"+error": 1.5 * E, "-error": 0.5 * E},
        {"e_rate": 0.5 * E, "E_rate": 1.5 * E},
        {"rate_plus": 1.5 * E, "rate_minus": 0.5 * E},
        {"rate_err_lower": Y - 0.5 * E, "rate_err_upper": Y + 1.5 * E},
        {"rate_err": E, "rate_errp": 3 * E, "rate_errn": 2 * E},
        {"rate": [f"{y} ± {e}" for y, e in zip(Y, E, strict=True)]},
        {"rate": [f"{y}+/-{e}" for y, e in zip(Y, E, strict=True)]},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_errors_that_belong_to_the_value(read_text, columns):
    series = read_text(frame(**columns).to_csv(index=False))
    np.testing.assert_allclose([series.values, series.errors], [Y, E])


@pytest.mark.parametrize("name", ["BGerr", "t_err", "ra_error", "zp_err", "rate_over_error"])
def test_errors_of_something_else_are_not_used(name):
    assert ib.read(frame(**{name: E})).errors is None


@pytest.mark.parametrize(
    ("columns", "choice"),
    [
        ({"sys_err": E}, "sys_err"),
        ({"index_err": E}, "index_err"),
        ({"airmass": 1 + E, "error": E}, "error"),
        ({"rate_lo": Y - E, "rate_hi": Y + E}, "rate_lo,rate_hi"),
    ],
)
def test_errors_in_doubt_are_asked_about(columns, choice):
    with pytest.raises(ib.InputError, match=f"{choice}.*--error-col.*--no-errors"):
        ib.read(frame(**columns))
    np.testing.assert_allclose(ib.read(frame(**columns), error_col=choice).errors, E)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("Frequency (GHz)", [1.4, 9.0]), ("obs_filter", ["F1", "F2"]), ("x7", [11, 22]), ("k", "ab")],
)
def test_a_column_that_parts_the_rows_stops_the_read(read_text, name, labels):
    parts = [frame(rate=Y + k, **{name: label}) for k, label in enumerate(labels)]
    text = pd.concat(parts).to_csv(index=False)
    with pytest.raises(ib.InputError, match=r"--band\b.*--band-col none"):
        read_text(text)
    np.testing.assert_allclose(read_text(text, band=labels[1]).values, Y + 1)
    assert "different levels" in read_text(text, band_col="none").source.warnings[0]


def test_a_second_parting_column_is_offered_as_the_object():
    both = frame(band="r", scope=[1, 2] * 12, rate=Y + np.arange(N) % 2)
    with pytest.raises(ib.InputError, match="--object-col scope --object 1"):
        ib.read(both)
    assert ib.read(both, object_col="scope", object=1).n == 12


@given(st.integers(0, 10_000))
def test_labels_that_part_nothing_are_passed_over(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 1, 60) + 5 * rng.integers(6, size=60))
    values = np.cumsum(rng.normal(size=60) * np.sqrt(np.diff(times, prepend=0)))
    labels = {"camera": rng.integers(3, size=60), "season": times // 5, "side": times // 5 % 2}
    assert ib.read({"time": times, "flux": values} | labels).n == 60


def test_codes_are_not_taken_for_values_without_a_header(read_text):
    rows = [
        (f"01-{d + 13}-2001", "7:30", code, code * 9 + d % 5) for d in range(12) for code in (4, 9)
    ]
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    with pytest.raises(ib.InputError, match=r"column 2 \(4\), column 3 \(36\)"):
        read_text(text)
    assert read_text(text, value_col=3, band=9).values.tolist() == [row[3] for row in rows[1::2]]
    counts = np.arange(N) % 4 + 1
    assert read_text("".join(f"{t} {c} {c**0.5}\n" for t, c in zip(T, counts, strict=True))).n == N


def test_a_julian_date_is_known_by_its_unit_and_counted_in_days():
    dates = {"Start Date": "2023-09-15", "Begin (MJD)": T - 0.1, "Mid (MJD)": T, "Flux": Y}
    np.testing.assert_array_equal(ib.read(pd.DataFrame(dates)).times, T)
    for name in ("JD(TCB)", "BJD [TT]", "HJD (mid-exposure)"):
        assert ib.read({name: T, "mag": Y}).source.time_units == "d"


def test_empty_bins_are_data_only_among_few_counts():
    counts = np.arange(N) % 4
    series = ib.read(frame(rate=counts / 10, error=np.sqrt(counts) / 10))
    np.testing.assert_allclose(series.errors, np.sqrt(np.maximum(counts, 1)) / 10)
    bright = ib.read(frame(rate=counts * 100, error=np.sqrt(counts * 100)))
    assert bright.dropped == {"no error": 6}


def test_replicates_stay_and_copies_go():
    twice = pd.concat([frame(vial=1), frame(vial=2)])
    assert (ib.read(twice).dropped, ib.read(twice).merged) == ({}, N)
    assert ib.read(twice.assign(vial=1).reset_index()).dropped == {"duplicate": N}
    coarse = {"age": np.repeat(T[:6], 4), "y": [1.1, 1.1, 1.3, 1.2, 1.0, 1.2, 1.3, 1.4] * 3}
    assert ib.read(coarse).dropped == {}


def test_text_of_rows_that_are_no_measurements_is_not_quoted(read_text):
    body = "".join(f"{t},reading,{y}\n" for t, y in zip(T, Y, strict=True))
    source = read_text(f"time,kind,value\n{body},Private,Secret\n,Other,\n").source
    assert not {"Private", "Secret"} & {*re.findall(r"\w+", str(source))}


@pytest.mark.parametrize("header", ["time,level\n", "clock,level\n", ""])
def test_times_of_day_alone_are_explained(read_text, header):
    with pytest.raises(ib.InputError, match="times of day, without dates"):
        read_text(header + "".join(f"{n}:30,{y}\n" for n, y in enumerate(Y)))


def test_float32_times_near_their_cadence_warn():
    def warned(times):
        found = ib.read({"time": times, "flux": Y}), ib.Series.from_arrays(times, Y)
        return ["float32" in str(series.source.warnings) for series in found]

    quick = 58596 + np.arange(N) / 720
    assert warned(quick.astype(np.float32)) == [True, True]
    for times in (quick, (T + E).astype(np.float32), 2458000.5 + np.arange(N), 1e7 + np.arange(N)):
        assert warned(times) == [False, False]
