"""Who does a study's chunks: this process's threads, or a Dask cluster. Nothing forks."""

import logging
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from avgjax.errors import InputError

log = logging.getLogger("avgjax")

# A job is a key, which comes back with its result, and the arguments of the work.
Jobs = Iterable[tuple[Any, tuple]]
Results = Generator[tuple, None, None]
_CLUSTER_WINDOW = 256
_PATIENCE_S = 3
_KEPT = "the finished chunks are kept if there is a store, so run the same command again"


def _windowed(jobs: Jobs, window: int, submit: Callable, watch: Callable[[], None]) -> Results:
    """Only a window of jobs exists at a time, so memory does not grow with the study."""
    jobs, running, done = iter(jobs), {}, queue.SimpleQueue()
    while True:
        for key, args in islice(jobs, window - len(running)):
            future = submit(args)
            running[id(future)] = key, future
            future.add_done_callback(done.put)
        if not running:
            return
        try:
            key, future = running.pop(id(done.get(timeout=_PATIENCE_S)))
        except queue.Empty:
            watch()
            continue
        yield key, future.result()


def on_threads(work: Callable, jobs: Jobs, threads: int) -> Results:
    """Compiled flights release the GIL, and threads share them. `work` is told when to stop."""
    pool, stop = ThreadPoolExecutor(threads), threading.Event()
    try:
        yield from _windowed(
            jobs, 2 * threads, lambda args: pool.submit(work, *args, stop=stop), lambda: None
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _connected(scheduler: str | None, client: Any) -> Iterator[Any]:
    if client is not None:
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler needs Dask: install avgjax's extra `cluster`") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"scheduler {scheduler} does not answer: start it with `dask scheduler`"
        ) from None
    try:
        yield client
    finally:
        with suppress(Exception):  # it may be gone
            client.close(timeout=5)


def _on_a_worker(work: Callable, *args: Any) -> Any:
    """The worker's own OSError must not pass for one of the connection."""
    try:
        return work(*args)
    except OSError as error:
        raise InputError(f"{error}: check that path and its disk there") from None


def on_cluster(work: Callable, jobs: Jobs, scheduler: str | None, client: Any) -> Results:
    """The scheduler gives a dead worker's chunk to another."""
    with _connected(scheduler, client) as connected:
        from distributed import KilledWorker

        idle = False

        def watch() -> None:
            nonlocal idle
            if connected.status != "running":
                raise ConnectionError
            was_idle, idle = idle, not connected.nthreads()
            if idle and not was_idle:
                log.warning(
                    "the scheduler has no workers, so the study waits: start one with `dask worker`"
                )

        try:
            yield from _windowed(
                jobs,
                _CLUSTER_WINDOW,
                lambda args: connected.submit(_on_a_worker, work, *args, pure=False),
                watch,
            )
        except InputError as error:
            raise InputError(f"on a worker, {error}; {_KEPT}") from None
        except KilledWorker:
            raise InputError(f"workers keep dying on one chunk: see their logs; {_KEPT}") from None
        except Exception as error:
            if connected.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise InputError(
                f"the scheduler was lost ({type(error).__name__}): start it again; {_KEPT}"
            ) from None
