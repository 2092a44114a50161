"""The merit function of a whole path: its intervals' costs, its duration, and its constraints."""

from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import Model
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import duration_weight, kg_per_delta_v
from avgjax.solver.descent import constraints, mesh
from avgjax.solver.descent.constraints import Penalty
from avgjax.solver.descent.intervals import Interval, IntervalCosts, interval_costs
from avgjax.solver.descent.mesh import BATCH, NODE_FLUENCE, ORBIT, SPEED, MeshPath, middles

_QUADRATURE_NODES = 48  # on each orbit


class Evaluated(NamedTuple):
    """A path with its merit, and the parts of that."""

    path: MeshPath  # with the best costates, and its sums
    merit: float  # in Δv
    intervals: IntervalCosts
    arrival: Penalty
    altitudes: Penalty
    time_cost: float


def _smoothed(model: Model, smoothing: float, shadow_smoothing: float) -> Model:
    """The model with smooth switches, on even nodes, which the descent works in."""
    widths = {"smoothing": smoothing, "shadow_smoothing": shadow_smoothing}
    # The floor and the ceiling are constraints on the nodes here, and no terms of the Hamiltonian.
    return model.replace(averaging="blurred", nodes=_QUADRATURE_NODES, floor_profile=None, **widths)


def prepare(problem: Problem) -> None:
    """The descent's kernel compiles in a helper, while the flights' do here."""
    one, pair, orbit = np.zeros(BATCH), np.zeros((BATCH, 2)), np.zeros((BATCH, 5))
    batch = Interval(np.zeros((BATCH, NODE_FLUENCE)), orbit, one, one, pair, pair, *[orbit] * 3)
    model = problem.model.replace(**mesh.averaged_over(problem.model, 0.0))
    interval_costs.prepare(*batch, _smoothed(model, 0.0, 0.0), 0.0, 0.0, in_a_helper=True)


class Merit:
    """The augmented Lagrangian of one problem's paths. `first` sets the constraints' scales."""

    def __init__(self, problem: Problem, first: MeshPath) -> None:
        averaged = mesh.averaged_over(problem.model, first.duration / (2 * BATCH))
        self.problem, self.model = problem, problem.model.replace(**averaged)
        self.arrival = constraints.Arrival.of(problem, first.nodes[-1, SPEED])
        self.unit, self.duration_weight = kg_per_delta_v(problem), duration_weight(problem)

    def _intervals(self, path: MeshPath) -> IntervalCosts:
        stage, widths = path.stage, np.diff(path.taus)
        model = _smoothed(self.model, stage.smoothing, stage.shadow_smoothing)
        intervals = Interval(
            middle=middles(path.nodes[:, :NODE_FLUENCE]),
            change=np.diff(path.nodes[:, ORBIT], axis=0),
            tau=middles(path.taus),
            width=widths,
            mass_fluence=stage.mass_fluence,
            mass_fluence_costates=stage.mass_fluence_costates,
            costates=path.costates,
            proximal_centre=stage.proximal_centres,
            proximal_weight=stage.inverse_penalty * stage.delta_v * widths[:, None] * stage.metric,
        )
        return mesh.in_batches(interval_costs, intervals, model, self.unit, stage.delta_v)

    def __call__(self, path: MeshPath) -> Evaluated | None:
        """The path's merit, or None for a path that no spacecraft could be on."""
        if not mesh.is_closed(path.nodes):
            return None
        intervals, nodes = self._intervals(path), path.nodes.copy()
        if not np.isfinite(intervals.cost.sum() + intervals.hessian.sum()):
            return None
        first_fluence = state_of(self.problem.start).fluence
        nodes[:, NODE_FLUENCE] = np.cumsum(np.append(first_fluence, intervals.sums[:, -1]))
        path, stage = path._replace(nodes=nodes, costates=intervals.costates), path.stage
        rows, phases = self.arrival.on_a_path(path)
        arrival = self.arrival.penalty(rows, stage)
        altitudes = constraints.penalty(
            constraints.altitude_rows(intervals, self.problem.goal),
            stage.altitude_multipliers,
            stage.inverse_penalty * stage.delta_v,
        )
        time_cost = self.duration_weight * path.duration
        merit = float(intervals.cost.sum()) + time_cost + arrival.cost + altitudes.cost
        return Evaluated(
            path._replace(phases=phases), merit, intervals, arrival, altitudes, time_cost
        )
