"""The share of its thrust that the engine has, between windows in which it must be off."""

import jax.numpy as jnp
from jax import Array

from avgjax.dynamics.model import Model


def availability(t: Array, model: Model) -> Array | float:
    """Each edge of a window is a smooth step. However wide that is, the time lost is the same."""
    if model.no_burn is None:
        return 1.0
    place = jnp.clip((t - model.table_start - model.no_burn) / model.no_burn_edge + 0.5, 0, 1)
    begun, ended = jnp.sum(place**2 * (3 - 2 * place), axis=0)
    return 1 - begun + ended


def next_edge(t: Array, model: Model) -> Array:
    """The next time at which such a step begins or ends. A flight must not pass over a window."""
    centres = model.table_start + jnp.ravel(model.no_burn)
    edges = jnp.concatenate([centres - model.no_burn_edge / 2, centres + model.no_burn_edge / 2])
    return jnp.min(jnp.where(edges > t + 1e-6 * model.no_burn_edge, edges, jnp.inf))
