"""An adaptive cluster, in this process, with a fit that only takes time."""

import time
from itertools import islice, repeat, takewhile

from distributed import Client, LocalCluster

from iarma_bayes.catalog import cluster
from iarma_bayes.catalog.item import Item
from iarma_bayes.catalog.worker import Done


def fit_items(items, *_):
    time.sleep(seconds := 0.1 * len(items))
    return Done([[] for _ in items], [], seconds)


def test_an_adaptive_cluster_grows(monkeypatch):
    monkeypatch.setattr(cluster, "fit_items", fit_items)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as local,
        Client(local, set_as_default=False) as client,
    ):
        local.adapt(minimum=1, maximum=3, interval="100ms")
        batches = cluster.results(client, repeat(Item("a", "a.csv")), None, may_grow=True)
        list(takewhile(lambda _: len(client.nthreads()) < 3, islice(batches, 40)))
        assert len(client.nthreads()) == 3
        batches.close()
