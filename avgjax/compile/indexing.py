"""Primitives that only move elements: by NumPy when the places are known, else through memory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from avgjax.compile.arithmetic import apply
from avgjax.compile.graph import Cells, Graph, Operand, Unsupported

_LONGEST_PACKED = 64
_MODES = ("CLIP", "FILL_OR_DROP", "PROMISE_IN_BOUNDS")


def _broadcast(x: Cells, *, shape: tuple, broadcast_dimensions: tuple) -> Cells:
    kept = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([kept.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: Cells, *, start_indices: tuple, limit_indices: tuple, strides: Any = None) -> Cells:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: Cells, fill: Cells, *, padding_config: tuple) -> Cells:
    for axis, (low, high, between) in enumerate(padding_config):
        x = np.moveaxis(x, axis, 0)
        places = low + np.arange(len(x)) * (between + 1)
        length = low + high + len(x) + between * max(len(x) - 1, 0)
        padded, inside = np.full((length, *x.shape[1:]), fill), (places >= 0) & (places < length)
        padded[places[inside]] = x[inside]
        x = np.moveaxis(padded, 0, axis)
    return x


def _reshape(x: Cells, *, new_sizes: tuple, dimensions: Any = None) -> Cells:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "reshape": _reshape,
    "squeeze": lambda x, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, tuple(dimensions)),
    "tile": lambda x, reps: np.tile(x, reps),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "copy": lambda x: x,
    "stop_gradient": lambda x: x,
}


def concatenate(graph: Graph, *parts: Cells, dimension: int) -> Cells:
    """Short vectors are joined in fact, so that what follows is done once and not for each."""
    cells = np.concatenate(parts, dimension)
    pieces = graph.pieces(cells)
    computed = all(node.op != "constant" for _, (node, _) in pieces)
    if computed and 1 < len(pieces) <= len(parts) < cells.size <= _LONGEST_PACKED:
        return graph.joined(cells)
    return cells


def _offsets(
    graph: Graph, shape: tuple, sizes: Sequence[int], starts: dict[int, Cells]
) -> tuple[Cells, Cells]:
    """Where each slice starts in the flat array once it is moved inside; and whether it was."""
    offset, inside = graph.constant(0, np.int64), graph.constant(True)
    for axis, start in starts.items():
        if graph.dtype(start) == np.uint64:  # it may not fit a signed offset
            start = apply(graph, "min", start, graph.constant(shape[axis], np.uint64))
        start = apply(graph, "convert", start, dtype=np.int64)
        room, stride = shape[axis] - sizes[axis], np.prod(shape[axis + 1 :], dtype=np.int64)
        clamped = apply(graph, "max", start, graph.constant(0, np.int64))
        clamped = apply(graph, "min", clamped, graph.constant(room, np.int64))
        inside = apply(graph, "and", inside, apply(graph, "eq", clamped, start))
        if room:
            step = apply(graph, "mul", clamped, graph.constant(stride))
            offset = apply(graph, "add", offset, step)
    return offset, inside


def _corner(shape: tuple, sizes: Sequence[int]) -> np.ndarray:
    """The flat places of a slice at the origin."""
    return np.asarray(np.ravel_multi_index(tuple(np.indices(sizes)), shape) if shape else 0)


def _read(graph: Graph, x: Cells, offset: Cells, within: np.ndarray) -> Cells:
    """`x.flat[offset + within]`."""
    if (known := graph.value(offset)) is not None:
        return x.ravel()[known + within]
    table = Operand(graph.packed(x), np.zeros(0, int))
    shape = np.broadcast_shapes(offset.shape, within.shape)
    if offset.size == 1:
        operands = [table, graph.operand(offset)]
        window = graph.pure("window", table.node.dtype, int(within.max()) + 1, operands)
        return window.cells[within].reshape(shape)
    places = apply(graph, "add", offset, graph.constant(within, np.int64))
    result = np.zeros(shape, np.int64)
    for at, which, (index,) in graph.split(places):
        found = graph.pure("look_up", table.node.dtype, len(index.places), [index, table])
        result.flat[at] = found.cells[which]
    return result


def _write(graph: Graph, x: Cells, new: Cells, offset: Cells, within: np.ndarray) -> Cells:
    if (known := graph.value(offset)) is not None:
        x = x.copy()
        x.flat[(known + within).ravel()] = new.ravel()
        return x
    if offset.size > 1 or not np.array_equal(within.ravel(), np.arange(within.size)):
        raise Unsupported("a scatter or update at computed places that are not one block")
    operands = [graph.operand(graph.packed(part).cells) for part in (x, new, offset)]
    return graph.pure("update", graph.dtype(x), x.size, operands).cells.reshape(x.shape)


def dynamic_slice(graph: Graph, x: Cells, *starts: Cells, slice_sizes: tuple) -> Cells:
    offset = _offsets(graph, x.shape, slice_sizes, dict(enumerate(starts)))[0]
    return _read(graph, x, offset, _corner(x.shape, slice_sizes))


def dynamic_update_slice(graph: Graph, x: Cells, new: Cells, *starts: Cells) -> Cells:
    offset = _offsets(graph, x.shape, new.shape, dict(enumerate(starts)))[0]
    return _write(graph, x, new, offset, _corner(x.shape, new.shape))


def _slices(graph: Graph, x: Cells, index: Cells, sizes: Sequence[int], numbers: tuple) -> tuple:
    """A gather's or scatter's offsets, whether each is inside, and the places within a slice.

    All three broadcast to the shape of what is gathered.
    """
    window_axes, dropped, indexed, batch_axes, index_batch_axes = numbers
    starts = {axis: np.asarray(index[..., n]) for n, axis in enumerate(indexed)}
    for axis, along in zip(batch_axes, index_batch_axes, strict=True):
        starts[axis] = graph.constant(np.indices(index.shape[:-1])[along])
    offset, inside = (
        np.expand_dims(np.broadcast_to(part, index.shape[:-1]), window_axes)
        for part in _offsets(graph, x.shape, sizes, starts)
    )
    within = _corner(x.shape, sizes).squeeze((*dropped, *batch_axes))
    others = [axis for axis in range(offset.ndim) if axis not in window_axes]
    return offset, inside, np.expand_dims(within, others)


def gather(
    graph: Graph,
    x: Cells,
    index: Cells,
    *,
    dimension_numbers: tuple,
    slice_sizes: tuple,
    mode: Any,
    fill_value: Any = None,
) -> Cells:
    if mode.name not in _MODES:
        raise Unsupported(f"gather in the mode {mode.name}")
    offset, inside, within = _slices(graph, x, index, slice_sizes, tuple(dimension_numbers))
    found = np.asarray(_read(graph, x, offset, within))
    if mode.name != "FILL_OR_DROP":
        return found
    return apply(graph, "select", inside, graph.constant(fill_value, graph.dtype(x)), found)


def scatter(
    op: str | None,
    graph: Graph,
    x: Cells,
    index: Cells,
    new: Cells,
    *,
    dimension_numbers: tuple,
    mode: Any,
) -> Cells:
    if mode.name not in _MODES:
        raise Unsupported(f"scatter in the mode {mode.name}")
    if not new.size:
        return x
    numbers = tuple(dimension_numbers)
    lengths = iter(new.shape[axis] for axis in numbers[0])
    sizes = [1 if axis in (*numbers[1], *numbers[3]) else next(lengths) for axis in range(x.ndim)]
    offset, inside, within = _slices(graph, x, index, sizes, numbers)
    known = graph.value(offset)
    if known is not None and len(np.unique(known + within)) < new.size:
        raise Unsupported("a scatter that writes one place twice")
    old = np.asarray(_read(graph, x, offset, within))
    new = apply(graph, op, old, new) if op else new
    if mode.name != "CLIP":
        new = apply(graph, "select", inside, old, new)
    return _write(graph, x, new, offset, within)
