"""Requests whose days are to be found: a deadline, and the least time on a tank that is too small.

Each is a search along the least propellant as a function of the days, whose slope is known.
"""

from collections.abc import Callable

import numpy as np

from avgjax.solver.answer import Answer

LeastFuel = Callable[[float], Answer]  # for a duration

_LEVEL = 1e-4  # a cost that is within this share of the least counts as the cheapest
_SOON_ENOUGH = 1.02  # the soonest time is found to within this factor
_FIRST_STRETCH, _LONGEST_STRETCH = 1.05, 2.0
_NEAR_THE_TANK = 2e-3
_MOST_TRIES = 12


def pays_to_wait(found: Answer) -> bool:
    """Whether a longer flight would cost less."""
    return not found.ok or found.cost_rate * found.duration < -_LEVEL * found.propellant


def soonest_of_the_cheapest(
    least_fuel: LeastFuel, shortest: float, last: Answer, deadline: float
) -> Answer:
    """The shortest flight that costs as little as any before the deadline, by bisection."""
    tried, low, high = {deadline: last}, shortest, deadline
    while high > _SOON_ENOUGH * low:
        middle = float(np.sqrt(low * high))
        least = min(found.cost for found in tried.values())
        found = tried[middle] = least_fuel(middle)
        is_level = found.ok and abs(found.cost / least - 1) < _LEVEL
        low, high = (middle, high) if pays_to_wait(found) and not is_level else (low, middle)
    least = min(found.cost for found in tried.values())
    return next(tried[days] for days in sorted(tried) if tried[days].cost <= least * (1 + _LEVEL))


def emptying(least_fuel: LeastFuel, tank: float, shortest: float, longest: float) -> Answer:
    """The flight that spends about this much, by Newton's rule; or else the cheapest."""
    tried, duration = [], _FIRST_STRETCH * shortest
    for _ in range(_MOST_TRIES):
        tried.append(found := least_fuel(duration))
        is_cheapest = found.cost > tank and not pays_to_wait(found)
        if abs(found.cost / tank - 1) < _NEAR_THE_TANK or duration >= longest or is_cheapest:
            break
        step = (tank - found.cost) / min(found.cost_rate, -1e-300) if found.ok else np.inf
        most = min(_LONGEST_STRETCH * duration, longest)
        duration = float(np.clip(duration + step, (shortest + duration) / 2, most))
    return min(tried, key=lambda found: abs(found.cost - tank))
