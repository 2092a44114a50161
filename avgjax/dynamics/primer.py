"""The primer vector Bᵀλ, and the switching function that decides when to thrust."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.dynamics import trig
from avgjax.dynamics.geometry import radius_ratio
from avgjax.dynamics.model import Model, State, Wave
from avgjax.dynamics.roots import stationary


def _samples(model: Model) -> tuple[np.ndarray, np.ndarray]:
    return np.cos(trig.samples(model.degree)), np.sin(trig.samples(model.degree))


def scaled_primer(x: State, cos: Wave, sin: Wave, model: Model) -> tuple[Array, Array, Array]:
    """w Bᵀλ: its radial, transverse and normal parts."""
    w = radius_ratio(x, cos, sin)
    z = x.h * sin - x.k * cos
    lam_f, lam_g, lag = x.lam_f, x.lam_g, 0.0
    if model.mean_longitude:
        # It takes a share of the perigee's turning, and an outward push lags it.
        roundness = jnp.sqrt(1 - x.f**2 - x.g**2)
        share = x.lam_L / (1 + roundness)
        lam_f, lam_g, lag = lam_f - share * x.g, lam_g + share * x.f, 2 * roundness * x.lam_L
    radial = w * (lam_f * sin - lam_g * cos) - lag
    along = 2 * x.p * x.lam_p + x.f * x.lam_f + x.g * x.lam_g
    transverse = along + (w + 1) * (lam_f * cos + lam_g * sin)
    tilt = (1 + x.h**2 + x.k**2) / 2 * (x.lam_h * cos + x.lam_k * sin)
    normal = tilt + z * (x.lam_L + x.f * x.lam_g - x.g * x.lam_f)
    root_p = x.p**0.5
    return root_p * radial, root_p * transverse, root_p * normal


def usable_primer(x: State, cos: Wave, sin: Wave, model: Model) -> tuple[Any, Any, Any]:
    """Its part in the directions in which the engine can point, or along the best thruster."""
    primer = scaled_primer(x, cos, sin, model)
    if model.thrusters is None:
        return 0.0 if model.horizontal else primer[0], *primer[1:]
    best, parts = 0.0, jnp.zeros((3, len(cos)))
    for direction in model.thrusters:
        worth = -sum(a * b for a, b in zip(direction, primer, strict=True))
        parts = jnp.where(worth > best, -worth * direction[:, None], parts)
        best = jnp.maximum(worth, best)
    return parts[0], parts[1], parts[2]


def primer_square(x: State, cos: Wave, sin: Wave, model: Model) -> Array:
    """w² ‖Bᵀλ‖², of that part."""
    radial, transverse, normal = usable_primer(x, cos, sin, model)
    return radial**2 + transverse**2 + normal**2


def primer_polynomial(x: State, model: Model) -> Float[Array, " coefficients"]:
    """`primer_square` is a polynomial in L, so a few numbers replace B at every node.

    With fixed thrusters it is none, and this is a bound on it.
    """
    free = model if model.thrusters is None else model.replace(thrusters=None, horizontal=False)
    return trig.fit(primer_square(x, *_samples(model), free))


def switching(x: State, square: Array, inverse_w: Array, model: Model) -> Array:
    """S, from w² ‖Bᵀλ‖² and 1 / w. The floor keeps zero costates differentiable."""
    if model.averaging == "blurred":  # the norm's corner at zero is rounded too
        primer = square * (model.exhaust_speed / x.m * inverse_w) ** 2
        return model.fuel_weight - x.lam_m - jnp.sqrt(primer + (0.3 * model.smoothing) ** 2)
    norm = jnp.sqrt(jnp.where(square > 1e-60, square, 1e-60)) * inverse_w
    return model.fuel_weight - x.lam_m - model.exhaust_speed / x.m * norm


def switching_polynomials(x: State, primer: Array, levels: Array, model: Model) -> Array:
    """A column for each level: a polynomial with the sign of S − level."""
    threshold = jnp.maximum(model.fuel_weight - x.lam_m - levels, 0) * x.m / model.exhaust_speed
    threshold = jnp.where(model.always_on, 0.0, threshold)
    w_square = trig.fit(radius_ratio(x, *_samples(model)) ** 2)
    return threshold**2 * w_square[:, None] - primer[:, None]


def throttle(S: Array, model: Model) -> Array:
    """σ: bang-bang in the averaged model, with a ramp across |S| < εS when it is regularised."""
    width = model.smoothing
    if model.is_smooth:
        return jnp.where(model.always_on, 1.0, (1 - S / jnp.sqrt(S**2 + width**2)) / 2)
    ramp = 0.5 - S * (0.5 / jnp.where(width > 0, width, 1.0))
    full = (-width >= S) | model.always_on
    return jnp.where(full | (width <= S), full * 1.0, ramp)


def throttled(S: Array, model: Model) -> Array:
    """σ S, less the smoothing's reward for a part throttle: the minimum over σ of their sum."""
    width = model.smoothing
    if model.is_smooth:
        return jnp.where(model.always_on, S, (S - jnp.sqrt(S**2 + width**2)) / 2)
    sigma = stationary(throttle(S, model))
    return sigma * (S - width * (1 - sigma))
