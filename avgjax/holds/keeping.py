"""The least propellant that keeps a mean orbit in its box, by Dantzig and Wolfe's method.

Any costates steer a revolution, and the Hamiltonian says what that revolution does and costs. A
stretch of days may be shared among several such ways to burn, and coasts. So in each round:

1. The intervals are flown with their mean pushes, and the flight is linearised.
2. A conic programme finds the cheapest mix of the known ways that keeps the box. It may also borrow
   Δv that no engine gives, at a high price.
3. Its prices are costates, which give each interval new ways to burn.

It ends when the cost stands still, nothing is borrowed, and the flight is unbroken and in the box.
"""

import logging
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from avgjax.constants import DAY_S
from avgjax.holds.box import Box
from avgjax.holds.coordinates import COUNT, OF_THE_ORBIT, SIZE, H, K
from avgjax.holds.linearising import Linearised
from avgjax.holds.physics import Physics
from avgjax.holds.programme import Burns, cheapest
from avgjax.holds.rates import Burning, Intervals, Steering
from avgjax.problem import canonical
from avgjax.problem.departure import Departure

log = logging.getLogger("avgjax")

# An interval is about the Moon's half month, and shorter where the weather counts.
_LONGEST_DAYS, _LONGEST_IN_AIR_DAYS, _FIRST_DAYS = 14.0, 7.0, 0.5
_MOST_WIGGLE, _SHORTEST_DAYS = 0.3, 0.2  # an interval that strays by more of the box is halved
_SHORT_BURN, _MILD_BURN, _ALWAYS_ON = 1.002, 1.05, 50.0  # levels of the primer
_KEPT_WAYS = 5
# A north-south burn that is tilted a little also does the east-west work, almost free. The first
# rounds' prices tilt it too far, so these shares of their tilt are tried too.
_LEANINGS = np.array([1.0, 0.35, 0.1])
_PRICE_OF_A_LOAN, _NO_SMALLER = 300.0, 0.98
_MOST_ROUNDS = 30
_STANDS_STILL, _NO_COST_M_S = 1e-3, 1e-4
_MOST_GAP = 5e-3  # of the cost for the gaps' sum, and of the box for an angle's


class Plan(NamedTuple):
    """What a round hands to the next."""

    intervals: Intervals
    steering: Steering  # the ways that were used the most, in each interval
    costates: Float[np.ndarray, "n 6"]
    cost: float = np.inf  # in m/s

    def halved(self, flown: Linearised, is_halved: np.ndarray) -> "Plan":
        counts = 1 + is_halved
        starts, durations, nodes, pushes = (x.repeat(counts, axis=0) for x in self.intervals)
        seconds = (np.cumsum(counts) - 1)[is_halved]
        durations /= counts.repeat(counts)
        starts[seconds] += durations[seconds]
        nodes[seconds] = flown.middles[is_halved]
        steering = Steering(*(part.repeat(counts, axis=0) for part in self.steering))
        intervals = Intervals(starts, durations, nodes, pushes)
        return Plan(intervals, steering, self.costates.repeat(counts, axis=0))


class Kept(NamedTuple):
    """A round's plan and its flight. `kept` returns the last."""

    plan: Plan
    flown: Linearised
    steering: Steering  # of each way to burn in each interval
    burning: Burning
    shares: Float[np.ndarray, "n ways"]  # of the interval, that each way takes
    loans: Float[np.ndarray, " n"]  # in m/s

    def summed(self, rates: Float[np.ndarray, "n ways"]) -> Float[np.ndarray, " n"]:
        """The integral of these rates over each interval, for its mix of ways to burn."""
        return np.sum(self.shares * rates, axis=1) * self.plan.intervals.durations

    @property
    def is_accepted(self) -> bool:
        gaps, is_an_angle = abs(self.flown.gaps()), self.flown.is_an_angle
        return bool(
            self.loans.sum() < _NO_COST_M_S
            and gaps[:, ~is_an_angle].sum() < _MOST_GAP * self.plan.cost + _NO_COST_M_S
            and np.all(gaps[:, is_an_angle] < _MOST_GAP)
            and self.flown.is_inside
        )


