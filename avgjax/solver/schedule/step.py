"""The least change of a schedule's costates that closes its defects and meets its constraints.

A change δλ in an interval adds ½ δλ·(−H_λλ)·δλ Δt to the cost, so that is its weight. This is a
linear-quadratic control problem, whose controls are those changes.

An interval that coasts does not answer a small change. So the step assumes a weak virtual control
in every interval, which damps it as in the method of Levenberg and Marquardt.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.solver.descent.constraints import FLUENCE_ROW, SLOT_ROW
from avgjax.solver.methods.riccati import Cost, Stage, least_cost
from avgjax.solver.schedule.constraints import Aims, Misses
from avgjax.solver.schedule.intervals import BY_COSTATES, Jacobians, Schedule
from avgjax.solver.seeds.mesh import each_interval
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_MASS,
    NODE_WIDTH,
    TURNS,
    middles,
    thrust_metric,
)

_PENALTY_WEIGHT = 1e9  # over the Δv: far stiffer than the cost, and far from its rounding
_LEAST_SECANT = 1e-3  # of the mean square step; a much shorter one tells nothing of its interval
_ALONG = np.eye(NODE_WIDTH)
# A correction that turned the orbit by radians would meet other eclipses than its Jacobians know.
_TURNS_WEIGHT = 10 * np.diag(_ALONG[TURNS].sum(axis=0))


class Change(NamedTuple):
    nodes: Float[Array, "n+1 11"]  # these two are changes
    costates: Float[Array, "n 5"]
    altitude_multipliers: Float[Array, "n 2"]
    fluence_multiplier: Float[Array, ""]
    longitude_costate: Float[Array, ""]  # the slot's multiplier
    virtual_delta_v: Float[
        Array, ""
    ]  # what the virtual control would cost, at the costates' prices


def _keeping_the_flow(schedule: Schedule, jacobians: Jacobians, narrowing: Array) -> Array:
    """By what share each interval's costates must grow, to burn as much at a new smoothing."""
    by_scale = jnp.sum(jacobians.transition[:, NODE_MASS, BY_COSTATES] * schedule.costates, axis=1)
    least = 1e-12 * jnp.max(by_scale**2) + 1e-300
    ratio = jacobians.by_smoothing[:, NODE_MASS] * by_scale / (by_scale**2 + least)
    return -narrowing * jnp.clip(ratio, -2, 2)


@Kernel
def step(
    aims: Aims,
    schedule: Schedule,
    jacobians: Jacobians,
    errors: Misses,
    damping: Array,
    downhill: Array,
    narrowing: Array,
) -> Change:
    """The correction, with the share `downhill` of the step that lowers the cost.

    `narrowing` is a change of the smoothing that is made at the same time.
    """

    def stage(row: tuple, end_cost: Cost) -> Stage:
        width, virtual, costates, kept, defect, own = row
        offset = defect + narrowing * own.by_smoothing + own.transition[:, BY_COSTATES] @ kept
        pushed = jnp.pad(np.eye(NODE_WIDTH, len(virtual)) * virtual, ((0, 0), (NODE_WIDTH, 0)))
        hessian = np.eye(len(virtual)) * virtual - (own.costate_hessian + own.costate_hessian.T) / 2
        # The virtual control is paid for too.
        cost = (jnp.pad(part, (NODE_WIDTH, 0)) for part in (hessian, downhill * virtual * costates))
        held = damping * aims.delta_v * width * (downhill == 0) * _TURNS_WEIGHT
        end_cost = end_cost._replace(hessian=end_cost.hessian + held)
        return Stage(own.transition - pushed, offset, Cost(*cost), end_cost)

    kept = _keeping_the_flow(schedule, jacobians, narrowing)[:, None] * schedule.costates
    virtual = damping * aims.delta_v * schedule.widths[:, None]
    virtual *= lax.map(thrust_metric, middles(schedule.nodes))
    rows = schedule.widths, virtual, schedule.costates, kept, errors.defects, jacobians
    free_time, weight = aims.arrival.goal.free_time, _PENALTY_WEIGHT / aims.delta_v
    by_duration = aims.duration_weight * schedule.duration * _ALONG[LOG_DURATION]
    cost_gradient = jnp.where(free_time > 0, by_duration, -_ALONG[NODE_MASS] / aims.kg_per_delta_v)
    freedom = free_time / aims.delta_v * _ALONG[LOG_DURATION]
    constraints, is_used = (errors.altitudes, errors.arrival), schedule.widths > 0
    found = least_cost(stage, rows, is_used, constraints, downhill * cost_gradient, freedom, weight)
    altitudes = weight * jnp.maximum(found.values, 0) * is_used[:, None]
    fluence = weight * jnp.maximum(found.last_values[FLUENCE_ROW], 0)
    slot = weight * found.last_values[SLOT_ROW] * aims.arrival.slot_weight
    borrowed = jnp.sum(virtual * found.controls * schedule.costates)
    return Change(found.states, kept + found.controls, altitudes, fluence, slot, borrowed)


@Kernel
def secant_update(
    schedule: Schedule, jacobians: Jacobians, taken: Change, moved: Array
) -> Jacobians:
    """Broyden's update of each interval's Jacobian, after a step has moved its end so far."""
    metric = thrust_metric(middles(schedule.nodes))
    squares = jnp.sum(metric * taken.costates**2, axis=1)
    least = _LEAST_SECANT * (schedule.widths @ squares) + 1e-300

    def updated(transition: Array, inputs: Array, end: Array, direction: Array) -> Array:
        return transition + jnp.outer(
            end - transition @ inputs, jnp.pad(direction, (NODE_WIDTH, 0))
        )

    inputs = jnp.hstack([taken.nodes[:-1], taken.costates])
    rows = jacobians.transition, inputs, moved, metric * taken.costates / (squares + least)[:, None]
    return jacobians._replace(transition=each_interval(updated, schedule.widths, *rows))
