"""Run the strategies, finish their rough roots, and keep the best that are accepted."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from avgjax.dynamics.model import SIZE
from avgjax.flight.integrate import DRIFTS, UNUSED_SAMPLES, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search import angles, engine, segments
from avgjax.solver.search.approach import Approach
from avgjax.solver.search.floor import wall_loss
from avgjax.solver.search.prices import SHARP_ENOUGH, Pricing, is_priced
from avgjax.solver.search.stages import LONG, MEDIUM, MOST_LOSS, SHORT, Solved, continue_to, polish
from avgjax.solver.search.strategies import STRATEGIES

log = logging.getLogger("avgjax")

_CONFIRMING_TOL, _MILD_GAIN = 1e-12, 100
_MOST_UNHELD, _PART_THROTTLE = 4, 0.02
_LARGEST_GAP = 0.01  # a flight that may cost this much more than the best is no answer
_FURTHER = 1.5e4  # steps after which no new strategy is begun, once there is a root


class Optimum(NamedTuple):
    solved: Solved  # with the flight that confirmed it
    strategy: str

    @property
    def cost(self) -> float:
        return self.solved.cost


def confirm(solved: Solved, asked: acceptance.Request) -> Solved | None:
    """Hold the flight against the request. The tank is left to the caller.

    Where a flight magnifies its errors, Newton may have fitted them, so it is flown afresh.
    """
    problem, root, path = solved.problem, solved.root, solved.path
    gain = np.linalg.norm(
        problem.weights(solved.unknowns)[:, None]
        * root.slopes[:, :-1]
        * problem.scale(solved.unknowns)
    )
    if not (root.accuracy <= EXACT and gain < _MILD_GAIN and not len(path.tangents)):
        y0 = problem.departure(solved.unknowns)
        path = fly(y0, problem.model, Control(_CONFIRMING_TOL), UNUSED_SAMPLES)
    if acceptance.passes(asked._replace(dry_mass_kg=0.0), path):
        return solved._replace(root=root._replace(at=root.at._replace(detail=path)))
    errors = acceptance.target_errors(asked, path.final) | acceptance.limit_errors(asked, path)
    log.debug("a root fails the acceptance check in %s", acceptance.failed_keys(errors))
    return None


def turns_far(start: np.ndarray, final: np.ndarray) -> Any:
    """Whether J2 turns the orbit far enough for eclipses or the perigee to come round again."""
    x = state_of(np.maximum(abs(start), abs(final[..., :SIZE])))
    size = np.hypot(x.f, x.g) + np.hypot(x.h, x.k)
    return (np.max(abs(final[..., DRIFTS]), axis=-1) > np.pi) & (size > angles.SMALL)


class Search:
    def __init__(self, problem: Problem, asked: acceptance.Request, budget: Budget) -> None:
        self.problem, self.asked, self.budget = problem, asked, budget
        self.approach = Approach(problem, budget)
        self.pricing = Pricing(asked, budget, self._repriced)
        self.waiting = list(STRATEGIES)
        self.seen: list[Solved] = []  # rough roots, which are finished only once
        self.is_stiff, self.unheld = False, 0  # how many roots could not be kept to the limits
        self.broken: list[str] = []  # limits that an extremal was found to pass

    @property
    def is_hopeless(self) -> bool:
        """Other strategies mostly lead to the same limits by the same way."""
        return self.pricing.has_levelled or self.unheld >= _MOST_UNHELD

    def _repriced(self, start: Solved, end: Problem) -> Solved | None:
        """Along a stiff wall, as along any boundary, a single shot diverges exponentially."""
        budget, accuracy = self.budget, start.accuracy
        options = {"first_step": 2.0, "most_steps": 5, "accuracy": accuracy}
        if not self.is_stiff and (
            found := budget.within(SHORT, continue_to, start, end, budget, **options)
        ):
            return found
        found = budget.within(MEDIUM, segments.descend, start, end, budget, accuracy)
        self.is_stiff = found is not None
        return found or budget.within(MEDIUM, continue_to, start, end, budget, accuracy=accuracy)

    def _exact(self, start: Solved) -> Solved | None:
        budget, sharp = self.budget, start.problem.with_model(smoothing=0.0)
        if found := budget.within(2 * MEDIUM, engine.to_bang_bang, start, budget):
            return found
        found = budget.within(LONG, segments.descend, start, sharp, budget)
        return budget.within(2 * MEDIUM, engine.to_bang_bang, found, budget)

    def _part_throttle(self, smooth: Solved) -> tuple[Solved | None, Solved | None]:
        """Along a limit the optimum may be a singular arc. Also a bang-bang root at its prices."""
        exact = self.budget.within(MEDIUM, polish, smooth, self.budget)
        found = exact and self.pricing.keep_limits(exact)
        return found, found and self._exact(found)

    def _kept(self, start: Solved) -> Iterator[tuple[Solved | None, Solved | None]]:
        """Tries at an exact root that keeps the limits, each with a root that bounds its cost."""
        untried = []
        for smooth in self.pricing.ever_sharper(start):
            smoothing = smooth.problem.model.smoothing
            if sharp := self._exact(smooth):
                self.broken = acceptance.broken_limits(self.asked, sharp.path) or self.broken
                found = self.pricing.keep_limits(sharp)
                yield found, found or sharp
                if not found and 0 < smoothing < _PART_THROTTLE:
                    yield self._part_throttle(smooth)
                    continue
            if is_priced(smooth) and 0 < smoothing < SHARP_ENOUGH:
                untried.append(smooth)
        yield from map(self._part_throttle, reversed(untried))

    def finish(self, start: Solved) -> Solved | None:
        """From a smooth or rough root to an exact and accepted one."""
        self.broken = (passed := acceptance.broken_limits(self.asked, start.path)) or self.broken
        self.unheld += bool(passed)
        accepted, least = [], 0.0
        for found, bounding in self._kept(start):
            least = max(least, self.pricing.least_cost(bounding) if bounding else 0.0)
            accepted += filter(None, [found and confirm(found, self.asked)])
            if accepted and (len(accepted) > 1 or accepted[0].cost < least * (1 + MOST_LOSS)):
                break
        best = min(accepted, key=lambda solved: solved.cost, default=None)
        if best is None or not best.cost <= least * (1 + _LARGEST_GAP):
            return None
        self.unheld -= bool(passed)
        return best._replace(gap=best.cost / (least or 1) - 1 + wall_loss(best, self.asked))

    def _rough_roots(self, most: int | None) -> Iterator[Optimum | None]:
        for strategy in self.waiting[:most]:
            if not strategy.applies(self.approach):
                continue
            self.waiting.remove(strategy)
            log.info("trying the strategy '%s'", strategy.name)
            for root in strategy.roots(self.approach):
                root = self.approach.released(root, self.problem)
                if root and root.problem.model.smoothing > engine.FIRST_SMOOTHING:  # to compare
                    narrowed = (engine.with_smoothing, root, engine.FIRST_SMOOTHING, self.budget)
                    root = self.budget.within(MEDIUM, *narrowed)
                new = root is not None and not any(map(root.is_like, self.seen))
                log.debug(
                    "%s: %s after %d steps", strategy.name, root and root.cost, self.budget.spent
                )
                self.seen += [root] if root and new else []
                yield Optimum(root, strategy.name) if root and new else None

    def _gather(self, roots: Iterator[Optimum | None], rivals: list[Optimum]) -> None:
        log.info("looking for other local optima")
        until = self.budget.spent + _FURTHER
        self.approach.has_root = True
        try:
            for root in roots:
                rivals += [root] if root else []
                if self.budget.spent > until:
                    return
        finally:
            self.approach.has_root = False

    def _finish_the_best(self, rivals: list[Optimum], found: list[Optimum]) -> None:
        """Costs compare only at one smoothing. A runner-up is finished only if that is quick."""
        finished: list[float] = []
        for rough, name in sorted(rivals, key=lambda rival: rival.cost):
            if found and rough.cost > 1.1 * found[0].cost:  # sharpening never gains so much
                return
            smoothing = rough.problem.model.smoothing
            steps = np.inf if smoothing not in finished else _FURTHER * (len(found) < 2)
            if exact := self.budget.within(steps, self.finish, rough) if steps else None:
                finished.append(smoothing)
                if all(abs(exact.cost / other.cost - 1) > 1e-7 for other in found):
                    found.append(Optimum(exact, name))

    def optima(self, most: int | None = None) -> list[Optimum]:
        """The distinct extremals that the next `most` strategies reach, the best first."""
        found: list[Optimum] = []
        roots = self._rough_roots(most)
        with suppress(Exhausted):
            while not found and not self.is_hopeless:
                if (first := next(filter(None, roots), None)) is None:
                    if most is not None or not any(s.applies(self.approach) for s in self.waiting):
                        break
                    roots = self._rough_roots(most)  # a budget cut the last strategy short
                    continue
                rivals, spiral = [first], turns_far(self.problem.start, first.solved.final)
                if self.approach.has_ways_round or (spiral and self.approach.changes_plane):
                    self.budget.within(8 * _FURTHER, self._gather, roots, rivals)
                self._finish_the_best(rivals, found)
        return sorted(found, key=lambda optimum: optimum.cost)
