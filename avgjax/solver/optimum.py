"""The method, for one problem: a few first paths, descend, polish, accept.

1. Each first path descends on a coarse mesh, to a minimum of its own.
2. The cheapest goes on descending on a finer mesh.
3. Shooting polishes that to the exact extremal, which must pass the acceptance check.
4. If that fails, the mesh is made finer still. A runner-up that may cost as little is finished too.
"""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent import mesh
from avgjax.solver.descent.descending import Descended, descend
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.descent.mesh import BATCH, MeshPath
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.polish.polishing import SAME_MINIMUM, arrivals, polished
from avgjax.solver.polish.roots import Solved

log = logging.getLogger("avgjax")

_COARSE_TURN = 0.8  # radians by which the geometry may change within an interval of the first mesh
_MOST_COARSE_INTERVALS, _MOST_INTERVALS = 128, 512
_COARSE_ACCURACY, _FINE_ACCURACY = 3e-3, 3e-4
# The meshes that are polished from: their intervals, against the coarse one's, and the blur of the
# shadow's edge in radians. A wide blur feels a shadow that the orbit only grazes.
_REFINEMENTS = ((2, 0.025), (4, 0.006))
_NEARLY_SETTLED = 0.03  # an error that the blur alone may cause, when time is barely enough
_SAME_COST = 1e-3  # paths that are as near as this are one minimum
_COARSE_ERROR = 0.01  # of a coarse path's cost, against another's
_MOST_FINISHED = 3
_POLISH_STEPS = 3.5e5


class Optimum(NamedTuple):
    solved: Solved | None  # with the flight that confirmed it; None if there is no answer
    first_path: str = ""
    other_costs: tuple[float, ...] = ()
    nearest: Descended | None = None  # the best path, which may tell why there is no answer
    excess: float = 0.0  # of the cost over a path's that the polish could not follow

    @property
    def cost(self) -> float:
        return np.inf if self.solved is None else self.solved.cost


def _batches(count: float) -> int:
    return BATCH * int(np.ceil(count / BATCH))


def _on_a_coarse_mesh(path: MeshPath, problem: Problem) -> MeshPath:
    count = mesh.turning(path, problem.model).sum() / _COARSE_TURN
    return mesh.remeshed(path, problem.model, _batches(np.clip(count, 1, _MOST_COARSE_INTERVALS)))


def minima(problem: Problem, paths: list[MeshPath], merit: Merit) -> list[Descended]:
    """Where these paths descend to, with the cheapest first and those that did not settle last."""
    found: list[Descended] = []
    for path in paths:
        end = descend(_on_a_coarse_mesh(path, problem), merit, _COARSE_ACCURACY, found)
        if end is None:
            continue
        log.debug("the path '%s' costs %.6g, with an error of %.1e", path.name, end.cost, end.error)
        if all(
            abs(end.cost / other.cost - 1) > _SAME_COST or not other.is_settled for other in found
        ):
            found.append(end)
    return sorted(found, key=lambda end: (max(end.error, _NEARLY_SETTLED), end.cost))


def finished(
    coarse: Descended, problem: Problem, asked: Request, merit: Merit, budget: Budget
) -> Optimum | None:
    """It goes on while the exact flight costs more than the path did."""
    found, count = coarse, len(_on_a_coarse_mesh(coarse.path, problem).costates)
    flown: list[Optimum] = []
    for factor, blur in _REFINEMENTS:
        path = mesh.remeshed(found.path, problem.model, min(factor * count, _MOST_INTERVALS))
        found = descend(path.with_stage(shadow_blur=blur), merit, _FINE_ACCURACY)
        if found is None or found.error > _NEARLY_SETTLED:
            break
        log.debug("on %d intervals it costs %.6g", len(path.costates), found.cost)
        for posed in arrivals(found, problem):
            if solved := budget.within(_POLISH_STEPS, polished, found, posed, asked, budget):
                if solved.cost < SAME_MINIMUM * found.cost:
                    return Optimum(solved, path.name, nearest=coarse)
                excess = solved.cost / found.cost - 1
                flown.append(Optimum(solved, path.name, nearest=coarse, excess=excess))
    return min(flown, key=lambda optimum: optimum.cost, default=None)


def optimum(
    problem: Problem, asked: Request, budget: Budget, paths: list[MeshPath] | None = None
) -> Optimum:
    """`paths` take the place of the usual first ones."""
    paths = paths or first_paths(problem)
    merit = Merit(problem, paths[0])
    log.info("descending from %d first paths", len(paths))
    coarse = minima(problem, paths, merit)
    costs, best = [end.cost for end in coarse], Optimum(None, nearest=next(iter(coarse), None))
    least_unflown = np.inf
    with suppress(Exhausted):
        for n, end in enumerate(coarse[:_MOST_FINISHED]):
            if end.error > _NEARLY_SETTLED or end.cost > best.cost * (1 + _COARSE_ERROR):
                break
            log.info("polishing the path '%s'", end.path.name)
            if flown := finished(end, problem, asked, merit, budget):
                costs[n], best = flown.cost, min(best, flown, key=lambda optimum: optimum.cost)
            elif end.is_settled:
                least_unflown = min(least_unflown, end.cost)
    if best.solved and best.nearest and best.nearest.cost > least_unflown * (1 + _COARSE_ERROR):
        best = best._replace(excess=max(best.excess, best.cost / least_unflown - 1))
    others = [cost for cost, end in zip(costs, coarse, strict=True) if end.is_settled]
    others = [cost for cost in others if abs(cost / best.cost - 1) > _SAME_COST]
    return best._replace(other_costs=tuple(sorted(others)))
