"""Cut one orbit at the roots of the switching and shadow functions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from avgjax.dynamics import trig
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import switching_polynomial
from avgjax.dynamics.roots import Roots, find_roots, track
from avgjax.dynamics.shadow import Cone, entry_and_exit


class Arcs(NamedTuple):
    """The ends of the thrust arcs and of the eclipse. Only `moving` has derivatives."""

    switches: Roots  # of S + εS: rising ends full thrust
    ramps: Roots  # of S − εS
    eclipse: Roots  # entry, exit
    moving: Array  # the switches' angles, then the eclipse's

    @property
    def eclipse_length(self) -> Array:
        return trig.wrap(self.moving[-1] - self.moving[-2])

    def in_shadow(self, angle: Array) -> Array:
        entry, leave = self.eclipse.angle
        return trig.wrap(angle - entry) < trig.wrap(leave - entry)


def find_arcs(x: State, primer: Array, cone: Cone, surcharge: Array, model: Model) -> Arcs:
    full = switching_polynomial(x, primer, -surcharge - model.smoothing, model)
    idle = switching_polynomial(x, primer, -surcharge + model.smoothing, model)
    # A cap holds the switches for long where S is all but flat, which any other flight passes by.
    thorough = model.burn_cap is not None
    angle, crossing = find_roots(jnp.stack([full, idle, cone.polynomial], axis=1), thorough)
    switches, ramps, on_cone = map(Roots, angle, crossing)
    eclipse = entry_and_exit(cone, on_cone)
    moving = jnp.concatenate([track(full, switches), track(cone.polynomial, eclipse)])
    return Arcs(switches, ramps, eclipse, moving)
