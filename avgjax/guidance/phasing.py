"""Move an averaged optimum's phase at arrival, by putting a price λL on the mean longitude."""

import numpy as np

from avgjax.dynamics.model import LAMBDA_L, LONGITUDE, TIME
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.polish.roots import Solved, continue_along, focus_of

_NEAR = 0.01  # in radians


def with_phase_price(problem: Problem, price: float) -> Problem:
    start = problem.start.copy()
    start[LAMBDA_L] = price
    return problem._replace(start=start)


def shifted(start: Solved, shift: float, spin: float, budget: Budget) -> Solved | None:
    """The optimum that arrives this much further east, over a body that turns at `spin`."""

    def phase(solved: Solved) -> float:
        return float(solved.final[LONGITUDE] - spin * solved.final[TIME])

    wanted, focus = phase(start) + shift, focus_of(start.problem)
    # λL changes λp by about this share of itself over the flight.
    size = (
        np.linalg.norm(start.unknowns[PRIMER])
        * start.problem.start[0]
        / (1.5 * (start.final[LONGITUDE] - start.problem.start[LONGITUDE]))
    )
    step = longest = 0.02 * size * focus
    step *= -np.sign(shift) * min(1, abs(shift))
    for _ in range(20):
        if abs(wanted - phase(start)) < _NEAR:
            return start
        problem, price = start.problem, start.problem.start[LAMBDA_L]
        family = lambda s: with_phase_price(problem, price + s * step)  # noqa: B023, E731
        found = continue_along(
            family, start.unknowns, budget, focus, accuracy=2e-6, first_step=2.0, most_steps=8
        )
        if found is None:
            step = longest = abs(step) / 3 * np.sign(step)
            continue
        slope = min((phase(found) - phase(start)) / step, -1e-30)
        longest = 4 * max(abs(step), abs(longest))
        start, step = found, float(np.clip((wanted - phase(found)) / slope, -longest, longest))
    return None
