"""From an energy root to the real engine: its thrust, its eclipses and its bang-bang switches."""

import logging

import numpy as np

from avgjax.solver.conditions.problem import MASS_COSTATE, PRIMER, Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search import energy
from avgjax.solver.search.stages import (
    GUESS,
    MEDIUM,
    Solved,
    continue_along,
    continue_to,
    correct,
    focus_of,
    polish,
)

log = logging.getLogger("avgjax")

FIRST_SMOOTHING = 0.25
WIDE_ECLIPSE = 1.0
# Bounds on what a regularisation that is kept may cost, as fractions of the propellant or the time:
# what is aimed for, and what is accepted when the continuation stalls.
_AIMED_LOSS, _ACCEPTED_LOSS = 1e-5, 1e-4


def in_sunlight(problem: Problem) -> Problem:
    return problem.with_model(shadow_thrust=1.0)


def for_time(problem: Problem) -> Problem:
    return problem.with_model(fuel_weight=0.0, smoothing=0.0).with_goal(free_time=1.0)


def smoothed(problem: Problem) -> Problem:
    """As a first root has it. An engine that is always on has no switches to smooth."""
    return problem if problem.model.always_on else problem.with_model(smoothing=FIRST_SMOOTHING)


def by_newton(problem: Problem, guide: Solved, budget: Budget) -> Solved | None:
    """From the energy root's costates, scaled for this engine."""
    asked = energy.demand(problem, guide.unknowns)
    if problem.goal.free_time:
        guess = energy.time_guess(guide.unknowns, asked)
    else:
        guess = energy.fuel_guess(guide.unknowns, asked, FIRST_SMOOTHING)
    return correct(smoothed(problem), guess, budget, accuracy=GUESS, most_jacobians=6)


def by_continuation(problem: Problem, guide: Solved, budget: Budget) -> Solved | None:
    """In sunlight, with the engine made weaker by steps. For fuel it ends at εS = 1."""
    if not problem.goal.free_time:
        found = correct(energy.eased(problem, 0.0), guide.unknowns, budget)
        return found or continue_along(
            lambda s: energy.eased(problem, 1 - s), guide.unknowns, budget
        )
    # With the costates' norm held, a falling fuel weight saturates the throttle.
    strength = 2 * energy.demand(problem, guide.unknowns).mean_throttle
    least = strength * (0.025 if problem.model.always_on else FIRST_SMOOTHING)

    def family(s: float) -> Problem:
        eased = energy.eased(problem, 1 - s)
        weight = eased.model.fuel_weight * least**s
        return eased.with_model(fuel_weight=weight, smoothing=weight)

    if (saturated := continue_along(family, guide.unknowns, budget, first_step=0.1)) is None:
        return None
    guess = saturated.unknowns.copy()
    guess[PRIMER], guess[MASS_COSTATE] = guess[PRIMER] / strength, guess[MASS_COSTATE] / strength
    return correct(smoothed(in_sunlight(problem)), guess, budget)


def into_shadow(sunlit: Solved, problem: Problem, budget: Budget) -> Solved | None:
    """Long eclipses first: the edges of the seasons, where the short ones are, fold the path."""
    model = problem.model
    if model.shadow_thrust == 1:
        return sunlit
    end = sunlit.problem.with_model(shadow_thrust=model.shadow_thrust)
    if found := budget.within(MEDIUM / 4, correct, end, sunlit.unknowns, budget, most_jacobians=3):
        return found
    wide = continue_to(sunlit, end.with_model(short_eclipse=WIDE_ECLIPSE), budget, most_steps=60)
    return None if wide is None else continue_to(wide, end, budget, most_steps=60)


def from_minimum_time(problem: Problem, fastest: Solved, budget: Budget) -> Solved | None:
    """To the fuel problem with εS = 1, by giving it more time."""
    settings = {"smoothing": 1.0, "fuel_weight": 1.0}
    end = problem.with_model(**settings).with_goal(free_time=0.0)
    for strength in (3.0, 10.0, 60.0):
        guess = fastest.unknowns * [*[strength] * 6, 1.0]
        if saturated := correct(end.with_goal(free_time=1.0), guess, budget):
            start = saturated._replace(problem=end.with_goal(duration=saturated.duration))
            if found := continue_to(start, end, budget, most_steps=60):
                return found
    return None


def with_smoothing(start: Solved, smoothing: float, budget: Budget) -> Solved | None:
    """Less smoothing never costs more, so a dearer root means that a long step left the branch."""
    end = start.problem.with_model(smoothing=smoothing)
    found = continue_to(start, end, budget, first_step=2.0)
    if found and found.cost > start.cost * 1.001:
        return budget.within(MEDIUM, continue_to, start, end, budget, first_step=0.2) or found
    return found


def _capped_swing(solved: Solved) -> float:
    """Half the range of S around the orbit, where a cap binds throughout; else infinite.

    The cap then sets how long the engine burns, and only moving the burns can gain anything.
    """
    model = solved.problem.model
    burning = solved.propellant * model.exhaust_speed / (model.thrust * solved.duration)
    if model.burn_cap is None or burning < model.burn_cap * (1 - 1e-5):
        return np.inf
    x, _, primer = energy.around_the_orbit(solved.problem, solved.unknowns)
    return float(np.mean(np.ptp(model.exhaust_speed / x.m * primer, axis=1))) / 2


def to_bang_bang(start: Solved, budget: Budget) -> Solved | None:
    """Take εS to zero. On a singular arc there is no bang-bang limit, and a tiny εS is kept."""
    model = start.problem.model
    if not model.smoothing:
        return polish(start, budget)
    log.info("solving with bang-bang thrust")
    # The smoothing's reward, εS σ (1 − σ), bounds what it costs.
    idle = max(1 - start.propellant * model.exhaust_speed / (model.thrust * start.duration), 0.1)
    while True:
        smoothing, least = start.problem.model.smoothing, _AIMED_LOSS / idle
        if (swing := _capped_swing(start)) < least:
            return polish(start, budget)
        if smoothing <= FIRST_SMOOTHING and swing > smoothing / 2:
            options = {"most_jacobians": 5, "shortest": 0.3, "focus": focus_of(start.problem)}
            sharp = start.problem.with_model(smoothing=0.0)
            found = correct(sharp, start.unknowns, budget, accuracy=EXACT, **options)
            if found and found.cost < start.cost * 1.001:
                return found
        following = max(least, FIRST_SMOOTHING if smoothing == 1 else smoothing / 10)
        narrower = with_smoothing(start, following, budget) if smoothing > 1.01 * least else None
        if narrower is None:
            return polish(start, budget) if min(smoothing, swing) * idle <= _ACCEPTED_LOSS else None
        start = narrower
