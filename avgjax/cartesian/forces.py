"""The forces and the shadow, in km and seconds, in the equator's frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.astro import air, air_series, frames, geopotential
from avgjax.astro import body as constants
from avgjax.cartesian.density import geodetic_height, thermosphere_series, thermosphere_then
from avgjax.cartesian.tracks import Surroundings
from avgjax.constants import AIR_ENDS_KM, AU_KM, DAY_S, SUN_RADIUS_KM, TIDE_K2, Number
from avgjax.problem.transfer import Transfer
from avgjax.problem.users_force import users_force


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class World:
    """A force that is off has a strength of 0, so one program serves most transfers."""

    mu: Number
    radius: Number
    zonals: Any  # J2 to J6
    axes: Any  # of the equator, in J2000
    sun_mu: Number = 0.0
    moon_mu: Number = 0.0
    love_number: Number = 0.0
    odd_zonals: Any = None  # J2 and up, with zeros for those that the fields here hold
    solar_force: Number = 0.0  # in kN, times the squared distance to the Sun
    drag_area: Number = 0.0  # ½ Cd A in m², times the metres in a km
    spin: Number = 0.0
    layer: Any = (0.0, 0.0, 1.0)  # its density, altitude and scale height
    thermosphere: Any = None  # a series that is added to the logarithm of that density
    # The whole field, in place of the zonals, and the prime meridian's first direction and rate.
    harmonics: Any = None
    meridian: Any = None
    turn_rate: Number = 0.0
    acceleration: Callable | None = field(default=None, metadata={"static": True})
    acceleration_numbers: Any = None


def gravity_of(transfer: Transfer) -> World:
    body, zonals = transfer.body, transfer.body.zonals(transfer.zonal_degree)
    axes = frames.equator_axes(body.name, transfer.equator, transfer.epoch_et)
    return World(
        body.mu_km3_s2, body.radius_km, np.pad(np.array(zonals, float), (0, 5 - len(zonals))), axes
    )


def _odd_zonals_over(degree: int) -> np.ndarray:
    zonals = geopotential.odd_zonals()
    return np.array([zonals.get(n, 0.0) * (n > degree) for n in range(2, max(zonals) + 1)])


def finer_gravity_of(transfer: Transfer, seconds: float = 0.0) -> dict[str, Any]:
    """All but the zonals, for a flight that starts so long after departure."""
    forces = {
        "sun_mu": constants.SUN_MU_KM3_S2 * transfer.sun_gravity,
        "moon_mu": constants.COMPANION_MU_KM3_S2.get(transfer.companion or "", 0.0),
        "love_number": TIDE_K2 * transfer.tides,
        "odd_zonals": _odd_zonals_over(transfer.gravity_order) if transfer.odd_zonals else None,
    }
    if order := transfer.gravity_order:
        axes = gravity_of(transfer).axes
        forces["meridian"] = axes @ frames.fixed_axes("Earth", transfer.epoch_et + seconds)[0]
        forces["turn_rate"] = np.radians(frames.TURN_DEG_DAY["Earth"]) / DAY_S
        forces["harmonics"] = geopotential.harmonics(transfer.body, transfer.zonal_degree, order)
    return forces


def world_of(transfer: Transfer) -> World:
    body, craft, forces = transfer.body, transfer.spacecraft, {}
    if transfer.solar_pressure:
        newtons = constants.SOLAR_PRESSURE_N_M2 * craft.reflectivity * (craft.area_m2 or 0.0)
        forces["solar_force"] = 1e-3 * newtons * AU_KM**2
    if transfer.drag:
        forces["drag_area"] = 500 * craft.drag_coefficient * (craft.area_m2 or 0.0)
        forces["spin"] = body.spin_rad_s
        forces["layer"] = (body.density_kg_m3, body.density_alt_km, body.scale_height_km)
    if transfer.in_thermosphere:
        forces["layer"] = (1.0, 0.0, air.SCALE_HEIGHT_KM)
        forces["thermosphere"] = air_series.thermosphere(transfer.atmosphere)
    forces |= users_force(transfer)
    return World(**vars(gravity_of(transfer)) | finer_gravity_of(transfer) | forces)


def norm(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector * vector))


def orbit_axes(state: Array) -> Array:
    """Rows: the radial, transverse and normal directions."""
    r, momentum = state[:3], jnp.cross(state[:3], state[3:6])
    radial, normal = r / norm(r), momentum / norm(momentum)
    return jnp.stack([radial, jnp.cross(normal, radial), normal])


def _pull(offset: Array) -> Array:
    return offset / norm(offset) ** 3


def shadow(world: World, r: Array, sun: Array) -> Array:
    """Positive where the body's disc overlaps the Sun's."""
    body, disc = jnp.minimum(world.radius / norm(r), 1), SUN_RADIUS_KM / norm(sun - r)
    apart = -jnp.sum(r * (sun - r)) / (norm(r) * norm(sun - r))
    return apart - (jnp.sqrt((1 - body**2) * (1 - disc**2)) - body * disc)


def _zonal_pull(r: Array, zonals: Array, world: World) -> Array:
    """Of J2 and up, by the recursions of Legendre's polynomials and of their slopes."""
    up, ratio = r / norm(r), world.radius / norm(r)
    previous, legendre, slope, power = 1.0, up[2], 1.0, ratio
    outward = northward = 0.0
    for n, zonal in enumerate(zonals, start=2):
        slope, power = n * legendre + up[2] * slope, power * ratio
        previous, legendre = legendre, (2 - 1 / n) * up[2] * legendre - (1 - 1 / n) * previous
        outward += zonal * power * ((n + 1) * legendre + up[2] * slope)
        northward -= zonal * power * slope
    return world.mu / jnp.sum(r * r) * (outward * up + northward * np.eye(3)[2])


