"""Arrival and the limits, as plain constraints on the nodes, in an augmented Lagrangian."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.flight.integrate import DRIFTS, widened
from avgjax.solver.conditions.goal import Goal, element_residuals
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.intervals import IntervalCosts, state_at, to_second_order
from avgjax.solver.descent.mesh import LOG_DURATION, NODE_FLUENCE, TURNS, MeshPath, Stage
from avgjax.values import array_module, stack

# Arrival has a row for each of the five elements, then the fluence and the end of the ephemeris.
FLUENCE_ROW, EPHEMERIS_ROW, ARRIVAL_ROWS = 5, 6, 7
ANGLE_ROWS = [2, 4]
# Arrival's penalty is stiffer than the virtual control's, so a path ends on the target early on.
ARRIVAL_STIFFENING = 10
ROUNDED_E = 0.01  # the corner of a perigee or an apogee at e = 0 is rounded by this share of the Δv


class Rows(NamedTuple):
    """Constraints on one node each, in Δv, to second order. An inequality is met below zero."""

    values: Any
    gradients: Any
    hessians: Any


class Penalty(NamedTuple):
    """The augmented Lagrangian's term for some constraints."""

    cost: float
    multipliers: np.ndarray  # those that an update would take
    gradient: np.ndarray
    hessian: np.ndarray


def penalty(
    rows: Rows, multipliers: np.ndarray, inverse_penalty: float, is_equality: Any = False
) -> Penalty:
    """The augmented Lagrangian of these rows, summed over their last axis."""
    updated = multipliers + rows.values / inverse_penalty
    is_active = is_equality | (updated > 0)
    updated = updated * is_active
    gradient = (updated[..., None] * rows.gradients).sum(axis=-2)
    hessian = (updated[..., None, None] * rows.hessians).sum(axis=-3)
    active = rows.gradients * is_active[..., None]
    hessian += active.swapaxes(-1, -2) @ active / inverse_penalty
    cost = inverse_penalty / 2 * float(np.sum(updated**2 - multipliers**2))
    return Penalty(cost, updated, gradient, hessian)


class Arrival(NamedTuple):
    """The constraints on the last node."""

    goal: Goal
    last_time: Any  # of the ephemeris
    is_equality: Any
    weights: Any  # Edelbaum's Δv for each element's residual
    arcs: Any  # the radius at which each angle's residual is an arc, or 0 where it is not one

    @classmethod
    def of(cls, problem: Problem, speed: Any) -> "Arrival":
        """`speed` is about the orbit's at arrival."""
        goal, is_fixed = problem.goal, problem.goal.fixed_rows()
        xp, pairs = array_module(is_fixed, speed), (goal.apse, goal.node)
        weights = speed * stack([0.5, 0.65, 0.65, *[2 / (1 + goal.node.length**2)] * 2])
        # A free length along a fixed angle must not be negative.
        on_a_half_line = stack([0.0, goal.apse.fix_angle, 0.0, goal.node.fix_angle, 0.0])
        weights *= xp.where(is_fixed, 1, -on_a_half_line)
        arcs = stack(p.length * p.polar * p.fix_length * p.fix_angle for p in pairs)
        return cls(
            goal, problem.model.covered[1], xp.append(is_fixed, np.zeros(2, bool)), weights, arcs
        )

    def residuals(self, node: Array, phases: Any, delta_v: Array, rounded_e: Any) -> Array:
        """In Δv. Those of the two angles are unwrapped near `phases`."""
        goal = self.goal
        apse, plane = (
            pair._replace(angle=pair.angle + phase)
            for pair, phase in zip((goal.apse, goal.node), phases, strict=True)
        )
        y = jnp.stack(state_at(node, jnp.zeros(5), 1.0, np.ones(2), np.zeros(2)))
        final = widened(y).at[DRIFTS].set(node[TURNS])
        elements = element_residuals(final, goal._replace(apse=apse, node=plane), rounded_e)
        elements += (self.arcs * phases) @ np.eye(5)[ANGLE_ROWS]
        fluence = (node[NODE_FLUENCE] - goal.fluence) / jnp.where(
            goal.fluence > 0, goal.fluence, np.inf
        )
        overrun = goal.free_time * (node[LOG_DURATION] - jnp.log(self.last_time))
        return jnp.hstack([self.weights * elements, delta_v * fluence, delta_v * overrun])

    def on_a_path(self, path: MeshPath) -> tuple[Rows, np.ndarray]:
        """The constraints at its last node, and the residuals of the two angles."""
        rows = _arrival_rows(self, path.nodes[-1], path.phases, path.stage.delta_v)
        per_radian = self.weights[ANGLE_ROWS] * self.arcs
        return rows, rows.values[ANGLE_ROWS] / np.where(per_radian, per_radian, np.inf)

    def penalty(self, rows: Rows, stage: Stage) -> Penalty:
        inverse_penalty = stage.inverse_penalty * stage.delta_v / ARRIVAL_STIFFENING
        return penalty(rows, stage.arrival_multipliers, inverse_penalty, self.is_equality)


@Kernel
def _arrival_rows(arrival: Arrival, node: Array, phases: Array, delta_v: Array) -> Rows:
    values, gradients, hessians = to_second_order(
        lambda node: arrival.residuals(node, phases, delta_v, ROUNDED_E * delta_v), node
    )
    return Rows(
        values, gradients, jnp.pad(hessians, ((0, 0), (0, 0), (0, 1)))
    )  # linear in the fluence


def altitude_rows(intervals: IntervalCosts, goal: Goal) -> Rows:
    """The floor and the ceiling at each node after the first."""
    values = intervals.altitudes.copy()
    if goal.fix_size and goal.apse.fix_length:  # arrival holds the last node
        values[-1] = -1.0
    return Rows(values, intervals.altitudes_gradients, intervals.altitudes_hessians)
