"""The ways to a rough root, in the order in which they are tried."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from avgjax.solver.conditions.problem import Problem
from avgjax.solver.search import engine, segments
from avgjax.solver.search.approach import Approach
from avgjax.solver.search.stages import GUESS, LONG, MEDIUM, SHORT, Solved, continue_to, correct

# An attempt that fails gives None, so that the search can count its cost and stop.
Roots = Iterator[Solved | None]


class Strategy(NamedTuple):
    name: str
    roots: Callable[[Approach], Roots]
    applies: Callable[[Approach], bool] = lambda _: True


def _sunlit(on: Approach, problem: Problem, guide: Solved | None) -> Solved | None:
    ways = [(SHORT, engine.by_newton), (MEDIUM, engine.by_continuation)]
    for steps, way in ways if problem.goal.free_time else ways[::-1]:
        if found := on.budget.within(steps, way, engine.in_sunlight(problem), guide, on.budget):
            return found
    return None


def _shadowed(on: Approach, sunlit: Solved | None) -> Solved | None:
    return on.budget.within(MEDIUM, engine.into_shadow, sunlit, on.problem, on.budget)


def _direct(on: Approach) -> Roots:
    yield on.budget.within(SHORT, engine.by_newton, on.held, on.guide, on.budget)


def _sunlight_first(on: Approach) -> Roots:
    yield _shadowed(on, _sunlit(on, on.held, on.guide))


def _turning_last(on: Approach) -> Roots:
    for turned in on.turned(_sunlit(on, on.pinned, on.pinned_guide)):
        yield _shadowed(on, on.released(turned, on.held))


def _other_way_round(on: Approach) -> Roots:
    for guide in islice(on.guides(), 1, None):
        direct = on.budget.within(SHORT, engine.by_newton, on.held, guide, on.budget)
        yield direct or _shadowed(on, _sunlit(on, on.held, guide))


def _multiple_shooting(on: Approach) -> Roots:
    start = _sunlit(on, on.pinned, on.pinned_guide)
    for turned in list(on.turned(start)) or [start]:
        yield on.budget.within(LONG, segments.descend, turned, on.problem, on.budget)


def _eccentric_detour(on: Approach) -> Roots:
    if (
        start := on.budget.within(
            SHORT, engine.by_newton, engine.in_sunlight(on.held), on.guide, on.budget
        )
    ) is None:
        return
    scale, seen = start.problem.scale(start.unknowns), [start]
    for turn in np.arange(12) * np.pi * 5 / 12:
        guess = start.unknowns + 0.08 * scale * [0, np.cos(turn), np.sin(turn), 0, 0, 0, 0]
        found = correct(start.problem, guess, on.budget, accuracy=GUESS, most_jacobians=6)
        if found and not any(map(found.is_like, seen)):
            seen.append(found)
            yield _shadowed(on, found)


def _from_minimum_time(on: Approach) -> Roots:
    yield on.budget.within(2 * MEDIUM, engine.from_minimum_time, on.problem, on.fastest, on.budget)


def _from_another_thrust(on: Approach) -> Roots:
    for factor in (1.1, 0.9, 1.3, 0.75, 2.0):
        other = Approach(on.problem.with_model(thrust=factor * on.problem.model.thrust), on.budget)
        root = other.released(next(_direct(other)) or next(_sunlight_first(other)), other.problem)
        end = (
            on.problem if root is None else root.problem.with_model(thrust=on.problem.model.thrust)
        )
        found = on.budget.within(2 * SHORT, continue_to, root, end, on.budget)
        yield found or on.budget.within(MEDIUM, segments.descend, root, on.problem, on.budget)


def _for_time(on: Approach) -> bool:
    return bool(on.problem.goal.free_time)


def _is_spiral(on: Approach) -> bool:
    return on.drift > 3 and on.problem.model.shadow_thrust < 1


def _may_gain(on: Approach) -> bool:
    """Within one plane, a slow strategy seldom betters a root that is already found."""
    return not on.has_root or on.changes_plane


def _is_flat_spiral(on: Approach) -> bool:
    return _is_spiral(on) and not on.changes_plane and not on.has_root


def _is_worth_segments(on: Approach) -> bool:
    return on.changes_plane and not on.has_root if _is_spiral(on) else _may_gain(on)


STRATEGIES = (
    # Under a strong drift it is the flight time that decides which way round is near.
    Strategy("turning last", _turning_last, lambda on: _for_time(on) and on.has_ways_round),
    # Newton from the minimum-energy transfer: most requests need no more.
    Strategy("direct", _direct),
    # When J2 turns the orbit so far that the eclipses make one shot chaotic.
    Strategy("multiple shooting", _multiple_shooting, _is_flat_spiral),
    # When eclipses, or an engine near its limit, put that guess too far off.
    Strategy("sunlight first", _sunlight_first, lambda on: not (_is_spiral(on) and on.has_root)),
    # When the days are barely enough, once the minimum time has shown that they are.
    Strategy("from minimum time", _from_minimum_time, lambda on: on.fastest is not None),
    # When a fixed angle is cheaper to reach by the longer turn.
    Strategy("other way round", _other_way_round, lambda on: not on.is_pinned),
    # When the optimum skirts an eclipse season, whose edge throws a single shot off.
    Strategy("multiple shooting", _multiple_shooting, _is_worth_segments),
    # When a circular spiral is a saddle between eccentric optima, as in a large plane change.
    Strategy("eccentric detour", _eccentric_detour, _may_gain),
    # When the path folds back: another thrust meets the eclipse seasons elsewhere.
    Strategy("another thrust", _from_another_thrust, lambda on: not on.has_root),
)
