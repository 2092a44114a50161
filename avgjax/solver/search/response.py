"""How a root answers to the prices of the ceiling and the fluence, and a step to better ones.

The trade between cost and fluence need not be convex, so its price can fold back as the fluence
falls. That price therefore moves with the unknowns, along the curve of roots.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from avgjax.compile.program import on_cores
from avgjax.dynamics.model import TIME
from avgjax.flight.integrate import FLUENCE, LANES
from avgjax.solver.conditions.problem import COUNT, TIMING, Numbers, Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, Shooting, budgeted_control, shoot
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import along_parameter, newton
from avgjax.solver.search.ceiling import Ceiling, complementary
from avgjax.solver.search.fluence import Fluence
from avgjax.solver.search.stages import Solved, focus_of, time_slope

_NUDGE = 1e-7
_SHORTEST_STRIDE, LONGEST_STRIDE = 1e-2, 1.0
_OWN = COUNT + 1  # the unknowns, and the fluence's price


class Slopes(NamedTuple):
    """By the scaled unknowns, the fluence's price, and then the prices of the live knots."""

    miss: np.ndarray
    ceiling: np.ndarray
    fluence: np.ndarray  # of its logarithm
    time_weight: np.ndarray  # of the logarithm of what the Hamiltonian pays for time


class Step(NamedTuple):
    change: np.ndarray  # of what `Slopes` are by
    normal: np.ndarray  # across which the root is then sought
    length: float
    fluence_slope: float  # along the curve of roots


def _places(problem: Problem, name: str) -> np.ndarray:
    marked = problem.with_model(**{name: np.nan * getattr(problem.model, name)})
    return np.flatnonzero(np.isnan(marked.numbers().model))


