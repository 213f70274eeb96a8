"""Layouts of public files that a simple guess gets wrong, with made-up numbers."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import iarma_bayes as ib

RNG = np.random.default_rng(5)
T = (58000 + np.cumsum(RNG.uniform(1, 6, 30))).round(3)
Y = (15 + np.cumsum(RNG.normal(0, 0.05, 30))).round(3)
E = RNG.uniform(0.01, 0.03, 30).round(3)


def lines(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def assert_read(series, keep=slice(None), times=T, values=Y, errors=E):
    assert series.times == pytest.approx(times[keep])
    assert series.values == pytest.approx(values[keep])
    assert series.errors == pytest.approx(errors[keep])


@pytest.mark.parametrize("between", ["", "\n", "# 30\n"])
@pytest.mark.parametrize("step", [1, -1])
def test_times_that_restart_are_not_merged_unasked(read_text, between, step):
    text = lines(T[::step], Y[::step], E[::step]) + between + lines(T[::step], Y[::step] + 1, E)
    with pytest.raises(ib.InputError, match=r"2 blocks.*row 30.*--bands all"):
        read_text(text)
    assert_read(read_text(text, bands="all").bands["1"])
    assert read_text(text, band=2).values == pytest.approx(Y + 1)
    assert read_text(text, band_col="none").merged == 30


def test_comments_name_the_blocks_even_one_that_does_not_restart(read_text):
    parts = {"east": slice(0, 10), "west": slice(10, 30), "roof": slice(3, 25, 2)}
    text = "".join(
        f"# {name} 1\n" + lines(T[k], Y[k] + 0.01 * k.start, E[k]) for name, k in parts.items()
    )
    channels = read_text(text, instrument_col="block").account()["channels"]
    assert {c["instrument"]: c["n"] for c in channels} == {"east": 10, "west": 20, "roof": 11}


def test_disorder_is_not_taken_for_blocks(read_text):
    rng = np.random.default_rng(1)
    orders = [rng.permutation(30) for _ in range(100)]
    orders += [np.roll(np.arange(30), 12), np.r_[0:8, 9:20, 8, 20:30]]  # halves swapped; a stray
    for order in orders:
        assert_read(read_text(lines(T[order], Y[order], E[order])))


def test_a_rule_of_dashes_gives_the_widths(read_text):
    sites = ["Old Dome", "Roof", ""] * 10
    rows = [
        f"{t:10.3f} {s:>8} {y:7.3f} {e:6.3f}" for t, s, y, e in zip(T, sites, Y, E, strict=True)
    ]
    head = ["       MJD obs site     mag   dmag", "---------- -------- ------- ------"]
    assert_read(read_text("\n".join(head + rows) + "\n"))


def test_a_row_with_extra_words_is_not_taken_for_prose(read_text):
    remarks = ["fine"] * 29 + ["thin high cloud at dawn"]
    with pytest.raises(ib.InputError, match="Line 31 has 8 of 4 cells"):
        read_text("mjd mag err remark\n" + lines(T, Y, E, remarks))


def test_the_fuller_column_of_dates_is_read():
    sparse = np.where(np.arange(30) % 5, np.nan, T + 0.002)
    assert_read(ib.read(pd.DataFrame({"HJD": sparse, "JD": T, "mag": Y, "err": E})))


@pytest.mark.parametrize(
    ("column", "bad", "cure"),
    [("mag", np.nan, "--value-col"), ("flag", 1, "--keep-flagged"), ("mag", 99.99, "Check")],
)
def test_losing_most_rows_is_never_quiet(column, bad, cure):
    table = pd.DataFrame({"mjd": T, "mag": Y, "err": E, "flag": 0})
    table.loc[10:, column] = bad
    [warning] = ib.read(table).source.warnings
    assert "Most rows (20 of 30)" in warning
    assert cure in warning


def test_losing_most_of_the_arrays_is_not_quiet_either():
    series = ib.Series.from_arrays(T, np.where(np.arange(30) < 20, np.nan, Y))
    assert "Most rows (20 of 30)" in series.source.warnings[0]


def test_fainter_than_marks_limits():
    marks = np.arange(30) % 4 == 0
    assert_read(ib.read(pd.DataFrame({"jd": T, "mag": Y, "err": E, "fainterthan": marks})), ~marks)


def test_asas_errors_and_grades(read_text):
    grades = np.array(list("ABACD" * 6))
    text = "# HJD MAG_0 MAG_1 MER_0 MER_1 GRADE\n" + lines(T, Y + 1, Y, 2 * E, E, grades)
    assert_read(read_text(text, value_col="MAG_1"), grades < "C")


@pytest.mark.parametrize("name", ["flux_rms", "rms", "flux_sem"])
def test_a_scatter_serves_as_the_error_if_there_is_no_other(name):
    assert_read(ib.read({"time": T, "flux": Y, name: E}))
    assert_read(ib.read({"time": T, "flux": Y, name: 2 * E, "flux_err": E}))


def test_a_second_measurement_is_not_a_label():
    rng = np.random.default_rng(2)
    level = (400 + 3 * np.sin(np.arange(120) / 9) + rng.normal(0, 1, 120)).round()
    depth = 650 - level + (np.arange(120) > 60)
    table = pd.DataFrame({"day": np.arange(120) * 7, "depth": depth, "level": level})
    assert ib.read(table, value_col="level").n == 120


def test_a_block_comment_is_not_the_header(read_text):
    comment = "/* DESCRIPTION:\nColumns:\ttime of day\tflux\n\ttime\tflux\n*/\n"
    text = comment + "Age [ka]\td18O [per mil]\te_d18O\n" + lines(T, Y, E, separator="\t")
    series = read_text(text)
    assert_read(series)
    assert series.source.value_units == "per mil"


@pytest.mark.parametrize(
    "names",
    [
        ("mag_A", "magerr_A", "mag_B", "magerr_B"),
        ("lc_A", "err_A", "lc_B", "err_B"),
        ("A_flux", "A_flux_err", "B_flux", "B_flux_err"),
    ],
)
def test_labelled_columns_side_by_side_are_bands(names):
    table = {"mhjd": T} | dict(zip(names, (Y + 1, 2 * E, Y, E), strict=True))
    with pytest.raises(ib.InputError, match="--bands all"):
        ib.read(table)
    assert_read(ib.read(table, bands="all").bands["B"])
    assert_read(ib.read(table, band="B"))


def test_qdp_rows_continue_and_keep_their_last_columns(read_text):
    rows = [f"{t} {y + 1} 0.5-\n  {y} {e}\n" for t, y, e in zip(T, Y, E, strict=True)]
    narrow = "NO NO NO\n59000 3 0.5\n"
    assert_read(read_text("READ SERR 2 3\n" + "".join(rows) + narrow, value_col=3, error_col=4))


def test_a_vector_of_rates_is_several_bands(tmp_path):
    columns = {"TIME": T, "RATE": np.c_[Y + 1, Y], "RATE_ERR": np.c_[2 * E, E], "OFFAXIS": E}
    Table(columns).write(tmp_path / "rates.fits")
    with pytest.raises(ib.InputError, match="2 bands"):
        ib.read(tmp_path / "rates.fits")
    assert_read(ib.read(tmp_path / "rates.fits", band=1))


@pytest.mark.parametrize(
    "head",
    [
        "age\tCO2\tuncertainty\n\t\t(1 sigma)\n[yr]\t[ppm]\t[ppm]\n",
        "age\tCO2\tuncertainty\n[yr]\t[ppm]\t[ppm]\n\t\t(1σ)\n",
        "age [yr]\tCO2 [ppm] (2.0 m deep)\tuncertainty (1 sigma)\n",
    ],
)
def test_a_remark_is_not_a_unit(read_text, head):
    series = read_text(head + lines(T, Y, E, separator="\t"))
    assert_read(series)
    assert (series.source.value_units, series.source.warnings) == ("ppm", [])


def test_fink_histories_beside_the_latest_alert():
    history = {"cjd": T, "cmagpsf": Y, "csigmapsf": E, "cfid": [1, 2] * 15, "cra": 0 * T}
    table = pd.DataFrame({k: [list(v)] for k, v in history.items()}).assign(ra=0.0, fid=2)
    assert_read(ib.read(table, band="g"), slice(0, None, 2))


def test_another_filter_in_the_other_case_is_warned_of():
    table = {"mjd": T, "mag": Y, "err": E, "filter": ["r", "V"] * 15}
    assert "different filters" in ib.read(table, band="R").source.warnings[0]
    assert not ib.read(table, band="v").source.warnings


def test_atlas_templates_can_be_fitted_as_instruments():
    table = {"MJD": T + 350, "uJy": Y, "duJy": E, "F": ["o"] * 30}
    assert "--instrument-col template" in ib.read(table).source.warnings[0]
    assert not ib.read(table | {"MJD": T + 1000}).source.warnings
    series = ib.read(table, instrument_col="template")
    counts = {c["instrument"]: c["n"] for c in series.account()["channels"]}
    assert counts == {"1": sum(T + 350 < 58417), "2": sum(T + 350 >= 58417)}
    assert not series.source.warnings


ODD = np.arange(30) % 3 == 1
WISE = {"mjd": T, "w1mpro": Y + 1, "w1sigmpro": E, "w2mpro": Y, "w2sigmpro": E}


@pytest.mark.parametrize(
    ("table", "band"),
    [
        ({"expMidptMJD": T, "psfFlux": Y, "psfFluxErr": E, "psfFlux_flag": ODD}, None),
        ({"mjd": T, "psfFlux": Y, "psfFluxErr": E, "pixelFlags_crCenter": ODD}, None),
        ({"MJD": T, "FLUXCAL": Y, "FLUXCALERR": E, "PHOTFLAG": 4096 + 16 * ODD}, None),
        (
            {"TIME": T, "SAP_FLUX": Y, "DET_FLUX": Y + 1, "DET_FLUX_ERR": E, "QUALITY": 1 * ODD},
            None,
        ),
        ({"TIME": T, "SAP_FLUX": Y, "KSPSAP_FLUX_ERR": E, "QUALITY": 1 * ODD}, None),
        (WISE | {"cc_flags": np.where(ODD, "0H00", "d000")}, "W2"),
        (WISE | {"moon_masked": np.where(ODD, 1, 10)}, "W2"),
        (WISE | {"saa_sep": np.where(ODD, -3.0, 40.0)}, "W2"),
    ],
)
def test_survey_flags_and_errors(table, band):
    assert_read(ib.read(table, band=band), ~ODD)


def test_column_numbers_and_offsets_are_not_units(read_text):
    assert_read(read_text("MJD mag err\n(1) (2) (3)\n" + lines(T, Y, E)))
    for head in ("date mag err\n(-2450000) (mag) (mag)\n", "# HJD - 2,450,000  mag  err\n"):
        source = read_text(head + lines(T - 50000, Y, E)).source
        assert (source.time_origin, source.time_units) == (2450000, "d")


def test_series_side_by_side_keep_their_own_times(read_text):
    rows = lines(T + 200, Y + 1, 2 * E, T, Y, E, separator=",")
    assert_read(read_text("MJD,mag,err,MJD,mag,err\n" + rows, value_col=4))
    assert_read(read_text("MJD_g,mag_g,err_g,MJD_r,mag_r,err_r\n" + rows, bands="all").bands["r"])
    assert_read(ib.read({"MJD": T, "B": Y + 1, "e_B": 2 * E, "V": Y, "e_V": E}, band="V"))


def test_a_second_series_is_not_taken_for_errors(read_text):
    with pytest.raises(ib.InputError, match="may be a second series"):
        read_text(lines(T, Y, Y + 1))


@pytest.mark.parametrize(("name", "limit", "other"), [("type", "UL", "det"), ("flag", "U", "D")])
def test_words_can_mark_limits(name, limit, other):
    assert_read(ib.read({"mjd": T, "mag": Y, "err": E, name: np.where(ODD, limit, other)}), ~ODD)


def test_titled_blocks_in_sequence_are_pointed_out(read_text):
    text = "# Filter: B\n" + lines(T - 200, Y + 1, E) + "# Filter: V\n" + lines(T, Y, E)
    assert "2 blocks" in read_text(text).source.warnings[0]
    assert_read(read_text(text, band="V"))
    assert "overlap those of no other" in read_text(text, bands="all").source.warnings[0]
