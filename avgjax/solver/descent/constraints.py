"""Arrival and the limits, as plain constraints on the nodes, in an augmented Lagrangian."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from avgjax.constants import Number
from avgjax.flight.integrate import DRIFTS, state_of, widened
from avgjax.solver.conditions.goal import Goal, element_residuals
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.intervals import Rows, to_second_order
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import (
    APSE,
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_MASS,
    SPEED,
    TURNS,
    Node,
    Nodes,
    last_state,
    squares,
    state_at,
)
from avgjax.solver.seeds.outline import Outline
from avgjax.values import value_of

# Arrival has a row for each of the five elements, the fluence, the ephemeris's end and the slot.
FLUENCE_ROW, EPHEMERIS_ROW, SLOT_ROW = 5, 6, 7
ANGLE_ROWS = np.array([2, 4])
# Arrival's penalty is stiffer than the virtual control's, so a path ends on the target early on.
ARRIVAL_STIFFENING = 10
ROUNDED_E = 0.01  # the corner of a perigee or an apogee at e = 0 is rounded by this share of the Δv
_ON_A_CIRCLE = 6  # times that rounding, which holds a path a little off the circle
_FADED = 0.1  # of a costate, against its largest


class Penalty(NamedTuple):
    """The augmented Lagrangian's term for some constraints on one node."""

    cost: Number
    multipliers: Float[Array, " rows"]  # those that an update would take
    gradient: Float[Array, " x"]
    hessian: Float[Array, "x x"]


def penalty(
    rows: Rows, multipliers: Array, inverse_penalty: Number, is_equality: Number = False
) -> Penalty:
    """An inequality is met below zero."""
    updated = multipliers + rows.values / inverse_penalty
    is_active = is_equality | (updated > 0)
    updated = updated * is_active
    active = rows.gradients * is_active[:, None]
    hessian = jnp.tensordot(updated, rows.hessians, 1) + active.T @ active / inverse_penalty
    cost = inverse_penalty / 2 * jnp.sum(updated**2 - multipliers**2)
    return Penalty(cost, updated, updated @ rows.gradients, hessian)


class ArrivalRows(NamedTuple):
    """The constraints on the last node."""

    goal: Goal
    last_time: Number  # of the ephemeris
    weights: Float[Array, " 5"]  # Edelbaum's Δv for each element's residual
    slot_weight: Number  # and about the Δv that moves the phase by a radian

    @classmethod
    def of(cls, outline: Outline, nodes: Nodes) -> "ArrivalRows":
        """Any slot is met at the whole number of turns that is nearest to the end of these."""
        goal, first = outline.goal, outline.first
        aimed = jnp.sqrt((1 + goal.side * jnp.sqrt(squares(first[APSE]))) / goal.size)
        speed, by_tilt = (
            jnp.where(goal.fix_size, aimed, first[SPEED]),
            2 / (1 + goal.node.length**2),
        )
        weights = speed * jnp.stack([0.5, 0.65, 0.65, by_tilt, by_tilt])
        # A free length along a fixed angle must not be negative.
        on_a_half_line = jnp.stack([0.0, goal.apse.fix_angle, 0.0, goal.node.fix_angle, 0.0])
        weights *= jnp.where(goal.fixed_rows(), 1, -on_a_half_line)
        # A drift orbit also turns the node, 7/3 times as much for its size, which must be undone.
        undoing = 7 / 3 * abs(nodes[-1, TURNS][1]) * goal.arcs()[1] * abs(weights[ANGLE_ROWS[1]])
        slot_weight = (speed / 1.5 + undoing) / (1 + (nodes[-1] - nodes[0])[NODE_LONGITUDE])
        goal = goal._replace(phase=outline.phase.wound_to(last_state(nodes)))
        return cls(goal, outline.last_time, weights, outline.phase.is_fixed * slot_weight)

    @property
    def is_equality(self) -> Bool[Array, " 8"]:
        return jnp.hstack([self.goal.fixed_rows(), False, False, self.slot_weight > 0])

    @property
    def per_radian(self) -> Float[Array, " 2"]:
        """The Δv of each angle's residual, where that is an arc."""
        return jnp.stack([self.weights[row] for row in ANGLE_ROWS]) * self.goal.arcs()

    def residuals(self, node: Node, phases: Number, delta_v: Number, rounded_e: Number) -> Array:
        """In Δv. Those of the two angles are unwrapped near `phases`."""
        goal = self.goal
        apse, plane = (
            pair._replace(angle=pair.angle + phase)
            for pair, phase in zip((goal.apse, goal.node), phases, strict=True)
        )
        final = widened(jnp.stack(state_at(node, jnp.zeros(5), 1.0))).at[DRIFTS].set(node[TURNS])
        elements = element_residuals(final, goal._replace(apse=apse, node=plane), rounded_e)
        elements += (goal.arcs() * phases) @ np.eye(5)[ANGLE_ROWS]
        allowed = jnp.where(goal.fluence > 0, goal.fluence, np.inf)
        fluence = (node[NODE_FLUENCE] - goal.fluence) / allowed
        overrun = goal.free_time * (node[LOG_DURATION] - jnp.log(self.last_time))
        assert goal.phase is not None
        slot = self.slot_weight * goal.phase.passed_by(state_of(final))
        return jnp.hstack([self.weights * elements, delta_v * fluence, delta_v * overrun, slot])

    def rows(self, node: Node, phases: Array, delta_v: Number) -> tuple[Rows, Array]:
        """By the node's numbers before the mass; and the residuals of the two angles."""

        def residuals(moving: Array) -> Array:
            whole = jnp.append(moving, node[NODE_MASS:])
            return self.residuals(whole, phases, delta_v, ROUNDED_E * delta_v)

        rows = to_second_order(residuals, node[:NODE_MASS])
        # They are linear in the fluence and in the longitude.
        rows = rows._replace(hessians=jnp.pad(rows.hessians, ((0, 0), (0, 0), (0, 2))))
        return rows, rows.values[ANGLE_ROWS] / jnp.where(self.per_radian, self.per_radian, np.inf)


def as_arrived(problem: Problem, path: MeshPath) -> Problem:
    """The problem, with the path's whole number of turns, and the circle if it has ended on one.

    A lone perigee or apogee is often best reached on a circle, where its gradient jumps. Drag also
    rounds an orbit, but then the costates have faded.
    """
    if (phase := problem.goal.phase) is not None:
        problem = problem.with_goal(phase=phase.wound_to(last_state(path.nodes)))
    if value_of(problem.goal.side) == 0:
        return problem
    is_used, sizes = path.widths > 0, abs(path.costates[:, SPEED])
    is_early = np.arange(len(sizes)) < is_used.sum() - 3
    holds = (is_early | ~is_used | (sizes >= _FADED * sizes.max())).all()
    is_round = squares(path.nodes[-1, APSE]) ** 0.5 < _ON_A_CIRCLE * ROUNDED_E * path.delta_v
    return problem._replace(
        goal=problem.goal.circular(1.0 * (is_round & holds) * abs(problem.goal.side))
    )
