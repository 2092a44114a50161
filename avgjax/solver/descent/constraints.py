"""Arrival and the limits, as plain constraints on the nodes, in an augmented Lagrangian."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.flight.integrate import DRIFTS, widened
from avgjax.solver.conditions.goal import Goal, element_misses
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.intervals import Costed, state_at, to_second_order
from avgjax.solver.descent.mesh import (
    FLUENCE,
    LOG_DURATION,
    NODE_SIZE,
    TURNS,
    MeshPath,
)

# Arrival has a row for each of the five elements, then the fluence and the end of the ephemeris.
FLUENCE_ROW, EPHEMERIS_ROW, ARRIVAL_ROWS = 5, 6, 7
_ANGLE_ROWS = [2, 4]
_ARRIVAL_GIVE = 0.1  # against the spare engine's, so that the path ends on the target early on
_CORNER = 0.01  # the corner of a perigee or an apogee at e = 0 is rounded by this share of the Δv


class Rows(NamedTuple):
    """Constraints on one node each, in Δv, to second order. An inequality is met below zero."""

    values: Any
    slopes: Any
    curvatures: Any


class Penalty(NamedTuple):
    cost: float
    prices: np.ndarray  # the multipliers that an update would take
    slopes: np.ndarray
    curvatures: np.ndarray


def penalty(rows: Rows, prices: np.ndarray, give: float, is_equality: Any = False) -> Penalty:
    """The augmented Lagrangian of these rows, summed over their last axis."""
    pressed = prices + rows.values / give
    binds = is_equality | (pressed > 0)
    pressed = pressed * binds
    slopes = (pressed[..., None] * rows.slopes).sum(axis=-2)
    curvatures = (pressed[..., None, None] * rows.curvatures).sum(axis=-3)
    curvatures += (rows.slopes * binds[..., None] / give).swapaxes(-1, -2) @ rows.slopes
    return Penalty(give / 2 * float(np.sum(pressed**2 - prices**2)), pressed, slopes, curvatures)


def rounding(path: MeshPath) -> float:
    return _CORNER * path.stage.delta_v


@partial(Kernel, returns=Rows)
def _element_rows(node: Array, goal: Goal, rounded_e: Array) -> Rows:
    def misses(node: Array) -> Array:
        y = jnp.stack(state_at(node, jnp.zeros(5), 1.0, np.ones(2), np.zeros(2)))
        return element_misses(widened(y).at[DRIFTS].set(node[TURNS]), goal, rounded_e)

    return Rows(*to_second_order(misses, node))


class Arrival:
    """The constraints on the last node."""

    def __init__(self, problem: Problem, speed: float) -> None:
        """`speed` is about the orbit's at arrival."""
        goal = self.goal = problem.goal
        pairs = (goal.apse, goal.node)
        self.last_time = float(problem.model.covered[1]) if goal.free_time else np.inf
        self.is_equality = np.append(goal.fixed_rows(), [False, False])
        # Edelbaum's Δv for each miss. A free length along a fixed angle must not be negative.
        self.weights = speed * np.array([0.5, 0.65, 0.65, *[2 / (1 + goal.node.length**2)] * 2])
        on_a_half_line = np.array([0, goal.apse.fix_angle, 0, goal.node.fix_angle, 0])
        self.weights *= np.where(self.is_equality[:5], 1, -on_a_half_line)
        self.arcs = np.array([p.length * p.polar * p.fix_length * p.fix_angle for p in pairs])

    def rows(self, path: MeshPath) -> tuple[Rows, np.ndarray]:
        """Also the misses of the two angles, unwrapped from the path's last ones."""
        goal, node, delta_v = self.goal, path.nodes[-1], path.stage.delta_v
        apse, plane = (
            pair._replace(angle=pair.angle + phase)
            for pair, phase in zip((goal.apse, goal.node), path.phases, strict=True)
        )
        found = _element_rows(node[:FLUENCE], goal._replace(apse=apse, node=plane), rounding(path))
        found.values[_ANGLE_ROWS] += self.arcs * path.phases
        phases = found.values[_ANGLE_ROWS] * (self.arcs > 0) / (self.arcs + 1e-300)

        rows = Rows(*(np.zeros((ARRIVAL_ROWS, *[NODE_SIZE] * order)) for order in range(3)))
        rows.values[:5] = self.weights * found.values
        rows.slopes[:5, :FLUENCE] = self.weights[:, None] * found.slopes
        rows.curvatures[:5, :FLUENCE, :FLUENCE] = self.weights[:, None, None] * found.curvatures
        if goal.fluence:
            rows.values[FLUENCE_ROW] = delta_v * (node[FLUENCE] / goal.fluence - 1)
            rows.slopes[FLUENCE_ROW, FLUENCE] = delta_v / goal.fluence
        if goal.free_time:
            rows.values[EPHEMERIS_ROW] = delta_v * (node[LOG_DURATION] - np.log(self.last_time))
            rows.slopes[EPHEMERIS_ROW, LOG_DURATION] = delta_v
        return rows, phases

    def penalty(self, rows: Rows, path: MeshPath) -> Penalty:
        give = _ARRIVAL_GIVE * path.stage.give * path.stage.delta_v
        return penalty(rows, path.stage.arrival_prices, give, self.is_equality)


def altitude_rows(intervals: Costed, goal: Goal) -> Rows:
    """The floor and the ceiling at each node after the first."""
    values = intervals.altitudes.copy()
    if goal.fix_size and goal.apse.fix_length:  # arrival holds the last node
        values[-1] = -1.0
    return Rows(values, intervals.altitudes_slopes, intervals.altitudes_curvatures)
