"""Drag in NRLMSIS's air, at the place and the time. `constants` lays out the density's series."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.constants import (
    AIR_POWERS,
    AIR_TERMS,
    AIR_WAVES,
    COS_OBLIQUITY,
    FLATTENING,
    LOWEST_AIR,
    WEATHER_ROWS_A_SEGMENT,
    air_place,
    wave_place,
)
from avgjax.dynamics import quadrature, trig
from avgjax.dynamics.geometry import position_and_velocity, radius_ratio, time_weight, turn_over
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import scaled_primer

# The drag is smooth around the orbit, so a few even nodes serve, if they crowd toward perigee.
_NODES, _CROWDING = 32, -0.7


def _activity(t: Array, model: Model) -> Array:
    """The space weather's three variables: a constant, and a cubic B-spline through the days."""
    day = (t - model.table_start) / model.table_step * WEATHER_ROWS_A_SEGMENT
    first = jnp.clip(jnp.floor(day) - 1, 0, len(model.weather) - 4)
    rows = lax.dynamic_slice_in_dim(jnp.asarray(model.weather), first.astype(int), 4)
    return model.activity + trig.cubic_b_spline(day - first - np.arange(4)) @ rows


def _terms_in_time(t: Array, sun: Array, model: Model) -> list[Array]:
    """For each part of the series."""
    flux, swing, storm = ([x**n for n in range(5)] for x in _activity(t, model))
    products = jnp.stack([flux[a] * swing[b] * storm[c] for a, b, c in AIR_POWERS])
    longitude = jnp.stack([sun[0], sun[1] / COS_OBLIQUITY])
    cos, sin = longitude / jnp.sqrt(longitude @ longitude)
    seasons = jnp.stack([cos, sin, cos**2 - sin**2, 2 * cos * sin])
    return [
        jnp.append(products[:steady], jnp.outer(seasons, products[:seasonal]))
        for steady, seasonal in AIR_TERMS
    ]


def _waves(up: Array, sun: Array) -> dict[tuple[int, int], Array]:
    """The spherical harmonics, by the recursions in the angle from the Sun and in the latitude."""
    to_sun = sun[:2] / jnp.sqrt(sun[:2] @ sun[:2])
    noon, dusk = to_sun[0] * up[0] + to_sun[1] * up[1], to_sun[0] * up[1] - to_sun[1] * up[0]
    waves, cos, sin = {}, jnp.ones_like(noon), jnp.zeros_like(noon)
    for m in range(4):
        previous, polynomial = 0.0, 1.0
        for n in range(5 - m):
            waves[n, -m], waves[n, m] = polynomial * sin, polynomial * cos
            following = ((2 * n + 2 * m + 1) * up[2] * polynomial - (n + 2 * m) * previous) / (
                n + 1
            )
            previous, polynomial = polynomial, following
        cos, sin = cos * noon - sin * dusk, sin * noon + cos * dusk
    return waves


def _log_density(radius: Array, up: Array, t: Array, sun: Array, model: Model) -> Array:
    """At each node. `up` and `sun` are in the equator's frame."""
    height = radius - 1 + FLATTENING * up[2] ** 2
    held, waves = jnp.maximum(height, LOWEST_AIR), _waves(up, sun)
    places = air_place(held), *[wave_place(held)] * 2
    _, _, scale_height, _ = model.drag
    total = -height / scale_height
    parts = zip(model.thermosphere, _terms_in_time(t, sun, model), AIR_WAVES, places, strict=True)
    for part, in_time, names, place in parts:
        by_power = (part @ in_time).T @ jnp.stack([waves[name] for name in names])
        series = 0.0
        for coefficient in by_power[::-1]:
            series = series * place + coefficient
        total += series
    return total


def _short_period_radius(x: State, cos: Array, sin: Array, up: Array, model: Model) -> Array:
    """By what J2 lifts the flown radius over that of the mean elements, as Brouwer has it."""
    w, roundness = radius_ratio(x, cos, sin), jnp.sqrt(1 - x.f**2 - x.g**2)
    sin_i_square = 1 - (2 / (1 + x.h**2 + x.k**2) - 1) ** 2
    steady = (2 - 3 * sin_i_square) * (1 + (w - 1) / (1 + roundness) + 2 * roundness / w)
    return model.zonals[0] / (4 * x.p) * (sin_i_square - 2 * up[2] ** 2 - steady)


def primer_dot_drag(x: State, sun: Array, model: Model) -> Array:
    """The drag's term in the Hamiltonian, (Bᵀλ)·γ: its average, if the model is averaged."""
    is_averaged = model.averaging != "none"
    rule = quadrature.even(x, _NODES, 0.0, _CROWDING)
    cos, sin = trig.cos_sin(rule.angle if is_averaged else x.L[None])
    w, position = radius_ratio(x, cos, sin), position_and_velocity(x, cos, sin)[0]
    radius = x.p / w
    up = turn_over(position / radius, model)
    flown = radius + _short_period_radius(x, cos, sin, up, model) if is_averaged else radius
    density = jnp.exp(_log_density(flown, up, x.t, turn_over(sun, model), model))

    # The air turns with the Earth. The airspeed's parts are radial, transverse and normal.
    strength, _, _, spin = model.drag
    wind = model.pole * spin * radius / (1 + x.h**2 + x.k**2)
    airspeed = (
        (x.f * sin - x.g * cos) / jnp.sqrt(x.p),
        w / jnp.sqrt(x.p) - wind * (1 - x.h**2 - x.k**2),
        wind * 2 * (x.h * cos + x.k * sin),
    )
    speed = jnp.sqrt(sum(part**2 for part in airspeed))
    along = sum(a * b for a, b in zip(scaled_primer(x, cos, sin), airspeed, strict=True)) / w
    weight = rule.weight * time_weight(x, 1 / w) if is_averaged else 1.0
    return -strength / x.m * jnp.sum(weight * density * speed * along)
