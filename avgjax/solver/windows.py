"""The fastest flight among windows in which the engine must be off.

Time in a window gains nothing, so a descent on the duration can stall at a window near the arrival,
or pass one that it need not. So a flight with no windows first says which ones must be waited out.
"""

from functools import partial

import numpy as np

from avgjax.constants import NEVER
from avgjax.dynamics.model import DURATION, TIME
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.methods.budget import Budget
from avgjax.solver.neighbours import Guess, from_a_guess
from avgjax.solver.optimum import Optimum, optimum


def _with_the_first(problem: Problem, count: int) -> Problem:
    windows = np.array(problem.model.no_burn)
    windows[count:] = NEVER
    return problem.with_model(no_burn=windows)


def _slowed(flight: Trajectory, duration: float) -> Guess:
    """The same path, over a longer time."""

    def states_at(taus: np.ndarray) -> np.ndarray:
        states = np.array(sampled(flight.problem, flight.unknowns, taus, 1e-8))
        states[:, [TIME, DURATION]] *= duration / flight.duration
        return states

    unknowns = flight.unknowns.copy()
    unknowns[TIMING] = duration
    return Guess(None if flight.is_scheduled else unknowns, states_at)


def fastest(problem: Problem, asked: Request, budget: Budget) -> Optimum:
    """The optimum of a problem for the least time, which may have no windows."""
    model, solved = problem.model, partial(optimum, asked=asked, budget=budget)
    if model.no_burn is None:
        return solved(problem)
    windows = np.maximum(model.table_start + np.asarray(model.no_burn), 0)
    found, count = solved(_with_the_first(problem, 0)), 0
    while found.flight:
        duration, known = found.flight.duration, count
        while count < len(windows) and windows[count, 0] - model.no_burn_edge / 2 < duration:
            duration, count = duration + windows[count, 1] - windows[count, 0], count + 1
        if count == known:
            whole = found.flight.problem.with_model(no_burn=model.no_burn)
            return found._replace(flight=found.flight.replace(problem=whole))
        posed = _with_the_first(problem, count)
        later = from_a_guess(posed, _slowed(found.flight, duration), asked, budget)
        found = later._replace(first_path=found.first_path) if later.flight else solved(posed)
    return found
