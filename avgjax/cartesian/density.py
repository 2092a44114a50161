"""The air's density at one place, from the same series as the solver's, but by other code."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from avgjax.cartesian.tracks import Surroundings
from avgjax.constants import COS_OBLIQUITY, FLATTENING, LOWEST_AIR
from avgjax.fits import AIR_POWERS, AIR_TERMS, AIR_WAVES, air_place, wave_place


def geodetic_height(r: Array) -> Array:
    """Over the ellipsoid, to a few metres. Both are in the Earth's radii."""
    squared = jnp.sum(r * r)
    cos_squared = 1 - r[2] ** 2 / squared
    surface = (1 - FLATTENING) / jnp.sqrt(1 - FLATTENING * (2 - FLATTENING) * cos_squared)
    return jnp.sqrt(squared) - surface


def _powers(x: Any, count: int) -> Array:
    return jnp.stack([x**n for n in range(count)])


def _powers_of_a_turn(cos: Array, sin: Array, count: int) -> list[tuple[Any, Any]]:
    """The real and imaginary parts of (cos + i sin) to each power from 0."""
    powers: list[tuple[Any, Any]] = [(1.0, 0.0)]
    for _ in range(count - 1):
        real, imaginary = powers[-1]
        powers.append((real * cos - imaginary * sin, real * sin + imaginary * cos))
    return powers


def _waves(r: Array, sun: Array) -> list[Array]:
    """Of each part of the series."""
    from scipy.special import gegenbauer  # slow to import

    x, y, sine = r / jnp.sqrt(jnp.sum(r * r))
    sun_x, sun_y = sun[:2] / jnp.sqrt(sun[0] ** 2 + sun[1] ** 2)
    # Each is the latitude's cosine to the m, times cos mθ and sin mθ.
    around = _powers_of_a_turn(x * sun_x + y * sun_y, y * sun_x - x * sun_y, 4)

    def wave(n: int, m: int) -> Array:
        in_latitude = gegenbauer(n, abs(m) + 0.5).coeffs[::-1] @ _powers(sine, n + 1)
        return in_latitude * around[abs(m)][m < 0]

    return [jnp.stack([wave(n, m) for n, m in waves]) for waves in AIR_WAVES]


def thermosphere_then(parts: tuple, sky: Surroundings) -> tuple:
    """Each part's coefficients by the wave and the height, in that season and weather."""
    x, y = sky.sun[0], sky.sun[1] / COS_OBLIQUITY
    length = jnp.sqrt(x**2 + y**2)
    _, yearly, half_yearly = _powers_of_a_turn(x / length, y / length, 3)
    flux, swing, storm = sky.activity
    products = jnp.stack([flux**a * swing**b * storm**c for a, b, c in AIR_POWERS])

    def in_time(steady: int, seasonal: int) -> Array:
        seasons = [season * products[:seasonal] for season in (*yearly, *half_yearly)]
        return jnp.hstack([products[:steady], *seasons])

    return tuple(
        jnp.tensordot(in_time(*terms), part, 1)
        for part, terms in zip(parts, AIR_TERMS, strict=True)
    )


def thermosphere_series(then: tuple, r: Array, sun: Array) -> Array:
    """What is added to the logarithm of the density, at `r` in the Earth's radii."""
    height, total = jnp.maximum(geodetic_height(r), LOWEST_AIR), jnp.zeros(())
    for part, waves in zip(then, _waves(r, sun), strict=True):
        place = (wave_place if len(waves) > 1 else air_place)(height)
        total += waves @ part @ _powers(place, part.shape[1])
    return total
