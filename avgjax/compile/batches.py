"""A kernel over many rows of arguments: on every core of a CPU, or in batches on every device."""

import ctypes
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import cycle
from typing import Any

import jax
import numpy as np

from avgjax.compile.kernel import Compiled, Kernel, has_tracers
from avgjax.cores import on_cores

DEFAULT_BATCH_SIZE = 256
_LARGE = 1000  # numbers; an array so large is sent once if the rows share it


def _natively(compiled: Any, rows: list[list]) -> list[list]:
    """In the pool's threads, so that the caller hears Ctrl-C and can stop them."""
    stop = ctypes.c_bool(False)
    rows = [[np.asarray(leaf, float) for leaf in row] for row in rows]
    try:
        return on_cores(lambda row: compiled.program(row, stop), rows, fewest=1)
    finally:
        stop.value = True


@lru_cache(maxsize=64)
def _batched(compiled: Compiled, axes: tuple) -> Callable:
    return jax.jit(jax.vmap(compiled, axes))


def _in_batches(compiled: Compiled, rows: list[list], size: int) -> Iterator[list]:
    """Dealt to the devices in turn. Rows share nothing, so no device need wait for another."""
    columns = list(zip(*rows, strict=True))
    axes = tuple(
        None if np.size(first) >= _LARGE and all(x is first for x in others) else 0
        for first, *others in columns
    )
    batches = []
    for start, device in zip(range(0, len(rows), size), cycle(jax.local_devices())):
        # The last row fills the last batch up, so that one program serves them all.
        places = np.minimum(start + np.arange(size), len(rows) - 1)
        leaves = [
            np.asarray(column[0] if axis is None else [column[n] for n in places], float)
            for column, axis in zip(columns, axes, strict=True)
        ]
        batches.append(_batched(compiled, axes)(*jax.device_put(leaves, device)))
    results = [np.concatenate(parts) for parts in zip(*batches, strict=True)]
    return ([result[n] for result in results] for n in range(len(rows)))


def _computed(compiled: Compiled, rows: list[list], batch_size: int | None) -> Any:
    if any(map(has_tracers, rows)) or (compiled.program is None and len(rows) == 1):
        return [compiled(*row) for row in rows]
    if compiled.program is None or batch_size:
        return _in_batches(compiled, rows, batch_size or min(DEFAULT_BATCH_SIZE, _filled(rows)))
    return _natively(compiled, rows)


def _filled(rows: list) -> int:
    """A few sizes serve any number of rows, since each size compiles anew."""
    return 16 ** int(np.ceil(np.log2(len(rows)) / 4))


def each(kernel: Kernel, rows: Sequence[tuple], batch_size: int | None = None) -> list:
    """The kernel's result for each row. Rows of one structure and one shape run together."""
    groups: dict[Compiled, dict[int, list]] = defaultdict(dict)
    for n, row in enumerate(rows):
        compiled, leaves = kernel.flattened(row)
        groups[compiled][n] = leaves
    results = {}
    for compiled, group in groups.items():
        computed = _computed(compiled, list(group.values()), batch_size)
        for (n, leaves), new in zip(group.items(), computed, strict=True):
            results[n] = compiled.layout.rebuilt(new, leaves)
    return [results[n] for n in range(len(rows))]
