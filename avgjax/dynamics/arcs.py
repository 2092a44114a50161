"""Cut one orbit at the roots of the switching and shadow functions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from avgjax.dynamics import trig
from avgjax.dynamics.engine import Engine
from avgjax.dynamics.geometry import swept
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import switching_polynomials
from avgjax.dynamics.roots import Roots, find_roots, track
from avgjax.dynamics.shadow import Cone, entry_and_exit


class Darkness(NamedTuple):
    """An arc of shadow. Only `moving` has derivatives."""

    ends: Roots  # entry, exit
    moving: Array

    @property
    def length(self) -> Array:
        return trig.wrap(self.moving[1] - self.moving[0])

    def covers(self, angle: Array) -> Array:
        entry, leave = self.ends.angle
        return trig.wrap(angle - entry) < trig.wrap(leave - entry)


class Arcs(NamedTuple):
    """The ends of the thrust arcs, with a row for each of the engine's steps, and the shadow's."""

    switches: Roots  # of S + εS: rising ends full thrust
    ramps: Roots  # of S − εS
    moving: Array  # the switches' angles, with their derivatives
    darks: list[Darkness]  # the eclipse; with a battery, then the part of it that has no power


def _after_the_battery(eclipse: Darkness, x: State, endurance: Array) -> Darkness:
    entry, leave = eclipse.moving
    powered = swept(x, *trig.cos_sin(entry), endurance)
    moving = jnp.stack([leave - jnp.maximum(eclipse.length - powered, 0), leave])
    return Darkness(Roots(lax.stop_gradient(moving), eclipse.ends.crossing), moving)


def find_arcs(x: State, primer: Array, cone: Cone, engine: Engine, model: Model) -> Arcs:
    full = switching_polynomials(x, primer, -engine.offsets - model.smoothing, model)
    idle = switching_polynomials(x, primer, -engine.offsets + model.smoothing, model)
    # A ration holds the switches for long where S is nearly flat. Other flights soon pass that.
    thorough = model.is_rationed
    angle, crossing = find_roots(jnp.column_stack([full, idle, cone.polynomial]), thorough)
    steps = len(engine.offsets)
    switches, ramps, on_cone = (
        Roots(angle[rows], crossing[rows]) for rows in (slice(steps), slice(steps, -1), -1)
    )
    ends = entry_and_exit(cone, on_cone)
    darks = [Darkness(ends, track(cone.polynomial, ends))]
    if engine.endurance is not None:
        darks.append(_after_the_battery(darks[0], x, engine.endurance))
    return Arcs(switches, ramps, track(full[:, :, None], switches), darks)
