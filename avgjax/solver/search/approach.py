"""What the strategies share for one problem: its easier goals, and their energy roots."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count, islice

import numpy as np

from avgjax.solver.conditions import scales
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.search import angles, energy
from avgjax.solver.search.stages import MEDIUM, Solved, correct


def _conditions(goal: Goal) -> tuple:
    return goal.apse._replace(polar=0), goal.node._replace(polar=0), goal.from_node


def aimed(start: Solved, goal: Goal) -> Problem:
    """The solved problem, with other conditions on the elements."""
    return start.problem.with_goal(apse=goal.apse, node=goal.node, from_node=goal.from_node)


class Approach:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget, goal = problem, budget, problem.goal
        self.pinned = problem._replace(goal=angles.pinned(problem))
        # The problem that rough roots solve: a short pair's free angle is let go only at the end.
        self.held = problem._replace(
            goal=angles.holding_free_angles(problem, self.pinned.goal, angles.SMALL)
        )
        self.duration = float(scales.burn_time(problem) if goal.free_time else goal.duration)
        self.drift = scales.drift(problem, self.duration)
        self.fastest: Solved | None = None  # once it is known
        self.has_root = False  # so that a strategy is now only looking for a better one
        self._guides: list[Solved] = []
        self._more_guides = map(self._retimed, self._energy_roots())

    @property
    def is_pinned(self) -> bool:
        return _conditions(self.held.goal) == _conditions(self.pinned.goal)

    @property
    def has_ways_round(self) -> bool:
        """Whether a fixed angle may be reached by more than one number of turns."""
        goal = self.problem.goal
        far = (
            angles.is_aimed(p) and (p.length > angles.SMALL or not p.fix_length)
            for p in (goal.apse, goal.node)
        )
        return any(far) and self.drift > 1

    @property
    def changes_plane(self) -> bool:
        """By a few degrees or more, which is when an eccentric detour can pay."""
        node, start = self.problem.goal.node, abs(angles.flown(self.problem.start, "node").vector)
        return bool(node.fix_length and abs(np.arctan(node.length) - np.arctan(start)) > 0.025)

    def released(self, start: Solved | None, end: Problem) -> Solved | None:
        return self.budget.within(MEDIUM, angles.release, start, end.goal, self.budget)

    def turned(self, start: Solved | None) -> Iterator[Solved]:
        """From a root at the pinned angles, each way round to the fixed ones."""
        if start is None:
            return
        problem = aimed(start, angles.holding_free_angles(self.problem, self.pinned.goal))
        for turns in angles.ways_round(problem.goal, start):
            if not turns and _conditions(problem.goal) == _conditions(start.problem.goal):
                yield start
            elif found := self.budget.within(
                MEDIUM, angles.turn, problem, start, turns, self.budget
            ):
                yield found

    def _least_energy(self, problem: Problem) -> Solved | None:
        timed = problem.with_goal(duration=self.duration)
        return self.budget.within(MEDIUM, energy.least_energy, timed, self.budget)

    @cached_property
    def _pinned_energy(self) -> Solved | None:
        return self._least_energy(self.pinned)

    @cached_property
    def pinned_guide(self) -> Solved | None:
        return None if self._pinned_energy is None else self._retimed(self._pinned_energy)

    def _energy_roots(self) -> Iterator[Solved]:
        goal = self.held.goal
        pairs = {"apse": goal.apse._replace(polar=0.0), "node": goal.node._replace(polar=0.0)}
        whole = not goal.from_node and all(p.fix_angle == p.fix_length for p in pairs.values())
        straight_first = whole and self.drift < 1 and not self.is_pinned
        if straight_first:
            yield from filter(None, [self._least_energy(self.held.with_goal(**pairs))])
        yield from filter(
            None, (self.released(r, self.held) for r in self.turned(self._pinned_energy))
        )
        if not straight_first and not self.is_pinned:
            yield from filter(None, [self._least_energy(self.held.with_goal(**pairs))])

    def _retimed(self, guide: Solved) -> Solved:
        """For minimum time, the energy problem over about that time, if J2 makes that matter."""
        if not self.problem.goal.free_time:
            return guide
        duty = energy.demand(self.problem, guide.unknowns).duty
        if abs(duty - 1) * scales.drift(self.problem, guide.duration) < 0.3:
            return guide
        shorter = guide.problem.with_goal(duration=guide.duration * duty)
        guess = guide.unknowns * [*[1 / duty] * 5, 1, duty]
        return (
            self.budget.within(MEDIUM, correct, shorter, guess, self.budget, accuracy=3e-3) or guide
        )

    def guides(self) -> Iterator[Solved]:
        """Energy roots at the held goal, each computed once and only when it is asked for."""
        for index in count():
            if index == len(self._guides):
                self._guides += islice(self._more_guides, 1)
            if index == len(self._guides):
                return
            yield self._guides[index]

    @property
    def guide(self) -> Solved | None:
        return next(self.guides(), None)

    @cached_property
    def duty(self) -> float:
        """About the minimum time, as a fraction of the flight's."""
        guide = self.guide
        return np.nan if guide is None else energy.demand(self.problem, guide.unknowns).duty
