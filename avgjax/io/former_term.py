"""Physics that only stored solutions have, as one more term of the Hamiltonian.

With it such a solution flies to its own end. No solve makes one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.astro import air
from avgjax.astro.body import EARTH
from avgjax.constants import LOWEST_AIR
from avgjax.dynamics import perturbations, thermosphere
from avgjax.dynamics.averaging import Nodes
from avgjax.dynamics.geometry import perigee, position_and_velocity
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.trig import horner
from avgjax.fits import air_place

_HEIGHT_POWERS, _WEATHER_POWERS, _HIGHEST_KM = 16, 5, 6000.0


def _mean_density(altitudes_km: np.ndarray, f107: float, ap: float) -> np.ndarray:
    """NRLMSIS 2.1's in kg/m³, over the globe and the year."""
    import pymsis

    sines, weights = np.polynomial.legendre.leggauss(4)
    dates = np.datetime64("2021-01-20") + np.timedelta64(1753, "h") * np.arange(5)
    grid = (dates, np.arange(0, 360, 90), np.degrees(np.arcsin(sines)), altitudes_km)
    density = pymsis.calculate(*grid, [f107] * 5, [f107] * 5, [[ap] * 7] * 5)[..., 0]
    return weights @ density.astype(float).mean(axis=(0, 1)) / 2


@cache
def _mean_air_series() -> np.ndarray:
    """By the powers of the flux's variable, of ap's, and of the altitude's place."""
    from avgjax.astro.air_fit import chebyshev_nodes

    km, dense = EARTH.radius_km, np.geomspace(LOWEST_AIR * EARTH.radius_km, _HIGHEST_KM, 2000)
    places = -1 + (chebyshev_nodes(30) + 1) / 2 * (air_place(_HIGHEST_KM / km) + 1)
    altitudes, nodes = (
        np.interp(places, air_place(dense / km), dense),
        chebyshev_nodes(_WEATHER_POWERS),
    )
    _, fluxes, aps = air.indices_of([nodes, 0, nodes])
    logs = np.log([[_mean_density(altitudes, f107, ap) for ap in aps] for f107 in fluxes])
    weights = np.where((altitudes > 130) & (altitudes < 1300), 1.0, 0.2)
    by_height = np.vander(air_place(altitudes / km), _HEIGHT_POWERS, increasing=True)
    by_height = np.linalg.pinv(weights[:, None] * by_height) * weights
    by_weather = np.linalg.inv(np.vander(nodes, increasing=True))
    logs += altitudes / air.SCALE_HEIGHT_KM
    return np.einsum("bf,cp,ah,fph->bca", by_weather, by_weather, by_height, logs, optimize=True)


def _in_mean_air(x: State, at: Nodes, model: Model) -> Array | float:
    if not at.whole:
        return 0.0
    position, velocity = position_and_velocity(x, at.cos, at.sin)
    flux, _, storm = model.activity
    place = air_place(jnp.maximum(x.p * at.inverse_w - 1, LOWEST_AIR))
    thicker = jnp.exp(horner(horner(horner(_mean_air_series(), flux), storm), place))
    drag = thicker * perturbations.layer_drag(position, velocity, x.m, model)
    return perturbations.primer_dot_force(x, at, drag, model)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FormerTerm:
    wall: Any = None  # the height and the stiffness of a cubic wall over the floor
    cutoff: Any = None  # the time from which a growing cost ends the burns, and that cost's weight
    has_mean_air: bool = field(default=False, metadata={"static": True})

    def __call__(self, x: State, sun: Array, mean: Callable, model: Model) -> Array:
        total = jnp.zeros(())
        if self.wall is not None:
            height, stiffness = self.wall
            total += stiffness * jnp.maximum(model.floor + height - perigee(x), 0) ** 3
        if self.cutoff is not None:
            # The cost is the square of the lateness, in hundredths of that time. This term takes it
            # off λm as it grows, and levels off once no engine would still run.
            time, weight = self.cutoff
            late = 100 * (x.t / time - 1)
            total += weight * x.m * 200 / time * jnp.maximum(jnp.minimum(late, 20 - late), 0)
        if self.has_mean_air:  # in place of the air by the place and the time
            total += mean(lambda at: _in_mean_air(x, at, model))
            total -= thermosphere.primer_dot_drag(x, sun, model)
        return total
