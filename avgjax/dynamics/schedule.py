"""Costates that follow a table in time, in place of their own equations.

Any costates are a steering law, so the flight that they steer is a real one. A row of the table
holds until the next row's time. Within it the costates turn as J2 turns the orbit, and are scaled
so that the primer vector keeps its size against the size at which the engine switches on. Without
that scaling, a short burn would feed on its own change of the orbit.

λL steers nothing here. It only measures what a slot costs.

Before the first row, the costates follow their own equations.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.constants import NEVER
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import radius_ratio
from avgjax.dynamics.model import LONGEST, Model, State
from avgjax.dynamics.primer import primer_square

_ANGLES = np.arange(64) * trig.TWO_PI / 64
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
_POWER = 16  # of the primer's square, which gives its 32-norm: nearly its maximum, but smooth
_ON_TIME = 1e-11  # a flight that is this near a row's time, as a share of it, has reached that row


class Row(NamedTuple):
    """One row of `model.schedule`, in canonical units."""

    time: Any
    apse_rate: Any  # at which the costates of (f, g) turn
    node_rate: Any  # and those of (h, k)
    lam_speed: Any  # the costate of a^(-1/2)
    lam_f: Any
    lam_g: Any
    lam_h: Any
    lam_k: Any
    peak: Any  # of the primer around the orbit; 0 is a coast
    threshold: Any  # m (fuel_weight − λm): the engine is on where c times the primer is over this
    lam_fluence: Any


def equinoctial_costates(x: Any, lam_speed: Any, lam_f: Any, lam_g: Any) -> tuple[Any, Any, Any]:
    """λp, λf and λg, from the costates of a^(-1/2), f and g. `x` starts with p, f and g."""
    p, f, g = x[:3]
    speed_square = (1 - f**2 - g**2) / p
    by_size = lam_speed / (p * speed_square**0.5)
    return -by_size * speed_square / 2, lam_f - by_size * f, lam_g - by_size * g


def speed_costates(x: State) -> tuple[Any, Any, Any]:
    """The costates of a^(-1/2), f and g, from λp, λf and λg."""
    speed_square = (1 - x.f**2 - x.g**2) / x.p
    by_size = -2 * x.lam_p / speed_square
    return by_size * x.p * speed_square**0.5, x.lam_f + by_size * x.f, x.lam_g + by_size * x.g


def primer_peak(x: State, model: Model) -> Any:
    """About the greatest ‖Bᵀλ‖ around the orbit. For many states, their fields are columns."""
    x = x._replace(lam_L=0.0)
    squares = primer_square(x, _COS, _SIN, model) / radius_ratio(x, _COS, _SIN) ** 2 + 1e-200
    mean = squares.mean(axis=-1)
    powers = (squares / mean[..., None]) ** _POWER
    return (mean * powers.mean(axis=-1) ** (1 / _POWER)) ** 0.5


def row_at(t: Array, model: Model) -> tuple[Row, Array]:
    """The row that holds from this time on, and the time of the next.

    Before the first row, the time of the one that is returned is `NEVER`.
    """
    table = jnp.asarray(model.schedule)
    begun = jnp.sum(table[:-1, 0] <= t + _ON_TIME * abs(t))
    row, following = lax.dynamic_slice_in_dim(table, jnp.maximum(begun - 1, 0), 2)
    found = Row(*jnp.unstack(row))._replace(time=jnp.where(begun > 0, row[0], NEVER))
    return found, jnp.where(begun > 0, following[0], row[0])


def steered(x: State, row: Row, model: Model) -> State:
    """The state with the row's costates. Those of L, the time and the duration stay its own."""
    elapsed = (x.t - row.time) * (row.time < NEVER)
    apse = trig.turned((row.lam_f, row.lam_g), row.apse_rate * elapsed)
    node = trig.turned((row.lam_h, row.lam_k), row.node_rate * elapsed)
    costates = (*equinoctial_costates(x, row.lam_speed, *apse), *node)
    names = ("lam_p", "lam_f", "lam_g", "lam_h", "lam_k")
    x = x._replace(**dict(zip(names, costates, strict=True)))
    scale = row.peak / primer_peak(x, model)
    return x._replace(
        **{name: scale * costate for name, costate in zip(names, costates, strict=True)},
        lam_m=model.fuel_weight - row.threshold / x.m,
        lam_fluence=row.lam_fluence,
    )


def steering(y: Array, row: Row, model: Model) -> Array:
    """`steered` for a state's numbers, if the row has begun. Any after the state's stay."""
    count = min(len(y), LONGEST)
    scheduled = jnp.stack(steered(State(*jnp.unstack(y[:count])), row, model)[:count])
    return jnp.where(row.time < NEVER, jnp.concatenate([scheduled, y[count:]]), y)
