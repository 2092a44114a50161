"""Native code against plain JAX, on functions that know no orbit."""

import logging
import os
import signal
import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import posix
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import avgjax as aj
from avgjax.compile import cache, kernel
from avgjax.compile.batches import each
from avgjax.compile.kernel import Kernel
from avgjax.compile.program import Program

UNARY = [
    jnp.sin, jnp.tanh, jnp.abs, jnp.sign, jnp.floor, jnp.square, jnp.transpose, jnp.flip,
    lambda x: jnp.sqrt(1 + x * x), lambda x: jnp.exp(-abs(x)), lambda x: (2 + abs(x)) ** -3,
    lambda x: jnp.roll(x, 2, -1), lambda x: jnp.clip(x, -0.3, 0.8), lambda x: x[..., ::2],
    lambda x: x - jnp.max(x, -1, keepdims=True), lambda x: x * jnp.sum(x, 0),
    lambda x: jnp.sort(x[..., :23], -1), lambda x: jnp.pad(x, 1), lambda x: x.at[0].set(1.5),
    lambda x: x.at[..., -1].add(x[..., 0]), lambda x: jnp.concatenate([x, 2 * x], -1),
    lambda x: jnp.stack([x, jnp.cos(x)])[::-1].mean(0), lambda x: x.reshape(x.shape[::-1]),
    lambda x: jnp.where(jnp.any(x > 1.5, -1, keepdims=True), x, -x),
    lambda x: x.ravel()[(7 * abs(x)).astype(int)], lambda x: (x > 0) * 1.0 + jnp.min(x),
    lambda x: jnp.tanh(x.reshape(len(x), -1) @ x.reshape(len(x), -1).T),
    lambda x: lax.fori_loop(0, 3, lambda n, y: jnp.flip(y) * 0.5 + n, x),
    lambda x: lax.scan(lambda total, row: (total + row, total * row), x[0], x, reverse=True)[1],
    lambda x: lax.cond(x.ravel()[0] > 0, jnp.cos, jnp.negative, x),
    lambda x: lax.dynamic_update_index_in_dim(x, -x[0], (x.ravel()[-1] * 3).astype(int), 0),
]  # fmt: skip
BINARY = [jnp.add, jnp.multiply, jnp.maximum, jnp.arctan2, lambda a, b: a / (1 + b * b)]
SHAPES = [(1,), (3,), (8,), (19,), (64,), (101,), (8, 5), (3, 40), (8, 30), (2, 8, 9)]


def natively(function, *args):
    closed = jax.make_jaxpr(lambda *args: [function(*args)])(*args)
    return Program.compile(f"test_{id(closed)}", closed)(args)[0]


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_and_their_tangents(seed):
    rng = np.random.default_rng(seed)
    x, steps = rng.normal(size=SHAPES[seed % len(SHAPES)]), rng.integers(0, 10_000, (5, 2))

    def program(x):
        for first, second in steps:
            x = UNARY[first % len(UNARY)](x)
            x = BINARY[second % len(BINARY)](x, 0.3 + jnp.flip(x, 0))
        return x

    def with_tangents(x, lanes):
        value, linear = jax.linearize(program, x)
        return jnp.concatenate([value[None], jax.vmap(linear)(lanes)])

    np.testing.assert_allclose(natively(program, x), jax.jit(program)(x), 1e-11, 1e-11)
    lanes = rng.normal(size=(8, *x.shape))
    truth = jax.jit(with_tangents)(x, lanes)
    np.testing.assert_allclose(
        Kernel(lambda f, *a: f.func(*a))(Static(with_tangents), x, lanes), truth, 1e-9, 1e-9
    )


@jax.tree_util.register_pytree_node_class
class Static:
    """A function as a kernel's argument, so that it is never cached."""

    def __init__(self, func):
        self.func = func

    def tree_flatten(self):
        return (), (self.func,)

    @classmethod
    def tree_unflatten(cls, static, _):
        return cls(*static)


def test_nan_and_infinity_pass_as_in_jax():
    def edges(x):
        kept = [jnp.maximum(x, 0), jnp.minimum(x, x[::-1]), jnp.sort(x), jnp.isfinite(x), x != x]
        return jnp.stack([*kept, x.astype(jnp.int32), 0 * x, x * jnp.max(x)]).astype(float)

    x = np.array([np.nan, -np.inf, 2.5, -0.5, np.inf, 1e300])
    np.testing.assert_array_equal(natively(edges, x), jax.jit(edges)(x))


def test_loops_swap_their_values_and_stop_on_their_test():
    def fibonacci(limit):
        return jnp.stack(
            lax.while_loop(
                lambda c: c[0][0] < limit, lambda c: (c[1], c[0] + c[1]), (jnp.ones(40),) * 2
            )
        )

    assert natively(fibonacci, np.array(100.0))[:, -1].tolist() == [144, 233]


