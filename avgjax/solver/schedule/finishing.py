"""From a first schedule to one unbroken flight that passes the acceptance check."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.model import DURATION
from avgjax.dynamics.schedule import Row, steered
from avgjax.flight.integrate import Path, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import duration_weight, kg_per_delta_v
from avgjax.solver.conditions.shooting import GAUSS_TAUS
from avgjax.solver.conditions.trajectory import ACCEPTANCE_TOL, Trajectory
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import Arrival
from avgjax.solver.schedule import correction, improvement, starts
from avgjax.solver.schedule.constraints import Aims, Phase
from avgjax.solver.schedule.correction import ROUGH, Effort, Iterate, Task, corrected
from avgjax.solver.schedule.intervals import NODE_MASS, Schedule, scheduled

# A solve always takes a few steps downhill, which keeps its cost a smooth function of the request.
OF_A_SOLVE = Effort(least_improvements=3, least_gain=1e-4, accuracy=3e-8, tol=ACCEPTANCE_TOL)
# A neighbour's schedule has had those. The accuracy is that of `refine` from costates.
OF_A_NEIGHBOUR = Effort(least_improvements=0, least_gain=4e-4, accuracy=4e-7, tol=2e-10)
_TIGHTER, _MOST_TRIES = 1 / 30, 3


class Settings(NamedTuple):
    """The fields of the model that a schedule sets."""

    schedule: Any
    smoothing: Any
    floor_price: Any
    floor_profile: Any
    ceiling_price: Any
    ceiling_profile: Any
    profile_times: Any
    fluence_price: Any


class Finished(NamedTuple):
    is_accepted: Any
    settings: Settings
    departure: Any
    path: Path  # sampled at `GAUSS_TAUS`
    flights: Any
    schedule: Schedule

    def problem(self, posed: Problem) -> Problem:
        return posed.with_model(**self.settings._asdict())

    def trajectory(self, posed: Problem) -> Trajectory | None:
        flight = Trajectory(self.problem(posed), self.departure[posed.places], self.path)
        return flight if self.is_accepted else None


@Kernel
def _profiles(schedule: Schedule, at_nodes: Array) -> tuple[Array, Array]:
    """The floor's and the ceiling's multipliers, each spread about its node, as splines in time."""
    cells, first = PROFILE_KNOTS - 3, mesh.middles(schedule.taus)
    edges = np.clip((np.arange(cells + 2) - 0.5) / cells, 0, 1)
    widths = jnp.append(first[1:], 1.0) - first + 1e-300
    totals = lax.map(lambda edge: jnp.clip((edge - first) / widths, 0, 1) @ at_nodes, edges)
    rates = (totals[1:] - totals[:-1]) / (np.diff(edges)[:, None] * schedule.duration)
    floor, ceiling = jnp.vstack([rates[0], rates, rates[-1]]).T
    return floor, ceiling


def _settings(task: Task, at: Iterate) -> Settings:
    """With the limits' multipliers in the Hamiltonian's units: a descent's, or a downhill step's.

    They do not move a scheduled flight. Its derivatives and the unaveraged solve need them.
    """
    problem, aims, known = task.problem, task.aims, at.schedule.multipliers
    share = improvement.DOWNHILL_SHARE
    estimated = at.step(task, improvement.DOWNHILL_DAMPING, share).multipliers / share
    multipliers = aims.kg_per_delta_v * jnp.where(jnp.isnan(known), estimated, known)
    # The constraints are on r^(-1/2), and the Hamiltonian's are on r.
    floor, ceiling = _profiles(at.schedule, multipliers[:, :2] / aims.bounds**1.5 / 2)
    return Settings(
        scheduled(problem, at.schedule).model.schedule,
        at.schedule.smoothing,
        *(1.0 * (jnp.max(floor) > 0), floor, 1.0 * (jnp.max(ceiling) > 0), ceiling),
        jnp.stack([0.0, at.schedule.duration]),
        jnp.sum(multipliers[:, 2]) * aims.delta_v / (problem.goal.fluence + 1e-300),
    )


def _unbroken(task: Task, at: Iterate, asked: acceptance.Request) -> Finished:
    """The whole flight, with no restart at the nodes."""
    settings = _settings(task, at)
    model = task.problem.model.replace(**settings._asdict())
    start = state_of(task.problem.start.at[DURATION].set(at.schedule.duration))
    departure = jnp.stack(steered(start, Row(*settings.schedule[0]), model)[: model.size])
    path = fly(departure, model, Control(task.effort.tol), GAUSS_TAUS)
    return Finished(
        acceptance.passes(asked, path), settings, departure, path, at.flights + 1, at.schedule
    )


def _unflown(task: Task, at: Iterate, asked: acceptance.Request) -> Finished:
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(unbroken, task, at, asked))
    return nothing._replace(flights=at.flights, schedule=at.schedule)


unbroken = Kernel(_unbroken)


@Kernel
def _exact(task: Task, start: Iterate, asked: acceptance.Request) -> Finished:
    """Correct it until the defects are so small that the unbroken flight is accepted."""

    def tighten(state: tuple) -> tuple:
        now, _, accuracy, tries = state
        now = corrected(task, now, accuracy, correction.MOST_CORRECTIONS)
        tries = jnp.where(now.error > accuracy, _MOST_TRIES, tries + 1)
        # Secant updates suit only their own steps, and would spoil the multipliers.
        flight = unbroken(task, now._replace(jacobians=start.jacobians), asked)
        return now, flight, _TIGHTER * now.error, tries

    def going(state: tuple) -> Array:
        return (state[1].is_accepted == 0) & (state[3] < _MOST_TRIES) & (start.error <= ROUGH)

    first = start, _unflown(task, start, asked), task.effort.accuracy / task.aims.delta_v, 0
    return lax.while_loop(going, tighten, first)[1]


def task_of(
    problem: Problem, averaged: dict, first: Schedule, phase: Phase, effort: Effort
) -> Task:
    """The first schedule sets the scales."""
    unit, nodes = kg_per_delta_v(problem), first.nodes
    burnt = (nodes[0, NODE_MASS] - nodes[-1, NODE_MASS]) / unit
    delta_v = jnp.maximum(jnp.maximum(burnt, mesh.lengths(nodes).sum()), 1e-6)
    arrival = Arrival.of(problem, nodes[-1, mesh.SPEED])
    bounds = jnp.stack([problem.model.floor, problem.model.ceiling])
    aims = Aims(arrival, phase, bounds, delta_v, unit, duration_weight(problem))
    return Task(problem, averaged, aims, effort)


@Kernel
def finished(
    problem: Problem,
    averaged: dict,
    first: Schedule,
    asked: acceptance.Request,
    phase: Phase,
    effort: Effort,
) -> Finished:
    """The first schedule may be a neighbour's. `averaged` is from `mesh.averaged_over`."""
    first = starts.moved_to(problem.start, problem.goal, problem.model.exhaust_speed, first)
    task = task_of(problem, averaged, first, phase, effort)
    start = correction.evaluated(task, first)
    arriving = correction.comparable(task, start, correction.MOST_CORRECTIONS)
    found = improvement.improved(task, arriving)
    best = _exact(task, found.best, asked)
    # A narrow ramp is harder to correct, so the earlier iterates are kept in reserve.
    for steps_back, earlier in enumerate((found.before, arriving), start=1):
        again = partial(_exact, task, earlier._replace(flights=best.flights), asked)
        is_needed = (best.is_accepted == 0) & (found.taken >= steps_back)
        best = lax.cond(is_needed, again, lambda best=best: best)
    return best
