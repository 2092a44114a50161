"""A schedule on a mesh, and the flight of each interval from its own node, with its Jacobians."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import MOST_INTERVALS, NEVER, SCHEDULE_SHAPE, Number
from avgjax.dynamics.model import DURATION, FLUENCE, MASS, Model, Propulsion, State
from avgjax.dynamics.resonance import with_the_ground_at
from avgjax.dynamics.schedule import Row, primer_peak
from avgjax.dynamics.thermosphere import with_local_air
from avgjax.dynamics.trig import turned
from avgjax.flight import status
from avgjax.flight.integrate import DRIFTS, LANES, UNUSED_SAMPLES, fly, lean
from avgjax.solver.conditions.flights import trial_control
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.descent.intervals import hamiltonian_in_turning_frames, summed_rates
from avgjax.solver.seeds.mesh import each_interval, running
from avgjax.solver.seeds.nodes import (
    APSE,
    LOG_DURATION,
    NODE,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_WIDTH,
    ORBIT,
    SPEED,
    TURNS,
    Nodes,
    middles,
    node_of,
    state_at,
)

# The columns of an interval's Jacobian are its node and then its costates. Only a resonance
# depends on the longitude, and weakly, so the smoothing takes that place in the rates' Jacobian.
BY_COSTATES, _BY_SMOOTHING = slice(NODE_WIDTH, None), NODE_LONGITUDE
_UNDER_THE_FLOOR = 0.003  # Earth radii, by which J2 may fly an orbit under its mean perigee
_NODES_TOL = 1e-11
_MOST_STEPS = 400  # in one interval


class Schedule(NamedTuple):
    """The unknowns of the correction. Intervals of no width fill it up to `MOST_INTERVALS`."""

    taus: Float[Array, " n+1"]
    nodes: Nodes
    costates: Float[Array, "n 5"]  # of the orbit, in Δv, at the interval's middle
    thresholds: Float[Array, " n"]  # a `Row`'s, over the mass at departure
    fluence_costates: Float[Array, " n"]
    smoothing: Number
    margins: Float[Array, "n 2"]  # by which each end keeps inside the floor and the ceiling

    @property
    def duration(self) -> Array:
        return jnp.exp(self.nodes[0, LOG_DURATION])

    @property
    def widths(self) -> Array:
        return self.taus[1:] - self.taus[:-1]


class Jacobians(NamedTuple):
    """How the end of each interval moves."""

    transition: Float[Array, "n 11 16"]  # by the node and the costates
    by_smoothing: Float[Array, "n 11"]
    costate_hessian: Float[Array, "n 5 5"]  # H_λλ Δt


@Kernel
def peaks(schedule: Schedule, engine: Propulsion) -> Float[Array, " n"]:
    """Of each interval's primer, at its middle."""

    def peak(middle: Array, costates: Array) -> Array:
        return primer_peak(State(*state_at(middle, costates, 0.0)), engine)  # pyright: ignore[reportArgumentType]

    return each_interval(peak, schedule.widths, middles(schedule.nodes), schedule.costates)


@Kernel
def _table(schedule: Schedule, primer_peaks: Array, mass: Array, unit: Array) -> Array:
    def row(
        tau: Array, width: Array, first: Array, last: Array, costates: Array, own: Array
    ) -> Array:
        (apse_turn, node_turn), duration = first[TURNS], schedule.duration
        apse, node = turned(costates[APSE], apse_turn), turned(costates[NODE], node_turn)
        rates = (last - first)[TURNS] / (width * duration)
        fields = [tau * duration, *rates, costates[SPEED], *apse, *node, *own]
        return jnp.stack(Row(*fields))

    nodes = schedule.nodes
    sizes = unit * primer_peaks, mass * schedule.thresholds, unit * schedule.fluence_costates
    rows = schedule.taus[:-1], schedule.widths, nodes[:-1], nodes[1:], schedule.costates
    table = each_interval(row, schedule.widths, *rows, jnp.stack(sizes, 1))
    spare = (0, SCHEDULE_SHAPE[0] - len(table))
    never = NEVER * np.eye(len(Row._fields))[0]
    return jnp.where(
        jnp.pad(schedule.widths, spare)[:, None] > 0, jnp.pad(table, (spare, (0, 0))), never
    )


def scheduled(problem: Problem, schedule: Schedule) -> Problem:
    """The problem, with the schedule in its model as a table of `Row`s."""
    primer_peaks = peaks(schedule, problem.model.engine)
    table = _table(schedule, primer_peaks, problem.start[MASS], kg_per_delta_v(problem))
    return problem.with_model(schedule=table, smoothing=schedule.smoothing)


def schedule_of(problem: Problem, y0: Array) -> Schedule:
    """The inverse of `scheduled`, along the flight from this state."""
    model, rows = problem.model, Row(*problem.model.schedule[:MOST_INTERVALS].T)
    duration, unit = y0[DURATION], kg_per_delta_v(problem)
    taus = jnp.append(jnp.minimum(rows.time / duration, 1), 1.0)
    spans = jnp.diff(taus) * duration
    turns = running(jnp.stack([rows.apse_rate, rows.node_rate], 1) * spans[:, None])
    states = fly(y0, model, trial_control(_NODES_TOL), taus[1:]).samples[:, 0]
    nodes = lax.map(
        lambda at: node_of(at[0], at[1], jnp.log(duration)), (jnp.vstack([y0, states]), turns)
    )
    apse = turned((rows.lam_f, rows.lam_g), -turns[:-1, 0])
    node = turned((rows.lam_h, rows.lam_k), -turns[:-1, 1])
    # For minimum time the costates' scale was set at will, and a primer of about 1 is wanted.
    scale = jnp.where(model.fuel_weight, 1.0, unit * duration / (rows.peak @ spans))
    found = Schedule(
        taus,
        nodes,
        jnp.stack([rows.lam_speed, *apse, *node], 1),
        thresholds=scale * rows.threshold / y0[MASS],
        fluence_costates=scale * rows.lam_fluence / unit,
        smoothing=scale * model.smoothing,
        margins=jnp.zeros((len(spans), 2)),
    )
    sizes = scale * rows.peak / (unit * peaks(found, model.engine) + 1e-300)
    return found._replace(costates=found.costates * jnp.where(spans > 0, sizes, 0.0)[:, None])


