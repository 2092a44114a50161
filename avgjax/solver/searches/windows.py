"""The fastest flight among windows in which the engine must be off.

Time in a window gains nothing, so a descent on the duration can stall at a window near the arrival,
or pass one that it need not. So a flight with no windows first says which ones must be waited out.
"""

from collections.abc import Callable

import numpy as np

from avgjax.constants import NEVER
from avgjax.dynamics.model import TIME
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.seeds.seed import guess_from


def _with_the_first(problem: Problem, count: int) -> Problem:
    windows, asked = np.array(problem.model.no_burn), problem.asked.no_burn_days
    windows[count:] = NEVER
    unchecked = None if asked is None else np.full(asked.shape, NEVER)
    return problem.with_model(no_burn=windows).with_request(no_burn_days=unchecked)


def fastest(problem: Problem, solved: Callable[..., Answer]) -> Answer:
    """The optimum of a problem for the least time, which may have no windows."""
    if (model := problem.model).no_burn is None:
        return solved(problem)
    windows = np.maximum(model.table_start + np.asarray(model.no_burn), 0)
    found, count = solved(_with_the_first(problem, 0)), 0
    while found.ok:
        duration, known = found.final[TIME], count
        while count < len(windows) and windows[count, 0] - model.no_burn_edge / 2 < duration:
            duration, count = duration + windows[count, 1] - windows[count, 0], count + 1
        if count == known:
            return found._replace(problem=problem._replace(goal=found.problem.goal))
        posed = _with_the_first(problem, count)
        later = solved(posed, guess_from(found, duration))
        found = later._replace(origin=found.origin) if later.ok else solved(posed)
    return found
