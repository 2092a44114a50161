"""Choose the prices in the Hamiltonian at which the flight just keeps to its limits."""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np

from avgjax.flight.integrate import CEILING_COST, FLUENCE
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, Shooting
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import newton
from avgjax.solver.search import engine
from avgjax.solver.search.ceiling import Room, with_spline
from avgjax.solver.search.floor import Move, above_the_floor
from avgjax.solver.search.fluence import Fluence
from avgjax.solver.search.response import LONGEST_STRIDE, Response
from avgjax.solver.search.stages import MEDIUM, Solved, focus_of

log = logging.getLogger("avgjax")

SHARP_ENOUGH, _SHARPEST = 0.1, 1e-3
_MOST_STEPS = 60
_LEAST_SHARE = 0.1  # a search that ends at a lower price says nothing of what can be met


def is_priced(solved: Solved) -> bool:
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

    def _respaced(self, now: Response | None) -> Response | None:
        """With knots that span the flight, once it has passed the ceiling."""
        while now and (problem := self._splined(now.solved)) is not now.solved.problem:
            now = self._measured(now.solved, problem, now.solved.root.accuracy)
        log.debug("%s", now or "no better prices were found")
        return now

    def _smooth_descent(self, now: Response | None) -> Iterator[Response]:
        """Roots at ever better prices, for as long as the limits come nearer."""
        stride, room, doses = LONGEST_STRIDE, Room(), []
        while now := self._respaced(now):
            yield now
            ceiling, fluence, limit = now.ceiling, now.fluence, now.solved.problem.goal.fluence
            if ceiling.is_roughly_under():
                self.least_fluence = min(self.least_fluence, fluence.value)
            room.note(ceiling)
            doses += [fluence] * ceiling.is_near()
            is_over = ceiling.is_near() and fluence.is_well_over
            if (is_over and fluence.has_levelled(doses)) or room.has_stalled(ceiling):
                now = None
            else:
                now, stride = now.improved(room.heights, stride, rough=True)
            if is_over and now is None and fluence.share > _LEAST_SHARE:
                self.has_levelled = 1.005 * limit < self.least_fluence < np.inf

    def _exact_descent(self, now: Response | None, room: Room) -> Iterator[Response]:
        """The same, with the room under the ceiling fitted to the path's ripples."""
        stride = LONGEST_STRIDE
        while last := self._respaced(now):
            yield last
            room.note(last.ceiling)
            room.fit(last.ceiling)
            now, stride = last.improved(room.heights, stride, rough=False)
            if now is None and last.ceiling.is_near() and room.widen(last.ceiling):
                now, stride = last.improved(room.heights, LONGEST_STRIDE, rough=False)

    def _roughly_priced(self, start: Solved, first: Response | None) -> Solved | None:
        """A root that is near the limits will do, if none that holds them is found."""
        now = None
        for now in islice(self._smooth_descent(first), _MOST_STEPS):
            if now.ceiling.is_roughly_held() and now.fluence.is_held(rough=True):
                is_unmoved = now is first and now.solved.problem is start.problem
                return start if is_unmoved else now.solved
        if now is None or not now.ceiling.is_near() or now.fluence.is_well_over:
            return None
        return now.solved

    def _exactly_priced(self, start: Solved, first: Response | None) -> Solved | None:
        """The cheapest root that keeps the limits will do, if none just meets them."""
        room, kept = Room(), []
        for now in islice(self._exact_descent(first, room), _MOST_STEPS):
            is_held = room.suits(now.ceiling) and now.fluence.is_held(rough=False)
            if is_held and not self._passes_the_ceiling(now.solved):
                if now is first and now.solved.problem is start.problem:
                    return start
                exact = self._measured(now.solved, now.solved.problem, start.accuracy)
                if exact and not acceptance.broken_limits(self.asked, exact.solved.path):
                    return exact.solved
            elif not acceptance.broken_limits(self.asked, now.solved.path):
                kept.append(now.solved)
        cheapest = min(kept, key=lambda solved: solved.cost, default=None)
        exact = cheapest and self._measured(cheapest, cheapest.problem, start.accuracy)
        return exact and exact.solved

    def _at_their_prices(self, start: Solved, rough: bool) -> Solved | None:
        """The ceiling and the fluence together."""
        problem = self._splined(start)
        if problem.model.ceiling_prices is None and Fluence(start).is_held(rough):
            return start
        first = self._measured(start, problem, start.accuracy)
        return (self._roughly_priced if rough else self._exactly_priced)(start, first)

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
        return exact.cost * (1 + charged / exact.worth) if is_priced(exact) else exact.cost

    def _narrower(self, start: Solved) -> Solved | None:
        """A long step may leave the branch for one that no price brings back under the ceiling."""
        budget, smoothing = self.budget, start.problem.model.smoothing
        for factor in (4, 2, 1.4):
            found = budget.within(MEDIUM, engine.with_smoothing, start, smoothing / factor, budget)
            if found := found and self.keep_limits(found, rough=True):
                return found
        return None

    def ever_sharper(self, start: Solved) -> Iterator[Solved]:
        """Roots that roughly keep the limits, from each of which bang-bang thrust may be tried.

        The smooth problem bends more readily, and sharpening it changes what the prices must be.
        """
        found, tried = self.keep_limits(start, rough=True), np.inf
        while found:
            smoothing = found.problem.model.smoothing
            is_last = not is_priced(found) or smoothing < _SHARPEST
            if is_due := is_last or smoothing < min(SHARP_ENOUGH, tried / 3):
                tried = smoothing
                yield found
            narrower = None if is_last else self._narrower(found)
            if narrower is None and not is_due:
                yield found
            found = narrower
