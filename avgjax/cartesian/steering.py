"""A solution's control, as a law of time and position."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.cartesian.forces import norm
from avgjax.cartesian.tracks import SKY_SIZE, Surroundings
from avgjax.constants import Number

KNOTS = 256
GATE_GAIN = 4.0  # of the throttle in the gate, against the gate's second harmonic


class SteeringRow(NamedTuple):
    """What the law reads at one time. The elements and costates are in canonical units."""

    p: Any
    f: Any
    g: Any
    h: Any
    k: Any
    L: Any
    lam_p: Any
    lam_f: Any
    lam_g: Any
    lam_h: Any
    lam_k: Any
    lam_L: Any
    lag: Any  # the costate's share in a push outward, where L is the mean longitude
    level: Any  # the cost of propellant
    gain: Any  # c / m
    spread: Any  # of S around the orbit
    # The gate's series in the longitude: a constant, and the first two cosines and sines.
    gate_0: Any = 0.0
    gate_cos: Any = 0.0
    gate_sin: Any = 0.0
    gate_cos_2: Any = 0.0
    gate_sin_2: Any = 0.0


class Trim(NamedTuple):
    """Small changes to the law, each a fraction of what it changes. A `drift` grows with time."""

    turn_p: Number = 0.0
    turn_f: Number = 0.0
    turn_g: Number = 0.0
    turn_h: Number = 0.0
    turn_k: Number = 0.0
    turn_drift: Number = 0.0
    switch_cos: Number = 0.0
    switch_sin: Number = 0.0
    switch: Number = 0.0
    switch_drift: Number = 0.0
    # These move a burn that raises the orbit and one that lowers it opposite ways, as λf and λg do.
    stretch_cos: Number = 0.0
    stretch_sin: Number = 0.0


class Law(NamedTuple):
    knots: Any  # seconds after departure
    table: Any  # for each knot: a `SteeringRow`, the ration's surcharges, and a `Surroundings`
    unaveraged: Number  # its throttle is then a smooth step, and not a ramp
    width: Number  # of the throttle's ramp in S; infinite for an engine that is always on
    is_gated: Number  # a part throttle is flown as whole burns, where the gate is open
    radial: Number  # 0 for horizontal steering
    pole: Number
    trim: Trim = Trim()
    trim_span: Any = (0.0, 1.0)  # the seconds over which a drift runs from −1 to 1
    is_resting: Number = 0.0


class Command(NamedTuple):
    direction: Array  # radial, transverse and normal
    worth: Array  # of a unit of thrust in that direction; S is the costs, less this
    level: Array
    surcharges: Array  # on each operating point's time, or on that of all
    gate: Array  # its series here
    sky: Surroundings


def _interpolated(law: Law, t: Array) -> Array:
    """Lagrange's cubic through the nearest knots."""
    first = jnp.clip(jnp.sum(law.knots <= t) - 2, 0, KNOTS - 4)
    knots, rows = (lax.dynamic_slice_in_dim(part, first, 4) for part in (law.knots, law.table))
    others = [[m for m in range(4) if m != n] for n in range(4)]
    weights = jnp.prod(
        (t - knots[np.array(others)]) / (knots[:, None] - knots[np.array(others)]), axis=1
    )
    return jnp.sum(weights[:, None] * rows, axis=0)


def primer(x: SteeringRow, cos: Any, sin: Any, costates: Any) -> list:
    """Gauss's equations, weighted by the costates of p, f, g, h, k and L."""
    lam_p, lam_f, lam_g, lam_h, lam_k, lam_L, lag = costates
    w, height = 1 + x.f * cos + x.g * sin, x.h * sin - x.k * cos
    along = 2 * x.p * lam_p + lam_f * ((w + 1) * cos + x.f) + lam_g * ((w + 1) * sin + x.g)
    across = (
        height * (lam_L + lam_g * x.f - lam_f * x.g)
        + (1 + x.h**2 + x.k**2) * (lam_h * cos + lam_k * sin) / 2
    )
    return [
        x.p**0.5 * part for part in (lam_f * sin - lam_g * cos - lag / w, along / w, across / w)
    ]


def costates_of(x: SteeringRow) -> tuple:
    return x.lam_p, x.lam_f, x.lam_g, x.lam_h, x.lam_k, x.lam_L, x.lag


def _longitude(x: SteeringRow, r: Array, law: Law) -> tuple[Array, Array]:
    """The cosine and sine of the flown true longitude, in the plane of h and k.

    Steering by the planned one is unstable: over hundreds of turns a slip in phase feeds itself.
    """
    y, z, h, k = law.pole * r[1], law.pole * r[2], x.h, x.k
    first = (1 + h * h - k * k) * r[0] + 2 * h * k * y - 2 * k * z
    second = 2 * h * k * r[0] + (1 - h * h + k * k) * y + 2 * h * z
    length = jnp.sqrt(first**2 + second**2)
    return first / length, second / length


def command(law: Law, t: Array, r: Array) -> Command:
    values, trim = _interpolated(law, t), law.trim
    row, surcharges, sky = jnp.split(values, [len(SteeringRow._fields), len(values) - SKY_SIZE])
    x = SteeringRow(*row)
    (cos, sin), allowed = _longitude(x, r, law), jnp.array([law.radial, 1, 1])
    vector = allowed * jnp.stack(primer(x, cos, sin, costates_of(x)))
    u = jnp.clip(2 * (t - law.trim_span[0]) / (law.trim_span[1] - law.trim_span[0]) - 1, -1, 1)
    shift = trim.switch + trim.switch_drift * u + trim.switch_cos * cos + trim.switch_sin * sin
    shift += (trim.stretch_cos * cos + trim.stretch_sin * sin) * vector[1] / (norm(vector) + 1e-150)
    worth = x.gain * norm(vector) - x.spread * shift
    turns = (
        (trim.turn_p + trim.turn_drift * u) / (2 * x.p),
        trim.turn_f / 2,
        trim.turn_g / 2,
        2 * trim.turn_h,
        2 * trim.turn_k,
        0.0,
        0.0,
    )
    direction = -(
        vector / (norm(vector) + 1e-150)
        + allowed * jnp.stack(primer(x, cos, sin, turns)) / x.p**0.5
    )
    direction /= norm(direction) + 1e-150
    gate = x.gate_0 + x.gate_cos * cos + x.gate_sin * sin - 2 * shift
    gate += x.gate_cos_2 * (cos**2 - sin**2) + x.gate_sin_2 * 2 * cos * sin
    return Command(direction, worth, x.level, surcharges, gate, Surroundings.of(sky))


def throttles(law: Law, S: Array, gate: Array) -> tuple[Array, Array]:
    """For each S, whether the engine is on, and its throttle if it is."""
    width = law.width + 1e-150
    ramp = jnp.where(
        law.unaveraged > 0,
        (1 - S / jnp.sqrt(S**2 + width**2)) / 2,
        jnp.clip(0.5 - S / (2 * width), 0, 1),
    )
    ramp = jnp.where(jnp.isinf(law.width), 1.0, ramp)
    is_part = (law.width > 0) & jnp.isfinite(law.width)
    is_on = (is_part & (law.unaveraged > 0)) | (law.width > S)
    is_open = (GATE_GAIN * ramp[0] + gate > 0) & ((np.arange(len(S)) == 0) | (ramp >= 0.5))
    is_on &= (law.is_resting == 0) & ((law.is_gated == 0) | is_open)
    return is_on, jnp.where(is_part & (law.is_gated == 0), ramp, 1.0)
