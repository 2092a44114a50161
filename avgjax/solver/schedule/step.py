"""The least change of a schedule's costates that closes its defects and meets its constraints.

A change δλ in an interval adds ½ δλ·(−H_λλ)·δλ Δt to the cost, so that is its weight. With the
nodes eliminated, this is a small quadratic programme in the constraints' multipliers.

An interval that coasts does not answer a small change. So the step assumes a weak virtual control
in every interval, which damps it as in the method of Levenberg and Marquardt.
"""

import numpy as np

from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import duration_weight, kg_per_delta_v
from avgjax.solver.descent import mesh
from avgjax.solver.descent.mesh import LOG_DURATION, ORBIT
from avgjax.solver.methods.quadratic import dual_multipliers
from avgjax.solver.schedule import intervals
from avgjax.solver.schedule.constraints import Constraints
from avgjax.solver.schedule.intervals import NODE_MASS, NODE_WIDTH, Schedule


def cost_gradient(problem: Problem, schedule: Schedule) -> np.ndarray:
    """By the last node, in Δv."""
    gradient = np.zeros(NODE_WIDTH)
    if problem.goal.free_time:
        gradient[LOG_DURATION] = duration_weight(problem) * schedule.duration
    else:
        gradient[NODE_MASS] = -1 / kg_per_delta_v(problem)
    return gradient


class Linearisation:
    """The constraints and the cost near one schedule, to first order."""

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        defects: np.ndarray,
        constraints: Constraints,
        delta_v: float,
    ) -> None:
        self.problem, self.schedule, self.delta_v = problem, schedule, delta_v
        self.defects, self.constraints = defects, constraints
        self.jacobians = intervals.jacobians(problem, schedule)
        self.adjoints = self._adjoints()
        # What the constraints' values would be on one unbroken flight.
        self.values = constraints.values + self._effect_of(defects)

    def _adjoints(self) -> np.ndarray:
        """The gradient by each node of each constraint, and of the cost in the last column."""
        nodes, rows = len(self.schedule.nodes), self.constraints
        adjoints = np.zeros((nodes, NODE_WIDTH, len(rows.values) + 1))
        adjoints[rows.nodes, :, np.arange(len(rows.values))] = rows.gradients
        adjoints[-1, :, -1] = cost_gradient(self.problem, self.schedule)
        transposed = self.jacobians.by_node.swapaxes(1, 2)
        for n in reversed(range(nodes - 1)):
            adjoints[n] += transposed[n] @ adjoints[n + 1]
        return adjoints

    def _effect_of(self, moves: np.ndarray) -> np.ndarray:
        """On the constraints, of moving the end of each interval."""
        return np.tensordot(moves, self.adjoints[1:], 2)[:-1]

    def _keeping_the_flow(self, smoothing_change: float) -> np.ndarray:
        """The change of the costates with which each interval burns as much at a new smoothing."""
        costates = self.schedule.costates
        by_scale = np.sum(self.jacobians.by_costates[:, NODE_MASS] * costates, axis=1)
        by_smoothing = self.jacobians.by_smoothing[:, NODE_MASS]
        ratio = by_smoothing * by_scale / (by_scale**2 + 1e-12 * np.max(by_scale**2) + 1e-300)
        return -smoothing_change * np.clip(ratio, -2, 2)[:, None] * costates

    def step(
        self, damping: float, downhill: float = 0.0, smoothing: float | None = None
    ) -> Schedule:
        """The corrected schedule, with the share `downhill` of the step that lowers the cost."""
        schedule, jacobians = self.schedule, self.jacobians
        smoothing = schedule.smoothing if smoothing is None else smoothing
        narrowing = smoothing - schedule.smoothing
        kept = self._keeping_the_flow(narrowing)
        moves = self.defects + (jacobians.by_costates @ kept[..., None])[..., 0]
        moves += narrowing * jacobians.by_smoothing

        metric = mesh.thrust_metric(mesh.middles(schedule.nodes))
        virtual = damping * self.delta_v * np.diff(schedule.taus)[:, None] * metric
        by_costates = jacobians.by_costates.copy()
        by_costates[:, ORBIT] -= virtual[..., None] * np.eye(ORBIT.stop)
        weights = _positive_definite(-by_costates[:, ORBIT], virtual)
        gradients = by_costates.swapaxes(1, 2) @ self.adjoints[1:]
        gradients[..., -1] += virtual * schedule.costates  # the virtual control is paid for too

        # The duration is one more unknown, if it is free.
        by_duration = self.adjoints[0, LOG_DURATION] * self.problem.goal.free_time
        directions = np.vstack([*np.linalg.inv(weights) @ gradients, by_duration / self.delta_v])
        matrix = np.vstack([*gradients, by_duration]).T @ directions
        values = self.constraints.values + self._effect_of(moves) - downhill * matrix[:-1, -1]
        multipliers = dual_multipliers(matrix[:-1, :-1], values, self.constraints.is_equality)
        change = -directions @ np.append(multipliers, downhill)
        costate_changes = change[:-1].reshape(schedule.costates.shape)

        moves += (by_costates @ costate_changes[..., None])[..., 0]
        node_changes = np.zeros(schedule.nodes.shape)
        node_changes[0, LOG_DURATION] = change[-1]
        for n, by_node in enumerate(jacobians.by_node):
            node_changes[n + 1] = by_node @ node_changes[n] + moves[n]
        return schedule._replace(
            nodes=schedule.nodes + node_changes,
            costates=schedule.costates + kept + costate_changes,
            smoothing=smoothing,
        )


def _positive_definite(matrices: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The symmetric part of each, with no eigenvalue under that of the diagonal `least`."""
    scale = np.sqrt(least[:, :, None] * least[:, None, :])
    values, vectors = np.linalg.eigh((matrices + matrices.swapaxes(1, 2)) / (2 * scale))
    return (vectors * np.maximum(abs(values), 1)[:, None]) @ vectors.swapaxes(1, 2) * scale
