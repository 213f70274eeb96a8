import codecs
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iarma_bayes as ib
from iarma_bayes.io import table
from iarma_bayes.io.formats import stream

ROWS = [(1.5, 17.25, 0.1), (2.5, 17.5, 0.2), (4, 17.75, 0.1), (7, 17, 0.3), (9.25, 16.5, 0.1)]
BODY = "".join(f"{t},{y},{e}\n" for t, y, e in ROWS)
CSV, SPACED = "time,mag,err\n" + BODY, BODY.replace(",", " ")


def triples(series):
    return list(zip(series.times, series.values, series.errors, strict=True))


@settings(max_examples=400)
@given(st.data())
def test_every_dialect_gives_the_same_numbers(data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    size = one_of(6, 40)
    columns = [
        58000 + np.cumsum(rng.uniform(0.1, 9, size)),
        rng.normal(size=size) * one_of(1e-15, 1, 1e4),
        rng.uniform(0.01, 1, size),
    ]
    separator = one_of(",", ", ", ";", "\t", " ", "   ", " | ")
    quote, spell = one_of("", '"'), one_of(repr, "{:.17e}".format, "{:+.17E}".format)
    mark = one_of(".", ",") if quote or "," not in separator else "."
    rows = [
        [quote + spell(float(x)).replace(".", mark) + quote for x in row]
        for row in zip(*columns, strict=True)
    ]
    header = one_of(
        None,
        ["time", "flux", "flux_err"],
        ["MJD", "FLUX", "e_Flux"],
        ["t(d)", "Flux[mJy]", "Error[mJy]"],
    )
    order = data.draw(st.permutations(range(3))) if header else range(3)
    lines = [separator.join(row[k] for k in order) for row in rows[:: one_of(1, -1)]]
    lines.insert(3, one_of("", "  ", "# a remark, 12 of them", separator * 2))
    if header:
        lines.insert(0, one_of("", "#", "# ") + separator.join(header[k] for k in order))
    lines[:0] = one_of([], ["# Müller, 2024"], ["Light curve of the étoile", ""])
    text = one_of("\n", "\r\n", "\r").join(lines) + one_of("", "\n")
    content = text.encode(one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"))
    series = ib.read(io.BytesIO(one_of(bytes, gzip.compress)(content)))
    np.testing.assert_array_equal([series.times, series.values, series.errors], columns)
    assert series.dropped == {}


@pytest.mark.parametrize(
    "text",
    [
        "Star 12,,\nExported,2024-01-31,\nRA,12.5,Dec\n,,\n" + CSV + ",,\n",
        "sep=,\n" + CSV,
        "```csv\n" + CSV + "```\n",
        "time,mag,err\nd,mag,mag\n" + BODY,
        "when,photometry,photometry\n" + CSV,
        CSV.replace("\n", ",\n"),
        "time,mag,err\n" + BODY.replace("\n", ",\n"),
        CSV.replace("4,", "time,mag,err\n4,"),
        "0,1,2\n" + BODY,
        pytest.param("Some words about it.\n" * 100 + CSV, id="long prose"),
        '"t" "m" "merr"\n' + "".join(f'"{n}" {t} {y} {e}\n' for n, (t, y, e) in enumerate(ROWS)),
        "# my light curve\n" + SPACED,
        "# Columns: time (d)  mag  err\n" + SPACED.replace("\n", " # fine\n"),
        "time, mag, err\n#\n" + SPACED,
        "time mag err\n---- --- ---\n" + SPACED,
        "Julian Date  Magnitude  Magnitude Error\n" + SPACED,
        "time\tmag\terr\n" + BODY.replace(",", "\t\t"),
        "|time|mag|err|\n|-|-|-|\n" + "".join(f"|{t}|{y}|{e}|\n" for t, y, e in ROWS),
        CSV.replace("1.5", "１.５"),
        CSV.replace("0.3", "3.0D-01"),
    ],
)
def test_layouts_that_people_save(read_text, text):
    series = read_text(text)
    assert (triples(series), series.dropped) == (ROWS, {})


def test_faulty_rows_are_counted_and_keep_their_numbers(read_text):
    series = read_text("time,mag,err\n0.5,bright,0.1\n0.7,null,0.1\n" + BODY + "End of data\n")
    assert series.dropped == {"text line": 1, "not a number": 1, "missing": 1}
    assert (series.n_read, series.source_rows(0)) == (8, [2])
    assert "'bright' in row 0" in series.source.warnings[0]
    assert read_text("? 17 0.1\n" + SPACED).dropped == {"missing": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPACED + "11 17.1\n12 17 0.1\n", "Line 6 has 2 of 3 cells"),
        ("0.5 17\n" + SPACED, "Line 1 has 2 of 3 cells"),
        (CSV + "11,17", "truncated"),
        (CSV + "11,17,1,0.1\n", "too many"),
    ],
)
def test_a_malformed_row_stops_the_read_unless_skipped(read_text, text, message):
    with pytest.raises(ib.InputError, match=f"{message}.*--skip-bad-rows"):
        read_text(text)
    assert read_text(text, skip_bad_rows=True).dropped == {"malformed": 1}


