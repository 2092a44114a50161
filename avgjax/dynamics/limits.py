"""A mission's limits, as terms of the Hamiltonian. The solver chooses their multipliers."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.dynamics import trig
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.engine import Ration
from avgjax.dynamics.model import Model, State

_ROUNDED_E = 1e-3  # the perigee and the apogee have a corner at e = 0, which is rounded off


def _spline(coefficients: Any, t: Array, times: Any) -> Array:
    """A cubic B-spline whose even knots span these two times, with one more beyond each."""
    place = (t - times[0]) / (times[1] - times[0]) * (len(coefficients) - 3)
    first = jnp.clip(jnp.floor(place), 0, len(coefficients) - 4)
    nearest = lax.dynamic_slice_in_dim(jnp.asarray(coefficients), first.astype(int), 4)
    return jnp.sum(nearest * trig.cubic_b_spline(place + 1 - first - np.arange(4)))


def altitude_costs(x: State, model: Model) -> tuple[Array, Array]:
    """What is charged for the perigee's depth under the floor, and the apogee's over the ceiling.

    Each multiplier is a function of time alone. A wall that pushed back would make a shot diverge.
    """
    e = jnp.sqrt(x.f**2 + x.g**2 + _ROUNDED_E**2)
    low = model.floor_price * _spline(model.floor_profile, x.t, model.profile_times)
    high = model.ceiling_price * _spline(model.ceiling_profile, x.t, model.profile_times)
    return low * (model.floor - x.p / (1 + e)), high * (x.p / (1 - e) - model.ceiling)


def running_cost(x: State, ration: Ration, model: Model) -> Array:
    """Each limit's constraint, times its multiplier."""
    cost = jnp.zeros(()) if model.floor_profile is None else jnp.add(*altitude_costs(x, model))
    if model.belt is not None:
        cost += (model.fluence_price + x.lam_fluence) * mean_flux(x, model)
    if model.is_rationed:
        cost -= ration.price * ration.bound * model.thrust / model.exhaust_speed
    return cost
