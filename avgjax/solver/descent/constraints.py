"""Arrival and the limits, as plain constraints on the nodes, in an augmented Lagrangian."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.flight.integrate import DRIFTS, widened
from avgjax.solver.conditions.goal import Goal, element_residuals
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.intervals import IntervalCosts, state_at, to_second_order
from avgjax.solver.descent.mesh import LOG_DURATION, NODE_FLUENCE, NODE_SIZE, TURNS, MeshPath, Stage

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


@partial(Kernel, returns=Rows)
def _element_rows(node: Array, goal: Goal, rounded_e: Array) -> Rows:
    def residuals(node: Array) -> Array:
        y = jnp.stack(state_at(node, jnp.zeros(5), 1.0, np.ones(2), np.zeros(2)))
        return element_residuals(widened(y).at[DRIFTS].set(node[TURNS]), goal, rounded_e)

    return Rows(*to_second_order(residuals, node))


class Arrival:
    """The constraints on the last node."""

    def __init__(self, problem: Problem, speed: float) -> None:
        """`speed` is about the orbit's at arrival."""
        goal = self.goal = problem.goal
        pairs = (goal.apse, goal.node)
        self.last_time = float(problem.model.covered[1]) if goal.free_time else np.inf
        self.is_equality = np.append(goal.fixed_rows(), [False, False])
        # Edelbaum's Δv for each residual. A free length along a fixed angle must not be negative.
        self.weights = speed * np.array([0.5, 0.65, 0.65, *[2 / (1 + goal.node.length**2)] * 2])
        on_a_half_line = np.array([0, goal.apse.fix_angle, 0, goal.node.fix_angle, 0])
        self.weights *= np.where(self.is_equality[:5], 1, -on_a_half_line)
        # The radius at which each angle's residual is an arc, or 0 where it is not one.
        self.arcs = np.array([p.length * p.polar * p.fix_length * p.fix_angle for p in pairs])

    def rows(
        self, node: np.ndarray, phases: np.ndarray, delta_v: float, rounded_e: float
    ) -> tuple[Rows, np.ndarray]:
        """The constraints at this node; and the two angles' residuals, unwrapped near `phases`."""
        goal, inputs = self.goal, slice(NODE_FLUENCE)
        apse, plane = (
            pair._replace(angle=pair.angle + phase)
            for pair, phase in zip((goal.apse, goal.node), phases, strict=True)
        )
        found = _element_rows(node[inputs], goal._replace(apse=apse, node=plane), rounded_e)
        found.values[ANGLE_ROWS] += self.arcs * phases
        phases = found.values[ANGLE_ROWS] * (self.arcs > 0) / (self.arcs + 1e-300)

        rows = Rows(*(np.zeros((ARRIVAL_ROWS, *[NODE_SIZE] * order)) for order in range(3)))
        rows.values[:5] = self.weights * found.values
        rows.gradients[:5, inputs] = self.weights[:, None] * found.gradients
        rows.hessians[:5, inputs, inputs] = self.weights[:, None, None] * found.hessians
        if goal.fluence:
            rows.values[FLUENCE_ROW] = delta_v * (node[NODE_FLUENCE] / goal.fluence - 1)
            rows.gradients[FLUENCE_ROW, NODE_FLUENCE] = delta_v / goal.fluence
        if goal.free_time:
            rows.values[EPHEMERIS_ROW] = delta_v * (node[LOG_DURATION] - np.log(self.last_time))
            rows.gradients[EPHEMERIS_ROW, LOG_DURATION] = delta_v
        return rows, phases

    def on_a_path(self, path: MeshPath) -> tuple[Rows, np.ndarray]:
        delta_v = path.stage.delta_v
        return self.rows(path.nodes[-1], path.phases, delta_v, ROUNDED_E * delta_v)

    def penalty(self, rows: Rows, stage: Stage) -> Penalty:
        inverse_penalty = stage.inverse_penalty * stage.delta_v / ARRIVAL_STIFFENING
        return penalty(rows, stage.arrival_multipliers, inverse_penalty, self.is_equality)


def altitude_rows(intervals: IntervalCosts, goal: Goal) -> Rows:
    """The floor and the ceiling at each node after the first."""
    values = intervals.altitudes.copy()
    if goal.fix_size and goal.apse.fix_length:  # arrival holds the last node
        values[-1] = -1.0
    return Rows(values, intervals.altitudes_gradients, intervals.altitudes_hessians)
