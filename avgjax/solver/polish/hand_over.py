"""What shooting takes from the descent: waypoints, and the prices of the limits."""

import numpy as np

from avgjax.constants import PROFILE_KNOTS
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import FLUENCE_ROW
from avgjax.solver.descent.descending import Descended
from avgjax.solver.descent.intervals import state_at
from avgjax.solver.descent.merit import unit_kg
from avgjax.solver.polish.limits import at_prices
from avgjax.solver.polish.segments import Waypoints

_FEWEST_SEGMENTS, _MOST_SEGMENTS = 8, 32
_TURN_IN_A_SEGMENT = 1.5  # radians


def waypoints(found: Descended, problem: Problem) -> Waypoints:
    path, stage = found.path, found.path.stage
    wanted = mesh.turning(path, problem.model).sum() / _TURN_IN_A_SEGMENT
    count = int(np.clip(wanted, _FEWEST_SEGMENTS, min(_MOST_SEGMENTS, len(path.costates))))
    chosen = np.linspace(0, len(path.costates), count + 1).round().astype(int)
    taus = path.taus[chosen]
    costates, stores, store_costates = (
        mesh.interpolated(taus, mesh.middles(path.taus), rows)
        for rows in (unit_kg(problem) * path.costates, stage.stores, stage.store_costates)
    )
    states = np.array(state_at(path.nodes[chosen].T, costates.T, taus, stores.T, store_costates.T))
    return Waypoints.of(taus, states.T[:, : problem.model.size], path.duration)


def priced(found: Descended, problem: Problem) -> Problem:
    """The multipliers at the nodes become prices in time, in the Hamiltonian's units."""
    path, model, unit = found.path, problem.model, unit_kg(problem)
    duration = path.duration
    # The descent's constraints are on r^(-1/2), and the prices are on r.
    paid = unit * found.at.altitudes.prices * np.array([model.floor, model.ceiling]) ** -1.5 / 2
    cells = PROFILE_KNOTS - 3
    edges = np.clip((np.arange(cells + 2) - 0.5) / cells, 0, 1)
    rates = mesh.paid_between(edges, path.taus, paid) / (np.diff(edges) * duration)[:, None]
    profiles = np.pad(rates, ((1, 1), (0, 0)), "edge").T
    fluence = unit * path.stage.delta_v * found.at.arrival.prices[FLUENCE_ROW]
    prices = np.append(profiles, fluence / problem.goal.fluence if fluence else 0.0)
    return at_prices(problem.with_model(profile_times=np.array([0.0, duration])), prices)
