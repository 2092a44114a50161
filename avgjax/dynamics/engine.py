"""What the engine can do at one state: its power, its operating points, and its battery.

The best point at a place on the orbit depends on the primer's size alone. As that grows the engine
goes from off to its most efficient point, and then up through the stronger ones. Each change is a
step, which is taken where S plus its offset is negative. A plain engine has one step.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import AU_KM, SUN_RADIUS_KM
from avgjax.dynamics.model import Model, State

_FADE = 1e-4  # under the lowest row's power the engine fades out over this share of it
_SAME_THRUST = 1e-9


class Engine(NamedTuple):
    shares: Any  # of `model.thrust`, which each step adds
    offsets: Array  # the first step's turns the engine on
    endurance: Array | None = None  # the time for which the battery can run the hungriest point


def power(x: State, sun: Any, model: Model) -> Array:
    """What the arrays give, in W."""
    au = model.sun_radius * (AU_KM / SUN_RADIUS_KM)
    new = model.power * au**2 / jnp.sum(sun**2, axis=0)
    if model.ageing is None:
        return new
    loss, knee = model.ageing
    return new * (1 - loss * jnp.log(1 + x.fluence / knee) / np.log(10))


def _operating_points(watts: Array, model: Model) -> tuple[Array, Array, Array]:
    """Thrust and flow as shares of the model's, and power, of the points that are worth using."""
    band = jnp.sum(model.bands[1:] <= watts)
    at_no_power, slopes = jnp.asarray(model.points)[band]
    thrusts, flows, draws = at_no_power + slopes * watts
    return thrusts, flows, draws


def _share_alive(watts: Array, model: Model) -> Array:
    width = _FADE + (0.1 * model.smoothing if model.averaging == "blurred" else 0.0)
    place = jnp.clip(1 + (watts / model.bands[0] - 1) / width, 0, 1)
    return place**2 * (3 - 2 * place)


def engine_at(x: State, sun: Array, surcharge: Array, model: Model) -> Engine:
    """`surcharge` is a cost on the time for which the engine is on."""
    if model.points is None:
        return Engine(np.ones(1), jnp.reshape(surcharge, 1))
    watts = model.bands[-1] if model.power is None else power(x, sun, model)
    thrusts, flows, draws = _operating_points(jnp.maximum(watts, model.bands[0]), model)
    # At a multiplier of exactly 0 every point would tie, and the flow would be undefined.
    propellant_price = model.fuel_weight - x.lam_m - 1e-30
    costs = propellant_price * flows + surcharge
    # A step is worth taking once the primer outweighs its cost for each unit of thrust.
    ignition, added = jnp.min(costs / thrusts), jnp.diff(thrusts)
    is_step = added > _SAME_THRUST
    marginal = jnp.diff(costs) / jnp.where(is_step, added, 1.0)
    levels = jnp.append(ignition, jnp.where(is_step & (marginal > ignition), marginal, ignition))
    return Engine(
        shares=jnp.append(thrusts[0], added) * _share_alive(watts, model),
        offsets=levels - propellant_price + x.lam_delta_v * model.exhaust_speed / x.m,
        endurance=None if model.battery is None else model.battery / jnp.max(draws),
    )
