"""How a flight ends."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import FARTHEST_APOGEE
from avgjax.dynamics.geometry import perigee, radius_ratio
from avgjax.dynamics.model import SIZE, Model, State
from avgjax.dynamics.trig import cos_sin
from avgjax.errors import InputError
from avgjax.values import is_tracer

STATUSES = ("ok", "out_of_mass", "escaped", "impact", "outside_ephemeris", "invalid", "stalled")
OK, OUT_OF_MASS, ESCAPED, IMPACT, OUTSIDE_EPHEMERIS, INVALID, STALLED = range(len(STATUSES))


def named_status(names: tuple[str, ...], code: Array) -> Any:
    """The name of a code, or an array of them for a batch."""
    if is_tracer(code):
        raise InputError("status is text, which jit and vmap cannot trace: use ok, or code")
    found = np.array(names)[np.asarray(code)]
    return found if np.ndim(found) else str(found)


def check(y: Array, model: Model, least_mass: Array, surface: Array) -> Array:
    """OK, or why a flight cannot go on from this state."""
    x = State(*jnp.unstack(y[:SIZE]))
    lowest = x.p / radius_ratio(x, *cos_sin(x.L)) if model.averaging == "none" else perigee(x)
    reasons = [
        (IMPACT, lowest < surface),
        (ESCAPED, x.p > FARTHEST_APOGEE * (1 - jnp.sqrt(x.f**2 + x.g**2))),
        (OUT_OF_MASS, x.m < least_mass),
        (OUTSIDE_EPHEMERIS, (x.t < model.covered[0]) | (x.t > model.covered[1])),
        (INVALID, ~jnp.isfinite(jnp.sum(y))),
    ]
    status = jnp.asarray(OK)
    for code, happened in reasons:
        status = jnp.where(happened, code, status)
    return status