class Pair(NamedTuple):
    total: jax.Array
    waves: jax.Array


def waves(x, gain):
    return Pair(jnp.sum(jnp.sin(x)) * gain, jnp.cos(gain * x))


WAVES, X = Kernel(waves), np.arange(30.0).reshape(2, 3, 5)


@pytest.mark.parametrize(
    "transform",
    [
        jax.jit,
        lambda f: jax.jit(jax.vmap(jax.vmap(f, (1, None)), (0, None))),
        lambda f: jax.vmap(f, (2, None)),
        lambda f: jax.jit(jax.grad(lambda *args: f(*args).total, (0, 1))),
        lambda f: jax.hessian(lambda *args: f(*args).total, 1),
        lambda f: (
            Kernel(lambda x, gain: 2 * f(x, gain).waves)
            if f is WAVES
            else lambda *a: 2 * f(*a).waves
        ),
    ],
    ids=["jit", "nested", "vmap", "grad", "hessian", "linked"],
)
def test_transformations(transform):
    found, truth = (jax.tree.leaves(transform(f)(X, 0.7)) for f in (WAVES, waves))
    for ours, theirs in zip(found, truth, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-12, 1e-12)


def test_jit_calls_native_code_and_an_export_does_not():
    function = jax.jit(lambda x: WAVES(x, 0.7).waves)
    assert "custom_call @avgjax_" in function.lower(X).as_text()
    for platform in ("cpu", "cuda"):
        exported = jax.export.export(function, platforms=[platform])(X)
        assert "custom_call" not in exported.mlir_module()
    stored = jax.export.export(function)(X)
    np.testing.assert_allclose(stored.call(X), np.cos(0.7 * X))


def test_sharded_arguments():
    mesh, rows = Mesh(np.array(jax.devices()), "row"), PartitionSpec("row")
    by_row = jax.vmap(lambda x: WAVES(x, 0.7).waves)
    mapped = jax.shard_map(by_row, mesh=mesh, in_specs=rows, out_specs=rows)
    for function in (by_row, mapped):
        found = jax.jit(function)(jax.device_put(X, NamedSharding(mesh, rows)))
        np.testing.assert_allclose(found, np.cos(0.7 * X))


def test_what_cannot_be_compiled_runs_in_jax_with_one_notice(caplog):
    solve = Kernel(lambda matrix, right: jnp.linalg.solve(matrix, right))
    kernel._say_once.cache_clear()
    with caplog.at_level(logging.WARNING, "avgjax"):
        for size in (2, 3):
            assert solve(2 * np.eye(size), np.ones(size)).tolist() == [0.5] * size
    assert caplog.text.count("plain JAX runs it") == 1


def test_tuning_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("AVGJAX_TUNING", "0")
    function = jax.jit(lambda x: WAVES(x, 0.7).waves)
    assert "custom_call" not in function.lower(X).as_text()
    np.testing.assert_allclose(WAVES(X, 0.7).waves, np.cos(0.7 * X))


def test_x64_turned_off_is_an_error():
    with jax.enable_x64(False), pytest.raises(aj.InputError, match="jax_enable_x64"):
        WAVES(X, 0.7)


class Nested(NamedTuple):
    pair: object
    table: object


def nested(x, table):
    return {"found": Nested((x + 1, 2 * x), table), "none": None}


@pytest.mark.parametrize("tuning", ["1", "0"])
def test_results_keep_their_structure_and_an_untouched_array_is_not_copied(tuning, monkeypatch):
    monkeypatch.setenv("AVGJAX_TUNING", tuning)
    for _ in ("compiled", "loaded"):
        monkeypatch.setattr(cache, "loaded", {})
        result = Kernel(nested)(3.0, X)
        assert result["found"].pair == (4, 6) and result["found"].table is X
        assert result["none"] is None


@pytest.mark.parametrize(("tuning", "size"), [("1", None), ("1", 2), ("0", None)])
def test_rows_of_mixed_shapes_keep_their_order(tuning, size, monkeypatch):
    monkeypatch.setenv("AVGJAX_TUNING", tuning)
    shared = np.ones(2000)
    rows = [(np.full(1 + n % 2, float(n)), shared) for n in range(7)]
    for (x, _), result in zip(rows, each(Kernel(nested), rows, size), strict=True):
        assert np.array_equal(result["found"].pair[1], 2 * x) and result["found"].table is shared


@posix
def test_ctrl_c_ends_a_native_loop():
    endless = Kernel(lambda x: lax.while_loop(lambda y: y > 0, lambda y: y + 1, x))
    assert endless(-1.0) == -1
    shells = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        each(endless, [(1.0,)] * 5)
    signal.signal(signal.SIGINT, shells)
    assert each(endless, [(-2.0,)] * 5) == [-2] * 5  # the pool is free again
