"""A kernel over many rows of arguments: on every core of a CPU, or in batches on every device."""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import cycle
from typing import Any

import jax
import numpy as np

from avgjax.compile.accelerator import keeping_programs
from avgjax.compile.kernel import Compiled, Kernel, has_tracers
from avgjax.cores import on_cores

_LEAST_SHARE = 0.05  # of a batch. Fewer rows would take as long as a full one, so the CPU has them
_LARGE = 1000  # numbers; an array so large is sent once if the rows share it
_on_the_devices = threading.Lock()  # two threads' batches would not fit in a GPU's memory


class Stacked:
    """Many rows' arguments as one pytree, whose leaves have a leading axis where rows differ."""

    def __init__(self, many: Any, one: Any) -> None:
        """`one` is a single row's, for the leaves' own shapes."""
        leaves, self.structure = jax.tree.flatten(many)
        self.leaves = [np.asarray(leaf, float) for leaf in leaves]
        pairs = zip(self.leaves, jax.tree.leaves(one), strict=True)
        self.varying = tuple(leaf.ndim > np.ndim(single) for leaf, single in pairs)

    def __getitem__(self, rows: Any) -> Any:
        pairs = zip(self.leaves, self.varying, strict=True)
        return self.structure.unflatten([x[rows] if varies else x for x, varies in pairs])

    def as_rows(self, count: int) -> np.ndarray:
        """All of each row's numbers side by side."""
        pairs = zip(self.leaves, self.varying, strict=True)
        return np.hstack(
            [x.reshape(count, -1) if v else np.tile(x.ravel(), (count, 1)) for x, v in pairs]
        )


def _natively(compiled: Compiled, rows: list[list]) -> list[list]:
    """In the pool's threads, so that the caller hears Ctrl-C and can stop them."""
    stop = ctypes.c_bool(False)
    try:
        return on_cores(lambda row: compiled(*row, stop=stop), rows, fewest=1)
    finally:
        stop.value = True


@lru_cache(maxsize=64)
def _batched(compiled: Compiled, axes: tuple, inputs: tuple) -> Callable:
    lowered = jax.jit(jax.vmap(compiled, axes)).lower(*inputs)
    with keeping_programs():
        return lowered.compile()


def _in_batches(compiled: Compiled, columns: list, axes: tuple, size: int) -> list[np.ndarray]:
    """Dealt to the devices in turn. Rows share nothing, so no device need wait for another."""
    count, batches = len(columns[axes.index(0)]), []
    with _on_the_devices:
        for start, device in zip(range(0, count, size), cycle(jax.local_devices())):
            # The last row fills the last batch up, so that one program serves them all.
            places = np.minimum(start + np.arange(size), count - 1)
            leaves = [
                x if axis is None else x[places] for x, axis in zip(columns, axes, strict=True)
            ]
            leaves = jax.device_put(leaves, device)
            inputs = tuple(
                jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves
            )
            batches.append(_batched(compiled, axes, inputs)(*leaves))
        return [np.concatenate(parts)[:count] for parts in zip(*batches, strict=True)]


def _stacked_in_batches(compiled: Compiled, rows: list[list], size: int) -> list[list]:
    columns, axes = [], []
    for first, *others in zip(*rows, strict=True):
        is_shared = np.size(first) >= _LARGE and all(x is first for x in others)
        columns.append(np.asarray(first if is_shared else [first, *others], float))
        axes.append(None if is_shared else 0)
    results = _in_batches(compiled, columns, tuple(axes), size)
    return [[result[n] for result in results] for n in range(len(rows))]


def _computed(compiled: Compiled, rows: list[list], batch_size: int | None) -> list[list]:
    if any(map(has_tracers, rows)):
        return [compiled(*row) for row in rows]
    if batch_size and len(rows) > _LEAST_SHARE * batch_size:
        return _stacked_in_batches(compiled, rows, batch_size)
    return _natively(compiled, rows)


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


def over(kernel: Kernel, rows: Stacked, batch_size: int) -> Any:
    """The kernel's results, stacked. Python does no work for each row, as it does in `each`."""
    compiled, _ = kernel.flattened(rows[0])
    axes = tuple(0 if varies else None for varies in rows.varying)
    computed = _in_batches(compiled, rows.leaves, axes, batch_size)
    return compiled.layout.rebuilt(computed, rows.leaves)
