"""The flux of trapped particles around an orbit, from a bicubic spline of its fourth root."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.constants import BELT_ORIGIN, BELT_RADII
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import latitude_sine, radius_ratio, time_weight
from avgjax.dynamics.model import Model, State

_ANGLES = np.arange(48) * trig.TWO_PI / 48
_LOW, _HIGH = np.log(np.subtract(BELT_RADII, BELT_ORIGIN))


def _basis(share: Array, coefficients: int) -> tuple[Array, list[Array]]:
    """The first of the four B-splines that reach this share of an axis, and their values."""
    place = jnp.clip(share, 0, 1 - 1e-12) * (coefficients - 3)
    first = lax.stop_gradient(jnp.floor(place))
    u, v = place - first, 1 - (place - first)
    return first, [v**3 / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u**3 / 6]


def _flux(table: Array, r: Array, sine: Array) -> Array:
    height = jnp.log(jnp.maximum(r, BELT_RADII[0]) - BELT_ORIGIN)
    row, down = _basis((height - _LOW) / (_HIGH - _LOW), table.shape[0])
    column, across = _basis((1 + sine) / 2, table.shape[1])
    corner, flat = (row * table.shape[1] + column).astype(int), jnp.ravel(table)
    near = [[flat[corner + (i * table.shape[1] + j)] for j in range(4)] for i in range(4)]
    rows = [sum(b * value for b, value in zip(across, values, strict=True)) for values in near]
    return jnp.asarray(sum(b * value for b, value in zip(down, rows, strict=True))) ** 4


def mean_flux(x: State, model: Model) -> Array:
    """Over a revolution, or for the unaveraged model where the spacecraft is."""
    averaged = model.averaging != "none"
    cos, sin = (np.cos(_ANGLES), np.sin(_ANGLES)) if averaged else trig.cos_sin(x.L[None])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    flux = _flux(model.belt, x.p * inverse_w, latitude_sine(x, cos, sin, model))
    return jnp.mean(flux * time_weight(x, inverse_w) if averaged else flux)
