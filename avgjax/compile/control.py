"""Loops and branches. Each rule is given `run`, which translates an inner jaxpr."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from avgjax.compile import indexing
from avgjax.compile.arithmetic import apply, fold
from avgjax.compile.graph import Cells, Graph, Node, Region, Unsupported, Write

Run = Callable[[Graph, Any, Sequence[Cells]], list[Cells]]


class Loop(NamedTuple):
    first: list[Write]
    test: Region
    going: Cells
    body: Region


class Branches(NamedTuple):
    which: Cells
    regions: list[Region]


class _Counter(NamedTuple):
    dtype: type = np.int64
    shape: tuple = ()
    size: int = 1


def _buffers(graph: Graph, avals: Sequence[Any]) -> list[Node]:
    return [graph.add("buffer", aval.dtype, aval.size) for aval in avals]


def _seen(graph: Graph, owner: Node, buffers: list[Node], avals: Sequence[Any]) -> list[Cells]:
    """What the buffers hold in the current region: inside `owner`, or after it."""
    return [
        graph.add("view", node.dtype, node.size, data=(node, owner)).cells.reshape(aval.shape)
        for node, aval in zip(buffers, avals, strict=True)
    ]


def _kept_where_done(graph: Graph, going: Cells, old: Cells, new: Cells) -> Cells:
    """Under `vmap` the test has a lane for each member, along the values' leading axes."""
    if not going.ndim or np.array_equal(old, new):
        return new
    lanes = going.reshape(going.shape + (1,) * (old.ndim - going.ndim))
    return apply(graph, "select", lanes, old, new)


def _loop(graph: Graph, first: list[Cells], avals: list, test: Callable, step: Callable) -> tuple:
    carried, loop = _buffers(graph, avals), graph.add("loop", bool, 0)
    with graph.inside(loop, repeats=True) as testing:
        now = _seen(graph, loop, carried, avals)
        going = np.asarray(test(now))
        any_going = fold(graph, "or", going.reshape(-1, 1))
        with graph.inside(loop, repeats=True) as body:
            for buffer, old, new in zip(carried, now, step(now), strict=True):
                if np.any(old != new):
                    body.stores.append(Write(buffer, _kept_where_done(graph, going, old, new)))
    loop.data = Loop(list(map(Write, carried, first)), testing, any_going, body)
    return loop, _seen(graph, loop, carried, avals)


def while_loop(run: Run, graph: Graph, args: list[Cells], outputs: list, params: dict) -> list:
    cut = params["cond_nconsts"]
    end = cut + params["body_nconsts"]
    return _loop(
        graph,
        args[end:],
        outputs,
        lambda now: run(graph, params["cond_jaxpr"], args[:cut] + now)[0],
        lambda now: run(graph, params["body_jaxpr"], args[cut:end] + now),
    )[1]


def scan(run: Run, graph: Graph, args: list[Cells], outputs: list, params: dict) -> list[Cells]:
    body, length = params["jaxpr"], params["length"]
    # What is scanned over, or stacked, has one more axis outside the body than in it.
    inputs = zip(args, body.in_avals, strict=True)
    sliced = sum(arg.ndim > aval.ndim for arg, aval in inputs)
    carried = sum(a.ndim == b.ndim for a, b in zip(outputs, body.out_avals, strict=True))
    fixed, whole = len(args) - sliced - carried, len(args) - sliced
    stacks = _buffers(graph, outputs[carried:])
    if not length:
        return args[fixed:whole] + [np.zeros(aval.shape, np.int64) for aval in outputs[carried:]]

    def number(value: int) -> Cells:
        return graph.constant(value, np.int64)

    def row(x: Cells, at: Cells) -> Cells:
        starts, sizes = [at] + [number(0)] * (x.ndim - 1), (1, *x.shape[1:])
        return (indexing.dynamic_slice(graph, x, *starts, slice_sizes=sizes) if x.size else x)[0]

    def step(now: list[Cells]) -> list[Cells]:
        at = apply(graph, "sub", number(length - 1), now[0]) if params["reverse"] else now[0]
        rows = [np.asarray(row(x, at)) for x in args[whole:]]
        results = run(graph, body, args[:fixed] + now[1:] + rows)
        for stack, new in zip(stacks, results[carried:], strict=True):
            graph.region.stores.append(Write(stack, new, apply(graph, "mul", at, number(new.size))))
        return [apply(graph, "add", now[0], number(1)), *results[:carried]]

    first, avals = [number(0), *args[fixed:whole]], [_Counter(), *outputs[:carried]]
    loop, last = _loop(
        graph, first, avals, lambda now: apply(graph, "lt", now[0], number(length)), step
    )
    return last[1:] + _seen(graph, loop, stacks, outputs[carried:])


def cond(run: Run, graph: Graph, args: list[Cells], outputs: list, params: dict) -> list[Cells]:
    if params.get("branches_platforms"):
        raise Unsupported("platform_dependent")
    results, choice = _buffers(graph, outputs), graph.add("branches", bool, 0)
    choice.data = Branches(args[0], [])
    for branch in params["branches"]:
        with graph.inside(choice, repeats=False) as region:
            region.stores += map(Write, results, run(graph, branch, args[1:]))
        choice.data.regions.append(region)
    return _seen(graph, choice, results, outputs)