def _end(node: Array, tau: Array, width: Array, model: Model, tol: Array) -> tuple[Array, Array]:
    """Where an interval's flight ends, in the exact model and under error control."""
    start = jnp.stack(state_at(node, jnp.zeros(ORBIT.stop), tau)[: model.size])
    start = start.at[DURATION].set(jnp.exp(node[LOG_DURATION]))
    control = trial_control(tol, most_steps=_MOST_STEPS)._replace(span=width)
    path = fly(start, model, control, UNUSED_SAMPLES)
    end = node_of(path.final, node[TURNS] + path.final[DRIFTS], node[LOG_DURATION])
    if model.size <= FLUENCE:  # the fluence is no state, and a flight sums it from zero
        end = end.at[NODE_FLUENCE].add(node[NODE_FLUENCE])
    apsides = jnp.stack([path.lowest_perigee, path.highest_apogee])
    return jnp.where(path.status == status.OK, end, jnp.nan), apsides


@Kernel
def flown(problem: Problem, schedule: Schedule, tol: Array) -> tuple[Array, Array]:
    """Each interval's end, or NaN if it stops; and its lowest perigee and highest apogee."""
    model = scheduled(problem, schedule).model
    # The Moon may swing a first iterate's perigee far under the floor, where the real air would end
    # its flight and leave no defect to correct. An accepted flight never goes there.
    end = partial(_end, model=model.replace(air_floor=model.floor - 1 - _UNDER_THE_FLOOR), tol=tol)
    return each_interval(
        end, schedule.widths, schedule.nodes[:-1], schedule.taus[:-1], schedule.widths
    )


def _rates(
    inputs: Array, middle: Array, tau: Array, threshold: Array, model: Model, unit: Array
) -> Array:
    """Of a node by τ. The costates have their own size at `middle`, and are scaled elsewhere."""
    node = inputs[:NODE_WIDTH].at[NODE_LONGITUDE].set(middle[NODE_LONGITUDE])
    costates, model = unit * inputs[BY_COSTATES], model.replace(smoothing=inputs[_BY_SMOOTHING])
    model = with_the_ground_at(tau * jnp.exp(middle[LOG_DURATION]), model)
    x = State(*state_at(node, costates, tau))
    model = with_local_air(x, model.roughened())
    scale = primer_peak(State(*state_at(middle, costates, tau)), model) / primer_peak(x, model)

    def hamiltonian(costates: Array, mass_costate: Array, lam_L: Array) -> Array:
        y = jnp.stack(state_at(node, costates, tau, (mass_costate, 0, lam_L))[: model.size])
        return hamiltonian_in_turning_frames(y, model)

    mass_costate = model.fuel_weight - threshold / x.m
    orbit, mass, longitude = jax.grad(hamiltonian, (0, 1, 2))(scale * costates, mass_costate, 0.0)
    apse, plane, flux = summed_rates(x, model)
    rates = jnp.hstack([orbit, apse, plane, 0.0, flux, longitude, mass])
    return rates * jnp.exp(node[LOG_DURATION])


@Kernel
def _through_the_interval(by_inputs: Array) -> Jacobians:
    """From the Jacobian of the rates times the width, which is taken as steady."""
    is_smoothing = np.arange(by_inputs.shape[1]) == _BY_SMOOTHING
    by_node, carried = (by_inputs * ~is_smoothing)[:, :NODE_WIDTH], by_inputs
    for order in (4, 3, 2):  # the series of (exp(A) − 1) / A
        carried = by_inputs + by_node @ carried / order
    transition = np.eye(*carried.shape) + carried * ~is_smoothing
    return Jacobians(transition, carried[:, _BY_SMOOTHING], by_inputs[ORBIT, BY_COSTATES])


@partial(Kernel, lean=lean)
def jacobians(schedule: Schedule, model: Model, mass: Array) -> Jacobians:
    """From the rates' Jacobian at each interval's middle. The flights alone need be exact."""

    def one(
        middle: Array, tau: Array, width: Array, costates: Array, threshold: Array
    ) -> Jacobians:
        at = jnp.hstack([middle.at[_BY_SMOOTHING].set(schedule.smoothing), costates])
        held = {"middle": middle, "tau": tau, "threshold": mass * threshold, "model": model}
        rates = partial(_rates, **held, unit=mass / model.exhaust_speed)
        along = jax.vmap(lambda direction: jax.jvp(rates, (at,), (direction,))[1])
        columns = lax.map(along, np.eye(len(at)).reshape(2, LANES, -1))
        return _through_the_interval(width * columns.reshape(len(at), NODE_WIDTH).T)

    places = middles(schedule.nodes), middles(schedule.taus), schedule.widths
    return each_interval(one, schedule.widths, *places, schedule.costates, schedule.thresholds)
