"""Searches over whole missions: the load that a dry mass needs, and the days that a tank does."""

from collections.abc import Callable
from copy import copy

import numpy as np

from avgjax.constants import DAY_S
from avgjax.missions.attempts import Attempt
from avgjax.missions.deploying import Deployer
from avgjax.missions.legs import Hold, TransferLeg
from avgjax.missions.margins import ROUNDING, unused_kg
from avgjax.missions.mission import Mission

Solve = Callable[[Mission], Attempt]

_FIRST_LOAD, _MOST_LOADS = 1e-3, 7  # the first is a share of the dry mass
_STRETCHES = (1.03, 1.1, 1.3, 2.0, 4.0, 10.0)  # of the fewest days
_SOON_ENOUGH = 1.003
_MOST_RESERVES, _AMPLE = 4, 1.05


def with_its_load(mission: Mission, solve: Solve) -> Attempt:
    """The mission at the launch mass that leaves no propellant unused, by the secant method."""
    dry, tried = mission.start.spacecraft.dry_mass_kg, []
    mass, slope = dry * (1 + _FIRST_LOAD), None
    for count in range(1, 2 * _MOST_LOADS):
        if (flown := solve(mission.varied({"mass_kg": mass}))).failure:
            return flown
        tried.append((mass, unused := unused_kg(mission, flown)))
        # A search's noise may keep it from closing, so in the end a little more is loaded.
        spare = ROUNDING * dry * 4 ** max(count - _MOST_LOADS // 2, 0)
        if -ROUNDING * dry / 2 <= unused <= spare:
            break
        if slope is None:
            slope = 1 / (1 - unused / dry)
        elif abs(mass - tried[-2][0]) > 1e-3 * dry:
            slope = max((unused - tried[-2][1]) / (mass - tried[-2][0]), 0.01)
        mass = max(mass + (spare / 4 - unused) / slope, dry * (1 + ROUNDING / 4))
    return flown  # pyright: ignore[reportPossiblyUnboundVariable]


def _in_so_many(mission: Mission, days: float) -> Mission:
    """The mission with these days to share, also among its transfers for minimum time."""
    slower = copy(mission)
    slower.days = days
    slower.legs = tuple(
        leg.replace(objective=None) if isinstance(leg, TransferLeg) else leg for leg in mission.legs
    )
    return slower


def on_its_tank(mission: Mission, fastest: Attempt, solve: Solve) -> Attempt:
    """In the fewest days for which the tank is enough; or else the cheapest that was found."""
    spans = zip(fastest.legs, fastest.states, fastest.steps, strict=False)
    fewest = (
        sum(step.end.et - at.et for leg, at, step in spans if not isinstance(leg, Hold)) / DAY_S
    )
    tried = {fewest: fastest}

    def unused(days: float) -> float:
        if days not in tried:
            tried[days] = solve(_in_so_many(mission, days))
        return -np.inf if tried[days].failure else unused_kg(mission, tried[days])

    low = fewest
    for high in fewest * np.array(_STRETCHES):
        if unused(high) >= 0:
            break
        low = high
    else:
        return tried[max(tried, key=unused)]
    while high > _SOON_ENOUGH * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if unused(middle) >= 0 else (middle, high)
    return tried[high]


def deployed_on_its_tank(mission: Mission, deployer: Deployer, solve: Solve) -> Attempt:
    """The soonest deploy, after which the later legs and the reserves still have enough."""
    flown = solve(mission)
    for _ in range(_MOST_RESERVES):
        if flown.failure or (unused := unused_kg(mission, flown)) >= 0:
            break
        deployer.reserve_kg -= _AMPLE * unused
        if (later := solve(mission)).failure or unused_kg(mission, later) < 0.9 * unused:
            break
        flown = later
    return flown
