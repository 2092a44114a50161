"""The method, from a problem to its best flight.

1. `first_paths` gives a path toward each likely minimum, unless there is a seed.
2. Each `descend`s on a coarse mesh. With a slot, the cheapest is then bent `to_the_slot` both ways,
   and those descend. The cheapest goes on descending on a finer mesh.
3. One bounded attempt is made to `shoot` from its costates to the exact extremal.
4. Otherwise its costates are flown as a `schedule`, which is corrected until the flight arrives.
   If that is dear it shoots by way of a ramp, and with no flight it schedules the coarse path.
5. A runner-up that may cost as little is finished too.
"""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Bool, Float

from avgjax.compile.kernel import either
from avgjax.constants import MOST_INTERVALS, Number, Values
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.constraints import FLUENCE_ROW, as_arrived
from avgjax.solver.descent.descending import Minimum, Progress, descend
from avgjax.solver.descent.rivals import NO_TRAIL, Trail
from avgjax.solver.driver import Calls, Method, call_if, driven
from avgjax.solver.effort import OF_A_SOLVE, Effort
from avgjax.solver.schedule.finishing import schedule
from avgjax.solver.seeds.first_paths import MOST_FIRST_PATHS, first_paths
from avgjax.solver.seeds.mesh import MeshPath, resized
from avgjax.solver.seeds.outline import Outline
from avgjax.solver.seeds.seed import WIDE_RAMP, Seed, end_state
from avgjax.solver.seeds.windings import to_the_slot
from avgjax.solver.shooting import shoot
from avgjax.values import array_module, stack, value_of

_COARSE_ACCURACY, _FINE_ACCURACY = 3e-3, 3e-4
# A wider throttle leaves a shot's guess too far off where the burns are short, and a wider edge
# feels a shadow that the orbit only grazes.
_FINE_SMOOTHING = {"smoothing": 0.01, "shadow_smoothing": 0.025}
_NEARLY_CONVERGED = 0.03  # an error that the smoothing alone may cause, when time is barely enough
_SAME_COST = 1e-3  # paths that are as near as this are one minimum
_COARSE_ERROR = 0.01  # of a coarse path's cost, against another's
_OTHER_EXTREMAL = 1.005  # one that costs more than this times the path has left for another minimum
_TAMING_RAMP = 0.01
BARELY_ENOUGH = 1.02  # times the least time
_MOST_BENT, _MOST_FINISHED = 3, 3
# The paths that descend together. Each wave is held against the best of those before it.
_WAVES = slice(0, 1), slice(1, 3), slice(3, None)


def _cheaper(best: Answer, found: list[Answer]) -> Answer:
    """With the flights of both. Of two failures, the first that flew says why."""
    for other in found:
        flights = best.flights + other.flights
        best = either((other.cost < best.cost) | (best.flights == 0), other, best)
        best = best._replace(flights=flights)
    return best


def _shot(is_needed: Number, problem: Problem, seed: Seed, effort: Effort) -> Method[Answer]:
    unflown = Answer.none(problem)
    problem = problem.with_model(smoothing=seed.smoothing)
    jacobian = unflown.jacobian if seed.jacobian is None else seed.jacobian
    found = yield call_if(is_needed, shoot, problem, seed.unknowns, jacobian, effort)
    return found[0] if found else unflown


def _scheduled(is_needed: Number, problem: Problem, path: MeshPath, effort: Effort) -> Method[list]:
    return (yield call_if(is_needed, schedule, problem, resized(path, MOST_INTERVALS), effort))


def _shot_by_a_ramp(
    is_needed: Number, problem: Problem, seed: Seed, effort: Effort
) -> Method[Answer]:
    """Near a singular arc a sharp throttle makes the shot's Jacobian wild, and a ramp tames it."""
    ramped = yield from _shot(is_needed, problem, seed._replace(smoothing=_TAMING_RAMP), effort)
    sharp = yield from _shot(is_needed & ramped.ok, problem, Seed(ramped.unknowns), effort)
    return sharp._replace(flights=ramped.flights + sharp.flights)