class Response:
    """Of a root whose flight has its even samples."""

    def __init__(self, solved: Solved, budget: Budget) -> None:
        self.solved, self.budget, problem = solved, budget, solved.problem
        self.ceiling, self.fluence = Ceiling(solved), Fluence(solved)
        self.live, self.focus = self.ceiling.live_knots(), focus_of(problem)
        self.scale = np.append(problem.scale(solved.unknowns), 1.0)
        # A price at one knot that changes the costates by about their size.
        self.unit = 10 * solved.worth / (solved.final[TIME] * self.ceiling.limit * problem.reach)

    def __str__(self) -> str:
        ceiling, fluence = self.ceiling, self.fluence
        return (
            f"the ceiling is passed by {ceiling.highest:.1e} at a cost of {ceiling.loss:.1e}, "
            f"the fluence by {fluence.excess:.1e} at {fluence.share:.1e}"
        )

    @cached_property
    def slopes(self) -> Slopes:
        problem, unknowns, count = self.solved.problem, self.solved.unknowns, self.live.sum()
        rows = problem.directions(self.scale[:-1], _OWN + count + -count % LANES)
        rows.model[COUNT, _places(problem, "fluence_price")] = self.fluence.unit
        if count:
            knots = _places(problem, "ceiling_prices")[self.live]
            rows.model[_OWN + np.arange(count), knots] = self.unit
        control = budgeted_control(problem, self.budget, 1e-5 * self.focus, 2e-2 * self.focus**0.5)
        groups = zip(*(np.split(part, len(part) // LANES) for part in rows), strict=True)
        shots = on_cores(
            lambda group: shoot(problem, unknowns, control, Numbers(*group), EVEN_TAUS), [*groups]
        )
        paths = [shot.detail for shot in shots]
        for path in paths:
            self.budget.spend(float(path.attempts), True, int(path.status))
        columns = Slopes(
            np.hstack([shot.slopes + 0 * shot.miss[:, None] for shot in shots]),
            np.hstack([self.ceiling.slopes(path.samples) for path in paths])[self.live]
            if count
            else np.zeros((0, LANES)),
            np.hstack([path.tangents[:, FLUENCE] / (self.fluence.value or 1) for path in paths]),
            np.hstack([self._time_weight_slopes(path.tangents) for path in paths]),
        )
        return Slopes(*(part[..., : _OWN + count] for part in columns))

    def _time_weight_slopes(self, tangents: np.ndarray) -> np.ndarray:
        nudged = time_slope(self.solved.final + _NUDGE * tangents, self.solved.problem.goal)
        return (nudged / (self.solved.time_slope or 1) - 1) / _NUDGE

    def _ways(self, stride: float, rough: bool) -> tuple[Step, np.ndarray]:
        """The step with the ceiling's prices held, and what a unit of each of them adds."""
        slopes, fluence, solved = self.slopes, self.fluence, self.solved
        weights = solved.problem.weights(solved.unknowns)
        miss = slopes.miss.copy()
        if not solved.problem.model.fuel_weight:  # prices count against time's, not the costates
            miss[TIMING] = slopes.time_weight
        # A costate that has no effect, by symmetry, takes no part.
        amends = -np.linalg.pinv(weights[:, None] * miss[:, :COUNT], 1e-9) * weights
        ways = np.vstack([amends @ miss[:, COUNT:], np.eye(miss.shape[1] - COUNT)])
        along, ways = ways[:, 0] / np.linalg.norm(ways[:, 0]), ways[:, 1:]
        first = np.pad(amends @ solved.root.at.miss, (0, len(along) - COUNT))
        slope, fixed = float(slopes.fluence @ along), along_parameter(self.scale)
        if not fluence.binds or not self.ceiling.is_near():
            return Step(first, fixed, 0.0, slope), ways
        distance = (fluence.wanted_change(rough) - slopes.fluence @ first) / (slope or 1e-100)
        distance = float(np.clip(distance, -stride, stride))
        if distance * along[COUNT] < fluence.step_to_no_price:
            first += along * fluence.step_to_no_price / along[COUNT]
            return Step(first, fixed, 0.0, slope), ways
        first += distance * along
        ways = ways - np.outer(along, slopes.fluence @ ways) / slope  # the ceiling leaves it alone
        return Step(first, along[:_OWN], 0.0, slope), ways

    def _step(self, room: np.ndarray, stride: float, rough: bool) -> Step | None:
        """Levenberg's, toward prices that are paid only where their limits are just met."""
        if not all(np.isfinite(part).all() for part in self.slopes):
            return None
        step, ways = self._ways(stride, rough)
        first = step.change
        lowering, prices = -self.slopes.ceiling @ ways, self.ceiling.prices[self.live] / self.unit
        excess = self.ceiling.excess(room)[self.live] + self.slopes.ceiling @ first
        change = np.zeros(len(first))
        if len(prices):
            curvatures = np.sort(np.linalg.eigvals(lowering).real)
            ridge = max(1e-6 * curvatures[-1], -2 * curvatures[0], 1e-100)
            ridge = max(ridge, 1e-3 * np.linalg.norm(excess[(prices > 0) | (excess > 0)]) / stride)
            for _ in range(30):
                damped = lowering + ridge * np.eye(len(prices))
                change = ways @ (complementary(damped, excess, prices) - prices)
                if np.linalg.norm(change) <= stride:
                    break
                ridge *= 2
        length = max(np.linalg.norm(first), np.linalg.norm(change))
        return step._replace(change=first + change, length=float(length))

    def _taken(self, step: Step, accuracy: float) -> Solved | None:
        point = np.append(self.solved.unknowns, 0.0) + self.scale * step.change[:_OWN]
        problem = self.solved.problem.normed(point)
        if self.live.any():
            prices = self.ceiling.prices.copy()
            prices[self.live] += self.unit * step.change[_OWN:]
            problem = problem.with_model(ceiling_prices=prices * (prices > 1e-12 * self.unit))

        def family(s: float) -> Problem:
            price = self.fluence.price_at(s)
            price *= abs(price) > 1e-12 * self.fluence.unit
            return problem.with_model(fluence_price=price) if self.fluence.binds else problem

        equations = Shooting(family, self.budget, self.focus, EVEN_TAUS)
        normal = step.normal * equations.scale(point) / self.scale
        slopes = self.slopes.miss[:, :_OWN] / self.scale
        options = {"slopes": slopes, "most_jacobians": 3, "shortest": 0.1}
        root = newton(equations, point, accuracy, normal=normal / np.linalg.norm(normal), **options)
        return None if root is None else Solved(family(root.point[-1]), root)

    def _surprise(self, step: Step, reached: "Response", room: np.ndarray) -> float:
        """The share of the step's foreseen gain, in the dual cost, that its overshoot has lost."""
        change, fluence = step.change[_OWN:] * self.unit, self.fluence
        before, after = (at.ceiling.excess(room)[self.live] for at in (self, reached))
        foreseen = before + self.slopes.ceiling @ step.change
        gain, lost = abs(change @ (before + foreseen)), max(change @ (foreseen - after), 0)
        if fluence.price > 0 and reached.fluence.price == 0 < reached.fluence.excess:
            return np.inf
        if fluence.binds:
            moved = self.slopes.fluence @ step.change
            weight = fluence.weight / (abs(step.fluence_slope) + 1e-100)
            gain += weight * moved**2
            noise = self.solved.root.accuracy + reached.solved.root.accuracy
            error = abs(reached.fluence.excess - fluence.excess - moved)
            lost += weight * max(error - noise, 0) ** 2
        return float(lost / (gain + 1e-300))

    def _needed_accuracy(self, rough: bool) -> float:
        """A small part of what the limits are missed by."""
        ceiling, miss = self.ceiling, abs(self.fluence.wanted_change(rough))
        if len(ceiling.prices):
            miss = max(miss, abs(ceiling.highest) / (ceiling.limit * ceiling.reach), ceiling.loss)
        return float(np.clip(3e-3 * miss, 1e-4 if rough else 1e-6, 1e-3))

    def improved(self, room: np.ndarray, stride: float, rough: bool) -> tuple[Self | None, float]:
        """After the longest step that goes about as foreseen; and the stride to try next."""
        accuracy = self._needed_accuracy(rough)
        while stride > _SHORTEST_STRIDE * self.focus:
            if (step := self._step(room, stride, rough)) is None or not step.length:
                break
            if moved := self.budget.within(2 * self.budget.most_steps, self._taken, step, accuracy):
                reached = type(self)(moved, self.budget)
                if (surprise := self._surprise(step, reached, room)) < 0.9:
                    longer = 2 * step.length * (surprise < 0.4)
                    return reached, min(max(stride, longer), LONGEST_STRIDE)
            stride = 0.35 * min(stride, step.length)
        return None, stride
