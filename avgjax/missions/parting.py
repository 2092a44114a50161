"""How the planes of one launch part: the pattern's node, and the days that each plane takes.

The launch's orbit turns against the pattern. So a plane's `lag`, the angle by which its node lies
that way from the launch's, costs little if there is time to wait for it. The first plane and the
last are the dearest, and the best pattern makes them cost the same. No slot counts here.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from avgjax import solver
from avgjax.astro.elements import nearest
from avgjax.flight.integrate import state_of
from avgjax.missions.state import LegFailed
from avgjax.missions.walker import Pattern, node_deg_day
from avgjax.problem import canonical
from avgjax.problem.departure import Departure
from avgjax.problem.transfer import Transfer, transfer_after
from avgjax.solver import Answer, Effort, Seed

_UNHURRIED = 1.2  # times the least days, in which a change of orbit costs about its least
_BY_A_CLIMB = 2.2  # times those days
_NO_GAIN, _MOST_STEPS = 1e-3, 8
_ROOM_FOR_SLOTS, _SOON_ENOUGH = 1.015, 0.003  # of the days
_LONGEST = 2.0  # times the days in which the planes part by waiting alone
_STILL_DEG_DAY = 1e-3
# A shot through a long wait is dear and mostly fails, and the slots start from a schedule anyway.
SCHEDULED = solver.OF_A_SOLVE._replace(most_flights=0)


def answers_to(
    transfers: list[Transfer], *tries: tuple[Sequence[Seed | None], Effort]
) -> list[Answer]:
    """As one batch. One that fails tries its next seed, and at last a whole solve's search."""
    problems = [solver.posed(transfer) for transfer in transfers]
    found = [Answer.none(problem) for problem in problems]
    for seeds, effort in tries:
        left = [n for n, answer in enumerate(found) if not answer.ok]
        answers = solver.optimise([problems[n] for n in left], [seeds[n] for n in left], effort)
        for n, answer in zip(left, answers, strict=True):
            found[n] = answer
    for n in (n for n, answer in enumerate(found) if not answer.ok):
        if (verdict := solver.verdict_on(transfers[n])).cause != "converged":
            outcome = solver.outcome_of(transfers[n], verdict)
            raise LegFailed(outcome.status, outcome.message)
        found[n] = verdict.answer
    return found


class Plane(NamedTuple):
    lag_deg: float
    days: float
    answer: Answer


