"""What a schedule's nodes must meet: arrival, and the limits, between the nodes as well."""

from typing import NamedTuple

import numpy as np

from avgjax.solver.conditions.limits import ALTITUDE_LIMITS, Limit, altitude_constraint
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import ARRIVAL_ROWS, Arrival
from avgjax.solver.descent.mesh import APSE, LOG_DURATION, SPEED
from avgjax.solver.schedule.intervals import (
    NODE_LONGITUDE,
    NODE_MASS,
    NODE_WIDTH,
    Flights,
    Schedule,
)

# These two are shares of the Δv.
_ROUNDED_E = 1e-3  # an apsis has a corner at e = 0, which is rounded off to the safe side
_NEAR_A_LIMIT = 0.02  # a node that is further inside is left out of a step
LEAST_MARGIN = 1e-7
_BULGE_ALLOWANCE = 1.3  # a flight between two nodes is not quite a parabola
_COMPLEX_STEP = 1e-30


class Phase(NamedTuple):
    """An aim for the longitude at arrival, less `spin` times the duration."""

    angle: float
    spin: float


class Constraints(NamedTuple):
    """A row for each, in Δv. An inequality is met under zero."""

    nodes: np.ndarray  # the one that it is on
    values: np.ndarray
    gradients: np.ndarray
    is_equality: np.ndarray

    def violations(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_equality, abs(values), np.maximum(values, 0))


def _at_nodes(limit: Limit, problem: Problem, nodes: np.ndarray, rounded_e: float) -> np.ndarray:
    """The floor's or the ceiling's constraint at each node."""
    e = np.sqrt(mesh.squares(nodes[..., APSE]) + rounded_e**2)
    return altitude_constraint(limit, nodes[..., SPEED], e, limit.bound(problem))


def widened_margins(
    problem: Problem, schedule: Schedule, flights: Flights, delta_v: float
) -> np.ndarray:
    """The nodes' margins, wider where a flight bulges toward a limit between two of them."""
    margins = schedule.margins.copy()
    for n, limit in enumerate(ALTITUDE_LIMITS):
        first, last = (
            _at_nodes(limit, problem, at, 0.0) for at in (schedule.nodes[:-1], flights.ends)
        )
        peak = altitude_constraint(limit, flights.apsides[:, n] ** -0.5, 0.0, limit.bound(problem))
        bulges = (peak > np.maximum(first, last) + 1e-10) & (peak > -_NEAR_A_LIMIT * delta_v)
        if not bulges.any():
            continue
        # On a parabola, the square roots of the two ends' depths under its peak have a fixed sum.
        roots = (np.sqrt(abs(peak - first)) + np.sqrt(abs(peak - last))) * bulges
        depths = (roots / 2) ** 2
        for end, fixed in ((0, first[0]), (-1, last[-1])):  # the flight's two ends cannot move
            depths[end] = max(roots[end] - np.sqrt(max(-fixed, 0)), 0) ** 2
        needed = _BULGE_ALLOWANCE * np.maximum(depths[:-1], depths[1:])
        margins[1:-1, n] = np.maximum(margins[1:-1, n], needed)
    return margins


def _altitude_rows(problem: Problem, schedule: Schedule, delta_v: float) -> list[Constraints]:
    """The floor and the ceiling, at the nodes that are near them."""
    goal, nodes, rows = problem.goal, schedule.nodes, []
    last = len(nodes) - int(goal.fix_size and goal.apse.fix_length)  # arrival may hold the last
    for limit, margins in zip(ALTITUDE_LIMITS, schedule.margins.T, strict=True):
        values = _at_nodes(limit, problem, nodes, _ROUNDED_E * delta_v) + margins
        near = 1 + np.flatnonzero(values[1:last] > -_NEAR_A_LIMIT * delta_v)
        stepped = nodes[near, None] + 1j * _COMPLEX_STEP * np.eye(NODE_WIDTH)
        gradients = (
            np.imag(_at_nodes(limit, problem, stepped, _ROUNDED_E * delta_v)) / _COMPLEX_STEP
        )
        rows.append(Constraints(near, values[near], gradients, np.zeros(len(near), bool)))
    return rows


def _arrival_rows(
    problem: Problem, schedule: Schedule, delta_v: float, phase: Phase | None
) -> Constraints:
    """The target and the fluence; and the final mass and the phase, if those are fixed."""
    node, along = schedule.nodes[-1], np.eye(NODE_WIDTH)
    arrival = Arrival(problem, node[SPEED])
    found = arrival.rows(node, np.zeros(2), delta_v, rounded_e=1e-9)[0]
    gradients = np.pad(found.gradients, ((0, 0), (0, NODE_WIDTH - mesh.NODE_SIZE)))
    rows = [(found.values[n], gradients[n], arrival.is_equality[n]) for n in range(ARRIVAL_ROWS)]
    if problem.goal.final_mass:
        weight = 1 / kg_per_delta_v(problem)
        rows.append(
            (weight * (node[NODE_MASS] - problem.goal.final_mass), weight * along[NODE_MASS], True)
        )
    if phase is not None:
        weight = node[SPEED] / (node[NODE_LONGITUDE] - schedule.nodes[0, NODE_LONGITUDE])
        spun = phase.spin * schedule.duration
        gradient = along[NODE_LONGITUDE] - spun * along[LOG_DURATION]
        rows.append((weight * (node[NODE_LONGITUDE] - spun - phase.angle), weight * gradient, True))
    columns = zip(*(row for row in rows if row[1].any()), strict=True)
    values, gradients, is_equality = map(np.array, columns)
    return Constraints(np.full(len(values), len(schedule.costates)), values, gradients, is_equality)


def constraints_on(
    problem: Problem, schedule: Schedule, delta_v: float, phase: Phase | None
) -> Constraints:
    parts = [_arrival_rows(problem, schedule, delta_v, phase)]
    parts += _altitude_rows(problem, schedule, delta_v)
    return Constraints(*map(np.concatenate, zip(*parts, strict=True)))
