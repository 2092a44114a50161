"""Where each node is kept, and the instructions that fetch and store its elements."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from avgjax.compile.graph import LANES, Cells, Graph, Node, Operand, cells_of
from avgjax.compile.instructions import Code, Vector, elements, literal, scalar_type

# A vector may be read past a node's end by this many elements.
SLACK = 2 * LANES
_LONGEST_UNROLLED = 512
_FIRST = np.zeros(1, int)


def _stored(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype


class Memory(Code):
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.graph, self.workspace = graph, 0
        self.registers: dict[Node, Vector] = {}
        self.addresses: dict[Node, str] = {}
        self.entry: list[str] = []
        self._tables: dict[tuple, str] = {}

    def reserve(self, size: int) -> str:
        name = "%" + self.fresh()
        self.entry.append(f"{name} = getelementptr i8, ptr %work, i64 {self.workspace}")
        self.workspace += -(-size // 64) * 64
        return name

    def allocate(self, node: Node) -> str:
        if node not in self.addresses:
            self.addresses[node] = self.reserve((node.size + SLACK) * node.dtype.itemsize)
        return self.addresses[node]

    def table(self, values: np.ndarray) -> str:
        values = np.pad(values.astype(_stored(values.dtype)), (0, SLACK))
        key = (values.dtype, values.tobytes())
        if key not in self._tables:
            name = self._tables[key] = "@" + self.fresh()
            kind = f"[{len(values)} x {scalar_type(values.dtype)}]"
            self.declarations[
                f"{name} = private constant {kind} [{elements(values)}], align 64"
            ] = None
        return self._tables[key]

    def address(self, node: Node) -> str:
        """Of a copy, for a node that is in registers."""
        if node.op == "constant":
            return self.table(node.data)
        if node in self.addresses:
            return self.addresses[node]
        if copy := self.recall(node):
            return copy
        copy = self.reserve((node.size + SLACK) * node.dtype.itemsize)
        self.store(self.registers[node], copy)
        return self.remember(node, copy)

    def at(self, address: str, dtype: np.dtype, offset: object) -> str:
        kind = scalar_type(_stored(dtype))
        return self.value(f"getelementptr {kind}, ptr {address}, i64 {offset}")

    def load(self, node: Node, offset: object, pattern: np.ndarray = _FIRST) -> Vector:
        """The elements at `offset + pattern`."""
        address = self.at(self.address(node), node.dtype, offset)
        stored = Vector("", int(pattern.max()) + 1, _stored(node.dtype))
        name = self.value(f"load {stored.type}, ptr {address}, align {node.dtype.itemsize}", node)
        return self.apply("convert", node.dtype, self.shuffle(stored._replace(name=name), pattern))

    def store(self, x: Vector, address: str) -> None:
        x = self.apply("convert", _stored(x.dtype), x)
        self.lines.append(f"store {x}, ptr {address}, align {x.dtype.itemsize}")

    def index(self, values: np.ndarray, at: str) -> str:
        """`values[at]`, of whole numbers."""
        step = int(values[-1] - values[0]) // max(len(values) - 1, 1)
        if np.array_equal(values, values[0] + step * np.arange(len(values))):
            return self.value(f"add i64 {self.value(f'mul i64 {at}, {step}')}, {values[0]}")
        address = self.at(self.table(values), values.dtype, at)
        return self.value(f"load i64, ptr {address}")

    def one_by_one(self, node: Node, offsets: list) -> Vector:
        scalars = [self.element(self.load(node, offset), 0) for offset in offsets]
        return self.assemble(scalars, node.dtype)

    def fetch(self, operand: Operand) -> Vector:
        node, index = operand
        if node.op == "constant":
            return literal(node.data[index])
        if node in self.registers:
            return self.shuffle(self.registers[node], index)
        low, span = int(index.min()), int(np.ptp(index)) + 1
        if span > max(SLACK, len(index)):
            return self.one_by_one(node, index.tolist())
        return self.load(node, low, index - low)

    def fetch_cells(self, cells: Cells) -> Vector:
        pieces, scalars = self.graph.pieces(cells), [""] * np.size(cells)
        if len(pieces) == 1:
            return self.fetch(pieces[0][1])
        for places, operand in pieces:
            x = self.fetch(operand)
            for n, place in enumerate(places):
                scalars[place] = self.element(x, n)
        return self.assemble(scalars, pieces[0][1].node.dtype)

    def scalar(self, cells: Cells) -> str:
        return self.element(self.fetch_cells(cells), 0)

    @contextmanager
    def repeat(self, count: int) -> Iterator[str]:
        """A counted loop; yields its counter."""
        top, before, end = self.fresh(), self.block, self.fresh()
        self.lines.append(f"br label %{top}")
        self.label(top)
        self.lines.append(f"%{top}.at = phi i64 [0, %{before}], [%{top}.next, %{top}]")
        with self.scope():
            yield f"%{top}.at"
            self.lines.append(f"%{top}.next = add i64 %{top}.at, 1")
            more = self.value(f"icmp ult i64 %{top}.next, {count}")
        self.lines.append(f"br i1 {more}, label %{top}, label %{end}")
        self.label(end)

    def _copy_run(self, source: Operand, address: str) -> None:
        node, size = source.node, len(source.places) * source.node.dtype.itemsize
        origin = self.at(self.address(node), node.dtype, source.places[0])
        self.declarations["declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"] = None
        self.lines.append(
            f"call void @llvm.memcpy.p0.p0.i64(ptr {address}, ptr {origin}, i64 {size}, i1 false)"
        )

    def write(self, cells: Cells, address: str) -> None:
        """Put the cells side by side in memory."""
        cells = np.ravel(cells)
        if not cells.size:
            return
        dtype, left = self.graph.dtype(cells), np.ones(cells.size, bool)
        breaks = np.flatnonzero(np.diff(cells, prepend=-2, append=-2) != 1)
        for n in np.flatnonzero(np.diff(breaks) > 4 * LANES):
            run = slice(breaks[n], breaks[n + 1])
            self._copy_run(self.graph.operand(cells[run]), self.at(address, dtype, run.start))
            left[run] = False
        places = np.flatnonzero(left)
        if len(places) > _LONGEST_UNROLLED:
            for some, (node, index) in self.graph.pieces(cells[places]):
                self.address(node)
                with self.repeat(len(some)) as at:
                    x = self.load(node, self.index(index, at))
                    self.store(x, self.at(address, dtype, self.index(places[some], at)))
            return
        for run in np.split(places, np.flatnonzero(np.diff(places) != 1) + 1):
            for start in range(0, len(run), LANES):
                some = run[start : start + LANES]
                self.store(self.fetch_cells(cells[some]), self.at(address, dtype, some[0]))

    def write_operand(self, operand: Operand, address: str) -> None:
        self.write(cells_of(operand), address)
