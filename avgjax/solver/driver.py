"""The method, and the driver that takes many problems through it together.

1. `first_paths` gives a path toward each likely minimum, unless there is a seed.
2. Each `descend`s on a coarse mesh, and the cheapest goes on descending on a finer one.
3. One bounded attempt is made to `shoot` from its costates to the exact extremal.
4. Otherwise its costates are flown as a `schedule`, which is corrected until the flight arrives.
5. A runner-up that may cost as little is finished too.

The method is written for one problem, as a generator that yields the calls of a stage and is sent
their results. The driver runs the calls of all its problems as one batch.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from avgjax.compile.batches import each
from avgjax.compile.kernel import Kernel, either
from avgjax.constants import MOST_INTERVALS, Number
from avgjax.dynamics.model import LAMBDA_L
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.constraints import FLUENCE_ROW, as_arrived
from avgjax.solver.descent.descending import Minimum, Progress, descend
from avgjax.solver.descent.rivals import NO_TRAIL, Trail
from avgjax.solver.effort import OF_A_SOLVE, Effort
from avgjax.solver.schedule.finishing import schedule
from avgjax.solver.seeds.first_paths import MOST_FIRST_PATHS, first_paths
from avgjax.solver.seeds.mesh import MeshPath, resized
from avgjax.solver.seeds.outline import Outline
from avgjax.solver.seeds.seed import Seed, end_state
from avgjax.solver.shooting import shoot
from avgjax.values import array_module, stack, value_of

COARSE_ACCURACY, _FINE_ACCURACY = 3e-3, 3e-4
_FINE_SHADOW_SMOOTHING = 0.025  # radians; a wider edge feels a shadow that the orbit only grazes
NEARLY_CONVERGED = 0.03  # an error that the smoothing alone may cause, when time is barely enough
_SAME_COST = 1e-3  # paths that are as near as this are one minimum
_COARSE_ERROR = 0.01  # of a coarse path's cost, against another's
_OTHER_EXTREMAL = 1.005  # one that costs more than this times the path has left for another minimum
_MOST_FINISHED = 3
# The paths that descend together. Each wave is held against the best of those before it.
_WAVES = slice(0, 1), slice(1, 3), slice(3, None)

T = TypeVar("T")


class Call(NamedTuple):
    stage: Kernel
    arguments: tuple


Method = Generator[list[Call], list, T]


def _if(is_needed: Number, stage: Kernel, problem: Problem, start: Any, *others: Any) -> list[Call]:
    """Under a trace the call is always made. A start of NaN then ends it at once, as a failure."""
    if (known := value_of(is_needed)) is None:
        start = jax.tree.map(lambda part: jnp.where(is_needed, part, np.nan), start)
    return [] if known == 0 else [Call(stage, (problem, start, *others))]


def _descent(
    is_needed: Number,
    problem: Problem,
    path: MeshPath,
    fineness: int,
    accuracy: float,
    rival: Trail,
) -> list[Call]:
    count = fineness * path.coarse_count
    return _if(is_needed, descend, problem, resized(path, count), count, accuracy, rival)


def _cheaper(best: Answer, found: list[Answer]) -> Answer:
    """With the flights of both. Of two failures, the first that flew says why."""
    for other in found:
        flights = best.flights + other.flights
        best = either((other.cost < best.cost) | (best.flights == 0), other, best)
        best = best._replace(flights=flights)
    return best


def _flown(
    problem: Problem,
    seed: Seed,
    effort: Effort,
    may_shoot: Number,
    may_schedule: Number,
    fair_cost: Number,
) -> Method[Answer]:
    """By a shot; or else, if that gives nothing as cheap as `fair_cost`, as a schedule."""
    best = Answer.none(problem)
    if seed.unknowns is not None:
        aimed = problem.with_model(smoothing=seed.smoothing).with_start(
            LAMBDA_L, seed.phase_multiplier
        )
        jacobian = best.jacobian if seed.jacobian is None else seed.jacobian
        best = _cheaper(best, (yield _if(may_shoot, shoot, aimed, seed.unknowns, jacobian, effort)))
    is_needed = may_schedule & ~(best.ok & (best.cost <= fair_cost))
    if seed.path is not None and value_of(is_needed) != 0:
        path = resized(seed.path, MOST_INTERVALS)
        best = _cheaper(best, (yield _if(is_needed, schedule, problem, path, effort)))
    return best


def _finished(
    problem: Problem, coarse: Minimum, effort: Effort, is_needed: Number
) -> Method[Answer]:
    """From a coarse minimum to a flight."""
    sharper = coarse.path._replace(shadow_smoothing=_FINE_SHADOW_SMOOTHING)
    (fine,) = yield _descent(is_needed, problem, sharper, 2, _FINE_ACCURACY, NO_TRAIL)
    path, problem = fine.path, as_arrived(problem, fine.path)
    is_free = path.altitude_multipliers.sum() + path.arrival_multipliers[FLUENCE_ROW] == 0
    seed = Seed(end_state(problem, path)[problem.places], path)
    is_near = is_needed & (fine.error < NEARLY_CONVERGED)
    fair_cost = _OTHER_EXTREMAL * fine.cost
    answer = yield from _flown(problem, seed, effort, is_needed & is_free, is_near, fair_cost)
    return answer._replace(origin=path.origin)


def _minima(
    problem: Problem, paths: list[MeshPath] | None, is_needed: Number
) -> Method[list[Minimum]]:
    """Where these paths, or else the first paths, descend to on a coarse mesh."""
    wanted = [is_needed] * len(paths or ())
    if paths is None:
        ((rows, count),) = yield [Call(first_paths, (Outline.of(problem),))]
        places = range(int(value_of(count) or MOST_FIRST_PATHS))
        paths, wanted = (
            [jax.tree.map(itemgetter(n), rows) for n in places],
            [n < count for n in places],
        )
    found, rival = [], NO_TRAIL
    for wave in _WAVES:
        rows = zip(wanted[wave], paths[wave], strict=True)
        calls = (
            _descent(is_wanted, problem, path, 1, COARSE_ACCURACY, rival)
            for is_wanted, path in rows
        )
        for end in (yield sum(calls, [])):
            rival = either(end.is_converged & (end.trail.merit < rival.merit), end.trail, rival)
            found.append(end)
    return found


def _distinct_costs(found: list[Minimum]) -> Any:
    """Infinite for a path that is no flight, or is at a minimum that an earlier one has reached."""
    costs, is_converged = stack(end.cost for end in found), stack(end.is_converged for end in found)
    is_near = stack(
        (end.error < NEARLY_CONVERGED) & (end.progress != Progress.OUTDONE) for end in found
    )
    is_same = abs(costs[:, None] - costs) < _SAME_COST * costs
    is_known = (np.tri(len(found), k=-1) * is_same * is_converged).any(axis=1)
    return array_module(costs).where((is_near > 0) & ~is_known, costs, np.inf)


def _best_of(
    problem: Problem, found: list[Minimum], effort: Effort, best: Answer
) -> Method[Answer]:
    """Finish the cheapest minimum, and then any that may still beat its flight."""
    costs = _distinct_costs(found)
    xp, unfinished, least_unflown = array_module(costs), costs, np.inf
    for _ in range(min(_MOST_FINISHED, len(found))):
        is_needed = unfinished.min() < (1 + _COARSE_ERROR) * best.cost
        if value_of(is_needed) == 0:
            break
        is_next, end = np.arange(len(found)) == unfinished.argmin(), found[0]
        for other, is_it in zip(found, is_next, strict=True):
            end = either(is_it, other, end)
        flown = yield from _finished(problem, end, effort, is_needed)
        is_lost = is_needed & end.is_converged & ~flown.ok
        least_unflown = xp.minimum(least_unflown, xp.where(is_lost, end.cost, np.inf))
        costs, unfinished = (
            xp.where(is_next & flown.ok, flown.cost, costs),
            xp.where(is_next, np.inf, unfinished),
        )
        best = _cheaper(best, [flown])
    cost = xp.where(best.ok, best.cost, 0.0)
    is_other = (stack(end.is_converged for end in found) > 0) & (
        abs(costs - cost) > _SAME_COST * cost
    )
    excess = cost / least_unflown - 1
    return best._replace(
        other_costs=xp.where(is_other, costs, np.inf),
        excess=xp.where(excess > _COARSE_ERROR, excess, 0.0),
    )


def _method(problem: Problem, seed: Seed | None, effort: Effort) -> Method[Answer]:
    best, paths = Answer.none(problem), None
    if seed is not None:
        best = yield from _flown(problem, seed, effort, True, seed.is_near, np.inf)
        if seed.path is None or seed.is_near or value_of(best.ok):
            return best
        paths = [seed.path]
    found = yield from _minima(problem, paths, ~best.ok)
    return (yield from _best_of(problem, found, effort, best))


def _driven(methods: Sequence[Method[T]], batch_size: int | None = None) -> list[T]:
    """Each round it gathers the calls that the methods wait for, and runs them stage by stage."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(methods)))
    while replies:
        waiting = defaultdict(list)
        for n, reply in list(replies.items()):
            try:
                for stage, arguments in methods[n].send(reply):
                    waiting[stage].append((n, arguments))
                replies[n] = []
            except StopIteration as end:
                results[n] = end.value
                del replies[n]
        for stage, calls in waiting.items():
            owners, rows = zip(*calls, strict=True)
            for n, result in zip(owners, each(stage, rows, batch_size), strict=True):
                replies[n].append(result)
    return [results[n] for n in range(len(methods))]


def optimise(
    problems: Sequence[Problem],
    seeds: Sequence[Seed | None] | None = None,
    effort: Effort = OF_A_SOLVE,
    batch_size: int | None = None,
) -> list[Answer]:
    """The best flight for each problem, from its seed or else from nothing. It may be traced."""
    rows = zip(problems, seeds or [None] * len(problems), strict=True)
    return _driven([_method(problem, seed, effort) for problem, seed in rows], batch_size)


def minima(problem: Problem, paths: list[MeshPath] | None = None) -> list[Minimum]:
    """The coarse minima alone: the cheapest first, and those that are far from a flight last."""
    (found,) = _driven([_minima(problem, paths, True)])
    found = [end for end in found if end.progress != Progress.OUTDONE and end.cost < np.inf]
    return sorted(found, key=lambda end: (max(end.error, NEARLY_CONVERGED), end.cost))
