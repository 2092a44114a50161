"""Small programs that between them use every primitive with a native rule."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

KNOTS = jnp.array([-2.0, -0.5, 0.0, 0.25, 1.0, 3.0])
VALUES = jnp.array([1.0, -3.0, 0.5, 2.0, np.pi, 7.0])


def index(x):
    """Whole numbers, many of them outside any of these arrays."""
    return (3 * x).astype(int)


def on_floats(name):
    return lambda x, y: getattr(lax, name)(x)


def on_both(name):
    return lambda x, y: getattr(lax, name)(x, y)


def on_whole(name, dtype):
    def program(x, y):
        first, second = (index(z).astype(dtype) for z in (x, y))
        function = getattr(lax, name)
        return function(first) if name in WHOLE_UNARY else function(first, second)

    return program


def layer_by_loop(x):
    return lax.while_loop(lambda n: (n < 5) & (KNOTS[n] < x), lambda n: n + 1, 0)


def halved_until_small(x):
    return lax.while_loop(lambda c: (abs(c[0]) > 0.3) & (c[1] < 9), halve, (x, 0))


def halve(carry):
    return carry[0] / 2, carry[1] + 1


def each(function):
    return lambda x, y: jax.vmap(function)(x)


UNARY = """abs floor ceil sqrt exp exp2 expm1 log log1p cbrt erf sin cos tan asin acos atan sinh
cosh tanh asinh acosh atanh neg is_finite sign square rsqrt logistic stop_gradient"""
BINARY = "add sub mul div rem max min lt le gt ge eq ne pow atan2"
WHOLE_UNARY = ("neg", "abs", "sign", "bitwise_not", "population_count")
WHOLE_BINARY = """add sub mul div rem max min lt le gt ge eq ne bitwise_and bitwise_or bitwise_xor
shift_left shift_right_logical"""

# What analysts write for a table or a switch. These must stay native however they are transformed.
TABLES = {
    "interp": lambda x, y: jnp.interp(x, KNOTS, VALUES),
    "searchsorted": lambda x, y: jnp.searchsorted(KNOTS, x) + jnp.searchsorted(KNOTS, y, "right"),
    "digitize": lambda x, y: VALUES[jnp.digitize(x, KNOTS)] * y,
    "select": lambda x, y: jnp.select([x < -1, y < 0, x < 1], [x, y, x * y], 4.0),
    "piecewise": lambda x, y: jnp.piecewise(x, [x < -1, x > 0.5], [jnp.sin, 2.0, jnp.square]),
    "cumsum": lambda x, y: jnp.cumsum(x) + lax.cumsum(y, reverse=True),
    "argmax": lambda x, y: jnp.argmax(x) * y + jnp.argmin(y) + jnp.argmax(x > 0),
    "round": lambda x, y: jnp.round(x) + lax.round(y) + jnp.round(x, 1),
    "floor_divide": lambda x, y: x // 0.75 + index(x) // index(y),
    "modulo": lambda x, y: x % 0.75 + index(x) % index(y),
    "sigmoid": lambda x, y: jax.nn.sigmoid(x * y),
    "cond": each(lambda x: lax.cond(x > 0, jnp.cos, jnp.negative, x)),
    "switch": each(lambda x: lax.switch(index(x), [jnp.cos, jnp.negative, jnp.square], x)),
    "while": each(lambda x: VALUES[layer_by_loop(x)] * x),
    "while_of_floats": each(lambda x: sum(halved_until_small(x))),
}

# Each takes two vectors of one length, which is at least 3.
PROGRAMS = {
    **TABLES,
    **{name: on_floats(name) for name in UNARY.split()},
    **{name: on_both(name) for name in BINARY.split()},
    "whole_numbers": lambda x, y: jnp.stack([
        on_whole(name, dtype)(x, y).astype(float)
        for name in (*WHOLE_UNARY, *WHOLE_BINARY.split())
        for dtype in ("int64", "int8", "uint32")
        if (name, dtype) != ("abs", "uint32")
    ]),
    "booleans": lambda x, y: jnp.stack([(x > 0) ^ (y > 0), ~(x > y), jnp.maximum(x > 0, y > 1)]),
    "conversions": lambda x, y: jnp.stack(
        [x.astype(kind).astype(float) for kind in ("float32", "int32", "uint8", "bool")]
    ),
    "leading_bits": lambda x, y: lax.bitcast_convert_type(
        lax.bitcast_convert_type(x, "int64") & -(2**40), "float64"
    ),
    "highest_accuracy": lambda x, y: lax.exp(x, accuracy=lax.AccuracyMode.HIGHEST),
    "powers": lambda x, y: jnp.stack([x**3, x**-2, x**0, x**1.5, x ** (index(y) % 4)]),
    "root_as_power": lambda x, y: jnp.stack([x**0.5, y**-0.5]),
    "against_nan": lambda x, y: jnp.stack([jnp.maximum(x, -np.nan), jnp.minimum(np.nan, y)]),
    "clamp": lambda x, y: lax.clamp(-0.5, x, y),
    "reductions": lambda x, y: jnp.stack([
        x.sum(), x.prod(), x.max(), y.min(), (x > 0).all(), (y > 1).any(), x[:0].sum()
    ]),
    "running": lambda x, y: jnp.stack([jnp.cumprod(x), lax.cummax(x), lax.cummin(y)]),
    "dot": lambda x, y: jnp.stack([x, y]) @ jnp.outer(y, KNOTS) + x @ y,
    "sort": lambda x, y: jnp.sort(lax.stop_gradient(x[:23])),
    "long sort": lambda x, y: jnp.sort(lax.stop_gradient(jnp.resize(jnp.append(x, y), 139))),
    "moves": lambda x, y: jnp.concatenate([
        jnp.tile(x, 2)[::-3], lax.pad(y, 0.5, [(-1, 2, 1)]), jnp.stack([x, y]).T.ravel(),
        *jnp.split(x, [1]), jnp.unstack(jnp.stack([x, y]))[1], x[None].squeeze(0), jnp.copy(y),
        jnp.arange(3.0), lax.reshape(jnp.stack([x, y]), (2 * len(x),), (1, 0)),
    ]),
    "empty": lambda x, y: lax.empty((2,), float).at[:].set(x[:2]),
    "gather": lambda x, y: jnp.stack(
        [x[index(y)], *(x.at[index(y)].get(mode=mode) for mode in ("clip", "fill"))]
    ),
    "gather_unsigned": lambda x, y: x[index(y).astype("uint64")],
    "gather_of_rows": lambda x, y: jnp.outer(x, KNOTS)[index(y[:2])],
    "dynamic_slice": lambda x, y: lax.dynamic_slice(x, (index(y[0]),), (2,)),
    "dynamic_update": lambda x, y: lax.dynamic_update_slice(x, y[:2], (index(y[2]),)),
    "set_among_nans": lambda x, y: jnp.full(4, np.nan).at[index(y[0])].set(x[0]),
    "scatter": lambda x, y: x.at[index(y[0])].set(y[1], mode="clip").at[index(y[1])].add(y[2]),
    "scatter_outside": lambda x, y: x.at[np.array([1, 500])].add(y[:2]),
    "scan": lambda x, y: lax.scan(lambda total, row: (total + row, total * row), y[0], x)[1],
    "one_branch": lambda x, y: lax.switch(index(y[0]), [jnp.cos, jnp.flip, jnp.square], x),
    "one_loop": lambda x, y: halved_until_small(y[0])[0] * x,
}  # fmt: skip
