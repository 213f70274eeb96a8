"""What killed runs leave behind is removed, and nothing else is."""

import os
import subprocess
import sys

import filelock
import pytest

import iarma_bayes as ib
from iarma_bayes.base.partials import partial_folder

KILLED = """
import os, pathlib, sys
from iarma_bayes.base.partials import partial_folder
with partial_folder(pathlib.Path(sys.argv[1])) as folder:
    (folder / sys.argv[2]).write_text("x")
    os._exit(0)
"""
CURVE = ib.example("cvnovar")


@pytest.fixture(scope="module")
def fit():
    return ib.fit(ib.read(CURVE), method="map")


def partials(folder):
    return set(folder.glob(".partial-*"))


def leave_by_a_killed_run(folder, name):
    before = partials(folder)
    subprocess.run([sys.executable, "-c", KILLED, folder, name], check=True)
    return partials(folder) - before


def unlocked_folder(path, name, mode=0o700, is_old=True):
    """By default, as release 0.2 left one long ago."""
    path.mkdir()
    path.chmod(mode)
    (path / name).write_text("x")
    if is_old:
        os.utime(path, (0, 0))
    return path


def test_a_write_removes_only_what_dead_runs_left(fit, tmp_path):
    assert leave_by_a_killed_run(tmp_path, "fit.nc")
    unlocked_folder(tmp_path / ".partial-k3_x9abc", "fit.nc")
    (notes := tmp_path / ".partial-notes").write_text("mine")
    os.utime(notes, (0, 0))
    kept = {
        notes,
        unlocked_folder(tmp_path / ".partial-maybe_on", "fit.nc", is_old=False),
        unlocked_folder(tmp_path / ".partial-mybackup", "fit.nc", mode=0o755),
        unlocked_folder(tmp_path / ".partial-mythesis", "thesis.tex"),
    }
    with partial_folder(tmp_path) as alive:
        os.utime(alive, (0, 0))
        fit.write(tmp_path)
        assert alive.is_dir()
    assert partials(tmp_path) == kept


def test_the_only_copy_of_a_fit_stays_until_another_replaces_it(fit, run, tmp_path, monkeypatch):
    left = leave_by_a_killed_run(tmp_path, "fit.nc")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("iarma_bayes.output.page.render", lambda *_: 1 / 0)
        fit.write(tmp_path)
    assert run("simulate", "--out", tmp_path / "simulated.csv").status == 0
    assert leave_by_a_killed_run(tmp_path, "all")  # a catalogue's own
    ib.fit_catalog(CURVE, tmp_path, workers=0, method="map")
    assert partials(tmp_path) == left
    fit.write(tmp_path)
    assert partials(tmp_path) == set()


def test_a_file_system_without_locks_can_be_written(fit, tmp_path, monkeypatch):
    def acquire(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    fit.write(tmp_path)
    assert (ib.load(tmp_path / "fit.nc").map.tau, partials(tmp_path)) == (fit.map.tau, set())
