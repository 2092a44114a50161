"""Share work that releases the GIL among this process's cores."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

_THREAD_NAME = "avgjax"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), _THREAD_NAME)


def on_cores(work: Callable, items: Sequence, fewest: int = 2) -> list:
    """The work's result for each item. A thread of the pool does its own share itself.

    So does any caller with under `fewest` items.
    """
    alone = len(items) < fewest or threading.current_thread().name.startswith(_THREAD_NAME)
    return list(map(work, items) if alone else _threads().map(work, items))
