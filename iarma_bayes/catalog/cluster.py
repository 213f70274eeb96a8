"""Run batches of objects on Dask, a bounded number at a time."""

import gc
import logging
import math
import os
import pickle
import pkgutil
import signal
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from itertools import islice
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from ..base.errors import InputError
from ..base.version import __version__
from .faults import WORKER_DIED
from .item import Item, packed
from .rows import Job
from .worker import Done, failed, fit_items

_TASK_SECONDS = 0.7  # enough to hide Dask's overhead, and little to lose
_MIN_TASKS, _MAX_TASKS = 3, 100  # submitted at a time, for each thread
_FIRST_SECONDS = 10  # of silence, before it is explained
log = logging.getLogger("iarma_bayes")


@contextmanager
def connected(scheduler: Any, workers: int | None) -> Iterator[Client]:
    """The user's client, one for their scheduler, or one for a local cluster on loopback."""
    if isinstance(scheduler, Client):
        _check_workers(scheduler)
        yield scheduler
    elif scheduler is not None:
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from None
        with client:
            _check_workers(client)
            yield client
    else:
        quiet = {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "1s",
            "distributed.admin.system-monitor.interval": "5s",
            "distributed.admin.system-monitor.gil.enabled": False,
            # Dask's default hands each array of a grid back to the system, to be paged in again.
            "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        }
        with (
            dask.config.set(quiet),
            _script_not_rerun(),
            _environment_kept(),
            TemporaryDirectory(prefix="iarma-bayes-") as scratch,
            LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                preload=[__name__],
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def _cure(fault: object) -> InputError:
    return InputError(
        f"A Dask worker {fault}. Install iarma-bayes {__version__} on every worker, restart them, "
        "and run this again."
    )


def _check_workers(client: Client) -> None:
    """Ask each worker for its version, by a call that needs only the standard library."""
    answers = client.run(pkgutil.resolve_name, "iarma_bayes:__version__", on_error="return")
    for address, answer in answers.items():
        if isinstance(answer, ImportError):
            raise _cure(f"({address}) lacks iarma-bayes")
        if isinstance(answer, str) and answer != __version__:
            raise _cure(f"({address}) has iarma-bayes {answer}")


def _fit_and_pickle(items: list[Item], job: Job, version: str) -> bytes:
    """Dask would look into every row, to learn its size and how to send it."""
    return pickle.dumps(fit_items(items, job, version))


class _Task:
    """Unpickling one runs it.

    Dask sees only bytes. So the scheduler needs no iarma-bayes, and a worker that joins without
    it fails the task, where it would otherwise die.
    """

    def __init__(self, batch: tuple[Item, ...], job: Job) -> None:
        self.arguments = packed(batch), job, __version__

    def __reduce__(self) -> tuple[Any, ...]:
        return _fit_and_pickle, self.arguments


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """Keep spawned workers from running the user's script, which may have no __main__ guard."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets OMP_NUM_THREADS and the like in this process, for its workers to inherit."""
    before = set(os.environ)
    try:
        yield
    finally:
        for name in {*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"}:
            if name not in before:
                os.environ.pop(name, None)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker. Ctrl-C is for the driver, which then stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # or each full collection would go through every library that is loaded


def results(client: Client, items: Iterator[Item], job: Job, may_grow: bool) -> Iterator[Done]:
    """What has finished, at least once a second. ``may_grow`` if the cluster could be adaptive."""
    # An adaptive cluster asks for a thread for each target duration of work that it can see. With
    # twice that waiting for each thread, it doubles until it reaches its maximum.
    target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
    backlog = 2 * target if may_grow else 0
    suspects: list[Item] = []
    patience = time.monotonic() + _FIRST_SECONDS
    try:
        for done in _run(client, items, job, suspects, backlog):
            if done.rows or done.unread:
                patience = math.inf
            elif time.monotonic() > patience:
                patience = math.inf
                log.info("No result yet. On a new machine, workers first compile the model.")
            yield done
        # Dask blames every task on a worker that dies, so each suspect gets a trial of its own.
        for item in suspects:
            guilty: list[Item] = []
            yield from _run(client, iter([item]), job, guilty)
            if guilty:
                yield Done([failed(item, job, WORKER_DIED)], [])
    except ImportError as error:
        raise _cure(f"cannot load the code ({error})") from None
    except (CancelledError, CommClosedError) as error:
        raise ConnectionError("The Dask scheduler was lost") from error


def _run(
    client: Client, items: Iterator[Item], job: Job, suspects: list[Item], backlog: float = 0
) -> Iterator[Done]:
    """Keep every thread busy, adding to ``suspects`` the objects that Dask gave up on.

    ``backlog`` is the seconds of work to keep submitted for each thread.
    """
    running: dict[Any, tuple[Item, ...]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    threads, size, task_seconds = 1, 1, _TASK_SECONDS
    try:
        while True:
            before, threads = threads, sum(client.nthreads().values())
            if before and not threads:
                log.warning("The cluster has no workers. Waiting for one.")
            tasks = min(max(math.ceil(backlog / task_seconds), _MIN_TASKS), _MAX_TASKS)
            while len(running) < tasks * max(threads, 1) and (batch := tuple(islice(items, size))):
                task = partial(pickle.loads, pickle.dumps(_Task(batch, job)))
                future = client.submit(task, key=f"fit-{uuid.uuid4().hex}")
                running[future] = batch
                future.add_done_callback(finished.put)
            if not running:
                return
            done = Done([], [])
            with suppress(Empty):
                future = finished.get(timeout=1)
                while True:
                    batch = running.pop(future)
                    try:
                        rows, unread, seconds = pickle.loads(future.result())
                        done = Done(done.rows + rows, done.unread + unread)
                        task_seconds = (task_seconds + seconds) / 2  # a moving average
                        size = max(
                            1, min(2 * size, round(len(batch) * _TASK_SECONDS / seconds), 200)
                        )
                    except KilledWorker:
                        suspects += batch
                    future = finished.get_nowait()
            yield done
    finally:
        for future in running:
            future.release()
