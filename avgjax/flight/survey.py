"""What the engine does around the orbit, and what the orbit meets, at many states of a flight."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.dynamics import rationing, trig
from avgjax.dynamics.arcs import Arcs, find_arcs
from avgjax.dynamics.averaging import burn_fraction, nodes_of
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.energy import Energy, energy_at
from avgjax.dynamics.engine import engine_at, power
from avgjax.dynamics.geometry import body_position, radius_ratio
from avgjax.dynamics.model import LONGITUDE, TIME, Forces, Model, State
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
    surcharges: Array  # the ration's cost on each operating point's time, or on that of all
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
        ration = rationing.ration_at(x, sun, model)
        engine, surcharges = (
            engine_at(x, sun, ration, model),
            ration.price * jnp.ravel(ration.weights),
        )
        arcs = find_arcs(x, primer_polynomial(x, model), shadow_cone(x, sun, model), engine, model)
        eclipses = arcs.darks[0].ends.crossing[0] * (model.shadow_thrust < 1)
        burning = burn_fraction(nodes_of(x, sun, ration, model), x, model)
        coasts = jnp.sum(arcs.ramps.crossing[0] > 0)
        endurance = jnp.zeros(()) if engine.endurance is None else engine.endurance
        counts = eclipses, coasts, _burns_ending(x, arcs, engine.offsets[0], model)
        return Survey(*counts, burning, surcharges, engine.offsets, engine.shares, endurance)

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


@Kernel
def _energy(states: Array, model: Model) -> Energy:
    def at(y: Array) -> Energy:
        x = state_of(y)
        return energy_at(x, body_position(model.sun, x.t, model), model)

    return jax.lax.map(at, states)


@partial(Kernel, lean=lean)
def worst_overrun(states: Array, model: Model) -> Array:
    """As a share of the ration. Where S is level around the orbit, no price can keep that."""

    def at(y: Array) -> Array:
        x = state_of(y)
        sun = body_position(model.sun, x.t, model)
        ration = rationing.ration_at(x, sun, model)
        return rationing.overrun(x, sun, ration, model) / ration.bound

    found = jax.lax.map(at, states)
    return jnp.max(jnp.where(jnp.isnan(found), 0.0, found))


def without_forces(model: Model) -> Model:
    """One program then serves every model."""
    model = model.replace(forces=Forces(zonals=np.zeros(1)), moon=None, weather=None)
    return model.replace(no_burn=None, no_burn_edge=None, former_term=None)


def _in_batches(kernel: Kernel, states: np.ndarray, model: Model) -> object:
    model = without_forces(model)
    rows = np.resize(np.arange(len(states)), (-(-len(states) // BATCH), BATCH))
    parts = [kernel(states[some], model) for some in rows]
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(states)], *parts)


def survey(states: np.ndarray, model: Model) -> Survey:
    found = _in_batches(_survey, states, model.replace(averaging="multi-arc", nodes=6, belt=None))
    assert isinstance(found, Survey)
    return found


def flux(states: np.ndarray, model: Model) -> np.ndarray:
    """Of the particles in `model.belt`."""
    return np.asarray(_in_batches(_flux, states, model.unrationed()))


def power_w(states: np.ndarray, model: Model) -> np.ndarray:
    return np.asarray(_in_batches(_power, states, model.replace(averaging="multi-arc", nodes=6)))


def first_blackout(states: np.ndarray, model: Model) -> float | None:
    """The time of the first state whose bus alone is too much for its arrays or battery."""
    if model.bus is None:
        return None
    energy = _in_batches(_energy, states, model.replace(averaging="multi-arc", nodes=6))
    assert isinstance(energy, Energy)
    is_short = (energy.spare < 0) | (energy.battery is not None and energy.battery < 0)
    return float(states[np.argmax(is_short), TIME]) if is_short.any() else None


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
