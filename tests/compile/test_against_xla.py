"""Every rule against XLA: alone, under vmap and under jvp, with NaN, infinities and bad indices."""

import uuid
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params
from programs import PROGRAMS, TABLES

from avgjax.compile import indexing, instructions, rules, translate
from avgjax.compile.graph import Unsupported
from avgjax.compile.program import Program

EDGES = [np.nan, np.inf, -np.inf, 0.0, 1.0, -1.0, 0.5, -2.5, 0.25, 40.0]
# An update at a place that differs by member has no rule, and must say so.
NOT_UNDER_VMAP = {"dynamic_update", "set_among_nans", "scatter"}


def numbers(rng, *shape):
    return np.where(
        rng.random(shape) < 0.25, rng.choice(EDGES, shape), 1.5 * rng.normal(size=shape)
    )


def as_floats(program):
    return lambda *args: jnp.asarray(program(*args), float)


def with_tangent(program):
    return lambda x, y: jnp.stack(
        jax.jvp(program, (x, y), (jnp.ones_like(x), jnp.full_like(y, 0.5)))
    )


def assert_agree(functions, shapes, rng):
    """All the functions as one program, so that each compiler runs once."""

    def together(*args):
        return [function(*args[2 * n : 2 * n + 2]) for n, function in enumerate(functions)]

    samples = [[numbers(rng, *shape) for shape in shapes for _ in "xy"] for _ in range(8)]
    samples.append([rng.normal(size=x.shape) for x in samples[0]])
    plain = jax.jit(together)
    native = Program.compile(f"test_{uuid.uuid4().hex}", jax.make_jaxpr(plain)(*samples[0]))
    for args in samples:
        for ours, theirs in zip(native(args), plain(*args), strict=True):
            np.testing.assert_allclose(ours, theirs, 1e-10, 1e-11)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_rule_alone_and_transformed(name):
    rng, program = np.random.default_rng(zlib.crc32(name.encode())), as_floats(PROGRAMS[name])
    length, members = rng.choice([3, 8, 19, 33]), rng.choice([2, 8, 11])
    functions, shapes = [program, with_tangent(program)], [(length,), (5,)]
    if name in NOT_UNDER_VMAP:
        with pytest.raises(Unsupported, match="scatter"):
            assert_agree([jax.vmap(program)], [(members, 4)], rng)
    else:
        functions += [jax.vmap(program), jax.vmap(with_tangent(program))]
        shapes += [(members, 4), (members, 3)]
    assert_agree(functions, shapes, rng)


@pytest.mark.parametrize("seed", range(12))
def test_random_chains(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice([*TABLES, "sin", "mul", "max", "clamp", "gather", "scan"], 4)

    def chain(x, y):
        for name in names:
            x, y = jnp.resize(as_floats(PROGRAMS[name])(x, y), len(x)), x
        return x

    assert_agree([chain, jax.vmap(with_tangent(chain))], [(7,), (8, 4)], rng)


def primitives(jaxpr):
    for eqn in jaxpr.eqns:
        yield eqn.primitive.name
        for inner in jaxprs_in_params(eqn.params):
            yield from primitives(inner)


def test_every_rule_has_a_program():
    used = set()
    for program in PROGRAMS.values():
        for form in (program, with_tangent(as_floats(program))):
            used.update(primitives(jax.make_jaxpr(form)(np.ones(4), np.ones(4)).jaxpr))
    ruled = {*rules.RULES, *indexing.MOVES, *instructions.PRIMITIVES, "while", "scan", "cond"}
    of_a_newer_jax = {"fma", "fmuladd", "polynomial", "one_minus_square"}
    # A newer JAX keeps these inside a primitive of its own, which the translation expands.
    inside_searchsorted = {"lt_to", "le_to"} if translate._HIGH_LEVEL in used else set()
    assert ruled - used <= of_a_newer_jax | inside_searchsorted


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (lambda x: jax.random.normal(jax.random.wrap_key_data(np.ones(2, "uint32"))) * x, "key"),
        (lambda x: jnp.fft.fft(x).real, "complex"),
        (lambda x: jax.scipy.special.gammaln(x), "lgamma"),
        (lambda x: x.at[:2].max(0.0), "scatter-max"),
        (lambda x: lax.bitcast_convert_type(x, "int32") * 1.0, "bitcast"),
        (lambda x: jnp.argsort(x) * 1.0, "sort"),
        (lambda x: lax.exp(x, accuracy=lax.Tolerance(atol=1e-3)), "exp with accuracy"),
    ],
)
def test_anything_else_is_refused_by_name(program, words):
    with pytest.raises(Unsupported, match=words):
        translate.translate(jax.make_jaxpr(lambda x: [program(x)])(np.ones(4)))
