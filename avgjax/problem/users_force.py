"""A user's `acceleration`, as a traced program and the numbers that it takes.

It is traced anew for each model, so a changed attribute or global counts. The floats of a pytree
are arguments of the program, so they have derivatives, and new values compile nothing.
"""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from avgjax.astro.body import EARTH
from avgjax.compile.audit import audit
from avgjax.compile.kernel import is_traced, promoting
from avgjax.constants import DAY_S, Values
from avgjax.errors import InputError
from avgjax.problem.force_numbers import numbers_of, with_numbers
from avgjax.values import is_tracer, value_of

_NODES = 120  # as on one orbit, so that the arrays are laid out as they are in a flight
_DAYS = (0.0, 3.7, 190.0)
_HIGHEST = 15  # in body radii
_PATHS, _CELLS, _HALVINGS = 16, 256, 30
_JUMP = 0.05  # of the force's size there; the layers of a table of air differ by less
_checked: set["TracedForce"] = set()


def _content(constant: Any) -> bytes:
    is_a_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_a_key else constant).tobytes()


class TracedForce:
    """A function of the numbers and then the user's four arguments. Equal ones share their code."""

    def __init__(self, function: Callable, count: int) -> None:
        def of_numbers(numbers: Array, *state: Array) -> Array:
            return jnp.asarray(with_numbers(function, numbers)(*state), float)

        shapes = (jax.ShapeDtypeStruct(shape, float) for shape in ((count,), (3,), (3,), (), ()))
        self._traced = traced = jax.make_jaxpr(promoting(of_numbers))(*shapes)
        if is_traced(traced.consts):
            raise InputError(
                "acceleration closes over a traced value: make that a leaf of a pytree, as in "
                "jax.tree_util.Partial(function, value)"
            )
        if (shape := traced.out_avals[0].shape) != (3,):
            raise InputError(
                f"acceleration returns the shape {shape}: give three numbers, in km/s²"
            )
        # An inner jit hides its constants from the text, so the functions are compared too.
        leaves, structure = jax.tree.flatten(function)
        self._functions = list(filter(callable, leaves))
        text = re.sub("0x[0-9a-f]+", "", str(traced))
        self._key = structure, *map(id, self._functions), text, *map(_content, traced.consts)

    def __call__(self, *args: Any) -> Array:
        return jaxpr_as_fun(self._traced)(*(jnp.asarray(arg, float) for arg in args))[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedForce) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def _states(directions: np.ndarray, heights: Values, radius_km: float, mu: float) -> tuple:
    """Positions and velocities, with their three axes first."""
    r, v = (x / np.linalg.norm(x, axis=0) for x in directions)
    distances = radius_km * (1 + heights)
    return r * distances, v * np.sqrt(mu / distances)


def _audit(force: TracedForce, at_nodes: Callable, sphere: tuple, mass_kg: float) -> None:
    """With its derivatives, from just above the surface to far out, in every direction."""
    rng, heights = np.random.default_rng(0), np.geomspace(0.01, _HIGHEST, _NODES)
    # A force's size, or its change along its own arguments, may be rounding alone.
    weights, *turns = rng.normal(size=(3, 3, _NODES))

    def probe(r: Array, v: Array, *others: Array) -> list:
        slopes = jax.grad(lambda r, v: jnp.sum(weights * at_nodes(r, v, *others)), (0, 1))
        first, second = jax.jvp(slopes, (r, v), (r * turns[0], v * turns[1]))
        return [at_nodes(r, v, *others), *first, *second]

    states = (_states(rng.normal(size=(2, 3, _NODES)), heights, *sphere) for _ in _DAYS)
    audit(force, probe, [(*x, day * DAY_S, mass_kg) for x, day in zip(states, _DAYS, strict=True)])


def _require_no_jump(at_nodes: Callable, sphere: tuple, mass_kg: float) -> None:
    """Each cell of some paths through space is halved, toward where the force changes more."""
    ends = np.random.default_rng(0).normal(size=(2, 2, 3, _PATHS, 1))
    evaluated = jax.jit(promoting(at_nodes))

    def state(shares: np.ndarray) -> tuple:
        directions = (ends[0] + shares * (ends[1] - ends[0])).reshape(2, 3, -1)
        return _states(directions, 0.01 * (100 * _HIGHEST) ** shares.ravel(), *sphere)

    def force(shares: np.ndarray) -> np.ndarray:
        return np.asarray(evaluated(*state(shares), 0.0, mass_kg)).reshape(3, *shares.shape)

    size = partial(np.linalg.norm, axis=0)
    low, width = np.tile(np.arange(_CELLS) / _CELLS, (_PATHS, 1)), 1 / _CELLS
    before, after = force(low), force(low + width)
    usual = size(before) + size(after)
    for _ in range(_HALVINGS):
        middle = force(low + (width := width / 2))
        is_later = size(after - middle) > size(middle - before)
        low = low + width * is_later
        before, after = np.where(is_later, middle, before), np.where(is_later, after, middle)
    if (jumps := size(after - before) > _JUMP * usual + 1e-30).any():
        distance = size(state(low)[0])[jumps.ravel()].min()
        raise InputError(
            f"acceleration jumps along an orbit, as at {distance:.0f} km from the centre, and "
            "derivatives would miss the motion of that edge: make the step smooth, such as "
            "jax.nn.sigmoid((edge - r) / width) in place of jnp.where(r < edge, 1, 0)"
        )


def _check(force: TracedForce, numbers: np.ndarray, case: Any) -> None:
    def at_nodes(*state: Any) -> Array:
        return jax.vmap(partial(force, numbers), (1, 1, None, None), 1)(*state)

    radius = value_of(case.body.radius_km) or EARTH.radius_km
    sphere = radius, value_of(case.body.mu_km3_s2) or EARTH.mu_km3_s2
    mass_kg = value_of(case.spacecraft.mass_kg) or 1000.0
    with jax.enable_x64():
        _require_no_jump(at_nodes, sphere, mass_kg)
    _audit(force, at_nodes, sphere, mass_kg)


def users_force(case: Any) -> dict[str, Any]:
    """The two fields of a model or a world. A new program is first checked, outside any trace."""
    if case.acceleration is None:
        return {}
    numbers = numbers_of(case.acceleration)
    if (force := TracedForce(case.acceleration, len(numbers))) not in _checked:
        held = numbers.to_concrete_value() if is_tracer(numbers) else numbers
        with ThreadPoolExecutor(1) as thread:
            thread.submit(
                _check, force, np.ones(len(numbers)) if held is None else held, case
            ).result()
        _checked.add(force)
    return {"acceleration": force, "acceleration_numbers": numbers}