def _finished(
    is_needed: Number, posed: Problem, coarse: MeshPath, effort: Effort
) -> Method[Answer]:
    """From a coarse minimum to a flight."""
    count = 2 * coarse.coarse_count
    path = resized(coarse._replace(**_FINE_SMOOTHING), count)
    (fine,) = yield call_if(is_needed, descend, posed, path, count, _FINE_ACCURACY, NO_TRAIL)
    path, problem = fine.path, as_arrived(posed, fine.path)
    is_free = path.altitude_multipliers.sum() + path.arrival_multipliers[FLUENCE_ROW] == 0
    seed = Seed(end_state(problem, path)[problem.places])
    best = yield from _shot(is_needed & is_free, problem, seed, effort)

    is_needed &= (best.cost > _OTHER_EXTREMAL * fine.cost) & (fine.error < _NEARLY_CONVERGED)
    best = _cheaper(best, (yield from _scheduled(is_needed, problem, path, effort)))
    is_needed &= best.cost > _OTHER_EXTREMAL * fine.cost
    has_switches = is_free & (problem.model.fuel_weight > 0)
    best = _cheaper(
        best, [(yield from _shot_by_a_ramp(is_needed & has_switches, problem, seed, effort))]
    )
    # The finer descent may have strayed from a minimum that can be flown.
    problem, is_needed = as_arrived(posed, coarse), is_needed & ~best.ok
    best = _cheaper(best, (yield from _scheduled(is_needed, problem, coarse, effort)))
    return best._replace(origin=path.origin, problem=best.problem.with_phase(is_wound=0.0))


def _coarse_descent(is_needed: Number, problem: Problem, path: MeshPath, rival: Trail) -> Calls:
    start = resized(path, path.coarse_count), path.coarse_count
    return call_if(is_needed, descend, problem, *start, _COARSE_ACCURACY, rival)


def _free_minima(
    problem: Problem, paths: list[MeshPath] | None, wanted: Number
) -> Method[list[Minimum]]:
    """Where the first so many of these paths, or else the first paths, descend to, with no slot."""
    problem = problem.with_phase(is_fixed=0.0)
    if paths is None:
        ((rows, wanted),) = yield [(first_paths, (Outline.of(problem),))]
        places = range(int(value_of(wanted) or MOST_FIRST_PATHS))
        paths = [jax.tree.map(itemgetter(n), rows) for n in places]
    found, rival = [], NO_TRAIL
    for wave in _WAVES:
        calls = []
        for n, path in list(enumerate(paths))[wave]:
            calls += _coarse_descent(n < wanted, problem, path, rival)
        for end in (yield calls):
            rival = either(end.is_converged & (end.trail.merit < rival.merit), end.trail, rival)
            found.append(end)
    return found


def _distinct_costs(found: list[Minimum]) -> Float[Values, " minima"]:
    """Infinite for a path that is no flight, or is at a minimum that an earlier one has reached."""
    costs, errors, progress = stack(stack([end.cost, end.error, end.progress]) for end in found)
    is_same = (costs[:, None] < costs * (1 + _SAME_COST)) & (
        costs[:, None] > costs * (1 - _SAME_COST)
    )
    is_known = (np.tri(len(found), k=-1) * is_same * (progress == Progress.CONVERGED)).any(axis=1)
    is_near = (errors < _NEARLY_CONVERGED) & (progress != Progress.OUTDONE)
    return array_module(costs).where(is_near & ~is_known, costs, np.inf)


def _cheapest(found: list[Minimum], costs: Values) -> tuple[Minimum, Bool[Values, " minima"]]:
    is_it, end = np.arange(len(found)) == costs.argmin(), found[0]
    for other, is_that_one in zip(found, is_it, strict=True):
        end = either(is_that_one, other, end)
    return end, is_it


def _minima(
    problem: Problem, paths: list[MeshPath] | None, wanted: Number
) -> Method[list[Minimum]]:
    """A slot only adds to a minimum's cost, so a dearer one is tried only if it may still win."""
    free = yield from _free_minima(problem, paths, wanted)
    if not (problem.has_a_slot and free):
        return free
    costs, found, is_needed = _distinct_costs(free), [], True
    for _ in range(min(_MOST_BENT, len(free))):
        end, is_it = _cheapest(free, costs)
        for rows in (yield call_if(is_needed, to_the_slot, Outline.of(problem), end.path)):
            ways = (jax.tree.map(itemgetter(n), rows) for n in range(2))
            found += yield [
                x for way in ways for x in _coarse_descent(True, problem, way, NO_TRAIL)
            ]
        costs = array_module(costs).where(is_it, np.inf, costs)
        is_needed = (1 + _COARSE_ERROR) * costs.min() < _distinct_costs(found).min()
    return found


