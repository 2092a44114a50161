"""What a flight takes from the descent: its states, and the multipliers of the limits."""

import numpy as np

from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.model import DURATION
from avgjax.solver.conditions.limits import ALTITUDE_LIMITS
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
    """A sum for each of `LIMITS`, which is 0 unless that limit is active."""
    altitudes = found.at.altitudes.multipliers.sum(axis=0)
    return np.append(altitudes, found.at.arrival.multipliers[FLUENCE_ROW])


def with_multipliers(found: Descended, problem: Problem) -> Problem:
    """The multipliers at the nodes become functions of time, in the Hamiltonian's units.

    They do not move a scheduled flight. Its derivatives and the unaveraged solve need them.
    """
    path, unit = found.path, kg_per_delta_v(problem)
    # The descent's constraints are on r^(-1/2), and the Hamiltonian's are on r.
    bounds = np.array([limit.bound(problem) for limit in ALTITUDE_LIMITS])
    at_nodes = unit * found.at.altitudes.multipliers * bounds**-1.5 / 2
    cells = PROFILE_KNOTS - 3
    edges = np.clip((np.arange(cells + 2) - 0.5) / cells, 0, 1)
    rates = mesh.summed_between(edges, path.taus, at_nodes) / np.diff(edges)[:, None]
    floor, ceiling = np.pad(rates / path.duration, ((1, 1), (0, 0)), "edge").T
    fluence = unit * path.stage.delta_v * found.at.arrival.multipliers[FLUENCE_ROW]
    return problem.with_model(
        floor_price=float(floor.any()),
        floor_profile=floor,
        ceiling_price=float(ceiling.any()),
        ceiling_profile=ceiling,
        profile_times=np.array([0.0, path.duration]),
        fluence_price=fluence / problem.goal.fluence if fluence else 0.0,
    )
