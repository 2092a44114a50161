"""What to do next, from the spacecraft's state and its past alone."""

import logging
from collections.abc import Iterator

import numpy as np

from avgjax.cartesian.forces import world_of
from avgjax.cartesian.path import Point, engine_of, period_s
from avgjax.cartesian.plan import KNOTS, Plan, Tracks
from avgjax.constants import DAY_S
from avgjax.dynamics.model import LONGITUDE, MASS
from avgjax.guidance import estimation
from avgjax.guidance.planning import Planner
from avgjax.guidance.targeting import Orders, Predictor, trimmed
from avgjax.problem.outcome import Outcome

log = logging.getLogger("avgjax")

# The last part of the flight, which is trimmed and not planned: a share of its revolutions.
_FINAL_SHARE, _FINAL_TURNS = 0.04, (10, 80)
_EXTRA_TURNS = (1, 2, 4, 8, 16, 32, 64)


class Pilot:
    def __init__(self, solution: Outcome) -> None:
        transfer, world = solution.transfer, world_of(solution.transfer)
        self.nominal, self.replans = engine_of(transfer), 0
        self.predictor = Predictor(transfer, world, self.nominal)
        plan = Plan(solution.departure, solution.model(), Tracks(transfer, world.axes), tol=1e-10)
        self.orders, self.is_behind = Orders(plan, plan.end), False
        self.date = plan.end if plan.model.fuel_weight else None  # None is as soon as it can
        self.final_turns = float(np.clip(_FINAL_SHARE * solution.revolutions, *_FINAL_TURNS))
        self.pointing = np.zeros(3)  # what it adds to its orders, against the engine's error

    def period(self, now: Point) -> float:
        return period_s(now.state, self.predictor.world.mu)

    def learn(self, first: Point, last: Point) -> None:
        """From a stretch that was flown under the present orders."""
        engine = estimation.refit(
            self.predictor.world, self.orders.law_at, self.predictor.engine, first, last
        )
        self.is_behind |= abs(engine.thrust / self.predictor.engine.thrust - 1) > 2e-3
        self.pointing -= engine.pointing
        self.predictor = self.predictor._replace(
            engine=engine._replace(pointing=self.nominal.pointing)
        )

    def _final_start(self, plan: Plan) -> float:
        """When the plan has so many revolutions' burns left; a coast at its end does not count."""
        times = np.linspace(plan.start, plan.end, KNOTS)
        states = plan.state_at(times)
        burnt = np.nan_to_num(-np.diff(states[:, MASS]))
        turns = (
            np.diff(states[:, LONGITUDE])
            / (2 * np.pi)
            * np.minimum(5 * burnt / (burnt.max() + 1e-300), 1)
        )
        return float(
            np.interp(-self.final_turns, -np.append(np.nancumsum(turns[::-1])[::-1], 0), times)
        )

    def _candidates(self, now: Point) -> Iterator[tuple[Orders | None, bool]]:
        """Orders from the best to the last resort, and whether each may move its date."""
        in_time = self.orders.end > now.seconds + 1
        if (
            in_time
            and not self.is_behind
            and now.seconds >= self._final_start(self.orders.plan) - 1
        ):
            yield self.orders, self.date is None
        planner = Planner(self.predictor, now, self.orders.plan, self.nominal.thrust)
        if self.date is not None and self.date > now.seconds + self.period(now) / 2:
            yield (on_time := planner.orders(self.date)), False
            yield on_time, True
        fastest = planner.orders(None, aims_off=False)
        soonest = max(now.seconds if fastest is None else fastest.end, self.date or 0)
        if fastest is not None and fastest.end == soonest:
            yield planner.orders(None), True
        for turns in _EXTRA_TURNS:
            yield (later := planner.orders(soonest + turns * self.period(now))), False
            yield later, True

    def decide(self, now: Point) -> float | None:
        """Make new orders. Returns the time of the next decision, or None if there is no way."""
        self.replans += 1
        for orders, may_move in self._candidates(now):
            if orders is None:
                continue
            final_start = now.seconds if orders.is_final else self._final_start(orders.plan)
            if final_start < now.seconds + self.period(now):
                orders = trimmed(self.predictor, orders, now, may_move)
                log.debug(
                    "trimmed at day %.3f: %s",
                    now.seconds / DAY_S,
                    orders and np.round(orders.trim, 3),
                )
            if orders is not None:
                break
        else:
            return None
        self.orders, self.is_behind = orders, False
        if self.date is not None or orders.plan.model.fuel_weight:
            self.date = orders.end if orders.plan.model.fuel_weight else None
        left, period = orders.end - now.seconds, self.period(now)
        if self.replans == 1:  # soon, to learn the engine
            return now.seconds + min(2 * period, left / 2)
        if orders.is_final:
            return orders.end if left < 3 * period else now.seconds + 0.6 * left
        return min(final_start, now.seconds + left / 2)
