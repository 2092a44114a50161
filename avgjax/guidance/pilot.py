"""What to do next from one state: plan a new course, and trim it over the last revolutions."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from avgjax.cartesian.course import KNOTS, Course
from avgjax.cartesian.path import Point
from avgjax.constants import DAY_S
from avgjax.dynamics.model import LONGITUDE, MASS
from avgjax.guidance.planning import Planner
from avgjax.guidance.prediction import Orders, Predictor
from avgjax.guidance.targeting import trimmed

log = logging.getLogger("avgjax")

# The last part of the flight, which is trimmed and not planned: a share of its revolutions.
_FINAL_SHARE, _FINAL_TURNS = 0.04, (10, 80)
# A revolution of a drift to a slot counts as this much of one. No trim can hold a longer drift.
_DRIFTING_SHARE = 0.125
# The last two wait for a node that has been missed to come round again.
_EXTRA_TURNS = (1, 2, 4, 8, 16, 32, 64, 256, 1024)
_TRIMMABLE = 5  # a miss, in tolerances, that the last revolutions can remove


class Pilot:
    def __init__(
        self, predictor: Predictor, now: Point, last: Orders, revolutions: float, margins: Any
    ) -> None:
        """`revolutions` are the whole transfer's."""
        self.predictor, self.now, self.last = predictor, now, last
        self.margins = margins
        self.period = predictor.period(now)
        self.final_turns = float(np.clip(_FINAL_SHARE * revolutions, *_FINAL_TURNS))
        self.obstacle = "guidance_failed"  # the status, if there is no way

    def _final_start(self, course: Course) -> float:
        """When it has so many revolutions' burns left; a coast at its end does not count."""
        times = np.linspace(course.start, course.end, KNOTS)
        states = course.state_at(times)
        burnt = np.nan_to_num(-np.diff(states[:, MASS]))
        burning = np.minimum(5 * burnt / (burnt.max() + 1e-300), 1)
        if self.predictor.slot is not None:
            is_before_a_burn = np.cumsum(burning[::-1])[::-1] > 0
            burning = np.maximum(burning, _DRIFTING_SHARE * is_before_a_burn)
        turns = np.diff(states[:, LONGITUDE]) / (2 * np.pi) * burning
        left = np.append(np.nancumsum(turns[::-1])[::-1], 0)
        return float(np.interp(-self.final_turns, -left, times))

    def _nearly_arrives(self, orders: Orders) -> bool:
        """With no time to spare, the average's own small error can hide a course that serves."""
        arrival = self.predictor.arrival(orders, self.now)
        return arrival is not None and bool(np.linalg.norm(arrival.errors()) < _TRIMMABLE)

    def _candidates(
        self, date: float | None, is_behind: bool
    ) -> Iterator[tuple[Orders | None, bool]]:
        """Orders from the best to the last resort, and whether each may move its date."""
        now, last = self.now.seconds, self.last
        is_late_on = last.is_final or now >= self._final_start(last.course) - 1
        is_unplanned = self.predictor.slot is not None and not last.is_final and not now
        if is_late_on and last.end > now + 1 and not is_behind and not is_unplanned:
            yield last, date is None
        planner = Planner(self.predictor, self.now, last.course, date, self.margins)
        coming_date = date if date is not None and date > now + self.period / 2 else None
        if planner.is_stuck(coming_date):
            if not is_late_on and not is_behind:
                yield last, False  # the spacecraft is still on it
            planner.give_way(coming_date)
        if coming_date is not None:
            yield (on_time := planner.orders(date)), False
            yield on_time, True
        if planner.cause(None) == "drag_wins":
            self.obstacle = "drag_wins"
            return
        fastest = planner.orders(None, is_biased=False)
        is_later = fastest is None or fastest.end > (date or last.end + self.period)
        if is_later and not is_late_on and self._nearly_arrives(last):
            yield last, False
        soonest = max(now, last.end if fastest is None else planner.soonest_end(), date or 0)
        for end in soonest + self.period * np.array(_EXTRA_TURNS):
            if fastest is not None and (date or 0) <= fastest.end < end:
                fastest = None
                yield planner.orders(None), True
            yield (later := planner.orders(float(end))), False
            yield later, True

    def decide(self, date: float | None, is_behind: bool) -> tuple[Orders, float] | None:
        """The new orders, and the latest time for the next decision. None if there is no way."""
        now = self.now.seconds
        for orders, may_move in self._candidates(date, is_behind):
            if orders is None:
                continue
            if (
                not orders.is_final
                and (start := self._final_start(orders.course)) > now + self.period
            ):
                return orders, start
            orders = trimmed(self.predictor, orders, self.now, may_move)
            log.debug("trimmed at day %.3f: %s", now / DAY_S, orders and np.round(orders.trim, 3))
            if orders is not None:
                left = orders.end - now
                return orders, orders.end if left < 3 * self.period else now + 0.6 * left
        return None
