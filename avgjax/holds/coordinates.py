"""The coordinates of a hold, in which its box has straight or round sides.

They are a, f and g; two of the plane; the mean longitude; the logarithm of the mass; the fluence.
The plane's are h and k. In `polar` coordinates they are the inclination and the node, and the
longitude counts from that node.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from avgjax.constants import Number, Values
from avgjax.dynamics.model import DURATION, FLUENCE, LONGEST, LONGITUDE, MASS, TIME
from avgjax.flight.integrate import state_of
from avgjax.values import array_module, stack

SIZE, F, G, H, K, PHASE, LOG_MASS, SUMMED_FLUENCE, COUNT = range(9)
INCLINATION, NODE = H, K
OF_THE_ORBIT = LOG_MASS  # how many come first

Point = Float[Values, " 8"]


def point_of(y: Float[Values, " n"], polar: Number) -> Point:
    x, xp = state_of(y), array_module(y, polar)
    h = xp.where(polar, x.h, 1.0)  # the branch that is not taken must stay differentiable
    node = xp.arctan2(x.k, h)
    plane = xp.where(polar, 2 * xp.arctan(xp.sqrt(h**2 + x.k**2)), x.h), xp.where(polar, node, x.k)
    size = x.p / (1 - x.f**2 - x.g**2)
    return stack([size, x.f, x.g, *plane, x.L - polar * node, xp.log(x.m), x.fluence])


def state_at(point: Point, t: Number, polar: Number) -> Float[Values, " longest"]:
    """With no costates, and a duration of 1, so that its rates are by the time."""
    xp, (size, f, g, first, second, phase, log_mass, fluence) = array_module(point, t), point
    tilt = xp.sin(first / 2) / xp.cos(first / 2)
    h = xp.where(polar, tilt * xp.cos(second), first)
    k = xp.where(polar, tilt * xp.sin(second), second)
    numbers = dict(enumerate([size * (1 - f**2 - g**2), f, g, h, k]))
    numbers |= {LONGITUDE: phase + polar * second, TIME: t, DURATION: 1.0}
    numbers |= {MASS: xp.exp(log_mass), FLUENCE: fluence}
    return stack(numbers.get(n, 0.0) for n in range(LONGEST))


def steered_point(y: Array, polar: Number) -> Point:
    """As `point_of`, with the semi-minor axis as the size. Burns are aimed by these.

    A push changes that by as much anywhere on a nearly round orbit. Aimed by a, the burns would
    crowd at perigee for a trifling gain, and stretch the orbit.
    """
    x = state_of(y)
    return jnp.asarray(point_of(y, polar)).at[SIZE].set(x.p / jnp.sqrt(1 - x.f**2 - x.g**2))