class NotKept(Exception):
    def __init__(self, cause: str, day: float = np.inf) -> None:
        """The cause is "too_weak" or "no_room", on that day; or "not_converged"."""
        self.cause, self.day = cause, day


def _edges(case: Departure, entry_days: float) -> np.ndarray:
    """The days that part the intervals. They start short, and break at each window's ends."""
    days, in_air = case.days or 0.0, case.has_drag and case.initial.a_km < 1.2 * case.body.radius_km
    longest = _LONGEST_IN_AIR_DAYS if in_air else _LONGEST_DAYS
    windows = np.clip((np.ravel(case.no_burn) - case.epoch_et) / DAY_S, 0, days)
    early = _FIRST_DAYS * 2 ** np.arange(np.log2(longest / _FIRST_DAYS))
    fixed = np.unique(np.round([0, *early[early < days / 2], *windows, entry_days, days], 9))
    counts = np.ceil(np.diff(fixed) / longest).astype(int)
    spans = zip(fixed, fixed[1:], counts, strict=False)
    return np.hstack([0, *(np.linspace(first, last, n + 1)[1:] for first, last, n in spans)])


class _Keeper:
    def __init__(self, case: Departure, box: Box, thrusters: np.ndarray | None) -> None:
        self.case, self.physics = case, Physics(case, box, thrusters)
        if (is_own := np.isnan(box.centre_rates)).any():
            own = self.physics.rates_in_a_vacuum(canonical.duration(case, _LONGEST_DAYS))
            box = box._replace(centre_rates=np.where(is_own, own, box.centre_rates))
        self.box, self.m_s = box, 1e-3 * case.body.time_unit_s / case.body.radius_km
        self.exhaust_speed = 1e3 * self.m_s * case.spacecraft.exhaust_speed_km_s
        half_a_turn = np.pi * box.first[SIZE] ** 1.5
        self.longest_pause = max(canonical.duration(case, case.rest_days or 0.0), half_a_turn)
        axes = np.vstack([sign * np.eye(COUNT)[box.direct] for sign in (1, -1)])
        self.axes = axes[:, :OF_THE_ORBIT] / box.delta_v_units
        self.loans = axes * np.pad(box.delta_v_units, (0, COUNT - OF_THE_ORBIT)) * self.m_s
        leanings = _LEANINGS[: None if H in box.direct else 1, None]
        self.leanings = np.where(np.isin(range(OF_THE_ORBIT), (H, K)), 1.0, leanings)

    def first_plan(self) -> Plan:
        """The orbit stays as it is, with no thrust. The first burns are aimed against its drift."""
        box, entry_days = self.box, canonical.days(self.case, self.box.entry)
        times = canonical.duration(self.case, _edges(self.case, entry_days))
        count, nodes = len(times) - 1, box.first + np.outer(times[:-1], box.centre_rates)
        intervals = Intervals(times[:-1], np.diff(times), nodes, np.zeros((count, COUNT)))
        levels = np.full((count, len(self.axes)), _ALWAYS_ON)
        drift = self.flown(intervals).drift_rates[:, :OF_THE_ORBIT] / box.delta_v_units**2
        return Plan(intervals, Steering(np.tile(self.axes, (count, 1, 1)), levels), drift)

    def plan_like(self, other: Kept) -> Plan:
        intervals = other.plan.intervals
        shift = self.box.centre_at(intervals.starts) - other.flown.box.centre_at(intervals.starts)
        nodes = np.vstack([self.box.first, (intervals.nodes + shift)[1:]])
        return other.plan._replace(intervals=intervals._replace(nodes=nodes))

    def flown(self, intervals: Intervals) -> Linearised:
        return Linearised(self.box, intervals, self.physics.flown(intervals), self.m_s)

    def _refined(self, plan: Plan, flown: Linearised) -> tuple[Plan, Linearised]:
        shortest = canonical.duration(self.case, 2 * _SHORTEST_DAYS)
        while True:
            is_wild = (flown.wiggles().max(axis=0) > _MOST_WIGGLE) & flown.is_boxed
            if not (is_halved := is_wild & (plan.intervals.durations > shortest)).any():
                return plan, flown
            plan = plan.halved(flown, is_halved)
            flown = self.flown(plan.intervals)

    def _ways(self, plan: Plan, flown: Linearised) -> tuple[Steering, Burning]:
        """Ways to burn: the last round's best, those that its prices give, and one per axis."""
        middles, times = flown.middles, flown.times.mean(axis=1)
        priced, ones = plan.costates[:, None], np.ones((len(times), 1))
        own = self.physics.burning(middles, times, Steering(priced, ones)).own_levels
        parts = [
            plan.steering,
            Steering(priced, np.clip(own, (_SHORT_BURN + _MILD_BURN) / 2, _ALWAYS_ON)),
            Steering(priced * self.leanings, np.tile(_SHORT_BURN * ones, len(self.leanings))),
            Steering(self.axes * ones[..., None], np.tile(_MILD_BURN * ones, len(self.axes))),
        ]
        steering = Steering(*map(np.hstack, zip(*parts, strict=True)))
        return steering, self.physics.burning(middles, times, steering)

    def next_round(self, plan: Plan, flown: Linearised) -> Kept:
        plan, flown = self._refined(plan, flown)
        steering, burning = self._ways(plan, flown)
        real = flown.burns(burning, self.exhaust_speed)
        both = zip(real, flown.loans(self.loans, _PRICE_OF_A_LOAN), strict=True)
        burns = Burns(*(np.concatenate(pair, axis=-1) for pair in both))
        walls = flown.walls(self.longest_pause)
        if (mix := cheapest(flown.linear(), burns, walls)) is None:
            # If every interval has room, the cause is the drift on the first day.
            first = np.argmax(np.min([wall.rooms for wall in walls], axis=0) < 0)
            raise NotKept("no_room", canonical.days(self.case, plan.intervals.starts[first]))
        delta_v, loans = np.hsplit(mix.delta_v, [real.most.shape[1]])
        shares = delta_v / (real.most + 1e-300)
        pushes = np.einsum("nj,njc->nc", shares, burning.pushes)
        pushes += loans @ self.loans / plan.intervals.durations[:, None]
        intervals = plan.intervals._replace(nodes=flown.points_of(mix.nodes)[:-1], pushes=pushes)
        used = np.argsort(-delta_v[:, : -len(self.axes)], axis=1, kind="stable")[:, :_KEPT_WAYS]
        known = Steering(*(part[np.arange(len(used))[:, None], used] for part in steering))
        plan = Plan(intervals, known, flown.costates(mix.prices, self.exhaust_speed), mix.cost)
        return Kept(plan, self.flown(intervals), steering, burning, shares, loans.sum(axis=1))


