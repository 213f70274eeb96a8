"""Parquet tables whose row groups the workers read."""

import os
import pickle

import pandas as pd
import pytest

import iarma_bayes as ib
from iarma_bayes.catalog import grouping, spans, worker
from iarma_bayes.catalog.inputs import Input, loaded
from iarma_bayes.catalog.item import packed
from iarma_bayes.io.options import Options

QUICK = {"workers": 0, "method": "map", "model": "iar"}


@pytest.fixture
def frame(survey):
    rows = survey(6, "gr").sort_values("object", ignore_index=True)
    return rows.assign(ra=rows.object % 10 * 1.0, dec=0.0)


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Write these files. Checks that sorting gives the same rows, and tells if it was needed."""

    def both(*parts, batch=40, **options):
        (folder := tmp_path / "in").mkdir()
        for k, part in enumerate(parts):
            part.to_parquet(folder / f"{k}.parquet", index=False, row_group_size=33)
        sorts, add = [], grouping.Grouper.add
        monkeypatch.setattr(spans, "_BATCH_ROWS", batch)
        monkeypatch.setattr(grouping.Grouper, "add", lambda *a: sorts.append(1) or add(*a))
        found, needed = ib.fit_catalog(folder, **QUICK | options), bool(sorts)
        monkeypatch.setattr(spans.Spans, "find", lambda *_: None)
        pd.testing.assert_frame_equal(found, ib.fit_catalog(folder, **QUICK | options))
        return found, needed

    return both


@pytest.mark.parametrize("batch", [7, 50, 10_000])
@pytest.mark.parametrize("kind", ["int64", "string", "category"])
def test_runs_of_rows_need_no_sorting(frame, both, kind, batch):
    frame.loc[120, "mag"] = 1e3 * frame.mag.max()
    frame = frame.astype({"object": "string"} if kind == "category" else {}).astype(
        {"object": kind}
    )
    found, needed = both(frame[:102], frame[102:], batch=batch)
    assert (len(found), needed, found.n.sum()) == (12, False, len(frame) - 1)


@pytest.mark.parametrize(
    "split",
    [
        lambda rows: [rows[:60], rows[60:]],
        lambda rows: [pd.concat([rows[5:], rows[:5]])],
        lambda rows: [rows.assign(ra=rows.ra % 5)],
        lambda rows: [rows.assign(object=rows.object.astype("string").mask(rows.index == 0))],
    ],
    ids=["across files", "two runs", "one position", "no id"],
)
def test_any_other_table_is_sorted(frame, both, split):
    assert both(*split(frame))[1]


def test_spans_that_a_worker_cannot_see_are_read_for_it(frame, both, monkeypatch):
    def blind(item, options):
        return None if item.file and item.object[-1] != "0" else loaded(item, options)

    monkeypatch.setattr(worker, "loaded", blind)
    found, needed = both(frame)
    assert (list(found.status), needed) == (["ok"] * 12, False)


def test_a_damaged_row_group_costs_only_its_objects(frame, tmp_path):
    from pyarrow import parquet

    (folder := tmp_path / "in").mkdir()
    frame.to_parquet(path := folder / "a.parquet", index=False, row_group_size=100)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("iarma_bayes.io.formats.containers._BATCH_VALUES", 50)
        start = parquet.read_metadata(path).row_group(3).column(3).data_page_offset
        with path.open("r+b") as file:
            file.seek(start)
            file.write(b"\xff" * 30)
        status = ib.fit_catalog(folder, **QUICK).status
    assert list(status[:10]) == ["ok"] * 10
    assert ["damaged" in text for text in status[10:]] == [True]


def test_a_task_carries_only_its_own_rows(survey, tmp_path):
    stages = Input(survey(60), Options(), tmp_path).stages(tmp_path, lambda *_: False)
    items = [item for stage in stages for item in stage]
    sent = pickle.loads(pickle.dumps(packed(some := items[3:30:9])))
    assert sent[0].table.rows.size == sum(len(item.span) for item in some)
    for before, after in zip(some, sent, strict=True):
        assert loaded(before, Options()).table.data == loaded(after, Options()).table.data


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_and_leaves_the_environment(frame, tmp_path, monkeypatch):
    frame.to_parquet(path := tmp_path / "a.parquet", row_group_size=50)
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    alone, spread = (ib.fit_catalog(path, method="quadrature", workers=n) for n in (0, 2))
    pd.testing.assert_frame_equal(alone, spread, check_exact=True)
    assert "OPENBLAS_NUM_THREADS" not in os.environ
