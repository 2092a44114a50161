"""The merit function of a whole path: its intervals' costs, its duration, and its constraints."""

from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS, Model
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import usable_thrust
from avgjax.solver.descent import constraints
from avgjax.solver.descent.constraints import Penalty
from avgjax.solver.descent.intervals import Costed, Interval, costed
from avgjax.solver.descent.mesh import (
    APSE,
    BATCH,
    FLUENCE,
    ORBIT,
    SPEED,
    MeshPath,
    middles,
    squares,
)

_NODES = 48  # on each orbit
_LARGEST_E = 0.985
_SLOWEST = 0.04  # a^(-1/2) of an orbit that reaches past where a flight counts as escaped


class Evaluated(NamedTuple):
    path: MeshPath  # with the best costates, and its sums
    merit: float  # in Δv
    intervals: Costed
    arrival: Penalty
    altitudes: Penalty
    time_cost: float


def unit_kg(problem: Problem) -> float:
    """Costs are in Δv, so that the primer is about 1 where the engine switches."""
    return float(problem.start[MASS] / problem.model.exhaust_speed)


def _blurred(model: Model, smoothing: float, shadow_blur: float) -> Model:
    blur = {"smoothing": smoothing, "shadow_smoothing": shadow_blur}
    return model.replace(averaging="blurred", nodes=_NODES, **blur)


def prepare(problem: Problem) -> None:
    """The descent's kernel compiles in a helper, while the flights' do here."""
    one, orbit, stores = np.zeros(BATCH), np.zeros((BATCH, 5)), np.zeros((BATCH, 2))
    batch = Interval(np.zeros((BATCH, FLUENCE)), orbit, one, one, stores, stores, *[orbit] * 3)
    costed.prepare(batch, _blurred(problem.model, 0.0, 0.0), 0.0, 0.0, in_a_helper=True)


class Merit:
    def __init__(self, problem: Problem, first: MeshPath) -> None:
        model, mass = problem.model, problem.start[MASS]
        self.problem = problem
        self.arrival = constraints.Arrival(problem, first.nodes[-1, SPEED])
        self.unit = unit_kg(problem)
        self.time_price = float(problem.goal.free_time * usable_thrust(model) / mass)

    def _intervals(self, path: MeshPath) -> Costed:
        stage, widths = path.stage, np.diff(path.taus)
        model = _blurred(self.problem.model, stage.smoothing, stage.shadow_blur)
        intervals = Interval(
            middle=middles(path.nodes[:, :FLUENCE]),
            change=np.diff(path.nodes[:, ORBIT], axis=0),
            tau=middles(path.taus),
            width=widths,
            stores=stage.stores,
            store_costates=stage.store_costates,
            costates=path.costates,
            anchor=stage.anchors,
            stiffness=stage.give * stage.delta_v * widths[:, None] * stage.metric,
        )
        batches = []
        for start in range(0, len(widths), BATCH):
            batch = Interval(*(part[start : start + BATCH] for part in intervals))
            batches.append(costed(batch, model, self.unit, stage.delta_v))
        return Costed(*map(np.concatenate, zip(*batches, strict=True)))

    def __call__(self, path: MeshPath) -> Evaluated | None:
        """None for a path that no spacecraft could be on."""
        if not is_closed(path.nodes):
            return None
        intervals, nodes = self._intervals(path), path.nodes.copy()
        if not np.isfinite(intervals.cost.sum() + intervals.curvature.sum()):
            return None
        nodes[1:, FLUENCE] = np.cumsum(intervals.sums[:, -1])
        path, stage = path._replace(nodes=nodes, costates=intervals.costates), path.stage
        rows, phases = self.arrival.rows(path)
        arrival = self.arrival.penalty(rows, path)
        altitudes = constraints.penalty(
            constraints.altitude_rows(intervals, self.problem.goal),
            stage.altitude_prices,
            stage.give * stage.delta_v,
        )
        time_cost = self.time_price * path.duration
        merit = float(intervals.cost.sum()) + time_cost + arrival.cost + altitudes.cost
        return Evaluated(
            path._replace(phases=phases), merit, intervals, arrival, altitudes, time_cost
        )


def is_closed(nodes: np.ndarray) -> bool:
    return bool(nodes[:, SPEED].min() > _SLOWEST and squares(nodes[:, APSE]).max() < _LARGEST_E**2)
