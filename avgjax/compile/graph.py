"""A program as flat vectors of static size.

An array is a NumPy array of *cells*, each of which names one element of one node. So reshapes,
slices, stacks and broadcasts are done here by NumPy, and cost nothing when the program runs.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

LANES = 8  # elements in one turn of a loop
IN_REGISTERS = 24  # a longer node lives in memory, and is computed in a loop
_SHIFT = 32
_MOST_PIECES = 64

Cells = np.ndarray


class Unsupported(Exception):
    """The function uses something that only XLA can compile."""


@dataclass(eq=False)
class Region:
    """The whole program, a loop's test or body, or a branch."""

    parent: "Region | None" = None
    repeats: bool = False  # so what does not depend on it is computed before it
    owner: "Node | None" = None
    stores: list["Write"] = field(default_factory=list)  # done as it ends
    depth: int = 0


class Operand(NamedTuple):
    node: "Node"
    places: np.ndarray  # which of its elements


class Part(NamedTuple):
    """Of an elementwise operation."""

    places: np.ndarray  # in the flat result
    which: np.ndarray  # of its own elements goes to each of those
    operands: list[Operand]


class Write(NamedTuple):
    buffer: "Node"
    cells: Cells
    offset: Cells | None = None


@dataclass(eq=False)
class Node:
    number: int
    op: str
    dtype: np.dtype
    size: int
    region: Region
    operands: Sequence[Operand] = ()
    data: Any = None

    @property
    def cells(self) -> Cells:
        return np.arange(self.number << _SHIFT, (self.number << _SHIFT) + self.size)

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"


