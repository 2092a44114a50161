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
_SAME_THRUST, _FAR = 1e-9, 1e100


class Ration(NamedTuple):
    """A bound on each revolution's burns: on their time, with each operating point's weighed."""

    price: Any = 0.0  # its multiplier
    weights: Any = 1.0
    bound: Any = 0.0
    battery: Any = None  # what the bus leaves of it, where that is counted


UNRATIONED = Ration()


class Points(NamedTuple):
    """The operating points that are worth using, from the weakest up."""

    thrusts: Array  # as shares of the model's
    flows: Array
    draws: Array  # in W
    alive: Array | float  # 0 with too little power for any


class Engine(NamedTuple):
    shares: Any  # of `model.thrust`, which each step adds
    offsets: Array  # the first step's turns the engine on
    rations: Any  # the weight that each step adds
    endurance: Array | None = None  # the time for which the battery can run the hungriest point


def power(x: State, sun: Any, model: Model) -> Array:
    """What the arrays give, in W."""
    au = model.sun_radius * (AU_KM / SUN_RADIUS_KM)
    new = model.power * au**2 / jnp.sum(sun**2, axis=0)
    if model.ageing is None:
        return new
    loss, knee = model.ageing
    return new * (1 - loss * jnp.log(1 + x.fluence / knee) / np.log(10))


def _share_alive(watts: Array, model: Model) -> Array:
    width = _FADE + (0.1 * model.smoothing if model.averaging == "blurred" else 0.0)
    place = jnp.clip(1 + (watts / model.bands[0] - 1) / width, 0, 1)
    return place**2 * (3 - 2 * place)


def operating_points(x: State, sun: Array, model: Model) -> Points:
    """A battery that the arrays charge can run any row."""
    if model.power is None or (model.bus is not None and model.battery is not None):
        watts = model.bands[-1]
    else:
        watts = power(x, sun, model) - (0.0 if model.bus is None else model.bus)
    running = jnp.maximum(watts, model.bands[0])
    at_no_power, slopes = jnp.asarray(model.points)[jnp.sum(model.bands[1:] <= running)]
    thrusts, flows, draws = at_no_power + slopes * running
    return Points(thrusts, flows, draws, _share_alive(watts, model))


def _levels(thrusts: Array, costs: Array) -> Array:
    """The slopes of the lower convex hull of cost against thrust, from the engine's being off.

    A step is worth taking once the primer outweighs that cost for each unit of thrust.
    """
    thrusts, costs = jnp.append(0.0, thrusts), jnp.append(0.0, costs)
    added, is_later = thrusts[1:] - thrusts[:-1, None], np.tri(len(thrusts) - 1, dtype=bool).T
    is_step = is_later & (added > _SAME_THRUST)
    chords = (costs[1:] - costs[:-1, None]) / jnp.where(is_step, added, 1.0)
    over_all_weaker = jnp.max(jnp.where(is_step, chords, -_FAR), axis=0)
    return jnp.min(jnp.where(is_later, over_all_weaker, _FAR), axis=1)


def engine_at(x: State, sun: Array, ration: Ration, model: Model) -> Engine:
    if model.points is None:
        return Engine(np.ones(1), jnp.reshape(ration.price, 1), np.ones(1))
    thrusts, flows, draws, alive = operating_points(x, sun, model)
    # At a multiplier of exactly 0 every point would tie, and the flow would be undefined.
    propellant_price = model.fuel_weight - x.lam_m - 1e-30
    levels = _levels(thrusts, propellant_price * flows + ration.price * ration.weights)
    battery = model.battery if ration.battery is None else jnp.maximum(ration.battery, 0.0)
    return Engine(
        shares=jnp.diff(thrusts, prepend=0.0) * alive,
        offsets=levels - propellant_price + x.lam_delta_v * model.exhaust_speed / x.m,
        rations=jnp.diff(ration.weights * jnp.ones(len(thrusts)), prepend=0.0) * alive,
        endurance=None if battery is None else battery / jnp.max(draws),
    )
