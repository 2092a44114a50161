"""Shoot from the descent's path, sharpen the throttle, hold the limits, and check the result."""

import logging
from typing import Any

import numpy as np

from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.descent import constraints, mesh
from avgjax.solver.descent.descending import Descended
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT, ROUGH
from avgjax.solver.polish import hand_over, segments
from avgjax.solver.polish.limits import within_limits
from avgjax.solver.polish.roots import (
    Solved,
    confirm,
    continue_along,
    continue_to,
    correct,
    exact,
    focus_of,
)
from avgjax.solver.polish.segments import Waypoints

log = logging.getLogger("avgjax")

# Ramps that may be as soft as the descent's last throttle. Short burns need the narrower ones.
_FIRST_SMOOTHINGS = (0.08, 0.04, 0.02, 0.01)
_NARROWING = 5  # of the smoothing, from one root to the next
_NO_GAIN = 1e-5  # narrowing ends when it saves under this share of the cost
_RIDING_SMOOTHING = 0.03  # it costs about 0.03%
_LEAST_SMOOTHING = 2e-5
SAME_MINIMUM = 1.02  # a root that costs more than this times its start has left for another
_WIDE_ECLIPSE = 0.4  # radians; shorter ones are left out at first, as their edges are the sharpest
_HOLDING_STEPS, _FOLD_STEPS = 3e5, 3e4
_ROUGHLY_JOINED, _JOINED = 3e-2, 3e-8
_FADED = 0.1  # of a costate, against its largest
# Of e at arrival, against the rounding of its corner, which holds a path a little off the circle.
_ON_A_CIRCLE, _NEAR_A_CIRCLE = 3, 15


