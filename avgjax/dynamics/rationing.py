"""The ration of each revolution's burns, and the multiplier ν ≥ 0 that holds them to it.

A cap on their time and the arrays' energy are one bound, in which each operating point weighs as
the tighter of the two has it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.dynamics import trig
from avgjax.dynamics.averaging import average, nodes_of
from avgjax.dynamics.energy import demands, energy_at
from avgjax.dynamics.engine import UNRATIONED, Ration, engine_at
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


def _estimate(x: State, sun: Array, ration: Ration, model: Model) -> tuple[Array, Array, Array]:
    """ν from even samples of S; a ν that ends every burn; and whether the ration can bind."""
    inverse_w, primer = 1 / radius_ratio(x, _COS, _SIN), primer_polynomial(x, model)
    S = switching(x, trig.evaluate(primer, _COS, _SIN), inverse_w, model)
    cone, step = shadow_cone(x, sun, model), trig.TWO_PI / len(_ANGLES)
    depth, slope = (trig.evaluate(cone.polynomial, _COS, _SIN, order) for order in (0, 1))
    behind = cone.night[0] + cone.night[1] * _COS + cone.night[2] * _SIN > 0
    dark = behind * jnp.clip(0.5 + depth / (step * abs(slope) + 1e-30), 0, 1)
    lost = (1 - model.shadow_thrust) * dark if model.battery is None else 0.0
    weight = time_weight(x, inverse_w) * (1 - lost) / len(_ANGLES)
    swing = jnp.abs(jnp.roll(S, 1) - jnp.roll(S, -1)) / 2
    sharpness = 1 / (jnp.maximum(swing, 2 * model.smoothing) + 1e-14)

    def burning(nu: Array) -> Array:
        engine = engine_at(x, sun, ration._replace(price=nu), model)
        sigmas = jnp.clip(0.5 - (S + engine.offsets[:, None]) * sharpness, 0, 1)
        return engine.rations @ jnp.sum(weight * sigmas, axis=1)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        over = burning(middle) > ration.bound
        return jnp.where(over, middle, ends[0]), jnp.where(over, ends[1], middle)

    tail = model.smoothing * (10 if model.is_smooth else 1)  # past which the engine is off
    free = engine_at(x, sun, ration, model)
    # By how much a unit of ν raises each point's cost for its thrust.
    leverages = (jnp.cumsum(free.rations) + 1e-30) / (jnp.cumsum(free.shares) + 1e-30)
    high = jnp.maximum(jnp.max(swing - S) - free.offsets[0] + tail + 1e-14, 0) / leverages.min()
    low = jnp.maximum(jnp.min(-S - swing) - free.offsets[0] - model.smoothing, 0) / leverages.max()
    guess = lax.fori_loop(0, 12, halve, (low, high))[0]
    return guess, high, burning(jnp.zeros(())) > 0.7 * ration.bound - 0.03


def overrun(x: State, sun: Array, ration: Ration, model: Model) -> Array:
    """By what the burns pass their bound, at the ration's price."""
    nodes = nodes_of(x, sun, ration, model)
    return average(lambda at: at.k_e * at.rationed, nodes, x, model) - ration.bound


def _multiplier(x: State, sun: Array, ration: Ration, model: Model) -> Array:
    guess, high, may_bind = lax.stop_gradient(_estimate(x, sun, ration, model))

    def excess(nu: Array) -> Array:
        return overrun(x, sun, ration._replace(price=nu), model)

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
            # It ends at once where the ration is slack.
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


def unpriced(x: State, sun: Array, model: Model) -> Ration:
    """The ration, before its multiplier is found."""
    if model.bus is None:
        return UNRATIONED if model.burn_cap is None else Ration(bound=model.burn_cap)
    energy = energy_at(x, sun, model)
    each = demands(x, sun, energy, model)
    if model.burn_cap is not None:
        each = jnp.maximum(each, 1 / model.burn_cap)
    bound = lax.stop_gradient(1 / jnp.max(each))  # which only sets the multiplier's scale
    return Ration(0.0, bound * each, bound, energy.battery)


def ration_at(x: State, sun: Array, model: Model) -> Ration:
    ration = unpriced(x, sun, model)
    return (
        ration._replace(price=_multiplier(x, sun, ration, model)) if model.is_rationed else ration
    )
