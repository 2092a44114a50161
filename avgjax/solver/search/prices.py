"""Choose the prices in the Hamiltonian at which the flight just keeps to its limits."""

import logging
from collections.abc import Iterator

import numpy as np

from avgjax.flight.integrate import CEILING_COST, FLUENCE
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, Shooting
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT, newton
from avgjax.solver.search import engine
from avgjax.solver.search.ceiling import with_spline
from avgjax.solver.search.floor import Move, above_the_floor
from avgjax.solver.search.fluence import Fluence
from avgjax.solver.search.response import Response
from avgjax.solver.search.stages import MEDIUM, MOST_LOSS, SHORT, Solved, focus_of

log = logging.getLogger("avgjax")

_SHARP_ENOUGH = 0.1
_SHORTEST_STRIDE, _LONGEST_STRIDE = 1e-2, 1.0
_MOST_STEPS, _PATIENCE = 60, 4


def _is_priced(solved: Solved) -> bool:
    model = solved.problem.model
    return bool(model.fluence_price or np.any(model.ceiling_prices))


class Pricing:
    def __init__(self, asked: acceptance.Request, budget: Budget, move: Move) -> None:
        self.asked, self.budget, self.move = asked, budget, move
        self.least_fluence = np.inf
        self.has_levelled = False  # so that no price can meet the fluence's limit

    def _passes_the_ceiling(self, solved: Solved) -> bool:
        return "max_apogee_alt_km" in acceptance.broken_limits(self.asked, solved.path)

    def _measured(self, solved: Solved, problem: Problem, accuracy: float) -> Response | None:
        """The root of all but the same problem, with its flight sampled."""
        equations = Shooting(lambda _: problem, self.budget, focus_of(problem), EVEN_TAUS)
        point = np.append(solved.unknowns, 0.0)
        root = newton(equations, point, accuracy, slopes=solved.root.slopes, near=True)
        return None if root is None else Response(Solved(problem, root), self.budget)

    def _splined(self, solved: Solved) -> Problem:
        if solved.problem.model.ceiling_prices is None and not self._passes_the_ceiling(solved):
            return solved.problem
        return with_spline(solved, 1 + self.asked.max_apogee_alt_km / self.asked.radius_km)

    def _is_held(self, now: Response, room: np.ndarray, rough: bool) -> bool:
        ceiling = now.ceiling
        if rough:
            return ceiling.is_roughly_held() and now.fluence.is_held(rough)
        is_cheap = ceiling.loss < MOST_LOSS or ceiling.is_settled(room)
        return is_cheap and not self._passes_the_ceiling(now.solved) and now.fluence.is_held(rough)

    def _needed_accuracy(self, now: Response, rough: bool) -> float:
        """A small part of what the limits are missed by."""
        ceiling, fluence, misses = now.ceiling, now.fluence, [0.0]
        if len(ceiling.prices):
            misses += [abs(ceiling.highest) / (ceiling.limit * ceiling.reach), ceiling.loss]
        misses.append(abs(fluence.wanted_change(rough)))
        return float(np.clip(3e-3 * max(misses), 1e-4 if rough else 1e-6, 1e-3))

    def _at_their_prices(self, start: Solved, rough: bool) -> Solved | None:
        """The ceiling and the fluence together, by steps in a trust region."""
        is_under = start.problem.model.ceiling_prices is None and not self._passes_the_ceiling(
            start
        )
        if is_under and Fluence(start).is_held(rough):
            return start
        exact = min(max(start.root.accuracy, EXACT), 1e-3)
        now = self._measured(start, self._splined(start), exact)
        room, stride, kept = np.zeros(len(EVEN_TAUS)), _LONGEST_STRIDE, None
        doses, last, is_slow = [], np.inf, False
        for count in range(_MOST_STEPS):
            if now is None or stride < _SHORTEST_STRIDE * now.focus:
                break
            solved, ceiling, fluence = now.solved, now.ceiling, now.fluence
            log.debug(
                "the ceiling is passed by %.1e at a cost of %.1e, the fluence by %.1e at %.1e; %.1e",
                *(ceiling.highest, ceiling.loss, fluence.excess, fluence.share, stride),
            )
            if (problem := self._splined(solved)) is not solved.problem:
                now = self._measured(solved, problem, solved.root.accuracy)
                continue
            if ceiling.is_within(5e-3):
                self.least_fluence = min(self.least_fluence, fluence.value)
            if ceiling.is_within(2e-2) and fluence.has_levelled(doses := [*doses, fluence]):
                break
            if self._is_held(now, room, rough):
                if rough or solved.root.accuracy <= exact:
                    return solved if count else start
                now = self._measured(solved, problem, exact)
                continue
            kept = kept if acceptance.broken_limits(self.asked, solved.path) else solved
            if count % _PATIENCE == 0:
                is_slow, last = not rough and ceiling.highest > last / 2, ceiling.highest
            if self._passes_the_ceiling(solved) and (is_slow or ceiling.is_settled(room)):
                room, is_slow = ceiling.widened(room), False
            if (step := now.step(room, stride, rough)) is None or not step.length:
                break
            accuracy = max(self._needed_accuracy(now, rough), exact * (not rough))
            moved = self.budget.within(SHORT, now.taken, step, accuracy)
            reached = None if moved is None else Response(moved, self.budget)
            surprise = np.inf if reached is None else now.surprise(step, reached, room)
            if surprise < 0.9:
                now = reached
                stride = min(max(stride, 2 * step.length * (surprise < 0.4)), _LONGEST_STRIDE)
            else:
                stride = 0.35 * min(stride, step.length)
        if doses and doses[-1].has_levelled(doses, is_stuck=True):
            self.has_levelled = True
            return None
        if rough and now and now.fluence.excess < 0.01:
            return now.solved
        polished = None if kept is None else self._measured(kept, kept.problem, exact)
        return None if polished is None else polished.solved

    def keep_limits(self, start: Solved, rough: bool = False) -> Solved | None:
        """The priced limits and the floor in turn, until holding one disturbs no other."""
        kept = None
        stages = (
            lambda found: self._at_their_prices(found, rough),
            lambda found: above_the_floor(found, self.asked, self.move, rough),
        )
        for _ in range(12):
            changed = 0
            for stage in stages:
                if (found := stage(start)) is None:
                    return kept
                start, changed = found, changed + (found is not start)
                kept = kept if acceptance.broken_limits(self.asked, start.path) else start
            if not changed or (changed == 1 and kept is start) or rough:
                return start
        return kept

    def least_cost(self, exact: Solved) -> float:
        """By duality, a bang-bang root at any prices bounds the cost of keeping the limits."""
        over = exact.final[FLUENCE] - exact.problem.goal.fluence
        charged = exact.final[CEILING_COST] + exact.problem.model.fluence_price * over
        return exact.cost * (1 + charged / exact.worth) if _is_priced(exact) else exact.cost

    def ever_sharper(self, start: Solved) -> Iterator[Solved]:
        """Roots that roughly keep the limits, from each of which bang-bang thrust may be tried.

        The smooth problem bends more readily, and sharpening it changes what the prices must be.
        """
        found, budget = self.keep_limits(start, rough=True), self.budget
        while found and _is_priced(found) and (smoothing := found.problem.model.smoothing) > 3e-4:
            if smoothing < _SHARP_ENOUGH:
                yield found
            narrower = budget.within(MEDIUM, engine.with_smoothing, found, smoothing / 4, budget)
            found = narrower and self.keep_limits(narrower, rough=True)
        if found:
            yield found