def test_a_header_that_does_not_fit_is_not_ignored(read_text):
    with pytest.raises(ib.InputError, match="name 2 columns"):
        read_text("time mag\n" + SPACED)
    assert triples(read_text("time mag\n" + SPACED, time_col=0, value_col=1)) == ROWS


def test_thousands_marks_need_evidence(read_text):
    text = "t\tflux\n" + "".join(f"{n}\t{n},250\n" for n in range(1, 7))
    with pytest.raises(ib.InputError, match="--decimal"):
        read_text(text)
    assert read_text(text, decimal=",").values[0] == 1.25
    assert read_text(text, decimal=".").values[0] == 1250
    assert read_text(text + "7\t1,300.5\n").values[0] == 1250
    assert read_text(text.replace("\t", ";")).values[0] == 1.25


DATES = pd.to_datetime(["2020-01-02", "2020-01-31", "2020-02-03", "2020-03-04", "2021-01-05"])
MJD = np.array([58850, 58879, 58882, 58912, 59219])


@pytest.mark.parametrize("separator", ",; ")
@pytest.mark.parametrize(
    ("form", "offset"),
    [
        *((form, 0) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d")),
        *((form, 0) for form in ("%Y%m%d", '"%b %d %Y"', '"%d %B %Y"', "%d-%b-%Y")),
        *((form, 0.75) for form in ("%Y-%m-%d 18:00", "%Y-%m-%dT20:00:00+02:00", "%Y-%m-%d.75")),
        *((form, 0.75) for form in ("%d/%m/%Y 18:00:00", '"%m/%d/%Y 6:00 PM"', "%Y%m%d180000")),
    ],
)
def test_date_spellings(read_text, form, offset, separator):
    rows = "".join(f"{date.strftime(form)}{separator}{n}.5\n" for n, date in enumerate(DATES))
    series = read_text(f"date{separator}level\n{rows}")
    np.testing.assert_allclose(series.times, MJD + offset, rtol=0, atol=1e-9)
    assert series.source.time_units == "d"


@pytest.mark.parametrize("separator", ", ")
def test_a_date_and_a_time_of_day_are_joined(read_text, separator):
    text = "Date,Time,Level\n" + "".join(f"{d.date()},06:00,{d.day}\n" for d in DATES)
    np.testing.assert_array_equal(read_text(text.replace(",", separator)).times, MJD + 0.25)


def test_day_and_month_are_never_guessed(read_text):
    text = "date,y\n" + "".join(f"0{n}/02/2020,{n}\n" for n in range(1, 6))
    with pytest.raises(ib.InputError, match="--date-order"):
        read_text(text)
    assert read_text(text, date_order="dmy").baseline == 4
    assert read_text(text, date_order="mdy").baseline == 121
    assert read_text(text + "13/02/2020,1\n", date_order="dmy").n == 6
    assert read_text(text + "13/02/2020,1\n", date_order="mdy").dropped == {"not a number": 1}


def test_a_legacy_code_page_is_reported_and_can_be_named(read_text):
    content = CSV.replace("mag", "блеск").encode("cp1251")
    assert "--encoding" in read_text(content).source.notes[0]
    assert read_text(content, encoding="cp1251").source.columns["value"] == "блеск"


def test_blocks_join_up(read_text, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK", 100)
    rows = "".join(f'{n},{n % 7},"a\nb, c"\n' for n in range(200))
    series = read_text("t,y,note\n" + rows)
    np.testing.assert_array_equal([series.rows, series.values], [range(200), np.arange(200) % 7])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (codecs.BOM_UTF8 + b"\n", "empty"),
        ("time,mag\n", "No table"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        ("<!DOCTYPE html><html><body>404 1,2\n3,4</body></html>", "HTML"),
        ('{"detail": "not found"}', "JSON"),
        (gzip.compress(CSV.encode() * 50)[:-20], "truncated"),
        (CSV.replace("2.5,", '2.5,"'), "quotation mark"),
        (b"BZh91AY&SY" + bytes(range(200)), "damaged"),
    ],
    ids=range(9),
)
def test_unreadable_files_get_one_line(run, tmp_path, content, message):
    (path := tmp_path / "bad").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    result = run("inspect", path)
    assert (result.status, result.err.count("\n"), message in result.err) == (2, 1, True)


def test_the_size_limit_counts_decompressed_rows(read_text):
    with pytest.raises(ib.InputError, match="limit of 10,000,000 rows"):
        read_text(gzip.compress(b"1,2\n" * (table.MAX_ROWS + 20_000), 1))


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(CSV)), st.text(' ,;"#\t\n\0-e./:<|é1', max_size=4))))
def test_damage_never_ends_in_a_traceback(edits):
    text = CSV + BODY.replace("1", "3")
    for at, insert in edits:
        text = text[:at] + insert + text[at + 1 :]
    try:
        series = ib.read(io.StringIO(text))
    except ib.InputError as error:
        assert "\n" not in str(error)
    else:
        assert (np.diff(series.times) > 0).all() and np.isfinite(series.values).all()
