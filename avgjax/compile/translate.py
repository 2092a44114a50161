"""From a jaxpr to a graph: one rule for each primitive."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.extend.core import Literal

from avgjax.compile import arithmetic, indexing, instructions
from avgjax.compile.arithmetic import apply
from avgjax.compile.graph import Cells, Graph, Node, Region, Store, Unsupported

_CALLS = (
    "jit",
    "eval_jaxpr",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
)
# Equinox's, which diffrax's steps use.
_WRITTEN_IN_JAX = ("unvmap_any", "nonbatchable", "select_if_vmap", "maybe_set")
_HIGH_LEVEL = "call_hi_primitive"  # such as `custom_root`, which JAX expands before lowering
_RENAMED = {"add_any": "add", "convert_element_type": "convert", "select_n": "select"}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_NEUTRAL = {"add": 0, "mul": 1, "and": True, "or": False}


class Loop(NamedTuple):
    first: list[Store]
    test: Region
    going: Cells
    body: Region


class Branches(NamedTuple):
    which: Cells
    regions: list[Region]


def run(graph: Graph, closed: Any, args: Sequence[Cells]) -> list[Cells]:
    jaxpr, values = getattr(closed, "jaxpr", closed), {}
    values.update(zip(jaxpr.constvars, map(graph.constant, getattr(closed, "consts", ()))))  # noqa: B905
    values.update(zip(jaxpr.invars[len(jaxpr.invars) - len(args) :], args, strict=True))

    def read(atom: Any) -> Cells:
        if isinstance(atom, Literal):
            return graph.constant(atom.val, cast(Any, atom.aval).dtype)
        return values[atom]

    for eqn in _needed(jaxpr):
        results = _rule(graph, eqn, [read(atom) for atom in eqn.invars])
        results = results if eqn.primitive.multiple_results else [results]
        values.update(zip(eqn.outvars, map(np.asarray, results), strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: Any) -> list:
    wanted, equations = set(map(id, jaxpr.outvars)), []
    for eqn in reversed(jaxpr.eqns):
        if eqn.effects or not wanted.isdisjoint(map(id, eqn.outvars)):
            wanted.update(map(id, eqn.invars))
            equations.append(eqn)
    return equations[::-1]


def _rule(graph: Graph, eqn: Any, args: list[Cells]) -> Any:
    name, params = _RENAMED.get(eqn.primitive.name) or eqn.primitive.name, eqn.params
    outputs = [variable.aval for variable in eqn.outvars]
    if name in _CALLS:
        return run(graph, params.get("jaxpr") or params["call_jaxpr"], args)
    if name in (*_WRITTEN_IN_JAX, _HIGH_LEVEL):
        expand = eqn.primitive.to_lojax if name == _HIGH_LEVEL else eqn.primitive.impl
        avals = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in eqn.invars]
        results = run(graph, jax.make_jaxpr(partial(expand, **params))(*avals), args)
        return results if eqn.primitive.multiple_results else results[0]
    if name in CONTROL:
        return CONTROL[name](graph, args, outputs, params)
    if eqn.effects or any(str(out.dtype) not in instructions.TYPES for out in outputs):
        raise Unsupported(name)
    if name in indexing.MOVES:
        return indexing.MOVES[name](*args, **params)
    if not eqn.primitive.multiple_results and not outputs[0].size:
        return np.zeros(outputs[0].shape, np.int64)
    if name in _RULES:
        return _RULES[name](graph, *args, **params)
    if name.startswith("reduce_") and name[7:] in _REDUCTIONS:
        return _reduce(graph, _REDUCTIONS[name[7:]], args[0], params["axes"], outputs[0])
    if name == "convert" and graph.dtype(args[0]) == outputs[0].dtype:
        return args[0]
    if not instructions.has(name, [graph.dtype(arg) for arg in args]):
        raise Unsupported(name)
    return apply(graph, name, *args, dtype=outputs[0].dtype)


def _reduce(graph: Graph, op: str, x: Cells, axes: tuple, output: Any) -> Cells:
    if not x.size:
        return graph.constant(np.full(output.shape, _NEUTRAL[op], output.dtype))
    terms = np.moveaxis(x, axes, range(len(axes))).reshape(-1, output.size)
    return arithmetic.fold(graph, op, terms).reshape(output.shape)


def _dot(graph: Graph, left: Cells, right: Cells, *, dimension_numbers: tuple, **_: Any) -> Cells:
    if not left.size or {graph.dtype(left), graph.dtype(right)} != {np.dtype(float)}:
        raise Unsupported("a product that is empty, or not of float64")

    def arranged(x: Cells, summed: tuple, shared: tuple) -> Cells:
        x = np.moveaxis(x, [*summed, *shared], range(len(summed) + len(shared)))
        return x.reshape(-1, *x.shape[len(summed) :])

    summed, shared = dimension_numbers
    left, right = map(arranged, (left, right), summed, shared)
    kept = 1 + len(shared[0])
    wide = np.expand_dims(right, tuple(range(kept, left.ndim)))
    return arithmetic.product(graph, left.reshape(left.shape + (1,) * (right.ndim - kept)), wide)


def _integer_pow(graph: Graph, x: Cells, *, y: int) -> Cells:
    one = graph.constant(np.ones(x.shape, graph.dtype(x)))
    if y <= 0:
        return _integer_pow(graph, apply(graph, "div", one, x), y=-y) if y else one
    half = _integer_pow(graph, x, y=y // 2)
    return apply(graph, "mul", apply(graph, "mul", half, half), x if y % 2 else one)


def _pow(graph: Graph, x: Cells, y: Cells) -> Cells:
    return apply(graph, "pow", x, apply(graph, "convert", y, dtype=graph.dtype(x)))


def _sign(graph: Graph, x: Cells) -> Cells:
    zero, one, minus = (graph.constant(np.array(n).astype(graph.dtype(x))) for n in (0, 1, -1))
    x = apply(graph, "select", apply(graph, "gt", x, zero), x, one)
    return apply(graph, "select", apply(graph, "lt", x, zero), x, minus)


def _multiply_add(graph: Graph, x: Cells, y: Cells, z: Cells, **_: Any) -> Cells:
    return apply(graph, "add", apply(graph, "mul", x, y), z)


def _polynomial(graph: Graph, x: Cells, *coefficients: Cells, **_: Any) -> Cells:
    x, *terms = np.broadcast_arrays(x, *coefficients)
    return reduce(lambda total, term: _multiply_add(graph, total, x, term), reversed(terms))


def _one_minus_square(graph: Graph, x: Cells, **_: Any) -> Cells:
    one = graph.constant(1, graph.dtype(x))
    return apply(graph, "mul", apply(graph, "sub", one, x), apply(graph, "add", one, x))


def _sort(graph: Graph, keys: Cells, *others: Cells, dimension: int, **_: Any) -> list[Cells]:
    if others or keys.shape[dimension] > 64:
        raise Unsupported("a long sort, or one of several arrays")
    ordered = arithmetic.sort(graph, np.moveaxis(keys, dimension, -1))
    return [np.moveaxis(ordered, -1, dimension)]


def _buffers(graph: Graph, avals: Sequence[Any]) -> list[Node]:
    return [graph.add("buffer", aval.dtype, aval.size) for aval in avals]


def _seen(graph: Graph, owner: Node, buffers: list[Node], avals: Sequence[Any]) -> list[Cells]:
    """What the buffers hold in the current region: inside `owner`, or after it."""
    return [
        graph.add("view", node.dtype, node.size, data=(node, owner)).cells.reshape(aval.shape)
        for node, aval in zip(buffers, avals, strict=True)
    ]


def _loop(graph: Graph, first: list[Cells], avals: list, test: Callable, step: Callable) -> tuple:
    carried, loop = _buffers(graph, avals), graph.add("loop", bool, 0)
    with graph.inside(loop, repeats=True) as testing:
        now = _seen(graph, loop, carried, avals)
        going = test(now)
        with graph.inside(loop, repeats=True) as body:
            changes = zip(carried, now, step(now), strict=True)
            body.stores += [Store(b, new) for b, old, new in changes if np.any(old != new)]
    loop.data = Loop(list(map(Store, carried, first)), testing, going, body)
    return loop, _seen(graph, loop, carried, avals)


def _while(graph: Graph, args: list[Cells], outputs: list, params: dict) -> list[Cells]:
    cut = params["cond_nconsts"]
    end = cut + params["body_nconsts"]
    return _loop(
        graph,
        args[end:],
        outputs,
        lambda now: run(graph, params["cond_jaxpr"], args[:cut] + now)[0],
        lambda now: run(graph, params["body_jaxpr"], args[cut:end] + now),
    )[1]


class _Counter(NamedTuple):
    dtype: type = np.int64
    shape: tuple = ()
    size: int = 1


def _scan(graph: Graph, args: list[Cells], outputs: list, params: dict) -> list[Cells]:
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
            graph.region.stores.append(Store(stack, new, apply(graph, "mul", at, number(new.size))))
        return [apply(graph, "add", now[0], number(1)), *results[:carried]]

    first, avals = [number(0), *args[fixed:whole]], [_Counter(), *outputs[:carried]]
    loop, last = _loop(
        graph, first, avals, lambda now: apply(graph, "lt", now[0], number(length)), step
    )
    return last[1:] + _seen(graph, loop, stacks, outputs[carried:])


def _cond(graph: Graph, args: list[Cells], outputs: list, params: dict) -> list[Cells]:
    if params.get("branches_platforms"):
        raise Unsupported("platform_dependent")
    results, choice = _buffers(graph, outputs), graph.add("branches", bool, 0)
    choice.data = Branches(args[0], [])
    for branch in params["branches"]:
        with graph.inside(choice, repeats=False) as region:
            region.stores += map(Store, results, run(graph, branch, args[1:]))
        choice.data.regions.append(region)
    return _seen(graph, choice, results, outputs)


def call(graph: Graph, callee: Any, args: list[Cells], outputs: list) -> list[Cells]:
    """Another program, which is linked and not compiled again."""
    packed = graph.packed(np.concatenate(args, axis=None))
    ends = np.cumsum([aval.size for aval in outputs])
    node = graph.pure("call", float, int(ends[-1]), [graph.operand(packed.cells)], callee)
    parts = zip(np.split(node.cells, ends[:-1]), outputs, strict=True)
    return [part.reshape(aval.shape) for part, aval in parts]


CONTROL: dict[str, Callable[..., list[Cells]]] = {"while": _while, "scan": _scan, "cond": _cond}
_RULES: dict[str, Callable[..., Any]] = {
    "concatenate": indexing.concatenate,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": partial(indexing.scatter, None),
    "scatter-add": partial(indexing.scatter, "add"),
    "dot_general": _dot,
    "integer_pow": _integer_pow,
    "pow": _pow,
    "one_minus_square": _one_minus_square,
    "fma": _multiply_add,
    "fmuladd": _multiply_add,
    "polynomial": _polynomial,
    "sign": _sign,
    "sort": _sort,
    "empty": lambda graph, shape, dtype, **_: graph.constant(np.zeros(shape), dtype),
    "square": lambda graph, x: apply(graph, "mul", x, x),
    "rsqrt": lambda graph, x, **_: _integer_pow(graph, apply(graph, "sqrt", x), y=-1),
    "clamp": lambda graph, low, x, high: apply(graph, "min", apply(graph, "max", x, low), high),
    "iota": lambda graph, dtype, shape, dimension, **_: graph.constant(
        np.indices(shape)[dimension], dtype
    ),
}


def translate(closed: Any) -> Graph:
    """The graph of a function from one float64 vector to another."""
    graph = Graph()
    avals = closed.in_avals
    ends = np.cumsum([aval.size for aval in avals])
    parts = np.split(graph.add("input", float, int(ends[-1])).cells, ends[:-1])
    args = [part.reshape(aval.shape) for part, aval in zip(parts, avals, strict=True)]
    results = np.concatenate(run(graph, closed, args), axis=None)
    graph.root.stores.append(Store(graph.add("output", float, results.size), results))
    return graph
