"""Write a scheduled graph as one LLVM function: `void f(ptr in, ptr out, ptr work, ptr stop)`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from avgjax.compile.graph import IN_REGISTERS, LANES, Graph, Node, Operand, Region, Write
from avgjax.compile.instructions import Vector, literal, scalar_type
from avgjax.compile.memory import SLACK, Memory
from avgjax.compile.schedule import Ordering

_MOST_TURNS_LAID_OUT = 24


def _neutral(op: str, dtype: np.dtype) -> np.ndarray:
    if op in ("max", "min") and dtype.kind != "b":
        low, high = (
            (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return np.full(LANES, low if op == "max" else high, dtype)
    return ~np.zeros(LANES, dtype) if op in ("and", "min") else np.full(LANES, op == "mul", dtype)


class Emitter(Memory):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.schedule, self.callees = Ordering(graph), {}
        for node in graph.nodes:
            if node.op in ("input", "output"):
                self.addresses[node] = "%in" if node.op == "input" else "%out"
        self._region(graph.root)

    def text(self, name: str) -> str:
        arguments = "ptr noalias %in, ptr noalias %out, ptr noalias %work, ptr %stop"
        head = f"define void @{name}({arguments}) nounwind"
        body = [head + " {", "entry:", *self.entry, *self.lines, "ret void", "}"]
        return "\n".join([*self.declarations, *body])

    def _region(self, region: Region) -> None:
        for step in self.schedule.steps(region):
            if isinstance(step, list):
                self._shared_loop(step)
            else:
                getattr(self, f"_emit_{step.op}", self._elementwise)(step)
        self._stores(region.stores)

    def _is_live_buffer(self, node: Node, written: set[Node]) -> bool:
        if node.op == "window":
            return self._is_live_buffer(node.operands[0].node, written)
        return node.op == "view" and node.data[0] in written

    def _stores(self, stores: list[Write]) -> None:
        """As if all at once: a loop's new values may read the old ones that they replace."""
        written, moves = {store.buffer for store in stores}, []
        for buffer, cells, offset in stores:
            address = self.allocate(buffer)
            if offset is not None:
                address = self.at(address, buffer.dtype, self.scalar(offset))
            sources = [operand.node for _, operand in self.graph.pieces(cells)]
            if any(self._is_live_buffer(node, written) for node in sources):
                spare = self.graph.add("buffer", buffer.dtype, cells.size)
                self.write(cells, self.allocate(spare))
                cells = spare.cells
            moves.append((cells, address))
        for cells, address in moves:
            self.write(cells, address)

    def _compute(self, node: Node, fetch: Callable[[Operand], Vector]) -> Vector:
        if node.op != "look_up":
            return self.apply(node.op, node.dtype, *map(fetch, node.operands))
        places, table = fetch(node.operands[0]), node.operands[1].node
        # A loop's spare lanes hold anything.
        places = places._replace(dtype=np.dtype(np.uint64))
        last = literal(np.full(places.size, table.size - 1, np.uint64))
        places = self.apply("min", places.dtype, places, last)
        return self.one_by_one(table, [self.element(places, n) for n in range(places.size)])

    def _elementwise(self, node: Node) -> None:
        self.registers[node] = self._compute(node, self.fetch)

    def _reader(self, operand: Operand) -> Callable[[str], Vector]:
        """How each turn of a loop fetches its share. What does not change is fetched now."""
        node, index = operand
        turns = np.pad(index, (0, -len(index) % LANES), "edge").reshape(-1, LANES)
        first = turns[:, 0]
        pattern = turns[0] - first[0]
        regular = np.array_equal((first[:, None] + pattern).ravel()[: len(index)], index)
        if regular and not np.ptp(first):
            fixed = self.fetch(Operand(node, turns[0]))
            return lambda _: fixed
        regular = regular and pattern.min() == 0 and pattern.max() < SLACK
        if not regular and len(turns) <= _MOST_TURNS_LAID_OUT:
            copy = self.graph.add("buffer", node.dtype, len(index))
            self.write_operand(operand, self.allocate(copy))
            return self._reader(Operand(copy, np.arange(copy.size)))
        self.address(node)
        if regular:
            return lambda at: self.load(node, self.index(first, at), pattern)
        return lambda at: self.one_by_one(node, [self.index(lane, at) for lane in turns.T])

    def _shared_loop(self, nodes: list[Node]) -> None:
        group, readers, values = set(nodes), {}, {}
        for node in nodes:
            for operand in node.operands:
                if not len(operand.places):
                    self.address(operand.node)
                elif operand.node not in group:
                    readers[id(operand)] = self._reader(operand)
        length, before = len(nodes[0].operands[0].places), self.block
        sums = {node: "%" + self.fresh() for node in nodes if node.op == "accumulate"}
        with self.repeat(-(-length // LANES)) as at:
            top = len(self.lines)

            def fetch(operand: Operand) -> Vector:
                return values[operand.node] if operand.node in group else readers[id(operand)](at)

            for node in nodes:
                if node in sums:
                    so_far = Vector(sums[node], LANES, node.dtype)
                    total = self.apply(node.data, node.dtype, so_far, fetch(node.operands[0]))
                    start = literal(_neutral(node.data, node.dtype)).name
                    sources = f"[{start}, %{before}], [{total.name}, %{self.block}]"
                    self.lines.insert(top, f"{so_far.name} = phi {so_far.type} {sources}")
                    self.registers[node] = total
                    continue
                values[node] = self._compute(node, fetch)
                if not self.schedule.readers[node] <= group:
                    offset = self.value(f"mul i64 {at}, {LANES}")
                    self.store(values[node], self.at(self.allocate(node), node.dtype, offset))

    def _emit_constant(self, node: Node) -> None:
        """It is written where it is used."""

    _emit_input = _emit_constant

    def _emit_view(self, node: Node) -> None:
        self.addresses[node] = self.allocate(node.data[0])

    def _emit_pack(self, node: Node) -> None:
        if node.size <= IN_REGISTERS:
            self.registers[node] = self.fetch_cells(node.data)
        else:
            self.write(node.data, self.allocate(node))

    def _offset(self, node: Node, address: str) -> str:
        return self.at(address, node.dtype, self.element(self.fetch(node.operands[-1]), 0))

    def _emit_window(self, node: Node) -> None:
        self.addresses[node] = self._offset(node, self.address(node.operands[0].node))

    def _emit_update(self, node: Node) -> None:
        self.write_operand(node.operands[0], self.allocate(node))
        self.write_operand(node.operands[1], self._offset(node, self.allocate(node)))

    def _emit_call(self, node: Node) -> None:
        callee: Any = node.data
        if callee not in self.callees:
            self.callees[callee] = self.reserve(callee.workspace)
            self.declarations[f"declare void @{callee.name}(ptr, ptr, ptr, ptr)"] = None
        inputs, outputs = self.address(node.operands[0].node), self.allocate(node)
        args = inputs, outputs, self.callees[callee], "%stop"
        self.lines.append(f"call void @{callee.name}({', '.join('ptr ' + arg for arg in args)})")

    def _emit_loop(self, node: Node) -> None:
        loop, (test, body, end) = node.data, (self.fresh() for _ in range(3))
        self._stores(loop.first)
        self.lines.append(f"br label %{test}")
        self.label(test)
        with self.scope():
            self._region(loop.test)
            self.lines.append(f"%{test}.stop = load volatile i8, ptr %stop")
            may_go = self.value(f"icmp eq i8 %{test}.stop, 0")
            going = self.value(f"and i1 {self.scalar(loop.going)}, {may_go}")
            self.lines.append(f"br i1 {going}, label %{body}, label %{end}")
            self.label(body)
            self._region(loop.body)
        self.lines.append(f"br label %{test}")
        self.label(end)

    def _emit_branches(self, node: Node) -> None:
        which, regions = node.data
        labels, end = [self.fresh() for _ in regions], self.fresh()
        kind = scalar_type(self.graph.dtype(which))
        cases = " ".join(f"{kind} {n}, label %{label}" for n, label in enumerate(labels[:-1]))
        self.lines.append(f"switch {kind} {self.scalar(which)}, label %{labels[-1]} [{cases}]")
        for label, region in zip(labels, regions, strict=True):
            self.label(label)
            with self.scope():
                self._region(region)
            self.lines.append(f"br label %{end}")
        self.label(end)
