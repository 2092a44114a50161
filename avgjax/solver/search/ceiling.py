"""The prices on the apogee, over time, at which a flight keeps under its ceiling.

A penalty wall cannot serve. The optimum rides along the ceiling, where a wall that is stiff enough
makes one shot diverge exponentially. A price that is a function of time alone has no such feedback.
"""

import logging
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from avgjax.dynamics.geometry import apogee
from avgjax.dynamics.limits import KNOTS, spline_basis
from avgjax.dynamics.model import TIME
from avgjax.flight.integrate import UNUSED_SAMPLES, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import COUNT, Problem
from avgjax.solver.conditions.shooting import shoot, trial_control
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search.stages import MOST_LOSS, SHORT, Solved, continue_to, focus_of

log = logging.getLogger("avgjax")

_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))
_NUDGE = 1e-4
_AIMED_ROOM = 1e-4  # what the clearance under the ceiling may cost, as a share of the whole


def _complementary(matrix: np.ndarray, excess: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The prices c ≥ 0 at which excess − matrix (c − prices) ≤ 0, with equality where c > 0."""
    right, active = excess + matrix @ prices, (prices > 0) | (excess > 0)
    found = prices
    for _ in range(4 * KNOTS):
        found = np.zeros(KNOTS)
        found[active] = np.linalg.solve(matrix[np.ix_(active, active)], right[active])
        wrong = np.where(active, found < 0, right > matrix @ found)
        if not wrong.any():
            break
        active[np.argmax(wrong)] ^= True
    return np.maximum(found, 0)


class Ceiling:
    """One root's heights over the limit, and how they answer to the prices."""

    def __init__(self, solved: Solved, limit: float, budget: Budget) -> None:
        self.limit, self.budget = limit, budget
        model, duration = solved.problem.model, float(solved.final[TIME])
        times = model.ceiling_times
        if times is None or not 0.8 < duration / times[1] < 1.05:
            times = np.array([0, duration])
        self.prices = np.zeros(KNOTS) if model.ceiling_prices is None else model.ceiling_prices
        changes = {"apogee_wall": limit, "ceiling_times": times, "ceiling_prices": self.prices}
        self.solved = solved._replace(problem=solved.problem.with_model(**changes))
        self.miss, self.heights, at = self._flown(self.solved.problem, solved.unknowns)
        basis = spline_basis(at, times) * np.gradient(at)[:, None]
        self.means = basis.T / np.max(basis.sum(axis=0))  # of the heights, about each knot
        self.highest = float(solved.path.highest_apogee) - limit
        # By duality, the price of the room that is left is what holding the limit costs in excess.
        self.pushes = basis @ self.prices / solved.worth
        self.loss = float(self.pushes @ abs(self.heights))

    def _flown(self, problem: Problem, unknowns: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        tol = max(1e-9 * problem.reach * self.budget.tightness, self.budget.tightest)
        miss, _, path = shoot(problem, unknowns, trial_control(tol), taus=_TAUS)
        self.budget.spend(float(path.attempts), False, int(path.status))
        x = state_of(path.samples[:, 0])
        return miss, np.asarray(apogee(x)) - self.limit, np.asarray(x.t)

    def excess(self, room: np.ndarray) -> np.ndarray:
        return self.means @ (self.heights + room)

    def residual(self, room: np.ndarray) -> float:
        excess = self.excess(room)
        return float(np.linalg.norm(excess[(self.prices > 0) | (excess > 0)]))

    def widened(self, room: np.ndarray) -> np.ndarray:
        """More room wherever the path ripples over the limit between knots."""
        over = self.heights + self.highest - self.heights.max()
        over += min(_AIMED_ROOM / (self.pushes.sum() + 1e-100), 1e-4 * self.limit)
        reach = len(over) // KNOTS * 2
        around = sliding_window_view(np.pad(np.maximum(over, 0), reach), 2 * reach + 1)
        return room + around.max(axis=1)

    @cached_property
    def _responses(self) -> tuple[np.ndarray, np.ndarray]:
        """By how much each knot's price lowers the means and the unknowns, with the target met."""
        problem, unknowns = self.solved.problem, self.solved.unknowns
        near = (self.prices > 0) | (self.means @ (self.heights > -abs(self.highest)) > 0)
        nudge = _NUDGE * focus_of(problem)
        step = (
            10 * nudge * self.solved.worth / (self.solved.final[TIME] * self.limit * problem.reach)
        )
        flights = [
            *((problem, unknowns + nudge * change) for change in np.diag(problem.scale(unknowns))),
            *(
                (problem.with_model(ceiling_prices=self.prices + step * unit), unknowns)
                for unit in np.eye(KNOTS)[near]
            ),
        ]
        misses, heights, _ = zip(*(self._flown(*flight) for flight in flights), strict=True)
        misses = np.nan_to_num((np.array(misses) - self.miss) * problem.weights(unknowns)).T
        means = self.means @ np.nan_to_num(np.array(heights) - self.heights).T
        amends = np.linalg.pinv(misses[:, :COUNT], 1e-9) @ misses[:, COUNT:]
        per_price = np.eye(KNOTS)[near] / step
        moves = nudge * problem.scale(unknowns)[:, None] * amends
        return (means[:, :COUNT] @ amends - means[:, COUNT:]) @ per_price, moves @ per_price

    def better(self, room: np.ndarray, damping: float) -> Solved:
        """A guess, by Levenberg's step toward prices that are paid only at the ceiling."""
        (lowering, moves), (problem, root) = self._responses, self.solved
        ridge = (damping * np.linalg.norm(lowering, 2) + 1e-100) * np.eye(KNOTS)
        prices = _complementary(lowering + ridge, self.excess(room), self.prices)
        point = root.point - np.append(moves @ (prices - self.prices), 0)
        return Solved(problem.with_model(ceiling_prices=prices), root._replace(point=point))


def under_the_ceiling(
    start: Solved, asked: acceptance.Request, budget: Budget, rough: bool
) -> Solved | None:
    def is_passed(solved: Solved) -> bool:
        return bool(acceptance.limit_errors(asked, solved.path)["max_apogee_alt_km"] > 1)

    is_priced, reach = start.problem.model.ceiling_prices is not None, start.problem.reach
    if not (is_priced or is_passed(start)):
        return start
    limit = 1 + asked.max_apogee_alt_km / asked.radius_km
    now, room, kept = Ceiling(start, limit, budget), np.zeros(len(_TAUS)), None
    damping = 3e-3 if is_priced else 0.3
    options = {
        "first_step": 2.0,
        "most_steps": 5,
        "accuracy": min(max(start.root.accuracy, EXACT), 1e-4),
    }
    for _ in range(30):
        log.debug("the ceiling is passed by %.1e, at a cost of %.1e", now.highest, now.loss)
        passed, left = is_passed(start), now.residual(room)
        is_settled = left < now.highest / 2 if passed else left * now.pushes.sum() < MOST_LOSS / 3
        if rough and now.highest < 5e-3 * limit * reach and now.loss < 3 * MOST_LOSS:
            return start
        if not passed and (is_settled or now.loss < MOST_LOSS):
            return start
        kept, room = kept if passed else start, now.widened(room) if is_settled else room
        guess = now.better(room, damping)
        moved = budget.within(2 * SHORT, continue_to, guess, guess.problem, budget, **options)
        if moved and (trial := Ceiling(moved, limit, budget)).residual(room) < now.residual(room):
            start, now, damping = moved, trial, max(damping / 5, 1e-5)
        elif (damping := 8 * damping) > 100:
            break
    return start if rough else kept
