"""Flights with time to spare: the best of a ladder of shorter ones, and then a coast.

Past some flight time the cost stops falling and the costates near a singular set. The rungs do not
depend on the days that were asked for, so more days can only add to the choice.
"""

import logging
from collections.abc import Iterator

import numpy as np

from avgjax.solver.conditions import scales
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search import angles
from avgjax.solver.search.optima import Optimum, Search, confirm
from avgjax.solver.search.stages import LONG, MEDIUM, SHORT, Solved, continue_to, correct, focus_of

log = logging.getLogger("avgjax")

_FIRST_RUNG, _RATIO = 3.0, 2.5  # of the rough burn time, and from one rung to the next
_LEVEL = 2e-5  # a gain for twice the time, against the cost, at which there is no more to gain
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


def _rungs(search: Search, first: float) -> Iterator[Optimum]:
    problem, budget, duration = search.problem, search.budget, first
    longest, failures, found = problem.goal.duration, 0, False
    while failures < 2:
        duration = longest if duration * _RUN_OUT >= longest else duration
        asked = search.asked._replace(days=search.asked.days * duration / longest)
        shorter = search if duration == longest else Search(problem.with_goal(duration=duration), asked, budget)
        optima = budget.within(2 * MEDIUM if found else LONG, shorter.optima)
        yield from (optima or [])[:1]
        found, failures = found or bool(optima), failures + (found and not optima)
        if duration == longest:
            return
        duration *= _RATIO


def _then_wait(short: Solved, search: Search) -> Solved | None:
    budget, longest = search.budget, search.problem.goal.duration
    cut = short.problem.with_model(cutoff=short.duration)
    found = short._replace(problem=cut)
    for duration in (_RUN_OUT * short.duration, longest):
        end, guess = cut.with_goal(duration=duration), found.unknowns.copy()
        guess[TIMING] = duration
        options = {"accuracy": EXACT, "focus": focus_of(end)}
        moved = budget.within(4 * SHORT, correct, end, guess, budget, near=True, **options)
        found = moved or budget.within(LONG, continue_to, found, end, budget, **options)
        if found is None:
            return None
    return confirm(found, search.asked)


def best_with_waiting(search: Search, fastest: float | None = None) -> list[Optimum]:
    longest, ladder = search.problem.goal.duration, []
    search.budget.most_steps = max(search.budget.most_steps, 100 * scales.drift(search.problem, longest))
    first = _FIRST_RUNG * scales.burn_time(search.problem) if fastest is None else 1.2 * fastest
    for optimum in _rungs(search, float(first)):
        solved = optimum.solved
        ladder.append(optimum)
        gain = abs(solved.time_slope) * solved.duration / solved.cost
        log.debug("rung of %.4g: cost %.8g, gain %.1e", solved.duration, solved.cost, gain)
        if gain < _LEVEL + solved.problem.model.smoothing:
            break
    for solved, name in sorted(ladder, key=lambda optimum: optimum.cost):
        if solved.problem.goal.duration == longest:
            return [Optimum(solved, name)]
        if waited := _then_wait(solved, search):
            return [Optimum(waited, f"{name}, then waiting")]
    return []
