"""Flights with time to spare: the best of a ladder of shorter ones, and then a coast.

Past some flight time the cost stops falling and the costates near a singular set. The rungs do not
depend on the days that were asked for, so more days can only add to the choice.
"""

import logging

import numpy as np

from avgjax.solver.conditions import scales
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.conditions.shooting import Shooting
from avgjax.solver.methods.continuation import roots_along
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search import angles
from avgjax.solver.search.optima import Optimum, Search, confirm
from avgjax.solver.search.stages import LONG, MEDIUM, SHORT, Solved, continue_to, correct, focus_of

log = logging.getLogger("avgjax")

_FIRST_RUNG, _RATIO = 3.0, 2.5  # of the rough burn time, and from one rung to the next
# The cost's slope by the time, both in logarithms: where there is no more to gain, and where a
# continuation that stalls has come as near to that as it can.
_LEVEL, _NEARLY_LEVEL = 2e-5, 1e-3
_RUN_OUT = 1.1  # past the cutoff by this factor, the engine is off


def is_neutral(problem: Problem) -> bool:
    """Whether a coast leaves alone all that the target fixes."""
    model, goal = problem.model, problem.goal
    forces = (model.sun_mu, model.moon_mu, model.solar_force, model.drag, model.acceleration)
    still = all(force is None for force in forces) and not model.min_thrust
    drifts = any(angles.is_aimed(p) and not p.rate for p in (goal.apse, goal.node))
    return still and not (drifts and np.any(model.zonals))


def has_spare_time(problem: Problem) -> bool:
    return problem.goal.duration > 2 * _FIRST_RUNG * scales.burn_time(problem)


def _is_level(solved: Solved, below: float = _LEVEL) -> bool:
    gain = abs(solved.time_slope) * solved.duration / solved.cost
    log.debug("a flight of %.4g costs %.8g, and gains %.1e", solved.duration, solved.cost, gain)
    return gain < below + solved.problem.model.smoothing


def _shortened(search: Search, duration: float) -> Search:
    longest = search.problem.goal.duration
    asked = search.asked._replace(days=search.asked.days * duration / longest)
    return Search(search.problem.with_goal(duration=duration), asked, search.budget)


def _lengthened(start: Optimum, search: Search) -> Optimum:
    """By continuation, until the days run out, the cost levels off, or the path stalls."""
    (solved, name), longest = start, search.problem.goal.duration
    first = solved.problem.goal.duration
    if first == longest or _is_level(solved):
        return start

    def family(s: float) -> Problem:
        duration = longest if abs(s - 1) < 1e-9 else first * (longest / first) ** s
        return solved.problem.with_goal(duration=duration)

    equations, best = Shooting(family, search.budget, focus_of(solved.problem)), []

    def climb() -> None:
        for root in roots_along(equations, solved.unknowns, most_steps=80):
            best.append(longer := Solved(family(root.point[-1]), root))
            if _is_level(longer) or longer.time_slope > 0:
                return

    search.budget.within(2 * MEDIUM, climb)
    for rough in sorted(best, key=lambda rung: -rung.duration)[:3]:
        if exact := search.budget.within(
            MEDIUM, _shortened(search, rough.problem.goal.duration).finish, rough
        ):
            return Optimum(exact, name)
    return start


def _rungs(search: Search, duration: float) -> list[Optimum]:
    """Where a continuation stalls with more to gain, the next rung is solved from nothing."""
    rungs: list[Optimum] = []
    budget, longest = search.budget, search.problem.goal.duration
    while True:
        duration = longest if duration * _RUN_OUT >= longest else duration
        if optima := budget.within(MEDIUM if rungs else LONG, _shortened(search, duration).optima):
            rungs += [optima[0], _lengthened(optima[0], search)]
            duration = rungs[-1].solved.problem.goal.duration
        if duration == longest or (
            rungs and (not optima or _is_level(rungs[-1].solved, _NEARLY_LEVEL))
        ):
            return rungs
        duration *= _RATIO


def _then_wait(short: Solved, search: Search) -> Solved | None:
    budget, longest = search.budget, search.problem.goal.duration
    cut = short.problem.with_model(cutoff=short.duration)
    found = short._replace(problem=cut)
    for duration in sorted({min(_RUN_OUT * short.duration, longest), longest}):
        end, guess = cut.with_goal(duration=duration), found.unknowns.copy()
        guess[TIMING] = duration
        options = {"accuracy": EXACT, "focus": focus_of(end)}
        moved = budget.within(4 * SHORT, correct, end, guess, budget, near=True, **options)
        found = moved or budget.within(LONG, continue_to, found, end, budget, **options)
        if found is None:
            return None
    return confirm(found, search.asked)


def best_with_waiting(search: Search, fastest: float | None = None) -> list[Optimum]:
    longest = search.problem.goal.duration
    search.budget.most_steps = max(
        search.budget.most_steps, 100 * scales.drift(search.problem, longest)
    )
    first = _FIRST_RUNG * scales.burn_time(search.problem) if fastest is None else 1.2 * fastest
    ladder = _rungs(search, float(first))
    for solved, name in sorted(ladder, key=lambda rung: rung.cost):
        if solved.problem.goal.duration == longest:
            return [Optimum(solved, name)]
        if waited := _then_wait(solved, search):
            return [Optimum(waited, f"{name}, then waiting")]
    return []
