"""What the engine does around the orbit, and what the orbit meets, at many states of a flight."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.dynamics import limits, trig
from avgjax.dynamics.arcs import Arcs, find_arcs
from avgjax.dynamics.averaging import burn_fraction, nodes_of
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.engine import engine_at, power
from avgjax.dynamics.geometry import body_position, radius_ratio
from avgjax.dynamics.model import LONGITUDE, Forces, Model, State
from avgjax.dynamics.primer import (
    primer_polynomial,
    primer_square,
    scaled_primer,
    switching,
    throttle,
)
from avgjax.dynamics.shadow import shadow_cone
from avgjax.flight.integrate import UNUSED_SAMPLES, lean, state_of

BATCH = len(UNUSED_SAMPLES)


class Survey(NamedTuple):
    eclipses: Array  # in a revolution
    coasts: Array
    burns: Array  # that end in it
    burn_fraction: Array
    surcharge: Array
    offsets: Array  # of the engine's steps
    shares: Array
    endurance: Array  # of the battery


def _burns_ending(x: State, arcs: Arcs, ignition: Array, model: Model) -> Array:
    """At a switch where there is power, or where the power ends."""
    dark, ends = arcs.darks[-1], arcs.ramps.crossing[0] > 0
    has_no_power = (dark.length > 0) & (model.shadow_thrust == 0)
    cos, sin = trig.cos_sin(dark.ends.angle[0])
    S = switching(x, primer_square(x, cos, sin, model), 1 / radius_ratio(x, cos, sin), model)
    is_cut_off = has_no_power & (throttle(S + ignition, model) > 0)
    return jnp.sum(ends & ~(has_no_power & dark.covers(arcs.ramps.angle[0]))) + is_cut_off


@partial(Kernel, lean=lean)
def _survey(states: Array, model: Model) -> Survey:
    def at(y: Array) -> Survey:
        x = state_of(y)
        sun = body_position(model.sun, x.t, model)
        surcharge = limits.surcharge(x, sun, model)
        engine = engine_at(x, sun, surcharge, model)
        arcs = find_arcs(x, primer_polynomial(x, model), shadow_cone(x, sun, model), engine, model)
        eclipses = arcs.darks[0].ends.crossing[0] * (model.shadow_thrust < 1)
        burning = burn_fraction(nodes_of(x, sun, surcharge, model), x, model)
        coasts = jnp.sum(arcs.ramps.crossing[0] > 0)
        endurance = jnp.zeros(()) if engine.endurance is None else engine.endurance
        counts = eclipses, coasts, _burns_ending(x, arcs, engine.offsets[0], model)
        return Survey(*counts, burning, surcharge, engine.offsets, engine.shares, endurance)

    return jax.lax.map(at, states)


@Kernel
def _flux(states: Array, model: Model) -> Array:
    return jax.lax.map(lambda y: mean_flux(state_of(y), model), states)


@Kernel
def _power(states: Array, model: Model) -> Array:
    def at(y: Array) -> Array:
        x = state_of(y)
        return power(x, body_position(model.sun, x.t, model), model)

    return jax.lax.map(at, states)


def _in_batches(kernel: Kernel, states: np.ndarray, model: Model) -> object:
    """With the forces left out, one program serves every model."""
    model = model.replace(forces=Forces(zonals=np.zeros(1)), moon=None, weather=None)
    model = model.replace(no_burn=None, no_burn_edge=None, former_term=None)
    rows = np.resize(np.arange(len(states)), (-(-len(states) // BATCH), BATCH))
    parts = [kernel(states[some], model) for some in rows]
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(states)], *parts)


def survey(states: np.ndarray, model: Model) -> Survey:
    found = _in_batches(_survey, states, model.replace(averaging="multi-arc", nodes=6, belt=None))
    assert isinstance(found, Survey)
    return found


def flux(states: np.ndarray, model: Model) -> np.ndarray:
    """Of the particles in `model.belt`."""
    return np.asarray(_in_batches(_flux, states, model.replace(burn_cap=None)))


def power_w(states: np.ndarray, model: Model) -> np.ndarray:
    return np.asarray(_in_batches(_power, states, model.replace(averaging="multi-arc", nodes=6)))


def count_arcs(states: np.ndarray, found: Survey) -> dict[str, int]:
    """Arcs a revolution, summed over the revolutions."""
    revolutions = states[:, LONGITUDE] / trig.TWO_PI
    each = {"eclipse_arcs": found.eclipses, "coast_arcs": found.coasts}
    return {name: round(float(np.trapezoid(count, revolutions))) for name, count in each.items()}


def turn_rates(states: np.ndarray, ignition: Array, model: Model) -> np.ndarray:
    """Of the thrust against the stars, in radians for each TU, wherever S lets the engine run.

    There is a row for each state, with even true longitudes. `ignition` is the first offset of S.
    """
    x, angles = state_of(states[:, None]), np.linspace(0, trig.TWO_PI, 721)
    cos, sin = np.cos(angles), np.sin(angles)
    (radial, transverse, normal), w = scaled_primer(x, cos, sin, model), radius_ratio(x, cos, sin)
    radial = radial * (not model.horizontal)
    thrust = np.array([radial * cos - transverse * sin, radial * sin + transverse * cos, normal])
    size = np.linalg.norm(thrust, axis=0) + 1e-300
    S = model.fuel_weight - x.lam_m - model.exhaust_speed / x.m * size / w + ignition[:, None]
    on = (model.smoothing > S) | model.always_on
    chords = np.linalg.norm(np.diff(thrust / size, axis=2), axis=0)
    rates = 2 * np.arcsin(np.minimum(chords / 2, 1)) / angles[1] * (w**2 / x.p**1.5)[:, 1:]
    return np.where(on[:, 1:] & on[:, :-1], rates, 0.0)
