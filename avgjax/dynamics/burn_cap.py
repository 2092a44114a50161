"""The multiplier ν ≥ 0 that, added to S, holds each revolution's burns to their cap."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.dynamics import trig
from avgjax.dynamics.averaging import burn_fraction, nodes_of
from avgjax.dynamics.engine import engine_at
from avgjax.dynamics.geometry import radius_ratio, time_weight
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import primer_polynomial, switching
from avgjax.dynamics.roots import stationary
from avgjax.dynamics.shadow import shadow_cone

_ANGLES = np.arange(64) * trig.TWO_PI / 64
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
_MOST_ITERATIONS = 40


class _Bracket(NamedTuple):
    nu: Array
    low: Array
    high: Array
    last_nu: Array
    last_slope: Array
    converged: Array
    tries: Array | int


def _estimate(x: State, sun: Array, model: Model) -> tuple[Array, Array, Array]:
    """ν from even samples of S; a ν that ends every burn; and whether the cap can bind at all."""
    inverse_w, primer = 1 / radius_ratio(x, _COS, _SIN), primer_polynomial(x, model)
    S = switching(x, trig.evaluate(primer, _COS, _SIN), inverse_w, model)
    S += engine_at(x, sun, jnp.zeros(()), model).offsets[0]
    cone, step = shadow_cone(x, sun, model), trig.TWO_PI / len(_ANGLES)
    depth, slope = (trig.evaluate(cone.polynomial, _COS, _SIN, order) for order in (0, 1))
    behind = cone.night[0] + cone.night[1] * _COS + cone.night[2] * _SIN > 0
    dark = behind * jnp.clip(0.5 + depth / (step * abs(slope) + 1e-30), 0, 1)
    lost = (1 - model.shadow_thrust) * dark if model.battery is None else 0.0
    weight = time_weight(x, inverse_w) * (1 - lost) / len(_ANGLES)
    swing = jnp.abs(jnp.roll(S, 1) - jnp.roll(S, -1)) / 2
    sharpness = 1 / (jnp.maximum(swing, 2 * model.smoothing) + 1e-14)

    def burning(nu: Array) -> Array:
        return jnp.sum(weight * jnp.clip(0.5 - (S + nu) * sharpness, 0, 1))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        over = burning(middle) > model.burn_cap
        return jnp.where(over, middle, ends[0]), jnp.where(over, ends[1], middle)

    tail = model.smoothing * (10 if model.is_smooth else 1)  # past which the engine is off
    high = jnp.maximum(jnp.max(swing - S) + tail + 1e-14, 0)
    low = jnp.maximum(jnp.min(-S - swing) - model.smoothing, 0)
    guess = lax.fori_loop(0, 12, halve, (low, high))[0]
    return guess, high, burning(jnp.zeros(())) > 0.7 * model.burn_cap - 0.03


def multiplier(x: State, sun: Array, model: Model) -> Array:
    guess, high, may_bind = lax.stop_gradient(_estimate(x, sun, model))

    def excess(nu: Array) -> Array:
        return burn_fraction(nodes_of(x, sun, nu, model), x, model) - model.burn_cap

    def halley(excess: Callable, guess: Array) -> Array:
        def improve(now: _Bracket) -> _Bracket:
            value, slope = jax.jvp(excess, (now.nu,), (jnp.ones(()),))
            low = jnp.where(value > 0, now.nu, now.low)
            high = jnp.where(value > 0, now.high, now.nu)
            slope = jnp.minimum(slope, -1e-30)
            step = -value / slope
            # The curvature is from the last two slopes, and is trusted while its term is small.
            bend = (slope - now.last_slope) / (now.nu - now.last_nu) * step / (2 * slope)
            is_mild = abs(bend) < 0.2
            better = jnp.maximum(now.nu + step * (1 - jnp.where(is_mild, bend, 0.0)), 0)
            inside = (better >= low) & (better <= high) & ((now.tries < 6) | (now.tries & 1 == 0))
            better = jnp.where(inside, better, (low + high) / 2)
            is_near = (abs(value) < 3e-7) | ((abs(value) < 3e-5) & (abs(bend * value) < 1e-10))
            # It ends at once where the cap is slack.
            converged = (inside & is_near) | (high - low <= 1e-15 * high)
            return _Bracket(better, low, high, now.nu, slope, converged, now.tries + 1)

        unknown = jnp.full((), jnp.nan)
        first = _Bracket(guess * may_bind, jnp.zeros(()), high, unknown, unknown, ~may_bind, 0)
        return lax.while_loop(
            lambda now: ~now.converged & (now.tries < _MOST_ITERATIONS), improve, first
        ).nu

    def divide(linear: Callable, change: Array) -> Array:
        slope = linear(jnp.ones(()))
        return change * jnp.where(slope < 0, 1 / jnp.where(slope < 0, slope, 1.0), 0.0)

    nu = lax.custom_root(excess, guess, halley, divide)
    return stationary(jnp.where(nu > 0, nu, 0.0))
