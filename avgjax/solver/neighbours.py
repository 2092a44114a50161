"""Start from the answer to a nearby problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import LAMBDA_L, TIME
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.descent.first_paths import along_a_flight
from avgjax.solver.methods.budget import Budget
from avgjax.solver.optimum import Optimum, as_a_schedule, by_one_shot, optimum
from avgjax.solver.schedule import starts
from avgjax.solver.schedule.constraints import NO_PHASE, Phase

STRATEGY = "from the guess"
_PATH_TAUS = np.linspace(0, 1, 129)


class Guess(NamedTuple):
    """What is known of a nearby answer."""

    unknowns: np.ndarray | None = None  # an extremal's
    states_at: Callable[[np.ndarray], np.ndarray] | None = None  # at shares of its flight
    smoothing: float = 0.0  # of that extremal
    phase_multiplier: float = 0.0  # its λL


def with_phase_multiplier(problem: Problem, multiplier: float) -> Problem:
    start = problem.start.copy()
    start[LAMBDA_L] = multiplier
    return problem._replace(start=start)


def from_a_guess(problem: Problem, guess: Guess, asked: Request, budget: Budget) -> Optimum:
    """By one shot from its costates, or else with its flight as the only first path."""
    found = Optimum(None)
    if guess.unknowns is not None:
        posed = with_phase_multiplier(problem, guess.phase_multiplier)
        found = by_one_shot(
            posed.with_model(smoothing=guess.smoothing), guess.unknowns, asked, budget
        )
    if found.flight is None and guess.states_at is not None:
        states = guess.states_at(_PATH_TAUS)
        if np.isfinite(states).all() and states[-1, TIME] > states[0, TIME]:
            found = optimum(problem, asked, budget, [along_a_flight(STRATEGY, states, problem)])
    return found._replace(first_path=STRATEGY)


def retargeted(
    flight: Trajectory, problem: Problem, asked: Request, budget: Budget, phase: Phase = NO_PHASE
) -> Optimum:
    """The flight after a small change of its problem's goal: by one shot, or as a schedule."""
    problem = flight.problem._replace(goal=problem.goal)
    if not flight.is_scheduled and not phase.is_fixed:
        found = by_one_shot(problem, flight.unknowns, asked, budget)
        if found.flight:
            return found
    free = problem.with_model(schedule=None)
    return as_a_schedule(free, starts.widened(starts.from_a_flight(flight)), asked, budget, phase)
