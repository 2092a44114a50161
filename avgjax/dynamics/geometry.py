"""Where the spacecraft, the Sun and the Moon are. Vectors have their three axes first."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.dynamics.model import Model, State, Wave
from avgjax.dynamics.trig import cos_sin, horner


def radius_ratio(x: State, cos: Wave, sin: Wave) -> Array:
    """w = p / r."""
    return 1 + x.f * cos + x.g * sin


def mean_motion(x: State) -> Array:
    inverse_a = (1 - x.f**2 - x.g**2) / x.p
    return inverse_a * jnp.sqrt(inverse_a)


def longitude_rate(x: State, model: Model) -> Array:
    """dL/dt on the Kepler orbit; its average is the mean motion."""
    if model.averaging == "none":
        return radius_ratio(x, *cos_sin(x.L)) ** 2 / (x.p * jnp.sqrt(x.p))
    return mean_motion(x)


def time_weight(x: State, inverse_w: Array | float) -> Array:
    """s = n / (dL/dt)."""
    roundness = 1 - x.f**2 - x.g**2
    return roundness * jnp.sqrt(roundness) * inverse_w**2


def _eccentric_lead(e_cos: Array, e_sin: Array, roundness: Array) -> Array:
    """The true anomaly less the eccentric one, from e cos E and e sin E."""
    return 2 * jnp.arctan(e_sin / (1 + roundness - e_cos))


def swept(x: State, cos: Wave, sin: Wave, time: Array) -> Array:
    """The longitude that the Kepler orbit covers from there in this time, up to half a period."""
    roundness, w = jnp.sqrt(1 - x.f**2 - x.g**2), radius_ratio(x, cos, sin)
    e_cos, e_sin = 1 - roundness**2 / w, (x.f * sin - x.g * cos) * roundness / w
    mean = jnp.clip(mean_motion(x) * time, -np.pi, np.pi)

    def after(change: Array) -> tuple[Array, Array]:
        cos, sin = cos_sin(change)
        return e_cos * cos - e_sin * sin, e_sin * cos + e_cos * sin

    def newton(change: Array) -> Array:
        later_cos, later_sin = after(change)
        miss = change - later_sin + e_sin - mean
        return change - jnp.clip(miss / (1 - later_cos), -0.7, 0.7)

    # Only the last steps are differentiated, which at a root is the implicit-function rule.
    first = lax.stop_gradient(mean + 0 * w)
    change = lax.fori_loop(0, 7, lambda _, change: lax.stop_gradient(newton(change)), first)
    change = newton(newton(change))
    lead_before = _eccentric_lead(e_cos, e_sin, roundness)
    return change + _eccentric_lead(*after(change), roundness) - lead_before


def eccentricity(x: State) -> Array:
    # The tiny term keeps the derivative finite on a circle.
    return (x.f**2 + x.g**2 + 1e-24) ** 0.5


def perigee(x: State) -> Array:
    return x.p / (1 + eccentricity(x))


def apogee(x: State) -> Array:
    return x.p / (1 - eccentricity(x))


def latitude_sine(x: State, cos: Wave, sin: Wave, model: Model) -> Array:
    return 2 * model.pole / (1 + x.h**2 + x.k**2) * (x.h * sin - x.k * cos)


def equinoctial_axes(x: State) -> Float[Array, "3 3"]:
    """Rows: the directions of L = 0, of L = 90° and of the orbit's normal."""
    h, k = x.h, x.k
    rows = [
        [1 + h * h - k * k, 2 * h * k, -2 * k],
        [2 * h * k, 1 - h * h + k * k, 2 * h],
        [2 * k, -2 * h, 1 - h * h - k * k],
    ]
    return jnp.array(rows) / (1 + h * h + k * k)


def local_axes(x: State, cos: Wave, sin: Wave) -> Float[Array, "3 3 n"]:
    """The radial, transverse and normal directions at each longitude."""
    first, second, normal = equinoctial_axes(x)[:, :, None]
    radial, transverse = first * cos + second * sin, second * cos - first * sin
    return jnp.stack([radial, transverse, jnp.broadcast_to(normal, radial.shape)])


def position_and_velocity(x: State, cos: Wave, sin: Wave) -> tuple[Array, Array]:
    radial, transverse, _ = local_axes(x, cos, sin)
    w = radius_ratio(x, cos, sin)
    velocity = (radial * (x.f * sin - x.g * cos) + transverse * w) / jnp.sqrt(x.p)
    return radial * x.p / w, velocity


def turn_over(vector: Array, model: Model) -> Array:
    """From the equator's frame to the elements', or back: they differ for i near 180°."""
    return jnp.stack([vector[0], model.pole * vector[1], model.pole * vector[2]])


def body_position(table: Array, t: Array, model: Model) -> Float[Array, " 3"]:
    """The Sun or the Moon in the elements' frame, from its piecewise polynomial."""
    place = (t - model.table_start) / model.table_step
    segment = jnp.clip(jnp.floor(place), 0, len(table) - 1)
    coefficients = jnp.asarray(table)[segment.astype(int)]
    position = horner(coefficients, 2 * (place - segment) - 1)
    return turn_over(jnp.sum(model.axes * position, axis=1), model)
