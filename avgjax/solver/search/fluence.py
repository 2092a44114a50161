"""The price of trapped protons at which a flight just meets its limit on their fluence.

The trade between cost and fluence need not be convex, so the price can fold back as the fluence
falls. Each step is therefore along the curve of roots, and not in the price.
"""

import logging

import numpy as np

from avgjax.flight.integrate import FLUENCE
from avgjax.solver.conditions.shooting import Shooting
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT, is_usable, newton
from avgjax.solver.search.stages import SHORT, Solved, continue_to, focus_of

log = logging.getLogger("avgjax")

_SHORTEST_STRIDE, _LONGEST_STRIDE = 0.01, 1.0


class Fluence:
    def __init__(self, budget: Budget) -> None:
        self.budget, self.least = budget, np.inf
        self.has_levelled = False  # so that no price can meet the limit

    def _step(self, start: Solved, change: float, stride: float) -> tuple[Solved | None, float]:
        """Toward this change of the fluence's logarithm. Also its slope by the price's."""
        problem, price = start.problem, start.problem.model.fluence_price
        family = lambda s: problem.with_model(fluence_price=price * np.exp(s))  # noqa: E731
        equations = Shooting(family, self.budget, focus_of(problem))
        point = np.append(start.unknowns, 0.0)
        at = equations.evaluate(point, 1e-6 * equations.focus, 1e-2 * equations.focus**0.5)
        if at.slopes is None or not is_usable(at):
            return None, -np.inf
        scale = equations.scale(point)
        scaled = equations.weights(point)[:, None] * at.slopes * scale
        # A costate that has no effect, by symmetry, takes no part in the tangent.
        tangent = np.append(-np.linalg.pinv(scaled[:, :-1], 1e-9) @ scaled[:, -1], 1.0)
        slope = float(tangent @ at.detail.tangents[:, FLUENCE] / at.detail.final[FLUENCE])
        length = float(np.linalg.norm(tangent))
        guess = point + np.clip(change / slope, -stride / length, stride / length) * tangent * scale
        accuracy = min(max(start.root.accuracy, EXACT), 1e-4)
        root = newton(equations, guess, accuracy, normal=tangent / length, most_jacobians=4)
        return None if root is None else Solved(family(root.point[-1]), root), slope

    def held(self, start: Solved, rough: bool) -> Solved | None:
        limit, stride, budget = start.problem.goal.fluence, _LONGEST_STRIDE, self.budget
        if not limit or (start.final[FLUENCE] <= limit and not start.problem.model.fluence_price):
            return start
        if not start.problem.model.fluence_price:
            price = 0.02 * start.worth / start.final[FLUENCE]
            end = start.problem.with_model(fluence_price=price)
            if (priced := continue_to(start, end, budget, first_step=2.0)) is None:
                return None
            start = priced
        for _ in range(60):
            self.least = min(self.least, fluence := float(start.final[FLUENCE]))
            excess, price = np.log(fluence / limit), start.problem.model.fluence_price
            share = price * fluence / start.worth
            log.debug("the fluence is over by %.1e, at a share of %.1e", excess, share)
            margin = 1e-2 if rough else min(2e-5 / share, 1e-3)
            if -margin <= excess <= rough * margin or (excess < 0 and share < 1e-5):
                return start
            change = -excess - margin / 2 * (not rough)
            moved, slope = budget.within(SHORT, self._step, start, change, stride) or (
                None,
                -np.inf,
            )
            if moved and abs(np.log(moved.final[FLUENCE] / fluence) - change) < abs(change):
                start, stride = moved, min(1.5 * stride, _LONGEST_STRIDE)
            else:
                stride *= 0.35
            # Once the price dwarfs the cost, the fluence has about as far to fall as its slope.
            if (share > 3 and excess > 3 * abs(slope)) or stride < _SHORTEST_STRIDE:
                break
        self.has_levelled = start.final[FLUENCE] > 1.01 * limit
        return None
