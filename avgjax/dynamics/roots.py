"""Real roots of trigonometric polynomials, and how they move.

A scan of the slope brackets the extrema, at most twice the degree. Between two neighbours the
polynomial is monotonic, so a root there is alone and bracketed, however short its arc.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from avgjax.dynamics.trig import TWO_PI, basis, cos_sin, differentiated, evaluate

_CELLS = 64
_CELL = TWO_PI / _CELLS
# The grid is offset so that the extrema of a symmetric orbit do not fall on it.
_OFFSET = 0.37 * _CELL
_GRID = _OFFSET + _CELL * np.arange(_CELLS)
_BITS = np.uint64(1) << np.arange(_CELLS, dtype=np.uint64)


class Roots(NamedTuple):
    """One slot for each monotonic stretch of each polynomial."""

    angle: Array  # the root; without one, the extremum at which the stretch starts
    crossing: Array  # +1 rising through zero, −1 falling, 0 no root


def _extrema(polynomials: Array) -> Array:
    """Each slot's extremum. Spare slots repeat the first, with no length."""
    slots = len(polynomials) - 1
    slopes = polynomials.T @ basis(_GRID, slots // 2, derivative=1)
    # One bit a cell: a bit search packs the sign changes into slots far faster than a sort.
    rising = jnp.sum(jnp.where(slopes > 0, _BITS, np.uint64(0)), axis=-1)
    changes = rising ^ ((rising >> 1) | (rising << 63))
    remaining = changes[:, None]
    slot = np.arange(slots)
    for passed in range(slots - 1):
        remaining = jnp.where(slot > passed, remaining & (remaining - 1), remaining)
    used = remaining != 0
    remaining = jnp.where(used, remaining, changes[:, None])
    low = _OFFSET + _CELL * (lax.population_count(remaining ^ (remaining - 1)) - 1)
    columns = polynomials[:, :, None]

    def newton(_: int, angle: Array) -> Array:
        cos, sin = cos_sin(angle)
        curvature = evaluate(columns, cos, sin, 2)
        step = evaluate(columns, cos, sin, 1) / jnp.where(curvature == 0, 1.0, curvature)
        return jnp.clip(angle - step, low, low + _CELL)

    angle = lax.fori_loop(0, 3, newton, low + _CELL / 2, unroll=True)
    return angle + jnp.where(used, 0.0, TWO_PI)


def _roots_between(polynomials: Array, start: Array) -> Roots:
    """Each polynomial is monotonic from one of its starts to the next."""
    columns = polynomials[:, :, None]
    end = jnp.concatenate([start[:, 1:], start[:, :1] + TWO_PI], axis=1)
    first = evaluate(columns, *cos_sin(start))
    last = jnp.roll(first, -1, axis=1)
    crossing = (last > 0) * 1.0 - (first > 0) * 1.0

    # This guess has the square-root behaviour of a root that is about to merge at either end.
    near, far = jnp.sqrt(jnp.abs(first)), jnp.sqrt(jnp.abs(last))
    guess = start + (end - start) * jnp.where(crossing == 0, 0.0, near / (near + far))

    def refine(carry: tuple) -> tuple:
        angle, low, high, _, count = carry
        cos, sin = cos_sin(angle)
        value, slope, curvature = (evaluate(columns, cos, sin, order) for order in range(3))
        beyond = value * crossing > 0
        low, high = jnp.where(beyond, low, angle), jnp.where(beyond, angle, high)
        halley = angle - value * slope / (slope * slope - 0.5 * value * curvature)
        inside = (halley >= low) & (halley <= high)
        better = jnp.where(crossing == 0, angle, jnp.where(inside, halley, (low + high) / 2))
        # Halley's error is about the cube of its step; a bisection's is the step itself.
        unsettled = jnp.abs(better - angle) > jnp.where(inside, 1e-7, 1e-14)
        return better, low, high, jnp.any(unsettled), count + 1

    # Most roots need three passes. A GPU fuses fixed ones, and waits for the host after any other.
    carry = (guess, start, end, jnp.array(True), 0)
    carry = lax.fori_loop(0, 3, lambda _, carry: refine(carry), carry, unroll=True)
    angle = lax.while_loop(lambda carry: carry[3] & (carry[4] < 50), refine, carry)[0]
    return Roots(angle, crossing)


def find_roots(polynomials: Float[Array, "coefficients n"], thorough: bool = False) -> Roots:
    """The roots of several polynomials at once, as constants: `track` adds their derivatives.

    The scan misses two extrema in one cell. `thorough` finds those too, between the inflections.
    """
    polynomials = lax.stop_gradient(polynomials)
    if not thorough:
        return _roots_between(polynomials, _extrema(polynomials))
    slopes = differentiated(polynomials)
    return _roots_between(polynomials, _roots_between(slopes, _extrema(slopes)).angle)


@jax.custom_jvp
def track(polynomials: Float[Array, "coefficients ..."], roots: Roots) -> Array:
    """The roots' angles, as differentiable functions of their polynomials' coefficients."""
    return roots.angle


@track.defjvp
def _implicit_function_rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """dL*/dy = −F_y / F_L. It calls `track` itself, so it can be differentiated again."""
    polynomials, roots = primals
    angle = track(polynomials, roots)
    cos, sin = cos_sin(angle)
    slope = evaluate(polynomials, cos, sin, 1)
    # Two roots nearer than this are one to rounding, and the rule would only amplify noise.
    simple = slope * roots.crossing > 2e-7 * jnp.abs(evaluate(polynomials, cos, sin, 2))
    gain = jnp.where(simple, -1 / jnp.where(simple, slope, 1.0), 0.0)
    return angle, gain * evaluate(tangents[0], cos, sin)


@jax.custom_jvp
def stationary(root: Array) -> Array:
    """H̃ is stationary here: the motion drops out of the rates, but not of their Jacobian."""
    return root


def _no_motion(roots: tuple, _: tuple) -> tuple:
    return roots[0], SymbolicZero(jax.typeof(roots[0]))


stationary.defjvp(_no_motion, symbolic_zeros=True)