def kept(
    case: Departure,
    box: Box,
    thrusters: np.ndarray | None,
    like: Kept | None = None,
    is_rough: bool = False,
) -> Kept:
    """The cheapest hold for the case's `days`, from its initial orbit; or else it raises NotKept.

    `thrusters` has a unit vector in each row. `like` is a hold of the same days, to start from. A
    rough answer is the first that borrows nothing.
    """
    keeper, last_loans = _Keeper(case, box, thrusters), np.inf
    plan = keeper.first_plan() if like is None else keeper.plan_like(like)
    flown = keeper.flown(plan.intervals)
    for _ in range(_MOST_ROUNDS):
        found = keeper.next_round(plan, flown)
        cost, loans = found.plan.cost, found.loans.sum()
        log.debug("%d intervals: %.6g m/s, with %.2g borrowed", len(found.loans), cost, loans)
        if loans > max(_NO_COST_M_S, _NO_SMALLER * last_loans):
            first = np.argmax(found.loans > 1e-3 * found.loans.max())
            raise NotKept("too_weak", canonical.days(case, found.plan.intervals.starts[first]))
        stands_still = abs(cost - plan.cost) < _STANDS_STILL * cost + _NO_COST_M_S
        if (stands_still and found.is_accepted) or (is_rough and loans < _NO_COST_M_S):
            return found
        plan, flown = found.plan, found.flown
        last_loans = loans if loans > _NO_COST_M_S else np.inf
    raise NotKept("not_converged")
