"""The flux of trapped particles around an orbit, from a fit of its fourth root."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import BELT_ORIGIN, BELT_RADII
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import latitude_sine, radius_ratio, time_weight
from avgjax.dynamics.model import Model, State

_ANGLES = np.arange(48) * trig.TWO_PI / 48
_LOW, _HIGH = np.log(np.subtract(BELT_RADII, BELT_ORIGIN))


@jax.custom_jvp
def _polynomial(coefficients: Array, x: Array) -> Array:
    """A row of values for each row of coefficients."""
    total = jnp.zeros_like(x)
    for coefficient in jnp.unstack(coefficients, axis=1)[::-1]:
        total = total * x + coefficient[:, None]
    return total


@_polynomial.defjvp
def _slope(primals: tuple, changes: tuple) -> tuple[Array, Array]:
    """One more polynomial, in place of the derivative of each of Horner's steps."""
    coefficients, x = primals
    slope = _polynomial(coefficients[:, 1:] * np.arange(1, coefficients.shape[1]), x)
    return _polynomial(coefficients, x), slope * changes[1]


def _flux(belt: Array, r: Array, sine: Array) -> Array:
    height = jnp.log(jnp.clip(r, *BELT_RADII) - BELT_ORIGIN)
    place = (2 * height - _LOW - _HIGH) / (_HIGH - _LOW)
    return jnp.sum(_polynomial(belt[0], place) * _polynomial(belt[1], sine), axis=0) ** 4


def mean_flux(x: State, model: Model) -> Array:
    """Over a revolution, or for the unaveraged model where the spacecraft is."""
    averaged = model.averaging != "none"
    cos, sin = (np.cos(_ANGLES), np.sin(_ANGLES)) if averaged else trig.cos_sin(x.L[None])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    flux = _flux(model.belt, x.p * inverse_w, latitude_sine(x, cos, sin, model))
    return jnp.mean(flux * time_weight(x, inverse_w) if averaged else flux)
