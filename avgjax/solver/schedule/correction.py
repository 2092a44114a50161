"""Correct a schedule until its flight arrives and keeps its limits."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.dynamics.model import MASS
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.constraints import ArrivalRows
from avgjax.solver.effort import Effort
from avgjax.solver.schedule import intervals
from avgjax.solver.schedule.constraints import Aims, Misses, errors_of
from avgjax.solver.schedule.intervals import Jacobians, Schedule
from avgjax.solver.schedule.step import Change, secant_update, step
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.means import averaged_over
from avgjax.solver.seeds.nodes import NODE_MASS
from avgjax.solver.seeds.outline import Outline

ROUGH = 3e-3  # an error at which the cost can be foretold to about its square
_COMPARABLE = ROUGH / 8  # and one at which that is less than a step downhill gains
_FIRST_ERROR = 0.1
_TOL_BY_ERROR = 1e-4  # a flight's step tolerance, against the error that is expected of it
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 3.0
_STALLED_STEPS = 12  # it gives up when so many flights have not removed a tenth of the error
_BACK_OFF, _SHORTEST_SHARE = 0.33, 0.2  # of a step
_NEAR_THE_END, _SETBACK, _MOST_SETBACKS = 0.03, 4, 3
MOST_CORRECTIONS, _MOST_FINER = 60, 5

T = TypeVar("T")


class Task(NamedTuple):
    """What stays the same while a schedule is corrected."""

    problem: Problem
    averaged: dict  # the model's weather and days off, as means over an interval
    aims: Aims
    effort: Effort

    @classmethod
    def of(cls, problem: Problem, first: Schedule, effort: Effort) -> "Task":
        outline, model = Outline.of(problem), problem.model
        burnt = (first.nodes[0, NODE_MASS] - first.nodes[-1, NODE_MASS]) / outline.kg_per_delta_v
        delta_v = jnp.maximum(jnp.maximum(burnt, mesh.lengths(first.nodes).sum()), 1e-6)
        scales = delta_v, outline.kg_per_delta_v, outline.duration_weight
        bounds = jnp.stack([model.floor, model.ceiling])
        aims = Aims(ArrivalRows.of(outline, first.nodes), bounds, *scales)
        averaged = averaged_over(model, first.duration / jnp.sum(first.widths > 0))
        return cls(problem, averaged, aims, effort)


class FlownSchedule(NamedTuple):
    """A schedule, with the flights of its intervals."""

    schedule: Schedule
    jacobians: Jacobians
    errors: Misses
    flights: Number  # how many passes over the intervals have been made so far

    @property
    def error(self) -> Array:
        return self.errors.error

    def step(
        self, task: Task, damping: Number, downhill: Number = 0.0, narrowing: Number = 0.0
    ) -> Change:
        return step(task.aims, *self[:3], damping, downhill, narrowing)

    def correction(self, task: Task, boost: Number = 1.0) -> Change:
        damping = boost * jnp.maximum(self.error, _LEAST_DAMPING)
        return self.step(task, jnp.minimum(damping, _MOST_DAMPING))


def chosen(test: Array, first: T, second: T) -> T:
    """A branch copies one of two large pytrees, where a select would read both."""
    return lax.cond(test, lambda: first, lambda: second)


def flown_intervals(
    task: Task, schedule: Schedule, expected_error: Number
) -> tuple[Schedule, Misses]:
    """As accurately as an error of about that size needs."""
    tol = jnp.clip(_TOL_BY_ERROR * expected_error * task.aims.delta_v, task.effort.tol, 1e-7)
    errors = errors_of(task.aims, schedule, *intervals.flown(task.problem, schedule, tol))
    return schedule._replace(margins=errors.margins), errors


def _jacobians(task: Task, schedule: Schedule) -> Jacobians:
    model = task.problem.quick_model.replace(**task.averaged)
    return intervals.jacobians(schedule, model, task.problem.start[MASS])


def evaluated(
    task: Task, schedule: Schedule, expected_error: Number = _FIRST_ERROR
) -> FlownSchedule:
    """A first iterate."""
    schedule, errors = flown_intervals(task, schedule, expected_error)
    return FlownSchedule(schedule, _jacobians(task, schedule), errors, jnp.ones(()))


def shifted(task: Task, schedule: Schedule, nodes: Array, costates: Array) -> Schedule:
    """By these changes. The changed costates have their size at the old nodes."""
    old = schedule._replace(costates=schedule.costates + costates)
    new = old._replace(nodes=old.nodes + nodes)
    before, after = (intervals.peaks(at, task.problem.model.engine) + 1e-300 for at in (old, new))
    return new._replace(costates=new.costates * (before / after)[:, None])


@Kernel
def moved(
    task: Task, start: FlownSchedule, step: Change, narrowing: Array, error_to_beat: Array
) -> FlownSchedule:
    """After a step. Its Jacobians are found anew only if it is to be kept, and they are needed."""
    new = shifted(task, start.schedule, step.nodes, step.costates)
    new = new._replace(smoothing=new.smoothing + narrowing)
    new, errors = flown_intervals(task, new, start.error)

    ends = errors.defects - start.errors.defects + step.nodes[1:]
    is_linear = (error_to_beat < ROUGH) & (errors.error < start.error / 2)
    jacobians = lax.cond(
        (errors.error < error_to_beat) & ~is_linear,
        lambda: _jacobians(task, new),
        lambda: secant_update(new, start.jacobians, step, ends),
    )
    return FlownSchedule(new, jacobians, errors, start.flights + 1)


class _LineSearch(NamedTuple):
    now: FlownSchedule
    share: Number  # of the next step
    boost: Number  # of its damping
    error_to_beat: Number
    stalled: Number  # the flights since that was last beaten


@Kernel
def corrected(
    task: Task, start: FlownSchedule, accuracy: Array, most_flights: Array
) -> FlownSchedule:
    """Newton's method with a line search. It returns its last iterate, converged or not."""

    def going(search: _LineSearch) -> Array:
        has_time = search.now.flights < start.flights + most_flights
        is_far = (accuracy < search.now.error) & (search.now.error < np.inf)
        return is_far & has_time & (search.stalled < _STALLED_STEPS)

    def advance(search: _LineSearch) -> _LineSearch:
        now, share, boost = search[:3]
        step = jax.tree.map(lambda part: share * part, now.correction(task, boost))
        # The shortest step is taken even if it gains nothing: it may wake a coasting interval.
        enough = jnp.where(share < _SHORTEST_SHARE, np.inf, now.error)
        # Near the end a step may trade the miss for defects, which the next one closes at no cost.
        # If a few such steps have gained nothing, they are swinging about the answer.
        may_trade = (now.error < _NEAR_THE_END) & (search.stalled < _MOST_SETBACKS)
        enough = jnp.maximum(enough, _SETBACK * search.error_to_beat * may_trade)
        tried = moved(task, now, step, 0.0, enough)
        is_taken = tried.error < enough
        now = chosen(is_taken, tried, now._replace(flights=tried.flights))
        boost = jnp.where(
            is_taken, jnp.where(share == 1, jnp.maximum(boost / 3, 1), 4 * boost), boost
        )
        has_gained = now.error < search.error_to_beat
        progress = chosen(
            has_gained, (0.9 * now.error, 0), (search.error_to_beat, search.stalled + 1)
        )
        return _LineSearch(now, jnp.where(is_taken, 1.0, _BACK_OFF * share), boost, *progress)

    return lax.while_loop(going, advance, _LineSearch(start, 1.0, 1.0, 0.9 * start.error, 0)).now


def comparable(task: Task, start: FlownSchedule, most_flights: int) -> FlownSchedule:
    """Corrected until its cost can be compared with another's.

    It keeps the last exact Jacobians. Secant updates suit only the steps that made them, and would
    send a step downhill far astray.
    """
    rough = corrected(task, start, ROUGH, most_flights)
    finer = corrected(task, rough, _COMPARABLE, (rough.error <= ROUGH) * _MOST_FINER)
    best = chosen(finer.error < rough.error, finer, rough)
    return best._replace(jacobians=rough.jacobians, flights=finer.flights)
