"""From a jaxpr to a graph: one rule for each primitive, and `Unsupported` for anything else."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, cast

import jax
import numpy as np
from jax.extend.core import Literal

from avgjax.compile import control, indexing, instructions
from avgjax.compile.arithmetic import apply
from avgjax.compile.graph import Cells, Graph, Unsupported, Write
from avgjax.compile.rules import RULES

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
# Parameters that advise XLA, or repeat what the primitive's name says, and change no value.
_HINTS = {
    "sharding", "out_sharding", "precision", "weak_type", "indices_are_sorted", "unique_indices",
    "is_stable", "update_jaxpr", "update_consts", "unroll",
}  # fmt: skip
_OF_NOTHING = {"reduce_sum": 0, "reduce_prod": 1, "reduce_and": -1, "reduce_or": 0}


def run(graph: Graph, closed: Any, args: Sequence[Cells]) -> list[Cells]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=False))
    values = dict(zip(jaxpr.invars[len(jaxpr.invars) - len(args) :], args, strict=True))

    def read(atom: Any) -> Cells:
        _require_numbers(atom.aval, "a constant")
        if isinstance(atom, Literal):
            return graph.constant(atom.val, cast(Any, atom.aval).dtype)
        if atom not in values:
            values[atom] = graph.constant(constants[atom], atom.aval.dtype)
        return values[atom]

    for eqn in _needed(jaxpr):
        for variable in (*eqn.invars, *eqn.outvars):
            _require_numbers(variable.aval, eqn.primitive.name)
        results = _rule(graph, eqn, [read(atom) for atom in eqn.invars])
        results = results if eqn.primitive.multiple_results else [results]
        for variable, result in zip(eqn.outvars, results, strict=True):
            if np.shape(result) != variable.aval.shape:
                raise Unsupported(f"{eqn.primitive.name} to the shape {variable.aval.shape}")
            values[variable] = np.asarray(result)
    return [read(atom) for atom in jaxpr.outvars]


@cache
def _is_number(dtype: Any) -> bool:
    return str(dtype) in instructions.TYPES


def _require_numbers(aval: Any, user: str) -> None:
    if not _is_number(dtype := getattr(aval, "dtype", None)):
        raise Unsupported(f"{user} of the type {dtype}")


def _needed(jaxpr: Any) -> list:
    wanted, equations = set(map(id, jaxpr.outvars)), []
    for eqn in reversed(jaxpr.eqns):
        if eqn.effects or not wanted.isdisjoint(map(id, eqn.outvars)):
            wanted.update(map(id, eqn.invars))
            equations.append(eqn)
    return equations[::-1]


@cache
def _accepted(rule: Callable) -> frozenset[str]:
    return frozenset(inspect.signature(rule).parameters)


def _parameters(eqn: Any, accepted: frozenset[str] = frozenset()) -> dict[str, Any]:
    """Those that matter. One that the rule does not know might change the result."""
    given = {key: value for key, value in eqn.params.items() if value is not None}
    if getattr(given.get("accuracy"), "name", "") == "HIGHEST":  # which the C library gives
        del given["accuracy"]
    for key in given.keys() - accepted - _HINTS:
        raise Unsupported(f"{eqn.primitive.name} with {key}")
    return {key: value for key, value in given.items() if key in accepted}


def _rule(graph: Graph, eqn: Any, args: list[Cells]) -> Any:
    name, params = eqn.primitive.name, eqn.params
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
    if eqn.effects:
        raise Unsupported(name)
    if move := indexing.MOVES.get(name):
        return move(*args, **_parameters(eqn, _accepted(move)))
    if not eqn.primitive.multiple_results and not outputs[0].size:
        return np.zeros(outputs[0].shape, np.int64)
    if name in _OF_NOTHING and not args[0].size:
        return graph.constant(np.full(outputs[0].shape, _OF_NOTHING[name]).astype(outputs[0].dtype))
    if name != "concatenate" and not all(arg.size or name in _TAKE_NO_INDEX for arg in args):
        raise Unsupported(f"{name} of an empty array")
    if rule := RULES.get(name):
        return rule(graph, *args, **_parameters(eqn, _accepted(rule)))
    if not args or not instructions.has(name, graph.dtype(args[0])):
        raise Unsupported(name)
    _parameters(eqn)
    return apply(graph, name, *args, dtype=outputs[0].dtype)


def call(graph: Graph, callee: Any, args: list[Cells], outputs: list) -> list[Cells]:
    """Another program, which is linked and not compiled again."""
    packed = graph.packed(np.concatenate(args, axis=None))
    ends = np.cumsum([aval.size for aval in outputs])
    node = graph.pure("call", float, int(ends[-1]), [graph.operand(packed.cells)], callee)
    parts = zip(np.split(node.cells, ends[:-1]), outputs, strict=True)
    return [part.reshape(aval.shape) for part, aval in parts]


_TAKE_NO_INDEX = ("gather", "scatter", "scatter-add")  # `x.at[...]` has an index of no length
CONTROL: dict[str, Callable[..., list[Cells]]] = {
    "while": partial(control.while_loop, run),
    "scan": partial(control.scan, run),
    "cond": partial(control.cond, run),
}


def translate(closed: Any) -> Graph:
    """The graph of a function from one float64 vector to another."""
    graph = Graph()
    avals = closed.in_avals
    ends = np.cumsum([aval.size for aval in avals])
    parts = np.split(graph.add("input", float, int(ends[-1])).cells, ends[:-1])
    args = [part.reshape(aval.shape) for part, aval in zip(parts, avals, strict=True)]
    results = np.concatenate(run(graph, closed, args), axis=None)
    graph.root.stores.append(Write(graph.add("output", float, results.size), results))
    return graph
