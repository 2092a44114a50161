"""A schedule on a mesh, and the flight of each interval from its own node, with its Jacobians."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.geometry import longitude_rate
from avgjax.dynamics.model import DURATION, FLUENCE, LONGITUDE, Model, State
from avgjax.dynamics.schedule import Row, primer_peak, steered
from avgjax.dynamics.trig import turned
from avgjax.flight import status
from avgjax.flight.integrate import DRIFTS, LANES, UNUSED_SAMPLES, fly, lean, state_of
from avgjax.flight.stepping import Control
from avgjax.problem.settings import padded_schedule
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.conditions.shooting import trial_control
from avgjax.solver.descent import mesh
from avgjax.solver.descent.intervals import hamiltonian_in_turning_frames, state_at, summed_rates
from avgjax.solver.descent.mesh import APSE, LOG_DURATION, NODE, NODE_FLUENCE, ORBIT, SPEED, TURNS

# A node is the descent's, and then the mass and the longitude.
NODE_MASS, NODE_LONGITUDE, NODE_WIDTH = range(mesh.NODE_SIZE, mesh.NODE_SIZE + 3)
# An interval's rates depend on its node but for the longitude, its costates, and the smoothing.
_BY_NODE, _BY_COSTATES, _BY_SMOOTHING = slice(0, 10), slice(10, 15), 15
_MOST_STEPS = 400  # in one interval


class Schedule(NamedTuple):
    """The unknowns of the correction. The costates have a row for each interval."""

    taus: np.ndarray
    nodes: np.ndarray
    costates: np.ndarray  # of the orbit, in the turning frames and in Δv, at the interval's middle
    thresholds: np.ndarray  # as a `Row` has them
    fluence_costates: np.ndarray
    smoothing: float
    margins: np.ndarray  # by which each node keeps inside the floor and the ceiling

    @property
    def duration(self) -> float:
        return float(np.exp(self.nodes[0, LOG_DURATION]))


class Flights(NamedTuple):
    ends: np.ndarray  # as nodes; NaN where a flight stopped
    apsides: np.ndarray  # the lowest perigee and the highest apogee


class Jacobians(NamedTuple):
    """Of each interval's end."""

    by_node: np.ndarray
    by_costates: np.ndarray
    by_smoothing: np.ndarray


def _state(node: Any, costates: Any, tau: Any, mass_costate: Any = 0.0) -> list:
    zero = 0 * tau
    mass_fluence = node[NODE_MASS], node[NODE_FLUENCE]
    return state_at(node, costates, tau, mass_fluence, (mass_costate + zero, zero))


def peaks(nodes: np.ndarray, costates: np.ndarray, model: Model) -> np.ndarray:
    """Of each interval's primer, at its middle."""
    columns = mesh.middles(nodes).T[..., None], costates.T[..., None]
    return primer_peak(State(*_state(*columns, np.zeros((len(costates), 1)))), model)


def scheduled(problem: Problem, schedule: Schedule) -> Problem:
    """The problem, with the schedule in its model."""
    nodes, costates = schedule.nodes, schedule.costates
    times = schedule.taus * schedule.duration
    apse_turn, node_turn = nodes[:-1, TURNS].T
    columns = (  # those of a `Row`
        times[:-1],
        *np.diff(nodes[:, TURNS].T) / np.diff(times),
        costates[:, SPEED],
        *turned(costates[:, APSE].T, apse_turn),
        *turned(costates[:, NODE].T, node_turn),
        kg_per_delta_v(problem) * peaks(nodes, costates, problem.model),
        schedule.thresholds,
        schedule.fluence_costates,
    )
    table = padded_schedule(np.column_stack(columns))
    return problem.with_model(schedule=table, smoothing=schedule.smoothing)


def first_costates(problem: Problem) -> np.ndarray:
    """A scheduled problem's unknowns at departure, with zero for the duration."""
    row = Row(*problem.model.schedule[0])
    x = steered(state_of(problem.start), row, problem.model)
    return np.array(x, float)[problem.places] * (problem.places != DURATION)


def nodes_of(states: np.ndarray, turns: np.ndarray, duration: float) -> np.ndarray:
    """The nodes of flown states, in frames that have turned by these angles."""
    x = state_of(states)
    nodes = np.empty((len(states), NODE_WIDTH))
    nodes[:, ORBIT] = mesh.orbits_of(x, turns)
    nodes[:, TURNS], nodes[:, LOG_DURATION] = turns, np.log(duration)
    nodes[:, NODE_FLUENCE], nodes[:, NODE_MASS], nodes[:, NODE_LONGITUDE] = x.fluence, x.m, x.L
    return nodes


