"""The air's density at one place, from the same series as the solver's, but by other code."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from avgjax.cartesian.tracks import Sky
from avgjax.constants import (
    AIR_POWERS,
    AIR_TERMS,
    AIR_WAVES,
    COS_OBLIQUITY,
    FLATTENING,
    LOWEST_AIR,
    air_place,
    wave_place,
)


def geodetic_height(r: Array) -> Array:
    """Over the ellipsoid, to a few metres. Both are in the Earth's radii."""
    squared = jnp.sum(r * r)
    cos_squared = 1 - r[2] ** 2 / squared
    surface = (1 - FLATTENING) / jnp.sqrt(1 - FLATTENING * (2 - FLATTENING) * cos_squared)
    return jnp.sqrt(squared) - surface


def _powers(x: Any, count: int) -> Array:
    return jnp.stack([x**n for n in range(count)])


def _wave(n: int, m: int, sine: Array, angle: Array) -> Any:
    from scipy.special import gegenbauer  # slow to import

    in_latitude = gegenbauer(n, abs(m) + 0.5).coeffs[::-1] @ _powers(sine, n + 1)
    in_latitude *= jnp.sqrt(jnp.maximum(1 - sine**2, 0)) ** abs(m)
    return in_latitude * (jnp.sin(-m * angle) if m < 0 else jnp.cos(m * angle))


def thermosphere_series(parts: tuple, r: Array, sky: Sky) -> Array:
    """What is added to the logarithm of the density, at `r` in the Earth's radii."""
    height, sine = jnp.maximum(geodetic_height(r), LOWEST_AIR), r[2] / jnp.sqrt(jnp.sum(r * r))
    from_the_sun = jnp.arctan2(r[1], r[0]) - jnp.arctan2(sky.sun[1], sky.sun[0])
    longitude = jnp.arctan2(sky.sun[1] / COS_OBLIQUITY, sky.sun[0])
    seasons = [wave(n * longitude) for n in (1, 2) for wave in (jnp.cos, jnp.sin)]
    flux, swing, storm = sky.activity
    products = jnp.stack([flux**a * swing**b * storm**c for a, b, c in AIR_POWERS])
    total = jnp.zeros(())
    for part, waves, (steady, seasonal) in zip(parts, AIR_WAVES, AIR_TERMS, strict=True):
        in_time = jnp.hstack([products[:steady], *(s * products[:seasonal] for s in seasons)])
        in_height = _powers((wave_place if len(waves) > 1 else air_place)(height), part.shape[2])
        total += (
            jnp.stack([_wave(n, m, sine, from_the_sun) for n, m in waves])
            @ jnp.tensordot(in_time, part, 1)
            @ in_height
        )
    return total
