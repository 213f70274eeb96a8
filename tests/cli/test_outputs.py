"""An output is checked before the work, and a late failure does not cost the result."""

import errno
import json
from pathlib import Path

import pytest

import iarma_bayes as ib
from iarma_bayes.cli.parser import build_parser

CURVE = ib.example("cvnovar")
# The input is missing, so any other error shows that the output was checked first.
COMMANDS = [
    *((name, "missing.csv") for name in ("fit", "compare", "period", "predict", "catalog")),
    ("simulate", "--times", "missing.csv"),
    ("example", "agn"),
]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def disk_is_full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_bad_output_is_refused_first(run, command, monkeypatch):
    Path("file").touch()
    Path("link").symlink_to("nowhere")
    for out, message in {
        "file/out": "is not a folder",
        "link/out": "is not a folder",
        f"new/{'x' * 300}": "too long",
        "s3://bucket/run": "is a URL",
    }.items():
        result = run(*command, "--out", out)
        assert (result.status, message in result.err) == (2, True), result.err
    monkeypatch.setattr(Path, "write_bytes", disk_is_full)
    assert "No space left on device. Choose another" in run(*command, "--out", "out").err
    assert {path.name for path in Path().iterdir()} == {"file", "link"}


@pytest.mark.parametrize(
    ("command", "folder"),
    [("fit", "out/report.html"), ("catalog", "out/results.csv"), ("predict", "out")],
)
def test_a_folder_in_the_place_of_a_file_is_refused_first(run, command, folder):
    Path(folder).mkdir(parents=True)
    assert "is a folder" in run(command, "missing.csv", "--out", "out", "--overwrite").err


@pytest.mark.parametrize(
    "command",
    [
        *((name,) for name in ("fit", "compare", "period", "predict", "inspect")),
        ("fit", CURVE),
        ("catalog", "--out", "out"),
        ("simulate", "--times"),
    ],
)
def test_a_url_as_input_is_refused(run, command):
    result = run(*command, "https://example.invalid/x")
    assert (result.status, "is a URL" in result.err) == (2, True)


def test_the_result_is_printed_when_the_disk_fills_late(run, monkeypatch):
    monkeypatch.setattr("os.fsync", disk_is_full)
    fit = run("fit", CURVE, "--method", "map", "--json", "--out", "out")
    assert (fit.status, json.loads(fit.out)["n"], "No space" in fit.err) == (2, 65, True)
    table = run("predict", CURVE, "--method", "map", "--out", "table.csv")
    assert (table.status, table.out.count("\n")) == (2, 201)


def test_the_files_are_written_when_printing_fails(run, monkeypatch):
    monkeypatch.setattr("iarma_bayes.output.terminal.show", disk_is_full)
    assert run("fit", CURVE, "--method", "map", "--out", "out").status == 2
    assert ib.load("out/fit.nc").series.n == 65


def test_predict_refuses_an_existing_file_first_unless_it_could_repeat_it(run):
    command = "predict", CURVE, "--method", "map", "--out", "table.csv"
    assert [run(*command).status for _ in range(2)] == [0, 0]
    assert "exists already" in run("predict", "missing.csv", "--out", "table.csv").err


@pytest.mark.parametrize("text", ["-1e2", "-1E+2", "-1e-3", "-.5e1", "-5.", "-1_000", "-3", "-inf"])
def test_a_negative_number_is_a_value(text):
    options = ["--lag-range", text, "1e2", "--mean", text, "--times", "-1,-2e1", text]
    parsed, number = build_parser().parse_args(["predict", "x.csv", *options]), float(text)
    assert (parsed.lag_range, parsed.mean) == ([number, 100], number)
    assert parsed.times == [[-1, -20], [number]]
    assert build_parser().parse_args(["simulate", "--mu", text, "-n", "5"]).mu == number