@partial(Kernel, returns=lambda *results: results)
def _fly_each(starts: Array, spans: Array, model: Model, control: Control) -> tuple[Array, Array]:
    """Each interval's last state, and its lowest perigee and highest apogee."""

    def one(start_and_span: tuple[Array, Array]) -> tuple[Array, Array]:
        start, span = start_and_span
        path = fly(start, model, control._replace(span=span), UNUSED_SAMPLES)
        final = jnp.where(path.status == status.OK, path.final, jnp.nan)
        return final, jnp.stack([path.lowest_perigee, path.highest_apogee])

    return lax.map(one, (starts, spans))


def fly_intervals(problem: Problem, schedule: Schedule, tol: float) -> Flights:
    """Fly each interval from its own node, in the exact model and under error control."""
    model, first = scheduled(problem, schedule).model, schedule.nodes[:-1]
    starts = np.column_stack(_state(first.T, 0 * first.T, schedule.taus[:-1]))[:, : model.size]
    starts[:, DURATION], starts[:, LONGITUDE] = schedule.duration, 0.0
    control = trial_control(tol, most_steps=_MOST_STEPS)
    finals, apsides = mesh.in_batches(_fly_each, (starts, np.diff(schedule.taus)), model, control)
    ends = nodes_of(finals, first[:, TURNS] + finals[:, DRIFTS], schedule.duration)
    ends[:, NODE_LONGITUDE] += first[:, NODE_LONGITUDE]
    if model.size <= FLUENCE:  # the fluence is then no state, and each flight sums it from zero
        ends[:, NODE_FLUENCE] += first[:, NODE_FLUENCE]
    return Flights(ends, apsides)


def _rates(
    inputs: Array, middle: Array, tau: Array, threshold: Array, model: Model, unit: Array
) -> Array:
    """Of a node by τ. The costates have their own size at `middle`, and are scaled elsewhere."""
    node, costates = inputs[_BY_NODE], unit * inputs[_BY_COSTATES]
    model = model.replace(smoothing=inputs[_BY_SMOOTHING])
    x = State(*_state(node, costates, tau))
    scale = primer_peak(State(*_state(middle, costates, tau)), model) / primer_peak(x, model)

    def hamiltonian(costates: Array, mass_costate: Array) -> Array:
        y = jnp.stack(_state(node, costates, tau, mass_costate)[: model.size])
        return hamiltonian_in_turning_frames(y, model)

    mass_costate = model.fuel_weight - threshold / x.m
    orbit, mass = jax.grad(hamiltonian, (0, 1))(scale * costates, mass_costate)
    apse, plane, flux = summed_rates(x, model)
    rates = jnp.hstack([orbit, apse, plane, 0.0, flux, mass, longitude_rate(x, model)])
    return rates * jnp.exp(node[LOG_DURATION])


@partial(Kernel, lean=lean)
def _rate_jacobians(
    inputs: Array, taus: Array, thresholds: Array, model: Model, unit: Array
) -> Array:
    """Of each interval's rates, by its node, its costates and the smoothing."""
    directions = np.eye(2 * LANES).reshape(2, LANES, -1)

    def one(interval: tuple[Array, Array, Array]) -> Array:
        at, tau, threshold = interval
        rates = partial(_rates, middle=at, tau=tau, threshold=threshold, model=model, unit=unit)
        along = jax.vmap(lambda direction: jax.jvp(rates, (at,), (direction,))[1])
        return lax.map(along, directions).reshape(2 * LANES, NODE_WIDTH)

    return lax.map(one, (inputs, taus, thresholds))


def jacobians(problem: Problem, schedule: Schedule) -> Jacobians:
    """From the rates' Jacobian at each interval's middle. The flights alone need be exact."""
    middles, count = mesh.middles(schedule.nodes), len(schedule.costates)
    smoothing = np.full(count, schedule.smoothing)
    inputs = np.column_stack([middles[:, _BY_NODE], schedule.costates, smoothing])
    intervals = inputs, mesh.middles(schedule.taus), schedule.thresholds
    model = mesh.smoothed_in_time(problem.model, schedule.duration / count)
    found = mesh.in_batches(_rate_jacobians, intervals, model, kg_per_delta_v(problem))
    found = found.swapaxes(1, 2) * np.diff(schedule.taus)[:, None, None]
    by_node, identity = np.pad(found[..., _BY_NODE], ((0, 0), (0, 0), (0, 1))), np.eye(NODE_WIDTH)
    # The series of (exp(A) − 1) / A, which carries a steady input through the interval.
    carried = identity + by_node @ (identity + by_node @ (identity + by_node / 4) / 3) / 2
    inputs = carried @ found
    return Jacobians(
        identity + carried @ by_node, inputs[..., _BY_COSTATES], inputs[..., _BY_SMOOTHING]
    )
