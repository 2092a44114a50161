"""Drag in NRLMSIS's air, at the place and the time. `constants` lays out the density's series."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from avgjax.constants import (
    AIR_ENDS_KM,
    AIR_FADES_KM,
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
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import (
    body_position,
    perigee,
    position_and_velocity,
    radius_ratio,
    time_weight,
    turn_over,
)
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import scaled_primer
from avgjax.dynamics.skipping import zero_unless

# The drag is smooth around the orbit, so a few nodes serve, if they crowd toward perigee.
_ANGLES = np.arange(16) * trig.TWO_PI / 16
_MOST_CROWDING, _CROWDING_E = 0.62, 0.12
_PICKED_POWERS = np.eye(5)[np.transpose(AIR_POWERS)]  # of each variable, for each term


def _activity(since: Array, steady: Array, model: Model) -> Array:
    """The space weather's three variables: a constant, and a cubic B-spline through the days."""
    day = since / model.table_step * WEATHER_ROWS_A_SEGMENT
    first = jnp.clip(jnp.floor(day) - 1, 0, len(model.weather) - 4)
    rows = lax.dynamic_slice_in_dim(jnp.asarray(model.weather), first.astype(int), 4)
    return steady + trig.cubic_b_spline(day - first - np.arange(4)) @ rows


def _terms_in_time(since: Array, steady: Array, model: Model) -> Array:
    """The products of the weather's powers: a row for all the year, and one for each season."""
    powers = jnp.stack([_activity(since, steady, model) ** n for n in range(5)])
    flux, swing, storm = (picked @ powers[:, n] for n, picked in enumerate(_PICKED_POWERS))
    sun = turn_over(body_position(model.sun, since + model.table_start, model), model)
    longitude = jnp.stack([sun[0], sun[1] / COS_OBLIQUITY])
    cos, sin = longitude / jnp.sqrt(longitude @ longitude)
    seasons = jnp.stack([jnp.ones(()), cos, sin, cos**2 - sin**2, 2 * cos * sin])
    return jnp.outer(seasons, flux * swing * storm)


def _by_time(function: Callable) -> Callable:
    """The derivative by its first argument."""
    return lambda t, *others: jax.jvp(lambda t: function(t, *others), (t,), (jnp.ones(()),))[1]


def _contracted(terms: Array, model: Model) -> list[Array]:
    parts = zip(model.thermosphere, AIR_TERMS, strict=True)
    return [
        jnp.tensordot(jnp.append(terms[0, :all_year], terms[1:, :n]), part, 1)
        for part, (all_year, n) in parts
    ]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _coefficients(terms: Callable, since: Array, steady: Array, model: Model) -> list[Array]:
    """Of each part of the series, by the wave and the power of the height, at one time."""
    return _contracted(terms(since, steady, model), model)


@partial(_coefficients.defjvp, symbolic_zeros=True)
def _coefficients_jvp(terms: Callable, primals: tuple, tangents: tuple) -> tuple[list, list]:
    """Their rate is found once for all tangents, which spares each a product with the whole fit."""
    (since, steady, model), (later, stronger, _) = primals, tangents
    values = _coefficients(terms, *primals)
    changes = [jnp.zeros_like(part) for part in values]
    if not isinstance(later, SymbolicZero):
        changes = [rate * later for rate in _coefficients(_by_time(terms), *primals)]
    if not isinstance(stronger, SymbolicZero):
        moved = jax.jvp(lambda steady: terms(since, steady, model), (steady,), (stronger,))[1]
        changes = list(map(jnp.add, changes, _contracted(moved, model)))
    return values, changes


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
    parts = _coefficients(_terms_in_time, t - model.table_start, model.activity, model)
    for part, names, place in zip(parts, AIR_WAVES, places, strict=True):
        total += trig.horner(part.T @ jnp.stack([waves[name] for name in names]), place)
    return total


def _short_period_radius(x: State, cos: Array, sin: Array, up: Array, model: Model) -> Array:
    """By what J2 lifts the flown radius over that of the mean elements, as Brouwer has it."""
    w, roundness = radius_ratio(x, cos, sin), jnp.sqrt(1 - x.f**2 - x.g**2)
    sin_i_square = 1 - (2 / (1 + x.h**2 + x.k**2) - 1) ** 2
    steady = (2 - 3 * sin_i_square) * (1 + (w - 1) / (1 + roundness) + 2 * roundness / w)
    return model.zonals[0] / (4 * x.p) * (sin_i_square - 2 * up[2] ** 2 - steady)


def _nodes(x: State) -> tuple[Array, Array, Array]:
    """The cosine, sine and weight of even nodes, after a Möbius map draws them to the perigee."""
    share = _MOST_CROWDING / jnp.sqrt(x.f**2 + x.g**2 + _CROWDING_E**2)
    f, g, cos, sin = share * x.f, share * x.g, np.cos(_ANGLES), np.sin(_ANGLES)
    along, rest = f * cos + g * sin, 1 - f**2 - g**2
    inverse = 1 / (2 * (1 + along) - rest)
    stretch, shift = rest * inverse, 2 * (1 + along) * inverse
    return stretch * cos + shift * f, stretch * sin + shift * g, stretch / len(_ANGLES)


def _primer_dot_drag(x: State, sun: Array, model: Model) -> Array:
    is_averaged = model.averaging != "none"
    cos, sin, weight = _nodes(x) if is_averaged else (*trig.cos_sin(x.L[None]), 1.0)
    w, position = radius_ratio(x, cos, sin), position_and_velocity(x, cos, sin)[0]
    radius = x.p / w
    up = turn_over(position / radius, model)
    flown = radius + _short_period_radius(x, cos, sin, up, model) if is_averaged else radius
    density = jnp.exp(_log_density(flown, up, x.t, turn_over(sun, model), model))
    depth = jnp.clip((model.air_top - radius) * model.units[0] / (AIR_ENDS_KM - AIR_FADES_KM), 0, 1)
    density *= depth**2 * (3 - 2 * depth)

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
    weight = weight * time_weight(x, 1 / w) if is_averaged else weight
    return -strength / x.m * jnp.sum(weight * density * speed * along)


def primer_dot_drag(x: State, sun: Array, model: Model) -> Array | float:
    """The drag's term in the Hamiltonian, (Bᵀλ)·γ: its average, if the model is averaged."""
    if model.thermosphere is None:
        return 0.0
    return zero_unless(perigee(x) < model.air_top, _primer_dot_drag, x, sun, model)
