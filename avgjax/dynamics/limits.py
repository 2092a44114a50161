"""A mission's limits, as terms of the Hamiltonian. The solver chooses their prices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.dynamics import burn_cap
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.geometry import perigee
from avgjax.dynamics.model import Model, State
from avgjax.values import array_module

KNOTS = 24
_ROUNDED_E = 1e-3  # the apogee has a corner at e = 0, which a price would push on


def _late(x: State, model: Model) -> Array:
    return jnp.clip(100 * (x.t / model.cutoff - 1), 0, 10) ** 2


def surcharge(x: State, sun: Array, model: Model) -> Array:
    """What is added to S: the burn cap's multiplier, or a price that ends all burns at a cutoff."""
    late = _late(x, model)
    return late if model.burn_cap is None else late + burn_cap.multiplier(x, sun, late, model)


def _bell(distance: Any) -> Any:
    """The cubic B-spline."""
    near, far = (array_module(distance).maximum(end - abs(distance), 0) for end in (1, 2))
    return (far**3 - 4 * near**3) / 6


def spline_basis(t: Any, times: Any) -> Any:
    """Each knot's weight, along a last axis."""
    place = (t - times[0]) / (times[1] - times[0]) * (KNOTS - 3)
    return _bell(place[..., None] + 1 - np.arange(KNOTS))


def ceiling_cost(x: State, model: Model) -> Any:
    if model.ceiling_prices is None:
        return 0.0
    apogee = x.p / (1 - jnp.sqrt(x.f**2 + x.g**2 + _ROUNDED_E**2))
    price = jnp.sum(spline_basis(x.t, model.ceiling_times) * model.ceiling_prices)
    return price * (apogee - model.apogee_wall)


def running_cost(x: State, surcharge: Array, model: Model) -> Array:
    """A cubic wall at the perigee's floor, and the priced limits."""
    cost = model.wall_stiffness * jnp.maximum(model.perigee_wall - perigee(x), 0) ** 3
    cost += ceiling_cost(x, model)
    if model.belt is not None:
        cost += model.fluence_price * mean_flux(x, model)
    if model.burn_cap is not None:
        cost -= (surcharge - _late(x, model)) * model.burn_cap * model.thrust / model.exhaust_speed
    return cost