class Polish:
    def __init__(
        self, found: Descended, problem: Problem, asked: acceptance.Request, budget: Budget
    ) -> None:
        self.asked, self.budget = asked, budget
        self.problem = hand_over.priced(found, problem)
        self.way = hand_over.waypoints(found, problem)
        # Along a floor or a ceiling an arc is forever being born, and only a ramp can steer that.
        self.is_ridden = found.at.altitudes.prices.any() and not problem.model.always_on
        self.is_sensitive = False  # once one shot has failed where segments did not

    def _one_shot(
        self, problem: Problem, guess: np.ndarray, cost: float, **options: Any
    ) -> Solved | None:
        found = correct(problem, guess, self.budget, focus_of(problem), **options)
        return found if found and found.cost < SAME_MINIMUM * cost else None

    def _in_segments(self, problem: Problem, way: Waypoints, accuracy: float) -> Solved | None:
        if (joined := segments.joined(problem, way, self.budget, _JOINED)) is None:
            return None
        self.is_sensitive = True
        options = {"accuracy": accuracy, "near": True}
        return correct(problem, joined.unknowns(), self.budget, focus_of(problem), **options)

    def first_root(self, cost: float) -> Solved | None:
        """`cost` is the descent's. Most often one shot goes straight to the exact extremal."""
        problem, guess = self.problem, self.way.unknowns()
        options = {"accuracy": EXACT, "most_jacobians": 4, "shortest": 0.3}
        if not self.is_ridden and (found := self._one_shot(problem, guess, cost, **options)):
            return found
        if not problem.model.always_on:
            ramps = [problem.with_model(smoothing=width) for width in _FIRST_SMOOTHINGS]
            problem = min(ramps, key=lambda ramp: segments.gap(ramp, self.way, self.budget))
            if found := self._one_shot(problem, guess, cost, most_jacobians=5, shortest=0.1):
                return found
        way: Waypoints | None = self.way
        if problem.model.shadow_thrust < 1:
            wide = problem.with_model(short_eclipse=_WIDE_ECLIPSE)
            way = segments.joined(wide, self.way, self.budget, _ROUGHLY_JOINED)
        if way is not None and (found := self._in_segments(problem, way, ROUGH)):
            return found
        self.is_sensitive = False
        return self._round_the_folds(problem, cost)

    def _round_the_folds(self, problem: Problem, cost: float) -> Solved | None:
        """Where an eclipse season ends, the roots fold, and only a homotopy gets round that."""

        def darkening(s: float) -> Problem:
            return problem.with_model(shadow_thrust=1 - s * (1 - problem.model.shadow_thrust))

        # The first may turn back to another root. In full sunlight there is no other.
        for family in (lambda _: problem, darkening):
            start = (family, self.way.unknowns(), self.budget, focus_of(problem))
            found = self.budget.within(_FOLD_STEPS, continue_along, *start)
            if found and found.cost < SAME_MINIMUM * cost:
                return found
        return None

    def moved(self, start: Solved, end: Problem) -> Solved | None:
        """The root of a nearby problem, as accurate as this one."""
        options = {"accuracy": start.accuracy, "first_step": 2.0, "most_steps": 3}
        if not self.is_sensitive and (found := continue_to(start, end, self.budget, **options)):
            return found
        states = sampled(start.problem, start.unknowns, self.way.taus, 1e-10)
        way = Waypoints.of(self.way.taus, states, start.duration)
        return self._in_segments(end, way, start.accuracy)

    def _bang_bang(self, start: Solved) -> Solved | None:
        sharp = start.problem.with_model(smoothing=0.0)
        if self.is_sensitive:
            found = self.moved(start, sharp)
        else:
            options = {"accuracy": EXACT, "most_jacobians": 4, "shortest": 0.3}
            found = correct(sharp, start.unknowns, self.budget, focus_of(start.problem), **options)
        return found if found and found.cost < start.cost * (1 + 10 * _NO_GAIN) else None

    def sharpened(self, start: Solved) -> list[Solved]:
        """Roots with less and less smoothing. On a singular arc the last still has some."""
        roots = [start]
        if self.is_ridden:
            smoothing = min(start.problem.model.smoothing, _RIDING_SMOOTHING)
            narrower = self.moved(start, start.problem.with_model(smoothing=smoothing))
            return [start, narrower] if narrower else roots
        while (smoothing := roots[-1].problem.model.smoothing) > _LEAST_SMOOTHING:
            last = roots[-1]
            log.debug("at a smoothing of %.1e the cost is %.8g", smoothing, last.cost)
            if found := self._bang_bang(last):
                return [*roots, found]
            narrower = self.moved(last, last.problem.with_model(smoothing=smoothing / _NARROWING))
            if narrower is None:
                break
            roots.append(narrower)
            if abs(narrower.cost / last.cost - 1) < _NO_GAIN * _NARROWING:
                break
        return roots


def arrivals(found: Descended, problem: Problem) -> list[Problem]:
    """A lone perigee or apogee is often best reached on a circle, where its slope jumps.

    Drag also rounds an orbit, but then the costates have faded by the end.
    """
    e = np.sqrt(mesh.squares(found.path.nodes[-1, mesh.APSE])) / constraints.rounding(found.path)
    if not problem.goal.side or e > _NEAR_A_CIRCLE:
        return [problem]
    sizes, circle = abs(found.path.costates[:, mesh.SPEED]), problem.goal.circular(1.0)
    if e < _ON_A_CIRCLE and sizes[-3:].min() >= _FADED * sizes.max():
        return [problem._replace(goal=circle), problem]
    return [problem, problem._replace(goal=circle)]


def polished(
    found: Descended, problem: Problem, asked: acceptance.Request, budget: Budget
) -> Solved | None:
    """The sharpest extremal near the path that passes the acceptance check."""
    polish = Polish(found, problem, asked, budget)
    if (first := polish.first_root(found.cost)) is None:
        return None
    for root in reversed(polish.sharpened(first)):
        if (sharp := exact(root, budget)) is None:
            continue
        held = budget.within(_HOLDING_STEPS, within_limits, sharp, asked, budget, polish.moved)
        if accepted := confirm(held, asked):
            return accepted
    return None
