"""A user's `acceleration` is checked against XLA, with its derivatives, on its first use."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from avgjax.astro.body import EARTH
from avgjax.compile.audit import audit
from avgjax.constants import DAY_S
from avgjax.values import value_of

_NODES = 120  # as on one orbit, so that the arrays are laid out as they are in a flight
_DAYS = (0.0, 3.7, 190.0)


def _samples(radius_km: float, mu: float, mass_kg: float) -> list[tuple]:
    """States from just above the surface to far out, in every direction."""
    rng = np.random.default_rng(0)
    distances = radius_km * (1 + np.geomspace(0.01, 15, _NODES))
    samples = []
    for day in _DAYS:
        r, v = (x / np.linalg.norm(x, axis=0) for x in rng.normal(size=(2, 3, _NODES)))
        samples.append((r * distances, v * np.sqrt(mu / distances), day * DAY_S, mass_kg))
    return samples


@lru_cache(maxsize=256)
def _audited(function: Callable, *numbers: float) -> Callable:
    def at_nodes(*state: Any) -> Any:
        return jnp.asarray(jax.vmap(function, (1, 1, None, None))(*state), float)

    def probe(*state: Any) -> list:
        slopes = jax.grad(lambda *state: jnp.sum(at_nodes(*state) ** 2), (0, 1))
        first, second = jax.jvp(slopes, state, state)
        return [at_nodes(*state), *first, *second]

    audit(function, probe, _samples(*numbers))
    return function


def checked_acceleration(transfer: Any) -> Callable | None:
    if transfer.acceleration is None:
        return None
    body = transfer.body
    return _audited(
        transfer.acceleration,
        value_of(body.radius_km) or EARTH.radius_km,
        value_of(body.mu_km3_s2) or EARTH.mu_km3_s2,
        value_of(transfer.spacecraft.mass_kg) or 1000.0,
    )
