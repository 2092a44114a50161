"""Accelerations other than thrust and the body's point mass."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.constants import LOWEST_AIR, air_place, third_order_node_rate
from avgjax.dynamics import trig
from avgjax.dynamics.averaging import Nodes
from avgjax.dynamics.geometry import (
    body_position,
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


def _inverse_square(vector: Array) -> Array:
    square = jnp.sum(vector**2, axis=0)
    return vector / (square * jnp.sqrt(square))


def third_body(position: Array, body: Array, mu: Array) -> Array:
    return mu * (_inverse_square(body[:, None] - position) - _inverse_square(body[:, None]))


def solar_pressure(position: Array, sun: Array, mass: Array, model: Model) -> Array:
    """On a sphere in full sunlight."""
    return model.solar_force / mass * _inverse_square(position - sun[:, None])


def drag(position: Array, velocity: Array, mass: Array, model: Model) -> Array:
    """In air that depends on the radius alone, and turns with the body."""
    strength, base_radius, scale_height, spin = model.drag
    wind = model.pole * spin * jnp.stack([-position[1], position[0], jnp.zeros_like(position[2])])
    airspeed = velocity - wind
    r = jnp.linalg.norm(position, axis=0)
    place, series = air_place(jnp.maximum(r - 1, LOWEST_AIR)), 0.0
    for coefficient in model.air[::-1]:
        series = series * place + coefficient
    exponent = (base_radius - r) / scale_height + series
    return -strength / mass * jnp.exp(exponent) * jnp.linalg.norm(airspeed, axis=0) * airspeed


def users_acceleration(position: Array, velocity: Array, x: State, model: Model) -> Array:
    """The user's function of km, km/s, seconds since the epoch and kg, in km/s²."""
    assert model.acceleration is not None
    km, seconds = model.units
    r, v = (model.axes.T @ turn_over(vector, model) * km for vector in (position, velocity))
    at_nodes = jax.vmap(model.acceleration, (1, 1, None, None))(r, v / seconds, x.t * seconds, x.m)
    return turn_over(model.axes @ jnp.asarray(at_nodes).T, model) * seconds**2 / km


def _primer_dot(x: State, cos: Wave, sin: Wave, gamma: Sequence[Array] | Array) -> Array:
    """w (Bᵀλ)·γ."""
    radial, transverse, normal = scaled_primer(x, cos, sin)
    return radial * gamma[0] + transverse * gamma[1] + normal * gamma[2]


def primer_dot_zonal(x: State, model: Model) -> Array:
    """The zonals' term. Its integrand is a trigonometric polynomial, so even samples are exact."""
    if model.averaging == "none":
        cos, sin = trig.cos_sin(x.L)
        return _primer_dot(x, cos, sin, zonal(x, cos, sin, model)) / radius_ratio(x, cos, sin)
    angle = np.linspace(0, trig.TWO_PI, 8 if len(model.zonals) == 1 else 16, endpoint=False)
    cos, sin = np.cos(angle), np.sin(angle)
    inverse_w = 1 / radius_ratio(x, cos, sin)
    weight = time_weight(x, inverse_w) * inverse_w
    return jnp.mean(weight * _primer_dot(x, cos, sin, zonal(x, cos, sin, model)))


def _j2_squared_potential(pairs: Array, a: Array) -> Array:
    """Brouwer's second-order terms, over J2², for mean elements that are averages over time."""
    f, g, h, k = pairs
    eta_square, tilt = 1 - f**2 - g**2, 1 + h**2 + k**2
    eta, s2 = jnp.sqrt(eta_square), 4 * (h**2 + k**2) / tilt**2  # √(1 − e²) and sin² i
    secular = 5 * (7 * s2**2 - 16 * s2 + 8) + eta * (6 * s2 - 4) ** 2
    secular += eta_square * (5 * s2**2 + 8 * s2 - 8)
    wave = 4 * ((f * h + g * k) ** 2 - (g * h - f * k) ** 2) / tilt**2  # e² sin² i cos 2ω
    long_period = 15 * s2 - 14 + 4 * (5 * s2 - 4) * (1 + 2 * eta) / (1 + eta) ** 2
    return 3 / 128 * (secular + 2 * long_period * wave) / (a**5 * eta_square**3 * eta)


def primer_dot_j2_squared(x: State, model: Model) -> Array:
    """The costates times the mean rates of second order in J2, by Lagrange's equations.

    The node also gets its rate of third order, which in low orbit is 0.1° a year.
    """
    eta_square, tilt = 1 - x.f**2 - x.g**2, 1 + x.h**2 + x.k**2
    a, scale = x.p / eta_square, tilt / (2 * jnp.sqrt(x.p))
    by_f, by_g, by_h, by_k = jax.grad(_j2_squared_potential)(jnp.stack([x.f, x.g, x.h, x.k]), a)
    by_tilt, by_apse = scale * (x.h * by_h + x.k * by_k), scale * (x.f * by_g - x.g * by_f)
    f_rate = -eta_square / jnp.sqrt(x.p) * by_g - x.g * by_tilt
    g_rate = eta_square / jnp.sqrt(x.p) * by_f + x.f * by_tilt
    h_rate = -x.h * by_apse - scale * tilt / 2 * by_k
    k_rate = -x.k * by_apse + scale * tilt / 2 * by_h
    p_rate = -2 * a * (x.f * f_rate + x.g * g_rate)
    total = x.lam_p * p_rate + x.lam_f * f_rate + x.lam_g * g_rate
    total += x.lam_h * h_rate + x.lam_k * k_rate
    j2, j4 = model.zonals[0], model.zonals[2] if len(model.zonals) > 2 else 0.0
    turning = third_order_node_rate(2 / tilt - 1, j2, j4) * mean_motion(x) / x.p**6
    by_turning = x.f * x.lam_g - x.g * x.lam_f + x.h * x.lam_k - x.k * x.lam_h
    return model.j2_squared * (j2**2 * total + turning * by_turning)


def primer_dot_others(x: State, at: Nodes, sun: Array, model: Model) -> Array | float:
    """(Bᵀλ)·γ at each node, for the forces that have no average of their own."""
    position, velocity = position_and_velocity(x, at.cos, at.sin)
    forces = []
    if model.solar_force is not None:
        forces.append(at.light * solar_pressure(position, sun, x.m, model))
    if at.whole and model.sun_mu is not None:
        forces.append(third_body(position, sun, model.sun_mu))
    if at.whole and model.moon_mu is not None:
        forces.append(third_body(position, body_position(model.moon, x.t, model), model.moon_mu))
    if at.whole and model.air is not None:
        forces.append(drag(position, velocity, x.m, model))
    if at.whole and model.acceleration is not None:
        forces.append(users_acceleration(position, velocity, x, model))
    if not forces:
        return 0.0
    gamma = jnp.sum(local_axes(x, at.cos, at.sin) * sum(forces), axis=1)
    return _primer_dot(x, at.cos, at.sin, gamma) * at.inverse_w


def j2_turning(motion: Any, p: Any, tilt_square: Any, model: Model) -> tuple[Any, Any]:
    """The rates at which J2 turns the longitude of perigee and the node, given h² + k²."""
    cos_i = 2 / (1 + tilt_square) - 1
    rate = 0.75 * model.zonals[0] * motion / p**2
    return rate * (5 * cos_i**2 - 2 * cos_i - 1), rate * -2 * cos_i


def j2_drift(x: State, model: Model) -> Float[Array, " 2"]:
    return jnp.stack(j2_turning(mean_motion(x), x.p, x.h**2 + x.k**2, model))
