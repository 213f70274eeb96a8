"""Failures have rows, and those that are the machine's are tried again."""

import errno
import json
from pathlib import Path

import pandas as pd
import pytest
from pyarrow import parquet

import iarma_bayes as ib
from iarma_bayes.catalog import faults, worker
from iarma_bayes.io.formats import containers

QUICK = {"workers": 0, "method": "map", "model": "iar"}


@pytest.fixture
def curves(survey, tmp_path):
    """A folder with a file for each of the objects a, b and c."""
    (folder := tmp_path / "curves").mkdir()
    for name, (_, rows) in zip("abc", survey(3, "gr").groupby("object"), strict=True):
        rows.drop(columns="object").to_csv(folder / f"{name}.csv", index=False)
    return folder


def as_release_2_wrote_it(out):
    record = json.loads((out / "run.json").read_text())
    del record["unreadable"]
    (out / "run.json").write_text(json.dumps(record))


def deny(patch, name):
    usual = Path.open

    def open_unless_denied(path, *arguments, **options):
        if path.name == name:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return usual(path, *arguments, **options)

    patch.setattr(Path, "open", open_unless_denied)


@pytest.mark.parametrize(
    "status",
    [
        "MemoryError: ",
        "ArrowMemoryError: malloc of size 64 failed",
        "Its worker died each time. Is memory short?",
        "The Parquet file is truncated or damaged ([Errno 5] Input/output error). Download it.",
        "There is no file b.csv. Check the name and the folder.",
        "RuntimeError: can't start new thread",
    ],
)
def test_stored_faults_of_the_machine_are_tried_again(curves, tmp_path, monkeypatch, status):
    (curves / "short.csv").write_text("mjd,mag\n1,2\n2,3\n")
    expected = ib.fit_catalog(curves, out := tmp_path / "out", **QUICK)
    table = parquet.read_table(part := out / "results" / "part-000000.parquet")
    rows = table.to_pylist()
    rows[3] = {key: rows[3][key] for key in ("object", "band", "source")} | {"status": status}
    parquet.write_table(table.from_pylist(rows, table.schema), part)
    as_release_2_wrote_it(out)
    begun, begin = [], worker._begin
    monkeypatch.setattr(worker, "_begin", lambda i, *a: begun.append(i.object) or begin(i, *a))
    pd.testing.assert_frame_equal(ib.fit_catalog(curves, out, **QUICK), expected)
    assert begun == ["b"]


def test_a_lack_of_memory_is_not_for_good(curves, tmp_path, monkeypatch, caplog):
    def find_mode(_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(worker, "find_mode", find_mode)
        first = ib.fit_catalog(curves, out := tmp_path / "out", **QUICK)
    assert all("more memory" in status for status in first.status)
    assert "tries them again" in caplog.text
    assert list(ib.fit_catalog(curves, out, **QUICK).status) == ["ok"] * 6


def test_a_disk_error_is_not_called_damage():
    with pytest.raises(ib.InputError) as caught, containers.explained("Parquet"):
        raise OSError(errno.EIO, "Input/output error")
    status = faults.status_of(caught.value)
    assert ("damaged" in status, faults.is_transient(status)) == (False, True)


@pytest.mark.parametrize("is_released", [False, True])
def test_a_file_that_was_unreadable_is_fitted_later(curves, tmp_path, monkeypatch, is_released):
    with monkeypatch.context() as patch:
        deny(patch, "b.csv")
        first = ib.fit_catalog(curves, out := tmp_path / "out", **QUICK)
    assert "Permission denied" in first.status[2]
    if is_released:
        as_release_2_wrote_it(out)
    expected = ib.fit_catalog(curves, **QUICK)
    pd.testing.assert_frame_equal(ib.fit_catalog(curves, out, **QUICK), expected)
    deny(monkeypatch, "b.csv")
    with pytest.raises(ib.InputError, match=r"b\.csv cannot be read.*Restore it"):
        ib.fit_catalog(curves, out, **QUICK)


def test_an_object_in_several_files_gets_one_row_once_all_are_read(survey, tmp_path, monkeypatch):
    (folder := tmp_path / "in").mkdir()
    survey(2)[:30].to_parquet(folder / "a.parquet", index=False)
    survey(2)[30:].to_parquet(folder / "b.parquet", index=False)
    with monkeypatch.context() as patch:
        deny(patch, "b.parquet")
        assert ib.fit_catalog(folder, out := tmp_path / "out", **QUICK).n.sum() == 30
    assert list(ib.fit_catalog(folder, out, **QUICK).n) == [25, 26]


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_a_broken_link_has_a_row_until_it_is_mended(curves, tmp_path, pattern):
    for name in "de":
        (curves / f"{name}.csv").symlink_to(tmp_path / name)
    first = ib.fit_catalog(curves / pattern, out := tmp_path / "out", **QUICK)
    assert list(first.object[first.status.str.contains("broken symbolic link")]) == ["d", "e"]
    (tmp_path / "d").write_text((curves / "a.csv").read_text())
    (curves / "e.csv").unlink()
    second = ib.fit_catalog(curves / pattern, out, **QUICK)
    assert ("".join(second.object), set(second.status)) == ("aabbccdd", {"ok"})


def test_a_broken_link_that_is_named_outright(curves):
    (link := curves / "d.csv").symlink_to("nowhere")
    assert "broken" in ib.fit_catalog([curves / "a.csv", link], **QUICK).status[2]
    with pytest.raises(ib.InputError, match="broken symbolic link to nowhere"):
        ib.fit_catalog(link, **QUICK)


def test_a_run_that_passed_over_a_broken_link_resumes(curves, tmp_path):
    ib.fit_catalog(curves, out := tmp_path / "out", **QUICK)
    as_release_2_wrote_it(out)
    (curves / "d.csv").symlink_to("nowhere")
    assert "".join(ib.fit_catalog(curves, out, **QUICK).object) == "aabbccd"


def test_a_folder_that_cannot_be_listed_has_a_row(curves, monkeypatch):
    (curves / "closed").mkdir()
    monkeypatch.setattr("os.access", lambda path, *_, **__: not str(path).endswith("closed"))
    assert "may not open" in ib.fit_catalog(curves, **QUICK).status[6]


def test_a_catalogue_without_one_fit_is_an_error(curves, tmp_path, run, caplog):
    for _ in ("run", "resumed"):
        result = run("catalog", curves, "--out", tmp_path / "out", "--band", "z", "--workers", 0)
        assert result.status == 2
        assert "3 of 3 rows failed like the one for 'a': There is no band z." in result.err
    assert len(ib.fit_catalog(curves, band="z", **QUICK)) == 3
    assert "No object was fitted" in caplog.text
