"""Correct a schedule until its flight arrives, then lower its cost, then make it exact.

These are pure functions of fixed shapes. One solve calls them, and so does a batch on any device.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.model import MASS
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.mesh import LOG_DURATION
from avgjax.solver.schedule import intervals
from avgjax.solver.schedule.constraints import Aims, Errors, errors_of
from avgjax.solver.schedule.intervals import NODE_MASS, Jacobians, Schedule
from avgjax.solver.schedule.step import Step, magnification, secant_update, step

ROUGH = 3e-3  # an error at which the cost can be foretold to about its square
_FIRST_ERROR, _LEAST_TOL = 0.1, 1e-12
_TOL_BY_ERROR = 1e-4  # a flight's step tolerance, against the error that is expected of it
_LEAST_DAMPING, _MOST_DAMPING, DOWNHILL_DAMPING = 1e-4, 3.0, 0.02
_STALLED_STEPS = 12  # it gives up when so many flights have not removed a tenth of the error
_BACK_OFF, _SHORTEST_SHARE = 0.33, 0.2  # of a step
MOST_CORRECTIONS, _MOST_IN_AN_IMPROVEMENT = 60, 4
# Most schedules take just the first few, which keeps the cost a smooth function of the request.
_IMPROVEMENTS, _MOST_IMPROVEMENTS, _MOST_REJECTIONS = 3, 7, 2
_WORTH_ANOTHER = 3e-4  # a gain, as a share of the cost
FIRST_DOWNHILL = 0.5  # the share of the step that lowers the cost
# Each improvement narrows the throttle's ramp. The first one's still suits a neighbouring problem.
_FIRST_IMPROVED_SMOOTHING, _NARROWING = 0.024, 0.4
_MOST_MAGNIFICATION = 1e3


class Task(NamedTuple):
    """What stays the same while a schedule is corrected."""

    problem: Problem
    averaged: dict  # the model's weather and days off, as means over an interval
    aims: Aims


class Iterate(NamedTuple):
    """A schedule, with the flights of its intervals."""

    schedule: Schedule
    jacobians: Jacobians
    errors: Errors
    flights: Any  # how many passes over the intervals have been made so far

    @property
    def error(self) -> Array:
        return self.errors.error

    def step(self, task: Task, damping: Any, downhill: Any = 0.0, narrowing: Any = 0.0) -> Step:
        return step(task.aims, *self[:3], damping, downhill, narrowing)

    def correction(self, task: Task, boost: Any = 1.0) -> Step:
        damping = boost * jnp.maximum(self.error, _LEAST_DAMPING)
        return self.step(task, jnp.minimum(damping, _MOST_DAMPING))


def either(test: Array, first: Any, second: Any) -> Any:
    return lax.cond(test, lambda: first, lambda: second)


def _flown(task: Task, schedule: Schedule, expected_error: Any) -> tuple[Schedule, Errors]:
    """As accurately as an error of about that size needs."""
    tol = jnp.clip(_TOL_BY_ERROR * expected_error * task.aims.delta_v, _LEAST_TOL, 1e-7)
    errors = errors_of(task.aims, schedule, *intervals.flown(task.problem, schedule, tol))
    return schedule._replace(margins=errors.margins), errors


def _jacobians(task: Task, schedule: Schedule) -> Jacobians:
    model = task.problem.model.replace(**task.averaged)
    return intervals.jacobians(schedule, model, task.problem.start[MASS])


def evaluated(task: Task, schedule: Schedule) -> Iterate:
    """A first iterate."""
    schedule, errors = _flown(task, schedule, _FIRST_ERROR)
    return Iterate(schedule, _jacobians(task, schedule), errors, jnp.ones(()))


@partial(Kernel, returns=Iterate)
def _moved(
    task: Task, start: Iterate, step: Step, narrowing: Array, error_to_beat: Array
) -> Iterate:
    """After a step. Its Jacobians are found anew only if it is to be kept, and they are needed."""
    old = start.schedule._replace(costates=start.schedule.costates + step.costates)
    new = old._replace(nodes=old.nodes + step.nodes, smoothing=old.smoothing + narrowing)
    # A step's costates have their size at the old nodes.
    before, after = (intervals.peaks(at, task.problem.model.engine) + 1e-300 for at in (old, new))
    new = new._replace(costates=new.costates * (before / after)[:, None])
    new, errors = _flown(task, new, start.error)

    moved = errors.defects - start.errors.defects + step.nodes[1:]
    is_linear = (start.error < ROUGH) & (errors.error < start.error / 2) & (narrowing == 0)
    jacobians = lax.cond(
        (errors.error < error_to_beat) & ~is_linear,
        lambda: _jacobians(task, new),
        lambda: secant_update(new, start.jacobians, step, moved),
    )
    return Iterate(new, jacobians, errors, start.flights + 1)


class _Search(NamedTuple):
    now: Iterate
    share: Any  # of the next step
    boost: Any  # of its damping
    error_to_beat: Any
    stalled: Any  # the flights since that was last beaten


@partial(Kernel, returns=Iterate)
def corrected(task: Task, start: Iterate, accuracy: Array, most_flights: Array) -> Iterate:
    """Newton's method with a line search. It returns its last iterate, converged or not."""

    def going(search: _Search) -> Array:
        has_time = search.now.flights < start.flights + most_flights
        is_far = (accuracy < search.now.error) & (search.now.error < np.inf)
        return is_far & has_time & (search.stalled < _STALLED_STEPS)

    def advance(search: _Search) -> _Search:
        now, share, boost = search[:3]
        step = jax.tree.map(lambda part: share * part, now.correction(task, boost))
        # The shortest step is taken even if it gains nothing: it may wake a coasting interval.
        enough = jnp.where(share < _SHORTEST_SHARE, np.inf, now.error)
        tried = _moved(task, now, step, 0.0, enough)
        is_taken = tried.error < enough
        now = either(is_taken, tried, now._replace(flights=tried.flights))
        boost = jnp.where(
            is_taken, jnp.where(share == 1, jnp.maximum(boost / 3, 1), 4 * boost), boost
        )
        has_gained = now.error < search.error_to_beat
        progress = either(
            has_gained, (0.9 * now.error, 0), (search.error_to_beat, search.stalled + 1)
        )
        return _Search(now, jnp.where(is_taken, 1.0, _BACK_OFF * share), boost, *progress)

    return lax.while_loop(going, advance, _Search(start, 1.0, 1.0, 0.9 * start.error, 0)).now