def _best(problem: Problem, found: list[Minimum], effort: Effort, best: Answer) -> Method[Answer]:
    """Finish the cheapest minimum, and then any that may still beat its flight."""
    unfinished = costs = _distinct_costs(found)
    xp, least_unflown = array_module(costs), np.inf
    for _ in range(min(_MOST_FINISHED, len(found))):
        is_needed = unfinished.min() < (1 + _COARSE_ERROR) * best.cost
        if value_of(is_needed) == 0:
            break
        end, is_next = _cheapest(found, unfinished)
        flown = yield from _finished(is_needed, problem, end.path, effort)
        is_lost = is_needed & end.is_converged & ~flown.ok
        least_unflown = xp.minimum(least_unflown, xp.where(is_lost, end.cost, np.inf))
        costs = xp.where(is_next & flown.ok, flown.cost, costs)
        best, unfinished = _cheaper(best, [flown]), xp.where(is_next, np.inf, unfinished)
    cost, is_minimum = xp.where(best.ok, best.cost, 0.0), stack(end.is_converged for end in found)
    others = xp.where((is_minimum > 0) & (abs(costs - cost) > _SAME_COST * cost), costs, np.inf)
    excess = cost / least_unflown - 1
    return best._replace(other_costs=others, excess=excess * (excess > _COARSE_ERROR))


def _method(problem: Problem, seed: Seed | None, effort: Effort) -> Method[Answer]:
    best, paths = Answer.none(problem), None
    if seed is not None:
        if seed.unknowns is not None:
            best = yield from _shot(True, problem, seed, effort)
        if seed.path is None or value_of(best.ok):
            return best
        if seed.is_near:
            return _cheaper(best, (yield from _scheduled(~best.ok, problem, seed.path, effort)))
        paths = [seed.path]
    found = yield from _minima(problem, paths, 1 - best.ok)
    return (yield from _best(problem, found, effort, best))


def _hurried(is_needed: Number, problem: Problem) -> Method[Answer]:
    longer = problem.for_fuel(BARELY_ENOUGH * problem.goal.duration)
    unless = array_module(is_needed).where(is_needed, 1.0, np.nan)
    found = yield from _minima(longer._replace(start=unless * longer.start), None, 0)
    coarse = _cheapest(found, _distinct_costs(found))[0].path
    count = 2 * coarse.coarse_count
    path = resized(coarse._replace(**_FINE_SMOOTHING), count)
    (fine,) = yield call_if(is_needed, descend, longer, path, count, _FINE_ACCURACY, NO_TRAIL)
    problem, path = as_arrived(problem, fine.path), fine.path._replace(smoothing=WIDE_RAMP)
    (flown,) = yield from _scheduled(is_needed, problem, path, OF_A_SOLVE)
    return flown._replace(origin=path.origin, problem=flown.problem.with_phase(is_wound=0.0))


def hurried(problem: Problem, is_needed: Number = True) -> Answer:
    """For days that are barely enough. It may be traced.

    The descent's smooth model is a little slow, so a longer flight's path is flown in these days.
    """
    return driven([_hurried(is_needed, problem)])[0]


def optimise(
    problems: Sequence[Problem],
    seeds: Sequence[Seed | None] | None = None,
    effort: Effort = OF_A_SOLVE,
    batch_size: int | None = None,
) -> list[Answer]:
    """The best flight for each problem, from its seed or else from nothing. It may be traced."""
    rows = zip(problems, seeds or [None] * len(problems), strict=True)
    return driven([_method(problem, seed, effort) for problem, seed in rows], batch_size)


def minima(problem: Problem, paths: list[MeshPath] | None = None) -> list[Minimum]:
    """The coarse minima alone: the cheapest first, and those that are far from a flight last."""
    (found,) = driven([_minima(problem, paths, len(paths or ()))])
    found = [end for end in found if end.progress != Progress.OUTDONE and end.cost < np.inf]
    return sorted(found, key=lambda end: (max(end.error, _NEARLY_CONVERGED), end.cost))


def coarse_costs(problems: Sequence[Problem]) -> Float[np.ndarray, " problems"]:
    """Each one's least cost, to about a percent; infinite if no path comes near to a flight."""
    found = driven([_minima(problem, None, 0) for problem in problems])
    return np.array([_distinct_costs(ends).min() for ends in found])
