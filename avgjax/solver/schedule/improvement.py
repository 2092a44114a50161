"""Lower the cost of a schedule that arrives: step downhill, narrow the throttle's ramp, correct."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.solver.schedule.correction import ROUGH, FlownSchedule, Task, chosen, comparable, moved
from avgjax.solver.schedule.step import Change
from avgjax.solver.seeds.nodes import LOG_DURATION, NODE_MASS, ORBIT

DOWNHILL_DAMPING, DOWNHILL_SHARE = 0.02, 0.5
_NARROWING = 0.4  # the factor on the smoothing, at each step
_MOST_STEPS, _MOST_REJECTIONS, _MOST_CORRECTIONS = 12, 3, 5
_MOST_MAGNIFICATION = 1e3


class Improved(NamedTuple):
    best: FlownSchedule
    before: FlownSchedule  # the last step
    cost: Number
    taken: Number
    rejected: Number
    share: Number  # of the step downhill, in the next try; 0 if none is worth it
    narrowing: Number


def _cost_after(task: Task, at: FlownSchedule, step: Change) -> Array:
    """As the linear model has it; infinite if the schedule is too far off to tell."""
    first, last = (at.schedule.nodes + step.nodes)[np.array([0, -1])]
    is_timed = task.problem.goal.free_time > 0
    cost = jnp.where(is_timed, jnp.exp(last[LOG_DURATION]), first[NODE_MASS] - last[NODE_MASS])
    return jnp.where(at.error <= ROUGH, cost, np.inf)


@Kernel
def _magnification(widths: Array, transitions: Array) -> Array:
    """About the factor by which the whole flight multiplies an error in its orbit."""
    same = np.eye(ORBIT.stop)

    def onward(covariance: Array, transition: Array) -> tuple[Array, None]:
        return transition @ covariance @ transition.T + same, None

    orbits = jnp.where(widths[:, None, None] > 0, transitions[:, ORBIT, ORBIT], same)
    return jnp.sqrt(jnp.max(lax.scan(onward, jnp.zeros_like(same), orbits)[0]) / len(orbits))


def _tried(
    task: Task, now: Improved, step: Change, change: Array, most_magnification: Array
) -> Improved:
    """After that step and its correction, if it is cheaper; or else ready for a more careful one.

    On a narrow ramp a small eccentricity may shift the burns so as to feed itself. No flight could
    repeat such a schedule, so the ramp then stays as it was.
    """
    stepped = moved(task, now.best, step, change, np.inf)
    tried = comparable(task, stepped, _MOST_CORRECTIONS)
    cost = _cost_after(task, tried, tried.correction(task))
    is_stable = (
        _magnification(tried.schedule.widths, tried.jacobians.transition) < most_magnification
    )
    # The least of a parabola through the gains that were promised and made.
    made = (now.cost - cost) / jnp.maximum(now.cost - _cost_after(task, now.best, step), 1e-300)
    factor = jnp.where(cost < np.inf, jnp.clip(0.5 / jnp.maximum(1 - made, 0.25), 0.1), 0.25)
    now = now._replace(share=jnp.minimum(factor * now.share, DOWNHILL_SHARE))
    taken = now._replace(best=tried, before=now.best, cost=cost, taken=now.taken + 1)
    rejected = now._replace(
        best=now.best._replace(flights=tried.flights),
        rejected=now.rejected + 1,
        narrowing=jnp.where(cost < now.cost, 1.0, now.narrowing**0.5),
    )
    return chosen((cost < now.cost) & is_stable, taken, rejected)


@Kernel
def improved(task: Task, start: FlownSchedule) -> Improved:
    """After the least steps, it goes on only while the linear model promises a fair gain."""
    own = _magnification(start.schedule.widths, start.jacobians.transition)
    most_magnification = jnp.maximum(_MOST_MAGNIFICATION, 10 * own)

    def going(now: Improved) -> Array:
        is_allowed = (now.taken < _MOST_STEPS) & (now.rejected < _MOST_REJECTIONS)
        return is_allowed & (now.share > 0) & (now.cost < np.inf)

    def advance(now: Improved) -> Improved:
        best, is_due, enough = (
            now.best,
            now.taken < task.effort.least_improvements,
            task.effort.least_gain * now.cost,
        )
        change = (now.narrowing - 1) * best.schedule.smoothing
        steps = [best.step(task, DOWNHILL_DAMPING, now.share, each) for each in (change, 0.0)]
        narrower, same = (_cost_after(task, best, step) for step in steps)
        narrows = is_due | (narrower < same - enough)
        return lax.cond(
            narrows | (same < now.cost - enough),
            lambda: _tried(
                task, now, chosen(narrows, *steps), narrows * change, most_magnification
            ),
            lambda: now._replace(share=0 * now.share),
        )

    cost = _cost_after(task, start, start.correction(task))
    return lax.while_loop(
        going, advance, Improved(start, start, cost, 0, 0, DOWNHILL_SHARE, _NARROWING)
    )