@cache
def _layout(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The order in which to compute elements, and a label that keeps short axes apart.

    An axis as long as a vector goes innermost. The x, y and z of many points become three nodes,
    which then share a loop with everything else about those points.
    """
    order = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    label = np.zeros(shape, int)
    if order.size >= 12 * LANES:
        for place, length in zip(np.indices(shape, sparse=True), shape, strict=True):
            label = label * length + place if length <= 3 else label
    if LANES in shape:
        order = np.moveaxis(order, shape.index(LANES), -1)
    return order.ravel(), label.ravel()[order.ravel()]


def _first_seen(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, in that order, and each row's place among those."""
    count = len(columns[0])
    if any((column[1:] > column[:-1]).all() for column in columns):
        return np.arange(count), np.arange(count)
    key = np.zeros(count, np.int64)
    for column in columns:
        column = column - column.min()
        if column.max() >= 1 << 15:
            column = np.unique(column, return_inverse=True)[1]
        key = key * (column.max() + 1) + column
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def _is_uniform(flat: np.ndarray) -> bool:
    """By the bits, since NaN does not equal itself. Such a constant is kept as one element."""
    return flat.tobytes() == flat[:1].tobytes() * flat.size


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.root = self.region = Region()
        self._known: dict[tuple, Node] = {}
        self._patterns: dict[tuple, list] = {}

    def add(
        self, op: str, dtype: Any, size: int, operands: Sequence[Operand] = (), data: Any = None
    ) -> Node:
        """A node of the current region, which is never merged with another."""
        node = Node(len(self.nodes), op, np.dtype(dtype), size, self.region, operands, data)
        self.nodes.append(node)
        return node

    def pure(
        self, op: str, dtype: Any, size: int, operands: Sequence[Operand], data: Any = None
    ) -> Node:
        """A node with no effects: it is computed once, and outside any loop that it can leave."""
        region = self.region
        depth = max(operand.node.region.depth for operand in operands)
        while region.depth > depth and region.repeats and region.parent:
            region = region.parent
        key = (op, np.dtype(dtype), region, *((o.node, o.places.tobytes()) for o in operands))
        key += (data.tobytes() if isinstance(data, np.ndarray) else data,)
        if key not in self._known:
            self._known[key] = self.add(op, dtype, size, operands, data)
            self._known[key].region = region
        return self._known[key]

    @contextmanager
    def inside(self, owner: Node, repeats: bool) -> Iterator[Region]:
        """A loop's body is as deep as its test, so that no work moves from one to the other."""
        outer = self.region
        self.region = Region(outer, repeats, owner, depth=outer.depth + (outer.owner is not owner))
        yield self.region
        self.region = outer

    def constant(self, value: Any, dtype: Any = None) -> Cells:
        value = np.asarray(value, dtype)
        if value.dtype.kind not in "fiub" or value.dtype == np.float16:
            raise Unsupported(f"numbers of type {value.dtype}")
        flat = value.ravel()
        flat = flat[:1] if _is_uniform(flat) else flat
        key = (flat.dtype, flat.tobytes())
        if key not in self._known:
            self._known[key] = self.add("constant", flat.dtype, flat.size, data=flat)
            self._known[key].region = self.root
        cells = self._known[key].cells
        return np.full(value.shape, cells[0]) if cells.size == 1 else cells.reshape(value.shape)

    def pieces(self, cells: Cells) -> list[tuple[np.ndarray, Operand]]:
        """For each node that these cells name: where in them, and which of its elements."""
        flat = np.ravel(cells)
        numbers, index = flat >> _SHIFT, flat & ((1 << _SHIFT) - 1)
        if flat.size == 1 or (flat.size and (numbers == numbers[0]).all()):
            return [(np.arange(flat.size), Operand(self.nodes[numbers[0]], index))]
        places = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
        return [(at, Operand(self.nodes[numbers[at[0]]], index[at])) for at in places]

    def dtype(self, cells: Cells) -> np.dtype:
        return self.nodes[cells.item(0) >> _SHIFT].dtype

    def value(self, cells: Cells) -> np.ndarray | None:
        """The numbers, if they are all constants."""
        pieces = self.pieces(cells)
        if not pieces or any(node.op != "constant" for _, (node, _) in pieces):
            return None
        values = np.empty(np.size(cells), pieces[0][1].node.dtype)
        for at, (node, index) in pieces:
            values[at] = node.data[index]
        return values.reshape(np.shape(cells))

    def packed(self, cells: Cells) -> Node:
        """A node that holds just these cells, in their order."""
        operands = [operand for _, operand in self.pieces(cells)]
        node, flat = operands[0].node, np.ravel(cells)
        if node.size == flat.size and np.array_equal(node.cells, flat):
            return node
        if (values := self.value(cells)) is not None and not _is_uniform(values.ravel()):
            return self.nodes[self.constant(values).flat[0] >> _SHIFT]
        return self.pure("pack", node.dtype, flat.size, operands, flat)

    def joined(self, cells: Cells) -> Cells:
        """The same array, from one node that is laid out as an operation on it would be."""
        order = _layout(cells.shape)[0]
        return self.packed(cells.ravel()[order]).cells[np.argsort(order)].reshape(cells.shape)

    def operand(self, cells: Cells) -> Operand:
        """The cells as elements of one node."""
        pieces = self.pieces(cells)
        if len(pieces) == 1:
            return pieces[0][1]
        first, inverse = _first_seen([np.ravel(cells)])
        return Operand(self.packed(np.ravel(cells)[first]), inverse)

    def split(self, *arrays: Cells) -> list[Part]:
        """Cut an elementwise operation into parts that each read one node for each argument.

        The arrays broadcast as in NumPy, and an element that is repeated is computed once. Most
        operations read one node for each argument in a few usual patterns, which are remembered.
        """
        nodes = [self.nodes[array.item(0) >> _SHIFT] for array in arrays]
        key = tuple(
            (array.shape, (array - (node.number << _SHIFT)).tobytes(), node.size, node.is_constant)
            for array, node in zip(arrays, nodes, strict=True)
        )
        if (pattern := self._patterns.get(key)) is not None:
            parts = [(at, which, list(map(Operand, nodes, read))) for at, which, read in pattern]
        else:
            parts = list(self._parts(np.broadcast_arrays(*arrays)))
            if all(len(self.pieces(array)) == 1 for array in arrays):
                self._patterns[key] = [(*part[:2], [o.places for o in part[2]]) for part in parts]
        return [Part(at, which, list(map(self._narrowed, read))) for at, which, read in parts]

    def _parts(self, arrays: Sequence[Cells]) -> Iterator[Part]:
        order, label = _layout(arrays[0].shape)
        columns = [array.ravel()[order] for array in arrays]
        sources = [c for c in (label, *(c >> _SHIFT for c in columns)) if c.min() != c.max()]
        part = _first_seen(sources)[1] if sources else label
        parts = [np.flatnonzero(part == n) for n in range(part.max() + 1)]
        for at in [np.arange(len(order))] if self._better_whole(parts, columns) else parts:
            operands = [self.operand(column[at]) for column in columns]
            first = inverse = np.zeros(1, int)
            if len(at) > 1:
                first, inverse = _first_seen([operand.places for operand in operands])
            # Following an operand's own order lets both share a loop.
            for node, index in sorted(operands, key=lambda o: o.node.size != len(first)):
                if len(first) > 1 and node.op != "constant":
                    if (np.diff(index[first]) > 0).all():
                        break
                    distinct, rank = np.unique(index[first], return_inverse=True)
                    if len(distinct) == len(first):
                        first, inverse = first[np.argsort(rank)], rank[inverse]
                        break
            yield Part(order[at], inverse, [Operand(o.node, o.places[first]) for o in operands])

    def _better_whole(self, parts: list[np.ndarray], columns: list[Cells]) -> bool:
        """Scraps of a short vector are, unless some are constants that may fold away."""
        if not 1 < len(parts) <= _MOST_PIECES:
            return True
        if not 3 < len(columns[0]) <= IN_REGISTERS or all(len(at) % LANES == 0 for at in parts):
            return False
        kinds = [{node.op == "constant" for _, (node, _) in self.pieces(c)} for c in columns]
        return all(len(kind) == 1 for kind in kinds)

    def _narrowed(self, operand: Operand) -> Operand:
        """Of a constant, just the elements that are read."""
        node, index = operand
        if node.is_constant and node.size > 1:
            return self.operand(self.constant(node.data[index]))
        return operand

    def rows_by_source(self, cells: Cells) -> list[np.ndarray]:
        """The rows of a matrix, grouped by the nodes that they name."""
        numbers = cells >> _SHIFT
        if (numbers == numbers[0]).all():
            return [np.arange(len(cells))]
        kinds = np.unique(numbers, axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]


def cells_of(operand: Operand) -> Cells:
    return (operand.node.number << _SHIFT) + operand.places


def is_whole(operand: Operand) -> bool:
    """Whether it is all of its node, in order."""
    return np.array_equal(operand.places, np.arange(operand.node.size))
