"""Correct a schedule until its flight arrives, then lower its cost, then make it exact."""

import logging
from functools import cached_property

import numpy as np

from avgjax.dynamics.model import DURATION
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.descent import mesh
from avgjax.solver.descent.mesh import APSE, NODE, NODE_FLUENCE, ORBIT, TURNS
from avgjax.solver.methods.budget import Budget
from avgjax.solver.schedule import constraints, intervals
from avgjax.solver.schedule.constraints import Phase
from avgjax.solver.schedule.intervals import NODE_MASS, NODE_WIDTH, Schedule
from avgjax.solver.schedule.step import Linearisation

log = logging.getLogger("avgjax")

_ROUGH = 3e-3  # an error at which the cost can be foretold to about its square
_EXACT = 3e-8  # in Δv itself, as the acceptance check's tolerances are absolute
_TOL_BY_ERROR = 1e-5  # a flight's step tolerance, against the error that is expected of it
_LEAST_DAMPING, _MOST_DAMPING, _DOWNHILL_DAMPING = 1e-4, 3.0, 0.02
_STALLED_STEPS = 8  # it gives up when so many steps have not removed a tenth of the error
_STEP_SHARES = (1.0, 0.4, 0.1)
_MOST_CORRECTIONS, _MOST_IN_AN_IMPROVEMENT = 30, 4
# Most schedules take just the first few, which keeps the cost a smooth function of the request.
_IMPROVEMENTS, _MOST_IMPROVEMENTS, _MOST_REJECTIONS = 3, 7, 2
_WORTH_ANOTHER = 3e-4  # a gain, as a share of the cost
_NARROWING, _FIRST_DOWNHILL = 0.4, 0.5  # of the throttle's ramp; of the step that lowers the cost


class Iterate:
    """A schedule, with the flights of its intervals."""

    def __init__(self, corrector: "Corrector", schedule: Schedule, tol: float) -> None:
        problem, delta_v = corrector.problem, corrector.delta_v
        self.corrector, self.schedule, self.error = corrector, schedule, np.inf
        if not mesh.is_closed(schedule.nodes):
            return
        flights = intervals.fly_intervals(problem, schedule, tol)
        corrector.budget.flights += 1
        self.defects = flights.ends - schedule.nodes[1:]
        if not np.isfinite(self.defects).all():
            return
        margins = constraints.widened_margins(problem, schedule, flights, delta_v)
        self.schedule = schedule._replace(margins=margins)
        self.constraints = constraints.constraints_on(
            problem, self.schedule, delta_v, corrector.phase
        )
        violation = self.constraints.violations(self.constraints.values).max()
        defect = np.linalg.norm(self.defects * corrector.defect_weights, axis=1).sum()
        self.error = float(defect + violation) / delta_v

    @cached_property
    def linear(self) -> Linearisation:
        problem, delta_v = self.corrector.problem, self.corrector.delta_v
        return Linearisation(problem, self.schedule, self.defects, self.constraints, delta_v)

    @property
    def damping(self) -> float:
        return float(np.clip(self.error, _LEAST_DAMPING, _MOST_DAMPING))

    @cached_property
    def corrected(self) -> Schedule:
        return self.linear.step(self.damping)

    @property
    def cost(self) -> float:
        """What it should cost once it is corrected."""
        if self.corrector.problem.goal.free_time:
            return self.corrected.duration
        return float(self.corrected.nodes[0, NODE_MASS] - self.corrected.nodes[-1, NODE_MASS])