def _tide(r: Array, there: Array, world: World) -> Array:
    """The pull of the bulge that a body raises, over that body's μ."""
    up, toward = r / norm(r), there / norm(there)
    cos = jnp.sum(up * toward)
    size = 1.5 * world.love_number * world.radius**5 / (norm(there) ** 3 * norm(r) ** 4)
    return size * ((1 - 5 * cos**2) * up + 2 * cos * toward)


def _bulges(r: Array, world: World) -> Array:
    """The harmonics' potential in the turning frame, by Pines's recursion, which has no pole."""
    size, (x, y, z) = world.harmonics.shape[1], r / norm(r)
    waves = [jnp.array([1.0, 0.0])]  # cos mλ and sin mλ, times the latitude's cosine to the m
    for _ in range(size - 1):
        cos, sin = waves[-1]
        waves.append(jnp.stack([x * cos - y * sin, x * sin + y * cos]))
    weighted = jnp.sum(world.harmonics * jnp.stack(waves, axis=1)[:, None], axis=0)
    m, diagonal, total = np.arange(size), 1.0, jnp.zeros(size)
    previous, legendre = np.zeros(size), np.eye(size)[0]
    for n in range(1, size):
        diagonal *= np.sqrt((2 * n + 1) / (2 * n) * (2 if n == 1 else 1))
        below = (m < n) / np.maximum(n * n - m * m, 1)
        first = np.sqrt((4 * n * n - 1) * below)
        second = np.sqrt((2 * n + 1) * abs((n - 1) ** 2 - m * m) * below / abs(2 * n - 3))
        previous, legendre = (
            legendre,
            first * z * legendre - second * previous + diagonal * (m == n),
        )
        total += (world.radius / norm(r)) ** n * legendre * weighted[n]
    return world.mu / norm(r) * jnp.sum(total)


def _gravity(world: World, t: Array, r: Array, pole: Array) -> Array:
    if world.harmonics is None:
        return _zonal_pull(r, world.zonals, world) - world.mu * _pull(r)
    east = jnp.cross(pole, world.meridian)
    first = jnp.cross(east, pole)
    cos, sin = jnp.cos(world.turn_rate * t), jnp.sin(world.turn_rate * t)
    axes = jnp.stack([cos * first + sin * east, cos * east - sin * first, pole])
    axes /= jnp.sqrt(jnp.sum(axes**2, axis=1, keepdims=True))
    return jax.grad(_bulges)(axes @ r, world) @ axes - world.mu * _pull(r)


def air_then(world: World, sky: Surroundings) -> tuple | None:
    """The thermosphere at one time. It is dear to sum and slow to change, so a step holds it."""
    return None if world.thermosphere is None else thermosphere_then(world.thermosphere, sky)


def _density(world: World, r: Array, sky: Surroundings, held_air: tuple | None) -> Array:
    density, base, scale_height = world.layer

    def at(altitude: Array, series: Any) -> Array:
        return density * jnp.exp(jnp.minimum((base - altitude) / scale_height + series, 100))

    def in_the_thermosphere() -> Array:
        assert held_air is not None
        altitude = world.radius * geodetic_height(r / world.radius)
        return at(altitude, thermosphere_series(held_air, r / world.radius, sky.sun))

    if held_air is None:
        return at(norm(r) - world.radius, 0.0)
    is_felt = (norm(r) < world.radius + AIR_ENDS_KM) & (world.drag_area > 0)
    return jax.lax.cond(is_felt, in_the_thermosphere, lambda: jnp.zeros(()))


def acceleration(
    world: World, t: Array, state: Array, sunlit: Array, sky: Surroundings, held_air: tuple | None
) -> Array:
    """Everything but thrust, on a state of position, velocity and mass."""
    r, v, mass = state[:3], state[3:6], state[6]
    total = _gravity(world, t, r, sky.pole)
    for there, mu in ((sky.sun, world.sun_mu), (sky.moon, world.moon_mu)):
        total += mu * (_pull(there - r) - _pull(there) + _tide(r, there, world))
    if world.odd_zonals is not None:
        total += _zonal_pull(r, world.odd_zonals, world)
    total += sunlit * world.solar_force / mass * _pull(r - sky.sun)
    airspeed = v - world.spin * jnp.array([-r[1], r[0], 0])
    total -= world.drag_area * _density(world, r, sky, held_air) / mass * norm(airspeed) * airspeed
    if world.acceleration is not None:
        total += world.axes @ jnp.asarray(
            world.acceleration(world.acceleration_numbers, r @ world.axes, v @ world.axes, t, mass)
        )
    return total
