"""Correct a schedule until its flight arrives, then lower its cost, then make it exact.

These are pure functions of fixed shapes. One solve calls them, and so does a batch on any device.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.mesh import LOG_DURATION
from avgjax.solver.schedule import intervals
from avgjax.solver.schedule.constraints import Aims, Errors, errors_of
from avgjax.solver.schedule.intervals import NODE_MASS, Flown, Schedule
from avgjax.solver.schedule.step import Step, step

ROUGH = 3e-3  # an error at which the cost can be foretold to about its square
_TOL_BY_ERROR = 1e-5  # a flight's step tolerance, against the error that is expected of it
_LEAST_DAMPING, _MOST_DAMPING, DOWNHILL_DAMPING = 1e-4, 3.0, 0.02
_STALLED_STEPS = 12  # it gives up when so many flights have not removed a tenth of the error
_BACK_OFF, _SHORTEST_SHARE = 0.33, 0.2  # of a step
MOST_CORRECTIONS, _MOST_IN_AN_IMPROVEMENT = 60, 4
# Most schedules take just the first few, which keeps the cost a smooth function of the request.
_IMPROVEMENTS, _MOST_IMPROVEMENTS, _MOST_REJECTIONS = 3, 7, 2
_WORTH_ANOTHER = 3e-4  # a gain, as a share of the cost
_NARROWING, FIRST_DOWNHILL = 0.4, 0.5  # of the throttle's ramp; of the step that lowers the cost


class Task(NamedTuple):
    """What stays the same while a schedule is corrected."""

    problem: Problem
    averaged: dict  # the model's weather and days off, as means over an interval
    aims: Aims


class Iterate(NamedTuple):
    """A schedule, with the flights of its intervals."""

    schedule: Schedule
    flown: Flown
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


@partial(Kernel, returns=Iterate)
def evaluated(task: Task, schedule: Schedule, expected_error: Array, flights: Array) -> Iterate:
    """It is flown as accurately as an error of about that size needs."""
    tol = jnp.clip(_TOL_BY_ERROR * expected_error * task.aims.delta_v, 1e-13, 1e-7)
    flown = intervals.flown(
        task.problem, task.problem.model.replace(**task.averaged), schedule, tol
    )
    errors = errors_of(task.aims, schedule, flown.end, flown.apsides)
    return Iterate(schedule._replace(margins=errors.margins), flown, errors, flights + 1)


def _moved(task: Task, start: Iterate, change: Step, share: Any, narrowing: Any = 0.0) -> Iterate:
    """After this share of a step."""
    old = start.schedule._replace(costates=start.schedule.costates + share * change.costates)
    new = old._replace(nodes=old.nodes + share * change.nodes, smoothing=old.smoothing + narrowing)
    # A step's costates have their size at the old nodes.
    before, after = (intervals.peaks(at, task.problem.model.engine) + 1e-300 for at in (old, new))
    new = new._replace(costates=new.costates * (before / after)[:, None])
    return evaluated(task, new, start.error, start.flights)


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
        tried = _moved(task, now, now.correction(task, boost), share)
        # The shortest step is taken even if it gains nothing, since it may wake a coasting interval.
        is_taken = tried.error < jnp.where(share < _SHORTEST_SHARE, np.inf, now.error)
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


class _Descent(NamedTuple):
    best: Iterate
    cost: Any
    gain: Any  # of the last step that was taken
    taken: Any
    rejected: Any


@partial(Kernel, returns=Iterate)
def improved(task: Task, start: Iterate) -> Iterate:
    """Steps downhill, each on a narrower throttle ramp. One that fails is tried shorter."""

    def going(now: _Descent) -> Array:
        is_wanted = (now.taken < _IMPROVEMENTS) | (now.gain >= _WORTH_ANOTHER)
        is_allowed = (now.taken < _MOST_IMPROVEMENTS) & (now.rejected < _MOST_REJECTIONS)
        return is_wanted & is_allowed & (now.cost < np.inf)

    def advance(now: _Descent) -> _Descent:
        best, is_cautious = now.best, now.rejected > 0
        share = jnp.where(is_cautious, FIRST_DOWNHILL / 4, FIRST_DOWNHILL)
        narrowing = (
            jnp.where(is_cautious, _NARROWING**0.5, _NARROWING) - 1
        ) * best.schedule.smoothing
        tried = _moved(
            task, best, best.step(task, DOWNHILL_DAMPING, share, narrowing), 1.0, narrowing
        )
        tried = corrected(task, tried, ROUGH, _MOST_IN_AN_IMPROVEMENT)
        cost = _cost(task, tried)
        moved = _Descent(tried, cost, 1 - cost / now.cost, now.taken + 1, now.rejected)
        stayed = now._replace(best=best._replace(flights=tried.flights), rejected=now.rejected + 1)
        return either(cost < now.cost, moved, stayed)

    return lax.while_loop(going, advance, _Descent(start, _cost(task, start), 1.0, 0, 0)).best
