"""The body's conical shadow, penumbra included."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.dynamics import trig
from avgjax.dynamics.geometry import equinoctial_axes, perigee, radius_ratio
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.roots import Roots


def shadow_function(position: Any, sun: Any, model: Model) -> Array:
    """E: by what angle the discs of the Sun and the body overlap. Positive in shadow."""
    to_sun = sun - position
    r, distance = jnp.linalg.norm(position, axis=0), jnp.linalg.norm(to_sun, axis=0)
    across = jnp.sqrt(jnp.sum(jnp.cross(position, to_sun, axis=0) ** 2, axis=0) + 1e-30)
    separation = jnp.arctan2(across, -jnp.sum(position * to_sun, axis=0))
    body = jnp.arcsin(jnp.minimum(1 / r, 1 - 1e-12))
    return jnp.arcsin(model.sun_radius / distance) + body - separation


class Cone(NamedTuple):
    """The surface E = 0, seen along one orbit: the cone that touches both the Sun and the body."""

    polynomial: Array  # positive inside either half of the double cone
    night: tuple  # coefficients of 1, cos L and sin L; positive on the half behind the body


def _night_side(x: State, sun: Array, model: Model) -> tuple[tuple, Array, Array]:
    """`Cone.night`, the body's radius over p, and the sine of the cone's half angle."""
    distance = jnp.sqrt(jnp.sum(sun**2))
    # A trial orbit may cut the body; shrinking the body keeps its shadow a single arc.
    radius = jnp.minimum(1.0, 0.9999 * perigee(x))
    opening = (model.sun_radius + radius) / distance
    toward = jnp.sum(equinoctial_axes(x)[:2] * sun, axis=1) / distance
    lift = opening * radius / x.p
    return (lift, lift * x.f - toward[0], lift * x.g - toward[1]), radius / x.p, opening


def shadow_cone(x: State, sun: Array, model: Model) -> Cone:
    night, size, opening = _night_side(x, sun, model)
    cos, sin = np.cos(trig.samples(model.degree)), np.sin(trig.samples(model.degree))
    apparent = size * radius_ratio(x, cos, sin)
    depth = (night[0] + night[1] * cos + night[2] * sin) ** 2
    return Cone(trig.fit(depth - (1 - apparent**2) * (1 - opening**2)), night)


def season_depth(x: State, sun: Array, model: Model) -> Array:
    """Positive if the orbit has an eclipse, and smooth in time, which its length is not.

    The depth is convex in (cos L, sin L), so a step to its gradient's direction always climbs.
    """
    night, size, opening = _night_side(x, sun, model)
    climb, depth = night[1:], jnp.zeros(())
    for _ in range(4):
        cos, sin = (part / jnp.sqrt(climb[0] ** 2 + climb[1] ** 2 + 1e-30) for part in climb)
        apparent = size * radius_ratio(x, cos, sin)
        edge = jnp.sqrt((1 - apparent**2) * (1 - opening**2))
        depth = night[0] + night[1] * cos + night[2] * sin - edge
        climb = (night[1] + size * apparent / edge * x.f, night[2] + size * apparent / edge * x.g)
    return depth


def blurred_light(x: State, cos: Array, sin: Array, sun: Array, model: Model) -> Array:
    """The share of sunlight, with the shadow's edge spread over an angle of `shadow_smoothing`."""
    night, size, opening = _night_side(x, sun, model)
    width, apparent = model.shadow_smoothing, size * radius_ratio(x, cos, sin)
    edge = jnp.sqrt((1 - apparent**2) * (1 - opening**2))
    # The chords of the angles from the shadow's axis, to the spacecraft and to the edge.
    apart = jnp.sqrt(2 * abs(1 - night[0] - night[1] * cos - night[2] * sin) + width**2)
    radius = jnp.sqrt(2 * (1 - edge) + width**2)
    return jax.nn.sigmoid((apart - radius) / (width * jnp.sqrt((1 + edge) / 2)))


def entry_and_exit(cone: Cone, roots: Roots) -> Roots:
    """The two roots on the night side, out of the cone's slots."""
    cos, sin = trig.cos_sin(roots.angle)
    behind = cone.night[0] + cone.night[1] * cos + cone.night[2] * sin > 0
    wanted = np.array([1.0, -1.0])
    angle = jnp.max(jnp.where(behind & (roots.crossing == wanted[:, None]), roots.angle, -1), 1)
    found = (angle[0] >= 0) & (angle[1] >= 0)
    return Roots(jnp.where(found, angle, 0.0), jnp.where(found, wanted, 0.0))


def eclipse_floor(length: Array, model: Model) -> Array:
    """k_e inside an eclipse: it rises to 1 as the arc vanishes, which bounds the Leibniz terms."""
    share = length / model.short_eclipse
    return jnp.where(share < 1, (2 * share**3 - 3 * share**2 + 1) ** 4, 0.0)
