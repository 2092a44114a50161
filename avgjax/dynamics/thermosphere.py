"""Drag in NRLMSIS's air, at the place and the time. `constants` lays out the density's series."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from avgjax.constants import (
    AIR_ENDS_KM,
    AIR_FADES_KM,
    COS_OBLIQUITY,
    FLATTENING,
    LOWEST_AIR,
    WEATHER_ROWS_A_SEGMENT,
)
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import (
    body_position,
    local_axes,
    perigee,
    radius_ratio,
    time_weight,
    turn_over,
)
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import scaled_primer
from avgjax.dynamics.skipping import zero_unless
from avgjax.fits import AIR_POWERS, AIR_TERMS, AIR_WAVES, air_place, wave_place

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


def _waves(up: Array) -> list[Array]:
    """Each part's spherical harmonics, by recursions in the angle from the Sun and the latitude."""
    (noon, dusk, north), waves = up, {}
    cos, sin = jnp.ones_like(noon), jnp.zeros_like(noon)
    for m in range(4):
        previous, polynomial = 0.0, 1.0
        for n in range(5 - m):
            waves[n, -m], waves[n, m] = polynomial * sin, polynomial * cos
            following = ((2 * n + 2 * m + 1) * north * polynomial - (n + 2 * m) * previous) / (
                n + 1
            )
            previous, polynomial = polynomial, following
        cos, sin = cos * noon - sin * dusk, sin * noon + cos * dusk
    return [jnp.stack([waves[name] for name in names]) for names in AIR_WAVES]


def _amplitudes(parts: list[Array], height: Array) -> list[Array]:
    """Of each part's waves, at each node."""
    held = jnp.maximum(height, LOWEST_AIR)
    places = air_place(held), *[wave_place(held)] * 2
    return [
        trig.horner(part.T[..., None], place) for part, place in zip(parts, places, strict=True)
    ]


def _summed(amplitudes: list[Array], waves: list[Array]) -> Array:
    pairs = zip(amplitudes, waves, strict=True)
    return jnp.asarray(sum(a * b for part in pairs for a, b in zip(*part, strict=True)))


class LocalAir(NamedTuple):
    """The series at each node of one orbit, and its slopes there."""

    value: Any
    by_height: Any
    by_up: Any
    by_time: Any


def _series(height: Array, up: Array, t: Array, model: Model) -> Array:
    """What is added to the logarithm of the density."""
    if (local := model.local_air) is None:
        parts = _coefficients(_terms_in_time, t - model.table_start, model.activity, model)
        return _summed(_amplitudes(parts, height), _waves(up))
    height, up, t = (value - lax.stop_gradient(value) for value in (height, up, t))
    return local.value + local.by_height * height + sum(local.by_up * up) + local.by_time * t


def _local_air(x: State, model: Model) -> LocalAir:
    _, _, _, height, up = _places(x, body_position(model.sun, x.t, model), model)
    parts, rates = (
        _coefficients(terms, x.t - model.table_start, model.activity, model)
        for terms in (_terms_in_time, _by_time(_terms_in_time))
    )
    amplitudes, slopes = jax.jvp(partial(_amplitudes, parts), (height,), (jnp.ones_like(height),))
    waves, pull_back = jax.vjp(_waves, up)
    return LocalAir(
        _summed(amplitudes, waves),
        _summed(slopes, waves),
        pull_back(amplitudes)[0],
        _summed(_amplitudes(rates, height), waves),
    )


def with_local_air(x: State, model: Model) -> Model:
    """The model for this one state, with the series as a plane through each node.

    H̃ and the rates stay exact. Their derivatives lack the series' own curvature, which is small
    beside the exponential's, and take a quarter of the time.
    """
    if model.thermosphere is None:
        return model
    nodes = np.zeros(1 if model.averaging == "none" else len(_ANGLES))
    no_air = LocalAir(nodes, nodes, np.stack([nodes] * 3), nodes)
    x, held = lax.stop_gradient((x, model))
    local = lax.cond(perigee(x) < held.air_top, lambda: _local_air(x, held), lambda: no_air)
    return model.replace(local_air=local)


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


def _places(x: State, sun: Array, model: Model) -> tuple[Array, Array, Array | float, Array, Array]:
    """The nodes, with their geodetic heights, and their directions toward noon, dusk and north."""
    is_averaged = model.averaging != "none"
    cos, sin, weight = _nodes(x) if is_averaged else (*trig.cos_sin(x.L[None]), 1.0)
    up, sun = turn_over(local_axes(x, cos, sin)[0], model), turn_over(sun, model)
    height = x.p / radius_ratio(x, cos, sin) - 1 + FLATTENING * up[2] ** 2
    height += _short_period_radius(x, cos, sin, up, model) if is_averaged else 0.0
    to_sun = sun[:2] / jnp.sqrt(sun[:2] @ sun[:2])
    noon, dusk = to_sun[0] * up[0] + to_sun[1] * up[1], to_sun[0] * up[1] - to_sun[1] * up[0]
    return cos, sin, weight, jnp.maximum(height, model.air_floor), jnp.stack([noon, dusk, up[2]])


def _primer_dot_drag(x: State, sun: Array, model: Model) -> Array:
    cos, sin, weight, height, up = _places(x, sun, model)
    (strength, _, scale_height, spin), w = model.drag, radius_ratio(x, cos, sin)
    density, radius = jnp.exp(_series(height, up, x.t, model) - height / scale_height), x.p / w
    depth = jnp.clip((model.air_top - radius) * model.units[0] / (AIR_ENDS_KM - AIR_FADES_KM), 0, 1)
    density *= depth**2 * (3 - 2 * depth)

    # The air turns with the Earth. The airspeed's parts are radial, transverse and normal.
    wind = model.pole * spin * radius / (1 + x.h**2 + x.k**2)
    airspeed = (
        (x.f * sin - x.g * cos) / jnp.sqrt(x.p),
        w / jnp.sqrt(x.p) - wind * (1 - x.h**2 - x.k**2),
        wind * 2 * (x.h * cos + x.k * sin),
    )
    speed = jnp.sqrt(sum(part**2 for part in airspeed))
    primer = scaled_primer(x, cos, sin, model)
    along = sum(a * b for a, b in zip(primer, airspeed, strict=True)) / w
    weight = weight * time_weight(x, 1 / w) if model.averaging != "none" else weight
    return -strength / x.m * jnp.sum(weight * density * speed * along)


def primer_dot_drag(x: State, sun: Array, model: Model) -> Array | float:
    """The drag's term in the Hamiltonian, (Bᵀλ)·γ: its average, if the model is averaged."""
    if model.thermosphere is None:
        return 0.0
    return zero_unless(perigee(x) < model.air_top, _primer_dot_drag, x, sun, model)
