"""HATS folders as LSDB writes them."""

import shutil

import nested_pandas as npd
import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib
from iarma_bayes.catalog import hats

QUICK = {"workers": 0, "method": "map", "model": "iar"}


@pytest.fixture(scope="module")
def collection(survey, tmp_path_factory):
    """A collection with the catalogue qso, of 12 objects, and its margin cache."""
    import lsdb

    frame = npd.NestedFrame.from_flat(survey(12), [], on="object", name="lc").reset_index()
    frame = frame.assign(ra=np.linspace(44, 46, 12), dec=np.linspace(-0.5, 0.5, 12))
    orders = {"lowest_order": 3, "highest_order": 5}
    catalogue = lsdb.from_dataframe(frame, catalog_name="qso", margin_threshold=3000, **orders)
    catalogue.write_catalog(folder := tmp_path_factory.mktemp("hats") / "collection")
    assert list(folder.glob("qso_*/dataset/Norder=*"))
    return folder


def assert_each_object_once(table):
    assert (list(table.n), set(table.status)) == (list(range(25, 37)), {"ok"})
    assert not table.source.str.contains("qso_").any()


@pytest.mark.parametrize("inside", ["", "..", "qso", "qso/dataset", "**/*.parquet"])
def test_only_the_catalogues_own_rows_are_read(collection, inside):
    assert_each_object_once(ib.fit_catalog(collection / inside, **QUICK))


def test_a_margin_cache_is_read_only_when_it_is_named(collection, tmp_path):
    folder = shutil.copytree(collection, tmp_path / "side by side")
    (folder / "collection.properties").unlink()
    (folder / "qso" / "hats.properties").unlink()  # older catalogues have only "properties"
    assert_each_object_once(ib.fit_catalog(folder, **QUICK))
    assert set(ib.fit_catalog(next(folder.glob("qso_*")), **QUICK).status) == {"ok"}


def test_a_primary_catalogue_elsewhere_is_named(tmp_path):
    (tmp_path / "collection.properties").write_text("hats_primary_table_url=s3\\://bucket/qso\n")
    with pytest.raises(ib.InputError, match="s3://bucket/qso, is not inside it"):
        ib.fit_catalog(tmp_path, **QUICK)


def test_a_run_that_read_every_file_resumes_with_the_right_rows(collection, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # as release 0.2 ran
        patch.setattr(hats, "data_files", lambda paths, _: paths)
        assert len(ib.fit_catalog(collection, tmp_path, **QUICK)) > 12
    resumed = ib.fit_catalog(collection, tmp_path, **QUICK)
    pd.testing.assert_frame_equal(resumed, ib.fit_catalog(collection, **QUICK))
