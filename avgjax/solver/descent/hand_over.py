"""What a flight takes from the descent: its states, and which limits are active."""

import numpy as np

from avgjax.dynamics.model import DURATION
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import FLUENCE_ROW
from avgjax.solver.descent.descending import Descended
from avgjax.solver.descent.intervals import state_at
from avgjax.solver.descent.mesh import MeshPath


def states_at_nodes(path: MeshPath, problem: Problem) -> np.ndarray:
    """With the costates, which the path has at the middles of its intervals."""
    stage, taus = path.stage, path.taus
    costates, *held = (
        mesh.interpolated(taus, mesh.middles(taus), rows).T
        for rows in (
            kg_per_delta_v(problem) * path.costates,
            stage.mass_fluence,
            stage.mass_fluence_costates,
        )
    )
    states = np.column_stack(state_at(path.nodes.T, costates, taus, *held))
    states[:, DURATION] = path.duration
    return states[:, : problem.model.size]


def unknowns_of(path: MeshPath, problem: Problem) -> np.ndarray:
    """A guess for shooting."""
    return states_at_nodes(path, problem)[0, problem.places]


def limit_multipliers(found: Descended) -> np.ndarray:
    """A row for each interval's end, and a column for each of `LIMITS`; 0 where it is inactive."""
    fluence = found.at.arrival.multipliers[FLUENCE_ROW] * (
        found.path.taus[1:] == found.path.taus[-1]
    )
    return np.column_stack([found.at.altitudes.multipliers, fluence])
