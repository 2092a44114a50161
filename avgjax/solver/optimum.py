"""The method, for one problem: first paths, descend, shoot or schedule, accept.

1. Each first path descends on a coarse mesh, to a minimum of its own.
2. The cheapest goes on descending on a finer mesh.
3. One bounded attempt is made to shoot from its costates to the exact extremal.
4. Otherwise its costates are flown as a schedule, which is corrected until the flight arrives.
5. The flight must pass the acceptance check. A runner-up that may cost as little is finished too.
"""

import logging
from typing import NamedTuple

import numpy as np

from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.descent import hand_over, mesh
from avgjax.solver.descent.constraints import ROUNDED_E
from avgjax.solver.descent.descending import Descended, descend, least_delta_v
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.descent.mesh import MeshPath
from avgjax.solver.extremal import by_newton
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.schedule import finishing, starts
from avgjax.solver.schedule.constraints import NO_PHASE, Phase
from avgjax.solver.schedule.correction import Effort
from avgjax.solver.schedule.intervals import Schedule

log = logging.getLogger("avgjax")

COARSE_ACCURACY, _FINE_ACCURACY = 3e-3, 3e-4
_FINE_SHADOW_SMOOTHING = 0.025  # radians; a wider edge feels a shadow that the orbit only grazes
_NEARLY_CONVERGED = 0.03  # an error that the smoothing alone may cause, when time is barely enough
_SAME_COST = 1e-3  # paths that are as near as this are one minimum
_COARSE_ERROR = 0.01  # of a coarse path's cost, against another's
_MOST_FINISHED = 3
_SHOOTING_STEPS = 1.2e4
_OTHER_EXTREMAL = 1.005  # one that costs more than this times the path has left for another minimum
_ON_A_CIRCLE = 6  # times the rounding of e's corner, which holds a path a little off the circle
_FADED = 0.1  # of a costate, against its largest


class Optimum(NamedTuple):
    """The best accepted flight, if there is one, and what was learned on the way."""

    flight: Trajectory | None  # one that has passed the acceptance check
    first_path: str = ""
    other_costs: tuple[float, ...] = ()
    nearest: Descended | None = None  # the best path, which may tell why there is no flight
    excess: float = 0.0  # of the cost over a path's that no flight followed
    coasts_from: float | None = None  # the time from which there is time to spare

    @property
    def cost(self) -> float:
        return np.inf if self.flight is None else self.flight.cost


def minima(problem: Problem, paths: list[MeshPath], merit: Merit) -> list[Descended]:
    """Where these paths descend to: the cheapest first, and those that did not converge last."""
    found: list[Descended] = []
    starts = (
        merit(mesh.remeshed(p, problem.model, mesh.coarse_count(p, problem.model))) for p in paths
    )
    for start in filter(None, starts):
        if any(e.is_converged and least_delta_v(start, merit) > e.at.merit for e in found):
            continue
        end = descend(start, merit, COARSE_ACCURACY, found)
        log.debug("the path '%s' is %s, at a cost of %.6g", end.path.name, end.status, end.cost)
        known = (other.cost for other in found if other.is_converged)
        if end.status != "outdone" and all(abs(end.cost / cost - 1) > _SAME_COST for cost in known):
            found.append(end)
    return sorted(found, key=lambda end: (max(end.error, _NEARLY_CONVERGED), end.cost))


def _as_arrived(found: Descended, problem: Problem) -> Problem:
    """The problem, with the circle as its target if the path has ended on one.

    A lone perigee or apogee is often best reached on a circle, where its gradient jumps. Drag also
    rounds an orbit, but then the costates have faded.
    """
    path = found.path
    e = np.sqrt(mesh.squares(path.nodes[-1, mesh.APSE]))
    sizes = abs(path.costates[:, mesh.SPEED])
    is_round = e < _ON_A_CIRCLE * ROUNDED_E * path.stage.delta_v
    if problem.goal.side and is_round and sizes[-3:].min() >= _FADED * sizes.max():
        return problem._replace(goal=problem.goal.circular(1.0))
    return problem


def by_one_shot(problem: Problem, guess: np.ndarray, asked: Request, budget: Budget) -> Optimum:
    """The exact extremal near these costates, if a few Newton steps reach it."""
    extremal = budget.within(_SHOOTING_STEPS, by_newton, problem, guess, budget, accuracy=EXACT)
    flight = extremal and extremal.confirmed()
    return Optimum(flight if flight and flight.is_accepted(asked) else None)


def as_a_schedule(
    problem: Problem,
    first: Schedule,
    asked: Request,
    budget: Budget,
    phase: Phase = NO_PHASE,
    effort: Effort = finishing.OF_A_SOLVE,
) -> Optimum:
    """The flight of this schedule, once it is corrected and improved."""
    averaged = mesh.averaged_over(problem.model, starts.mean_span(first))
    found = finishing.finished(
        problem, averaged, first, asked._replace(dry_mass_kg=0.0), phase, effort
    )
    log.debug("the schedule takes %d flights; accepted: %d", found.flights, found.is_accepted)
    budget.flights += found.flights
    return Optimum(found.trajectory(problem))


def finished(coarse: Descended, merit: Merit, asked: Request, budget: Budget) -> Optimum:
    """From a coarse minimum to an accepted flight."""
    problem, found = merit.problem, coarse
    count = mesh.fine_count(coarse.path, problem.model)
    path = mesh.remeshed(coarse.path, problem.model, count)
    if start := merit(path.with_stage(shadow_smoothing=_FINE_SHADOW_SMOOTHING)):
        found = descend(start, merit, _FINE_ACCURACY)
    log.debug(
        "on %d intervals it costs %.6g, with an error of %.1e", count, found.cost, found.error
    )
    problem, best = _as_arrived(found, problem), Optimum(None)
    if not hand_over.limit_multipliers(found).any():
        best = by_one_shot(problem, hand_over.unknowns_of(found.path, problem), asked, budget)
    if best.cost > _OTHER_EXTREMAL * found.cost and found.error < _NEARLY_CONVERGED:
        flown = as_a_schedule(problem, starts.from_a_descent(found, problem), asked, budget)
        best = min(best, flown, key=lambda each: each.cost)
    return best._replace(first_path=path.name, nearest=coarse)


def optimum(
    problem: Problem, asked: Request, budget: Budget, paths: list[MeshPath] | None = None
) -> Optimum:
    """The best accepted flight from the usual first paths, or from these."""
    paths = paths or first_paths(problem)
    merit = Merit(problem, paths[0])
    log.info("descending from %d first paths", len(paths))
    coarse = minima(problem, paths, merit)
    costs, best = [end.cost for end in coarse], Optimum(None, nearest=next(iter(coarse), None))
    least_unflown = np.inf
    for n, end in enumerate(coarse[:_MOST_FINISHED]):
        if end.error > _NEARLY_CONVERGED or end.cost > best.cost * (1 + _COARSE_ERROR):
            break
        log.info("finishing the path '%s'", end.path.name)
        if (flown := finished(end, merit, asked, budget)).flight:
            costs[n], best = flown.cost, min(best, flown, key=lambda each: each.cost)
        elif end.is_converged:
            least_unflown = min(least_unflown, end.cost)
    if best.flight and best.nearest and best.nearest.cost > least_unflown * (1 + _COARSE_ERROR):
        best = best._replace(excess=best.cost / least_unflown - 1)
    others = [cost for cost, end in zip(costs, coarse, strict=True) if end.is_converged]
    others = [cost for cost in others if abs(cost / best.cost - 1) > _SAME_COST]
    return best._replace(other_costs=tuple(sorted(others)))
