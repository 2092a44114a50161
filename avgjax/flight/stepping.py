"""How long a step may be. The field is not smooth where an arc is born, as diffrax's assume."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.constants import Number
from avgjax.dynamics.geometry import body_position, longitude_rate
from avgjax.dynamics.model import SIZE, Model, State
from avgjax.dynamics.shadow import season_depth

SHORTEST = 1e-15
# The Hessian is unbounded at the birth of an arc; a tangent's error under this step is negligible.
_SHORTEST_FOR_TANGENTS = 1e-13
LOOKS = np.linspace(0, 1, 8)  # the places in a step at which the orbit is searched for a shadow


class Control(NamedTuple):
    """How to fly. These are all numbers, so none of them recompiles."""

    tol: Number = 1e-11
    tangent_tol: Number = 1e-7
    fixed_steps: Number = 0
    most_steps: Number = 1e9
    span: Number = 1.0  # of τ
    surface: Number = 1.0
    resolution: Number = 1e-10  # to which a stop is located, in τ


def longest(y: Array, model: Model) -> Array:
    """A longer one could pass over a phase of thrust, or two seasons, or unaveraged an arc."""
    x = State(*jnp.unstack(lax.stop_gradient(y[:SIZE])))
    if model.averaging != "none":
        return jnp.minimum(1 / 6, 3 * model.table_step / jnp.abs(x.alpha))
    rate = 1.0 if model.by_longitude else longitude_rate(x, model)
    return 0.25 / (jnp.abs(x.alpha) * rate + 1)


def scaled_error(old: Array, new: Array, error: Array, step: Array, control: Control) -> Array:
    """Rows are the state and then its tangents."""
    size = jnp.maximum(jnp.abs(old), jnp.abs(new))
    unit = 1 / (1 + size[0])
    scaled = jnp.sqrt(jnp.mean((error[0] * unit) ** 2)) / control.tol
    if len(old) > 1:
        lanes = jnp.max(jnp.abs(error[1:]) * unit, 1) / (jnp.max(size[1:] * unit, 1) + 1e-6)
        watched = step > _SHORTEST_FOR_TANGENTS
        scaled = jnp.maximum(scaled, jnp.where(watched, jnp.max(lanes) / control.tangent_tol, 0))
    return lax.stop_gradient(jnp.where(jnp.isfinite(scaled), scaled, 1e30))


def following(step: Array, error: Array, ideal: Array, cautious: Array) -> tuple[Array, Array]:
    """The step to try next; and the last accepted one, scaled to just meet the tolerance.

    A rejection mostly means a square-root point inside the step, whose error falls slowly. On the
    way to one the steps shrink steadily, so that trend is carried on, as Gustafsson does.
    """
    shrink = jnp.clip(0.7 * error ** (-1 / 5), 0.1, 0.6)
    now_ideal = step * jnp.maximum(error, 1e-12) ** (-1 / 8)
    trend = jnp.clip(now_ideal / ideal, 0.5, 1.0)
    grow = jnp.clip(0.8 * trend * now_ideal / step, 0.3, jnp.where(cautious, 1.0, 10.0))
    rejected = error > 1
    return step * jnp.where(rejected, shrink, grow), jnp.where(rejected, ideal, now_ideal)


def hidden_season(states: Array, model: Model) -> Array:
    """Where in a step, with `states` at its `LOOKS`, an eclipse season comes and goes; or 1."""

    def depth_at(y: Array) -> Array:
        x = State(*jnp.unstack(y[:SIZE]))
        return season_depth(x, body_position(model.sun, x.t, model), model)

    depth = jax.vmap(depth_at)(lax.stop_gradient(states))
    before, here, after = depth[:-2], depth[1:-1], depth[2:]
    bend = jnp.minimum(before - 2 * here + after, -1e-300)
    shift = jnp.clip((before - after) / (2 * bend), -1, 1)
    peak = here + shift * (after - before) / 2 + shift**2 * bend / 2
    place = LOOKS[1:-1] + shift * LOOKS[1]
    hidden = (peak > 0) & (place > 0.01) & (place < 0.99) & (depth[0] < 0) & (depth[-1] < 0)
    return jnp.min(jnp.where(hidden & (model.shadow_thrust < 1), place, 1.0))