def _cost(task: Task, at: Iterate) -> Array:
    """What it should cost once it is corrected; infinite if it is too far off to tell."""
    first, last = (at.schedule.nodes + at.correction(task).nodes)[np.array([0, -1])]
    is_timed = task.problem.goal.free_time > 0
    cost = jnp.where(is_timed, jnp.exp(last[LOG_DURATION]), first[NODE_MASS] - last[NODE_MASS])
    return jnp.where(at.error <= ROUGH, cost, np.inf)


class Improved(NamedTuple):
    best: Iterate
    before: Iterate  # the last step
    first: Schedule  # after the first step
    cost: Any
    gain: Any  # of the last step
    taken: Any
    rejected: Any
    share: Any  # of the step downhill, in the next try
    narrowing: Any  # and the factor on the smoothing


@partial(Kernel, returns=Improved)
def improved(task: Task, start: Iterate) -> Improved:
    """Steps downhill, each on a narrower throttle ramp. One that fails is tried shorter.

    On a narrow ramp a small eccentricity may shift the burns so as to feed itself. No flight could
    repeat such a schedule, so the ramp then stays as it was.
    """
    most_magnification = jnp.maximum(_MOST_MAGNIFICATION, 10 * magnification(*start[:2]))

    def going(now: Improved) -> Array:
        is_wanted = (now.taken < _IMPROVEMENTS) | (now.gain >= _WORTH_ANOTHER)
        is_allowed = (now.taken < _MOST_IMPROVEMENTS) & (now.rejected < _MOST_REJECTIONS)
        return is_wanted & is_allowed & (now.cost < np.inf)

    def advance(now: Improved) -> Improved:
        best, smoothing = now.best, now.best.schedule.smoothing
        least = jnp.minimum(smoothing, _FIRST_IMPROVED_SMOOTHING) * (now.taken == 0)
        change = jnp.maximum(now.narrowing * smoothing, least) - smoothing
        tried = _moved(
            task, best, best.step(task, DOWNHILL_DAMPING, now.share, change), change, np.inf
        )
        tried = corrected(task, tried, ROUGH, _MOST_IN_AN_IMPROVEMENT)
        cost, first = _cost(task, tried), either(now.taken == 0, tried.schedule, now.first)
        is_stable = magnification(*tried[:2]) < most_magnification
        moved = Improved(tried, best, first, cost, 1 - cost / now.cost, now.taken + 1, *now[-3:])
        stayed = now._replace(
            best=best._replace(flights=tried.flights),
            rejected=now.rejected + 1,
            share=jnp.where(cost < now.cost, now.share, now.share / 4),
            narrowing=jnp.where(cost < now.cost, 1.0, now.narrowing**0.5),
        )
        return either((cost < now.cost) & is_stable, moved, stayed)

    first = Improved(
        start, start, start.schedule, _cost(task, start), 1.0, 0, 0, FIRST_DOWNHILL, _NARROWING
    )
    return lax.while_loop(going, advance, first)