class Corrector:
    """Newton's method on the schedules of one problem. `first` sets the scales."""

    def __init__(
        self, problem: Problem, first: Schedule, budget: Budget, phase: Phase | None = None
    ) -> None:
        self.problem, self.budget, self.phase = problem, budget, phase
        burnt = np.ptp(first.nodes[:, NODE_MASS]) / kg_per_delta_v(problem)
        self.delta_v = float(max(burnt, mesh.lengths(first.nodes).sum(), 1e-6))
        self.defect_weights = self._defect_weights(first.nodes)

    def _defect_weights(self, nodes: np.ndarray) -> np.ndarray:
        """About the Δv that a unit of each defect is worth."""
        weights = np.zeros(NODE_WIDTH)
        weights[ORBIT] = mesh.thrust_metric(nodes).mean(axis=0) ** -0.5
        weights[TURNS] = [np.max(abs(nodes[:, pair] * weights[pair])) for pair in (APSE, NODE)]
        weights[NODE_FLUENCE] = self.delta_v / (nodes[-1, NODE_FLUENCE] or np.inf)
        weights[NODE_MASS] = 1 / kg_per_delta_v(self.problem)
        return weights

    def flown(self, schedule: Schedule, error: float) -> Iterate:
        """As accurately as an error of about this size needs."""
        tol = np.clip(_TOL_BY_ERROR * error * self.delta_v, 1e-13, 1e-7)
        return Iterate(self, schedule, float(tol))

    def _moved(self, start: Iterate, end: Schedule, share: float = 1.0) -> Iterate:
        """Part of the way to another schedule."""
        first, model = start.schedule, self.problem.model
        nodes = first.nodes + share * (end.nodes - first.nodes)
        costates = first.costates + share * (end.costates - first.costates)
        if mesh.is_closed(nodes):  # a step's costates have their size at the old nodes
            old, new = (intervals.peaks(at, costates, model) for at in (first.nodes, nodes))
            costates = costates * (old / new)[:, None]
        return self.flown(end._replace(nodes=nodes, costates=costates), start.error)

    def _line_search(self, start: Iterate, end: Schedule) -> tuple[Iterate, float]:
        """The longest share of the step that lowers the error, or else the shortest."""
        for share in _STEP_SHARES[:-1]:
            if (tried := self._moved(start, end, share)).error < start.error:
                return tried, share
        return self._moved(start, end, _STEP_SHARES[-1]), _STEP_SHARES[-1]

    def corrected(self, now: Iterate, accuracy: float) -> Iterate:
        """Newton's method with a line search. It returns its last iterate, converged or not."""
        boost, errors = 1.0, [np.inf] * _STALLED_STEPS
        for _ in range(_MOST_CORRECTIONS):
            errors.append(now.error)
            if not accuracy < now.error < 0.9 * errors[-1 - _STALLED_STEPS]:
                break
            damping = min(boost * now.damping, _MOST_DAMPING)
            end = now.corrected if boost == 1 else now.linear.step(damping)
            tried, share = self._line_search(now, end)
            log.debug("schedule: error %.1e, after %g of a step", tried.error, share)
            boost = max(boost / 3, 1) if share == 1 else boost * 4
            now = tried if tried.error < np.inf else now
        return now

    def _downhill(self, start: Iterate, share: float, narrowing: float) -> Iterate:
        """One step that should lower the cost, and a few corrections while they converge."""
        end = start.linear.step(_DOWNHILL_DAMPING, share, narrowing * start.schedule.smoothing)
        now, last_error = self._moved(start, end), np.inf
        for _ in range(_MOST_IN_AN_IMPROVEMENT):
            if not _ROUGH < now.error < last_error:
                break
            now, last_error = self._moved(now, now.corrected), now.error
        return now

    def improved(self, best: Iterate) -> Iterate:
        """Steps downhill, each on a narrower throttle ramp. One that fails is tried shorter."""
        share, narrowing, taken, rejected = _FIRST_DOWNHILL, _NARROWING, 0, 0
        while taken < _MOST_IMPROVEMENTS and rejected < _MOST_REJECTIONS:
            tried = self._downhill(best, share, narrowing)
            if tried.error <= _ROUGH and tried.cost < best.cost:
                log.debug("schedule: cost %.7g to %.7g", best.cost, tried.cost)
                gain, best, taken = 1 - tried.cost / best.cost, tried, taken + 1
                if taken >= _IMPROVEMENTS and gain < _WORTH_ANOTHER:
                    break
            else:
                log.debug("schedule: no gain, with an error of %.1e", tried.error)
                share, narrowing, rejected = share / 4, narrowing**0.5, rejected + 1
        return best

    def exact(self, now: Iterate, asked: Request) -> Trajectory | None:
        """The unbroken flight, once the defects are so small that it is accepted."""
        accuracy = _EXACT / self.delta_v
        for _ in range(3):
            now = self.corrected(now, accuracy)
            if (flight := self._unbroken(now.schedule)).is_accepted(asked):
                return flight
            if now.error > accuracy:
                break
            accuracy = now.error / 30
        return None

    def _unbroken(self, schedule: Schedule) -> Trajectory:
        problem = intervals.scheduled(self.problem, schedule)
        unknowns = schedule.duration * (problem.places == DURATION)
        self.budget.flights += 1
        flight = Trajectory.flown(problem, unknowns)
        return flight.replace(unknowns=unknowns + intervals.first_costates(problem))

    def optimised(self, first: Schedule, asked: Request) -> Trajectory | None:
        """A flight that passes the acceptance check, if the correction converges."""
        arriving = self.corrected(self.flown(first, 0.1), _ROUGH)
        if arriving.error > _ROUGH:
            return None
        for start in dict.fromkeys([self.improved(arriving), arriving]):
            if flight := self.exact(start, asked):
                return flight
        return None
