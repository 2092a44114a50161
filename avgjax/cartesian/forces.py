"""The forces and the shadow, in km and seconds, in the equator's frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.astro import air, frames
from avgjax.astro import body as constants
from avgjax.constants import LOWEST_AIR, Number, air_place
from avgjax.problem.transfer import Transfer
from avgjax.problem.users_force import checked_acceleration


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class World:
    """A force that is off has a strength of 0, so one program serves every transfer."""

    mu: Number
    radius: Number
    zonals: Any  # J2 to J6
    axes: Any  # of the equator, in J2000
    sun_mu: Number = 0.0
    moon_mu: Number = 0.0
    solar_force: Number = 0.0  # in kN, times the squared distance to the Sun
    drag_area: Number = 0.0  # ½ Cd A in m², times the metres in a km
    spin: Number = 0.0
    layer: Any = (0.0, 0.0, 1.0)  # its density, altitude and scale height
    air: Any = field(default_factory=lambda: np.zeros(air.TERMS))
    acceleration: Callable | None = field(default=None, metadata={"static": True})


def gravity_of(transfer: Transfer) -> World:
    body, zonals = transfer.body, transfer.body.zonals(transfer.zonal_degree)
    axes = frames.equator_axes(body.name, transfer.equator, transfer.epoch_et)
    return World(
        body.mu_km3_s2, body.radius_km, np.pad(np.array(zonals, float), (0, 5 - len(zonals))), axes
    )


def world_of(transfer: Transfer) -> World:
    body, craft, forces = transfer.body, transfer.spacecraft, {}
    if transfer.solar_pressure:
        newtons = constants.SOLAR_PRESSURE_N_M2 * craft.reflectivity * craft.area_m2
        forces["solar_force"] = 1e-3 * newtons * constants.AU_KM**2
    if transfer.drag:
        forces |= {
            "drag_area": 500 * craft.drag_coefficient * craft.area_m2,
            "spin": body.spin_rad_s,
        }
        forces["layer"] = (body.density_kg_m3, body.density_alt_km, body.scale_height_km)
        if transfer.atmosphere == "nrlmsis":
            forces |= {
                "layer": (1.0, 0.0, air.SCALE_HEIGHT_KM),
                "air": air.series(transfer.f107, transfer.ap),
            }
    forces["sun_mu"] = constants.SUN_MU_KM3_S2 * transfer.sun_gravity
    forces["moon_mu"] = constants.MOON_MU_KM3_S2 * transfer.moon_gravity
    forces["acceleration"] = checked_acceleration(transfer)
    return World(**vars(gravity_of(transfer)) | forces)


def norm(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector * vector))


def _pull(offset: Array) -> Array:
    return offset / norm(offset) ** 3


def shadow(world: World, r: Array, sun: Array) -> Array:
    """Positive where the body's disc overlaps the Sun's."""
    body, disc = jnp.minimum(world.radius / norm(r), 1), constants.SUN_RADIUS_KM / norm(sun - r)
    apart = -jnp.sum(r * (sun - r)) / (norm(r) * norm(sun - r))
    return apart - (jnp.sqrt((1 - body**2) * (1 - disc**2)) - body * disc)


def _potential(r: Array, world: World) -> Array:
    sine, ratio = r[2] / norm(r), world.radius / norm(r)
    legendre = [1.0, sine]
    for n in range(2, 7):
        legendre.append(((2 * n - 1) * sine * legendre[-1] - (n - 1) * legendre[-2]) / n)
    bulges = sum(world.zonals[n - 2] * ratio**n * legendre[n] for n in range(2, 7))
    return world.mu / norm(r) * (1 - bulges)


def acceleration(
    world: World, t: Array, state: Array, sunlit: Array, sun: Array, moon: Array
) -> Array:
    """Everything but thrust, on a state of position, velocity and mass."""
    r, v, mass = state[:3], state[3:6], state[6]
    total = jax.grad(_potential)(r, world)
    for there, mu in ((sun, world.sun_mu), (moon, world.moon_mu)):
        total += mu * (_pull(there - r) - _pull(there))
    total += sunlit * world.solar_force / mass * _pull(r - sun)
    altitude, (density, base, height) = norm(r) - world.radius, world.layer
    place = air_place(jnp.maximum(altitude / world.radius, LOWEST_AIR))
    exponent = (base - altitude) / height + sum(c * place**n for n, c in enumerate(world.air))
    airspeed = v - world.spin * jnp.array([-r[1], r[0], 0])
    total -= (
        world.drag_area
        * density
        * jnp.exp(jnp.minimum(exponent, 100))
        / mass
        * norm(airspeed)
        * airspeed
    )
    if world.acceleration is not None:
        total += world.axes @ jnp.asarray(
            world.acceleration(r @ world.axes, v @ world.axes, t, mass)
        )
    return total
