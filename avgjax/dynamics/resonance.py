"""The pull of the Earth's uneven equator on an orbit that turns with it.

On any other orbit the tesserals average out. Here their mean depends on the mean longitude less the
prime meridian's angle, so this is the one term of H̃ that depends on L.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import RESONANCE_ENDS, Number
from avgjax.dynamics import trig
from avgjax.dynamics.geometry import equinoctial_axes, mean_motion
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.potentials import by_lagrange, by_the_longitude
from avgjax.dynamics.skipping import zero_unless
from avgjax.fits import harmonic_potential

_ECCENTRIC_LONGITUDES = np.arange(16) * trig.TWO_PI / 16
_COS, _SIN = np.cos(_ECCENTRIC_LONGITUDES), np.sin(_ECCENTRIC_LONGITUDES)


def _meridian(t: Number, model: Model) -> Array:
    angle, rate = model.meridian
    return angle + rate * (t - model.table_start)


def with_the_ground_at(t: Number, model: Model) -> Model:
    """The Earth stands as it does then. That suits a state whose time may vary while L is held."""
    if model.tesserals is None:
        return model
    return model.replace(meridian=jnp.stack([_meridian(t, model), 0.0]))


def _mean_potential(x: State, a: Array, model: Model) -> Array:
    """Over one revolution, in which the Earth turns as the mean longitude does."""
    across = (x.g * _COS - x.f * _SIN) / (1 + jnp.sqrt(1 - x.f**2 - x.g**2))
    first, second, _ = equinoctial_axes(x)[:, :, None]
    r = a * (first * (_COS - x.f - x.g * across) + second * (_SIN - x.g + x.f * across))
    mean_longitudes = _ECCENTRIC_LONGITUDES - x.f * _SIN + x.g * _COS
    over_the_ground = trig.turned(r, x.L - _meridian(x.t, model) - mean_longitudes)
    potentials = harmonic_potential(model.tesserals, *over_the_ground, r[2], first_order=1)
    return jnp.mean((1 - x.f * _COS - x.g * _SIN) * potentials)


def _off_resonance(x: State, model: Model) -> Array:
    """0 on a synchronous orbit, and 1 where the term ends. It ends too on a retrograde one."""
    return abs(model.pole * mean_motion(x) / model.synchronous_motion - 1) / RESONANCE_ENDS


def _term(x: State, model: Model) -> Array:
    a, depth = x.p / (1 - x.f**2 - x.g**2), jnp.clip(2 - 2 * _off_resonance(x, model), 0, 1)
    slope = jax.grad(lambda L: _mean_potential(x._replace(L=L), a, model))(x.L)
    term = by_lagrange(x, lambda at, a: _mean_potential(at, a, model), model)
    return depth**2 * (3 - 2 * depth) * (term + by_the_longitude(x, slope))


def primer_dot_resonance(x: State, model: Model) -> Array | float:
    """Its term in the Hamiltonian."""
    if model.tesserals is None:
        return 0.0
    return zero_unless(_off_resonance(x, model) < 1, _term, x, model)
