"""The share of a revolution for which each operating point could run on the arrays' energy."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.dynamics import quadrature, trig
from avgjax.dynamics.arcs import Darkness
from avgjax.dynamics.engine import operating_points, power
from avgjax.dynamics.geometry import mean_motion, radius_ratio, time_weight
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.roots import Roots, find_roots, track
from avgjax.dynamics.shadow import blurred_light, eclipse_floor, entry_and_exit, shadow_cone

_DARK_NODES, _WELL_OVER = 8, 5.0
_LEAST_W = 1e-4  # of the arrays' power: what the engine is left if the bus takes all


class Energy(NamedTuple):
    """Of one revolution. Powers are in W, and energies in W TU."""

    dark: Array  # its share in shadow
    surplus: Array  # of the arrays over the bus, in sunlight
    spare: Array  # the mean that the battery would gain with the engine off
    battery: Array | None  # what the bus leaves of it in an eclipse


def _dark_share(x: State, sun: Array, model: Model) -> Array:
    if model.averaging == "blurred":
        rule = quadrature.even(x, model.nodes, model.first_node)
        darkness = 1 - blurred_light(x, *trig.cos_sin(rule.angle), sun, model)
    else:
        cone = shadow_cone(x, sun, model)
        angle, crossing = find_roots(cone.polynomial[:, None], False)
        ends = entry_and_exit(cone, Roots(angle[0], crossing[0]))
        eclipse = Darkness(ends, track(cone.polynomial, ends))
        rule = quadrature.gauss(
            eclipse.moving[:1], eclipse.moving[:1] + eclipse.length, _DARK_NODES
        )
        darkness = 1 - eclipse_floor(eclipse.length, model)
    times = rule.weight * time_weight(x, 1 / radius_ratio(x, *trig.cos_sin(rule.angle)))
    return jnp.sum(times * darkness) * (1 - model.shadow_thrust)


def energy_at(x: State, sun: Array, model: Model) -> Energy:
    dark, surplus = _dark_share(x, sun, model), power(x, sun, model) - model.bus
    spare = model.battery_efficiency * surplus * (1 - dark) - model.bus * dark
    eclipse = dark * trig.TWO_PI / mean_motion(x)
    left = None if model.battery is None else model.battery - model.bus * eclipse
    return Energy(dark, surplus, spare, left)


def demands(x: State, sun: Array, energy: Energy, model: Model) -> Float[Array, " points"]:
    """One over the share of the revolution for which each point alone could run.

    What the engine takes straight from the arrays would have lost a part in the battery. The burns
    are taken to be spread evenly over sunlight and shadow, and the battery to be drawn on once.
    """
    draws, least = operating_points(x, sun, model).draws, _LEAST_W * (energy.surplus + model.bus)
    direct = jnp.minimum(draws, energy.surplus)
    in_sunlight = 1.0 if energy.battery is None else 1 - energy.dark
    weights = draws - (1 - model.battery_efficiency) * in_sunlight * direct
    found = weights / jnp.maximum(energy.spare, least)
    if energy.battery is not None:
        allowed = energy.battery * mean_motion(x) / (2 * np.pi)
        # A point that the arrays can run needs the battery only in shadow, where `endurance` holds.
        in_shadow = energy.dark * jnp.minimum(direct, _WELL_OVER * (draws - direct))
        found = jnp.maximum(found, (draws - direct + in_shadow) / jnp.maximum(allowed, least))
    return model.duty_cycle * found