class Parting:
    def __init__(self, case: Departure, pattern: Pattern) -> None:
        self.case, self.pattern, first = case, pattern, case.initial
        rate = node_deg_day(case, first.a_km, first.e, first.i_deg) - pattern.aim.raan_deg_day
        self.way, self.rate = np.sign(rate) or 1.0, max(abs(rate), _STILL_DEG_DAY)
        self.span = pattern.plane_spacing_deg * (pattern.leg.planes - 1)
        (fastest,) = answers_to([self._transfer(None, None)])
        least_days = canonical.days(case, float(fastest.duration))
        node = canonical.keplerian(self._transfer(None, None), fastest.final)["raan_deg"]
        turned = node - first.raan_deg - pattern.aim.raan_deg_day * least_days
        about = self.rate * least_days / 2
        self.raising_days = _UNHURRIED * least_days + 1
        self.least_lag = float(nearest(self.way * turned - about) + about) * _UNHURRIED
        self._known: list[Plane] = []

    def node_of(self, lag_deg: float) -> float:
        return self.case.initial.raan_deg + self.way * lag_deg

    def _transfer(self, lag_deg: float | None, days: float | None) -> Transfer:
        target = self.pattern.orbit_at(
            None if lag_deg is None else self.node_of(lag_deg), days or 0
        )
        timing = {"objective": "time"} if days is None else {"days": days}
        return transfer_after(self.case, target=target, **timing)

    def days_by_waiting(self, lag_deg: float) -> float:
        """The days that this lag takes at no extra cost; infinite if waiting cannot give it."""
        waiting = (lag_deg - self.least_lag) / self.rate
        return self.raising_days + waiting if waiting > -1e-9 else np.inf

    def _seed(self, lag_deg: float, days: float | None) -> Seed | None:
        """From a plane that is near it."""

        def is_near(plane: Plane) -> bool:
            is_alike = bool(plane.answer.problem.goal.free_time) == (days is None)
            is_as_long = days is None or abs(plane.days / days - 1) < 0.1
            return is_alike and is_as_long and abs(plane.lag_deg - lag_deg) < 15

        if (near := next(filter(is_near, reversed(self._known)), None)) is None:
            return None
        return solver.guess_from(near.answer, canonical.duration(self.case, days or near.days))

    def planes(self, asked: Sequence[tuple[float, float | None]]) -> list[Plane]:
        """For each lag and its days. With None for the days, it is as fast as it can be."""
        known: dict[tuple, Plane] = {(plane.lag_deg, plane.days): plane for plane in self._known}
        new = [each for each in dict.fromkeys(asked) if each not in known]
        seeds = [self._seed(*each) for each in new]
        found = answers_to([self._transfer(*each) for each in new], (seeds, SCHEDULED))
        for (lag, days), answer in zip(new, found, strict=True):
            flown = days or canonical.days(self.case, float(answer.duration))
            known[lag, days] = Plane(lag, flown, answer)
            self._known.append(known[lag, days])
        return [known[each] for each in asked]

    def sooner(self, plane: Plane) -> Plane | None:
        """The plane in fewer days, if its lag is a little under a direct climb's. It may fail."""
        days = _BY_A_CLIMB * self.raising_days
        if not self.least_lag / 2 < plane.lag_deg < self.least_lag or days > 0.8 * plane.days:
            return None
        problem = solver.posed(self._transfer(plane.lag_deg, days))
        (answer,) = solver.optimise([problem], None, SCHEDULED)
        return Plane(plane.lag_deg, days, answer)

    def _slope(self, answer: Answer) -> float:
        """The derivative of a plane's cost by its lag, from its last costates."""
        x, by_time = state_of(answer.final), answer.problem.goal.free_time
        by_node = x.g * x.lam_f - x.f * x.lam_g + x.k * x.lam_h - x.h * x.lam_k
        slope = np.radians(by_node) * self.way * answer.problem.asked.pole
        return float(slope / -answer.cost_rate if by_time else slope)

    def _ends(self, first_lag: float, days: float | None) -> list[Plane]:
        soonest = days and min(days, self.days_by_waiting(first_lag))
        return self.planes([(first_lag, soonest), (first_lag + self.span, days)])

    def lags(self, first_lag: float, days: float | None) -> np.ndarray:
        """Each plane's lag, in the pattern's order."""
        steps = self.pattern.plane_spacing_deg * np.arange(self.pattern.leg.planes)
        if (node := self.pattern.aim.raan_deg) is None:
            return first_lag + steps[:: int(self.way)]
        spare = max(
            (days or self.days_by_waiting(self.least_lag + self.span)) - self.raising_days, 0
        )
        middle = self.least_lag + min(self.rate * spare / 2, 170)
        return middle + nearest(self.way * (node + steps - self.case.initial.raan_deg) - middle)

    def balanced(self, days: float | None) -> list[Plane]:
        """The first plane and the last, in the pattern for which the dearer costs the least."""
        if self.pattern.aim.raan_deg is not None:
            lags = self.lags(0.0, days)
            return self.planes([(float(lags.min()), days), (float(lags.max()), days)])
        late = self.days_by_waiting(self.least_lag + self.span) - (days or self.raising_days)
        lag, low, high = (
            self.least_lag - min(max(late, 0) * self.rate / 3, self.span / 2),
            -np.inf,
            np.inf,
        )
        tried = []
        for _ in range(_MOST_STEPS):
            try:
                tried.append(ends := self._ends(lag, days))
            except LegFailed:  # with few days to spare, only patterns near the fastest can be met
                if days is None or lag == (safe := (tried or [self.fastest])[-1][0].lag_deg):
                    raise
                low, high = (lag, high) if lag < safe else (low, lag)
                lag = (lag + safe) / 2 if tried else safe
                continue
            if not self.span:
                break
            (first, last), excess = ends, float(ends[1].answer.cost - ends[0].answer.cost)
            falling, rising = max(-self._slope(first.answer), 0), max(self._slope(last.answer), 0)
            step = -excess / (max(falling, self._least_slope(first)) + rising)
            if (
                min(abs(excess), abs(step) * (rising if excess > 0 else np.inf))
                < _NO_GAIN * last.answer.cost
            ):
                break
            low, high = (low, lag) if excess > 0 else (lag, high)
            lag = lag + step if low < lag + step < high else (low + high) / 2
        return min(tried, key=lambda ends: max(plane.answer.cost for plane in ends))

    @cached_property
    def fastest(self) -> list[Plane]:
        return self.balanced(None)

    def _least_slope(self, plane: Plane) -> float:
        """A quarter of what a lead would cost by a drift orbit, or by less waiting."""
        if plane.answer.problem.goal.free_time:
            return canonical.duration(self.case, 0.25 / self.rate)
        turning = max(abs(self.pattern.aim.raan_deg_day), self.rate) * plane.days
        speed = (self.case.body.mu_km3_s2 / self.pattern.aim.a_km) ** 0.5
        craft = self.case.spacecraft
        return craft.mass_kg / craft.exhaust_speed_km_s * speed / (14 * turning)

    def soonest(self, tank_kg: float) -> float:
        """The fewest days in which no plane needs more than this; or else many."""
        from scipy.optimize import brentq

        fastest = self.fastest
        fewest = _ROOM_FOR_SLOTS * max(plane.days for plane in fastest) + 0.5
        if max(plane.answer.propellant for plane in fastest) <= tank_kg:
            return fewest

        @cache
        def excess(days: float) -> float:
            return float(np.log(max(x.answer.propellant for x in self.balanced(days)) / tank_kg))

        most = max(self.days_by_waiting(self.least_lag + self.span), 1.2 * fewest)
        if excess(most) > 0 and excess(most := _LONGEST * most) > 0:
            return most
        if excess(fewest) <= 0:
            return fewest
        found = brentq(excess, fewest, most, xtol=_SOON_ENOUGH * fewest, full_output=True)[0]
        return found * (1 + _SOON_ENOUGH * (excess(found) > 0))
