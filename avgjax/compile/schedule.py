"""Which nodes are needed, in what order, and which of them share a loop."""

import heapq
from collections import defaultdict
from collections.abc import Iterator

from avgjax.compile.graph import IN_REGISTERS, Cells, Graph, Node, Region, Write, is_whole

# These are not computed element by element.
IN_MEMORY = {"input", "output", "buffer", "view", "window", "update", "call"}
_NEVER_LOOPED = IN_MEMORY | {"constant", "pack", "loop", "branches"}


def loop_length(node: Node) -> int:
    """The number of elements of the loop that computes it, or 0."""
    if node.op == "accumulate":
        return node.operands[0].node.size
    return node.size if node.op not in _NEVER_LOOPED and node.size > IN_REGISTERS else 0


class Ordering:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.members: dict[Region, set[Node]] = defaultdict(set)
        self.after: dict[Node, set[Node]] = defaultdict(set)  # what it waits for, in its region
        self.readers: dict[Node, set[Node | None]] = defaultdict(set)
        self._waiting: list[Node] = []
        self._need_stores(graph.root.stores, graph.root)
        while self._waiting:
            self._visit(self._waiting.pop())

    def _need(self, node: Node, region: Region, reader: Node | None) -> None:
        self.readers[node].add(reader)
        while region is not node.region and region.parent:
            reader, region = region.owner, region.parent
        if reader is not None and reader.region is node.region and reader is not node:
            self.after[reader].add(node)
        if node not in self.members[node.region]:
            self.members[node.region].add(node)
            self._waiting.append(node)

    def _need_cells(self, cells: Cells | None, region: Region, reader: Node | None = None) -> None:
        for _, operand in () if cells is None else self.graph.pieces(cells):
            self._need(operand.node, region, reader)

    def _need_stores(self, stores: list[Write], region: Region, reader: Node | None = None) -> None:
        for store in stores:
            self._need_cells(store.cells, region, reader)
            self._need_cells(store.offset, region, reader)

    def _visit(self, node: Node) -> None:
        for operand in node.operands:
            self._need(operand.node, node.region, node)
        if node.op == "view" and node.data[1].region is node.region:
            self._need(node.data[1], node.region, node)
        if node.op == "loop":
            self._need_stores(node.data.first, node.region, node)
            self._need_cells(node.data.going, node.data.test)
            self._need_stores(node.data.body.stores, node.data.body)
        if node.op == "branches":
            self._need_cells(node.data.which, node.region, node)
            for region in node.data.regions:
                self._need_stores(region.stores, region)

    def steps(self, region: Region) -> Iterator[Node | list[Node]]:
        """Single nodes as soon as they can go; then the shortest loop, with all that can join."""
        members = self.members[region]
        missing = {node: len(self.after[node]) for node in members}
        followers: dict[Node, list[Node]] = defaultdict(list)
        for node in members:
            for earlier in self.after[node]:
                followers[earlier].append(node)
        ready = [(loop_length(node), node.number) for node in members if not missing[node]]
        heapq.heapify(ready)
        while ready:
            length, group, later = ready[0][0], {}, []
            while ready and ready[0][0] == length and (length or not group):
                node = self.graph.nodes[heapq.heappop(ready)[1]]
                if any(
                    o.node in group and not _in_step(node, n) for n, o in enumerate(node.operands)
                ):
                    later.append((length, node.number))
                    continue
                group[node] = None
                for follower in followers[node]:
                    missing[follower] -= 1
                    if not missing[follower]:
                        entry = (loop_length(follower), follower.number)
                        heapq.heappush(ready if entry[0] == length else later, entry)
            for entry in later:
                heapq.heappush(ready, entry)
            yield list(group) if length else next(iter(group))


def _in_step(node: Node, position: int) -> bool:
    """Whether each element needs only the same element of that operand."""
    operand = node.operands[position]
    return operand.node.op != "accumulate" and is_whole(operand)
