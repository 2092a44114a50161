"""The zonal harmonics, and the forces that are summed on the thrust's own nodes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.dynamics import trig
from avgjax.dynamics.averaging import Nodes
from avgjax.dynamics.geometry import (
    equinoctial_axes,
    latitude_sine,
    local_axes,
    mean_motion,
    position_and_velocity,
    radius_ratio,
    time_weight,
    turn_over,
)
from avgjax.dynamics.model import Model, State, Wave
from avgjax.dynamics.primer import scaled_primer


def zonal(x: State, cos: Wave, sin: Wave, model: Model) -> tuple[Array, Array, Array]:
    """The zonal harmonics' radial, transverse and normal acceleration."""
    tilt = model.pole / (1 + x.h**2 + x.k**2)
    sine = latitude_sine(x, cos, sin, model)
    inverse_r = radius_ratio(x, cos, sin) / x.p
    previous, legendre, slope = 1.0, sine, 1.0
    radial = northward = jnp.zeros_like(inverse_r)
    for n, coefficient in enumerate(model.zonals, start=2):
        slope = n * legendre + sine * slope
        previous, legendre = legendre, ((2 * n - 1) * sine * legendre - (n - 1) * previous) / n
        strength = coefficient * inverse_r ** (n + 2)
        radial += (n + 1) * strength * legendre
        northward -= strength * slope
    transverse = northward * 2 * tilt * (x.h * cos + x.k * sin)
    return radial, transverse, northward * tilt * (1 - x.h**2 - x.k**2)


def layer_drag(position: Array, velocity: Array, mass: Array, model: Model) -> Array:
    """In one exponential layer of air, which turns with the body."""
    strength, base_radius, scale_height, spin = model.drag
    wind = model.pole * spin * jnp.stack([-position[1], position[0], jnp.zeros_like(position[2])])
    airspeed = velocity - wind
    exponent = (base_radius - jnp.linalg.norm(position, axis=0)) / scale_height
    return -strength / mass * jnp.exp(exponent) * jnp.linalg.norm(airspeed, axis=0) * airspeed


def users_acceleration(position: Array, velocity: Array, x: State, model: Model) -> Array:
    """The user's function of km, km/s, seconds since the epoch and kg, in km/s²."""
    assert model.acceleration is not None
    km, seconds = model.units
    r, v = (model.axes.T @ turn_over(vector, model) * km for vector in (position, velocity))
    force = partial(model.acceleration, model.acceleration_numbers)
    at_nodes = jax.vmap(force, (1, 1, None, None))(r, v / seconds, x.t * seconds, x.m)
    return turn_over(model.axes @ jnp.asarray(at_nodes).T, model) * seconds**2 / km


def _primer_dot(
    x: State, cos: Wave, sin: Wave, gamma: Sequence[Array] | Array, model: Model
) -> Array:
    """w (Bᵀλ)·γ."""
    radial, transverse, normal = scaled_primer(x, cos, sin, model)
    return radial * gamma[0] + transverse * gamma[1] + normal * gamma[2]


def primer_dot_zonal(x: State, model: Model) -> Array:
    """The zonals' term. Its integrand is a trigonometric polynomial, so even samples are exact."""
    if model.averaging == "none":
        cos, sin = trig.cos_sin(x.L)
        gamma = zonal(x, cos, sin, model)
        return _primer_dot(x, cos, sin, gamma, model) / radius_ratio(x, cos, sin)
    angle = np.linspace(0, trig.TWO_PI, 8 if len(model.zonals) == 1 else 16, endpoint=False)
    cos, sin = np.cos(angle), np.sin(angle)
    inverse_w = 1 / radius_ratio(x, cos, sin)
    weight = time_weight(x, inverse_w) * inverse_w
    return jnp.mean(weight * _primer_dot(x, cos, sin, zonal(x, cos, sin, model), model))


def primer_dot_force(x: State, at: Nodes, force: Array, model: Model) -> Array:
    """(Bᵀλ)·γ at each node, for an acceleration in the elements' frame."""
    gamma = jnp.sum(local_axes(x, at.cos, at.sin) * force, axis=1)
    return _primer_dot(x, at.cos, at.sin, gamma, model) * at.inverse_w


def primer_dot_sunlight(x: State, sun: Array, model: Model) -> Callable[[Nodes], Array | float]:
    """Solar pressure on a sphere. It is uniform, so w (Bᵀλ)·γ is of degree two in L."""
    if model.solar_force is None:
        return lambda _: 0.0
    square = jnp.sum(sun**2)
    size = model.solar_force / (x.m * square * jnp.sqrt(square))
    first, second, normal = -size * jnp.sum(equinoctial_axes(x) * sun, axis=1)
    cos, sin = np.cos(trig.samples(3)), np.sin(trig.samples(3))
    gamma = first * cos + second * sin, second * cos - first * sin, normal
    polynomial = trig.fit(_primer_dot(x, cos, sin, gamma, model))[:5]
    return lambda at: at.light * at.inverse_w * trig.evaluate(polynomial, at.cos, at.sin)


def primer_dot_others(x: State, at: Nodes, model: Model) -> Array | float:
    """(Bᵀλ)·γ at each node, for a layer of air and for the user's own force."""
    position, velocity = position_and_velocity(x, at.cos, at.sin)
    forces = []
    if at.whole and model.drag is not None and model.thermosphere is None:
        forces.append(layer_drag(position, velocity, x.m, model))
    if at.whole and model.acceleration is not None:
        forces.append(users_acceleration(position, velocity, x, model))
    return primer_dot_force(x, at, jnp.asarray(sum(forces)), model) if forces else 0.0


def j2_turning(motion: Any, p: Any, tilt_square: Any, j2: Any) -> tuple[Any, Any]:
    """The rates at which J2 turns the longitude of perigee and the node, given h² + k²."""
    cos_i = 2 / (1 + tilt_square) - 1
    rate = 0.75 * j2 * motion / p**2
    return rate * (5 * cos_i**2 - 2 * cos_i - 1), rate * -2 * cos_i


def j2_drift(x: State, model: Model) -> Float[Array, " 2"]:
    return jnp.stack(j2_turning(mean_motion(x), x.p, x.h**2 + x.k**2, model.zonals[0]))
