"""The primitives that are not one instruction, each written in simpler ones.

A rule's keyword arguments are the only parameters that it accepts.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from avgjax.compile import arithmetic, indexing
from avgjax.compile.arithmetic import apply
from avgjax.compile.graph import Cells, Graph, Unsupported

_LONGEST_SORT = 512  # enough for the panels of an engine with 40 operating points
_LONGEST_RUNNING = 512  # of an axis that is summed or searched one element after another


def _like(graph: Graph, value: Any, x: Cells) -> Cells:
    """A constant of the type of `x`."""
    return graph.constant(np.array(value).astype(graph.dtype(x)))


def _reduce(op: str, graph: Graph, x: Cells, *, axes: tuple) -> Cells:
    terms = np.moveaxis(x, axes, range(len(axes)))
    shape = terms.shape[len(axes) :]
    return arithmetic.fold(graph, op, terms.reshape(-1, np.prod(shape, dtype=int))).reshape(shape)


def _rows(x: Cells, axis: int) -> list[Cells]:
    if x.shape[axis] > _LONGEST_RUNNING:
        raise Unsupported(f"a running sum or a search over {x.shape[axis]} elements")
    return list(map(np.asarray, np.moveaxis(x, axis, 0)))


def _running(op: str, graph: Graph, x: Cells, *, axis: int, reverse: bool) -> Cells:
    order = slice(None, None, -1 if reverse else 1)
    totals = list(accumulate(_rows(x, axis)[order], partial(apply, graph, op)))
    return np.stack(totals[order], axis)


def _place_of_extreme(
    beats: str, graph: Graph, x: Cells, *, axes: tuple, index_dtype: Any
) -> Cells:
    """The first of equals, and the first NaN if there is one."""
    (axis,) = axes
    best, *others = _rows(x, axis)
    place = graph.constant(np.zeros(best.shape), index_dtype)
    for n, row in enumerate(others, start=1):
        wins = apply(graph, "or", apply(graph, beats, row, best), apply(graph, "ne", row, row))
        wins = apply(graph, "and", wins, apply(graph, "eq", best, best))
        best = apply(graph, "select", wins, best, row)
        place = apply(graph, "select", wins, place, graph.constant(n, index_dtype))
    return place


def _select(graph: Graph, which: Cells, *cases: Cells) -> Cells:
    if graph.dtype(which).kind == "b":
        return apply(graph, "select", which, cases[0], cases[-1])
    chosen = cases[0]
    for n, case in enumerate(cases[1:], start=1):
        reached = apply(graph, "ge", which, _like(graph, n, which))
        chosen = apply(graph, "select", reached, chosen, case)
    return chosen


def _in_total_order(comparison: str, graph: Graph, x: Cells, y: Cells) -> Cells:
    """As `searchsorted` compares: NaN comes after infinity."""
    if graph.dtype(x).kind == "f":
        whole = f"int{8 * graph.dtype(x).itemsize}"
        x, y = (apply(graph, "rank", side, dtype=whole) for side in (x, y))
    return apply(graph, comparison, x, y)


def _dot(
    graph: Graph,
    left: Cells,
    right: Cells,
    *,
    dimension_numbers: tuple,
    preferred_element_type: Any = np.float64,
) -> Cells:
    kinds = {graph.dtype(left), graph.dtype(right), np.dtype(preferred_element_type)}
    if kinds != {np.dtype(float)}:
        raise Unsupported("a dot_general that is not of float64")

    def arranged(x: Cells, summed: tuple, shared: tuple) -> Cells:
        x = np.moveaxis(x, [*summed, *shared], range(len(summed) + len(shared)))
        return x.reshape(-1, *x.shape[len(summed) :])

    summed, shared = dimension_numbers
    left, right = map(arranged, (left, right), summed, shared)
    kept = 1 + len(shared[0])
    wide = np.expand_dims(right, tuple(range(kept, left.ndim)))
    return arithmetic.product(graph, left.reshape(left.shape + (1,) * (right.ndim - kept)), wide)


def _integer_pow(graph: Graph, x: Cells, *, y: int) -> Cells:
    if y == 1:
        return x
    if y <= 0:
        one = _like(graph, np.ones(x.shape), x)
        return _integer_pow(graph, apply(graph, "div", one, x), y=-y) if y else one
    half = _integer_pow(graph, x, y=y // 2)
    square = apply(graph, "mul", half, half)
    return apply(graph, "mul", square, x) if y % 2 else square


def _pow(graph: Graph, x: Cells, y: Cells) -> Cells:
    return apply(graph, "pow", x, apply(graph, "convert", y, dtype=graph.dtype(x)))


def _sign(graph: Graph, x: Cells) -> Cells:
    zero, one, minus = (_like(graph, n, x) for n in (0, 1, -1))
    x = apply(graph, "select", apply(graph, "gt", x, zero), x, one)
    return apply(graph, "select", apply(graph, "lt", x, zero), x, minus)


def _multiply_add(graph: Graph, x: Cells, y: Cells, z: Cells) -> Cells:
    return apply(graph, "add", apply(graph, "mul", x, y), z)


def _polynomial(graph: Graph, x: Cells, *coefficients: Cells) -> Cells:
    x, *terms = np.broadcast_arrays(x, *coefficients)
    return reduce(lambda total, term: _multiply_add(graph, total, x, term), reversed(terms))


def _one_minus_square(graph: Graph, x: Cells) -> Cells:
    one = _like(graph, 1, x)
    return apply(graph, "mul", apply(graph, "sub", one, x), apply(graph, "add", one, x))


def _logistic(graph: Graph, x: Cells) -> Cells:
    one, decay = _like(graph, 1, x), apply(graph, "exp", apply(graph, "neg", x))
    return apply(graph, "div", one, apply(graph, "add", one, decay))


def _round(graph: Graph, x: Cells, *, rounding_method: Any) -> Cells:
    to_even = rounding_method.name == "TO_NEAREST_EVEN"
    return apply(graph, "round_to_even" if to_even else "round_away", x)


def _sort(graph: Graph, keys: Cells, *others: Cells, dimension: int, num_keys: int) -> list[Cells]:
    if others or keys.shape[dimension] > _LONGEST_SORT:
        raise Unsupported("a long sort, or one of several arrays,")
    ordered = arithmetic.sort(graph, np.moveaxis(keys, dimension, -1))
    return [np.moveaxis(ordered, -1, dimension)]


def _convert(graph: Graph, x: Cells, *, new_dtype: Any) -> Cells:
    return x if graph.dtype(x) == new_dtype else apply(graph, "convert", x, dtype=new_dtype)


def _bitcast(graph: Graph, x: Cells, *, new_dtype: Any) -> Cells:
    if {graph.dtype(x).name, new_dtype.name} != {"float64", "int64"}:
        raise Unsupported(f"bitcast_convert_type to {new_dtype}")
    return apply(graph, "bitcast", x, dtype=new_dtype)


def _iota(graph: Graph, *, dtype: Any, shape: tuple, dimension: int) -> Cells:
    return graph.constant(np.indices(shape)[dimension], dtype)


_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}

RULES: dict[str, Callable[..., Any]] = {
    "concatenate": indexing.concatenate,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": partial(indexing.scatter, None),
    "scatter-add": partial(indexing.scatter, "add"),
    **{f"reduce_{name}": partial(_reduce, op) for name, op in _FOLDS.items()},
    **{f"reduce_{op}": partial(_reduce, op) for op in ("and", "or")},
    **{f"cum{name}": partial(_running, op) for name, op in _FOLDS.items()},
    **{f"{op}_to": partial(_in_total_order, op) for op in ("lt", "le")},
    "argmax": partial(_place_of_extreme, "gt"),
    "argmin": partial(_place_of_extreme, "lt"),
    "select_n": _select,
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
    "dot_general": _dot,
    "integer_pow": _integer_pow,
    "pow": _pow,
    "one_minus_square": _one_minus_square,
    "fma": _multiply_add,
    "fmuladd": _multiply_add,
    "polynomial": _polynomial,
    "logistic": _logistic,
    "round": _round,
    "sign": _sign,
    "sort": _sort,
    "iota": _iota,
    "add_any": lambda graph, x, y: apply(graph, "add", x, y),
    "empty": lambda graph, shape, dtype: graph.constant(np.zeros(shape), dtype),
    "square": lambda graph, x: apply(graph, "mul", x, x),
    "rsqrt": lambda graph, x: _integer_pow(graph, apply(graph, "sqrt", x), y=-1),
    "clamp": lambda graph, low, x, high: apply(graph, "min", apply(graph, "max", x, low), high),
}
