"""A simulated spacecraft, which obeys each cycle's commands and has faults of its own."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from avgjax.cartesian.forces import World, world_of
from avgjax.cartesian.obeying import Departures
from avgjax.cartesian.path import Point, Trajectory
from avgjax.cartesian.replay import require_flight
from avgjax.cartesian.spacecraft import CRAFT_MASS, engine_of
from avgjax.constants import DAY_S
from avgjax.guidance.cycle import Cycle
from avgjax.guidance.estimation import Errors
from avgjax.problem.days_off import joined
from avgjax.problem.outcome import Outcome

log = logging.getLogger("avgjax")

_MOST_REPLANS = 200
_LEARNING_TURNS = 2  # the first commands are short, to learn the engine
_FIRST_SHARE = 0.01  # of the flight, for which the solution's own course serves meanwhile
_MOST_SLIP_RAD = 0.05  # it wastes about 0.1% of a plane change
_MOST_GROWTH, _MOST_E_FOLDINGS, _FEWEST_TURNS = 8, 12, 12  # of the commands' span
# The air's density swings with these periods: a day, storms, and the Sun's turning.
_WEATHER_DAYS = np.array([1.3, 3.7, 9.0, 27.0])
_STEADY_AIR_S = 0.25 * DAY_S


class Faults(NamedTuple):
    thrust_scale: float = 1.0
    pointing_rad: Sequence[float] = (0.0, 0.0, 0.0)  # about the radial, transverse and normal axes
    outages: Sequence[tuple[float, float]] = ()  # the day on which each starts, and its days
    density_scale: float = 1.0
    density_sigma: float = 0.0  # of its logarithm
    position_sigma_km: float = 0.0  # of each determined state, along each axis
    velocity_sigma_m_s: float = 0.0
    seed: Sequence[int] = (1,)  # of the weather and of the navigation's errors

    def density(self, seconds: np.ndarray) -> np.ndarray:
        """Over the model's. Half of its variance lasts for the whole flight."""
        rng = np.random.default_rng([*self.seed, 1])
        phases = 2 * np.pi * rng.random(len(_WEATHER_DAYS))
        waves = np.sin(np.multiply.outer(seconds, 2 * np.pi / DAY_S / _WEATHER_DAYS) + phases)
        swing = rng.normal() / np.sqrt(2) + waves.sum(axis=-1) / np.sqrt(len(_WEATHER_DAYS))
        return self.density_scale * np.exp(self.density_sigma * swing)

    def spans(self) -> list[tuple[float, float]]:
        """In seconds, in order, and joined where they overlap."""
        return joined((day * DAY_S, (day + days) * DAY_S) for day, days in self.outages)


class Guided(NamedTuple):
    path: Trajectory
    status: str
    replans: int


class _Spacecraft:
    def __init__(self, first: Cycle, faults: Faults) -> None:
        transfer = first.solution.transfer
        self.faults, self.path = faults, Trajectory(first.now)
        self.world, self.dry_mass = world_of(transfer), engine_of(transfer).dry_mass
        self.rng = np.random.default_rng([*faults.seed, 2])

    def obey(self, cycle: Cycle) -> None:
        faults, known = self.faults, cycle.estimate
        scale = faults.thrust_scale / known.thrust_scale
        departures = Departures(scale, faults.pointing_rad - known.pointing, faults.density)
        cycle.commands.obeyed(self.path, self.world, departures, self.dry_mass)

    def drift(self, cycle: Cycle, until: float) -> None:
        idle = cycle.predictor.engine.scaled(0.0)
        while (now := self.path.last.seconds) < until and not self.path.stopped:
            drag = {"drag_area": self.faults.density(np.array(now)) * self.world.drag_area}
            later = min(now + _STEADY_AIR_S, until)
            self.path.fly(World(**vars(self.world) | drag), cycle.orders.law_at, idle, later)

    def determined(self) -> Point:
        sigmas = np.repeat(
            [self.faults.position_sigma_km, 1e-3 * self.faults.velocity_sigma_m_s], 3
        )
        state = self.path.last.state.copy()
        state[:CRAFT_MASS] += sigmas * self.rng.normal(size=len(sigmas))
        return Point(self.path.last.seconds, state)

    @property
    def fate(self) -> str:
        return (
            "out_of_propellant" if self.path.last.state[CRAFT_MASS] <= self.dry_mass else "impact"
        )


def _review_s(cycle: Cycle) -> float:
    """A course stands for half of what is left, since an error matters more toward the end."""
    now, period = cycle.now.seconds, cycle.predictor.period(cycle.now)
    return np.inf if cycle.orders.is_final else now + max((cycle.orders.end - now) / 2, 3 * period)


def _next_span_s(flown: Cycle, seen: Point) -> float:
    """For how long commands that are tagged by time will stay in step with the spacecraft.

    An error in the thrust or the drag makes the phase slip with the square of the time. A slip also
    feeds itself, since it puts the burns in the wrong places.
    """
    predictor, span = flown.predictor, seen.seconds - flown.now.seconds
    errors, period = Errors(predictor, seen, span, False), predictor.period(seen)
    slip = abs(errors.slip_rad(flown.predicted.last.state))
    growth = min(np.sqrt(_MOST_SLIP_RAD / (slip + 1e-30)), _MOST_GROWTH)
    # The phase's acceleration under the whole thrust, which bounds how fast a slip can grow.
    push = predictor.engine.thrust / seen.state[CRAFT_MASS]
    fastest_rate = np.sqrt(3 * (2 * np.pi / period) * push / errors.speed)
    return max(min(growth * span, _MOST_E_FOLDINGS / fastest_rate), _FEWEST_TURNS * period)


def guided(solution: Outcome, faults: Faults, is_alone: bool = False) -> Guided:
    """A flight that is alone, and not one of many runs, logs its progress."""
    require_flight(solution)
    cycle, outages = Cycle.first(solution), faults.spans()
    craft = _Spacecraft(cycle, faults)
    cycle = replace(cycle, due=_FIRST_SHARE * cycle.orders.end)
    path, span = craft.path, _LEARNING_TURNS * cycle.predictor.period(cycle.now)
    while cycle.replans < _MOST_REPLANS and not path.stopped:
        now = path.last.seconds
        log.log(logging.INFO if is_alone else logging.DEBUG, "flying, on day %.4g", now / DAY_S)
        if outages and outages[0][0] <= now + 1e-3:
            # The guidance hears of an outage only as it happens, and plans again once it is over.
            craft.drift(cycle, outages.pop(0)[1])
            cycle = replace(cycle, now=craft.determined(), is_behind=True, due=0.0)
            continue
        review = _review_s(cycle)
        longest = min(span, review - now, outages[0][0] - now if outages else np.inf)
        cycle = cycle.renewed(longest)
        if cycle.status != "under_way":
            return Guided(path, cycle.status, cycle.replans)
        craft.obey(cycle)
        if path.stopped:
            break
        if cycle.until >= cycle.orders.end and cycle.arrival(path.last).is_on_station:
            return Guided(path, "arrived", cycle.replans)
        seen = craft.determined()
        span = _next_span_s(cycle, seen)
        cycle, _ = cycle.observed(seen.seconds, seen.state[:CRAFT_MASS], seen.state[CRAFT_MASS])
        cycle = replace(cycle, due=min(cycle.due, review))
        if cycle.estimate.is_in_doubt:
            span = _LEARNING_TURNS * cycle.predictor.period(seen)
    return Guided(path, craft.fate if path.stopped else "guidance_failed", cycle.replans)
