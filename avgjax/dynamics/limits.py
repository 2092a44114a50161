"""A mission's limits, as terms of the Hamiltonian. The solver chooses their prices."""

import jax.numpy as jnp
from jax import Array

from avgjax.dynamics import burn_cap
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import Model, State


def _late(x: State, model: Model) -> Array:
    return jnp.clip(100 * (x.t / model.cutoff - 1), 0, 10) ** 2


def surcharge(x: State, sun: Array, model: Model) -> Array:
    """What is added to S: the burn cap's multiplier, or a price that ends all burns at a cutoff."""
    late = _late(x, model)
    return late if model.burn_cap is None else late + burn_cap.multiplier(x, sun, late, model)


def running_cost(x: State, surcharge: Array, model: Model) -> Array:
    """Cubic walls at the perigee's floor and the apogee's ceiling, and the priced limits."""
    cost = model.wall_stiffness * jnp.maximum(model.perigee_wall - perigee(x), 0) ** 3
    cost += model.ceiling_stiffness * jnp.maximum(apogee(x) - model.apogee_wall, 0) ** 3
    if model.belt is not None:
        cost += model.fluence_price * mean_flux(x, model)
    if model.burn_cap is not None:
        cost -= (surcharge - _late(x, model)) * model.burn_cap * model.thrust / model.exhaust_speed
    return cost
