"""Elementwise operations, reductions, products and sorts, on cells."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from avgjax.compile.graph import IN_REGISTERS, LANES, Cells, Graph, Operand, cells_of

_MOST_TERMS = 128
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_FOLDED = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "lt": np.less,
    "gt": np.greater, "le": np.less_equal, "ge": np.greater_equal, "eq": np.equal,
    "ne": np.not_equal, "max": np.maximum, "min": np.minimum, "and": np.bitwise_and,
}  # fmt: skip


def _is(operand: Operand, value: float) -> bool:
    node = operand.node
    return node.op == "constant" and node.size == 1 and node.data[0] == value


def _simplified(graph: Graph, op: str, dtype: np.dtype, operands: list[Operand]) -> Cells | None:
    first, last = operands[0], operands[-1]
    if all(node.op == "constant" for node, _ in operands):
        values = [node.data[index] for node, index in operands]
        with np.errstate(all="ignore"):
            if op in _FOLDED:
                return graph.constant(_FOLDED[op](*values), dtype)
            if op == "div" and dtype.kind == "f":
                return graph.constant(values[0] / values[1])
            if op == "convert" and (dtype.kind == "f" or first.node.dtype.kind != "f"):
                return graph.constant(values[0].astype(dtype))
    if op == "select" and first.node.op == "constant":
        return np.where(first.node.data[first.places], cells_of(last), cells_of(operands[1]))
    neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1}.get(op)
    if neutral is not None and _is(last, neutral):
        return cells_of(first)
    if neutral is not None and op in ("add", "mul") and _is(first, neutral):
        return cells_of(last)
    if op == "pow" and (_is(last, 0.5) or _is(last, -0.5)):
        base, infinity = cells_of(first), graph.constant(np.inf, dtype)
        is_lowest = apply(graph, "eq", base, graph.constant(-np.inf, dtype))  # pow differs there
        root = apply(graph, "select", is_lowest, apply(graph, "sqrt", base), infinity)
        return root if _is(last, 0.5) else apply(graph, "div", graph.constant(1, dtype), root)
    # Derivatives divide by the same few numbers again and again, and a division is slow.
    if op == "div" and dtype.kind == "f" and not _is(first, 1):
        inverse = apply(graph, "div", graph.constant(1, dtype), cells_of(last))
        return apply(graph, "mul", cells_of(first), inverse)
    return None


def apply(graph: Graph, op: str, *arrays: Cells, dtype: Any = None) -> Cells:
    """`op` of each element, with NumPy's broadcasting. "select" takes a test, then no and yes."""
    result = np.zeros(np.broadcast(*arrays).shape, np.int64)
    if result.size:
        dtype = np.dtype(dtype or (bool if op in COMPARISONS else graph.dtype(arrays[-1])))
        for places, which, operands in graph.split(*arrays):
            cells = _simplified(graph, op, dtype, operands)
            if cells is None:
                cells = graph.pure(op, dtype, len(operands[0].places), operands).cells
            result.flat[places] = cells[which]
    return result


def _accumulated(graph: Graph, op: str, cells: Cells) -> Cells | None:
    """Partial results in the lanes of one vector, gathered in the loop that makes the terms."""
    node, index = graph.operand(cells)
    whole = np.array_equal(np.sort(index), np.arange(node.size))
    if node.size <= IN_REGISTERS or node.size % LANES or not whole:
        return None
    lanes = [np.unique(column % LANES) for column in index.reshape(cells.shape).T]
    if sum(map(len, lanes)) != LANES or len(set(map(len, lanes))) > 1:
        return None
    terms = Operand(node, np.arange(node.size))
    return graph.pure("accumulate", node.dtype, LANES, [terms], op).cells[np.transpose(lanes)]


def fold(graph: Graph, op: str, cells: Cells) -> Cells:
    """Reduce each column of a matrix."""
    combine = partial(apply, graph, op)
    if len(cells) == 1 or not cells.size:
        return cells[0]
    if len(columns := graph.rows_by_source(cells.T)) > 1:
        result = np.zeros(cells.shape[1], np.int64)
        for some in columns:
            result[some] = fold(graph, op, cells[:, some])
        return result
    if len(rows := graph.rows_by_source(cells)) > 1:
        return reduce(combine, [fold(graph, op, cells[some]) for some in rows])
    if (partial_results := _accumulated(graph, op, cells)) is not None:
        return fold(graph, op, partial_results)
    if cells.shape[1] >= LANES and len(cells) <= 2 * LANES:
        return reduce(combine, cells)
    half = len(cells) // 2
    pairs = combine(cells[:half], cells[half : 2 * half])
    return fold(graph, op, np.concatenate([pairs, cells[2 * half :]]))


def product(graph: Graph, left: Cells, right: Cells) -> Cells:
    """The sum over the first axis of an elementwise product."""
    left, right = np.broadcast_arrays(left, right)
    # Term by term, one loop keeps each sum in a register. All at once, the products fill memory.
    is_wide = left[0].size >= 2 * LANES and len(left) <= _MOST_TERMS
    if is_wide or (len(left) <= 2 * LANES and left[0].size > 3):
        terms = [apply(graph, "mul", a, b) for a, b in zip(left, right, strict=True)]
        return reduce(partial(apply, graph, "add"), terms)
    terms = apply(graph, "mul", left, right)
    return fold(graph, "add", terms.reshape(len(terms), -1)).reshape(terms.shape[1:])


def _merge_exchanges(count: int) -> Iterator[np.ndarray]:
    """Each place's partner in each round of Batcher's sorting network."""
    place, top = np.arange(count), 1 << (count - 1).bit_length() >> 1
    p = top
    while p:
        q, r, distance = top, 0, p
        while distance:
            low = place[(place + distance < count) & (place & p == r)]
            partner = place.copy()
            partner[low], partner[low + distance] = low + distance, low
            yield partner
            distance, q, r = q - p, q >> 1, p
        p >>= 1


def sort(graph: Graph, cells: Cells) -> Cells:
    """Along the last axis, with NaN at the end."""
    place = np.arange(cells.shape[-1])
    cells = graph.packed(cells).cells.reshape(cells.shape)
    for partner in _merge_exchanges(len(place)):
        # Vector by vector, with no merging of the pairs, so that a round is a few instructions.
        low, high, other = (
            graph.operand(cells[..., at])
            for at in (np.minimum(place, partner), np.maximum(place, partner), partner)
        )
        swap = graph.pure("after", bool, cells.size, [low, high])
        choice = [Operand(swap, np.arange(swap.size)), graph.operand(cells), other]
        cells = graph.pure("select", low.node.dtype, cells.size, choice).cells.reshape(cells.shape)
    return cells
