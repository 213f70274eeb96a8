import os
from pathlib import Path, PureWindowsPath

import pytest

import iarma_bayes as ib
from iarma_bayes.base import caches
from iarma_bayes.base.files import local_path

URLS = ["s3://bucket/run", "https://example.invalid/x", "file:///x", "simplecache::gs://bucket/x"]


@pytest.mark.parametrize("kind", [str, Path, PureWindowsPath])
@pytest.mark.parametrize("url", URLS)
def test_a_url_is_refused(url, kind):
    with pytest.raises(ib.InputError, match=r"is a URL.*Download"):
        local_path(kind(url))


@pytest.mark.parametrize("name", ["C:/x", "C:\\x", "run:1", "2020-01-01T10:00/x", "a/s3://b", "-"])
def test_other_paths_with_a_colon_are_local(name):
    assert local_path(name) == Path(name)


def test_a_local_folder_named_like_a_url_can_be_reached():
    assert local_path(local_path("./s3:/bucket")) == Path.cwd() / "s3:" / "bucket"


def test_python_refuses_urls_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curve = ib.example("cvnovar")
    fit = ib.fit(ib.read(curve), method="map")
    for call in (
        fit.save,
        fit.write,
        ib.load,
        ib.fit_catalog,
        lambda url: ib.fit_catalog([curve, url], "out"),
        lambda url: ib.fit_catalog(curve, url),
    ):
        with pytest.raises(ib.InputError, match="is a URL"):
            call("s3://bucket/run")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("folder", [r"C:\Users\O'Neil, A\Temp", r"\\host\tmp", '/tmp/#1 "a"'])
def test_pytensor_reads_the_fallback_folder_as_it_is(folder, monkeypatch):
    from pytensor.configparser import parse_config_string

    monkeypatch.setattr(os, "environ", {"PYTENSOR_FLAGS": "floatX=float64", "PYTENSORRC": ""})
    monkeypatch.setattr(caches, "can_write", lambda _: False)
    monkeypatch.setattr(caches, "fallback", lambda: Path(folder))
    caches.redirect_libraries()
    expected = {"base_compiledir": str(Path(folder, "pytensor")), "floatX": "float64"}
    assert parse_config_string(os.environ["PYTENSOR_FLAGS"]) == expected
